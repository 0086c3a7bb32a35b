"""Cataclysmic events in a projection: deaths, displacement and return (Leddy 2017)."""

import datetime as dt
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import BaseModel, ConfigDict, Field

from popcube.cube.hierarchy import Grouping, grouping
from popcube.cube.matching import find_areas
from popcube.cube.record import record
from popcube.cube.schema import TOTAL
from popcube.cube.time import decimal_years
from popcube.errors import InputError
from popcube.kernels.groups import divide, sum_by
from popcube.kernels.rounding import apportion
from popcube.options import options_for
from popcube.preparation.adjusting import with_influences, with_population

People = Annotated[int, Field(ge=0, le=10**10)]


class Event(BaseModel):
    """One area's losses. ``area`` and the destinations are codes or names, at any level."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    name: str = "Event"
    area: str
    date: dt.date
    deaths: People = 0
    displaced: dict[str, People] = {}  # by destination
    # The share of the displaced who are back by 1 July of each year; linear in between.
    recovery: dict[int, Annotated[float, Field(ge=0, le=1)]] = {}


def apply_events(cube: xr.Dataset, *, events: list[Event], within: str | None = None) -> xr.Dataset:
    """Take the dead and the displaced out of their areas, in every year after each event.

    They have the sexes and ages of the area struck. ``within`` is the level of the controls, which
    are taken to allow for the events: each of its areas keeps its people by sex and age, and the
    areas in it that were not struck make up the difference. Lazy if the cube is.
    """
    events = options_for(apply_events, {"events": events})["events"]
    if not events:
        return cube
    events = sorted(events, key=lambda event: (event.date, event.area, event.name))
    places = [[_members(cube, label) for label in (e.area, *e.displaced)] for e in events]
    rows = np.unique(np.concatenate([members for event in places for members in event]))
    population = cube["population"].variable
    integer = population.dtype.kind != "f"
    before = population[rows].values.astype(np.int64 if integer else np.float64)
    after = before.copy()
    for event, members in zip(events, places, strict=True):
        try:
            _strike(after, [np.searchsorted(rows, each) for each in members], event, cube)
        except InputError as error:
            error.place = f"{event.name} in {event.area}"
            raise
    counts = population.data.copy()
    counts[rows] = after.astype(population.dtype)

    steps = [_describe(event) for event in events]
    if within is not None:
        groups = grouping(cube, within)
        owed = sum_by(before - after, groups.index[rows], len(groups.labels))
        struck = np.concatenate([members[0] for members in places])
        counts = _keep_controls(counts, owed, groups, struck)
        where = "the controls" if within == TOTAL else f"the controls of each {within}"
        steps.append(f"The areas that were not struck were scaled so that {where} still hold.")
    cube = with_influences(with_population(cube, counts, "The events"), events=rows)
    return record(cube, steps=steps)


def _members(cube: xr.Dataset, label: str) -> np.ndarray:
    named = find_areas(cube, [label])
    return np.flatnonzero(named.groups.index == named.positions[0])


def _still_away(event: Event, cube: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """For each year, whether the event has happened, and the share of the displaced not back."""
    dates, years = cube["date"].values, cube["year"].values
    day = np.datetime64(event.date)
    launch = dates[years == cube.attrs.get("launch_year", years[0])].max(initial=dates[0])
    if not launch.astype(day.dtype) < day <= dates[-1].astype(day.dtype):
        raise InputError(
            f"the date {event.date} is not between the launch census and the last year",
            fix=f"Give a date after {str(launch)[:10]}, up to {str(dates[-1])[:10]}",
        )
    path = sorted(event.recovery.items())
    if path and path[0][0] + 0.5 < decimal_years(day):
        raise InputError(
            f"the recovery starts on 1 July {path[0][0]}, before the event", fix="Start it later"
        )
    times = [float(decimal_years(day)), *(year + 0.5 for year, _ in path)]
    back = np.interp(decimal_years(dates), times, [0, *(share for _, share in path)])
    since = dates.astype(day.dtype) >= day
    return since, since * (1 - back)


def _strike(counts: np.ndarray, places: list[np.ndarray], event: Event, cube: xr.Dataset) -> None:
    """Apply one event in place. ``places`` are the rows of its area, then of each destination."""
    origin, *destinations = places
    since, away = _still_away(event, cube)
    held = counts[origin].sum((0, 1, 2))
    lost = event.deaths * since + sum(np.rint(n * away) for n in event.displaced.values())
    if (short := lost > held).any():
        raise InputError(
            f"{lost[short][0]:,.0f} people are dead or away in {cube['year'].values[short][0]}, "
            f"but the area has only {held[short][0]:,.0f}",
            fix="Correct the numbers, or name a larger area",
        )
    _remove(counts, origin, event.deaths * since)
    for (label, people), rows in zip(event.displaced.items(), destinations, strict=True):
        rows = np.setdiff1d(rows, origin)
        if not len(rows):
            raise InputError(f"{label} lies in the area struck", fix="Name a place outside it")
        arrivals = _remove(counts, origin, np.rint(people * away)).sum(0)
        sizes = counts[rows].sum((1, 2), keepdims=True)
        counts[rows] += _share(arrivals, np.broadcast_to(sizes, counts[rows].shape))


def _remove(counts: np.ndarray, rows: np.ndarray, people: np.ndarray) -> np.ndarray:
    cells = counts[rows]
    taken = _share(people, cells.reshape(-1, cells.shape[-1])).reshape(cells.shape)
    counts[rows] -= np.minimum(taken, cells)
    return taken


def _share(totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Share along the first axis, in whole persons if the weights are."""
    if weights.dtype.kind != "f":
        return apportion(totals, weights, axis=0)
    return totals * divide(weights, weights.sum(0), 1 / len(weights))


def _keep_controls(counts: Any, owed: np.ndarray, groups: Grouping, struck: np.ndarray) -> Any:
    """Give each group's cells what they are ``owed``, through the areas that were not struck."""
    owed = np.where(np.abs(owed) > 1e-6, owed, 0)
    free = ~np.isin(np.arange(len(groups.index)), struck)
    for group in np.flatnonzero(owed.any((1, 2, 3))):
        cells = counts * (free & (groups.index == group))[:, None, None, None].astype(np.float64)
        held = np.asarray(cells.sum(0))
        total = held.sum((0, 1))
        if ((total == 0) & (owed[group] != 0) | (held + owed[group] < -1e-6)).any():
            raise InputError(
                f"the controls fix the population of {groups.labels[group]}, and it has no other "
                "areas that could make up for the events",
                fix="Allow for the events in the controls, or control a higher level",
            )
        # A cell that is empty everywhere else is shared by the areas' sizes.
        weights = np.where(held > 0, cells, cells.sum((1, 2), keepdims=True))
        rate = divide(owed[group], np.where(held > 0, held, total))
        if counts.dtype.kind == "f":
            counts = np.maximum(counts + weights * rate, 0).astype(counts.dtype)
        else:
            running = weights.cumsum(0)
            change = np.floor(running * rate + 0.5) - np.floor((running - weights) * rate + 0.5)
            counts = counts + change.astype(counts.dtype)
    return counts


def _describe(event: Event) -> str:
    parts = [f"{event.deaths:,} deaths"]
    parts += [f"{people:,} displaced to {label}" for label, people in event.displaced.items()]
    parts += [f"{share:.0%} back by {year}" for year, share in sorted(event.recovery.items())]
    return f"{event.name} in {event.area} on {event.date}: {', '.join(parts)}."
