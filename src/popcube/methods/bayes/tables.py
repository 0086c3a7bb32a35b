"""The model's own tables: figures by year and age, for one sex."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from popcube.census.read.frames import read_frame
from popcube.census.read.labels import parse_age, parse_sex
from popcube.cube.ages import age_bounds, age_coords, age_membership
from popcube.cube.record import fingerprint
from popcube.errors import InputError

Table: TypeAlias = Path | str | pd.DataFrame


def name_of(table: Table | xr.Dataset, option: str) -> object:
    """What a message calls a table."""
    return table if isinstance(table, Path | str) else f"option {option}"


def fingerprints(*tables: Table | xr.Dataset | None) -> list[dict[str, str]]:
    """Entries for the cube's ``inputs``, of the tables that are files."""
    return [fingerprint(t) for t in tables if isinstance(t, Path | str) and Path(t).is_file()]


def read_figures(
    table: Table, columns: Sequence[str], *, sex: str, keys: Sequence[str] = ()
) -> pd.DataFrame:
    """``columns``, indexed by year, ``keys`` and age. Without a sex column, all rows are taken."""
    index = ["year", *keys, "age"]
    frame = read_frame(table, required=[*index, *columns], numeric=["year", *columns])
    if "sex" in frame:
        frame = frame[frame["sex"].map({x: parse_sex(x) for x in frame["sex"].unique()}) == sex]
    if frame.empty:
        raise InputError(f"there are no rows for the sex {sex}", fix="Add them")
    frame = frame.assign(age=frame["age"].map({x: parse_age(x) for x in frame["age"].unique()}))
    values = frame[["year", *columns]].to_numpy()
    bad = ~(np.isfinite(values) & (values >= 0)).all(axis=1)
    for faulty, cause, fix in (
        (bad, "a figure is blank or negative", "Give a number of 0 or more"),
        (frame.duplicated(index).to_numpy(), "this row is given twice", "Keep one"),
    ):
        if faulty.any():
            raise InputError(cause, place=_place(index, frame[index][faulty].iloc[0]), fix=fix)
    return frame.set_index(index)[list(columns)]


def by_age(figures: pd.Series, ages: Sequence[str], *, summed: bool = True) -> pd.DataFrame:
    """A column for each of ``ages``, with none missing. Counts in finer groups are summed."""
    wide = figures.unstack("age")
    if summed:
        low, high = age_bounds(ages[0])[0], age_bounds(ages[-1])[1]
        inside = [x for x in wide.columns if age_bounds(x)[0] < high and age_bounds(x)[1] > low]
        wide = wide.reindex(columns=sorted(inside or ages, key=age_bounds))
    else:
        wide = wide.reindex(columns=list(ages))
    if (missing := np.argwhere(wide.isna().to_numpy())).size:
        row, column = missing[0]
        keys = wide.index.to_frame().iloc[row]
        raise InputError(
            f"there is no figure for the ages {wide.columns[column]}",
            place=_place(wide.index.names, keys),
            fix="Give every age group that is modelled",
        )
    age_coords(list(wide.columns))
    sums = wide.to_numpy() @ age_membership(list(wide.columns), ages)
    return pd.DataFrame(sums, wide.index, list(ages))


def _place(names: Sequence[str], values: pd.Series) -> str:
    shown = (f"{value:g}" if isinstance(value, float) else value for value in values)
    return ", ".join(f"{name} {value}" for name, value in zip(names, shown, strict=True))
