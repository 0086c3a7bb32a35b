"""Between a cube's areas and age groups and those that the model steps through."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.schema import SEXES, make_cube
from popcube.errors import InputError, listing
from popcube.kernels.cohort_step import in_steps
from popcube.kernels.groups import divide
from popcube.kernels.life_table import FEMALE, life_table
from popcube.methods.cohort.rates import Rates
from popcube.preparation.graduation import graduate

_OPEN_AGE = 100


def open_age(cube: xr.Dataset, step: int) -> int:
    """The model's open age. Refuses a cube that cohorts cannot be followed through."""
    ages, starts = cube["age"].values, cube["age_start"].values
    if tuple(cube["sex"].values) != SEXES or starts[0] or np.isfinite(cube["age_end"].values[-1]):
        raise InputError(
            f"a cohort component projection needs both sexes and all ages, and this census has "
            f"{listing(cube['sex'].values)} at ages {ages[0]} to {ages[-1]}",
            fix="Give a census from birth to an open age group, or choose another method",
        )
    if starts[-1] < 50:
        fix = "Give a census whose open group starts at 50 or later, or choose another method"
        raise InputError(
            f"the open age group, {ages[-1]}, hides women of childbearing age", fix=fix
        )
    if (starts % step).any():
        cause = f"steps of {step} years cannot give the ages {listing(ages[starts % step > 0])}"
        raise InputError(cause, place="option step", fix="Use step=1")
    return max(_OPEN_AGE, int(starts[-1]))


def model_people(
    census: Any, ages: Sequence[str], rates: Rates, time: float, step: int
) -> np.ndarray:
    """One census in the model's age groups. Its open group is spread as in the life table."""
    counts = np.asarray(census, dtype=np.float64)[..., None]
    cube = make_cube(counts, area=np.arange(len(counts)).astype(str), age=ages, year=[int(time)])
    singles = graduate(cube)["population"].values[..., 0]
    mx, first = rates.at(time).mx, singles.shape[-1] - 1
    lived = life_table(mx, np.arange(mx.shape[-1]), FEMALE).Lx[..., first:]
    oldest = singles[..., -1:] * (lived / lived.sum(-1, keepdims=True))
    return in_steps(np.concatenate([singles[..., :-1], oldest], axis=-1), step)


@dataclass(frozen=True)
class ModelGrid:
    """Takes the model's counts to the cube's age groups, and down to its lowest areas.

    Below the model's level, an area keeps its launch share of each sex and age group.
    """

    firsts: np.ndarray  # the model's first age group in each of the cube's
    parent: np.ndarray  # (area,): the model's row for each of the cube's areas
    shares: np.ndarray | None  # (area, sex, age); None where the model runs on the lowest level

    @classmethod
    def of(
        cls,
        firsts: np.ndarray,
        parent: np.ndarray,
        launch: np.ndarray,
        summed: np.ndarray,
        members: np.ndarray,
    ) -> "ModelGrid":
        """``launch`` holds the areas' counts; ``summed`` and ``members`` are their parents'."""
        of_parent = summed[parent]
        equal = 1 / members[parent, None, None]
        by_size = divide(
            launch.sum((1, 2), keepdims=True), of_parent.sum((1, 2), keepdims=True), equal
        )
        return cls(firsts, parent, divide(launch, of_parent, by_size))

    def cells(self, counts: np.ndarray) -> np.ndarray:
        """Counts by sex and age, or by sex and cohort, as (area, sex, age) of the cube."""
        grouped = np.add.reduceat(counts, self.firsts, axis=-1)
        return grouped if self.shares is None else grouped[self.parent] * self.shares

    def by_children(self, counts: np.ndarray) -> np.ndarray:
        """Counts of the model's areas, shared among the cube's as the youngest age group is."""
        return counts if self.shares is None else counts[self.parent] * self.shares[..., 0].mean(1)

    def totals(self, counts: np.ndarray) -> np.ndarray:
        return (counts if self.shares is None else self.cells(counts)).sum((1, 2))
