"""Catchments, their rules, their intervals and their files. A degree square is 12,308 km²."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from maps import boxes, points, squares, tiny_cube, write_surface

from popcube.api.export import export, to_geodataframe, to_vector_cube
from popcube.errors import InputError
from popcube.geo import uncertainty
from popcube.geo.catchments import circles, nearest_land
from popcube.geo.shapes import square_km

CUBE = tiny_cube({"A": 1_230_800, "B": 1_230_800, "C": 1_230_800})  # 100 people a km²
TWINS = points([(0.5, 0.5), (0.5 + 10 / 111.315, 0.5)], code=["x", "y"])  # 10 km apart
CIRCLE = 100 * np.pi * 10**2
LENS = 100 * 10**2 * (2 * np.pi / 3 - np.sqrt(3) / 2)  # what two such circles of 10 km share


def counted(onto, cube=CUBE, **options):
    return to_geodataframe(cube, boundaries=squares(CUBE), onto=onto, **options).set_index("area")


def people(onto, **options):
    return counted(onto, **options)["population_2020"].to_dict()


@pytest.mark.parametrize("place", [(0, 0), (25, 70), (179.99, -17), (-179.99, 60)])
def test_a_circle_is_measured_on_the_ground(place):
    (circle,) = shapes = circles(np.array([place], float), 20)
    assert square_km(shapes)[0] == pytest.approx(400 * np.pi, rel=1e-4)
    east, north = shapely.get_coordinates(circle).T
    metres = pyproj.Geod(ellps="WGS84").inv(*np.broadcast_arrays(*place, east, north))[2]
    assert metres == pytest.approx(20_000, rel=1e-3)


@pytest.mark.parametrize(
    ("overlap", "each"),
    [(None, CIRCLE), ("shared", CIRCLE - LENS / 2), ("nearest", CIRCLE - LENS / 2)],
)
def test_each_rule_counts_the_people_in_two_circles(overlap, each):
    found = counted(TWINS, radius_km=10, overlap=overlap)
    counts = found["population_2020"]
    assert counts[["x", "y"]].tolist() == pytest.approx([each, each], rel=1e-3)
    assert 3 * 1_230_800 - counts["outside"] == pytest.approx(2 * CIRCLE - LENS, rel=1e-3)
    assert f"Radius: 10 km. Overlap: {overlap or 'full'}" in found.attrs["notice"]


def test_nearest_differs_from_shared_where_people_live_beside_one_point():
    village = {"surface": points([(0.51, 0.5), (1.5, 0.5), (2.5, 0.5)]), "radius_km": 10}
    assert people(TWINS, overlap="nearest", **village)["x"] == 1_230_800
    assert people(TWINS, overlap="shared", **village)["x"] == 615_400


def test_without_a_radius_everyone_goes_to_the_nearest_point():
    sites = points([(0.5, 0.5), (2, 0.5), (2, 0.5)], code=["x", "y", "z"])
    expected = {"x": 1.25 * 1_230_800, "y": 0.875 * 1_230_800, "z": 0.875 * 1_230_800}
    assert people(sites, overlap="nearest") == pytest.approx(expected, rel=1e-4)
    assert people(sites[:1], overlap="nearest") == {"x": 3 * 1_230_800}


def test_nearest_is_by_distance_on_the_ground():
    rng = np.random.default_rng(0)
    sites, homes = (rng.random((count, 2)) * [8, 4] + [10, 66] for count in (12, 400))
    land = nearest_land(sites, None, np.array([shapely.box(10, 66, 18, 70)]))
    pairs = np.broadcast_arrays(*homes.T[..., None], *sites.T[:, None])
    nearest = pyproj.Geod(ellps="WGS84").inv(*pairs)[2].argmin(1)
    assert shapely.contains_xy(land[nearest], *homes.T).all()


def test_rings_count_everyone_in_full():
    rings = boxes([(0, 1), (0, 2)], code=["near", "far"])
    full = {"near": 1_230_800, "far": 2_461_600, "outside": 1_230_800}
    assert people(rings, overlap="full") == full
    assert people(rings)["near"] == 615_400


@pytest.mark.parametrize(
    ("onto", "options", "cause"),
    [
        (TWINS, {}, "a point holds nobody"),
        (TWINS, {"radius_km": 5000}, "kilometres, not metres"),
        (TWINS, {"radius_km": 5, "overlap": "ful"}, "Did you mean full"),
        (TWINS, {"radius_km": 5, "outside": "nearest"}, "is for polygons"),
        (points([(0.5, 30)]), {"radius_km": 5}, "not swapped"),
        (boxes([(0, 1)]), {"radius_km": 5}, "--radius-km is for points"),
        (boxes([(0, 1)]), {"overlap": "nearest"}, "nearest is for points"),
    ],
)
def test_rules_that_cannot_apply_are_refused(onto, options, cause):
    with pytest.raises(InputError, match=cause):
        counted(onto, **options)


@pytest.mark.parametrize("overlap", ["full", "shared", "nearest"])
def test_the_unreached_are_reported_by_area_and_sum_to_the_outside_row(tmp_path, overlap):
    sites = points([(1, 0.5), (1.05, 0.5)])
    options = {"boundaries": squares(CUBE), "onto": sites, "radius_km": 17, "overlap": overlap}
    done = export(CUBE, tmp_path / "near.csv", **options)
    rows, left = (pd.read_csv(tmp_path / f"near{end}.csv") for end in ("", "_unreached"))
    assert left["population"].sum() == rows["population"].iloc[-1]
    assert left["area"].tolist() == ["A", "B", "C"]
    assert left["percent_unreached"][0] == pytest.approx(100 - 50 * np.pi * 17**2 / 12308, abs=0.01)
    assert left["percent_unreached"][2] == 100
    assert "most in C, A, B. near_unreached.csv" in done.steps[-1]
    layer = to_geodataframe(CUBE, unreached=True, **options)
    assert layer["population_2020"].tolist() == left["population"].tolist()


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "csv"])
def test_the_users_columns_are_kept(tmp_path, suffix):
    own = {"Name": ["Aa", "Bb"], "Beds": [3, 40], "population": [1.5, 2], "YEAR": [1990, 2001]}
    out = tmp_path / f"a.{suffix}"
    export(CUBE, out, boundaries=squares(CUBE), onto=TWINS.assign(**own), radius_km=1)
    rows = (pd.read_csv(out) if suffix == "csv" else gpd.read_file(out, layer=0)).set_index("area")
    kept = rows.loc["y", ["code", "name", "Beds", "own_population", "own_YEAR"]]
    assert kept.tolist() == ["y", "Bb", 40, 2, 2001]


def test_a_vector_cube_keeps_the_people_outside():
    pytest.importorskip("xvec")
    cube = to_vector_cube(CUBE, boundaries=squares(CUBE), onto=boxes([(0, 1)]))
    assert cube["population"].values.ravel().tolist() == [1_230_800, 2_461_600]


def test_a_census_on_a_surface_has_the_error_of_placing_alone(tmp_path, monkeypatch):
    for name in ("WITH_SURFACE", "EVEN_SPREAD"):
        monkeypatch.setattr(uncertainty, name, np.log(3))
    surface = write_surface(tmp_path / "a.tif", np.ones((1, 3)))
    found = counted(boxes([(0, 0.5), (1, 2)], code=["half", "whole"]), surface=surface)
    bounds = found[["population_lower_2020", "population_upper_2020"]]
    assert bounds.loc["half"].tolist() == [307_700, 923_100]  # odds of 1 to 3, and of 3 to 1
    assert bounds.loc["whole"].tolist() == [1_230_800, 1_230_800]


def test_intervals_widen_where_the_surface_tells_little(tmp_path):
    def upper(values):
        surface = write_surface(tmp_path / "a.tif", values)
        return (
            counted(boxes([(0, 0.5)]), surface=surface)["population_upper_2020"].iloc[0] / 1_230_800
        )

    fine, empty, nobody = np.ones((3, 100, 300))
    empty[:, :100], nobody[:, :50] = 0, 0
    half_widths = [
        0.25,
        0.25 + 1.15 / 1.5,
        1.4,
    ]  # the shape has 5,000 cells; half of one; no weight
    expected = 1 / (1 + np.exp(-np.array(half_widths)))
    assert [upper(each) for each in (fine, [[1, 1, 1]], empty)] == pytest.approx(expected, rel=2e-3)
    assert 0.01 < upper(nobody) < 0.02


def test_a_part_is_less_certain_than_its_area_and_a_whole_area_keeps_its_interval():
    draws = np.multiply.outer(np.linspace(0.8, 1.2, 101), CUBE["population"].values)
    dims = ("draw", *CUBE["population"].dims)
    cube = CUBE.assign(population_draws=(dims, draws, CUBE["population"].attrs))
    found = counted(
        boxes([(0, 0.5), (1, 2), (1, 3)], code=["half", "one", "two"]), cube, overlap="full"
    )
    upper = found["population_upper_2020"] / found["population_2020"]
    assert upper[["one", "two"]].tolist() == pytest.approx([1.18, 1.18])
    assert upper["half"] > 1.5
    assert "with the error of placing people" in found.attrs["columns"]["population_upper_2020"]
