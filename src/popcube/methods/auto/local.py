"""How an area departs from the whole population, split into parts that last for different times.

Each function gives the forecast of an area that changes as the whole does, and named terms that
correct its logarithm. Arrays are (area, sex, age).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popcube.kernels.groups import divide, sum_by
from popcube.methods.auto.ladder import Ladder
from popcube.methods.auto.whole import Terms, log_ratio, saturate, total

HALF_TRUSTED = 400  # people in a cell, or in an area, at which its own change counts half
TYPICAL_PEER = 5000  # larger areas weigh about equally as peers; smaller ones less
PEERS_NEEDED = 30  # with this many areas, a regression across them counts half
SIBLINGS_NEEDED = 5  # the same for the mean of a parent's other areas
LASTING_GAIN = 0.2  # booms and busts beyond this share of the people in a step do not last


@dataclass(frozen=True)
class Change:
    """The cohorts' change between two dates a step apart, relative to the whole population's."""

    base: np.ndarray
    launch: np.ndarray
    ladder: Ladder

    @cached_property
    def found(self) -> np.ndarray:
        return self.launch[..., self.ladder.shift :]

    @cached_property
    def expected(self) -> np.ndarray:
        before = self.ladder.origins(self.base)
        return divide(before, before.sum(0)) * self.found.sum(0)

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
        scaled = divide(self.expected * total(self.found), total(self.expected), self.found)
        return log_ratio(self.found, scaled)

    @cached_property
    def trust(self) -> np.ndarray:
        return _trust(self.people)

    @cached_property
    def trend(self) -> np.ndarray:
        """The gain, less what chance and one-off events explain."""
        return saturate(self.gain, LASTING_GAIN) * _trust(total(self.people))

    def smooth(self, values: np.ndarray) -> np.ndarray:
        """The mean over both sexes and neighbouring ages, weighted by people."""
        ages = self.ladder.cohort_ages
        near = np.exp(-0.5 * ((ages[:, None] - ages) / self.ladder.width) ** 2)
        return (((values * self.people).sum(1) @ near) / (self.people.sum(1) @ near))[:, None]


def cohort_terms(
    change: Change, earlier: Change | None, parent: np.ndarray
) -> tuple[np.ndarray, Terms]:
    """Each area's cohorts a step later, before any change in the whole."""
    ladder, trust, pattern = change.ladder, change.trust, change.pattern
    mobile = np.exp(-0.5 * ((ladder.cohort_ages - 22) / 9) ** 2)
    origins = ladder.origins(change.launch)
    standing = _standing(origins, change.launch)
    stood = _standing(ladder.origins(change.base), change.base)

    # Newcomers do not come in proportion to those already there. They are the net gain, and
    # those who replace the leavers: about half of young adults in a decade.
    stayers = (0.98 - 0.45 * mobile) ** ladder.decades
    newcomers = 1 - stayers * np.exp(-np.maximum(pattern + change.gain, 0))

    size = total(change.launch)[:, 0]
    weight = (size / (size + TYPICAL_PEER))[:, 0]
    scale, gain = np.log(size + 50), saturate(change.gain, 2 * LASTING_GAIN)
    structure = _standing(change.base.sum(1, keepdims=True), change.base)[:, 0]
    peers = _regress(pattern, np.hstack([scale, gain[:, 0], structure]), weight)
    peers += _siblings(pattern - peers, parent, weight)
    # Bounded, so that the pull of size is not stretched to the few giants and hamlets.
    largeness = size / (size + 2 * np.median(size) + 1)
    terms = {
        "trend": change.trend,
        "trend_of_size": _regress(gain, largeness, weight),
        "pattern": trust * pattern,
        "pattern_of_young": trust * pattern * mobile,
        "pattern_smoothed": trust * change.smooth(pattern),
        "peers": peers,
        "peers_if_small": (1 - trust) * peers,
        "newcomers": newcomers * (standing - stood),
        "odd_cohort": ladder.decades * (1 - trust) * (standing - change.smooth(standing)),
    }
    if earlier is not None:
        terms["earlier_trend"] = earlier.trend - change.trend
        terms["earlier_pattern"] = trust * (earlier.pattern - pattern)
    return origins, terms


def entrant_terms(change: Change, ahead: np.ndarray) -> tuple[np.ndarray, Terms]:
    """Each area's entrants a step later; ``ahead`` holds the cohorts of that date."""
    ladder = change.ladder
    found = change.launch[..., : ladder.shift]
    now, then = ladder.bearers(change.launch), ladder.bearers(ahead)
    expected = divide(now, now.sum(0)) * found.sum(0)
    plain = divide(then, then.sum(0)) * found.sum(0)
    by_age = log_ratio(found.sum(1, keepdims=True), expected.sum(1, keepdims=True))
    overall = log_ratio(total(found), total(expected))
    # Children are pooled over ages and sexes, so fewer are needed than for one cohort.
    trust = _trust(3 * total(expected))
    terms = {
        "children": trust * overall,
        "youngest": trust * by_age[..., :1],
        "children_by_age": trust * (by_age - overall),
        "mothers": log_ratio(plain, expected),
        "children_trend": change.trend,
    }
    # Entrants who are not children were counted: the sexes may differ, as in a garrison.
    if not ladder.has_births:
        own = log_ratio(found, expected) - by_age
        plain = plain * np.exp(_trust(expected) * own)
    return plain, terms


def _trust(people: np.ndarray) -> np.ndarray:
    return people / (people + HALF_TRUSTED)


def _standing(cells: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """How far each cell lies above the area's share of the whole population."""
    return log_ratio(cells, cells.sum(0) * divide(total(counts), counts.sum()))


def _regress(values: np.ndarray, traits: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """What areas with the same traits show: a ridge regression, which few areas pull to zero."""
    weight = weight + 1e-9
    traits = traits - np.average(traits, 0, weight)
    traits = traits / (np.sqrt(np.average(traits**2, 0, weight)) + 1e-3)
    design = np.column_stack([np.ones(len(traits)), traits])
    weighted = design.T * (weight / weight.mean())
    gram = weighted @ design + PEERS_NEEDED * np.eye(design.shape[1])
    slopes = np.linalg.solve(gram, weighted @ values.reshape(len(values), -1))
    return (design @ slopes).reshape(values.shape)


def _siblings(values: np.ndarray, parent: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The mean over the other areas of the same parent, which few of them pull to zero."""
    parents = int(parent.max()) + 1
    weighted = values * weight[:, None, None]
    others = sum_by(weight, parent, parents)[parent] - weight
    sums = sum_by(weighted, parent, parents)[parent] - weighted
    return sums / (others + SIBLINGS_NEEDED)[:, None, None]
