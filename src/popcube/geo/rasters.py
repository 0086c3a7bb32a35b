"""Read a raster by windows, and write a Cloud Optimized GeoTIFF by windows."""

import re
import warnings as python_warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from popcube.errors import InputError, listing
from popcube.geo.files import archived, option_named
from popcube.geo.grids import Block, Grid
from popcube.geo.polygons import WGS84

RASTER_ENDINGS = (".tif", ".tiff", ".vrt", ".asc", ".img", ".bil", ".nc", ".grd")
LARGEST_WEIGHT = 1e30
_SAMPLED, _SAMPLE_SIDE = 64, 1024  # windows in which a fill value is looked for, and their cells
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


def fill_value(dataset: Any, warnings: list[str]) -> float:
    """The least value that stands for no data without being declared, as 65,535 often does.

    It looks like one and is at least twice any other, or is vast and a thousand times any other.
    """
    across, down = (-(-size // _SAMPLE_SIDE) for size in (dataset.width, dataset.height))
    highest: set[float] = set()
    for at in np.unique(np.linspace(0, across * down - 1, _SAMPLED).astype(int)).tolist():
        corner = (_SAMPLE_SIDE * each for each in divmod(at, across))
        block = Block(*corner, _SAMPLE_SIDE, _SAMPLE_SIDE)  # type: ignore[call-arg]
        values = dataset.read(1, window=_window(block), masked=True).compressed()
        for _ in range(4):
            values = values[(values > 0) & (values < np.inf)]
            highest.add(top := float(values.max(initial=0)))
            values = values[values < top]
    ranked = sorted(highest - {0.0}, reverse=True)[:4]
    fill = 2.0**31 - 1 if dataset.dtypes[0] in ("int32", "uint32") else LARGEST_WEIGHT
    for value, below in pairwise(ranked):
        is_vast = value >= 1e6 and value > 1000 * below
        if not (is_vast or _looks_like_fill(value)):
            break
        if is_vast or value >= 2 * below:
            fill = min(fill, value)
    if found := [value for value in ranked if value >= fill]:
        warnings.append(
            f"Cells of the surface hold {found[-1]:,.10g}, far above all others. That is taken to "
            "mean no data, and to count as no one."
        )
    return fill


def _looks_like_fill(value: float) -> bool:
    tops = {2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1, 2)} | {255}
    return value in tops or value >= 1e15 or bool(re.fullmatch(r"9{3,}[89]", f"{value:.0f}"))


def read_block(
    dataset: Any, block: Block, shape: tuple[int, int] | None = None, fill: float = LARGEST_WEIGHT
) -> np.ndarray:
    """The first band's weights, perhaps averaged to ``shape``. No-data and negatives count as 0."""
    from rasterio.enums import Resampling

    masked = dataset.read(
        1, window=_window(block), masked=True, out_shape=shape, resampling=Resampling.average
    )
    values = masked.data
    if (dataset.scales[0], dataset.offsets[0]) != (1, 0):
        values = values * dataset.scales[0] + dataset.offsets[0]
    return np.where(
        ~np.ma.getmaskarray(masked) & (values > 0) & (masked.data < np.float64(fill)), values, 0
    )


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
