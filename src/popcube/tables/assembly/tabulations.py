"""Lay one table's cells into arrays, one for each run of years with the same sexes and ages."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from popcube.cube.schema import SEXES
from popcube.errors import InputError, listing
from popcube.kernels.groups import sum_by
from popcube.tables.age_groups import finest_groups, is_group, with_shared_groups
from popcube.tables.areas.comparable import comparable_cells
from popcube.tables.areas.declared import paths
from popcube.tables.areas.parents import Areas, find_areas
from popcube.tables.areas.places import Level, TablePlaces, find_places, with_declared_levels
from popcube.tables.assembly.detail import Axes, in_shared_ages, years_by_detail
from popcube.tables.assembly.duplicates import without_duplicates
from popcube.tables.assembly.misreadings import refuse_misreadings
from popcube.tables.assembly.sexes_and_ages import Tabulation, reduce_ages, reduce_sexes
from popcube.tables.follow.categories import PART
from popcube.tables.follow.cells import Cells, refuse_unreadable
from popcube.tables.grid import limits
from popcube.tables.grid.coded import Coded, combine, distinct, firsts
from popcube.tables.labels import TOTAL, UNSTATED
from popcube.tables.reading import Reading, many, option

_AXES = ("sex", "age", "year")


def tabulate(cells: Cells, file: str, reading: Reading) -> list[Tabulation]:
    """One table as arrays, without its totals."""
    _require_labels(cells, reading)
    places = find_places(cells, reading)
    split = next((key for key, role in cells.roles.items() if role == PART), None)
    parts = cells.labels[split] if split else Coded.constant("", len(cells))
    width = len(parts.labels)
    places = _tell_namesakes_apart(cells, places, parts, reading)
    places = with_declared_levels(places, cells)
    cells, index = without_duplicates(cells, _with_part(places.index, parts), reading)
    axes = _axes(cells)
    counts = _array(cells, index, len(places.levels[0].code) * width, axes, reading)
    areas = _areas(places, _total(counts, width), axes, cells, reading)
    _refuse_namesakes(areas, cells, index, width)
    areas = _split(areas, parts, counts) if split else areas
    tabulations = _tabulations(file, areas, counts, axes, (cells, index), reading)
    refuse_misreadings(tabulations, places, cells, reading)
    return tabulations + _parents_tabulations(tabulations, counts, axes, reading)


def _refuse_namesakes(areas: Areas, cells: Cells, index: np.ndarray, width: int) -> None:
    """Areas with one label that no parent has told apart were duplicates after all."""
    path = paths(areas.levels, len(areas.levels))
    if path.max() + 1 < len(path):
        same = np.arange(index.max() // width + 1)
        same[areas.places] = areas.places[firsts(path)][path]
        without_duplicates(cells, same[index // width] * width + index % width, Reading())
        twice = areas.levels[-1].name[pd.Index(path).duplicated()]
        raise InputError(f"{listing(twice)} is listed twice", fix="Remove or rename one")


def _with_part(index: np.ndarray, parts: Coded) -> np.ndarray:
    return index * len(parts.labels) + parts.codes if len(parts.labels) > 1 else index


def _axes(cells: Cells) -> Axes:
    axes = {dim: list(cells.labels[dim].labels) for dim in _AXES}
    if cells.are_records and (groups := list(filter(is_group, axes["age"]))):
        axes["age"] += [x for x in finest_groups(groups) if x not in groups]
    return axes


def _array(cells: Cells, index: np.ndarray, size: int, axes: Axes, reading: Reading) -> np.ndarray:
    shape = (size, *map(len, axes.values()))
    _check_size(shape, math.inf if cells.are_records else len(cells), reading)
    counts = np.full(shape, np.nan)
    counts[(index, *(cells.labels[dim].codes for dim in _AXES))] = cells.values
    if cells.are_records:  # in an area and year that was sampled, an empty cell has no one
        sampled = ~np.isnan(counts).all(axis=(1, 2), keepdims=True)
        counts[np.isnan(counts) & sampled] = 0
    return counts


def _total(counts: np.ndarray, width: int) -> np.ndarray:
    """Each place's counts over all its parts."""
    if width == 1:
        return counts
    parts = counts.reshape(-1, width, *counts.shape[1:])
    return np.where(np.isnan(parts).all(axis=1), np.nan, np.nansum(parts, axis=1))


