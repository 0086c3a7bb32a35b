"""Excel workbooks."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from popcube.errors import InputError
from popcube.exports.output import Format, Output, with_text

ROWS = 1_048_576


def write(tables: Iterable[pa.Table], output: Output) -> None:
    """A sheet of data, and a sheet that describes it."""
    about = output.about
    tables = (
        with_text(with_text(t, "notice", about.notice), "caveat", about.caveat) for t in tables
    )
    lines = [("Title", about.title), ("Notice", about.notice), ("Caveat", about.caveat)]
    lines += [("Note", note) for note in about.notes] + [("Credit", c) for c in about.credits]
    write_book({"population": tables}, "about", [*lines, *about.columns.items()], output)


def write_book(
    sheets: Mapping[str, Iterable[pa.Table]],
    last: str,
    lines: Iterable[tuple[str, str]],
    output: Output,
) -> None:
    """Sheets of data, where text is always text; and the ``last``, of the lines that have text."""
    import xlsxwriter

    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(output.path, options | {"tmpdir": output.path.parent}) as book:
        book.set_properties({"title": output.about.title, "comments": output.about.notice})
        bold = book.add_format({"bold": True})
        for name, tables in sheets.items():
            _fill(book.add_worksheet(name), tables, bold)
        described = book.add_worksheet(last)
        described.set_column(0, 0, 32)
        described.set_column(1, 1, 110)
        for row, (heading, text) in enumerate(line for line in lines if line[1]):
            described.write_string(row, 0, heading, bold)
            described.write_string(row, 1, text)


def _fill(sheet: Any, tables: Iterable[pa.Table], heading: Any) -> None:
    # Otherwise "{=1+1}" is still written as an array formula.
    sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
    row = 1
    for table in tables:
        if row == 1:
            sheet.write_row(0, 0, table.column_names, heading)
            sheet.freeze_panes(1, min(2, table.num_columns))
            for column, name in enumerate(table.column_names):
                width = max(len(name) + 2, 20 if name.lower().endswith("name") else 10)
                sheet.set_column(column, column, width)
        check_rows(row - 1 + len(table))
        for values in zip(*(column.to_pylist() for column in table.columns), strict=True):
            sheet.write_row(row, 0, values)
            row += 1


def check_rows(rows: int) -> None:
    """Refuse what a sheet would cut off."""
    if rows >= ROWS:
        raise InputError(
            f"a sheet holds {ROWS - 1:,} rows, and this needs {rows:,} or more",
            fix="Choose fewer years (--year) or another layout (--layout), or write CSV",
        )


FORMATS = {".xlsx": Format("Excel", "table", write, 16_383)}
