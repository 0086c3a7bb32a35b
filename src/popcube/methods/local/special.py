"""Special populations: people who are replaced instead of growing old, as in a prison or a campus.

They are taken out of the censuses and the controls, and added back to the projection of the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_membership
from popcube.cube.record import record
from popcube.errors import InputError, in_file, listing
from popcube.kernels.groups import divide, sum_by
from popcube.kernels.interpolation import linear_weights
from popcube.kernels.rounding import apportion, round_nearest
from popcube.methods.controls.completing import Series
from popcube.methods.controls.control import place_name
from popcube.methods.local.rows import Rows, areas_in, cells_named, read_rows
from popcube.preparation.adjusting import with_influences, with_population
from popcube.tables import refuse_rows

_WHAT = "special populations"


@dataclass(frozen=True)
class _Group:
    """One special population. It moves linearly between its years, and is level outside."""

    row: int  # of SpecialPopulations.areas
    years: np.ndarray
    people: np.ndarray  # (year, sex, age)


@dataclass(frozen=True)
class SpecialPopulations:
    """The special populations of a census cube."""

    cube: xr.Dataset
    areas: np.ndarray  # positions in the cube, rising
    groups: Sequence[_Group]
    counted: np.ndarray  # (area, sex, age, date): their part of each census
    integer: bool

    def at(self, years: Sequence[int] | np.ndarray) -> np.ndarray:
        """People by (area, sex, age, year)."""
        people = np.zeros((len(years), *self.counted.shape[:3]))
        for group in self.groups:
            weights = linear_weights(group.years, np.asarray(years))
            people[:, group.row] += np.tensordot(weights, group.people, 1)
        if self.integer:
            cells = people.reshape(*people.shape[:2], -1)
            people = apportion(round_nearest(cells.sum(-1)), cells).reshape(people.shape)
        people = np.moveaxis(people, 0, -1)
        people[..., np.equal(years, self.cube["year"].values[-1])] = self.counted[..., -1:]
        return people

    def out_of_censuses(self) -> xr.Dataset:
        """The cube without them."""
        people = self.cube["population"].variable
        rest = _with_added(people.data, self.areas, -self.counted)
        return self.cube.assign(population=people.copy(data=rest))

    def out_of_controls(self, series: Series) -> Series:
        """Controls for everyone else."""
        cells = np.moveaxis(self.at(series.years), -1, 1)
        cells = series.in_columns(cells.reshape(*cells.shape[:2], -1))
        held = sum_by(cells, series.groups.index[self.areas], len(series.values))
        for group, year, column in np.argwhere(held > series.values + 0.5)[:1]:
            raise InputError(
                f"the {_WHAT} hold {held[group, year, column]:,.0f} people where the controls "
                f"give only {series.values[group, year, column]:,.0f}",
                file=series.file,
                place=f"{place_name(series.level, series.groups, group)}, {series.years[year]}",
                fix="Controls count everyone: correct them, or the special populations",
            )
        return replace(series, values=(series.values - held).clip(0))

    def added_to(self, projected: xr.Dataset) -> xr.Dataset:
        """The projection with them put back, in the sexes and ages that it has."""
        people = self.at(projected["year"].values)
        last = people[..., -1].sum()
        ages = age_membership(list(self.cube["age"].values), list(projected["age"].values))
        sexes = self.cube.indexes["sex"].get_indexer(projected["sex"].values)
        people = np.einsum("asxy,xz->aszy", people[:, sexes], ages.astype(people.dtype))
        counts = _with_added(projected["population"].data, self.areas, people)
        step = (
            f"Held {_WHAT} apart in {listing(self.cube['name'].values[self.areas], most=8)}: "
            f"{self.counted[..., -1].sum():,.0f} people at the launch and "
            f"{last:,.0f} in {projected['year'].values[-1]}."
        )
        projected = with_population(projected, counts, f"The {_WHAT}")
        return record(with_influences(projected, special=self.areas), steps=[step])


def special_populations(given: Rows, cube: xr.Dataset, *, integer: bool) -> SpecialPopulations:
    """Read rows of ``area``, and optionally ``name, sex, age, year, population``."""
    rows = read_rows(given, _WHAT, ["area", "name", "sex", "age"], ["year", "population"])
    years, people = cube["year"].values, cube["population"].variable
    with in_file(given, _WHAT):
        areas, rows["area_row"] = np.unique(areas_in(rows, cube), return_inverse=True)
        rows["year"] = rows["year"].fillna(years[-1])
        keys = ["area_row", "name", "sex", "age"]
        twice = rows.duplicated([*keys, "year"])
        fix = "Keep one, or tell two populations of one area apart by a column name"
        refuse_rows(rows.drop(columns="area_row"), "population", twice, "this is given twice", fix)
        censuses = people[areas].values.astype(np.float64)
        usual, left, groups = people[..., -1].sum("area").values, censuses.copy(), []
        paths = list(rows.sort_values("year").groupby(keys))
        # Whatever the order of the rows, those of a stated size are taken before "everyone".
        for (row, *_), path in sorted(paths, key=lambda pair: pair[1]["population"].hasnans):
            groups.append(_group(row, path, left[row], usual, cube))
            taken = np.tensordot(linear_weights(groups[-1].years, years), groups[-1].people, 1)
            left[row] = (left[row] - np.moveaxis(taken, 0, -1)).clip(0)
    counted = censuses - left
    if integer:
        cells = np.moveaxis(counted, -1, 1).reshape(len(areas), len(years), -1)
        rounded = apportion(np.rint(cells.sum(-1)), cells).reshape(*cells.shape[:2], *usual.shape)
        counted = np.minimum(np.moveaxis(rounded, 1, -1), censuses).astype(np.int64)
    return SpecialPopulations(cube, areas, groups, counted, integer)


def _group(
    row: int, path: pd.DataFrame, left: np.ndarray, usual: np.ndarray, cube: xr.Dataset
) -> _Group:
    """``left`` (sex, age, date) is the area's censuses, less the populations before this one."""
    first, dates = path.iloc[0], cube["year"].values
    place = " ".join(first[["area", "name", "sex", "age"]]).strip()
    named = cells_named(first["sex"], first["age"], cube)
    years, sizes = path["year"].to_numpy(), path["population"].to_numpy()
    if years[0] > dates[-1] or (np.isnan(sizes) & ~np.isin(years, dates)).any():
        raise InputError(
            "its size is not known at the census, or in a year that is listed",
            place=place,
            fix=f"Give a row for {dates[-1]}: with its people, 0 if it did not exist, or a blank "
            "for all that the census counts. Every later row needs a population",
        )
    everyone = np.moveaxis(left * named[..., None], -1, 0)  # (date, sex, age)
    if np.isnan(sizes).any():
        later = years > dates[-1]
        pattern = _pattern(left[..., -1], named, usual, everyone[-1].sum())
        people = np.concatenate([everyone, sizes[later, None, None] * pattern])
        return _Group(row, np.append(dates, years[later]), people)
    if dates[-1] not in years:
        at = np.searchsorted(years, dates[-1])
        sizes = np.insert(sizes, at, np.interp(dates[-1], years, sizes))
        years = np.insert(years, at, dates[-1])
    size, there = sizes[years == dates[-1]][0], left[..., -1][named > 0].sum()
    if size > there + 0.5:
        raise InputError(
            f"it has {size:,.0f} people, and the census of {dates[-1]} counts only {there:,.0f}",
            place=place,
            fix="Correct its size, sex or ages, or leave the population blank for all of them",
        )
    return _Group(row, years, sizes[:, None, None] * _pattern(left[..., -1], named, usual, size))


