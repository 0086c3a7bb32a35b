"""Fit several tables of one census into one, and report what they disagree on."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.counts import are_whole
from popcube.cube.schema import SEXES, TOTAL
from popcube.errors import InputError, listing
from popcube.kernels.cross_tables import Margin, fit_margins
from popcube.tables.age_groups import common_groups
from popcube.tables.areas.parents import Areas
from popcube.tables.areas.places import Level
from popcube.tables.assembly.pairing import Paired, pair_areas
from popcube.tables.assembly.sexes_and_ages import Tabulation
from popcube.tables.grid import limits
from popcube.tables.reading import Reading, amount, many, option

_FAR = 0.05  # tables whose people differ by more are probably not of the same people


@dataclass
class _Placed:
    """A table, and where it lies among the smallest areas."""

    table: Tabulation
    index: np.ndarray  # the row that each of those areas lies in
    rows: np.ndarray  # the row of each of the table's own areas
    names: np.ndarray  # of the rows


def fit_tables(
    tables: list[Tabulation], reading: Reading
) -> tuple[Tabulation, list[np.ndarray | None]]:
    """One tabulation with the smallest areas, the sexes and the finest ages of any of ``tables``.

    Each holds everyone in the same year. Also gives, for each table of the smallest areas, where
    its areas lie in the result.
    """
    year, names = tables[0].years[0][:4], listing(table.name for table in tables)
    kinds = {tuple(table.sexes) for table in tables}
    if len(kinds) > 1 and not kinds <= {SEXES, (TOTAL,)}:
        cause = f"of the tables of {year} ({names}), some hold one sex alone"
        raise InputError(cause, fix="Add the table of the other sex, or leave those out")
    common_groups([table.ages for table in tables])  # refuses different ranges of age
    edges = sorted({edge for table in tables for x in table.ages for edge in age_bounds(x)})
    ages = [age_label(int(start), end) for start, end in pairwise(edges)]
    cells = len(ages) + any(table.counts[:, :, -1].any() for table in tables)
    levels, placed = _place(sorted(tables, key=lambda x: -len(x.counts)), reading)
    shape = (len(levels[0].code), max(len(table.sexes) for table in tables), len(ages) + 1, 1)
    limits.within(math.prod(shape), limits.CUBE_CELLS, "cells as a cube")
    margins = [_margin(x, edges, cells) for x in placed]
    counts = np.zeros(shape)
    integer = are_whole(*(margin.counts for margin in margins))
    counts[:, :, :cells, 0] = people = fit_margins(margins, cells, integer=integer)
    for own, margin in zip(placed, margins, strict=True):
        _compare(own, margin, people, placed[0].table.name, reading)
    reading.note(f"The tables of {year} were fitted into one: {names}.")
    if all(margin.counts.shape != people.shape for margin in margins):
        reading.warn(
            f"No table of {year} gives every area by sex and age. Those cells are estimated, so "
            f"that they add up to each of {names}.",
            "background",
            f"The {year} census is published in separate tables, so each area's people by sex and "
            "age are estimated from them.",
        )
    country = next(filter(None, (table.areas.country for table in tables)), "")
    areas = Areas(np.arange(shape[0]), levels, country)
    sexes = list(SEXES) if shape[1] > 1 else tables[0].sexes
    fitted = Tabulation(placed[0].table.file, areas, sexes, ages, [year], counts)
    rows = {x.table: x.rows for x in placed if len(x.rows) == shape[0]}
    return fitted, [rows.get(table) for table in tables]


def _place(tables: list[Tabulation], reading: Reading) -> tuple[list[Level], list[_Placed]]:
    """The first table's areas, with all the levels that any table puts above them."""
    levels, people = list(tables[0].areas.levels), tables[0].counts.sum(axis=(1, 2, 3))
    everyone = np.arange(len(people))
    placed = [_Placed(tables[0], everyone, everyone, levels[-1].name)]
    for table in tables[1:]:
        own = table.areas.levels
        paired = pair_areas(own[-1], levels, (table.counts.sum(axis=(1, 2, 3)), people))
        if not paired.is_complete:
            placed.append(_as_country(table, paired, tables[0], reading))
            continue
        if respelt := paired.respelt(own[-1]):
            reading.warn(f"Areas are spelt differently in {table.name}: read {listing(respelt)}.")
        placed.append(_Placed(table, paired.index, paired.positions, paired.level.name))
        at, below = np.argsort(paired.positions)[paired.index], len(levels) - paired.height - 1
        if own[-1].is_coded and not levels[below].is_coded:
            levels[below] = own[-1].take(at)
        if len(own) - 1 > below:
            levels[:below] = [level.take(at) for level in own[:-1]]
    return levels, placed


