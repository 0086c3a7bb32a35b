"""Intervals keep within floors and ceilings."""

import geopandas as gpd
import numpy as np
import pytest
from shapely import box

import popcube
from popcube.cube.schema import make_cube

LIMITS = [{"area": "A", "ceiling": 2100}, {"area": "B", "floor": 900, "year": 2030}]


@pytest.fixture(scope="module")
def cubes():
    counts = np.array([[1000, 2000], [1300, 1000], [50_000, 55_000]])[:, None, None]
    census = make_cube(counts, area=list("ABC"), sex=["total"], age=["0+"], year=[2010, 2020])
    return [
        popcube.project(census, method="linear", years="2025,2030", limits=limits, intervals=True)
        for limits in (LIMITS, None)
    ]


def test_no_bound_passes_a_limit_in_the_years_that_it_holds(cubes):
    found, free = (popcube.interval(cube) for cube in cubes)
    assert found["upper"].values[0].tolist() == [2000, 2100, 2100] and found["lower"][0, 2] < 2000
    assert found["lower"][1, 2] == 900 and found["lower"][1, 1] < 850 and found["upper"][1, 2] > 950
    assert free["upper"][0, 2] > 3000 and free["lower"][1, 2] < 700
    for side in ("lower", "upper"):
        assert (cubes[0][f"population_{side}"].values[:, 0, 0] == found[side].values).all()


def test_a_sum_with_an_unlimited_area_has_no_ceiling(cubes):
    limited, free = (popcube.interval(cube, level="total")["upper"].values for cube in cubes)
    assert limited == pytest.approx(free, rel=0.01)


def test_a_stored_cube_and_its_layer_keep_the_limits(cubes, tmp_path):
    popcube.save_cube(cubes[0], tmp_path / "cube.zarr")
    shapes = [box(i, 0, i + 1, 1) for i in range(3)]
    polygons = gpd.GeoDataFrame({"code": list("ABC")}, geometry=shapes, crs=4326)
    found = popcube.summarise(popcube.open_cube(tmp_path / "cube.zarr"), boundaries=polygons)
    assert found["population_upper"].values[0, -1] == 2100
    assert not [name for name in found.variables if name.startswith("interval_")]
