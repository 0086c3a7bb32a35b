"""Make a method of a user's function ``f(census, years)``, which returns the projected people."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, get_type_hints

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.schema import DIMS, first_fault
from popcube.errors import InputError, listing
from popcube.methods.engine.combine import censuses_of, combine
from popcube.methods.engine.parts import Request, Structure

_RETURN = "Return a DataArray of people on area, sex, age and year, with the census's labels"


def as_model(function: Callable[..., Any], name: str) -> Callable[..., xr.Dataset]:
    """A model, as engine/parts.py describes, whose options are the function's other parameters."""

    def model(cube: xr.Dataset, request: Request, **options: Any) -> xr.Dataset:
        censuses = censuses_of(cube, request)
        # A copy, so that a function that works in place cannot change the launch census.
        census = cube.copy(deep=True)
        census["population"].data = censuses.counts.copy()
        returned = function(census, list(request.years), **options)
        try:
            people = _as_array(returned, cube, request.years)
        except InputError as error:
            error.place = f"the method {name}"
            raise
        launch = cube["year"].values[-1]
        censuses.notes.steps.append(f"Projected from {launch} by the function {name}.")
        return combine(censuses, request, Structure(censuses.targets, (people,), _years_first))

    signature = _options_of(function, name)
    model.__signature__ = signature  # type: ignore[attr-defined]
    model.__annotations__ = {}
    with suppress(NameError, TypeError):  # hints that cannot be read are not checked
        model.__annotations__ = get_type_hints(function, include_extras=True)
    return model


def _options_of(function: Callable[..., Any], name: str) -> inspect.Signature:
    signature = inspect.signature(function)
    try:
        taken = signature.bind_partial("census", "years").arguments
    except TypeError:
        raise InputError(
            f"the method {name} takes {signature}",
            fix="Let it take the census and the years as its first two arguments",
        ) from None
    return inspect.Signature(
        [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for parameter in signature.parameters.values()
            if parameter.name not in taken
            and parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        ]
    )


def _years_first(people: np.ndarray) -> np.ndarray:
    return np.moveaxis(people, -1, 0)


def _as_array(returned: Any, cube: xr.Dataset, years: list[int]) -> np.ndarray:
    """What a function returned, checked, in the order of the census and of ``years``."""
    wanted = {dim: pd.Index(years) if dim == "year" else cube.indexes[dim] for dim in DIMS}
    people = _labelled(returned, wanted)
    if extra := [dim for dim in people.dims if dim not in DIMS]:
        raise InputError(f"its result has the dimension {listing(extra)}", fix=_RETURN)
    for dim, labels in wanted.items():
        people = _in_order(people, dim, labels)
    if people.dtype.kind not in "iuf":
        raise InputError(f"its result holds {people.dtype} values, not numbers", fix=_RETURN)
    counts = np.array(people.transpose(*DIMS), dtype=np.float64)
    if (cell := first_fault(counts)) is not None:
        area, sex, age, year = cell
        more = int(np.count_nonzero(~np.isfinite(counts) | (counts < 0))) - 1
        name = cube["name"].values[area]
        others = f", and {more:,} more cells are negative or missing" if more else ""
        raise InputError(
            f"its result is {counts[cell]:g} for {name}, {wanted['sex'][sex]}, "
            f"age {wanted['age'][age]}, {years[year]}{others}",
            fix="Hold it at zero, as with .clip(min=0)"
            if counts[cell] < 0
            else "Give every cell a number; look for a missing row, or a division by zero",
        )
    return counts


def _labelled(returned: Any, wanted: dict[str, pd.Index]) -> xr.DataArray:
    if isinstance(returned, pd.Series):
        returned = returned.rename("population").to_frame()
    if isinstance(returned, pd.DataFrame) and "population" in returned:
        rows = returned.reset_index()
        if keys := [dim for dim in DIMS if dim in rows]:
            for row in rows.loc[rows.duplicated(keys), keys].head(1).itertuples(index=False):
                raise InputError(f"its result has two rows for {listing(row)}", fix="Keep one")
            returned = rows.set_index(keys)["population"].to_xarray()
    if isinstance(returned, xr.Dataset) and "population" in returned:
        returned = returned["population"]
    if isinstance(returned, np.ndarray):
        if returned.shape != (shape := tuple(map(len, wanted.values()))):
            cause = f"its result has the shape {returned.shape}, and (area, sex, age, year) is"
            raise InputError(f"{cause} {shape}", fix=_RETURN)
        returned = xr.DataArray(returned, wanted, DIMS)
    if not isinstance(returned, xr.DataArray):
        what = "nothing" if returned is None else f"a {type(returned).__name__}"
        lacking = " with no population" * isinstance(returned, xr.Dataset | pd.DataFrame)
        raise InputError(f"it returned {what}{lacking}", fix=_RETURN)
    return returned


def _in_order(people: xr.DataArray, dim: str, labels: pd.Index) -> xr.DataArray:
    """``people`` with exactly ``labels`` along ``dim``. Only years may be more than were asked."""
    if dim not in people.dims:
        if dim in people.coords and not people[dim].ndim:
            people = people.expand_dims(dim)
        elif len(labels) == 1:
            people = people.expand_dims({dim: labels})
        else:
            raise InputError(f"its result has no dimension {dim}", fix=_RETURN)
    if dim not in people.indexes:
        raise InputError(f"its result has no labels along {dim}", fix=_RETURN)
    found = people.indexes[dim]
    if len(twice := found[found.duplicated()].unique()):
        raise InputError(f"its result has the {dim} {listing(twice)} twice", fix="Keep one")
    positions = found.get_indexer(labels)
    missing, unknown = labels[positions < 0], found[~found.isin(labels)]
    faults = [f"lacks the {dim} {listing(map(repr, missing.tolist()))}"] * bool(len(missing))
    if len(unknown) and (faults or dim != "year"):
        faults.append(f"has the {dim} {listing(map(repr, unknown.tolist()))}, not asked for")
    if faults:
        source = "years" if dim == "year" else f'census["{dim}"]'
        raise InputError(f"its result {', and '.join(faults)}", fix=f"Use the labels of {source}")
    return people.isel({dim: positions})
