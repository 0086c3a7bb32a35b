"""The few sums over all areas that a forecast needs, gathered before any block is formed."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from popcube.kernels.groups import divide, sum_by
from popcube.kernels.heaping import heaping_factors, without_heaping
from popcube.kernels.special_populations import ordinary_people, special_people
from popcube.methods.auto.grid import AgeGrid
from popcube.methods.auto.trusted import TrustedCensuses

SAMPLE = 6000  # areas; a cube with no more is its own sample


@dataclass(frozen=True)
class Ordinary:
    """Puts a block's censuses on the grid, and sets its obvious special populations apart."""

    grid: AgeGrid
    heaping: list[np.ndarray] | None  # for each date, the factors of single years of age
    ways: list[np.ndarray] | None  # for each date, the matrix onto the grid
    patterns: np.ndarray  # (date, sex, age): the nation on the grid

    @classmethod
    def of(cls, sums: np.ndarray, grid: AgeGrid) -> "Ordinary":
        """From the nation by (date, sex, age)."""
        ways = None if grid.is_own else [grid.way_there(date[None]) for date in sums]
        heaping = [heaping_factors(s, grid.own[:-1]) for s in sums if grid.has_single_years]
        made = cls(grid, heaping or None, ways, sums)
        return replace(made, patterns=made._on_grid(sums[:, None].copy())[:, 0])

    def smoothed(self, counts: np.ndarray, date: int) -> np.ndarray:
        """One date's (area, sex, age) counts, without the preference for round ages."""
        if self.heaping is None:
            return counts
        return without_heaping(counts, self.heaping[date], self.grid.own[:-1])

    def _on_grid(self, dates: np.ndarray) -> np.ndarray:
        if self.ways is None:
            return dates
        return np.stack([self.smoothed(dates[i], i) @ way for i, way in enumerate(self.ways)])

    def __call__(self, counts: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (area, sex, age, date): ordinary people by (date, area, sex, age), and the rest.

        The rest are the launch's. ``scale`` (area, date) corrects counts that are not trusted.
        """
        dates = self._on_grid(np.moveaxis(counts, -1, 0).astype(np.float64, order="C"))
        dates *= scale.T[..., None, None]
        ages = self.grid.age_step(5).middles
        special = np.zeros_like(dates[-1])
        found = special_people(dates[-1], self.patterns[-1], ages)
        rows = np.flatnonzero(found.any((1, 2)))
        for date, pattern in zip(dates, self.patterns, strict=True) if len(rows) else ():
            extra = date[rows] - ordinary_people(date[rows], pattern, ages)
            special[rows] = np.maximum(extra, 0) * (found[rows] > 0)
            date[rows] = np.maximum(date[rows] - special[rows], 0)
        return dates, special


@dataclass(frozen=True)
class Sums:
    """Ordinary people at the dates that cohorts are followed through."""

    ordinary: Ordinary
    parents: np.ndarray  # (date, parent, sex, age)
    sample: np.ndarray  # (date, area, sex, age)
    rows: np.ndarray  # (area,): where the sample lies in the cube
    stands_for: np.ndarray  # (area,): how many areas each of the sample stands for
    special: np.ndarray  # (area,): the special population of every area of the cube

    @property
    def nation(self) -> np.ndarray:
        """(date, 1, sex, age)."""
        return self.parents.sum(1, keepdims=True)


def gather(trusted: TrustedCensuses, dates: list[int], grid: AgeGrid) -> Sums:
    """Read the censuses by blocks of areas."""
    censuses, parent, scale = trusted.censuses, trusted.series.parent, trusted.scale
    ordinary = Ordinary.of(np.moveaxis(trusted.nation, -1, 0)[dates], grid)
    rows, stands_for = sample_of(censuses.totals[:, -1])
    is_sampled = np.zeros(len(parent), bool)
    is_sampled[rows] = True
    blocks = censuses.over_blocks(partial(_of_block, ordinary, dates), scale, parent, is_sampled)
    present, sums, sample, special = zip(*blocks, strict=True)
    parents = np.zeros((len(dates), parent.max() + 1, *sums[0].shape[2:]))
    for own, part in zip(present, sums, strict=True):
        parents[:, own] += part
    sampled = np.concatenate(sample, axis=1)
    return Sums(ordinary, parents, sampled, rows, stands_for, np.concatenate(special))


def _of_block(
    ordinary: Ordinary,
    dates: list[int],
    counts: np.ndarray,
    scale: np.ndarray,
    parent: np.ndarray,
    is_sampled: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The block's parents, their sums, its sample, and each area's special population."""
    people, apart = ordinary(counts[..., dates], scale[:, dates])
    present, index = np.unique(parent, return_inverse=True)
    sums = np.stack([sum_by(date, index, len(present)) for date in people])
    return present, sums, people[:, is_sampled], apart.sum((1, 2))


def sample_of(size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced areas in order of size, the large more often, and how many each stands for."""
    if len(size) <= SAMPLE:
        return np.arange(len(size)), np.ones(len(size))
    chance = np.minimum(SAMPLE / 2 * (1 / len(size) + divide(size, size.sum())), 1)
    order = np.argsort(size, kind="stable")
    taken = np.diff(np.floor(np.cumsum(chance[order]) + 0.5), prepend=0) > 0
    rows = np.sort(order[taken])
    return rows, 1 / chance[rows]
