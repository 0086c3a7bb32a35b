"""What a format is, and what its writer is given."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pyarrow as pa

from popcube.exports.about import About

GEOMETRY = "geometry"  # a table's last column, if it has polygons: multipolygons as WKB


class Output(NamedTuple):
    """Where a writer writes, and what it says there."""

    path: Path
    about: About = About()
    layer: str = ""
    shaded: str | None = None  # the column that a map opens on
    excel: bool = False  # whether a CSV starts with a byte-order mark
    max_zoom: int | None = None
    replaces: Path | None = None  # the file whose place it takes once it is complete


class Format(NamedTuple):
    """``write`` takes the content and an ``Output``, and returns any warnings.

    The content of a ``layer`` is one Arrow table with polygons, and that of a ``table`` is an
    iterator of Arrow tables. That of an ``array`` is a Dataset, with any polygons in ``geometry``.
    """

    title: str
    kind: Literal["layer", "table", "array", "raster"]
    write: Callable[[Any, Output], list[str] | None]
    columns: int | None = None  # the most that can be given; the format's own come on top
    check_replaced: Callable[[Path], None] | None = None  # refuses what must not be written over


def with_text(table: pa.Table, column: str, text: str) -> pa.Table:
    """The table with a column that holds ``text``, if there is any, on every row."""
    if not text or column in table.column_names:
        return table
    place = table.num_columns - (GEOMETRY in table.column_names)
    return table.add_column(place, column, pa.repeat(text, len(table)))
