"""The epidemic, as a layer over the cohort component step.

It keeps the shares of each area, sex and age that are in each state and risk group. The step keeps
the counts, so with nobody infected every factor here is exactly 1.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from popcube.kernels.groups import divide, sum_by
from popcube.methods.cohort.model import Effect, Model, StepRates
from popcube.methods.hiv.disease import INFECTED, UNINFECTED, Disease
from popcube.methods.hiv.incidence import Exposure, Reach, Route
from popcube.methods.hiv.parameters import Parameters
from popcube.methods.hiv.treatment import treat, uptake_at

ADULTS = slice(15, 50)
_NOBODY = 1e-12  # weighs an empty cell, whose shares must stay defined


def step_ends(launch: float, start: float, steps: int) -> np.ndarray:
    """The start of the step in which the epidemic starts, then the end of every step."""
    return launch + np.arange(-max(math.ceil(launch - start - 1e-9), 0), steps + 1)


@dataclass(frozen=True)
class Setting:
    """All that an epidemic runs on, apart from its force."""

    model: Model
    schedule: Sequence[StepRates]
    times: np.ndarray  # as step_ends gives them
    disease: Disease
    route: Route
    parameters: Parameters
    coverage: Mapping[str, np.ndarray]  # (time, area or 1)
    mortality_groups: np.ndarray | None  # (area,), where the given death rates include AIDS

    @property
    def history(self) -> int:
        """The number of steps before the launch."""
        return len(self.times) - 1 - len(self.schedule)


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
        risks = setting.route.risk_shares
        self.shares = np.zeros((ages, setting.disease.moves.shape[1], len(risks), sexes, areas))
        self.shares[:, UNINFECTED] = risks[:, None, None]
        self.recent = np.zeros_like(self.shares[:, UNINFECTED])  # infected in the last year

    def run_history(self) -> Iterator[None]:
        """Run up to the launch, pausing after each year. The launch's people weigh the ages."""
        for _ in range(self.setting.history):
            self._year(self.setting.model.people, self.setting.schedule[0])
            yield

    def at_launch(self) -> "Epidemic":
        for _ in self.run_history():
            pass
        return self

    def advance(self, people: np.ndarray, rates: StepRates) -> Effect:
        since_launch = self.number - self.setting.history
        dying, fertility, infections = self._year(people, rates)
        if since_launch == len(self.included):
            self.included.append(self._included_hazard(people, dying, rates))
        relief = np.exp(self.included[since_launch])
        events = {"new_infections": infections, "aids_deaths": dying}
        # Events are counted among those whom other causes spare.
        events = {name: share * relief * rates.survival for name, share in events.items()}
        return Effect((1 - dying) * relief, relief * np.ones_like(dying), fertility, events)

    def stocks(self) -> dict[str, np.ndarray]:
        by_state = self.shares.sum(2)
        infected = by_state[:, INFECTED].sum(1).T
        adult = np.zeros(len(by_state))
        adult[ADULTS] = 1
        return {
            "living_with_hiv": infected,
            "on_art": by_state[:, self.setting.disease.treated].sum(1).T,
            "adults_with_hiv": infected * adult,
            "adults": adult,
        }

    def count_adults(self, people: np.ndarray) -> np.ndarray:
        """The infected aged 15-49 and all of that age, as (2, area)."""
        infected, adults = self.shares[ADULTS, INFECTED].sum((1, 2)).T, people[..., ADULTS]
        return np.array([(adults * infected).sum((1, 2)), adults.sum((1, 2))])

    def _year(self, people: np.ndarray, rates: StepRates) -> tuple[np.ndarray, ...]:
        """Move the shares on a year. Gives AIDS deaths, the fertility factor and infections."""
        setting, disease, number = self.setting, self.setting.disease, self.number
        time, active = setting.times[number] + 0.5, setting.route.ages
        reach = {name: by[number : number + 2].mean(0) for name, by in setting.coverage.items()}
        weights = np.ascontiguousarray(people.T) + _NOBODY
        by_state = self.shares.sum(2)

        # Give birth.
        women = by_state[:, :, 1]
        fertility = 1 + np.einsum("xt,xta->ax", disease.fertility - 1, women)
        births = weights[:, 1] * rates.fertility.T
        mothers = np.einsum("xt,xta,xa->ta", disease.fertility, women, births)
        cohorts = np.empty((len(weights) + 1, *self.shares.shape[1:]))
        dying, infections = np.zeros((2, len(cohorts), *weights.shape[1:]))
        cohorts[0], infections[0], dying[0] = self._newborn(mothers, reach)

        # Infect, then progress and die.
        caught = self._infect(weights, reach, time)
        dying[1:] = self._progress(by_state, time, out=cohorts[1:])
        cohorts[1:][active, UNINFECTED] -= caught
        first = disease.first[active, :, None, None, None]
        cohorts[1:][active, disease.untreated] += first * caught[:, None]
        infections[1:][active] = caught.sum(1)
        self.recent[1:][active] = caught

        # Start or stop treatment.
        weights = np.concatenate([births.sum(0) * np.ones_like(weights[:1]) / 2 + _NOBODY, weights])
        ending = {name: by[number + 1] for name, by in setting.coverage.items() if "art" in name}
        if any(np.nansum(each) for each in ending.values()) or by_state[:, disease.treated].any():
            dying += treat(cohorts, weights, ending, disease, uptake_at(setting.parameters, time))

        self._grow_older(cohorts, dying, weights)
        self.number += 1
        return dying.T, fertility, infections.T

    def _infect(self, weights: np.ndarray, reach: Reach, time: float) -> np.ndarray:
        route = self.setting.route
        shares, years = self.shares[route.ages], time - self.setting.parameters["epidemic_start"]
        begun = min(years + 0.5, 1)  # the part of the step that lies after the epidemic's start
        if begun <= 0:
            return np.zeros_like(shares[:, UNINFECTED])
        exposure = Exposure(shares, self.recent[route.ages], weights[route.ages], reach, time)
        hazard = begun * self.force[self.number] * route.hazard(exposure)
        return shares[:, UNINFECTED] * -np.expm1(-hazard)

    def _progress(self, by_state: np.ndarray, time: float, out: np.ndarray) -> np.ndarray:
        """Write the shares a year later to ``out``, and give those who died of AIDS."""
        disease = self.setting.disease
        risk = -np.expm1(-disease.art_mortality * np.interp(time, *disease.art_ratio))
        self.shares[:, disease.treated] *= 1 - risk[:, :, None, :, None]
        flat = (*self.shares.shape[:2], -1)
        np.matmul(disease.moves, self.shares.reshape(flat), out=out.reshape(flat))
        untreated, treated = by_state[:, disease.untreated], by_state[:, disease.treated]
        dying = (1 - disease.moves.sum(1))[:, disease.untreated, None, None]
        if disease.sickest_treated and treated.any():
            spared = dying * treated / (treated + untreated + 1e-300)
            spared[:, -1] = 0  # children
            out[:, disease.untreated] += spared[:, :, None] * self.shares[:, disease.untreated]
            dying = dying - spared
        return (dying * untreated).sum(1) + np.einsum("xts,xtsa->xsa", risk, treated)

    def _newborn(self, mothers: np.ndarray, reach: Reach) -> tuple[np.ndarray, ...]:
        """Their shares at the end of the year, and the parts infected and dead by then."""
        p, disease = self.setting.parameters, self.setting.disease
        mothers = divide(mothers, mothers.sum(0))
        exposed = mothers[INFECTED].sum(0)
        # Mothers on ART are protected anyway, and count towards the coverage.
        protected = np.maximum(reach["pmtct"] * exposed, mothers[disease.treated].sum(0))
        at_birth = disease.perinatal * (exposed - p["pmtct_perinatal_effect"] * protected)
        by_milk = disease.breast_milk * (exposed - p["pmtct_breast_milk_effect"] * protected)
        infected, dead = at_birth + by_milk, at_birth * -np.expm1(-p["child_mortality_early"] / 2)
        shares, risks = np.zeros(self.shares.shape[1:]), self.setting.route.risk_shares
        shares[UNINFECTED] = risks[:, None, None] * (1 - infected)
        shares[disease.from_mother] = risks[:, None, None] * (infected - dead)
        return shares, infected, dead

    def _grow_older(self, cohorts: np.ndarray, dying: np.ndarray, weights: np.ndarray) -> None:
        """Keep the shares of the survivors. The two oldest cohorts become one."""
        alive = cohorts.sum((1, 2))
        if (gap := np.abs(alive + dying - 1).max()) > 1e-9:
            raise RuntimeError(f"the epidemic lost or invented {gap:.3g} of a cohort")
        oldest = weights[-2:] / weights[-2:].sum(0)
        cohorts[-2] = cohorts[-2] * oldest[0] + cohorts[-1] * oldest[1]
        alive[-2] = (alive[-2:] * oldest).sum(0)
        self.shares = cohorts[:-1]
        self.shares /= alive[:-1, None, None]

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
