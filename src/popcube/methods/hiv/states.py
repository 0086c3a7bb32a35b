"""A year of the epidemic in one block of areas."""

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.hiv.disease import INFECTED, UNINFECTED
from popcube.methods.hiv.incidence import Exposure, Reach
from popcube.methods.hiv.setting import Setting
from popcube.methods.hiv.treatment import treat, uptake_at

ADULTS = slice(15, 50)
NOBODY = 1e-12  # weighs an empty cell, whose shares must stay defined


def of_rows(values: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
    """Some areas' part of ``values``, in which one row may stand for all."""
    return values if len(values) == 1 else values[rows]


class States:
    """The ``shares`` (age, state, risk group, sex, area) of the areas ``rows``."""

    def __init__(self, setting: Setting, force: np.ndarray, rows: slice) -> None:
        self.setting, self.rows, self.number = setting, rows, 0
        self.force = of_rows(force.T, rows).T
        self.coverage = {name: of_rows(by.T, rows).T for name, by in setting.coverage.items()}
        areas, sexes, ages = setting.model.people[rows].shape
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

    def share_in(self, states: slice) -> np.ndarray:
        """The share (area, sex, age) that is in some states."""
        return self.shares[:, states].sum((1, 2)).T

    def count_adults(self, people: np.ndarray) -> np.ndarray:
        """The infected aged 15-49 and all of that age, as (2, area)."""
        infected, adults = 1 - self.shares[ADULTS, UNINFECTED].sum(1), people[..., ADULTS]
        return np.array([np.einsum("xsa,asx->a", infected, adults), adults.sum((1, 2))])

    def year(self, people: np.ndarray, fertility: np.ndarray) -> tuple[np.ndarray, ...]:
        """Move the shares on a year. Gives deaths, those of AIDS, fertility and infections."""
        setting, disease, number = self.setting, self.setting.disease, self.number
        time, active = setting.times[number] + 0.5, setting.route.ages
        reach = {name: by[number : number + 2].mean(0) for name, by in self.coverage.items()}
        ending = {name: by[number + 1] for name, by in self.coverage.items() if "art" in name}
        if any(np.nansum(each) for each in ending.values()):
            self._states = self.shares.shape[1]
        weights = np.empty((len(self._cohorts), *people.shape[1::-1]))
        np.add(people.T, NOBODY, out=weights[1:])
        dying, infections = np.zeros((2, *weights.shape))

        # Give birth.
        births = weights[1:, 1] * fertility.T
        weights[0] = births.sum(0) / 2 + NOBODY
        factor, mothers = self._mothers(births)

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
        return dying.T, of_aids.T, factor.T, infections.T

    def _mothers(self, births: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor on fertility (age, area), and the births to women of each state."""
        fertile = np.flatnonzero(births.any(1))
        ages = slice(fertile[0], fertile[-1] + 1) if len(fertile) else slice(0)
        shares = self.shares[ages, : self._states, :, 1]
        women = np.ones(shares.shape[2]) @ shares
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
        change = np.expm1(-begun * self.force[self.number] * route.hazard(exposure))
        return -(shares[:, UNINFECTED] * change)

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
        moves, ages, cohorts = disease.moves[:, :used, :used].copy(), route.ages, self._cohorts
        on_art = -np.expm1(-disease.art_mortality * np.interp(time, *disease.art_ratio))
        spares = disease.sickest_treated and used > disease.treated.start
        progress(
            cohorts,
            self._risks,
            moves,
            on_art,
            spares,
            disease.first,
            np.ascontiguousarray(caught),
            ages.start,
            dying,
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
