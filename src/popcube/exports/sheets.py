"""Write tables without geometry, a block of rows at a time: CSV, Parquet and Excel."""

import gzip
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from popcube.errors import InputError
from popcube.exports.about import About, with_caveat, with_notice

Block: TypeAlias = pd.DataFrame | pa.Table

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^[+-]?\d+(\.\d+)?$"


def write_csv(
    blocks: Iterable[Block], path: Path, about: About, *, excel: bool = False, typed: bool = True
) -> None:
    """UTF-8. The notice, the credits and the caveat are columns; the credits fill one row only.

    ``excel`` starts the file with a byte-order mark, without which Excel garbles accents. It is
    not the default, since many programs would read the mark as part of the first column's name.
    ``typed`` adds NAME.csvt, from which a GIS learns that the code 0101 is text.
    """
    from pyarrow import csv

    zipped = path.suffix.lower() == ".gz"
    texts = [about.notice, " ".join(about.credits), about.caveat]
    notice, credit, caveat = _inert(pa.chunked_array([texts], pa.string())).to_pylist()
    # Arrow's own file is written without Python's lock, so other threads go on working.
    with gzip.open(path, "wb", compresslevel=4) if zipped else pa.OSFile(str(path), "wb") as file:
        for number, block in enumerate(blocks):
            table = as_arrow(block)
            table = pa.table([_inert(column) for column in table.columns], table.column_names)
            table = with_text(table, "notice", notice)
            if about.credits and len(table):
                first = pa.array([None if number else credit], pa.string())
                credits = pa.concat_arrays([first, pa.nulls(len(table) - 1, pa.string())])
                table = table.append_column("credits", credits)
            table = with_text(table, "caveat", caveat)
            if not number:
                names = _inert(pa.chunked_array([table.column_names])).to_pylist()
                header = pd.DataFrame(columns=names).to_csv(index=False, lineterminator="\n")
                file.write(header.encode("utf-8-sig" if excel else "utf-8"))
                if not zipped and typed:
                    path.with_suffix(".csvt").write_text(_column_types(table), encoding="utf-8")
            csv.write_csv(table, file, csv.WriteOptions(include_header=False, batch_size=4096))


def _column_types(table: pa.Table) -> str:
    def kind(column: pa.ChunkedArray) -> str:
        if pa.types.is_integer(column.type):  # an Integer has 32 bits, and later rows may be larger
            return "Integer" if (pc.max(column).as_py() or 0) < 2**28 else "Real"
        return "Real" if pa.types.is_floating(column.type) else "String"

    return ",".join(f'"{kind(column)}"' for column in table.columns) + "\n"


def with_text(table: pa.Table, column: str, text: str) -> pa.Table:
    """The table with a last column that holds ``text``, if there is any, on every row."""
    if not text or column in table.column_names:
        return table
    return table.append_column(column, pa.repeat(text, len(table)))


def as_arrow(block: Block) -> pa.Table:
    """A block as Arrow, with one type for all its text."""
    if isinstance(block, pa.Table):
        return block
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

    tables = (with_text(as_arrow(block), "caveat", about.caveat) for block in blocks)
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
        for block in (with_caveat(with_notice(block, about), about) for block in blocks):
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
        lines = [("Title", about.title), ("Notice", about.notice), ("Caveat", about.caveat)]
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
