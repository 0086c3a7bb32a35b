"""CSV and its relatives, with any separator and rows of any length."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from popcube.errors import InputError
from popcube.tables.grid import limits
from popcube.tables.grid.numbers import matches
from popcube.tables.grid.sheet import Sheet, encode_columns, make_sheet
from popcube.tables.reading import Reading, option
from popcube.tables.text import to_utf8

_SEPARATORS = "\t;|,"
_NUMBER = re.compile(r"[\d.,\s]+")
_QUOTES = "Close or remove the quotation mark"


def read_delimited(data: bytes, reading: Reading) -> Callable[[], Sheet]:
    """Split a text file into cells. The sheet is made on call, once ``data`` can be let go."""
    data = to_utf8(data, reading)
    if b"\n" not in data[: 2**20]:
        data = data.replace(b"\r", b"\n")
    _refuse_other_content(data[:4096])
    separator = _given_separator(reading)
    if told := re.match(rb'"?sep=(.)"?[,;\t]*(?=\r?\n)', data, re.IGNORECASE):
        separator, data = separator or told[1].decode(), data[told.end() :]
    if data.startswith(b"```"):
        data = re.sub(rb"(?m)^```\w*", b"", data)
    if re.match(rb"\w+(,\w+)+\\\w+ *\t", data):  # Eurostat packs its labels in the first column
        separator, data = "\t", re.sub(rb"\\\w+", b"", data, count=1).replace(b",", b"\t")
    if not separator and not re.search(rb"[\t;|,]", data[: 2**18]):  # columns aligned by spaces
        aligned = re.sub(rb"(?m)^ +| +(?=\r?$)", b"", data)
        data = re.sub(rb" {2,}", b"\t", aligned) if b"  " in aligned[:2000] else data
    sample = data[: 2**18].decode(errors="ignore")
    separator = separator or max(_SEPARATORS, key=lambda mark: _fitness(sample, mark))
    if f'{separator} "' in sample:
        data = re.sub(b"(?<=" + re.escape(separator.encode()) + b') +(?=")', b"", data)
    width = _usual_width(_rows(sample, separator))
    limits.check_shape(data.count(b"\n"), width, len(data))
    return _parse(data if data.endswith(b"\n") else data + b"\n", separator, width)


def _given_separator(reading: Reading) -> str | None:
    given = reading.options.separator
    separator = "\t" if given in ("tab", "\\t") else given
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\r\n'):
        raise InputError(f"{given!r} cannot separate cells", fix="Give one sign, or the word tab")
    return separator


def _refuse_other_content(start: bytes) -> None:
    fix = "Give a CSV, Excel, OpenDocument, Parquet or GIS file"
    if not start.strip():
        raise InputError("the file is empty", fix="Export or fetch it again")
    if re.match(rb"(?i)\s*(<[!?]|<html|<table|%PDF|\[?\s*\{)", start):
        raise InputError("this is a web page, PDF, XML or JSON, not a table", fix=fix)
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise InputError("this is not a table in a known format", fix=fix)


def _rows(text: str, separator: str, most: int = 300) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        while len(rows) < most:
            rows.append(next(reader))
    except (StopIteration, csv.Error):
        pass
    return rows


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths, key=lambda width: width * widths[width], default=1)


def _fitness(sample: str, separator: str) -> float:
    """High where the separator gives even rows of numbers, and leaves no other one inside cells."""
    rows = _rows(sample, separator, most=100)
    width = _usual_width(rows)
    if width == 1:
        return -np.inf if separator != "," else -1e9
    score = 0
    for row in (row for row in rows if len(row) == width):
        texts = [cell for cell in row if not _NUMBER.fullmatch(cell)]
        leftovers = sum(any(mark in cell for mark in _SEPARATORS + '"') for cell in texts)
        score += 3 + min(len(row) - len(texts), 1) - min(leftovers, 2)
    return score


def _parse(data: bytes, separator: str, width: int) -> Callable[[], Sheet]:
    """Arrow reads the rows of the usual width; titles, footers and the like are laid in after."""
    uneven: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        uneven[row.number - 1] = row.text
        return "skip" if len(uneven) <= limits.UNEVEN_ROWS else "error"

    names = [str(column) for column in range(width)]
    try:
        columns = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns
    except pa.ArrowInvalid as error:
        limits.within(len(uneven), limits.UNEVEN_ROWS, "rows of another length than the first")
        raise InputError(
            f"the rows cannot be told apart ({str(error)[:80]})",
            fix=f"Look for an unclosed quotation mark, or give {option('separator', 'SIGN')}",
        ) from None
    extra = {row: (_rows(text, separator) or [[text]])[0] for row, text in uneven.items()}
    even = np.ones(len(columns[0]) + len(extra), bool)
    even[list(extra)] = False
    shape = (len(even), max([width, *map(len, extra.values())]))
    limits.check_shape(*shape, len(data))
    codes, texts = encode_columns(columns, even, shape)
    used = sum(map(len, texts))
    widths = np.full(len(even), width, np.uint16)
    for row, cells in extra.items():
        widths[row] = len(cells)
        codes[row, : len(cells)] = range(used, used + len(cells))
        used += len(cells)
    texts.append(pa.array([cell for cells in extra.values() for cell in cells], pa.string()))
    raw = pa.concat_arrays(texts)
    del texts
    if b'"' in data:
        _refuse_open_quote(codes, raw, separator)
    pa.default_memory_pool().release_unused()
    return partial(make_sheet, "", codes, raw, separator=separator, widths=widths)


def _refuse_open_quote(codes: np.ndarray, texts: pa.Array, separator: str) -> None:
    """An unclosed quote swallows the rows below it into one cell."""
    mark = re.escape(separator)
    if not pc.any(pc.match_substring(texts, "\n")).as_py():
        return
    swallowed = matches(texts, rf"\n[^\n]*(?:{mark}[\d.]+\r?\n|{mark}[\d.]+{mark}|^[\d.]+{mark})")
    swallowed |= matches(texts, rf"\n[^\n]*{mark}[^ \n][^\n]*\n$")
    if swallowed.any():
        row = int(np.argmax(swallowed[codes].any(axis=1)))
        raise InputError("a quotation mark is never closed", place=f"row {row + 1}", fix=_QUOTES)
