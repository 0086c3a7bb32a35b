"""A forecast for age groups that no cohort can be followed through."""

import math

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto.local import LASTING_GAIN
from popcube.methods.auto.step import Weights, share_out
from popcube.methods.auto.whole import log_ratio, saturate, total
from popcube.methods.engine.parts import Censuses, Structure

STEP = 5


def without_cohorts(censuses: Censuses, weights: Weights) -> Structure:
    """Each group of the whole, and each area's share, moves on at a rate that fades."""
    times = censuses.times
    earlier = int(np.abs(times[:-1] - times[-1] + 10).argmin())
    base, launch = (censuses.counts[..., date].astype(np.float64) for date in (earlier, -1))
    decades = (times[-1] - times[earlier]) / 10
    growth = saturate(log_ratio(launch.sum(0), base.sum(0)) / decades, 1)
    expected = total(divide(base, base.sum(0)) * launch.sum(0))
    gain = saturate(log_ratio(total(launch), expected) / decades, LASTING_GAIN)

    ahead = STEP * np.arange(1, math.ceil((censuses.targets.max() - times[-1]) / STEP) + 1)
    # A trend keeps the same part of its strength from one decade to the next as a cohort's does.
    lasted = np.cumsum(weights["trend"] ** (ahead / 10)) * STEP / 10
    states = [
        share_out(launch * np.exp(gain * time), launch.sum(0) * np.exp(growth * time))
        for time in lasted
    ]
    inputs = (*np.moveaxis(censuses.counts, -1, 0), *states)
    return Structure(np.append(times, times[-1] + ahead), inputs, _stacked)


def _stacked(*states: np.ndarray) -> np.ndarray:
    return np.stack(states)
