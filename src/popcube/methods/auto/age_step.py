"""Age groups of equal width, and who takes whose place in one step of time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

WIDTH = 5
CHILDBEARING = (15, 45)


@dataclass(frozen=True)
class AgeStep:
    """Age groups of equal width, and a step in time that is a whole number of them.

    The first ``shift`` groups are entrants, who were unborn or too young a step before. All later
    groups are cohorts.

    >>> ages = AgeStep(first=0, groups=4, is_open=False, years=10)
    >>> ages.origins(np.array([1, 2, 3, 4])).tolist()
    [1.0, 2.0]
    """

    first: int
    groups: int
    is_open: bool
    years: int
    width: int = WIDTH
    last_widths: float = 1.0  # a last group that is closed also takes the years that are left over

    @property
    def shift(self) -> int:
        return self.years // self.width

    @property
    def decades(self) -> float:
        return self.years / 10

    @cached_property
    def middles(self) -> np.ndarray:
        """The middle of each group."""
        return self.first + self.width * (np.arange(self.groups) + 0.5)

    @property
    def cohort_ages(self) -> np.ndarray:
        """Each cohort's age half-way through the step."""
        return self.middles[self.shift :] - self.years / 2

    @property
    def has_births(self) -> bool:
        """Whether the entrants are children whose mothers are in the cube."""
        return self.first == 0 and self.middles[-1] > CHILDBEARING[1]

    @cached_property
    def mobility(self) -> np.ndarray:
        """How readily each cohort moves: 1 at age 22, and next to nothing past 45."""
        return np.exp(-0.5 * ((self.cohort_ages - 22) / 9) ** 2)

    def survival(self, youth: np.ndarray | float = 0.0) -> np.ndarray:
        """Each cohort's survival over the step, on a rough standard for a country of that youth."""
        survival = _survival(self.cohort_ages, self.years, youth)
        if self.is_open:
            survival[..., -1] = _survival(self._pooled_ages, self.years, youth).mean(-1)
        survival[..., -1] *= self.last_widths
        return survival

    @cached_property
    def _pooled_ages(self) -> np.ndarray:
        ages = self.middles[-self.shift - 1 :] + self.years / 2
        # People in an open group are older than its first five years suggest.
        ages[-1] += max(3, 0.4 * (85 - self.middles[-1]))
        return ages

    def origins(self, counts: np.ndarray) -> np.ndarray:
        """The people who will fill each cohort group a step later.

        The groups that pool into an open one count by their chance of getting there. Otherwise a
        large cohort passing through them would be read as a change in survival.
        """
        before = counts[..., : -self.shift].astype(np.float64)
        if self.is_open:
            chance = _survival(self._pooled_ages, self.years, 0.0)
            before[..., -1] = counts[..., -self.shift - 1 :] @ (chance / chance.mean())
        return before

    def mothers(self, counts: np.ndarray) -> np.ndarray:
        """Whom entrants are counted against, (area, 1, entrant): mothers, or else all cohorts.

        The last sex is the female one, if the cube has it; otherwise its adults stand in.
        """
        if not self.has_births:
            return counts[..., self.shift :].sum((1, 2), keepdims=True).repeat(self.shift, -1)
        at_birth = self.middles[:, None] - self.middles[: self.shift] + self.width / 2
        mothers = (at_birth > CHILDBEARING[0]) & (at_birth < CHILDBEARING[1])
        return counts[:, -1:] @ mothers.astype(float)


def _survival(ages: np.ndarray, years: int, youth: np.ndarray | float) -> np.ndarray:
    """Gompertz and Makeham's law. Life expectancy is near 80 at a youth of 0, and 65 at 1."""
    hazard = 0.001 + 0.002 * youth + 0.00002 * (1 + youth) * np.exp(0.095 * ages)
    return np.exp(-years * np.minimum(hazard, 0.7))
