"""Read a catalog's ``[[census]]`` sections into one cube."""

from pathlib import Path

import xarray as xr

from popcube.catalog.inputs import Inputs, call
from popcube.catalog.spec import Options
from popcube.census.joining import add_census
from popcube.census.read.cubes import read_cube
from popcube.census.unstated import spread_unstated
from popcube.cube.store import open_cube
from popcube.errors import InputError, listing


def read_censuses(inputs: Inputs) -> xr.Dataset:
    """All the sections' censuses, earliest first."""
    cubes: list[xr.Dataset] = []
    for number, section in enumerate(inputs.catalog.census, 1):
        with inputs.at(f"[[census]] number {number}"):
            cube = spread_unstated(_read(inputs, section))
            cubes.append(add_census(cubes[-1], table=cube) if cubes else cube)
    return cubes[-1]


def _read(inputs: Inputs, section: Options) -> xr.Dataset:
    options = inputs.resolve(section)
    if "reader" in section:
        if not isinstance(options, xr.Dataset):
            raise InputError(f"{section['reader']} reads no census", fix="Name another reader")
        return options
    if "table" not in options:
        raise InputError(
            f"it has {listing(options) or 'nothing'}, but no `table` or `reader`",
            fix='Name the census file, as table = "census.csv"',
        )
    table = options.pop("table")
    if isinstance(table, Path) and table.suffix == ".zarr":
        return call(open_cube, options, table).load()
    return call(read_cube, options, table)
