"""Rates by sex and age, which turn people into households, pupils, patients or needs."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.schema import DIMS
from popcube.errors import InputError
from popcube.preparation.headcounts import Group, Headcounts

AT_RATES = "rates"  # the attribute of a count made so, which says what is assumed
_LABELS = {*DIMS, "name", "date", "geometry"}


class Factor(NamedTuple):
    """Values on (place, group, dated year), and how they reach each area and year of a cube."""

    values: np.ndarray
    places: np.ndarray | None = None  # each area's; None if there is one for all
    weights: np.ndarray | None = None  # (dated year, year); None if the values never change

    def of(self, group: int, rows: np.ndarray | slice) -> np.ndarray:
        """One group's values for some areas, to be broadcast against (area, year)."""
        own = (
            self.values[:, group] if self.places is None else self.values[self.places[rows], group]
        )
        return own if self.weights is None else own @ self.weights


@dataclass(frozen=True)
class Rates:
    """A count is the sum, over ``groups`` of people, of their number times each of ``factors``."""

    title: str
    units: str
    groups: list[Group]
    factors: list[Factor] = field(default_factory=list)
    rounds_up: bool = False  # for each group, as teachers and toilets must be whole

    def count(self, people: Headcounts, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The (area, year) count among ``people``, who are those of the areas at ``rows``."""
        total = np.zeros(people.counts.shape[::3], np.int64 if self.rounds_up else np.float64)
        for position, group in enumerate(self.groups):
            rate = np.ones(1)
            for factor in self.factors:
                rate = rate * factor.of(position, rows)
            part = people.people(*group) * rate
            # Rounded first, so that a rounding error above a whole number asks for nothing more.
            total += np.ceil(part.round(9)).astype(np.int64) if self.rounds_up else part
        return total

    @property
    def among(self) -> Group:
        """The smallest group that holds all who are counted. The count has its interval."""
        bounds = [age_bounds(str(group.ages)) for group in self.groups]
        sexes = {group.sex for group in self.groups}
        ages = age_label(min(start for start, _ in bounds), max(end for _, end in bounds))
        return Group(ages, sexes.pop() if len(sexes) == 1 else None)


def made_from_rates(cube: xr.Dataset) -> dict[str, str]:
    """The cube's counts that came from a table of rates, and what each assumes."""
    variables = cube.data_vars.variables.items()
    return {str(name): each.attrs[AT_RATES] for name, each in variables if AT_RATES in each.attrs}


def check_name(name: str, place: str) -> None:
    """Refuse a name that no format could give to a column."""
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name) or name in _LABELS:
        fix = "Use a word of a-z, digits and _ that names nothing in the cube"
        raise InputError("this cannot name a column", place=place, fix=fix)
