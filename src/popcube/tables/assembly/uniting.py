"""Unite the areas of several tables or years under one set of codes."""

import re

import numpy as np
import pandas as pd

from popcube.cube.inexact import Pairing
from popcube.cube.matching import plain_name
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, listing
from popcube.tables.areas.places import Level
from popcube.tables.assembly.sexes_and_ages import Tabulation
from popcube.tables.reading import Reading, many, option


def unite_areas(
    tabulations: list[Tabulation], reading: Reading
) -> tuple[list[Level], list[np.ndarray]]:
    """All areas with unique codes, and where each tabulation's areas lie among them."""
    deepest = max((tabulation.areas.levels for tabulation in tabulations), key=len)
    frames = []
    for tabulation in tabulations:
        own = tabulation.areas.levels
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
        _qualify(frames, tabulations, depth, reading)
    # Later years come last, so that an area keeps its latest name and parents.
    order = sorted(range(len(tabulations)), key=lambda i: max(tabulations[i].years))
    codes = pd.Index(
        pd.unique(np.concatenate([frame["code", 0].to_numpy() for frame in frames])), dtype=object
    )
    rows = [codes.get_indexer(frame["code", 0]) for frame in frames]
    levels = [
        Level(x.stem, np.full(len(codes), "", object), np.full(len(codes), "", object))
        for x in deepest[::-1]
    ]
    for index in order:
        for depth in range(len(tabulations[index].areas.levels)):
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
        levels[0].code[0], levels[0].name[0] = TOTAL, tabulations[0].areas.country or "Total"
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
    for column in sorted({x for frame in frames for x in frame.columns if x[0] == "code"}):
        holders = [frame for frame in frames if column in frame]
        sets = [set(frame[column]) for frame in holders]
        if all(labels == sets[0] for labels in sets):
            continue
        key = {x: plain_name(x).lstrip("0") for labels in sets for x in labels}
        if any(len({key[x] for x in labels}) < len(labels) for labels in sets):
            continue
        best = {key[x]: x for x in sorted(key, key=lambda x: (len(x), not x.isupper(), x))}
        spelling = {x: best[key[x]] for x in key}
        paired = _other_spellings([sorted({spelling[x] for x in labels}) for labels in sets])
        spelling = {x: paired.get(plain, plain) for x, plain in spelling.items()}
        if changed := sorted(
            (x for x in key if spelling[x] != x), key=lambda x: (x not in paired, x)
        ):
            pairs = listing((f"{x} as {spelling[x]}" for x in changed), most=max(3, len(paired)))
            reading.warn(f"Areas are spelt differently in the tables; read {pairs}.")
            for frame in holders:
                frame[column] = pd.Series([spelling[x] for x in frame[column]], dtype=object)
                names = [paired.get(x, x) for x in frame["name", column[1]]]
                frame["name", column[1]] = pd.Series(names, dtype=object)


def _other_spellings(lists: list[list[str]]) -> dict[str, str]:
    """The last list's spelling of the others' names, where most are alike and none is left over."""
    found: dict[str, str] = {}
    last = lists[-1]
    for names in (x for x in lists if len(x) == len(last) and x != last):
        if 2 * len(set(names) & set(last)) >= len(last):
            partner = Pairing(names, last).partner
            pairs = zip(names, partner, strict=True) if (partner >= 0).all() else ()
            found |= {name: last[at] for name, at in pairs if name != last[at]}
    return found


def _qualify(
    frames: list[pd.DataFrame], tabulations: list[Tabulation], depth: int, reading: Reading
) -> None:
    """Put the parent before each label that is used under several parents at once."""
    code, parent = ("code", depth), ("code", depth + 1)
    nested = [
        (frame, tabulation)
        for frame, tabulation in zip(frames, tabulations, strict=True)
        if parent in frame
    ]
    repeated: set[str] = set()
    for year in {tabulation.years[0][:4] for _, tabulation in nested}:
        pairs = [
            x[[code, parent]]
            for x, tabulation in nested
            if any(y[:4] == year for y in tabulation.years)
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


def level_names(levels: list[Level], reading: Reading) -> list[str]:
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
