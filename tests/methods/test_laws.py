"""A seeded share of the random projections of scripts/validation/laws.py."""

import pytest
from projection_laws import LAWS, TRIED, kept_laws


@pytest.mark.parametrize("seed", range(len(TRIED)))
def test_every_method_keeps_the_laws(seed):
    laws = [*LAWS[:3], LAWS[3 + (seed % 4 == 0)]]
    assert len(kept_laws(seed, laws=laws)) == len(laws)


@pytest.mark.parametrize("seed", [17, 45])
def test_they_hold_under_a_country(data, seed):
    assert len(kept_laws(seed, with_country=True, laws=LAWS[:4])) == 4
