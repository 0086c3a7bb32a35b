import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import sample_cube

from popcube.cube.hierarchy import aggregate
from popcube.errors import InputError
from popcube.preparation.events import apply_events

YEARS = (2020, 2021, 2022, 2023, 2024, 2025)
QUAKE = {
    "name": "Earthquake",
    "area": "Area 1",
    "date": "2021-09-01",
    "deaths": 100,
    "displaced": {"002": 600, "P2": 400},
    "recovery": {2022: 0.0, 2024: 0.8},
}


def change(before, after):
    return (after["population"] - before["population"]).sum(["sex", "age"]).values


def test_the_displaced_return_and_the_dead_do_not():
    cube = sample_cube(years=YEARS)
    struck = apply_events(cube, events=[QUAKE])
    moved = change(cube, struck)
    assert moved[0].tolist() == [0, 0, -1100, -700, -300, -300]
    assert moved[1].tolist() == [0, 0, 600, 360, 120, 120]
    assert moved[3:].sum(0).tolist() == [0, 0, 400, 240, 80, 80]
    assert not moved[2].any()
    assert "100 deaths, 600 displaced to 002" in struck.attrs["steps"][0]


def test_a_parents_code_is_not_taken_for_a_like_one_below():
    cube = sample_cube(years=YEARS).assign_coords(parent=("area", ["02"] * 3 + ["01"] * 3))
    struck = apply_events(cube, events=[{"area": "01", "date": "2021-01-01", "deaths": 90}])
    assert change(cube, struck)[3:, -1].sum() == -90


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(["total", "parent"]), st.sampled_from([int, float]))
def test_controls_still_hold(seed, within, kind):
    cube = sample_cube(years=YEARS, seed=seed, size=4).astype(kind)
    event = {**QUAKE, "deaths": 3, "displaced": {"002": 5, "P2": 4}}
    struck = apply_events(cube, events=[event], within=within)
    sums = [aggregate(each, within)["population"] for each in (struck, cube)]
    np.testing.assert_allclose(*sums, atol=1e-9)
    assert change(cube, struck)[0, 2] == pytest.approx(-12)
    assert struck["population"].min() >= 0
    assert struck["population"].dtype == kind


def test_a_lazy_cube_stays_lazy_and_draws_follow():
    cube = sample_cube(years=YEARS)
    cube["population_draws"] = cube["population"].expand_dims(draw=2).astype(float)
    lazy = apply_events(cube.chunk(area=2), events=[QUAKE], within="parent")
    assert lazy["population"].chunks
    eager = apply_events(cube, events=[QUAKE], within="parent")
    assert lazy["population"].equals(eager["population"])
    np.testing.assert_allclose(lazy["population_draws"][1], eager["population"])


@pytest.mark.parametrize(
    ("changed", "within", "message"),
    [
        ({"deaths": 10**6}, None, "the area has only"),
        ({"deaths": -1}, None, "deaths"),
        ({"dead": 1}, None, "dead"),
        ({"area": "Area 77"}, None, "no area 'Area 77'"),
        ({"date": "2019-01-01"}, None, "not between the launch"),
        ({"recovery": {2021: 0.5}}, None, "before the event"),
        ({"displaced": {"001": 5}}, None, "lies in the area struck"),
        ({}, "area", "controls fix the population of 001"),
    ],
)
def test_impossible_events_are_refused(changed, within, message):
    with pytest.raises(InputError, match=message):
        apply_events(sample_cube(years=YEARS), events=[{**QUAKE, **changed}], within=within)
