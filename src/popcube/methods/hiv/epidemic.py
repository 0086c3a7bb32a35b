"""The epidemic, as a layer over the cohort component step.

It keeps the shares of each area, sex and age that are in each state and risk group. The step keeps
the counts, so with nobody infected every factor here is exactly 1.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from popcube.kernels.groups import divide, sum_by
from popcube.methods.cohort.model import Effect, Model, StepRates
from popcube.methods.cohort.tables import RatePath
from popcube.methods.hiv.disease import FROM_MOTHER, NEWLY_INFECTED, ON_ART, STOPPED, UNINFECTED
from popcube.methods.hiv.incidence import ACTIVE, Reach, Route
from popcube.methods.hiv.parameters import Parameters

ADULTS = slice(15, 50)
_NOBODY = 1e-12  # weighs an empty cell, whose shares must stay defined


@dataclass(frozen=True)
class Setting:
    """All that an epidemic runs on, apart from its force."""

    model: Model
    schedule: Sequence[StepRates]
    route: Route
    parameters: Parameters
    coverage: Mapping[str, RatePath]
    mortality_groups: np.ndarray | None  # (area,), where the given death rates include AIDS

    @property
    def history(self) -> int:
        """The number of steps from the start of the epidemic to the launch."""
        return max(round(self.model.launch - self.parameters["epidemic_start"]), 0)

    @property
    def times(self) -> np.ndarray:
        """The start of the first step, then the end of every step."""
        return self.model.launch + np.arange(-self.history, len(self.schedule) + 1)


class Epidemic:
    """One run. ``force`` (step, area) multiplies the route's hazard.

    ``included`` holds, for each step after the launch, the AIDS hazard that the given death rates
    already contain. Without it this epidemic is taken as the one they contain, and fills it in.
    """

    def __init__(
        self, setting: Setting, force: np.ndarray, included: list[np.ndarray] | None = None
    ) -> None:
        self.setting, self.force, self.included = setting, force, included or []
        self.number = 0
        areas, sexes, ages = setting.model.people.shape
        route = setting.route
        shape = (ages, len(route.disease.art_priority), len(route.risk_shares), sexes, areas)
        self.shares = np.zeros(shape)
        self.shares[:, UNINFECTED] = route.risk_shares[:, None, None]

    def run_history(self) -> Iterator[None]:
        """Run up to the launch, pausing after each year. The launch's people weigh the ages."""
        for _ in range(self.setting.history):
            self._year(self.setting.model.people, self.setting.schedule[0])
            yield

    def advance(self, people: np.ndarray, rates: StepRates) -> Effect:
        since_launch = self.number - self.setting.history
        dying, fertility, infections = self._year(people, rates)
        if since_launch == len(self.included):
            self.included.append(self._included_hazard(people, dying, rates))
        relief = np.exp(self.included[since_launch])
        events = {"new_infections": infections, "aids_deaths": dying}
        # Events are counted among those whom other causes spare.
        events = {name: share * relief * rates.survival for name, share in events.items()}
        return Effect((1 - dying) * relief, fertility, events)

    def stocks(self) -> dict[str, np.ndarray]:
        by_state = self.shares.sum(2)
        infected = by_state[:, NEWLY_INFECTED:].sum(1).T
        adult = np.zeros(len(by_state))
        adult[ADULTS] = 1
        return {
            "living_with_hiv": infected,
            "on_art": by_state[:, ON_ART].T,
            "adults_with_hiv": infected * adult,
            "adults": adult,
        }

    def count_adults(self, people: np.ndarray) -> np.ndarray:
        """The infected aged 15-49 and all of that age, as (2, area)."""
        infected, adults = self.shares[ADULTS, NEWLY_INFECTED:].sum((1, 2)).T, people[..., ADULTS]
        return np.array([(adults * infected).sum((1, 2)), adults.sum((1, 2))])

    def _year(self, people: np.ndarray, rates: StepRates) -> tuple[np.ndarray, ...]:
        """Move the shares on a year. Gives AIDS deaths, the fertility factor and infections."""
        setting, disease = self.setting, self.setting.route.disease
        start = setting.times[self.number]
        reach = {name: series.at(start + 0.5) for name, series in setting.coverage.items()}
        weights = np.ascontiguousarray(people.T) + _NOBODY
        by_state = self.shares.sum(2)

        # Progress and die; the first cohort is left for the newborn.
        cohorts = np.empty((len(weights) + 1, *self.shares.shape[1:]))
        flat = (*self.shares.shape[:2], -1)
        np.matmul(disease.moves, self.shares.reshape(flat), out=cohorts[1:].reshape(flat))
        dying, infections = np.zeros((2, len(cohorts), *weights.shape[1:]))
        dying[1:] = np.einsum("xt,xtsa->xsa", 1 - disease.moves.sum(1), by_state)

        # Infect.
        caught = self._infect(weights, reach, start + 0.5)
        cohorts[1:][ACTIVE, UNINFECTED] -= caught
        cohorts[1:][ACTIVE, NEWLY_INFECTED] += caught
        infections[1:][ACTIVE] = caught.sum(1)

        # Give birth.
        women = by_state[:, :, 1]
        fertility = 1 + np.einsum("xt,xta->ax", disease.fertility - 1, women)
        mothers = np.einsum(
            "xt,xta,xa->ta", disease.fertility, women, weights[:, 1] * rates.fertility.T
        )
        cohorts[0], infections[0], dying[0] = self._newborn(mothers, reach)

        # Grow older, and start or stop treatment.
        cohorts[-2] = (cohorts[-2] * weights[-2] + cohorts[-1] * weights[-1]) / weights[-2:].sum(0)
        self.shares = cohorts[:-1]
        self._treat(
            np.concatenate([weights[:1], weights[:-1]]), setting.coverage["art"].at(start + 1)
        )
        self.number += 1
        return dying.T, fertility, infections.T

    def _infect(self, weights: np.ndarray, reach: Reach, time: float) -> np.ndarray:
        shares, age = self.shares[ACTIVE], time - self.setting.parameters["epidemic_start"]
        if age < 0:
            return np.zeros_like(shares[:, UNINFECTED])
        hazard = self.setting.route.hazard(shares, weights[ACTIVE], reach, age)
        return shares[:, UNINFECTED] * -np.expm1(-self.force[self.number] * hazard)

    def _newborn(self, mothers: np.ndarray, reach: Reach) -> tuple[np.ndarray, ...]:
        """Their shares at the end of the year, and the parts infected and dead by then."""
        p, route = self.setting.parameters, self.setting.route
        mothers = divide(mothers, mothers.sum(0))
        exposed = mothers[NEWLY_INFECTED:].sum(0)
        # Mothers on ART are protected anyway, and count towards the coverage.
        protected = np.maximum(reach["pmtct"] * exposed, mothers[ON_ART])
        at_birth = route.disease.perinatal * (exposed - p["pmtct_perinatal_effect"] * protected)
        by_milk = route.disease.breast_milk * (exposed - p["pmtct_breast_milk_effect"] * protected)
        infected, dead = at_birth + by_milk, at_birth * -np.expm1(-p["child_mortality_early"] / 2)
        shares = np.zeros(self.shares.shape[1:])
        shares[UNINFECTED] = route.risk_shares[:, None, None] * (1 - infected)
        shares[FROM_MOTHER] = route.risk_shares[:, None, None] * (infected - dead)
        return shares, infected, dead

    def _treat(self, weights: np.ndarray, coverage: np.ndarray) -> None:
        """Bring the share of the infected who are on ART to ``coverage``, the sickest first."""
        shares = self.shares
        if coverage.any() or shares[:, ON_ART].any():
            counts = np.einsum("xtrsa,xsa->ta", shares, weights)
            lacking = coverage * counts[NEWLY_INFECTED:].sum(0) - counts[ON_ART]
            priority = self.setting.route.disease.art_priority[:, None]
            starting = _chances(counts, priority, np.maximum(lacking, 0))
            started = np.einsum("xtrsa,ta->xrsa", shares, starting)
            stopped = shares[:, ON_ART] * divide(np.maximum(-lacking, 0), counts[ON_ART]).clip(0, 1)
            shares *= (1 - starting)[:, None, None]
            shares[:, ON_ART] += started - stopped
            shares[:, STOPPED] += stopped
        shares /= shares.sum((1, 2), keepdims=True)

    def _included_hazard(
        self, people: np.ndarray, dying: np.ndarray, rates: StepRates
    ) -> np.ndarray:
        groups = self.setting.mortality_groups
        if groups is None:
            return np.zeros(1)
        weights = np.concatenate([people[..., :1], people], axis=-1) + _NOBODY
        size = groups.max() + 1
        pooled = sum_by(weights * dying, groups, size) / sum_by(weights, groups, size)
        most = -np.log(rates.survival) * self.setting.parameters["aids_share_ceiling"]
        return np.minimum(-np.log1p(-pooled)[groups], most)


def _chances(counts: np.ndarray, priority: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Chances 1 - exp(-rate priority) by state that pick ``wanted`` of each area's ``counts``."""
    rate = np.zeros_like(wanted)
    for _ in range(20):  # Newton's method, from below
        left = counts * np.exp(-rate * priority)
        rate = rate + divide(wanted - (counts - left).sum(0), (priority * left).sum(0))
    return -np.expm1(-rate.clip(0) * priority)
