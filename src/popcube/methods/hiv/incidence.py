"""The two routes to incidence. Each gives the yearly hazard of the uninfected, before scaling.

Shares lie on (age, state, risk group, sex, area), and hazards on (age, risk group, sex, area).
"""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from popcube.cube.schema import SEXES
from popcube.kernels import transmission
from popcube.kernels.groups import divide
from popcube.methods.hiv.disease import (
    FROM_MOTHER,
    NEWLY_INFECTED,
    ON_ART,
    STAGES,
    Disease,
    by_duration,
    by_stage,
)
from popcube.methods.hiv.parameters import RISKS, Parameters

ACTIVE = slice(10, 60)  # the ages at which sexual transmission is modelled
_AGES = np.arange(ACTIVE.start, ACTIVE.stop) + 0.5
Reach = Mapping[str, np.ndarray]  # each intervention's coverage, (area,) or (1,), from 0 to 1


class Route(Protocol):
    disease: Disease
    risk_shares: np.ndarray

    def hazard(
        self, shares: np.ndarray, people: np.ndarray, reach: Reach, age: float
    ) -> np.ndarray:
        """``shares`` and ``people`` (age, sex, area) cover ACTIVE; ``age`` is the epidemic's."""


class Prescribed:
    """Heuveline (2003): a trend times a pattern by sex and age, which interventions lower."""

    def __init__(self, p: Parameters, ages: np.ndarray) -> None:
        self.p, self.disease, self.risk_shares = p, by_duration(p, ages), np.ones(1)
        groups = [f"{age}_{age + 4}" for age in range(15, 60, 5)]
        by_group = np.array([p.each(f"incidence_{sex}_{{}}", groups) for sex in SEXES]).T
        self.pattern = np.pad(by_group, ((1, 0), (0, 0))).repeat(5, axis=0)[:, None, :, None]
        self.trend = p.each("trend_{}", [f"{year}_{year + 4}" for year in range(0, 25, 5)]) / 5

    def hazard(
        self, shares: np.ndarray, people: np.ndarray, reach: Reach, age: float
    ) -> np.ndarray:
        p = self.p
        infected = np.einsum("xtsa,xsa->ta", shares[:, NEWLY_INFECTED:, 0], people)
        treated = divide(infected[ON_ART], infected.sum(0))
        usual = p["condom_use_medium"]
        condoms = usual + (1 - usual) * p["campaign_effect_medium"] * reach["campaigns"]

        def per_act(
            infectiousness: float, use: np.ndarray | float, tested: np.ndarray | float
        ) -> np.ndarray:
            unprotected = np.asarray(1 - p["testing_effect"] * tested)
            protected = 1 - (1 - use) * unprotected
            return infectiousness * (1 - p["condom_effectiveness"] * protected)

        now = (1 - treated) * per_act(1, condoms, reach["testing"])
        now += treated * per_act(p["art_infectiousness"], condoms, 1)
        relative = divide(now, per_act(1, usual, 0)) * (1 - p["sti_effect"] * reach["sti"])
        return np.interp(age, np.arange(2.5, 25, 5), self.trend) * self.pattern * relative


class Behavioural:
    """Partnerships among four risk groups, with the risk of each act set by stage and condoms.

    Indices: x and y are the ages of the uninfected and the partner, i and j their risk groups,
    t the partner's state, s the sex of the uninfected, and a the area.
    """

    def __init__(self, p: Parameters, ages: np.ndarray) -> None:
        self.p, self.disease = p, by_stage(p, ages)
        at_risk = p.each("share_{}", RISKS)
        self.risk_shares = np.append(at_risk, max(1 - at_risk.sum(), 0))
        activity = np.array(
            [
                transmission.sexual_activity(_AGES, p[f"debut_{sex}"], p[f"activity_shape_{sex}"])
                for sex in SEXES
            ]
        )
        gap, spread = p["partner_age_gap"], p["partner_age_spread"]
        self.partner_ages = np.array(  # sxy
            [
                transmission.partner_ages(_AGES, activity[1], -gap, spread),
                transmission.partner_ages(_AGES, activity[0], gap, spread),
            ]
        )
        self.partners = np.einsum("i,sx->xis", p.each("partners_{}", RISKS), activity)[..., None]
        young = np.interp(_AGES, [p["debut_female"], 25], [p["young_women_susceptibility"], 1])
        self.susceptibility = np.column_stack([np.ones_like(young), young])[:, None, :, None]
        self.mixing = np.array([p.each(f"mixing_{risk}_{{}}", RISKS) for risk in RISKS])

        pairs = [["_".join(sorted((i, j), key=RISKS.index)) for j in RISKS] for i in RISKS]
        acts = np.array([p.each("acts_{}", row) for row in pairs])
        self.acts = np.einsum("ij,sy,t->iytjs", acts, activity[::-1], self._by_state("activity"))
        cofactor = p.each("sti_cofactor_{}", RISKS)
        by_sex = p.each("transmission_to_{}", ["men", "women"])
        self.risk = ((cofactor[:, None] + cofactor) / 2)[:, None, None, :, None, None] * by_sex[
            :, None
        ]
        self.infectiousness = self._by_state("infectiousness")[:, None, None, None]

    def _by_state(self, what: str) -> np.ndarray:
        stages = self.p.each(f"stage_{{}}_{what}", STAGES)
        return np.r_[stages, stages[2], self.p[f"art_{what}"], stages[2]]

    def hazard(
        self, shares: np.ndarray, people: np.ndarray, reach: Reach, age: float
    ) -> np.ndarray:
        others = shares[:, :, : len(RISKS), ::-1]
        infected = divide(others[:, NEWLY_INFECTED:], others.sum(1, keepdims=True))  # ytjsa
        if age < 1:
            infected[:, 0, 0] += self.p["seed_prevalence"]
        per_partnership = self._per_partnership(reach) * self.mixing[:, None, None, :, None, None]
        by_partner_age = np.einsum("iytjsa,ytjsa->isya", per_partnership, infected)
        per_partner = (self.partner_ages @ by_partner_age).transpose(2, 0, 1, 3)
        hazard = transmission.yearly_hazard(self.susceptibility * per_partner, self.partners)
        return np.pad(hazard, ((0, 0), (0, 1), (0, 0), (0, 0)))

    def _per_partnership(self, reach: Reach) -> np.ndarray:
        p = self.p
        usual = p.each("condom_use_{}", RISKS)[:, None]
        condoms = (
            usual + (1 - usual) * p.each("campaign_effect_{}", RISKS)[:, None] * reach["campaigns"]
        )
        by_age = np.exp(-p["condom_decline_by_age"] * np.maximum(_AGES - 20, 0))
        tested = np.tile(reach["testing"], (len(self.infectiousness), 1))
        tested[FROM_MOTHER + 1 :] = 1  # whoever starts ART has been counselled
        per_act = transmission.risk_per_act(
            self.risk * (1 - p["sti_effect"] * reach["sti"]),
            self.infectiousness,
            by_age[:, None, None, None, None] * condoms[:, None],
            p["condom_effectiveness"],
            1 - p["testing_effect"] * tested[:, None, None],
        )
        return transmission.risk_per_partnership(per_act, self.acts[..., None])
