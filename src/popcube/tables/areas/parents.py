"""Set aside the totals and parents that a table lists among its areas, and check them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from popcube.errors import InputError, listing
from popcube.kernels.groups import sum_by
from popcube.tables.areas.neighbours import Families, find_nesting, find_partitions
from popcube.tables.areas.places import Level, TablePlaces
from popcube.tables.columns import is_listed
from popcube.tables.grid.coded import combine
from popcube.tables.reading import Reading, amount, option
from popcube.tables.totals import check_totals

_NO_AREA = "the counts that name no area"


@dataclass
class Areas:
    """The places that are no sums of others, and their levels, highest first."""

    places: np.ndarray
    levels: list[Level]
    country: str


def find_areas(
    places: TablePlaces, counts: np.ndarray, cell_name: Callable[[int], str], reading: Reading
) -> Areas:
    """``counts`` has a row for each place, with NaN in the cells that the table does not give."""
    levels, size = places.levels, len(counts)
    own = levels[-1]
    if size == 1:
        return Areas(np.arange(1), levels, places.country)

    is_area = np.zeros(size, bool)
    if reading.options.keep:
        own.code = np.array(
            [
                x or (y if is_listed(y, "keep", reading) else "")
                for x, y in zip(own.code, own.name, strict=True)
            ],
            dtype=object,
        )
        is_area[:] = [
            is_listed(x, "keep", reading) | is_listed(y, "keep", reading)
            for x, y in zip(own.code, own.name, strict=True)
        ]
    scopes = _labelled_sums(levels)
    vectors = _comparable(counts, scopes < 0)
    by_name = _named_parents(levels, vectors, is_area | (scopes >= 0))
    # Sums within a parent that has its own column need no search; "Total" rows in one list do.
    searched = np.flatnonzero(
        ((scopes < 0) | (len(levels) == 1)) & ~np.isin(np.arange(size), list(by_name))
    )
    families, repeats = _summed_rows(own, vectors, searched, scopes >= 0, is_area, reading)
    is_sum = scopes >= 0
    is_sum[[*by_name, *families, *repeats]] = True
    if is_sum.all():
        raise InputError("every area is labelled as a total", fix=f"Give {option('keep', 'LABEL')}")
    scopes[[*families, *repeats]] = -1
    _check(levels, counts, is_sum, scopes, by_name | families, cell_name, reading)
    leaves = np.flatnonzero(~is_sum)
    if named := [_name(levels, place) for place in np.flatnonzero(is_sum).tolist()]:
        reading.note(
            f"Totals and parents among the areas were set aside: {listing(dict.fromkeys(named))}."
        )
    _doubt_the_rest(
        own, vectors, leaves[~is_area[leaves]] if not is_area.any() else leaves[:0], reading
    )
    above, root = _ancestors(own, families, leaves)
    kept = [level.take(leaves) for level in levels]
    kept = [level for level in kept[:-1] if (level.code != "").any()] + kept[-1:]
    if len(kept) == 1:
        kept = [*above, *kept]
    return Areas(leaves, _fill_levels(kept, reading), places.country or root)


def _comparable(counts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The counts in the cells that all of ``rows`` give, if there are such cells."""
    blank = np.isnan(counts)
    common = ~blank[rows].any(axis=0)
    return np.nan_to_num(counts[:, common] if common.any() else counts) if blank.any() else counts


def _name(levels: list[Level], place: int) -> str:
    names = (level.name[place] for level in levels[::-1])
    return str(next(filter(None, names), _NO_AREA))


def _paths(levels: list[Level], depth: int) -> np.ndarray:
    """Number the places by their labels in the highest ``depth`` levels."""
    codes = (pd.factorize(level.code)[0] for level in levels[:depth])
    return combine(codes, len(levels[0].code))


def _labelled_sums(levels: list[Level]) -> np.ndarray:
    """For a place labelled as a sum, how many levels it names; -1 for the others."""
    given = np.array([level.code != "" for level in levels])
    depth = np.where(given.any(axis=0), len(levels) - np.argmax(given[::-1], axis=0), 0)
    scopes = np.full(len(depth), -1)
    for level in range(len(levels)):
        paths = _paths(levels, level)
        has_parts = np.bincount(paths, depth > level)[paths] > 0
        scopes[(depth == level) & has_parts] = level
    return scopes


