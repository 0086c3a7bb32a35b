"""Put the tabulations of one or several tables together as a cube."""

import datetime as dt
from itertools import combinations

import numpy as np
import xarray as xr

from popcube.cube.join_dates import join_dates
from popcube.cube.schema import TOTAL, make_cube
from popcube.cube.variables import count_variable
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide
from popcube.kernels.rounding import apportion
from popcube.tables.areas.places import Level
from popcube.tables.assembly.merging import merge_tables
from popcube.tables.assembly.overlaps import with_year_fitted
from popcube.tables.assembly.sexes_and_ages import Tabulation
from popcube.tables.assembly.uniting import level_names
from popcube.tables.reading import Reading, amount, as_list, option


def assemble(tabulations: list[Tabulation], reading: Reading) -> xr.Dataset:
    """The cube in the detail of its last date, with a variable ``unstated`` if anyone's age is."""
    dates = _dates(tabulations, reading)
    for year in dates if len(tabulations) > 1 else ():
        tabulations = with_year_fitted(tabulations, str(year), year == max(dates), reading)
    higher = [tabulation for tabulation in tabulations if _lists_parents(tabulation, tabulations)]
    own = [tabulation for tabulation in tabulations if tabulation not in higher]
    _refuse_same_people(own)
    levels, grids = merge_tables(own, reading)
    names = level_names(levels, reading)
    place = next(filter(None, (tabulation.areas.country for tabulation in tabulations)), "")
    launch = _cube(grids[-1], levels, names, dates, place, reading)
    if len(grids) == 1 and not higher:
        return launch
    others = [_cube(_all_stated(x), levels, names, dates, place, reading) for x in grids[:-1]]
    for table in _by_level(higher):
        above, grids = merge_tables(table, reading)
        name = TOTAL if list(above[-1].code) == [TOTAL] else "area"
        others += [_cube(_all_stated(x), above[-1:], [name], dates, "", reading) for x in grids]
    return join_dates(launch, others)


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
                f"{one.name} and {other.name} both hold {amount(people[0])} people in "
                f"{years[0][:4]}, under different areas, so they would be counted twice",
                fix="Give only the table with the smaller areas",
            )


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
