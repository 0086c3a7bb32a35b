"""Controls that say less than the cube: by sex alone, by age alone, or in broader age groups."""

from itertools import pairwise

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_label, age_membership
from popcube.errors import InputError, listing
from popcube.kernels.groups import prorate
from popcube.kernels.rounding import round_in_groups, round_nearest


def in_shared_cells(figures: xr.DataArray, cube: xr.Dataset) -> tuple[xr.DataArray, np.ndarray]:
    """Figures (area, year, sex, age) in the finest groups that the cube can be summed to as well.

    Also gives the group of each of the cube's cells.
    """
    own = list(cube["age"].values)
    of_age = np.zeros(len(own), dtype=np.intp)
    if "age" in figures.dims:
        given = list(figures["age"].values)
        shared = _shared_ages(given, own)
        of_age = age_membership(own, shared).argmax(1)
        if given != shared:
            inside = xr.DataArray(age_membership(given, shared) * 1.0, dims=("age", "shared"))
            figures = xr.dot(figures, inside, dim="age").rename(shared="age")
    of_sex = np.arange(cube.sizes["sex"]) * ("sex" in figures.dims)
    group = of_sex[:, None] * (of_age.max() + 1) + of_age
    return figures.transpose("area", "year", "sex", "age", missing_dims="ignore"), group.ravel()


def split(
    values: np.ndarray, group: np.ndarray, pattern: np.ndarray, *, integer: bool
) -> np.ndarray:
    """Share (area, year, group) among cells as in ``pattern`` (area, year, cell).

    >>> split(np.array([[[10.0, 4]]]), np.array([0, 1, 1]), np.array([[[5, 1, 3]]]), integer=True)
    array([[[10.,  1.,  3.]]])
    """
    wanted, weights = (array.reshape(-1, array.shape[-1]).T for array in (values, pattern))
    cells = prorate(weights + 1e-12, group, round_nearest(wanted) if integer else wanted)
    cells = round_in_groups(cells, group) if integer else cells
    return np.ascontiguousarray(cells.T, np.float64).reshape(pattern.shape)


def _shared_ages(given: list[str], own: list[str]) -> list[str]:
    """Of each two groups that overlap, the one that holds the other."""
    theirs, ours = (np.unique([age_bounds(label) for label in ages]) for ages in (given, own))
    edges = np.intersect1d(theirs, ours)
    one, other = (np.searchsorted(edges, np.setdiff1d(each, edges)) for each in (theirs, ours))
    if not np.isin(ours[[0, -1]], edges).all() or np.intersect1d(one, other).size:
        raise InputError(
            f"the controls' ages ({listing(given, most=3)}, up to {given[-1]}) do not fit the "
            f"census's ({listing(own, most=3)}, up to {own[-1]})",
            fix="Cover all its ages, in groups that are parts or sums of its own, or give totals",
        )
    return [age_label(int(start), end) for start, end in pairwise(edges)]
