"""Find the polygon under each pixel, straight from well-known binary (WKB).

GDAL's rasterizer needs a Python object for each polygon, and a map of a whole country has tens
of thousands in view. Here a polygon whose box holds no pixel's centre is not even read.
"""

import numpy as np

from popcube.kernels.jit import compiler

_MULTIPOLYGON = 6


@compiler()
def mark_polygons(
    encoded: np.ndarray,
    offsets: np.ndarray,
    boxes: np.ndarray,
    rows: np.ndarray,
    across: np.ndarray,
    up: np.ndarray,
    under: np.ndarray,
) -> None:
    """Write into ``under[y, x]`` the one of ``rows`` whose polygon holds that pixel's centre.

    ``across`` and ``up`` are the centres' coordinates, both rising. A row's polygon is
    ``encoded[offsets[row]:offsets[row + 1]]``, flat and little-endian, within ``boxes[:, row]``.
    """
    crossed = np.zeros((len(up), len(across) + 1), np.bool_)
    for row in rows:
        left, right = np.searchsorted(across, boxes[0, row]), np.searchsorted(across, boxes[2, row])
        low, high = np.searchsorted(up, boxes[1, row]), np.searchsorted(up, boxes[3, row])
        if left == right or low == high:
            continue
        window = crossed[low:high, left : right + 1]
        _cross_rings(
            encoded[offsets[row] : offsets[row + 1]], across[left:right], up[low:high], window
        )
        for y in range(high - low):
            inside = False
            for x in range(right - left):
                inside ^= window[y, x]
                if inside:
                    under[low + y, left + x] = row
        window[:] = False


@compiler()
def _cross_rings(
    shape: np.ndarray, across: np.ndarray, up: np.ndarray, crossed: np.ndarray
) -> None:
    """Flip the first pixel to the right of each place where an edge crosses a row of pixels."""
    parts, at = (_count(shape, 5), 9) if _count(shape, 1) == _MULTIPOLYGON else (1, 0)
    for _ in range(parts):
        rings, at = _count(shape, at + 5), at + 9
        for _ in range(rings):
            end = at + 4 + 16 * _count(shape, at)
            points, at = shape[at + 4 : end].view(np.float64), end
            for point in range(2, len(points) - 1, 2):
                x0, y0, x1, y1 = points[point - 2 : point + 2]
                if y0 > y1:  # so that neighbours, which run along it in turn, cut it alike
                    x0, y0, x1, y1 = x1, y1, x0, y0
                y = np.searchsorted(up, y0)
                while y < len(up) and up[y] < y1:
                    x = np.searchsorted(across, x0 + (up[y] - y0) * (x1 - x0) / (y1 - y0))
                    crossed[y, x] = not crossed[y, x]
                    y += 1


@compiler()
def _count(shape: np.ndarray, at: int) -> int:
    if at + 4 > len(shape):
        raise ValueError("a polygon is cut short")
    return int(shape[at : at + 4].view(np.uint32)[0])
