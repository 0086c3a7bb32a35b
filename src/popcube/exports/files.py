"""Write a table or a layer in the format that its file's suffix names."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from popcube.errors import InputError, in_file
from popcube.exports import sheets
from popcube.exports.about import About, with_caveat, with_notice
from popcube.exports.formats import FORMATS, suffix_of
from popcube.exports.pmtiles import add_attribution
from popcube.store.replace import local_path, replacing_file


def write_table(
    blocks: Iterable[pd.DataFrame], path: str | Path, about: About, *, excel: bool = False
) -> None:
    """Write blocks of rows that have the same columns as one CSV, Parquet or Excel file.

    ``excel`` marks a CSV as UTF-8 in the way that Excel needs.
    """
    suffix = suffix_of(path)
    with replacing_file(path) as aside, in_file(path):
        if suffix in (".csv", ".csv.gz"):
            sheets.write_csv(blocks, aside, about, excel=excel)
        else:
            write = sheets.write_xlsx if suffix == ".xlsx" else sheets.write_parquet
            write(blocks, aside, about)


def write_layer(
    frame: pd.DataFrame,
    path: str | Path,
    *,
    layer: str | None = None,
    about: About | None = None,
    shaded: str | None = None,
    max_zoom: int | None = None,
    excel: bool = False,
) -> None:
    """Write a GeoDataFrame of polygons; the file is replaced only when it is whole.

    A named index becomes a column. CSV and Excel leave the geometry out. ``layer`` defaults to the
    file's name, ``shaded`` is the column that styles a GeoPackage, and ``max_zoom`` ends PMTiles.
    """
    from pyogrio.errors import DataLayerError, DataSourceError

    suffix, about = suffix_of(path), about or About()
    form = FORMATS[suffix]
    frame = frame.reset_index(drop=frame.index.name is None or frame.index.name in frame)
    shapes = getattr(frame, "active_geometry_name", None)
    fields = frame.shape[1] - bool(shapes)
    if form.columns and fields > form.columns:
        cause = f"this makes {fields:,} columns, and {form.title} has room for {form.columns:,}"
        raise InputError(cause, file=path, fix="Choose fewer years, or another format")
    if form.kind == "table" and not (shapes and suffix == ".parquet"):
        write_table([pd.DataFrame(frame.drop(columns=shapes or []))], path, about, excel=excel)
        return
    if form.kind in ("array", "raster") or not shapes:
        cause = f"this cannot be written as {form.title}"
        raise InputError(cause, file=path, fix="Give polygons, and a layer's suffix such as .gpkg")
    name = layer_name(layer or Path(path).name.split(".")[0])
    # Tiles would repeat the caveat in every feature, and a Shapefile cuts long text itself.
    if suffix not in (".pmtiles", ".shp", ".zip") and fields != form.columns:
        frame = with_caveat(frame, about)
    try:
        with replacing_file(path) as aside, in_file(path):
            _write_shapes(narrowed(frame), aside, suffix, name, about, shaded, max_zoom)
    except (DataSourceError, DataLayerError) as error:
        fix = "Check the disk, and that no two columns differ by case alone or are named fid"
        raise InputError(f"this could not be written ({error})", file=path, fix=fix) from None
    if suffix == ".shp":
        from popcube.exports.shapefile import remove_indexes

        remove_indexes(local_path(path))


def layer_name(wish: str) -> str:
    """A name that every format accepts for a layer.

    >>> layer_name("2030 high/low"), layer_name("gpkg_a")
    ('layer_2030_high_low', 'layer_gpkg_a')
    """
    name = re.sub(r"\W+", "_", wish).strip("_")[:120]
    reserved = re.match(r"\d|$|gpkg|gdb_|sqlite_|rtree_|layer_styles$", name, re.IGNORECASE)
    return f"layer_{name}" if reserved else name


def narrowed(frame: pd.DataFrame) -> pd.DataFrame:
    """Whole numbers in 32 bits where all fit: ArcGIS and Shapefiles take wider ones for reals."""
    kinds = frame.dtypes
    plain, masked = (kinds.index[kinds == kind] for kind in (np.dtype(np.int64), pd.Int64Dtype()))
    largest = np.abs(frame[plain.append(masked)].to_numpy(float, na_value=0)).max(initial=0)
    if largest >= 2**31:
        return frame
    # Converted as blocks: a thousand columns one by one take longer than writing them.
    narrow = [frame[plain].astype(np.int32), frame[masked].astype("Int32")]
    return pd.concat([frame.drop(columns=plain.append(masked)), *narrow], axis=1)[frame.columns]


def _write_shapes(
    frame: Any,
    path: Path,
    suffix: str,
    name: str,
    about: About,
    shaded: str | None,
    max_zoom: int | None,
) -> None:
    from popcube.exports import geopackage, shapefile
    from popcube.geo.geoparquet import write_geoparquet

    if suffix == ".gpkg":
        geopackage.add_layer(frame, path, name, about, shaded=shaded)
    elif suffix in (".parquet", ".geoparquet"):
        write_geoparquet(frame, path, sheets.parquet_metadata(about))
    elif suffix == ".shp":
        shapefile.write_shapefile(frame, path, about)
    elif suffix == ".zip":
        shapefile.write_zipped_shapefile(frame, path, about, name)
    elif suffix == ".pmtiles":
        _write_pmtiles(frame, path, name, about, max_zoom)
    elif suffix == ".fgb":
        # The index has no place for a feature without a geometry.
        indexed = "YES" if frame.geometry.notna().all() else "NO"
        options = {"TITLE": about.title, "DESCRIPTION": about.text, "SPATIAL_INDEX": indexed}
        _write_with_gdal(frame, path, "FlatGeobuf", name, options)
    elif suffix == ".geojson":
        options = {"DESCRIPTION": about.text, "RFC7946": "YES", "COORDINATE_PRECISION": "9"}
        _write_with_gdal(frame, path, "GeoJSON", name, options)
    else:
        frame = frame.astype(
            {n: float for n, kind in frame.dtypes.items() if kind in (np.int64, "Int64")}
        )
        record = f"<idAbs>{escape(about.text)}</idAbs>"
        options = {"DOCUMENTATION": f"<metadata><dataIdInfo>{record}</dataIdInfo></metadata>"}
        _write_with_gdal(with_notice(frame, about), path, "OpenFileGDB", name, options)


def _write_with_gdal(
    frame: Any, path: Path, driver: str, name: str, options: dict[str, str], **more: Any
) -> None:
    import pyogrio

    pyogrio.write_dataframe(
        frame,
        path,
        layer=name,
        driver=driver,
        geometry_type="MultiPolygon",
        promote_to_multi=True,
        layer_options={key: value for key, value in options.items() if value},
        **more,
    )


def _last_zoom(drawn: Any) -> int:
    """A zoom of some hundred tiles, or up to two more where small areas need them.

    Clients enlarge the last zoom, whose grid has 4,096 steps a tile.
    """
    import shapely

    sizes = np.maximum(shapely.area(drawn.to_crs("EPSG:4326").geometry.to_numpy()), 1e-12)
    usual = math.log2(18 * 360 / math.sqrt(sizes.sum()))
    needed = math.log2(32 * 360 / 4096 / math.sqrt(np.quantile(sizes, 0.01, method="lower")))
    return int(np.clip(np.clip(needed, usual, usual + 2), 0, 14))


def _write_pmtiles(frame: Any, path: Path, name: str, about: About, max_zoom: int | None) -> None:
    drawn = frame[frame.geometry.notna()]
    if drawn.empty:
        raise InputError("no area has a geometry to tile", fix="Choose another format")
    options = {
        "NAME": about.title or name,
        "DESCRIPTION": about.text,
        "TYPE": "overlay",
        "MINZOOM": "0",
        "MAXZOOM": str(_last_zoom(drawn) if max_zoom is None else max_zoom),
        # Past these, GDAL would drop areas from a tile without a word.
        "MAX_SIZE": str(2**30),
        "MAX_FEATURES": str(2**30),
    }
    _write_with_gdal(drawn, path, "PMTiles", name, {}, dataset_options=options)
    if about.credits:
        add_attribution(path, about.credits)
