import json

import numpy as np
import pytest
from samples import sample_cube

from popcube import indicator
from popcube.cube.ages import age_groups
from popcube.cube.schema import DIMS, make_cube
from popcube.cube.variables import count_variable
from popcube.errors import InputError
from popcube.indicators.registry import Registry
from popcube.indicators.stored import own_variables


def available(cube):
    return Registry(cube).available


def cube_of(male, female, ages, **labels):
    counts = np.array([male, female]).reshape(1, 2, len(ages), -1)
    return make_cube(counts, area=["A"], age=ages, **{"year": [2020], **labels})


HAND = cube_of([60, 120, 50, 90, 20], [50, 110, 70, 110, 20], ["0-5", "6-13", "14", "15-64", "65+"])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("population", 700),
        ("children", 460),
        ("school_age", 230),
        ("working-age", 200),
        ("male:14+", 160),
        ("share:65+", 100 * 40 / 700),
        ("dependency_ratio", 250),
        ("child_dependency_ratio", 230),
        ("old_age_dependency_ratio", 20),
        ("sex_ratio", 100 * 340 / 360),
        ("median_age", 14 + 10 / 120),
        ("teachers", 6),
        ("classrooms", 6),
        ("toilets", 4 + 5),
    ],
)
def test_a_hand_worked_case(name, expected):
    values = indicator(HAND, name)
    assert values.item() == pytest.approx(expected)
    assert values.dims == ("area", "year")
    assert values.attrs["long_name"]
    assert values.attrs["units"]


@pytest.mark.parametrize(
    ("name", "sexes", "first", "last"),
    [
        ("under_5", "mf", 0, 4),
        ("children", "mf", 0, 14),
        ("school_age", "mf", 6, 13),
        ("youth", "mf", 15, 24),
        ("women_15_49", "f", 15, 49),
        ("working_age", "mf", 15, 64),
        ("older", "mf", 65, 80),
    ],
)
def test_each_age_group_counts_its_own_years(name, sexes, first, last):
    people = {"m": np.arange(81) + 1, "f": 1000 * (np.arange(81) + 1)}
    cube = cube_of(people["m"], people["f"], age_groups(1, 80))
    assert indicator(cube, name).item() == sum(people[s][first : last + 1].sum() for s in sexes)


def test_growth_runs_between_dates_and_change_from_the_launch():
    dates = ["2010-01-01", "2020-07-01", "2030-07-01"]
    cube = cube_of([50, 100, 150], [50, 100, 150], ["0+"], year=[2010, 2020, 2030], date=dates)
    expected = [np.nan, 100 * np.log(2) / 10.5, 100 * np.log(1.5) / 10]
    np.testing.assert_allclose(indicator(cube, "growth")[0], expected)
    assert indicator(cube.assign_attrs(launch_year=2020), "change").values.tolist() == [
        [-50, 0, 50]
    ]


def test_a_cut_group_is_graduated():
    """Sprague's multipliers give back single years that lie on a line."""
    single = 1000 - 10 * np.arange(80)
    groups = [*single.reshape(-1, 5).sum(1), 0]
    cube = cube_of(groups, groups, age_groups())
    assert indicator(cube, "ages:6-13").item() == 2 * single[6:14].sum()


def test_ranges_and_sexes_add_up_in_whole_persons_however_chunked():
    cube = sample_cube(size=7)
    parts = [indicator(cube, name) for name in ("ages:0-5", "male:6-13", "female:6-13", "ages:14+")]
    assert (sum(parts) == indicator(cube, "population")).all()
    assert all(part.dtype.kind == "i" and part.min() >= 0 for part in parts)
    for name in available(cube):
        np.testing.assert_array_equal(indicator(cube.chunk(area=4), name), indicator(cube, name))


def test_a_level_gets_the_ratio_of_its_sums():
    cube = sample_cube(areas=2, parents=1).assign_coords(land_km2=("area", [1.0, 9.0]))
    people = cube["population"].sum(["area", "age"]).values
    assert indicator(cube, "density", level="parent").values[0] == pytest.approx(people.sum(0) / 10)
    ratio = indicator(cube, "sex_ratio", level="total").values[0]
    assert ratio == pytest.approx(100 * people[0] / people[1])


@pytest.mark.filterwarnings("error")
def test_an_empty_area_has_counts_of_zero_and_no_rates():
    cube = sample_cube(areas=1, parents=1, size=0).assign_coords(land_km2=("area", [0.0]))
    for name, about in available(cube).items():
        values = indicator(cube, name).values
        assert (values == 0).all() if about.is_count else np.isnan(values).all(), name


def test_a_median_in_the_open_group_is_unknown():
    assert np.isnan(indicator(cube_of([1, 9], [1, 9], ["0-4", "5+"]), "median_age").item())


