"""The routes to incidence. Each gives the yearly hazard of the uninfected, before scaling.

Shares lie on (age, state, risk group, sex, area), and hazards on (age, risk group, sex, area).
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from popcube.cube.schema import SEXES
from popcube.kernels import transmission
from popcube.kernels.groups import divide
from popcube.methods.cohort.tables import RatePath
from popcube.methods.hiv.disease import INFECTED, STAGES, Disease
from popcube.methods.hiv.parameters import RISKS, Parameters

ACTIVE = slice(10, 60)  # the ages at which sexual transmission is modelled
_AGES = np.arange(ACTIVE.start, ACTIVE.stop) + 0.5
_15_TO_49 = slice(15 - ACTIVE.start, 50 - ACTIVE.start)
_RATIO_YEARS = (2010.5, 2020.5)
_ACUTE_YEARS = 0.25
Reach = Mapping[str, np.ndarray]  # each intervention's coverage, (area,) or (1,), from 0 to 1


class Exposure(NamedTuple):
    """The people of a route's ages, at the start of a step."""

    shares: np.ndarray
    recent: np.ndarray  # (age, risk group, sex, area): the share infected in the last year
    people: np.ndarray  # (age, sex, area)
    reach: Reach
    time: float  # the step's middle
    states: int | None = None  # how many are in use, if not all


class Route(Protocol):
    ages: slice
    risk_shares: np.ndarray

    def hazard(self, exposure: Exposure) -> np.ndarray:
        """The hazard at the route's ages."""


def relative_risk(p: Parameters, reach: Reach, treated: np.ndarray) -> np.ndarray:
    """The part of incidence that interventions leave, where ``treated`` adults are on ART."""
    usual = p["condom_use_medium"]
    condoms = usual + (1 - usual) * p["campaign_effect_medium"] * reach["campaigns"]

    def per_act(use: np.ndarray | float, tested: np.ndarray | float) -> np.ndarray:
        unprotected = (1 - use) * np.asarray(1 - p["testing_effect"] * tested)
        return 1 - p["condom_effectiveness"] * (1 - unprotected)

    now = (1 - treated) * per_act(condoms, reach["testing"])
    now = now + treated * p["art_infectiousness"] * per_act(condoms, 1)
    return divide(now, per_act(usual, 0)) * (1 - p["sti_effect"] * reach["sti"])


def _by_age_and_sex(p: Parameters, name: str) -> np.ndarray:
    """Parameters by sex and five-year group, laid out as a hazard. Under 15 they are 0."""
    groups = [f"{age}_{age + 4}" for age in range(15, 60, 5)]
    by_group = np.array([p.each(f"{name}_{sex}_{{}}", groups) for sex in SEXES]).T
    by_age = np.pad(by_group, ((1, 0), (0, 0))).repeat(5, axis=0)
    return by_age[:, None, :, None]


class Prescribed:
    """Heuveline (2003): a trend times a pattern by sex and age, which interventions lower."""

    ages, risk_shares = ACTIVE, np.ones(1)

    def __init__(self, p: Parameters, disease: Disease) -> None:
        self.p, self.treated = p, disease.treated
        self.pattern = _by_age_and_sex(p, "incidence")
        self.trend = p.each("trend_{}", [f"{year}_{year + 4}" for year in range(0, 25, 5)]) / 5

    def hazard(self, exposure: Exposure) -> np.ndarray:
        counts = np.einsum("xtsa,xsa->ta", exposure.shares[:, :, 0], exposure.people)
        treated = divide(counts[self.treated].sum(0), counts[INFECTED].sum(0))
        years = exposure.time - self.p["epidemic_start"]
        trend = np.interp(years, np.arange(2.5, 25, 5), self.trend)
        return trend * self.pattern * relative_risk(self.p, exposure.reach, treated)


class Estimated:
    """Incidence by sex, age and year from elsewhere. It answers to changes in coverage."""

    ages, risk_shares = slice(10, 80), np.ones(1)

    def __init__(
        self,
        p: Parameters,
        incidence: RatePath,
        times: np.ndarray,
        coverage: Mapping[str, np.ndarray],
    ) -> None:
        """``coverage`` (time, 1) is the one that the estimate was made under."""
        self.p, self.incidence, self.middles = p, incidence, times[1:] - 0.5
        self.own = self._relative({name: (by[1:] + by[:-1]) / 2 for name, by in coverage.items()})

    def _relative(self, reach: Reach) -> np.ndarray:
        men, women = (reach.get(f"art_{who}", reach["art"]) for who in ("men", "women"))
        men, women = (np.where(np.isnan(share), reach["art"], share) for share in (men, women))
        return relative_risk(self.p, reach, (men + women) / 2)

    def hazard(self, exposure: Exposure) -> np.ndarray:
        own = np.interp(exposure.time, self.middles, self.own[:, 0])
        change = divide(self._relative(exposure.reach), np.asarray(own), 1.0)
        return self.incidence.at(exposure.time)[self.ages, None, :, None] * change


