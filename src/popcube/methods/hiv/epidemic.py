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
        risks, active = setting.route.risk_shares, setting.route.ages
        # A step has one cohort more than there are ages.
        states = setting.disease.moves.shape[1]
        self._cohorts = np.zeros((ages + 1, states, len(risks), sexes, areas))
        self.shares = self._cohorts[:-1]
        # At ages at which nobody is infected by sex, the first risk group holds everyone.
        self._risks = np.ones(ages + 1, np.intp)
        self._risks[active] = len(risks)
        self.shares[:, UNINFECTED, 0] = 1
        self.shares[active, UNINFECTED] = risks[:, None, None]
        self.recent = np.zeros((ages, len(risks), sexes, areas))  # infected in the last year
        self._states = setting.disease.treated.start  # those in use: all, once ART has begun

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
        dying, of_aids, fertility, infections = self._year(people, rates)
        if since_launch == len(self.included):
            self.included.append(self._included_hazard(people, dying, rates))
        relief = np.exp(self.included[since_launch])
        events = {"new_infections": infections, "aids_deaths": of_aids}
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
        infected, adults = 1 - self.shares[ADULTS, UNINFECTED].sum(1).T, people[..., ADULTS]
        return np.array([(adults * infected).sum((1, 2)), adults.sum((1, 2))])

    def _year(self, people: np.ndarray, rates: StepRates) -> tuple[np.ndarray, ...]:
        """Move the shares on a year. Gives deaths, those of AIDS, fertility and infections."""
        setting, disease, number = self.setting, self.setting.disease, self.number
        time, active = setting.times[number] + 0.5, setting.route.ages
        reach = {name: by[number : number + 2].mean(0) for name, by in setting.coverage.items()}
        ending = {name: by[number + 1] for name, by in setting.coverage.items() if "art" in name}
        if any(np.nansum(each) for each in ending.values()):
            self._states = self.shares.shape[1]
        weights = np.empty((len(self._cohorts), *people.shape[1::-1]))
        np.add(people.T, _NOBODY, out=weights[1:])
        dying, infections = np.zeros((2, *weights.shape))

        # Give birth.
        births = weights[1:, 1] * rates.fertility.T
        weights[0] = births.sum(0) / 2 + _NOBODY
        fertility, mothers = self._mothers(births)

        # Infect, progress and die.
        caught = self._infect(weights[1:], reach, time)
        excess = self._excess_deaths()
        self._progress(caught, time, dying)
        self._cohorts[0, :, 0], infections[0], dying[0] = self._newborn(mothers, reach)
        infections[1:][active] = caught.sum(1)
        self.recent[1:][active] = caught

        # Start or stop treatment.
        if self._states > disease.treated.start:
            uptake = uptake_at(setting.parameters, time)
            treat(self._cohorts, self._risks, weights, ending, disease, uptake, time, dying)

        of_aids, dying = dying, dying + excess
        self._keep_survivors(dying, weights)
        self.number += 1
        return dying.T, of_aids.T, fertility.T, infections.T

    def _mothers(self, births: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor on fertility (age, area), and the births to women of each state."""
        fertile = np.flatnonzero(births.any(1))
        ages = slice(fertile[0], fertile[-1] + 1) if len(fertile) else slice(0)
        women = self.shares[ages, : self._states, :, 1].sum(2)
        relative = self.setting.disease.fertility[ages, : self._states]
        factor = np.ones_like(births)
        factor[ages] += ((relative - 1)[:, None] @ women)[:, 0]
        women *= births[ages, None]
        return factor, (relative.T[:, None] @ women.swapaxes(0, 1))[:, 0]

    def _infect(self, weights: np.ndarray, reach: Reach, time: float) -> np.ndarray:
        route = self.setting.route
        shares, years = self.shares[route.ages], time - self.setting.parameters["epidemic_start"]
        begun = min(years + 0.5, 1)  # the part of the step that lies after the epidemic's start
        if begun <= 0:
            return np.zeros(shares[:, UNINFECTED].shape)
        exposure = Exposure(
            shares, self.recent[route.ages], weights[route.ages], reach, time, self._states
        )
        hazard = begun * self.force[self.number] * route.hazard(exposure)
        return shares[:, UNINFECTED] * -np.expm1(-hazard)

    def _excess_deaths(self) -> np.ndarray | float:
        """Take out the infected whom other causes kill beyond the usual. Gives them by cohort."""
        if (rates := self.setting.disease.excess_mortality) is None:
            return 0.0
        dead = self.shares[:, INFECTED] * -np.expm1(-rates)[:, :, None, :, None]
        self.shares[:, INFECTED] -= dead
        return np.pad(dead.sum((1, 2)), ((1, 0), (0, 0), (0, 0)))

    def _progress(self, caught: np.ndarray, time: float, dying: np.ndarray) -> None:
        """Move every age on to the next cohort, and add those who died of AIDS to ``dying``."""
        from popcube.kernels.epidemic_step import progress

        disease, route, used = self.setting.disease, self.setting.route, self._states
        moves = np.repeat(disease.moves[:, None, :used, :used], 2, axis=1)
        if is_treating := used > disease.treated.start:
            alive = np.exp(-disease.art_mortality * np.interp(time, *disease.art_ratio))
            moves[..., disease.treated] *= alive.swapaxes(1, 2)[:, :, None]
        cohorts, deaths, ages = self._cohorts, 1 - moves.sum(2), route.ages
        spares = disease.sickest_treated and is_treating
        progress(
            cohorts, self._risks, moves, deaths, spares, disease.first, caught, ages.start, dying
        )
        # One cohort parts into the risk groups, and one leaves them.
        cohorts[ages.start] = cohorts[ages.start, :, :1] * route.risk_shares[:, None, None]
        cohorts[ages.stop, :, 0], cohorts[ages.stop, :, 1:] = cohorts[ages.stop].sum(1), 0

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
        shares = np.zeros((self.shares.shape[1], 1, len(infected)))
        shares[UNINFECTED], shares[disease.from_mother] = 1 - infected, infected - dead
        return shares, infected, dead

    def _keep_survivors(self, dying: np.ndarray, weights: np.ndarray) -> None:
        """Keep the shares of the survivors. The two oldest cohorts become one."""
        from popcube.kernels.epidemic_step import keep_survivors

        if (gap := keep_survivors(self._cohorts, self._risks, self._states, dying)) > 1e-9:
            raise RuntimeError(f"the epidemic lost or invented {gap:.3g} of a cohort")
        alive, oldest = weights[-2:] * (1 - dying[-2:]), self._cohorts[-2:, :, 0]
        oldest[0] = (oldest * (alive / alive.sum(0))[:, None]).sum(0)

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
