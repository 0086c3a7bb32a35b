"""Measure, mend, dissolve and overlay arrays of shapes in longitude and latitude."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import shapely
from dask.system import CPU_COUNT

_POLYGON, _MULTIPOLYGON, _COLLECTION = 3, 6, 7
_RADIUS_KM, _E2 = 6378.137, 0.00669437999014  # WGS 84, and its eccentricity squared
HALF_EQUATOR = 20_037_508.342789244  # metres of Web Mercator
_NOISE = 1e-9
_BLOCK = 8192  # points projected at once, so that the temporaries stay in the cache
_SHAPES_AT_ONCE = 10_000
_SEARCHED_UP_TO = 50_000  # polygons; among more, only those with the same bounds are compared
_COMPILED_FROM = 300_000  # vertices to compare; GEOS does fewer before Numba has started


def equal_area(points: np.ndarray) -> np.ndarray:
    """(longitude, latitude) rows in km on Lambert's cylindrical equal-area projection.

    It serves any country, and keeps parallels straight. Snyder (1987), equation 3-12, as a series.
    PROJ would wrap longitudes past 180, and so tear the polygons that cross that meridian.
    """
    projected = np.radians(points)
    for start in range(0, len(points), _BLOCK):
        block = projected[start : start + _BLOCK]
        sine = np.sin(block[:, 1])
        e = _E2 * sine * sine
        block[:, 1] = (1 - _E2) * sine * (1 + e * (2 / 3 + e * (3 / 5 + e * (4 / 7 + e * 5 / 9))))
        block *= _RADIUS_KM
    return projected


def square_km(shapes: np.ndarray) -> np.ndarray:
    """The size of each shape; NaN where there is none.

    >>> round(float(square_km(np.array([shapely.box(0, 0, 1, 1)]))[0]))
    12308
    """
    # By parts, since each is copied to be projected.
    parts = np.array_split(shapes, len(shapes) // _SHAPES_AT_ONCE + 1)
    return np.concatenate([shapely.area(shapely.transform(part, equal_area)) for part in parts])


def are_valid(shapes: np.ndarray) -> np.ndarray:
    """``shapely.is_valid``, on every core."""
    parts = np.array_split(shapes, len(shapes) // _SHAPES_AT_ONCE + 1)
    return np.concatenate(_in_threads(shapely.is_valid, parts))


def _in_threads(function: Callable[[np.ndarray], Any], parts: Sequence[np.ndarray]) -> list[Any]:
    """GEOS works without Python's lock."""
    with ThreadPoolExecutor(CPU_COUNT) as pool:
        return list(pool.map(function, parts))


def mended(shapes: np.ndarray) -> np.ndarray:
    """Valid shapes. Parts that overlap are united, where the even-odd rule would cut a hole."""
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def multipolygons(shapes: np.ndarray) -> np.ndarray:
    """Each shape's polygons as one multipolygon, or None. Clients need one type in a layer."""
    kinds = np.where(shapely.is_empty(shapes), -1, shapely.get_type_id(shapes))
    result = np.where(kinds == _MULTIPOLYGON, shapes, np.array(None))
    owner = np.flatnonzero(np.isin(kinds, (_POLYGON, _COLLECTION)))
    parts = shapes[owner]
    while np.isin(shapely.get_type_id(parts), (_MULTIPOLYGON, _COLLECTION)).any():
        parts, inner = shapely.get_parts(parts, return_index=True)
        owner = owner[inner]
    kept = (shapely.get_type_id(parts) == _POLYGON) & ~shapely.is_empty(parts)
    if kept.any():
        shapely.multipolygons(parts[kept], indices=owner[kept], out=result)
    return result


def dissolve(shapes: np.ndarray, index: np.ndarray, size: int) -> np.ndarray:
    """Unite multipolygons into ``size`` groups; ``index`` gives each one's, or -1 for none."""
    united = np.full(size, None, dtype=object)
    used = (index >= 0) & ~shapely.is_missing(shapes)
    shapes, index = shapes[used], index[used]
    united[index] = shapes
    shared = np.bincount(index, minlength=size)[index] > 1
    if shared.any():
        order = np.flatnonzero(shared)[np.argsort(index[shared], kind="stable")]
        groups, starts = np.unique(index[order], return_index=True)
        unions = _in_threads(_union, np.split(shapes[order], starts[1:]))
        united[groups] = multipolygons(np.array(unions))
    return united


