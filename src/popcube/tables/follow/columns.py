"""What a block's columns are called, what their labels mean, and what their counts are of."""

import re
from collections.abc import Iterable

import numpy as np

from popcube.errors import InputError
from popcube.tables import words as w
from popcube.tables.captions import Caption, caption, captions, role_of
from popcube.tables.dates import from_serial
from popcube.tables.grid.coded import Coded
from popcube.tables.grid.sheet import Sheet, column_letters
from popcube.tables.reading import Reading, option
from popcube.tables.recipe.model import DIMENSIONS, RESIDENCE, Block

Says = dict[str, str]  # labels by dimension or by source, and these flags:
FLAGS = ("total", "count", "statistic")


class LabelMap:
    """The meanings that a recipe gives to labels. Those of the options come first."""

    def __init__(self, block: Block, reading: Reading) -> None:
        given = block.labels | (reading.options.labels or {})
        self.meanings = {w.fold(key): (key, meaning) for key, meaning in given.items()}
        self.own = {w.fold(key) for key in reading.options.labels or {}}
        self.reading = reading

    def label(self, text: str, column: str = "") -> str:
        """A cell's meaning, or its text."""
        keys = [key for key in (w.fold(f"{column}:{text}"), w.fold(text)) if key in self.meanings]
        if not keys:
            return text
        key, meaning = self.meanings[max(keys, key=self.own.__contains__)]
        self.reading.matched.add(f"labels {key}")
        return meaning

    def header(self, text: str) -> str:
        """A header's meaning. One word of it may be explained alone, as ``adulte`` in F_adulte."""
        if not self.meanings or (meaning := self.label(text)) != text:
            return meaning if self.meanings else text
        return re.sub(r"[^\W\d_]{3,}", lambda word: self.label(word[0]), text)

    def column(self, sheet: Sheet, position: int, name: str, rows: np.ndarray) -> Coded:
        """Some cells of a column of labels."""
        cells = sheet.column(position, rows)
        if w.fold(name) == "date":
            cells = cells.map(from_serial)
        return cells.map(lambda text: self.label(text, name)) if self.meanings else cells


def header_cells(sheet: Sheet, block: Block) -> list[list[str]]:
    """The cells above each column that are not blank, top first."""
    rows = [sheet.row(row) for row in block.header_rows(sheet)]
    return [[row[x] for row in rows if row[x]] for x in range(sheet.codes.shape[1])]


def column_names(sheet: Sheet, block: Block) -> list[str]:
    """Each column's lowest header that says what it holds, or else its lowest, or its letter."""
    names = []
    for position, cells in enumerate(header_cells(sheet, block)):
        plain = [cell for cell in cells if cell[0] != "#"] or cells  # tags for programs
        telling = [cell for cell in plain if len(plain) > 1 and role_of(cell)]
        is_count = plain and caption(plain[-1]).names_cells
        fallback = plain or [f"column {column_letters(position)}"]
        names.append((fallback if is_count else telling or fallback)[-1])
    return names


def is_called(name: str, position: int, headers: Iterable[str]) -> bool:
    """Whether a user's ``name`` is one of a column's headers, or ``column B``."""
    return w.fold(name) in map(w.fold, [*headers, f"column {column_letters(position)}"])


def read_header(header: list[list[str]], columns: list[int]) -> dict[int, Says]:
    """What the header says of each column of numbers. An upper cell spans the blanks after it."""
    grid = [row for row in ([row[x] for x in columns] for row in header) if any(row)]
    bottom = grid[-1] if grid else []
    starts = [i for i, cell in enumerate(bottom) if cell == bottom[0]]
    stops = np.zeros(len(columns), bool)
    says: dict[int, Says] = {column: {} for column in columns}
    depth = 0
    for row in grid:
        # "Households", with nothing below it, heads its own column only.
        is_alone = [not below and w.is_statistic(x) for x, below in zip(row, bottom, strict=True)]
        stops[1:] |= np.array(is_alone[:-1], bool)
        cells = row if row is bottom else _spread(row, starts, stops)
        if any(is_alone) and len(set(cells)) == 1:
            cells = row
        stops |= [bool(cell) for cell in row] if cells[0] == row[0] else False
        read = captions(cells)
        if {"m", "v"} <= set(map(w.fold, cells)) and not any(x.sex == "female" for x in read):
            raise InputError(
                "M beside V is men in Dutch, and women in Spanish",
                fix=f"Say which with {option('labels', 'M=female')}, and the same for V",
            )
        depth += any(said.rest and not said.statistic for said in read)
        for column, said in zip(columns, read, strict=True):
            says[column] |= as_says(said, depth)
    return says


def as_says(said: Caption, depth: int = 1) -> Says:
    """A caption's labels. Words that are not understood go under ``header`` and their depth."""
    says = {dim: getattr(said, dim) for dim in (*DIMENSIONS, RESIDENCE)}
    says["statistic" if said.statistic else f"header {depth}"] = said.rest
    says |= {"total": "yes" * said.total, "count": "yes" * (said.count and not said.rest)}
    return {key: value for key, value in says.items() if value}


def _spread(row: list[str], starts: list[int], stops: np.ndarray) -> list[str]:
    groups = [row[a:b] for a, b in zip(starts, [*starts[1:], len(row)], strict=True)]
    lone = [[cell for cell in group if cell] for group in groups]
    if all(len(cells) == 1 for cells in lone) and (len(groups) > 1 or caption(lone[0][0]).rest):
        # One label to each group of columns, wherever over the group it is centred.
        return [cells[0] for cells, group in zip(lone, groups, strict=True) for _ in group]
    cells = list(row)
    for index in range(1, len(cells)):
        if not cells[index] and not stops[index]:
            cells[index] = cells[index - 1]
    return cells
