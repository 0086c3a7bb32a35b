"""The five-year age groups that cohorts climb, and who takes whose place in one step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

WIDTH = 5
CHILDBEARING = (15, 45)


@dataclass(frozen=True)
class Ladder:
    """Age groups of equal width, and a step in time that is a whole number of them.

    The first ``shift`` groups are entrants, who were unborn or too young a step before. All later
    groups are cohorts.

    >>> ladder = Ladder(first=0, groups=4, is_open=False, step=10)
    >>> ladder.origins(np.array([1, 2, 3, 4])).tolist()
    [1.0, 2.0]
    """

    first: int
    groups: int
    is_open: bool
    step: int
    width: int = WIDTH

    @property
    def shift(self) -> int:
        return self.step // self.width

    @property
    def decades(self) -> float:
        return self.step / 10

    @cached_property
    def ages(self) -> np.ndarray:
        """The middle of each group."""
        return self.first + self.width * (np.arange(self.groups) + 0.5)

    @property
    def cohort_ages(self) -> np.ndarray:
        """Each cohort's age half-way through the step."""
        return self.ages[self.shift :] - self.step / 2

    @property
    def has_births(self) -> bool:
        """Whether the entrants are children whose mothers are in the cube."""
        return self.first == 0 and self.ages[-1] > CHILDBEARING[1]

    @cached_property
    def survival(self) -> np.ndarray:
        """Each cohort's survival over the step, on a rough standard schedule."""
        survival = _survival(self.cohort_ages, self.step)
        if self.is_open:
            survival[-1] = self._pooled_survival.mean()
        return survival

    @cached_property
    def _pooled_survival(self) -> np.ndarray:
        ages = self.ages[-self.shift - 1 :] + self.step / 2
        ages[-1] += 3  # people in an open group are older than its first five years suggest
        return _survival(ages, self.step)

    def origins(self, counts: np.ndarray) -> np.ndarray:
        """The people who will fill each cohort group a step later.

        The groups that pool into an open one count by their chance of getting there. Otherwise a
        large cohort passing through them would be read as a change in survival.
        """
        before = counts[..., : -self.shift].astype(np.float64)
        if self.is_open:
            chance = self._pooled_survival
            before[..., -1] = counts[..., -self.shift - 1 :] @ (chance / chance.mean())
        return before

    def bearers(self, counts: np.ndarray) -> np.ndarray:
        """Whom entrants are counted against, (area, 1, entrant): mothers, or else all cohorts.

        The last sex is the female one, if the cube has it.
        """
        if not self.has_births:
            return counts[..., self.shift :].sum((1, 2), keepdims=True).repeat(self.shift, -1)
        at_birth = self.ages[:, None] - self.ages[: self.shift] + self.width / 2
        mothers = (at_birth > CHILDBEARING[0]) & (at_birth < CHILDBEARING[1])
        return counts[:, -1:] @ mothers.astype(float)


def _survival(ages: np.ndarray, years: int) -> np.ndarray:
    """Gompertz and Makeham's law, set to a life expectancy near 80."""
    return np.exp(-years * np.minimum(0.001 + 0.00002 * np.exp(0.095 * ages), 0.7))