def _named_parents(levels: list[Level], vectors: np.ndarray, settled: np.ndarray) -> Families:
    """Rows whose code or name is what other rows give as their parent."""
    if len(levels) < 2:
        return {}
    own, parent = levels[-1], levels[-2]
    rows = np.flatnonzero(~settled)
    members = pd.Series(rows).groupby(parent.code[rows]).indices
    known = dict(zip(parent.name, parent.code, strict=True)) | {code: code for code in members}
    families = {}
    for row in rows[pd.Index(own.code[rows]).isin(known) | pd.Index(own.name[rows]).isin(known)]:
        label = known.get(own.code[row]) or known.get(own.name[row])
        children = [x for x in rows[members.get(label, [])].tolist() if x != row]
        summed = vectors[children].sum(axis=0)
        gap = np.abs(vectors[row] - summed).sum()
        agrees = gap <= 0.01 * summed.sum() and (len(children) > 1 or gap == 0) and summed.any()
        is_twin = len(children) == 1 and children[0] in families
        if children and not is_twin and (agrees or not parent.code[row]):
            families[int(row)] = children
    return families


def _summed_rows(
    own: Level,
    vectors: np.ndarray,
    rows: np.ndarray,
    is_sum: np.ndarray,
    is_area: np.ndarray,
    reading: Reading,
) -> tuple[Families, list[int]]:
    """Parents found by their counts, and rows that repeat everyone at a coarser level."""
    if len(rows) < 2:
        return {}, []
    counts = vectors if len(rows) == len(vectors) else vectors[rows]
    forward = np.arange(len(rows))
    by_code = np.argsort(own.code[rows], kind="stable")
    orders = [forward[::-1], forward] + ([] if (by_code == forward).all() else [by_code[::-1]])
    # Of three rows in proportion, one that sums the others is their parent only if it heads them
    # under a name of its own, and is not one of a series such as A1, A2, A3.
    stems = {name.rstrip("0123456789") for name in own.name[rows[:3]]}
    is_series = len(stems) == 1 or max(map(len, stems)) < 3
    least = [
        2 if is_sum[rows].any() or (i == 0 and not is_series) else 3 for i in range(len(orders))
    ]
    nesting = find_nesting(counts, orders, is_sum[rows], is_area[rows], least)
    sizes = np.ones(len(rows), int)
    inside = np.zeros(len(rows), bool)
    for parent, children in nesting.families.items():
        sizes[parent] = sizes[children].sum()
        inside[children] = True
    tops = [
        x for x in np.flatnonzero(~inside).tolist() if x in nesting.families or not is_sum[rows[x]]
    ]
    lists = find_partitions(counts, tops, sizes, is_area[rows])
    repeats = [row for part in lists[1:] for row in part]
    for row in repeats:
        repeats += nesting.families.get(row, [])
    if lists:
        reading.checks.append("The areas of each level in the table add up to the same totals.")
    for parent, children in list(nesting.doubts.items())[: 0 if lists else 3]:
        name, parts = own.name[rows[parent]], listing(own.name[rows[sorted(children)]])
        reading.warn(
            f"{name} has the same counts as {parts}{' together' * (len(children) > 1)}. It was "
            "kept "
            f"as an area; if it is their parent, give {option('ignore', repr(name))}."
        )
    families = {int(rows[x]): rows[children].tolist() for x, children in nesting.families.items()}
    return families, rows[repeats].tolist()


def _check(
    levels: list[Level],
    counts: np.ndarray,
    is_sum: np.ndarray,
    scopes: np.ndarray,
    families: Families,
    cell_name: Callable[[int], str],
    reading: Reading,
) -> None:
    rows, sums = [], []
    if not is_sum.any():
        return
    known = np.nan_to_num(counts)
    for depth in np.unique(scopes[scopes >= 0]).tolist():
        paths = _paths(levels, depth)
        at = np.flatnonzero(scopes == depth)
        rows += at.tolist()
        sums += list(sum_by(known[~is_sum], paths[~is_sum], int(paths.max()) + 1)[paths[at]])
    rows += list(families)
    sums += [known[children].sum(axis=0) for children in families.values()]

    names = [_name(levels, row) for row in rows]

    def describe(cell: tuple[int, ...]) -> str:
        return f"{names[cell[0]]} ({cell_name(cell[1])})"

    if rows:
        stated, summed = counts[rows], np.array(sums)
        stated[:, np.isnan(counts[~is_sum]).all(axis=0)] = np.nan
        _doubt_labels(names, stated, summed, reading)
        # A row that says nothing of itself is a total only if it adds up.
        is_named = _NO_AREA not in names
        check_totals(stated, summed, "totals of areas", describe, reading, selection=is_named)


