"""Further breakdowns of the counts, such as urban and rural, which a cube has no axis for."""

from dataclasses import replace

import numpy as np

from popcube.errors import InputError, listing
from popcube.tables import words as w
from popcube.tables.captions import caption
from popcube.tables.follow.cells import Cells, refuse_unreadable
from popcube.tables.grid.coded import Coded, combine, distinct, firsts
from popcube.tables.reading import Reading, option
from popcube.tables.recipe.model import DIMENSIONS, RESIDENCE, SHEET

PART = "part"  # the role of the category whose parts become areas


def is_residence(column: Coded) -> bool:
    """Whether a column holds only urban, rural and their total."""
    if len(column.labels) > 6:
        return False
    parts = [caption(label) for label in column.labels if label and not w.says_total(label)]
    return bool(parts) and all(said.residence for said in parts)


def is_split(key: str, column: Coded, reading: Reading) -> bool:
    """Whether the option ``split`` names this category."""
    return reading.lists("split", key, *[RESIDENCE] * is_residence(column))


def without_categories(cells: Cells, reading: Reading) -> Cells:
    """Cells whose only keys describe areas. Categories are added up, kept apart, or refused."""
    for key, role in cells.roles.items():
        if role not in ("", "category", "sum") and not reading.lists("sum_over", key):
            continue
        column = cells.labels[key]
        if is_split(key, column, reading):
            cells = _as_parts(cells, key)
        elif reading.lists("sum_over", key) or role == "sum":
            cells = _add_up(cells, key, reading)
        elif len(column.labels) == 1:
            cells = cells.without([key])
        else:
            choose = f"{key}={next(filter(None, column.labels))}"
            choose = option("sheet", "NAME") if key == SHEET else option("where", repr(choose))
            raise InputError(
                f"the counts are split by {key!r} ({listing(filter(None, column.labels))}), and no "
                "label is known to cover everyone",
                fix=f"Choose one with {choose}. If they share the people out between them, add "
                f"them up with {option('sum_over', repr(key))}; if they are areas, give "
                f"{option('columns', repr('area=' + key))}",
            )
    return cells


def _groups(cells: Cells, key: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's group across the category; whether it is a total; whether its group has parts."""
    others = [x for x in (*cells.roles, *DIMENSIONS) if x in cells.labels and x != key]
    others = [x for x in others if cells.roles.get(x) != "level"]
    group = combine((cells.labels[x].codes for x in others), len(cells))
    is_total = cells.labels[key].test(lambda label: not label or w.says_total(label))
    return group, is_total, (np.bincount(group, ~is_total) > 0)[group]


def _as_parts(cells: Cells, key: str) -> Cells:
    _, is_total, has_parts = _groups(cells, key)
    cells = cells.take(~is_total | ~has_parts)
    parts = cells.labels[key].map(lambda x: caption(x).residence or x or "total")
    return replace(cells, labels=cells.labels | {key: parts}, roles=cells.roles | {key: PART})


def _add_up(cells: Cells, key: str, reading: Reading) -> Cells:
    """Take a category's total where it has one, and add up its parts elsewhere."""
    column = cells.labels[key]
    group, is_total, has_parts = _groups(cells, key)
    if is_total.all():
        return cells.without([key])
    parts = listing(column.take(~is_total).labels)
    apart = f" To project them apart, give {option('split', repr(key))}." * (reading.kind == "cube")
    has_total = (np.bincount(group, is_total) > 0)[group]
    if has_total.all():
        sums = np.bincount(group, np.where(is_total, 0, cells.values))[group[is_total]]
        differs = (np.abs(sums - cells.values[is_total]) > 0.01) & has_parts[is_total]
        reading.note(f"Under {key!r} the total was read, and not its parts ({parts}).{apart}")
        if len(column.take(~is_total).labels) == 1:  # one part alone cannot be checked
            return cells.take(is_total).without([key])
        if differs.any():
            reading.warn(
                f"The parts under {key!r} ({parts}) do not add up to their total, first at "
                f"{cells.place(np.flatnonzero(is_total)[np.argmax(differs)])}. The total was kept."
            )
        elif not np.isnan(sums).any():
            reading.checks.append(f"The parts under {key!r} ({parts}) add up to their total.")
        return cells.take(is_total).without([key])
    counted = is_total | ~has_total
    refuse_unreadable(cells, np.flatnonzero(counted & np.isnan(cells.values)))
    if reading.options.duplicates != "sum" and not reading.options.records:
        _refuse_repeats(cells, combine([group, column.codes], len(cells)))
        _check_parts(cells, key, group, reading)
    if not is_total.any() and not reading.options.records:
        _refuse_unlabelled_total(cells, key, reading)
    reading.note(f"The parts under {key!r} ({parts}) were added up.{apart}")
    values = cells.values
    if reading.options.missing == "zero" and np.isnan(values[counted]).any():
        reading.warn(f"Blank counts under {key!r} were read as zero.")
        values = np.nan_to_num(values)
    sums = np.bincount(group, np.where(counted, values, 0))
    first = np.zeros(len(cells), bool)
    first[firsts(group)] = True
    return replace(cells.take(first), values=sums).without([key])


def _refuse_repeats(cells: Cells, cell: np.ndarray) -> None:
    if distinct([cell], len(cells)) < len(cells):
        repeated = np.ones(len(cells), bool)
        repeated[firsts(cell)] = False
        raise InputError(
            "the row repeats the labels of an earlier one",
            place=cells.place(np.argmax(repeated)),
            fix=f"Remove one. If they are different people, give {option('duplicates', 'sum')}",
        )


def _refuse_unlabelled_total(cells: Cells, key: str, reading: Reading) -> None:
    """A part that equals the sum of others, or another part, would be counted twice."""
    column = cells.labels[key]
    if not 2 < len(column.labels) <= 16 or not (cells.values > 0).any():
        return
    sums = np.bincount(column.codes, np.nan_to_num(cells.values))
    subsets = (np.arange(2 ** len(sums))[:, None] >> np.arange(len(sums))) & 1
    for part in np.flatnonzero(sums > 1000 * len(subsets)):
        members = subsets[(subsets[:, part] == 0) & (subsets.sum(axis=1) > 1)]
        if len(equal := members[np.abs(members @ sums - sums[part]) < 0.5]) and sums[part] % 100:
            label, others = column.labels[part], listing(column.labels[equal[0] > 0])
            raise InputError(
                f"under {key!r}, {label} has as many people as {others} together, so adding up "
                "would count them twice",
                fix=f"Leave it out with {option('ignore', repr(label))}",
            )


def _check_parts(cells: Cells, key: str, group: np.ndarray, reading: Reading) -> None:
    """An area may lack a part altogether, as a city lacks a rural one, but not in some cells."""
    keys = [x for x in (*cells.roles, "year") if x in cells.labels and x != key]
    area = combine(
        (cells.labels[x].codes for x in keys if cells.roles.get(x) != "level"), len(cells)
    )
    part = combine([area, cells.labels[key].codes], len(cells))
    is_partial = np.bincount(part)[part] < np.bincount(area[firsts(group)])[area]
    if not is_partial.any():
        return
    entry = np.argmax(is_partial)
    label = cells.labels[key].at(entry) or "a total"
    fault = f"{key!r} has {label} for only some sexes and ages of the area"
    if reading.options.missing != "zero":
        fix = f"Complete the table, or give {option('missing', 'zero')} if no one is there"
        raise InputError(fault, place=cells.place(entry), fix=fix)
    reading.warn(f"Absent rows were read as zero: {fault} at {cells.place(entry)}.")
