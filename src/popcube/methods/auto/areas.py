"""How an area departs from the nation, split into parts that last for different times.

Arrays are (area, sex, age), and the nation's are (1, sex, age). No area's terms depend
on the other rows, so that they can be made for any block of areas.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto.age_step import AgeStep
from popcube.methods.auto.nation import youth
from popcube.methods.auto.terms import (
    LASTING_GAIN,
    Terms,
    kept_trend,
    log_ratio,
    saturate,
    total,
    trust,
)


@dataclass(frozen=True)
class Date:
    """Some areas at one date, beside the nation."""

    people: np.ndarray
    nation: np.ndarray
    ages: AgeStep

    @cached_property
    def size(self) -> np.ndarray:
        return total(self.people)

    @cached_property
    def origins(self) -> np.ndarray:
        return self.ages.origins(self.people)

    @cached_property
    def standing(self) -> np.ndarray:
        """How far each cohort lies above the area's share of the nation."""
        return self.above_share(self.origins, self.ages.origins(self.nation))

    def above_share(self, own: np.ndarray, of_nation: np.ndarray) -> np.ndarray:
        return log_ratio(own, self.size * divide(of_nation, self.nation.sum()))

    def excess(self, youngest: float, below: float = np.inf) -> np.ndarray:
        """How far the people of these ages stand out in each area."""
        chosen = (self.ages.middles > youngest) & (self.ages.middles < below)
        return self.above_share(total(self.people[..., chosen]), total(self.nation[..., chosen]))

    def as_the_nation(self, nation_ahead: np.ndarray) -> np.ndarray:
        """The cohorts a step later, had they changed as the nation's did."""
        ratios = divide(nation_ahead[..., self.ages.shift :], self.ages.origins(self.nation))
        return self.origins * ratios


@dataclass(frozen=True)
class Change:
    """The cohorts' change between two dates a step apart, relative to the nation's."""

    base: Date
    launch: Date

    @property
    def ages(self) -> AgeStep:
        return self.launch.ages

    @property
    def found(self) -> np.ndarray:
        return self.launch.people[..., self.ages.shift :]

    @cached_property
    def expected(self) -> np.ndarray:
        return self.base.as_the_nation(self.launch.nation)

    @cached_property
    def people(self) -> np.ndarray:
        return (self.found + self.expected) / 2 + 1

    @cached_property
    def gain(self) -> np.ndarray:
        """Net migration over all cohorts."""
        return log_ratio(total(self.found), total(self.expected))

    @cached_property
    def pattern(self) -> np.ndarray:
        """Each cohort's net migration beyond that."""
        return net_pattern(self.found, self.expected)

    @cached_property
    def trust(self) -> np.ndarray:
        return trust(self.people)

    @cached_property
    def trend(self) -> np.ndarray:
        """The gain, less what chance and one-off events explain."""
        return saturate(self.gain, LASTING_GAIN) * trust(total(self.people))

    @cached_property
    def youth(self) -> np.ndarray:
        return youth(self.launch.nation, self.ages)

    @cached_property
    def newcomers(self) -> np.ndarray:
        """What a cohort's standing has changed by, as far as newcomers will fill that cohort.

        They do not come in proportion to those already there. They are the net gain, and those
        who replace the leavers: about half of young adults in a decade.
        """
        stayers = (0.98 - 0.45 * self.ages.mobility) ** self.ages.decades
        share = 1 - stayers * np.exp(-np.maximum(self.pattern + self.gain, 0))
        return share * (self.launch.standing - self.base.standing)

    def smooth(self, values: np.ndarray) -> np.ndarray:
        """The mean over both sexes and neighbouring ages, weighted by people."""
        ages = self.ages.cohort_ages
        near = np.exp(-0.5 * ((ages[:, None] - ages) / self.ages.width) ** 2)
        summed = np.einsum("asx,asx->ax", values, self.people)
        return ((summed @ near) / (np.einsum("asx->ax", self.people) @ near))[:, None]


def net_pattern(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each cohort's gain beyond that of all cohorts together; none where nobody was expected."""
    scaled = expected * divide(total(found), total(expected))
    return log_ratio(found, scaled) * (total(expected) > 0)


def first_terms(change: Change, earlier: Change | None) -> Terms:
    """What an area's own past says of its cohorts in the first step."""
    pattern, standing = change.trust * change.pattern, change.launch.standing
    around = (change.smooth(standing) + standing.mean(1, keepdims=True)) / 2
    terms = {
        "trend_of_young_adults": change.trend * (change.ages.mobility - 0.4),
        "pattern": pattern,
        "pattern_if_young": pattern * change.youth,
        "pattern_of_young_adults": pattern * change.ages.mobility,
        "pattern_smoothed": change.trust * change.smooth(change.pattern),
        "newcomers": change.newcomers,
        "odd_cohort": change.ages.decades * (1 - change.trust) * (standing - around),
    }
    if earlier is not None:
        terms["earlier_trend"] = earlier.trend - change.trend
    return terms


def later_terms(change: Change) -> Terms:
    """A later step repeats the forecast's own last one, less what fades."""
    pattern = change.ages.decades * change.pattern
    return {
        "repeated": kept_trend(change.youth) ** change.ages.decades * change.gain + change.pattern,
        "newcomers": change.newcomers,
        "pattern": pattern * (1 - change.ages.mobility),
        "pattern_of_young_adults": pattern * change.ages.mobility,
    }


def entrant_terms(launch: Date, ahead: Date, change: Change | None) -> tuple[np.ndarray, Terms]:
    """The entrants a step later, at the nation's ratio to mothers; ``ahead`` holds the cohorts.

    ``change`` is the step that led to ``launch``, unless that is the only census.
    """
    ages = launch.ages
    found = launch.people[..., : ages.shift]
    expected, plain = _entrants_as_the_nation(launch), _entrants_as_the_nation(ahead)
    by_age = log_ratio(found.sum(1, keepdims=True), expected.sum(1, keepdims=True))
    overall = log_ratio(total(found), total(expected))
    trusted = trust(total(expected))
    more_mothers = [divide(ages.mothers(d.people), ages.mothers(d.nation)) for d in (ahead, launch)]
    terms = {
        "youngest": trusted * by_age[..., :1],
        "by_age": trusted * (by_age - overall),
        "mothers": log_ratio(*(share * ages.mothers(launch.nation) for share in more_mothers)),
    }
    if change is None:
        terms["youngest_if_young"] = terms["youngest"] * (youth(launch.nation, ages) - 0.5)
    else:
        base = change.base
        before = log_ratio(
            total(base.people[..., : ages.shift]), total(_entrants_as_the_nation(base))
        )
        young_adults = saturate(launch.excess(20, 35), 0.3)
        terms["young_adults"] = ages.decades * young_adults * trust(launch.size)
        terms["at_base"] = trusted * (before - overall)
        terms |= {"trend": change.trend, "trend_if_young": change.trend * change.youth}
    # Entrants who are not children were counted: the sexes may differ, as in a garrison.
    if not ages.has_births:
        terms["repeated"] = trust(expected) * (log_ratio(found, expected) - by_age)
    return plain, terms


def _entrants_as_the_nation(date: Date) -> np.ndarray:
    ratios = divide(date.nation[..., : date.ages.shift], date.ages.mothers(date.nation))
    return date.ages.mothers(date.people) * ratios
