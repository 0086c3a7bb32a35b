"""From columns of codes and names to areas, each with its code, its name and its parents."""

import re
from dataclasses import dataclass
from functools import cmp_to_key

import numpy as np

from popcube.errors import listing
from popcube.tables import words as w
from popcube.tables.captions import header_words, is_place_word, place_stem
from popcube.tables.follow.cells import Cells
from popcube.tables.grid.coded import Coded, combine, distinct, firsts
from popcube.tables.reading import Reading, many

_CODE_AND_NAME = re.compile(r"([A-Z]{0,3}\d[\dA-Z.]*)(?: ?[-:] | )(\D.*)")
_TOTAL_WORD = re.compile("total|jumla|insgesamt|zusammen")
_SUBTOTAL = re.compile(r"(?i)^(sub-?)?total\b|^jumla\b|\b((sub-?)?total|insgesamt|zusammen)\)?$")


@dataclass
class Level:
    """One level of areas, with a label for every place. A blank code means "all of them"."""

    stem: str  # the kind of area, where its column says
    code: np.ndarray
    name: np.ndarray
    is_coded: bool = False  # the codes are more than the names again

    def take(self, places: np.ndarray) -> "Level":
        """The same level for some of the places."""
        return Level(self.stem, self.code[places], self.name[places], self.is_coded)


@dataclass
class TablePlaces:
    """The distinct places of a table. ``levels`` runs from the highest to the areas' own."""

    index: np.ndarray  # each fact's place
    levels: list[Level]
    country: str = ""


def find_places(cells: Cells, reading: Reading) -> TablePlaces:
    """Tell the places apart by as few keys as will do; the other keys describe them."""
    columns = {key: _without_point(cells.labels[key]) for key in cells.roles}
    cells.labels |= columns
    country = ""
    for key, column in list(columns.items()):
        if place_stem(key) in w.COUNTRY and len(column.labels) == 1 and len(columns) > 1:
            country = country if _is_code(key, column) else str(column.labels[0])
            del columns[key]
    identity = _identity(cells, columns, reading)
    index = combine((columns[key].codes for key in identity), len(cells))
    size = int(index.max()) + 1
    table = {
        key: column.take(firsts(index))
        if key in identity
        else _latest(cells, key, index, size, reading)
        for key, column in columns.items()
    }
    for key in [key for key in table if key not in identity and cells.roles[key] == "place"]:
        labels = table[key].labels
        is_idle = len(labels) == 1 < size and not place_stem(key)
        names_kinds = len(labels) < 10 and all(
            is_place_word(w.fold(x).split(" ")[-1]) for x in labels
        )
        if table[key].blank().mean() > 0.5 or is_idle or (names_kinds and not place_stem(key)):
            del table[key]
    levels = [_level(keys, table, cells.roles) for keys in _group_levels(table, cells.roles)]
    if used := [key for key in table if key in identity]:
        reading.note(f"Areas are told apart by {listing(map(repr, used))}.")
    blank = np.full(size, "", dtype=object)
    return TablePlaces(index, levels or [Level("", blank, blank)], country)


def is_subtotal(label: str) -> bool:
    """Whether a place's label marks a sum: Total, Whole country, Northern total."""
    may_say_so = _TOTAL_WORD.search(label.lower())  # far quicker than the full pattern
    return bool(may_say_so and _SUBTOTAL.search(label)) or (len(label) > 1 and w.is_total(label))


def _without_point(column: Coded) -> Coded:
    """Codes that a program has written as 12.0."""
    labels = column.labels
    if all(label.endswith(".0") or not label for label in labels):
        return column.map(lambda label: label.removesuffix(".0"))
    return column


def _is_code(key: str, column: Coded) -> bool:
    found = set(header_words(key))
    if found & (w.CODE | w.NAME):
        return bool(found & w.CODE)
    labels = [label for label in column.labels[:200] if label]
    return sum(bool(re.fullmatch(r"\S*\d\S*", label)) for label in labels) > 0.8 * len(labels)


def _identity(cells: Cells, columns: dict[str, Coded], reading: Reading) -> list[str]:
    def rank(key: str) -> tuple[bool, ...]:
        role, column = cells.roles[key], columns[key]
        return (role != "area", not _is_code(key, column), role != "parent")

    varying = [key for key in columns if len(columns[key].labels) > 1]
    varying.sort(key=lambda key: (*rank(key), -len(columns[key].labels)))
    if reading.kind == "counts":  # controls may be sparse, so rows that differ are never merged
        return varying[:1] + [key for key in varying[1:] if cells.roles[key] != "name"]
    identity: list[str] = []
    told = 0
    for key in varying:
        if told == len(cells):
            break
        more = cells.told_apart([*identity, key])
        if more > told:
            identity, told = [*identity, key], more
            _merge_spellings(cells, columns, identity, told, reading)
    return identity


def _merge_spellings(
    cells: Cells, columns: dict[str, Coded], identity: list[str], told: int, reading: Reading
) -> None:
    """NAIROBI and Nairobi are one area, unless both have a count for the same cell."""
    key = identity[-1]
    column = columns[key]
    first = {label.casefold().rstrip("."): label for label in column.labels[::-1]}
    if len(first) < len(column.labels):
        cells.labels[key] = column.map(lambda label: first[label.casefold().rstrip(".")])
        if cells.told_apart(identity) == told:
            others = set(column.labels) - set(first.values())
            reading.warn(
                f"Other spellings of an area's label were merged: {listing(sorted(others))}."
            )
            columns[key] = cells.labels[key]
        cells.labels[key] = columns[key]


