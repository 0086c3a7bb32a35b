"""Find which of a table's places are sums of others: from labels first, and then from counts."""

from dataclasses import replace

import numpy as np

from popcube.errors import listing
from popcube.tables import words as w
from popcube.tables.areas import declared
from popcube.tables.areas.chance import PlaceCounts
from popcube.tables.areas.geographies import choose_geography
from popcube.tables.areas.groupings import add_groupings
from popcube.tables.areas.hierarchy import Hierarchy, is_series, keep_only
from popcube.tables.areas.neighbours import Families, find_nesting, find_partitions
from popcube.tables.areas.places import Level, TablePlaces
from popcube.tables.reading import Reading, option

_LONG_LIST = 60  # areas, from which a list with a column of parents is not searched for groupings


def find_hierarchy(places: TablePlaces, counts: PlaceCounts, reading: Reading) -> Hierarchy:
    """Take each kind of evidence in turn, until the areas add up to a grand total."""
    levels = places.levels
    is_area = _kept_by_user(levels[-1], reading)
    own = replace(levels[-1])
    if len(levels) > 1 and (own.code == "").any():  # the row "North, Total" is called North
        own.name = own.name.copy()
        for row in np.flatnonzero(own.code == ""):
            above = (level.name[row] for level in levels[-2::-1] if level.code[row])
            if not w.without_total(own.name[row]):
                own.name[row] = next(above, own.name[row])
    scopes, is_covered = declared.labelled_sums(levels), np.zeros(len(counts), bool)
    if places.total is not None and not is_area[places.total]:
        scopes[places.total] = 0
    for depth in np.unique(scopes[scopes > 0]).tolist():
        path = declared.paths(levels, depth)
        is_covered |= np.isin(path, path[scopes == depth])
    found = Hierarchy(
        own, counts, is_area, scopes, is_covered, len(levels) > 1, places.are_countries
    )
    _add_declared(found, places)
    _add_neighbours(found, len(levels), reading)
    if (whole := found.grand_total()) is not None and found.scopes[whole] > 0:
        found.scopes[whole] = 0  # a grand total under the last heading
    if whole is None and not found.repeats:
        _keep_complete_level(found, places.ranks, reading)
    if found.grand_total() is None and not found.repeats:
        choose_geography(found, reading)
    if found.grand_total(near=0) is None and not found.repeats and not counts.are_proportional:
        is_tidy = len(levels) > 1 and not found.is_sum().any() and len(counts) > _LONG_LIST
        add_groupings(found, search=not is_tidy)
    if found.grand_total() is None and not found.repeats and not found.is_area.any():
        _follow_national_row(found, reading)
    return found


def _follow_national_row(found: Hierarchy, reading: Reading) -> None:
    """Set aside the country's own row. If some rows add up to it, keep only those."""
    counts, leaves, largest = found.counts, found.leaves(), int(np.argmax(found.counts.totals))
    is_named = largest == found.national_row()
    if is_named and largest in leaves:
        others = leaves[leaves != largest]
        if 0 < 0.99 * counts.totals[others].sum() <= counts.totals[largest]:
            found.groupings[largest] = others.tolist()
        return
    parts = found.under(largest)
    is_top_total = largest == 0 and w.is_total(found.own.name[0])
    is_alone = is_named or (is_top_total and np.count_nonzero(found.own.code == "") == 1)
    if is_alone and parts != [largest] and counts.is_sum(counts.vectors[largest], parts, 1e-3):
        outside = np.setdiff1d(leaves, parts)
        reading.warn(
            f"{found.names(outside)} were left out: without them, the areas add up to "
            f"{found.own.name[largest]}. If they lie outside it, give "
            f"{option('keep', repr(found.own.name[outside[0]]))}.",
            "background",
        )
        keep_only(found, np.isin(np.arange(len(counts)), parts))


def _kept_by_user(own: Level, reading: Reading) -> np.ndarray:
    if not reading.options.keep:
        return np.zeros(len(own.code), bool)
    pairs = zip(own.code, own.name, strict=True)
    is_area = np.array([reading.lists("keep", code, name) for code, name in pairs])
    own.code = np.where(is_area & (own.code == ""), own.name, own.code)
    return is_area


def _add_declared(found: Hierarchy, places: TablePlaces) -> None:
    def add(families: Families) -> None:
        for row, children in families.items():
            is_circular = any(row in found.under(x) for x in children if x in found.families)
            if not found.is_area[row] and not is_circular and row not in found.in_format:
                found.families[row] = children
                found.declared.add(row)

    def open_rows() -> np.ndarray:
        return np.flatnonzero((found.scopes < 0) & ~found.children())

    add(places.children)
    found.scopes[list(found.families)] = -1
    found.in_format = set(found.families)
    for ranks in places.ranks:
        add(declared.outline(ranks, found.counts, open_rows()))
    add(
        declared.nested_codes(
            places.levels, found.counts, np.setdiff1d(open_rows(), [*found.families])
        )
    )
    named = declared.named_parents(places.levels, found.counts, open_rows())
    add({row: x for row, x in named.items() if row not in found.families})


def _add_neighbours(found: Hierarchy, depth: int, reading: Reading) -> None:
    """Parents found by their counts, and rows that repeat everyone at a coarser level."""
    is_sum, own = found.scopes >= 0, found.own
    # Sums within a parent that has its own column need no search; "Total" rows in one list do.
    is_unplaced = (found.scopes == 0) & (depth == 1 or np.count_nonzero(found.scopes == 0) > 1)
    rows = np.flatnonzero((~is_sum | is_unplaced) & ~found.children())
    if len(rows) < 2:
        return
    is_all = len(rows) == len(found.counts)
    counts = found.counts if is_all else PlaceCounts(found.counts.vectors[rows])
    is_fixed = found.is_area[rows] | np.isin(rows, list(found.families))
    forward = np.arange(len(rows))
    by_code = np.argsort(own.code[rows], kind="stable")
    orders = [forward[::-1], forward] + ([] if (by_code == forward).all() else [by_code[::-1]])
    # Of three rows in proportion, one that sums the others is their parent only if it heads them
    # under a name of its own, and is not one of a series such as A1, A2, A3.
    heads = not is_series(own.name[rows[:3]])
    least = [2 if is_sum[rows].any() or (heads and not i) else 3 for i in range(len(orders))]
    families = find_nesting(counts, orders, is_sum[rows], is_fixed, least)
    found.families |= {int(rows[x]): rows[children].tolist() for x, children in families.items()}
    found.scopes[list(found.families)] = -1
    tops = np.flatnonzero(~found.children() & (found.scopes < 0))
    sizes = np.ones(len(found.counts), int)
    sizes[list(found.families)] = [len(found.under(row)) for row in found.families]
    lists = find_partitions(found.counts, tops.tolist(), sizes, found.is_area)
    found.repeats = [row for part in lists[1:] for row in part]
    for row in found.repeats:
        found.repeats += found.families.get(row, [])
    if lists:
        reading.checks.append("The areas of each level in the table add up to the same totals.")


def _keep_complete_level(found: Hierarchy, columns: list[np.ndarray], reading: Reading) -> None:
    for ranks in columns:
        if (label := declared.complete_level(ranks, found.counts)) is not None:
            keep_only(found, (ranks == label) | found.is_area)
            others = listing(dict.fromkeys(ranks[ranks != label]))
            reading.note(f"The rows of level {label} hold everyone; {others} were set aside.")
            return
