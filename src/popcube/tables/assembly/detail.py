"""Find the sexes and age groups in which a table counts each of its years."""

import math

import numpy as np

from popcube.cube.ages import age_bounds
from popcube.cube.schema import SEXES
from popcube.errors import listing
from popcube.tables.age_groups import FEW_GROUPS, finest_groups, is_group, with_shared_groups
from popcube.tables.labels import TOTAL
from popcube.tables.reading import Reading, option

Axes = dict[str, list[str]]  # the labels of sex, age and year


def in_shared_ages(counts: np.ndarray, axes: Axes, reading: Reading) -> tuple[np.ndarray, Axes]:
    """The counts in the age groups that all areas and sexes have, with a warning of any lost."""
    shared, ages = with_shared_groups(counts, axes["sex"], axes["age"])
    if shared is not counts:
        before, after = (~np.isnan(x).all(axis=(0, 1)) for x in (counts, shared))
        merged = np.array(axes["age"])[(before & ~after[: len(before)]).any(axis=1)]
        reading.warn(
            f"Not all areas and sexes have the ages {listing(merged)}, so these were summed into "
            "the groups that all have."
        )
    return shared, axes | {"age": ages}


def years_by_detail(
    counts: np.ndarray, listed: np.ndarray, axes: Axes, reading: Reading
) -> dict[tuple[bool, tuple[str, ...]], list[int]]:
    """The years' positions, by whether they have sexes and by their finest age groups."""
    found: dict[tuple[bool, tuple[str, ...]], list[int]] = {}
    ages, is_sex = np.array(axes["age"]), np.isin(axes["sex"], SEXES)
    are_groups = np.array([is_group(label) for label in axes["age"]])
    for year in np.flatnonzero(listed.any(axis=0)).tolist():
        given = ~np.isnan(counts[..., year]).all(axis=0)
        spanned = listed[:, year] & are_groups
        counted = given.any(axis=0) & are_groups
        counted = counted if counted.any() else spanned
        by_sex = given[is_sex].any(axis=0)
        has_sexes = TOTAL not in axes["sex"] or bool(by_sex.any())
        few = ages[counted].tolist()
        is_open = reading.options.totals == "check" and not reading.unread
        if is_open and _are_side_counts(counts[..., year], axes["age"], few):
            reading.warn(
                f"The ages {listing(few)} hold only some of the people, so the totals were read "
                "without ages."
            )
            has_sexes = TOTAL not in axes["sex"] or by_sex[axes["age"].index(TOTAL)]
            found.setdefault((bool(has_sexes), ()), []).append(year)
            continue
        if has_sexes and TOTAL in axes["sex"]:
            both = given[axes["sex"].index(TOTAL)] & are_groups
            has_sexes = (
                2 * by_sex[both].sum() >= both.sum() or by_sex[are_groups].sum() > both.sum()
            )
            counted, spanned = (counted, spanned) if has_sexes else (both, both)
        if by_sex.any() and not has_sexes:
            reading.warn(
                "The table gives ages for both sexes together, and sexes for all ages together. "
                f"The ages were kept; for the sexes, give {option('sex', 'male')} --sex female."
            )
        groups = _year_groups(ages[counted].tolist(), ages[spanned].tolist())
        found.setdefault((bool(has_sexes), groups), []).append(year)
    return found


def _are_side_counts(counts: np.ndarray, ages: list[str], groups: list[str]) -> bool:
    """Whether a few groups, such as children, stand beside the totals and hold only some people."""
    if not 0 < len(groups) <= FEW_GROUPS or TOTAL not in ages:
        return False
    bounds = sorted(map(age_bounds, groups))
    reached = 0.0
    for start, end in bounds:
        reached = max(reached, end) if start <= reached else reached
    parts = counts[:, :, [ages.index(x) for x in groups]]
    totals = counts[:, :, ages.index(TOTAL)][~np.isnan(parts).all(axis=2)]
    is_short = abs(np.nansum(parts) - np.nansum(totals)) > 0.02 * np.nansum(totals) > 0
    return reached < math.inf and bool(is_short)


def _year_groups(counted: list[str], listed: list[str]) -> tuple[str, ...]:
    """A year's groups: those with counts if they cover all its ages, or else all those listed."""
    if not listed:
        return ()
    groups = finest_groups(counted)
    span = [age_bounds(label) for label in listed]
    covers = age_bounds(groups[0])[0] == min(span)[0] and age_bounds(groups[-1])[1] == max(
        x[1] for x in span
    )
    return tuple(groups if covers and set(groups) <= set(counted) else finest_groups(listed))
