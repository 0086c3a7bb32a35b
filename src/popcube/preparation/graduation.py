"""Graduation: single years of age from age groups."""

from typing import Literal, get_args

import numpy as np
import xarray as xr

from popcube.cube.ages import age_coords, age_label
from popcube.cube.record import record
from popcube.cube.variables import without_dimension
from popcube.errors import InputError, choose_from
from popcube.kernels import graduation
from popcube.kernels.rounding import round_shares

Graduation = Literal["sprague", "beers", "beers-modified", "monotone"]

_TITLES = {
    "sprague": "Sprague's multipliers",
    "beers": "Beers's ordinary formula",
    "beers-modified": "Beers's modified formula",
    "monotone": "a monotone cubic spline",
}


def graduate(cube: xr.Dataset, *, method: Graduation = "sprague") -> xr.Dataset:
    """Split age groups into single years, never negative; lazy if the cube is.

    Every group keeps its total, except under ``beers-modified``, which smooths across groups and
    keeps each area's total by sex. An open group stays as it is. Ages that do not make five
    five-year groups are graduated by ``monotone``. Of the variables by age, only the population
    and its draws are kept.
    """
    if method not in _TITLES:
        fix = choose_from(method, get_args(Graduation))
        raise InputError(f"there is no graduation {method!r}", fix=fix)
    starts, ends = cube["age_start"].values, cube["age_end"].values
    widths = (ends - starts)[np.isfinite(ends)].astype(np.intp)
    if (widths == 1).all():
        return cube
    fives, rest = divmod(widths.sum(), 5)
    aligned = np.isin(5 * np.arange(1, fives + 1), np.cumsum(widths)).all()
    if rest or fives < graduation.FEWEST_GROUPS or not aligned:
        method = "monotone"
    infants = starts[0] == 0 and list(widths[:2]) == [1, 4]
    ages = [age_label(age, age + 1) for age in range(starts[0], starts[0] + widths.sum())]
    ages += list(cube["age"].values[len(widths) :])

    singles = without_dimension(cube, "age").assign_coords(age_coords(ages))
    for name in ("population", "population_draws"):
        if name in cube:
            counts = cube[name].variable
            singles[name] = xr.apply_ufunc(
                _single_years,
                counts,
                kwargs={"widths": widths, "method": method, "infants": infants},
                input_core_dims=[["age"]],
                output_core_dims=[["age"]],
                exclude_dims={"age"},
                keep_attrs=True,
                dask="parallelized",
                output_dtypes=[counts.dtype],
                dask_gufunc_kwargs={"output_sizes": {"age": len(ages)}, "allow_rechunk": True},
            ).transpose(*counts.dims)
    kept = "each area's total by sex" if method == "beers-modified" else "each group's total"
    step = f"Graduated the age groups to single years by {_TITLES[method]}, keeping {kept}."
    return record(singles, steps=[step])


def _single_years(
    counts: np.ndarray, *, widths: np.ndarray, method: str, infants: bool
) -> np.ndarray:
    groups, open_group = counts[..., : len(widths)].astype(np.float64), counts[..., len(widths) :]
    if method == "monotone":
        shape = graduation.monotone(groups, widths)
    else:
        firsts = np.flatnonzero((np.cumsum(widths) - widths) % 5 == 0)
        shape = graduation.osculate(np.add.reduceat(groups, firsts, axis=-1), method)
    if method == "beers" and infants:
        shape = graduation.with_infants(shape, groups[..., 0])
    if method == "beers-modified":
        groups, widths = groups.sum(-1, keepdims=True), widths.sum(keepdims=True)
    singles = graduation.keep_groups(shape, groups, widths)
    if counts.dtype.kind != "f":
        singles = round_shares(singles)
    return np.concatenate([singles.astype(counts.dtype), open_group], axis=-1)
