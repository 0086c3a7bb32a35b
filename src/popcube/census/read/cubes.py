"""Tables of people, as a cube or as tidy counts."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.census.read.frames import read_frame
from popcube.census.read.labels import parse_age, parse_sex
from popcube.cube.ages import age_bounds
from popcube.cube.record import fingerprint, record
from popcube.cube.schema import SEXES, make_cube
from popcube.errors import InputError


def read_counts(table: str | Path | pd.DataFrame) -> pd.DataFrame:
    """Population, and whichever of year, area, name, parent, sex and age the table has."""
    frame = read_frame(table, required=["population"], numeric=["population", "year"])
    for column, parse in (("area", str), ("sex", parse_sex), ("age", parse_age)):
        if column in frame:
            frame[column] = frame[column].map({x: parse(x) for x in frame[column].unique() if x})
    if "year" in frame:
        frame["year"] = frame["year"].astype(int)
    kept = ("year", "area", "name", "parent", "sex", "age", "population")
    return frame[[column for column in kept if column in frame]]


def read_cube(tables: Any, *, year: int | None = None, date: Any = None) -> xr.Dataset:
    """One or more tidy tables as a cube."""
    tables = tables if isinstance(tables, list | tuple) else [tables]
    frame = pd.concat([read_counts(table) for table in tables])
    if year is not None:
        frame = frame[frame["year"] == year] if "year" in frame else frame.assign(year=year)
    areas = frame.drop_duplicates("area")
    axes = {
        "area": list(areas["area"]),
        "sex": [sex for sex in SEXES if sex in set(frame["sex"].unique())],
        "age": sorted(frame["age"].unique(), key=age_bounds),
        "year": sorted(frame["year"].unique()),
    }
    counts = np.full([len(axis) for axis in axes.values()], np.nan)
    if counts.size != len(frame):
        raise InputError("cells are missing or repeat", fix="Give each cell once")
    cells = tuple(pd.Index(axis).get_indexer(frame[dim]) for dim, axis in axes.items())
    counts[cells] = frame["population"]
    cube = make_cube(
        counts.astype(np.int64) if (counts % 1 == 0).all() else counts,
        area=axes["area"],
        sex=axes["sex"],
        age=axes["age"],
        year=axes["year"],
        name=areas.get("name"),
        parents={"parent": areas["parent"]} if "parent" in areas else None,
        date=None if date is None else np.atleast_1d(date),
    )
    return record(cube, inputs=[fingerprint(t) for t in tables if isinstance(t, str | Path)])
