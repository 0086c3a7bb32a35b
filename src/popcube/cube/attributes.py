"""A cube's attributes: what kind each is, and their way into NetCDF and back.

In memory and in Zarr they are plain numbers, text, lists and dictionaries. NetCDF has no nested
attributes, so those go there as JSON text. It also gives a list of one item back as that item.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, wraps
from typing import Any

import numpy as np
import xarray as xr

from popcube.errors import InputError
from popcube.plain_words import for_storing, from_stored

_LISTS_OF_TEXT = ("levels", "steps", "checks", "warnings", "cautions", "credits")
_KINDS: dict[str, type] = {
    **dict.fromkeys((*_LISTS_OF_TEXT, "inputs", "controls"), list),
    **dict.fromkeys(("method", "intervals", "norms", "country", "basis_change"), dict),
    **dict.fromkeys(("vital_rates", "flows"), dict),
    **dict.fromkeys(("popcube_format", "launch_year"), int),
}
_KIND_WORDS = {list: "a list", dict: "a dictionary", int: "an integer"}


def decoded(cube: xr.Dataset) -> xr.Dataset:
    """``cube`` with the attributes and labels that it had before any file changed their form.

    >>> decoded(xr.Dataset(attrs={"levels": "ward", "method": '{"name": "auto"}'})).attrs
    {'levels': ['ward'], 'method': {'name': 'auto'}}
    """
    restored = cube.assign_coords(
        {
            name: coord.variable.astype(object)
            for name, coord in cube.coords.items()
            if coord.dtype.kind in "UT" and coord.dims
        }
    )
    restored.attrs = from_stored({name: _checked(name, each) for name, each in cube.attrs.items()})
    return restored


def _checked(name: str, stored: Any) -> Any:
    value, kind = _parsed(stored), _KINDS.get(name)
    if name in _LISTS_OF_TEXT and isinstance(value, str):
        return [value]
    if kind is list and isinstance(value, tuple):
        return list(value)
    if kind is None or isinstance(value, kind):
        return value
    raise InputError(
        f"it holds {str(stored)[:60]!r}, and must be {_KIND_WORDS[kind]}",
        place=f"attribute {name}",
        fix="Give it back the value that it had; docs/cube.md describes each",
    )


def _parsed(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and value.startswith(("{", "[")):
        with suppress(ValueError):  # a title may begin with a bracket
            return json.loads(value)
    return value


def flattened(cube: xr.Dataset) -> xr.Dataset:
    """``cube`` with its nested attributes as JSON text, which NetCDF can hold."""
    flat = cube.assign_attrs(for_storing(cube.attrs)).copy()
    holders: list[xr.Dataset | xr.Variable] = [flat, *flat.variables.values()]
    for holder in holders:
        holder.attrs = {name: _flat(value) for name, value in holder.attrs.items()}
    return flat


def _flat(value: Any) -> Any:
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, Mapping | list) for item in items):
        return json.dumps(value, default=lambda number: number.tolist())
    plain = [str(item) if isinstance(item, str) else item for item in items]  # no subclass
    return plain if isinstance(value, list) else value


@cache
def let_cubes_write_netcdf() -> None:
    """Make ``Dataset.to_netcdf`` flatten a cube's attributes. Other Datasets pass untouched.

    Programs rely both on that method and on ``attrs["method"]`` being a dictionary. xarray refuses
    a dictionary before any backend sees it, and has no hook there.
    """
    write = xr.Dataset.to_netcdf

    @wraps(write)
    def to_netcdf(dataset: xr.Dataset, *arguments: Any, **options: Any) -> Any:
        is_cube = "popcube_format" in dataset.attrs
        return write(flattened(dataset) if is_cube else dataset, *arguments, **options)

    xr.Dataset.to_netcdf = to_netcdf  # type: ignore[method-assign, assignment]
