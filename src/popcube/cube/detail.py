"""Dates that were counted in less detail than the cube holds.

An earlier census may give totals only, fewer age groups, or ages only for the parents. Its cells
are then modelled: they sum to whatever was counted, and otherwise follow the nearest date in full
detail. So ``population`` has no gaps, and three coordinates along ``year`` say what was counted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_label, regroup_ages
from popcube.cube.hierarchy import levels
from popcube.cube.schema import NO_SEXES, TOTAL, labels
from popcube.cube.variables import additive_variables, without_dimension

_COORDINATES = ("counted_sexes", "counted_ages", "counted_parents")
_FEWEST_AGES = 7


@dataclass(frozen=True)
class Detail:
    """What was counted at one date."""

    sexes: tuple[str, ...]  # for each area; empty where only the parents were counted
    ages: tuple[str, ...]
    parents: str = ""  # the level that has a table of its own, if any

    def __str__(self) -> str:
        ages = f"{len(self.ages)} age groups"
        parts = ["sex"] * (len(self.sexes) > 1) + [ages] * (len(self.ages) > 1)
        own = f"counts by {' and '.join(parts)}" if parts else "totals"
        tables = [f"the areas' {own}"] * bool(self.ages)
        return " and ".join(tables + [f"the table for each {self.parents}"] * bool(self.parents))


def full_detail(cube: xr.Dataset) -> Detail:
    """The detail of a date whose every cell was counted."""
    return Detail(tuple(cube["sex"].values), tuple(cube["age"].values))


def details(cube: xr.Dataset) -> list[Detail]:
    """What was counted at each of the cube's dates, in the sexes and ages that it has now."""
    full = full_detail(cube)
    if _COORDINATES[0] not in cube.coords:
        return [full] * cube.sizes["year"]
    found = []
    for sexes, ages, parents in zip(*(cube[name].values for name in _COORDINATES), strict=True):
        if parents == levels(cube)[0] or (not sexes and not parents):
            found.append(full)
        elif not sexes:
            found.append(Detail((), (), parents))
        else:
            own_sexes = NO_SEXES if sexes == TOTAL else full.sexes
            own = Detail(own_sexes, shared_ages(ages.split(), full.ages))
            found.append(full if own == full else Detail(own.sexes, own.ages, parents))
    return found


def is_modelled(cube: xr.Dataset) -> np.ndarray:
    """For each date, whether its cells are modelled from less detail."""
    full = full_detail(cube)
    return np.array([detail != full for detail in details(cube)])


def shows_cohorts(counted: Sequence[Detail]) -> np.ndarray:
    """For each date, whether the areas' ages were counted finely enough to follow cohorts."""
    groups = np.array([len(detail.ages) for detail in counted])
    return groups >= min(_FEWEST_AGES, groups.max())


def as_counted(cube: xr.Dataset, detail: Detail) -> xr.Dataset:
    """The cube summed to the sexes and ages that each area had in ``detail``."""
    summed = regroup_ages(cube, detail.ages)
    if detail.sexes == tuple(cube["sex"].values):
        return summed
    totals = without_dimension(summed, "sex").assign_coords(sex=labels(NO_SEXES))
    for name in additive_variables(summed, along="sex"):
        totals[name] = summed[name].variable.sum("sex", keepdims=True, keep_attrs=True)
    return totals


def with_details(cube: xr.Dataset, counted: Sequence[Detail]) -> xr.Dataset:
    """Record what was counted at each date. A cube that is counted throughout needs no record."""
    full = full_detail(cube)
    if all(detail == full for detail in counted):
        return cube.drop_vars(_COORDINATES, errors="ignore")
    rows = [
        ("", "", "") if d == full else (" ".join(d.sexes), " ".join(d.ages), d.parents)
        for d in counted
    ]
    columns = zip(_COORDINATES, zip(*rows, strict=True), strict=True)
    return cube.assign_coords({name: ("year", labels(texts)) for name, texts in columns})


def _edges(ages: Sequence[str]) -> list[float]:
    return sorted({edge for age in ages for edge in age_bounds(age)})


def shared_ages(ages: Sequence[str], own: Sequence[str]) -> tuple[str, ...]:
    """The finest groups that both sum to, over the range of ``own``."""
    edges = _edges(own)
    shared = sorted({edges[0], edges[-1], *set(edges).intersection(_edges(ages))})
    return tuple(age_label(int(start), end) for start, end in pairwise(shared))
