"""Censuses moved from their own date to 1 July."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from popcube.cube.counts import are_whole, by_age, with_counts
from popcube.cube.record import record
from popcube.cube.time import decimal_years, mid_year
from popcube.errors import InputError
from popcube.kernels.groups import divide
from popcube.kernels.rounding import round_shares


def move_to_mid_year(
    cube: xr.Dataset,
    *,
    growth: Annotated[float, Field(ge=-20, le=20)] | None = None,
    year: int | None = None,
) -> xr.Dataset:
    """Move each census to 1 July of its year, and the latest to that of ``year`` if given.

    An area grows exponentially at ``growth`` percent a year, or else at its own rate since the
    census before (for the first, until the next). Its pattern by sex and age does not change.
    """
    years, dates = cube["year"].values.copy(), cube["date"].values
    if year is not None:
        if abs(year - years[-1]) > 1 or year in years[:-1]:
            raise InputError(
                f"the census of {years[-1]} cannot be moved to {year}",
                fix="Give its own year, or a free one beside it; to go further, project",
            )
        years[-1] = year
    times = decimal_years(dates)
    shifts = years + 0.5 - times
    if not shifts.any():
        return record(cube, checks=["Every census is dated 1 July already."])
    counts = by_age(cube)
    totals = counts.sum((2, 3), dtype=np.float64)
    rates = _own_rates(totals, times) if growth is None else np.float64(growth / 100)
    targets = totals * np.exp(rates * shifts)
    whole = are_whole(counts)
    if whole:
        targets = round_shares(targets.T).T
    cells = counts.reshape(*totals.shape, -1) * divide(targets, totals)[..., None]
    cells = (round_shares(cells) if whole else cells).reshape(counts.shape)

    rate = "each area's growth between censuses" if growth is None else f"{growth:g}% a year"
    steps = [
        f"Moved the census of {str(dates[i])[:10]} to 1 July {years[i]} at {rate}: "
        f"{totals[:, i].sum():,.0f} people became {cells[:, i].sum():,.0f}."
        for i in np.flatnonzero(shifts)
    ]
    dated = cube.assign_coords(year=years, date=("year", mid_year(years)))
    return record(with_counts(dated, cells), steps=steps)


def _own_rates(totals: np.ndarray, times: np.ndarray) -> np.ndarray:
    if len(times) < 2:
        raise InputError(
            "one census gives no rate of growth", fix="Give the option growth, in percent a year"
        )
    ratios = divide(totals[:, 1:], totals[:, :-1])
    # An area that is empty at either census has no rate of its own.
    overall = divide(totals[:, 1:].sum(0), totals[:, :-1].sum(0))
    ratios = np.where(ratios > 0, ratios, np.where(overall > 0, overall, 1))
    rates = np.log(ratios) / np.diff(times)
    return np.concatenate([rates[:, :1], rates], axis=1)
