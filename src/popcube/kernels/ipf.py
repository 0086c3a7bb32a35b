"""Iterative proportional fitting in factored form: ``seed[a, k] * row[a] * column[k]``.

A table is the areas of one group by their sex-age cells, in one year. Rows are always met exactly,
and a fit ends when the columns' true error is within tolerance.
"""

import numpy as np

from popcube.kernels.groups import divide, sum_by

ROUNDS = 60  # ordinary tables need under ten; the rest go to Newton's method
_NEWTON_STEPS = 2000


class Unreachable(Exception):
    """No table with the seed's zeros has these margins.

    The ``columns`` ask for ``needed`` people, but only the ``rows`` have anyone there, and they
    hold fewer. With no columns, the ``rows`` ask for people and have no cell to put them in.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, needed: float) -> None:
        super().__init__(rows, columns, needed)
        self.rows, self.columns, self.needed = rows, columns, needed


def tolerance(total: np.ndarray) -> np.ndarray:
    """The summed error allowed in a table's columns, in persons."""
    return np.minimum(1e-10 * total, 0.01)


def rake(
    seed: np.ndarray, group: np.ndarray, rows: np.ndarray | None, columns: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Fit every table of ``seed`` (area, year, cell) at once, to whichever margins are given.

    ``rows`` is (area, year) and ``columns`` (group, year, cell). Returns the fitted array, and
    which (group, year) tables miss their margins.
    """
    size = int(group.max()) + 1
    if columns is None:
        if rows is None:
            return seed, np.zeros((size, seed.shape[1]), dtype=bool)
        held = seed.sum(-1)
        missed = sum_by((held == 0) & (rows > 0), group, size) > 0
        return seed * divide(rows, held)[..., None], missed
    sums = sum_by(seed, group, size)
    factor = divide(columns, sums)
    if rows is None:
        return seed * factor[group], ((sums == 0) & (columns > 0)).any(-1)
    allowed = tolerance(columns.sum(-1))
    with np.errstate(over="ignore", invalid="ignore"):  # unreachable margins drive factors apart
        for _ in range(ROUNDS):
            row_factor = divide(rows, np.einsum("ayk,ayk->ay", seed, factor[group]))
            scaled = seed * row_factor[..., None]
            sums = sum_by(scaled, group, size)
            missed = ~(np.abs(sums * factor - columns).sum(-1) <= allowed)
            if not missed.any():
                break
            # A table that has converged is left alone, so its neighbours cannot affect it.
            factor[missed] = divide(columns[missed], sums[missed])
        return scaled * factor[group], missed


def fit_table(seed: np.ndarray, rows: np.ndarray | None, columns: np.ndarray | None) -> np.ndarray:
    """Fit one (area, cell) table that raking fits too slowly, or show that no fit exists.

    Newton's method on the log column factors reaches the table that raking tends to.

    >>> fit_table(np.array([[1.0, 1], [0, 1]]), np.array([3.0, 2]), np.array([3.0, 2])).round(6)
    array([[3., 0.],
           [0., 2.]])
    """
    if columns is not None:
        seed = seed * (columns > 0)
    if rows is not None:
        seed = seed * (rows > 0)[:, None]
        if (stuck := np.flatnonzero((rows > 0) & ~seed.any(1))).size:
            raise Unreachable(stuck, stuck[:0], float(rows[stuck].sum()))
    if columns is not None and (empty := np.flatnonzero((columns > 0) & ~seed.any(0))).size:
        raise Unreachable(empty[:0], empty, float(columns[empty].sum()))
    if rows is not None and columns is not None:
        return _newton(seed, rows, columns)
    if rows is not None:
        return seed * divide(rows, seed.sum(1))[:, None]
    return seed if columns is None else seed * divide(columns, seed.sum(0))


def _newton(seed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    allowed = float(tolerance(columns.sum()))
    shares = divide(seed, seed.sum(1, keepdims=True))
    log_factor = np.zeros(len(columns))
    for _ in range(_NEWTON_STEPS):
        fitted = shares * rows[:, None]
        sums = fitted.sum(0)
        if np.abs(columns - sums).sum() <= allowed:
            return fitted
        _refuse_shortfall(seed > 0, rows, columns, np.argsort(-log_factor), allowed / 2)
        curvature = np.diag(sums + allowed * 1e-3) - np.einsum("aj,ak->jk", fitted, shares)
        step = np.linalg.solve(curvature, columns - sums)
        step /= max(1.0, np.ptp(step))  # a step this short always improves the fit
        log_factor += step
        shares = shares * np.exp(step - step.max())
        shares = divide(shares, shares.sum(1, keepdims=True))
    short = np.flatnonzero(columns - sums > allowed / len(columns))
    raise Unreachable(np.flatnonzero(seed[:, short].any(1)), short, float(columns[short].sum()))


def _refuse_shortfall(
    filled: np.ndarray, rows: np.ndarray, columns: np.ndarray, order: np.ndarray, allowed: float
) -> None:
    """Hall's condition on the columns whose factors have grown most: they are the starved ones."""
    reach = np.logical_or.accumulate(filled[:, order], axis=1)
    needed = np.cumsum(columns[order])
    shortfall = needed - np.einsum("a,ak->k", rows, reach)
    if shortfall.max() > allowed:
        last = int(np.argmax(shortfall >= shortfall.max() - allowed))
        starved = np.sort(order[: last + 1])
        raise Unreachable(
            np.flatnonzero(reach[:, last]), starved[columns[starved] > 0], float(needed[last])
        )
