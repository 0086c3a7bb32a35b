"""From a cube's own age groups to groups of equal width, and back."""

from dataclasses import dataclass

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto.ladder import WIDTH, Ladder
from popcube.methods.auto.whole import cohort_ratios, log_ratio

OLDEST = 85  # older groups are too small to show a trend of their own
WIDEST = 15  # a cohort cannot be followed through broader groups
FEWEST_GROUPS = 4


@dataclass(frozen=True)
class AgeGrid:
    """Single years where the cube has them, and five-year groups otherwise."""

    own: np.ndarray  # the bounds of the cube's groups; the last may be infinite
    edges: np.ndarray  # the same for the grid
    width: int

    @property
    def is_own(self) -> bool:
        return np.array_equal(self.own, self.edges)

    def ladder(self, step: int) -> Ladder:
        is_open = bool(np.isinf(self.edges[-1]))
        return Ladder(int(self.edges[0]), len(self.edges) - 1, is_open, step, self.width)

    def onto(self, counts: np.ndarray) -> np.ndarray:
        """One date's counts (area, sex, age) on the grid."""
        if self.is_own:
            return counts.astype(np.float64)
        shared = self._shared(counts)
        return counts @ (shared / shared.sum(1, keepdims=True))

    def way_back(self, launch: np.ndarray) -> np.ndarray:
        """The matrix (grid, own) that undoes ``onto``."""
        shared = self._shared(launch).T
        return shared / shared.sum(1, keepdims=True)

    def _shared(self, counts: np.ndarray) -> np.ndarray:
        """The whole population's people in both of two groups (own, grid), on a smooth curve."""
        from scipy.interpolate import PchipInterpolator

        end = self.own[-2] + WIDTH if np.isinf(self.own[-1]) else self.own[-1]
        own, edges = np.minimum(self.own, end), np.minimum(self.edges, end)
        younger = PchipInterpolator(own, np.append(0, np.cumsum(counts.sum((0, 1)) + 1e-3)))
        low, high = np.maximum(own[:-1, None], edges[:-1]), np.minimum(own[1:, None], edges[1:])
        return np.where(high > low, np.maximum(younger(high) - younger(low), 1e-9), 0)


def make_grid(starts: np.ndarray, end: float) -> AgeGrid | None:
    """The grid for a cube's groups, or None where they are too few or too broad for cohorts."""
    own = np.append(starts, end).astype(np.float64)
    widths = np.diff(own)[: -1 if np.isinf(end) else None]
    fives = five_year_edges(own)
    if len(fives) <= FEWEST_GROUPS or np.median(widths) > WIDEST:
        return None
    return AgeGrid(own, own, 1) if (widths == 1).all() else AgeGrid(own, fives, WIDTH)


def five_year_edges(own: np.ndarray) -> np.ndarray:
    """Bounds five years apart; the last group takes whatever is left.

    >>> five_year_edges(np.array([0, 1, 5, 12, np.inf])).tolist()
    [0.0, 5.0, 10.0, inf]
    """
    last = min(own[-2], OLDEST) if np.isinf(own[-1]) else own[-1] - WIDTH
    return np.append(np.arange(own[0], last + 1, WIDTH), own[-1])


def in_fives(counts: np.ndarray, grid: AgeGrid) -> np.ndarray:
    """Counts on the grid, summed to the five-year groups in which the forecast is made."""
    if grid.width == WIDTH:
        return counts
    return np.add.reduceat(counts, _first_years(grid), axis=-1)


def five_year_ladder(grid: AgeGrid, step: int) -> Ladder:
    return AgeGrid(grid.own, five_year_edges(grid.own), WIDTH).ladder(step)


def in_single_years(
    fives: np.ndarray, base: np.ndarray, launch: np.ndarray, grid: AgeGrid, step: int
) -> np.ndarray:
    """Split a forecast for a step after ``launch``: each cohort keeps its size within its group."""
    ladder, starts = grid.ladder(step), _first_years(grid)
    sums = launch.sum(0, keepdims=True)
    seed = np.empty_like(launch)
    seed[..., step:] = ladder.origins(launch) * cohort_ratios(
        base.sum(0, keepdims=True), sums, ladder
    )
    seed[..., :step] = sums[..., :step]
    # Where an area has many people, what it gained or lost at single ages is no accident.
    before, found = ladder.origins(base), launch[..., step:]
    expected = divide(before, before.sum(0)) * found.sum(0)
    seed[..., step:] *= np.exp(0.7 * log_ratio(found + 200, expected + 200))
    group = np.searchsorted(starts, np.arange(ladder.groups), "right") - 1
    # A few people in the whole population's pattern serve where a cohort is tiny or empty.
    seed += 5 * _within(seed.sum(0, keepdims=True) + 1e-9, starts, group)
    return fives[..., group] * _within(seed, starts, group)


def _first_years(grid: AgeGrid) -> np.ndarray:
    return (five_year_edges(grid.own)[:-1] - grid.own[0]).astype(np.intp)


def _within(counts: np.ndarray, starts: np.ndarray, group: np.ndarray) -> np.ndarray:
    return counts / np.add.reduceat(counts, starts, axis=-1)[..., group]
