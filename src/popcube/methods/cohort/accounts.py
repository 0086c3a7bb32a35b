"""Turn a ledger into a cube whose accounts balance in every area, between any two of its years."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from popcube.cube.record import record
from popcube.cube.variables import count_variable
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide
from popcube.kernels.rounding import round_controlled
from popcube.methods.cohort.grid import ModelGrid
from popcube.methods.cohort.ledger import Ledger, keep_ledger
from popcube.methods.cohort.model import Model, StateLayer, StepRates
from popcube.methods.cohort.tables import Context
from popcube.methods.engine.combine import censuses_of, combine
from popcube.methods.engine.parts import Censuses, Request, Structure

_DIMS = ("area", "year")
_SINCE = " since the previous stored year"
_EVENTS = {
    "births": "births",
    "deaths": "deaths",
    "net_migrants": "net migrants",
    "adjustment": "adjustment to the controls",
}
_MEASURES = {
    "tfr": ("total fertility rate", "children per woman"),
    "e0": ("life expectancy at birth", "years"),
    "e0_male": ("life expectancy at birth, males", "years"),
    "e0_female": ("life expectancy at birth, females", "years"),
}


def launch_censuses(cube: xr.Dataset, request: Request) -> Censuses:
    """The censuses, with the launch in whole persons where the results will be."""
    censuses = censuses_of(cube, request)
    if early := [year for year in request.years if year < cube["year"].values[-1]]:
        raise InputError(
            f"cohorts are followed forward from {cube['year'].values[-1]}, so they cannot give "
            f"{listing(early)}",
            place="years",
            fix="Ask for later years, or choose a method such as hamilton-perry",
        )
    launch = censuses.counts[..., -1]
    if request.fractional or (launch == np.rint(launch)).all():
        return censuses
    counts, together = censuses.counts.copy(), np.zeros(len(launch), np.intp)
    whole = round_controlled(launch.reshape(len(launch), 1, -1), together)
    counts[..., -1] = whole.reshape(launch.shape)
    change = whole.sum() - launch.sum()
    censuses.notes.steps.append(f"Rounded the launch to whole persons ({change:+.1f} in all).")
    population = cube["population"].copy(data=counts)
    return replace(censuses, cube=cube.assign(population=population), counts=counts)


def run_to_cube(
    censuses: Censuses,
    request: Request,
    model: Model,
    context: Context,
    schedule: Iterable[StepRates],
    layer: StateLayer | None = None,
    titles: Mapping[str, str] | None = None,
) -> tuple[xr.Dataset, Ledger]:
    """Run the model and fit it to the controls. ``titles`` name the counts of the layer."""
    level = context.cube.attrs["levels"][0]
    grid = ModelGrid.of(censuses.cube, censuses.counts[..., -1], level, model.step)
    ledger = keep_ledger(model, grid, np.append(model.launch, censuses.targets), schedule, layer)
    _note(censuses, ledger, model, level if grid.shares is not None else None)

    launch = censuses.counts[..., -1].sum((1, 2), dtype=np.float64)
    events = ledger.events if request.fractional else _whole_events(ledger.events, launch, grid)
    booked = launch + events["births"] - events["deaths"] + events["net_migrants"]
    cells = ledger.cells["population"]
    structure = Structure(censuses.targets, (np.moveaxis(cells[1:], 0, 1),), _dates_first)
    totals = None if request.fractional else booked[1:].T
    cube = combine(censuses, request, structure, totals).compute()

    people = np.moveaxis(cube["population"].values, -1, 0)
    adjustment = people.sum((2, 3)) - booked
    if request.controls:
        events = {**events, "adjustment": adjustment}
    elif not np.allclose(booked + adjustment, booked, rtol=1e-9, atol=1e-6):
        raise RuntimeError(f"the accounts are out by {np.abs(adjustment).max()} people")

    names = {**_EVENTS, **(titles or {})}
    dtype = np.float64 if request.fractional else np.int64
    yearly = (np.diff(cube["year"].values) == 1).all()
    for name, since_launch in events.items():
        counts = np.diff(since_launch, axis=0, prepend=0).T.astype(dtype)
        cube[name] = count_variable(_DIMS, counts, names[name] + ("" if yearly else _SINCE))
        cube[name].attrs.update(cell_methods="year: sum", comment=f"Counted{_SINCE}.")
    for name, stock in ledger.cells.items():
        if name != "population":  # keeps its share of each sex and age through fitting and rounding
            counts = (divide(stock, cells) * people).sum((2, 3))
            counts = counts if request.fractional else _dither(counts)
            cube[name] = count_variable(_DIMS, counts.T.astype(dtype), names[name])
    for name, (title, units) in _MEASURES.items():
        cube[name] = (_DIMS, ledger.measures[name].T, {"long_name": title, "units": units})
    terms = "births less deaths plus net migrants, plus any stored adjustment"
    check = f"In every area and year, the change in population equals {terms}."
    return record(cube, checks=[check], inputs=context.inputs, credits=context.credits), ledger


def _dates_first(cells: np.ndarray) -> np.ndarray:
    return np.moveaxis(cells, 1, 0)


def _dither(counts: np.ndarray) -> np.ndarray:
    """Round (date, area) at a threshold of each area's own: order is kept, and sums nearly."""
    thresholds = (0.5 + 0.6180339887 * np.arange(counts.shape[1])) % 1
    return np.floor(counts + thresholds.clip(1e-6, 1 - 1e-6))


def _whole_events(
    events: Mapping[str, np.ndarray], launch: np.ndarray, grid: ModelGrid
) -> dict[str, np.ndarray]:
    """Events since the launch in whole persons, so that rounding never builds up over the years."""
    whole = {name: _dither(counts) for name, counts in events.items()}
    # A running sum over the areas keeps the total, which is zero for internal migration.
    order = np.argsort(grid.parent, kind="stable")
    running = np.rint(np.cumsum(events["net_migrants"][:, order], axis=1))
    whole["net_migrants"][:, order] = np.diff(running, axis=1, prepend=0)
    # Rounding could take one person more out of a dying area than it holds.
    short = whole["deaths"] - whole["births"] - whole["net_migrants"] - launch
    whole["births"] += np.maximum.accumulate(short.clip(0), axis=0)
    return whole


def _note(censuses: Censuses, ledger: Ledger, model: Model, carried_from: str | None) -> None:
    notes, year = censuses.notes, censuses.cube["year"].values[-1]
    length = "single-year" if model.step == 1 else "five-year"
    notes.steps.append(f"Projected from {year} by cohort components, in {length} steps.")
    if carried_from:
        notes.steps.append(
            f"Carried the results down from the level {carried_from}: each area keeps its launch "
            "share of every sex and age group."
        )
    if ledger.stranded >= 1:
        notes.warnings.append(
            f"{ledger.stranded:,.0f} migrants could not leave, because their areas had too few "
            "people of their sex and age. They are not counted as migrants."
        )
