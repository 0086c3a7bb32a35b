"""Make the figures that were filled in agree with the firmer ones of other levels.

Totals are settled first, at the finest level, and then the sexes and ages within those totals.
"""

from dataclasses import replace

import numpy as np

from popcube.errors import InputError
from popcube.kernels.groups import divide, prorate, sum_by
from popcube.kernels.ipf import rake
from popcube.kernels.rounding import apportion, round_controlled, round_in_groups
from popcube.methods.controls.control import FREE, INTERPOLATED, STATED, Control

_SQUEEZED = 0.5  # the least firm parts are not cut below this share while others can give way


def aligned(given: list[Control], years: list[int], *, integer: bool) -> list[Control]:
    """The finest control, and the finest by sex and age if that is another. Finest come first."""
    finest, by_age = given[0], [control for control in given if control.by_age]
    totals = replace(finest, values=finest.totals)
    for coarse in given[1:]:
        totals = _totals_within(totals, coarse, years, integer=integer)
    if not by_age:
        return [totals]
    cells = _scaled_to(by_age[0], totals, integer=integer)
    for coarse in by_age[1:]:
        cells = _cells_within(cells, coarse, years, integer=integer)
    return [replace(cells, firmness=totals.firmness)] if finest.by_age else [totals, cells]


def _totals_within(fine: Control, coarse: Control, years: list[int], *, integer: bool) -> Control:
    holder = fine.holder_in(coarse)
    moves, left = _giving_way(fine, fine.values[..., None], coarse, coarse.totals[..., None], years)
    shared = prorate((fine.values + 1e-12) * moves, holder, left[..., 0])
    shared = round_in_groups(shared, holder) if integer else shared
    firmness = np.maximum(fine.firmness, coarse.firmness[holder])
    return replace(fine, values=np.where(moves, shared, fine.values), firmness=firmness)


def _scaled_to(control: Control, totals: Control, *, integer: bool) -> Control:
    """A control by sex and age, whose figures that were not stated take the totals' sums."""
    wanted = sum_by(totals.values, totals.holder_in(control), len(control.values))
    moves = (control.firmness < STATED) & (wanted != control.totals)
    values = control.values.copy()
    cells = values[moves] + 1e-12
    scaled = cells * divide(wanted[moves], cells.sum(-1))[:, None]
    values[moves] = apportion(wanted[moves], cells) if integer else scaled
    return replace(control, values=values)


def _cells_within(fine: Control, coarse: Control, years: list[int], *, integer: bool) -> Control:
    """Rake the parts that give way to their own totals and to what is left of each higher cell."""
    holder = fine.holder_in(coarse)
    held = sum_by(fine.totals, holder, len(coarse.values))
    wanted = coarse.values * divide(held, coarse.totals)[..., None]
    moves, left = _giving_way(fine, fine.values, coarse, wanted, years)
    rows = fine.totals * moves
    columns = left * divide(sum_by(rows, holder, len(left)), left.sum(-1))[..., None]
    fitted = rake(fine.values + 1e-6, holder, rows, columns)[0]
    if integer:
        order = np.argsort(holder, kind="stable")
        fitted[order] = round_controlled(fitted[order], holder[order])
    firmness = np.maximum(fine.firmness, coarse.firmness[holder])
    return replace(fine, values=np.where(moves[..., None], fitted, fine.values), firmness=firmness)


def _giving_way(
    fine: Control, parts: np.ndarray, coarse: Control, wanted: np.ndarray, years: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Which (group, year) of ``fine`` move, the least firm first, and what is left for them."""
    holder, size = fine.holder_in(coarse), len(wanted)
    moves, left = np.zeros(fine.firmness.shape, dtype=bool), np.zeros(wanted.shape)
    is_open = coarse.firmness > FREE
    # Between two straight lines the higher level's wins; otherwise only a firmer figure does.
    most = np.where(coarse.firmness >= INTERPOLATED, INTERPOLATED, coarse.firmness - 1)
    for firmness in range(FREE, STATED):
        movers = fine.firmness <= np.minimum(firmness, most)[holder]
        own = sum_by(parts * movers[..., None], holder, size)
        rest = wanted - sum_by(parts, holder, size) + own
        moves = np.where(is_open[holder], movers, moves)
        left = np.where(is_open[..., None], rest, left)
        is_open &= ~(own.any(-1) & (rest >= _SQUEEZED * own).all(-1))
    has_movers = sum_by(moves, holder, size) > 0
    gap = np.where(has_movers[..., None], -left, np.abs(left))
    rounding = 2 + np.sqrt(np.bincount(holder) * len(fine.cell_names))[:, None]
    is_apart = gap > np.maximum(rounding, 0.01 * coarse.totals)[..., None]
    for group, year, cell in np.argwhere(is_apart & (coarse.firmness == STATED)[..., None])[:1]:
        which = f", {coarse.cell_names[cell]}" if parts.shape[-1] > 1 else ""
        raise InputError(
            f"the controls below it already hold {(wanted - left)[group, year, cell]:,.0f} people, "
            f"but those {coarse.kind} give {wanted[group, year, cell]:,.0f}",
            file=fine.file or coarse.file,
            place=f"{coarse.name_of(group)}{which}, {years[year]}",
            fix="Correct one of them, or leave it out",
        )
    # A figure that was only filled in gives way where it would leave its other parts nobody.
    is_void = (coarse.firmness < STATED) & is_open & (left <= 0).any(-1)
    return moves & ~is_void[holder], left.clip(0)
