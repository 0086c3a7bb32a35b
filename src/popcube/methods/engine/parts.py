"""The two parts that a method is made of: a source of area totals and a source of age structure.

A source is a function. Its keyword-only parameters are the options that users may set; they are
checked against its annotations and recorded in the cube. ``registry.py`` names the sources.

    totals source      (History, *, options) -> array (area, target), never negative
    structure source   (Censuses, *, options) -> Structure
    model              (cube, Request, *, options) -> cube, for a method that is neither
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from popcube.cube.counts import are_whole
from popcube.cube.record import Notes
from popcube.cube.schema import first_fault
from popcube.cube.time import mid_year
from popcube.errors import InputError, listing, sentences
from popcube.kernels.interpolation import between_anchors, blend_anchors
from popcube.kernels.tables import Rounding
from popcube.methods.controls.control import Controls
from popcube.plain_words import Explained

BLOCK_AREAS = 32_768  # areas read at once in a pass over the censuses
Found = TypeVar("Found")


@dataclass(frozen=True)
class Request:
    """What the user asked of a projection, whatever the method."""

    years: list[int]  # never the launch year
    controls: Controls = field(default_factory=Controls)
    fractional: bool = False
    rounding: Rounding = "controlled"
    other_dates: dict[int, np.datetime64] = field(default_factory=dict)  # where not 1 July
    spare_seed: float = 0.0  # fills the empty cells of a table that could not meet its controls

    @property
    def dates(self) -> np.ndarray:
        """The reference date of each year."""
        usual = zip(self.years, mid_year(self.years), strict=True)
        return np.array([self.other_dates.get(*pair) for pair in usual], dtype="datetime64[ns]")


class Survey(NamedTuple):
    """Sums and facts of some censuses."""

    totals: np.ndarray  # (area, date)
    national: np.ndarray  # (sex, age, date)
    is_valid: bool  # whether every count is a number of 0 or more
    largest: float  # of the launch's cells
    has_fractions: bool  # at the launch


@dataclass(frozen=True)
class Censuses:
    """The input cube. Its last date is the launch."""

    cube: xr.Dataset
    counts: Any  # (area, sex, age, date); a Dask array if it is large and was asked for lazily
    times: np.ndarray  # (date,) in decimal years
    targets: np.ndarray  # (target,) in decimal years
    notes: Notes
    controlled_by_age: bool = False

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """The counts in memory, a run of areas at a time, for a first pass that gathers sums."""
        for start in range(0, len(self.counts), BLOCK_AREAS):
            rows = slice(start, start + BLOCK_AREAS)
            yield rows, np.asarray(self.counts[rows])

    def over_blocks(self, function: Callable[..., Found], *by_area: np.ndarray) -> list[Found]:
        """``function`` of each block of counts and its rows of ``by_area``; by Dask, if lazy."""
        runs = [slice(i, i + BLOCK_AREAS) for i in range(0, len(self.counts), BLOCK_AREAS)]
        if isinstance(self.counts, np.ndarray):
            return [function(*(each[rows] for each in (self.counts, *by_area))) for rows in runs]
        import dask

        blocks = self.counts.rechunk((BLOCK_AREAS, -1, -1, -1)).to_delayed().ravel()
        tasks = [
            dask.delayed(function, pure=False)(block, *(each[rows] for each in by_area))
            for block, rows in zip(blocks, runs, strict=True)
        ]
        return list(dask.compute(*tasks))

    @cached_property
    def survey(self) -> Survey:
        """What every method needs to know of the counts, from one reading."""
        totals, national, valid, largest, fractions = zip(*self.over_blocks(_surveyed), strict=True)
        return Survey(
            np.concatenate(totals), np.sum(national, 0), all(valid), max(largest), any(fractions)
        )

    @property
    def totals(self) -> np.ndarray:
        """People by (area, date)."""
        return self.survey.totals


def _surveyed(counts: np.ndarray) -> Survey:
    with np.errstate(invalid="ignore"):  # a count that is not valid is refused by its labels
        return Survey(
            np.einsum("asxd->ad", counts, dtype=np.float64),
            counts.sum(0, dtype=np.float64),
            first_fault(counts) is None,
            float(counts[..., -1].max()),
            not are_whole(counts[..., -1]),
        )


@dataclass(frozen=True)
class History:
    """Area totals at the censuses, and their parents' totals at the targets."""

    censuses: Censuses
    totals: np.ndarray  # (area, date)
    parent: np.ndarray  # (area,): the row of `parent_totals` that each area is a share of
    parent_totals: np.ndarray  # (parent, date)
    parent_targets: np.ndarray | None  # (parent, target); None for an uncontrolled extrapolation

    @property
    def times(self) -> np.ndarray:
        return self.censuses.times

    @property
    def targets(self) -> np.ndarray:
        return self.censuses.targets

    def gaps_ahead(self, method: str) -> np.ndarray:
        """The time from the launch to each target, in units of the last two censuses' gap."""
        if len(self.times) < 2:
            raise InputError(
                f"{method} needs two censuses, and there is one",
                fix="Add an earlier census, or use auto; constant-share and ipf need only controls",
            )
        base, launch = self.times[-2:]
        return (self.targets - launch) / (launch - base)

    def named(self, found: np.ndarray) -> str:
        """The areas where anything is ``found``, by name."""
        return listing(self.censuses.cube["name"].values[found.reshape(len(found), -1).any(1)])

    def warn_of_new(self, is_new: np.ndarray, outcome: str) -> None:
        """Name the areas that were empty at the census before the launch."""
        if is_new.any():
            year = self.censuses.cube["year"].values[-2]
            text = f"{self.named(is_new)} was empty at the census of {year}, so it {outcome}."
            self.censuses.notes.warnings.append(Explained(text))

    def warn_of_emptied(self, is_emptied: np.ndarray, method: str, remedy: str = "") -> None:
        """Name the (area, target) that a falling trend has left without people."""
        if is_emptied.any():
            year = int(self.targets[is_emptied.any(0).argmax()])
            said = f"{self.named(is_emptied)} runs out of people by {year}, and is held at zero"
            text, plain = sentences(f"By {method}, area {said}", remedy), f"On its trend, {said}."
            self.censuses.notes.warnings.append(Explained(text, plain))


