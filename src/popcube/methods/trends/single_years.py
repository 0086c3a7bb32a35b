"""Hamilton-Perry in single years of age, where a cohort must change only by deaths and moves."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from popcube.cube.ages import age_width
from popcube.kernels.cohort_change import AgeMoves, within_step
from popcube.kernels.heaping import heaping_factors, without_heaping
from popcube.kernels.interpolation import between_anchors
from popcube.methods.engine.parts import Censuses, Structure

_NEIGHBOURS = 4  # years of age on either side


def unheaped(censuses: Censuses) -> Censuses:
    """The censuses without their preference for round ages; the same object if they show none."""
    if age_width(censuses.cube) != 1:
        return censuses
    ages, dates = censuses.cube["age_start"].values, np.moveaxis(censuses.counts, -1, 0)
    factors = [heaping_factors(counts, ages) for counts in dates]
    if (np.array(factors) == 1).all():
        return censuses
    censuses.notes.steps.append(
        "The censuses heap on round ages, so the ratios are measured without that and smoothed "
        "over age. The launch's own heaps move up with their cohorts."
    )
    smoothed = [without_heaping(*pair, ages) for pair in zip(dates, factors, strict=True)]
    return replace(censuses, counts=np.stack(smoothed, axis=-1, dtype=np.float64))


def smoothed_over_age(ratios: np.ndarray, step: AgeMoves) -> np.ndarray:
    """Average each closed cohort's ratio with its neighbours', where ages are poorly reported."""
    ages = np.arange(step.shift, ratios.shape[-1] - 1)
    weights = (_NEIGHBOURS + 1 - np.abs(ages[:, None] - ages)).clip(0)
    smoothed = ratios.copy()
    smoothed[..., ages] = ratios[..., ages] @ (weights / weights.sum(0))
    return smoothed


def along_cohorts(steps: Structure, censuses: Censuses, length: int) -> Structure:
    """A structure at the targets themselves, from one whose steps are ``length`` years long."""
    launch = int(np.searchsorted(steps.times, censuses.times[-1]))
    count = (len(steps.times) - 1 - launch) * length
    times = np.append(steps.times[:launch], censuses.times[-1] + np.arange(count + 1))
    anchors = _AtTargets(steps.anchors, launch, length, *between_anchors(times, censuses.targets))
    return Structure(censuses.targets, steps.inputs, anchors)


@dataclass(frozen=True)
class _AtTargets:
    steps: Callable[..., np.ndarray]
    launch: int  # its place among the steps' anchors
    length: int
    lower: np.ndarray  # (target,): among the censuses, and then the anniversaries of the launch
    weight: np.ndarray

    def __call__(self, *inputs: np.ndarray) -> np.ndarray:
        steps = self.steps(*inputs)

        def at(place: int) -> np.ndarray:
            if place <= self.launch:
                return steps[place]
            step, years = divmod(place - self.launch, self.length)
            start = self.launch + step
            if not years:
                return steps[start]
            return within_step(steps[start], steps[start + 1], self.length, years)

        people = np.empty((len(self.lower), *steps.shape[1:]))
        for target, (lower, weight) in enumerate(zip(self.lower, self.weight, strict=True)):
            people[target] = at(lower)
            if weight:
                people[target] += weight * (at(lower + 1) - people[target])
        return people
