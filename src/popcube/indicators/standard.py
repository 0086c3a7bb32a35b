"""The indicators of any cube's population. docs/indicators.md defines each."""

import re
from functools import partial

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.basis import base_year, basis_change
from popcube.cube.schema import SEXES
from popcube.cube.time import decimal_years
from popcube.cube.variables import LAND, POLYGON_LAND
from popcube.indicators.declarations import Block, Indicator, headcount, over, ratio
from popcube.preparation.headcounts import Group

_YOUNG, _WORKING, _OLD = Group("0-14"), Group("15-64"), Group("65+")
_per_worker = partial(ratio, units="per 100 aged 15-64", base=_WORKING)

INDICATORS = {
    "population": headcount("Population"),
    "male": headcount("Males", sex="male"),
    "female": headcount("Females", sex="female"),
    "under_5": headcount("Children under 5", "0-4"),
    "children": headcount("Children aged 0-14", "0-14"),
    "school_age": headcount("School age (6-13)", "6-13"),
    "youth": headcount("Youth aged 15-24", "15-24"),
    "women_15_49": headcount("Women aged 15-49", "15-49", "female"),
    "working_age": headcount("Working age (15-64)", "15-64"),
    "older": headcount("People aged 65+", "65+"),
    "dependency_ratio": _per_worker("Dependency ratio", top=[_YOUNG, _OLD]),
    "child_dependency_ratio": _per_worker("Child dependency ratio", top=[_YOUNG]),
    "old_age_dependency_ratio": _per_worker("Old-age dependency ratio", top=[_OLD]),
    "sex_ratio": ratio(
        "Sex ratio", "males per 100 females", [Group(sex="male")], Group(sex="female")
    ),
}


def of_cube(cube: xr.Dataset, land: str | None) -> dict[str, Indicator]:
    """The indicators that take the cube's ages, its dates, or the constant ``land``."""
    one_group = "it has one age group" if cube.sizes["age"] == 1 else None
    base, no_land = base_year(cube), f"it has no {LAND} coordinate, and no polygons to measure"
    return {
        "median_age": Indicator("Median age", "years", "rate", _median, (Group("0+"),), one_group),
        "growth": _trend(cube, "Annual growth", "% a year", None),
        "change": _trend(cube, f"Change since {base}", "%", base),
        "density": Indicator(
            "Density (area measured on the polygons)" if land == POLYGON_LAND else "Density",
            "persons per km²",
            "rate",
            lambda block: over(block.people(), block.arrays[str(land)][:, None]),
            obstacle=None if land else no_land,
        ),
    }


def by_pattern(cube: xr.Dataset, name: str) -> tuple[str, Indicator] | None:
    """What a name such as ``ages:6-13``, ``share:65+`` or ``growth:2020`` asks for."""
    if match := re.fullmatch(r"growth:(\d{4})", name):
        return name, _trend(cube, f"Growth since {match[1]}", "% a year", int(match[1]))
    if not (match := re.fullmatch(r"(ages|male|female|share):(.*)", name)):
        return None
    kind, ages, held = match[1], age_label(*age_bounds(match[2])), cube["sex"].values
    if kind == "share":
        return f"share:{ages}", ratio(f"Share aged {ages}", "%", [Group(ages)], Group())
    sex = kind if kind in SEXES else held[0] if len(held) == 1 and held[0] in SEXES else None
    return f"{kind}:{ages}", headcount(Group(ages, sex).title, ages, sex)


def yearly_growth(before: np.ndarray, after: np.ndarray, years: float | np.ndarray) -> np.ndarray:
    """Exponential growth in per cent a year; NaN where nobody lives at either date.

    >>> yearly_growth(np.array([100, 0]), np.array([200, 5]), 10).round(2).tolist()
    [6.93, nan]
    """
    return 100 * np.log(over(np.where(after > 0, after, np.nan), before)) / years


def disagreement(totals: np.ndarray) -> np.ndarray:
    """By how many per cent the highest of (scenario, area) totals exceeds the lowest.

    >>> disagreement(np.array([[100, 0], [125, 7], [110, 3]])).tolist()
    [25.0, nan]
    """
    return 100 * (over(totals.max(0), totals.min(0)) - 1)


def _trend(cube: xr.Dataset, title: str, units: str, since: int | None) -> Indicator:
    """From the year ``since``, or else from the date before. Neither crosses a change of basis.

    The exception is a cube that holds nothing else to compare: see ``base_year``.
    """
    years, times = cube["year"].values, decimal_years(cube["date"].values)
    obstacle = "it holds one year only" if len(years) == 1 else None
    if since is not None and since not in years:
        obstacle = f"it has no year {since}"
    start = np.arange(-1, len(years) - 1).clip(0) if since is None else np.argmax(years == since)
    early = years <= (broken.census_year if (broken := basis_change(cube)) else 0)
    crosses = (early != early[start]) & (early | (since != base_year(cube)))
    span = np.where(times == times[start], np.nan, times - times[start])

    def compute(block: Block) -> np.ndarray:
        after = block.people()
        before = after[:, np.atleast_1d(start)]
        if units == "%":
            return np.where(crosses, np.nan, 100 * (over(after, before) - 1))
        return np.where(crosses, np.nan, yearly_growth(before, after, span))

    return Indicator(title, units, "rate", compute, (), obstacle, across_years=True, signed=True)


def _median(block: Block) -> np.ndarray:
    """Interpolated within its group; NaN where that is the last group, or nobody lives."""
    half, counts = block.people() / 2, block.counts.counts
    median, missing = np.zeros_like(half), half.copy()
    for group, width in enumerate(np.diff(block.cells.edges[:-1])):
        if not (missing > 0).any():
            break
        people = counts[:, :, group].sum(1, float)
        median += width * np.clip(missing / np.maximum(people, 1e-300), 0, 1)
        missing -= people
    return np.where((half > 0) & (missing <= 0), median, np.nan)
