"""Points from a table that has a column of longitudes and one of latitudes."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from popcube.errors import InputError, listing

TABLE_ENDINGS = (".csv", ".csv.gz", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_EAST = ("longitude", "lon", "long", "lng", "x", "easting")
_NORTH = ("latitude", "lat", "y", "northing")
_MISSING = ("", "na", "n/a", "nan", "null", "none", "-")


def read_table(path: Path) -> pd.DataFrame:
    """A table of places as text, under its own headers."""
    from popcube.tables import read_frame

    if not path.exists():
        raise InputError("there is no such file", fix="Check the path")
    return read_frame(path, keep_case=True)


def located(table: pd.DataFrame) -> tuple[gpd.GeoDataFrame, bool]:
    """The rows as features, and whether their columns' names say that they are in degrees.

    A row with a blank coordinate has no geometry. A column `wkt` or `geometry` may hold any shape.
    """
    table = table.reset_index(drop=True)
    east, north = _column(table, _EAST), _column(table, _NORTH)
    if east is None or north is None:
        return _from_text(table), False
    x, y = _coordinates(table, east), _coordinates(table, north)
    shapes = np.where(np.isnan(x) | np.isnan(y), None, shapely.points(x, y))
    table = table.assign(**{east: x, north: y}).drop(columns="geometry", errors="ignore")
    return gpd.GeoDataFrame(table, geometry=shapes), "lat" in north.lower()


def _coordinates(table: pd.DataFrame, column: str) -> np.ndarray:
    """A column as floats, NaN where it is blank. A decimal comma is read as a point."""
    values = table[column]
    if values.dtype.kind in "iufb":
        return values.to_numpy(float, na_value=np.nan)
    text = values.astype(object).where(values.notna(), "").astype(str).str.strip()
    plain = text.str.replace(",", ".").str.replace("−", "-")
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~np.isfinite(numbers) & ~text.str.lower().isin(_MISSING)).any():
        raise InputError(
            f"{text[bad].iloc[0]!r} is not a number",
            place=f"feature {bad.argmax() + 1}, column {column}",
            fix="Write a decimal number, such as -1.286, or leave it blank",
        )
    return numbers


def _column(table: pd.DataFrame, names: tuple[str, ...]) -> str | None:
    """The column that has one of these names, or else such a word, as in `GPS Latitude`."""
    words = {c: re.findall("[a-z]+", c.lower()) for c in table.columns if isinstance(c, str)}
    exact = [column for name in names for column in words if words[column] == [name]]
    partly = [column for name in names for column in words if name in words[column]]
    return next(iter(exact + partly), None)


def _from_text(table: pd.DataFrame) -> gpd.GeoDataFrame:
    column = _column(table, ("wkt", "geometry"))
    if column is None:
        raise InputError(
            f"this holds no geometry; its columns are {listing(table.columns, most=12)}",
            fix="Give a map layer, or a table with the columns longitude and latitude",
        )
    text = table[column].astype(object).where(table[column].notna() & (table[column] != ""), None)
    shapes = shapely.from_wkt(text.to_numpy(), on_invalid="ignore")
    if (bad := shapely.is_missing(shapes) & text.notna().to_numpy()).any():
        place = f"feature {bad.argmax() + 1}, column {column}"
        raise InputError("this is not a shape in WKT", place=place, fix="Correct it")
    return gpd.GeoDataFrame(table.drop(columns=column), geometry=shapes)
