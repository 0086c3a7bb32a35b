"""Measure and remove the preference for round ages in counts by single years."""

import numpy as np

from popcube.kernels.groups import divide

_HEAPED_AGES = (8, 80)  # younger children's ages are known, and older people are too few to judge
_CHANCE, _PLAIN = 0.02, 0.04  # preferences up to the first are cohorts' own sizes, and are kept
_NEIGHBOURS = 12.0  # years of age over which the preference for a digit changes
_TRUSTED = 5000  # people among whom an area's own degree of heaping counts half


def heaping_factors(pyramid: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """How many times too many people each single age holds, for the digit that it ends in.

    ``pyramid`` has age as its last axis, and is summed over the others. Dividing by the factors
    keeps its total. They are all 1 where ages are well reported.

    >>> ages = np.arange(80)
    >>> factors = heaping_factors(np.where(ages % 10 == 0, 190.0, 90.0), ages)
    >>> factors[[40, 41]].round(1).tolist()
    [1.9, 0.9]
    """
    people = pyramid.reshape(-1, len(ages)).sum(0, dtype=np.float64)
    expected = people @ _ten_year_mean(len(ages))
    judged = _judged(ages)
    if judged.sum() < 20 or not expected[judged].all():
        return np.ones(len(ages))
    apart = ages[:, None] - ages
    same_digit = (apart % 10 == 0) * judged[:, None]
    near = same_digit * np.exp(-0.5 * (apart / _NEIGHBOURS) ** 2)
    preference = np.abs(people @ same_digit / (expected @ same_digit) - 1)[judged].mean()
    noise = np.sqrt(10 / people[judged].sum())
    strength = np.clip((preference - noise - _CHANCE) / (_PLAIN - _CHANCE), 0, 1)
    factors = ((people @ near + 1e-9) / (expected @ near + 1e-9)) ** strength
    heaped = (ages >= _HEAPED_AGES[0]) & (ages < ages[-1])  # the last group may be open
    factors = np.clip(factors, 0.1, 10)
    factors *= (people / factors)[heaped].sum() / people[heaped].sum()
    return np.where(heaped, factors, 1.0)


def without_heaping(counts: np.ndarray, factors: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Each row of ``counts`` freed of the ``factors``, as far as it shows them, with its total."""
    pattern = np.log(factors)
    if not pattern.any():
        return counts
    expected = counts @ _ten_year_mean(len(ages))
    weight = expected * _judged(ages) * pattern
    own = divide((weight * np.log((counts + 1) / (expected + 1))).sum(-1), weight @ pattern, 1.0)
    people = counts.sum(-1)
    degree = 1 + (np.clip(own, 0, 3) - 1) * people / (people + _TRUSTED)
    smoothed = counts * np.exp(-degree[..., None] * pattern)
    heaped = pattern != 0
    smoothed[..., heaped] *= divide(counts @ heaped, smoothed @ heaped)[..., None]
    return smoothed


def _judged(ages: np.ndarray) -> np.ndarray:
    """Ages with five closed ones on either side."""
    first, last = max(_HEAPED_AGES[0], ages[0] + 5), min(_HEAPED_AGES[1], ages[-1] - 5)
    return (ages >= first) & (ages < last)


def _ten_year_mean(size: int) -> np.ndarray:
    """A matrix for the centred moving mean in which every last digit counts alike."""
    apart = np.abs(np.arange(size)[:, None] - np.arange(size))
    return np.clip(5.5 - apart, 0, 1) / 10
