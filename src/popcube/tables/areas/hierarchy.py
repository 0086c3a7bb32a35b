"""Sort a table's places into areas, parents and other sums. Labels are asked before counts."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from popcube.errors import listing
from popcube.tables import words as w
from popcube.tables.areas import declared
from popcube.tables.areas.countries import is_country
from popcube.tables.areas.evidence import Counts
from popcube.tables.areas.neighbours import Families, find_nesting, find_partitions
from popcube.tables.areas.places import Level, TablePlaces
from popcube.tables.areas.subsets import LIKELY, SURE, Match, find_subsets, twins
from popcube.tables.captions import is_place_word
from popcube.tables.reading import Reading

_LONG_LIST = 60


@dataclass
class Hierarchy:
    """What is known of the rows so far."""

    own: Level
    counts: Counts
    is_area: np.ndarray  # the user says so
    scopes: np.ndarray  # see ``declared.labelled_sums``
    is_under_total: np.ndarray  # a row labelled as a total covers it
    families: Families = field(default_factory=dict)
    declared: set[int] = field(default_factory=set)  # parents that the table points out
    groupings: Families = field(default_factory=dict)  # sums that are no one's parents
    repeats: list[int] = field(default_factory=list)  # rows of another level that holds everyone
    suspects: dict[int, Match] = field(default_factory=dict)  # matches too weak to act on
    unsearched: set[int] = field(default_factory=set)  # rows that may be sums of many others
    is_shuffled: bool = False  # some sums stand apart from their parts

    def is_sum(self) -> np.ndarray:
        """Which rows are set aside."""
        found = self.scopes >= 0
        found[[*self.families, *self.groupings, *self.repeats]] = True
        return found

    def leaves(self) -> np.ndarray:
        """The rows that are kept."""
        return np.flatnonzero(~self.is_sum())

    def children(self) -> np.ndarray:
        """Which rows have a parent."""
        found = np.zeros(len(self.counts), bool)
        found[[row for rows in self.families.values() for row in rows]] = True
        return found

    def under(self, row: int) -> list[int]:
        """The kept rows that a row stands for."""
        parts = self.families.get(row) or self.groupings.get(row)
        return list({x: None for part in parts for x in self.under(part)}) if parts else [row]

    def whole(self) -> int | None:
        """A row that is set aside and equals all the kept rows together."""
        sums = np.flatnonzero(self.is_sum())
        largest = sums[np.argsort(-self.counts.totals[sums], kind="stable")[:3]].tolist()
        leaves, vectors = self.leaves(), self.counts.vectors
        return next((x for x in largest if self.counts.is_sum(vectors[x], leaves, 1e-3)), None)

    def named_whole(self) -> int | None:
        """The largest row, if it alone among the large ones has the name of a country."""
        largest = np.argsort(-self.counts.totals, kind="stable")[:6].tolist()
        named = [row for row in largest if is_country(self.own.name[row])]
        is_alone = named == largest[:1] and len(self.counts) > 2
        return largest[0] if is_alone and not self.is_area[largest[0]] else None

    def names(self, rows: list[int] | np.ndarray, most: int = 5) -> str:
        """Some rows, for a message."""
        return listing((self.own.name[row] or "a total" for row in sorted(rows)), most)


def find_hierarchy(places: TablePlaces, counts: Counts, reading: Reading) -> Hierarchy:
    """Take each kind of evidence in turn, until a row for the whole confirms the areas."""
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
    for depth in np.unique(scopes[scopes > 0]).tolist():
        path = declared.paths(levels, depth)
        is_covered |= np.isin(path, path[scopes == depth])
    found = Hierarchy(own, counts, is_area, scopes, is_covered)
    _add_declared(found, places)
    _add_neighbours(found, len(levels), reading)
    if (whole := found.whole()) is not None and found.scopes[whole] > 0:
        found.scopes[whole] = 0  # a grand total under the last heading
    if whole is None and not found.repeats:
        _keep_complete_level(found, places.ranks, reading)
    if found.whole() is None and not found.repeats and not counts.are_made_up:
        is_tidy = len(levels) > 1 and not found.is_sum().any() and len(counts) > _LONG_LIST
        _add_subsets(found, search=not is_tidy)
    if (row := found.named_whole()) is not None and row in (leaves := found.leaves()):
        others = leaves[leaves != row]
        if 0 < 0.99 * counts.totals[others].sum() <= counts.totals[row]:  # they are a selection
            found.groupings[row] = others.tolist()
    return found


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
            if not found.is_area[row] and not is_circular:
                found.families[row] = children
                found.declared.add(row)

    def open_rows() -> np.ndarray:
        return np.flatnonzero((found.scopes < 0) & ~found.children())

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
    counts = found.counts if is_all else Counts(found.counts.vectors[rows])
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


def is_series(names: np.ndarray) -> bool:
    """Whether names only number or letter their rows, as in examples."""
    stems = {re.sub(r"\d+$| [A-Z]$", "", name) for name in names}
    return len(stems) == 1 or max(map(len, stems)) < 3


def _keep_complete_level(found: Hierarchy, columns: list[np.ndarray], reading: Reading) -> None:
    for ranks in columns:
        if (label := declared.complete_level(ranks, found.counts)) is not None:
            keep_only(found, (ranks == label) | found.is_area)
            others = listing(dict.fromkeys(ranks[ranks != label]))
            reading.note(f"The rows of level {label} hold everyone; {others} were set aside.")
            return


def keep_only(found: Hierarchy, is_kept: np.ndarray) -> None:
    """Set aside every other row. The parents above the kept rows stay, if all have one."""

    def leads_to_kept(row: int) -> bool:
        parts = found.families.get(row)
        return bool(is_kept[row] or (parts and all(map(leads_to_kept, parts))))

    above = {row: x for row, x in found.families.items() if not is_kept[row] and leads_to_kept(row)}
    found.families, found.groupings, found.suspects = above, {}, {}
    found.families = above if found.children()[is_kept].all() else {}
    found.scopes[:] = -1
    found.repeats = np.flatnonzero(~is_kept).tolist()


def _add_subsets(found: Hierarchy, search: bool) -> None:
    counts = found.counts
    pairs = twins(counts, found.leaves())
    is_nested = bool(found.is_sum().any())
    sure = LIKELY if is_nested else SURE
    rows = np.setdiff1d(found.leaves(), [row for row, x in pairs.items() if x.bits >= 0])
    subsets = find_subsets(counts, rows if search else rows[:0], sure)
    if not is_nested and any(match.bits >= sure for match in subsets.matches.values()):
        subsets = find_subsets(counts, rows, sure := LIKELY)
    found.unsearched = subsets.unsearched
    matches = {row: x for row, x in subsets.matches.items() if not found.is_area[row]}
    _nest(found, {row: x.parts for row, x in matches.items() if x.bits >= sure})
    found.suspects = {row: x for row, x in matches.items() if x.bits < sure}
    has_parents = bool(found.families or found.groupings)
    for row, match in pairs.items():
        if found.is_area[[row, *match.parts]].any():
            continue
        (twin,) = match.parts
        if found.own.code[row] == found.own.code[twin] and not has_parents:
            continue  # a plain repeat, which is refused as one
        is_sure = match.bits >= 0 and _share_a_name(*found.own.name[[row, twin]])
        if found.is_sum()[twin] or is_sure or (has_parents and match.bits >= LIKELY):
            _set_twin_aside(found, row, twin)
        else:
            found.suspects[row] = match
    _add_sums_of_sums(found)
    _settle_by_whole(found)


def _add_sums_of_sums(found: Hierarchy) -> None:
    """A row with too many parts to search among may be the sum of a few of their parents."""
    sums = [*found.families, *found.groupings]
    loose = np.setdiff1d(found.leaves(), [x for row in sums for x in found.under(row)])
    if not sums or not found.unsearched.intersection(loose.tolist()):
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
    """Sums become parents if they all fit into one tree, and are else mere groupings."""
    found.is_shuffled = bool(sums)
    tops = {x: set(found.under(x)) for x in np.flatnonzero(~found.children()).tolist()}
    tops = {row: under for row, under in tops.items() if row not in sums}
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


def _set_twin_aside(found: Hierarchy, row: int, twin: int) -> None:
    """The first of two equal rows heads the other, unless that has a parent already."""
    has_parent = found.children()
    if has_parent[row] and not has_parent[twin] and not found.is_sum()[twin]:
        row, twin = twin, row
    (found.groupings if has_parent[twin] else found.families)[row] = [twin]


def _settle_by_whole(found: Hierarchy) -> None:
    """Weak matches are sums too, if the kept rows then equal a row for the whole."""
    if not found.suspects or not found.is_sum().any() or found.whole() is not None:
        return
    before = found.groupings
    found.groupings = before | {row: match.parts for row, match in found.suspects.items()}
    if (whole := found.whole()) is None or whole in found.suspects:
        found.groupings = before
    else:
        found.suspects = {}
