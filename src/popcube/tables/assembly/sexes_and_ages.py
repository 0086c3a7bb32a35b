"""Keep a tabulation's finest ages and its two sexes. Their totals are set aside, as a check."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.schema import SEXES
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide
from popcube.kernels.rounding import apportion
from popcube.tables.areas.chance import PlaceCounts
from popcube.tables.areas.parents import Areas
from popcube.tables.labels import OTHER, TOTAL, UNSTATED
from popcube.tables.reading import Reading, amount, many, option
from popcube.tables.totals import check_totals

_VERY_OLD = 100
_FEW, _MOST_UNSTATED = 0.01, 0.1  # shares of the people


@dataclass(eq=False)
class Tabulation:
    """A table as an array: its years that have the same age groups. NaN is a missing count."""

    file: str
    areas: Areas
    sexes: list[str]
    ages: list[str]
    years: list[str]  # 2019, or 2019-08-24
    counts: np.ndarray  # (area, sex, age and then unstated, year)
    blank: str = ""  # where the first blank cell is
    sheet: str = ""  # where a file gives several different tables

    @property
    def name(self) -> str:
        """What messages call it among other tables."""
        return f"sheet {self.sheet}" if self.sheet else Path(self.file).name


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
    rounding = _rounding(counts, len(groups))
    if TOTAL in sums:
        total = sums.index(TOTAL)
        own = (stated[:, :, total], summed[:, :, total])
        _add_total_of_both(tabulation, source[:, :, position[TOTAL]], counts, *own)
        if bounds[0, 0] == 0 and bounds[-1, 1] >= _VERY_OLD:
            rest = _left_without_age(tabulation, *own, rounding, reading)
            counts[:, :, -1] += rest
            summed[:, :, total] += rest
    check_totals(
        stated,
        summed,
        "totals of ages",
        _namer(tabulation, sums, tabulation.sexes),
        reading,
        rounding=rounding,
    )
    start, end = age_bounds(groups[-1])
    if end < math.inf and (end >= _VERY_OLD or (end > 65 and confirmed.any())):
        reading.note(f"The last age group, {groups[-1]}, was read as {start}+.")
        groups[-1] = age_label(start, math.inf)
    elif end < math.inf or bounds[0, 0] > 0:
        reading.warn(
            f"The table covers only the ages {age_label(int(bounds[0, 0]), end)}.", "decision"
        )
    tabulation.ages, tabulation.counts = groups, counts


def _add_total_of_both(
    tabulation: Tabulation,
    totals: np.ndarray,
    counts: np.ndarray,
    stated: np.ndarray,
    summed: np.ndarray,
) -> None:
    """Where both sexes have a total and no ages, hold that total against the ages of each sex."""
    if not {TOTAL, *SEXES} <= set(tabulation.sexes):
        return
    both = tabulation.sexes.index(TOTAL)
    sexes = [tabulation.sexes.index(sex) for sex in SEXES]
    is_bare = np.isnan(counts[:, both, :-1]).all(axis=1)
    is_bare &= ~np.isnan(counts[:, sexes, :-1]).any(axis=(1, 2))
    stated[:, both] = np.where(is_bare, totals[:, both], stated[:, both])
    summed[:, both] = np.where(is_bare, np.delete(summed, both, 1).sum(axis=1), summed[:, both])


def _left_without_age(
    tabulation: Tabulation,
    stated: np.ndarray,
    summed: np.ndarray,
    rounding: float,
    reading: Reading,
) -> np.ndarray:
    """The people whom the totals hold and no age does, as where unstated ages are not listed.

    A mistyped total must add no one. So the total of both sexes must agree where there is one, and
    elsewhere no area gains more than a tenth.
    """
    rest = np.nan_to_num(stated - summed).round(6)
    is_sex = np.array(tabulation.sexes) != TOTAL
    is_checked = reading.options.expect_total is not None and reading.options.totals == "check"
    is_confirmed, fits = np.zeros(rest.shape, bool), (rest <= _MOST_UNSTATED * summed) | is_checked
    if is_sex.sum() > 1 and not is_sex.all():
        both, has_both = rest[:, ~is_sex], ~np.isnan(stated[:, ~is_sex])
        is_alone = np.isnan(stated[:, is_sex]).all(axis=1, keepdims=True) & (both > 0)
        shared = _shared_between_sexes(np.maximum(both[:, 0], 0), summed[:, is_sex])
        rest[:, is_sex] = np.where(is_alone, shared, rest[:, is_sex])
        gap = np.abs(both - rest[:, is_sex].sum(axis=1, keepdims=True))
        is_confirmed |= has_both & ~is_alone & (gap < 1e-6)
        fits = np.where(has_both & ~is_alone, gap <= rounding, fits)
    excess = -rest[rest < 0].sum()  # totals that are too low show that others may be too high
    is_large = (rest > max(3, rounding)).any(axis=1, keepdims=True) & (rest > 0)
    is_large &= (rest >= -rounding).all(axis=1, keepdims=True) & (10 * excess < rest.sum())
    rest = rest * ((is_confirmed & (excess == 0)) | (fits & is_large))
    counted = is_sex if is_sex.sum() > 1 else ~is_sex if not is_sex.all() else is_sex
    people, most = rest[:, counted].sum(), _MOST_UNSTATED
    most = _FEW if reading.options.totals == "warn" else most
    if not people or (people > most * summed[:, counted].sum() + 1 and not is_checked):
        return np.zeros_like(rest)
    names = listing(tabulation.areas.levels[-1].name[rest.any(axis=(1, 2))])
    reading.warn(
        f"The totals{f' of {names}' * bool(names)} hold {many(people, 'person', 'people')} "
        "more than the ages do, who were counted as of unstated age.",
        "background",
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
            "of their area and age, in proportion. To leave them out, give "
            f"{option('ignore', 'LABEL')}.",
            "background",
        )
    tabulation.sexes, tabulation.counts = sexes, counts


def _shared_between_sexes(people: np.ndarray, counts: np.ndarray) -> np.ndarray:
    if (people % 1 == 0).all():
        return apportion(people, counts, axis=1)
    return people[:, None] * divide(counts, counts.sum(axis=1, keepdims=True), 1 / counts.shape[1])


def _rounding(counts: np.ndarray, parts: int) -> float:
    return PlaceCounts(np.nan_to_num(counts[:100].reshape(-1, 1))).rounding(parts)
