"""Several lists of areas in one table, such as counties, wards and postal zones of one state.

Each list holds the same people, so only one may be kept.
"""

import math
import re

import numpy as np
import pandas as pd

from popcube.cube.name_parts import name_parts
from popcube.errors import InputError, listing
from popcube.tables import words as w
from popcube.tables.areas.hierarchy import Hierarchy, keep_only
from popcube.tables.areas.subsets import LIKELY
from popcube.tables.reading import Reading, amount, many, option

_SUMMARY_LEVEL = re.compile(r"(\d{3})\w{4}[A-Z]{2}\w*")  # as in the U.S. identifier 0500000US06001
_MOST_RUNS = 20


def choose_geography(found: Hierarchy, reading: Reading) -> None:
    """Keep one list of areas where the table has several, or refuse and name the choices."""
    whole, runs = _runs_that_hold_the_whole(found)
    lists = _kinds_of_code(found) or runs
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
    if asked.isdecimal():  # a level by its number is chosen later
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
    others = {found.own.code[x] for other in lists if other is not rows for x in other}
    return str(next((x for x in found.own.code[rows] if x not in others), found.own.code[rows[0]]))


def _kinds_of_code(found: Hierarchy) -> list[list[int]]:
    """Rows by the summary level that their codes declare, or by forms of code with equal sums."""
    leaves, counts = found.leaves(), found.counts
    codes = pd.Series(found.own.code[leaves], dtype=object)
    if all(map(_SUMMARY_LEVEL.fullmatch, codes)):
        kinds = [leaves[at].tolist() for at in codes.groupby(codes.str[:3]).indices.values()]
        lists = [rows for rows in kinds if len(rows) > 1]
        return lists if len(lists) > 1 else []
    if not found.own.is_coded:
        return []
    forms = codes.str.replace(r"\d", "0", regex=True)
    kinds = [leaves[at] for at in codes.groupby(forms).indices.values() if len(at) > 1]
    sums = [counts.totals[rows].sum() for rows in kinds]
    largest = max(sums, default=0)
    lists = [x.tolist() for x, total in zip(kinds, sums, strict=True) if total == largest]
    return lists if len(lists) > 1 and largest > 1e5 * counts.unit else []


def _runs_that_hold_the_whole(found: Hierarchy) -> tuple[int | None, list[list[int]]]:
    """One of the largest rows, and each run of neighbouring areas that adds up to it exactly."""
    counts = found.counts
    step = np.gcd.reduce(np.rint(1000 * counts.totals).astype(np.int64)) / 1000
    if counts.totals.mean() <= 100 * step:  # small multiples of one number add up by chance
        return None, []
    unlabelled = np.where(found.scopes < 0, counts.totals, -1)
    for whole in dict.fromkeys([int(np.argmax(counts.totals)), int(np.argmax(unlabelled))]):
        rows = found.leaves()[found.leaves() != whole]
        running = np.append(0, np.cumsum(counts.totals[rows]))
        ends = np.searchsorted(running, running + counts.totals[whole] - 1e-6).clip(max=len(rows))
        fits = np.abs(running[ends] - running - counts.totals[whole]) < 1e-6
        runs: list[list[int]] = []
        for start in np.flatnonzero(fits & (ends - np.arange(len(ends)) > 1))[:_MOST_RUNS]:
            run = rows[start : ends[start]]
            tries = 2 if abs(run[0] - whole) == 1 else 2 * len(rows)
            if (
                not (runs and run[0] <= runs[-1][-1])
                and counts.is_sum(counts.vectors[whole], run, 0)
                and counts.bits(whole, run, run) >= math.log2(tries) + LIKELY
            ):
                runs.append(run.tolist())
        if runs:
            return whole, runs
    return None, []


def _are_named_after(found: Hierarchy, others: np.ndarray, areas: list[int]) -> bool:
    """Whether most of ``others`` bear the name of an area, as groupings bear that of their seat."""
    names, totals = found.own.name, found.counts.totals
    seats = {name_parts(names[row]).words: totals[row] for row in areas}

    def has_seat(row: int) -> bool:
        own = name_parts(names[row]).words
        runs = (own[a:b] for b in range(len(own) + 1) for a in range(b))
        return any(seats.get(run, np.inf) <= totals[row] for run in runs)

    return len(others) > 1 and 2 * sum(map(has_seat, others)) > len(others)
