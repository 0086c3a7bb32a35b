"""Make the controls of several levels agree, and keep the finest of each kind."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from popcube.cube.record import Notes
from popcube.errors import InputError
from popcube.kernels.groups import divide, prorate, sum_by
from popcube.kernels.rounding import round_in_groups
from popcube.methods.controls.control import STATED, Control, Controls

_UNITS = (100_000, 10_000, 1000, 500, 100, 50, 10, 5, 1)


def reconcile(given: list[Control], years: list[int], *, whole: bool, notes: Notes) -> Controls:
    """Keep the finest controls of each kind, after checking that all the others agree."""
    given = sorted(given, key=lambda control: (-len(control.groups.labels), not control.by_age))
    as_given = tuple(given)
    for i, j in sorted(combinations(range(len(given)), 2), key=lambda pair: (pair[1], -pair[0])):
        given[j] = _raised(given[i], given[j])
        given[i] = _lowered(given[i], given[j], years, whole=whole)
        if _differ_by_rounding(given[i], given[j], years, notes):
            given[i] = _prorated(given[i], given[j], whole=whole)
    by_age = next((control for control in given if control.by_age), None)
    totals = given[0] if given and not given[0].by_age else None
    if whole and by_age:
        by_age = _rounded(by_age, notes)
    if totals and by_age:
        binding = replace(by_age, firmness=np.full_like(by_age.firmness, STATED))
        unmoved = replace(totals, firmness=as_given[0].firmness)
        totals = _mended(_lowered(unmoved, binding, years, whole=whole), by_age, whole, notes)
        totals = replace(totals, firmness=given[0].firmness)
    elif totals and whole:
        totals = _rounded(totals, notes)
    notes.steps += [f"Fitted to the controls {c.kind}." for c in (by_age, totals) if c]
    return Controls(by_age, totals, notes, given=as_given)


def rounding_unit(figures: np.ndarray) -> int:
    """The round number that all the figures are multiples of.

    >>> rounding_unit(np.array([49_300, 83_600, np.nan])), rounding_unit(np.array([20.5, 10]))
    (100, 1)
    """
    known = figures[~np.isnan(figures)]
    return next((unit for unit in _UNITS if not (known % unit).any()), 1)


def rounding_allowance(figures: np.ndarray, total: np.ndarray, unit: int = 1) -> np.ndarray:
    """The largest gap that rounding explains. For n figures its standard deviation is √(n / 12)."""
    return np.minimum(unit * np.sqrt(figures), np.maximum(2, 0.01 * total))


def _holder(fine: Control, coarse: Control) -> np.ndarray:
    holder = fine.within(coarse)
    if holder is None:
        raise InputError(
            f"the controls by {fine.level} cut across those by {coarse.level}",
            file=fine.file,
            fix="Keep one of the two",
        )
    return holder


def _in_cells(fine: Control, coarse: Control) -> tuple[np.ndarray, np.ndarray]:
    """Both as (group, year, cell), with one cell unless both are by sex and age."""
    if fine.by_age and coarse.by_age:
        return fine.values, coarse.values
    return fine.totals[..., None], coarse.totals[..., None]


def _weakest(fine: Control, coarse: Control) -> np.ndarray:
    weakest = np.full_like(coarse.firmness, STATED)
    np.minimum.at(weakest, _holder(fine, coarse), fine.firmness)
    return weakest


def _raised(fine: Control, coarse: Control) -> Control:
    """A higher figure that was not stated is the sum of its parts, if those are as firm."""
    weakest = _weakest(fine, coarse)
    yields = (coarse.firmness < STATED) & (coarse.firmness <= weakest)
    if not yields.any():
        return coarse
    parts, own = _in_cells(fine, coarse)
    summed = sum_by(parts, _holder(fine, coarse), len(own))
    if coarse.by_age and not fine.by_age:
        summed = coarse.values * divide(summed, own)
    values = np.where(yields[..., None], summed, coarse.values.reshape(summed.shape))
    firmness = np.where(yields, weakest, coarse.firmness)
    return replace(coarse, values=values.reshape(coarse.values.shape), firmness=firmness)


def _lowered(fine: Control, coarse: Control, years: list[int], *, whole: bool) -> Control:
    """The least firm parts take what a firmer higher figure leaves."""
    holder, weakest = _holder(fine, coarse), _weakest(fine, coarse)
    binds = coarse.firmness > weakest
    moves = binds[holder] & (fine.firmness == weakest[holder])
    if not moves.any():
        return fine
    parts, wanted = _in_cells(fine, coarse)
    if whole:
        parts, wanted = np.rint(parts), np.rint(wanted)
    left = wanted - sum_by(parts * ~moves[..., None], holder, len(wanted))
    for group, year, cell in np.argwhere(binds[..., None] & (left < -2))[:1]:
        raise InputError(
            f"the controls {fine.kind} already hold {(wanted - left)[group, year, cell]:,.0f} "
            f"people without all its areas, but those {coarse.kind} give "
            f"{wanted[group, year, cell]:,.0f}",
            file=fine.file or coarse.file,
            place=f"{coarse.name_of(group)}, {years[year]}",
            fix="Correct one of them, or leave it out",
        )
    shared = _shared(fine, moves, holder, left.clip(0), whole=whole)
    firmness = np.where(moves, coarse.firmness[holder], fine.firmness)
    return replace(fine, values=shared, firmness=firmness)


def _shared(
    fine: Control, moves: np.ndarray, holder: np.ndarray, wanted: np.ndarray, *, whole: bool
) -> np.ndarray:
    """``fine``'s values, with those that move scaled to ``wanted`` (holder, year, cell or 1)."""
    values = fine.values.reshape(*moves.shape, -1)
    cells = values.shape[-1]
    rows = ((values + 1e-12) * moves[..., None]).transpose(0, 2, 1).reshape(-1, moves.shape[1])
    table = (holder[:, None] * wanted.shape[-1] + np.arange(cells) % wanted.shape[-1]).ravel()
    rows = prorate(rows, table, wanted.transpose(0, 2, 1).reshape(-1, moves.shape[1]))
    rows = round_in_groups(rows, table) if whole else rows
    scaled = rows.reshape(len(values), cells, -1).transpose(0, 2, 1)
    return np.where(moves[..., None], scaled, values).reshape(fine.values.shape)


