"""Find the boxes that touch a box, without looking at all of them."""

import numpy as np

Box = tuple[float, float, float, float]  # west, south, east, north
_GROUP = 128


class BoxIndex:
    """Neighbours in groups, each with a box round it: an R-tree of one level, packed by strips.

    GEOS's tree needs a polygon for each box, which for a million takes seconds and 400 MB.

    >>> west = np.array([5, np.nan, 0, 170])
    >>> index = BoxIndex(np.array([west, west * 0, west + 2, west * 0 + 1]))
    >>> index.near((1, 0, 6, 0)).tolist(), index.near((100, 0, 1, 0)).tolist()
    ([0, 2], [2, 3])
    """

    def __init__(self, boxes: np.ndarray) -> None:
        drawn = np.flatnonzero(~np.isnan(boxes[0]))
        order = drawn[np.argsort(boxes[0, drawn])]
        strip = np.arange(len(order)) // (_GROUP * (1 + int(np.sqrt(len(order) / _GROUP))))
        order = order[np.argsort(1000 * strip + boxes[1, order])]
        self._groups = np.append(order, np.full(-len(order) % _GROUP, -1)).reshape(-1, _GROUP)
        grouped = boxes[:, self._groups]
        self._outer = np.vstack([np.fmin.reduce(grouped[:2], 2), np.fmax.reduce(grouped[2:], 2)])
        self._boxes = boxes

    def near(self, box: Box) -> np.ndarray:
        """The positions of the boxes that touch ``box``, in order."""
        rows = self._groups[_touch(self._outer, box)].ravel()
        return np.sort(rows[(rows >= 0) & _touch(self._boxes[:, rows], box)])


def _touch(boxes: np.ndarray, box: Box) -> np.ndarray:
    west, south, east, north = boxes
    both = np.logical_and if box[0] <= box[2] else np.logical_or  # across the 180th meridian
    return both(west <= box[2], east >= box[0]) & (south <= box[3]) & (north >= box[1])
