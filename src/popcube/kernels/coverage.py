"""The exact fraction of each grid cell that polygons cover, as runs of cells along rows.

Walking a row from the left, coverage changes only in the cells that an edge passes through: it
rises by the height of each edge that enters the polygon, and falls by that of each that leaves.
So the work grows with a polygon's perimeter, and not with its size.
"""

from typing import NamedTuple

import numpy as np

_NOISE = 1e-11  # what rounding leaves of a coverage of zero


class Runs(NamedTuple):
    """The cells of a row from ``start`` up to ``end`` each hold ``value`` of a shape."""

    shape: np.ndarray
    row: np.ndarray
    start: np.ndarray
    end: np.ndarray
    value: np.ndarray

    def take(self, chosen: np.ndarray) -> "Runs":
        return Runs(*(column[chosen] for column in self))


def joined(parts: list[Runs]) -> Runs:
    """Several sets of runs as one."""
    none = Runs(*np.zeros((4, 0), np.int64), np.zeros(0))  # type: ignore[call-arg]
    return Runs(*map(np.concatenate, zip(none, *parts, strict=True)))


def ranges(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number from each ``first`` to its ``last``, after the position of its pair.

    >>> [each.tolist() for each in ranges(np.array([5, 1]), np.array([6, 1]))]
    [[0, 0, 1], [5, 6, 1]]
    """
    counts = np.maximum(last - first + 1, 0).astype(np.int64)
    pair = np.repeat(np.arange(len(counts)), counts)
    return pair, np.arange(len(pair)) + (first.astype(np.int64) - np.cumsum(counts) + counts)[pair]


def covered_runs(
    tails: np.ndarray, heads: np.ndarray, shape: np.ndarray, width: int, height: int
) -> Runs:
    """The coverage of a grid by shapes, from the (column, row) ends of their edges.

    Outer rings run anticlockwise where rows count upwards, and holes the other way.

    >>> ring = np.array([[0.5, 0], [3, 0], [3, 1], [0.5, 1], [0.5, 0]])
    >>> runs = covered_runs(ring[:-1], ring[1:], np.zeros(4, int), 4, 1)
    >>> runs.start.tolist(), runs.end.tolist(), runs.value.tolist()
    ([0, 1], [1, 3], [0.5, 1.0])
    """
    edge, row, left, right, rise = _by_row(tails, heads, height)
    piece, column, rise, within = _by_column(left, right, rise, width)
    if not len(piece):
        return joined([])
    cell = (shape[edge].astype(np.int64) * height + row)[piece] * (width + 2) + column + 1
    order = np.argsort(cell, kind="stable")
    firsts = np.flatnonzero(np.diff(cell[order], prepend=-1))
    rise, within = (np.add.reduceat(each[order], firsts) for each in (rise, within))
    line, column = np.divmod(cell[order][firsts], width + 2)
    return _walked(line, column - 1, rise, within, width, height)


def _by_row(tails: np.ndarray, heads: np.ndarray, height: int) -> tuple[np.ndarray, ...]:
    """Each edge's piece in each row: the edge, the row, its two ends in x, its signed height."""
    sloping = np.flatnonzero(tails[:, 1] != heads[:, 1])
    (x0, y0), (x1, y1) = tails[sloping].T, heads[sloping].T
    low, high = np.minimum(y0, y1), np.maximum(y0, y1)
    edge, row = ranges(np.floor(low).clip(0, height), np.ceil(high).clip(0, height) - 1)
    low, high = np.maximum(low[edge], row), np.minimum(high[edge], row + 1)
    slope = ((x1 - x0) / (y1 - y0))[edge]
    one, other = (x0[edge] + slope * (y - y0[edge]) for y in (low, high))
    rise = (high - low) * np.sign(y0 - y1)[edge]
    return sloping[edge], row, np.minimum(one, other), np.maximum(one, other), rise


def _by_column(
    left: np.ndarray, right: np.ndarray, rise: np.ndarray, width: int
) -> tuple[np.ndarray, ...]:
    """Each piece's part in each cell: what it adds to the cells further right, and to its own.

    The columns -1 and ``width`` stand for everything beside the grid.
    """
    first, last = (np.floor(x).clip(-1, width) for x in (left, right))
    piece, column = ranges(first, last)
    start = np.where(column == first[piece], left[piece], column)
    end = np.where(column == last[piece], right[piece], column + 1)
    cut = (first < last)[piece]
    rise = rise[piece] * np.divide(end - start, (right - left)[piece], np.ones(len(cut)), where=cut)
    return piece, column, rise, rise * (column + 1 - (start + end) / 2)


def _walked(
    line: np.ndarray,
    column: np.ndarray,
    rise: np.ndarray,
    within: np.ndarray,
    width: int,
    height: int,
) -> Runs:
    """Runs from the cells that edges cross. A line is one row of one shape."""
    opens = np.diff(line, prepend=-1) != 0
    after = np.cumsum(rise)
    after -= (after - rise)[opens][np.cumsum(opens) - 1]
    own = after - rise + within
    crossed = np.flatnonzero((own > _NOISE) & (column >= 0) & (column < width))
    between = np.flatnonzero((after[:-1] > _NOISE) & ~opens[1:] & (np.diff(column) > 1))
    shape, row = np.divmod(np.append(line[crossed], line[between]), height)
    start = np.append(column[crossed], column[between] + 1)
    end = np.append(column[crossed] + 1, column[between + 1])
    return Runs(shape, row, start, end, np.append(own[crossed], after[between]))
