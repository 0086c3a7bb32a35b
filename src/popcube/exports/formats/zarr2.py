"""Zarr v2 with zlib and fixed-width labels, for the clients that read no later Zarr."""

import warnings
from pathlib import Path

import xarray as xr

from popcube.exports.output import GEOMETRY, Format, Output
from popcube.store.replace import CLUTTER, check_place, not_ours


def write(cube: xr.Dataset, output: Output) -> None:
    from numcodecs import Zlib

    cube = cube.drop_vars(GEOMETRY, errors="ignore")
    texts = {name: coord for name, coord in cube.coords.items() if coord.dtype.kind in "OT"}
    cube = cube.assign_coords({n: (c.dims, c.values.astype(str)) for n, c in texts.items()})
    encoding = {n: v.encoding | {"compressors": [Zlib(2)]} for n, v in cube.variables.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        cube.to_zarr(output.path, zarr_format=2, consolidated=True, encoding=encoding)


def _check_replaced(folder: Path) -> None:
    """Only an earlier export is replaced."""
    check_place(folder)
    if not folder.exists() or not any(folder.iterdir()):
        return
    described = folder / ".zattrs"
    if not (described.is_file() and b'"popcube_format"' in described.read_bytes()):
        raise not_ours(folder, "it is not an earlier Zarr v2 export")
    for entry in folder.iterdir():
        is_own = entry.name.startswith(".") or (entry / ".zarray").is_file()
        if not is_own and entry.name not in CLUTTER:
            raise not_ours(folder, f"it holds {entry.name}, which is no part of an export")


FORMATS = {".zarr": Format("Zarr v2", "array", write, check_replaced=_check_replaced)}
