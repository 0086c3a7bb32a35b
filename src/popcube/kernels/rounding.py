"""Whole persons that keep their totals: of a table's rows and columns, or along one axis.

Controlled rounding moves each cell to the whole number just below or just above it. Row and column
sums that are whole are kept exactly; others are rounded by largest remainders. Each row rounds up
the cells that their columns are owed most, and what the columns still lack at the end is moved
along augmenting paths.
"""

import numpy as np

from popcube.kernels.groups import divide, sum_by

BITS = 24  # remainders are fixed-point, so that 6.99999999 counts as 7
ONE = 1 << BITS
NEARLY_INTEGER = ONE >> 13  # a row sum this near a whole number is one
GOLDEN = (5**0.5 - 1) / 2  # its multiples cover the range from 0 to 1 evenly


def round_nearest(values: np.ndarray) -> np.ndarray:
    """The nearest integers, as floats. Floating-point error does not decide an exact half.

    >>> round_nearest(np.array([2.5 + 1e-12, 2.5, 2.6])).tolist()
    [2.0, 2.0, 3.0]
    """
    return np.rint(np.round(values, 6))


def round_table(table: np.ndarray) -> np.ndarray:
    """Controlled rounding of one (row, column) table.

    >>> round_table(np.array([[0.5, 1.5], [2.5, 0.5]])).tolist()
    [[1, 1], [2, 1]]
    """
    return round_controlled(table[:, None, :], np.zeros(len(table), dtype=np.intp))[:, 0, :]


