"""Lay one table's cells into arrays, with every total set aside and used as a check."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.schema import SEXES
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide
from popcube.kernels.rounding import apportion
from popcube.tables.age_groups import finest_groups, is_group
from popcube.tables.areas.parents import Areas, find_areas
from popcube.tables.areas.places import TablePlaces, find_places
from popcube.tables.follow.cells import Cells
from popcube.tables.grid import limits
from popcube.tables.grid.coded import Coded, combine, distinct, firsts
from popcube.tables.labels import OTHER, TOTAL, UNSTATED
from popcube.tables.prepare import without_duplicates
from popcube.tables.reading import Reading, amount, many, option
from popcube.tables.totals import check_totals

_AXES = ("sex", "age", "year")
_VERY_OLD = 100
_FEW = 0.01


@dataclass(eq=False)
class Piece:
    """The years of one table that share their age groups. NaN marks a missing count."""

    file: str
    areas: Areas
    sexes: list[str]
    ages: list[str]
    years: list[str]  # 2019, or 2019-08-24
    counts: np.ndarray  # (area, sex, age and then unstated, year)
    blank: str = ""  # where the first blank cell is


def make_pieces(cells: Cells, file: str, reading: Reading) -> list[Piece]:
    """One table as arrays."""
    _require_labels(cells, reading)
    places = find_places(cells, reading)
    whole = places.index
    places = _tell_namesakes_apart(cells, places, reading)
    cells, index = without_duplicates(cells, places.index, reading)
    axes = {dim: list(cells.labels[dim].labels) for dim in _AXES}
    shape = (int(index.max()) + 1, *map(len, axes.values()))
    _check_size(shape, len(cells), reading)
    counts = np.full(shape, np.nan)
    counts[(index, *(cells.labels[dim].codes for dim in _AXES))] = cells.values

    def cell_name(cell: int) -> str:
        at = np.unravel_index(cell, shape[1:])
        return ", ".join(f"{dim} {axes[dim][i]}" for dim, i in zip(_AXES, at, strict=True))

    areas = find_areas(places, counts.reshape(len(counts), -1), cell_name, reading)
    if places.index is not whole:
        paths = [pd.factorize(level.code)[0] for level in areas.levels]
        if distinct(paths, len(areas.places)) < len(areas.places):
            without_duplicates(cells, whole, reading)  # they were duplicates after all
    counts = counts[areas.places] if len(areas.places) < len(counts) else counts
    listed = np.zeros(shape[2:], bool)
    kept = np.isin(index, areas.places) if len(counts) < shape[0] else slice(None)
    listed[cells.labels["age"].codes[kept], cells.labels["year"].codes[kept]] = True
    by_detail: dict[tuple[bool, tuple[str, ...]], list[int]] = {}
    is_sex = np.isin(axes["sex"], SEXES)
    for year in np.flatnonzero(listed.any(axis=0)).tolist():
        present = ~np.isnan(counts[..., year]).all(axis=(0, 1))
        present = present if present[[is_group(x) for x in axes["age"]]].any() else listed[:, year]
        groups = [x for x, has in zip(axes["age"], present, strict=True) if has and is_group(x)]
        spanned = [
            x for x, has in zip(axes["age"], listed[:, year], strict=True) if has and is_group(x)
        ]
        by_sex = ~np.isnan(counts[:, is_sex, :, year]).all(axis=(0, 1))
        has_sexes = bool(by_sex[np.isin(axes["age"], groups)].any() if groups else by_sex.any())
        has_sexes |= TOTAL not in axes["sex"] or not np.isfinite(counts[..., year]).any()
        if by_sex.any() and not has_sexes:
            reading.warn(
                "The table gives ages for both sexes together, and sexes for all ages together. "
                f"The ages were kept; for the sexes, give {option('sex', 'male')} --sex female."
            )
        by_detail.setdefault((has_sexes, _year_groups(groups, spanned)), []).append(year)
    pieces = []
    for (has_sexes, finest), years in by_detail.items():
        piece = Piece(
            file,
            areas,
            axes["sex"],
            axes["age"],
            [axes["year"][y] for y in years],
            counts[..., years],
        )
        if not has_sexes:
            piece.sexes, piece.counts = [TOTAL], piece.counts[:, [axes["sex"].index(TOTAL)]]
            reading.note(f"No sexes are given for {listing(piece.years)}.")
        _reduce_ages(piece, list(finest), reading)
        if has_sexes:
            _reduce_sexes(piece, reading)
        _refuse_suspects(piece, reading)
        if np.isnan(piece.counts).any():
            piece.blank = _first_blank(cells, index, piece)
        pieces.append(piece)
    return pieces


def _refuse_suspects(piece: Piece, reading: Reading) -> None:
    """Refuse a result that is possible, but more likely a misreading."""
    is_whole = (
        piece.sexes in (list(SEXES), [TOTAL])
        and piece.ages[0][0] == "0"
        and piece.ages[-1][-1] == "+"
    )
    unread = [
        x for x in reading.unread if not is_whole or (piece.ages == ["0+"] and re.search(r"\d", x))
    ]
    if unread and not reading.options.sex:
        raise InputError(
            f"some ages or sexes are missing, and the columns {listing(unread)} are not understood",
            fix=f"Say what each holds with {option('labels', repr(unread[0] + '=female 5-9'))}, "
            f"or leave it out with {option('ignore', 'HEADER')}",
        )
    sums = np.nansum(piece.counts, axis=2)
    in_hundreds = any((np.abs(x - 100) < 1).all() for x in (sums, sums.sum(axis=1)))
    if in_hundreds and reading.options.scale is None and (piece.counts % 1 > 0).any():
        raise InputError(
            "the counts add up to 100, and look like percentages",
            fix=f"Give numbers of people; if these are, give {option('scale', '1')}",
        )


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


def _require_labels(cells: Cells, reading: Reading) -> None:
    if "year" not in cells.labels:
        raise InputError("the table names no year", fix=f"Give {option('year', 'YEAR')}")
    cells.labels.setdefault("sex", Coded.constant(TOTAL, len(cells)))
    cells.labels.setdefault("age", Coded.constant(TOTAL, len(cells)))


def _tell_namesakes_apart(cells: Cells, places: TablePlaces, reading: Reading) -> TablePlaces:
    """A label that comes again with all its cells may be another area, under another parent."""
    codes = [places.index, *(cells.labels[dim].codes for dim in _AXES)]
    if reading.options.duplicates != "refuse" or distinct(codes, len(cells)) == len(cells):
        return places
    cell = combine(codes, len(cells))
    turn = pd.Series(cell).groupby(cell).cumcount().to_numpy()
    index = combine([places.index, turn], len(cells))
    origin = places.index[firsts(index)]
    sizes = np.bincount(index)
    is_whole = 2 * sizes > sizes[np.unique(origin, return_index=True)[1]][origin]
    if not is_whole.all() or len(set(origin)) == 1:
        return places
    return TablePlaces(index, [level.take(origin) for level in places.levels], places.country)


def _check_size(shape: tuple[int, ...], given: int, reading: Reading) -> None:
    size = math.prod(shape)
    sizes = f"{many(shape[0], 'area')}, {many(shape[2], 'age')} and {many(shape[3], 'year')}"
    limits.within(size, limits.CUBE_CELLS, f"cells as a cube of {sizes}")
    if size > max(20 * given, 10**6) and reading.options.missing == "refuse":
        raise InputError(
            f"{sizes} make {size:,} cells, but the table gives only {given:,}",
            fix=f"Check the columns; if the others are empty, give {option('missing', 'zero')}",
        )


def _namer(piece: Piece, ages: list[str], sexes: list[str]) -> Callable[[tuple[int, ...]], str]:
    def describe(cell: tuple[int, ...]) -> str:
        area, sex, age, year = cell
        name = piece.areas.levels[-1].name[area] or "the area"
        return f"{name} (sex {sexes[sex]}, age {ages[age]}, {piece.years[year][:4]})"

    return describe


def _reduce_ages(piece: Piece, groups: list[str], reading: Reading) -> None:
    """Keep ``groups`` and the unstated; the other ages are their sums."""
    position = {label: index for index, label in enumerate(piece.ages)}
    source = piece.counts
    if not groups:
        groups, position = ["0+"], {"0+": position.get(TOTAL, 0)}
        reading.note(f"No ages are given for {listing(piece.years)}.")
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
    if TOTAL in sums and bounds[0, 0] == 0 and bounds[-1, 1] == math.inf:
        total = sums.index(TOTAL)
        rest = _left_without_age(piece, stated[:, :, total], summed[:, :, total], reading)
        counts[:, :, -1] += rest
        summed[:, :, total] += rest
    check_totals(stated, summed, "totals of ages", _namer(piece, sums, piece.sexes), reading)
    start, end = age_bounds(groups[-1])
    if end < math.inf and (end >= _VERY_OLD or (end > 65 and confirmed.any())):
        reading.note(f"The last age group, {groups[-1]}, was read as {start}+.")
        groups[-1] = age_label(start, math.inf)
    elif end < math.inf or bounds[0, 0] > 0:
        reading.warn(f"The table covers only the ages {age_label(int(bounds[0, 0]), end)}.")
    piece.ages, piece.counts = groups, counts


def _left_without_age(
    piece: Piece, stated: np.ndarray, summed: np.ndarray, reading: Reading
) -> np.ndarray:
    """The few people whom the totals hold and no age does, as where unstated ages are not listed.

    The total of both sexes must hold them too, so that a mistyped total adds no one.
    """
    rest = np.nan_to_num(stated - summed).round(6)
    if (
        TOTAL not in piece.sexes
        or len(piece.sexes) == 1
        or (rest < 0).any()
        or (rest > _FEW * summed + 1).any()
    ):
        return np.zeros_like(rest)
    both = rest[:, piece.sexes.index(TOTAL)]
    rest = rest * np.isclose(2 * both, rest.sum(axis=1))[:, None]
    if rest.any():
        names = listing(piece.areas.levels[-1].name[rest.any(axis=(1, 2))])
        reading.warn(
            f"The totals{f' of {names}' * bool(names)} hold "
            f"{many(rest.sum() / 2, 'person', 'people')} "
            "more than the ages do, who were counted as of unstated age."
        )
    return rest


def _reduce_sexes(piece: Piece, reading: Reading) -> None:
    """Keep men and women. Both sexes together are a check, or give the sex that is not listed."""
    by_sex = dict(zip(piece.sexes, np.moveaxis(piece.counts, 1, 0), strict=True))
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
        both[:, -1][(both[:, -1] == 0) & (summed[:, -1] == 0)] = np.nan
        describe = _namer(piece, [*piece.ages, UNSTATED], ["both"])
        check_totals(both[:, None], summed[:, None], "totals of both sexes", describe, reading)
    if other is not None and other.any():
        counts += _shared_between_sexes(other, np.nan_to_num(counts))
        reading.warn(
            f"{amount(other.sum())} people of other or unknown sex were shared between the sexes "
            "of "
            "their area and age, in proportion. To leave them out, give "
            f"{option('ignore', 'LABEL')}."
        )
    piece.sexes, piece.counts = sexes, counts


def _shared_between_sexes(people: np.ndarray, counts: np.ndarray) -> np.ndarray:
    if (people % 1 == 0).all():
        return apportion(people, counts, axis=1)
    return people[:, None] * divide(counts, counts.sum(axis=1, keepdims=True), 1 / counts.shape[1])


def _first_blank(cells: Cells, index: np.ndarray, piece: Piece) -> str:
    """The first cell of the file that should hold one of the piece's missing counts."""
    entries = np.flatnonzero(np.isnan(cells.values))
    areas = pd.Index(piece.areas.places).get_indexer(index[entries])
    at = [areas]
    for dim, labels in zip(_AXES, (piece.sexes, piece.ages, piece.years), strict=True):
        column = cells.labels[dim]
        at.append(pd.Index(labels).get_indexer(column.labels)[column.codes[entries]])
    missing = (np.array(at) >= 0).all(axis=0) & np.isnan(piece.counts[tuple(at)])
    if not missing.any():
        return ""
    entry = entries[np.argmax(missing)]
    text = cells.text(entry)
    return cells.place(entry) + (f" holds {text!r}" if text else " is blank")
