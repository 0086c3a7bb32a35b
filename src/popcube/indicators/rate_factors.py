"""Give each area, in each year, the rates of the smallest place that holds it."""

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import grouping
from popcube.errors import InputError
from popcube.indicators.rate_tables import place_levels, refuse
from popcube.indicators.rates import Factor
from popcube.kernels.interpolation import linear_weights
from popcube.preparation.headcounts import Group


def given_rates(rows: pd.DataFrame, covers: np.ndarray, cube: xr.Dataset) -> Factor:
    """The rows' rates, with NaN where no place that holds an area has one."""
    dated = np.unique(rows["year"].dropna()) if rows["year"].notna().any() else np.zeros(1)
    tables, places = [], []
    for rank in np.unique(rows["rank"]):
        at = (rows["rank"] == rank).to_numpy()
        numbers, place = rows_by_cell(rows[at], covers[at], dated, cube)
        tables.append(between_years(np.append(rows["rate"][at], np.nan)[numbers], dated))
        places.append(place)
    kinds, kind = np.unique(places, axis=1, return_inverse=True)
    values = tables[0][kinds[0]]
    for table, place in zip(tables[1:], kinds[1:], strict=True):
        values = np.where(np.isnan(values), table[place], values)
    return yearly_factor(values, kind.ravel() if len(values) > 1 else None, dated, cube)


def refuse_missing(factor: Factor, groups: list[Group], name: str, cube: xr.Dataset) -> None:
    """Raise for the first area that lacks a figure which other areas have."""
    for place, group in np.argwhere(np.isnan(factor.values[..., 0]))[:1]:
        area = 0 if factor.places is None else np.argmax(factor.places == place)
        who = f" ({groups[group].title.lower()})" * (len(groups) > 1)
        raise InputError(
            f"no row holds the area {cube['name'].values[area]!r}{who}",
            place=f"name {name}",
            fix="Add a row for it, or one with a blank area for the rest of the country",
        )


def rows_by_cell(
    rows: pd.DataFrame, covers: np.ndarray, dated: np.ndarray, cube: xr.Dataset
) -> tuple[np.ndarray, np.ndarray]:
    """The row, or -1, of each (place, group, dated year) of one level; and each area's place.

    The last place is for the areas that lie in none.
    """
    own, named = pd.factorize(rows["place"])
    years = rows["year"].to_numpy()[:, None]
    row, group, year = np.nonzero(covers[..., None] & (np.isnan(years) | (years == dated))[:, None])
    numbers = np.full((len(named) + 1, covers.shape[1], len(dated)), -1)
    numbers[own[row], group, year] = row
    repeats = np.isin(np.arange(len(rows)), row[numbers[own[row], group, year] != row])
    cause = "another row is for some of the same people and years"
    refuse(rows, repeats, cause, "Keep one. Leave out totals, and ages that overlap")
    level = place_levels(cube)[rows["rank"].iloc[0]]
    return numbers, named.get_indexer(grouping(cube, level).index) % len(numbers)


def between_years(values: np.ndarray, dated: np.ndarray) -> np.ndarray:
    """Fill the years that a series lacks, by straight lines, and level beyond its ends."""
    series = values.reshape(-1, len(dated))
    gaps = np.isnan(series)
    partial = np.flatnonzero(gaps.any(1) & ~gaps.all(1))
    kinds, kind = np.unique(gaps[partial], axis=0, return_inverse=True)
    for number, lacking in enumerate(kinds):
        alike = partial[kind.ravel() == number]
        series[alike] = series[alike][:, ~lacking] @ linear_weights(dated[~lacking], dated).T
    return series.reshape(values.shape)


def yearly_factor(
    values: np.ndarray, places: np.ndarray | None, dated: np.ndarray, cube: xr.Dataset
) -> Factor:
    """Values for the ``dated`` years, to be interpolated to the cube's."""
    weights = linear_weights(dated, cube["year"].values).T if len(dated) > 1 else None
    return Factor(values, places, weights)
