"""Fit one array of people to several tables of them: by sex, by age, and for larger areas.

The fit is iterative proportional fitting, which adds no association that no table shows. Whole
persons are kept whole, level by level from the top: first each area's men within its age groups,
which leaves the women, and then its finer ages within its parent's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popcube.kernels.groups import divide, sum_by
from popcube.kernels.margins import fill_blocks
from popcube.kernels.rounding import round_shares

_ROUNDS, _TOLERANCE = 500, 1e-7
_TRACE = 1e-12  # of a person in each cell, so that a table may fill what another leaves empty


class Margin(NamedTuple):
    """A table of the people in (area, sex, age), summed over some areas, sexes or ages."""

    counts: np.ndarray  # (row, sex, age group); one sex stands for both
    starts: np.ndarray  # the first of the finest ages in each group
    rows: np.ndarray  # the row that each area lies in

    def sums(self, people: np.ndarray) -> np.ndarray:
        """What this table would show of ``people``."""
        people = people.sum(1, keepdims=True) if self.counts.shape[1] == 1 else people
        return sum_by(np.add.reduceat(people, self.starts, axis=2), self.rows, len(self.counts))

    def groups(self, ages: int) -> np.ndarray:
        """The group of each of the finest ages."""
        return np.searchsorted(self.starts, np.arange(ages), side="right") - 1


def fit_margins(tables: Sequence[Margin], ages: int, *, integer: bool) -> np.ndarray:
    """People by (area, sex, age) that meet every table, if the tables agree.

    The tables' rows must nest, and the first must have a row for each area. Where tables disagree,
    the one with more rows is met, or else the earlier.

    >>> areas = np.arange(2)
    >>> by_sex = Margin(np.array([[[6], [4]], [[10], [20]]]), np.array([0]), areas)
    >>> by_age = Margin(np.array([[[5, 5]], [[15, 15]]]), np.array([0, 1]), areas)
    >>> fit_margins([by_sex, by_age], 2, integer=True).tolist()
    [[[3, 3], [2, 2]], [[5, 5], [10, 10]]]
    """
    sexes = max(table.counts.shape[1] for table in tables)
    levels: list[tuple[np.ndarray, list[Margin]]] = []
    known: list[Margin] = []
    for size in sorted({len(table.counts) for table in tables}, reverse=True):
        own = [table for table in tables if len(table.counts) == size]
        rows = np.arange(size)
        if levels:
            parent = _parents(levels[-1][0], own[0].rows)
            known = [Margin(sum_by(x.counts, parent, size), x.starts, rows) for x in known]
        for table in own:
            known = _with_table(known, table._replace(rows=rows), (size, sexes, ages), integer)
        levels.append((own[0].rows, known))
    people, above = None, np.zeros_like(tables[0].rows)
    for index, known in reversed(levels):
        people, above = _level(known, _parents(index, above), people, (sexes, ages), integer), index
    assert people is not None
    return people[above]


def _parents(index: np.ndarray, above: np.ndarray) -> np.ndarray:
    return above[np.unique(index, return_index=True)[1]]


def _raked(people: np.ndarray, tables: Sequence[Margin]) -> np.ndarray:
    people, before = people + _TRACE, np.inf
    for _ in range(_ROUNDS):
        gap = 0.0
        for table in tables:
            sums = table.sums(people)
            gap += np.abs(sums - table.counts).max()
            people *= divide(table.counts, sums)[:, :, table.groups(people.shape[2])][table.rows]
        if gap < _TOLERANCE or abs(before - gap) < 1e-9 * gap:  # met, or never to be met
            break
        before = gap
    return people


def _with_table(
    known: list[Margin], table: Margin, shape: tuple[int, int, int], integer: bool
) -> list[Margin]:
    """Add a table's detail to what is known of its rows, and change nothing that is known.

    That is both sexes by age and, if any table has them, each sex in the same or fewer groups.
    """
    people = _raked(_raked(np.ones(shape), [table, *known]), known)
    starts = np.union1d(table.starts, known[0].starts) if known else table.starts
    both = np.add.reduceat(people.sum(1, keepdims=True), starts, axis=2)
    totals = Margin(round_shares(both) if integer else both, starts, table.rows)
    if table.counts.shape[1] == 1:
        return [totals, *known[1:]]
    men = np.add.reduceat(_raked(people, [*known[1:], totals])[:, :1], starts, axis=2)
    men = np.minimum(round_shares(men) if integer else men, totals.counts)
    bands = np.union1d(table.starts, known[1].starts) if len(known) > 1 else table.starts
    by_sex = np.concatenate([men, totals.counts - men], axis=1)
    by_sex = np.add.reduceat(by_sex, np.searchsorted(starts, bands), axis=2)
    return [totals, Margin(by_sex, bands, table.rows)]


def _level(
    known: list[Margin],
    parent: np.ndarray,
    above: np.ndarray | None,
    cells: tuple[int, int],
    integer: bool,
) -> np.ndarray:
    """Every cell of one level's rows, from what is known of them and their parents' cells."""
    (totals, *by_sex), (sexes, ages) = known, cells
    parents = [] if above is None else [Margin(above, np.arange(ages), parent)]
    seed = np.ones((len(parent), sexes, ages)) if above is None else above[parent]
    people = _raked(_raked(seed, [*parents, *known]), known)
    if not integer:
        return people
    blocks, block = totals.counts, np.tile(totals.groups(ages), sexes)
    for bands in by_sex:
        men = np.add.reduceat(people[:, 0], totals.starts, axis=1)
        band = bands.groups(ages)[totals.starts]
        men = fill_blocks(bands.counts[:, 0], men, parent, band, integer=True)[:, None]
        men = np.minimum(men, totals.counts)
        blocks = np.concatenate([men, totals.counts - men], axis=1)
        block = block + np.repeat([0, len(totals.starts)], ages)
        people = _raked(people, [*parents, totals._replace(counts=blocks)])
    blocks, pattern = blocks.reshape(len(parent), -1), people.reshape(len(parent), -1)
    return fill_blocks(blocks, pattern, parent, block, integer=True).reshape(people.shape)
