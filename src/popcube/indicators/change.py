"""Growth, change and the gap between scenarios. No measure crosses a change of basis."""

import numpy as np
import xarray as xr

from popcube.cube.basis import base_year, basis_change
from popcube.cube.time import decimal_years
from popcube.evaluation.headcounts import Headcounts
from popcube.kernels.groups import divide


def since_last_date(counts: Headcounts) -> xr.Variable:
    """Exponential growth in per cent a year, on (area, year)."""
    people, before = counts.people(), _before_the_break(counts.cube)
    ratio = people / people.where(people > 0).shift(year=1)
    span = np.diff(decimal_years(counts.cube["date"].values), prepend=np.nan)
    span[1:][before[:-1] != before[1:]] = np.nan
    return 100 * np.log(ratio.where(ratio > 0)) / xr.Variable("year", span)


def since_base_year(counts: Headcounts) -> xr.Variable:
    """Change in per cent, on (area, year)."""
    people, before = counts.people(), _before_the_break(counts.cube)
    base = counts.cube["year"].values.tolist().index(base_year(counts.cube))
    ratio = people / people.where(people > 0).isel(year=base)
    return (100 * (ratio - 1)).where(xr.Variable("year", ~before | before[base]))


def _before_the_break(cube: xr.Dataset) -> np.ndarray:
    years, broken = cube["year"].values, basis_change(cube)
    return np.array([broken is not None and year <= broken.census_year for year in years])


def yearly_growth(before: np.ndarray, after: np.ndarray, years: float) -> np.ndarray:
    """Compound growth in per cent a year; NaN where nobody lived before.

    >>> yearly_growth(np.array([100, 0]), np.array([121, 5]), 2).round(6).tolist()
    [10.0, nan]
    """
    return 100 * (divide(after, before, np.nan) ** (1 / years) - 1)


def disagreement(totals: np.ndarray) -> np.ndarray:
    """By how many per cent the highest of (scenario, area) totals exceeds the lowest.

    >>> disagreement(np.array([[100, 0], [125, 7], [110, 3]])).tolist()
    [25.0, nan]
    """
    return 100 * (divide(totals.max(0), totals.min(0), np.nan) - 1)
