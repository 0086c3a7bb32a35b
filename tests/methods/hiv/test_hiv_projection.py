from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from rate_tables import projected, table, unexplained
from samples import sample_cube

import popcube
from popcube.cube.variables import BREAKDOWNS
from popcube.errors import InputError
from popcube.methods.hiv.coverage import INTERVENTIONS
from popcube.preparation.events import apply_events

CUBE = sample_cube(areas=3, parents=2, years=[2019], size=40_000)
ROUTES = ["behavioural", "prescribed"]
COVERAGE = table("intervention year coverage", *((name, 2021, 70) for name in INTERVENTIONS))
RECENT = {"epidemic_start": 2000}


def hiv(cube=CUBE, years="2020:2030", **options):
    return projected(cube, years, "hiv", **{"parameters": RECENT, **options})


@cache
def scenario(route, interventions):
    options = {"coverage": COVERAGE, "interventions": interventions, "fractional": True}
    return hiv(incidence=route, incidence_scale=0.7, mortality_includes_aids=False, **options)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("nothing", [{"incidence_scale": 0}, {"prevalence": 0}])
def test_with_zero_incidence_it_is_the_cohort_component_method(route, nothing):
    options = {"migration": -200.0, "fractional": True}
    plain, made = (
        projected(CUBE, **options),
        hiv(incidence=route, coverage=COVERAGE, **nothing, **options),
    )
    assert made.population.equals(plain.population)
    xr.testing.assert_allclose(made[list(plain)], plain, rtol=1e-12)
    assert made.living_with_hiv.max() == 0


@pytest.mark.parametrize("route", ROUTES)
def test_calibration_to_areas_and_parents(route):
    targets = table("area year prevalence", ("001", 2015, 0.2), ("P1", 2021, 22), ("P2", 2019, 5))
    made = hiv(incidence=route, prevalence=targets.assign(year=[2020, 2021, 2019]))
    found = [made.prevalence[0, 1], made.prevalence[1, 2], made.prevalence[2, 0]]
    assert found == pytest.approx([0.2, 22, 5], rel=0.01)
    assert unexplained(made) == 0
    assert "not official HIV estimates" in made.attrs["notice"]


def test_local_figures_are_brought_to_the_national_series():
    rows = ("", 2019, 6), ("", 2025, 6.5), ("P1", 2019, 12), ("P2", 2019, 4)
    made = hiv(incidence="prescribed", prevalence=table("area year prevalence", *rows))
    country = popcube.aggregate(made, "total").isel(area=0).sel(year=[2019, 2025])
    assert (100 * country.adults_with_hiv / country.adults).values == pytest.approx(
        [6, 6.5], abs=0.1
    )
    assert made.prevalence[0, 0] / made.prevalence[2, 0] == pytest.approx(3, rel=0.02)


def test_a_target_out_of_reach_is_an_error_unless_the_miss_is_accepted():
    options = {
        "prevalence": 50,
        "years": 2020,
        "parameters": {"epidemic_start": 2012, "share_low": 0.01},
    }
    with pytest.raises(InputError, match=r"cannot be calibrated.*50.00% is asked for"):
        hiv(level="total", **options)
    assert hiv(level="total", prevalence_tolerance=100, **options).prevalence.max() < 45


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", INTERVENTIONS)
def test_each_intervention_alone_helps(route, name):
    alone, without = scenario(route, name), scenario(route, "none")
    outcome = "aids_deaths" if name == "art" else "new_infections"
    assert (alone[outcome].sum("year") < 0.99 * without[outcome].sum("year")).all()
    assert (alone.e0[:, -1] > without.e0[:, -1]).all()
    assert (alone.on_art.max() > 0) == (name == "art")
    assert alone.population[..., 0].equals(without.population[..., 0])


@pytest.mark.parametrize("route", ROUTES)
def test_the_infected_are_accounted_for(route):
    made = scenario(route, "all").sum(["area", "sex", "age"])
    assert (made.on_art / made.living_with_hiv)[2:].values == pytest.approx(0.7, abs=0.002)
    other_deaths = made.new_infections - made.aids_deaths - made.living_with_hiv.diff("year")
    rate = other_deaths / made.living_with_hiv
    assert ((rate > 0.002) & (rate < 0.008)).all()  # the death rates of their ages


def test_prescribed_incidence_is_heuvelines():
    # In the first year of an epidemic: trend 0.028 in five years, and 1.325 for women of 20-24.
    women = CUBE.population * (CUBE.sex == "female") * (CUBE.age == "20-24")
    options = {"incidence_scale": 2, "parameters": {"epidemic_start": 2019.5}, "fractional": True}
    made = hiv(CUBE.assign(population=women), 2020, incidence="prescribed", **options)
    assert made.prevalence[:, 1].values == pytest.approx(100 * -np.expm1(-2 * 0.028 / 5 * 1.325))


def test_coverage_by_area_starts_in_its_own_year():
    rows = ("art", "P1", 2022, 40), ("art", "P1", 2026, 80), ("art", "", 2025, 20)
    coverage = table("intervention area year coverage", *rows)
    made = hiv(incidence_scale=1, coverage=coverage, years=[2021, 2024, 2030], fractional=True)
    share = (made.on_art / made.living_with_hiv).values
    assert share[[0, 2]] == pytest.approx(np.array([[0, 0, 0.6, 0.8], [0, 0, 0, 0.2]]), abs=0.003)


