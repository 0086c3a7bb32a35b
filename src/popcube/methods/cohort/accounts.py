"""Turn the model's results into a cube whose accounts balance in every area and period."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.record import record
from popcube.cube.time import decimal_years
from popcube.cube.variables import count_variable
from popcube.cube.vital import BIRTHS, INFANTS, flows_following, with_vital_rates
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide
from popcube.kernels.life_table import FEMALE, life_table
from popcube.kernels.rounding import even_offsets, round_controlled
from popcube.methods.cohort.model import Model
from popcube.methods.cohort.results import Results
from popcube.methods.cohort.tables import Context
from popcube.methods.engine.combine import censuses_of, combine
from popcube.methods.engine.parts import Censuses, Request, Structure
from popcube.plain_words import Explained

# Each array has area as its first axis, and may be lazy: "cells" (area, target, sex, age), and on
# (area, date) the events since the date before, the people "booked" by them, the measures, the
# flows of each calendar year, and the "youngest" age group before any fitting.
Accounts = dict[str, Any]
EVENTS = {"births": "births", "deaths": "deaths", "net_migrants": "net migrants"}
MEASURES = {
    "tfr": ("total fertility rate", "children per woman"),
    "e0": ("life expectancy at birth", "years"),
    "e0_male": ("life expectancy at birth, males", "years"),
    "e0_female": ("life expectancy at birth, females", "years"),
}
FLOWS = {
    BIRTHS: "births in the calendar year",
    INFANTS: "births of the calendar year that reach age 1",
}
_DIMS = ("area", "year")
_SINCE = " since the previous stored year"


def launch_censuses(cube: xr.Dataset, request: Request) -> Censuses:
    """The censuses, with the launch in whole persons where the results will be."""
    censuses = censuses_of(cube, request, lazy=True)
    if early := [year for year in request.years if year < cube["year"].values[-1]]:
        raise InputError(
            f"cohorts are followed forward from {cube['year'].values[-1]}, so they cannot give "
            f"{listing(early)}",
            place="years",
            fix="Ask for later years, or choose a method such as hamilton-perry",
        )
    if request.fractional or cube["population"].dtype.kind != "f":
        return censuses
    if not censuses.survey.has_fractions:
        return censuses
    counts = np.array(censuses.counts)
    launch, together = counts[..., -1].copy(), np.zeros(len(counts), np.intp)
    rounded = round_controlled(launch.reshape(len(launch), 1, -1), together)
    counts[..., -1] = rounded.reshape(launch.shape)
    change = rounded.sum() - launch.sum()
    censuses.notes.steps.append(f"Rounded the launch to whole persons ({change:+.1f} in all).")
    population = cube["population"].copy(data=counts)
    return replace(censuses, cube=cube.assign(population=population), counts=counts)


def close_accounts(
    results: Results,
    rows: np.ndarray,
    parent: np.ndarray,
    *,
    integer: bool,
    migrants_before: np.ndarray | float = 0.0,
) -> Accounts:
    """The accounts of the areas ``rows``. ``migrants_before`` (date,) are those of earlier rows."""
    cells, events = results.cells["population"], results.events
    launch = cells[0].sum((1, 2))
    if integer:
        launch = np.rint(launch)
        events = _integer_events(events, launch, rows, parent, migrants_before)
    booked = launch + events["births"] - events["deaths"] + events["net_migrants"]
    if integer:  # so that rounding gives each area just the people that its whole events leave it
        seed = np.where(cells.any((2, 3), keepdims=True), cells, cells[0] + 1e-9)
        cells = seed * divide(booked, seed.sum((2, 3)))[..., None, None]
    dtype = np.int64 if integer else np.float64
    return {
        "cells": np.moveaxis(cells[1:], 0, 1),
        "booked": booked.T.astype(dtype),
        **{name: np.diff(events[name], axis=0, prepend=0).T.astype(dtype) for name in EVENTS},
        **{name: results.measures[name].T for name in MEASURES if results.measures},
        **{name: counts.T for name, counts in results.flows.items()},
        "youngest": results.cells["population"][..., 0].sum(2).T,
    }


def to_cube(
    censuses: Censuses, request: Request, accounts: Accounts, model: Model, context: Context
) -> xr.Dataset:
    """Fit the accounts to the controls. The cube is lazy if they are."""
    _describe(censuses, context)
    structure = Structure(censuses.targets, (accounts["cells"],), _dates_first)
    cube = combine(censuses, request, structure)
    if isinstance(accounts["cells"], np.ndarray):
        cube = cube.compute()
    for name, title in EVENTS.items():
        cube[name] = event_variable(cube, _DIMS, accounts[name], title)
    if request.controls:
        added = cube["population"].data.sum((1, 2)) - accounts["booked"]
        added = np.diff(added, axis=1, prepend=0)
        cube["adjustment"] = event_variable(cube, _DIMS, added, "adjustment to the controls")
    for name, title in FLOWS.items():
        cube[name] = count_variable(_DIMS, accounts[name], title)
    if request.controls:
        cube = flows_following(cube, accounts["youngest"])
    mortality = _child_mortality(model, decimal_years(cube["date"].values))
    cube = with_vital_rates(cube, "the projection's own", **mortality)
    for name, (title, units) in MEASURES.items():
        cube[name] = (_DIMS, accounts[name], {"long_name": title, "units": units})
    check = (
        "In every area and step, before any fitting or rounding, the change in population equals "
        "births less deaths plus net migrants."
    )
    return record(cube, checks=[check], inputs=context.inputs, credits=context.credits)


def _child_mortality(model: Model, times: np.ndarray) -> dict[str, np.ndarray]:
    """Deaths per 1,000 births, as a mean over the sexes and over areas from all down the table."""
    rates = model.rates.of_areas(np.arange(0, model.areas, model.areas // 200 + 1))
    alive = [life_table(rates.at(time).mx, np.arange(model.top + 1), FEMALE).lx for time in times]
    infant, under_5 = 1000 * (1 - np.mean(alive, axis=(1, 2))[:, [1, 5]].T)
    return {"infant_mortality": infant, "under_5_mortality": under_5}


def event_variable(cube: xr.Dataset, dims: tuple[str, ...], counts: Any, title: str) -> xr.Variable:
    """A count of events between each of the cube's years and the one before."""
    yearly = (np.diff(cube["year"].values) == 1).all()
    variable = count_variable(dims, counts, title + ("" if yearly else _SINCE))
    variable.attrs.update(cell_methods="year: sum", comment=f"Counted{_SINCE}.")
    return variable


