"""The classes and colours of every map: the page's, QGIS's, the report's and map images.

The schemes are ColorBrewer's YlGnBu and PuOr, which are safe for colour blindness.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

RISING = ("#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84")
LOSSES = ("#fee0b6", "#fdb863", "#e08214", "#b35806", "#7f3b08")
GAINS = ("#d8daeb", "#b2abd2", "#8073ac", "#542788", "#2d004b")
NO_CHANGE, NO_DATA = "#f7f7f7", "#c9ced3"


class Classes(NamedTuple):
    """The least value, the breaks and the greatest; and a colour for each class between them."""

    edges: np.ndarray
    colours: list[str]

    def positions(self, values: np.ndarray) -> np.ndarray:
        """Each value's class. A break belongs to the class above it."""
        return self.edges[1:-1].searchsorted(values, "right")

    def fills(self, values: np.ndarray) -> np.ndarray:
        """Each value's colour."""
        colours = np.array(self.colours)[self.positions(values)]
        return np.where(np.isfinite(values), colours, NO_DATA)

    def labels(self) -> list[str]:
        """Each class in words. The ends are open, since the classes may come from a sample.

        >>> Classes(np.array([3, 12.5, 4600, 7890]), ["a", "b", "c"]).labels()
        ['Under 12.5', '12.5 to 4,600', '4,600 or more']
        """
        breaks = [f"{edge:,.12g}" for edge in self.edges[1:-1]]
        if not breaks:
            return [f"{self.edges[0]:,.12g}"]
        inner = [f"{low} to {high}" for low, high in pairwise(breaks)]
        return [f"Under {breaks[0]}", *inner, f"{breaks[-1]} or more"]


def classify(values: np.ndarray, *, signed: bool = False) -> Classes:
    """Classes of about equal numbers of values, between round breaks.

    ``signed`` values are orange below zero and purple above, in classes of the same sizes.

    >>> classify(np.array([3.0, 12.3, 45.6, 789])).edges.tolist()
    [3.0, 12.3, 45.6, 789.0, 789.0]
    """
    known = np.asarray(values, float)[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    if not signed:
        breaks = _breaks(known, len(RISING))
        return Classes(np.array([low, *breaks, high]), _shades(RISING, len(breaks) + 1))
    sizes = _breaks(np.abs(known[known != 0]), len(GAINS))
    below, above = ([size for size in sizes if size < most] for most in (-low, high))
    losses = _shades(LOSSES, len(sizes) + 1)[: len(below) + 1] * int(low < 0)
    gains = _shades(GAINS, len(sizes) + 1)[: len(above) + 1] * int(high > 0)
    breaks = [*(-size for size in below[::-1]), *[0.0] * bool(losses and gains), *above]
    return Classes(np.array([low, *breaks, high]), [*losses[::-1], *gains] or [NO_CHANGE])


def _breaks(values: np.ndarray, count: int) -> list[float]:
    if not values.size:
        return []
    ranked = np.sort(values)
    wanted = set(ranked[np.arange(1, count) * len(ranked) // count].tolist()) - {ranked[0]}
    for digits in (2, 3, 4):  # sex ratios of 98.2 to 101.4 need more than two
        rounded = {float(f"{value:.{digits}g}") for value in wanted}
        useful = sorted(value for value in rounded if ranked[0] < value <= ranked[-1])
        if len(useful) == len(wanted):
            break
    return useful


def _shades(colours: tuple[str, ...], count: int) -> list[str]:
    places = np.linspace(0, len(colours) - 1, count) + 0.5 if count > 1 else [1]
    return [colours[int(place)] for place in places]
