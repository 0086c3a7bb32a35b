"""Match controls tables to a cube's levels, sexes, ages and the years asked for."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress, product
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds, age_coords
from popcube.cube.hierarchy import Grouping, grouping, levels
from popcube.cube.matching import positions_by_level, unknown_areas
from popcube.cube.record import Notes
from popcube.cube.schema import DIMS, TOTAL, validate
from popcube.errors import InputError, in_file, listing
from popcube.kernels.groups import sum_by
from popcube.kernels.interpolation import between_anchors, blend_anchors
from popcube.methods.controls.broad import in_shared_cells, split
from popcube.methods.controls.reconcile import Control, Controls, reconcile
from popcube.methods.controls.subtotals import Part, without_subtotals
from popcube.tables.side_rows import counts_in, to_array

ControlTable: TypeAlias = pd.DataFrame | xr.Dataset


def match_controls(
    tables: Sequence[ControlTable],
    cube: xr.Dataset,
    years: list[int],
    *,
    whole: bool,
    pattern: Callable[[], np.ndarray],
) -> Controls:
    """Controls from tidy tables or cubes. A table's ``attrs["file"]`` names it in errors.

    Figures for groups broader than the cube's cells are split as in ``pattern()``, which gives
    people by (area, sex, age, year).
    """
    notes, given, broad = Notes(), [], None
    for table in tables:
        file = table.attrs.get("file")
        if isinstance(table, pd.DataFrame):  # what the reader had to say of it
            notes.warnings += [f"In the controls: {w}" for w in table.attrs.get("warnings", [])]
        with in_file(file or "controls"):
            for level, groups, figures in without_subtotals(list(_by_level(table, cube)), notes):
                figures, cells = _complete(figures, cube, level, groups), None
                if figures.ndim > 2:
                    figures, cells = in_shared_cells(figures, cube)
                values = _in_years(figures.sortby("year"), years, notes)
                if cells is not None and values.shape[-1] < len(cells):
                    people = np.moveaxis(sum_by(pattern(), groups.index, len(values)), -1, 1)
                    people = people.reshape(*values.shape[:2], -1)
                    values, broad = split(values, cells, people, whole=whole), file or "controls"
                given.append(Control(level, groups, values, cell_names(cube), file))
    if broad and sum(control.by_age for control in given) > 1:
        raise InputError(
            "figures by sex alone, by age alone or in broader ages than the census's stand beside "
            "other controls by sex or age",
            file=broad,
            fix="Keep one of the two; totals may stay",
        )
    if broad:
        notes.steps.append(
            "The controls' groups are broader than the census's sexes and ages. Each is split as "
            "the method projects it without controls, or else as at the launch."
        )
    return reconcile(given, years, whole=whole, notes=notes)


def cell_names(cube: xr.Dataset) -> list[str]:
    """The sex-age cells in the order of a table's columns."""
    return [f"{sex} {age}" for sex in cube["sex"].values for age in cube["age"].values]


def _by_level(table: ControlTable, cube: xr.Dataset) -> Iterator[Part]:
    """Each level and kind of figure that a table holds, with ``area`` as positions in the level."""
    if isinstance(table, xr.Dataset):
        parts = [validate(table)["population"].reset_coords(drop=True).astype(np.float64).compute()]
    else:
        parts = [part for rows in _told_apart(table) for part in _unstack(rows)]
    for part in parts:
        for level, groups, position in _locate(part["area"].values, cube):
            found = np.flatnonzero(position >= 0)
            if len(np.unique(position[found])) < len(found):
                twice = part["area"].values[found][pd.Index(position[found]).duplicated(False)]
                raise InputError(f"{listing(twice)} name one {level}", fix="Give each once")
            figures = part.isel(area=found).assign_coords(area=position[found])
            yield Part(level, groups, figures.dropna("year", how="all"))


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


def _complete(
    figures: xr.DataArray, cube: xr.Dataset, level: str, groups: Grouping
) -> xr.DataArray:
    """Figures in the cube's order, with none missing."""
    figures = figures.reindex(area=np.arange(len(groups.labels))).assign_coords(area=groups.labels)
    if "age" in figures.dims:
        ages = sorted(figures["age"].values, key=age_bounds)
        age_coords(ages)
        figures = figures.reindex(age=ages)
    if "sex" in figures.dims:
        figures = figures.reindex(sex=cube["sex"].values)
    if (missing := np.isnan(figures.values)).any():
        absent = groups.labels[missing.reshape(len(missing), -1).all(1)]
        cell = np.argwhere(missing)[0]
        place = ", ".join(
            str(figures[d].values[i]) for d, i in zip(figures.dims, cell, strict=True)
        )
        raise InputError(
            f"there is no figure for {level} {listing(absent) if len(absent) else place}",
            fix=f"Controls must cover every {level} in each of their years; write 0 for nobody",
        )
    return figures


def _in_years(figures: xr.DataArray, years: list[int], notes: Notes) -> np.ndarray:
    known = figures["year"].values
    if outside := [year for year in years if not known[0] <= year <= known[-1]]:
        raise InputError(
            f"the controls cover {known[0]} to {known[-1]}, not {listing(outside)}",
            fix="Add controls for those years, or ask only for years within that span",
        )
    values = figures.values
    if values.ndim > 2:
        values = values.reshape(*values.shape[:2], -1)
    if between := [year for year in years if year not in known]:
        notes.warnings.append(
            f"The controls have no figures for {listing(between, most=12)}: these years are "
            "interpolated linearly between their neighbours."
        )
        return blend_anchors(values.swapaxes(0, 1), *between_anchors(known, np.array(years)))
    return np.ascontiguousarray(values[:, np.searchsorted(known, years)])