def dither(counts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Round (date, area) at a threshold of each area's own: order is kept, and sums nearly."""
    return np.floor(counts + even_offsets(rows))


def warn_of_stranded(context: Context, stranded: float) -> None:
    if stranded >= 1:
        context.notes.warnings.append(
            Explained(
                f"{stranded:,.0f} migrants could not leave, because their areas had too few "
                "people of their sex and age. They are not counted as migrants."
            )
        )


def _dates_first(cells: np.ndarray) -> np.ndarray:
    return np.moveaxis(cells, 1, 0)


def _integer_events(
    events: Mapping[str, np.ndarray],
    launch: np.ndarray,
    rows: np.ndarray,
    parent: np.ndarray,
    migrants_before: np.ndarray | float,
) -> dict[str, np.ndarray]:
    """Events since the launch in whole persons, so that rounding never builds up over the years."""
    rounded = {name: dither(counts, rows) for name, counts in events.items()}
    # A running sum over the areas keeps the total, which is zero for internal migration.
    order, before = np.argsort(parent, kind="stable"), np.reshape(migrants_before, (-1, 1))
    running = np.rint(before + np.cumsum(events["net_migrants"][:, order], axis=1))
    before = np.broadcast_to(np.rint(before), (len(running), 1))
    rounded["net_migrants"][:, order] = np.diff(running, axis=1, prepend=before)
    # Rounding could take one person more out of a dying area than it holds.
    short = rounded["deaths"] - rounded["births"] - rounded["net_migrants"] - launch
    rounded["births"] += np.maximum.accumulate(short.clip(0), axis=0)
    return rounded


def _describe(censuses: Censuses, context: Context) -> None:
    steps, year = censuses.notes.steps, censuses.cube["year"].values[-1]
    length = "single-year" if context.step == 1 else "five-year"
    steps.append(f"Projected from {year} by cohort components, in {length} steps.")
    if context.cube.sizes["area"] < censuses.cube.sizes["area"]:
        steps.append(
            f"Carried the results down from the level {context.cube.attrs['levels'][0]}: each "
            "area keeps its launch share of every sex and age group."
        )
