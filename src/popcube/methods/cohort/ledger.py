"""Read a run of steps off at the dates that were asked for.

Steps start at the launch, so a date usually falls inside one. People, and events summed since
the launch, are both interpolated linearly there, which keeps the accounts exact.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from popcube.kernels.cohort_step import grow_older
from popcube.kernels.groups import divide
from popcube.kernels.interpolation import linear_weights
from popcube.methods.cohort.grid import ModelGrid
from popcube.methods.cohort.model import Model, StateLayer, StepEvents, StepRates
from popcube.methods.cohort.rates import expectancy

_Counts = dict[str, np.ndarray]


@dataclass
class Ledger:
    """Unrounded results for the cube's areas. The first axis is the date, launch first."""

    cells: _Counts = field(default_factory=dict)  # (date, area, sex, age): population and stocks
    events: _Counts = field(default_factory=dict)  # (date, area): since the launch
    measures: _Counts = field(default_factory=dict)  # (date, area): TFR and life expectancy
    stranded: float = 0.0


def keep_ledger(
    model: Model,
    grid: ModelGrid,
    times: np.ndarray,
    schedule: Iterable[StepRates],
    layer: StateLayer | None,
) -> Ledger:
    """Run the model through ``schedule``. ``times`` start with the launch."""
    ledger = Ledger()
    ends = model.launch + model.step * np.arange(model.steps_to(times[-1]) + 1)
    at_end = linear_weights(ends, times).T
    at_middle = linear_weights(ends[1:] - model.step / 2, times).T
    within = np.cumsum(at_end[::-1], axis=0)[::-1][1:]  # the part of each step before each date
    changes: _Counts = {}

    _add(ledger.cells, at_end[0], _cells(grid, model.people, layer))
    for number, step in enumerate(model.run(schedule, layer)):
        _add(ledger.cells, at_end[number + 1], _cells(grid, step.people, layer))
        _add(ledger.events, within[number], _events(grid, step))
        _add(changes, at_middle[number], _changes_by_layer(step))
        ledger.stranded += step.stranded * within[number, -1]
    _move_between_parts(ledger, grid)

    for date, time in enumerate(times):
        vital = model.rates.at(time)
        e0 = expectancy(vital.mx) + (changes["e0"][date] if changes else 0)
        tfr = vital.asfr.sum(-1) * (1 + changes["tfr"][date] if changes else 1)
        measures = {"tfr": tfr, "e0": e0 @ vital.sexes, "e0_male": e0[:, 0], "e0_female": e0[:, 1]}
        by_area = {
            name: np.broadcast_to(values, len(model.people))[grid.parent]
            for name, values in measures.items()
        }
        _add(ledger.measures, np.eye(len(times))[date], by_area)
    return ledger


def _add(book: _Counts, weights: np.ndarray, counts: Mapping[str, np.ndarray]) -> None:
    for name, values in counts.items():
        if name not in book:
            book[name] = np.zeros((len(weights), *values.shape))
        for date in np.flatnonzero(weights):
            book[name][date] += weights[date] * values


def _cells(grid: ModelGrid, people: np.ndarray, layer: StateLayer | None) -> _Counts:
    shares = {"population": 1.0, **(layer.stocks() if layer else {})}
    return {name: grid.cells(people * share) for name, share in shares.items()}


def _events(grid: ModelGrid, step: StepEvents) -> _Counts:
    by_cohort = {"deaths": step.deaths}
    if step.effect:
        by_cohort |= {name: step.cohorts * share for name, share in step.effect.events.items()}
    return {
        "births": grid.totals(np.stack([np.zeros_like(step.births), step.births], axis=1)),
        **{name: grid.totals(grow_older(counts)) for name, counts in by_cohort.items()},
        "net_migrants": grid.totals(step.migrants),
    }


def _changes_by_layer(step: StepEvents) -> _Counts:
    """The years that a layer adds to life expectancy, and the part that it adds to the TFR."""
    if not step.effect:
        return {}
    mx, asfr = step.rates.vital.mx, step.rates.vital.asfr
    hazard = -np.log(np.maximum(step.effect.survival, 1e-9))
    # A cohort spends half of the year at each of two ages; the newborn spend theirs at age 0.
    added = (hazard[..., :-1] + hazard[..., 1:]) / 2
    added[..., 0] += hazard[..., 0] / 2
    return {
        "e0": expectancy(np.maximum(mx + added, mx / 100)) - expectancy(mx),
        "tfr": divide((asfr * (step.effect.fertility - 1)).sum(-1), asfr.sum(-1)),
    }


def _move_between_parts(ledger: Ledger, grid: ModelGrid) -> None:
    """Parts of a modelled area keep their shares, which takes moves among them that sum to 0."""
    if grid.shares is None:
        return
    totals, events = ledger.cells["population"].sum((2, 3)), ledger.events
    events["net_migrants"] = totals - totals[0] - events["births"] + events["deaths"]