def test_women_15_49_offer_only_what_they_can_give():
    women = sample_cube().sel(sex=["female"]).isel(age=slice(3, 10))
    assert set(available(women)) == {"population", "female", "women_15_49", "growth", "change"}
    assert indicator(women, "female:18-24").min() > 0


def test_the_cubes_own_variables():
    cube = sample_cube(areas=2, parents=1)
    cube["deaths"] = count_variable(DIMS, np.ones((2, 2, 17, 2)) * [np.nan, 1], "deaths")
    cube["e0"] = ("area", "sex", "year"), np.arange(8.0).reshape(2, 2, 2), {"units": "years"}
    np.testing.assert_array_equal(indicator(cube, "deaths", level="parent"), [[np.nan, 68]])
    assert indicator(cube, "e0_female").values.tolist() == [[2, 3], [6, 7]]
    with pytest.raises(InputError, match="cannot be summed"):
        indicator(cube, "e0_female", level="parent")


def test_norms_can_be_changed_and_added():
    norms = {"teachers": 23, "midwives": {"ages": "15-64", "per": {"female": 50}}}
    cube = HAND.assign_attrs(norms=json.loads(json.dumps(norms)))
    assert indicator(cube, "teachers").item() == 10
    assert indicator(cube, "teachers", norms={"teachers": {"ages": "0-5"}}).item() == 5
    assert indicator(cube, "midwives").item() == 3
    assert available(cube)["midwives"].title == "Midwives needed (1 per 50 females aged 15-64)"


@pytest.mark.parametrize(
    ("name", "norms", "cause"),
    [
        ("medain_age", None, "Did you mean median_age"),
        ("ages:85+", None, r"cut its open group, 80\+"),
        ("ages:13-6", None, "not an age group"),
        ("density", None, "no land_km2"),
        ("teachers", {"teachers": 0}, "above 0"),
        ("teachers", {"teachers": "many"}, "above 0"),
        ("toilets", {"toilets": {"per": {"boys": 30}}}, "male = 30"),
        ("teachers", {"teachers": {"age": "6-9"}}, "Did you mean ages"),
        ("teachers", {"growth": 3}, "name of an indicator"),
        ("teachers", {"year": 3}, "cannot name"),
    ],
)
def test_refusals(name, norms, cause):
    with pytest.raises(InputError, match=cause):
        indicator(sample_cube(), name, norms=norms)


def test_change_and_growth_never_cross_a_change_of_basis():
    cube = cube_of([50, 100, 110], [50, 100, 110], ["0+"], year=[2019, 2020, 2021])
    cube = cube.assign_attrs(launch_year=2019, basis_change={"census_year": 2019, "text": ""})
    np.testing.assert_allclose(indicator(cube, "change")[0], [np.nan, 0, 10])
    expected = [np.nan, np.nan, 100 * np.log(1.1)]
    np.testing.assert_allclose(indicator(cube, "growth")[0], expected, rtol=1e-2)


def test_a_cube_without_sexes_or_ages_offers_what_it_can_count():
    by_age = HAND["population"].values.sum(1, keepdims=True)
    ageing = make_cube(by_age, area=["A"], sex=["total"], age=HAND["age"].values, year=[2020])
    assert indicator(ageing, "ages:6-13").attrs["long_name"] == "People aged 6-13"
    assert [indicator(ageing, name).item() for name in ("children", "teachers")] == [460, 6]
    assert not {"male", "sex_ratio", "women_15_49", "toilets"} & available(ageing).keys()
    bare = make_cube([[[[700]]]], area=["A"], sex=["total"], age=["0+"], year=[2020])
    assert list(available(bare)) == ["population"]


def test_counts_by_age_and_sex_are_given_for_any_group():
    cube = cube_of([400, 100, 200], [400, 100, 300], ["0-14", "15-24", "25+"])
    infected = np.array([1, 2, 10, 3, 5, 25]).reshape(1, 2, 3, 1)
    cube["living_with_hiv_by_age"] = count_variable(DIMS, infected, "people living with HIV")
    expected = {
        "living_with_hiv_women": 30,
        "living_with_hiv:male": 13,
        "prevalence_children": 0.5,
        "prevalence:15-24": 3.5,
        "prevalence:female:15+": 7.5,
    }
    assert {name: indicator(cube, name).item() for name in expected} == expected
    assert own_variables(cube) == {}


def test_dependency_parts_at_15_and_65():
    cube = cube_of(np.ones(81), np.ones(81), age_groups(1, 80))
    names = ["child_dependency_ratio", "old_age_dependency_ratio", "dependency_ratio"]
    assert [indicator(cube, name).item() for name in names] == [30, 32, 62]
