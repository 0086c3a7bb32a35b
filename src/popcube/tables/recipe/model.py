"""What a recipe says of each block of a table. ``reading.Options`` holds the rest."""

import re
from dataclasses import dataclass, field, fields, replace

import numpy as np

from popcube.errors import InputError, choose_from
from popcube.tables.grid.sheet import Sheet

DIMENSIONS = ("year", "sex", "age")
COUNT, WEIGHT, UNKNOWN, IGNORE = "count", "weight", "unknown", "ignore"
MIXED = "labels"  # a column whose labels say several things, as M_00_04 does
OR_HEADING = " or heading"  # after a dimension: its other labels name the rows below them
AREA_ROLE = re.compile(r"area|name|parent( [2-9])?( name)?")
ROLES = (
    *("area", "name", "parent", "parent name", "parent 2", "parent 2 name", "country", "level"),
    *(*DIMENSIONS, "age or heading", "sex or heading", "year or heading", MIXED),
    *(COUNT, WEIGHT, "category", "sum", UNKNOWN, IGNORE),
)
# Labels also come from outside the columns. A recipe gives these a role by name.
HEADING, UPPER_HEADING, SHEET, RESIDENCE = "heading", "upper heading", "sheet", "residence"
SOURCE = re.compile(r"(upper )?heading|sheet|residence|header \d|rest of [A-Z]+")
_LETTERS = re.compile(r"([A-Z]{1,4})(?::([A-Z]{1,4}))?")
_RANGE = re.compile(r" *(\d+) *(?:([:-]) *(\d*))? *")


@dataclass
class Block:
    """A header and the rows under it. What is None or absent is left to the guess."""

    file: str | None = None
    sheet: str | None = None
    header: list[int] | None = None  # row numbers, as a spreadsheet shows them
    rows: str | None = None  # such as "5:120, 130:"
    headings: bool | None = None  # rows without counts name the rows below them
    fill: list[str] | None = None  # columns whose labels are carried down over blanks
    ignore: list[str] | None = None  # labels whose rows are left out
    year: str | None = None
    day: str | None = None  # of years that name none: "12-31" for all, or "2019-08-24" for one
    sex: str | None = None
    age: str | None = None
    scale: float | None = None
    columns: dict[int | str, str] = field(default_factory=dict)  # roles, by position or by source
    labels: dict[str, str] = field(default_factory=dict)
    where: dict[str, str] = field(default_factory=dict)
    declares: dict[str, list[int]] = field(default_factory=dict)  # columns of units, and of days
    unread: list[str] = field(default_factory=list)  # labels for the user to explain
    unit_doubt: str | None = None  # why the unit must be given, unless ``scale`` is

    def over(self, other: "Block") -> "Block":
        """This block, with ``other`` filling in what it leaves open."""
        merged = replace(self)
        for name in (x.name for x in fields(self)):
            own, under = getattr(self, name), getattr(other, name)
            setattr(merged, name, under | own if isinstance(own, dict) else _first(own, under))
        return merged

    def positions(self, *roles: str) -> list[int]:
        """The columns that have one of these roles, left to right."""
        found = (key for key, role in self.columns.items() if kind_of(role) in roles)
        return sorted(key for key in found if isinstance(key, int))

    def header_rows(self, sheet: Sheet) -> list[int]:
        """The header's positions in the grid."""
        rows = [number - sheet.first_row for number in self.header or []]
        if not all(0 <= row < len(sheet.codes) for row in rows):
            fix = "Correct the header's row numbers"
            raise InputError(f"the table has no row {self.header}", place="header", fix=fix)
        return rows

    def data_rows(self, sheet: Sheet) -> np.ndarray:
        """The positions of the rows in range, less empty rows and repeats of the header."""
        wanted = np.zeros(len(sheet.codes), bool)
        for part in (self.rows or "").split(","):
            if not (found := _RANGE.fullmatch(part)):
                fix = 'Write them as "5:120", or as "5:" to reach the end'
                raise InputError(f"{self.rows!r} are not rows", place="rows", fix=fix)
            last = int(found[3] or len(wanted)) if found[2] else int(found[1])
            wanted[max(0, int(found[1]) - sheet.first_row) : last + 1 - sheet.first_row] = True
        return np.flatnonzero(wanted & _may_hold_data(sheet, self.header_rows(sheet)))

    def ranges(self, sheet: Sheet, rows: np.ndarray) -> str:
        """The shortest text for which ``data_rows`` gives ``rows``."""
        possible = np.flatnonzero(_may_hold_data(sheet, self.header_rows(sheet)))
        wanted = np.zeros(len(sheet.codes), np.int8)
        wanted[rows] = 1
        edges = np.flatnonzero(np.diff(wanted[possible], prepend=0, append=0)).reshape(-1, 2)
        numbers = possible + sheet.first_row
        spans = ((numbers[a], numbers[b - 1] if b < len(possible) else "") for a, b in edges)
        return ", ".join(f"{a}" if a == b else f"{a}:{b}" for a, b in spans) or "0"


def _first(own: object, under: object) -> object:
    return under if own is None else own


def _may_hold_data(sheet: Sheet, header: list[int]) -> np.ndarray:
    possible = sheet.filled.copy()
    for row in header:
        column = int(np.argmax(sheet.codes[row] > 0))
        alike = np.flatnonzero(sheet.codes[:, column] == sheet.codes[row, column])
        possible[alike[(sheet.codes[alike] == sheet.codes[row]).all(axis=1)]] = False
    return possible


def kind_of(role: str) -> str:
    """A role without what may follow it.

    >>> kind_of("count female 20-64"), kind_of("age or heading"), kind_of("parent name")
    ('count', 'age', 'parent name')
    """
    return COUNT if role.startswith(f"{COUNT} ") else role.removesuffix(OR_HEADING)


def checked_role(role: str) -> str:
    """A role as a user wrote it, or a refusal. ``population`` is another word for ``count``."""
    role = re.sub(r"^population\b", COUNT, " ".join(role.lower().split()))
    if role not in ROLES and kind_of(role) != COUNT and not AREA_ROLE.fullmatch(role):
        raise InputError(f"a column cannot be {role!r}", fix=choose_from(role, ROLES))
    return role


def column_keys(text: str) -> list[int | str]:
    """The columns that a recipe's key names.

    >>> column_keys("B"), column_keys("Z:AB"), column_keys("heading")
    ([1], [25, 26, 27], ['heading'])
    """
    if SOURCE.fullmatch(text):
        return [text]
    if not (found := _LETTERS.fullmatch(text)):
        fix = 'Name it by its letter, as B = "area", or several as "D:K" = "count"'
        raise InputError(f"{text!r} is not a column", fix=fix)
    first, last = (column_position(letters or found[1]) for letters in found.groups())
    return list(range(first, last + 1))


def column_position(letters: str) -> int:
    """The position of the column that a spreadsheet calls ``letters``."""
    return sum((ord(x) - 64) * 26**i for i, x in enumerate(letters[::-1])) - 1
