"""The epidemic, as a layer over the cohort component step.

It keeps the shares of each area, sex and age that are in each state and risk group. The step keeps
the counts, so with nobody infected every factor here is exactly 1.
"""

import numpy as np

from popcube.kernels.groups import sum_by
from popcube.methods.cohort.model import Effect, StepRates
from popcube.methods.hiv.disease import INFECTED
from popcube.methods.hiv.setting import Setting
from popcube.methods.hiv.states import ADULTS, NOBODY, States, of_rows

BLOCK_AREAS = 192  # few enough to stay near the processor through all the years of history


class Epidemic:
    """One run. ``force`` (step, area) multiplies the route's hazard.

    ``included`` holds, for each step after the launch, the AIDS hazard that the given death rates
    already contain. While it is empty, this epidemic is taken as that one, and fills it in.
    """

    def __init__(self, setting: Setting, force: np.ndarray) -> None:
        self.setting, self.force, self.included = setting, force, list[np.ndarray]()
        starts = range(0, setting.model.areas, BLOCK_AREAS)
        self.blocks = [States(setting, force, slice(n, n + BLOCK_AREAS)) for n in starts]

    def run_history(self) -> np.ndarray:
        """Run up to the launch, whose people weigh the ages. Gives each ``count_adults``."""
        found = []
        for block in self.blocks:
            people = self.setting.model.people[block.rows]
            fertility = of_rows(self.setting.schedule[0].fertility, block.rows)
            counts = [block.count_adults(people)]
            for _ in range(self.setting.history):
                block.year(people, fertility)
                counts.append(block.count_adults(people))
            found.append(counts)
        return np.concatenate(found, axis=-1)

    def advance(self, people: np.ndarray, rates: StepRates) -> Effect:
        since_launch = self.blocks[0].number - self.setting.history
        years = [b.year(people[b.rows], of_rows(rates.fertility, b.rows)) for b in self.blocks]
        dying, of_aids, fertility, infections = map(np.concatenate, zip(*years, strict=True))
        if since_launch == len(self.included):
            self.included.append(self._included_hazard(people, dying, rates))
        relief = np.exp(self.included[since_launch])
        events = {"new_infections": infections, "aids_deaths": of_aids}
        # Events are counted among those whom other causes spare.
        events = {name: share * relief * rates.survival for name, share in events.items()}
        return Effect((1 - dying) * relief, relief * np.ones_like(dying), fertility, events)

    def stocks(self) -> dict[str, np.ndarray]:
        infected, treated = (
            np.concatenate([block.share_in(states) for block in self.blocks])
            for states in (INFECTED, self.setting.disease.treated)
        )
        adult = np.zeros(infected.shape[-1])
        adult[ADULTS] = 1
        return {
            "living_with_hiv": infected,
            "on_art": treated,
            "adults_with_hiv": infected * adult,
            "adults": adult,
        }

    def count_adults(self, people: np.ndarray) -> np.ndarray:
        """The infected aged 15-49 and all of that age, as (2, area)."""
        return np.hstack([block.count_adults(people[block.rows]) for block in self.blocks])

    def _included_hazard(
        self, people: np.ndarray, dying: np.ndarray, rates: StepRates
    ) -> np.ndarray:
        groups = self.setting.mortality_groups
        if groups is None:
            return np.zeros(1)
        weights = np.concatenate([people[..., :1], people], axis=-1) + NOBODY
        size = groups.max() + 1
        pooled = sum_by(weights * dying, groups, size) / sum_by(weights, groups, size)
        most = -np.log(rates.survival) * self.setting.parameters["aids_share_ceiling"]
        return np.minimum(-np.log1p(-pooled)[groups], most)
