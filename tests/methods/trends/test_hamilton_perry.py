import numpy as np
import pytest
from samples import sample_cube

from popcube import InputError, aggregate
from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.methods.project import project


def census(base, launch, years):
    """One area, from (male, female) lists by five-year groups."""
    counts = np.stack([base, launch], axis=-1)[None]
    return make_cube(counts, area=["A"], age=age_groups(5, 5 * len(base[0]) - 5), year=years)


def forecast(cube, year, **options):
    projected = project(cube, method="hamilton-perry", years=year, fractional=True, **options)
    return projected["population"].sel(year=year).values


# Ages 0-4 to 55+. Men's cohorts halve; women's grow by a tenth.
BASE = [[200] * 12, [100] * 12]
LAUNCH = [[330, 165] + [100] * 9 + [300], [66, 132] + [110] * 9 + [330]]


def test_a_ten_year_step_worked_by_hand():
    men, women = forecast(census(BASE, LAUNCH, [2009, 2019]), 2029)[0]
    # Women 15-44 go from 660 to 145.2 + 5 × 121 = 750.2, and women 20-49 from 660 to 726.
    np.testing.assert_allclose(men, [375.1, 181.5, 165, 82.5] + [50] * 7 + [250])
    np.testing.assert_allclose(women, [75.02, 145.2, 72.6, 145.2] + [121] * 7 + [605])


def test_a_five_year_step_worked_by_hand():
    men, women = forecast(census(BASE, LAUNCH, [2014, 2019]), 2024)[0]
    # Ratios into 5-9 are 165/200 and 132/100; into 55+, 300/400 and 330/200.
    np.testing.assert_allclose(men, [363, 272.25, 82.5] + [50] * 8 + [300])
    np.testing.assert_allclose(women, [72.6, 87.12, 145.2] + [121] * 8 + [726])


def test_years_between_steps_and_between_censuses_are_interpolated():
    cube = census(BASE, LAUNCH, [2009, 2019])
    np.testing.assert_allclose(
        forecast(cube, 2032), 0.7 * forecast(cube, 2029) + 0.3 * forecast(cube, 2039)
    )
    np.testing.assert_allclose(forecast(cube, 2014)[0], (np.array(BASE) + LAUNCH) / 2)


def test_time_runs_between_dates_not_years():
    cube = census(BASE, LAUNCH, [2009, 2019])
    late = cube.assign_coords(date=("year", np.array(["2009-10-01", "2019-10-01"], "M8[ns]")))
    expected = 0.025 * np.array(LAUNCH) + 0.975 * forecast(cube, 2029)
    np.testing.assert_allclose(forecast(late, 2029), expected)


def test_floors_and_ceilings_bound_the_ratios():
    cube = census(BASE, LAUNCH, [2009, 2019])
    men, women = forecast(cube, 2029, ratio_floor=0.8, ratio_ceiling=1, child_ratio_ceiling=0.3)[0]
    assert (men[5], women[5]) == (80, 110)
    assert men[0] == pytest.approx(0.3 * (132 + 5 * 110))


def test_ratios_borrowed_from_the_parent_give_the_parents_adults():
    cube = sample_cube()
    borrowed = project(
        cube, method="hamilton-perry", years=2029, fractional=True, ratios_from="parent"
    )
    summed = aggregate(borrowed, "parent")["population"].sel(year=2029).values
    np.testing.assert_allclose(summed[..., 2:], forecast(aggregate(cube, "parent"), 2029)[..., 2:])


def test_an_atypical_parent_takes_the_ratios_of_the_others():
    cube = sample_cube()
    spoiled = cube.copy(deep=True)
    spoiled["population"][:3, :, :, 0] *= 3
    options = {"ratios_from": "parent", "atypical": ["P1"]}
    np.testing.assert_allclose(forecast(spoiled, 2029, **options), forecast(cube, 2029, **options))
    ratio = forecast(spoiled, 2029, **options)[:, 0, 6] / cube["population"].values[:, 0, 4, 1]
    np.testing.assert_allclose(ratio, ratio[-1])


def test_empty_areas_and_new_areas_stay_finite():
    cube = sample_cube()
    cube["population"][0] = 0
    cube["population"][1, :, :, 0] = 0
    result = forecast(cube, 2039)
    assert not result[0].any()
    assert 0.5 < result[1].sum() / cube["population"][1, ..., 1].sum() < 4


@pytest.mark.parametrize("gap", [9, 12, 30])
def test_any_gap_is_adjusted_and_a_stable_population_keeps_its_growth(gap):
    launch = np.tile(1000 * 0.9 ** np.arange(12), (2, 1))
    cube = census(launch * 1.02**-gap, launch, [2020 - gap, 2020])
    np.testing.assert_allclose(forecast(cube, 2030)[0], launch * 1.02**10)
    projected = project(cube, method="hamilton-perry", years=2030)
    assert "moved to 10 years" in projected.attrs["warnings"][0]
    with pytest.raises(InputError, match=rf"{gap}\.0 years apart.*adjust_gap"):
        forecast(cube, 2030, adjust_gap=False)


def test_one_sex_is_projected_as_it_is_beside_the_other():
    cube = census(BASE, LAUNCH, [2009, 2019])
    np.testing.assert_allclose(forecast(cube.isel(sex=[1]), 2029), forecast(cube, 2029)[:, 1:])
    # Men of 15-44 go from 600 to 82.5 + 5 × 50.
    assert forecast(cube.isel(sex=[0]), 2029)[0, 0, 0] == pytest.approx(330 * 332.5 / 600)


@pytest.mark.parametrize("base", [2009, 2010, 2011])
def test_heaped_single_years_change_only_as_cohorts_do(base):
    """A stable population that loses 1% of each cohort a year, with 60% too many at round ages."""
    ages, years = np.arange(81), np.array([base, 2020])
    true = 5000 * np.exp(-0.03 * ages[:, None] + 0.02 * (years - 2020))
    true[-1] /= 1 - np.exp(-0.03)
    heaps = np.where(ages % 5 == 0, 1.6, 0.85) ** ((ages >= 8) & (ages < 80))
    counts = np.broadcast_to(np.rint(true * heaps[:, None]), (1, 2, 81, 2))
    census = make_cube(counts, area=["A"], age=age_groups(1, 80), year=years)
    cube = project(census, method="hamilton-perry", years="2021:2045", fractional=True)
    people = cube["population"].values[0, 0]
    assert (people[:, 0] == counts[0, 0, :, 1]).all()
    np.testing.assert_allclose(people[1:80, 1:] / people[:79, :-1], 0.99, atol=0.011)
    growth = people.sum(0)[1:] / people.sum(0)[:-1]
    np.testing.assert_allclose(growth, 1.02, atol=0.006)
