"""Put the tabulations of one or several tables together as a cube."""

import datetime as dt
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds
from popcube.cube.join_dates import join_dates
from popcube.cube.schema import SEXES, TOTAL, make_cube
from popcube.cube.variables import count_variable
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide
from popcube.kernels.rounding import apportion
from popcube.tables.age_groups import common_groups
from popcube.tables.areas.places import Level
from popcube.tables.assembly.fitting import fit_tables
from popcube.tables.assembly.gaps import settle_missing
from popcube.tables.assembly.margins import Tabulation
from popcube.tables.assembly.overlaps import is_of_parents, separate_counts
from popcube.tables.assembly.uniting import level_names, unite_areas
from popcube.tables.grid import limits
from popcube.tables.reading import Reading, amount, as_list, many, option


def assemble(tabulations: list[Tabulation], reading: Reading) -> xr.Dataset:
    """The cube in the detail of its last date, with a variable ``unstated`` if anyone's age is."""
    dates = _dates(tabulations, reading)
    for year in dates if len(tabulations) > 1 else ():
        tabulations = _with_year_fitted(tabulations, str(year), year == max(dates), reading)
    higher = [tabulation for tabulation in tabulations if _lists_parents(tabulation, tabulations)]
    own = [tabulation for tabulation in tabulations if tabulation not in higher]
    _refuse_same_people(own)
    levels, grids = _lay_out(own, reading)
    names = level_names(levels, reading)
    place = next(filter(None, (tabulation.areas.country for tabulation in tabulations)), "")
    launch = _cube(grids[-1], levels, names, dates, place, reading)
    if len(grids) == 1 and not higher:
        return launch
    others = [_cube(_all_stated(x), levels, names, dates, place, reading) for x in grids[:-1]]
    for table in _by_level(higher):
        above, grids = _lay_out(table, reading)
        name = TOTAL if list(above[-1].code) == [TOTAL] else "area"
        others += [_cube(_all_stated(x), above[-1:], [name], dates, "", reading) for x in grids]
    return join_dates(launch, others)


def _with_year_fitted(
    tabulations: list[Tabulation], year: str, is_last: bool, reading: Reading
) -> list[Tabulation]:
    """Where several tables count a year's people in different ways, put one in their place.

    An earlier year's table of parents is left to ``join_dates``, which records what was counted.
    """
    holders = [x for x in tabulations if year in (label[:4] for label in x.years)]
    own = {_of_years(x, lambda label: label[:4] == year): x for x in holders if len(holders) > 1}
    if not is_last:
        own = {x: whole for x, whole in own.items() if not any(is_of_parents(x, y) for y in own)}
    groups = separate_counts(list(own))
    if len(groups) < 2:
        return tabulations
    tables = []
    for group in groups:
        levels, (grid,) = _lay_out(group, reading)
        levels[-1].is_coded = group[0].areas.levels[-1].is_coded
        tables.append(replace(grid, areas=replace(grid.areas, levels=levels)))
    fitted, positions = fit_tables(tables, reading)
    for group, at in zip(groups, positions, strict=True):
        # The table's other years follow the spelling that was kept.
        if at is not None and len(group) == 1 and len(at) == len(group[0].counts):
            group[0].areas.levels = [level.take(at) for level in fitted.areas.levels]
    others = [
        _of_years(x, lambda label: label[:4] != year) if x in own.values() else x
        for x in tabulations
    ]
    return [fitted, *(x for x in others if x.years)]


def _of_years(tabulation: Tabulation, is_wanted: Callable[[str], bool]) -> Tabulation:
    at = [i for i, label in enumerate(tabulation.years) if is_wanted(label)]
    years = [tabulation.years[i] for i in at]
    return replace(tabulation, years=years, counts=tabulation.counts[..., at])


def _lists_parents(tabulation: Tabulation, tabulations: list[Tabulation]) -> bool:
    """Whether a tabulation counts the parents of the last date's areas, or the whole country."""
    last = max(tabulations, key=lambda x: (max(x.years), len(x.areas.places)))
    own, levels = tabulation.areas.levels[-1], last.areas.levels
    if tabulation.areas is last.areas or len(own.code) >= len(levels[-1].code):
        return False
    known = ({"", *level.code, *level.name} for level in levels[:-1])
    codes = set(own.code)
    is_above = codes == {""} or any(codes <= labels for labels in known)
    return is_above and not codes <= set(levels[-1].code)


