"""Sums and shares within groups of rows."""

from typing import Any

import numpy as np

_LONG_GROUP = 4000  # values; reduceat goes down the columns, and is ten times slower on so many


def sum_by(values: np.ndarray, index: np.ndarray, size: int) -> np.ndarray:
    """Sum the rows of ``values`` into ``size`` groups, in 64 bits; ``index`` gives each row's.

    >>> sum_by(np.array([1, 2, 4]), np.array([1, 0, 1]), 3).tolist()
    [2, 5, 0]
    """
    dtype = np.float64 if values.dtype.kind == "f" else np.int64
    sums = np.zeros((size, *values.shape[1:]), dtype)
    if (np.diff(index) < 0).any():
        order = np.argsort(index, kind="stable")
        values, index = values[order], index[order]
    starts = np.flatnonzero(np.diff(index, prepend=-1))
    if values.size > _LONG_GROUP * len(starts) and dtype == np.int64:
        for group, rows in zip(index[starts], np.split(values, starts[1:]), strict=True):
            sums[group] = rows.sum(0, dtype)
    elif len(index):
        sums[index[starts]] = np.add.reduceat(values, starts, axis=0, dtype=dtype)
    return sums


def divide(top: np.ndarray, bottom: np.ndarray, fill: float | np.ndarray = 0.0) -> np.ndarray:
    """``top / bottom``, and ``fill`` where ``bottom`` is zero."""
    ratio = np.empty(np.broadcast_shapes(np.shape(top), np.shape(bottom)))
    ratio[...] = fill
    return np.divide(top, bottom, out=ratio, where=bottom != 0)


def prorate(values: np.ndarray, index: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Scale the rows of each group so that they sum to its total. An empty group stays empty."""
    return values * divide(totals, sum_by(values, index, len(totals)))[index]


def sum_cells(counts: Any) -> Any:
    """Sum (area, sex, age, year) counts to (area, year). Lazy if they are."""
    if isinstance(counts, np.ndarray):
        return np.einsum("asxy->ay", counts, dtype=np.float64)
    return counts.map_blocks(sum_cells, drop_axis=(1, 2), meta=np.empty((0, 0)))