def _areas(
    places: TablePlaces, counts: np.ndarray, axes: Axes, cells: Cells, reading: Reading
) -> Areas:
    counts, ages = with_shared_groups(counts, axes["sex"], axes["age"])
    axes = axes | {"age": ages}

    def cell_name(cell: int) -> str:
        at = np.unravel_index(cell, counts.shape[1:])
        return ", ".join(f"{dim} {axes[dim][i]}" for dim, i in zip(_AXES, at, strict=True))

    comparable = None if cells.are_records else comparable_cells(counts, axes["sex"], axes["age"])
    return find_areas(places, counts.reshape(len(counts), -1), comparable, cell_name, reading)


def _split(areas: Areas, parts: Coded, counts: np.ndarray) -> Areas:
    """Each part of each area as an area, under the place that it is a part of."""
    if areas.into is not None:
        raise InputError("parts cannot be split and summed at once", fix="Give --split or --level")
    width = len(parts.labels)
    rows = (areas.places[:, None] * width + np.arange(width)).ravel()
    rows = rows[np.nansum(counts[rows], axis=(1, 2, 3)) > 0]
    levels = [x.take(np.searchsorted(areas.places, rows // width)) for x in areas.levels]
    place, part = levels[-1], parts.labels[rows % width]
    if (place.code == "").all():
        return Areas(rows, [Level("", part, part)], areas.country)
    place.stem = place.stem or "place"
    own = Level("", place.code + "/" + part, place.name + " (" + part + ")", True)
    return Areas(rows, [*levels, own], areas.country)


def _tabulations(
    file: str,
    areas: Areas,
    counts: np.ndarray,
    axes: Axes,
    source: tuple[Cells, np.ndarray] | None,
    reading: Reading,
) -> list[Tabulation]:
    own = counts[areas.places] if len(areas.places) < len(counts) else counts
    own, axes = in_shared_ages(own, axes, reading)
    listed = ~np.isnan(own).all(axis=(0, 1))
    if source and np.isnan(source[0].values).any():
        cells, index = source
        blank = np.isnan(cells.values) & np.isin(index, areas.places)
        listed[cells.labels["age"].codes[blank], cells.labels["year"].codes[blank]] = True
    if areas.into is not None:
        own = sum_by(own, areas.into, len(areas.levels[0].code))
    tabulations = []
    for (has_sexes, finest), years in years_by_detail(own, listed, axes, reading).items():
        labels = [axes["year"][year] for year in years]
        tabulation = Tabulation(file, areas, axes["sex"], axes["age"], labels, own[..., years])
        if not has_sexes:
            tabulation.sexes, tabulation.counts = (
                [TOTAL],
                tabulation.counts[:, [axes["sex"].index(TOTAL)]],
            )
            reading.note(f"No sexes are given for {listing(labels)}.")
        ages = [*finest, UNSTATED] if finest else [TOTAL]
        needed = _needed_blanks(*source, tabulation, ages) if source else np.empty(0, int)
        reduce_ages(tabulation, list(finest), reading)
        if has_sexes:
            reduce_sexes(tabulation, reading)
        if source and len(needed) and np.isnan(tabulation.counts).any():
            text = source[0].text(needed[0])
            tabulation.blank = source[0].place(needed[0]) + (
                f" holds {text!r}" if text else " is blank"
            )
        tabulations.append(tabulation)
    return tabulations


def _parents_tabulations(
    tabulations: list[Tabulation], counts: np.ndarray, axes: Axes, reading: Reading
) -> list[Tabulation]:
    """Earlier years in which the parents' rows have ages, and the areas' have none."""
    areas = tabulations[0].areas
    if not areas.sums or len(areas.levels) < 2:
        return []
    parents = areas.levels[-2].take(firsts(paths(areas.levels[-2:-1], 1)))
    rows = [
        areas.sums.get(x, areas.sums.get(y))
        for x, y in zip(parents.code, parents.name, strict=True)
    ]
    aged = {
        year for tabulation in tabulations if tabulation.ages != ["0+"] for year in tabulation.years
    }
    if None in rows or not aged:
        return []
    own = counts[np.array(rows)]
    has_ages = ~np.isnan(own[:, :, [is_group(x) for x in axes["age"]]]).all(axis=(0, 1, 2))
    years = [
        i for i, x in enumerate(axes["year"]) if has_ages[i] and x not in aged and x < max(aged)
    ]
    earlier = axes | {"year": [axes["year"][year] for year in years]}
    above = Areas(np.arange(len(rows)), [parents], areas.country)
    return _tabulations(tabulations[0].file, above, own[..., years], earlier, None, reading)


def _require_labels(cells: Cells, reading: Reading) -> None:
    if "year" not in cells.labels:
        raise InputError("the table names no year", fix=f"Give {option('year', 'YEAR')}")
    cells.labels.setdefault("sex", Coded.constant(TOTAL, len(cells)))
    cells.labels.setdefault("age", Coded.constant(TOTAL, len(cells)))


def _tell_namesakes_apart(
    cells: Cells, places: TablePlaces, parts: Coded, reading: Reading
) -> TablePlaces:
    """A label that comes again with all its cells may be another area, under another parent."""
    codes = [_with_part(places.index, parts), *(cells.labels[dim].codes for dim in _AXES)]
    if reading.options.duplicates != "refuse" or distinct(codes, len(cells)) == len(cells):
        return places
    cell = combine(codes, len(cells))
    turn = pd.Series(cell).groupby(cell).cumcount().to_numpy()
    index = combine([places.index, turn], len(cells))
    origin = places.index[firsts(index)]
    sizes = np.bincount(index)
    is_complete = 2 * sizes > sizes[np.unique(origin, return_index=True)[1]][origin]
    if not is_complete.all() or len(set(origin)) == 1:
        return places
    if distinct([cell, *cells.positions[:2]], len(cells)) < len(cells):
        return places  # the repeats stand side by side in one row
    return replace(places, index=index, levels=[level.take(origin) for level in places.levels])


def _check_size(shape: tuple[int, ...], given: float, reading: Reading) -> None:
    size = math.prod(shape)
    sizes = f"{many(shape[0], 'area')}, {many(shape[2], 'age')} and {many(shape[3], 'year')}"
    limits.within(size, limits.CUBE_CELLS, f"cells as a cube of {sizes}")
    if size > max(20 * given, 10**6) and reading.options.missing == "refuse":
        raise InputError(
            f"{sizes} make {size:,} cells, but the table gives only {given:,}",
            fix=f"Check the columns; if the others are empty, give {option('missing', 'zero')}",
        )


def _needed_blanks(
    cells: Cells, index: np.ndarray, tabulation: Tabulation, ages: list[str]
) -> np.ndarray:
    """The entries that the tabulation needs and that have no count. Text in one is refused."""
    entries = np.flatnonzero(np.isnan(cells.values))
    if not len(entries):
        return entries
    sexes = [x for x in tabulation.sexes if x != TOTAL or not set(SEXES) <= set(tabulation.sexes)]
    entries = entries[np.isin(index[entries], tabulation.areas.places)]
    for dim, labels in zip(_AXES, (sexes, ages, tabulation.years), strict=True):
        column = cells.labels[dim]
        entries = entries[np.isin(column.labels, labels)[column.codes[entries]]]
    refuse_unreadable(cells, entries)
    return entries[cells.labels["age"].take(entries).texts() != UNSTATED]
