"""Read a run of steps off at the dates that were asked for.

Steps start at the launch, so a date usually falls inside one. People, and events summed since
the launch, are both interpolated linearly there, which keeps the accounts exact.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from popcube.cube.vital import BIRTHS, INFANTS
from popcube.kernels.cohort_step import grow_older, in_steps
from popcube.kernels.groups import divide
from popcube.kernels.interpolation import linear_weights
from popcube.kernels.life_table import FEMALE, life_table
from popcube.methods.cohort.grid import ModelGrid
from popcube.methods.cohort.model import Model, StateLayer, StepEvents, StepRates
from popcube.methods.cohort.rates import expectancy

_Counts = dict[str, np.ndarray]


@dataclass
class Results:
    """Unrounded results for the cube's areas. The first axis is the date, launch first."""

    cells: _Counts = field(default_factory=dict)  # (date, area, sex, age): population and stocks
    events: _Counts = field(default_factory=dict)  # (date, area): since the launch
    measures: _Counts = field(default_factory=dict)  # (date, area): TFR and life expectancy
    layer_events: _Counts = field(default_factory=dict)  # (date, area, sex, age): since the launch
    flows: _Counts = field(default_factory=dict)  # (date, area): in the date's calendar year
    stranded: float = 0.0


def results_at(
    model: Model,
    grid: ModelGrid,
    times: np.ndarray,
    schedule: Iterable[StepRates],
    layer: StateLayer | None,
    *,
    measured: bool = True,
) -> Results:
    """Run the model through ``schedule``. ``times`` start with the launch.

    Unless they are ``measured``, the results have no measures and no flows.
    """
    results = Results()
    ends = model.launch + model.step * np.arange(model.steps_to(times[-1]) + 1)
    at_end = linear_weights(ends, times).T
    at_middle = linear_weights(ends[1:] - model.step / 2, times).T
    within = np.cumsum(at_end[::-1], axis=0)[::-1][1:]  # the part of each step before each date
    in_mid_year = linear_weights(ends, np.floor(times) + 0.5).T * measured
    changes: _Counts = {}
    mothers: _Counts = {}

    start = model.people
    _add(mothers, in_mid_year[0], {"women": start[:, 1]})
    _add(results.cells, at_end[0], _cells(grid, start, layer))
    for number, step in enumerate(model.run(schedule, layer)):
        _add(results.cells, at_end[number + 1], _cells(grid, step.people, layer))
        _add(mothers, in_mid_year[number + 1], {"women": step.people[:, 1]})
        _add(results.events, within[number], _events(grid, step))
        _add(changes, at_middle[number], _changes_by_layer(step))
        _add(results.layer_events, within[number], _layer_events(grid, step))
        results.stranded += grid.totals(step.stranded).sum() * within[number, -1]
        _check_balance(start, step)
        start = step.people
    _move_between_parts(results, grid)
    if measured:
        _measure(results, model, grid, times, mothers["women"], changes)
    return results


def _measure(
    results: Results,
    model: Model,
    grid: ModelGrid,
    times: np.ndarray,
    women: np.ndarray,
    changes: _Counts,
) -> None:
    """Add each date's measures and flows. ``women`` (date, area, age) are those of 1 July."""
    for date, time in enumerate(times):
        vital = model.rates.at(time)
        table = life_table(vital.mx, np.arange(model.top + 1), FEMALE)
        given = table.ex[..., 0]
        e0 = given + (changes["e0"][date] if changes else 0)
        asfr = vital.asfr * (1 + changes["tfr"][date][:, None] if changes else 1)
        tfr = asfr.sum(-1)
        measures = {"tfr": tfr, "e0": e0 @ vital.sexes, "e0_male": e0[:, 0], "e0_female": e0[:, 1]}
        if changes:
            measures["e0_other_causes"] = (given + changes["rest"][date]) @ vital.sexes
        by_area = {
            name: np.broadcast_to(values, model.areas)[grid.parent]
            for name, values in measures.items()
        }
        _add(results.measures, np.eye(len(times))[date], by_area)
        births = np.einsum("ax,ax->a", women[date], in_steps(asfr, model.step)) / model.step
        flows = {BIRTHS: births, INFANTS: births * (table.lx[..., 1] @ vital.sexes)}
        carried = {name: grid.by_children(counts) for name, counts in flows.items()}
        _add(results.flows, np.eye(len(times))[date], carried)


def _add(totals: _Counts, weights: np.ndarray, counts: Mapping[str, np.ndarray]) -> None:
    for name, values in counts.items():
        if name not in totals:
            totals[name] = np.zeros((len(weights), *values.shape))
        for date in np.flatnonzero(weights):
            totals[name][date] += weights[date] * values


def _cells(grid: ModelGrid, people: np.ndarray, layer: StateLayer | None) -> _Counts:
    shares = {"population": 1.0, **(layer.stocks() if layer else {})}
    return {name: grid.cells(people * share) for name, share in shares.items()}


def _events(grid: ModelGrid, step: StepEvents) -> _Counts:
    return {
        "births": grid.totals(np.stack([np.zeros_like(step.births), step.births], axis=1)),
        "deaths": grid.totals(grow_older(step.deaths)),
        "net_migrants": grid.totals(step.migrants),
    }


def _layer_events(grid: ModelGrid, step: StepEvents) -> _Counts:
    """By the age that each cohort reaches at the end of the step."""
    events = step.effect.events if step.effect else {}
    return {name: grid.cells(grow_older(step.cohorts * share)) for name, share in events.items()}


def _check_balance(start: np.ndarray, step: StepEvents) -> None:
    """Stop if a step lost or invented people. Later scaling and rounding would hide it."""
    gained = step.births.sum(1) - step.deaths.sum((1, 2)) + step.migrants.sum((1, 2))
    booked, counted = start.sum((1, 2)) + gained, step.people.sum((1, 2))
    if not np.allclose(counted, booked, rtol=1e-9, atol=1e-6):
        gap = np.abs(counted - booked).max()
        raise RuntimeError(f"the accounts are out by {gap:.6g} people near {step.rates.time:.0f}")


def _changes_by_layer(step: StepEvents) -> _Counts:
    """What a layer adds to life expectancy, with its own deaths and without, and to the TFR."""
    if not step.effect:
        return {}
    mx, asfr = step.rates.vital.mx, step.rates.vital.asfr

    def years_added(survival: np.ndarray) -> np.ndarray:
        hazard = -np.log(np.maximum(survival, 1e-9))
        # A cohort spends half of the year at each of two ages; the newborn spend theirs at age 0.
        added = (hazard[..., :-1] + hazard[..., 1:]) / 2
        added[..., 0] += hazard[..., 0] / 2
        return expectancy(np.maximum(mx + added, mx / 100)) - expectancy(mx)

    return {
        "e0": years_added(step.effect.survival),
        "rest": years_added(step.effect.relief),
        "tfr": divide((asfr * (step.effect.fertility - 1)).sum(-1), asfr.sum(-1)),
    }


def _move_between_parts(results: Results, grid: ModelGrid) -> None:
    """Parts of a modelled area keep their shares, which takes moves among them that sum to 0."""
    if grid.shares is None:
        return
    totals, events = results.cells["population"].sum((2, 3)), results.events
    events["net_migrants"] = totals - totals[0] - events["births"] + events["deaths"]
