"""The shares of polygons' people that lie in one shape: ``overlay``'s rules, for a few polygons."""

import numpy as np
import pandas as pd
import shapely

from popcube.geo.overlay import placing_doubt
from popcube.geo.shapes import multipolygons
from popcube.geo.shares import is_whole, weighed
from popcube.geo.surfaces import Surface
from popcube.geo.targets import SLIVER

_SHARES = ("people", "land")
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
    # By parts, so that a polygon is cut by the one circle near it and not by a thousand.
    sources, parts = weighed(polygons, surface), shapely.get_parts(shape)
    if is_circle:
        source, part = shapely.STRtree(parts).query(polygons)
        pieces = multipolygons(shapely.intersection(polygons[source], parts[part]))
        table = sources.shares_of(pieces, source)
    else:
        table = sources.under(parts := multipolygons(parts), sources.overlaps(parts))
    source = table["source"].to_numpy()
    people, land = (np.bincount(source, table[x].to_numpy(), len(polygons)) for x in _SHARES)
    whole = is_whole(pd.DataFrame({"people": people, "land": land}), 0 if is_circle else SLIVER)
    shares = np.where(whole, 1, np.minimum([people, land], 1)) * (land > _NOISE)
    return np.vstack([shares, placing_doubt(sources.weights > 0, km2, surface)])
