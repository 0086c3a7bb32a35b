"""The cells in which a table's places can be compared: each person once, as finely as can be."""

import numpy as np

from popcube.errors import InputError
from popcube.tables.age_groups import finest_groups, is_group
from popcube.tables.labels import TOTAL, UNSTATED


def comparable_cells(counts: np.ndarray, sexes: list[str], ages: list[str]) -> np.ndarray:
    """A row for each place, from ``counts`` by place, sex, age and year.

    Only the years that all places have are used, or else the one that most have.
    """
    is_given = ~np.isnan(counts).all(axis=(1, 2))
    places = is_given.sum(axis=0)
    years = np.flatnonzero(places == is_given.any(axis=1).sum())
    years = years if len(years) else np.array([np.argmax(places)])
    return np.hstack([_in_year(counts[..., x], is_given[:, x], sexes, ages) for x in years])


def _in_year(counts: np.ndarray, rows: np.ndarray, sexes: list[str], ages: list[str]) -> np.ndarray:
    blank = np.isnan(counts)[rows]
    given = ~blank.all(axis=0)
    listed = [x for x, has in zip(ages, given.any(axis=0), strict=True) if has and is_group(x)]
    is_finest = np.isin(ages, [*_finest_or_all(listed), UNSTATED] if listed else [TOTAL])
    is_sex = np.array(sexes) != TOTAL
    by_sex = given[is_sex][:, is_finest].any() and (is_sex.sum() > 1 or is_sex.all())
    fine = np.outer(is_sex if by_sex else ~is_sex, is_finest) & given
    if fine.any() and not blank[:, fine].all(axis=1).any():
        gaps = blank[:, fine].any(axis=0)  # a few are suppressed cells; many are zeros left out
        return counts[:, fine][:, ~gaps] if 0 < 2 * gaps.sum() < len(gaps) else counts[:, fine]
    # Some places give only their totals.
    by_age = np.nansum(counts[:, :, is_finest], axis=2)
    people = np.maximum(by_age, np.nan_to_num(counts).max(axis=2))
    totals = np.maximum(people[:, is_sex].sum(axis=1), people.max(axis=1))
    return np.where(rows, totals, np.nan)[:, None]


def _finest_or_all(groups: list[str]) -> list[str]:
    try:
        return finest_groups(groups)
    except InputError:  # groups that overlap are refused later, with their names
        return groups
