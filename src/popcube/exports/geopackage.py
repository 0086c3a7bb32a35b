"""GeoPackages with described layers and columns, and a style that QGIS applies on opening."""

import sqlite3
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio

from popcube.exports.about import About

_VIRIDIS = ("253,231,37", "94,201,98", "33,145,140", "59,82,139", "68,1,84")
_SCHEMA_TABLES = """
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


def add_layer(
    frame: gpd.GeoDataFrame, path: Path, name: str, about: About, *, shaded: str | None = None
) -> None:
    """Add a layer to the GeoPackage at ``path``, styled by the column ``shaded`` if given."""
    pyogrio.write_dataframe(
        frame,
        path,
        layer=name,
        driver="GPKG",
        geometry_type="MultiPolygon",
        promote_to_multi=True,
        dataset_options={"VERSION": "1.2"},  # later ones make older GDALs warn, for no gain here
        layer_options={"DESCRIPTION": f"{about.title}. {about.text}".strip(". ") + "."},
    )
    described = [(name, column, text) for column, text in about.columns.items() if column in frame]
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(_SCHEMA_TABLES)
        insert = (
            "INSERT INTO gpkg_data_columns (table_name, column_name, description) VALUES (?,?,?)"
        )
        database.executemany(insert, described)
    if shaded is not None and frame[shaded].notna().any():
        _add_style(path, name, graduated_style(frame[shaded]), about.columns.get(shaded, shaded))


def _add_style(path: Path, layer: str, qml: str, title: str) -> None:
    style = {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": layer,
        "f_geometry_column": "geom",
        "styleName": layer,
        "styleQML": qml,
        "styleSLD": "",
        "useAsDefault": True,
        "description": title,
        "owner": "",
        "ui": "",
        "update_time": pd.Timestamp.now("UTC").floor("s"),
    }
    exists = "layer_styles" in pyogrio.list_layers(path)[:, 0]
    table = pd.DataFrame([style])
    pyogrio.write_dataframe(table, path, layer="layer_styles", driver="GPKG", append=exists)


def graduated_style(values: pd.Series) -> str:
    """A QGIS style (QML) of five quantile classes, in colours safe for colour-blind eyes."""
    known = values.dropna().to_numpy(float)
    edges = np.unique(np.quantile(known, np.linspace(0, 1, len(_VIRIDIS) + 1)))
    classes = list(pairwise(edges)) or [(edges[0], edges[0])]
    decimals = 0 if edges[-1] - edges[0] >= 50 else 2
    root = Element("qgis", version="3.28.0", styleCategories="Symbology")
    kind = {"type": "graduatedSymbol", "graduatedMethod": "GraduatedColor"}
    renderer = SubElement(root, "renderer-v2", kind, attr=str(values.name))
    ranges, symbols = SubElement(renderer, "ranges"), SubElement(renderer, "symbols")
    for number, (low, high) in enumerate(classes):
        label = f"{low:,.{decimals}f} – {high:,.{decimals}f}"
        limits = {"lower": repr(float(low)), "upper": repr(float(high))}
        SubElement(ranges, "range", limits, symbol=str(number), label=label, render="true")
        symbol = SubElement(symbols, "symbol", type="fill", name=str(number), alpha="1")
        fill = SubElement(symbol, "layer", {"class": "SimpleFill", "enabled": "1"})
        settings = SubElement(fill, "Option", type="Map")
        for key, value in {
            "color": f"{_VIRIDIS[number]},255",
            "style": "solid",
            "outline_color": "255,255,255,255",
            "outline_style": "solid",
            "outline_width": "0.1",
            "outline_width_unit": "MM",
        }.items():
            SubElement(settings, "Option", type="QString", name=key, value=value)
    SubElement(renderer, "classificationMethod", id="Quantile")
    SubElement(root, "layerGeometryType").text = "2"
    doctype = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
    return doctype + tostring(root, encoding="unicode")
