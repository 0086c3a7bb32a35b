"""The people of any sex and age range in a block of areas. Arrays in, arrays out."""

import math
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_coords, age_label
from popcube.cube.schema import DIMS
from popcube.kernels import graduation
from popcube.preparation.graduation import graduate

_WIDTH = 5
_AT_ONCE = 40_000  # counts: they stay in the cache, and BLAS starts no threads for so few


class Group(NamedTuple):
    """Some people: a range of ages such as ``"6-13"``, and a sex. None is all that a cube has."""

    ages: str | None = None
    sex: str | None = None

    @property
    def title(self) -> str:
        """Such as "Females aged 15-49"."""
        who = f"{self.sex.capitalize()}s" if self.sex else "People" if self.ages else "Population"
        return f"{who} aged {self.ages}" if self.ages else who


class Cells(NamedTuple):
    """A cube's sexes, and the ages at which its age groups begin and end."""

    sexes: tuple[str, ...]
    edges: tuple[float, ...]

    @classmethod
    def of(cls, cube: xr.Dataset) -> "Cells":
        """The sexes and ages of a cube."""
        labels = cube.variables
        edges = [*labels["age_start"].values.tolist(), labels["age_end"].values[-1].item()]
        return cls(tuple(labels["sex"].values), tuple(edges))

    @property
    def groups(self) -> list[str]:
        """The labels of the age groups."""
        return [age_label(int(start), end) for start, end in pairwise(self.edges)]

    def within(self, ages: str | None) -> list[str]:
        """The age groups in a range. One that it cuts keeps its part inside."""
        low, high = age_bounds(ages or "0+")
        parts = ((max(start, low), min(end, high)) for start, end in pairwise(self.edges))
        return [age_label(int(start), end) for start, end in parts if start < end]

    def lacks(self, ages: str | None = None, sex: str | None = None) -> str | None:
        """Why these people cannot be counted, or None if they can."""
        if sex is not None and sex not in self.sexes:
            return f"it holds no {sex}s"
        if ages is None:
            return None
        start, end = age_bounds(ages)
        if start < self.edges[0] or end > self.edges[-1]:
            return f"its ages run from {self.groups[0]} to {self.groups[-1]}"
        if math.isinf(self.edges[-1]) and any(self.edges[-2] < x < math.inf for x in (start, end)):
            return f"ages {ages} cut its open group, {self.groups[-1]}"
        return None


class Headcounts:
    """Sums of (area, sex, age, year) counts. A range that cuts an age group is graduated.

    Ranges that meet add up exactly, and so do the sexes.

    >>> counts = Headcounts(np.arange(4).reshape(1, 2, 2, 1), Cells(("male", "female"), (0, 5, 10)))
    >>> counts.people().item(), counts.people("5-9").item(), counts.people("0-4", "female").item()
    (6, 4, 2)
    """

    def __init__(self, counts: np.ndarray, cells: Cells) -> None:
        self.counts, self.cells = counts, cells
        self._dtype = np.float64 if counts.dtype.kind == "f" else np.int64
        self._known: dict[object, np.ndarray] = {}

    def people(self, ages: str | None = None, sex: str | None = None) -> np.ndarray:
        """An (area, year) count."""
        if (ages, sex) not in self._known:
            both = self.by_sex(ages)
            own = both.sum(1) if sex is None else both[:, self.cells.sexes.index(sex)]
            self._known[ages, sex] = own
        return self._known[ages, sex]

    def cell(self, ages: str | None, sex: str | None) -> np.ndarray:
        """``people``; but one of the cube's own cells is not copied, and keeps its type."""
        start, end = age_bounds(ages or "0+")
        edges, sexes = self.cells.edges, self.cells.sexes
        if (start, end) not in pairwise(edges) or not (sex or len(sexes) == 1):
            return self.people(ages, sex)
        return self.counts[:, sexes.index(sex or sexes[0]), edges.index(start)]

    def by_sex(self, ages: str | None = None) -> np.ndarray:
        """An (area, sex, year) count."""
        if ages not in self._known:
            edges = self.cells.edges
            start, end = age_bounds(ages) if ages else (edges[0], edges[-1])
            if start in edges and end in edges:
                self._known[ages] = self._summed(edges.index(start), edges.index(end))
            else:
                self._known[ages] = self._younger_than(end) - self._younger_than(start)
        return self._known[ages]

    def _summed(self, first: int, past: int) -> np.ndarray:
        # With few years, ``sum`` would take five times as long.
        return np.einsum("asxy->asy", self.counts[:, :, first:past], dtype=self._dtype)

    def _younger_than(self, age: float) -> np.ndarray:
        group = int(np.searchsorted(self.cells.edges, age, "right")) - 1
        counts = self._summed(0, group)
        if self.cells.edges[group] == age:
            return counts
        part = self._first_years(group, int(age - self.cells.edges[group]))
        return counts + (part if counts.dtype.kind == "f" else part.round().astype(np.int64))

    def _first_years(self, group: int, years: int) -> np.ndarray:
        """They equal those of ``graduate``, so a parent's are the sum of its areas'."""
        closed = np.diff([edge for edge in self.cells.edges if edge < math.inf])
        if len(closed) < graduation.FEWEST_GROUPS or (closed != _WIDTH).any():
            first = int(closed[:group].sum())
            return self._single_years[:, :, first : first + years].sum(2)
        first, multipliers = _sprague(len(closed), group)
        near = self.counts[:, :, first : first + 5]
        pieces = np.array_split(near, near.size // _AT_ONCE + 1)
        return np.concatenate([_part(each, multipliers, group - first, years) for each in pieces])

    @cached_property
    def _single_years(self) -> np.ndarray:
        people = {"population": (DIMS, self.counts.astype(float))}
        return graduate(xr.Dataset(people, age_coords(self.cells.groups)))["population"].values


@cache
def _sprague(groups: int, group: int) -> tuple[int, np.ndarray]:
    """The first of the five groups that give a group's single years, and their multipliers."""
    first = int(np.clip(group - 2, 0, groups - 5))
    every = graduation.osculate(np.eye(groups), "sprague")
    return first, every[first : first + 5, _WIDTH * group : _WIDTH * (group + 1)].T


def _part(near: np.ndarray, multipliers: np.ndarray, group: int, years: int) -> np.ndarray:
    groups = np.moveaxis(near, 2, 0).astype(np.float64, order="C").reshape(5, -1)
    shape = multipliers @ groups
    np.maximum(shape, 0, out=shape)
    sums = shape.sum(0)
    shares = np.divide(
        shape[:years], sums, out=np.full_like(shape[:years], 1 / _WIDTH), where=sums > 0
    )
    return (shares * groups[group]).sum(0).reshape(near[:, :, 0].shape)
