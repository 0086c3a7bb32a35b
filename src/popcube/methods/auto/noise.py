"""How much of the areas' past growth is real, read from the cube itself.

Real growth has a geography: areas of one parent, or of one size, grow alike. A miscount or a moved
boundary strikes one area alone, and the next census undoes it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popcube.kernels.groups import sum_by
from popcube.methods.auto.peers import Regression, largeness, peer_weight
from popcube.methods.auto.terms import FEW_AREAS, saturate

SIBLINGS_NEEDED = 2  # with this many, their mean counts half
USUAL_COHERENCE, USUAL_WITHOUT_PARENTS, MOST_COHERENCE = 0.2, 0.05, 0.4
SMALL_DISTRICT = 70_000  # people; in larger ones, the enumerators' errors mostly cancel
OVERCOUNTS = 0.25  # beside undercounts: people are missed more often than they are invented


@dataclass(frozen=True)
class Geography:
    """Splits each area's trend into what it shares with areas like it, and what is its alone."""

    trend: np.ndarray
    size: np.ndarray
    parent: np.ndarray

    @cached_property
    def _weight(self) -> np.ndarray:
        return peer_weight(self.size) + 1e-9

    @cached_property
    def _apart(self) -> np.ndarray:
        return self.trend - np.average(self.trend, weights=self._weight)

    def by_size(self, values: np.ndarray) -> np.ndarray:
        """What areas of each one's size show."""
        traits = largeness(self.size, float(np.median(self.size)))[:, None]
        return Regression.fit(values, traits, self._weight)(traits)[:, 0]

    @cached_property
    def siblings(self) -> np.ndarray:
        """The mean trend of the parent's other areas, which few of them pull to zero."""
        parents = int(self.parent.max()) + 1
        summed, weight = (
            sum_by(each, self.parent, parents)[self.parent] - each
            for each in (self._apart * self._weight, self._weight)
        )
        return summed / (weight + SIBLINGS_NEEDED) * (parents > 1)

    @cached_property
    def lone(self) -> np.ndarray:
        """The part of the trend that neither siblings nor size explain."""
        rest = self._apart - self.siblings
        return rest - self.by_size(rest)

    @cached_property
    def coherence(self) -> float:
        """The share of the trends' variance that siblings and size explain."""
        lone, apart = (self._weight @ each**2 for each in (self.lone, self._apart))
        return float(np.clip(1 - lone / apart, 0, 1)) if apart > 1e-12 else 0.0

    def unusual_coherence(self) -> float:
        """How far that lies above what is usual, as far as the number of areas can show it."""
        usual = USUAL_COHERENCE if self.parent.any() else USUAL_WITHOUT_PARENTS
        evidence = len(self.size) / (len(self.size) + FEW_AREAS)
        return (min(self.coherence, MOST_COHERENCE) - usual) * evidence

    def miscount(self, youth: float) -> np.ndarray:
        """The lone trend, as far as it is that of a small district in a young country."""
        lone = np.where(self.lone > 0, OVERCOUNTS * self.lone, self.lone)
        return lone * saturate(youth * SMALL_DISTRICT / (self.size + SMALL_DISTRICT), 0.7)
