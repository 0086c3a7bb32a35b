"""Small generated polygons for tests."""

import geopandas as gpd
import numpy as np
import shapely

from popcube.cube.schema import make_cube


def strip(**columns):
    """One-degree squares in a row along the equator, with these columns."""
    count = len(next(iter(columns.values())))
    return boxes([(i, i + 1) for i in range(count)], **columns)


def boxes(spans, **columns):
    """Boxes one degree high, each from one longitude to another."""
    shapes = [shapely.box(west, 0, east, 1) for west, east in spans]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs="EPSG:4326")


def squares(cube):
    """A square for each area of a cube, keyed by `code`."""
    return strip(code=list(cube["area"].values))


def tiny_cube(people, **labels):
    """A cube of one cell for each area, from {code: people}."""
    counts = np.array(list(people.values())).reshape(-1, 1, 1, 1)
    return make_cube(counts, area=list(people), sex=["female"], age=["0+"], year=[2020], **labels)


def totals(cube):
    """{code: people} of a cube, summed over all else."""
    return cube["population"].sum(["sex", "age", "year"]).to_series().to_dict()
