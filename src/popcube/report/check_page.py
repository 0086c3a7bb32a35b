"""The page of ``popcube check``."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from popcube.cube.detail import is_modelled
from popcube.cube.schema import TOTAL
from popcube.quality.assessment import Assessment
from popcube.quality.faults import WHIPPLE_ROUGH, WHIPPLE_VERY_ROUGH, growth_limits
from popcube.quality.indices import UN_BANDS
from popcube.report.check_tables import index_rows, worst_areas
from popcube.report.page import PALETTE, SEX_COLOURS, STYLE, inline, render

_PLOTTED, _LISTED = 6, 500  # areas with plots of their own, and with rows in the tables
_GREY = "#8a96a3"


def check_page(assessment: Assessment, name: str | None) -> str:
    """The whole page as HTML."""
    areas = worst_areas(assessment, _LISTED)
    headings, rows = index_rows(assessment, _LISTED)
    cube, measures = assessment.cube, assessment.measures
    last = cube.sizes["year"] - 1
    with rc_context(STYLE):
        spread = _spread(assessment) if cube.sizes["area"] > 1 else None
        whole = _profile(cube["population"].sum("area"), assessment.whole.isel(area=0), last)
        profiles = []
        for area in areas[: _PLOTTED if cube.sizes["area"] > 1 else 0]:
            year = cube["year"].values.tolist().index(area.findings[0][0])
            one = {"area": area.code}
            profiles.append(_profile(cube["population"].loc[one], measures.loc[one], year))
    return render(
        "check.html",
        title=f"Census quality: {name}" if name else "Census quality",
        summary=assessment.summary(),
        attrs=cube.attrs,
        size=cube.sizes["area"],
        latest=assessment.total.iloc[-1].dropna().to_dict(),
        flagged=len(assessment.flagged),
        notes=assessment.notes,
        spread=spread,
        whole=whole,
        plotted=list(zip(areas, profiles, strict=False)),
        listed=areas[len(profiles) :],
        most=_LISTED,
        headings=headings,
        rows=rows,
    )


def _spread(assessment: Assessment) -> str | None:
    """Each index against the areas' size, at the latest census and faintly at the one before."""
    measures = assessment.measures
    limits: dict[str, tuple[str, Any]] = {
        "un_index": ("UN age-sex accuracy index", list(UN_BANDS.values())[1:]),
        "whipple": ("Whipple's index", [WHIPPLE_ROUGH, WHIPPLE_VERY_ROUGH]),
        "sex_ratio": ("Males per 100 females", [100]),
    }
    if "growth" in measures:
        bounds = [bound[-1] for bound in growth_limits(assessment.whole)]
        limits["growth"] = ("Growth, % a year", bounds)
    shown = [name for name in limits if name in measures]
    if not shown:
        return None
    columns = 2 if len(shown) == 4 else len(shown)
    figure = Figure(figsize=(10, 3.1 * len(shown) // columns), layout="constrained")
    panels = figure.subplots(len(shown) // columns, columns, squeeze=False).ravel()
    years = measures["year"].values
    worst = measures.indexes["area"].get_indexer(assessment.flagged[:_PLOTTED])
    many = measures.sizes["area"] > 400
    for axes, name in zip(panels, shown, strict=True):
        size = measures["population"].where(measures["population"] > 0).values
        values = measures[name].values
        for year, colour in zip(range(len(years))[::-1], (PALETTE[0], _GREY), strict=False):
            axes.plot(
                size[:, year], values[:, year], "o", ms=2 if many else 4, mew=0, alpha=0.65,
                color=colour, label=str(years[year]), zorder=year + 2, rasterized=many,
            )  # fmt: skip
        for rank, area in enumerate(worst, 1):
            point = size[area, -1], values[area, -1]
            if np.isfinite(point).all():
                axes.plot(*point, "o", ms=5, mew=0, color=PALETTE[1], zorder=len(years) + 2)
                axes.annotate(str(rank), point, (3, 3), textcoords="offset points", zorder=99)
        for limit in limits[name][1]:
            axes.axhline(limit, color=_GREY, lw=0.8, ls="--")
        if many:
            _trim(axes, values, limits[name][1])
        axes.set(title=limits[name][0], xlabel="People", xscale="log", xlim=_decades(size))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.tick_params(which="minor", labelbottom=False)
    panels[0].legend(markerscale=2 if many else 1)
    return inline(figure)


def _decades(sizes: np.ndarray) -> tuple[float, float]:
    logs = np.log10(np.append(sizes[np.isfinite(sizes)], [] if np.isfinite(sizes).any() else 1))
    return 10 ** np.floor(logs.min() - 0.05), 10 ** np.ceil(logs.max() + 0.05)


def _trim(axes: Any, values: np.ndarray, limits: list[float]) -> None:
    """Keep a few wild areas from flattening all the others."""
    if np.isfinite(values).any():
        span = [*np.nanpercentile(values, [0.5, 99.5]), *limits]
        margin = 0.1 * np.ptp(span) + 1
        axes.set_ylim(min(span) - margin, max(span) + margin)


def _profile(population: xr.DataArray, measures: xr.Dataset, year: int) -> str:
    """One area at one census: its ages, and the ratios that the indices are made of."""
    if population.sizes["age"] == 1:
        return _totals(population)
    year_of_change = max(year, 1)
    panels = [name for name in ("age_ratios", "sex_ratios", "digit_shares") if name in measures]
    panels += ["cohort_ratios"] * ("cohort_ratios" in measures)
    figure = Figure(figsize=(10, 4.4 if panels else 2.8), layout="constrained")
    layout: Any = [["ages"] * len(panels), panels] if panels else [["ages"]]
    axes = figure.subplot_mosaic(layout)
    years = population["year"].values
    _ages(axes["ages"], population, year)
    now = measures.isel(year=year)
    if "age_ratios" in panels:
        _lines(axes["age_ratios"], now["age_ratios"], f"Age ratios, {years[year]}", 100)
    if "sex_ratios" in panels:
        _lines(axes["sex_ratios"], now["sex_ratios"], "Males per 100 females", 100)
    if "digit_shares" in panels:
        digits = axes["digit_shares"]
        digits.bar(range(10), now["digit_shares"].fillna(0), color=PALETTE[2])
        digits.axhline(10, color=_GREY, lw=0.8, ls="--")
        digits.set(title="Final digit of age, %", xticks=range(10))
    if "cohort_ratios" in panels:
        ratios = measures["cohort_ratios"].isel(year=year_of_change).rename(cohort="age")
        _lines(axes["cohort_ratios"], ratios, f"Cohort ratios to {years[year_of_change]}", 1)
        axes["cohort_ratios"].set_xlabel(f"Age in {years[year_of_change - 1]}")
    return inline(figure)


def _totals(population: xr.DataArray) -> str:
    figure = Figure(figsize=(10, 2.4), layout="constrained")
    axes = figure.subplots()
    for sex in population["sex"].values:
        people = population.sel(sex=sex).values[0]
        axes.plot(population["year"].values, people, "o-", color=_colour(sex), label=_people(sex))
    axes.set(title="People at each date", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend()
    return inline(figure)


def _colour(sex: str) -> str:
    return SEX_COLOURS.get(sex, PALETTE[2])


def _people(sex: str) -> str:
    return "people" if sex == TOTAL else f"{sex}s"


def _ages(axes: Any, population: xr.DataArray, year: int) -> None:
    starts, ends = population["age_start"].values, population["age_end"].values
    closed = np.isfinite(ends)
    years = population["year"].values
    modelled = is_modelled(population.to_dataset().assign_attrs(levels=["area"]))
    dates = [
        f"{year}{', modelled' * int(flag)}" for year, flag in zip(years, modelled, strict=True)
    ]
    other = year - 1 if year else 1
    for sex in population["sex"].values:
        per_year = population.sel(sex=sex).values[closed] / (ends - starts)[closed, None]
        middles = (starts + ends - 1)[closed] / 2
        axes.plot(
            middles, per_year[:, year], color=_colour(sex), label=f"{_people(sex)} {dates[year]}"
        )
        if other < len(years):
            axes.plot(
                middles, per_year[:, other], color=_colour(sex), lw=0.8, alpha=0.45,
                label=f"{_people(sex)} {dates[other]}",
            )  # fmt: skip
    axes.set(title="People per year of age", xlabel="Age", ylim=(0, None))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.legend(ncols=2)


def _lines(axes: Any, ratios: xr.DataArray, title: str, level: float) -> None:
    starts = [int(label.split("-")[0]) for label in ratios["age"].values]
    if "sex" in ratios.dims:
        for sex in ratios["sex"].values:
            axes.plot(starts, ratios.sel(sex=sex), ".-", color=_colour(sex), lw=1)
    else:
        axes.plot(starts, ratios, ".-", color=PALETTE[2], lw=1)
    axes.axhline(level, color=_GREY, lw=0.8, ls="--")
    axes.set(title=title, xlabel="Age")
