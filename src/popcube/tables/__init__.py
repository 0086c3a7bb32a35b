"""Read census tables as offices publish them. docs/reading.md describes what is understood.

A table passes through these stages:

    files, grid, formats    any file becomes a grid of text cells
    guess, recipe           what neither the user nor the format says is guessed, as a recipe
    follow                  the recipe is followed, from the grid to labelled counts
    areas                   totals, parents and groupings are told from the areas, and checked
    assembly                the counts of one or several tables become a cube, or controls

Other packages import only the names below: ``read_cube`` for censuses, ``read_counts`` for
controls, and ``read_frame`` for plain tables of rates and weights, with the checks of their rows.
"""

from popcube.tables.cubes import read_and_explain, read_counts, read_cube
from popcube.tables.files import Table, file_name
from popcube.tables.labels import UNSTATED, parse_age, parse_sex
from popcube.tables.reading import Options, as_list, takes_options
from popcube.tables.side_rows import (
    ages_in,
    counts_in,
    refuse_gaps,
    refuse_rows,
    sexes_in,
    to_array,
)
from popcube.tables.side_tables import read_frame
from popcube.tables.text import read_text

__all__ = [
    "UNSTATED",
    "Options",
    "Table",
    "ages_in",
    "as_list",
    "counts_in",
    "file_name",
    "parse_age",
    "parse_sex",
    "read_and_explain",
    "read_counts",
    "read_cube",
    "read_frame",
    "read_text",
    "refuse_gaps",
    "refuse_rows",
    "sexes_in",
    "takes_options",
    "to_array",
]
