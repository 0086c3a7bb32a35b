import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from maps import boxes, squares, strip, tiny_cube, totals
from samples import sample_cube

from popcube import indicator, summarise
from popcube.cube.hierarchy import aggregate
from popcube.cube.variables import count_variable
from popcube.errors import InputError
from popcube.evaluation.intervals import interval
from popcube.geo.boundaries import link
from popcube.geo.join import on_polygons

# 002 is drawn with 001, and 004 is cut in two.
LINKS = pd.DataFrame({"area": ["002", "004", "004"], "polygon": ["001", "4a", "4b"]})
POLYGONS = boxes([(0, 1), (1, 2), (2, 3), (3, 6)], code=["001", "003", "4a", "4b"])


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from(["equal", "weights", "overlap"]), st.booleans())
def test_any_links_keep_every_cell_and_each_levels_own_sums(seed, split, lazy):
    rng = np.random.default_rng(seed)
    cube = sample_cube(size=3, open_age=10, seed=seed)
    pairs = {(a, p) for a in cube["area"].values for p in rng.choice(list("wxyz"), 2)}
    links = pd.DataFrame(sorted(pairs), columns=["area", "polygon"])
    links["weight"] = rng.random(len(links))
    boundaries = link(cube, strip(code=list("wxyz")), links=links, split=split)
    source = cube.chunk(area=2) if lazy else cube
    people = on_polygons(source, boundaries)[0]["population"]
    assert people.dtype.kind == "i"
    assert people.min() >= 0
    assert (people.sum("area") == cube["population"].sum("area")).all()
    parents = on_polygons(source, boundaries, level="parent")[0]
    assert (parents["population"] == aggregate(cube, "parent")["population"]).all()


def test_higher_levels_are_dissolved_from_linked_polygons_only():
    cube = sample_cube(areas=4)
    boundaries = link(cube, strip(code=["001", "002", "003", "004", "lake"]))
    shapes = on_polygons(cube, boundaries, level="parent")[1]
    assert shapes.bounds[["minx", "maxx"]].values.tolist() == [[0, 2], [2, 4]]
    assert shapes.count_geometries().tolist() == [1, 1]
    assert on_polygons(cube, boundaries, level="total")[1].total_bounds[2] == 4


def test_small_cells_do_not_all_go_to_one_part():
    cube = sample_cube(areas=1, parents=1, width=1, years=[2020])
    cube["population"].values[:] = 1
    links = pd.DataFrame({"area": "001", "polygon": ["a", "b"], "weight": [0.3, 0.7]})
    placed = on_polygons(cube, link(cube, strip(code=["a", "b"]), links=links))[0]
    assert totals(placed)["a"] == pytest.approx(0.3 * 162, abs=2)


def test_fractions_stay_fractions():
    cube = tiny_cube({"A": 1.5})
    links = pd.DataFrame({"area": "A", "polygon": ["a", "b"]})
    placed = on_polygons(cube, link(cube, strip(code=["a", "b"]), links=links))[0]
    assert totals(placed) == {"a": 0.75, "b": 0.75}


def test_counts_are_summed_but_rates_and_bounds_never_are():
    cube = sample_cube(areas=4, years=[2020])
    cube["births"] = count_variable(("area", "year"), [[1], [2], [4], [8]], "births")
    cube["tfr"] = ("area", "year"), [[2.0], [3.0], [4.0], [5.0]]
    cube["population_upper"] = cube["population"].dims, cube["population"].values + 1
    placed = on_polygons(cube, link(cube, POLYGONS, links=LINKS))[0]
    assert placed["births"].values.ravel().tolist() == [3, 4, 4, 4]
    np.testing.assert_array_equal(placed["tfr"].values.ravel(), [np.nan, 4, 5, 5])
    assert "population_upper" not in placed


def test_merged_areas_get_the_interval_of_their_sum_and_parts_get_none():
    cube = sample_cube(areas=4, years=[2020])
    noise = np.random.default_rng(0).normal(1, 0.1, (200, 4, 1, 1, 1))
    draws = noise * cube["population"].values
    cube["population_draws"] = count_variable(("draw", *cube["population"].dims), draws, "draws")
    upper = summarise(cube, boundaries=POLYGONS, links=LINKS)["population_upper"].values.ravel()
    own = interval(cube)["upper"].values.ravel()
    assert upper[0] == pytest.approx(np.quantile(draws[:, :2].sum((1, 2, 3, 4)), 0.95), abs=1)
    assert upper[0] < own[0] + own[1]
    np.testing.assert_array_equal(upper[1:], [own[2], np.nan, np.nan])


def test_density_is_from_published_land_or_else_says_so():
    cube = tiny_cube({"001": 10, "002": 20, "003": 12_308, "004": 80})
    boundaries = link(cube, POLYGONS, links=LINKS)
    measured = indicator(on_polygons(cube, boundaries)[0], "density")
    assert measured.sel(area="003").item() == pytest.approx(1, rel=1e-4)
    assert "measured on the polygons" in measured.attrs["long_name"]
    cube = cube.assign_coords(land_km2=("area", [1.0, 2.0, 4.0, 8.0]))
    published = indicator(on_polygons(cube, boundaries)[0], "density")
    assert published.values.ravel() == pytest.approx([10, 3077, 40 / 2, 40 / 6])
    assert published.attrs["long_name"] == "Density"


def test_boundaries_serve_part_of_their_cube_but_not_another():
    cube = sample_cube()
    part = cube.isel(area=[4, 1])
    assert totals(on_polygons(part, link(cube, squares(cube)))[0]) == totals(part)
    with pytest.raises(InputError, match="001, 003, 004, 006 have no polygon"):
        on_polygons(cube, link(part, squares(part)))
