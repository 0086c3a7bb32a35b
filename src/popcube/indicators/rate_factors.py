"""Give each area the rates of the smallest place that holds it, at the level of any counts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import grouping
from popcube.errors import InputError
from popcube.indicators.rate_tables import place_levels, refuse
from popcube.indicators.rates import Factor
from popcube.kernels.groups import divide
from popcube.kernels.interpolation import linear_weights

_MOST_ROUNDS = 300


class Fitted(NamedTuple):
    """A factor that meets counts; and for each count, what it comes to and how many could count."""

    factor: Factor
    met: np.ndarray
    people: np.ndarray


def given_rates(rows: pd.DataFrame, covers: np.ndarray, cube: xr.Dataset) -> Factor:
    """The rows' rates, with NaN where no place that holds an area has one."""
    dated = np.unique(rows["year"].dropna()) if rows["year"].notna().any() else np.zeros(1)
    tables, places = [], []
    for rank in np.unique(rows["rank"]):
        at = (rows["rank"] == rank).to_numpy()
        numbers, place = _rows_by_cell(rows[at], covers[at], dated, cube)
        tables.append(_between_years(np.append(rows["rate"][at], np.nan)[numbers], dated))
        places.append(place)
    kinds, kind = np.unique(places, axis=1, return_inverse=True)
    values = tables[0][kinds[0]]
    for table, place in zip(tables[1:], kinds[1:], strict=True):
        values = np.where(np.isnan(values), table[place], values)
    return _factor(values, kind.ravel() if len(values) > 1 else None, dated, cube)


def fitted_to_counts(
    rows: pd.DataFrame,
    covers: np.ndarray,
    cube: xr.Dataset,
    people_in: Callable[[int], tuple[np.ndarray, np.ndarray]],
) -> Fitted:
    """What each area's rates must be multiplied by to meet the counts; NaN where none holds it.

    ``people_in`` gives a year's people and their rates, on (area, group). Counts of several levels
    are met in turn until they agree, and those of the smallest places last.
    """
    dated = np.unique(rows["year"])
    factors = np.full((cube.sizes["area"], covers.shape[1], len(dated)), np.nan)
    met, exposed = np.zeros(len(rows) + 1), np.zeros(len(rows) + 1)
    counts = np.append(rows["count"], np.nan)  # the last is for cells that no row counts

    def sums(cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(cells.ravel(), values.ravel(), len(counts))

    for position, year in enumerate(dated):
        (people, rates), by_level = people_in(int(year)), []
        for rank in np.unique(rows["rank"][rows["year"] == year])[::-1]:
            at = ((rows["rank"] == rank) & (rows["year"] == year)).to_numpy()
            numbers, place = _rows_by_cell(rows[at], covers[at], dated[[position]], cube)
            by_level.append(np.append(np.flatnonzero(at), len(rows))[numbers[place, :, 0]])
        expected, factor = people * rates, np.ones(people.shape)
        for _ in range(_MOST_ROUNDS if len(by_level) > 1 else 1):
            before = factor
            for cells in by_level:
                scale = np.nan_to_num(divide(counts, sums(cells, expected * factor), 1), nan=1)
                factor = factor * scale[cells]
            if np.allclose(factor, before, rtol=1e-13, atol=0):
                break
        met += sum(sums(cells, expected * factor) for cells in by_level)
        exposed += sum(sums(cells, people * (rates > 0)) for cells in by_level)
        factors[..., position] = np.where(np.less(by_level, len(rows)).any(0), factor, np.nan)
    values = _between_years(factors, dated)
    return Fitted(_factor(values, np.arange(len(values)), dated, cube), met[:-1], exposed[:-1])


def refuse_missing(factor: Factor, groups: list[str], name: str, cube: xr.Dataset) -> None:
    """Raise for the first area that lacks a figure which other areas have."""
    for place, group in np.argwhere(np.isnan(factor.values[..., 0]))[:1]:
        area = cube["name"].values[
            0 if factor.places is None else np.argmax(factor.places == place)
        ]
        raise InputError(
            f"no row holds the area {area!r}{groups[group]}",
            place=f"name {name}",
            fix="Add a row for it, or one with a blank area for the rest of the country",
        )


def _rows_by_cell(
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


def _between_years(values: np.ndarray, dated: np.ndarray) -> np.ndarray:
    """Fill the years that a series lacks, by straight lines, and level beyond its ends."""
    series = values.reshape(-1, len(dated))
    gaps = np.isnan(series)
    partial = np.flatnonzero(gaps.any(1) & ~gaps.all(1))
    kinds, kind = np.unique(gaps[partial], axis=0, return_inverse=True)
    for number, lacking in enumerate(kinds):
        alike = partial[kind.ravel() == number]
        series[alike] = series[alike][:, ~lacking] @ linear_weights(dated[~lacking], dated).T
    return series.reshape(values.shape)


def _factor(
    values: np.ndarray, places: np.ndarray | None, dated: np.ndarray, cube: xr.Dataset
) -> Factor:
    weights = linear_weights(dated, cube["year"].values).T if len(dated) > 1 else None
    return Factor(values, places, weights)
