"""Each area's part in the errors of itself and its parents, kept so that any sum can be judged.

A place of P people with a squared half-width v gives each of its areas, of p people, the
coordinates ``variance`` = p P v and ``size`` = p P. Both add up over areas. So a cube that was cut
to some areas or years, or summed to a level, still knows its intervals.
"""

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import Grouping, grouping
from popcube.cube.schema import TOTAL
from popcube.evaluation.error_model import OF_AREAS, OF_PARENTS, squares
from popcube.evaluation.volatility import Tier

PEOPLE = "interval_people"
_VARIANCE, _SIZE = "interval_variance_{}", "interval_size_{}"


def with_exposure(cube: xr.Dataset, tiers: list[Tier]) -> xr.Dataset:
    """``cube``, whose attribute ``intervals`` holds the model, with the coordinates."""
    described, launch = cube.attrs["intervals"], tiers[0].people
    coords = {PEOPLE: launch}
    for position, tier in enumerate(tiers):
        size = launch * tier.people[tier.groups.index]
        own = tier.causes @ squares(described["model"], OF_PARENTS if position else OF_AREAS)
        coords[_VARIANCE.format(position)] = size * own[tier.groups.index]
        if position:
            coords[_SIZE.format(position)] = size
    for kind, level in described["given"].items():
        index = grouping(cube, level).index
        coords[_SIZE.format(kind)] = launch * np.bincount(index, launch)[index]
    attrs = {"long_name": "working value of popcube.interval", "additive": 1}
    return cube.assign_coords({name: ("area", values, attrs) for name, values in coords.items()})


def of_groups(cube: xr.Dataset, groups: Grouping | None) -> np.ndarray:
    """A column for each field of ``Exposure``, and a row for each group, or else each area."""
    described, launch = cube.attrs["intervals"], cube[PEOPLE].values

    def summed(values: np.ndarray) -> np.ndarray:
        return values if groups is None else np.bincount(groups.index, values, len(groups.labels))

    people, variances = summed(launch), []
    for position, level in enumerate(described["levels"]):
        held = _share_held(cube, groups, level, _SIZE.format(position)) if position else 1
        variances.append(summed(cube[_VARIANCE.format(position)].values * held) / people**2)
    free = {"totals": np.ones(len(people)), "ages": np.ones(len(people))}
    for kind, level in described["given"].items():
        held = _share_held(cube, groups, level, _SIZE.format(kind))
        free[kind] = (summed(launch * (1 - held)) / people).round(9)
    unfixed = sum(variances[: described["free_levels"]]) * free["totals"]
    return np.column_stack([people, sum(variances), unfixed, free["totals"], free["ages"]])


def _share_held(cube: xr.Dataset, groups: Grouping | None, level: str, size: str) -> np.ndarray:
    """For each area: how much of its place at ``level`` lies in the same group, by people."""
    people, sizes = cube[PEOPLE].values, cube[size].values
    if groups is not None and (level == TOTAL or level in cube.coords):
        places = grouping(cube, level)
        pairs = pd.factorize(groups.index.astype(np.int64) * len(places.labels) + places.index)[0]
        people, sizes = (np.bincount(pairs, each)[pairs] for each in (people, sizes))
    return np.minimum(people**2 / sizes, 1)
