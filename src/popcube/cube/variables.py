"""Which variables of a cube are counts, and so may be summed.

A variable declares it with ``attrs["additive"] = 1``; ``population`` always is. Rates, bounds and
quantiles are not: a sum over areas or ages drops them, so they can never be summed by mistake.
"""

from collections.abc import Sequence
from typing import Any

import xarray as xr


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


def without_dimension(cube: xr.Dataset, dim: str) -> xr.Dataset:
    """What is left of a cube, attributes included, without everything that lies along ``dim``."""
    return cube.drop_dims(dim).assign_attrs(cube.attrs)
