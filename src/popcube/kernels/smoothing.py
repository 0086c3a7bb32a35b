"""Smoothers of five-year age groups, after Arriaga, Johnson and Jamison (1994).

Age is the last axis: an even number of closed groups, six or more. Groups that a formula does not
reach are returned as they were, and no result is negative.
"""

import numpy as np

from popcube.kernels.groups import divide

FEWEST_GROUPS = 6


def arriaga(groups: np.ndarray) -> np.ndarray:
    """Split each decade along a parabola through it and its neighbours.

    >>> arriaga(np.array([70.0, 40, 30, 40, 25, 5])).tolist()
    [60.0, 50.0, 40.0, 30.0, 20.0, 10.0]
    """
    return _parabolic_halves(_decades(groups))


def carrier_farrag(groups: np.ndarray) -> np.ndarray:
    """Split each inner decade by the fourth root of its neighbours' ratio."""
    decades = _decades(groups)
    before, after = decades[..., :-2] ** 0.25, decades[..., 2:] ** 0.25
    return _inner_halves(groups, decades[..., 1:-1] * divide(after, before + after, 0.5))


def karup_king_newton(groups: np.ndarray) -> np.ndarray:
    """Split each inner decade in half, tilted by a sixteenth of its neighbours' difference."""
    decades = _decades(groups)
    older = decades[..., 1:-1] / 2 - (decades[..., :-2] - decades[..., 2:]) / 16
    return _inner_halves(groups, older)


def united_nations(groups: np.ndarray) -> np.ndarray:
    """A moving average of five groups. It does not keep the total."""
    windows = np.lib.stride_tricks.sliding_window_view(groups, 5, axis=-1)
    smoothed = groups.astype(np.float64)
    smoothed[..., 2:-2] = np.maximum(windows @ np.array([-1, 4, 10, 4, -1]) / 16, 0)
    return smoothed


def strong(groups: np.ndarray) -> np.ndarray:
    """Average the inner decades with their neighbours, keep their sum, and split as ``arriaga``."""
    decades = _decades(groups)
    inner = decades[..., 1:-1]
    averaged = decades[..., :-2] + 2 * inner + decades[..., 2:]
    inner[...] = averaged * divide(inner.sum(-1), averaged.sum(-1))[..., None]
    return _parabolic_halves(decades)


def _decades(groups: np.ndarray) -> np.ndarray:
    return groups[..., ::2].astype(np.float64) + groups[..., 1::2]


def _parabolic_halves(decades: np.ndarray) -> np.ndarray:
    older = np.empty_like(decades)
    older[..., 0] = decades[..., :3] @ np.array([8, 5, -1]) / 24
    older[..., 1:-1] = (11 * decades[..., 1:-1] + 2 * decades[..., 2:] - decades[..., :-2]) / 24
    older[..., -1] = decades[..., -1] - decades[..., -3:] @ np.array([-1, 5, 8]) / 24
    return _halves(decades, older)


def _inner_halves(groups: np.ndarray, older: np.ndarray) -> np.ndarray:
    smoothed = groups.astype(np.float64)
    smoothed[..., 2:-2] = _halves(_decades(groups)[..., 1:-1], older)
    return smoothed


def _halves(decades: np.ndarray, older: np.ndarray) -> np.ndarray:
    older = np.clip(older, 0, decades)
    return np.stack([decades - older, older], axis=-1).reshape(*decades.shape[:-1], -1)
