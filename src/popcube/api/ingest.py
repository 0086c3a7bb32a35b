"""``popcube ingest``: census tables in, a cube out."""

from pathlib import Path
from typing import Any

import xarray as xr

from popcube.census.read.cubes import read_cube
from popcube.cube.schema import validate
from popcube.cube.store import open_cube, save_cube


def ingest(tables: Any, out: str | Path | None = None, **options: Any) -> xr.Dataset:
    """Read one or more tables into a cube, and save it to ``out`` if given."""
    cube = read_cube(tables, **options)
    if out is not None:
        save_cube(cube, out)
    return cube


def load(source: Any, **options: Any) -> xr.Dataset:
    """A cube from a Dataset, a store, a run's folder or a table."""
    if isinstance(source, xr.Dataset):
        return validate(source)
    if isinstance(source, str | Path) and Path(source).is_dir():
        inner = Path(source) / "cube.zarr"
        return open_cube(inner if inner.is_dir() else source)
    return ingest(source, **options)
