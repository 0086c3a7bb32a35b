"""Indices of age reporting. Age is the last axis; an index that divides by zero is NaN.

Each ``*_noise`` function gives the mean and standard deviation that its index would have through
chance alone, were the counts Poisson draws about a smooth age curve.
"""

from typing import Literal

import numpy as np

from popcube.kernels.groups import divide

WHIPPLE_AGES = slice(23, 63)


def sex_ratios(males: np.ndarray, females: np.ndarray) -> np.ndarray:
    """Males per 100 females."""
    return 100 * divide(males, females, np.nan)


def age_ratios(groups: np.ndarray) -> np.ndarray:
    """Each inner group as a percentage of the mean of its two neighbours.

    >>> age_ratios(np.array([100, 99, 80])).round(6).tolist()
    [110.0]
    """
    return 200 * divide(groups[..., 1:-1], groups[..., :-2] + groups[..., 2:], np.nan)


def sex_ratio_score(males: np.ndarray, females: np.ndarray) -> np.ndarray:
    """The mean absolute step between the sex ratios of successive groups."""
    return np.abs(np.diff(sex_ratios(males, females), axis=-1)).mean(-1)


def age_ratio_score(groups: np.ndarray) -> np.ndarray:
    """The mean absolute distance of the age ratios from 100."""
    return np.abs(age_ratios(groups) - 100).mean(-1)


def un_index(males: np.ndarray, females: np.ndarray) -> np.ndarray:
    """The UN age-sex accuracy index: three sex ratio scores and the age ratio score of each sex."""
    return 3 * sex_ratio_score(males, females) + age_ratio_score(males) + age_ratio_score(females)


def age_ratio_noise(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of ``age_ratio_score``."""
    variance = _inverse(groups[..., 1:-1]) + _inverse(groups[..., :-2] + groups[..., 2:])
    return _mean_absolute(np.fmax(age_ratios(groups), 100) * np.sqrt(variance))


def un_index_noise(males: np.ndarray, females: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of ``un_index``."""
    # A ratio that a tiny denominator has blown up is as uncertain as it is large.
    variance = np.fmax(sex_ratios(males, females), 100) ** 2 * (_inverse(males) + _inverse(females))
    steps = _mean_absolute(np.sqrt(variance[..., :-1] + variance[..., 1:]))
    men, women = age_ratio_noise(males), age_ratio_noise(females)
    return 3 * steps[0] + men[0] + women[0], 3 * steps[1] + np.hypot(men[1], women[1])


def whipple(singles: np.ndarray) -> np.ndarray:
    """Heaping on 0 and 5 at ages 23 to 62: 100 for none, 500 for all. ``singles`` start at age 0.

    >>> float(whipple(np.ones(80)))
    100.0
    """
    return 500 * divide(singles[..., 25:61:5].sum(-1), singles[..., WHIPPLE_AGES].sum(-1), np.nan)


def whipple_noise(singles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of ``whipple``'s distance from 100, with its sign."""
    deviation = 200 * np.sqrt(_inverse(singles[..., WHIPPLE_AGES].sum(-1)))
    return np.zeros_like(deviation), deviation


def digit_shares(singles: np.ndarray, low: int, high: int, *, to_end: bool = False) -> np.ndarray:
    """Myers's blended percentage of ages ``low`` to ``high`` that end in each digit, 0 to 9.

    Ten tallies start a year apart. Each covers whole decades, or with ``to_end`` runs to ``high``.
    """
    weights = np.zeros((singles.shape[-1], 10))
    for shift in range(10):
        ages = np.arange(low + shift, (high if to_end else high - 10 + shift) + 1)
        weights[ages, ages % 10] += 1
    blended = singles @ weights
    return 100 * divide(blended, blended.sum(-1, keepdims=True), np.nan)


def myers(
    singles: np.ndarray, low: int, high: int, variant: Literal["original", "pas"] = "original"
) -> np.ndarray:
    """Preference for final digits: 0 to 90, or 0 to 180 as the Census Bureau's PAS defines it."""
    distance = np.abs(digit_shares(singles, low, high, to_end=variant == "pas") - 10).sum(-1)
    return distance if variant == "pas" else distance / 2


def myers_noise(singles: np.ndarray, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the original ``myers``."""
    # The blend gives the first and last decade half their weight.
    people = singles[..., low + 5 : high - 4].sum(-1, keepdims=True)
    mean, deviation = _mean_absolute(np.repeat(30 * np.sqrt(_inverse(people)), 10, axis=-1))
    return 5 * mean, 5 * deviation


def _inverse(counts: np.ndarray) -> np.ndarray:
    return 1 / np.maximum(counts, 0.5)


def _mean_absolute(deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the mean of |normal| terms. Neighbouring terms share counts: that doubles the variance."""
    variance = 2 * (1 - 2 / np.pi) * (deviations**2).mean(-1) / deviations.shape[-1]
    return np.sqrt(2 / np.pi) * deviations.mean(-1), np.sqrt(variance)
