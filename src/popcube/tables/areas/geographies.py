"""Several lists of areas in one table, such as counties, wards and postal zones of one state.

Each list holds the same people, so only one may be kept.
"""

import math
import re

import numpy as np

from popcube.cube.name_parts import name_parts
from popcube.errors import InputError, listing
from popcube.tables import words as w
from popcube.tables.areas.hierarchy import Hierarchy, keep_only
from popcube.tables.reading import Reading, amount, many, option

_SUMMARY_LEVEL = re.compile(r"(\d{3})\w{4}[A-Z]{2}\w*")  # as in the U.S. identifier 0500000US06001
_MOST_RUNS = 20
_LONG_LIST = 5000  # areas, from which a list with a column of parents is of one kind
_SURE = 10  # bits of evidence, beyond those that the search uses up
_ZEROS = str.maketrans("123456789", "0" * 9)


def choose_geography(found: Hierarchy, reading: Reading) -> None:
    """Keep one list of areas where the table has several, or refuse and name the choices."""
    whole, runs = _runs_that_add_up(found)
    lists = _kinds_of_area(found) or runs
    if len(lists) > 1:
        _keep_asked(found, lists, reading)
    elif lists and whole is not None and not found.is_area[whole]:
        others = np.setdiff1d(found.leaves(), [whole, *lists[0]])
        if not found.is_area.any() and _are_named_after(found, others, lists[0]):
            reading.warn(
                f"{found.names(others)} were left out as groupings: they are named after areas "
                f"that add up to {found.own.name[whole]}. If one lies outside it, give "
                f"{option('keep', 'LABEL')}."
            )
            keep_only(found, np.isin(np.arange(len(found.counts)), lists[0]))
        elif not found.is_sum()[whole]:
            found.groupings[whole] = lists[0]


def _keep_asked(found: Hierarchy, lists: list[list[int]], reading: Reading) -> None:
    asked, own = w.fold(str(reading.options.level)), found.own
    for rows in lists if reading.options.level is not None else []:
        if asked in map(w.fold, [*own.code[rows], *own.name[rows]]):
            keep_only(found, np.isin(np.arange(len(found.counts)), rows))
            reading.note(f"Only one kind of area was kept: {found.names(rows, 3)}.")
            found.is_level_chosen = True
            return
    found.geographies = lists
    if reading.options.level is None:  # a level by its number or its label is chosen later
        refuse_several_geographies(found)


def refuse_several_geographies(found: Hierarchy) -> None:
    """Refuse to keep the areas of one geography together with any other row."""
    lists, own, kept = found.geographies, found.own, set(found.leaves().tolist())
    if all(kept <= set(rows) or kept.isdisjoint(rows) for rows in lists):
        return
    totals = [found.counts.totals[rows].sum() for rows in lists]
    choices = [
        f"--level {_telling_label(found, rows, lists)!r} for {many(len(rows), 'area')} such as "
        f"{own.name[rows[0]]}" + f" (with {total / max(totals):.0%} of the people)" * is_part
        for rows, total in zip(lists, totals, strict=True)
        for is_part in [bool(total < 0.995 * max(totals))]
    ]
    raise InputError(
        f"the table lists {amount(len(lists))} kinds of area that hold the same people, so they "
        "cannot be added together",
        fix=f"Choose one by naming any of its areas (catalog key level): {listing(choices, 12)}",
    )


def _telling_label(found: Hierarchy, rows: list[int], lists: list[list[int]]) -> str:
    """A code or a name by which one list is told from the others."""
    own, rest = found.own, [x for other in lists if other is not rows for x in other]
    taken = {"", *own.code[rest], *own.name[rest]}
    return str(next((x for x in (*own.code[rows], *own.name[rows]) if x not in taken), ""))