def round_controlled(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Controlled rounding of every (group, year) table of ``values`` (area, year, cell).

    ``group`` must not fall from one area to the next.
    """
    values = np.asarray(values, dtype=np.float64)
    size = int(group[-1]) + 1
    starts = np.searchsorted(group, np.arange(size + 1))
    floor, remainder = _split(values)
    row_floor, row_remainder = _split(values.sum(-1))
    row_up = _largest_in_groups(row_remainder, group, size)
    row_totals = row_floor + row_up
    column_floor, column_remainder = _split(sum_by(values, group, size))
    spare = sum_by(row_totals, group, size) - column_floor.sum(-1)
    column_totals = column_floor + _largest(column_remainder, spare)

    up = _carry_down(remainder, row_totals - floor.sum(-1), starts)
    surplus = sum_by(floor + up, group, size) - column_totals
    # A last column holds each row's own rounding, which gives way only if nothing else can.
    loose = (row_remainder > NEARLY_INTEGER) & (row_remainder < ONE - NEARLY_INTEGER)
    state = np.concatenate(
        [np.where(remainder > 0, up, -1), np.where(loose, ~row_up, -1)[..., None]], axis=-1
    ).astype(np.int8)
    for table, year in np.argwhere(surplus.any(-1)):
        mend(state[starts[table] : starts[table + 1], year], np.append(surplus[table, year], 0))
    return floor + (state[..., :-1] == 1)


def round_in_groups(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Round (area, year) totals by largest remainders, keeping each group's rounded sum."""
    floor, remainder = _split(values)
    return floor + _largest_in_groups(remainder, group, int(group.max()) + 1)


def round_progressive(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Round running sums down each group's rows, and difference them (Leddy 2017, eq. 1).

    Column sums are kept and row sums are not. ``group`` must not fall.

    >>> round_progressive(np.array([0.4, 0.4, 0.4, 0.8]), np.zeros(4, int)).tolist()
    [0, 1, 0, 1]
    """
    floor, remainder = _split(values)
    before = np.cumsum(remainder, axis=0) - remainder
    before = before - before[np.searchsorted(group, group)] + ONE // 2
    return floor + ((before + remainder) >> BITS) - (before >> BITS)


def _split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fixed = (values * ONE + 0.5).astype(np.int64)
    return fixed >> BITS, fixed & (ONE - 1)


def _largest(claims: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Mark the ``count`` largest along the last axis; the first wins a tie."""
    rank = np.argsort(np.argsort(-claims, axis=-1, kind="stable"), axis=-1)
    return rank < count[..., None]


def _largest_in_groups(remainder: np.ndarray, group: np.ndarray, size: int) -> np.ndarray:
    count = (sum_by(remainder, group, size) + ONE // 2) >> BITS
    order = np.argsort(group[:, None] * ONE - remainder, axis=0, kind="stable")
    first = np.searchsorted(np.sort(group), group)
    return np.argsort(order, axis=0) - first[:, None] < count[group]


def _carry_down(remainder: np.ndarray, count: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Round ``count`` cells of each row up. The n-th rows of all tables go together."""
    up = np.zeros(remainder.shape, dtype=bool)
    sizes = np.diff(starts)
    owed = np.zeros((len(sizes), *remainder.shape[1:]), dtype=np.int64)
    for position in range(sizes.max()):
        live = np.flatnonzero(sizes > position)
        row = starts[live] + position
        claims = owed[live] + remainder[row]
        up[row] = _largest(np.where(remainder[row] > 0, claims, -(1 << 62)), count[row])
        owed[live] = claims - ONE * up[row]
    return up


def mend(state: np.ndarray, surplus: np.ndarray) -> None:
    """Move persons within rows until no column has a ``surplus``, or no move is left.

    ``state`` is 1 where a cell is rounded up, 0 where down, and -1 where it is whole. Plain loops,
    because Numba compiles this same function for large jobs.
    """
    rows, width = state.shape
    came_from = np.empty(width, np.int64)
    by_row = np.empty(width, np.int64)
    queue = np.empty(width, np.int64)
    cursor = rows  # go on from the last move, so that moves spread over the rows
    for usable in (width - 1, width):
        for source in range(usable):
            while surplus[source] > 0:
                came_from[:] = -1
                came_from[source] = queue[0] = source
                head, tail, end = 0, 1, -1
                while head < tail and end < 0:
                    column = queue[head]
                    head += 1
                    for _ in range(rows):
                        cursor = (cursor if cursor else rows) - 1
                        if state[cursor, column] != 1:
                            continue
                        for other in range(usable):
                            if came_from[other] < 0 and state[cursor, other] == 0:
                                if surplus[other] < 0:
                                    end = other
                                came_from[other], by_row[other] = column, cursor
                                queue[tail] = other
                                tail += 1
                        if end >= 0:
                            break
                if end < 0:
                    break
                surplus[source] -= 1
                surplus[end] += 1
                while end != source:
                    state[by_row[end], end] = 1
                    state[by_row[end], came_from[end]] = 0
                    end = came_from[end]


def apportion(totals: np.ndarray, weights: np.ndarray, axis: int = -1) -> np.ndarray:
    """Share whole ``totals`` along ``axis`` of ``weights`` by largest remainders.

    ``totals`` has the shape of ``weights`` without that axis. All-zero weights share equally.

    >>> apportion(np.array(10), np.array([1.0, 1.0, 2.0, 0.0])).tolist()
    [3, 2, 5, 0]
    """
    weights = np.moveaxis(np.asarray(weights, dtype=np.float64), axis, -1)
    totals = np.asarray(totals)[..., None]
    quotas = totals * divide(weights, weights.sum(-1, keepdims=True), 1 / weights.shape[-1])
    floor = np.floor(quotas)
    rank = np.argsort(np.argsort(floor - quotas, axis=-1, kind="stable"), axis=-1)
    floor += rank < totals - floor.sum(-1, keepdims=True)
    return np.moveaxis(floor.astype(np.int64), -1, axis)


def even_offsets(keys: np.ndarray) -> np.ndarray:
    """Offsets between 0 and 1 that cover the range evenly, whichever whole ``keys`` are given."""
    # The margins keep floating-point error in a whole sum from crossing a cut.
    return 0.001 + 0.998 * ((keys % 1_000_003 * GOLDEN + 0.5) % 1)


def round_shares(shares: np.ndarray) -> np.ndarray:
    """Round along the last axis. Each value moves by less than one, and a zero stays zero.

    Any leading run of cells whose sum is whole keeps it. Largest remainders would give every small
    area's one person to the same cell; here the running sum is cut at an offset that varies from
    row to row. It depends on the row's own values alone, so chunking cannot change the result.

    >>> round_shares(np.array([0.5, 0.5, 2.0, 0.0]))[2:].tolist()
    [2, 0]
    """
    running = np.cumsum(shares, axis=-1, dtype=np.float64)
    offset = even_offsets(np.rint(running * 1000).sum(-1, keepdims=True))
    return np.diff(np.floor(running + offset), axis=-1, prepend=0).astype(np.int64)
