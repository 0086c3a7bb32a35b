"""Interpolate, rake and round one table at a time while it is in the processor's cache.

This is the fast path of ``tables.py`` for large jobs. It follows ``ipf.py`` and ``rounding.py``,
and the tests hold it to them. Importing it starts Numba, so small jobs never do.
"""

import numpy as np

from popcube.kernels import rounding
from popcube.kernels.ipf import ROUNDS
from popcube.kernels.jit import compiler
from popcube.kernels.rounding import BITS, NEARLY_INTEGER, ONE

_kernel = compiler(error_model="numpy", fastmath={"reassoc", "contract"})
_mend = _kernel(rounding.mend)
_TIE_BITS = 28  # the low bits of a claim hold its position, so that no two are equal


@_kernel
def fill(
    anchors: np.ndarray,
    lower: np.ndarray,
    weight: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    allowed: np.ndarray,
    integer: bool,
    slots: np.ndarray,
    out: np.ndarray,
) -> np.ndarray:
    """Write each fitted table to ``out[area, cell, slot]``; return which ones missed a margin.

    ``rows`` is (year, area) and ``columns`` (group, year, cell); an empty one is not fitted.
    """
    groups, years, cells = len(starts) - 1, len(lower), anchors.shape[2]
    missed = np.zeros((groups, years), np.bool_)
    factor = np.empty(cells)
    for group in range(groups):
        first, last = starts[group], starts[group + 1]
        table = np.empty((last - first, cells))
        turned = np.empty((cells, last - first if rows.size and columns.size else 0))
        row_factor = np.empty(last - first)
        for year in range(years):
            seed = anchors[lower[year], first:last]
            if weight[year] > 0:
                _blend(seed, anchors[lower[year] + 1, first:last], weight[year], table)
                seed = table
            row_factor[:] = 1.0
            factor[:] = 1.0
            met = True
            if columns.size:
                met = _scale_columns(seed, columns[group, year], factor)
            if rows.size and columns.size:
                totals, limit = rows[year, first:last], allowed[group, year]
                if year == 0 or len(anchors) > 1:
                    _transpose(seed, turned)
                met = _rake(turned, totals, columns[group, year], limit, row_factor, factor)
            elif rows.size:
                met = _scale_rows(seed, rows[year, first:last], row_factor)
            if not met:
                missed[group, year] = True
                continue
            for a in range(last - first):
                for k in range(cells):
                    table[a, k] = seed[a, k] * row_factor[a] * factor[k]
            if integer:
                _round(table)
            _store(table.ravel(), out[first:last].ravel(), slots[year], out.shape[2])
    return missed


@_kernel
def _blend(before: np.ndarray, after: np.ndarray, weight: float, out: np.ndarray) -> None:
    left, right, flat = before.ravel(), after.ravel(), out.ravel()
    for i in range(len(flat)):
        flat[i] = (1 - weight) * left[i] + weight * right[i]


@_kernel
def _transpose(table: np.ndarray, out: np.ndarray) -> None:
    for a in range(table.shape[0]):
        for k in range(table.shape[1]):
            out[k, a] = table[a, k]


@_kernel
def _store(table: np.ndarray, out: np.ndarray, slot: int, slots: int) -> None:
    for i in range(len(table)):
        out[np.uint64(i * slots + slot)] = table[i]  # unsigned, so that no sign is checked


@_kernel
def _scale_rows(seed: np.ndarray, rows: np.ndarray, factor: np.ndarray) -> bool:
    for a in range(len(rows)):
        held = 0.0
        for k in range(seed.shape[1]):
            held += seed[a, k]
        if held == 0 and rows[a] > 0:
            return False
        factor[a] = rows[a] / held if held > 0 else 0.0
    return True


@_kernel
def _scale_columns(seed: np.ndarray, columns: np.ndarray, factor: np.ndarray) -> bool:
    factor[:] = 0.0
    for a in range(len(seed)):
        for k in range(len(factor)):
            factor[k] += seed[a, k]
    met = True
    for k in range(len(factor)):
        met &= factor[k] > 0 or columns[k] == 0
        factor[k] = columns[k] / factor[k] if factor[k] > 0 else 0.0
    return met


