"""The arithmetic of one cohort component step. Age is the last axis, in groups one step wide.

A step has one more cohort than there are age groups: the first is those born during it.
"""

import numpy as np


def in_steps(values: np.ndarray, step: int) -> np.ndarray:
    """Sum single ages into groups ``step`` years wide. The last, open age stays alone."""
    if step == 1:
        return values
    return np.add.reduceat(values, np.arange(0, values.shape[-1], step), axis=-1)


def survival_ratios(lived: np.ndarray, step: int) -> np.ndarray:
    """The share of each cohort that lives through a step, from a single-year Lx column.

    >>> survival_ratios(np.array([0.9, 0.6, 0.2]), 1).round(3).tolist()
    [0.9, 0.667, 0.25, 0.25]
    """
    groups = in_steps(lived, step)
    oldest = groups[..., -1:] / groups[..., -2:].sum(-1, keepdims=True)
    younger = groups[..., 1:-1] / groups[..., :-2]
    return np.concatenate([groups[..., :1] / step, younger, oldest, oldest], axis=-1)


def grow_older(cohorts: np.ndarray) -> np.ndarray:
    """Cohorts in the age groups they reach by the end of the step; the last two share one.

    >>> grow_older(np.array([1, 2, 3, 4])).tolist()
    [1, 2, 7]
    """
    groups = cohorts[..., :-1].copy()
    groups[..., -1] += cohorts[..., -1]
    return groups


def migrant_profile(ages: np.ndarray) -> np.ndarray:
    """The relative propensity to move at each age: Rogers and Castro's (1981) basic standard."""
    work = 0.06 * np.exp(-0.1 * (ages - 20) - np.exp(-0.4 * (ages - 20)))
    return 0.02 * np.exp(-0.1 * ages) + work + 0.003
