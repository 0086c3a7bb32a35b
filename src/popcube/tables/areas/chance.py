"""How unlikely it is that a row matches the sum of other rows by chance."""

from functools import cached_property

import numpy as np

NEAR = 0.01  # how far a parent may be from the sum of its children, beyond rounding
_MOST_ROWS = 2000


class PlaceCounts:
    """Each place's counts in the cells that can be compared."""

    def __init__(self, vectors: np.ndarray) -> None:
        gaps = np.isnan(vectors)
        self.is_blank = gaps.all(axis=1)
        self.vectors = np.nan_to_num(vectors) if gaps.any() else vectors
        self.totals = self.vectors.sum(axis=1)

    def __len__(self) -> int:
        return len(self.vectors)

    @cached_property
    def unit(self) -> float:
        """What the counts are rounded to: 1, or 5, 100 or 0.001."""
        sample = self.vectors[:_MOST_ROWS] * 1000
        if np.abs(sample - sample.round()).max(initial=0) > 1e-3:
            return 1e-4
        return max(int(np.gcd.reduce(sample.round().astype(np.int64), axis=None)), 1) / 1000

    @cached_property
    def are_proportional(self) -> bool:
        """Whether the rows are multiples of one row, as in examples. Sums then prove nothing."""
        sample = self.vectors[:_MOST_ROWS]
        if len(sample) < 3 or not sample.any():
            return not sample.any()
        if sample.shape[1] == 1:
            return 2 * len(np.unique(sample)) <= len(sample) - 1 or self.unit > sample.max() / 30
        shaped = np.outer(sample.sum(axis=1), sample.sum(axis=0) / sample.sum())
        return bool(np.abs(sample - shaped).max() <= min(self.unit, 1))

    @cached_property
    def _step(self) -> float:
        """Counts that are only a few units each are round by design, and were not rounded."""
        return self.unit if self.unit <= self.vectors.mean() / 5 else 1.0

    def rounding(self, parts: int) -> float:
        """How far rounding may move a cell from the sum of so many parts."""
        return self._step * min(0.5 * (parts + 1), 1.5 * np.sqrt(parts + 1))

    def is_sum(self, row: np.ndarray, parts: np.ndarray | list[int], near: float = NEAR) -> bool:
        """Whether ``row`` sums the rows ``parts``, but for rounding or a share ``near``."""
        summed = self.vectors[parts].sum(axis=0)
        gap = np.abs(row - summed)
        is_rounded = gap.max() <= self.rounding(len(parts)) and gap.sum() < 0.1 * summed.sum()
        return bool(summed.any() and (is_rounded or gap.sum() <= near * summed.sum()))

    def bits(self, row: int, parts: np.ndarray | list[int], pool: np.ndarray) -> float:
        """Minus the binary logarithm of the chance that an unrelated row lies so near that sum.

        Sums of the rows in ``pool`` scatter along the axes of its singular values. The first axis
        is size, and the others are ways in which age and sex structures differ.
        """
        sample = pool[:: max(1, len(pool) // 200)]
        scatter = np.linalg.svd(self.vectors[sample], compute_uv=False)
        scatter *= np.sqrt(len(parts) / len(sample)) / 2
        summed = self.vectors[parts].sum(axis=0)
        gap, axis = self.vectors[row] - summed, summed / np.linalg.norm(summed)
        along = gap @ axis
        misses = np.full(len(scatter), np.linalg.norm(gap - along * axis))
        misses[0] = abs(along)
        return float(np.log2(np.maximum(scatter / np.maximum(misses, self.unit / 2), 1)).sum())
