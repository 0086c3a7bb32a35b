"""Match the places that a rate table names to a cube's areas, at any level."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.matching import (
    UNKNOWN,
    positions_by_level,
    positions_in,
    spellings_of,
    unknown_areas,
)
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, listing


class Tier(NamedTuple):
    """The places that a table names at one level."""

    level: str
    place: np.ndarray  # (area,): the place that each area lies in, or -1


class NamedPlaces(NamedTuple):
    """The distinct places of a table's rows."""

    row: np.ndarray  # (row,): each row's place
    tiers: list[Tier]  # highest level first

    @property
    def size(self) -> int:
        return int(self.row.max()) + 1

    @property
    def nearest(self) -> np.ndarray:
        """For each area, the smallest named place that it lies in, or -1."""
        nearest = self.tiers[0].place
        for tier in self.tiers[1:]:
            nearest = np.where(tier.place >= 0, tier.place, nearest)
        return nearest


def match_places(cube: xr.Dataset, words: pd.Series, level: str | None = None) -> NamedPlaces:
    """Read each word as a code or a name at ``level``, or at any level; a blank is the country."""
    rows, distinct = pd.factorize(words.str.strip())
    names = pd.Series(np.asarray(distinct, dtype=object), dtype=object)
    searched = [level] if level else levels(cube)
    found = positions_by_level(cube, names.to_numpy(), searched)
    national = (names == "").to_numpy() | (positions_in(names, *spellings_of(cube, TOTAL)) >= 0)
    country = national & (found == UNKNOWN).all(0)
    chosen = _choose_levels(cube, searched, names[~country], found[:, ~country])

    tiers, place = [], np.zeros(len(names), np.intp)
    if country.any():
        tiers.append(Tier(TOTAL, np.zeros(cube.sizes["area"], np.intp)))
    count = len(tiers)
    for position in np.unique(chosen)[::-1]:
        named = np.flatnonzero(~country)[chosen == position]
        used, local = np.unique(found[position, named], return_inverse=True)
        place[named] = count + local
        groups = grouping(cube, searched[position])
        of_group = np.full(len(groups.labels), -1)
        of_group[used] = count + np.arange(len(used))
        tiers.append(Tier(searched[position], of_group[groups.index]))
        count += len(used)
    return NamedPlaces(place[rows], tiers)


def _choose_levels(
    cube: xr.Dataset, searched: list[str], names: pd.Series, found: np.ndarray
) -> np.ndarray:
    """For each name, the position in ``searched`` of the level it is read at."""
    matched = found >= 0
    if (lost := ~matched.any(0)).any():
        raise unknown_areas(cube, names[lost].to_numpy(), searched)
    fitting = np.flatnonzero(matched.all(1))
    complete = [i for i in fitting if len(grouping(cube, searched[i]).labels) == len(names)]
    if complete or len(fitting) == 1:
        return np.full(len(names), (complete or fitting)[0])
    # A parent with a single area may share its label: both readings then mean the same.
    sizes = np.array(
        [
            np.bincount(grouping(cube, level).index)[row.clip(0)]
            for level, row in zip(searched, found, strict=True)
        ]
    )
    if (double := (matched.sum(0) > 1) & ((sizes * matched).max(0, initial=0) > 1)).any():
        raise InputError(
            f"{listing(names[double])} could mean areas at more than one level",
            fix=f"Head the column with the level's name: {' or '.join(searched)}",
        )
    return matched.argmax(0)