def _kinds_of_area(found: Hierarchy) -> list[list[int]]:
    """Rows by the summary level that their codes declare, or kinds of row with equal sums.

    A kind shows in the form of its codes, or in a word of its names, such as County.
    """
    leaves, counts = found.leaves(), found.counts
    codes, names = found.own.code[leaves], found.own.name[leaves]
    if all(map(_SUMMARY_LEVEL.fullmatch, codes)):
        lists = _groups(leaves, [code[:3] for code in codes])
        return lists if len(lists) > 1 else []
    if found.has_parent_column and len(leaves) > _LONG_LIST:
        return []
    for kinds in (
        [code.translate(_ZEROS) for code in codes] if found.own.is_coded else [],
        [name.partition(" ")[0] for name in names],
        [name.rpartition(" ")[2] for name in names],
    ):
        lists = _groups(leaves, kinds) if kinds else []
        rows = max(lists, key=lambda x: counts.totals[x].sum(), default=[])
        if 5 * counts.totals[rows].sum() > counts.totals[leaves].sum():
            summed = counts.vectors[rows].sum(axis=0)
            same = [x for x in lists if x is not rows and _is_sum(found, summed, x, len(lists))]
            others = np.setdiff1d(leaves, np.concatenate([rows, *same]))
            if same := same + _runs(found, summed, others):
                return sorted([rows, *same])
    return []


def _groups(rows: np.ndarray, kinds: list[str]) -> list[list[int]]:
    groups: dict[str, list[int]] = {}
    for row, kind in zip(rows.tolist(), kinds, strict=True):
        groups.setdefault(kind, []).append(row)
    return [group for group in groups.values() if len(group) > 1]


def _runs_that_add_up(found: Hierarchy) -> tuple[int | None, list[list[int]]]:
    """One of the largest rows, and each run of neighbouring areas that adds up to it."""
    totals, leaves = found.counts.totals, found.leaves()
    unlabelled = np.where(found.scopes < 0, totals, -1)
    for whole in dict.fromkeys([int(np.argmax(totals)), int(np.argmax(unlabelled))]):
        if runs := _runs(found, found.counts.vectors[whole], leaves[leaves != whole], whole + 1):
            return whole, runs
    return None, []


def _runs(
    found: Hierarchy, summed: np.ndarray, rows: np.ndarray, expected: int | None = None
) -> list[list[int]]:
    """The runs of ``rows`` that add up to ``summed``. One at an ``expected`` row is no chance."""
    running, total = np.append(0, np.cumsum(found.counts.totals[rows])), summed.sum()
    ends = np.searchsorted(running, running + total - 1e-6).clip(max=len(rows))
    fits = (np.abs(running[ends] - running - total) < 1e-6) & (ends - np.arange(len(ends)) > 1)
    runs: list[list[int]] = []
    for start in np.flatnonzero(fits)[:_MOST_RUNS]:
        run = rows[start : ends[start]].tolist()
        is_apart = not runs or run[0] > runs[-1][-1]
        if is_apart and _is_sum(found, summed, run, 1 if run[0] == expected else len(rows)):
            runs.append(run)
    return runs


def _is_sum(found: Hierarchy, summed: np.ndarray, rows: list[int], tries: int) -> bool:
    """Whether ``rows`` add up to ``summed`` to the person, as chance would not in so many tries."""
    counts = found.counts
    gaps = counts.vectors[rows].sum(axis=0) - summed
    if abs(gaps.sum()) > 1e-6 or not counts.is_sum(summed, rows, 0):
        return False
    step = np.gcd.reduce(np.rint(1000 * counts.totals).astype(np.int64)) / 1000
    cells = 0 if counts.are_proportional else max(0, int(np.count_nonzero(summed[gaps == 0])) - 1)
    spread = np.sqrt(summed.mean()) / counts.unit  # of each further cell, at the least
    bits = math.log2(counts.totals[rows].mean() / max(step, 1e-3)) + cells * math.log2(spread + 1)
    return bits >= math.log2(tries) + _SURE


def _are_named_after(found: Hierarchy, others: np.ndarray, areas: list[int]) -> bool:
    """Whether most of ``others`` bear the name of an area, as groupings bear that of their seat."""
    names, totals = found.own.name, found.counts.totals
    seats = {name_parts(names[row]).words: totals[row] for row in areas}

    def has_seat(row: int) -> bool:
        own = name_parts(names[row]).words
        runs = (own[a:b] for b in range(len(own) + 1) for a in range(b))
        return any(seats.get(run, np.inf) <= totals[row] for run in runs)

    return len(others) > 1 and 2 * sum(map(has_seat, others)) > len(others)
