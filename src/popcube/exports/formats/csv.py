"""CSV in UTF-8. The notice, the caveat and the credits are columns; the credits fill one row."""

import gzip
from collections.abc import Iterable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from popcube.exports.output import Format, Output, with_text

_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^[+-]?\d+(\.\d+)?$"


def write(tables: Iterable[pa.Table], output: Output, *, typed: bool = True) -> None:
    """``typed`` adds NAME.csvt, from which a GIS learns that the code 0101 is text.

    Excel garbles accents without a byte-order mark. That is not the default, since many programs
    would read it as part of the first column's name.
    """
    from pyarrow import csv

    path, about, excel = output.path, output.about, output.excel
    zipped = path.suffix.lower() == ".gz"
    texts = [about.notice, " ".join(about.credits), about.caveat]
    notice, credit, caveat = _inert(pa.chunked_array([texts], pa.string())).to_pylist()
    # Arrow's own file is written without Python's lock, so other threads go on working.
    with gzip.open(path, "wb", compresslevel=4) if zipped else pa.OSFile(str(path), "wb") as file:
        for number, table in enumerate(tables):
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


FORMATS = dict.fromkeys([".csv", ".csv.gz"], Format("CSV", "table", write))
