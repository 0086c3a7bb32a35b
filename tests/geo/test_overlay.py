import geopandas as gpd
import numpy as np
import pytest
import shapely
from maps import boxes, squares, tiny_cube, totals

from popcube.errors import InputError
from popcube.geo import shapes
from popcube.geo.boundaries import link
from popcube.geo.join import on_polygons
from popcube.geo.overlay import apportioned, overlap_weights

CUBE = tiny_cube({"A": 1000, "B": 2000, "C": 4000}, parents={"county": ["N", "N", "S"]})


def onto(targets, **options):
    boundaries = apportioned(link(CUBE, squares(CUBE)), targets, **options)
    return totals(on_polygons(CUBE, boundaries)[0]), " ".join(boundaries.warnings)


def test_people_follow_the_overlap_whatever_the_systems():
    targets = boxes([(0, 1.25), (1.25, 3)], code=["x", "y"])
    assert onto(targets) == ({"x": 1500, "y": 5500}, "")
    assert onto(targets.to_crs(3857)) == ({"x": 1500, "y": 5500}, "")


def test_overlap_is_measured_on_the_earth_and_not_in_degrees():
    old = gpd.GeoDataFrame({"id": ["A"]}, geometry=[shapely.box(0, 0, 1, 60)], crs=4326)
    halves = [shapely.box(0, 0, 1, 30), shapely.box(0, 30, 1, 60)]
    new = gpd.GeoDataFrame({"id": ["south", "north"]}, geometry=halves, crs=4326)
    weight = overlap_weights(old, new, source_key="id", target_key="id")["weight"][0]
    assert weight == pytest.approx(np.sin(np.pi / 6) / np.sin(np.pi / 3), abs=0.002)


def test_people_under_no_target_are_not_dropped():
    catchment = boxes([(0.5, 1.25), (9, 10)], code=["x", "far"])
    people, warnings = onto(catchment)
    assert people == {"x": 1000, "outside": 6000}
    assert "from the areas A, B, C" in warnings
    assert "empty values: far" in warnings
    people, warnings = onto(catchment, outside="nearest")
    assert people == {"x": 7000}
    assert "under 90%" in warnings


def test_a_sliver_of_a_gap_is_spread():
    assert onto(boxes([(0.001, 3)], code=["x"])) == ({"x": 7000}, "")


def test_a_gap_or_an_overlap_of_two_percent_is_real():
    assert onto(boxes([(0.02, 3)], code=["x"]))[0] == {"x": 6980, "outside": 20}
    assert "equally: x, y" in onto(boxes([(0, 1.02), (1, 3)], code=["x", "y"]))[1]


@pytest.mark.parametrize("compiled_from", [0, 10**9])
def test_overlapping_targets_count_nobody_twice(monkeypatch, compiled_from):
    monkeypatch.setattr(shapes, "_COMPILED_FROM", compiled_from)
    people, warnings = onto(boxes([(2, 2.5), (2.25, 2.75), (0, 2)], code=["x", "y", "z"]))
    assert people == {"x": 1500, "y": 1500, "z": 3000, "outside": 1000}
    assert "equally: x, y" in warnings


def test_targets_are_features_unless_a_key_unites_them():
    targets = boxes([(0, 1), (1, 2), (2, 3)], wardcode=["7", "7", "8"], ward=["Aa", "Bb", "Cc"])
    assert onto(targets)[0] == {"1": 1000, "2": 2000, "3": 4000}
    assert onto(targets, key="wardcode")[0] == {"7": 3000, "8": 4000}
    placed, polygons = on_polygons(CUBE, apportioned(link(CUBE, squares(CUBE)), targets))
    assert list(polygons["name"]) == ["Aa", "Bb", "Cc"]
    assert "county" not in placed.coords


def test_layers_that_do_not_meet_are_refused(tmp_path):
    with pytest.raises(InputError, match="overlap none"):
        onto(boxes([(20, 21)], code=["x"]))
    squares(CUBE).to_file(tmp_path / "old.geojson")
    new = boxes([(0, 2)], id=["x"])
    with pytest.raises(InputError, match=r"old\.geojson: the areas C touch none"):
        overlap_weights(tmp_path / "old.geojson", new, source_key="code", target_key="id")


def test_a_percentage_is_formed_again_from_the_counts_that_were_moved():
    people = CUBE["population"]
    percent = {"numerator": "infected", "denominator": "population"}
    cube = CUBE.assign(infected=people.copy(data=np.reshape([100, 400, 0], people.shape)))
    cube["prevalence"] = (100 * cube["infected"] / people).assign_attrs(percent, additive=0)
    linked = apportioned(link(cube, squares(cube)), boxes([(0, 1.5), (1.5, 2)], code=["x", "y"]))
    assert on_polygons(cube, linked)[0]["prevalence"].values.ravel().tolist() == [15, 20, 0]
