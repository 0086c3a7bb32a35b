"""Check a stored projection against what went into it."""

from typing import Any

import numpy as np
import xarray as xr

from popcube.catalog.stored import Stored
from popcube.cube.hierarchy import aggregate
from popcube.cube.record import Notes
from popcube.cube.schema import TOTAL
from popcube.methods.controls.completing import Series
from popcube.methods.controls.tables import ControlTable, read_series


def verified(stored: Stored, census: xr.Dataset, tables: list[ControlTable]) -> list[str]:
    """The checks that a projection passes. One that fails is popcube's fault, and stops the run."""
    sums, cube = stored.sums, next(iter(stored.sums.values()))
    launch, is_integer = cube.attrs["launch_year"], cube["population"].dtype.kind != "f"
    kind = "a whole number of people" if is_integer else "a finite number"
    checks: dict[str, Any] = {f"Every cell is {kind}, and none is negative.": stored.least >= 0}
    counted, kept = census["population"].sel(year=launch), stored.launch["population"]
    # A model of women alone has fewer cells, and is not compared.
    if all(cube.indexes[dim].equals(census.indexes[dim]) for dim in counted.dims):
        wanted, total = counted.values, kept.values.sum()
        sentence = f"{launch} holds the census: {total:,.0f} people, cell by cell."
        is_same = abs(kept.values - wanted).max() < 1
        checks[sentence] = is_same and np.isclose(total, wanted.sum(), 1e-3, 1)
    for series in (given := read_series(tables, cube, Notes())):
        summed = sums[series.level] if series.level in sums else aggregate(cube, series.level)
        checks |= _meets(series, summed["population"].values, cube, alone=len(given) == 1)
    if failed := [sentence for sentence, passed in checks.items() if not passed]:
        raise RuntimeError(f"popcube's result fails its own check, so it is not kept: {failed[0]}")
    return list(checks)


def _meets(series: Series, sums: np.ndarray, cube: xr.Dataset, *, alone: bool) -> dict[str, bool]:
    """Whether the sums (group, sex, age, year) are the figures given, in the years of both."""
    launch = cube.attrs["launch_year"]
    years, own, theirs = np.intersect1d(cube["year"].values, series.years, return_indices=True)
    found = series.in_columns(
        np.moveaxis(sums[..., own], -1, 1).reshape(len(sums), len(years), series.columns.size)
    )
    stated = series.values[:, theirs]
    # Each figure is rounded to a person; beside other controls it may be mended by up to 1%.
    allowed = 0.51 + (0 if alone else 0.01 * stated.sum(-1) + len(series.columns))
    fits = ~(np.abs(found - stated).max(-1) > allowed)
    where = "the whole country" if series.level == TOTAL else f"each {series.level}"
    what = "every sex and age" if series.by_age else "its total"
    if series.by_age and (bridge := cube.attrs["method"]["parameters"].get("bridge")):
        in_total = ~(np.abs((found - stated).sum(-1)) > allowed * len(series.columns))
        fits = np.where((years > launch) & (years < launch + bridge), in_total, fits)
        what = f"its total, and from {launch + bridge} in {what}"
    if not (years != launch).any():
        return {}
    sentence = f"In every year that they give, {where} equals its controls in {what}"
    return {sentence + ("." if alone else ", to within rounding."): fits[:, years != launch].all()}
