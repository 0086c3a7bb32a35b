"""Intervals for polygons: the forecast's error, and that of placing people within their areas.

A shape's share of an area is uncertain on the logit scale, so a share near 0 or 1 stays within
them, and a whole area has no such error. The errors of different areas' shares are independent,
and independent of the forecast's. docs/surfaces.md gives the method.
"""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from popcube.cube.hierarchy import Grouping, grouping
from popcube.cube.schema import TOTAL, labels
from popcube.evaluation.headcounts import Headcounts
from popcube.evaluation.intervals import interval
from popcube.geo.links import Routes, linked_people
from popcube.kernels.groups import divide
from popcube.kernels.split import Links, spread

if TYPE_CHECKING:
    from popcube.geo.boundaries import Boundaries

COVERAGE = 0.8  # of the half-widths below, and of the intervals of a cube that has none
# Half-widths of a share's logit, from the tests of scripts/validation/placing.py.
EVEN_SPREAD = 1.4
WITH_SURFACE = 0.25
_DOUBT = 0.02  # of an even spread: a surface that shows nobody somewhere may be wrong
_SIGNS = {"lower": -1, "upper": 1}
_MOST_TURNS = 5
_NO_POLYGON = "\n"  # no real code starts so


class Counted(NamedTuple):
    """Whom an interval is for. None is everyone."""

    cube: xr.Dataset
    sex: str | None
    ages: str | None

    def interval(self, **of: Any) -> xr.Dataset | None:
        """The forecast's interval for a ``level`` or ``groups`` of areas, if it has one."""
        return interval(self.cube, sex=self.sex, ages=self.ages, **of)

    def people(self, cube: xr.Dataset) -> np.ndarray:
        """These people in any cube, as (area, year)."""
        return self.lazy_people(cube).values

    def lazy_people(self, cube: xr.Dataset) -> xr.Variable:
        return Headcounts(cube).people(self.ages, self.sex).transpose("area", "year")


class AreaErrors(NamedTuple):
    """The linked areas' people, and how far each bound lies from them and from their sum."""

    people: np.ndarray
    own: dict[str, np.ndarray]
    of_sum: dict[str, np.ndarray]
    attrs: dict[str, Any]

    @property
    def nbytes(self) -> int:
        return 3 * self.people.nbytes


def area_errors(counted: Counted, boundaries: "Boundaries") -> AreaErrors | None:
    """What ``placed_interval`` needs of the areas; None if shapes are to have no intervals.

    A census has no error of its own: placed by a surface, it gets the error of placing alone.
    """
    areas, nation = (counted.interval(level=level) for level in (boundaries.level, TOTAL))
    if areas is None and boundaries.surface is None:
        return None
    lazy = counted.lazy_people(linked_people(counted.cube, boundaries)).astype(float)
    if areas is None or nation is None:
        label = f"{COVERAGE:.0%} interval for the error of placing people"
        return AreaErrors(lazy.values, {}, {}, {"coverage": COVERAGE, "label": label})
    sides = [{s: b[s].transpose("area", "year").data for s in _SIGNS} for b in (areas, nation)]
    people, sides = dask.compute(lazy.data, sides)  # one reading of the cube
    own, of_sum = (
        {side: np.abs(bound - centre) for side, bound in bounds.items()}
        for bounds, centre in zip(sides, (people, people.sum(0)), strict=True)
    )
    label = f"{areas.attrs['label']}, with the error of placing people"
    return AreaErrors(people, own, of_sum, {"coverage": areas.attrs["coverage"], "label": label})


def placed_interval(
    counted: Counted,
    boundaries: "Boundaries",
    routes: Routes,
    errors: AreaErrors,
    people: np.ndarray,
) -> xr.Dataset:
    """Bounds round the (polygon, year) ``people`` that ``routes`` put in foreign polygons."""
    asked, fitted = (
        NormalDist().inv_cdf((1 + each) / 2) for each in (errors.attrs["coverage"], COVERAGE)
    )
    land, blind = (boundaries.links[name].to_numpy()[routes.rows] for name in ("land", "blind"))
    half_width = asked / fitted * (WITH_SURFACE + blind * (EVEN_SPREAD - WITH_SURFACE))
    bounds = xr.Dataset(coords={"area": labels(routes.held), "year": counted.cube["year"].values})
    for side, sign in _SIGNS.items():
        parts = [placing_error(errors.people, routes.links, land, sign * half_width)]
        if errors.own:
            parts.append(forecast_error(errors.own[side], errors.of_sum[side][0], routes.links))
        bounds[side] = ("area", "year"), _combined(people, parts, sign)
    if errors.own and _holds_whole_areas(routes.links).any():
        whole = whole_area_interval(counted, boundaries, routes)
        bounds = bounds if whole is None else whole.compute().fillna(bounds)
    bounds = bounds if people.dtype.kind == "f" else bounds.round().astype(np.int64)
    return bounds.assign_attrs(errors.attrs)


