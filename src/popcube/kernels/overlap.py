"""The areas that pairs of polygons share, without building their intersections.

A polygon is the signed sum of the strips under its edges: plus under those that run left, minus
under those that run right. So two polygons share the signed sum, over all pairs of their edges, of
the strip under both. No topology is needed, so borders that coincide or nearly do are no special
case. Importing this starts Numba; small jobs use GEOS instead.
"""

import numpy as np

from popcube.kernels.jit import compiler

_kernel = compiler(error_model="numpy")
_LEFT, _RIGHT, _HEIGHT, _SLOPE, _SIGN, _REACH = range(6)


@_kernel
def edge_table(
    points: np.ndarray, rings: np.ndarray, holes: np.ndarray, shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each shape's edges from left to right, where each shape's rows start, and its area.

    ``rings`` holds each closed ring's first row in ``points``, and ``shapes`` each shape's first
    ring; both end with the count. Rings may wind either way.
    """
    edges = np.empty((len(points), 6))
    starts = np.zeros(len(shapes), np.int64)
    sizes, count = np.zeros(len(shapes) - 1), 0
    for shape in range(len(shapes) - 1):
        for ring in range(shapes[shape], shapes[shape + 1]):
            first, enclosed = count, 0.0
            for i in range(rings[ring], rings[ring + 1] - 1):
                x0, y0, x1, y1 = points[i, 0], points[i, 1], points[i + 1, 0], points[i + 1, 1]
                if x0 != x1:
                    enclosed += (x0 - x1) * (y0 + y1 - 2 * points[rings[ring], 1])
                    edges[count, _LEFT], edges[count, _RIGHT] = min(x0, x1), max(x0, x1)
                    edges[count, _HEIGHT] = y0 if x0 < x1 else y1
                    edges[count, _SLOPE] = (y1 - y0) / (x1 - x0)
                    edges[count, _SIGN] = 1.0 if x1 < x0 else -1.0
                    count += 1
            sizes[shape] += abs(enclosed) / (-2 if holes[ring] else 2)
            if (enclosed < 0) != holes[ring]:
                for i in range(first, count):
                    edges[i, _SIGN] = -edges[i, _SIGN]
        starts[shape + 1] = count
        _sort(edges[starts[shape] : count])
    return edges[:count], starts, sizes


@_kernel
def _sort(edges: np.ndarray) -> None:
    """Order edges by their left ends, and note how far right those so far reach."""
    unsorted, reach = edges.copy(), -np.inf
    for row, i in enumerate(np.argsort(unsorted[:, _LEFT], kind="mergesort")):
        for column in range(_REACH):
            edges[row, column] = unsorted[i, column]
        reach = max(reach, edges[row, _RIGHT])
        edges[row, _REACH] = reach


@_kernel
def shared_areas(
    edges: np.ndarray, starts: np.ndarray, one: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """The area that shape ``one[i]`` shares with shape ``other[i]``, from ``edge_table``."""
    floors = np.full(len(starts) - 1, np.inf)
    for shape in range(len(floors)):
        for i in range(starts[shape], starts[shape + 1]):
            floors[shape] = min(floors[shape], edges[i, _HEIGHT], _right_height(edges, i))
    areas = np.zeros(len(one))
    near = np.empty((np.diff(starts).max(), edges.shape[1]))
    for pair in range(len(one)):
        a, b = one[pair], other[pair]
        if floors[b] < floors[a]:
            a, b = b, a
        low, high = edges[starts[a] : starts[a + 1]], edges[starts[b] : starts[b + 1]]
        if not len(high):
            continue
        # An edge wholly beside or below the higher shape adds nothing: its strips cancel.
        count = 0
        for i in range(_first_past(low, high[0, _LEFT]), len(low)):
            if low[i, _LEFT] >= high[-1, _REACH]:
                break
            if max(low[i, _HEIGHT], _right_height(low, i)) > floors[b]:
                for column in range(_REACH):
                    near[count, column] = low[i, column]
                count += 1
        if count:
            low, high = near[:count], high[_first_past(high, near[0, _LEFT]) :]
            areas[pair] = _sweep(low, high, floors[b], False) + _sweep(high, low, floors[b], True)
    return areas


@_kernel
def _right_height(edges: np.ndarray, i: int) -> float:
    return edges[i, _HEIGHT] + edges[i, _SLOPE] * (edges[i, _RIGHT] - edges[i, _LEFT])


@_kernel
def _first_past(edges: np.ndarray, x: float) -> int:
    """The first edge that reaches to the right of ``x``."""
    low, high = 0, len(edges)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if edges[middle, _REACH] > x else (middle + 1, high)
    return low


@_kernel
def _sweep(own: np.ndarray, other: np.ndarray, base: float, second: bool) -> float:
    """The strips, above ``base``, under each own edge and the other edges that start within it.

    Edges that start together belong to the first of a pair's two sweeps.
    """
    area, first = 0.0, 0
    for a in range(len(own)):
        left, right = own[a, _LEFT], own[a, _RIGHT]
        while first < len(other) and (
            other[first, _LEFT] <= left if second else other[first, _LEFT] < left
        ):
            first += 1
        if first == len(other):
            break
        height, slope, strips = own[a, _HEIGHT] - base, own[a, _SLOPE], 0.0
        b = first
        while b < len(other) and other[b, _LEFT] < right:
            width = min(right, other[b, _RIGHT]) - other[b, _LEFT]
            a0, b0 = height + slope * (other[b, _LEFT] - left), other[b, _HEIGHT] - base
            lower = _mean_of_lower(a0, a0 + slope * width, b0, b0 + other[b, _SLOPE] * width)
            strips += other[b, _SIGN] * width * lower
            b += 1
        area += own[a, _SIGN] * strips
    return area


@_kernel
def _mean_of_lower(a0: float, a1: float, b0: float, b1: float) -> float:
    """The mean height of the lower of two lines: the mean of both, less half the gap."""
    gap0, gap1 = abs(a0 - b0), abs(a1 - b1)
    crossing = (a0 - b0) * (a1 - b1) < 0
    gaps = (gap0 * gap0 + gap1 * gap1) / (gap0 + gap1) if crossing else gap0 + gap1
    return (a0 + a1 + b0 + b1 - gaps) / 4
