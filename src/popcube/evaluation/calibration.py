"""Score a posterior forecast on a held-out census, as Alexander and Alkema do.

The relative error of a cell is (census - forecast) / census, so a positive one is a shortfall.
"""

from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.ages import regroup_ages
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide

COVERAGE = 0.9
PIT_BINS = 10


def posterior_scores(
    forecast: xr.Dataset,
    actual: xr.Dataset,
    baseline: xr.Dataset,
    proportional: xr.Dataset | None = None,
) -> dict[str, Any]:
    """Errors, coverage and the PIT histogram of a cube that has ``population_draws``.

    ``actual`` is the census and ``baseline`` the linear extrapolation; both are cut to the
    forecast's areas, sex and ages. The last year that forecast and census share is scored.
    ``proportional`` is a second baseline, whose errors each row holds under that name.

    The result is plain JSON. ``by_age`` has a row for each age group, ``cells`` pools them, and
    ``totals`` scores each area's sum over the ages. A row holds ``model`` and ``linear`` (each
    with ``mean``, ``median`` and ``rmse``, as fractions), and the shares of counts ``within``,
    ``above`` and ``below`` the interval. ``pit`` holds the histogram's ``edges`` and ``counts``.
    """
    shared = np.intersect1d(forecast["year"].values, actual["year"].values)
    if not shared.size:
        raise InputError(
            f"the forecast holds none of the census years {listing(actual['year'].values)}",
            fix="Project to the year of the census that is held out",
        )
    year = int(shared[-1])
    counted, model, linear = (_cells(cube, forecast, year) for cube in (actual, forecast, baseline))
    draws = forecast["population_draws"].sel(year=year).transpose("draw", "area", "sex", "age")
    arrays = [counted, model, linear, np.asarray(draws.values, dtype=np.float64)]
    if proportional is not None:
        arrays.append(_cells(proportional, forecast, year))
    counts, edges = np.histogram(pit(arrays[3], counted), bins=PIT_BINS, range=(0, 1))
    return {
        "year": year,
        "sex": [str(sex) for sex in forecast["sex"].values],
        "coverage": COVERAGE,
        "by_age": [
            {"age": str(age), **_row(*(array[..., i] for array in arrays))}
            for i, age in enumerate(forecast["age"].values)
        ],
        "cells": _row(*arrays),
        "totals": _row(*(array.sum(axis=(-2, -1)) for array in arrays)),
        "pit": {"edges": edges.round(6).tolist(), "counts": counts.tolist()},
    }


def relative_errors(counted: np.ndarray, forecast: np.ndarray) -> dict[str, float | None]:
    """Mean, median and root mean square of the relative errors of the cells that hold people.

    >>> relative_errors(np.array([100, 100, 0]), np.array([50, 150, 3]))
    {'mean': 0.0, 'median': 0.0, 'rmse': 0.5}
    """
    errors = divide(counted - forecast, counted)[counted > 0]
    if not errors.size:
        return dict.fromkeys(("mean", "median", "rmse"))
    return {
        "mean": float(errors.mean()),
        "median": float(np.median(errors)),
        "rmse": float(np.sqrt(np.mean(errors**2))),
    }


def pit(draws: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """The share of draws below each count. Ties count half, since counts are integers.

    >>> pit(np.array([[1], [2], [3], [4]]), np.array([3])).tolist()
    [0.625]
    """
    return ((draws < counted).mean(axis=0) + (draws <= counted).mean(axis=0)) / 2


def _cells(cube: xr.Dataset, like: xr.Dataset, year: int) -> np.ndarray:
    chosen = cube[["population"]].sel(area=like["area"].values, sex=like["sex"].values, year=year)
    population = regroup_ages(chosen, list(like["age"].values))["population"]
    return np.asarray(population.transpose("area", "sex", "age").values, dtype=np.float64)


def _row(
    counted: np.ndarray,
    model: np.ndarray,
    linear: np.ndarray,
    draws: np.ndarray,
    proportional: np.ndarray | None = None,
) -> dict[str, Any]:
    lower, upper = np.quantile(draws, [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], axis=0)
    above, below = counted > upper, counted < lower
    return {
        "count": int(counted.size),
        "model": relative_errors(counted, model),
        "linear": relative_errors(counted, linear),
        **(
            {} if proportional is None else {"proportional": relative_errors(counted, proportional)}
        ),
        "within": float(np.mean(~(above | below))),
        "above": float(above.mean()),
        "below": float(below.mean()),
    }
