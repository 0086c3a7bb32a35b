"""The younger part of one age group, without splitting every group to single years."""

import numpy as np
import xarray as xr

from popcube.kernels import graduation
from popcube.preparation.graduation import graduate

_WIDTH = 5
_AT_ONCE = 40_000  # counts: they stay in the cache, and BLAS starts no threads for so few


def younger_part(cube: xr.Dataset, start: float, age: float) -> xr.Variable:
    """The (area, sex, year) people from ``start``, where a group starts, up to ``age`` inside it.

    They are fractions, and equal those of ``graduate``; so a parent's are the sum of its areas'.
    """
    starts, ends = cube["age_start"].values, cube["age_end"].values
    widths = (ends - starts)[np.isfinite(ends)]
    people = cube["population"]
    if len(widths) < graduation.FEWEST_GROUPS or (widths != _WIDTH).any():
        singles = graduate(cube[["population"]].assign(population=people.astype(float)))
        first, past = np.searchsorted(singles["age_start"].values, [start, age])
        return singles["population"].variable.isel(age=slice(first, past)).sum("age", skipna=False)
    group = int(np.searchsorted(starts, start))
    # Sprague's multipliers for a group's single years reach five groups.
    first = np.clip(group - 2, 0, len(widths) - 5)
    near = slice(first, first + 5)
    every = graduation.osculate(np.eye(len(widths)), "sprague")
    multipliers = every[near, _WIDTH * group : _WIDTH * (group + 1)].T
    return xr.apply_ufunc(
        _first_years,
        people.variable.isel(age=near),
        kwargs={"multipliers": multipliers, "group": group - first, "years": int(age - start)},
        input_core_dims=[["age"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )


def _first_years(
    near: np.ndarray, *, multipliers: np.ndarray, group: int, years: int
) -> np.ndarray:
    pieces = np.array_split(near, near.size // _AT_ONCE + 1)
    return np.concatenate([_of_piece(piece, multipliers, group, years) for piece in pieces])


def _of_piece(near: np.ndarray, multipliers: np.ndarray, group: int, years: int) -> np.ndarray:
    groups = np.moveaxis(near, -1, 0).astype(np.float64, order="C").reshape(near.shape[-1], -1)
    shape = multipliers @ groups
    np.maximum(shape, 0, out=shape)
    sums = shape.sum(0)
    shares = np.divide(
        shape[:years], sums, out=np.full_like(shape[:years], 1 / _WIDTH), where=sums > 0
    )
    return (shares * groups[group]).sum(0).reshape(near.shape[:-1])
