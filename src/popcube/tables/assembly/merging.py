"""Merge tables that hold different years, sexes or areas into arrays over all the areas."""

import math
from dataclasses import replace

import numpy as np

from popcube.cube.ages import age_bounds
from popcube.cube.schema import SEXES, TOTAL
from popcube.errors import InputError, listing
from popcube.tables.age_groups import common_groups
from popcube.tables.areas.places import Level
from popcube.tables.assembly.gaps import settle_missing
from popcube.tables.assembly.sexes_and_ages import Tabulation
from popcube.tables.assembly.uniting import unite_areas
from popcube.tables.grid import limits
from popcube.tables.reading import Reading, many, option


def merge_tables(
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
