"""Put a cube's numbers on polygons, keeping the total of every cell."""

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import grouping
from popcube.geo.boundaries import Boundaries
from popcube.geo.places import Places
from popcube.geo.polygons import WGS84


def on_polygons(
    cube: xr.Dataset, boundaries: Boundaries, *, level: str | None = None
) -> tuple[xr.Dataset, gpd.GeoDataFrame]:
    """A cube whose areas are the polygons that hold people, and all polygons of that level.

    The polygons are indexed by code, with their names and parents, in EPSG:4326. Those of a higher
    level are dissolved from the linked ones, and hold the cube's own sums. Where areas are merged
    or split, interval bounds are dropped, and a rate is kept only if the polygon's areas share it.
    """
    places = Places(cube, boundaries, level)
    placed = places.cube()
    placed = placed.isel(area=~places.empty) if places.empty.any() else placed
    return placed, gpd.GeoDataFrame(places.labels.copy(), geometry=places.shapes, crs=WGS84)


def measured_land(cube: xr.Dataset, boundaries: Boundaries, level: str | None) -> np.ndarray:
    """The km² of each area of a level; NaN where it shares a polygon with another."""
    groups, linked = grouping(cube, level), grouping(cube, boundaries.level)
    # By positions, since joining a million codes as text takes seconds.
    links = {
        "area": pd.Index(linked.labels, dtype=object).get_indexer(boundaries.links["area"]),
        "polygon": boundaries.polygons.index.get_indexer(boundaries.links["polygon"]),
    }
    areas = pd.DataFrame({"group": groups.index, "area": linked.index})
    parts = areas.merge(pd.DataFrame(links), on="area").drop_duplicates(["group", "polygon"])
    shared = parts["polygon"].duplicated(keep=False).to_numpy()
    own = np.where(shared, np.nan, boundaries.sizes.to_numpy()[parts["polygon"]])
    return np.bincount(parts["group"], own, len(groups.labels))
