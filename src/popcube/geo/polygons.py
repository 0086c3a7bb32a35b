"""Read polygons from any file, mend them, and measure and dissolve them."""

import warnings as python_warnings
from functools import cache
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from popcube.errors import InputError, choose_from, in_file, listing

PolygonSource = str | Path | gpd.GeoDataFrame

WGS84 = "EPSG:4326"
_EQUAL_AREA = "EPSG:6933"  # cylindrical, so it serves any country, and parallels stay straight
_POLYGON, _MULTIPOLYGON, _COLLECTION = 3, 6, 7


def file_of(source: object) -> object:
    """What a message calls a source: its path, or nothing for one in memory."""
    return source if isinstance(source, str | Path) else None


def read_polygons(
    source: PolygonSource, *, layer: str | None = None, crs: str | None = None
) -> tuple[gpd.GeoDataFrame, list[str]]:
    """Valid multipolygons in longitude and latitude, and a warning for each thing mended.

    Features without a geometry are kept. ``crs`` overrides what the source says of itself.
    """
    warnings: list[str] = []
    with in_file(file_of(source)):
        features = _read(Path(source), layer) if isinstance(source, str | Path) else source
        if not isinstance(features, gpd.GeoDataFrame) or features.active_geometry_name is None:
            raise InputError("this holds no geometry", fix="Give a layer of polygons")
        shapes = features.geometry.to_numpy()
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
        same = stated.equals(WGS84, ignore_axis_order=True)
        shapes = shapely.force_2d(shapes) if same else _transformed(shapes, stated, WGS84)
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


@cache
def _transformer(source: Any, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def _transformed(shapes: np.ndarray, source: Any, target: str) -> np.ndarray:
    return shapely.transform(shapes, _transformer(source, target).transform, interleaved=False)


def equal_area(shapes: np.ndarray) -> np.ndarray:
    """Shapes in degrees, put on an equal-area projection in metres."""
    return _transformed(shapes, WGS84, _EQUAL_AREA)


def square_km(shapes: np.ndarray) -> np.ndarray:
    """The size of shapes in degrees; NaN where there is none.

    >>> round(float(square_km(np.array([shapely.box(0, 0, 1, 1)]))[0]))
    12308
    """
    return shapely.area(equal_area(shapes)) / 1e6


def mended(shapes: np.ndarray) -> np.ndarray:
    """Valid shapes. Parts that overlap are united, where the even-odd rule would cut a hole."""
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def multipolygons(shapes: np.ndarray) -> np.ndarray:
    """Each shape's polygons as one multipolygon, or None. Clients need one type in a layer."""
    result = np.full(len(shapes), None, dtype=object)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    while np.isin(shapely.get_type_id(parts), (_MULTIPOLYGON, _COLLECTION)).any():
        parts, inner = shapely.get_parts(parts, return_index=True)
        owner = owner[inner]
    kept = (shapely.get_type_id(parts) == _POLYGON) & ~shapely.is_empty(parts)
    if kept.any():
        shapely.multipolygons(parts[kept], indices=owner[kept], out=result)
    return result


def dissolve(shapes: np.ndarray, index: np.ndarray, size: int) -> np.ndarray:
    """Unite multipolygons into ``size`` groups; ``index`` gives each one's, or -1 for none."""
    united = np.full(size, None, dtype=object)
    used = (index >= 0) & ~shapely.is_missing(shapes)
    shapes, index = shapes[used], index[used]
    united[index] = shapes
    shared = np.bincount(index, minlength=size)[index] > 1
    if shared.any():
        unions = pd.Series(shapes[shared]).groupby(index[shared]).agg(shapely.union_all)
        united[unions.index] = multipolygons(unions.to_numpy())
    return united


def column_text(features: pd.DataFrame, column: str) -> pd.Series:
    """A column as trimmed text, with "" for nulls. Whole numbers lose their ".0"."""
    values = features[find_column(features, column)]
    text = values.astype(object).where(values.notna(), "").map(str).astype(object).str.strip()
    return text.str.replace(r"^(\d+)\.0+$", r"\1", regex=True) if values.dtype.kind == "f" else text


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
