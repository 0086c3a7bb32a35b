"""Let ``cube.to_netcdf()`` write nested attributes, which NetCDF does not have.

Attributes such as ``method`` and ``inputs`` stay a dictionary and a list for the programs that read
them. NetCDF writers turn each attribute into an array, and these classes answer with JSON text.
"""

import json
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import xarray as xr


class _JsonText:
    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(json.dumps(self, default=lambda value: value.tolist()).encode())


class _Dictionary(_JsonText, dict, Number):  # type: ignore[misc]
    """xarray refuses a dictionary before any writer sees it, and lets a Number through."""


class _List(_JsonText, list):
    pass


def fit_for_netcdf(cube: xr.Dataset) -> xr.Dataset:
    """``cube`` with attributes that equal its own, and that NetCDF can hold."""
    fitted = cube.copy()
    holders: list[xr.Dataset | xr.Variable] = [fitted, *fitted.variables.values()]
    for holder in holders:
        holder.attrs = {name: _fitted(value) for name, value in holder.attrs.items()}
    return fitted


def _fitted(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _Dictionary(value)
    if isinstance(value, list) and any(isinstance(item, Mapping | list) for item in value):
        return _List(value)
    return value
