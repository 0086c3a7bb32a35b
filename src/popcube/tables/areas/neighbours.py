"""Find the rows that are sums of other rows, from the counts alone.

A row that equals the sum of its neighbours could do so by chance. The match is *strong* where it
could not: the cells hold many digits, and the parts differ in shape as real populations do.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

NO_MATCH, WEAK, STRONG = range(3)
_NEAR = 0.005  # how far a parent may be from the sum of its children
_MANY_CELLS = 10

Families = dict[int, list[int]]  # each parent row's children


@dataclass
class Nesting:
    """The parents that were found, and matches too weak to act on."""

    families: Families
    doubts: Families


def find_nesting(
    counts: np.ndarray,
    orders: list[np.ndarray],
    is_sum: np.ndarray,
    is_area: np.ndarray,
    least: list[int],
) -> Nesting:
    """Parents among the rows of ``counts``, next to their children in one of ``orders``.

    Labels say which rows are surely sums or surely areas. Weak matches count only if they leave
    no area without a parent, and the order has its ``least`` number of areas or more.
    """
    totals = counts.sum(axis=1)
    search = _Search(counts, totals, is_sum, is_area)
    found: list[Families] = [{}]
    doubts: Families = {}
    for order, fewest in zip(orders, least, strict=True):
        twins = (np.diff(totals[order]) == 0) & (totals[order][1:] > 0)
        for only_children in (False, True) if 0 < twins.mean() < 0.5 else (False,):
            weak, tops = search.scan(order, WEAK, only_children)
            if not weak or all(len(children) == 1 for children in weak.values()):
                doubts |= weak
            elif set(tops) <= set(weak) and len(counts) - len(weak) >= fewest:
                found.append(weak)
            else:
                strong = search.scan(order, STRONG, only_children)[0]
                found.append(strong if any(len(x) > 1 for x in strong.values()) else {})
                doubts |= weak
    families = max(found, key=len)
    doubts = {row: x for row, x in doubts.items() if not families and search.digits(row) >= 2}
    return Nesting(families, doubts)


def find_partitions(
    counts: np.ndarray, tops: list[int], sizes: np.ndarray, is_area: np.ndarray
) -> list[list[int]]:
    """Split ``tops`` into lists that each hold everyone, such as regions and then districts.

    Gives nothing if there is no such split. ``sizes`` counts the areas under each row.
    """
    rows = np.array(tops)
    totals = counts.sum(axis=1)
    search = _Search(counts, totals, np.zeros(len(counts), bool), is_area)
    running = np.cumsum(totals[rows])
    if len(rows) < 3 or not running[-1]:
        return []
    half = int(np.argmin(np.abs(2 * totals[rows] - running[-1])))
    splits = [[[tops[half]], tops[:half] + tops[half + 1 :]]]
    for lists in range(2, 6):
        marks = running[-1] * np.arange(1, lists) / lists
        cuts = [int(np.argmin(np.abs(running - mark))) + 1 for mark in marks]
        splits.append([part.tolist() for part in np.split(rows, cuts)])
    for parts in splits:
        parts.sort(key=lambda part: -int(sizes[part].sum()))
        if not all(parts) or any(is_area[part].any() for part in parts[1:]):
            continue
        least = WEAK if len(parts) == 2 and len(parts[1]) == 1 and len(parts[0]) > 3 else STRONG
        finer = sizes[parts[0]].sum() > sizes[parts[1]].sum()
        if finer and all(search.grade(counts[x].sum(axis=0), parts[0]) >= least for x in parts[1:]):
            return parts
    return []


@dataclass
class _Search:
    counts: np.ndarray
    totals: np.ndarray
    is_sum: np.ndarray
    is_area: np.ndarray

    def scan(
        self, order: np.ndarray, least: int, only_children: bool
    ) -> tuple[Families, list[int]]:
        """Go through the rows; a row that sums the last few takes their place as their parent."""
        families: Families = {}
        tops: list[int] = []
        running = [0.0]
        for row, total in zip(order.tolist(), self.totals[order].tolist(), strict=True):
            target = running[-1] - total
            start = min(bisect_left(running, target - 1e-6), len(tops))
            if start and target - running[start - 1] < running[start] - target:
                start = bisect_left(running, running[start - 1])
            fewest = 1 if only_children or self.is_sum[row] else 2
            if (
                len(tops) - start >= fewest
                and abs(running[start] - target) < _NEAR * total
                and not self.is_area[row]
                and self.grade(self.counts[row], tops[start:], self.is_sum[row]) >= least
            ):
                families[row] = tops[start:]
                del tops[start:], running[start + 1 :]
            tops.append(row)
            running.append(running[-1] + total)
        return families, tops

    def digits(self, row: int) -> float:
        return _digits(self.counts[row])

    def grade(self, parent: np.ndarray, children: list[int], is_sum: bool = False) -> int:
        """How surely ``parent`` is the sum of ``children``."""
        parts, totals = self.counts[children], self.totals[children]
        summed = parts.sum(axis=0)
        gap, cells = np.abs(parent - summed).sum(), int(np.count_nonzero(parent))
        exact = gap <= 1e-9 * summed.sum()
        if gap > 2 * _NEAR * summed.sum() or not summed.any():
            return NO_MATCH
        if is_sum:
            return STRONG
        rare = _digits(parent) >= np.log10(len(self.counts)) + 4
        if len(children) == 1:
            return NO_MATCH if not exact else STRONG if rare else WEAK
        # How far the children are from having one shape: an unrelated area is about that far off.
        spread = np.abs(parts - np.outer(totals / totals.sum(), summed)).sum()
        if exact:
            return STRONG if rare and spread > 0.5 * cells * len(children) else WEAK
        if cells >= _MANY_CELLS and rare and gap <= spread / np.sqrt(len(children)) / 10:
            return STRONG
        rounded = np.abs(parent - summed).max() <= np.sqrt(len(children))
        return WEAK if rounded and cells >= _MANY_CELLS and gap <= 1e-3 * summed.sum() else NO_MATCH


def _digits(cells: np.ndarray) -> float:
    """How many digits would have to agree by chance."""
    return float(np.log10(1 + np.unique(cells)).sum())
