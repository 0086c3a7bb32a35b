"""Read a raster by windows, and write a Cloud Optimized GeoTIFF by windows."""

import warnings as python_warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from popcube.errors import InputError, listing
from popcube.geo.files import archived, option_named
from popcube.geo.grids import Block, Grid
from popcube.geo.polygons import WGS84

RASTER_ENDINGS = (".tif", ".tiff", ".vrt", ".asc", ".img", ".bil", ".nc", ".grd")
_LARGEST_WEIGHT = 1e30
_LARGEST_TILE_BYTES = 512 << 20  # GDAL unpacks a whole tile or strip to read any cell of it
_CACHE_BYTES = 128 << 20  # GDAL would otherwise fill a twentieth of the machine's memory


def raster_in(path: Path) -> str | None:
    """GDAL's name for the raster in a file, or None if it holds no raster."""
    import rasterio

    try:
        inside = archived(path, RASTER_ENDINGS)
    except zipfile.BadZipFile:
        return None
    if len(inside) > 1:
        names = listing(name.rpartition("/")[2] for name in inside)
        raise InputError(f"it holds several rasters: {names}", fix="Unpack it, and give one")
    name = inside[0] if inside else str(path)
    try:
        with _quietly(), rasterio.open(name) as dataset:
            if dataset.count == 0:
                cause = f"it holds several rasters: {listing(dataset.subdatasets)}"
                raise InputError(cause, fix="Save the one of people as a GeoTIFF")
    except rasterio.errors.RasterioIOError as error:
        if name.lower().endswith(RASTER_ENDINGS):
            raise _unreadable(error, path) from None
        return None
    return name


@contextmanager
def opened(name: str) -> Iterator[Any]:
    """An open raster. Any failure to read it is bad input."""
    import rasterio

    try:
        with _quietly(), rasterio.open(name) as dataset:
            yield dataset
    except rasterio.errors.RasterioIOError as error:
        raise _unreadable(error, name) from None


@contextmanager
def _quietly() -> Iterator[None]:
    import rasterio

    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), python_warnings.catch_warnings():
        python_warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield


def _unreadable(error: Exception, file: object) -> InputError:
    reason = str(error.__cause__ or error).splitlines()[0].rstrip(".")
    fix = "Download or save it again, as a GeoTIFF"
    return InputError(f"this cannot be read as a raster ({reason})", file=file, fix=fix)


def grid_of(dataset: Any, crs: str | None, warnings: list[str]) -> Grid:
    """A raster's grid. ``crs`` overrides what it says of itself."""
    if dataset.transform.is_identity or dataset.transform.is_degenerate:
        cause = "this raster does not say where on the earth it lies"
        raise InputError(cause, fix="Give a georeferenced raster, such as a GeoTIFF")
    bands = dataset.count if dataset.profile.get("interleave") == "pixel" else 1
    rows, columns = dataset.block_shapes[0]
    if dataset.dtypes[0].startswith("complex"):
        raise InputError("this raster holds complex numbers", fix="Give one of people per cell")
    if (
        size := rows * columns * bands * np.dtype(dataset.dtypes[0]).itemsize
    ) > _LARGEST_TILE_BYTES:
        raise InputError(
            f"it is stored in pieces of {size >> 20:,} MB, and the limit is "
            f"{_LARGEST_TILE_BYTES >> 20} MB",
            fix="Save it in tiles: gdal_translate -b 1 -co TILED=YES -co COMPRESS=DEFLATE",
        )
    fix = f"Name the right one with {option_named('surface_crs')}, as in EPSG:32737"
    stated = crs or (dataset.crs and dataset.crs.to_wkt())
    try:
        system = pyproj.CRS.from_user_input(stated or WGS84)
        pyproj.Transformer.from_crs(WGS84, system)
    except pyproj.exceptions.ProjError:
        cause = f"{str(stated)[:60]!r} is no coordinate system on the earth"
        raise InputError(cause, fix=fix) from None
    if system.is_geographic and np.abs(dataset.bounds).max() > 370:
        raise InputError("the raster's coordinates are not degrees, as its system has it", fix=fix)
    if not stated:
        warnings.append("The surface names no coordinate system: degrees on WGS 84 are assumed.")
    return Grid(system, tuple(dataset.transform)[:6], dataset.width, dataset.height)


def read_block(
    dataset: Any, block: Block, shape: tuple[int, int] | None = None, fills: Sequence[float] = ()
) -> np.ndarray:
    """The first band's weights, perhaps averaged to ``shape``.

    No-data, the undeclared ``fills`` and negatives count as 0.
    """
    from rasterio.enums import Resampling

    masked = dataset.read(
        1, window=_window(block), masked=True, out_shape=shape, resampling=Resampling.average
    )
    values, is_blank = masked.data, np.ma.getmaskarray(masked)
    for fill in fills:
        is_blank = is_blank | (values == fill)
    if (dataset.scales[0], dataset.offsets[0]) != (1, 0):
        values = values * dataset.scales[0] + dataset.offsets[0]
    return np.where(~is_blank & (values > 0) & (values < _LARGEST_WEIGHT), values, 0)


def sampled_cells(dataset: Any, windows: int = 32, cells: int = 1 << 20) -> Iterator[np.ndarray]:
    """The stored values above 0 in evenly spaced windows, which cover all of a small raster."""
    width = min(dataset.width, max(dataset.block_shapes[0][1], 1024))
    height = max(cells // width, 1)
    across, down = -(-dataset.width // width), -(-dataset.height // height)
    for at in np.unique(np.linspace(0, across * down - 1, windows).astype(int)).tolist():
        block = Block(at // across * height, at % across * width, height, min(width, cells))
        values = dataset.read(1, window=_window(block), masked=True).compressed()
        yield values[(values > 0) & (values < np.float64(_LARGEST_WEIGHT))]


def _window(block: Block) -> Any:
    from rasterio.windows import Window

    return Window(block.column, block.row, block.width, block.height)


def write_cog(
    path: Path,
    grid: Grid,
    blocks: Iterable[tuple[Block, np.ndarray, np.ndarray | None]],
    *,
    bands: Sequence[str],
    tags: Mapping[str, str] | None = None,
) -> None:
    """Write blocks of (band, row, column) values, each perhaps with a mask of its valid cells."""
    import rasterio
    import rasterio.shutil

    plain = path.with_name(f"{path.name}.tiles")
    size = {"width": grid.width, "height": grid.height, "count": len(bands), "dtype": "float32"}
    place = {"crs": grid.crs.to_wkt(), "transform": rasterio.Affine(*grid.transform)}
    shared = {"sparse_ok": True, "bigtiff": "if_safer"}
    tiles = {"tiled": True, "interleave": "band", "compress": "zstd", "zstd_level": 1}
    try:
        with _quietly(), rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True, GDAL_PAM_ENABLED=False):
            with rasterio.open(plain, "w", "GTiff", **size, **place, **shared, **tiles) as dataset:
                dataset.descriptions = tuple(bands)
                dataset.update_tags(**(tags or {}))
                for block, values, valid in blocks:
                    dataset.write(values.astype(np.float32, copy=False), window=_window(block))
                    if valid is not None:
                        dataset.write_mask(valid, window=_window(block))
            packing = {"compress": "deflate", "level": 1, "overview_resampling": "average"}
            rasterio.shutil.copy(plain, path, driver="COG", **shared, **packing)
    finally:
        plain.unlink(missing_ok=True)
