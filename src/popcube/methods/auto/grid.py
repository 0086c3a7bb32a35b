"""From a cube's own age groups to groups of equal width, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto.age_step import WIDTH, AgeStep
from popcube.methods.auto.terms import log_ratio
from popcube.methods.auto.whole import cohort_ratios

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

    def age_step(self, step: int) -> AgeStep:
        is_open = bool(np.isinf(self.edges[-1]))
        return AgeStep(int(self.edges[0]), len(self.edges) - 1, is_open, step, self.width)

    def way_there(self, counts: np.ndarray) -> np.ndarray:
        """The matrix (own, grid) that puts a date with these (area, sex, age) sums on the grid."""
        shared = self._shared(counts)
        return shared / shared.sum(1, keepdims=True)

    def way_back(self, launch: np.ndarray) -> np.ndarray:
        """The matrix (grid, own) that undoes ``way_there``."""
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


def five_year_step(grid: AgeGrid, step: int) -> AgeStep:
    return AgeGrid(grid.own, five_year_edges(grid.own), WIDTH).age_step(step)


def in_single_years(
    fives: np.ndarray,
    dates: Sequence[np.ndarray],
    whole: Sequence[np.ndarray],
    grid: AgeGrid,
    step: int,
) -> np.ndarray:
    """Split a forecast for a step after two ``dates``: each cohort keeps its size in its group.

    ``whole`` is the whole population at those dates.
    """
    (base, launch), (base_sums, sums) = dates, whole
    ages, starts = grid.age_step(step), _first_years(grid)
    seed = np.empty_like(launch)
    seed[..., step:] = ages.origins(launch) * cohort_ratios(base_sums, sums, ages)
    seed[..., :step] = sums[..., :step]
    # Where an area has many people, what it gained or lost at single ages is no accident.
    expected = ages.origins(base) * divide(sums[..., step:], ages.origins(base_sums))
    seed[..., step:] *= np.exp(0.7 * log_ratio(launch[..., step:] + 200, expected + 200))
    usual = sums.copy()
    usual[..., step:] = ages.origins(sums) * cohort_ratios(base_sums, sums, ages)
    group = five_year_group(grid)
    # A few people in the whole population's pattern serve where a cohort is tiny or empty.
    seed += 5 * _within(usual + 1e-9, starts, group)
    return fives[..., group] * _within(seed, starts, group)


def five_year_group(grid: AgeGrid) -> np.ndarray:
    """The five-year group that each of the grid's groups lies in."""
    return np.searchsorted(five_year_edges(grid.own), grid.edges[:-1], "right") - 1


def _first_years(grid: AgeGrid) -> np.ndarray:
    return (five_year_edges(grid.own)[:-1] - grid.own[0]).astype(np.intp)


def _within(counts: np.ndarray, starts: np.ndarray, group: np.ndarray) -> np.ndarray:
    return counts / np.add.reduceat(counts, starts, axis=-1)[..., group]
