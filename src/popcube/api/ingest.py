"""``popcube ingest``: census tables in, a cube out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from popcube.errors import in_file, listing
from popcube.preparation.unstated import spread_unstated
from popcube.store.cubes import check_output, save_cube
from popcube.tables import Table, as_list, file_name, read_and_explain, takes_options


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
    cube = read_and_explain(tables, options, save_recipe, show)
    with in_file(listing(map(file_name, as_list(tables)), most=3)):
        cube = spread_unstated(cube)
    if out is not None:
        save_cube(cube, out)
    return cube
