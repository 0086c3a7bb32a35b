"""Fit the weights of the terms to forecasts whose outcome is known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from popcube.methods.auto import local, whole
from popcube.methods.auto.ladder import Ladder
from popcube.methods.auto.step import Weights, changes, corrected, share_out
from popcube.methods.auto.whole import Terms, total

MOST_AREAS = 1000  # a lesson takes evenly spaced areas: more do not change the fit


@dataclass(frozen=True)
class Lesson:
    """Cells, each with its terms, the log error that they should explain, and its importance."""

    terms: Terms
    error: np.ndarray
    importance: np.ndarray

    def weighing(self, factor: float) -> "Lesson":
        return replace(self, importance=self.importance * factor)


def local_lessons(
    states: Sequence[np.ndarray], ladder: Ladder, parent: np.ndarray, weights: Weights
) -> list[Lesson]:
    """What the last of ``states`` teaches about areas, given the whole population's true change."""
    *known, actual = states
    change, earlier = changes(known, ladder)
    ahead = np.zeros_like(actual)

    def forecast(ages: slice, plain: np.ndarray, terms: Terms) -> Lesson:
        found = actual[..., ages]
        ahead[..., ages] = made = share_out(corrected(plain, terms, weights), found.sum(0))
        # Sharing out removes what all areas have in common, so the terms lose it too.
        shares = share_out(made, np.ones(1))
        terms = {name: term - (term * shares).sum(0) for name, term in terms.items()}
        return _lesson(made / corrected(np.ones(1), terms, weights), terms, found, total(actual))

    cohorts = forecast(slice(ladder.shift, None), *local.cohort_terms(change, earlier, parent))
    return [cohorts, forecast(slice(ladder.shift), *local.entrant_terms(change, ahead))]


def whole_lessons(
    base: np.ndarray, launch: np.ndarray, actual: np.ndarray, ladder: Ladder
) -> list[Lesson]:
    """What whole populations (population, sex, age) teach."""
    shift, size = ladder.shift, total(actual)
    return [
        _lesson(*whole.cohort_terms(base, launch, ladder), actual[..., shift:], size),
        _lesson(*whole.entrant_terms(base, launch, actual, ladder), actual[..., :shift], size),
    ]


def _lesson(plain: np.ndarray, terms: Terms, actual: np.ndarray, size: np.ndarray) -> Lesson:
    rows = np.flatnonzero((size.ravel() >= 100) & (plain.sum((1, 2)) > 0))
    rows = rows[:: len(rows) // MOST_AREAS + 1]
    terms = {name: np.broadcast_to(term, plain.shape)[rows].ravel() for name, term in terms.items()}
    plain, actual = plain[rows] + 0.5, actual[rows] + 0.5
    # With this importance, the summed absolute log error is close to the mean age-sex error.
    importance = np.sqrt(plain * actual) / size[rows] / max(len(rows), 1)
    return Lesson(terms, np.log(actual / plain).ravel(), importance.ravel())


def fit(lessons: Sequence[Lesson], start: Weights, *, stiffness: float = 0.0) -> dict[str, float]:
    """The weights with the least absolute error, by reweighted least squares.

    ``stiffness`` holds them near ``start``: at 1, the start counts as much as the lessons.
    Terms that no lesson has keep their weight.
    """
    names = [name for name in start if any(name in lesson.terms for lesson in lessons)]
    columns = [
        [lesson.terms.get(name, np.zeros_like(lesson.error)) for name in names]
        for lesson in lessons
    ]
    design = np.hstack(columns).T
    importance = np.concatenate([lesson.importance for lesson in lessons])
    first = np.array([start[name] for name in names])
    error = np.concatenate([lesson.error for lesson in lessons]) - design @ first
    move = np.zeros(len(names))
    for _ in range(8):
        weighted = design.T * (importance / np.maximum(np.abs(error - design @ move), 0.005))
        gram = weighted @ design
        # A little ridge keeps terms that move together from trading large weights.
        ridge = np.diag(np.diag(gram) * (1e-3 + 0.1 * stiffness) + 1e-9)
        move = np.linalg.solve(gram + ridge, weighted @ error)
    fitted = first + move / (1 + stiffness)
    return {**start, **dict(zip(names, fitted.tolist(), strict=True))}
