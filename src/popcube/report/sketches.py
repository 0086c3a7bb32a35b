"""The coordinates of small SVG charts. A run has hundreds, and Matplotlib takes 0.1 s for each."""

from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr

from popcube.report.page import PALETTE, SEX_COLOURS
from popcube.report.plots import pyramid_edges, short_number

PATH_BOX = (150, 70)
PYRAMID_BOX = (280, 190)
MAP_BOX = (340, 300)
BOXES = {"path": PATH_BOX, "pyramid": PYRAMID_BOX, "map": MAP_BOX}
_LETTER = (6.4, 12)  # about the width and height of a letter on the map


class PathChart(NamedTuple):
    """A total by year. ``step`` is the dotted part across a change of basis."""

    line: str
    step: str
    band: str
    top: str  # the value at the chart's upper edge; the lower is 0


def path_chart(
    years: np.ndarray, people: np.ndarray, bounds: np.ndarray | None, start: int
) -> PathChart:
    """``bounds`` is (lower and upper, year). The solid line begins at the position ``start``."""
    width, height = PATH_BOX
    top = _round_above(np.nanmax(people if bounds is None else [people, bounds[1]]))
    x = (years - years[0]) / max(np.ptp(years), 1) * width
    y = height * (1 - people / top)
    band = ""
    if bounds is not None:
        low, high = height * (1 - np.where(np.isnan(bounds), people, bounds) / top)
        band = _points(np.r_[x[start:], x[start:][::-1]], np.r_[low[start:], high[start:][::-1]])
    step = _points(x[: start + 1], y[: start + 1])
    return PathChart(_points(x[start:], y[start:]), step, band, short_number(top))


def pyramid_chart(people: xr.DataArray) -> dict[str, Any]:
    """Bars for the last year of (sex, age, year) counts, and an outline for the first."""
    width, height = PYRAMID_BOX
    edges, usual = pyramid_edges(people)
    counts = people.values[..., [0, -1]] * (usual / np.diff(edges))[:, None]
    top = _round_above(counts.max())
    y = height * (1 - (edges - edges[0]) / np.ptp(edges))
    axis = width / 2 if people.sizes["sex"] == 2 else 0
    sides = []
    for sex, own in zip(people["sex"].values, counts, strict=True):
        reach = -axis if axis and sex == "male" else width - axis
        first, last = (
            _points(np.r_[axis, np.repeat(axis + reach * year / top, 2), axis], np.repeat(y, 2))
            for year in own.T
        )
        colour = SEX_COLOURS.get(sex, PALETTE[2])
        sides.append(
            {"sex": sex, "first": first, "last": last, "colour": colour, "end": axis + reach}
        )
    ages = np.arange(-(-edges[0] // 20) * 20, edges[-1], 20)
    ticks = zip(ages.astype(int), np.interp(ages, edges, y).round(1), strict=True)
    return {"sides": sides, "ages": list(ticks), "top": short_number(top)}


def map_shapes(polygons: np.ndarray) -> list[tuple[str, float, float]]:
    """Each polygon, given in degrees, as an SVG path in ``MAP_BOX`` with a point inside it."""
    west, _, east, _ = shapely.total_bounds(polygons)
    if east - west > 180:  # the parent lies across the 180th meridian
        polygons = shapely.transform(polygons, lambda xy: np.c_[xy[:, 0] % 360, xy[:, 1]])
    west, south, east, north = shapely.total_bounds(polygons)
    stretch = np.array([np.cos(np.radians((south + north) / 2)), -1])
    size = np.abs(stretch) * [east - west, north - south]
    scale = (MAP_BOX / size).min()
    margin = (MAP_BOX - scale * size) / 2
    placed = shapely.transform(polygons, lambda xy: (xy - [west, north]) * stretch * scale + margin)
    inside = shapely.get_coordinates(shapely.point_on_surface(placed)).round(1)
    paths = [
        "".join(f"M{_points(*shapely.get_coordinates(ring).T)}Z" for ring in rings)
        for rings in (
            shapely.get_rings(shapely.get_parts(p)) for p in shapely.simplify(placed, 0.3)
        )
    ]
    return [(path, x, y) for path, (x, y) in zip(paths, inside.tolist(), strict=True)]


def labels_that_fit(
    shapes: list[tuple[str, float, float]], names: Any
) -> list[tuple[str, float, float]]:
    """Each name with its shape's point, leaving out those that would cover an earlier one."""
    placed: list[tuple[str, float, float]] = []
    for (_, x, y), name in zip(shapes, names, strict=True):
        if all(
            abs(y - at_y) > _LETTER[1] or abs(x - at_x) > _LETTER[0] * len(name + other) / 2
            for other, at_x, at_y in placed
        ):
            placed.append((name, x, y))
    return placed


def _points(x: np.ndarray, y: np.ndarray) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))


def _round_above(value: float) -> float:
    """A round number for the end of an axis.

    >>> _round_above(0), _round_above(1234), _round_above(61)
    (1.0, 1500.0, 80.0)
    """
    if not value > 0:
        return 1.0
    steps = 10 ** np.floor(np.log10(value)) * np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])
    return float(steps[min(np.searchsorted(steps, value), len(steps) - 1)])
