"""auto from a single census, and in single years of age."""

import numpy as np
import pandas as pd
import pytest
from samples import sample_cube

import popcube
from popcube.cube.ages import age_groups, regroup_ages
from popcube.cube.detail import Detail, as_counted
from popcube.cube.schema import make_cube
from popcube.evaluation.intervals import add_intervals
from popcube.kernels.heaping import heaping_factors
from popcube.methods.project import project

AGE = np.arange(111) + 0.5
ALIVE = np.exp(-((AGE / 82) ** 5))
DIGITS = np.array([1.5, 0.85, 1.0, 0.95, 0.85, 1.15, 0.9, 1.0, 1.0, 0.8])
GROWTH = np.array([0.032, 0.016, 0.0])


def stable(growth=GROWTH, years=(2020,), heaped=False):
    """Closed populations of 100,000 in 2020, each of which has always grown at one rate."""
    people = ALIVE * np.exp(-np.outer(growth, AGE))
    people *= 50_000 / people.sum(1, keepdims=True)
    people *= np.where(heaped & (AGE > 9), DIGITS[AGE.astype(int) % 10], 1)
    counts = (
        people[:, None, :, None] * np.exp(np.outer(growth, np.subtract(years, 2020)))[:, None, None]
    )
    cube = make_cube(
        counts.repeat(2, 1), area=range(len(growth)), age=age_groups(1, 110), year=years
    )
    return regroup_ages(cube, age_groups(1, 90))


def in_fives(cube):
    return regroup_ages(cube, age_groups(5, 80))


def forecast(cube, years, **options):
    return project(cube, method="auto", years=years, fractional=True, **options)


def totals(projected):
    return projected["population"].values[..., -1].sum((1, 2))


@pytest.mark.parametrize(
    "ages", [age_groups(1, 90), age_groups(5, 80), age_groups(10, 70), ["0-14", "15-64", "65+"]]
)
@pytest.mark.parametrize("sexes", [["male", "female"], ["female"], ["male"]])
def test_ages_tell_which_areas_grow(ages, sexes):
    census = regroup_ages(stable(), ages).sel(sex=sexes)
    true = 50_000 * len(sexes) * np.exp(20 * GROWTH)
    young, middle, old = found = totals(forecast(census, 2040))
    assert young > 1.12 * middle > 1.12**2 * old
    assert found.sum() == pytest.approx(true.sum(), rel=0.1)


def test_controls_keep_the_order_and_silence_the_warning():
    census, controls = in_fives(stable()), pd.DataFrame({"year": [2040], "population": 427_361})
    projected = forecast(census, 2040, controls=controls)
    # Real areas are not closed, so only a part of the closed populations' spread is foreseen.
    foreseen = np.diff(np.log(totals(projected))) / np.diff(20 * GROWTH)
    assert ((foreseen > 0.5) & (foreseen < 1.1)).all()
    assert not projected.attrs["warnings"]
    assert "ages alone" in forecast(census, 2040).attrs["warnings"][0]


def test_a_large_cohort_grows_older_and_a_towns_young_adults_stay():
    census = in_fives(stable(np.full(20, 0.005)))
    census["population"][0, :, 10:12] *= 1.5  # aged 50-59
    census["population"][1, :, 4:6] *= 1.5  # aged 20-29
    people = forecast(census, 2030)["population"].values[..., -1].sum(1)
    boom, town = people[:2] / people[2]
    assert boom[12:14].min() > 1.3 and boom[10:12].max() < 1.15
    assert town[4:6].min() > 1.25 and town[6:8].max() < 1.45


def test_fertility_stays_with_the_area():
    census = in_fives(stable(np.array([0.035, *[0.015] * 10, 0.0])))
    children = forecast(census, 2025)["population"].sel(age="0-4").sum("sex").values
    assert np.abs(np.log(children[:, 1] / children[:, 0])).max() < 0.2


def test_totals_alone_are_no_forecast():
    census = as_counted(sample_cube(years=(2019,)), Detail(("total",), ("0+",)))
    projected = popcube.project(census, method="auto", years=2030, intervals=True)
    assert (projected["population"].diff("year") == 0).all()
    assert "no forecast" in projected.attrs["warnings"][0]
    assert "population_upper" not in projected and popcube.interval(projected) is None


@pytest.mark.parametrize("years", [(2020,), (2010, 2020), (2012, 2017, 2020)])
def test_heaped_cohorts_change_only_by_deaths_and_moves(years):
    census = stable(years=years, heaped=True)
    census = census.assign_coords(date=census["date"] + np.timedelta64(60, "D"))
    people = forecast(census, "2021:2045")["population"].values
    assert (people[..., 0] == census["population"].values[..., -1]).all()
    nation = people[..., 1:].sum(0)
    assert np.abs(nation[:, 2:62, 1:] / nation[:, 1:61, :-1] - 1).max() < 0.03
    # The heap at 30 is not carried to 35.
    assert nation[0, 35, 4] / nation[0, [34, 36], 4].mean() == pytest.approx(1, abs=0.03)


def test_well_reported_ages_keep_a_small_cohort():
    census = stable()
    census["population"][:, :, 33] *= 0.75
    assert (heaping_factors(census["population"].values[..., 0], np.arange(91)) == 1).all()
    people = forecast(census, 2027)["population"].values[..., -1].sum((0, 1))
    assert people[40] / people[[39, 41]].mean() == pytest.approx(0.75, abs=0.02)


@pytest.mark.parametrize(
    ("years", "width"),
    [((2019,), 1), ((2019,), 5), ((2009, 2019), 1), ((2009, 2019), None), ((2009, 2014, 2019), 5)],
)
def test_a_year_and_its_interval_do_not_depend_on_the_others_asked_for(years, width):
    cube = sample_cube(years=years, width=width or 5)
    cube = cube if width else as_counted(cube, Detail(("total",), ("0+",)))

    def made(asked):
        projected = add_intervals(forecast(cube, asked), cube, errors="shipped")
        return projected[["population", "population_upper"]].to_dataarray().compute()

    many = made([2016, *range(2020, 2041)])
    for year in (2016, 2021, 2024, 2039):
        alone = made(year).sel(year=year).values
        assert alone == pytest.approx(many.sel(year=year).values, rel=1e-9)
