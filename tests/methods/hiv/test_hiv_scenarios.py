import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from rate_tables import projected, table
from samples import sample_cube

from popcube.errors import InputError

CUBE = sample_cube(areas=1, parents=1, years=[2019], size=400_000)
KEPT = table("intervention year coverage", ("art", 2005, 4), ("art", 2018, 80), ("art", 2024, 87))
STOPS = table("intervention year coverage", *KEPT.values, ("art", 2026, 0))
CUT = table("intervention year coverage", ("art", 2026, 0), ("pmtct", 2026, 5))


def hiv(cube=CUBE, years="2020:2032", **options):
    return projected(cube, years, "hiv", **{"fractional": True, "coverage": KEPT, **options})


@settings(max_examples=4, deadline=None)
@example(date=np.datetime64("2020-07-01"), every=1, target=4.9, route="behavioural")
@given(
    date=st.dates(np.datetime64("1985-01-01").item(), np.datetime64("2030-12-31").item()),
    every=st.sampled_from([1, 5]),
    target=st.sampled_from([0.1, 4.9, 25]),
    route=st.sampled_from(["behavioural", "prescribed"]),
)
def test_calibration_is_met_or_refused_and_scenarios_share_other_deaths(date, every, target, route):
    year = int(str(date)[:4])
    cube = CUBE.assign_coords(year=[year], date=("year", [np.datetime64(date, "ns")]))
    options = {"years": f"{year + every}:{year + 5}:{every}", "prevalence": target}
    cut = table("intervention year coverage", ("art", year + 2, 2))
    scenarios = [{}, {"scenario_coverage": cut}, {"incidence_scale": 0}]
    try:
        first, *others = (hiv(cube, incidence=route, **options, **each) for each in scenarios)
    except InputError as error:
        assert "cannot be calibrated" in str(error)
        assert target > 4.9 or year < 1995
        return
    assert first.prevalence[0, 0] == pytest.approx(target, rel=0.1)
    assert all(other.e0_without_aids.equals(first.e0_without_aids) for other in others)


def test_ending_treatment_adds_its_aids_deaths_to_all_deaths():
    kept, stops = (hiv(prevalence=4, coverage=coverage) for coverage in (KEPT, STOPS))
    added = (stops - kept)[["aids_deaths", "deaths"]].sel(year=slice(2027, None)).sum()
    assert added.aids_deaths > 3 * kept.aids_deaths.sel(year=slice(2027, None)).sum()
    assert added.deaths / added.aids_deaths == pytest.approx(1, abs=0.06)
    assert stops.e0_without_aids.equals(kept.e0_without_aids)


@pytest.mark.parametrize(
    "change", [{"scenario_coverage": CUT}, {"interventions": "none"}, {"incidence_scale": 2}]
)
def test_scenarios_share_their_past(change):
    cube = CUBE.assign_coords(date=("year", [np.datetime64("2019-08-24", "ns")]))
    options = {"prevalence": 4, "incidence": "prescribed", "scenario_start": 2021}
    reference, scenario = hiv(cube, **options), hiv(cube, **options, **change)
    same = (reference.living_with_hiv == scenario.living_with_hiv)[0]
    assert same.sel(year=slice(None, 2021)).all() and not same.sel(year=slice(2023, None)).any()


def test_coverage_in_a_scenario():
    def coverage(**options):
        made = hiv(incidence_scale=1, **options)
        return (made.on_art / made.living_with_hiv)[0].sel(year=[2021, 2024, 2025, 2030]).values

    held = coverage(interventions="none", scenario_start=2021)
    assert held == pytest.approx([0.835] * 4, abs=0.002)
    cut = coverage(scenario_coverage=CUT, scenario_start=2024)
    assert cut == pytest.approx([0.835, 0.87, 0.435, 0], abs=0.002)
    with pytest.raises(InputError, match="the scenario starts only in 2026"):
        coverage(scenario_coverage=CUT, scenario_start=2026)
