"""Form a block of a projection: interpolate its seeds, fit them to their margins and round them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from popcube.kernels.interpolation import blend_anchors
from popcube.kernels.ipf import Unreachable, fit_table, rake, tolerance
from popcube.kernels.rounding import round_controlled, round_progressive

Rounding = Literal["controlled", "progressive"]


@dataclass(frozen=True)
class Tables:
    """One table of areas by sex-age cells for each group and year."""

    anchors: np.ndarray  # (anchor, area, cell)
    lower: np.ndarray  # (year,): the anchor at or before each year
    weight: np.ndarray  # (year,): how far the year lies toward the next anchor
    group: np.ndarray  # (area,): 0, 1, ... and never falling
    rows: np.ndarray | None  # (area, year)
    columns: np.ndarray | None  # (group, year, cell)
    spare_seed: float = 0.0  # what the empty cells of a table get if it is unreachable without


class UnreachableTable(Exception):
    """Which table has no fit, and why; ``fault.rows`` count from the block's first area."""

    def __init__(self, group: int, year: int, fault: Unreachable) -> None:
        super().__init__(group, year, fault)
        self.group, self.year, self.fault = group, year, fault


def fill(
    tables: Tables, out: np.ndarray, slots: np.ndarray, *, rounding: Rounding | None, compiled: bool
) -> None:
    """Write the fitted tables to ``out`` (area, cell, slot), each year to its slot."""
    starts = np.searchsorted(tables.group, np.arange(tables.group[-1] + 2))
    if compiled and rounding != "progressive":
        missed = _fill_compiled(tables, starts, out, slots, integer=rounding is not None)
    else:
        seed = blend_anchors(tables.anchors, tables.lower, tables.weight)
        fitted, missed = rake(seed, tables.group, tables.rows, tables.columns)
        fitted[missed[tables.group]] = 0
        out[..., slots] = _rounded(fitted, tables.group, tables, rounding).transpose(0, 2, 1)
    for group, year in np.argwhere(missed):
        areas = slice(starts[group], starts[group + 1])
        table = _refit(tables, areas, group, year)[:, None]
        alone = np.zeros(len(table), dtype=np.intp)
        out[areas, :, slots[year]] = _rounded(table, alone, tables, rounding)[:, 0]


def _fill_compiled(
    tables: Tables, starts: np.ndarray, out: np.ndarray, slots: np.ndarray, *, integer: bool
) -> np.ndarray:
    from popcube.kernels import compiled

    def plain(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        # Numba would compile again for each other layout, type or read-only flag.
        return np.require(array, dtype, ["C", "W"])

    columns = plain(np.empty((0, 0, 0)) if tables.columns is None else tables.columns)
    return compiled.fill(
        plain(tables.anchors),
        plain(tables.lower, np.int64),
        plain(tables.weight),
        plain(starts, np.int64),
        plain(np.empty((0, 0)) if tables.rows is None else tables.rows.T),
        columns,
        tolerance(columns.sum(-1)),
        integer,
        plain(slots, np.int64),
        out,
    )


def _rounded(
    fitted: np.ndarray, group: np.ndarray, tables: Tables, rounding: Rounding | None
) -> np.ndarray:
    if rounding is None:
        return fitted
    if rounding == "controlled":
        return round_controlled(fitted, group)
    if tables.columns is not None:
        return round_progressive(fitted, group)
    # With no column to keep, one running sum through all cells keeps the group's total.
    areas, years, cells = fitted.shape
    flat = round_progressive(fitted.transpose(0, 2, 1).reshape(-1, years), np.repeat(group, cells))
    return flat.reshape(areas, cells, years).transpose(0, 2, 1)


def _refit(tables: Tables, areas: slice, group: int, year: int) -> np.ndarray:
    seed = blend_anchors(tables.anchors[:, areas], tables.lower[[year]], tables.weight[[year]])[
        :, 0
    ]
    rows = None if tables.rows is None else tables.rows[areas, year]
    columns = None if tables.columns is None else tables.columns[group, year]
    try:
        return fit_table(seed, rows, columns)
    except Unreachable as fault:
        if tables.spare_seed:
            # Empty areas stay empty, unless their totals or an empty group call for people.
            lived_in = seed.any(1) | ~seed.any() if rows is None else rows > 0
            spare = tables.spare_seed * np.reshape(lived_in, (-1, 1))
            return fit_table(np.where(seed > 0, seed, spare), rows, columns)
        fault.rows = fault.rows + areas.start
        raise UnreachableTable(group, year, fault) from None
