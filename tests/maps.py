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


def write_surface(path, values, bounds=(0, 0, 3, 1), crs="EPSG:4326", **profile):
    """A GeoTIFF of these rows, from the north, that fills west, south, east and north."""
    import rasterio

    values = np.asarray(values, dtype=profile.pop("dtype", "float32"))
    (west, south, east, north), (height, width) = bounds, values.shape
    steps = (east - west) / width, 0, west, 0, (south - north) / height, north
    size = width, height, 1, crs, rasterio.Affine(*steps), values.dtype
    with rasterio.open(path, "w", "GTiff", *size, **profile) as file:
        file.write(values, 1)
    return path


def points(places, **columns):
    """A layer of (longitude, latitude) points."""
    return gpd.GeoDataFrame(columns, geometry=shapely.points(places), crs="EPSG:4326")
