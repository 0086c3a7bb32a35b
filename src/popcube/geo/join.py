"""Put a cube's numbers on polygons, keeping the total of every cell."""

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import grouping
from popcube.geo.boundaries import Boundaries
from popcube.geo.links import linked_people, routes_of
from popcube.geo.places import Places, drawn_levels
from popcube.geo.polygons import WGS84
from popcube.geo.uncertainty import Counted, area_errors, placed_interval, whole_area_interval

__all__ = ["drawn_levels"]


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


def polygon_interval(
    cube: xr.Dataset,
    boundaries: Boundaries,
    *,
    level: str | None = None,
    sex: str | None = None,
    ages: str | None = None,
) -> xr.Dataset | None:
    """``interval`` for the areas of ``on_polygons``.

    Foreign polygons' bounds include the error of placing people. A split area's parts have NaN.
    """
    level, counted = Places(cube, boundaries, level).level, Counted(cube, sex, ages)
    if level != boundaries.level:
        return counted.interval(level=level)
    areas = linked_people(cube, boundaries)
    routes = routes_of(areas, boundaries)
    if not boundaries.foreign:
        return whole_area_interval(counted, boundaries, routes)
    if (errors := area_errors(counted, boundaries)) is None:
        return None
    people = counted.people(routes.population(areas))
    return placed_interval(counted, boundaries, routes, errors, people)
