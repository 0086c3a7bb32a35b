"""What one reading of a stored projection gives to the checks, the layers and the report."""

from typing import NamedTuple

import xarray as xr

from popcube.cube.basis import span_of
from popcube.cube.blocks import loaded
from popcube.evaluation.sum_bounds import DRAWS, LIMITS
from popcube.summary.dataset import Levels, levels_of


class Stored(NamedTuple):
    """All of it is in memory, but for the lowest of ``sums``."""

    sums: Levels
    launch: xr.Dataset  # the people in the launch year
    ends: xr.Dataset  # and in the two years that change is measured between
    least: float  # the smallest cell of any year


def read_back(cube: xr.Dataset) -> Stored:
    """Read a cube once."""
    cube = cube.drop_vars(["population_lower", "population_upper"], errors="ignore")
    launch, span = cube.attrs["launch_year"], span_of(cube)
    lowest, *higher = levels_of(cube).items()
    people = cube[[name for name in ("population", DRAWS, *LIMITS) if name in cube]]
    lazy: dict[str | None, xr.Dataset] = {None: people.sel(year=sorted({launch, *span}))}
    lazy.update(higher)
    found, least = loaded(lazy, cube["population"].data.min())
    people = found.pop(None)
    sums = dict([lowest]) | found
    return Stored(sums, people.sel(year=launch), people.sel(year=list(span)), least)
