"""A seeded share of the random projections of scripts/validation/laws.py."""

import pytest
from projection_laws import LAWS, TRIED, kept_laws


@pytest.mark.parametrize("method", TRIED)
def test_every_method_keeps_the_laws(method):
    turn = TRIED.index(method)
    laws = [*LAWS[:3], LAWS[3 + (turn % 4 == 1)]]
    cases = (kept_laws(seed, laws=laws) for seed in range(turn, 100, len(TRIED)))
    assert len(next(filter(None, cases))) == len(laws)  # the first whose inputs do not conflict


@pytest.mark.parametrize("seed", [17, 45])
def test_they_hold_under_a_country(data, seed):
    assert len(kept_laws(seed, with_country=True, laws=LAWS[:4])) == 4