@_kernel
def _rake(
    seed: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    allowed: float,
    row_factor: np.ndarray,
    factor: np.ndarray,
) -> bool:
    """``seed`` is (cell, area) here: there are mostly more areas, and long loops run faster."""
    cells, areas = seed.shape
    sums = np.empty(cells)
    for _ in range(ROUNDS):
        row_factor[:] = 0.0
        for k in range(0, cells, 2):
            other = min(k + 1, cells - 1)
            first, second = factor[k], factor[other] if other > k else 0.0
            for a in range(areas):
                row_factor[a] += seed[k, a] * first + seed[other, a] * second
        for a in range(areas):
            row_factor[a] = rows[a] / row_factor[a] if row_factor[a] > 0 else 0.0
        for k in range(0, cells, 2):
            other = min(k + 1, cells - 1)
            first = second = 0.0
            for a in range(areas):
                first += seed[k, a] * row_factor[a]
                second += seed[other, a] * row_factor[a]
            sums[k], sums[other] = first, second
        error = 0.0
        for k in range(cells):
            error += abs(sums[k] * factor[k] - columns[k])
        if error <= allowed:
            return True
        for k in range(cells):
            factor[k] = columns[k] / sums[k] if sums[k] > 0 else 0.0
    return False


@_kernel
def _cut(claims: np.ndarray, count: np.int64) -> int:
    """A value that ``count`` of the claims exceed, by bisection."""
    low, high = 0, 1 << (BITS + 3 + _TIE_BITS)
    while high - low > 1:
        middle = (low + high) >> 1
        above = 0
        for i in range(len(claims)):
            above += claims[i] > middle
        if above == count:
            return middle
        low, high = (middle, high) if above > count else (low, middle)
    return low


@_kernel
def _round_sums(sums: np.ndarray, total: np.int64) -> tuple[np.ndarray, np.ndarray]:
    """Largest remainders to ``total``, or to the nearest total where that is -1."""
    floor = np.empty(len(sums), np.int64)
    claims = np.empty(len(sums), np.int64)
    floors = remainders = np.int64(0)
    for i in range(len(sums)):
        fixed = np.int64(sums[i] * ONE + 0.5)
        floor[i] = fixed >> BITS
        claims[i] = ((fixed & (ONE - 1)) << _TIE_BITS) + len(sums) - i
        floors += fixed >> BITS
        remainders += fixed & (ONE - 1)
    cut = _cut(claims, total - floors if total >= 0 else (remainders + ONE // 2) >> BITS)
    slack = np.empty(len(sums), np.int8)
    for i in range(len(sums)):
        floor[i] += claims[i] > cut
        slack[i] = (
            np.int8(claims[i] <= cut)
            if NEARLY_INTEGER < claims[i] >> _TIE_BITS < ONE - NEARLY_INTEGER
            else -1
        )
    return floor, slack


@_kernel
def _round(table: np.ndarray) -> None:
    areas, cells = table.shape
    row_sums, column_sums = np.empty(areas), np.zeros(cells)
    for a in range(areas):
        held = 0.0
        for k in range(cells):
            held += table[a, k]
            column_sums[k] += table[a, k]
        row_sums[a] = held
    row_totals, slack = _round_sums(row_sums, np.int64(-1))
    column_totals, _ = _round_sums(column_sums, row_totals.sum())

    state = np.empty((areas, cells + 1), np.int8)
    surplus, owed = np.zeros(cells + 1, np.int64), np.zeros(cells, np.int64)
    claims = np.empty(cells, np.int64)
    for a in range(areas):
        floors = np.int64(0)
        for k in range(cells):
            fixed = np.int64(table[a, k] * ONE + 0.5)
            remainder = fixed & (ONE - 1)
            table[a, k] = fixed >> BITS
            floors += fixed >> BITS
            surplus[k] += fixed >> BITS
            owed[k] += remainder
            claim = min(max(owed[k] + 7 * ONE // 2, 0), 8 * ONE - 1)
            claims[k] = (claim << _TIE_BITS) + cells - k if remainder > 0 else 0
        cut = _cut(claims, row_totals[a] - floors)
        for k in range(cells):
            up = np.int64(claims[k] > cut)
            state[a, k] = up if claims[k] > 0 else -1
            owed[k] -= up << BITS
            surplus[k] += up
        state[a, cells] = slack[a]
    for k in range(cells):
        surplus[k] -= column_totals[k]
    _mend(state, surplus)
    for a in range(areas):
        for k in range(cells):
            table[a, k] += state[a, k] == 1
