"""A population between two dates, or a little outside them.

A bump in an age pyramid either climbs with its cohort (a baby boom) or stays at its age (students,
age heaping). Straight lines through time blur the first kind; following cohorts drags the second
along. Kriging on the Lexis plane, with a covariance that holds both kinds, parts them.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto.age_step import AgeStep


class Bumps(NamedTuple):
    """How the bumps of a pyramid behave."""

    cohort_part: float  # of their variance; the rest stays at its age
    heaping: float  # the variance, in the same unit, of a pattern that repeats every ten ages
    lifetime: float  # years in which a bump fades to 1/e


LOCAL = Bumps(0.8, 0.0, 60)  # in an area's share of the nation
OF_COHORTS = Bumps(0.99, 0.0, 1000)  # where no second census, or no heaping, says otherwise
_NATIONAL = [Bumps(*choice) for choice in product((0.1, 0.5, 0.9, 0.99), (0.0, 3.0), (100, 1000))]


@dataclass(frozen=True)
class Between:
    """Makes any area at one time, from its counts at two dates."""

    sums: np.ndarray  # (2, sex, age): the nation at the two dates
    nation: np.ndarray  # (sex, age): and at the time
    blend: np.ndarray  # (2 * age, age)

    def __call__(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        shares = [
            divide(counts, sums, divide(counts.sum((1, 2), keepdims=True), sums.sum()))
            for counts, sums in zip((before, after), self.sums, strict=True)
        ]
        return np.maximum(np.concatenate(shares, -1) @ self.blend, 0) * self.nation


def between(sums: np.ndarray, ages: AgeStep, gap: float, at: float, bumps: Bumps) -> Between:
    """The time ``at`` years after the first of two dates that are ``gap`` years apart."""
    logs = np.log1p(np.concatenate(sums, -1)) @ _blend(ages, gap, at, bumps)
    return Between(sums, np.maximum(np.expm1(logs), 0), _blend(ages, gap, at, LOCAL))


def likeliest_bumps(sums: np.ndarray, ages: AgeStep, gap: float) -> Bumps:
    """How the nation's bumps behaved between two dates, by maximum likelihood."""
    closed = ages.groups - ages.is_open
    logs = np.log1p(np.concatenate(sums[..., :closed], -1)).T
    points = _points(ages, (0, gap))

    def deviance(bumps: Bumps) -> float:
        covariance = _covariance(points, points, ages.width, bumps)
        misfit = (logs * np.linalg.solve(covariance, logs)).mean()
        return len(logs) * np.log(misfit + 1e-12) + np.linalg.slogdet(covariance)[1]

    return min(_NATIONAL, key=deviance)


def _blend(ages: AgeStep, gap: float, at: float, bumps: Bumps) -> np.ndarray:
    """Weights on the ages at both dates. The open group has no cohort, and follows a line."""
    size, closed = ages.groups, ages.groups - ages.is_open
    known, wanted = _points(ages, (0, gap)), _points(ages, (at,))
    weights = np.linalg.solve(
        _covariance(known, known, ages.width, bumps),
        _covariance(known, wanted, ages.width, bumps),
    )
    blend = np.zeros((2, size, size))
    blend[:, -1, -1] = 1 - at / gap, at / gap
    blend[:, :closed, :closed] = (weights / weights.sum(0)).reshape(2, closed, closed)
    return blend.reshape(2 * size, size)


def _points(ages: AgeStep, times: tuple[float, ...]) -> np.ndarray:
    closed = ages.middles[: ages.groups - ages.is_open]
    return np.stack([np.tile(closed, len(times)), np.repeat(times, len(closed))])


def _covariance(left: np.ndarray, right: np.ndarray, width: int, bumps: Bumps) -> np.ndarray:
    age, time = left[:, :, None] - right[:, None]

    def alike(apart: np.ndarray) -> np.ndarray:
        overlap = np.maximum(1 - np.abs(apart) / width, 0)
        return 0.2 * overlap + np.exp(-np.abs(apart) / 10)

    smooth = 1e4 + 30 * np.exp(-0.5 * (age / 20) ** 2)
    growth = np.outer(left[1], right[1]) / 100 * (1e3 + 0.3 * np.exp(-0.5 * (age / 15) ** 2))
    heaping = bumps.heaping * (np.abs(age) % 10 == 0) * np.exp(-np.abs(age) / 200)
    rough = bumps.cohort_part * alike(age - time) + (1 - bumps.cohort_part) * alike(age)
    return smooth + growth + (rough + heaping) * np.exp(-np.abs(time) / bumps.lifetime)
