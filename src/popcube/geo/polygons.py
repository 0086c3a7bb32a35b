"""Read polygons or points, mend them, and bring them to longitude and latitude."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from popcube.errors import InputError, choose_from, in_file, listing
from popcube.geo.antimeridian import unwrapped, wrapped
from popcube.geo.files import ID_COLUMN, option_named, read_layer
from popcube.geo.points import TABLE_ENDINGS, located, read_table
from popcube.geo.shapes import are_valid, mended, multipolygons
from popcube.plain_words import Explained

PolygonSource: TypeAlias = str | Path | gpd.GeoDataFrame

WGS84 = "EPSG:4326"
_BLOCK = 50_000


def read_polygons(
    source: PolygonSource,
    *,
    layer: str | None = None,
    crs: str | None = None,
    prefix: str = "",
    points: bool = False,
) -> tuple[gpd.GeoDataFrame, list[str]]:
    """Valid multipolygons in longitude and latitude, and a warning for each thing mended.

    Features without a geometry are kept. ``crs`` overrides what the source says of itself. With
    ``points``, a layer of points serves too. Errors name the options with ``prefix`` before them.
    """
    warnings: list[str] = []
    with in_file(source):
        features = _features(source, layer, prefix, warnings)
        shapes, stated, attrs = features.geometry.to_numpy().copy(), features.crs, features.attrs
        columns = pd.DataFrame(features.drop(columns=features.active_geometry_name))
        del features  # so that each shape that is replaced below is freed
        of_points = _are_points(shapes, allowed=points)
        shapes = _in_degrees(shapes, crs or stated, prefix, warnings)
    if of_points:
        shapes = np.where(shapely.is_empty(shapes), np.array(None), shapes)
    else:
        shapes = _valid(shapes, warnings)
    named = [name for name in columns.index.names if name and name not in columns]
    columns = columns.reset_index(named or None, drop=not named).reset_index(drop=True)
    read = gpd.GeoDataFrame(columns, geometry=wrapped(shapes), crs=WGS84)
    read.attrs = dict(attrs)
    return read, warnings


def holds_points(shapes: np.ndarray) -> bool:
    """Whether shapes that ``read_polygons`` gave are points."""
    return bool(shapely.get_dimensions(shapes).max(initial=-1) == 0)


def _features(source: Any, layer: str | None, prefix: str, warnings: list[str]) -> Any:
    features = source
    if isinstance(source, str | Path):
        path = Path(source).expanduser()
        is_table = path.name.lower().endswith(TABLE_ENDINGS)
        features = read_table(path) if is_table else read_layer(path, layer, prefix, warnings)
    if isinstance(features, gpd.GeoSeries):
        features = gpd.GeoDataFrame(geometry=features)
    if isinstance(features, gpd.GeoDataFrame) and features.active_geometry_name is not None:
        return _with_index(features)
    if not isinstance(features, pd.DataFrame):
        raise InputError("this holds no geometry", fix="Give a file or a GeoDataFrame")
    features, in_degrees = located(features)
    return features.set_crs(WGS84) if in_degrees else features


def _with_index(features: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """An index that has no name, and does more than number the rows, becomes a column of ids."""
    is_plain = features.index.equals(pd.RangeIndex(len(features)))
    if is_plain or features.index.names != [None] or "index" in features:
        return features
    features = features.assign(index=features.index)
    features.attrs = {ID_COLUMN: "index"}
    return features


def _are_points(shapes: np.ndarray, *, allowed: bool) -> bool:
    """Refuse lines, and points that are not allowed or lie among polygons."""
    drawn = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
    fix = "Give a layer of polygons only" + (", or of points only" if allowed else "")
    if not drawn.any():
        raise InputError("no feature has a geometry", fix=fix)
    dimensions = shapely.get_dimensions(shapes)
    of_points = allowed and dimensions[drawn][0] == 0
    if len(other := np.flatnonzero(drawn & (dimensions != (0 if of_points else 2)))):
        cause = (
            f"this is a {shapes[other[0]].geom_type}, not a {'point' if of_points else 'polygon'}"
        )
        raise InputError(cause, place=f"feature {other[0] + 1}", fix=fix)
    return bool(of_points)


def _valid(shapes: np.ndarray, warnings: list[str]) -> np.ndarray:
    shapes, crossing = unwrapped(shapes)
    if len(crossing):
        rows = listing(crossing + 1)
        text = f"Polygons that cross the 180th meridian were cut there: features {rows}."
        warnings.append(Explained(text, weight="technical"))
    invalid = ~are_valid(shapes) & ~shapely.is_missing(shapes)
    if invalid.any():
        shapes[invalid] = mended(shapes[invalid])
        rows = listing(np.flatnonzero(invalid) + 1)
        text = f"Invalid polygons were repaired: features {rows}."
        warnings.append(Explained(text, weight="technical"))
    return _replaced(shapes, multipolygons)


def _replaced(shapes: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Change shapes in place, a block at a time, so that a large layer is never held twice."""
    for start in range(0, len(shapes), _BLOCK):
        shapes[start : start + _BLOCK] = change(shapes[start : start + _BLOCK])
    return shapes


def _in_degrees(shapes: np.ndarray, crs: Any, prefix: str, warnings: list[str]) -> np.ndarray:
    fix = f"Name the right one with {option_named(prefix + 'crs')}, as in EPSG:32737"
    try:
        stated = pyproj.CRS.from_user_input(crs or WGS84)
        if shapely.has_z(shapes).any():
            shapes = _replaced(shapes, shapely.force_2d)
        if not stated.equals(WGS84, ignore_axis_order=True):
            to_degrees = pyproj.Transformer.from_crs(stated, WGS84, always_xy=True)
            move = partial(
                shapely.transform, transformation=to_degrees.transform, interleaved=False
            )
            shapes = _replaced(shapes, move)
    except pyproj.exceptions.ProjError:
        cause = f"{str(crs)[:60]!r} is no coordinate system on the earth"
        raise InputError(cause, fix=fix) from None
    west, south, east, north = shapely.bounds(shapes).T
    if (off := (west < -360) | (east > 360) | (south < -90.001) | (north > 90.001)).any():
        claim = f"do not fit {stated.name}" if crs else "are not degrees, and no system is named"
        if off.mean() < 0.5:
            place = f"feature {off.argmax() + 1}"
            raise InputError(f"the coordinates {claim}", place=place, fix="Correct them")
        raise InputError(f"the coordinates {claim}", fix=fix)
    if not crs:
        text = "The layer names no coordinate system: degrees on WGS 84 are assumed."
        warnings.append(Explained(text, weight="technical"))
    return shapes


def column_text(features: pd.DataFrame, column: str) -> pd.Series:
    """A column as trimmed text, with "" for nulls. Whole numbers lose their ".0"."""
    values = features[find_column(features, column)]
    cells = values.astype(object).where(values.notna(), "").tolist()
    texts = [str(int(c) if isinstance(c, float) and c.is_integer() else c).strip() for c in cells]
    return pd.Series(texts, values.index, dtype=object)


def attribute_columns(features: pd.DataFrame) -> list[str]:
    """The columns that could hold codes or names."""
    return [c for c in features.columns if isinstance(c, str) and features[c].dtype != "geometry"]


def find_column(features: pd.DataFrame, column: str) -> str:
    """The column of that name, in any case."""
    columns = attribute_columns(features)
    found = [name for name in columns if name.casefold() == column.casefold()]
    if not found:
        raise InputError(
            f"the polygons have no column {column!r}", fix=choose_from(column, columns)
        )
    return column if column in found else found[0]
