"""``popcube ingest``: census tables in, a cube out."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from popcube.errors import InputError, in_file, listing, sentences
from popcube.preparation.unstated import spread_unstated
from popcube.store.cubes import check_output, save_cube
from popcube.tables.cubes import read_tables
from popcube.tables.files import Table, file_name
from popcube.tables.reading import Reading, as_list, takes_options
from popcube.tables.recipe import toml_file
from popcube.tables.recipe.corner import corner


@takes_options
def ingest(
    tables: Table | Sequence[Table],
    out: str | Path | None = None,
    *,
    save_recipe: str | Path | None = None,
    show: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Read one or more census tables, as their office published them, into a cube.

    The layout is guessed and written down as a recipe, which the options override. Totals and
    parents are set aside, and people of unstated age are spread over the stated ages.

    Parameters
    ----------
    tables : path, DataFrame or a list of them
        CSV, Excel, Parquet, PC-Axis, JSON-stat, Stata, SPSS or a GIS layer.
    out : path, optional
        Where to save the cube.
    save_recipe : path, optional
        A TOML file to write the recipe to, also if the table is refused.
    show : bool
        Print the table's corner to stderr, with each column's role marked.
    **options
        ``year`` for a table that names none, ``sheet``, ``recipe`` to follow an edited recipe,
        ``expect_total`` to refuse any other number of people, and the others in docs/reading.md.

    Returns
    -------
    xarray.Dataset
        The cube. Its attributes ``steps``, ``checks`` and ``warnings`` say what was understood.

    Examples
    --------
    >>> import popcube
    >>> cube = popcube.ingest(popcube.example("census.xlsx"))
    >>> cube.sizes["area"], cube.year.values.tolist()
    (94, [2000, 2010, 2020])
    """
    if out is not None:
        check_output(out)
    if save_recipe is not None:
        toml_file.check_recipe_path(save_recipe)
    given, blocks = toml_file.with_recipe(options)
    reading, files = Reading(given, "cube"), [file_name(table) for table in as_list(tables)]
    try:
        cube = read_tables(as_list(tables), blocks, reading)
        with in_file(listing(files, most=3)):
            cube = spread_unstated(cube)
    except InputError as error:
        if save_recipe is not None:
            toml_file.save_recipe(save_recipe, files, reading)
            error.fix = sentences(error.fix, f"The recipe so far is in {save_recipe}")
            _show_corner(reading, show)
        raise
    if save_recipe is not None:
        toml_file.save_recipe(save_recipe, files, reading)
    _show_corner(reading, show)
    if out is not None:
        save_cube(cube, out)
    return cube


def _show_corner(reading: Reading, show: bool) -> None:
    for sheet, block in reading.blocks[:show]:
        print(corner(sheet, block), end="\n\n", file=sys.stderr)
