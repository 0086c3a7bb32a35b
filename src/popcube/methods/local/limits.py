"""Floors and ceilings on an area's total, in persons or in persons per square kilometre."""

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import levels
from popcube.cube.matching import UNKNOWN, find_areas, positions_in, spellings_of
from popcube.cube.schema import TOTAL
from popcube.cube.variables import count_variable
from popcube.errors import InputError, in_file, listing
from popcube.methods.local.rows import Rows, read_rows
from popcube.tables import refuse_rows

_WHAT = "limits"
_NO_CEILING = 1e30  # finite, since a weight of zero times infinity is not a number
_BOUNDS = ["floor", "ceiling", "min_density", "max_density"]


@dataclass(frozen=True)
class Limits:
    """One entry for each area that a row applies to."""

    area: np.ndarray  # positions in the cube
    since: np.ndarray  # the first year in which it holds
    floor: np.ndarray
    ceiling: np.ndarray

    def among(self, is_kept: np.ndarray) -> "Limits":
        """Those of some areas; ``is_kept`` covers all of the cube's."""
        return Limits(*(each[is_kept[self.area]] for each in astuple(self)))

    def in_years(self, areas: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Floors and ceilings by (area, year). A later year's limit replaces an earlier one's."""
        shape, rows = (len(areas), len(years)), np.searchsorted(areas, self.area)
        floor, ceiling = np.zeros(shape), np.full(shape, np.inf)
        for since in np.unique(self.since):
            now = self.since == since
            for bound, given, tighter in (
                (floor, self.floor, np.fmax),
                (ceiling, self.ceiling, np.fmin),
            ):
                new = np.full(len(areas), np.nan)
                tighter.at(new, rows[now], given[now])
                np.copyto(bound, new[:, None], where=~np.isnan(new)[:, None] & (years >= since))
        return floor, ceiling

    def recorded_in(self, projected: xr.Dataset) -> xr.Dataset:
        """The cube with each area's floor and ceiling, which its intervals keep within."""
        areas, years = np.arange(projected.sizes["area"]), projected["year"].values
        floor, ceiling = self.in_years(areas, years)
        bounds = {"floor": floor, "ceiling": np.minimum(ceiling, _NO_CEILING)}
        if projected["population"].dtype.kind != "f":
            bounds = {"floor": np.ceil(floor - 1e-6), "ceiling": np.floor(bounds["ceiling"] + 1e-6)}
        return projected.assign(
            {
                f"interval_{name}": count_variable(("area", "year"), values, f"{name} of the total")
                for name, values in bounds.items()
            }
        )


def read_limits(given: Rows, cube: xr.Dataset) -> Limits:
    """Read rows of ``area`` with any of ``floor, ceiling, min_density, max_density``.

    A density that names a parent, or ``all``, holds for each area in it; one that is already
    beyond it is only kept from going further.
    """
    rows = read_rows(given, _WHAT, ["area"], [*_BOUNDS, "land_km2", "year"])
    launch = int(cube["year"].values[-1])
    with in_file(given, _WHAT):
        is_empty = rows[[*_BOUNDS, "land_km2"]].isna().all(axis=1)
        refuse_rows(rows, "", is_empty, "there is no limit", f"Give one of {listing(_BOUNDS)}")
        entries = _by_area(rows, cube)
        area, blanket = entries["position"].to_numpy(), entries["blanket"].to_numpy()
        land = _land(entries, cube)
    low, high = (entries[name].to_numpy() * land for name in _BOUNDS[2:])
    if blanket.any():
        counted = cube["population"].variable[..., -1].sum(("sex", "age")).values[area]
        low = np.where(blanket, np.minimum(low, counted), low)
        high = np.where(blanket, np.maximum(high, counted), high)
    floor, ceiling = np.fmax(entries["floor"], low), np.fmin(entries["ceiling"], high)
    since = entries["year"].fillna(launch).clip(lower=launch + 1)
    binds = (floor.notna() | ceiling.notna()).to_numpy()
    return Limits(*(np.asarray(each)[binds] for each in (area, since, floor, ceiling)))


def _by_area(rows: pd.DataFrame, cube: xr.Dataset) -> pd.DataFrame:
    own, *higher = levels(cube)
    rows = rows.assign(position=positions_in(rows["area"], *spellings_of(cube, own)))
    rows["blanket"] = rows["position"] < 0
    members = []
    for label, position in rows.loc[rows["blanket"], ["area", "position"]].itertuples(index=False):
        named = find_areas(cube, [label], None if position == UNKNOWN else own, upward=True)
        members.append(np.flatnonzero(named.groups.index == named.positions[0]))
    refuse_rows(
        rows.drop(columns=["position", "blanket"]),
        "",
        rows["blanket"] & rows[["floor", "ceiling", "land_km2"]].notna().any(axis=1),
        f"this is no {own}, and only a density can be set for a whole {[*higher, TOTAL][0]}",
        f"Name each {own}, or give this total as a control",
    )
    wide = rows[rows["blanket"]]
    wide = wide.loc[wide.index.repeat([len(each) for each in members])]
    wide["position"] = np.concatenate([np.zeros(0, np.intp), *members])
    return pd.concat([rows[~rows["blanket"]], wide], ignore_index=True)


def _land(entries: pd.DataFrame, cube: xr.Dataset) -> np.ndarray:
    """Each entry's square kilometres: from any row of its area, or else from the cube."""
    land = np.full(cube.sizes["area"], np.nan)
    if "land_km2" in cube.coords:
        land[:] = cube["land_km2"].values
    stated = entries.dropna(subset="land_km2")
    land[stated["position"]] = stated["land_km2"]
    if len(twice := stated["position"][land[stated["position"]] != stated["land_km2"]].unique()):
        cause = f"{listing(cube['name'].values[twice])} is given two different land areas"
        raise InputError(cause, fix="Keep one land_km2")
    land = land[entries["position"]]
    # An area of no land, such as a park that is drawn with its host, has no density to limit.
    lacking = np.isnan(land) | ((land == 0) & ~entries["blanket"])
    if (lacking := lacking & entries[_BOUNDS[2:]].notna().any(axis=1)).any():
        raise InputError(
            f"the land area of {listing(cube['name'].values[entries['position'][lacking]])} is "
            "not known, so a density cannot be turned into people",
            fix="Add the column land_km2 or a catalog's [boundaries], or give limits in persons",
        )
    return np.where(land > 0, land, np.nan)
