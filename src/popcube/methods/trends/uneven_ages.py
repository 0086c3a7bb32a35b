"""Follow cohorts in five-year groups where a census splits some of them, as in 0 and 1-4."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from popcube.cube.ages import age_groups, age_membership, age_width, regroup_ages
from popcube.kernels.groups import divide
from popcube.methods.engine.parts import Censuses, Structure


def in_fives(censuses: Censuses) -> Censuses:
    """The censuses in five-year groups, if theirs are uneven and can be summed to those."""
    cube = censuses.cube
    starts = cube["age_start"].values
    fives = np.arange(0, starts[-1] + 1, 5)
    is_open = np.isinf(cube["age_end"].values[-1])
    if age_width(cube) or not is_open or starts[-1] % 5 or not np.isin(fives, starts).all():
        return censuses
    summed = regroup_ages(cube[["population"]], age_groups(5, int(starts[-1])))
    counts = np.add.reduceat(censuses.counts, np.searchsorted(starts, fives), axis=2)
    return replace(censuses, cube=summed, counts=counts)


def split_back(structure: Structure, fives: Censuses, censuses: Censuses) -> Structure:
    """``structure``, made from ``fives``, in the groups of ``censuses``."""
    if fives is censuses:
        return structure
    censuses.notes.steps.append(
        "Cohorts are followed in five-year groups; finer ones keep their launch shares of those."
    )
    group = age_membership(*(list(c.cube["age"].values) for c in (censuses, fives))).argmax(1)
    counted = slice(-np.count_nonzero(structure.times <= censuses.times[-1]), None)
    parts, groups = censuses.counts[..., counted], fives.counts[..., counted][:, :, group]
    usual = divide(parts.sum(0), groups.sum(0), 1 / np.bincount(group)[group, None])
    inputs = (divide(parts, groups, usual), *structure.inputs)
    return Structure(structure.times, inputs, _Split(structure.anchors, group))


@dataclass(frozen=True)
class _Split:
    anchors: Callable[..., np.ndarray]
    group: np.ndarray  # (age,): the five-year group that each lies in

    def __call__(self, shares: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
        people = self.anchors(*inputs)[..., self.group]
        date = np.minimum(np.arange(len(people)), shares.shape[-1] - 1)
        return people * np.moveaxis(shares, -1, 0)[date]
