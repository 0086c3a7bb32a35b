"""Values between given times. Time is the first axis, and NaN marks a value that is not given."""

from typing import Literal

import numpy as np

from popcube.kernels.groups import divide

Shape = Literal["linear", "sine", "logistic"]


def interpolate(
    times: np.ndarray,
    values: np.ndarray,
    at: np.ndarray,
    shape: Shape = "linear",
    limits: tuple[float, float] = (0.0, 1.0),
) -> np.ndarray:
    """Each series of ``values`` at the times ``at``; NaN for a series with no value at all.

    ``linear`` joins given values by lines and ``sine`` by half a cosine wave; both stay level
    outside them. ``logistic`` is linear in the logit between ``limits`` and runs on towards them.

    >>> times, values = np.array([0.0, 4.0]), np.array([6.0, 2.0])
    >>> interpolate(times, values, np.array([-1, 1, 2, 9]), "sine").round(3).tolist()
    [6.0, 5.414, 4.0, 2.0]
    """
    series = values.reshape(len(times), -1)
    # Given values first, in order, so that the nth of a series stands in row n.
    order = np.argsort(np.isnan(series), axis=0, kind="stable")
    known = np.take_along_axis(series, order, axis=0)
    when = np.where(np.isnan(known), np.inf, times[order])
    last = np.maximum(np.isfinite(when).sum(0) - 1, 0)
    passed = np.stack([(when <= time).sum(0) for time in at])
    before = np.clip(passed - 1, 0, np.maximum(last - 1, 0))
    after = np.minimum(before + 1, last)
    start, end = (times[np.take_along_axis(order, row, axis=0)] for row in (before, after))
    low, high = (np.take_along_axis(known, row, axis=0) for row in (before, after))
    part = divide(at[:, None] - start, end - start)
    if shape == "logistic":
        from scipy.special import expit, logit

        floor, span = limits[0], limits[1] - limits[0]
        low, high = logit((low - floor) / span), logit((high - floor) / span)
        path = floor + span * expit(low + part * (high - low))
    else:
        part = part.clip(0, 1)
        path = low + (high - low) * (part if shape == "linear" else (1 - np.cos(np.pi * part)) / 2)
    return path.reshape(len(at), *values.shape[1:])


def linear_weights(times: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A matrix (at, time) that interpolates linearly, and stays level outside ``times``."""
    order = np.arange(len(times))
    return np.maximum(1 - np.abs(np.interp(at, times, order)[:, None] - order), 0)


def complement_ratio(
    local: np.ndarray, parent_then: np.ndarray, parent_now: np.ndarray, limit: np.ndarray | float
) -> np.ndarray:
    """Arriaga's (1994) rule: an area closes the same part of its gap to ``limit`` as its parent.

        local(t) = limit - (limit - local(0)) (limit - parent(t)) / (limit - parent(0))

    >>> complement_ratio(np.array(6.0), np.array(4.0), np.array(3.0), 2.0).item()
    4.0
    """
    return limit - (limit - local) * divide(limit - parent_now, limit - parent_then, 1.0)


def continued_weights(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Weights (wanted, known) of straight lines between known times, continued past the ends.

    >>> continued_weights(np.array([0.0, 5.0, 10.0]), np.array([1.0, 15.0])).tolist()
    [[0.8, 0.2, 0.0], [0.0, -1.0, 2.0]]
    """
    left = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    part = (wanted - known[left]) / (known[left + 1] - known[left])
    weights = np.zeros((len(wanted), len(known)))
    weights[np.arange(len(wanted)), left] = 1 - part
    weights[np.arange(len(wanted)), left + 1] = part
    return weights


def between_anchors(times: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each target's anchor at or before it, and its weight on the next one."""
    lower = np.clip(np.searchsorted(times, targets + 1e-9) - 1, 0, len(times) - 1)
    span = times[np.minimum(lower + 1, len(times) - 1)] - times[lower]
    weight = divide(targets - times[lower], span)
    return lower, np.where(weight > 1e-9, weight, 0.0)


def blend_anchors(anchors: np.ndarray, lower: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Blend (anchor, area, ...) into (area, year, ...), by what ``between_anchors`` gives."""
    weight = weight.reshape(-1, *(1,) * (anchors.ndim - 1))
    upper = anchors[np.minimum(lower + 1, len(anchors) - 1)]
    return np.moveaxis((1 - weight) * anchors[lower] + weight * upper, 0, 1).copy()
