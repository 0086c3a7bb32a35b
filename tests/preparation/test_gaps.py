"""Gaps in a census, filled: cases worked by hand, and totals that must hold."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import sample_cube, tidy

from popcube.cube.ages import age_groups, regroup_ages
from popcube.cube.hierarchy import aggregate
from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.preparation.steps import apply_step

seeds, sizes = st.integers(0, 10_000), st.sampled_from([0.3, 3, 500])


def small(counts, ages=("0-14", "15+"), area="abcd", parent=None, year=2010):
    """One census; males and females alike."""
    counts = np.repeat(np.array(counts)[:, None, :, None], 2, axis=1)
    parents = {"parent": list(parent)} if parent else None
    return make_cube(counts, area=list(area)[: len(counts)], age=ages, year=[year], parents=parents)


def males(cube, year=None):
    counts = cube["population"].sel(sex="male")
    return (counts.sel(year=year) if year else counts.isel(year=0)).values.tolist()


def table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


DISTRICTS = small([[10, 30], [20, 40], [5, 5]], parent="PPQ")


def test_an_older_census_is_prorated_to_the_latest_parents():
    latest = table("area population", ("P", 300), ("Q", 40))
    cube = apply_step(DISTRICTS, "prorate", table=latest, date="2020-03-01")
    assert males(cube, 2020) == [[15, 45], [30, 60], [10, 10]]
    assert males(cube, 2010) == males(DISTRICTS)
    assert str(cube["date"].values[1])[:10] == "2020-03-01"
    assert "not counted one by one in 2020" in cube.attrs["warnings"][0]


def test_children_that_miss_their_parent_are_prorated_or_kept():
    published = table("area population", ("P", 100))
    assert males(apply_step(DISTRICTS, "prorate", table=published)) == [[5, 15], [10, 20], [5, 5]]
    kept = apply_step(DISTRICTS, "prorate", table=published, trust="areas")
    assert males(kept) == males(DISTRICTS)
    assert "P (+100)" in kept.attrs["warnings"][0]


def test_children_that_agree_are_a_check():
    cube = apply_step(DISTRICTS, "prorate", table=table("population", (220,)))
    assert "sum to the whole" in cube.attrs["checks"][0]
    assert not cube.attrs["steps"]


@settings(max_examples=12)
@given(seeds, sizes, st.sampled_from([age_groups(), ["0-14", "15-64", "65+"]]))
def test_prorating_meets_parents_by_age_and_keeps_shares(seed, size, ages):
    cube = sample_cube(areas=9, parents=3, years=[2019], size=size, seed=seed)
    cube = cube.isel(area=np.random.default_rng(seed).permutation(9))
    earlier = aggregate(sample_cube(9, 3, years=[2009], size=size, seed=seed + 1), "parent")
    earlier = regroup_ages(earlier, ages)
    both = apply_step(cube, "prorate", table=earlier)
    summed = regroup_ages(aggregate(both, "parent"), ages)["population"].sortby("area")
    assert (summed.values[..., :1] == earlier["population"].values).all()
    totals = both["population"].sum(["sex", "age"])
    growth = summed.sum(["sex", "age"]).sel(area=both["parent"].values).values
    assert np.abs(totals[:, 0] - totals[:, 1] * growth[:, 0] / growth[:, 1]).max() < 1
    assert both["population"].dtype.kind == "i"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (table("area year population", ("P", 2020, 5)), "no figure for parent Q"),
        (table("area population", ("P", 5), ("Z", 5)), "no parent 'Z'"),
        (table("area sex population", ("P", "male", 5)), "no females"),
    ],
)
def test_prorating_refuses(rows, message):
    with pytest.raises(InputError, match=message):
        apply_step(DISTRICTS, "prorate", table=rows)


PROVINCES = small([[30, 70], [10, 10]], area="PQ")
TOTALS = table("area parent population", ("a", "P", 40), ("b", "Q", 40), ("c", "P", 160))


def test_areas_with_totals_take_their_parents_pattern():
    cube = apply_step(PROVINCES, "subdivide", table=TOTALS, level="district")
    assert males(cube) == [[6, 14], [10, 10], [24, 56]]
    assert cube.attrs["levels"] == ["district", "parent"]
    assert cube["parent"].values.tolist() == ["P", "Q", "P"]


def test_subdividing_says_whose_total_it_kept():
    doubled = TOTALS.assign(population=2 * TOTALS["population"])
    kept = apply_step(PROVINCES, "subdivide", table=doubled)
    assert kept["population"].sum() == 480
    assert "480 people against 240" in kept.attrs["warnings"][0]
    assert (
        apply_step(PROVINCES, "subdivide", table=doubled, trust="parents").population.sum() == 240
    )


def test_a_name_may_repeat_across_parents():
    cube = apply_step(PROVINCES, "subdivide", table=TOTALS.replace({"b": "a"}))
    assert cube["name"].values.tolist() == ["a", "a", "c"]
    assert males(cube) == [[6, 14], [10, 10], [24, 56]]


def test_reading_options_reach_the_table():
    thousands = table("population", (2,))
    assert apply_step(DISTRICTS, "prorate", table=thousands, scale=1000).population.sum() == 2000


def test_unstated_ages_in_a_parents_table_are_not_lost():
    rows = table("age population", ("0-14", 100), ("15+", 300), ("Not stated", 40))
    cube = apply_step(DISTRICTS, "prorate", table=rows)
    assert cube["population"].sum(["area", "sex", "year"]).values.tolist() == [110, 330]


def test_subdividing_loses_no_parent():
    with pytest.raises(InputError, match="no area lies in Q"):
        apply_step(PROVINCES, "subdivide", table=TOTALS[TOTALS["parent"] == "P"])


@settings(max_examples=12)
@given(seeds, sizes, st.sampled_from([[], ["sex"]]))
def test_subdividing_keeps_both_tables(seed, size, by):
    truth = sample_cube(areas=9, parents=3, size=size, seed=seed)
    totals = tidy(truth).groupby(["area", "parent", "year", *by])["population"].sum()
    cube = apply_step(aggregate(truth, "parent"), "subdivide", table=totals.reset_index())
    assert (aggregate(cube, "parent").population == aggregate(truth, "parent").population).all()
    lost = ["age"] if by else ["sex", "age"]
    assert (cube.population.sum(lost).values == truth.population.sum(lost).values).all()


STRATA = small([[20, 80], [100, 100]], area=["Urban", "Rural"])


def test_an_area_mixes_the_urban_and_rural_patterns():
    split = table("area urban rural", ("a", 200, 100), ("b", 0, 300))
    cube = apply_step(STRATA, "urban-rural", table=split)
    assert males(cube) == [[45, 105], [75, 75]]
    assert not cube.attrs["warnings"]


def test_density_of_both_sexes_decides_where_no_split_is_known():
    rows = [(a, sex, 300, km2) for a, km2 in (("a", 1), ("b", 2)) for sex in ("M", "F")]
    areas = table("area sex population land_km2", *rows)
    assert males(apply_step(STRATA, "urban-rural", table=areas)) == [[60, 240], [150, 150]]
    assert males(apply_step(STRATA, "urban-rural", table=areas, threshold=250))[1] == [60, 240]


def test_an_area_of_unknown_urbanity_is_refused():
    with pytest.raises(InputError, match="area a: nothing says how urban"):
        apply_step(STRATA, "urban-rural", table=table("area population", ("a", 5)))


def test_broad_and_open_groups_are_split_by_equations_9_and_10():
    cube = small([[50, 101, 20], [9, 10, 7]], ages=["0-64", "65-74", "75+"], parent="PQ")
    finer = ["65-69", "70-74", "75-79", "80-84", "85+"]
    pattern = small([[1, 1, 0, 0, 0], [600, 400, 30, 5, 5]], ages=finer, area="QP")
    split = apply_step(cube, "split-ages", table=tidy(pattern), open_age=80)
    assert split["age"].values.tolist() == ["0-64", "65-69", "70-74", "75-79", "80+"]
    assert males(split) == [[50, 61, 40, 15, 5], [9, 5, 5, 5, 2]]


def test_a_national_pattern_without_sexes_splits_ten_year_groups():
    cube = small([[100, 8]], ages=["0-9", "10+"])
    national = table("age population", *((str(age), 10 - age) for age in range(10)), ("10+", 1))
    assert males(apply_step(cube, "split-ages", table=national)) == [[73, 27, 8]]


def test_a_pattern_that_splits_nothing_is_refused():
    with pytest.raises(InputError, match="split none"):
        apply_step(DISTRICTS, "split-ages", table=aggregate(DISTRICTS, "parent"))


def test_a_census_moves_to_mid_year_at_a_given_rate():
    cube = small([[40_000, 60_000]]).assign_coords(
        date=("year", [np.datetime64("2010-01-01", "ns")])
    )
    moved = apply_step(cube, "mid-year", growth=2)
    assert moved["population"].sum().item() == pytest.approx(200_000 * np.exp(0.01), abs=1)
    assert str(moved["date"].values[0])[:10] == "2010-07-01"
    with pytest.raises(InputError, match="option growth"):
        apply_step(cube, "mid-year")


def test_each_area_moves_at_its_own_rate():
    counts = np.array([[1000, 2000], [1000, 1000], [0, 0]])[:, None, None, :]
    dates = {"year": [1999, 2009], "date": ["1999-09-01", "2009-09-01"]}
    cube = make_cube(counts, area=list("abc"), sex=["male"], age=["0+"], **dates)
    moved = apply_step(cube, "mid-year", year=2010)
    assert moved["year"].values.tolist() == [1999, 2010]
    expected = [[1000 * 2 ** (-2 / 120), 2000 * 2 ** (10 / 120)], [1000, 1000], [0, 0]]
    np.testing.assert_allclose(moved["population"].values[:, 0, 0], expected, atol=1)
