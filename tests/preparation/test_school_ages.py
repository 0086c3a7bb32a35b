"""Single school ages, from a census in five-year groups."""

import numpy as np
import pytest
from rate_tables import FERTILITY, projected
from samples import sample_cube

import popcube

CENSUS = sample_cube(1, 1, years=[2020], size=50_000)  # its ages imply a TFR of about 4.4


def yearly_changes(census, tfr):
    cube = projected(census, fertility=FERTILITY.assign(asfr=FERTILITY["asfr"] * tfr / 3))
    people = np.concatenate([popcube.indicator(cube, f"ages:{x}-{x}") for x in range(5, 19)])
    return people[1:, 1:] / people[:-1, :-1] - 1


def test_split_from_the_projection_they_follow_cohorts_where_births_run_smoothly():
    assert np.abs(yearly_changes(CENSUS, tfr=4.4)).max() < 0.02


@pytest.mark.parametrize("tfr", [3, 4.4])
def test_split_at_the_census_they_change_only_by_deaths(tfr):
    changes = yearly_changes(popcube.prepare(CENSUS, "graduate"), tfr)
    assert changes.min() > -0.003
    assert changes.max() < 0
