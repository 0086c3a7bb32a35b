"""Keep a tabulation's finest ages and its two sexes. Their totals are set aside, as a check."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.schema import SEXES
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide
from popcube.kernels.rounding import apportion
from popcube.tables.areas.counts import Counts
from popcube.tables.areas.parents import Areas
from popcube.tables.labels import OTHER, TOTAL, UNSTATED
from popcube.tables.reading import Reading, amount, many, option
from popcube.tables.totals import check_totals

_VERY_OLD = 100
_FEW = 0.01


@dataclass(eq=False)
class Tabulation:
    """The years of one table that share their age groups. NaN marks a missing count."""

    file: str
    areas: Areas
    sexes: list[str]
    ages: list[str]
    years: list[str]  # 2019, or 2019-08-24
    counts: np.ndarray  # (area, sex, age and then unstated, year)
    blank: str = ""  # where the first blank cell is


def _namer(
    tabulation: Tabulation, ages: list[str], sexes: list[str]
) -> Callable[[tuple[int, ...]], str]:
    def describe(cell: tuple[int, ...]) -> str:
        area, sex, age, year = cell
        name = tabulation.areas.levels[-1].name[area] or "the area"
        return f"{name} (sex {sexes[sex]}, age {ages[age]}, {tabulation.years[year][:4]})"

    return describe


def reduce_ages(tabulation: Tabulation, groups: list[str], reading: Reading) -> None:
    """Keep ``groups`` and the unstated; the other ages are their sums."""
    position = {label: index for index, label in enumerate(tabulation.ages)}
    source = tabulation.counts
    if not groups:
        groups, position = ["0+"], {"0+": position.get(TOTAL, 0)}
        reading.note(f"No ages are given for {listing(tabulation.years)}.")
    wanted = [*groups, UNSTATED]
    counts = source[:, :, [position.get(label, 0) for label in wanted]]
    counts[:, :, [label not in position for label in wanted]] = np.nan
    absent = np.isnan(counts[:, :, :-1]).all(axis=2)
    counts[:, :, -1] = np.where(absent, counts[:, :, -1], np.nan_to_num(counts[:, :, -1]))
    bounds = np.array([age_bounds(label) for label in groups])
    sums = [
        x for x in position if x not in wanted and not np.isnan(source[:, :, position[x]]).all()
    ]
    inside = np.ones((len(wanted), len(sums)))
    for column, label in enumerate(sums):
        if label != TOTAL:
            start, end = age_bounds(label)
            fits = start in bounds[:, 0] and end in bounds[:, 1]
            inside[:, column] = [*((bounds[:, 0] >= start) & (bounds[:, 1] <= end) & fits), False]
    if odd := [label for label, column in zip(sums, inside.T, strict=True) if not column.any()]:
        reading.warn(f"The age groups {listing(odd)} cut across the others, and were left out.")
    stated = source[:, :, [position[label] for label in sums]]
    stated[:, :, ~inside.any(axis=0)] = np.nan
    summed = (
        np.einsum("asgy,gk->asky", np.nan_to_num(counts), inside, optimize=True) if sums else stated
    )
    confirmed = np.zeros(absent.shape, bool)
    if TOTAL in sums:
        confirmed = np.abs(stated - summed)[:, :, sums.index(TOTAL)] < 0.01
        if (zeros := np.isnan(counts) & confirmed[:, :, None])[:, :, :-1].any():
            reading.warn(
                f"Read {many(int(zeros[:, :, :-1].sum()), 'blank or absent cell')} as zero: the "
                "table's totals leave no one for them."
            )
            counts[zeros] = 0
    stated[np.broadcast_to(absent[:, :, None], stated.shape)] = np.nan
    if sums and reading.options.missing != "zero" and np.isnan(counts).any():
        # A sum over a missing count checks nothing, and the gap itself is what must be named.
        stated[np.einsum("asgy,gk->asky", np.isnan(counts), inside) > 0] = np.nan
    if TOTAL in sums and bounds[0, 0] == 0 and bounds[-1, 1] == math.inf:
        total = sums.index(TOTAL)
        rest = _left_without_age(tabulation, stated[:, :, total], summed[:, :, total], reading)
        counts[:, :, -1] += rest
        summed[:, :, total] += rest
    check_totals(
        stated,
        summed,
        "totals of ages",
        _namer(tabulation, sums, tabulation.sexes),
        reading,
        rounding=_rounding(counts, len(groups)),
    )
    start, end = age_bounds(groups[-1])
    if end < math.inf and (end >= _VERY_OLD or (end > 65 and confirmed.any())):
        reading.note(f"The last age group, {groups[-1]}, was read as {start}+.")
        groups[-1] = age_label(start, math.inf)
    elif end < math.inf or bounds[0, 0] > 0:
        reading.warn(f"The table covers only the ages {age_label(int(bounds[0, 0]), end)}.")
    tabulation.ages, tabulation.counts = groups, counts


def _left_without_age(
    tabulation: Tabulation, stated: np.ndarray, summed: np.ndarray, reading: Reading
) -> np.ndarray:
    """The few people whom the totals hold and no age does, as where unstated ages are not listed.

    The total of both sexes must hold them too, so that a mistyped total adds no one.
    """
    rest = np.nan_to_num(stated - summed).round(6)
    if (
        TOTAL not in tabulation.sexes
        or len(tabulation.sexes) == 1
        or (rest < 0).any()
        or (rest > _FEW * summed + 1).any()
    ):
        return np.zeros_like(rest)
    both = rest[:, tabulation.sexes.index(TOTAL)]
    rest = rest * np.isclose(2 * both, rest.sum(axis=1))[:, None]
    if rest.any():
        names = listing(tabulation.areas.levels[-1].name[rest.any(axis=(1, 2))])
        reading.warn(
            f"The totals{f' of {names}' * bool(names)} hold "
            f"{many(rest.sum() / 2, 'person', 'people')} "
            "more than the ages do, who were counted as of unstated age."
        )
    return rest


def reduce_sexes(tabulation: Tabulation, reading: Reading) -> None:
    """Keep men and women. Both sexes together are a check, or give the sex that is not listed."""
    by_sex = dict(zip(tabulation.sexes, np.moveaxis(tabulation.counts, 1, 0), strict=True))
    both = by_sex.pop(TOTAL, None)
    other = np.nan_to_num(by_sex.pop(OTHER)) if OTHER in by_sex else None
    if both is not None and np.isnan(both).all():
        both = None
    if both is not None and len(by_sex) == 1:
        (given,) = by_sex
        rest = both - by_sex[given] - (0 if other is None else other)
        if np.isnan(rest[:, :-1]).mean() < 0.5 and not (rest < 0).any() and (rest > 0).any():
            by_sex[SEXES[1 - SEXES.index(given)]] = rest
            reading.warn(
                f"Only {given}s and both sexes are given; the other sex is their difference."
            )
        elif (rest < -0.01).any():
            raise InputError(
                f"rows with no sex, or both, hold fewer people than the {given}s alone",
                fix="Fill in their sex",
            )
        else:
            reading.note("Set aside the totals of both sexes.")
        both = None
    sexes = [sex for sex in SEXES if sex in by_sex]
    counts = np.stack([by_sex[sex] for sex in sexes], axis=1)
    if both is not None:
        summed = np.nansum(counts, axis=1) + (0 if other is None else other)
        zeros = np.isnan(counts) & (np.abs(both - summed) < 0.01)[:, None]
        if zeros[:, :, :-1].any():
            reading.warn(
                f"Read {many(int(zeros[:, :, :-1].sum()), 'blank or absent cell')} as zero: both "
                "sexes together leave no one for them."
            )
        counts[zeros] = 0
        if reading.options.missing != "zero":
            both[np.isnan(counts).any(axis=1)] = np.nan
        both[:, -1][(both[:, -1] == 0) & (summed[:, -1] == 0)] = np.nan
        describe = _namer(tabulation, [*tabulation.ages, UNSTATED], ["both"])
        check_totals(
            both[:, None],
            summed[:, None],
            "totals of both sexes",
            describe,
            reading,
            rounding=_rounding(counts, 2),
        )
    if other is not None and other.any():
        counts += _shared_between_sexes(other, np.nan_to_num(counts))
        reading.warn(
            f"{amount(other.sum())} people of other or unknown sex were shared between the sexes "
            "of "
            "their area and age, in proportion. To leave them out, give "
            f"{option('ignore', 'LABEL')}."
        )
    tabulation.sexes, tabulation.counts = sexes, counts


def _shared_between_sexes(people: np.ndarray, counts: np.ndarray) -> np.ndarray:
    if (people % 1 == 0).all():
        return apportion(people, counts, axis=1)
    return people[:, None] * divide(counts, counts.sum(axis=1, keepdims=True), 1 / counts.shape[1])


def _rounding(counts: np.ndarray, parts: int) -> float:
    return Counts(np.nan_to_num(counts[:100].reshape(-1, 1))).rounding(parts)
