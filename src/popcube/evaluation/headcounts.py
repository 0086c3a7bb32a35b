"""The people of any sex and age range in a cube, by area and year."""

import math

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds
from popcube.preparation.group_parts import younger_part


class Headcounts:
    """Counts from one cube. A range that cuts an age group takes its part by graduation."""

    def __init__(self, cube: xr.Dataset) -> None:
        self.cube = cube
        self._edges = np.append(cube["age_start"].values, cube["age_end"].values[-1])

    def lacks(self, ages: str | None = None, sex: str | None = None) -> str | None:
        """Why the cube cannot count these people, or None if it can."""
        if sex is not None and sex not in self.cube["sex"].values:
            return f"it holds no {sex}s"
        if ages is None:
            return None
        start, end = age_bounds(ages)
        groups = self.cube["age"].values
        if start < self._edges[0] or end > self._edges[-1]:
            return f"its ages run from {groups[0]} to {groups[-1]}"
        if math.isinf(self._edges[-1]) and any(
            self._edges[-2] < x < math.inf for x in (start, end)
        ):
            return f"ages {ages} cut its open group, {groups[-1]}"
        return None

    def people(self, ages: str | None = None, sex: str | None = None) -> xr.Variable:
        """An (area, year) count. Ranges that meet add up exactly, and so do the sexes."""
        counts = self.by_sex(ages)
        if sex is not None:
            return counts.isel(sex=list(self.cube["sex"].values).index(sex))
        return counts.sum("sex", skipna=False)

    def by_sex(self, ages: str | None = None) -> xr.Variable:
        """An (area, sex, year) count."""
        start, end = age_bounds(ages) if ages else (self._edges[0], self._edges[-1])
        if start in self._edges and end in self._edges:
            return _summed(self.cube, start, end)
        return self._younger_than(end) - self._younger_than(start)

    def median_age(self) -> xr.Variable:
        """Interpolated within its group; NaN where that is the open group, or nobody lives."""
        return xr.apply_ufunc(
            _median_age,
            self.cube["population"].variable.sum("sex", skipna=False),
            kwargs={"widths": np.diff(self._edges[:-1])},
            input_core_dims=[["age"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"allow_rechunk": True},
        )

    def _younger_than(self, age: float) -> xr.Variable:
        edge = self._edges[self._edges <= age][-1]
        counts = _summed(self.cube, 0, edge)
        if edge == age:
            return counts
        part = younger_part(self.cube, edge, age)
        return counts + (part if counts.dtype.kind == "f" else part.round().astype(np.int64))


def _summed(cube: xr.Dataset, start: float, end: float) -> xr.Variable:
    first, past = np.searchsorted(cube["age_start"].values, [start, end])
    counts = cube["population"].variable.isel(age=slice(first, past))
    dtype = np.float64 if counts.dtype.kind == "f" else np.int64
    return counts.sum("age", skipna=False, dtype=dtype)


def _median_age(counts: np.ndarray, *, widths: np.ndarray) -> np.ndarray:
    """Age is the last axis, and ``widths`` are those of all groups but the last."""
    half = counts.sum(-1, dtype=np.float64) / 2
    median, younger = np.zeros_like(half), np.zeros_like(half)
    for group, width in enumerate(widths):
        if (younger >= half).all():
            break
        people = counts[..., group]
        median += width * np.clip((half - younger) / np.maximum(people, 1e-300, dtype=float), 0, 1)
        younger += people
    return np.where((half > 0) & (younger >= half), median, np.nan)