def _by_level(tabulations: list[Tabulation]) -> list[list[Tabulation]]:
    tables: dict[frozenset[str], list[Tabulation]] = {}
    for tabulation in tabulations:
        tables.setdefault(frozenset(tabulation.areas.levels[-1].code), []).append(tabulation)
    return list(tables.values())


def _refuse_same_people(tabulations: list[Tabulation]) -> None:
    """Two tables of one year may list the same people under other areas, such as their parents."""
    for one, other in combinations(tabulations if len(tabulations) < 20 else [], 2):
        years = [year for year in one.years if year in other.years]
        sizes = sorted(len(x.areas.places) for x in (one, other))
        if not years or one.sexes != other.sexes or sizes[0] == sizes[1]:
            continue
        people = [np.nansum(x.counts[..., x.years.index(years[0])]) for x in (one, other)]
        apart = set(one.areas.levels[-1].code).isdisjoint(other.areas.levels[-1].code)
        if apart and abs(people[0] - people[1]) < 1e-4 * people[0]:
            raise InputError(
                f"{one.file} and {other.file} both hold {amount(people[0])} people in "
                f"{years[0][:4]}, under different areas, so they would be counted twice",
                fix="Give only the table with the smaller areas",
            )


def _lay_out(
    tabulations: list[Tabulation], reading: Reading
) -> tuple[list[Level], list[Tabulation]]:
    """All areas, and their counts in one grid for each detail. The last date's comes last."""
    levels, rows = unite_areas(tabulations, reading)
    grids = []
    for members in _by_detail(tabulations):
        grids.append(_grid([(tabulations[i], rows[i]) for i in members], levels[-1], reading))
    grids.sort(key=lambda grid: grid.years[-1])
    kept = settle_missing(grids, levels, reading)
    if not kept.all():
        levels = [level.take(kept) for level in levels]
        grids = [replace(grid, counts=grid.counts[kept]) for grid in grids]
    return levels, grids


def _by_detail(tabulations: list[Tabulation]) -> list[list[int]]:
    """Tabulations belong together if they share a year, or have the same kind of sexes and ages."""
    groups: list[tuple[set[object], list[int]]] = []
    for index, tabulation in enumerate(tabulations):
        marks: set[object] = {
            *(x[:4] for x in tabulation.years),
            (TOTAL in tabulation.sexes, *tabulation.ages),
        }
        joined = [group for group in groups if group[0] & marks]
        groups = [group for group in groups if group not in joined]
        members = sorted([index, *(i for _, others in joined for i in others)])
        groups.append((marks.union(*(known for known, _ in joined)), members))
    return [members for _, members in groups]


def _grid(
    placed: list[tuple[Tabulation, np.ndarray]], areas: Level, reading: Reading
) -> Tabulation:
    tabulations = [tabulation for tabulation, _ in placed]
    sexes = [
        sex for sex in (*SEXES, TOTAL) if any(sex in tabulation.sexes for tabulation in tabulations)
    ]
    if TOTAL in sexes and len(sexes) > 1:
        raise InputError(
            "one table of a year tells men from women, and another does not",
            fix=f"Leave out the table of both sexes, or give {option('sex', 'SEX')} for each",
        )
    ages = _unite_ages(tabulations, reading)
    years = sorted({year[:4] for tabulation in tabulations for year in tabulation.years})
    shape = (len(areas.code), len(sexes), len(ages) + 1, len(years))
    limits.within(math.prod(shape), limits.CUBE_CELLS, "cells as a cube")
    counts = np.full(shape, np.nan)
    for tabulation, at in placed:
        own_years = np.array([years.index(year[:4]) for year in tabulation.years])
        own_sexes = np.array([sexes.index(sex) for sex in tabulation.sexes])
        cells = np.ix_(at, own_sexes, np.arange(shape[2]), own_years)
        is_first = tabulation is tabulations[0]
        counts[cells] = (
            tabulation.counts
            if is_first
            else _merged(counts[cells], tabulation, at, areas, reading)
        )
    source = next((tabulation for tabulation in tabulations if tabulation.blank), tabulations[0])
    return replace(source, sexes=sexes, ages=ages, years=years, counts=counts)


def _all_stated(grid: Tabulation) -> Tabulation:
    """Spread the unstated ages of a date whose cells will be modelled."""
    stated, unstated = grid.counts[:, :, :-1], grid.counts[:, :, -1]
    if unstated.any():
        pattern = np.where(stated.any(axis=2, keepdims=True), stated, stated.sum(axis=0) + 1e-9)
        if (grid.counts % 1 == 0).all():
            stated += apportion(unstated, pattern, axis=2)
        else:
            stated += unstated[:, :, None] * divide(pattern, pattern.sum(axis=2, keepdims=True))
        unstated[:] = 0
    return grid


