"""``popcube ingest``: census tables in, a cube out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from popcube.cube.schema import validate
from popcube.errors import InputError, in_file, listing
from popcube.preparation.unstated import spread_unstated
from popcube.store.cubes import check_output, open_cube, save_cube
from popcube.store.replace import local_path
from popcube.store.swap import recover
from popcube.tables.cubes import read_cube
from popcube.tables.files import Table, file_name
from popcube.tables.reading import as_list, takes_options


@takes_options
def ingest(
    tables: Table | Sequence[Table], out: str | Path | None = None, **options: Any
) -> xr.Dataset:
    """Read one or more census tables into a cube, and save it to ``out`` if that is given.

    A table is a file or a DataFrame, in any layout. People of unstated age are spread over the
    stated ages. The cube's ``steps``, ``checks`` and ``warnings`` say what was understood.
    docs/reading.md describes the options.
    """
    if out is not None:
        check_output(out)
    cube = read_cube(tables, **options)
    with in_file(listing(map(file_name, as_list(tables)), most=3)):
        cube = spread_unstated(cube)
    if out is not None:
        save_cube(cube, out)
    return cube


def load(source: Any, **options: Any) -> xr.Dataset:
    """A cube from a Dataset, a store, a run's folder, or tables, which take ``options``."""
    if not isinstance(source, xr.Dataset) and not _is_store(source):
        return ingest(source, **options)
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(
            f"this is a cube already, and only tables take {listing(given)}",
            file=None if isinstance(source, xr.Dataset) else source,
            fix="Leave that out",
        )
    if isinstance(source, xr.Dataset):
        return validate(source)
    in_run = Path(source) / "cube.zarr"
    return open_cube(in_run if in_run.is_dir() else source)


def _is_store(source: Any) -> bool:
    if not isinstance(source, str | Path):
        return False
    path = Path(source)
    if "://" not in str(source) and not path.exists():
        recover(local_path(path))  # a run's folder may be caught between two renames
    is_folder = path.is_dir() and path.suffix.lower() != ".gdb"
    return is_folder or path.suffix == ".zarr" or "://" in str(source)
