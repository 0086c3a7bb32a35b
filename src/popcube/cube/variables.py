"""Which variables of a cube are counts, and so may be summed.

A variable declares it with ``attrs["additive"] = 1``; ``population`` always is. Rates, bounds and
quantiles are not: a sum over areas or ages drops them, so they can never be summed by mistake.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

LAND = "land_km2"  # a coordinate: the published land area
POLYGON_LAND = "polygon_km2"  # measured on the polygons, where none is published


class Breakdown(NamedTuple):
    """A count on (area, sex, age, year), stored beside its sum on (area, year)."""

    total: str  # the variable that holds the sum
    title: str
    percentage: tuple[str, str] | None = None  # its name and title as a share of the population


BREAKDOWNS = {
    "living_with_hiv_by_age": Breakdown(
        "living_with_hiv", "people living with HIV", ("prevalence", "HIV prevalence")
    ),
    "on_art_by_age": Breakdown("on_art", "people on ART"),
    "new_infections_by_age": Breakdown("new_infections", "new HIV infections"),
    "aids_deaths_by_age": Breakdown("aids_deaths", "AIDS deaths"),
}
# The groups that HIV programmes report on, as (sex, ages). No sex means both.
REPORTED_GROUPS = {
    "children": (None, "0-14"),
    "women": ("female", "15+"),
    "men": ("male", "15+"),
    "young_women": ("female", "15-24"),
    "young_men": ("male", "15-24"),
}


def breakdowns(cube: xr.Dataset) -> dict[str, Breakdown]:
    """The counts by sex and age that the cube holds beside its population."""
    return {name: about for name, about in BREAKDOWNS.items() if name in cube.data_vars}


def count_variable(dims: Sequence[str], values: Any, long_name: str) -> xr.Variable:
    """A variable that counts people or events."""
    return xr.Variable(dims, values, {"long_name": long_name, "units": "persons", "additive": 1})


def additive_variables(cube: xr.Dataset, along: str) -> list[str]:
    """The names of the counts that have the dimension ``along``."""
    return [
        str(name)
        for name, variable in cube.data_vars.items()
        if along in variable.dims and (name == "population" or variable.attrs.get("additive"))
    ]


def percentages(cube: xr.Dataset) -> dict[str, tuple[str, str]]:
    """The stored rates that name the two counts they are a percentage of, with those names."""
    named: dict[str, Any] = {
        str(name): (rate.attrs.get("numerator"), rate.attrs.get("denominator"))
        for name, rate in cube.data_vars.variables.items()
    }
    return {name: parts for name, parts in named.items() if set(parts) <= set(cube.data_vars)}


def without_dimension(cube: xr.Dataset, dim: str) -> xr.Dataset:
    """What is left of a cube, attributes included, without everything that lies along ``dim``."""
    return cube.drop_dims(dim).assign_attrs(cube.attrs)
