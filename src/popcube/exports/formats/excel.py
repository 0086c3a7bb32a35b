"""Excel workbooks."""

from collections.abc import Iterable

import pyarrow as pa

from popcube.errors import InputError
from popcube.exports.output import Format, Output, with_text

ROWS = 1_048_576


def write(tables: Iterable[pa.Table], output: Output) -> None:
    """A sheet of data, where text is always text, and a sheet that describes it."""
    import xlsxwriter

    path, about = output.path, output.about
    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(path, options | {"tmpdir": path.parent}) as book:
        book.set_properties({"title": about.title, "comments": about.notice})
        bold = book.add_format({"bold": True})
        data, described = book.add_worksheet("population"), book.add_worksheet("about")
        for sheet in (data, described):
            # Otherwise "{=1+1}" is still written as an array formula.
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        row = 1
        for table in tables:
            table = with_text(with_text(table, "notice", about.notice), "caveat", about.caveat)
            if row == 1:
                data.write_row(0, 0, table.column_names, bold)
                data.freeze_panes(1, min(2, table.num_columns))
                for column, name in enumerate(table.column_names):
                    width = max(len(name) + 2, 20 if name == "name" else 10)
                    data.set_column(column, column, width)
            check_rows(row - 1 + len(table))
            for values in zip(*(column.to_pylist() for column in table.columns), strict=True):
                data.write_row(row, 0, values)
                row += 1
        described.set_column(0, 0, 32)
        described.set_column(1, 1, 110)
        lines = [("Title", about.title), ("Notice", about.notice), ("Caveat", about.caveat)]
        lines += [("Note", note) for note in about.notes] + [("Credit", c) for c in about.credits]
        lines = [line for line in [*lines, *about.columns.items()] if line[1]]
        for row, (heading, text) in enumerate(lines):
            described.write_string(row, 0, heading, bold)
            described.write_string(row, 1, text)


def check_rows(rows: int) -> None:
    """Refuse what a sheet would cut off."""
    if rows >= ROWS:
        raise InputError(
            f"a sheet holds {ROWS - 1:,} rows, and this needs {rows:,} or more",
            fix="Choose fewer years (--year) or another layout (--layout), or write CSV",
        )


FORMATS = {".xlsx": Format("Excel", "table", write, 16_383)}
