"""Open any supported file, or a DataFrame, as sheets. Content decides the format, not the name."""

import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from popcube.errors import InputError, choose_from, listing
from popcube.tables.formats.jsonstat import is_jsonstat, jsonstat_datasets
from popcube.tables.formats.labelled import is_labelled, read_labelled
from popcube.tables.formats.pcaxis import is_pcaxis, read_pcaxis
from popcube.tables.grid import limits
from popcube.tables.grid.delimited import read_delimited
from popcube.tables.grid.sheet import Sheet, encode_columns, make_sheet
from popcube.tables.grid.web_page import has_html_table, read_html
from popcube.tables.grid.workbook import workbook_sheets
from popcube.tables.grid.workbook_process import cell_text
from popcube.tables.reading import Reading, option
from popcube.tables.text import as_bytewise, read_bytes, to_utf8, unpack

Table: TypeAlias = str | Path | pd.DataFrame
Openers = dict[str, Callable[[], Sheet]]

LAYER_SUFFIXES = (".shp", ".dbf", ".gpkg", ".geojson", ".json", ".fgb", ".gdb")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DESCRIBES = re.compile(r"(?i)meta-?data|readme|table-notes")  # files beside an archive's table


def file_name(table: Table) -> str:
    """What messages call a table."""
    return "the DataFrame" if isinstance(table, pd.DataFrame) else str(table)


def open_sheets(table: Table, reading: Reading, asked: list[str]) -> list[Sheet]:
    """The sheets or layers of a table that are ``asked`` for, or else all."""
    openers = _openers(table, asked, reading)
    asked = asked if list(openers) != [""] else []
    known = {name.strip().casefold(): name for name in openers}
    for name in asked:
        if name not in openers and name.strip().casefold() not in known:
            raise InputError(f"there is no sheet {name!r}", fix=choose_from(name, openers))
        reading.matched.add(f"sheet {name}")
    names = [name if name in openers else known[name.strip().casefold()] for name in asked]
    sheets = [openers[name]() for name in dict.fromkeys(names or openers)]
    sheets = [sheet for sheet in sheets if len(sheet.texts) > 1]
    if not sheets:
        raise InputError("the table is empty", fix="Export or fetch it again")
    return sheets


def _openers(table: Table, asked: list[str], reading: Reading) -> Openers:
    if isinstance(table, pd.DataFrame):
        return {"": partial(_frame_sheet, table)}
    if not isinstance(table, str | Path):
        raise InputError(f"a {type(table).__name__} is not a table", fix="Give a path or DataFrame")
    path = Path(table)
    if not path.exists():
        raise InputError("there is no such file", fix="Check the path")
    if path.suffix.lower() == ".json" and path.is_file():
        data = as_bytewise(read_bytes(path))
        if is_jsonstat(data):
            return jsonstat_datasets(data)
        if data[:100].lstrip().startswith(b"["):  # a list of records, or of rows
            with _damage("JSON"):
                frame = pd.DataFrame(json.loads(data))
            if isinstance(frame.columns, pd.RangeIndex) and len(frame):
                frame = frame[1:].set_axis(frame.iloc[0].astype(str), axis=1)
            return {"": partial(_frame_sheet, frame)}
    if path.suffix.lower() in LAYER_SUFFIXES:
        return _layers(path, reading)
    if path.is_dir():
        raise InputError("this is a folder, not a table", fix="Name the files in it")
    return _by_content(read_bytes(path), path, asked, reading)


def _by_content(data: bytes, path: Path | None, asked: list[str], reading: Reading) -> Openers:
    if data.startswith(b"PAR1"):
        return {"": partial(_parquet_sheet, data)}
    if data.startswith(_OLD_EXCEL):
        return workbook_sheets(data, len(data), asked)
    if is_labelled(data):
        return {"": partial(_frame_sheet, read_labelled(data, reading.options.encoding))}
    if data.startswith(b"PK\x03\x04"):
        return _archive(data, path, asked, reading)
    text = as_bytewise(data)
    if is_pcaxis(text):
        return {"": partial(read_pcaxis, data, reading)}
    if is_jsonstat(text):
        return jsonstat_datasets(text)
    if has_html_table(text):
        return {"": partial(read_html, to_utf8(data, reading).decode())}
    return {"": read_delimited(data, reading)}


