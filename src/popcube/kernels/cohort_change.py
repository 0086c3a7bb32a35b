"""Hamilton-Perry ratios and steps on (area, sex, age) arrays (Mose et al. 2025, eq. 1-8).

One array of ratios serves all ages: child-woman ratios in the youngest groups, which no cohort of
the census before has reached, and cohort change ratios in the rest.
"""

from dataclasses import dataclass

import numpy as np

from popcube.kernels.groups import divide


@dataclass(frozen=True)
class AgeMoves:
    """How age groups move in one step."""

    shift: int  # groups that a cohort climbs, and so the number of child groups
    mothers: np.ndarray  # (age, child group): 1 where women of that age count as its mothers


def make_step(age_start: np.ndarray, width: int, years: int) -> AgeMoves:
    """Children 0-4 go with women 15-44, and children 5-9 with women 20-49."""
    shift = years // width
    youngest = 15 + age_start[:shift] // 5 * 5
    mothers = (age_start[:, None] >= youngest) & (age_start[:, None] < youngest + 30)
    return AgeMoves(shift, mothers.astype(np.float64))


def cohorts(population: np.ndarray, step: AgeMoves) -> np.ndarray:
    """Each cohort under the age it has one step on; the open group pools its cohorts."""
    moved = np.zeros(population.shape)
    moved[..., step.shift : -1] = population[..., : -step.shift - 1]
    moved[..., -1] = population[..., -step.shift - 1 :].sum(-1)
    return moved


def mothers(population: np.ndarray, step: AgeMoves) -> np.ndarray:
    """The women that each child group is a ratio of, as (area, 1, child group).

    The last sex is the female one, if there is one; otherwise its adults stand in.
    """
    women = population[:, -1]
    sums = [
        women[:, ages[0] : ages[-1] + 1].sum(-1) for ages in map(np.flatnonzero, step.mothers.T)
    ]
    return np.stack(sums, axis=-1)[:, None]


def denominators(base: np.ndarray, launch: np.ndarray, step: AgeMoves) -> np.ndarray:
    """The denominators of the ratios, whose numerators are ``launch``."""
    origins = cohorts(base, step)
    origins[..., : step.shift] = mothers(launch, step)
    return origins


def advance(
    population: np.ndarray, ratios: np.ndarray, step: AgeMoves, fixed: np.ndarray | None = None
) -> np.ndarray:
    """One step: cohorts age and change, then their women give the children.

    Where ``fixed`` is above zero, a ratio's gain or loss is taken on that many people instead of
    on the cohort. With the base's cohorts there, it is the cohort change difference.
    """
    later = cohorts(population, step)
    if fixed is None:
        later *= ratios
    else:
        later = np.maximum(later + (ratios - 1) * np.where(fixed > 0, fixed, later), 0)
    later[..., : step.shift] = ratios[..., : step.shift] * mothers(later, step)
    return later


def within_step(start: np.ndarray, end: np.ndarray, length: int, climbed: int) -> np.ndarray:
    """People who have ``climbed`` some of a step's age groups; each cohort changes linearly.

    Children born in the step have the number that they have at its end.

    >>> start, end = np.array([10.0, 20, 10, 8, 6]), np.array([12.0, 14, 8, 16, 12])
    >>> within_step(start, end, 2, 1)[:3].tolist()
    [14.0, 9.0, 18.0]
    """
    last = start.shape[-1] - 1 - length  # the first cohort that ends in the open group
    final = np.empty(start.shape)
    final[..., :last] = end[..., length:-1]
    # Those who enter the open group fare as the cohorts just below them, if it has room for them.
    below = slice(max(last - length, 0), last)
    ratio = divide(final[..., below].sum(-1), start[..., below].sum(-1), 1.0)
    ratio = np.minimum(ratio, divide(end[..., -1], start[..., last:-1].sum(-1)))
    final[..., last:-1] = start[..., last:-1] * ratio[..., None]
    final[..., -1] = (end[..., -1] - final[..., last:-1].sum(-1)).clip(0)
    cohort = start + (final - start) * climbed / length
    born = end[..., length - climbed : length]
    oldest = cohort[..., -1 - climbed :].sum(-1, keepdims=True)
    return np.concatenate([born, cohort[..., : -1 - climbed], oldest], axis=-1)
