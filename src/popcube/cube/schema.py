"""The cube: a plain ``xarray.Dataset``, built and checked here. docs/cube.md describes it."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_coords
from popcube.cube.time import FIRST_YEAR, LAST_YEAR, mid_year
from popcube.cube.variables import count_variable
from popcube.errors import InputError, listing

FORMAT = 1
DIMS = ("area", "sex", "age", "year")
SEXES = ("male", "female")
TOTAL = "total"  # the level above all others, and the one sex of a table without sexes
NO_SEXES = (TOTAL,)
NO_AGES = ("0+",)
_RESERVED = {*DIMS, TOTAL, "name", "date", "population", "age_start", "age_end", "geometry"}
_REBUILD = "Make the cube with `popcube ingest`, or see docs/cube.md"


def labels(values: Any) -> np.ndarray:
    """Text labels in the variable-length form that a cube keeps."""
    array = np.asarray(values, dtype=object)
    if pd.api.types.infer_dtype(array, skipna=False) == "string":
        return array
    return np.array([str(value) for value in array], dtype=object)


def make_cube(
    population: Any,
    *,
    area: Any,
    age: Sequence[str],
    year: Any,
    sex: Sequence[str] = SEXES,
    name: Any = None,
    parents: Mapping[str, Any] | None = None,
    date: Any = None,
    level: str = "area",
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Label an (area, sex, age, year) array as a cube.

    ``level`` names the areas' own level, and ``parents`` maps each higher level, lowest first, to
    every area's label there. ``date`` defaults to 1 July.

    >>> cube = make_cube(np.ones((1, 2, 2, 1)), area=["01"], age=["0-4", "5+"], year=[2019])
    >>> cube.attrs["levels"], int(cube.population.sum())
    (['area'], 4)
    """
    parents = parents or {}
    years = np.asarray(year, dtype=np.int64)
    _check_years(years)
    _check_level_names([level, *parents])
    dates = mid_year(years) if date is None else np.asarray(date, dtype="datetime64[ns]")
    coords = {
        "area": labels(area),
        "name": ("area", labels(area if name is None else name)),
        **{higher: ("area", labels(values)) for higher, values in parents.items()},
        "sex": labels(sex),
        **age_coords(age),
        "year": years,
        "date": ("year", dates),
    }
    described = {**(attrs or {}), "popcube_format": FORMAT, "levels": [level, *parents]}
    variables = {"population": count_variable(DIMS, population, "population")}
    return validate(xr.Dataset(variables, coords, described))


def validate(cube: xr.Dataset) -> xr.Dataset:
    """Return ``cube`` if it keeps the schema. Values are checked only where they are in memory."""
    needed = ("population", *DIMS, "name", "age_start", "age_end", "date")
    missing = [name for name in needed if name not in cube.variables]
    missing += [f"the attribute {a}" for a in ("popcube_format", "levels") if a not in cube.attrs]
    if missing:
        raise InputError(f"this is not a cube: it lacks {listing(missing)}", fix=_REBUILD)
    population = cube["population"]
    if population.dims != DIMS or 0 in population.shape:
        raise InputError(
            f"population has the shape {dict(population.sizes)}",
            fix=f"It needs the dimensions {', '.join(DIMS)} in that order, none of them empty",
        )
    if tuple(cube["sex"].values) not in (SEXES, SEXES[:1], SEXES[1:], NO_SEXES):
        raise InputError(
            f"the sexes are {listing(cube['sex'].values)}",
            fix="Give male, then female; one of them; or total alone",
        )
    age_coords(list(cube["age"].values))
    _check_years(cube["year"].values)
    _check_dates(cube)
    _check_areas(cube)
    if population.chunks is None:
        check_counts(cube, population.values)
    return cube


def has_sexes(cube: xr.Dataset) -> bool:
    """Whether people are told apart by sex. The cube may still hold one sex only."""
    return tuple(cube["sex"].values) != NO_SEXES


def has_ages(cube: xr.Dataset) -> bool:
    """Whether people are told apart by age."""
    return tuple(cube["age"].values) != NO_AGES


def first_fault(counts: np.ndarray) -> tuple[int, ...] | None:
    """The index of the first missing, infinite or negative count."""
    if not counts.size or (
        counts.min() >= 0 and (counts.dtype.kind != "f" or counts.max() < np.inf)
    ):
        return None
    return tuple(int(i) for i in np.argwhere(~(np.isfinite(counts) & (counts >= 0)))[0])


def check_counts(cube: xr.Dataset, counts: np.ndarray) -> None:
    """Refuse missing, infinite and negative counts, naming the first."""
    if (cell := first_fault(counts)) is None:
        return
    place = ", ".join(f"{dim} {cube[dim].values[i]}" for dim, i in zip(DIMS, cell, strict=True))
    raise InputError(f"the count is {counts[cell]}", place=place, fix="Give a number of 0 or more")


def _check_years(years: np.ndarray) -> None:
    within = years.dtype.kind in "iu" and ((years >= FIRST_YEAR) & (years <= LAST_YEAR)).all()
    if not within or (np.diff(years.astype(np.int64)) <= 0).any():
        raise InputError(
            f"the years are {listing(years)}",
            fix=f"Give whole years from {FIRST_YEAR} to {LAST_YEAR}, each once, earliest first",
        )


def _check_dates(cube: xr.Dataset) -> None:
    dates, years = cube["date"].values, cube["year"].values
    off = dates.astype("datetime64[Y]").astype(np.int64) + 1970 != years
    if off.any():
        raise InputError(
            f"the date {str(dates[off][0])[:10]} does not lie in its year, {years[off][0]}",
            fix="Correct the date or the year",
        )


def _check_level_names(levels: list[str]) -> None:
    for position, level in enumerate(levels):
        reserved = level in _RESERVED and (position, level) not in ((0, "area"), (0, TOTAL))
        if reserved or not level.isidentifier() or level in levels[:position]:
            raise InputError(
                f"{level!r} cannot name a level",
                fix="Use a word of letters, digits and _ that names nothing else in the cube",
            )


def _check_areas(cube: xr.Dataset) -> None:
    index = cube.indexes["area"]
    if not index.is_unique:
        repeated = listing(index[index.duplicated()].unique())
        raise InputError(f"the area codes {repeated} repeat", fix="Give each area its own code")
    levels = list(cube.attrs["levels"])
    _check_level_names(levels)
    for level in levels[1:]:
        if level not in cube.coords or cube[level].dims != ("area",):
            raise InputError(f"the level {level!r} has no coordinate along area", fix=_REBUILD)
    for lower, higher in pairwise(levels[1:]):
        pairs = pd.DataFrame({"lower": cube[lower].values, "higher": cube[higher].values})
        torn = pairs.drop_duplicates().loc[lambda frame: frame["lower"].duplicated(), "lower"]
        if len(torn):
            raise InputError(
                f"{lower} {listing(torn)} lies in more than one {higher}",
                fix=f"Give each {lower} a label of its own",
            )
