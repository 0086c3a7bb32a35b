"""Which of a table's places are areas, and which are parents or other sums of them."""

import re
from dataclasses import dataclass, field

import numpy as np

from popcube.errors import listing
from popcube.tables.areas.chance import PlaceCounts
from popcube.tables.areas.countries import is_country
from popcube.tables.areas.neighbours import Families
from popcube.tables.areas.places import Level
from popcube.tables.areas.subsets import Match


@dataclass
class Hierarchy:
    """What is known of the rows so far."""

    own: Level
    counts: PlaceCounts
    is_area: np.ndarray  # the user says so
    scopes: np.ndarray  # of rows labelled as totals: 0 for the country, 1 for a region; else -1
    is_under_total: np.ndarray  # a row labelled as a total covers it
    has_parent_column: bool
    are_countries: bool  # then a country's name does not mark the whole
    families: Families = field(default_factory=dict)
    declared: set[int] = field(default_factory=set)  # parents that the table points out
    in_format: set[int] = field(default_factory=set)  # those of them that its format declares
    groupings: Families = field(default_factory=dict)  # sums that are no one's parents
    repeats: list[int] = field(default_factory=list)  # rows of another level that holds everyone
    suspects: dict[int, Match] = field(default_factory=dict)  # matches too weak to act on
    not_searched: set[int] = field(default_factory=set)  # rows that may be sums of many others
    geographies: list[list[int]] = field(default_factory=list)  # each holds the same people
    is_level_chosen: bool = False  # the option ``level`` has been followed
    is_shuffled: bool = False  # some sums stand apart from their parts

    def is_sum(self) -> np.ndarray:
        """Which rows are set aside."""
        found = self.scopes >= 0
        found[[*self.families, *self.groupings, *self.repeats]] = True
        return found

    def is_one_level(self) -> bool:
        """Whether the table shows its rows to be areas of one level: by parents, or by codes."""
        codes = self.own.code[self.scopes < 0]
        are_alike = self.own.is_coded and len(set(map(len, codes))) == 1
        are_alike = are_alike and not any(code.endswith("00") for code in codes)
        return (self.has_parent_column or are_alike) and not (self.families or self.groupings)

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

    def grand_total(self, near: float = 1e-3) -> int | None:
        """A row that is set aside and equals all the kept rows together, or nearly."""
        sums = np.flatnonzero(self.is_sum())
        largest = sums[np.argsort(-self.counts.totals[sums], kind="stable")[:3]].tolist()
        leaves, vectors = self.leaves(), self.counts.vectors
        return next((x for x in largest if self.counts.is_sum(vectors[x], leaves, near)), None)

    def national_row(self) -> int | None:
        """The largest row, if it alone among the large ones has the name of a country."""
        largest = np.argsort(-self.counts.totals, kind="stable")[:6].tolist()
        named = [row for row in largest if is_country(self.own.name[row])]
        is_alone = named == largest[:1] and not self.are_countries
        return largest[0] if is_alone and not self.is_area[largest[0]] else None

    def names(self, rows: list[int] | np.ndarray, most: int = 5) -> str:
        """Some rows, for a message."""
        return listing((self.own.name[row] or "a total" for row in sorted(rows)), most)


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


def is_series(names: np.ndarray) -> bool:
    """Whether names only number or letter their rows, as in examples."""
    stems = {re.sub(r"\d+$| [A-Z]$", "", name) for name in names}
    return len(stems) == 1 or max(map(len, stems)) < 3