def test_aids_deaths_are_not_counted_twice():
    options = {"years": 2025, "level": "total", "prevalence": 1, "incidence": "prescribed"}
    given = projected(CUBE, 2025).e0[0, -1].item()
    assert hiv(**options).e0[0, -1] == pytest.approx(given, abs=0.05)
    assert hiv(incidence_scale=0, **options).e0[0, -1] > given + 0.5
    assert hiv(mortality_includes_aids=False, **options).e0[0, -1] < given - 0.5


def test_counts_follow_the_controls():
    free = hiv(years=2025, incidence_scale=1)
    doubled = table("year population", (2025, 2 * free.population[..., 1].sum().item()))
    made = hiv(years=2025, incidence_scale=1, controls=doubled)
    assert unexplained(made) == 0
    assert (made.adults == made.population[:, :, 3:10].sum(["sex", "age"])).all()
    np.testing.assert_allclose(
        made.living_with_hiv[:, 1], 2 * free.living_with_hiv[:, 1], rtol=1e-3
    )
    np.testing.assert_allclose(made.prevalence, 100 * made.adults_with_hiv / made.adults, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--set prevalence=4.9"),
        ({"prevalence": table("area prevalence", ("P1", 3))}, "no prevalence for Area 3"),
        ({"prevalence": {1999: 3}}, "too early"),
        ({"prevalence": 3, "interventions": "art"}, "no coverage is given for art"),
        ({"prevalence": 3, "interventions": ["arv"]}, "no intervention 'arv'"),
        ({"prevalence": 3, "coverage": COVERAGE.assign(coverage=0.7)}, "80, not 0.8"),
        ({"parameters": {"median_survivl": 9}}, "Did you mean median_survival"),
        ({"parameters": {"condom_effectiveness": 95}}, "from 0 to 1"),
        ({"parameters": {"mixing_low_low": 0.9}}, "sum to 1.25"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        hiv(**options)


def test_a_higher_levels_prevalence_comes_from_its_counts(tmp_path):
    made = scenario("prescribed", "none")
    popcube.save_cube(made, tmp_path / "cube.zarr")
    first = made.isel(area=[0, 1]).sum("area")
    expected = (100 * first.adults_with_hiv / first.adults).values
    assert popcube.indicator(made, "prevalence", level="parent")[0].values == pytest.approx(
        expected
    )
    options = {"level": "parent", "indicators": "prevalence"}
    popcube.export(tmp_path / "cube.zarr", tmp_path / "parents.csv", layout="yearly", **options)
    written = pd.read_csv(tmp_path / "parents.csv").query("area == 'P1'")["prevalence"]
    assert written.values == pytest.approx(expected, abs=1e-3)


def test_the_accounts_still_balance_after_an_event():
    event = {"area": "001", "date": "2023-01-05", "deaths": 500, "displaced": {"003": 900}}
    struck = apply_events(hiv(incidence="prescribed", prevalence=3), events=[event])
    assert struck.adjustment.sel(year=2023).values.tolist() == [-1400, 0, 900]
    assert unexplained(struck) == 0


def test_counts_by_sex_and_age_sum_to_their_totals():
    made = hiv(sample_cube(size=5), "2020:2024", prevalence=20, coverage=COVERAGE, level="parent")
    for name, about in BREAKDOWNS.items():
        assert (made[name].sum(["sex", "age"]) == made[about.total]).all()
        assert made[name].min() == 0 < made[name].max()
    assert (made.on_art_by_age <= made.living_with_hiv_by_age).all()
    assert (made.living_with_hiv_by_age <= made.population).all()
    assert (
        made.living_with_hiv_by_age[:, :, 3:10].sum(["sex", "age"]) == made.adults_with_hiv
    ).all()


def test_treatment_by_sex():
    def coverage_of(*rows):
        coverage = table("intervention year coverage", *rows)
        made = hiv(years=2020, incidence_scale=1, coverage=coverage, fractional=True)
        adults = made.isel(year=1, age=slice(3, None)).sum(["area", "age"])
        return (adults.on_art_by_age / adults.living_with_hiv_by_age).values

    men, women = coverage_of(("art", 2015, 60))
    assert np.log(1 - men) / np.log(1 - women) == pytest.approx(0.7, abs=0.01)
    own = coverage_of(("art_men", 2015, 30), ("art_women", 2015, 85))
    assert own == pytest.approx([0.3, 0.85], abs=0.002)


def test_a_parameter_of_the_thesiss_course_brings_that_course():
    def used(**options):
        return hiv(years=2020, incidence_scale=1, **options).attrs["method"]["hiv_parameters"]

    assert used(parameters={"median_survival": 11})["follow_cd4"] == 1
    assert used(parameters={"stopped_mortality": 0.3})["follow_cd4"] == 0
    thesis = used(parameter_set="thesis")
    assert (thesis["median_survival"], thesis["condom_effectiveness"]) == (13.8, 0.95)


def test_blocks_of_areas_change_nothing(monkeypatch):
    rows = [("001", "art", 2015, 60), ("003", "art", 2024, 30), ("002", "campaigns", 2010, 50)]
    options = {"coverage": table("area intervention year coverage", *rows), "fractional": True}
    at_once = hiv(incidence_scale=1, local_fertility=True, **options)
    monkeypatch.setattr("popcube.methods.hiv.epidemic.BLOCK_AREAS", 2)
    in_blocks = hiv(incidence_scale=1, local_fertility=True, **options)
    assert at_once.on_art[0, -1] > 0
    xr.testing.assert_allclose(in_blocks, at_once, rtol=1e-8)
