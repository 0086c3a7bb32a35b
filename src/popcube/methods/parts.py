"""The two parts that a method is made of: a source of area totals and a source of age structure.

A source is a function. Its keyword-only parameters are the options that users may set; they are
checked against its annotations and recorded in the cube. ``registry.py`` names the sources.

    totals source      (History, *, options) -> array (area, target), never negative
    structure source   (Censuses, *, options) -> Structure
    model              (cube, Request, *, options) -> cube, for a method that is neither
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import xarray as xr

from popcube.methods.controls import Controls

Rounding = Literal["controlled", "progressive"]


@dataclass
class Notes:
    """What a method has to say; it ends up in the cube's record."""

    steps: list[str] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """What the user asked of a projection, whatever the method."""

    years: list[int]  # 1 July of each; never the launch year
    controls: Controls
    fractional: bool = False
    rounding: Rounding = "controlled"


@dataclass(frozen=True)
class Censuses:
    """The input cube in memory. Its last date is the launch."""

    cube: xr.Dataset
    counts: np.ndarray  # (area, sex, age, date)
    times: np.ndarray  # (date,) in decimal years
    targets: np.ndarray  # (target,) in decimal years
    notes: Notes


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
