"""Read polygons from any file, mend them, and bring them to longitude and latitude."""

import warnings as python_warnings
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from popcube.errors import InputError, choose_from, in_file, listing
from popcube.geo.shapes import mended, multipolygons

PolygonSource: TypeAlias = str | Path | gpd.GeoDataFrame

WGS84 = "EPSG:4326"


def read_polygons(
    source: PolygonSource, *, layer: str | None = None, crs: str | None = None
) -> tuple[gpd.GeoDataFrame, list[str]]:
    """Valid multipolygons in longitude and latitude, and a warning for each thing mended.

    Features without a geometry are kept. ``crs`` overrides what the source says of itself.
    """
    warnings: list[str] = []
    with in_file(source):
        features = _read(Path(source), layer) if isinstance(source, str | Path) else source
        if not isinstance(features, gpd.GeoDataFrame) or features.active_geometry_name is None:
            raise InputError("this holds no geometry", fix="Give a layer of polygons")
        shapes = features.geometry.to_numpy().copy()
        _refuse_other_shapes(shapes)
        shapes = _in_degrees(shapes, crs or features.crs, warnings)
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    if invalid.any():
        shapes[invalid] = mended(shapes[invalid])
        rows = listing(np.flatnonzero(invalid) + 1)
        warnings.append(f"Invalid polygons were repaired: features {rows}.")
    columns = pd.DataFrame(features.drop(columns=features.active_geometry_name))
    named = [name for name in columns.index.names if name and name not in columns]
    columns = columns.reset_index(named or None, drop=not named).reset_index(drop=True)
    return gpd.GeoDataFrame(columns, geometry=multipolygons(shapes), crs=WGS84), warnings


def _read(path: Path, layer: str | None) -> Any:
    if not path.exists():
        raise InputError("there is no such file", fix="Check the path of the polygons")
    try:
        if path.suffix.lower() in (".parquet", ".geoparquet"):
            return gpd.read_parquet(path)
        with python_warnings.catch_warnings():
            # GDAL's remarks on ring order and the like: the shapes are checked below.
            python_warnings.simplefilter("ignore", RuntimeWarning)
            layers = [name for name, shape in pyogrio.list_layers(path) if shape]
            if layer is None and len(layers) > 1:
                fix = f"Name one with the option `layer`: {listing(layers, most=25)}"
                raise InputError("the file holds several layers", fix=fix)
            if layer is not None and layer not in layers:
                raise InputError(f"there is no layer {layer!r}", fix=choose_from(layer, layers))
            chosen = layer or next(iter(layers), None)
            return pyogrio.read_dataframe(path, layer=chosen, on_invalid="fix")
    except InputError:
        raise
    except UnicodeDecodeError:
        fix = "Save it as UTF-8; for a Shapefile, name its true encoding in its .cpg file"
        raise InputError("its text is not in the encoding that it should be", fix=fix) from None
    except (DataSourceError, DataLayerError, ValueError, IndexError) as error:
        reason = str(error).split(";")[0].splitlines()[0].rstrip(".")
        raise InputError(
            f"this cannot be read as polygons ({reason})",
            fix="Give a whole GeoPackage, GeoJSON, Shapefile, FlatGeobuf or GeoParquet file",
        ) from None


def _refuse_other_shapes(shapes: np.ndarray) -> None:
    drawn = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
    if not drawn.any():
        raise InputError("no feature has a geometry", fix="Give a layer of polygons")
    other = np.flatnonzero(drawn & (shapely.get_dimensions(shapes) < 2))
    if len(other):
        raise InputError(
            f"this is a {shapes[other[0]].geom_type}, not a polygon",
            place=f"feature {other[0] + 1}",
            fix="Give a layer of polygons only",
        )


def _in_degrees(shapes: np.ndarray, crs: Any, warnings: list[str]) -> np.ndarray:
    fix = "Name the right one with the option `crs`, as in EPSG:32737"
    try:
        stated = pyproj.CRS.from_user_input(crs or WGS84)
        if shapely.has_z(shapes).any():
            shapes = shapely.force_2d(shapes)
        if not stated.equals(WGS84, ignore_axis_order=True):
            to_degrees = pyproj.Transformer.from_crs(stated, WGS84, always_xy=True)
            shapes = shapely.transform(shapes, to_degrees.transform, interleaved=False)
    except pyproj.exceptions.ProjError:
        cause = f"{str(crs)[:60]!r} is no coordinate system on the earth"
        raise InputError(cause, fix=fix) from None
    west, south, east, north = shapely.total_bounds(shapes)
    if not (-360 <= west <= east <= 360 and -90.001 <= south <= north <= 90.001):
        claim = f"do not fit {stated.name}" if crs else "are not degrees, and no system is named"
        raise InputError(f"the coordinates {claim}", fix=fix)
    if not crs:
        warnings.append("The polygons name no coordinate system: degrees on WGS 84 are assumed.")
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
