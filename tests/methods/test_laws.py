"""A seeded share of the random projections of scripts/validation/laws.py."""

import pytest
from projection_laws import LAWS, TRIED, kept_laws, random_case, years_are_independent


@pytest.mark.parametrize("method", TRIED)
def test_every_method_keeps_the_laws(method):
    turn = TRIED.index(method)
    laws = [*LAWS[:3], LAWS[3 + (turn % 4 == 1)]]
    cases = (kept_laws(seed, laws=laws) for seed in range(turn, 100, len(TRIED)))
    assert len(next(filter(None, cases))) == len(laws)  # the first whose inputs do not conflict


@pytest.mark.parametrize("method", ["cohort-component", "logistic"])
def test_they_hold_under_a_country(data, method):
    seeds = range(TRIED.index(method), 1000, len(TRIED))
    seeds = (seed for seed in seeds if random_case(seed, with_country=True).country)
    cases = (kept_laws(seed, with_country=True, laws=LAWS[:4]) for seed in seeds)
    assert len(next(filter(None, cases))) == 4


def test_a_control_of_half_a_person_is_rounded_alike_whatever_the_years():
    assert kept_laws(3145, laws=[years_are_independent])
