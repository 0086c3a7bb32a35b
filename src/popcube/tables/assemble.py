"""Put the pieces of one or several tables together as a cube."""

import datetime as dt
import math
import re

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds
from popcube.cube.schema import SEXES, TOTAL, make_cube
from popcube.cube.variables import count_variable
from popcube.errors import InputError, listing, near_matches
from popcube.tables import limits
from popcube.tables import words as w
from popcube.tables.agesets import common_groups
from popcube.tables.pieces import Piece
from popcube.tables.places import Level
from popcube.tables.reading import Reading, amount, as_list, many, option


def assemble(pieces: list[Piece], reading: Reading) -> xr.Dataset:
    """The cube, with a variable ``unstated`` if anyone's age is."""
    levels, rows = _unite_areas(pieces, reading)
    sexes = [sex for sex in SEXES if any(sex in piece.sexes for piece in pieces)]
    ages = _unite_ages(pieces, reading)
    dates = _dates(pieces, reading)
    years = list(dates)
    shape = (len(levels[-1].code), len(sexes), len(ages) + 1, len(years))
    limits.within(math.prod(shape), limits.CUBE_CELLS, "cells as a cube")
    counts = np.full(shape, np.nan)
    for piece, at in zip(pieces, rows, strict=True):
        own_years = [years.index(int(year[:4])) for year in piece.years]
        own_sexes = [sexes.index(sex) for sex in piece.sexes]
        cells = np.ix_(at, np.array(own_sexes), np.arange(shape[2]), np.array(own_years))
        counts[cells] = (
            _merged(counts[cells], piece, at, levels[-1], reading)
            if piece is not pieces[0]
            else piece.counts
        )
    kept = _settle_missing(counts, levels[-1], (sexes, ages, years), pieces, reading)
    if not kept.all():
        counts, levels = counts[kept], [level.take(kept) for level in levels]
    if (np.rint(counts) == counts).all():
        counts = counts.astype(np.int64)
    else:
        reading.note("Some counts are fractional, and were kept so.")
    names = _level_names(levels, reading)
    cube = make_cube(
        np.ascontiguousarray(counts[:, :, :-1]),
        area=levels[-1].code,
        name=levels[-1].name,
        parents={name: level.code for name, level in zip(names[1:], levels[-2::-1], strict=True)},
        sex=sexes,
        age=ages,
        year=years,
        date=list(dates.values()),
        level=names[0],
        attrs={"place": country} if (country := pieces[0].areas.country) else None,
    )
    for name, level in zip(names[1:], levels[-2::-1], strict=True):
        if (level.name != level.code).any():
            cube = cube.assign_coords({f"{name}_name": ("area", level.name)})
    if counts[:, :, -1].any():
        unstated = counts[:, :, -1].copy()
        cube["unstated"] = count_variable(
            ("area", "sex", "year"), unstated, "people of unstated age"
        )
    return cube


def _unite_areas(pieces: list[Piece], reading: Reading) -> tuple[list[Level], list[np.ndarray]]:
    """All areas with unique codes, and where each piece's areas lie among them."""
    deepest = max((piece.areas.levels for piece in pieces), key=len)
    frames = []
    for piece in pieces:
        own = piece.areas.levels
        frame = pd.DataFrame(
            {
                (part, depth): getattr(level, part)
                for depth, level in enumerate(own[::-1])
                for part in ("code", "name")
            },
            dtype=object,
        )
        frames.append(frame)
    _align_spellings(frames, reading)
    depths = range(len(deepest))
    for depth in reversed(depths[:-1]):
        _qualify(frames, pieces, depth, reading)
    # Later years come last, so that an area keeps its latest name and parents.
    order = sorted(range(len(pieces)), key=lambda i: max(pieces[i].years))
    codes = pd.Index(
        pd.unique(np.concatenate([frame["code", 0].to_numpy() for frame in frames])), dtype=object
    )
    rows = [codes.get_indexer(frame["code", 0]) for frame in frames]
    levels = [
        Level(x.stem, np.full(len(codes), "", object), np.full(len(codes), "", object))
        for x in deepest[::-1]
    ]
    for index in order:
        for depth in range(len(pieces[index].areas.levels)):
            level, at = levels[depth], rows[index]
            code, name = (frames[index][part, depth].to_numpy() for part in ("code", "name"))
            if len(moved := at[(level.code[at] != "") & (level.code[at] != code)]):
                reading.warn(
                    f"The tables give different parents for {listing(codes[moved])}. The latest "
                    "were kept."
                )
            level.code[at] = code
            level.name[at] = np.where((name == code) & (level.name[at] != ""), level.name[at], name)
    if list(codes) == [""]:
        levels[0].code[0], levels[0].name[0] = TOTAL, pieces[0].areas.country or "Total"
    elif len(lacking := codes[np.any([level.code == "" for level in levels], axis=0)]):
        raise InputError(
            "one table names no area"
            if "" in codes
            else f"no table gives a parent for {listing(lacking)}",
            fix="Give every table the same columns of areas",
        )
    return levels[::-1], rows


