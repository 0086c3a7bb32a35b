"""Check a stored projection against what went into it."""

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import aggregate
from popcube.cube.schema import TOTAL
from popcube.errors import listing
from popcube.kernels.groups import divide
from popcube.methods.controls.tables import ControlTable, match_controls

_NOTABLE = 1000  # people; smaller areas swing by chance


def verified(cube: xr.Dataset, census: xr.Dataset, tables: list[ControlTable]) -> list[str]:
    """The checks that passed. A failure is popcube's own fault, and stops the run."""
    people = cube["population"]
    whole = people.dtype.kind != "f"
    launch = cube.attrs["launch_year"]
    least = people.min(skipna=False).values
    kind = "a whole number of people" if whole else "a finite number"
    checks = {f"Every cell is {kind}, and none is negative.": least >= 0}

    counted = census["population"].sel(year=launch)
    same_cells = all(cube.indexes[dim].equals(census.indexes[dim]) for dim in counted.dims)
    if same_cells:  # a model of women alone has fewer
        kept, total = people.sel(year=launch).values, float(counted.sum())
        sentence = f"{launch} holds the census: {kept.sum():,.0f} people, cell by cell."
        checks[sentence] = np.abs(kept - counted.values).max() < 1 and np.isclose(
            kept.sum(), total, 1e-3, 1
        )

    years = [int(year) for year in cube["year"].values if year != launch]
    # Broad controls, split as the result is, come out as the result only if it meets them.
    controls = match_controls(
        tables, cube, years, whole=whole, pattern=lambda: people.sel(year=years).values
    )
    for control in filter(None, (controls.by_age, controls.totals)):
        summed = aggregate(cube, control.level)["population"].sel(year=years)
        sums = summed.transpose("area", "year", ...).values.reshape(*control.totals.shape, -1)
        gap = np.abs((sums if control.by_age else sums.sum(-1)) - control.values).max()
        where = "the whole country" if control.level == TOTAL else f"each {control.level}"
        what = "every sex and age" if control.by_age else "its total"
        checks[f"In every projected year, {where} equals its controls in {what}."] = gap < 0.02

    if failed := [sentence for sentence, passed in checks.items() if not passed]:
        raise RuntimeError(f"popcube's result fails its own check, so it is not kept: {failed[0]}")
    return list(checks)


def cautions(cube: xr.Dataset) -> list[str]:
    """Warn of areas whose trend, carried to the last year, leaves what is usually seen."""
    ends = cube["population"].sel(year=[cube.attrs["launch_year"], cube["year"].values[-1]])
    before, after = ends.sum(("sex", "age"), dtype=float).values.T
    relative = divide(after * before.sum(), before * after.sum())
    far = {"fall below half": relative < 0.5, "more than double": relative > 2}
    return [
        f"By {cube['year'].values[-1]} these areas' shares of the whole {change}, which deserves "
        f"a local check: {listing(cube['name'].values[named], most=8)}."
        for change, found in far.items()
        if (named := found & (before >= _NOTABLE)).any()
    ]
