"""Apply planned additions, floors and ceilings to a projection by any method."""

from dataclasses import replace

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
    population, years = projected["population"].variable, projected["year"].values
    whole, nested = population.dtype.kind != "f", sharing_groups(projected, controls)
    named = np.union1d(limits.area if limits else [], additions.areas if additions else []).astype(
        int
    )
    controlled = is_controlled(projected, controls)
    group = nested[0]
    for wider in [*nested[1:], None]:
        areas = np.flatnonzero(np.isin(group, group[named]))
        local = np.unique(group[areas], return_inverse=True)[1]
        asked = _demands(projected, areas, limits, additions, special)
        demands, cut = _without_runaways(asked, years, launch, ~controlled[areas])
        totals, stuck = settled(demands, local, whole=whole)
        if not (blocked := stuck & controlled[areas, None]).any():
            break
        if wider is None:
            row, year = np.argwhere(blocked)[0]
            among = local == local[row]
            before, after = (each[among, year].sum() for each in (asked.totals, totals))
            names = projected["name"].values[areas[among]]
            raise conflict(names, years[year], projected=before, wanted=after)
        joins = np.isin(wider, wider[areas[blocked.any(1)]])
        group = np.where(joins, group.max() + 1 + wider, group)

    counts = Moves(areas, local, totals, additions).applied_to(population.data)
    names = projected["name"].values[areas]
    steps, warnings = _told(names, asked, totals, stuck.any(1), cut)
    moved = with_population(projected, counts, "The limits and additions")
    return record(moved, steps=steps, warnings=warnings)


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


def _told(
    names: np.ndarray, asked: Demands, totals: np.ndarray, stuck: np.ndarray, cut: np.ndarray
) -> tuple[list[str], list[str]]:
    gains = asked.added.any(1)
    others = "The parent's other areas take up the difference."
    steps = {
        f"Added {asked.added[:, -1].sum():,.0f} people to {{}}. {others}": gains,
        f"Held at a floor: {{}}. {others}": (
            (totals <= asked.floor + 1e-6) & (asked.floor > 0)
        ).any(1),
        f"Held at a ceiling: {{}}. {others}": (totals >= asked.ceiling - 1e-6).any(1) & ~cut,
        "Held at a ceiling: {}. The trend there runs away, so the people above the ceiling are "
        "left out and not passed to other areas.": cut,
    }
    warnings = {
        "No other area of the parent can take up the limits or additions of {}, so the parent's "
        "total changes.": stuck & (totals != asked.totals).any(1)
    }
    said = [
        [text.format(listing(names[found], most=8)) for text, found in kind.items() if found.any()]
        for kind in (steps, warnings)
    ]
    return said[0], said[1]
