"""A further census joined to a cube, once both are on the same areas."""

import datetime as dt
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.counts import year_position
from popcube.cube.join_dates import join_dates
from popcube.cube.matching import plain_name, positions_in, refuse_repeats, spellings_of
from popcube.cube.record import record, source_name
from popcube.cube.redrawn import redrawn_areas
from popcube.errors import InputError, in_file, listing
from popcube.plain_words import Explained
from popcube.preparation.figures import Table, as_cube
from popcube.preparation.unstated import spread_unstated
from popcube.tables import read_cube

_RECORDS = ("steps", "checks", "warnings", "credits", "inputs")


def add_census(
    cube: xr.Dataset,
    *,
    table: Table,
    year: int | None = None,
    date: dt.date | None = None,
    read: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Join the census in ``table`` to the cube, in the sexes and ages of the later one.

    Areas are matched by code, then by name. The later census gives the names and the levels.
    """
    with in_file(table):
        other = _census(table, year, date, read or {})
        if twice := sorted({*cube["year"].values} & {*other["year"].values}):
            fix = "Give each census once, or pick one from the table with the option year"
            raise InputError(f"the cube already holds {listing(twice)}", fix=fix)
        earlier, later = sorted((cube, other), key=lambda census: census["year"].values[-1])
        earlier = _in_order(earlier, later)
        if len(later.attrs["levels"]) == 1:
            later = _with_parents(later, earlier)
        same_areas = earlier.assign_coords(area=later["area"].values)
        level = [later.attrs["levels"][0], *earlier.attrs["levels"][1:]]
        joined = join_dates(later, [spread_unstated(same_areas).assign_attrs(levels=level)])
    if "apportioned" in earlier.coords:
        joined = joined.assign_coords(apportioned=earlier["apportioned"].variable)
    modelled = joined.attrs["warnings"]
    joined.attrs = {**other.attrs, **cube.attrs, "levels": later.attrs["levels"]}
    step = f"Added the census of {listing(other['year'].values)}"
    if isinstance(table, str | Path):
        step += f" from {source_name(table)}"
    joined = record(joined, **{kind: other.attrs.get(kind, []) for kind in _RECORDS})
    return record(joined, steps=[f"{step}."], warnings=[*modelled, *_renamed(earlier, later)])


def _census(
    table: Table, year: int | None, date: dt.date | None, read: dict[str, Any]
) -> xr.Dataset:
    census = as_cube(table)
    if census is None:
        given = {key: value for key, value in (("year", year), ("date", date)) if value}
        return spread_unstated(read_cube(table, **(read | given)))
    if date is not None:
        raise InputError("a cube has its own dates", fix="Leave the option date out")
    return census if year is None else census.isel(year=[year_position(census, year)])


def _in_order(earlier: xr.Dataset, later: xr.Dataset) -> xr.Dataset:
    """The earlier census with its areas in the later one's order."""
    codes, known = earlier["area"].values, spellings_of(later, "area")
    at = positions_in(codes, *known)
    by_name = positions_in(earlier["name"].values, *known)
    at = np.where((at < 0) & ~np.isin(by_name, at), by_name, at)
    old, new = codes[at < 0], np.delete(later["area"].values, at[at >= 0])
    if len(old) or len(new):
        sides = [
            f"only {census['year'].values[-1]} has {listing(alone)}"
            for census, alone in ((earlier, old), (later, new))
            if len(alone)
        ]
        if redrawn := _redrawn(earlier, later, at):
            sides.append(redrawn)
        raise InputError(
            f"the censuses have different areas: {'; '.join(sides)}",
            fix="Start from the earlier census, carry it onto the new areas by the step crosswalk "
            "or overlay, and bring in the later one by the step add-census",
        )
    refuse_repeats(codes, at)
    return earlier.isel(area=np.argsort(at))


def _redrawn(earlier: xr.Dataset, later: xr.Dataset, at: np.ndarray) -> str | None:
    old, new = (census["population"].values[..., -1].sum((1, 2)) for census in (earlier, later))
    before = np.full(len(new), np.nan)
    before[at[at >= 0]] = old[at >= 0]
    names = np.append(later["name"].values, earlier["name"].values[at < 0])
    after = np.append(new, np.full(np.count_nonzero(at < 0), np.nan))
    return redrawn_areas(names, None, np.append(before, old[at < 0]), after)


def _renamed(earlier: xr.Dataset, later: xr.Dataset) -> list[str]:
    """A code that has changed its name may have been given to another place."""
    old, new = earlier["name"].values, later["name"].values
    changed = (old != new) & (old != earlier["area"].values) & (new != later["area"].values)
    changed[changed] = [plain_name(old[i]) != plain_name(new[i]) for i in np.flatnonzero(changed)]
    pairs = (f"{was} is now {now}" for was, now in zip(old[changed], new[changed], strict=True))
    warning = f"Check that these codes mean the same places in both censuses: {listing(pairs)}."
    plain = (
        f"These areas had other names in the earlier census: {listing(new[changed])}. If they "
        "were other places then, their growth is wrong."
    )
    return [Explained(warning, plain)] if changed.any() else []


def _with_parents(cube: xr.Dataset, earlier: xr.Dataset) -> xr.Dataset:
    """Where only the earlier census knows the higher levels, keep them."""
    higher = earlier.attrs["levels"][1:]
    coords = {
        name: ("area", coord.values)
        for name, coord in earlier.coords.items()
        if str(name).removesuffix("_name").removesuffix("_code") in higher
    }
    return cube.assign_coords(coords).assign_attrs(levels=[*cube.attrs["levels"], *higher])
