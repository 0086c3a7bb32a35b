"""The Dask tasks of a projection. Each holds whole control groups, so none waits for another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from popcube.errors import InputError, listing
from popcube.kernels import tables
from popcube.kernels.groups import prorate, sum_by
from popcube.kernels.interpolation import blend_anchors
from popcube.kernels.ipf import Unreachable
from popcube.kernels.rounding import round_in_groups

_ANCHOR_ROWS = 2048  # areas whose anchors are made at once: few enough to stay in cache
_SPARE = "Correct the controls, or let empty cells be filled: --set spare_seed=0.001"


@dataclass(frozen=True)
class Margin:
    """A control, cut down to one block."""

    index: np.ndarray  # (area,)
    values: np.ndarray  # (group, year[, cell])
    names: Sequence[str]
    file: str | None


@dataclass(frozen=True)
class AreaBlock:
    """All that is needed to form some areas in some years."""

    anchors: Callable[..., np.ndarray]
    inputs: tuple[np.ndarray, ...]
    lower: np.ndarray
    weight: np.ndarray
    group: np.ndarray  # (area,): the areas that are fitted and rounded together
    totals: np.ndarray | None  # (area, year), before they are scaled to the controls
    by_age: Margin | None
    sums: Margin | None  # what the totals are scaled to
    nested: bool  # whether `sums` is a control of its own inside `by_age`
    launch: np.ndarray  # (area, sex, age)
    slots: np.ndarray  # where each year goes; any other place is the launch's
    width: int
    rounding: tables.Rounding | None
    spare_seed: float
    compiled: bool
    areas: np.ndarray
    years: Sequence[int]
    cells: Sequence[str]

    def __call__(self) -> np.ndarray:
        dtype = np.int32 if self.rounding else np.float64
        out = np.empty((len(self.areas), len(self.cells), self.width), dtype)
        if len(self.slots):
            order = np.argsort(self.group, kind="stable") if _falls(self.group) else slice(None)
            try:
                self._fill(out, order)
            except tables.UnreachableTable as table:
                raise self._refusal(table.group, table.year, table.fault, order) from None
            if not isinstance(order, slice):
                out = out[np.argsort(order)]
        out = out.reshape(*self.launch.shape, self.width)
        for slot in np.setdiff1d(np.arange(self.width), self.slots):
            out[..., slot] = self.launch
        return out

    def _fill(self, out: np.ndarray, order: np.ndarray | slice) -> None:
        anchors, lower = self._needed_anchors()
        rows = self._rows(anchors, lower)
        columns = self.by_age.values if self.by_age else None
        self._check_size(columns, rows, anchors)
        fitted = tables.Tables(
            anchors[:, order],
            lower,
            self.weight,
            self.group[order],
            None if rows is None else rows[order],
            columns,
            self.spare_seed,
        )
        tables.fill(fitted, out, self.slots, rounding=self.rounding, compiled=self.compiled)

    def _needed_anchors(self) -> tuple[np.ndarray, np.ndarray]:
        first, last = self.lower.min(), (self.lower + (self.weight > 0)).max()
        anchors = np.empty((last - first + 1, *self.launch.shape))
        for start in range(0, len(self.areas), _ANCHOR_ROWS):
            rows = slice(start, start + _ANCHOR_ROWS)
            made = self.anchors(*(array[rows] for array in self.inputs))
            anchors[:, rows] = made[first : last + 1]
        anchors = anchors.reshape(len(anchors), len(self.areas), -1)
        if self.totals is not None or self.sums:
            # An area that dies out in the structure may live on in the totals.
            anchor, area = np.nonzero(np.einsum("sak->sa", anchors) == 0)
            anchors[anchor, area] = 1e-9 * self.launch[area].reshape(len(area), len(self.cells))
        return anchors, self.lower - first

    def _rows(self, anchors: np.ndarray, lower: np.ndarray) -> np.ndarray | None:
        if not self.sums:
            return self.totals
        totals = self.totals
        if totals is None:
            totals = blend_anchors(anchors.sum(-1), lower, self.weight)
        index, wanted = self.sums.index, self.sums.values
        empty = (sum_by(totals, index, len(wanted)) == 0) & (wanted > 0)
        if empty.any() and not self.spare_seed:
            group, year = np.argwhere(empty)[0]
            raise InputError(
                f"the controls ask for {wanted[group, year]:,.0f} people, but nobody lives there "
                "in the census or in the projection",
                file=self.sums.file,
                place=f"{self.sums.names[group]}, {self.years[year]}",
                fix=_SPARE,
            )
        totals = prorate(totals + empty[index] if empty.any() else totals, index, wanted)
        if self.nested and self.rounding:  # whole rows are kept exactly, and so their sums are
            return round_in_groups(totals, index).astype(np.float64)
        return totals

    def _check_size(
        self, columns: np.ndarray | None, rows: np.ndarray | None, anchors: np.ndarray
    ) -> None:
        counts = next(part for part in (columns, rows, anchors) if part is not None)
        if counts.max() < (2**31 - 1 if self.rounding else np.inf):
            return
        worst = np.unravel_index(counts.argmax(), counts.shape)[1 if counts is anchors else 0]
        control = self.by_age or self.sums
        raise InputError(
            f"the projection reaches {counts.max():.3g} people",
            file=control.file if control else None,
            place=self.by_age.names[int(worst)] if self.by_age else f"area {self.areas[worst]}",
            fix="Check the controls, or use --fractional"
            if control
            else "Use auto, controls or ratio_ceiling; or a ceiling in limits, with --fractional",
        )

    def _refusal(
        self, group: int, year: int, fault: Unreachable, order: np.ndarray | slice
    ) -> InputError:
        areas = listing(self.areas[order][fault.rows])
        cells = listing(self.cells[cell] for cell in fault.columns)
        needed = f"{fault.needed:,.6g} people"
        if not len(fault.columns):
            cause = f"area {areas} should have {needed}, but has nobody at any age they may take"
        elif not len(fault.rows):
            cause = f"the controls ask for {needed} in {cells}, but no area has anyone there"
        else:
            cause = (
                f"the controls ask for {needed} in {cells}, but only area {areas} has anyone "
                "there, and too few people in all"
            )
        control = self.by_age or self.sums
        where = f"{control.names[group]}, " if control else ""
        return InputError(
            cause,
            file=control.file if control else None,
            place=f"{where}{self.years[year]}",
            fix=_SPARE,
        )


def block_edges(group: np.ndarray, size: int) -> np.ndarray:
    """Cut the areas about every ``size``, at places that no group spans.

    >>> block_edges(np.array([0, 0, 0, 1, 2, 1, 3]), 2).tolist()
    [0, 3, 6, 7]
    """
    last = np.zeros(group.max() + 1, dtype=np.intp)
    last[group] = np.arange(len(group))
    free = np.flatnonzero(np.maximum.accumulate(last[group]) == np.arange(len(group))) + 1
    wanted = np.arange(size, len(group), size)
    return np.unique([0, *free[np.searchsorted(free, wanted)], len(group)])


def _falls(group: np.ndarray) -> bool:
    return bool((np.diff(group) < 0).any())