def _cube(
    grid: Tabulation,
    levels: list[Level],
    names: list[str],
    dates: dict[int, dt.date],
    place: str,
    reading: Reading,
) -> xr.Dataset:
    counts = grid.counts
    if (np.rint(counts) == counts).all():
        counts = counts.astype(np.int64)
    else:
        reading.note("Some counts are fractional, and were kept so.")
    above = dict(zip(names[1:], levels[-2::-1], strict=True))
    cube = make_cube(
        np.ascontiguousarray(counts[:, :, :-1]),
        area=levels[-1].code,
        name=levels[-1].name,
        parents={name: level.code for name, level in above.items()},
        sex=grid.sexes,
        age=grid.ages,
        year=[int(year) for year in grid.years],
        date=[dates[int(year)] for year in grid.years],
        level=names[0],
        attrs={"place": place} if place else None,
    )
    for name, level in above.items():
        if (level.name != level.code).any():
            cube = cube.assign_coords({f"{name}_name": ("area", level.name)})
    if counts[:, :, -1].any():
        unstated = counts[:, :, -1].copy()
        cube["unstated"] = count_variable(
            ("area", "sex", "year"), unstated, "people of unstated age"
        )
    return cube


def _unite_ages(tabulations: list[Tabulation], reading: Reading) -> list[str]:
    """Sum every tabulation to the age groups that all share."""
    ages = common_groups([tabulation.ages for tabulation in tabulations])
    for tabulation in tabulations:
        if tabulation.ages != ages:
            merged = [label for label in tabulation.ages if label not in ages]
            into = [label for label in ages if label not in tabulation.ages]
            reading.warn(
                "The tables have different age groups. For "
                f"{listing(x[:4] for x in tabulation.years)}, "
                f"{listing(merged)} were summed into {listing(into)}."
            )
            starts = [age_bounds(label)[0] for label in tabulation.ages]
            cuts = [starts.index(age_bounds(label)[0]) for label in ages] + [len(starts)]
            tabulation.counts, tabulation.ages = (
                np.add.reduceat(tabulation.counts, cuts, axis=2),
                ages,
            )
    return ages


def _dates(tabulations: list[Tabulation], reading: Reading) -> dict[int, dt.date]:
    """Each year's reference date: as the options give it, or the table, or else 1 July."""
    dates = {}
    for tabulation in tabulations:
        if len({label[:4] for label in tabulation.years}) < len(tabulation.years):
            raise InputError(
                f"the table has several dates in one year ({listing(sorted(tabulation.years))})",
                file=tabulation.file,
                fix=f"Choose one with {option('date', 'YYYY-MM-DD')}, or another year with --year",
            )
        for label in tabulation.years:
            if len(label) > 4 or int(label) not in dates:
                dates[int(label[:4])] = dt.date.fromisoformat(
                    label if len(label) > 4 else f"{label}-07-01"
                )
    for date in as_list(reading.options.date):
        if date.year not in dates:
            raise InputError(
                f"the date {date} lies in none of the years read ({listing(dates)})",
                fix="Correct the date or the year",
            )
        dates[date.year] = date
    return dict(sorted(dates.items()))


def _merged(
    old: np.ndarray, tabulation: Tabulation, at: np.ndarray, areas: Level, reading: Reading
) -> np.ndarray:
    twice = ~np.isnan(old) & ~np.isnan(tabulation.counts)
    policy = reading.options.duplicates
    if twice[:, :, :-1].any():
        area, sex, _, year = np.argwhere(twice)[0]
        what = f"{areas.name[at[area]]} ({tabulation.sexes[sex]}, {tabulation.years[year][:4]})"
        if policy == "refuse":
            raise InputError(
                f"{what} is also in an earlier table",
                file=tabulation.file,
                fix=f"Give {option('year', 'YEAR')} or --sex once for each table. If they hold "
                f"different people, add them up with {option('duplicates', 'sum')}",
            )
        done = "added up" if policy == "sum" else "taken from the first"
        reading.warn(
            f"{many(int(twice[:, :, :-1].sum()), 'cell')} in several tables, such as {what}, "
            f"{done}."
        )
    return np.where(
        np.isnan(old),
        tabulation.counts,
        old + np.where(twice & (policy == "sum"), tabulation.counts, 0),
    )