def _union(shapes: np.ndarray) -> shapely.Geometry:
    """Neighbours that share their vertices unite ten times as fast; others come out wrong."""
    with suppress(shapely.errors.GEOSException):
        united = shapely.coverage_union_all(shapes)
        if abs(united.area - shapely.area(shapes).sum()) < _NOISE * united.area and united.is_valid:
            return united
    return shapely.union_all(shapes)


def meeting(shapes: np.ndarray, tree: shapely.STRtree) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions of the shapes and the tree's that meet, and whether the one cuts the other."""
    # The tree prepares each shape for itself: one that stayed prepared would be unsafe in threads.
    met, inside = (tree.query(shapes, how) for how in ("intersects", "contains_properly"))
    pairs, whole = (each[0] * len(tree.geometries) + each[1] for each in (met, inside))
    return met[0], met[1], ~np.isin(pairs, whole)


def doubled(shapes: np.ndarray) -> np.ndarray:
    """Whether each polygon lies mostly in another, or has another mostly in it."""
    bounds = shapely.bounds(shapes)
    if len(shapes) > _SEARCHED_UP_TO:
        alike = pd.DataFrame(bounds.round(9)).duplicated(keep=False).to_numpy()
        shapes = np.where(alike, shapes, np.array(None))
    host, guest = shapely.STRtree(shapes).query(shapes)
    # Boxes rule out nearly all neighbours, at a small part of the cost of their outlines.
    low, high = np.maximum(bounds[host], bounds[guest]), np.minimum(bounds[host], bounds[guest])
    boxed = (high[:, 2:] - low[:, :2]).prod(1) / (bounds[guest, 2:] - bounds[guest, :2]).prod(1)
    host, guest = (each[(host != guest) & (boxed > 0.7)] for each in (host, guest))
    inside = shapely.contains(shapes[host], shapely.point_on_surface(shapes[guest]))
    return np.isin(np.arange(len(shapes)), [host[inside], guest[inside]])


def shared_km2(
    shapes: np.ndarray, one: np.ndarray, other: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The area that each pair of multipolygons shares (0 if they touch), and each one's size."""
    vertices = shapely.get_num_coordinates(shapes)
    work = vertices[one].sum() + vertices[other].sum() + 50 * len(one)
    areas, sizes = (intersected if work < _COMPILED_FROM else swept)(shapes, one, other)
    return np.where(areas > _NOISE * np.minimum(sizes[one], sizes[other]), areas, 0), sizes


def intersected(
    shapes: np.ndarray, one: np.ndarray, other: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``shared_km2`` by GEOS."""
    valid = mended(shapely.transform(shapes, equal_area))  # projecting can bend a ring into itself
    return shapely.area(shapely.intersection(valid[one], valid[other])), shapely.area(valid)


def swept(shapes: np.ndarray, one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``shared_km2`` by the compiled sweep."""
    from popcube.kernels.overlap import edge_table, shared_areas

    points = shapely.get_coordinates(shapes)
    firsts = np.append(0, np.cumsum(shapely.get_num_coordinates(shapes), dtype=np.int64))
    rings, holes = _rings(shapes, points, firsts)
    edges, starts, sizes = edge_table(equal_area(points), rings, holes, rings.searchsorted(firsts))
    return shared_areas(edges, starts, one.astype(np.int64), other.astype(np.int64)), sizes


def _rings(
    shapes: np.ndarray, points: np.ndarray, firsts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The row at which each ring starts, then the number of rows; and which rings are holes."""
    # Taking shapes apart copies them twice, so those that close once, at their end, are spared it.
    drawn = np.flatnonzero(np.diff(firsts))
    starts, ends = firsts[drawn], firsts[drawn + 1]
    closes = points[:, 0] == np.repeat(points[starts, 0], ends - starts)
    closes &= points[:, 1] == np.repeat(points[starts, 1], ends - starts)
    simple = closes[ends - 1] & (np.add.reduceat(closes, starts, dtype=np.int64) == 2)
    parts, shape = shapely.get_parts(shapes[drawn[~simple]], return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    lengths = shapely.get_num_coordinates(rings).astype(np.int64)
    before = np.cumsum(lengths) - lengths
    owner = shape[part]
    rows = starts[~simple][owner] + before - before[owner.searchsorted(owner)]
    every = np.union1d(firsts, rows)
    return every, np.isin(every, rows[np.diff(part, prepend=-1) == 0])
