"""Every count of a table with its labels: the long form that all layouts are brought to."""

import re
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow.compute as pc

from popcube.errors import InputError
from popcube.tables.grid.coded import Coded, distinct
from popcube.tables.grid.numbers import DASHES, parse_numbers
from popcube.tables.grid.sheet import NUMBER, TEXT, Sheet
from popcube.tables.reading import Reading, many, option
from popcube.tables.recipe.model import DIMENSIONS

_LARGEST = 1e15
_WRITTEN = (NUMBER, TEXT)


@dataclass
class Cells:
    """One entry per cell of counts. A blank label means "all" or "not said"."""

    labels: dict[str, Coded]  # year, sex and age; and the keys, such as columns of names
    roles: dict[str, str]  # of each key
    sheets: list[Sheet]
    positions: np.ndarray  # (3, entries): sheet, row and column
    values: np.ndarray = field(default_factory=lambda: np.empty(0))  # once numbers are read
    scales: list[float | None] = field(default_factory=list)  # one beside each of ``sheets``
    are_records: bool = False  # then a cell that is absent is empty, and no area is a sum

    def __len__(self) -> int:
        return int(self.positions.shape[1])

    def take(self, entries: np.ndarray) -> "Cells":
        """The entries that a mask selects."""
        if entries.all():
            return self
        labels = {key: column.take(entries) for key, column in self.labels.items()}
        values = self.values[entries] if len(self.values) else self.values
        return replace(self, labels=labels, positions=self.positions[:, entries], values=values)

    def without(self, keys: list[str]) -> "Cells":
        """The same entries with fewer keys."""
        labels = {key: column for key, column in self.labels.items() if key not in keys}
        roles = {key: role for key, role in self.roles.items() if key not in keys}
        return replace(self, labels=labels, roles=roles)

    def told_apart(self, keys: Any) -> int:
        """How many entries differ in year, sex, age or one of ``keys``."""
        names = [key for key in (*keys, *DIMENSIONS) if key in self.labels]
        return distinct((self.labels[key].codes for key in names), len(self))

    def place(self, entry: Any) -> str:
        """Where an entry stands in the file."""
        sheet, row, column = self.positions[:, entry]
        return self.sheets[sheet].place(row, column)

    def text(self, entry: Any) -> str:
        """What an entry's cell holds."""
        sheet, row, column = self.positions[:, entry]
        return self.sheets[sheet].row(row)[column]


def join_cells(parts: list[Cells]) -> Cells:
    """The entries of several blocks or sheets."""
    if len(parts) == 1:
        return parts[0]
    sheets: list[Sheet] = []
    for part in parts:
        part.positions[0] += len(sheets)
        sheets += part.sheets
    keys = dict.fromkeys(key for part in parts for key in part.labels)
    labels = {
        key: Coded.join([part.labels.get(key) or Coded.constant("", len(part)) for part in parts])
        for key in keys
    }
    roles = {key: role for part in parts for key, role in part.roles.items()}
    positions = np.concatenate([part.positions for part in parts], axis=1)
    return Cells(
        labels, roles, sheets, positions, scales=[x for part in parts for x in part.scales]
    )


def read_numbers(cells: Cells, reading: Reading) -> Cells:
    """Add the counts: zero for a dash, and NaN for a cell that holds no count.

    Such a cell is no fault until it turns out to be needed; see ``refuse_unreadable``.
    """
    values = np.empty(len(cells))
    edges = np.searchsorted(cells.positions[0], np.arange(len(cells.sheets) + 1))
    # The blocks of one sheet share their decimal mark.
    for _, run in groupby(range(len(cells.sheets)), lambda index: id(cells.sheets[index])):
        blocks = list(run)
        entries = slice(edges[blocks[0]], edges[blocks[-1] + 1])
        if entries.stop > entries.start:
            values[entries] = _sheet_numbers(cells, cells.sheets[blocks[0]], entries, reading)
    values[(values < 0) | (values > _LARGEST)] = np.nan
    if reading.kind == "cube" and not (any(cells.scales) or reading.options.decimal):
        _refuse_lost_thousands(cells, values)
    for scale, start, end in zip(cells.scales, edges, edges[1:], strict=False):
        if scale and scale != 1:
            values[start:end] = np.round(values[start:end] * scale, 6)
            reading.note(f"Every count was multiplied by {scale:,.10g}.")
    return replace(cells, values=values)


def refuse_unreadable(cells: Cells, entries: np.ndarray) -> None:
    """Refuse the first of these needed entries without a count that is neither blank nor a mark."""
    for index, sheet in enumerate(cells.sheets if len(entries) else []):
        own = entries[cells.positions[0, entries] == index]
        kinds = sheet.kinds[cells.positions[1, own], cells.positions[2, own]]
        for entry, kind in zip(own, kinds, strict=True) if np.isin(kinds, _WRITTEN).any() else ():
            if kind in _WRITTEN:
                raise _fault(cells.text(entry)[:60], kind, cells.place(entry))


def _fault(text: str, kind: int, place: str) -> InputError:
    if kind == NUMBER and text.startswith("-"):
        fix = "Give a number of 0 or more, or leave the cell blank if it is missing"
        return InputError(f"the count {text} is negative", place=place, fix=fix)
    if kind == NUMBER and re.search(r"[eE]|\d{16}", text):
        return InputError(f"{text} is too large", place=place, fix="Correct the cell")
    reason = " in the style of the others" * int(kind == NUMBER)
    return InputError(f"{text!r} is not a number{reason}", place=place, fix="Correct the cell")


def _refuse_lost_thousands(cells: Cells, values: np.ndarray) -> None:
    """A spreadsheet that opens 1.230 beside 987 in the wrong language makes it 1.23."""
    if (values >= 1000).any():
        return
    broken = values % 1 > 0
    thousandths = values[broken] * 1000
    if (
        broken.sum() >= 3
        and ((values > 0) & ~broken).sum() >= max(3, 0.02 * len(values))
        and thousandths.min() > 1000
        and np.allclose(thousandths, thousandths.round(), rtol=0)
        and (thousandths.round() % 10 > 0).mean() > 0.5
    ):
        entry = np.argmax(broken)
        raise InputError(
            f"{values[entry]:g} stands among whole numbers and no count reaches 1000, as where a "
            "spreadsheet took the marks of thousands for decimal points",
            place=cells.place(entry),
            fix=f"Give the file as it was published, or {option('scale', '1')} if this is right",
        )


def _sheet_numbers(cells: Cells, sheet: Sheet, entries: slice, reading: Reading) -> np.ndarray:
    codes = sheet.codes[cells.positions[1, entries], cells.positions[2, entries]]
    times = np.bincount(codes, minlength=len(sheet.texts))
    used = np.flatnonzero(times)
    texts = sheet.texts.take(used)

    def place(text: int) -> str:
        return cells.place(entries.start + np.argmax(codes == used[text]))

    numbers = np.empty(len(sheet.texts))
    numbers[used] = parse_numbers(texts, sheet, reading, place, strict=False)
    if len(dashes := np.flatnonzero(pc.is_in(texts, DASHES))):
        numbers[used[dashes]] = 0
        count = many(int(times[used[dashes]].sum()), "dash", "dashes")
        reading.warn(f"Read {count} as zero, the first at {place(dashes[0])}.")
    return numbers[codes]