def _archive(data: bytes, path: Path | None, asked: list[str], reading: Reading) -> Openers:
    with _damage("archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.within(size, limits.unpacked_bytes(len(data)), "bytes when unpacked")
        names = [name for name in archive.namelist() if not re.search(r"/$|__MACOSX", name)]
        if "[Content_Types].xml" in names or "content.xml" in names:
            return workbook_sheets(data, size, asked)
        if path is not None and any(name.lower().endswith(".shp") for name in names):
            return _layers(path, reading)
        names = [name for name in names if not _DESCRIBES.search(name)] or names
        if path is None or len(names) != 1:
            raise InputError(f"the archive holds {listing(names)}", fix="Unpack it, and give one")
        return _by_content(unpack(archive.open(names[0]), len(data)), None, asked, reading)


@contextmanager
def _damage(what: str) -> Iterator[None]:
    """Turn a library's failure on a broken file into a message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"the {what} cannot be read ({str(error)[:120]})",
            fix="Fetch or save it again, without a password",
        ) from None


def _parquet_sheet(data: bytes) -> Sheet:
    from pyarrow import parquet

    with _damage("Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        limits.check_shape(about.num_rows, about.num_columns, len(data))
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.within(size, limits.unpacked_bytes(len(data)), "bytes when unpacked")
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level")]
        table = parquet.read_table(pa.BufferReader(data), columns=names, read_dictionary=names)
        return _arrow_sheet("", names, table.columns)


def _frame_sheet(frame: pd.DataFrame, name: str = "") -> Sheet:
    named = [level for level in frame.index.names if level and level not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    limits.check_shape(*frame.shape)
    columns = []
    for _, series in frame.items():
        try:
            column = pa.array(series)
        except (pa.ArrowException, TypeError):  # mixed types, or geometries
            is_shape = series.dtype.name == "geometry"
            texts = [None if is_shape else cell_text(cell) for cell in series]
            column = pa.array(texts, pa.string(), mask=series.isna().to_numpy())
        columns.append(
            column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
        )
    heads = [head if isinstance(head, tuple) else (head,) for head in frame.columns]
    return _arrow_sheet(name, [" ".join(map(cell_text, head)) for head in heads], columns)


def _arrow_sheet(name: str, header: list[str], columns: list[Any]) -> Sheet:
    shape = (len(columns[0]) + 1 if columns else 1, len(header))
    codes, texts = encode_columns([_as_text(x) for x in columns], slice(1, None), shape)
    codes[0] = sum(map(len, texts)) + np.arange(len(header))
    raw = pa.concat_arrays([*texts, pa.array(header, pa.string())])
    return make_sheet(name, codes, raw, headed=True)


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    unreadable = (
        pa.types.is_nested,
        pa.types.is_binary,
        pa.types.is_large_binary,
        pa.types.is_null,
    )
    if isinstance(kind, pa.BaseExtensionType) or any(test(kind) for test in unreadable):
        return pa.chunked_array([pa.nulls(len(column), pa.string())])
    encoded = column.dictionary_encode().combine_chunks()
    labels = encoded.dictionary
    texts = (labels.cast(pa.date32(), safe=False) if pa.types.is_timestamp(kind) else labels).cast(
        pa.string()
    )
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        texts = pc.replace_substring_regex(texts, r"(\.\d{3})$", r"\10")
        texts = pc.replace_substring_regex(texts, r"^nan$", "")
    indices = encoded.indices.cast(pa.int32())
    return pa.chunked_array([pa.DictionaryArray.from_arrays(indices, texts)])


def _layers(path: Path, reading: Reading) -> Openers:
    import pyogrio

    limits.within(path.stat().st_size, limits.FILE_BYTES, "bytes")
    with _damage("GIS file"):
        names = [str(name) for name, _ in pyogrio.list_layers(path)]

    def open_layer(name: str) -> Sheet:
        with _damage("GIS file"):
            about = pyogrio.read_info(path, layer=name, force_feature_count=True)
            limits.check_shape(about["features"], len(about["fields"]))
            encoding = reading.options.encoding
            frame = pyogrio.read_dataframe(path, layer=name, read_geometry=False, encoding=encoding)
        return _frame_sheet(frame, name)

    if not names:
        raise InputError("the file has no layer", fix=f"Check {option('sheet', 'LAYER')}")
    return {name: partial(open_layer, name) for name in names}
