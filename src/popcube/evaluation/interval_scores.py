"""How well intervals did: how often they held the count, and their interval score.

The score (Gneiting and Raftery 2007) is the interval's width, plus a penalty for the distance by
which it misses. Lower is better, and neither wide nor narrow intervals can cheat it.
"""

from typing import Any

import numpy as np
import xarray as xr

from popcube.evaluation.intervals import add_intervals, interval
from popcube.kernels.groups import divide

COVERAGE = 0.8
MEASURES = ("coverage", "cell_coverage", "interval_score", "cell_interval_score")
_SLACK = 1e-6  # a total that a control fixes is met only to rounding error

Bounds = tuple[np.ndarray, np.ndarray]


def interval_score(bounds: Bounds, actual: np.ndarray, coverage: float) -> np.ndarray:
    """In persons.

    >>> interval_score((90, 110), np.array([100, 113, 85]), 0.8).round().tolist()
    [20.0, 50.0, 70.0]
    """
    lower, upper = bounds
    missed = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    return upper - lower + 2 / (1 - coverage) * missed


def by_area(
    totals: Bounds, cells: Bounds, actual: np.ndarray, coverage: float = COVERAGE
) -> dict[str, np.ndarray]:
    """Each area's measures, in percent: the scores are of its counted total.

    ``actual`` and the cells' bounds are (area, sex, age).
    """
    counted = actual.sum((1, 2), dtype=np.float64)
    scores = (
        interval_score(totals, counted, coverage),
        interval_score(cells, actual, coverage).sum((1, 2)),
    )
    shares = [_inside(totals, counted), _inside(cells, actual).mean((1, 2))]
    shares += [divide(score, counted, np.nan) for score in scores]
    return {name: 100.0 * share for name, share in zip(MEASURES, shares, strict=True)}


def over_areas(areas: dict[str, np.ndarray], chosen: np.ndarray) -> dict[str, float | None]:
    return {name: float(areas[name][chosen].mean()) if chosen.any() else None for name in MEASURES}


def held_out_bounds(
    forecast: xr.Dataset,
    censuses: xr.Dataset,
    method: dict[str, Any] | None = None,
    *,
    coverage: float = COVERAGE,
    **options: str,
) -> tuple[Bounds, Bounds]:
    """Of the totals and the cells of a forecast of one year, from the censuses up to its launch."""
    if "population_draws" in forecast:
        draws = forecast["population_draws"].transpose("draw", "area", "sex", "age", "year")
        tails, cells = [(1 - coverage) / 2, (1 + coverage) / 2], draws.values[..., 0]
        totals, each = (np.quantile(of, tails, axis=0) for of in (cells.sum((2, 3)), cells))
        return (totals[0], totals[1]), (each[0], each[1])
    cube = add_intervals(forecast, censuses, method, coverage=coverage, **options)  # type: ignore[arg-type]
    cube = cube.compute(scheduler="synchronous")
    ends = interval(cube)
    assert ends is not None
    return (
        (ends["lower"].values[:, 0], ends["upper"].values[:, 0]),
        (cube["population_lower"].values[..., 0], cube["population_upper"].values[..., 0]),
    )


def _inside(bounds: Bounds, actual: np.ndarray) -> np.ndarray:
    return (bounds[0] <= actual * (1 + _SLACK)) & (actual * (1 - _SLACK) <= bounds[1])
