import numpy as np
import pytest
from samples import sample_cube

from popcube import InputError, aggregate
from popcube.cube.ages import age_groups, regroup_ages
from popcube.cube.schema import make_cube, validate
from popcube.cube.time import decimal_years, parse_years
from popcube.cube.variables import count_variable

LABELS = {"area": ["01", "02"], "age": ["0-4", "5+"], "year": [2019]}


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"area": ["01", "01"]}, "codes 01 repeat"),
        ({"age": ["0-4", "10+"]}, "leave a gap"),
        ({"age": ["5+", "0-4"]}, "out of order"),
        ({"age": ["0-4", "old"]}, "not an age group"),
        ({"year": [19]}, "whole years from"),
        ({"date": ["2020-01-01"]}, "does not lie in its year"),
        ({"sex": ["female", "male"]}, "male, then female"),
        ({"parents": {"name": ["a", "b"]}}, "cannot name a level"),
        ({"parents": {"county": ["a", "a"], "region": ["x", "y"]}}, "more than one region"),
    ],
)
def test_a_cube_that_breaks_the_schema_is_refused(changed, message):
    with pytest.raises(InputError, match=message):
        make_cube(np.ones((2, 2, 2, 1)), **LABELS | changed)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_a_bad_count_is_refused_with_its_cell(value):
    people = np.ones((2, 2, 2, 1))
    people[1, 0, 1] = value
    with pytest.raises(InputError, match=r"area 02, sex male, age 5\+, year 2019"):
        make_cube(people, **LABELS)


def test_a_dataset_that_is_no_cube_is_refused():
    with pytest.raises(InputError, match="lacks population"):
        validate(sample_cube().drop_vars("population"))


@pytest.mark.parametrize("chunk", [None, 1, 4])
def test_higher_levels_are_sums_of_counts_and_never_of_rates(chunk):
    cube = sample_cube().isel(area=[0, 3, 1, 4, 2, 5])
    cube["births"] = count_variable(("area", "year"), np.full((6, 2), 2**30, np.int32), "births")
    cube["tfr"] = (("area", "year"), np.full((6, 2), 3.0))
    summed = validate(aggregate(cube.chunk(area=chunk) if chunk else cube, "parent"))
    assert (summed["population"].values == cube["population"].groupby("parent").sum().values).all()
    assert (summed["births"] == 3 * 2**30).all()
    assert "tfr" not in summed
    assert summed.attrs["levels"] == ["parent"]


def test_regrouping_keeps_everyone_and_refuses_to_cut_a_group():
    cube = sample_cube()
    broad = regroup_ages(cube, age_groups(10, 60))
    assert broad["population"].sum() == cube["population"].sum()
    assert broad["population"][0, 0, 1, 0] == cube["population"][0, 0, 2:4, 0].sum()
    with pytest.raises(InputError, match="6-13 cannot be summed"):
        regroup_ages(cube, ["6-13"])


@pytest.mark.parametrize("years", ["", "20", "2020:2030:0", "2020-2030", "2030:2020", "9999", []])
def test_bad_years_are_refused(years):
    with pytest.raises(InputError, match="years"):
        parse_years(years)


def test_census_nights_ten_years_apart_are_exactly_that():
    assert np.diff(decimal_years(["2009-08-24", "2019-08-24"]))[0] == pytest.approx(10, abs=1e-12)
