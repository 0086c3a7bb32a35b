"""The one way in which a public call gets its cube."""

from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from popcube.cube.ages import age_coords
from popcube.cube.schema import DIMS, validate
from popcube.errors import InputError, file_of, listing
from popcube.store.cubes import open_cube
from popcube.store.replace import local_path
from popcube.store.swap import recover

Source: TypeAlias = str | Path | xr.Dataset


def cube_of(source: Any, **options: Any) -> xr.Dataset:
    """A cube from a Dataset, a store, a run's folder, or tables, which take ``options``.

    A stored cube's path is in ``cube.encoding["source"]``, and stays there through selections.
    """
    if not isinstance(source, xr.Dataset) and not is_stored(source):
        from popcube.api.ingest import ingest

        return ingest(source, **options)
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(
            f"this is a cube already, and only tables take {listing(given)}",
            file=file_of(source),
            fix="Leave that out",
        )
    return (
        validate(with_all_dimensions(source)) if isinstance(source, xr.Dataset) else stored(source)
    )


def stored(path: str | Path) -> xr.Dataset:
    """Open a store, or the first cube in a run's folder."""
    in_run = Path(path).expanduser() / "cube.zarr"
    return open_cube(in_run if in_run.is_dir() else path)


def is_stored(source: Any) -> bool:
    """Whether ``source`` names a store or a run's folder, and so no table."""
    if not isinstance(source, str | Path):
        return False
    path = Path(source).expanduser()
    if "://" not in str(source) and not path.exists():
        recover(local_path(path))  # a run's folder may be caught between two renames
    is_folder = path.is_dir() and path.suffix.lower() != ".gdb"
    return is_folder or path.suffix == ".zarr" or "://" in str(source)


def with_all_dimensions(cube: xr.Dataset) -> xr.Dataset:
    """Put back the dimensions that a selection such as ``cube.sel(year=2030)`` took away."""
    lost = [dim for dim in DIMS if dim in cube.coords and dim not in cube.dims]
    if not lost:
        return cube
    along = {"year": ["date"], "age": list(age_coords(["0+"])), "sex": []}
    beside = {name: dim for dim, names in along.items() for name in (dim, *names)}
    coords = {}
    for name, coord in cube.coords.items():
        if not coord.dims and (dim := beside.get(str(name), "area")) in lost:
            values = coord.values.reshape(1)
            values = values.astype(object) if values.dtype.kind in "UT" else values
            coords[name] = xr.Variable(dim, values, coord.attrs)
    whole = cube.drop_vars([*coords, *cube.data_vars]).assign_coords(coords)
    for name, array in cube.data_vars.items():
        # A variable with no ages, such as births, never had sexes or ages to lose.
        by_cell = str(name).startswith("population") or {"sex", "age"} & set(array.dims)
        own = [dim for dim in lost if by_cell or dim in ("area", "year")]
        order = [dim for dim in DIMS if dim in (*own, *array.dims)]
        whole[name] = array.variable.set_dims([*own, *array.dims]).transpose(*order, ...)
    return whole
