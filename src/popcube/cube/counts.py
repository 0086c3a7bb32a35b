"""A cube's counts as arrays with age last, and new counts put back under its labels."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.ages import age_label
from popcube.cube.schema import DIMS, validate
from popcube.cube.time import FIRST_YEAR, LAST_YEAR, mid_year
from popcube.cube.variables import count_variable, without_dimension
from popcube.errors import InputError


class FiveYears(NamedTuple):
    """A run of five-year groups that a cube's own ages sum to."""

    labels: list[str]
    cells: slice  # the cube's ages that they cover
    widths: np.ndarray  # how many of those lie in each group

    def of(self, counts: np.ndarray) -> np.ndarray:
        """Sum counts, with age last, into the groups."""
        return np.add.reduceat(counts[..., self.cells], self.widths.cumsum() - self.widths, axis=-1)


def five_years(cube: xr.Dataset, *, under: int, pairs: bool = False) -> FiveYears:
    """The first run of five-year groups below the age ``under``; with ``pairs``, an even number."""
    bounds = np.append(cube["age_start"].values, cube["age_end"].values[-1])
    edges = np.arange(-(-int(bounds[0]) // 5) * 5, under + 1, 5)
    edges = edges[np.logical_and.accumulate(np.isin(edges, bounds))]
    if pairs and len(edges) % 2 == 0:
        edges = edges[:-1]
    at = np.searchsorted(bounds, edges)
    cells = slice(at[0], at[-1]) if len(at) else slice(0)
    return FiveYears([age_label(age, age + 5) for age in edges[:-1]], cells, np.diff(at))


def by_age(cube: xr.Dataset) -> np.ndarray:
    """The population as (area, year, sex, age)."""
    return np.moveaxis(cube["population"].values, 3, 1)


def with_counts(cube: xr.Dataset, counts: np.ndarray) -> xr.Dataset:
    """``cube``'s labels on new (area, year, sex, age) counts. Other variables no longer hold."""
    population = np.ascontiguousarray(np.moveaxis(counts, 1, 3))
    bare = cube.drop_vars(list(cube.data_vars))
    return bare.assign(population=count_variable(DIMS, population, "population"))


def with_censuses(
    cube: xr.Dataset, censuses: dict[int, np.ndarray], date: dt.date | None = None
) -> xr.Dataset:
    """``cube``'s labels on (area, cell) counts by year. A new year is at ``date``, or 1 July."""
    years = sorted(censuses)
    if date is not None and date.year not in years:
        raise InputError(f"the date {date} lies in no census's year", fix="Correct either")
    if years[0] < FIRST_YEAR or years[-1] > LAST_YEAR:
        fix = f"Give years from {FIRST_YEAR} to {LAST_YEAR}"
        raise InputError(f"the years run from {years[0]} to {years[-1]}", fix=fix)
    dates = dict(zip(years, mid_year(years), strict=True))
    dates.update(zip(cube["year"].values.tolist(), cube["date"].values, strict=True))
    if date is not None:
        dates[date.year] = np.datetime64(date, "ns")
    dated = without_dimension(cube, "year").assign_coords(
        year=years, date=("year", [dates[year] for year in years])
    )
    counts = np.stack([censuses[year] for year in years], axis=1)
    shape = (*counts.shape[:2], cube.sizes["sex"], cube.sizes["age"])
    return validate(with_counts(dated, counts.reshape(shape)))


def are_whole(*arrays: np.ndarray) -> bool:
    """Whether all of these count whole persons."""
    return all(array.dtype.kind in "iu" or not (array % 1).any() for array in arrays)


def year_position(cube: xr.Dataset, year: int) -> int:
    """Where a census lies along ``year``."""
    years = cube["year"].values.tolist()
    if year not in years:
        fix = f"Its years are {', '.join(map(str, years))}"
        raise InputError(f"the cube has no census of {year}", fix=fix)
    return years.index(year)
