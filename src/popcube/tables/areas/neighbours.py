"""Find the rows that are sums of other rows, from the counts alone.

A row that equals the sum of its neighbours could do so by chance. The match is *strong* where it
could not: the cells hold many digits, and the parts differ in shape as real populations do.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from popcube.tables.areas.chance import PlaceCounts

NO_MATCH, WEAK, STRONG = range(3)
_NEAR = 0.005  # how far a parent may be from the sum of its children
_MANY_CELLS = 10
_ENOUGH = 200  # matches to weigh

Families = dict[int, list[int]]  # each parent row's children


def find_nesting(
    counts: PlaceCounts,
    orders: list[np.ndarray],
    is_sum: np.ndarray,
    is_area: np.ndarray,
    least: list[int],
) -> Families:
    """Parents among the rows of ``counts``, next to their children in one of ``orders``.

    Labels say which rows are surely sums or surely areas. Weak matches count if they leave no
    area without a parent and the order has its ``least`` number of areas, or if together they are
    too many for chance.
    """
    totals = counts.totals
    search = _Search(counts, is_sum, is_area)
    found: list[Families] = [{}]
    for order, fewest in zip(orders, least, strict=True):
        repeats = (np.diff(totals[order]) == 0) & (totals[order][1:] > 0)
        at = np.flatnonzero(repeats)
        repeats[at] = (counts.vectors[order[at]] == counts.vectors[order[at + 1]]).all(axis=1)
        for only_children in (False, True) if 0 < repeats.mean() < 0.5 else (False,):
            weak, tops = search.scan(order, WEAK, only_children)
            if all(len(children) == 1 for children in weak.values()):
                continue
            is_complete = set(tops) <= set(weak) and len(counts) - len(weak) >= fewest
            if (is_complete and search.is_complete_tree(weak)) or search.are_many(weak):
                found.append(weak)
            else:
                strong = search.scan(order, STRONG, only_children)[0]
                found.append(strong if any(len(x) > 1 for x in strong.values()) else {})
    return max(found, key=len)


def find_partitions(
    counts: PlaceCounts, tops: list[int], sizes: np.ndarray, is_area: np.ndarray
) -> list[list[int]]:
    """Split ``tops`` into lists that each hold everyone, such as regions and then districts.

    Gives nothing if there is no such split. ``sizes`` counts the areas under each row.
    """
    rows = np.array(tops)
    totals = counts.totals
    search = _Search(counts, np.zeros(len(counts), bool), is_area)
    if len(rows) < 3 or not totals[rows].any():
        return []
    running = np.cumsum(totals[rows])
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
        sums = [totals[part].sum() for part in parts]
        if (
            np.ptp(sums) == 0
            and min(totals[x].mean() for x in parts) > 1e4 * counts.unit
            and not counts.are_proportional
        ):
            least = WEAK  # large totals do not agree to the last digit by chance
        finer = sizes[parts[0]].sum() > sizes[parts[1]].sum()
        if finer and all(
            search.grade(counts.vectors[x].sum(axis=0), parts[0]) >= least for x in parts[1:]
        ):
            return parts
    return []


@dataclass
class _Search:
    counts: PlaceCounts
    is_sum: np.ndarray
    is_area: np.ndarray

    def surplus(self, families: Families) -> np.ndarray:
        """Each match's bits of evidence, beyond those that looking at every row uses up."""
        some = list(families.items())[-_ENOUGH:]
        bits = [self.counts.bits(row, parts, np.array(parts)) for row, parts in some]
        return np.array(bits) - np.log2(len(self.counts))

    def is_complete_tree(self, families: Families) -> bool:
        """Whether a tree without loose rows is more than small numbers adding up by chance."""
        return (
            len(families) == 1 or self.surplus(families).mean() > -3 or self.counts.are_proportional
        )

    def are_many(self, families: Families) -> bool:
        """Whether the matches hold most rows, and are together far beyond chance."""
        held = sum(map(len, families.values()))
        if 2 * held < len(self.counts) or self.counts.are_proportional:
            return False
        surplus = self.surplus(families)
        return bool(np.median(surplus) > 2 and surplus.sum() > 16)

    def scan(
        self, order: np.ndarray, least: int, only_children: bool
    ) -> tuple[Families, list[int]]:
        """Go through the rows; a row that sums the last few takes their place as their parent."""
        families: Families = {}
        tops: list[int] = []
        running = [0.0]
        slack = self.counts.rounding(3) * self.counts.vectors.shape[1] * (self.counts.unit > 1)
        for row, total in zip(order.tolist(), self.counts.totals[order].tolist(), strict=True):
            target = running[-1] - total
            start = min(bisect_left(running, target - 1e-6), len(tops))
            if start and target - running[start - 1] < running[start] - target:
                start = bisect_left(running, running[start - 1])
            fewest = 1 if only_children or self.is_sum[row] else 2
            if (
                len(tops) - start >= fewest
                and abs(running[start] - target) < _NEAR * total + min(slack, 0.05 * total)
                and not self.is_area[row]
                and self.grade(self.counts.vectors[row], tops[start:], self.is_sum[row]) >= least
            ):
                families[row] = tops[start:]
                del tops[start:], running[start + 1 :]
            tops.append(row)
            running.append(running[-1] + total)
        return families, tops

    def grade(self, parent: np.ndarray, children: list[int], is_sum: bool = False) -> int:
        """How surely ``parent`` is the sum of ``children``."""
        parts, totals = self.counts.vectors[children], self.counts.totals[children]
        summed = parts.sum(axis=0)
        gap, cells = np.abs(parent - summed).sum(), int(np.count_nonzero(parent))
        exact = gap <= 1e-9 * summed.sum()
        if not self.counts.is_sum(parent, children):
            return NO_MATCH
        if is_sum:
            return STRONG
        rare = _digits(parent / max(self.counts.unit, 1)) >= np.log10(len(self.counts)) + 4
        if len(children) == 1:
            return NO_MATCH if not exact else STRONG if rare else WEAK
        # How far the children are from having one shape: an unrelated area is about that far off.
        spread = np.abs(parts - np.outer(totals / totals.sum(), summed)).sum()
        if exact:
            return STRONG if rare and spread > 0.5 * cells * len(children) else WEAK
        if cells >= _MANY_CELLS and rare and gap <= spread / np.sqrt(len(children)) / 10:
            return STRONG
        is_rounded = self.counts.is_sum(parent, children, 0) and not self.counts.are_proportional
        is_telling = cells >= _MANY_CELLS or self.counts.unit * 100 <= np.median(totals) / max(
            cells, 1
        )
        return WEAK if is_rounded and is_telling else NO_MATCH


def _digits(cells: np.ndarray) -> float:
    """How many digits would have to agree by chance."""
    return float(np.log10(1 + np.unique(cells)).sum())
