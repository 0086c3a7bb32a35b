"""A grid of cells, the one form that every file format is read into."""

import re
import unicodedata
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from popcube.tables.grid.coded import Coded
from popcube.tables.grid.numbers import MARK_PATTERN, NUMBER_PATTERN, are_plain, matches_among

BLANK, NUMBER, MARK, TEXT = range(4)  # a mark stands for zero or for a missing number: - : .. n/a

_SAMPLE = 100_000
_UNTIDY = r'[^ -~À-ɏА-я一-鿿가-힣]|^ | $|  |^="'  # these letters need no cleaning
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\xad\u200b\u200e\u200f\ufeff]")
_PLAIN = str.maketrans("’‘‐‑‒–—−", "''------")
_DIGITS = str.maketrans("０１２３４５６７８９٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹．，", "0123456789" * 3 + ".,")


@dataclass
class Sheet:
    """``codes[row, column]`` points into ``texts``, whose first entry is the blank."""

    name: str
    codes: np.ndarray
    texts: pa.Array
    separator: str | None = None  # of a text file
    headed: bool = False  # the format itself says that the first row is the header
    decimal: str | None = None  # where the format fixes the decimal mark
    widths: np.ndarray | None = None  # how many cells each line of a text file has
    indents: np.ndarray | None = None  # the spaces before each cell, if any has several
    notes: list[str] = field(default_factory=list)  # titles and units from outside the grid
    declared: Any = None  # the Block that the format itself gives
    total: str = ""  # the area that the format declares to be the sum of all
    children: dict[str, list[str]] = field(default_factory=dict)  # the hierarchy that it declares
    _columns: dict[tuple[int, ...], Coded] = field(default_factory=dict)

    @property
    def first_row(self) -> int:
        """The number that messages and recipes give to the grid's first row."""
        return int(not self.headed)

    @cached_property
    def filled(self) -> np.ndarray:
        """Which rows have any cell."""
        return np.asarray(self.kinds.any(axis=1))

    @cached_property
    def kinds(self) -> np.ndarray:
        """BLANK, NUMBER, MARK or TEXT for each cell."""
        kind = np.full(len(self.texts), TEXT, np.uint8)
        plain = are_plain(self.texts)
        kind[plain | matches_among(self.texts, ~plain, NUMBER_PATTERN)] = NUMBER
        kind[matches_among(self.texts, ~plain, MARK_PATTERN)] = MARK
        kind[0] = BLANK
        return kind[self.codes]

    def erase(self, rows: np.ndarray) -> None:
        """Make some rows blank."""
        self.codes[rows], self.kinds[rows], self.filled[rows] = 0, BLANK, False
        self._columns.clear()

    def row(self, row: Any) -> list[str]:
        """The cells of one row."""
        return self.texts.take(np.ascontiguousarray(self.codes[row])).to_pylist()

    def line(self, row: Any) -> list[str]:
        """The cells of one row that are not blank."""
        return [cell for cell in self.row(row) if cell]

    def column(self, column: int, rows: np.ndarray) -> Coded:
        """Some cells of one column. Guessing and reading ask for the same, so they are kept."""
        key = (column, len(rows), zlib.crc32(np.ascontiguousarray(rows).data), int(rows.sum()))
        if key not in self._columns:
            self._columns[key] = self._encode(column, rows)
        return self._columns[key]

    def _encode(self, column: int, rows: np.ndarray) -> Coded:
        codes, used = pd.factorize(self.codes[rows, column])
        merged = self.texts.take(used).dictionary_encode()
        recode = merged.indices.to_numpy().astype(np.min_scalar_type(len(used)))
        return Coded(recode[codes], merged.dictionary.to_numpy(zero_copy_only=False))

    def place(self, row: Any, column: Any = None) -> str:
        """Where a cell is, for a message."""
        where = f"sheet {self.name!r}, " if self.name else ""
        where += f"row {int(row) + self.first_row}"
        return where if column is None else f"{where}, column {column_letters(int(column))}"


