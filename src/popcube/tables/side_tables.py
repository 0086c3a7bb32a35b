"""Read a side table: a plain table with one header row, of rates, weights or parameters."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from popcube.errors import InputError, in_file, listing, near_matches
from popcube.tables import words as w
from popcube.tables.files import Table, file_name, open_sheets
from popcube.tables.grid.numbers import parse_numbers
from popcube.tables.grid.sheet import BLANK, NUMBER, TEXT, Sheet
from popcube.tables.reading import Options, Reading, as_list, option

_MOST_TITLE_ROWS = 50


def read_frame(
    table: Table,
    *,
    required: Sequence[str] = (),
    numeric: Sequence[str] = (),
    sheet: str | None = None,
    keep_case: bool = False,
    keep_total: bool = False,
) -> pd.DataFrame:
    """A table as text with lower-case headers; ``numeric`` columns are floats, NaN where blank.

    Titles, notes, empty rows and a last row of totals (unless ``keep_total``) are left out.
    With ``keep_case``, headers that are neither required nor numeric stay as they are written.

    >>> read_frame(pd.DataFrame({"Area ": ["01"], "Weight": ["0,5"]}), numeric=["weight"])
      area  weight
    0   01     0.5
    """
    reading = Reading(Options(sheet=sheet))
    with in_file(file_name(table)), reading.without_flags():
        found, header = _choose_sheet(
            open_sheets(table, reading, as_list(sheet)), [*required, *numeric], required
        )
        columns = _columns(found, header, [*required, *numeric], keep_case)
        if missing := [name for name in required if name not in columns]:
            near = near_matches(missing[0], columns, most=1)
            raise InputError(
                f"there is no column {listing(missing)}; the columns are "
                f"{listing(columns, most=12)}",
                fix=f"Rename {near[0]} to {missing[0]}" if near else "Add it, or rename a column",
            )
        rows = _data_rows(found, header, columns, numeric, keep_total)
        frame = pd.DataFrame(
            {name: found.column(index, rows).texts() for name, index in columns.items()},
            dtype=object,
        )
        for name, values in _numbers(found, rows, columns, numeric, reading).items():
            frame[name] = values
    return frame


def _key(header: str) -> str:
    return "_".join(w.words(header))


def _choose_sheet(
    sheets: list[Sheet], known: list[str], required: Sequence[str]
) -> tuple[Sheet, int]:
    headers = [(sheet, _header_row(sheet, known)) for sheet in sheets]

    def fit(choice: tuple[Sheet, int]) -> tuple[int, bool]:
        names = set(map(_key, choice[0].line(choice[1])))
        return len(names & set(map(_key, known))), len(names) > 1

    best = [choice for choice in headers if fit(choice) == max(map(fit, headers))]
    if len(best) > 1:
        raise InputError(
            f"the sheets {listing(sheet.name for sheet, _ in best)} could each be the table",
            fix=f"Save the right one alone, or give {option('sheet', 'NAME')}",
        )
    return best[0]


def _header_row(sheet: Sheet, known: list[str]) -> int:
    """The row with most of the known names; among those, the first that is as wide as the data."""
    if sheet.headed:
        return 0
    widths = (sheet.kinds != BLANK).sum(axis=1)
    rows = np.flatnonzero(widths)[:_MOST_TITLE_ROWS].tolist()
    usual = np.median(widths[widths > 0])
    wanted = set(map(_key, known))

    def fit(row: int) -> tuple[int, bool, bool, int]:
        line = sheet.line(row)
        is_plain = not w.is_note(line[0]) or len(line) > 2
        return len(wanted & set(map(_key, line))), is_plain, len(set(line)) >= usual, -row

    return max(rows, key=fit)


def _columns(sheet: Sheet, header: int, known: list[str], keep_case: bool) -> dict[str, int]:
    spelling = {_key(name): name for name in known}
    columns: dict[str, int] = {}
    for index, cell in enumerate(sheet.row(header)):
        name = spelling.get(_key(cell), cell if keep_case else cell.lower())
        if name in columns:
            raise InputError(
                f"two columns are headed {cell!r}",
                place=sheet.place(header, index),
                fix="Rename or remove one",
            )
        if name:
            columns[name] = index
    return columns


def _data_rows(
    sheet: Sheet, header: int, columns: dict[str, int], numeric: Sequence[str], keep_total: bool
) -> np.ndarray:
    rows = header + 1 + np.flatnonzero(sheet.kinds[header + 1 :].any(axis=1))
    if not sheet.headed and len(rows):
        rows = rows[(sheet.codes[rows] != sheet.codes[header]).any(axis=1)]
        numbers = [columns[name] for name in numeric if name in columns]
        rows = rows[int(len(rows) > 1 and _is_units_row(sheet, rows, numbers)) :]
        end = len(rows)
        for at in range(len(rows) - 1, max(0, len(rows) - _MOST_TITLE_ROWS), -1):
            line = sheet.line(rows[at])
            is_lone = len(line) == 1 < len(columns)
            if (
                is_lone
                and (w.is_note(line[0]) or len(line[0].split()) > 4 or rows[at] > rows[at - 1] + 1)
            ) or (not keep_total and _is_totals_row(sheet, rows[at], rows[:at])):
                end = at
            elif not is_lone:
                break
        rows = rows[:end]
    if not len(rows):
        raise InputError(
            "there are no rows below the header", fix="Export or fetch the table again"
        )
    beyond = sheet.kinds[rows, max(columns.values()) + 1 :].any(axis=1)
    if sheet.separator and beyond.any():
        raise InputError(
            "the row has more cells than the header",
            place=sheet.place(rows[np.argmax(beyond)]),
            fix=f"Name every column, and put quotes round cells that hold {sheet.separator!r}",
        )
    return rows


def _is_units_row(sheet: Sheet, rows: np.ndarray, numbers: list[int]) -> bool:
    """A row such as "(years)" that has text only over numbers, and no label of its own."""
    first, second = sheet.kinds[rows[0]], sheet.kinds[rows[1]]
    over_numbers = (second[first != BLANK] == NUMBER).all() and not (first == NUMBER).any()
    in_brackets = all(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in sheet.line(rows[0]))
    return in_brackets or bool(
        over_numbers and (first[numbers] != BLANK).all() and (first == BLANK).any()
    )


def _is_totals_row(sheet: Sheet, row: int, above: np.ndarray) -> bool:
    """A row labelled Total and nothing else, where the rows above have more labels than that."""
    cells = np.array(sheet.row(row))[sheet.kinds[row] == TEXT]
    has_gap = ((sheet.kinds[row] == BLANK) & (sheet.kinds[above] != BLANK).all(axis=0)).any()
    return len(cells) == 1 and w.is_total(str(cells[0])) and bool(has_gap)


def _numbers(
    sheet: Sheet,
    rows: np.ndarray,
    columns: dict[str, int],
    numeric: Sequence[str],
    reading: Reading,
) -> dict[str, np.ndarray]:
    """All numeric columns are read at once, since they share their decimal mark."""
    names = [name for name in dict.fromkeys(numeric) if name in columns]
    indices = [columns[name] for name in names]
    if not names:
        return {}
    codes, used = pd.factorize(sheet.codes[rows[:, None], indices].ravel())
    texts: pa.Array = sheet.texts.take(used)
    values = parse_numbers(texts, sheet, reading, partial(_place, sheet, rows, indices, codes))
    marks = np.flatnonzero(np.isnan(values) & (used != 0))
    if len(marks):
        raise InputError(
            f"{texts[marks[0]].as_py()!r} is not a number",
            place=_place(sheet, rows, indices, codes, marks[0]),
            fix="Correct the cell, or leave it blank",
        )
    return dict(zip(names, values[codes].reshape(len(rows), -1).T, strict=True))


def _place(sheet: Sheet, rows: np.ndarray, indices: list[int], codes: np.ndarray, text: int) -> str:
    row, column = divmod(int(np.argmax(codes == text)), len(indices))
    return sheet.place(rows[row], indices[column])
