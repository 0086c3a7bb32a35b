"""The figures of a run's report. ``ends`` is its cube in the two years of ``span_of``."""

from collections.abc import Callable, Mapping
from itertools import cycle
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from popcube.cube.basis import BasisChange, basis_change
from popcube.cube.hierarchy import aggregate, levels
from popcube.cube.schema import TOTAL, has_ages
from popcube.geo.boundaries import Boundaries
from popcube.geo.places import Places, drawn_levels
from popcube.indicators import standard
from popcube.report.page import PALETTE
from popcube.report.pixels import pixels_of
from popcube.report.plots import MOST_POLYGONS, choropleth, pyramid, short_number
from popcube.report.trust import level_word
from popcube.summary.dataset import at_ends

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LISTED = 20
_WIDTH = 8.4  # inches: fitted to A4, the labels print at 8 points


def maps(ends: Mapping[str, xr.Dataset], boundaries: Boundaries) -> dict[str, "Figure"]:
    """People at the end and growth on the way; and where any scenarios differ."""
    cube, placed = next(iter(ends.values())), [at_ends(each, boundaries) for each in ends.values()]
    draw, (first, last) = _mapper(cube, boundaries), cube["year"].values
    totals = np.array([each["population"].values[:, -1] for each in placed])
    figure, (left, right) = _panels(1, 2, height=5)
    draw(left, totals[0], label="People")
    draw(right, placed[0]["growth"].values, label="Per cent a year", signed=True)
    left.set_title(f"Population, {last}")
    right.set_title(f"Growth, {first}-{last}")
    if len(ends) == 1:
        return {"map": figure}
    figures = {"map": figure}
    figure, (left, right) = _panels(1, 2, height=5)
    draw(left, standard.disagreement(totals), label="Per cent")
    left.set_title(f"Highest scenario above the lowest, {last}")
    widest = np.argsort(np.nan_to_num(np.ptp(totals, axis=0)), kind="stable")[-_MOST_LISTED:]
    for title, people, colour, marker in zip(ends, totals, cycle(PALETTE), cycle("osD^vP*")):
        right.plot(people[widest], range(len(widest)), marker, color=colour, label=title, alpha=0.8)
    right.set_yticks(range(len(widest)), placed[0]["name"].values[widest])
    right.xaxis.set_major_formatter(short_number)
    right.grid(axis="y", color="#e6e6e6")
    right.set(title="Most people in dispute", xlabel="People")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figures | {"disagreement": figure}


def _mapper(cube: xr.Dataset, boundaries: Boundaries) -> Callable[..., None]:
    """A function that maps one value for each polygon."""
    from geopandas import GeoDataFrame

    shapes = [
        Places(cube, boundaries, level).shapes for level in drawn_levels(cube, boundaries)[:2]
    ]
    features, *above = (GeoDataFrame(geometry=each, crs="EPSG:4326") for each in shapes)
    pixels = pixels_of(shapes[0]) if len(features) > MOST_POLYGONS else None
    style: dict[str, Any] = {"outlines": above[0] if above else None, "pixels": pixels}
    return lambda ax, values, **options: choropleth(ax, features, values, **style, **options)


def pyramids(ends: xr.Dataset, areas: xr.Dataset) -> "Figure | None":
    """The whole country, and the fastest and slowest growing of its larger ``areas``."""
    if not has_ages(ends):
        return None
    start = areas["population"].values[:, 0]
    rates = np.where(start >= np.median(start), areas["growth"], np.nan)
    whole = aggregate(ends, TOTAL)
    shown = {str(whole["name"].item()): whole["population"][0]}
    if np.isfinite(rates).sum() > 1:
        for words, pick in (("Fastest", np.nanargmax), ("Slowest", np.nanargmin)):
            area = ends["population"][pick(rates)]
            shown[f"{words} growth: {area['name'].item()}"] = area
    figure, axes = _panels(1, len(shown), height=3.1)
    for ax, (title, people) in zip(axes, shown.items(), strict=True):
        pyramid(ax, people, ends["year"].values.tolist())
        ax.set_title(fill(title, 28))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def growth(wholes: Mapping[str, xr.Dataset], areas: xr.Dataset) -> "Figure":
    """The whole country's summary under each scenario, and the spread of its areas' growth."""
    figure, (left, right) = _panels(1, 2, height=3)
    first = next(iter(wholes.values()))
    broken, interval = basis_change(first), first.attrs.get("interval")
    _lines(left, {title: whole["population"][0] for title, whole in wholes.items()}, broken)
    if broken:
        band: dict[str, Any] = {
            "color": "#888888",
            "alpha": 0.2,
            "lw": 0,
            "label": "Change of basis",
        }
        left.axvspan(broken.census_year, broken.year, **band)
    if interval:
        low, high = (first[f"population_{side}"][0] for side in ("lower", "upper"))
        label = f"{interval['coverage']:.0%} interval"
        left.fill_between(first["year"], low, high, color=PALETTE[0], alpha=0.15, lw=0, label=label)
    if interval or len(wholes) > 1 or broken:
        left.legend()
    left.set_title("Population")
    rates = areas["growth"].values
    right.hist(rates[np.isfinite(rates)], bins=30, color=PALETTE[0], alpha=0.75)
    right.set(
        title=f"Growth by {level_word(levels(areas)[0])}", xlabel="Per cent a year", ylabel="Areas"
    )
    return figure


def components(wholes: Mapping[str, xr.Dataset]) -> "Figure | None":
    """What the model stores beside the population, for the whole country."""
    panels: dict[str, dict[str, xr.DataArray]] = {}
    for title, whole in wholes.items():
        for values in (whole[name][0] for name in whole.attrs["own_variables"]):
            if values.fillna(0).any():
                panels.setdefault(values.attrs["long_name"], {})[title] = values
    if not panels:
        return None
    rows, broken = -(-len(panels) // 3), basis_change(next(iter(wholes.values())))
    figure, axes = _panels(rows, 3, height=2.1 * rows + 0.4)
    for ax, (name, paths) in zip(axes, panels.items(), strict=False):
        _lines(ax, {title: paths.get(title) for title in wholes}, broken)
        ax.set_title(fill(name, 30), fontsize=9.5)
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    if len(wholes) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _panels(rows: int, columns: int, *, height: float) -> tuple["Figure", list["Axes"]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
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
    ax.locator_params(axis="x", integer=True, nbins=4)
