"""The further tables that steps take: totals, or people by sex or age, for some areas."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds, age_coords, age_label
from popcube.cube.counts import are_whole
from popcube.cube.schema import SEXES, TOTAL, labels, validate
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide
from popcube.kernels.rounding import apportion
from popcube.preparation.unstated import spread_unstated
from popcube.store.cubes import open_cube
from popcube.tables import UNSTATED, counts_in, read_counts, refuse_gaps, to_array

Table: TypeAlias = Path | str | pd.DataFrame | xr.Dataset


class Figures(NamedTuple):
    """A table with every cell given. A dimension that the table leaves out has the length 1."""

    counts: np.ndarray  # (area, year, sex, age)
    areas: pd.DataFrame  # area, and name and parent where given
    years: list[int]
    sexes: list[str] | None
    ages: list[str] | None
    warnings: list[str]


class Blocks(NamedTuple):
    """Figures summed to what both they and a cube tell apart."""

    counts: np.ndarray  # (area, year, block)
    of_cell: np.ndarray  # the block of each of the cube's cells, sex by age


def as_cube(table: Table) -> xr.Dataset | None:
    """The cube that ``table`` is or names, or None for a plain table."""
    if isinstance(table, xr.Dataset):
        return spread_unstated(validate(table))
    if isinstance(table, pd.DataFrame) or Path(table).suffix != ".zarr":
        return None
    return open_cube(table)


def read_figures(
    table: Table, *, year: int | None, only_year: int | None, read: Mapping[str, Any] | None
) -> Figures:
    """Read a table's finest rows. ``year`` picks or names a year; else ``only_year`` names it."""
    if (cube := as_cube(table)) is not None:
        frame = cube["population"].to_dataframe().reset_index()
        if higher := cube.attrs["levels"][1:]:
            frame["parent"] = frame[higher[0]]
    else:
        frame = read_counts(table, **(read or {}))
    return to_figures(frame, year=year, only_year=only_year)


def to_figures(frame: pd.DataFrame, *, year: int | None, only_year: int | None) -> Figures:
    """Tidy rows as an array."""
    warnings = list(frame.attrs.get("warnings", []))
    frame = _dated(frame, year, only_year)
    if "parent" in frame:
        frame = _children(frame, warnings)
    for column in ("area", "age", "sex"):
        if column in frame and frame[column].isna().all():
            frame = frame.drop(columns=column)
        elif column in frame and (coarse := frame[column].isna()).any():
            warnings.append(
                f"Rows with no {column}, {coarse.sum():,} in all, were not used: "
                "the table's finer rows were, and they do not sum to these."
            )
            frame = frame[~coarse]
    if "area" not in frame:
        frame = frame.assign(area=TOTAL)
    areas = frame.drop_duplicates("area").filter(["area", "name", "parent"]).reset_index(drop=True)
    axes: dict[str, list[Any]] = {
        "area": list(areas["area"]),
        "year": sorted(int(year) for year in frame["year"].unique()),
    }
    if "sex" in frame:
        axes["sex"] = [sex for sex in SEXES if (frame["sex"] == sex).any()]
    if "age" in frame:
        axes["age"] = sorted(set(frame["age"].unique()) - {UNSTATED}, key=age_bounds)
        if not axes["age"]:
            raise InputError("every age is unstated", fix="Leave the ages out")
        age_coords(axes["age"])
        counts = _with_unstated(frame, axes)
    else:
        counts = _dense(frame, axes)
    shape = (*counts.shape[:2], len(axes.get("sex", [0])), len(axes.get("age", [0])))
    if "name" in areas:
        areas["name"] = areas["name"].mask(areas["name"].fillna("") == "", areas["area"])
    areas = areas.apply(lambda column: pd.Series(labels(column.fillna("")), dtype=object))
    return Figures(
        counts.reshape(shape), areas, axes["year"], axes.get("sex"), axes.get("age"), warnings
    )


def _dated(frame: pd.DataFrame, year: int | None, only_year: int | None) -> pd.DataFrame:
    if "year" not in frame or frame["year"].isna().all():
        if (year or only_year) is None:
            raise InputError("the table names no year", fix="Give the step the option year")
        return frame.assign(year=year or only_year)
    if frame["year"].isna().any():
        raise InputError("some rows have no year", fix="Give every row its year")
    if year is not None and not (frame["year"] == year).any():
        fix = f"Its years are {listing(sorted(frame['year'].unique()), most=12)}"
        raise InputError(f"the table has no rows for {year}", fix=fix)
    return frame if year is None else frame[frame["year"] == year]


