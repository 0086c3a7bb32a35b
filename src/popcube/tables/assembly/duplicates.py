"""Cells that a table gives more than once."""

from dataclasses import replace

import numpy as np

from popcube.errors import InputError
from popcube.tables.follow.cells import Cells
from popcube.tables.grid.coded import combine, distinct, firsts
from popcube.tables.reading import Reading, amount, many, option
from popcube.tables.recipe.model import DIMENSIONS


def without_duplicates(
    cells: Cells, places: np.ndarray, reading: Reading
) -> tuple[Cells, np.ndarray]:
    """Each cell of each place once, with its place; or a refusal of the repeats."""
    codes = [places, *(cells.labels[x].codes for x in DIMENSIONS if x in cells.labels)]
    if distinct(codes, len(cells)) == len(cells):
        return cells, places
    cell = combine(codes, len(cells))
    original = firsts(cell)[cell]
    first = original == np.arange(len(cells))
    entry, policy = int(np.argmin(first)), reading.options.duplicates
    # One row that gives a cell in two columns has a header that was not understood.
    in_one_row = (cells.positions[:2] == cells.positions[:2, original]).all(axis=0) & ~first
    differs = ~np.isclose(cells.values, cells.values[original], equal_nan=True)
    if policy == "refuse" and (in_one_row | first).all() and not differs.any():
        reading.note(f"Left out columns that repeat others, from {cells.place(entry)}.")
        return cells.take(first), places[first]
    if policy == "refuse" or (policy == "first" and (in_one_row & differs).any()):
        raise _refusal(cells, original, in_one_row, differs)
    reading.warn(
        f"{many(int((~first).sum()), 'repeated cell')} with "
        f"{amount(np.nansum(cells.values[~first]))} people "
        f"{'added to the first' if policy == 'sum' else 'left out'}, from {cells.place(entry)}."
    )
    values = np.bincount(cell, cells.values) if policy == "sum" else cells.values[first]
    return replace(cells.take(first), values=values), places[first]


def _refusal(
    cells: Cells, original: np.ndarray, in_one_row: np.ndarray, differs: np.ndarray
) -> InputError:
    repeats = original != np.arange(len(cells))
    entry = int(np.argmax(in_one_row if in_one_row.any() else repeats))
    what = ", ".join(filter(None, (column.at(entry) for column in cells.labels.values())))
    cause = f"{what[:120] or 'the count'} is given twice, first at {cells.place(original[entry])}"
    cause += f" ({many(int(repeats.sum()), 'repeat')} in all)"
    if in_one_row.any():
        cause = f"two columns' headers read alike, so {cause}"
        fix = f"Say what one means with {option('labels', 'HEADER=MEANING')}, or set its role to "
        fix += '"ignore" in the recipe that --save-recipe writes'
    elif not differs.any():
        fix = f"The repeats have the same counts: drop them with {option('duplicates', 'first')}"
    elif repeats.mean() > 0.3:
        cause = f"nothing that was read tells the rows apart: {cause}"
        fix = f"Name the column that does with {option('columns', 'area=HEADER')} or choose by it "
        fix += "with --where; give --rows if there are several tables, or --records for persons"
    else:
        fix = "Remove or correct one. If they are different people and neither is a total, give "
        fix += option("duplicates", "sum")
    return InputError(cause, place=cells.place(entry), fix=fix)
