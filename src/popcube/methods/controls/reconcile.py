"""Make the controls of several levels agree, and keep the finest of each kind."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from popcube.cube.record import Notes
from popcube.errors import InputError
from popcube.kernels.groups import prorate, sum_by
from popcube.kernels.rounding import round_in_groups, round_nearest
from popcube.methods.controls.aligning import aligned
from popcube.methods.controls.control import STATED, Control, Controls
from popcube.plain_words import Explained

_UNITS = (100_000, 10_000, 1000, 500, 100, 50, 10, 5)


def reconcile(given: list[Control], years: list[int], *, integer: bool, notes: Notes) -> Controls:
    """Keep the finest controls of each kind, after checking that all the others agree."""
    given = sorted(given, key=lambda control: (-len(control.groups.labels), not control.by_age))
    for fine, coarse in combinations(range(len(given)), 2):
        if _differ_by_rounding(given[fine], given[coarse], years, notes):
            where = _both_stated(given[fine], given[coarse])
            given[fine] = _prorated(given[fine], given[coarse], where, integer=integer)
    if integer:
        binding = next(
            (control for control in given if control.by_age), given[0] if given else None
        )
        given = [_rounded(each, notes if each is binding else Notes()) for each in given]
    kept = aligned(given, years, integer=integer) if len(given) > 1 else given
    by_age = next((control for control in kept if control.by_age), None)
    totals = next((control for control in kept if not control.by_age), None)
    if totals and by_age:
        totals = _mended(totals, by_age, integer, notes)
    notes.steps += [f"Fitted to the controls {c.kind}." for c in (by_age, totals) if c]
    return Controls(by_age, totals, notes, given=given, years=years)


def rounding_unit(figures: np.ndarray) -> int:
    """The round number that all the figures are multiples of.

    >>> rounding_unit(np.array([49_300, 83_600, np.nan])), rounding_unit(np.array([20.5, 10]))
    (100, 1)
    """
    known = figures[~np.isnan(figures)]
    likely = (unit for unit in _UNITS if not (known[:1000] % unit).any())  # spares most passes
    return next((unit for unit in likely if not (known % unit).any()), 1)


def rounding_allowance(figures: np.ndarray, total: np.ndarray, unit: int = 1) -> np.ndarray:
    """The largest gap that rounding explains. For n figures its standard deviation is √(n / 12)."""
    return np.minimum(unit * np.sqrt(figures), np.maximum(2, 0.01 * total))


def _in_cells(fine: Control, coarse: Control) -> tuple[np.ndarray, np.ndarray]:
    """Both as (group, year, cell), with one cell unless both are by sex and age."""
    if fine.by_age and coarse.by_age:
        return fine.values, coarse.values
    return fine.totals[..., None], coarse.totals[..., None]


def _both_stated(fine: Control, coarse: Control) -> np.ndarray:
    """The (group, year) of ``coarse`` that were stated, and so were all their parts."""
    filled = sum_by(fine.firmness < STATED, fine.holder_in(coarse), len(coarse.values))
    return (coarse.firmness == STATED) & (filled == 0)


def _prorated(fine: Control, coarse: Control, where: np.ndarray, *, integer: bool) -> Control:
    """``fine`` scaled to ``coarse`` in some of the latter's (group, year)."""
    holder, wanted = fine.holder_in(coarse), _in_cells(fine, coarse)[1]
    values = fine.values.reshape(*fine.firmness.shape, -1)
    _, years, cells = values.shape
    table = (holder[:, None] * wanted.shape[-1] + np.arange(cells) % wanted.shape[-1]).ravel()
    rows, sums = (each.transpose(0, 2, 1).reshape(-1, years) for each in (values + 1e-12, wanted))
    rows = prorate(rows, table, sums)
    rows = round_in_groups(rows, table) if integer else rows
    scaled = rows.reshape(-1, cells, years).transpose(0, 2, 1)
    values = np.where(where[holder, :, None], scaled, values)
    return replace(fine, values=values.reshape(fine.values.shape))


def _differ_by_rounding(fine: Control, coarse: Control, years: list[int], notes: Notes) -> bool:
    """Refuse a gap that rounding cannot explain. True if round figures must be prorated."""
    holder, cells = fine.holder_in(coarse), fine.by_age and coarse.by_age
    parts, stated = _in_cells(fine, coarse)
    compared = _both_stated(fine, coarse)[..., None]
    summed = np.where(compared, sum_by(parts, holder, len(stated)), stated)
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
            Explained(
                f"The controls {fine.kind} are rounded to {fine.unit:,}, and miss those "
                f"{coarse.kind} by up to {gap.max():,.0f} persons. They were prorated to that "
                "higher level.",
                weight="technical",
            )
        )
        return True
    if gap.max() > 1e-6:
        notes.warnings.append(
            Explained(
                f"The controls {fine.kind} and {coarse.kind} differ by up to {gap.max():.3g} "
                "persons, a gap the size of rounding. It was mended in favour of the finest "
                "controls by sex and age, or else the finest totals.",
                weight="technical",
            )
        )
    return False


def _rounded(control: Control, notes: Notes) -> Control:
    rounded = replace(control, values=round_nearest(control.values))
    if (rounded.values != control.values).any():
        change = np.abs(rounded.totals.sum(0) - control.totals.sum(0)).max()
        notes.steps.append(
            f"Rounded the controls {control.kind} to whole persons, which moves no year's "
            f"total by more than {change:.1f}."
        )
    return rounded


def _mended(totals: Control, by_age: Control, integer: bool, notes: Notes) -> Control:
    mended = _prorated(totals, by_age, np.ones(by_age.firmness.shape, dtype=bool), integer=integer)
    if (change := np.abs(mended.values - totals.values).max()) > 1e-6:
        notes.steps.append(
            f"Moved the controls {totals.kind} by up to {change:.3g} persons, so that they sum "
            f"to those {by_age.kind}."
        )
    return mended
