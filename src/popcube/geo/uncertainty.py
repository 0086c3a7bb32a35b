"""Intervals for shapes that hold parts of areas: the forecast's error and that of placing people.

A shape's share of an area is uncertain on the logit scale, so a share near 0 or 1 stays within
them, and a whole area has no such error. The errors of different areas' shares are independent,
and independent of the forecast's. docs/surfaces.md gives the method.
"""

from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import aggregate
from popcube.cube.schema import TOTAL
from popcube.evaluation.headcounts import Headcounts
from popcube.evaluation.intervals import interval
from popcube.geo.boundaries import Boundaries
from popcube.kernels.groups import divide
from popcube.kernels.split import Links, spread

COVERAGE = 0.8  # of the half-widths below, and of the intervals of a cube that has none
# Half-widths of a share's logit, as scripts/validation/placing.py fits them.
EVEN_SPREAD = 1.1
WITH_SURFACE = 0.3


def area_interval(
    cube: xr.Dataset, sex: str | None, ages: str | None, **of: Any
) -> xr.Dataset | None:
    """The forecast's interval for a ``level`` or for ``groups`` of areas; None if there is none."""
    return interval(cube, sex=sex, ages=ages, **of)


def placed_interval(
    cube: xr.Dataset,
    boundaries: Boundaries,
    links: Links,
    people: xr.Variable,
    sex: str | None,
    ages: str | None,
) -> xr.Dataset | None:
    """Bounds round the (area, year) ``people`` that ``links`` put in foreign polygons.

    A census has no error of its own: placed by a surface, it gets the error of placing alone.
    """
    forecast = area_interval(cube, sex, ages, level=boundaries.level)
    if forecast is None and boundaries.surface is None:
        return None
    counts = _people(cube, boundaries.level, sex, ages)
    coverage = COVERAGE if forecast is None else forecast.attrs["coverage"]
    wider = NormalDist().inv_cdf((1 + coverage) / 2) / NormalDist().inv_cdf((1 + COVERAGE) / 2)
    half_width = wider * (EVEN_SPREAD if boundaries.surface is None else WITH_SURFACE)
    nation = None if forecast is None else area_interval(cube, sex, ages, level=TOTAL)
    centre, sides = people.values, {}
    for side, sign in (("lower", -1), ("upper", 1)):
        errors = [placing_error(counts, links, sign * half_width)]
        if forecast is not None and nation is not None:
            own, whole = (
                each[side].transpose("area", "year").values for each in (forecast, nation)
            )
            errors.append(
                forecast_error(np.abs(own - counts), np.abs(whole - counts.sum(0))[0], links)
            )
        bound = _combined(centre, errors, sign)
        sides[side] = (
            ("area", "year"),
            bound if centre.dtype.kind == "f" else np.rint(bound).astype(np.int64),
        )
    label = f"{coverage:.0%} interval for the error of placing people"
    if forecast is not None:
        label = f"{forecast.attrs['label']}, with the error of placing people"
    return xr.Dataset(sides, {"year": cube["year"].values}, {"coverage": coverage, "label": label})


def _people(cube: xr.Dataset, level: str, sex: str | None, ages: str | None) -> np.ndarray:
    counts = Headcounts(aggregate(cube[["population"]], level)).people(ages, sex)
    return counts.transpose("area", "year").values.astype(float)


def placing_error(counts: np.ndarray, links: Links, shift: float | np.ndarray) -> np.ndarray:
    """How far each target's count moves if the logit of each of its shares moves by ``shift``.

    >>> half = Links(np.array([0]), np.array([0]), np.array([0.5]), 1)
    >>> placing_error(np.array([[1000.0]]), half, np.log(3)).round().tolist()
    [[250.0]]
    """
    odds = links.weight * np.exp(shift)
    moved = odds / (odds + 1 - links.weight) - links.weight
    return np.sqrt(spread(counts**2, links._replace(weight=moved**2)))


def forecast_error(errors: np.ndarray, whole: np.ndarray, links: Links) -> np.ndarray:
    """Each target's part of its areas' errors, as correlated as the ``whole``'s implies."""
    together, apart = errors.sum(0) ** 2, (errors**2).sum(0)
    correlation = divide(whole**2 - apart, together - apart, 1).clip(0, 1)
    independent = spread(errors**2, links._replace(weight=links.weight**2))
    return np.sqrt(correlation * spread(errors, links) ** 2 + (1 - correlation) * independent)


def _combined(people: np.ndarray, errors: list[np.ndarray], sign: int) -> np.ndarray:
    """Independent errors add in squares on the log scale, which keeps a bound above 0."""
    logs = [np.log1p(np.maximum(sign * error, -people) / (people + 1.0)) for error in errors]
    return np.maximum((people + 1.0) * np.exp(sign * np.linalg.norm(logs, axis=0)) - 1, 0)
