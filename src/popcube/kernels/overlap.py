"""The areas that pairs of polygons share, without building their intersections.

A polygon is the signed sum of the strips under its edges: plus under those that run left, minus
under those that run right. So two polygons share the signed sum, over all pairs of their edges, of
the strip under both. No topology is needed, so borders that coincide or nearly do are no special
case. Importing this starts Numba; small jobs use GEOS instead.
"""

import numpy as np
from numba import njit

_kernel = njit(cache=True, nogil=True, error_model="numpy")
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
    areas = np.zeros(len(one))
    for pair in range(len(one)):
        a, a_end = starts[one[pair]], starts[one[pair] + 1]
        b, b_end = starts[other[pair]], starts[other[pair] + 1]
        if a == a_end or b == b_end:
            continue
        west = max(edges[a, _LEFT], edges[b, _LEFT])
        east = min(edges[a_end - 1, _REACH], edges[b_end - 1, _REACH])
        base = edges[a, _HEIGHT]  # any line will do; a near one keeps the rounding errors small
        a, b = _first_past(edges, a, a_end, west), _first_past(edges, b, b_end, west)
        while a < a_end and b < b_end:
            if edges[b, _LEFT] < edges[a, _LEFT]:
                a, a_end, b, b_end = b, b_end, a, a_end
            if edges[b, _LEFT] >= east:
                break
            k = b
            while k < b_end and edges[k, _LEFT] < edges[a, _RIGHT]:
                areas[pair] += _strip(edges, a, k, base)
                k += 1
            a += 1
    return areas


@_kernel
def _first_past(edges: np.ndarray, low: int, high: int, x: float) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if edges[middle, _REACH] > x else (middle + 1, high)
    return low


@_kernel
def _strip(edges: np.ndarray, a: int, b: int, base: float) -> float:
    """The signed area between ``base`` and the lower of two edges; ``b`` starts within ``a``."""
    width = min(edges[a, _RIGHT], edges[b, _RIGHT]) - edges[b, _LEFT]
    a0 = edges[a, _HEIGHT] - base + edges[a, _SLOPE] * (edges[b, _LEFT] - edges[a, _LEFT])
    b0 = edges[b, _HEIGHT] - base
    a1, b1 = a0 + edges[a, _SLOPE] * width, b0 + edges[b, _SLOPE] * width
    # The lower edge is the mean of the two, less half the gap between them.
    gap0, gap1 = abs(a0 - b0), abs(a1 - b1)
    crossing = (a0 - b0) * (a1 - b1) < 0
    gaps = (gap0 * gap0 + gap1 * gap1) / (gap0 + gap1) if crossing else gap0 + gap1
    return edges[a, _SIGN] * edges[b, _SIGN] * width * (a0 + a1 + b0 + b1 - gaps) / 4
