"""Find rows that repeat another row, and totals that are not next to the rows they add up."""

import numpy as np

from popcube.tables import words as w
from popcube.tables.areas.hierarchy import Hierarchy
from popcube.tables.areas.neighbours import Families
from popcube.tables.areas.subsets import LIKELY, SURE, equal_rows, find_subsets
from popcube.tables.captions import is_place_word


def add_groupings(found: Hierarchy, search: bool) -> None:
    """Look among the kept rows for equal ones, and with ``search`` for sums of any others."""
    counts = found.counts
    pairs = equal_rows(counts, found.leaves())
    is_nested = bool(found.is_sum().any())
    sure = LIKELY if is_nested else SURE
    rows = np.union1d(found.leaves(), np.flatnonzero(found.scopes == 0)[:1])
    rows = np.setdiff1d(rows, [row for row, x in pairs.items() if x.bits >= 0])
    subsets = find_subsets(counts, rows if search else rows[:0], sure)
    if not is_nested and any(match.bits >= sure for match in subsets.matches.values()):
        subsets = find_subsets(counts, rows, sure := LIKELY)
    found.not_searched = subsets.not_searched
    matches = {row: x for row, x in subsets.matches.items() if not found.is_area[row]}
    _nest(found, {row: x.parts for row, x in matches.items() if x.bits >= sure})
    found.suspects = {
        row: x for row, x in matches.items() if x.bits < sure and found.scopes[row] < 0
    }
    found.scopes[[*found.families, *found.groupings]] = -1
    has_parents = bool(found.families or found.groupings)
    for row, match in pairs.items():
        if found.is_area[[row, *match.parts]].any():
            continue
        (other,) = match.parts
        if found.own.code[row] == found.own.code[other] and not has_parents:
            continue  # a plain repeat, which is refused as one
        is_sure = match.bits >= 0 and _share_a_name(*found.own.name[[row, other]])
        if found.is_sum()[other] or is_sure or (has_parents and match.bits >= LIKELY):
            _set_repeat_aside(found, row, other)
        else:
            found.suspects[row] = match
    _add_sums_of_sums(found)
    _settle_by_grand_total(found)


def _add_sums_of_sums(found: Hierarchy) -> None:
    """A row with too many parts to search among may be the sum of a few of their parents."""
    sums = [*found.families, *found.groupings]
    loose = np.setdiff1d(found.leaves(), [x for row in sums for x in found.under(row)])
    if not sums or not found.not_searched.intersection(loose.tolist()):
        return
    subsets = find_subsets(found.counts, np.union1d(sums, loose), LIKELY)
    for row, match in subsets.matches.items():
        parts = [x for part in match.parts for x in found.under(part)]
        if row in loose and not found.is_area[row] and len(set(parts)) == len(parts):
            if match.bits >= LIKELY:
                found.groupings[row] = match.parts
            else:
                found.suspects[row] = match


def _nest(found: Hierarchy, sums: Families) -> None:
    """Make the sums parents if they all fit into one tree. Otherwise they overlap, as groupings."""
    found.is_shuffled = bool(sums)
    tops = {x: set(found.under(x)) for x in np.flatnonzero(~found.children()).tolist()}
    tops = {row: under for row, under in tops.items() if row not in sums and found.scopes[row] < 0}
    families = {}
    for row, parts in sums.items():
        inside = [top for top, under in tops.items() if under <= set(parts)]
        if sum(len(tops.pop(top)) for top in inside) < len(parts):
            found.groupings |= sums
            return
        families[row], tops[row] = inside, set(parts)
    found.families |= families


def _share_a_name(one: str, other: str) -> bool:
    """Whether two labels differ only by words such as Province and District, and by numbers."""
    first, second = ({x for x in w.words(name) if not x.isdecimal()} for name in (one, other))
    kinds = {x for x in first ^ second if is_place_word(x) or x in w.FILLER}
    is_same = first == second and w.words(one) == w.words(other)
    return bool(first & second) and (is_same or (bool(kinds) and first ^ second == kinds))


def _set_repeat_aside(found: Hierarchy, row: int, other: int) -> None:
    """Of two equal rows, make the first the parent of the other, unless that has one already."""
    has_parent = found.children()
    if has_parent[row] and not has_parent[other] and not found.is_sum()[other]:
        row, other = other, row
    (found.groupings if has_parent[other] else found.families)[row] = [other]


def _settle_by_grand_total(found: Hierarchy) -> None:
    """Accept the weak matches as sums, if the areas then add up to the grand total."""
    if not found.suspects or not found.is_sum().any() or found.grand_total(near=0) is not None:
        return
    before = found.groupings
    found.groupings = before | {row: match.parts for row, match in found.suspects.items()}
    if (whole := found.grand_total(near=0)) is None or whole in found.suspects:
        found.groupings = before
    else:
        found.suspects = {}