def with_placing_error(
    people: np.ndarray,
    bounds: list[np.ndarray],
    of_areas: np.ndarray,
    links: Links,
    doubts: np.ndarray,
    coverage: float,
) -> list[np.ndarray]:
    """Widen the forecast's lower and upper ``bounds`` round the (shape, year) ``people``.

    ``of_areas`` are the same people in the areas, and ``doubts`` holds each link's ``land`` and
    ``blind``.
    """
    asked, fitted = (NormalDist().inv_cdf((1 + each) / 2) for each in (coverage, COVERAGE))
    land, blind = doubts
    half_width = asked / fitted * (WITH_SURFACE + blind * (EVEN_SPREAD - WITH_SURFACE))
    widened = []
    for sign, bound in zip(_SIGNS.values(), bounds, strict=True):
        placing = placing_error(of_areas.astype(float), links, land, sign * half_width)
        found = _combined(people, [placing[: len(people)], np.abs(bound - people)], sign)
        widened.append(found if people.dtype.kind == "f" else found.round().astype(np.int64))
    return widened


def placing_error(
    counts: np.ndarray, links: Links, land: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """How far each target's count moves if the logit of each of its shares moves by ``shift``.

    >>> half = Links(np.array([0]), np.array([0]), np.array([0.5]), 1)
    >>> placing_error(np.array([[1000.0]]), half, half.weight, np.log([3])).round().tolist()
    [[250.0]]
    """
    least, most = _DOUBT * land, 1 - _DOUBT * (1 - land).clip(0)
    share = np.where(shift > 0, np.maximum(links.weight, least), np.minimum(links.weight, most))
    odds = share * np.exp(shift)
    moved = odds / (odds + 1 - share) - links.weight
    return np.sqrt(spread(counts**2, links._replace(weight=moved**2)))


def forecast_error(errors: np.ndarray, of_sum: np.ndarray, links: Links) -> np.ndarray:
    """Each target's part of its areas' errors, as correlated as the error of their sum implies."""
    together, apart = errors.sum(0) ** 2, (errors**2).sum(0)
    correlation = divide(of_sum**2 - apart, together - apart, 1).clip(0, 1)
    independent = spread(errors**2, links._replace(weight=links.weight**2))
    return np.sqrt(correlation * spread(errors, links) ** 2 + (1 - correlation) * independent)


def _combined(people: np.ndarray, errors: list[np.ndarray], sign: int) -> np.ndarray:
    """Independent errors add in squares on the log scale, which keeps a bound above 0."""
    logs = [np.log1p(np.maximum(sign * error, -people) / (people + 1.0)) for error in errors]
    return np.maximum(people + (people + 1.0) * np.expm1(sign * np.linalg.norm(logs, axis=0)), 0)


def _holds_whole_areas(links: Links) -> np.ndarray:
    return np.bincount(links.target, links.weight < 1, links.targets) == 0


def whole_area_interval(
    counted: Counted, boundaries: "Boundaries", routes: Routes
) -> xr.Dataset | None:
    """The bounds of the polygons that hold whole areas only; NaN for the others."""
    linked, links, codes = (
        grouping(counted.cube, boundaries.level),
        routes.links,
        labels(routes.held),
    )
    left, found = _holds_whole_areas(links), []
    # An area can be in one group at a time, so polygons that overlap take turns.
    for _ in range(_MOST_TURNS):
        home = np.full(len(linked.labels), links.targets)
        np.minimum.at(home, links.source[left[links.target]], links.target[left[links.target]])
        done = left & (np.bincount(links.target, home[links.source] != links.target) == 0)
        used, index = np.unique(home[linked.index], return_inverse=True)
        bounds = counted.interval(groups=Grouping(np.append(codes, _NO_POLYGON)[used], index))
        if bounds is None:
            return None
        found.append(bounds.sel(area=codes[done]))
        if not (left := left & ~done).any():
            break
    return (found[0] if len(found) == 1 else xr.concat(found, "area")).reindex(area=codes)
