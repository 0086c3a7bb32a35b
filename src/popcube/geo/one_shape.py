"""The shares of polygons' people that lie in one shape: ``overlay``'s rules, for a few polygons."""

import numpy as np
import shapely

from popcube.geo.overlay import placing_doubt
from popcube.geo.shapes import multipolygons
from popcube.geo.shares import is_whole, weighed
from popcube.geo.surfaces import Surface
from popcube.geo.targets import SLIVER

_NOISE = 1e-13  # rounding makes such pieces where two borders coincide


def shares_in(
    shape: shapely.Geometry,
    km2: float,
    polygons: np.ndarray,
    surface: Surface | None,
    *,
    is_circle: bool,
) -> np.ndarray:
    """Three rows: each polygon's share of people and of land, and the doubt in placing them.

    >>> squares = multipolygons(shapely.box([0, 2], 0, [2, 4], 1))
    >>> shape = multipolygons(shapely.box([1.5], 0, 3.999, 1))[0]
    >>> shares_in(shape, 30_000, squares, None, is_circle=False).round(6).tolist()
    [[0.25, 1.0], [0.25, 1.0], [1.0, 1.0]]
    """
    sources, target = weighed(polygons, surface), np.array([shape])
    if is_circle:
        pieces = multipolygons(shapely.intersection(polygons, shape))
        table = sources.shares_of(pieces, np.arange(len(polygons)))
    else:
        table = sources.under(target, sources.overlaps(target))
    source, people, land = (table[name].to_numpy() for name in ("source", "people", "land"))
    found = np.where(is_whole(table, 0 if is_circle else SLIVER), 1, np.minimum([people, land], 1))
    shares = np.zeros((3, len(polygons)))
    shares[:2, source] = found * (land > _NOISE)
    shares[2] = placing_doubt(sources.weights > 0, km2, surface)
    return shares
