"""A row that may be the header of a known layout."""

import numpy as np

from popcube.tables.grid.sheet import NUMBER, Sheet
from popcube.tables.reading import Reading
from popcube.tables.recipe.model import Block


class Header:
    """``keys`` are its cells in lower case, less any label after a colon."""

    def __init__(self, sheet: Sheet, row: int, file: str, reading: Reading) -> None:
        self.sheet, self.row, self.file, self.reading = sheet, row, file, reading
        self.number = row + sheet.first_row
        self.cells = sheet.row(row)
        self.keys = [cell.partition(": ")[0].lower() for cell in self.cells]
        for key in {"obs_value", "time_period", "ref_area"} - set(self.keys):
            self.keys = [key if x == key.replace("_", " ") else x for x in self.keys]

    def has(self, *keys: str) -> bool:
        """Whether it has all these columns."""
        return all(key in self.keys for key in keys)

    def find(self, key: str) -> int | None:
        """The position of a column."""
        return self.keys.index(key) if key in self.keys else None

    def has_numbers(self, key: str) -> bool:
        """Whether a column has a number near its top."""
        return bool((self.sheet.kinds[self.row :][:50, self.keys.index(key)] == NUMBER).any())

    def labels(self, position: int) -> list[str]:
        """The distinct cells below one of its own."""
        rows = self.row + 1 + np.flatnonzero(self.sheet.filled[self.row + 1 :])
        return [label for label in self.sheet.column(position, rows).labels if label]

    def block(self, roles: dict[str, str]) -> Block:
        """A block under this header, with roles for those of the named columns that it has."""
        found = {self.keys.index(key): role for key, role in roles.items() if key in self.keys}
        return Block(header=[self.number], columns=dict(found.items()), headings=False, fill=[])
