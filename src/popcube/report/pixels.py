"""Draw very many polygons as an image, whose cost follows its pixels and not their vertices."""

from typing import NamedTuple

import numpy as np
import shapely

_LONGEST_SIDE = 600  # pixels; about those of a map in a report
_AT_ONCE = 20_000


class Pixels(NamedTuple):
    """Which polygon lies at the centre of each pixel, or -1. The first row is the southern one."""

    polygon: np.ndarray
    extent: tuple[float, float, float, float]  # west, east, south, north


def pixels_of(shapes: np.ndarray, longest_side: int = _LONGEST_SIDE) -> Pixels:
    """The pixels of some polygons, of which any may be None.

    >>> pixels_of(np.array([shapely.box(0, 0, 1, 1), None, shapely.box(1, 1, 4, 2)]), 4).polygon
    array([[ 0, -1, -1, -1],
           [-1,  2,  2,  2]])
    """
    boxes = shapely.bounds(shapes)
    corner, far = np.nanmin(boxes[:, :2], 0), np.nanmax(boxes[:, 2:], 0)
    side = (far - corner).max() / longest_side
    columns, rows = np.maximum(np.ceil((far - corner) / side - 1e-9), 1).astype(int)
    # The pixels whose centres lie in each polygon's box, as a first one and a number of them.
    first = np.nan_to_num(np.ceil((boxes[:, :2] - corner) / side - 0.5)).astype(int)
    count = np.nan_to_num(np.floor((boxes[:, 2:] - corner) / side + 0.5)).astype(int) - first
    image = np.full((rows, columns), -1)
    reaching = np.flatnonzero(count.prod(1) > 0)
    for part in np.array_split(reaching, len(reaching) // _AT_ONCE + 1):
        sizes = count[part].prod(1)
        owner = np.repeat(part, sizes)
        place = np.arange(len(owner)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        y, x = np.divmod(place, count[owner, 0]) + first[owner].T[::-1]
        centres = corner[0] + (x + 0.5) * side, corner[1] + (y + 0.5) * side
        inside = shapely.intersects_xy(shapes[owner], *centres) & (x < columns) & (y < rows)
        image[y[inside], x[inside]] = owner[inside]
    west, south = corner
    return Pixels(image, (west, west + columns * side, south, south + rows * side))
