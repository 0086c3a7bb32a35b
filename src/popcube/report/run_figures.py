"""The figures of a run's report. ``ends`` is its cube in two years: the start and the end."""

from collections.abc import Mapping
from itertools import cycle
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import aggregate, levels
from popcube.cube.schema import TOTAL
from popcube.cube.time import decimal_years
from popcube.geo.boundaries import Boundaries
from popcube.geo.join import drawn_levels, on_polygons
from popcube.indicators.formulas import indicator_set, own_variables
from popcube.kernels.groups import divide
from popcube.report.page import PALETTE
from popcube.report.plots import choropleth, pyramid, short_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def yearly_growth(ends: xr.Dataset) -> np.ndarray:
    """Each area's growth in per cent a year; NaN where it starts empty."""
    before, after = ends["population"].sum(("sex", "age")).values.T
    years = np.ptp(decimal_years(ends["date"].values))
    return 100 * (divide(after, before, np.nan) ** (1 / years) - 1)


def maps(ends: xr.Dataset, boundaries: Boundaries) -> "Figure":
    """People at the end, and growth on the way."""
    placed, features = on_polygons(ends, boundaries)
    higher = drawn_levels(ends, boundaries)[1:]
    outlines = on_polygons(ends, boundaries, level=higher[0])[1] if higher else None
    row = placed.indexes["area"].get_indexer(features.index)
    people = np.append(placed["population"].sum(("sex", "age")).values[:, -1], np.nan)[row]
    rates = np.append(yearly_growth(placed), np.nan)[row]
    first, last = ends["year"].values
    figure, (left, right) = _panels(1, 2, height=6)
    choropleth(left, features, people, label="People", outlines=outlines)
    choropleth(right, features, rates, label="Per cent a year", centre=0, outlines=outlines)
    left.set_title(f"Population, {last}")
    right.set_title(f"Growth, {first}-{last}")
    return figure


def pyramids(ends: xr.Dataset) -> "Figure":
    """The whole country, and the fastest and slowest growing of its larger areas."""
    start = ends["population"].sum(("sex", "age")).values[:, 0]
    rates = np.where(start >= np.median(start), yearly_growth(ends), np.nan)
    whole = aggregate(ends, TOTAL)
    shown = {str(whole["name"].item()): whole["population"][0]}
    if np.isfinite(rates).sum() > 1:
        for words, pick in (("Fastest", np.nanargmax), ("Slowest", np.nanargmin)):
            area = ends["population"][pick(rates)]
            shown[f"{words} growth: {area['name'].item()}"] = area
    figure, axes = _panels(1, len(shown), height=3.6)
    for ax, (title, people) in zip(axes, shown.items(), strict=True):
        pyramid(ax, people, ends["year"].values.tolist())
        ax.set_title(title)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def growth(
    wholes: Mapping[str, xr.Dataset], bounds: xr.Dataset | None, ends: xr.Dataset
) -> "Figure":
    """The whole country's path under each scenario, and the spread of its areas' growth."""
    figure, (left, right) = _panels(1, 2, height=3.4)
    paths = {
        title: whole["population"].sum(("area", "sex", "age")) for title, whole in wholes.items()
    }
    _lines(left, paths)
    if bounds is not None:
        low, high = (bounds[side].values[0] for side in ("lower", "upper"))
        label = f"{bounds.attrs['coverage']:.0%} interval"
        left.fill_between(
            bounds["year"], low, high, color=PALETTE[0], alpha=0.15, lw=0, label=label
        )
    if bounds is not None or len(wholes) > 1:
        left.legend()
    left.set_title("Population")
    rates = yearly_growth(ends)
    right.hist(rates[np.isfinite(rates)], bins=30, color=PALETTE[0], alpha=0.75)
    right.set(title=f"Growth by {levels(ends)[0]}", xlabel="Per cent a year", ylabel="Areas")
    return figure


def components(wholes: Mapping[str, xr.Dataset]) -> "Figure | None":
    """What the model stores beside the population, for the whole country."""
    panels: dict[str, dict[str, xr.DataArray]] = {}
    for title, whole in wholes.items():
        for values in indicator_set(whole, own_variables(whole)).values():
            panels.setdefault(values.attrs["long_name"], {})[title] = values[0]
    panels = {
        name: paths
        for name, paths in panels.items()
        if any(p.fillna(0).any() for p in paths.values())
    }
    if not panels:
        return None
    rows = -(-len(panels) // 3)
    figure, axes = _panels(rows, 3, height=2.5 * rows + 0.4)
    for ax, (name, paths) in zip(axes, panels.items(), strict=False):
        _lines(ax, {title: paths.get(title) for title in wholes})
        ax.set_title(fill(name, 38), fontsize=9.5)
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    if len(wholes) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _panels(rows: int, columns: int, *, height: float) -> tuple["Figure", list["Axes"]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10.5, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _lines(ax: "Axes", paths: Mapping[str, xr.DataArray | None]) -> None:
    for (title, path), colour in zip(paths.items(), cycle(PALETTE)):
        if path is not None:
            ax.plot(path["year"], path, color=colour, label=title if len(paths) > 1 else None)
    ax.yaxis.set_major_formatter(short_number)
    ax.locator_params(axis="x", integer=True, nbins=6)