def _prorated(fine: Control, coarse: Control, *, whole: bool) -> Control:
    wanted = _in_cells(fine, coarse)[1]
    every = np.ones(fine.firmness.shape, dtype=bool)
    values = _shared(fine, every, _holder(fine, coarse), wanted, whole=whole)
    return replace(fine, values=values)


def _differ_by_rounding(fine: Control, coarse: Control, years: list[int], notes: Notes) -> bool:
    """Refuse a gap that rounding cannot explain. True if round figures must be prorated."""
    holder, cells = _holder(fine, coarse), fine.by_age and coarse.by_age
    parts, stated = _in_cells(fine, coarse)
    summed = sum_by(parts, holder, len(stated))
    lower = np.bincount(holder)[:, None, None] * (1 if cells else fine.values[0, 0].size)
    higher = 1 if cells else coarse.values[0, 0].size
    allowed = plain = rounding_allowance(lower + higher, stated)
    if (unit := max(fine.unit, coarse.unit)) > 1:
        figures = lower * fine.unit**2 + higher * coarse.unit**2
        allowed = rounding_allowance(figures, coarse.totals[..., None])
    gap = np.abs(summed - stated)
    if (apart := np.argwhere((gap > allowed) | ((summed == 0) & (stated > 0) & (unit == 1)))).size:
        group, year, cell = apart[0]
        which = f", {coarse.cell_names[cell]}" if cells else ""
        raise InputError(
            f"the controls {fine.kind} sum to {summed[group, year, cell]:,.0f}, "
            f"but those {coarse.kind} give {stated[group, year, cell]:,.0f}",
            file=fine.file or coarse.file,
            place=f"{coarse.name_of(group)}{which}, {years[year]}",
            fix="Correct one of them, or leave it out",
        )
    if fine.unit >= coarse.unit and (gap > plain).any():
        notes.warnings.append(
            f"The controls {fine.kind} are rounded to {fine.unit:,}, and miss those {coarse.kind} "
            f"by up to {gap.max():,.0f} persons. They were prorated to that higher level."
        )
        return True
    if gap[_weakest(fine, coarse) == STATED].max(initial=0) > 1e-6:
        notes.warnings.append(
            f"The controls {fine.kind} and {coarse.kind} differ by up to {gap.max():.3g} "
            "persons, a gap the size of rounding. It was mended in favour of the finest controls "
            "by sex and age, or else the finest totals."
        )
    return False


def _rounded(control: Control, notes: Notes) -> Control:
    rounded = replace(control, values=np.rint(control.values))
    if (rounded.values != control.values).any():
        change = np.abs(rounded.totals.sum(0) - control.totals.sum(0)).max()
        notes.steps.append(
            f"Rounded the controls {control.kind} to whole persons, which moves no year's "
            f"total by more than {change:.1f}."
        )
    return rounded


def _mended(totals: Control, by_age: Control, whole: bool, notes: Notes) -> Control:
    mended = _prorated(totals, by_age, whole=whole)
    if (change := np.abs(mended.values - totals.values).max()) > 1e-6:
        notes.steps.append(
            f"Moved the controls {totals.kind} by up to {change:.3g} persons, so that they sum "
            f"to those {by_age.kind}."
        )
    return mended