def _align_spellings(frames: list[pd.DataFrame], reading: Reading) -> None:
    """Match 1 with 001 and NAIROBI with Nairobi across tables, where nothing else fits."""
    for column in {x for frame in frames for x in frame.columns if x[0] == "code"}:
        sets = [set(frame[column]) for frame in frames if column in frame]
        if all(labels == sets[0] for labels in sets):
            continue
        key = {x: "".join(w.words(x)).lstrip("0") for labels in sets for x in labels}
        if any(len({key[x] for x in labels}) < len(labels) for labels in sets):
            continue
        best = {key[x]: x for x in sorted(key, key=lambda x: (len(x), not x.isupper(), x))}
        if changed := sorted(x for x in key if best[key[x]] != x):
            pairs = listing((f"{x} as {best[key[x]]}" for x in changed), most=3)
            reading.warn(f"Areas are spelt differently in the tables; read {pairs}.")
            for frame in (frame for frame in frames if column in frame):
                frame[column] = pd.Series([best[key[x]] for x in frame[column]], dtype=object)


def _qualify(frames: list[pd.DataFrame], pieces: list[Piece], depth: int, reading: Reading) -> None:
    """Put the parent before each label that is used under several parents at once."""
    code, parent = ("code", depth), ("code", depth + 1)
    nested = [
        (frame, piece) for frame, piece in zip(frames, pieces, strict=True) if parent in frame
    ]
    repeated: set[str] = set()
    for year in {piece.years[0][:4] for _, piece in nested}:
        pairs = [
            x[[code, parent]] for x, piece in nested if any(y[:4] == year for y in piece.years)
        ]
        labels = pd.concat(pairs).drop_duplicates()[code]
        repeated |= set(labels[labels.duplicated()])
    for frame, _ in nested if repeated else ():
        frame[code] = frame[code].where(
            ~frame[code].isin(repeated), frame[parent] + "/" + frame[code]
        )
    if repeated:
        reading.note(
            "Labels that repeat across parents were given codes of the form parent/label: "
            f"{listing(sorted(repeated))}."
        )


def _unite_ages(pieces: list[Piece], reading: Reading) -> list[str]:
    """Sum every piece to the age groups that all share."""
    ages = common_groups([piece.ages for piece in pieces])
    for piece in pieces:
        if piece.ages != ages:
            merged = [label for label in piece.ages if label not in ages]
            into = [label for label in ages if label not in piece.ages]
            reading.warn(
                "The tables or years have different age groups. For "
                f"{listing(x[:4] for x in piece.years)}, "
                f"{listing(merged)} were summed into {listing(into)}."
            )
            starts = [age_bounds(label)[0] for label in piece.ages]
            cuts = [starts.index(age_bounds(label)[0]) for label in ages] + [len(starts)]
            piece.counts, piece.ages = np.add.reduceat(piece.counts, cuts, axis=2), ages
    return ages


def _dates(pieces: list[Piece], reading: Reading) -> dict[int, dt.date]:
    """Each year's reference date: as the options give it, or the table, or else 1 July."""
    dates = {}
    for piece in pieces:
        if len({label[:4] for label in piece.years}) < len(piece.years):
            raise InputError(
                f"the table has several dates in one year ({listing(sorted(piece.years))})",
                file=piece.file,
                fix=f"Leave all but one out with {option('ignore', 'LABEL')}",
            )
        for label in piece.years:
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


