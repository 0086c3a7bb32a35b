import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import sample_cube, tidy

from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.preparation.steps import apply_step

OLD = make_cube(
    np.array([100, 40, 8])[:, None, None, None],
    area=["01", "02", "03"],
    name=["Hill", "Lake", "Port"],
    parents={"parent": ["P", "Q", "Q"]},
    sex=["female"],
    age=["0+"],
    year=[2010],
)


def carried(*rows, columns=("from", "to", "weight")):
    return apply_step(OLD, "crosswalk", table=pd.DataFrame(rows, columns=columns))


def people(cube):
    return cube["population"].sum(["sex", "age", "year"]).to_series().to_dict()


def test_splits_merges_and_unlisted_areas():
    cube = carried(("01", "A", 0.75), ("01", "B", 0.25), ("02", "B", None))
    assert people(cube) == {"A": 75, "B": 65, "03": 8}
    assert cube["parent"].values.tolist() == ["P", "Q", "Q"]
    assert cube["name"].values.tolist() == ["A", "B", "Port"]
    assert not cube.attrs["warnings"]


def test_names_and_codes_that_lost_their_zeros_still_match():
    assert people(carried(("hill", "3", 30), ("1", "A", 10))) == {"03": 83, "A": 25, "02": 40}


def test_what_is_assumed_is_said():
    equal = carried(("01", "A"), ("01", "B"), columns=["source", "target"])
    assert people(equal)["A"] == 50
    assert "split equally" in equal.attrs["warnings"][0]
    short = carried(("01", "A", 0.6), ("01", "B", 0.2))
    assert people(short)["A"] == 75
    assert "do not sum to 1" in short.attrs["warnings"][0]


def test_weights_under_another_heading_are_not_passed_over():
    with pytest.raises(InputError, match="no column is headed weight; there are share"):
        carried(("01", "A", 0.9), ("01", "B", 0.1), columns=["from", "to", "share"])


def test_the_table_may_name_and_place_new_areas():
    cube = carried(("01", "A", "Upper", "R"), columns=["from", "to", "name", "parent"])
    assert cube["name"].values.tolist() == ["Upper", "Lake", "Port"]
    assert cube["parent"].values.tolist() == ["R", "Q", "Q"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("Hil", "A", 1)], "Did you mean Hill"),
        ([("01", "", 1)], "from or to is blank"),
        ([("01", "A", 0)], "weight is 0"),
        ([("01", "A", 2), ("01", "B", -1)], "weight is -1"),
        ([("01", "A", 0.5), ("01", "B", None)], "weight is blank"),
    ],
)
def test_bad_rows_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        carried(*rows)


@settings(max_examples=12)
@given(st.integers(0, 10_000))
def test_every_cell_keeps_its_total(seed):
    rng, cube = np.random.default_rng(seed), sample_cube(size=3, seed=seed)
    rows = {"from": rng.choice(cube["area"], 12), "to": rng.choice(list("ABCD"), 12)}
    moved = apply_step(cube, "crosswalk", table=pd.DataFrame(rows).assign(weight=rng.random(12)))
    assert moved["population"].dtype.kind == "i"
    assert moved["population"].sum("area").equals(cube["population"].sum("area"))


def test_a_census_is_added_whatever_its_order_and_the_launch_keeps_its_ages():
    both = sample_cube(open_age=85)
    earlier = apply_step(both.isel(year=[0], area=[3, 1, 0, 2, 5, 4]), "regroup-ages", width=10)
    joined = apply_step(earlier, "add-census", table=tidy(both.isel(year=[1])))
    assert (joined["population"][..., 1] == both["population"][..., 1]).all()
    broad = [apply_step(cube, "regroup-ages", width=10)["population"] for cube in (joined, both)]
    assert (broad[0].values == broad[1].values).all()


def test_a_code_that_changes_its_name_is_a_warning():
    earlier, later = sample_cube(years=[2009]), sample_cube(years=[2019])
    later["name"].values[:2] = "AREA 1", "Elsewhere"
    [warning] = apply_step(earlier, "add-census", table=later).attrs["warnings"]
    assert warning.endswith(": Area 2 is now Elsewhere.")


def test_censuses_on_different_areas_are_not_joined():
    both = sample_cube()
    with pytest.raises(InputError, match=r"only 2019 has 006.*crosswalk"):
        apply_step(both.isel(year=[0], area=slice(5)), "add-census", table=both.isel(year=[1]))
    with pytest.raises(InputError, match="already holds 2019"):
        apply_step(both, "add-census", table=both, year=2019)
