"""Tell which tables of a year count the same people, and which are parts of one table."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from popcube.cube.schema import TOTAL
from popcube.tables.assembly.fitting import fit_tables
from popcube.tables.assembly.merging import merge_tables
from popcube.tables.assembly.pairing import pair_areas
from popcube.tables.assembly.sexes_and_ages import Tabulation
from popcube.tables.reading import Reading


def with_year_fitted(
    tabulations: list[Tabulation], year: str, is_last: bool, reading: Reading
) -> list[Tabulation]:
    """Where several tables count a year's people in different ways, put one in their place.

    An earlier year's table of parents is left to ``join_dates``, which records what was counted.
    """
    holders = [x for x in tabulations if year in (label[:4] for label in x.years)]
    own = {_of_years(x, lambda label: label[:4] == year): x for x in holders if len(holders) > 1}
    if not is_last:
        own = {x: whole for x, whole in own.items() if not any(_is_of_parents(x, y) for y in own)}
    groups = _separate_counts(list(own))
    if len(groups) < 2:
        return tabulations
    tables = []
    for group in groups:
        levels, (grid,) = merge_tables(group, reading)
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


def _separate_counts(tabulations: list[Tabulation]) -> list[list[Tabulation]]:
    """Group one year's tabulations so that each group counts everyone once.

    Men's and women's files make one group, and districts by age and districts by sex make two.
    """
    if len({(_detail(x), len(x.areas.levels), len(x.areas.places) > 1) for x in tabulations}) < 2:
        return [tabulations]
    rivals = {frozenset(pair) for pair in combinations(tabulations, 2) if _recount(*pair)}
    if not rivals:
        return [tabulations]
    groups: list[list[Tabulation]] = []
    for tabulation in tabulations:
        fitting = (
            group
            for group in groups
            if _kind(group[0]) == _kind(tabulation)
            and all(frozenset((tabulation, x)) not in rivals for x in group)
        )
        if not (group := next(fitting, [])):
            groups.append(group)
        group.append(tabulation)
    return groups


def _is_of_parents(tabulation: Tabulation, other: Tabulation) -> bool:
    """Whether a tabulation's areas are the parents of another's, or its whole country."""
    own = tabulation.areas.levels[-1]
    if len(own.code) >= len(other.areas.places):
        return False
    paired = pair_areas(own, other.areas.levels)
    is_country = list(own.name) in ([""], [other.areas.country]) or list(own.code) == [""]
    return is_country or (paired.height > 0 and paired.share > 0.5)


def _kind(tabulation: Tabulation) -> tuple[bool, bool]:
    return TOTAL in tabulation.sexes, len(tabulation.ages) > 1


def _detail(tabulation: Tabulation) -> tuple[object, ...]:
    return TOTAL in tabulation.sexes, *tabulation.ages


def _recount(one: Tabulation, other: Tabulation) -> bool:
    one, other = sorted((one, other), key=lambda x: len(x.areas.places))
    if _is_of_parents(one, other):
        return True
    sexes = [set(x.sexes) for x in (one, other)]
    if _detail(one) == _detail(other) or not (sexes[0] & sexes[1] or {TOTAL} in sexes):
        return False
    people = [np.nansum(x.counts) for x in (one, other)]
    is_as_many = abs(people[0] - people[1]) < 1e-3 * people[0]
    return is_as_many or pair_areas(one.areas.levels[-1], other.areas.levels).share > 0.5
