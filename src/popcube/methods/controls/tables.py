"""Match controls tables to a cube's levels, sexes, ages and the years asked for."""

from collections.abc import Iterator, Sequence
from itertools import compress, product
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds, age_coords
from popcube.cube.hierarchy import Grouping, grouping, levels
from popcube.cube.matching import positions_by_level, unknown_areas
from popcube.cube.record import Notes
from popcube.cube.schema import DIMS, NO_SEXES, SEXES, TOTAL, validate
from popcube.errors import InputError, in_file, listing
from popcube.methods.controls.broad import in_shared_cells, split
from popcube.methods.controls.completing import Series, Uncontrolled, complete
from popcube.methods.controls.control import Control, Controls
from popcube.methods.controls.reconcile import reconcile, rounding_unit
from popcube.methods.controls.subtotals import Part, without_subtotals
from popcube.plain_words import prefixed
from popcube.tables import counts_in, to_array

ControlTable: TypeAlias = pd.DataFrame | xr.Dataset


def read_series(tables: Sequence[ControlTable], cube: xr.Dataset, notes: Notes) -> list[Series]:
    """Controls from tidy tables or cubes. A table's ``attrs["file"]`` names it in errors."""
    found = []
    for table in tables:
        file = table.attrs.get("file")
        if isinstance(table, pd.DataFrame):  # what the reader had to say of it
            notes.warnings += [
                prefixed("In the controls: ", w, "In the official figures: ")
                for w in table.attrs.get("warnings", [])
            ]
        with in_file(file or "controls"):
            parts = without_subtotals(list(_by_level(table, cube)), notes)
            found += [_series(part, cube, file) for part in parts]
    return found


def match_controls(
    given: list[Series],
    years: list[int],
    uncontrolled: Uncontrolled,
    notes: Notes,
    *,
    integer: bool,
) -> Controls:
    """The controls that bind in ``years``.

    What the tables leave open, be it areas, years or the cells of broad groups, follows
    ``uncontrolled``.
    """
    controls, names = [], cell_names(uncontrolled.cube)
    broad = [each for each in given if each.by_age and each.values.shape[-1] < len(names)]
    if broad and sum(series.by_age for series in given) > 1:
        raise InputError(
            "figures by sex alone, by age alone or in broader ages than the census's stand beside "
            "other controls by sex or age",
            file=broad[0].file or "controls",
            fix="Keep one of the two; totals may stay",
        )
    for series in given:
        values, firmness = complete(series, years, uncontrolled, notes)
        if not series.by_age:
            values = values[..., 0]
        elif broad:
            pattern = uncontrolled.pattern(series.level, years)
            values = split(values, series.columns, pattern, integer=integer)
            notes.steps.append(
                "The controls' groups are broader than the census's sexes and ages. Each is split "
                "as the method projects it without controls, or else as at the launch."
            )
        controls.append(
            Control(series.level, series.groups, values, firmness, names, series.file, series.unit)
        )
    return reconcile(controls, years, integer=integer, notes=notes)


def cell_names(cube: xr.Dataset) -> list[str]:
    """The sex-age cells in the order of a table's columns."""
    return [f"{sex} {age}" for sex in cube["sex"].values for age in cube["age"].values]


def _by_level(table: ControlTable, cube: xr.Dataset) -> Iterator[Part]:
    """Each level and kind of figure that a table holds, with ``area`` as positions in the level."""
    if isinstance(table, xr.Dataset):
        parts = [validate(table)["population"].reset_coords(drop=True).compute().astype(np.float64)]
    else:
        parts = [part for rows in _told_apart(table) for part in _unstack(rows)]
    for part in parts:
        for level, groups, position in _locate(part["area"].values, cube):
            found = np.flatnonzero(position >= 0)
            if len(np.unique(position[found])) < len(found):
                twice = part["area"].values[found][pd.Index(position[found]).duplicated(False)]
                raise InputError(f"{listing(twice)} name one {level}", fix="Give each once")
            figures = part if len(found) == len(position) else part.isel(area=found)
            if np.isnan(figures.values).any():
                figures = figures.dropna("year", how="all")
            yield Part(level, groups, figures.assign_coords(area=position[found]))


