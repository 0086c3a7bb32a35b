"""People whose age was not stated."""

import numpy as np
import xarray as xr

from popcube.cube.record import record
from popcube.cube.schema import DIMS
from popcube.errors import InputError
from popcube.kernels.groups import divide
from popcube.kernels.rounding import round_shares


def spread_unstated(cube: xr.Dataset) -> xr.Dataset:
    """Share ``unstated`` among the stated ages of the same area, sex and year, in proportion.

    Where an area states no age at all for a sex, all areas together give the pattern.
    """
    if "unstated" not in cube:
        return cube
    unstated = cube["unstated"].transpose("area", "sex", "year").values
    stated = cube["population"].transpose("area", "sex", "year", "age").values
    cube = cube.drop_vars("unstated")
    if not unstated.any():
        return cube

    area, sex, year = rows = np.nonzero(unstated)
    pattern = stated[rows].astype(np.float64)
    blank = ~pattern.any(-1)
    pattern[blank] = stated.sum(0)[sex[blank], year[blank]]
    if not pattern.any(-1).all():
        first = np.argmin(pattern.any(-1))
        raise InputError(
            "every age is unstated",
            place=f"{cube['sex'].values[sex[first]]}, {cube['year'].values[year[first]]}",
            fix="Give a table with ages, or take them from a larger area with the step subdivide",
        )
    shares = unstated[rows][:, None] * divide(pattern, pattern.sum(-1, keepdims=True))
    if not (stated % 1).any() and not (unstated % 1).any():
        shares = round_shares(shares)
    counts = stated.astype(np.result_type(stated, shares))
    counts[rows] += shares
    population = np.ascontiguousarray(np.moveaxis(counts, -1, 2))
    cube = cube.assign(population=(DIMS, population, cube["population"].attrs))

    people = unstated.sum()
    step = (
        f"Spread {people:,.0f} people of unstated age ({100 * people / counts.sum():.2g}%) over "
        "the stated ages of their area and sex."
    )
    borrowed = (
        f"{len(np.unique(area[blank])):,} of the areas state no age for a sex; their "
        f"{unstated[rows][blank].sum():,.0f} people took the ages of all areas together."
    )
    return record(cube, steps=[step], warnings=[borrowed] if blank.any() else [])