@dataclass(frozen=True)
class Structure:
    """People by sex and age at a few anchor times, made for a block of areas when it is needed.

    Targets between anchors are interpolated linearly, and those outside take the nearest anchor.
    ``anchors(*blocks)`` gets the same rows of each of ``inputs`` and returns an array
    (anchor, area, sex, age). It runs in a Dask task, so it must pickle and close over no large
    array, and a row's result must not depend on the other rows. An input may be a Dask array,
    such as a slice of lazy censuses: its rows are then read by the task that needs them.
    """

    times: np.ndarray  # (anchor,), rising, in decimal years
    inputs: tuple[Any, ...]  # each with area as its first axis
    anchors: Callable[..., np.ndarray]

    def by_rows(self, edges: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The anchors of each run of areas between ``edges``, for a first pass."""
        import dask

        first = last = 0
        read: tuple[np.ndarray, ...] = ()
        for start, stop in pairwise(edges.tolist()):
            if stop > last:
                first, last = start, max(stop, start + BLOCK_AREAS)
                read = dask.compute(*(array[first:last] for array in self.inputs))
            block = (array[start - first : stop - first] for array in read)
            yield slice(start, stop), self.anchors(*block)

    def totals(self, targets: np.ndarray) -> np.ndarray:
        """The structure's own (area, target) totals, for use as a source of totals."""
        size = len(self.inputs[0])
        edges = np.append(np.arange(0, size, 4096), size)
        sums = np.concatenate([anchors.sum((2, 3)) for _, anchors in self.by_rows(edges)], axis=1)
        return blend_anchors(sums, *between_anchors(self.times, targets))
