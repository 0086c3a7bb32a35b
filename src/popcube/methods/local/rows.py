"""Read a table of local knowledge, and find the areas and cells that its rows name."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds
from popcube.cube.hierarchy import levels
from popcube.cube.matching import find_areas
from popcube.cube.schema import NO_SEXES
from popcube.cube.time import FIRST_YEAR, LAST_YEAR
from popcube.errors import InputError, choose_from, in_file
from popcube.tables import parse_age, parse_sex, read_frame, refuse_rows

_One: TypeAlias = str | Path | pd.DataFrame | Mapping[str, Any]
Rows: TypeAlias = _One | Sequence[_One]  # files, frames and single rows

_REMARKS = ("name", "parent", "note", "notes", "remarks", "reason", "source", "comment", "comments")
EVERYONE = ("", "all", "total", "both")


def read_rows(given: Rows, what: str, texts: Sequence[str], numbers: Sequence[str]) -> pd.DataFrame:
    """All the rows, with every column: blank text or NaN where none was given.

    The first of ``texts`` must be there. A column that is not known is refused, because a misspelt
    one would be ignored in silence.
    """
    several = list(given) if isinstance(given, list | tuple) else [given]
    written = [dict(row) for row in several if isinstance(row, Mapping)]
    tables: list[Any] = [table for table in several if not isinstance(table, Mapping)]
    tables += [pd.DataFrame(written, dtype=object)] if written else []
    frames = []
    for table in tables:
        with in_file(table, what):
            frame = read_frame(table, required=texts[:1], numeric=numbers, keep_total=True)
            for column in frame.columns.difference([*texts, *numbers, *_REMARKS])[:1]:
                fix = choose_from(column, [*texts, *numbers, "note"])
                raise InputError(f"{what} have no column {column!r}", fix=fix)
            _check_numbers(frame, [name for name in numbers if name in frame])
        frames.append(frame.reindex(columns=[*texts, *numbers]))
    rows = pd.concat(frames, ignore_index=True)
    return rows.astype(dict.fromkeys(texts, object)).fillna(dict.fromkeys(texts, ""))


def _check_numbers(frame: pd.DataFrame, numbers: list[str]) -> None:
    for name in numbers:
        values = frame[name]
        if name in ("year", "until"):
            bad = values.notna() & ~(values.between(FIRST_YEAR, LAST_YEAR) & (values % 1 == 0))
            refuse_rows(frame, name, bad, "{} is not a year", "Write it as 2030")
        else:
            bad = (values < 0) | np.isinf(values)
            refuse_rows(frame, name, bad, f"the {name} is {{}}", "Give a number of 0 or more")


def areas_in(rows: pd.DataFrame, cube: xr.Dataset, column: str = "area") -> np.ndarray:
    """Each row's area, as a position among the cube's lowest."""
    return find_areas(cube, rows[column], levels(cube)[0]).positions


def cells_named(sex: str, age: str, cube: xr.Dataset) -> np.ndarray:
    """The part of each (sex, age) cell that a row names. A blank names all.

    >>> from popcube.cube.schema import make_cube
    >>> ages = ["0-14", "15-19", "20+"]
    >>> cube = make_cube(np.ones((1, 2, 3, 1)), area=["A"], age=ages, year=[2020])
    >>> cells_named("F", "18+", cube).tolist()
    [[0.0, 0.0, 0.0], [0.0, 0.4, 1.0]]
    """
    sexes = np.ones(cube.sizes["sex"])
    if sex.lower() not in EVERYONE and cube["sex"].values[0] not in NO_SEXES:
        sexes = cube["sex"].values == parse_sex(sex)
    low, high = (0, np.inf) if age.lower() in EVERYONE else age_bounds(parse_age(age))
    start, end = cube["age_start"].values, cube["age_end"].values
    end = np.where(np.isinf(end), max(start[-1] + 20, low + 1, 100), end)
    ages = (np.minimum(high, end) - np.maximum(low, start)).clip(0) / (end - start)
    if not (cells := np.outer(sexes, ages)).any():
        raise InputError(
            f"the projection holds nobody who is {f'{sex} {age}'.strip()}",
            fix="Name sexes and ages that it has",
        )
    return cells
