"""Fit the weights of terms to backtests: forecasts whose outcome is known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from popcube.methods.auto.terms import Terms, Weights, total

MOST_AREAS = 600  # a backtest takes evenly spaced areas: more do not change the fit
FEWEST_PEOPLE = 100
FIXED = ("repeated",)  # a term whose weight is 1 by definition


@dataclass(frozen=True)
class Backtest:
    """Cells, each with its terms, the log error that they should explain, and its importance."""

    terms: Terms
    error: np.ndarray
    importance: np.ndarray

    @classmethod
    def of(
        cls, plain: np.ndarray, terms: Terms, actual: np.ndarray, size: np.ndarray | None = None
    ) -> "Backtest":
        """From (area, sex, age) counts. ``size`` is the areas' true totals, if these are parts."""
        size = total(actual) if size is None else size
        rows = np.flatnonzero((size.ravel() >= FEWEST_PEOPLE) & (total(plain).ravel() > 0))
        rows = rows[:: len(rows) // MOST_AREAS + 1]
        terms = {name: np.broadcast_to(t, plain.shape)[rows].ravel() for name, t in terms.items()}
        plain, actual = plain[rows] + 0.5, actual[rows] + 0.5
        # With this importance, the summed absolute log error is close to the mean age-sex error.
        importance = np.sqrt(plain * actual) / size[rows] / max(len(rows), 1)
        return cls(terms, np.log(actual / plain).ravel(), importance.ravel())

    def weighing(self, factor: float) -> "Backtest":
        return replace(self, importance=self.importance * factor)


def fit(backtests: Sequence[Backtest], start: Weights, *, stiffness: float = 0.0) -> Weights:
    """The weights with the least absolute error, by reweighted least squares.

    ``stiffness`` holds them near ``start``: at 1, the start counts as much as the backtests.
    Terms that no backtest has keep their weight.
    """
    names = list(dict.fromkeys(name for each in backtests for name in each.terms))
    design = np.hstack(
        [[each.terms.get(name, np.zeros_like(each.error)) for name in names] for each in backtests]
    )
    importance = np.concatenate([each.importance for each in backtests])
    first = np.array([1.0 if name in FIXED else start.get(name, 0.0) for name in names])
    error = np.concatenate([each.error for each in backtests]) - first @ design
    design[[name in FIXED for name in names]] = 0
    move = np.zeros(len(names))
    for _ in range(6):
        weighted = design * (importance / np.maximum(np.abs(error - move @ design), 0.01))
        gram = weighted @ design.T
        # A little ridge keeps terms that move together from trading large weights.
        ridge = np.diag(np.diag(gram) * (3e-3 + 0.1 * stiffness) + 1e-9)
        move = np.linalg.solve(gram + ridge, weighted @ error)
    fitted = first + move / (1 + stiffness)
    return {**start, **dict(zip(names, fitted.tolist(), strict=True))}
