"""The page of a backtest: the ranking, plots of the errors, and maps of them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from popcube.evaluation.measures import percent_error
from popcube.evaluation.results import Backtest, Result
from popcube.kernels.groups import divide
from popcube.report import backtest_tables as tables
from popcube.report.page import PALETTE, STYLE, inline, render
from popcube.report.plots import choropleth, short_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from popcube.geo.boundaries import Boundaries

_PLOTTED = 4  # methods; more lines cannot be told apart


def backtest_page(found: Backtest, name: Any, boundaries: "Boundaries | None" = None) -> str:
    """One self-contained HTML file."""
    from matplotlib import rc_context

    ranked = [result for result in found.results if not result.part] or found.results[:1]
    # Methods that forecast alike, as geometric and exponential do, would hide each other.
    errors = [result.summary["age_sex_error"] for result in ranked]
    shown = [r for i, r in enumerate(ranked) if errors[i] not in errors[:i]][:_PLOTTED]
    with rc_context(STYLE):
        figures = {
            "ranking": inline(_ranking(ranked)),
            "profiles": inline(_profiles(shown)),
            "scatter": inline(_scatter(shown[0])),
            "maps": inline(_maps(found, shown[:2], boundaries)) if boundaries else None,
        }
    kinds = ["size", "age", "sex"] + ["date"] * (len(found.trials) > 1)
    return render(
        "backtest.html",
        title=f"Backtest: {name}" if name else "Backtest",
        found=found,
        notice=found.cube.attrs.get("notice"),
        credits=found.cube.attrs.get("credits", []),
        boundaries=boundaries,
        key=tables.KEY,
        ranking=tables.ranking(found),
        worst=tables.worst_areas(found),
        breakdowns=[tables.breakdown(found, what) for what in kinds],
        posteriors=tables.posteriors(found),
        figures=figures,
    )


def _short(label: str) -> str:
    return label if len(label) <= 48 else f"{label[:30]}…{label[-17:]}"


def _figure(height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((10, height), layout="constrained")


def _ranking(results: list[Result]) -> "Figure":
    figure = _figure(0.9 + 0.27 * len(results))
    names = [_short(result.method) for result in results]
    titles = {"age_sex_error": "Mean age-sex error (%)", "tape": "Mean error of totals, TAPE (%)"}
    for ax, (measure, title) in zip(
        figure.subplots(1, 2, sharey=True), titles.items(), strict=True
    ):
        values = np.array([result.summary[measure] for result in results], dtype=float)
        colours = np.where(values <= values.min(), PALETTE[0], "#a9b8c6")
        ax.bar_label(
            ax.barh(range(len(names)), values, color=colours, tick_label=names),
            fmt="%.2f",
            padding=3,
        )
        ax.set(title=title, ylim=(len(names) - 0.4, -0.6))
        ax.margins(x=0.12)
    return figure


def _profiles(results: list[Result]) -> "Figure":
    figure = _figure(3.6)
    panels = (
        ("by_age", "age", "mape", "MAPE by age (%)"),
        ("by_age", "age", "malpe", "MALPE by age (%)"),
        ("by_size", "size", "age_sex_error", "Age-sex error by size at launch (%)"),
    )
    for ax, (rows, key, measure, title) in zip(figure.subplots(1, 3), panels, strict=True):
        for result, colour in zip(results, PALETTE, strict=False):
            labels = [row[key] for row in getattr(result, rows)]
            values = np.array([row[measure] for row in getattr(result, rows)], dtype=float)
            ax.plot(labels, values, color=colour, marker=".", label=_short(result.method))
        every = len(labels) // 10 + 1
        ax.set_xticks(range(0, len(labels), every), labels[::every], rotation=45, ha="right")
        ax.axhline(0, color="#8894a0", linewidth=0.6)
        ax.set_title(title)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def _scatter(result: Result) -> "Figure":
    figure = _figure(3.2)
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(4, 1))
    scored = result.areas["scored"] & np.isfinite(result.areas["error"])
    size, error = (result.areas[name][scored] for name in ("actual", "error"))
    # A few wild areas would flatten all the others, so they are drawn at the edge.
    reach = max(1.5 * float(np.quantile(np.abs(error), 0.98)), 1) if error.size else 1
    error = np.clip(error, -reach, reach)
    alpha = float(np.clip(30 / np.sqrt(len(size) + 1), 0.1, 0.9))
    dot = 9 if len(size) > 200 else 25
    left.scatter(size, error, s=dot, color=PALETTE[0], alpha=alpha, linewidths=0, rasterized=True)
    left.set(xscale="log", xlabel="People counted", ylabel="Error of the total (%)")
    left.set_title(f"{_short(result.method)}: each area's total")
    left.xaxis.set_major_formatter(short_number)
    narrow = size.size and size.max() < 10 * size.min()  # may hold no power of ten to label
    left.xaxis.set_minor_formatter(short_number if narrow else "")
    right.hist(error, bins=41, range=(-reach, reach), orientation="horizontal", color=PALETTE[0])
    right.set_xlabel("Areas")
    for ax in (left, right):
        ax.axhline(0, color="#1c2733", linewidth=0.6)
    return figure


def _maps(found: Backtest, results: list[Result], boundaries: "Boundaries") -> "Figure":
    """The last trial. People are placed on polygons first, so merged areas get one error."""
    from popcube.geo.join import on_polygons

    cube, size = found.cube, found.cube.sizes["area"]
    counts = cube.drop_vars(list(cube.data_vars))
    for position, result in enumerate(results):
        forecast, actual, error = (
            result.areas[name][-size:] for name in ("forecast", "actual", "age_sex_error")
        )
        sums = {"forecast": forecast, "actual": actual, "missed": np.nan_to_num(error) * actual}
        for name, values in sums.items():
            counts[f"{name}{position}"] = xr.Variable("area", values, {"additive": 1})
    placed, polygons = on_polygons(counts, boundaries)
    west, south, east, north = polygons.total_bounds
    tall = (north - south) / max((east - west) * np.cos(np.radians((north + south) / 2)), 1e-9)
    figure = _figure(min(5, 1.3 + 4.5 * tall) * len(results))
    panels = figure.subplots(len(results), 2, squeeze=False)
    for position, (result, (left, right)) in enumerate(zip(results, panels, strict=True)):
        forecast, actual, missed = (
            placed[f"{name}{position}"].to_pandas().reindex(polygons.index).to_numpy()
            for name in sums
        )
        signed, summed = percent_error(forecast, actual), divide(missed, actual, np.nan)
        choropleth(left, polygons, signed, label="Error of the total (%)", signed=True)
        choropleth(right, polygons, summed, label="Age-sex error (%)")
        for ax in (left, right):
            ax.set_title(f"{_short(result.method)}, {found.trials[-1].target}")
    return figure