class Behavioural:
    """Partnerships among four risk groups, with the risk of each act set by stage and condoms.

    Indices: x and y are the ages of the uninfected and the partner, i and j their risk groups,
    t the partner's stage, s the sex of the uninfected, and a the area. The stages are the first
    three months, the four of WHO, and ART.
    """

    ages = ACTIVE

    def __init__(self, p: Parameters, disease: Disease) -> None:
        self._last: tuple[list, np.ndarray] | None = None
        self.p, ratios = p, _by_age_and_sex(p, "age_ratio")
        # A cohort spends half of its year at the next age.
        self.age_ratios = (ratios + np.concatenate([ratios[1:], ratios[-1:]])) / 2
        self.stages = np.r_[0, disease.stage + 1, np.full(len(disease.stage), 5)]
        at_risk = p.each("share_{}", RISKS)
        self.risk_shares = np.append(at_risk, max(1 - at_risk.sum(), 0))
        activity = np.array(
            [
                transmission.sexual_activity(_AGES, p[f"debut_{sex}"], p[f"activity_shape_{sex}"])
                for sex in SEXES
            ]
        )
        gap, spread = p["partner_age_gap"], p["partner_age_spread"]
        partner_ages = np.array(  # sxy
            [
                transmission.partner_ages(_AGES, activity[1], -gap, spread),
                transmission.partner_ages(_AGES, activity[0], gap, spread),
            ]
        )
        self.partners = np.einsum("i,sx->xis", p.each("partners_{}", RISKS), activity)[..., None]
        young = np.interp(_AGES, [p["debut_female"], 25], [p["young_women_susceptibility"], 1])
        self.susceptible_to = np.array([np.ones_like(young), young])[..., None] * partner_ages
        self.mixing = np.array([p.each(f"mixing_{risk}_{{}}", RISKS) for risk in RISKS])

        pairs = [["_".join(sorted((i, j), key=RISKS.index)) for j in RISKS] for i in RISKS]
        acts = np.array([p.each("acts_{}", row) for row in pairs])
        self.acts = np.einsum(
            "ij,sy,t->iytjs",
            acts,
            activity[::-1],
            self._by_stage("activity", p["stage_1_activity"]),
        )
        cofactor = p.each("sti_cofactor_{}", RISKS)
        by_sex = p.each("transmission_to_{}", ["men", "women"])
        self.risk = ((cofactor[:, None] + cofactor) / 2)[:, None, None, :, None, None] * by_sex[
            :, None
        ]
        self.infectiousness = self._by_stage("infectiousness", p["acute_infectiousness"])
        self.infectiousness = self.infectiousness[:, None, None, None]

    def _by_stage(self, what: str, acute: float) -> np.ndarray:
        return np.r_[acute, self.p.each(f"stage_{{}}_{what}", STAGES), self.p[f"art_{what}"]]

    def hazard(self, exposure: Exposure) -> np.ndarray:
        from popcube.kernels.epidemic_step import risk_by_partner_age

        per_partnership = self._with_mixing(exposure.reach)
        acute, stages = _ACUTE_YEARS * exposure.recent, self.stages[: exposure.states]
        by_partner_age = risk_by_partner_age(exposure.shares, acute, stages, per_partnership)
        # The epidemic is seeded in its first year, which may fall in two steps.
        end = exposure.time + 0.5 - self.p["epidemic_start"]
        if seed := self.p["seed_prevalence"] * np.clip(2 - end, 0, 1):
            by_partner_age += seed * per_partnership[:, :, 1, 0].swapaxes(1, 2)
        per_partner = (self.susceptible_to @ by_partner_age).transpose(2, 0, 1, 3)
        hazard = np.zeros_like(exposure.recent)  # the last risk group has none
        hazard[:, :-1] = transmission.yearly_hazard(per_partner, self.partners)
        return self._by_ratios(hazard, exposure) if self.p["follow_incidence_ratios"] else hazard

    def _by_ratios(self, hazard: np.ndarray, exposure: Exposure) -> np.ndarray:
        """The same infections, shared among the sexes and ages by published ratios of incidence."""
        at_risk = exposure.shares[:, 0] * exposure.people[:, None]
        uninfected, caught = (
            at_risk.sum(1, keepdims=True),
            np.einsum("xisa,xisa->isa", hazard, at_risk),
        )
        weighted = self.age_ratios * uninfected
        female = np.interp(
            exposure.time, _RATIO_YEARS, self.p.each("female_ratio_{}", (2010, 2020))
        )
        by_sex = divide(uninfected[_15_TO_49].sum(0), weighted[_15_TO_49].sum(0)) * [[1], [female]]
        wanted = weighted * by_sex
        wanted *= divide(caught.sum((0, 1)), wanted.sum((0, 1, 2)))
        # Within a sex and age, the risk groups keep their relative risks.
        by_risk = divide(caught.sum(1), at_risk.sum(0).sum(1))
        return by_risk[:, None] * divide(
            wanted, np.einsum("ia,xisa->xsa", by_risk, at_risk)[:, None]
        )

    def _with_mixing(self, reach: Reach) -> np.ndarray:
        """The risk of each kind of partnership, times its share. Most years repeat the last."""
        key = [reach[name].tolist() for name in ("campaigns", "testing", "sti")]
        if self._last is None or self._last[0] != key:
            mixed = self._per_partnership(reach) * self.mixing[:, None, None, :, None, None]
            self._last = key, np.ascontiguousarray(mixed)
        return self._last[1]

    def _per_partnership(self, reach: Reach) -> np.ndarray:
        p = self.p
        usual = p.each("condom_use_{}", RISKS)[:, None]
        condoms = (
            usual + (1 - usual) * p.each("campaign_effect_{}", RISKS)[:, None] * reach["campaigns"]
        )
        by_age = np.exp(-p["condom_decline_by_age"] * np.maximum(_AGES - 20, 0))
        tested = np.tile(reach["testing"], (len(self.infectiousness), 1))
        tested[-1] = 1  # whoever starts ART has been counselled
        per_act = transmission.risk_per_act(
            self.risk * (1 - p["sti_effect"] * reach["sti"]),
            self.infectiousness,
            by_age[:, None, None, None, None] * condoms[:, None],
            p["condom_effectiveness"],
            1 - p["testing_effect"] * tested[:, None, None],
        )
        return transmission.risk_per_partnership(per_act, self.acts[..., None])
