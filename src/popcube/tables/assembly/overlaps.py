"""Tell which tables of a year count the same people, and which are parts of one table."""

from itertools import combinations

import numpy as np

from popcube.cube.schema import TOTAL
from popcube.tables.assembly.margins import Tabulation
from popcube.tables.assembly.pairing import pair_areas


def separate_counts(tabulations: list[Tabulation]) -> list[list[Tabulation]]:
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


def is_of_parents(tabulation: Tabulation, other: Tabulation) -> bool:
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
    if is_of_parents(one, other):
        return True
    sexes = [set(x.sexes) for x in (one, other)]
    if _detail(one) == _detail(other) or not (sexes[0] & sexes[1] or {TOTAL} in sexes):
        return False
    people = [np.nansum(x.counts) for x in (one, other)]
    is_as_many = abs(people[0] - people[1]) < 1e-3 * people[0]
    return is_as_many or pair_areas(one.areas.levels[-1], other.areas.levels).share > 0.5