def _told_apart(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Where an area and a parent share a code, the parent's rows are those with no parent."""
    if "area" in table and "parent" in table and (top := table["parent"].isna()).any():
        higher, lower = table[top], table[~top]
        if higher["area"].dropna().isin(lower["area"]).any():
            return [higher, lower]
    return [table]


def _unstack(table: pd.DataFrame) -> Iterator[xr.DataArray]:
    for column in ("year", "population"):
        if column not in table or table.empty or table[column].isna().any():
            raise InputError(f"some or all rows have no {column}", fix=f"Give each row a {column}")
    table = table.assign(population=counts_in(table, "population"))
    named_by = next((column for column in ("area", "parent", "name") if column in table), None)
    codes, found = {}, {}
    for dim in DIMS:
        source = named_by if dim == "area" else dim
        values = table[source] if source in table else np.full(len(table), np.nan)
        codes[dim], uniques = pd.factorize(values)
        found[dim] = np.append(np.asarray(uniques, dtype=object), TOTAL)  # a blank's code is -1
    has_sex, has_age = codes["sex"] >= 0, codes["age"] >= 0
    for by_sex, by_age in product((True, False), repeat=2):
        if (rows := (has_sex == by_sex) & (has_age == by_age)).any():
            dims = compress(DIMS, (True, by_sex, by_age, True))
            yield _dense(table[rows], {dim: (codes[dim][rows], found[dim]) for dim in dims})


def _dense(rows: pd.DataFrame, axes: dict[str, tuple[np.ndarray, np.ndarray]]) -> xr.DataArray:
    coords, positions = {}, []
    for dim, (codes, found) in axes.items():
        position, used = pd.factorize(codes)
        coords[dim] = found[used].astype(np.int64 if dim == "year" else str)
        positions.append(position)
    shape = tuple(len(values) for values in coords.values())
    return xr.DataArray(to_array(rows, "population", positions, shape), coords, tuple(coords))


def _locate(named: np.ndarray, cube: xr.Dataset) -> Iterator[tuple[str, Grouping, np.ndarray]]:
    """The levels that the labels name, and each label's position there, or -1."""
    found = []
    searched = [TOTAL, *reversed(levels(cube))]
    for level in searched:  # a level's own labels, which spare respelling every area's name
        groups = grouping(cube, level)
        if len(named) == len(groups.labels):
            position = pd.Index(groups.labels, dtype=object).get_indexer(named)
            if (position >= 0).all():
                yield level, groups, position
                return
    for level, position in zip(searched, positions_by_level(cube, named, searched), strict=True):
        groups = grouping(cube, level)
        if (position >= 0).all() and len(named) == len(groups.labels):
            yield level, groups, position
            return
        found.append((level, groups, position))

    # Several levels in one table, or part of one. A label that fits two goes to the level that
    # takes them all, or else to the largest that is complete, or else to the higher.
    def claim(entry: tuple[str, Grouping, np.ndarray]) -> tuple[bool, int]:
        size, position = len(entry[1].labels), entry[2]
        return bool((position < 0).any()), -size if (position >= 0).sum() >= size else 0

    taken = np.zeros(len(named), dtype=bool)
    mixed = []
    for level, groups, position in sorted(found, key=claim):
        position[taken] = -1
        taken |= position >= 0
        if (position >= 0).any():
            mixed.append((level, groups, position))
    if not taken.all():
        raise unknown_areas(cube, named[~taken], levels(cube))
    yield from mixed


def _series(part: Part, cube: xr.Dataset, file: str | None) -> Series:
    """A part in the cube's order. An area's figures for a year are all there, or none is."""
    level, groups, figures = part
    figures = figures.reindex(area=np.arange(len(groups.labels)), copy=False)
    figures = figures.assign_coords(area=groups.labels)
    if "age" in figures.dims:
        ages = sorted(figures["age"].values, key=age_bounds)
        age_coords(ages)
        figures = figures.reindex(age=ages, copy=False)
    if "sex" in figures.dims:
        figures = _in_sexes(figures, cube)
    missing = figures.isnull()
    gaps = missing & ~missing.all([dim for dim in ("sex", "age") if dim in figures.dims])
    for cell in np.argwhere(gaps.transpose(*figures.dims).values)[:1]:
        place = (str(figures[dim].values[i]) for dim, i in zip(figures.dims, cell, strict=True))
        raise InputError(
            f"there is no figure for {level} {', '.join(place)}",
            fix="Give all of an area's sexes and ages in a year, or none; write 0 for nobody",
        )
    if not figures.indexes["year"].is_monotonic_increasing:
        figures = figures.sortby("year")
    figures, columns = in_shared_cells(figures, cube)
    values = np.ascontiguousarray(figures.values.reshape(*figures.shape[:2], -1))
    years, by_age = figures["year"].values, bool(columns.any())
    return Series(level, groups, years, values, columns, by_age, file, rounding_unit(values))


def _in_sexes(figures: xr.DataArray, cube: xr.Dataset) -> xr.DataArray:
    given = set(figures["sex"].values)
    if given == set(NO_SEXES):
        return figures.isel(sex=0, drop=True)
    if tuple(cube["sex"].values) == NO_SEXES and given >= set(SEXES):
        return figures.sel(sex=list(SEXES)).sum("sex", min_count=2)
    if lacking := set(cube["sex"].values) - given:
        raise InputError(
            f"there is no figure for the sex {listing(sorted(lacking))}",
            fix="Give the controls for the same sexes as the census, or as totals",
        )
    return figures.reindex(sex=cube["sex"].values, copy=False)
