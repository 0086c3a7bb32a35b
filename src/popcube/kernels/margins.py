"""Fit areas' cells to what is known of them and of their parents.

``parent`` gives each area's parent, and ``of_cell`` each sex-age cell's block: the cells that a
coarser table counts together.
"""

import numpy as np

from popcube.kernels.groups import divide, prorate, sum_by
from popcube.kernels.ipf import fit_table, rake
from popcube.kernels.rounding import round_controlled, round_in_groups


def block_sums(cells: np.ndarray, of_cell: np.ndarray) -> np.ndarray:
    """Sum (area, cell) to (area, block)."""
    return sum_by(cells.T, of_cell, int(of_cell.max()) + 1).T


def fit_to_parents(
    seed: np.ndarray, parent: np.ndarray, targets: np.ndarray, *, integer: bool
) -> np.ndarray:
    """Rake (area, block) to its (parent, block) ``targets``. Areas keep their share of a parent.

    >>> seed, targets = np.array([[1, 1], [3, 3]]), np.array([[4, 12]])
    >>> fit_to_parents(seed, np.zeros(2, int), targets, integer=True).tolist()
    [[1, 3], [3, 9]]
    """
    targets = targets.astype(np.float64)
    rows = prorate(seed.sum(1, keepdims=True, dtype=np.float64), parent, targets.sum(1)[:, None])
    if integer:
        rows = round_in_groups(rows, parent).astype(np.float64)
    fitted, missed = rake(seed[:, None].astype(np.float64), parent, rows, targets[:, None])
    for group in np.flatnonzero(missed):
        # The old zeros cannot all stay: a trace of people in every cell lets the margins be met.
        own = parent == group
        trace = 1e-6 * seed[own].sum(1, keepdims=True)
        fitted[own, 0] = fit_table(seed[own] + trace, rows[own, 0], targets[group])
    return _rounded(fitted[:, 0], parent) if integer else fitted[:, 0]


def fill_blocks(
    totals: np.ndarray,
    pattern: np.ndarray,
    parent: np.ndarray,
    of_cell: np.ndarray,
    *,
    integer: bool,
) -> np.ndarray:
    """Share (area, block) ``totals`` among their cells as each area's row of ``pattern`` does.

    Where that is empty its siblings' is used, then all areas', then equal shares. Rounding keeps
    the totals, and each parent's cells to the nearest person.

    >>> pattern, zeros = np.array([[1, 3], [0, 0]]), np.zeros(2, int)
    >>> fill_blocks(np.array([[8], [4]]), pattern, zeros, zeros, integer=True).tolist()
    [[2, 6], [1, 3]]
    """
    siblings = sum_by(pattern, parent, int(parent.max()) + 1)[parent]
    for fallback in (siblings, pattern.sum(0), 1):
        pattern = np.where(block_sums(pattern, of_cell)[:, of_cell] > 0, pattern, fallback)
    cells = pattern * divide(totals, block_sums(pattern, of_cell))[:, of_cell]
    if not integer:
        return cells
    rounded = np.rint(cells).astype(np.int64)
    for block in np.flatnonzero(np.bincount(of_cell) > 1):
        rounded[:, of_cell == block] = _rounded(cells[:, of_cell == block], parent)
    return rounded


def _rounded(table: np.ndarray, parent: np.ndarray) -> np.ndarray:
    order = np.argsort(parent, kind="stable")
    groups = np.unique(parent[order], return_inverse=True)[1]
    return round_controlled(table[order, None], groups)[np.argsort(order), 0]
