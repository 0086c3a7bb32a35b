"""The model's own tables: figures by year and age, for one sex."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from popcube.cube.ages import age_bounds, age_coords, age_membership
from popcube.errors import InputError
from popcube.tables import Table, ages_in, counts_in, read_frame, refuse_rows, sexes_in


def read_figures(
    table: Table, columns: Sequence[str], *, sex: str, keys: Sequence[str] = ()
) -> pd.DataFrame:
    """``columns``, indexed by year, ``keys`` and age. Without a sex column, all rows are taken."""
    index = ["year", *keys, "age"]
    frame = read_frame(table, required=[*index, *columns], numeric=["year", *columns])
    if "sex" in frame:
        frame = frame[sexes_in(frame, columns[0]) == sex]
    if frame.empty:
        raise InputError(f"there are no rows for the sex {sex}", fix="Add them")
    frame = frame.assign(age=ages_in(frame, columns[0]))[[*index, *columns]]
    for column in ("year", *columns):
        counts_in(frame, column)
    refuse_rows(frame, columns[0], frame.duplicated(index), "this is given twice", "Keep one")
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
