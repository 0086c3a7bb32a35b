"""Fitting and rounding, on the NumPy path and the compiled one alike."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popcube.kernels.groups import sum_by
from popcube.kernels.ipf import Unreachable, fit_table
from popcube.kernels.rounding import apportion, round_controlled, round_progressive, round_table
from popcube.kernels.tables import Tables, fill

both_paths = pytest.mark.parametrize("compiled", [False, True])


def formed(tables, rounding, compiled):
    years = len(tables.lower)
    out = np.empty((*tables.anchors.shape[1:], years), np.int32 if rounding else np.float64)
    fill(tables, out, np.arange(years), rounding=rounding, compiled=compiled)
    return out.transpose(0, 2, 1)


def one_table(seed, rows, columns):
    seed = np.array(seed, float)
    rows, columns = np.array(rows, float)[:, None], np.array(columns, float)[None, None]
    return Tables(
        seed[None], np.zeros(1, int), np.zeros(1), np.zeros(len(seed), int), rows, columns
    )


@st.composite
def reachable_tables(draw):
    """Margins summed from a whole table with the seed's zeros and often more, so a fit exists."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    areas, cells = draw(st.integers(1, 25)), draw(st.integers(1, 9))
    filled = rng.random((areas, cells)) < draw(st.sampled_from([0.25, 0.6, 1.0]))
    truth = rng.poisson(draw(st.sampled_from([0.4, 3, 1e6])), (areas, 3, cells)) * filled[:, None]
    group = np.unique(np.sort(rng.integers(0, 3, areas)), return_inverse=True)[1]
    anchors = rng.lognormal(0, 1.5, (2, areas, cells)) * filled
    rows = truth.sum(-1) * 1.0 if draw(st.booleans()) else None
    columns = sum_by(truth, group, group[-1] + 1) * 1.0 if draw(st.booleans()) else None
    return Tables(anchors, np.array([0, 0, 1]), np.array([0, 0.3, 0]), group, rows, columns)


@both_paths
@settings(max_examples=200)
@given(tables=reachable_tables())
def test_margins_are_kept_and_cells_move_less_than_a_person(tables, compiled):
    fitted, whole = formed(tables, None, compiled), formed(tables, "controlled", compiled)
    size = tables.group[-1] + 1
    assert np.abs(whole - fitted).max() < 1
    assert whole.min() >= 0
    assert not whole.transpose(1, 0, 2)[:, tables.anchors[0] == 0].any()
    assert np.abs(sum_by(whole - fitted, tables.group, size).sum(-1)).max() <= 0.5 + 1e-4
    if tables.rows is not None:
        assert (whole.sum(-1) == tables.rows).all()
    if tables.columns is not None:
        assert (sum_by(whole, tables.group, size) == tables.columns).all()


@given(tables=reachable_tables())
def test_the_compiled_fit_is_the_numpy_fit(tables):
    np.testing.assert_allclose(formed(tables, None, True), formed(tables, None, False), 1e-7, 1e-6)


@both_paths
def test_a_fit_keeps_the_seeds_odds_ratio(compiled):
    # With an odds ratio of 4 and every margin 3, x² = 4 (3 - x)², so x = 2.
    fitted = formed(one_table([[4, 1], [1, 1]], [3, 3], [3, 3]), None, compiled)
    np.testing.assert_allclose(fitted[:, 0], [[2, 1], [1, 2]])


@both_paths
def test_a_fit_whose_steps_are_small_long_before_its_end_still_meets_the_margins(compiled):
    tables = one_table([[1, 1e-7], [1e-7, 1]], [1000, 1000], [990, 1010])
    np.testing.assert_allclose(
        formed(tables, None, compiled)[:, 0], [[990, 10], [0, 1000]], atol=1e-5
    )


@pytest.mark.parametrize(
    ("seed", "rows", "columns", "named"),
    [
        ([[0, 0], [1, 1]], [5, 5], [5, 5], ([0], [])),
        ([[0, 1], [0, 1]], [5, 5], [5, 5], ([], [0])),
        ([[1, 1, 1], [0, 0, 1], [0, 0, 1]], [5, 5, 5], [3, 3, 9], ([0], [0, 1])),
        ([[1, 0], [0, 1]], [1e6, 1e6], [1e6 + 1, 1e6 - 1], ([0], [0])),
    ],
)
def test_unreachable_margins_name_their_rows_and_columns(seed, rows, columns, named):
    with pytest.raises(Unreachable) as refusal:
        fit_table(*(np.array(part, float) for part in (seed, rows, columns)))
    assert (refusal.value.rows.tolist(), refusal.value.columns.tolist()) == named


@given(st.integers(0, 10**6))
def test_rounding_keeps_whole_columns_when_rows_are_fractional(seed):
    rng = np.random.default_rng(seed)
    table = rng.random((7, 5)) * (rng.random((7, 5)) < 0.4)
    table[rng.integers(0, 7, 5), np.arange(5)] += 0.5
    table *= rng.integers(0, 4, 5) / table.sum(0)
    whole = round_table(table)
    np.testing.assert_allclose(whole.sum(0), table.sum(0))
    assert np.abs(whole - table).max() < 1
    assert np.abs(whole.sum(1) - table.sum(1)).max() < 1


def test_rare_ages_are_not_rounded_away():
    whole = round_controlled(np.tile([0.9, 0.1], (100, 1, 1)), np.zeros(100, int))
    assert whole.sum((0, 1)).tolist() == [90, 10]


def test_progressive_rounding_follows_leddys_equation_1():
    # Running sums 3.33, 6.67, 10 round to 3, 7, 10; the second group starts afresh.
    values = np.array([10 / 3, 10 / 3, 10 / 3, 0.6, 0.4])
    assert round_progressive(values, np.array([0, 0, 0, 1, 1])).tolist() == [3, 4, 3, 1, 0]


@given(st.integers(0, 10**9), st.lists(st.floats(0, 1e6), min_size=1, max_size=9))
def test_apportionment_keeps_its_total(total, weights):
    assert apportion(np.array(total), np.array(weights)).sum() == total


def test_a_spare_seed_puts_nobody_in_an_empty_area():
    tables = replace(one_table([[5, 0], [0, 0]], [0, 0], [5, 4]), rows=None, spare_seed=0.001)
    assert formed(tables, "controlled", False)[:, 0].tolist() == [[5, 4], [0, 0]]
