"""Shapes that cross the 180th meridian, or whose longitudes run from 0 to 360."""

import numpy as np
import shapely

from popcube.geo.shapes import multipolygons

_JUMP = 270.0  # an edge that spans more degrees of longitude goes the short way round
_TALLEST = 90.0  # a taller shape is a box round the world, whatever its edges
_ROUNDING = 1e-6  # degrees by which a shape that ends at the meridian may pass it


def unwrapped(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shapes, with those that jump from 180° to -180° running on past 180°; and their rows."""
    west, south, east, north = shapely.bounds(shapes).T
    wide = np.flatnonzero((east - west > _JUMP) & (north - south < _TALLEST))
    rows: list[int] = []
    for row in wide:
        middle = (west[row] + east[row]) / 2
        moved = _moved_east(shapes[row], middle)
        has_width = moved.bounds[2] > moved.bounds[0]
        if has_width and _longest_edge(shapes[row]) > _JUMP and _longest_edge(moved) < 180:
            shapes = shapes if rows else shapes.copy()
            shapes[row] = moved
            rows.append(int(row))
    return shapes, np.array(rows, dtype=np.intp)


def _moved_east(shape: shapely.Geometry, of: float) -> shapely.Geometry:
    return shapely.transform(shape, lambda points: points + (points[:, :1] < of) * [360, 0])


def _longest_edge(shape: shapely.Geometry) -> float:
    rings = shapely.get_rings(shapely.get_parts(shape))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    return float(np.abs(np.diff(points[:, 0]))[np.diff(ring) == 0].max(initial=0))


def wrapped(shapes: np.ndarray, centre: float = 0.0) -> np.ndarray:
    """Valid shapes within 180° of ``centre``. A polygon that crosses that limit is cut there.

    >>> wrapped(np.array([shapely.box(179, 0, 182, 1)]))[0].geoms[1].bounds
    (179.0, 0.0, 180.0, 1.0)
    """
    west, _, east, _ = shapely.bounds(shapes).T
    past = np.flatnonzero((west < centre - 180) | (east > centre + 180))
    if not len(past):
        return shapes
    shapes = shapes.copy()
    first = np.floor((west[past] - centre + 180 + _ROUNDING) / 360)
    last = np.floor((east[past] - centre + 180 - _ROUNDING) / 360)
    whole = first >= last
    for turns in np.unique(first[whole]):
        rows = past[whole & (first == turns)]
        shapes[rows] = _turned(shapes[rows], turns, centre)
    for row, start, end in zip(past[~whole], first[~whole], last[~whole], strict=True):
        shapes[row] = _cut(shapes[row], np.arange(start, end + 1), centre)
    return shapes


def _turned(shapes: np.ndarray, turns: float, centre: float) -> np.ndarray:
    limits = [centre - 180, -np.inf], [centre + 180, np.inf]
    return shapely.transform(shapes, lambda points: np.clip(points - [360 * turns, 0], *limits))


def _cut(shape: shapely.Geometry, turns: np.ndarray, centre: float) -> shapely.Geometry:
    worlds = shapely.box(centre + 360 * turns - 180, -91, centre + 360 * turns + 180, 91)
    parts = shapely.intersection(shape, worlds)
    united = shapely.union_all([_turned(*each, centre) for each in zip(parts, turns, strict=True)])
    return multipolygons(np.array([united]))[0] if shapely.get_dimensions(shape) == 2 else united


def narrow_bounds(shapes: np.ndarray) -> list[float]:
    """West, south, east and north. West is above east where the short way crosses 180°."""
    west, south, east, north = shapely.total_bounds(shapes).tolist()
    if east - west > 180:
        starts, _, ends, _ = shapely.bounds(shapely.get_parts(shapes)).T
        order = np.argsort(starts)
        starts, reach = starts[order], np.maximum.accumulate(ends[order])
        gaps = starts[1:] - reach[:-1]
        if gaps.max(initial=0) > 360 - (east - west):
            west, east = float(starts[1:][gaps.argmax()]), float(reach[gaps.argmax()])
    return [west, south, east, north]


def central_longitude(shapes: np.ndarray) -> float:
    """The middle of ``narrow_bounds``; it lies from -180° up to 360°."""
    west, _, east, _ = narrow_bounds(shapes)
    return (west + east + (360 if west > east else 0)) / 2
