"""Write tables without geometry, a block of rows at a time: CSV, Parquet and Excel."""

import gzip
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from popcube.errors import InputError
from popcube.exports.about import About, with_notice

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^[+-]?\d+(\.\d+)?$"


def write_csv(blocks: Iterable[pd.DataFrame], path: Path, about: About) -> None:
    """UTF-8. The notice is a column, and so are the credits, which fill its first row only."""
    from pyarrow import csv

    zipped = path.suffix.lower() == ".gz"
    with gzip.open(path, "wb", compresslevel=4) if zipped else path.open("wb") as file:
        for number, block in enumerate(blocks):
            table = _arrow(with_notice(block, about))
            if about.credits and len(table):
                first = pa.array([None if number else " ".join(about.credits)], pa.string())
                credits = pa.concat_arrays([first, pa.nulls(len(table) - 1, pa.string())])
                table = table.append_column("credits", credits)
            table = pa.table([_inert(column) for column in table.columns], table.column_names)
            if not number:
                file.write(
                    pd.DataFrame(columns=table.column_names)
                    .to_csv(index=False, lineterminator="\n")
                    .encode()
                )
            csv.write_csv(table, file, csv.WriteOptions(include_header=False))


def _arrow(block: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(block, preserve_index=False, nthreads=1)
    text = (pa.null(), pa.large_string())
    fields = [
        field.with_type(pa.string()) if field.type in text else field for field in table.schema
    ]
    return table.cast(pa.schema(fields))


def _inert(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if column.type != pa.string():
        return column
    texts = pc.unique(column)
    live = pc.and_not(
        pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _NUMBER)
    )
    if not pc.any(live).as_py():
        return column
    quoted = pc.binary_join_element_wise("'", column, "")
    return pc.if_else(pc.is_in(column, texts.filter(live)), quoted, column)


def parquet_metadata(about: About) -> dict[bytes, bytes]:
    """The description of a Parquet file: JSON under the key ``popcube``."""
    return {b"popcube": json.dumps(asdict(about)).encode()}


def write_parquet(blocks: Iterable[pd.DataFrame], path: Path, about: About) -> None:
    """One row group for each block."""
    from pyarrow import parquet

    tables = map(_arrow, blocks)
    first = next(tables)
    schema = first.schema.with_metadata(parquet_metadata(about))
    with parquet.ParquetWriter(path, schema, compression="zstd") as writer:
        writer.write_table(first.cast(schema))
        for table in tables:
            writer.write_table(table.cast(schema))


def write_xlsx(blocks: Iterable[pd.DataFrame], path: Path, about: About) -> None:
    """A sheet of data, where text is always text, and a sheet that describes it."""
    import xlsxwriter

    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(path, options | {"tmpdir": path.parent}) as book:
        book.set_properties({"title": about.title, "comments": about.notice})
        bold = book.add_format({"bold": True})
        data, described = book.add_worksheet("population"), book.add_worksheet("about")
        for sheet in (data, described):
            # Otherwise "{=1+1}" is still written as an array formula.
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        row = 1
        for block in (with_notice(block, about) for block in blocks):
            if row == 1:
                data.write_row(0, 0, list(block.columns), bold)
                data.freeze_panes(1, min(2, block.shape[1]))
                for column, name in enumerate(block.columns):
                    data.set_column(
                        column, column, max(len(name) + 2, 20 if name == "name" else 10)
                    )
            check_excel_rows(row - 1 + len(block))
            for values in block.astype(object).where(block.notna(), None).to_numpy().tolist():
                data.write_row(row, 0, values)
                row += 1
        described.set_column(0, 0, 32)
        described.set_column(1, 1, 110)
        lines = [("Title", about.title), ("Notice", about.notice)]
        lines += [("Note", note) for note in about.notes] + [("Credit", c) for c in about.credits]
        lines = [line for line in [*lines, *about.columns.items()] if line[1]]
        for row, (heading, text) in enumerate(lines):
            described.write_string(row, 0, heading, bold)
            described.write_string(row, 1, text)


def check_excel_rows(rows: int) -> None:
    """Refuse what a sheet would cut off."""
    if rows >= EXCEL_ROWS:
        raise InputError(
            f"a sheet holds {EXCEL_ROWS - 1:,} rows, and this needs {rows:,} or more",
            fix="Choose fewer years (--year) or another layout (--layout), or write CSV",
        )
