"""Write a file in the format that its suffix names. It replaces another only when complete."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from popcube.errors import InputError, in_file
from popcube.exports.about import About
from popcube.exports.formats import FORMATS, suffix_of
from popcube.exports.frames import as_table
from popcube.exports.output import GEOMETRY, Format, Output
from popcube.store.replace import local_path, replacing_file
from popcube.store.room import check_room


def format_of(path: str | Path, *, drawn: bool) -> Format:
    """The format of a file that is given polygons, or none."""
    suffix = suffix_of(path)
    return FORMATS[".geoparquet" if drawn and suffix == ".parquet" else suffix]


def write(content: Any, output: Output, form: Format) -> list[str]:
    """Write the content that ``Format`` describes, and return any warnings."""
    name = layer_name(output.layer or Path(output.path).name.split(".")[0])
    with in_file(output.path), replacing_file(output.path, form.check_replaced) as aside:
        content = _narrowed(content) if form.kind == "layer" else content
        replaced = local_path(output.path)
        warnings = form.write(content, output._replace(path=aside, layer=name, replaces=replaced))
        check_room(aside.parent)
    return warnings or []


def write_table(
    frames: Iterable[pd.DataFrame], path: str | Path, about: About, *, excel: bool = False
) -> None:
    """Write frames that have the same columns as one CSV, Parquet or Excel file."""
    write(map(as_table, frames), Output(Path(path), about, excel=excel), FORMATS[suffix_of(path)])


def write_layer(frame: pd.DataFrame, path: str | Path, **options: Any) -> None:
    """Write a frame with the ``options`` of ``Output``. CSV and Excel leave its polygons out."""
    table = as_table(frame)
    form = format_of(path, drawn=GEOMETRY in table.column_names)
    fields = table.select([name for name in table.column_names if name != GEOMETRY])
    if form.columns and fields.num_columns > form.columns:
        cause = f"this makes {fields.num_columns:,} columns, and {form.title} has room for"
        raise InputError(f"{cause} {form.columns:,}", file=path, fix="Choose fewer years")
    write(table if form.kind == "layer" else iter([fields]), Output(Path(path), **options), form)


def layer_name(wish: str) -> str:
    """A name that every format accepts for a layer.

    >>> layer_name("2030 high/low"), layer_name("gpkg_a")
    ('layer_2030_high_low', 'layer_gpkg_a')
    """
    name = re.sub(r"\W+", "_", wish).strip("_")[:120]
    reserved = re.match(r"\d|$|gpkg|gdb_|sqlite_|rtree_|layer_styles$", name, re.IGNORECASE)
    return f"layer_{name}" if reserved else name


def _narrowed(table: pa.Table) -> pa.Table:
    """Integers in 32 bits where all fit: ArcGIS and Shapefiles take wider ones for reals."""
    wide = [column for column in table.columns if column.type == pa.int64()]
    if any((pc.max(pc.abs(column)).as_py() or 0) >= 2**31 for column in wide):
        return table
    fields = [f.with_type(pa.int32()) if f.type == pa.int64() else f for f in table.schema]
    return table.cast(pa.schema(fields))