def _doubt_labels(
    names: list[str], stated: np.ndarray, summed: np.ndarray, reading: Reading
) -> None:
    """A place may be called what totals are called, as Tot in Kenya is.

    Each row is judged alone, because the table's true totals would drown its gap.
    """
    own, parts = np.nansum(stated, axis=1), np.where(np.isnan(stated), 0, summed).sum(axis=1)
    far = np.abs(own - parts) > 0.25 * np.maximum(own, parts) + 10  # well past any rounding
    rows = np.flatnonzero(far & (own > 0) & (np.array(names) != _NO_AREA))
    if not len(rows):
        return
    row = rows[np.argmax(parts[rows] / own[rows])]
    said = (
        f"{names[row]} is labelled as a total, but its counts sum to {amount(own[row])}, and "
        f"those of its parts to {amount(parts[row])}"
    )
    keep = f"If it is an area, give {option('keep', repr(names[row]))}"
    if own[row] < parts[row] and reading.options.totals == "check":
        raise InputError(
            said,
            fix=f"{keep}. If not, leave out what is counted twice with "
            f"{option('ignore', 'LABEL')}, or trust the parts with {option('totals', 'warn')}",
        )
    reading.warn(f"{said}. It was left out. {keep}.")


def _doubt_the_rest(own: Level, vectors: np.ndarray, leaves: np.ndarray, reading: Reading) -> None:
    """A total that does not add up cannot be told from a very large area."""
    if len(leaves) < 4:
        return
    largest = leaves[np.argmax(vectors.sum(axis=1)[leaves])]
    others = vectors[leaves].sum(axis=0) - vectors[largest]
    name = own.name[largest]
    gap = np.abs(vectors[largest] - others).sum()
    if len(leaves) > 8 and gap < 0.04 * others.sum():
        raise InputError(
            f"{name} has almost as many people of each age and sex as all other areas together",
            fix=f"If it is their total, give {option('ignore', repr(name))}; if it is an area, "
            f"give {option('keep', repr(name))}",
        )
    # A total is nowhere smaller than its parts, as a capital city is at some ages.
    covers = (vectors[largest] + 1 >= 0.9 * others).all()
    if covers and largest in leaves[[0, -1]] and vectors[largest].sum() > 0.96 * others.sum() > 0:
        reading.warn(
            f"{name} holds about half of all people or more. It was kept as an area; if it is a "
            f"total, give {option('ignore', repr(name))}."
        )


def _ancestors(own: Level, families: Families, leaves: np.ndarray) -> tuple[list[Level], str]:
    """The levels that the parents found by their counts make, and the name of the one above all."""
    parent = np.arange(len(own.code))
    for row, children in families.items():
        parent[children] = row
    levels: list[Level] = []
    below, above = leaves, parent[leaves]
    while (above != below).any() and len(set(above)) > 1:
        # An area directly under the whole country is its own parent.
        roots = [
            row
            for row in set(above)
            if parent[row] == row and any(x in families for x in families.get(row, []))
        ]
        alone = (
            np.isin(above, roots) & (len(set(parent[above])) == 1) & ~np.isin(below, list(families))
        )
        at = np.where(alone, below, above)
        level = own.take(at)
        level.name = np.array([_without_total(name) for name in level.name], dtype=object)
        level.code = np.where(level.code == "", level.name, level.code)
        if (level.code == "").any():
            break
        levels.insert(0, Level("", level.code, level.name, own.is_coded))
        below, above = at, parent[at]
        if (above == below).any():
            break
    root = above[0] if len(set(above)) == 1 and own.code[above[0]] else None
    return levels, "" if root is None or len(leaves) == 1 else str(own.name[root])


def _without_total(label: str) -> str:
    kept = [
        word for word in label.split() if word.lower().strip("(),:-") not in ("total", "subtotal")
    ]
    return " ".join(kept).strip(" ,:-")


def _fill_levels(levels: list[Level], reading: Reading) -> list[Level]:
    """A parent without children stands for itself at the levels below; orphans are refused."""
    for above, level in itertools.pairwise(levels):
        blank = level.code == ""
        level.name = np.where(blank & (level.name == ""), above.name, level.name)
        level.code = np.where(blank, above.code, level.code)
    orphans = levels[0].code == ""
    if orphans.any():
        raise InputError(
            f"{listing(levels[-1].name[orphans])} {'has' if orphans.sum() == 1 else 'have'} no "
            f"{levels[0].stem or 'parent'}, while other areas have one",
            fix=f"Fill it in, or leave the area out with {option('ignore', 'LABEL')}",
        )
    return levels
