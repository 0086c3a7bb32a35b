"""Forecast a census from the dates before it. Nothing after the launch reaches the method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.detail import as_counted, details, full_detail
from popcube.cube.hierarchy import aggregate
from popcube.errors import InputError
from popcube.methods import registry
from popcube.methods.controls.tables import ControlTable
from popcube.methods.project import project
from popcube.options import option_names

_OF_EVERY_METHOD = ("totals", "structure", "fractional", "rounding", "spare_seed")


def forecast_held_out(
    cube: xr.Dataset,
    launch: int,
    targets: Sequence[int],
    method: registry.NameOrFunction,
    options: Mapping[str, Any],
    controls: ControlTable | None = None,
) -> xr.Dataset:
    """The cube's years ``targets``, each on its own date, forecast from those up to ``launch``."""
    known = cube.sel(year=slice(None, launch))
    dates = dict(zip(targets, cube["date"].sel(year=list(targets)).values, strict=True))
    options = {"fractional": True, **options}
    forecast = project(
        known, method=method, years=targets, dates=dates, controls=controls, **options
    )
    return forecast.sel(year=list(targets)).compute(scheduler="synchronous")


def in_counted_detail(cube: xr.Dataset, years: Sequence[int]) -> xr.Dataset:
    """The cube in the sexes and ages that were counted in all of ``years``.

    Modelled cells follow another date's pattern: they would bring a held-out date into a launch.
    """
    for year in years:
        detail = details(cube)[cube.indexes["year"].get_loc(year)]
        if not detail.ages:
            raise InputError(
                f"the areas were not counted in {year}: there is only {detail}",
                fix=f"Backtest with --level {detail.parents}, or leave that date out with --years",
            )
        if detail != full_detail(cube):
            cube = as_counted(cube, detail)
    return cube


def true_controls(cube: xr.Dataset, year: int, level: str, *, by_age: bool) -> ControlTable:
    """A census's own sums at one level, as controls."""
    summed = aggregate(cube[["population"]].sel(year=[year]), level)
    if by_age:
        return summed
    totals = summed["population"].values.sum((1, 2, 3), dtype=np.float64)
    return pd.DataFrame({"area": summed["area"].values, "year": year, "population": totals})


def options_of(method: registry.NameOrFunction, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options in ``given`` that ``method`` takes, with any parts that ``given`` replaces."""
    chosen = registry.find(method)
    names = list(_OF_EVERY_METHOD[2:] if chosen.model else _OF_EVERY_METHOD)
    sources = registry.TOTALS | registry.STRUCTURES
    parts = (str(given.get(part, getattr(chosen, part))) for part in ("totals", "structure"))
    for code in [chosen.model] if chosen.model else [sources.get(part) for part in parts]:
        names += option_names(registry.load(code)) if code else []
    return {name: value for name, value in given.items() if name in names}
