"""Apply planned additions, floors and ceilings to a projection by any method."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.record import record
from popcube.errors import InputError, listing
from popcube.methods.controls.control import Controls
from popcube.methods.engine.runaway import runs_away
from popcube.methods.local.additions import Additions
from popcube.methods.local.limits import Limits
from popcube.methods.local.moving import Moves
from popcube.methods.local.sharing import Demands, conflict, is_controlled, settled, sharing_groups
from popcube.methods.local.special import SpecialPopulations
from popcube.preparation.adjusting import with_population


class _Outcome(NamedTuple):
    """What becomes of the areas of every group that holds a limit or an addition."""

    areas: np.ndarray
    group: np.ndarray
    asked: Demands
    totals: np.ndarray  # (area, year)
    stuck: np.ndarray  # (area, year): where the group could not keep its total
    cut: np.ndarray  # (area,): runaway areas whose excess is dropped


def adjusted(
    projected: xr.Dataset,
    launch: int,
    controls: Controls,
    *,
    limits: Limits | None,
    additions: Additions | None,
    special: SpecialPopulations | None,
) -> xr.Dataset:
    """The projection, which lacks the ``special`` populations, with additions and within limits."""
    named = np.append(limits.area if limits else [], additions.areas if additions else [])
    outcome = _shared_out(
        projected,
        launch,
        controls,
        named.astype(np.intp),
        lambda areas: _demands(projected, areas, limits, additions, special),
    )
    moves = Moves(outcome.areas, outcome.group, outcome.totals, additions)
    counts = moves.applied_to(projected["population"].data)
    names = projected["name"].values[outcome.areas]
    return record(
        with_population(projected, counts, "The limits and additions"),
        steps=_naming(names, _steps(outcome)),
        warnings=_naming(names, _warnings(outcome, projected["year"].values, launch)),
    )


def _shared_out(
    projected: xr.Dataset,
    launch: int,
    controls: Controls,
    named: np.ndarray,
    demands_of: Callable[[np.ndarray], Demands],
) -> _Outcome:
    """Settle within parents, and widen each controlled group that cannot settle by itself."""
    years, whole = projected["year"].values, projected["population"].dtype.kind != "f"
    controlled = is_controlled(projected, controls)
    group, *wider = sharing_groups(projected, controls)
    while True:
        areas = np.flatnonzero(np.isin(group, group[named]))
        local, asked = np.unique(group[areas], return_inverse=True)[1], demands_of(areas)
        demands, cut = _without_runaways(asked, years, launch, ~controlled[areas])
        totals, stuck = settled(demands, local, whole=whole)
        if not (blocked := stuck & controlled[areas, None]).any():
            return _Outcome(areas, local, asked, totals, stuck, cut)
        if not wider:
            row, year = np.argwhere(blocked)[0]
            among = local == local[row]
            before, after = (each[among, year].sum() for each in (asked.totals, totals))
            names = projected["name"].values[areas[among]]
            raise conflict(names, years[year], projected=before, wanted=after)
        around = wider.pop(0)
        joins = np.isin(around, around[areas[blocked.any(1)]])
        group = np.where(joins, group.max() + 1 + around, group)


def _demands(
    projected: xr.Dataset,
    areas: np.ndarray,
    limits: Limits | None,
    additions: Additions | None,
    special: SpecialPopulations | None,
) -> Demands:
    population, years = projected["population"].variable, projected["year"].values
    totals = population[areas].sum(("sex", "age"), dtype=np.float64).values
    added, floor, ceiling = (
        np.zeros_like(totals),
        np.zeros_like(totals),
        np.full_like(totals, np.inf),
    )
    if additions:
        added[np.searchsorted(areas, additions.areas)] = additions.people.sum(-1)
    if limits:
        floor, ceiling = limits.in_years(areas, years)
    if special:
        _, own, theirs = np.intersect1d(areas, special.areas, return_indices=True)
        apart = special.at(years)[theirs].sum((1, 2))
        floor[own], ceiling[own] = (floor[own] - apart).clip(0), ceiling[own] - apart
    for row, year in np.argwhere(floor > ceiling)[:1]:
        raise InputError(
            "the ceiling is below the floor, or below the area's special population",
            file="limits",
            place=f"{projected['name'].values[areas[row]]}, {years[year]}",
            fix="Raise the ceiling, or lower the floor",
        )
    if population.dtype.kind != "f":
        ceiling = np.floor(ceiling + 1e-6)
        floor = np.minimum(np.ceil(floor - 1e-6), ceiling)
    return Demands(totals, added, floor, ceiling)


def _without_runaways(
    demands: Demands, years: np.ndarray, launch: int, is_free: np.ndarray
) -> tuple[Demands, np.ndarray]:
    """Where no control says that they exist, a runaway area's people are not passed on."""
    counted, last = demands.totals[:, years == launch][:, 0], demands.totals[:, -1]
    cut = is_free & runs_away(counted, last, years[-1] - launch) & (last > demands.ceiling[:, -1])
    totals = np.where(cut[:, None], np.minimum(demands.totals, demands.ceiling), demands.totals)
    return replace(demands, totals=totals), cut


def _steps(outcome: _Outcome) -> dict[str, Any]:
    asked, totals = outcome.asked, outcome.totals
    at_floor = ((totals <= asked.floor + 1e-6) & (asked.floor > 0)).any(1)
    at_ceiling = (totals >= asked.ceiling - 1e-6).any(1)
    others = "The parent's other areas take up the difference."
    return {
        f"Added {asked.added[:, -1].sum():,.0f} people to {{}}. {others}": asked.added.any(1),
        f"Held at a floor: {{}}. {others}": at_floor,
        f"Held at a ceiling: {{}}. {others}": at_ceiling & ~outcome.cut,
        "Held at a ceiling: {}. The trend there runs away, so the people above the ceiling are "
        "left out and not passed to other areas.": outcome.cut,
    }


def _warnings(outcome: _Outcome, years: np.ndarray, launch: int) -> dict[str, Any]:
    asked, after = outcome.asked, int((years > launch).argmax())
    counted = asked.totals[:, years == launch][:, 0]
    jumps = (counted > asked.ceiling[:, after] + 1) | (counted < asked.floor[:, after] - 1)
    return {
        "No other area of the parent can take up the limits or additions of {}, so the parent's "
        "total changes.": (outcome.stuck & (outcome.totals != asked.totals)).any(1),
        "The census is already beyond the limits of {}, so the total jumps.": jumps,
    }


def _naming(names: np.ndarray, sentences: dict[str, Any]) -> list[str]:
    """Each sentence that holds for some areas, with their names in it."""
    said = ((text, names[found]) for text, found in sentences.items())
    return [text.format(listing(found, most=8)) for text, found in said if len(found)]
