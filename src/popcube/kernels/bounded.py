"""Prorating between a floor and a ceiling."""

import numpy as np

from popcube.kernels.groups import sum_by


def prorate_within(
    values: np.ndarray, index: np.ndarray, totals: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Scale each group's rows by the one factor that meets its total once they are clipped.

    A group whose bounds do not allow its total comes as near as they do.

    >>> values, most = np.array([60.0, 30.0, 10.0]), np.array([40, np.inf, np.inf])
    >>> prorate_within(values, np.zeros(3, int), np.array([100.0]), 0 * values, most).round(6)
    array([40., 45., 15.])
    """
    low, high = np.full(totals.shape, -30.0), np.full(totals.shape, 30.0)
    for _ in range(60):
        middle = (low + high) / 2
        clipped = np.clip(values * np.exp(middle)[index], least, most)
        is_short = sum_by(clipped, index, len(totals)) < totals
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return clipped
