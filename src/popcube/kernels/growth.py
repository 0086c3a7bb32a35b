"""How fast a population can plausibly grow or shrink."""

from typing import NamedTuple

import numpy as np

NOTABLE = 1000  # people; smaller places swing by chance


class Pace(NamedTuple):
    """A change is implausible if it exceeds both a factor and a yearly rate.

    >>> before, after = np.array([2000, 2000, 10, 6000]), np.array([5000, 6000, 900, 2000])
    >>> (OF_AREA.excess(before, after, 20) > 1).tolist()
    [False, True, False, True]
    """

    factor: float
    rise: float
    fall: float

    def most_growth(self, years: float | np.ndarray) -> np.ndarray:
        return np.maximum(self.factor, (1 + self.rise) ** np.asarray(years))

    def excess(self, before: np.ndarray, after: np.ndarray, years: float) -> np.ndarray:
        """How many times too large each change is; 0 for a place that is small, or is new."""
        most_decline = max(self.factor, (1 + self.fall) ** years)
        rise = after / (np.maximum(before, 1) * self.most_growth(years))
        fall = before / (np.maximum(after, 1) * most_decline)
        return np.maximum(rise, fall) * ((before > 0) & (np.maximum(before, after) >= NOTABLE))


# Larger places are steadier. The factors leave room for a census that controls correct.
OF_AREA = Pace(2.0, rise=0.05, fall=0.05)
OF_PARENT = Pace(1.6, rise=0.05, fall=0.035)
OF_NATION = Pace(1.4, rise=0.04, fall=0.025)