def _latest(cells: Cells, key: str, index: np.ndarray, size: int, reading: Reading) -> Coded:
    """Each place's label under ``key``: that of its latest year, should they differ."""
    column = cells.labels[key]
    given = np.flatnonzero(~column.blank())
    chosen = firsts(index)
    chosen[index[given]] = given
    differs = np.flatnonzero(column.codes[given] != column.codes[chosen][index[given]])
    if len(differs):
        if "year" in cells.labels:
            years = cells.labels["year"]
            rank = np.argsort(np.argsort(years.labels)).astype(np.uint16)
            ordered = given[np.argsort(rank[years.codes[given]], kind="stable")]
            chosen[index[ordered]] = ordered
        entry = given[np.argmax(column.codes[given] != column.codes[chosen][index[given]])]
        reading.warn(
            f"{key!r} changes within {many(len(np.unique(index[given[differs]])), 'area')}, as "
            "from "
            f"{column.at(entry)!r} at {cells.place(entry)} to {column.at(chosen[index[entry]])!r}. "
            "The latest was kept."
        )
    return column.take(chosen)


def _group_levels(table: dict[str, Coded], roles: dict[str, str]) -> list[list[str]]:
    """The keys of each level, highest first. A code and its name are one level."""
    size = len(next(iter(table.values()), ()))
    position = {key: index for index, key in enumerate(table)}
    explicit = {"area", "parent"} <= set(roles.values())

    def compare(a: str, b: str) -> int:
        if explicit and "area" in (roles[a], roles[b]):
            return 1 if roles[a] == "area" else -1
        stems = [place_stem(a), place_stem(b)]
        if all(re.fullmatch(r"adm\d", stem) for stem in stems) and stems[0] != stems[1]:
            return 1 if stems[0] > stems[1] else -1
        first, second = len(table[a].labels), len(table[b].labels)
        crossed = distinct([table[a].codes, table[b].codes], size) >= 1.5 * max(first, second)
        if first != second and not crossed:
            return first - second
        outer = [
            roles[key] not in ("parent", "sheet", "upper heading", "heading") for key in (a, b)
        ]
        return outer[0] - outer[1] or position[a] - position[b]

    own_name = [key for key in table if roles[key] == "name" and "area" in roles.values()]
    levels: list[list[str]] = []
    seen, count = [], 0
    for key in sorted((key for key in table if key not in own_name), key=cmp_to_key(compare)):
        stem = place_stem(key)
        seen.append(table[key].codes)
        before, count = count, distinct(seen, size)
        home = next((keys for keys in levels if stem and stem in map(place_stem, keys)), None)
        if (
            home is None
            and levels
            and (count == before or (not stem and before > 0.9 * count > 20))
        ):
            kinds = {_is_code(other, table[other]) for other in levels[-1]}
            fits = not stem or (
                _is_code(key, table[key]) not in kinds and not _are_ranked(stem, levels[-1])
            )
            if fits and not any(roles[other] == "parent" for other in [*levels[-1], key]):
                home = levels[-1]
        if home is None:
            levels.append(home := [])
        home.append(key)
    for keys in levels:
        keys += own_name if any(roles[key] == "area" for key in keys) else []
    return levels


def _are_ranked(stem: str, keys: list[str]) -> bool:
    return stem.startswith("adm") and any(place_stem(key).startswith("adm") for key in keys)


def _level(keys: list[str], table: dict[str, Coded], roles: dict[str, str]) -> Level:
    def as_code(key: str) -> tuple[bool | int, ...]:
        column = table[key]
        return (roles[key] in ("area", "parent"), _is_code(key, column), len(column.labels))

    def as_name(key: str) -> tuple[bool, ...]:
        is_name = bool(set(header_words(key)) & w.NAME)
        return (roles[key] == "name", not _is_code(key, table[key]), is_name, bool(place_stem(key)))

    code_key = max(keys, key=as_code)
    name_key = max([key for key in keys if key != code_key] or keys, key=as_name)
    code, name = table[code_key].texts(), table[name_key].texts()
    is_sum = np.any(
        [table[key].test(is_subtotal) for key in dict.fromkeys([code_key, name_key])], axis=0
    )
    named = [table[key].blank() for key in keys if place_stem(key).startswith("adm")]
    if named:  # ADM2_NAME is blank on the rows of ADM1 areas
        is_sum |= np.all(named, axis=0)
    is_coded = name_key != code_key
    if not is_coded and roles[code_key] not in ("area", "parent"):
        parts = [_CODE_AND_NAME.fullmatch(label) for label in code]
        if 2 * sum(map(bool, parts)) > (~is_sum & (code != "")).sum():
            pairs = [part.groups() if part else (x, x) for part, x in zip(parts, code, strict=True)]
            if len({pair[0] for pair in pairs}) == len(set(code)):
                code, name = np.array(pairs, dtype=object).T
                is_coded = True
    code, name = np.where(code == "", name, code), np.where((name == "") & ~is_sum, code, name)
    stem = next(filter(None, map(place_stem, [name_key, *keys])), "")
    if not stem and roles[code_key] == "other" and "parent" in roles.values():
        stem = "_".join(w.words(code_key))  # a higher level of a tidy table
    return Level(stem, np.where(is_sum, "", code), name, is_coded)