def _as_country(table: Tabulation, paired: Paired, first: Tabulation, reading: Reading) -> _Placed:
    """A table whose areas are not those of any level gives only the whole country's pattern."""
    own = table.areas.levels[-1]
    if len(own.code) > 1 and (paired.share > 0.5 or len(own.code) == len(first.counts)):
        lost = np.delete(paired.level.name, paired.positions[paired.positions >= 0])
        sides = ((table, own.name[paired.positions < 0]), (first, lost))
        only = [f"only {x.name} has {listing(names)}" for x, names in sides if len(names)]
        raise InputError(
            f"the tables of {table.years[0][:4]} have different areas: {'; '.join(only)}",
            fix=f"If two names mean one area, say so with {option('labels', 'OLD=NEW')}; or else "
            "leave out one of the tables",
        )
    if len(own.code) > 1:
        reading.warn(
            f"No table says which areas lie in {listing(own.name, 3)}, so {table.name} was used "
            "for the whole country only. Add a column of parents to use it in full.",
            "background",
        )
    whole = replace(table, counts=table.counts.sum(axis=0, keepdims=True))
    return _Placed(whole, np.zeros(len(first.counts), int), np.zeros(1, int), np.array(["all"]))


def _margin(placed: _Placed, edges: list[float], cells: int) -> Margin:
    """People of unstated age are one more age, which a table without ages holds in its total."""
    table = placed.table
    counts = table.counts[np.argsort(placed.rows), :, :, 0]
    starts = np.searchsorted(edges, [age_bounds(label)[0] for label in table.ages])
    if len(table.ages) == 1:
        return Margin(counts.sum(axis=2, keepdims=True), starts, placed.index)
    if cells < len(edges):
        return Margin(counts[:, :, :-1], starts, placed.index)
    return Margin(counts, np.append(starts, cells - 1), placed.index)


def _compare(
    placed: _Placed, margin: Margin, people: np.ndarray, first: str, reading: Reading
) -> None:
    table, fitted = placed.table, margin.sums(people)
    name, gap = table.name, np.abs(fitted - margin.counts)
    if not (wrong := int((gap > 0.01).sum())):
        reading.checks.append(f"The cube meets every figure of {name} ({many(gap.size, 'cell')}).")
        return
    row, sex, age = worst = np.unravel_index(np.argmax(gap), gap.shape)
    cell = f"{placed.names[row]} (sex {table.sexes[sex]}, age {[*table.ages, 'unstated'][age]})"
    said = (
        f"{name} differs from the other tables in {wrong:,} of {many(gap.size, 'cell')}. It holds "
        f"{amount(margin.counts.sum())} people, and {first} {amount(people.sum())}. At worst, "
        f"{cell} is given as {amount(margin.counts[worst])}, and fitted as {amount(fitted[worst])}"
    )
    if gap.sum() > _FAR * people.sum():
        fix = "Check that all tables are of the same people, date and unit, or leave that one out"
        reading.doubt(said, fix)
    reading.warn(
        f"The tables disagree, and those of smaller areas or given earlier were kept: {said}.",
        "background",
        f"The tables of the {table.years[0][:4]} census disagree by up to "
        f"{many(round(gap.max()), 'person', 'people')} in one figure.",
    )
