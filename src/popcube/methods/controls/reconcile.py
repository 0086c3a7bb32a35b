"""Controls: the totals, or people by sex and age, that the areas of some level must sum to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from popcube.cube.hierarchy import Grouping
from popcube.cube.record import Notes
from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.kernels.groups import prorate, sum_by
from popcube.kernels.rounding import round_in_groups


@dataclass(frozen=True)
class Control:
    """Figures for every area of one level in every year asked for."""

    level: str
    groups: Grouping
    values: np.ndarray  # (group, year), or (group, year, cell) by sex and age
    cell_names: Sequence[str] = ()
    file: str | None = None

    @property
    def by_age(self) -> bool:
        return self.values.ndim == 3

    @property
    def totals(self) -> np.ndarray:
        return self.values.sum(-1) if self.by_age else self.values

    def name_of(self, group: int) -> str:
        return (
            "the whole country"
            if self.level == TOTAL
            else f"{self.level} {self.groups.labels[group]}"
        )

    def within(self, other: "Control") -> np.ndarray | None:
        """The group of ``other`` that holds each of these groups, if each lies in just one."""
        holder = np.zeros(len(self.groups.labels), dtype=np.intp)
        holder[self.groups.index] = other.groups.index
        return holder if (holder[self.groups.index] == other.groups.index).all() else None


@dataclass(frozen=True)
class Controls:
    """The controls that bind. Where there are both, ``totals`` lie within those ``by_age``."""

    by_age: Control | None = None
    totals: Control | None = None
    notes: Notes = field(default_factory=Notes)
    projected: bool = False  # by popcube itself, for want of any

    def __bool__(self) -> bool:
        return self.finest is not None

    @property
    def finest(self) -> Control | None:
        return self.totals or self.by_age

    @property
    def coarsest(self) -> Control | None:
        return self.by_age or self.totals

    def describe(self) -> list[dict[str, object]]:
        """For the cube's ``controls`` attribute."""
        given = (control for control in (self.by_age, self.totals) if control)
        origin = {"projected": True} if self.projected else {}
        return [{"level": control.level, "by_age": control.by_age, **origin} for control in given]


def reconcile(given: list[Control], years: list[int], *, whole: bool, notes: Notes) -> Controls:
    """Keep the finest controls of each kind, after checking that all the others agree."""
    given = sorted(given, key=lambda control: (-len(control.groups.labels), not control.by_age))
    for position, fine in enumerate(given):
        for coarse in given[position + 1 :]:
            _check_agreement(fine, coarse, years, notes)
    by_age = next((control for control in given if control.by_age), None)
    totals = given[0] if given and not given[0].by_age else None
    if whole and by_age:
        by_age = _rounded(by_age, notes)
    if totals and by_age:
        totals = _mended(totals, by_age, whole=whole, notes=notes)
    elif totals and whole:
        totals = _rounded(totals, notes)
    notes.steps += [f"Fitted to the controls {_kind(c)}." for c in (by_age, totals) if c]
    return Controls(by_age, totals, notes)


def rounding_allowance(figures: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The largest gap that rounding explains. For n figures its standard deviation is √(n / 12)."""
    return np.minimum(np.sqrt(figures), np.maximum(2, 0.01 * total))


def _check_agreement(fine: Control, coarse: Control, years: list[int], notes: Notes) -> None:
    holder = fine.within(coarse)
    if holder is None:
        raise InputError(
            f"the controls by {fine.level} cut across those by {coarse.level}",
            file=fine.file,
            fix="Keep one of the two",
        )
    cells = fine.by_age and coarse.by_age
    stated = coarse.values if cells else coarse.totals[..., None]
    summed = sum_by(fine.values if cells else fine.totals[..., None], holder, len(stated))
    figures = np.bincount(holder) * (fine.values[0, 0].size if not cells else 1)
    figures = figures + (coarse.values[0, 0].size if not cells else 1)
    allowed = rounding_allowance(figures[:, None, None], stated)
    gap = np.abs(summed - stated)
    if (apart := np.argwhere((gap > allowed) | ((summed == 0) & (stated > 0)))).size:
        group, year, cell = apart[0]
        which = f", {coarse.cell_names[cell]}" if cells else ""
        raise InputError(
            f"the controls {_kind(fine)} sum to {summed[group, year, cell]:,.0f}, "
            f"but those {_kind(coarse)} give {stated[group, year, cell]:,.0f}",
            file=fine.file or coarse.file,
            place=f"{coarse.name_of(group)}{which}, {years[year]}",
            fix="Correct one of them, or leave it out",
        )
    if gap.max() > 1e-6:
        notes.warnings.append(
            f"The controls {_kind(fine)} and {_kind(coarse)} differ by up to {gap.max():.3g} "
            "persons, a gap the size of rounding. It was mended in favour of the finest controls "
            "by sex and age, or else the finest totals."
        )


def _kind(control: Control) -> str:
    where = "the whole country" if control.level == TOTAL else f"each {control.level}"
    return f"for {where}" + (" by sex and age" if control.by_age else "")


def _rounded(control: Control, notes: Notes) -> Control:
    rounded = replace(control, values=np.rint(control.values))
    if (rounded.values != control.values).any():
        change = np.abs(rounded.totals.sum(0) - control.totals.sum(0)).max()
        notes.steps.append(
            f"Rounded the controls {_kind(control)} to whole persons, which moves no year's "
            f"total by more than {change:.1f}."
        )
    return rounded


def _mended(totals: Control, by_age: Control, *, whole: bool, notes: Notes) -> Control:
    holder = totals.within(by_age)
    assert holder is not None
    values = prorate(totals.values, holder, by_age.totals)
    if whole:
        values = round_in_groups(values, holder).astype(np.float64)
    if (change := np.abs(values - totals.values).max()) > 1e-6:
        notes.steps.append(
            f"Moved the controls {_kind(totals)} by up to {change:.3g} persons, so that they sum "
            f"to those {_kind(by_age)}."
        )
    return replace(totals, values=values)
