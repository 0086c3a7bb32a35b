"""Apply planned additions, floors and ceilings to a projection by any method."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide, sum_by, sum_cells
from popcube.methods.controls.control import FREE, Controls
from popcube.methods.local.additions import Additions
from popcube.methods.local.limits import Limits
from popcube.methods.local.moving import Moves
from popcube.methods.local.outcome import Outcome, with_outcome
from popcube.methods.local.sharing import SLACK, Demands, in_persons, keeping, settled
from popcube.methods.local.special import SpecialPopulations
from popcube.preparation.adjusting import with_population


@dataclass(frozen=True)
class Plans:
    """What is asked of a projection that lacks its ``special`` populations."""

    launch: int
    limits: Limits | None
    additions: Additions | None
    special: SpecialPopulations | None

    @property
    def areas(self) -> np.ndarray:
        """The positions of the areas that have a limit or an addition."""
        limited = self.limits.area if self.limits else np.zeros(0, np.intp)
        return np.union1d(limited, self.additions.areas if self.additions else []).astype(np.intp)

    def demands(self, projected: xr.Dataset, areas: np.ndarray) -> Demands:
        """Those of some ``areas``, among which are all that have a plan."""
        counts, years = projected["population"].data, projected["year"].values
        totals = np.asarray(sum_cells(counts if len(areas) == len(counts) else counts[areas]))
        added = floor = np.zeros_like(totals)
        ceiling = np.full_like(totals, np.inf)
        if self.additions:
            added = added.copy()
            added[np.searchsorted(areas, self.additions.areas)] = self.additions.people.sum(-1)
        if self.limits:
            floor, ceiling = self.limits.in_years(areas, years)
        if self.limits and self.special:
            _, own, theirs = np.intersect1d(areas, self.special.areas, return_indices=True)
            apart = self.special.at(years)[theirs].sum((1, 2))
            floor[own], ceiling[own] = (floor[own] - apart).clip(0), ceiling[own] - apart
        for row, year in np.argwhere(floor > ceiling)[:1]:
            raise InputError(
                "the ceiling is below the floor, or below the area's special population",
                file="limits",
                place=f"{projected['name'].values[areas[row]]}, {years[year]}",
                fix="Raise the ceiling, or lower the floor",
            )
        if counts.dtype.kind != "f":
            ceiling = np.floor(ceiling + SLACK)
            floor = np.minimum(np.ceil(floor - SLACK), ceiling)
        return Demands(totals, added, floor, ceiling)

    def believed(self, demands: Demands, years: np.ndarray) -> Demands:
        """The demands without the people whom a runaway trend puts above a ceiling."""
        counted = demands.totals[:, years == self.launch]
        return demands.without_runaways(counted, years - self.launch)


def adjusted(projected: xr.Dataset, plans: Plans, controls: Controls) -> xr.Dataset:
    """The projection with its additions, and within its limits."""
    rings, is_controlled = _rings(projected, controls, plans.launch)
    outcome = _outcome(projected, plans, rings[:1], is_controlled, force=False)
    if outcome.crosses_parents:  # only then need the other parents be read
        outcome = _outcome(projected, plans, rings, is_controlled, force=True)
    _refuse_conflict(projected, outcome, is_controlled[outcome.areas])
    moves = Moves(
        outcome.areas,
        outcome.rings[0],
        outcome.rings[-1],
        outcome.totals,
        divide(outcome.settled.from_afar, outcome.asked.added),
        plans.additions,
    )
    counts = moves.applied_to(projected["population"].data)
    moved = with_population(projected, counts, "The limits and additions")
    return with_outcome(moved, outcome, plans.launch)


def held_in_groups(projected: xr.Dataset, plans: Plans, group: np.ndarray) -> xr.Dataset:
    """A fractional projection within its limits, where nobody may leave a ``group`` for another.

    Controls go on from their last figure as this grows. It moves nobody in the result.
    """
    areas = np.flatnonzero(np.isin(group, group[plans.areas]))
    asked = plans.demands(projected, areas)
    totals = plans.believed(asked, projected["year"].values).totals
    held = keeping(totals, totals, _numbered(group[areas]), asked.floor, asked.ceiling)
    factors = np.ones((len(group), totals.shape[1]))
    factors[areas] = divide(held, asked.totals, 1.0)
    people = projected["population"].variable * xr.Variable(("area", "year"), factors)
    return projected.assign(population=people)


def _rings(
    cube: xr.Dataset, controls: Controls, launch: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each area's group at each level above it, and whether a control holds there.

    Nobody moves across the edge of a place that has a control, and a controlled area stands alone.
    """
    years = cube["year"].values
    later = years[years != launch] > launch
    places = np.zeros(cube.sizes["area"], np.int64)  # the innermost controlled one around each
    for control in reversed(controls.given):
        holds = control.firmness[control.groups.index][:, later].max(1, initial=FREE) > FREE
        places = np.where(holds, places.max() + 1 + control.groups.index, places)
    indexes = (grouping(cube, level).index for level in [*levels(cube)[1:], TOTAL])
    return [_numbered(places * len(places) + index) for index in indexes], places > 0


def _numbered(group: np.ndarray) -> np.ndarray:
    return np.unique(group, return_inverse=True)[1]


def _outcome(
    projected: xr.Dataset,
    plans: Plans,
    rings: list[np.ndarray],
    is_controlled: np.ndarray,
    *,
    force: bool,
) -> Outcome:
    areas = np.flatnonzero(np.isin(rings[-1], rings[-1][plans.areas]))
    rings = [_numbered(ring[areas]) for ring in rings]
    asked = plans.demands(projected, areas)
    # Where a control says that they exist, even a runaway area's people are passed on.
    believed = plans.believed(asked, projected["year"].values).totals
    believed = np.where(is_controlled[areas, None], asked.totals, believed)
    result = settled(replace(asked, totals=believed), rings, is_controlled[areas] & force)
    is_fractional = projected["population"].dtype.kind == "f"
    totals = result.totals if is_fractional else in_persons(result.totals, rings)
    return Outcome(areas, rings, asked, believed, result, totals)


def _refuse_conflict(projected: xr.Dataset, outcome: Outcome, is_controlled: np.ndarray) -> None:
    place = outcome.rings[-1]
    before, after = (
        sum_by(totals, place, place.max() + 1)[place]
        for totals in (outcome.asked.totals, outcome.settled.totals)
    )
    for year, row in np.argwhere((np.abs(after - before) > 1e-3).T & is_controlled)[:1]:
        names = listing(projected["name"].values[outcome.areas[place == place[row]]])
        raise InputError(
            f"the controls put {before[row, year]:,.0f} people in {names}, but the limits and "
            f"additions lead to {after[row, year]:,.0f}, and no other area can take up the "
            "difference",
            place=str(projected["year"].values[year]),
            fix="Ease the limits or additions, correct the controls, or control a higher level",
        )
