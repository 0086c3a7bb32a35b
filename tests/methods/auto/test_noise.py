"""Telling real growth from miscounts, in totals."""

import numpy as np
import pytest

import popcube
from popcube.methods.auto.noise import Geography
from popcube.methods.auto.totals import Series

PARENTS = np.repeat(np.arange(20), 20)


def series(growth, size=1e9, parent=PARENTS):
    """Areas of one size in 2020, after a decade of ``growth`` in a young country."""
    totals = size * np.exp(np.outer(growth, [-1, 0]))
    return Series(totals, np.array([2010.0, 2020.0]), parent, known_youth=1.0)


def test_an_area_leans_toward_its_siblings_and_not_toward_itself():
    # Two siblings at 0.02 count as much as the pull to zero. The mean of all areas is zero.
    growth, parent = np.repeat([0.02, -0.02], 3), np.repeat([0, 1], 3)
    known = series(growth, parent=parent)
    weights = {name: float(name == "siblings") for terms in known.area_terms for name in terms}
    assert known.area_trends(weights)[:, 0] == pytest.approx(growth / 2, rel=0.01)


def test_growth_by_parent_is_coherent_and_scattered_growth_is_not():
    rng, size = np.random.default_rng(0), np.full(400, 1e6)
    by_parent, scattered = rng.normal(0, 0.1, 20)[PARENTS], rng.normal(0, 0.1, 400)
    assert Geography(by_parent, size, PARENTS).coherence > 0.9
    assert Geography(scattered, size, PARENTS).coherence < 0.03


def test_a_lone_shortfall_is_taken_for_a_miscount_only_in_small_young_districts():
    trend = np.zeros(400)
    trend[:2] = -0.2, 0.2
    small, large = (Geography(trend, np.full(400, size), PARENTS) for size in (2e4, 2e6))
    short, over = small.miscount(1.0)[:2]
    assert short < -0.1 and 0 < over < -short / 3
    assert abs(large.miscount(1.0)[0]) < 0.01 and not small.miscount(0.0).any()


def test_a_few_booming_cities_do_not_make_a_country_young():
    booms = np.where(np.arange(400) < 100, 1.0, 0.02)
    assert Series(series(booms).totals, np.array([2010.0, 2020.0]), PARENTS).youth < 0.11


@pytest.mark.parametrize("name", ["philippines_municipalities", "pakistan_tehsils"])
def test_small_districts_are_forecast_no_worse_than_by_constant_shares(data, name):
    table, methods = data / "backtest" / f"{name}.csv.gz", ["auto", "constant-share"]
    errors = popcube.backtest(table, methods=methods, true_totals="total").table["tape"]
    assert errors["auto"] < errors["constant-share"]
