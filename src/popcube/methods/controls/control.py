"""Controls: the totals, or people by sex and age, that the areas of some level must sum to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from popcube.cube.hierarchy import Grouping
from popcube.cube.record import Notes
from popcube.cube.schema import TOTAL
from popcube.errors import InputError

# How firm a figure is. Where the figures of two levels differ, the less firm give way.
FREE, CONTINUED, INTERPOLATED, STATED = range(4)


@dataclass(frozen=True)
class Control:
    """Figures for every area of one level in every year asked for."""

    level: str
    groups: Grouping
    values: np.ndarray  # (group, year), or (group, year, cell) by sex and age
    firmness: np.ndarray  # (group, year)
    cell_names: Sequence[str] = ()
    file: str | None = None
    unit: int = 1  # 100 where the figures were given in round hundreds
    from_un: bool = False

    @property
    def by_age(self) -> bool:
        return self.values.ndim == 3

    @property
    def totals(self) -> np.ndarray:
        return self.values.sum(-1) if self.by_age else self.values

    @property
    def is_partial(self) -> bool:
        """Whether some figures come from the method and not from the user."""
        return not self.from_un and bool(self.firmness.min() < INTERPOLATED)

    @property
    def holds(self) -> np.ndarray:
        """For each of the cube's areas, whether the group around it was given a figure."""
        return self.firmness.max(1)[self.groups.index] > FREE

    @property
    def kind(self) -> str:
        where = "the whole country" if self.level == TOTAL else f"each {self.level}"
        return f"for {where}" + (" by sex and age" if self.by_age else "")

    def name_of(self, group: int) -> str:
        return place_name(self.level, self.groups, group)

    def holder_in(self, coarse: "Control") -> np.ndarray:
        """The group of ``coarse`` that holds each of these groups."""
        holder = np.zeros(len(self.groups.labels), dtype=np.intp)
        holder[self.groups.index] = coarse.groups.index
        if (holder[self.groups.index] != coarse.groups.index).any():
            raise InputError(
                f"the controls by {self.level} cut across those by {coarse.level}",
                file=self.file,
                fix="Keep one of the two",
            )
        return holder


@dataclass(frozen=True)
class Controls:
    """The controls that bind. Where there are both, ``totals`` lie within those ``by_age``."""

    by_age: Control | None = None
    totals: Control | None = None
    notes: Notes = field(default_factory=Notes)
    projected: bool = False  # by popcube itself, for want of any
    given: Sequence[Control] = ()  # every level that the user gave, finest first
    years: Sequence[int] = ()

    def __bool__(self) -> bool:
        return self.finest is not None

    @property
    def finest(self) -> Control | None:
        return self.totals or self.by_age

    @property
    def coarsest(self) -> Control | None:
        return self.by_age or self.totals

    def describe(self) -> list[dict[str, Any]]:
        """For the cube's ``controls`` attribute."""
        origin = {"projected": True} if self.projected else {}
        return [
            {"level": control.level, "by_age": control.by_age, **origin}
            | ({"partial": True} if control.is_partial and not self.projected else {})
            | ({"un": True} if control.from_un else {})
            | self._interpolated(control)
            for control in filter(None, (self.by_age, self.totals))
        ]

    def _interpolated(self, control: Control) -> dict[str, list[int]]:
        filled = (control.firmness == INTERPOLATED).any(0)
        years = [int(year) for year in compress(self.years, filled)]
        return {"interpolated": years} if years else {}


def place_name(level: str, groups: Grouping, group: int) -> str:
    """What a message calls one area of a level."""
    return "the whole country" if level == TOTAL else f"{level} {groups.labels[group]}"