def column_letters(column: int) -> str:
    """A column's name in a spreadsheet.

    >>> column_letters(0), column_letters(27)
    ('A', 'AB')
    """
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def clean(text: str) -> str:
    """Text without the differences that nobody means: spacing, invisible and curly signs.

    >>> clean(" Murang’a\\xa0 East "), clean('="007"')
    ("Murang'a East", '007')
    """
    text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())
    text = re.sub(r"(?<=[^m\s]) ?⁽?[¹²³⁰⁴-⁹]+[)⁾]?$", "", text)  # a footnote's mark
    text = re.sub(r'^="(.*)"$', r"\1", text).translate(_PLAIN)
    plain = text.translate(_DIGITS)
    return plain if plain.isascii() else text


def make_sheet(name: str, codes: np.ndarray, texts: pa.Array, **traits: Any) -> Sheet:
    """A sheet from ``codes`` into raw ``texts``, which may repeat; the first must be blank."""
    plain = are_plain(texts)
    untidy = matches_among(texts, ~plain, _UNTIDY)
    if untidy.any():
        raw = Coded.of(texts.filter(untidy).to_pylist())
        spaces = np.array([min(len(x) - len(x.lstrip()), 99) * bool(x.strip()) for x in raw.labels])
        if spaces.max() > 1:
            indents = np.zeros(len(texts), np.uint8)
            indents[untidy] = spaces[raw.codes]
            traits["indents"] = indents[codes]
        cleaned = pa.array(raw.map(clean).texts(), texts.type)
        texts = pc.replace_with_mask(texts, untidy, cleaned)
    # Fractional counts are nearly all different, and merging millions of them is slow.
    apart = plain & (pc.find_substring(texts, ".").to_numpy() >= 0) & (len(texts) > _SAMPLE)
    merged = texts.filter(~apart).dictionary_encode()
    recode = len(merged.dictionary) - 1 + np.cumsum(apart, dtype=np.int32)
    recode[~apart] = merged.indices.to_numpy()
    texts = pa.concat_arrays([merged.dictionary, texts.filter(apart)])
    for column in codes.T:
        column[:] = recode[column]
    pa.default_memory_pool().release_unused()
    return Sheet(name, codes, texts, **traits)


def sheet_of_rows(name: str, rows: Sequence[Sequence[str]], **traits: Any) -> Sheet:
    """A sheet from rows of text of equal length."""
    cells = pa.array(["", *(cell for row in rows for cell in row)], pa.string())
    encoded = cells.dictionary_encode()
    codes = encoded.indices.to_numpy()[1:].reshape(len(rows), -1)
    return make_sheet(name, np.array(codes, order="F"), encoded.dictionary, **traits)


def encode_columns(columns: list[Any], rows: Any, shape: tuple[int, int]) -> tuple[Any, list[Any]]:
    """Lay Arrow columns of text into ``rows`` of a blank grid. Gives its codes and their texts.

    ``columns`` is emptied on the way, so that a large table is not held twice.
    """
    codes = np.zeros(shape, np.int32, order="F")
    texts, used = [pa.array([""], pa.string())], 1
    for index in range(len(columns)):
        column = columns.pop(0)
        if column.type == pa.string() and len(column[:_SAMPLE].unique()) > 0.9 * _SAMPLE:
            # Nearly all differ, as fractional counts do: a dictionary would only cost memory.
            codes[rows, index] = np.arange(used, used + len(column), dtype=np.int32)
            texts.append(column.combine_chunks().fill_null(""))
        else:
            encoded = column.dictionary_encode().combine_chunks()
            codes[rows, index] = encoded.indices.fill_null(-used).to_numpy() + used
            texts.append(encoded.dictionary.cast(pa.string()))
        used += len(texts[-1])
    return codes, texts
