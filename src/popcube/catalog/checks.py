"""Check a stored projection against what went into it."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.basis import base_year, span_of
from popcube.cube.hierarchy import aggregate, area_totals
from popcube.cube.record import Notes
from popcube.cube.schema import TOTAL
from popcube.errors import listing
from popcube.exports.views import View, higher_levels_with
from popcube.kernels.groups import divide
from popcube.methods.controls.completing import Series
from popcube.methods.controls.tables import ControlTable, read_series
from popcube.methods.engine.runaway import NOTABLE


class Verified(NamedTuple):
    """What one reading of a stored projection gave. The layers, report and index all use it."""

    checks: list[str]  # those that passed
    sums: dict[str, View]  # the higher levels
    ends: xr.Dataset  # the cube in the years that change is measured between; people in memory


def verified(cube: xr.Dataset, census: xr.Dataset, tables: list[ControlTable]) -> Verified:
    """Read the cube once. A failed check is popcube's own fault, and stops the run."""
    people, launch = cube["population"], cube.attrs["launch_year"]
    given = read_series(tables, cube, Notes())
    summed = [aggregate(cube[["population"]], series.level)["population"].data for series in given]
    ends = cube.sel(year=list(span_of(cube)))
    compared: tuple[Any, ...] = ()
    counted, kept = census["population"].sel(year=launch), people.sel(year=launch)
    if all(cube.indexes[dim].equals(census.indexes[dim]) for dim in counted.dims):
        # A model of women alone has fewer cells, and is not compared.
        compared = abs(kept.data - counted.data).max(), kept.data.sum(), counted.data.sum()
    lazy = people.data.min(), summed, compared, ends["population"].data
    higher, (least, sums, compared, at_ends) = higher_levels_with(cube, lazy)

    kind = "a whole number of people" if people.dtype.kind != "f" else "a finite number"
    checks = {f"Every cell is {kind}, and none is negative.": least >= 0}
    if compared:
        gap, total, wanted = compared
        sentence = f"{launch} holds the census: {total:,.0f} people, cell by cell."
        checks[sentence] = gap < 1 and np.isclose(total, wanted, 1e-3, 1)
    for series, found in zip(given, sums, strict=True):
        checks |= _meets(series, found, cube, alone=len(given) == 1)
    if failed := [sentence for sentence, passed in checks.items() if not passed]:
        raise RuntimeError(f"popcube's result fails its own check, so it is not kept: {failed[0]}")
    ends["population"] = ends["population"].copy(data=at_ends)
    return Verified(list(checks), higher, ends)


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


def cautions(cube: xr.Dataset, ends: xr.Dataset) -> list[str]:
    """Warn of areas whose trend, carried to the last year, leaves what is usually seen."""
    if base_year(cube) == cube["year"].values[-1]:
        return []
    before, after = area_totals(ends).T
    relative = divide(after * before.sum(), before * after.sum())
    far = {"fall below half": relative < 0.5, "more than double": relative > 2}
    return [
        f"By {cube['year'].values[-1]} these areas' shares of the whole {change}, which deserves "
        f"a local check: {listing(cube['name'].values[named], most=8)}."
        for change, found in far.items()
        if (named := found & (before >= NOTABLE)).any()
    ]
