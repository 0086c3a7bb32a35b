"""A change of basis: a step from the census to controls that start from another population.

Official projections often start from a census corrected for omissions and misreported ages. The
step between the two is then no demographic change. A projection records it in the attribute
``basis_change``; charts mark it, and change is measured from its first year.
"""

from typing import NamedTuple

import xarray as xr


class BasisChange(NamedTuple):
    """The break lies between ``census_year`` and ``year``, the first on the controls' basis."""

    census_year: int
    year: int
    text: str  # whole sentences that say how large it is


def basis_change(cube: xr.Dataset) -> BasisChange | None:
    """The cube's change of basis, if it has one and holds years on both sides of it."""
    if not (found := cube.attrs.get("basis_change")):
        return None
    years = cube["year"].values.ravel()
    later = years[years >= found.get("year", found["census_year"] + 1)]
    if found["census_year"] not in years or not len(later):
        return None
    return BasisChange(int(found["census_year"]), int(later[0]), str(found["text"]))


def base_year(cube: xr.Dataset) -> int:
    """The year to measure change from: the launch, or the first year after a change of basis.

    With a single year after the break there is nothing else to compare, and it is the launch.
    """
    years = cube["year"].values.ravel()
    if (change := basis_change(cube)) and change.year < years[-1]:
        return change.year
    launch = cube.attrs.get("launch_year", years[0])
    return int(launch if launch in years.tolist() else years[0])


def span_of(cube: xr.Dataset) -> tuple[int, int]:
    """The years between which change is measured. Both are on one basis."""
    first, last = (int(year) for year in cube["year"].values[[0, -1]])
    return (base_year(cube) if base_year(cube) < last else first), last
