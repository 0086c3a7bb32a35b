"""GeoPackages with described layers and columns, and styles that QGIS applies on opening."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popcube.errors import listing
from popcube.exports import styles
from popcube.exports.about import About
from popcube.exports.gdal_writer import write_tables
from popcube.exports.output import GEOMETRY, Format, Output, with_text
from popcube.exports.own_layers import copy_own_layers

SHAPE = "geom"  # the name of the geometry column in the file
COLUMNS = 1998  # SQLite's 2,000, less the id and the geometry
_SCHEMA_TABLES = """
CREATE TABLE IF NOT EXISTS gpkg_extensions (
    table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, definition TEXT NOT NULL,
    scope TEXT NOT NULL, CONSTRAINT ge_tce UNIQUE (table_name, column_name, extension_name));
CREATE TABLE IF NOT EXISTS gpkg_data_columns (
    table_name TEXT NOT NULL, column_name TEXT NOT NULL, name TEXT, title TEXT, description TEXT,
    mime_type TEXT, constraint_name TEXT,
    CONSTRAINT pk_gdc PRIMARY KEY (table_name, column_name),
    CONSTRAINT gdc_tn UNIQUE (table_name, name));
CREATE TABLE IF NOT EXISTS gpkg_data_column_constraints (
    constraint_name TEXT NOT NULL, constraint_type TEXT NOT NULL, value TEXT, min NUMERIC,
    min_is_inclusive BOOLEAN, max NUMERIC, max_is_inclusive BOOLEAN, description TEXT,
    CONSTRAINT gdcc_ntv UNIQUE (constraint_name, constraint_type, value));
INSERT INTO gpkg_extensions
    SELECT name, NULL, 'gpkg_schema', 'http://www.geopackage.org/spec121/#extension_schema',
        'read-write'
    FROM sqlite_master WHERE name IN ('gpkg_data_columns', 'gpkg_data_column_constraints')
        AND name NOT IN (SELECT table_name FROM gpkg_extensions WHERE table_name IS NOT NULL);
"""
_STYLE_TABLE = """
CREATE TABLE IF NOT EXISTS layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT, f_table_schema TEXT,
    f_table_name TEXT, f_geometry_column TEXT, styleName TEXT, styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT, ui TEXT, update_time DATETIME);
INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier, srs_id)
    VALUES ('layer_styles', 'attributes', 'layer_styles', 0);
"""


def add_layer(tables: Iterable[pa.Table], output: Output) -> None:
    """Add a layer, a table of rows at a time. Its number of rows and one sum are read back."""
    about, shades, sums = output.about, [], []
    summed = output.shaded or next(iter(about.columns), None)

    def watched(table: pa.Table) -> pa.Table:
        sums.append((len(table), pc.sum(table[summed], min_count=0).as_py() if summed else 0))
        if GEOMETRY not in table.column_names:
            return table
        if output.shaded:
            shades.append(table[output.shaded].filter(table[GEOMETRY].is_valid()).to_numpy())
        return with_text(table, "caveat", about.caveat * (table.num_columns <= COLUMNS))

    options = {"DESCRIPTION": _description(about), "GEOMETRY_NAME": SHAPE}
    # Later versions make older GDALs warn, for no gain here.
    write_tables(map(watched, tables), output, "GPKG", options, dataset_options={"VERSION": "1.2"})
    with opened(output.path) as database:
        query = (
            f"SELECT COUNT(*), TOTAL({quoted(summed) if summed else 0}) FROM {quoted(output.layer)}"
        )
        if not np.allclose(database.execute(query).fetchone(), np.sum(sums, 0), 1e-9):
            raise OSError(f"the layer {output.layer} lacks rows that were written to it")
    describe(output.path, output.layer, about.columns)
    if output.shaded:
        title = about.columns.get(output.shaded, output.shaded)
        values = np.concatenate(shades)
        shading = styles.shading(output.shaded, title, values, signed=bool((values < 0).any()))
        add_style(output.path, output.layer, shading)


def _description(about: About) -> str:
    return f"{about.title}. {about.text}".strip(". ") + "."


@contextmanager
def opened(path: Path) -> Iterator[sqlite3.Connection]:
    """The GeoPackage as a database, whose changes are kept if the block succeeds."""
    with closing(sqlite3.connect(path)) as database, database:
        yield database


def quoted(name: str) -> str:
    """A table's or a column's name in SQL."""
    return '"' + name.replace('"', '""') + '"'


def describe(path: Path, layer: str, columns: Mapping[str, str]) -> None:
    """Store the meaning of a layer's columns."""
    with opened(path) as database:
        database.executescript(_SCHEMA_TABLES)
        database.executemany(
            "REPLACE INTO gpkg_data_columns (table_name, column_name, description) VALUES (?,?,?)",
            [(layer, column, text) for column, text in columns.items()],
        )


def add_style(path: Path, layer: str, shade: styles.Shading | None, *, dated: bool = False) -> None:
    """Store the style that QGIS opens a layer with."""
    if shade is None:
        return
    qml = styles.as_qml(styles.graduated(shade, titled=True), *([styles.dates()] if dated else []))
    with opened(path) as database:
        database.executescript(_STYLE_TABLE)
        earlier = "DELETE FROM layer_styles WHERE f_table_name = ?1 AND styleName = ?1"
        database.execute(earlier, [layer])
        database.execute(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
            "f_geometry_column, styleName, styleQML, styleSLD, useAsDefault, description, "
            "update_time) VALUES ('', '', ?, ?, ?, ?, '', 1, ?, "
            "strftime('%Y-%m-%dT%H:%M:%fZ', 'now'))",
            (layer, SHAPE, layer, qml, shade.title),
        )


def add_view(path: Path, name: str, select: str, like: str, about: About) -> None:
    """Add a layer that is a query, and has the polygons and the extent of the layer ``like``."""
    with opened(path) as database:
        database.execute(f"CREATE VIEW {quoted(name)} AS {select}")
        database.execute(
            "INSERT INTO gpkg_contents SELECT ?, data_type, ?, ?, last_change, "
            "min_x, min_y, max_x, max_y, srs_id FROM gpkg_contents WHERE table_name = ?",
            (name, name, _description(about), like),
        )
        database.execute(
            "INSERT INTO gpkg_geometry_columns SELECT ?, column_name, geometry_type_name, "
            "srs_id, z, m FROM gpkg_geometry_columns WHERE table_name = ?",
            (name, like),
        )


def write(table: pa.Table, output: Output) -> list[str]:
    """Write a GeoPackage of one layer, or add the layer to one that holds the user's own."""
    kept = copy_own_layers(output.replaces, output.path, output.layer)
    add_layer([table], output)
    return [f"Added the layer {output.layer}, and kept {listing(kept)}."] if kept else []


FORMATS = {".gpkg": Format("GeoPackage", "layer", write, COLUMNS)}
