"""From a cube's own age groups to five-year groups, and back."""

from dataclasses import dataclass

import numpy as np

from popcube.methods.auto.age_step import CHILDBEARING, WIDTH, AgeStep

OLDEST = 85  # older groups are too small to show a trend of their own
WIDEST = 15  # a cohort cannot be followed through broader groups
FEWEST_GROUPS = 4


@dataclass(frozen=True)
class AgeGrid:
    """The five-year groups in which the forecast is made."""

    own: np.ndarray  # the bounds of the cube's groups; the last may be infinite
    edges: np.ndarray  # the same for the grid

    @property
    def is_own(self) -> bool:
        return np.array_equal(self.own, self.edges)

    @property
    def has_single_years(self) -> bool:
        return bool((np.diff(self.own[np.isfinite(self.own)]) == 1).all())

    @property
    def group_of_own(self) -> np.ndarray:
        """The group of the grid in which each of the cube's groups begins."""
        return np.searchsorted(self.edges, self.own[:-1], "right") - 1

    def age_step(self, step: int) -> AgeStep:
        is_open = bool(np.isinf(self.edges[-1]))
        last = 1.0 if is_open else float(self.edges[-1] - self.edges[-2]) / WIDTH
        return AgeStep(int(self.edges[0]), len(self.edges) - 1, is_open, step, last_widths=last)

    def way_there(self, counts: np.ndarray) -> np.ndarray:
        """The matrix (own, grid) that puts a date with these (area, sex, age) sums on the grid."""
        shared = self._shared(counts)
        return shared / shared.sum(1, keepdims=True)

    def way_back(self, launch: np.ndarray) -> np.ndarray:
        """The matrix (grid, own) that undoes ``way_there``."""
        shared = self._shared(launch).T
        return shared / shared.sum(1, keepdims=True)

    def _shared(self, counts: np.ndarray) -> np.ndarray:
        """The nation's people in both of two groups (own, grid), on a smooth curve."""
        from scipy.interpolate import PchipInterpolator

        # An open group is given the width over which its people would lie as densely as at first.
        last = self.own[-2]
        end = last + max(WIDTH, (90 - last) / 2) if np.isinf(self.own[-1]) else self.own[-1]
        own, edges = np.minimum(self.own, end), np.minimum(self.edges, end)
        younger = PchipInterpolator(own, np.append(0, np.cumsum(counts.sum((0, 1)) + 1e-3)))
        low, high = np.maximum(own[:-1, None], edges[:-1]), np.minimum(own[1:, None], edges[1:])
        return np.where(high > low, np.maximum(younger(high) - younger(low), 1e-9), 0)


def make_grid(starts: np.ndarray, end: float, *, one_census: bool = False) -> AgeGrid | None:
    """The grid for a cube's groups, or None where they are too few or too broad for cohorts.

    One census has no trend to go by, so it makes do with children, adults and the old.
    """
    own = np.append(starts, end).astype(np.float64)
    widths = np.diff(own)[: -1 if np.isinf(end) else None]
    fives = five_year_edges(own)
    if len(fives) <= FEWEST_GROUPS:
        return None
    has_generations = own[0] == 0 and own[1] <= 20 and own[-2] >= CHILDBEARING[1]
    if np.median(widths) > WIDEST and not (one_census and has_generations):
        return None
    return AgeGrid(own, fives)


def five_year_edges(own: np.ndarray) -> np.ndarray:
    """Bounds five years apart; the last group takes whatever is left.

    >>> five_year_edges(np.array([0, 1, 5, 12, np.inf])).tolist()
    [0.0, 5.0, 10.0, inf]
    """
    last = min(own[-2], OLDEST) if np.isinf(own[-1]) else own[-1] - WIDTH
    return np.append(np.arange(own[0], last + 1, WIDTH), own[-1])
