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
from popcube.kernels.groups import divide
from popcube.kernels.split import Links

PREFIX = "interval_"  # of the coordinates, which are working values and belong in no table
PEOPLE = "interval_people"
_VARIANCE, _SIZE = "interval_variance_{}", "interval_size_{}"


def with_variance_shares(cube: xr.Dataset, tiers: list[Tier]) -> xr.Dataset:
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


class VarianceShares:
    """A cube's coordinates as arrays, from which any sum of its areas, or of parts, is judged."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._described = cube.attrs["intervals"]
        names = [str(name) for name in cube.coords if str(name).startswith(PREFIX)]
        self._terms = {name: cube[name].values for name in names}
        self._places = {
            level: grouping(cube, level).index
            for level in (*self._described["levels"][1:], *self._described["given"].values())
            if level == TOTAL or (level in cube.coords and level != "area")
        }

    def of_places(self, links: Links | None = None) -> np.ndarray:
        """A column for each field of ``PlaceVariance``; a row for each target or area."""
        count = len(self._terms[PEOPLE])
        links = links or Links(np.arange(count), np.arange(count), np.ones(count), count)
        described, launch = self._described, self._terms[PEOPLE][links.source]

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(links.target, values * links.weight, links.targets)

        people, variances = summed(launch), []
        for position, level in enumerate(described["levels"]):
            held = self._held(links, level, _SIZE.format(position)) if position else links.weight
            own = self._terms[_VARIANCE.format(position)][links.source]
            variances.append(divide(summed(own * held), people**2))
        free = {"totals": np.ones(len(people)), "ages": np.ones(len(people))}
        for kind, level in described["given"].items():
            held = self._held(links, level, _SIZE.format(kind))
            free[kind] = divide(summed(launch * (1 - held)), people).round(9)
        unfixed = sum(variances[: described["free_levels"]]) * free["totals"]
        return np.column_stack([people, sum(variances), unfixed, free["totals"], free["ages"]])

    def _held(self, links: Links, level: str, size: str) -> np.ndarray:
        """For each link: how much of its area's place at ``level`` lies in its target."""
        people, sizes = (self._terms[name][links.source] for name in (PEOPLE, size))
        if level not in self._places:  # the area is one such place, or a sum of them
            return links.weight * np.minimum(people**2 / sizes, 1)
        place = self._places[level][links.source]
        pairs = pd.factorize(place.astype(np.int64) * links.targets + links.target)[0]
        people, sizes = (np.bincount(pairs, each * links.weight)[pairs] for each in (people, sizes))
        return np.minimum(divide(people**2, sizes), 1)


def of_groups(cube: xr.Dataset, groups: Grouping | None) -> np.ndarray:
    """The variance of each group of a cube's areas, or else of each area."""
    if groups is None:
        return VarianceShares(cube).of_places()
    count = len(groups.index)
    links = Links(np.arange(count), groups.index, np.ones(count), len(groups.labels))
    return VarianceShares(cube).of_places(links)
