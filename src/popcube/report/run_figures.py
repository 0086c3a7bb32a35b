"""The figures of a run's report. ``ends`` is its cube in two years: the start and the end."""

from collections.abc import Callable, Mapping
from itertools import cycle
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from popcube.cube.basis import BasisChange, basis_change
from popcube.cube.hierarchy import aggregate, area_totals, levels
from popcube.cube.schema import TOTAL, has_ages
from popcube.cube.time import decimal_years
from popcube.geo.boundaries import Boundaries
from popcube.geo.join import drawn_levels, on_polygons
from popcube.indicators import change
from popcube.indicators.formulas import indicator_set, own_variables
from popcube.report.page import PALETTE
from popcube.report.pixels import pixels_of
from popcube.report.plots import MOST_POLYGONS, choropleth, pyramid, short_number

if TYPE_CHECKING:
    import geopandas as gpd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LISTED = 20


def yearly_growth(ends: xr.Dataset) -> np.ndarray:
    """Each area's growth in per cent a year; NaN where it starts empty."""
    before, after = area_totals(ends).T
    return change.yearly_growth(before, after, np.ptp(decimal_years(ends["date"].values)))


def maps(ends: xr.Dataset, boundaries: Boundaries) -> "Figure":
    """People at the end, and growth on the way."""
    placed, features = on_polygons(ends, boundaries)
    draw = _mapper(placed, features, ends, boundaries)
    first, last = ends["year"].values
    figure, (left, right) = _panels(1, 2, height=6)
    draw(left, area_totals(placed)[:, -1], label="People")
    draw(right, yearly_growth(placed), label="Per cent a year", centre=0)
    left.set_title(f"Population, {last}")
    right.set_title(f"Growth, {first}-{last}")
    return figure


def disagreement(ends: Mapping[str, xr.Dataset], boundaries: Boundaries | None) -> "Figure | None":
    """Where the scenarios differ in the last year; None if there is one, or there is no map."""
    if len(ends) < 2 or boundaries is None:
        return None
    lasts = [cube[["population"]].isel(year=[-1]) for cube in ends.values()]
    joined = [on_polygons(last, boundaries) for last in lasts]
    totals = [placed["population"].sum(("sex", "age", "year")).values for placed, _ in joined]
    gaps = change.disagreement(np.array(totals))
    figure, (left, right) = _panels(1, 2, height=6)
    _mapper(*joined[0], lasts[0], boundaries)(left, gaps, label="Per cent")
    left.set_title(f"Highest scenario above the lowest, {lasts[0]['year'].item()}")
    widest = np.argsort(np.nan_to_num(np.ptp(totals, axis=0)), kind="stable")[-_MOST_LISTED:]
    for title, people, colour, marker in zip(ends, totals, cycle(PALETTE), cycle("osD^vP*")):
        right.plot(people[widest], range(len(widest)), marker, color=colour, label=title, alpha=0.8)
    right.set_yticks(range(len(widest)), joined[0][0]["name"].values[widest])
    right.xaxis.set_major_formatter(short_number)
    right.grid(axis="y", color="#e6e6e6")
    right.set(title="The areas with the most people in dispute", xlabel="People")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _mapper(
    placed: xr.Dataset, features: "gpd.GeoDataFrame", cube: xr.Dataset, boundaries: Boundaries
) -> Callable[..., None]:
    """A function that maps one value for each area of ``placed``."""
    higher = drawn_levels(cube, boundaries)[1:]
    bare = cube.drop_vars(list(cube.data_vars))
    outlines = on_polygons(bare, boundaries, level=higher[0])[1] if higher else None
    pixels = pixels_of(features.geometry.to_numpy()) if len(features) > MOST_POLYGONS else None
    row = placed.indexes["area"].get_indexer(features.index)

    def draw(ax: "Axes", values: np.ndarray, **options: Any) -> None:
        shown = np.append(values, np.nan)[row]
        choropleth(ax, features, shown, outlines=outlines, pixels=pixels, **options)

    return draw


def pyramids(ends: xr.Dataset) -> "Figure | None":
    """The whole country, and the fastest and slowest growing of its larger areas."""
    if not has_ages(ends):
        return None
    start = area_totals(ends)[:, 0]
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
    broken = basis_change(next(iter(wholes.values())))
    _lines(left, paths, broken)
    if broken:
        left.axvspan(
            broken.census_year,
            broken.year,
            color="#888888",
            alpha=0.2,
            lw=0,
            label="Change of basis",
        )
    if bounds is not None:
        low, high = (bounds[side].values[0] for side in ("lower", "upper"))
        label = f"{bounds.attrs['coverage']:.0%} interval"
        left.fill_between(
            bounds["year"], low, high, color=PALETTE[0], alpha=0.15, lw=0, label=label
        )
    if bounds is not None or len(wholes) > 1 or broken:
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
    rows, broken = -(-len(panels) // 3), basis_change(next(iter(wholes.values())))
    figure, axes = _panels(rows, 3, height=2.5 * rows + 0.4)
    for ax, (name, paths) in zip(axes, panels.items(), strict=False):
        _lines(ax, {title: paths.get(title) for title in wholes}, broken)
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


def _lines(
    ax: "Axes", paths: Mapping[str, xr.DataArray | None], broken: BasisChange | None
) -> None:
    """The step across a change of basis is dotted, since it is no growth."""
    for (title, path), colour in zip(paths.items(), cycle(PALETTE)):
        if path is None:
            continue
        label = title if len(paths) > 1 else None
        if broken:
            step = path.sel(year=slice(broken.census_year, broken.year))
            ax.plot(step["year"], step, ":o", color=colour, markevery=[0], markersize=3)
            ax.plot(path["year"], path.where(path["year"] <= broken.census_year), color=colour)
            path = path.sel(year=slice(broken.year, None))
        ax.plot(path["year"], path, color=colour, label=label)
    ax.yaxis.set_major_formatter(short_number)
    ax.locator_params(axis="x", integer=True, nbins=6)
