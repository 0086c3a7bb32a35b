"""Read a catalog's ``[[census]]`` sections into one cube."""

from pathlib import Path

import xarray as xr

from popcube.catalog.earlier_census import MOVING, is_moved, moved
from popcube.catalog.inputs import Inputs, call, required
from popcube.catalog.spec import Options
from popcube.catalog.steps import apply_step
from popcube.errors import InputError, listing
from popcube.preparation.joining import add_census
from popcube.preparation.unstated import spread_unstated
from popcube.store.cubes import open_cube
from popcube.tables import read_cube


def read_censuses(inputs: Inputs) -> xr.Dataset:
    """All the sections' censuses, earliest first."""
    cubes: list[xr.Dataset] = []
    # A census on other boundaries waits for those whose areas it is moved onto.
    sections = sorted(enumerate(inputs.catalog.census, 1), key=lambda each: is_moved(each[1]))
    for number, section in sections:
        with inputs.at(f"[[census]] number {number}"):
            reading = {key: value for key, value in section.items() if key not in MOVING}
            cube = spread_unstated(_read(inputs, reading))
            if is_moved(section):
                cube = moved(inputs, section, cube, cubes[-1] if cubes else None)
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
        return call(open_cube, options, table)
    return call(read_cube, options, table)


def prepared_censuses(inputs: Inputs) -> xr.Dataset:
    """The catalog's censuses after its ``[[steps]]``, with its title, notice and caveat."""
    catalog = inputs.catalog
    cube = read_censuses(inputs)
    if catalog.steps:  # a stored cube is otherwise left on disk, and read by blocks
        cube = cube.load()
    for number, step in enumerate(catalog.steps, 1):
        with inputs.at(f"[[steps]] number {number}"):
            options = inputs.resolve(step)
            cube = apply_step(cube, str(required(options, "use")), **options)
    described = catalog.model_dump(include={"title", "place", "notice", "caveat", "norms"})
    return cube.assign_attrs({key: value for key, value in described.items() if value})
