"""Every count of a table with its labels: the long form that all layouts are brought to."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from popcube.errors import InputError
from popcube.tables.columns import DIMENSIONS
from popcube.tables.grid.coded import Coded, distinct
from popcube.tables.grid.numbers import DASHES, parse_numbers
from popcube.tables.grid.sheet import Sheet
from popcube.tables.reading import Reading, many, option


@dataclass
class Cells:
    """One entry per cell of counts. A blank label means "all" or "not said"."""

    labels: dict[str, Coded]  # year, sex and age; and the keys, such as columns of names
    roles: dict[str, str]  # of each key
    sheets: list[Sheet]
    positions: np.ndarray  # (3, entries): sheet, row and column
    values: np.ndarray = field(default_factory=lambda: np.empty(0))  # once numbers are read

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
    sheets = list({id(sheet): sheet for part in parts for sheet in part.sheets}.values())
    number = {id(sheet): index for index, sheet in enumerate(sheets)}
    for part in parts:
        part.positions[0] = np.array([number[id(sheet)] for sheet in part.sheets])[
            part.positions[0]
        ]
    keys = dict.fromkeys(key for part in parts for key in part.labels)
    labels = {
        key: Coded.join([part.labels.get(key) or Coded.constant("", len(part)) for part in parts])
        for key in keys
    }
    roles = {key: role for part in parts for key, role in part.roles.items()}
    return Cells(labels, roles, sheets, np.concatenate([part.positions for part in parts], axis=1))


def read_numbers(cells: Cells, reading: Reading) -> Cells:
    """Add the counts: NaN for a blank or a mark, and zero for a dash."""
    values = np.empty(len(cells))
    edges = np.searchsorted(cells.positions[0], np.arange(len(cells.sheets) + 1))
    for sheet, start, end in zip(cells.sheets, edges, edges[1:], strict=False):
        if end > start:
            values[start:end] = _sheet_numbers(cells, sheet, slice(start, end), reading)
    if (values < 0).any():
        entry = np.argmax(values < 0)
        raise InputError(
            f"the count {cells.text(entry)} is negative",
            place=cells.place(entry),
            fix="Give a number of 0 or more, or leave the cell blank if it is missing",
        )
    if reading.kind == "cube" and not (reading.options.scale or reading.options.decimal):
        _refuse_lost_thousands(cells, values)
    if scale := reading.options.scale:
        values = np.round(values * scale, 9)
        reading.note(f"Every count was multiplied by {scale:g}.")
    return replace(cells, values=values)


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
    numbers[used] = parse_numbers(texts, sheet.separator, reading, place)
    if len(dashes := np.flatnonzero(pc.is_in(texts, DASHES))):
        numbers[used[dashes]] = 0
        count = many(int(times[used[dashes]].sum()), "dash", "dashes")
        reading.warn(f"Read {count} as zero, the first at {place(dashes[0])}.")
    return numbers[codes]
