"""From the youngest age group back to the births that it came from."""

import numpy as np

from popcube.kernels.interpolation import linear_weights

_TREND_YEARS = 4.5  # a shorter run of years is too noisy to carry on
_TREND_KEPT = 0.7  # births turn often, so a full trend overshoots
_LIVED_BY_DEAD = (0.15, 1.5)  # years, by those who die at age 0 and at ages 1-4


def years_lived_under(age: int, infant: np.ndarray, under_5: np.ndarray) -> np.ndarray:
    """The children under ``age`` for one birth a year, from the risks of dying before 1 and 5.

    >>> [years_lived_under(age, np.array(0.04), np.array(0.06)).round(3).item() for age in (1, 5)]
    [0.966, 4.756]
    """
    first = 1 - infant * (1 - _LIVED_BY_DEAD[0])
    later = (1 - under_5) + (under_5 - infant) * _LIVED_BY_DEAD[1] / 4
    return first + (min(age, 5) - 1) * later + max(age - 5, 0) * (1 - under_5)


def cohort_weights(times: np.ndarray, width: int, since: float = -np.inf) -> np.ndarray:
    """Weights (year, time) that read a series when each year's newborn are halfway to ``width``.

    Past the last time most of the last five years' trend goes on, if they start after ``since``.
    Infants are read in their own year, so that they never outnumber its births.

    >>> cohort_weights(np.array([2020.5, 2025.5]), 5).round(2).tolist()
    [[0.5, 0.5], [-0.35, 1.35]]
    """
    if width == 1:
        return np.eye(len(times))
    when = np.floor(times) + 0.5 + width / 2
    weights = linear_weights(times, when)
    if len(earlier := np.flatnonzero((times >= since) & (times <= times[-1] - _TREND_YEARS))):
        beyond = _TREND_KEPT * (when - times[-1]).clip(0) / (times[-1] - times[earlier[-1]])
        weights[:, -1] += beyond
        weights[:, earlier[-1]] -= beyond
    return weights