def _pattern(people: np.ndarray, named: np.ndarray, usual: np.ndarray, size: float) -> np.ndarray:
    """The shares by sex and age of ``size`` of an area's people, within the cells ``named``.

    They come first from the cells where the area holds more than the country's pattern suggests.
    """
    if not size or not people[named > 0].any():
        weights = named * (usual + 1e-9)
        return weights / weights.sum()
    ordinary = usual * np.median(divide(people, usual))
    taken = np.zeros(people.shape)
    for pool in ((people - ordinary).clip(0) * (named > 0), people * named, people * (named > 0)):
        room = (pool - taken).clip(0)
        taken += room * min(1.0, float(divide(size - taken.sum(), room.sum())))
    return taken / taken.sum()


def _with_added(counts: Any, rows: np.ndarray, people: np.ndarray) -> Any:
    """``counts`` with ``people`` added in ``rows``; lazy if it is."""
    dtype = counts.dtype if people.dtype.kind != "f" else np.dtype(np.float64)
    if isinstance(counts, np.ndarray):
        return _added(counts, rows, people, dtype)
    return counts.map_blocks(_added_in_block, rows=rows, people=people, to=dtype, dtype=dtype)


def _added(counts: np.ndarray, rows: np.ndarray, people: np.ndarray, to: np.dtype) -> np.ndarray:
    counts = counts.astype(to)
    counts[rows] = (counts[rows] + people).clip(0)
    return counts


def _added_in_block(
    block: np.ndarray, rows: np.ndarray, people: np.ndarray, to: np.dtype, block_info: Any = None
) -> np.ndarray:
    areas, *others = (slice(*span) for span in block_info[0]["array-location"])
    inside = (rows >= areas.start) & (rows < areas.stop)
    return _added(block, rows[inside] - areas.start, people[inside][:, *others], to)
