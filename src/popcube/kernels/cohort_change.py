"""Hamilton-Perry ratios and steps on (area, sex, age) arrays (Mose et al. 2025, eq. 1-8).

One array of ratios serves all ages: child-woman ratios in the youngest groups, which no cohort of
the census before has reached, and cohort change ratios in the rest.
"""

from dataclasses import dataclass

import numpy as np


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


def exposure(base: np.ndarray, launch: np.ndarray, step: AgeMoves) -> np.ndarray:
    """The denominators of the ratios, whose numerators are ``launch``."""
    exposed = cohorts(base, step)
    exposed[..., : step.shift] = mothers(launch, step)
    return exposed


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