def _children(frame: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
    """Without the rows of parents, and with a code for each name that two parents share."""
    own_rows = frame["area"].isin(frame["parent"].dropna()) & frame["parent"].isna()
    if own_rows.any():
        named = listing(frame["area"][own_rows].unique())
        warnings.append(f"The rows of {named} were not used: their areas do not sum to them.")
        frame = frame[~own_rows]
    shared = frame.groupby("area")["parent"].transform("nunique") > 1
    if not shared.any():
        return frame
    codes = frame["area"].mask(shared, frame["parent"] + "/" + frame["area"])
    return frame.assign(area=codes, name=frame.get("name", frame["area"]))


def _with_unstated(frame: pd.DataFrame, axes: dict[str, list[Any]]) -> np.ndarray:
    unstated = frame["age"] == UNSTATED
    counts = _dense(frame[~unstated], axes)
    if not unstated.any():
        return counts
    extra = _dense(frame[unstated], {**axes, "age": [UNSTATED]}, complete=False)
    if are_whole(counts, extra):
        return counts + apportion(extra[..., 0], counts)
    return counts + extra * divide(counts, counts.sum(-1, keepdims=True), 1 / counts.shape[-1])


def _dense(frame: pd.DataFrame, axes: dict[str, list[Any]], *, complete: bool = True) -> np.ndarray:
    shape = tuple(map(len, axes.values()))
    at = [pd.Index(axis, dtype=object).get_indexer(frame[dim]) for dim, axis in axes.items()]
    if any((positions < 0).any() for positions in at):
        raise InputError("a row's sex is not known", fix="Write male or female")
    counts_in(frame, "population")
    counts = to_array(frame, "population", at, shape)
    if complete:
        refuse_gaps(counts, axes, "Add it; write 0 for nobody")
    return np.nan_to_num(counts)


def for_sexes(figures: Figures, cube: xr.Dataset) -> np.ndarray:
    """The counts of the cube's sexes, or of both together where the table does not split them."""
    if figures.sexes is None:
        return figures.counts
    if lacking := [sex for sex in cube["sex"].values if sex not in figures.sexes]:
        raise InputError(f"the table has no {lacking[0]}s", fix="Give both sexes, or neither")
    return figures.counts[:, :, [figures.sexes.index(sex) for sex in cube["sex"].values]]


def edges_of(ages: Any) -> np.ndarray:
    """The bounds of successive age groups, one more than there are groups."""
    bounds = [age_bounds(label) for label in ages]
    return np.array([*(start for start, _ in bounds), bounds[-1][1]], dtype=np.float64)


def to_blocks(figures: Figures, cube: xr.Dataset) -> Blocks:
    """Sum figures to the finest sexes and ages that the cube's cells also sum to."""
    counts = for_sexes(figures, cube)
    own = edges_of(cube["age"].values)
    of_age = np.zeros(cube.sizes["age"], dtype=np.intp)
    if figures.ages is not None:
        given = edges_of(figures.ages)
        if own[0] not in given or own[-1] not in given:
            raise InputError(
                f"the ages {figures.ages[0]} to {figures.ages[-1]} do not sum to the cube's "
                f"{age_label(int(own[0]), own[-1])}",
                fix="Cover the same ages, or leave ages out",
            )
        at = np.flatnonzero(np.isin(given, own))
        counts = np.add.reduceat(counts[..., : at[-1]], at[:-1], axis=-1)
        of_age = np.searchsorted(given[at], own[:-1], side="right") - 1
    of_sex = np.arange(cube.sizes["sex"]) % counts.shape[2]
    of_cell = (of_sex[:, None] * counts.shape[3] + of_age).ravel()
    return Blocks(counts.reshape(*counts.shape[:2], -1), of_cell)


def only_year(cube: xr.Dataset) -> int | None:
    """The year of a cube that holds one census."""
    return int(cube["year"].values[0]) if cube.sizes["year"] == 1 else None


def nearest(years: Any, year: int) -> int:
    """The position of the nearest of ``years``; the later one where two are as near."""
    return int(np.argmin(np.abs(np.asarray(years) - year - 0.25)))