def _merged(
    old: np.ndarray, piece: Piece, at: np.ndarray, areas: Level, reading: Reading
) -> np.ndarray:
    twice = ~np.isnan(old) & ~np.isnan(piece.counts)
    policy = reading.options.duplicates
    if twice[:, :, :-1].any():
        area, sex, _, year = np.argwhere(twice)[0]
        what = f"{areas.name[at[area]]} ({piece.sexes[sex]}, {piece.years[year][:4]})"
        if policy == "refuse":
            raise InputError(
                f"{what} is also in an earlier table",
                file=piece.file,
                fix=f"Give {option('year', 'YEAR')} once for each table, or "
                f"{option('duplicates', 'sum|first')}",
            )
        done = "added up" if policy == "sum" else "taken from the first"
        reading.warn(
            f"{many(int(twice[:, :, :-1].sum()), 'cell')} in several tables, such as {what}, "
            f"{done}."
        )
    return np.where(
        np.isnan(old), piece.counts, old + np.where(twice & (policy == "sum"), piece.counts, 0)
    )


def _settle_missing(
    counts: np.ndarray,
    areas: Level,
    axes: tuple[list[str], list[str], list[int]],
    pieces: list[Piece],
    reading: Reading,
) -> np.ndarray:
    """Refuse missing counts, or make them zero, or drop their areas. Gives the areas to keep."""
    missing = np.isnan(counts[:, :, :-1])
    lacking = missing.any(axis=(1, 2, 3))
    np.nan_to_num(counts, copy=False)
    if not lacking.any():
        return ~lacking
    sexes, ages, years = axes
    area, sex, age, year = np.unravel_index(np.argmax(missing), missing.shape)
    absent = missing.all(axis=(1, 2))
    label = np.where(areas.code == areas.name, areas.code, areas.code + " " + areas.name)
    blank = next((piece for piece in pieces if piece.blank), None)
    if absent[area, year]:
        fault = f"{years[year]} has no counts for {listing(label[absent[:, year]])}"
        newcomers = label[~absent[:, year] & absent.any(axis=1)]
        if near := near_matches(label[area], newcomers, most=1):
            fault += f" (is {label[area]} the same as {near[0]}?)"
    else:
        fault = f"there is no count for {label[area]}, {sexes[sex]}, age {ages[age]}, {years[year]}"
        fault += (
            f" ({many(int(missing.sum()), 'cell')} missing in all)" if missing.sum() > 1 else ""
        )
    fault += f"; {blank.blank}" if blank else ""
    policy = reading.options.missing
    if policy == "refuse" or (policy == "drop" and lacking.all()):
        raise InputError(
            fault,
            file=blank.file if blank else None,
            fix=f"Complete the table, or give {option('missing', 'zero')} if no one is there, or "
            "--missing drop to leave out such areas",
        )
    if policy == "zero":
        reading.warn(f"Missing counts were read as zero: {fault}.")
        return np.ones(len(counts), bool)
    people = listing(
        f"{amount(x)} in {y}"
        for x, y in zip(counts[lacking].sum(axis=(0, 1, 2)), years, strict=True)
    )
    reading.warn(
        f"Left out {many(int(lacking.sum()), 'area')} with missing counts "
        f"({listing(label[lacking])}) and their people: {people}."
    )
    return ~lacking


def _level_names(levels: list[Level], reading: Reading) -> list[str]:
    """Lowest first. A higher level is named after its column, or else ``parent``."""
    if given := reading.options.levels:
        if len(given) != len(levels):
            raise InputError(
                f"the table has {many(len(levels), 'level')} of areas, and {len(given)} are named",
                fix=f"Give {option('levels', 'LOWEST,NEXT')} a name for each",
            )
        return given
    names = ["area"]
    for depth, level in enumerate(levels[-2::-1], start=1):
        stem = level.stem
        plain = not stem or stem in names or (depth == 1 and re.fullmatch(r"adm\d", stem))
        names.append((f"parent{depth}" if "parent" in names else "parent") if plain else stem)
    return names
