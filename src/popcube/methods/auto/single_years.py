"""Single years of age, from a forecast in five-year groups for every fifth year.

Each birth cohort is carried from one fifth year to the next, and changes evenly in between. So it
changes only by its group's deaths and moves. Arrays are (area, sex, age).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto.age_step import WIDTH, AgeStep
from popcube.methods.auto.grid import AgeGrid
from popcube.methods.auto.terms import log_ratio, total

_NEWCOMERS = 0.1  # added to each cohort, so that an empty one can gain people


@dataclass(frozen=True)
class SingleYears:
    """For a cube whose closed groups are all one year wide."""

    grid: AgeGrid

    def yearly(self, launch: np.ndarray, fives: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The launch and every later year, from the five-year groups of 5, 10 ... years on."""
        yield launch
        before = launch
        for groups in fives:
            after = self._five_years_on(before, groups)
            for years in range(1, WIDTH):
                yield self._between(before, after, years)
            yield (before := after)

    @cached_property
    def _ages(self) -> AgeStep:
        own = self.grid.own
        return AgeStep(int(own[0]), len(own) - 1, bool(np.isinf(own[-1])), WIDTH, 1)

    @cached_property
    def _members(self) -> np.ndarray:
        """(age, group): 1 where the single age lies in the five-year group."""
        return np.eye(len(self.grid.edges) - 1)[self.grid.group_of_own]

    @cached_property
    def _spread(self) -> np.ndarray:
        """(group, age): straight lines between the groups' middles, so that rates do not jump."""
        ages = self._ages.middles
        middles = ages @ self._members / self._members.sum(0)
        rows = np.eye(len(middles) - 1)  # entrants have no rate of change
        return np.stack([np.interp(ages, middles[1:], row) for row in rows])

    def _five_years_on(self, before: np.ndarray, groups: np.ndarray) -> np.ndarray:
        seed = np.empty_like(before)
        seed[..., WIDTH:] = self._survivors(before) + _NEWCOMERS
        growth = log_ratio(total(groups[..., :1]) + 50, total(before[..., :WIDTH]) + 50)
        seed[..., :WIDTH] = np.exp(-growth * np.arange(WIDTH) / WIDTH)
        gain = log_ratio(groups, seed @ self._members)[..., 1:]
        seed[..., WIDTH:] *= np.exp(gain @ self._spread[:, WIDTH:])
        return seed * (groups / (seed @ self._members))[..., self.grid.group_of_own]

    def _survivors(self, before: np.ndarray) -> np.ndarray:
        return self._ages.origins(before) * self._ages.survival()

    def _between(self, before: np.ndarray, after: np.ndarray, years: int) -> np.ndarray:
        part, left, closed = years / WIDTH, WIDTH - years, self._ages.groups - self._ages.is_open
        # Each cohort's size at the end, by its age at the start; the oldest have by then left the
        # closed groups, and change as the last that have not.
        start, end = before[..., :closed], np.empty_like(before[..., :closed])
        end[..., :-WIDTH] = after[..., WIDTH:closed]
        last = slice(-2 * WIDTH, -WIDTH)
        ratio = divide(end[..., last].sum(-1), start[..., last].sum(-1), 1.0)
        end[..., -WIDTH:] = start[..., -WIDTH:] * np.minimum(ratio, 1)[..., None] ** 1.5
        people = (1 - part) * before + part * after
        everyone = people.sum(-1)
        people[..., years:closed] = ((1 - part) * start + part * end)[..., :-years]
        people[..., :years] = after[..., left:WIDTH]
        if self._ages.is_open:  # it takes the rest, unless it is so small that the rest is noise
            rest = everyone - people[..., :-1].sum(-1)
            people[..., -1] = np.clip(rest, 0.9 * people[..., -1], 1.1 * people[..., -1])
        return people
