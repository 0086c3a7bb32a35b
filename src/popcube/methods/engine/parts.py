"""The two parts that a method is made of: a source of area totals and a source of age structure.

A source is a function. Its keyword-only parameters are the options that users may set; they are
checked against its annotations and recorded in the cube. ``registry.py`` names the sources.

    totals source      (History, *, options) -> array (area, target), never negative
    structure source   (Censuses, *, options) -> Structure
    model              (cube, Request, *, options) -> cube, for a method that is neither
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from popcube.cube.record import Notes
from popcube.cube.time import mid_year
from popcube.kernels.interpolation import between_anchors, blend_anchors
from popcube.kernels.tables import Rounding
from popcube.methods.controls.reconcile import Controls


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


@dataclass(frozen=True)
class Censuses:
    """The input cube in memory. Its last date is the launch."""

    cube: xr.Dataset
    counts: np.ndarray  # (area, sex, age, date)
    times: np.ndarray  # (date,) in decimal years
    targets: np.ndarray  # (target,) in decimal years
    notes: Notes
    controlled_by_age: bool = False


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


@dataclass(frozen=True)
class Structure:
    """People by sex and age at a few anchor times, made for a block of areas when it is needed.

    Targets between anchors are interpolated linearly, and those outside take the nearest anchor.
    ``anchors(*blocks)`` gets the same rows of each of ``inputs`` and returns an array
    (anchor, area, sex, age). It runs in a Dask task, so it must pickle and close over no large
    array, and a row's result must not depend on the other rows.
    """

    times: np.ndarray  # (anchor,), rising, in decimal years
    inputs: tuple[np.ndarray, ...]  # each with area as its first axis
    anchors: Callable[..., np.ndarray]

    def totals(self, targets: np.ndarray) -> np.ndarray:
        """The structure's own (area, target) totals, for use as a source of totals."""
        starts = range(0, len(self.inputs[0]), 4096)
        blocks = ([array[start : start + 4096] for array in self.inputs] for start in starts)
        sums = np.concatenate([self.anchors(*block).sum((2, 3)) for block in blocks], axis=1)
        return blend_anchors(sums, *between_anchors(self.times, targets))
