"""Save and open cubes as Zarr stores."""

import shutil
from pathlib import Path

import xarray as xr

from popcube.cube.schema import labels, validate
from popcube.errors import in_file


def save_cube(cube: xr.Dataset, path: str | Path) -> None:
    """Compute ``cube`` and write it to ``path``."""
    aside = Path(f"{path}.part")
    validate(cube).drop_encoding().to_zarr(aside, mode="w")
    shutil.rmtree(path, ignore_errors=True)
    aside.rename(path)


def open_cube(path: str | Path) -> xr.Dataset:
    """Open a stored cube lazily."""
    cube = xr.open_zarr(path)
    for name, coord in list(cube.coords.items()):
        values = labels(coord.values) if coord.dtype.kind in "OUT" else coord.values
        cube = cube.assign_coords({name: (coord.dims, values)})
    with in_file(path):
        return validate(cube)


def check_output(path: str | Path) -> None:
    """Refuse, before any long work, a path that ``save_cube`` would refuse."""
    from popcube.cube.replace import check_place, local_path

    check_place(local_path(path))
