"""The file formats, known by their suffixes."""

from pathlib import Path
from typing import Literal, NamedTuple

from popcube.errors import InputError, choose_from


class Format(NamedTuple):
    """A ``layer`` needs polygons; a ``table`` and an ``array`` hold none."""

    title: str
    kind: Literal["layer", "table", "array", "raster"]
    columns: int | None = None  # the most that can be given; the format's own come on top


FORMATS = {
    ".gpkg": Format("GeoPackage", "layer", 1998),  # SQLite's 2,000, less the id and the geometry
    ".geoparquet": Format("GeoParquet", "layer"),
    ".fgb": Format("FlatGeobuf", "layer", 65_535),
    ".geojson": Format("GeoJSON", "layer"),
    ".shp": Format("Shapefile", "layer", 254),  # one more holds the notice
    ".zip": Format("zipped Shapefile", "layer", 254),
    ".gdb": Format("File Geodatabase", "layer", 32_000),
    ".pmtiles": Format("PMTiles", "layer", 255),  # by choice: every tile repeats the attributes
    ".csv": Format("CSV", "table"),
    ".csv.gz": Format("CSV", "table"),
    ".parquet": Format("Parquet", "table"),  # GeoParquet where it is given polygons
    ".xlsx": Format("Excel", "table", 16_383),
    ".nc": Format("NetCDF", "array"),
    ".zarr": Format("Zarr v2", "array"),
    ".tif": Format("Cloud Optimized GeoTIFF", "raster"),
    ".tiff": Format("Cloud Optimized GeoTIFF", "raster"),
}


def suffix_of(path: str | Path) -> str:
    """The key in ``FORMATS`` that a file's name ends in.

    >>> suffix_of("Kenya.2030.CSV.gz")
    '.csv.gz'
    """
    name = Path(path).name.lower()
    for suffix in FORMATS:
        if name.endswith(suffix):
            return suffix
    fix = choose_from(Path(name).suffix, FORMATS)
    raise InputError("the name does not end in a format's suffix", file=path, fix=fix)
