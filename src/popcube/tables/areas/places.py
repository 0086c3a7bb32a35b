"""From columns of codes and names to areas, each with its code, its name and its parents."""

import re
from dataclasses import dataclass, field

import numpy as np

from popcube.errors import listing
from popcube.tables import words as w
from popcube.tables.areas.total_words import named_as_sums
from popcube.tables.captions import place_stem
from popcube.tables.follow.categories import PART
from popcube.tables.follow.cells import Cells
from popcube.tables.follow.unfold import INDENT
from popcube.tables.grid.coded import Coded, combine, firsts
from popcube.tables.labels import plain_place
from popcube.tables.reading import Reading, many
from popcube.tables.recipe.model import AREA_ROLE, SOURCE

_CODE_AND_NAME = re.compile(r"([A-Z]{0,3}\d[\dA-Z.]*)(?: ?[-:] | )(\D.*)|([A-Z\d_]+): (.*)")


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

    index: np.ndarray  # each cell's place
    levels: list[Level]
    country: str = ""
    ranks: list[np.ndarray] = field(default_factory=list)  # from columns of levels, then indents
    has_indents: bool = False
    is_tidy: bool = False  # the areas' column is headed ``area``
    are_countries: bool = False
    total: int | None = None  # the place that the file's format declares to be the sum of all
    children: dict[int, list[int]] = field(default_factory=dict)  # the hierarchy that it declares


def find_places(cells: Cells, reading: Reading) -> TablePlaces:
    """Tell the places apart by as few keys as will do; the other keys describe them."""
    keys = _key_by_role(cells)
    columns = {key: _without_point(cells.labels[key]) for key in keys.values()}
    columns = {key: column.map(plain_place) for key, column in columns.items()}
    cells.labels |= columns
    identity = _identity(cells, columns, reading)
    index = combine((cells.labels[key].codes for key in identity), len(cells))
    first = firsts(index)
    table = {
        key: column.take(first) if key in identity else _latest(cells, key, index, first, reading)
        for key, column in columns.items()
    }
    stems = sorted(set(map(_stem, keys)), reverse=True)
    own_keys = [[keys[x] for x in (stem, _name_role(stem)) if x in keys] for stem in stems]
    people = np.bincount(index, np.nan_to_num(cells.values))
    sums = named_as_sums([[table[key] for key in own] for own in own_keys], people, reading)
    levels = [_level(*own, table) for own in zip(stems, own_keys, sums, strict=True)]
    if used := [key for key in table if key in identity]:
        reading.note(f"Areas are told apart by {listing(map(repr, used))}.")
    blank = np.full(len(first), "", dtype=object)
    country = next(
        (cells.labels[x].at(0) for x, role in cells.roles.items() if role == "country"), ""
    )
    return TablePlaces(
        index,
        levels or [Level("", blank, blank)],
        country,
        has_indents=INDENT in cells.labels,
        is_tidy=keys.get("area") == "area",
        are_countries=any(place_stem(keys.get(x, "")) in w.COUNTRY for x in ("area", "name")),
    )


def with_declared_levels(places: TablePlaces, cells: Cells) -> TablePlaces:
    """Add what the table says of each place's level: in columns, by indents, or in its format."""
    first, sheet = firsts(places.index), cells.sheets[0]
    keys = sorted((x for x, role in cells.roles.items() if role == "level"), key=INDENT.__eq__)
    places.ranks = [cells.labels[key].take(first).texts() for key in keys]
    area = next((key for key, role in cells.roles.items() if role == "area"), None)
    if area is None or not (sheet.total or sheet.children):
        return places
    row_of = {x: row for row, x in list(enumerate(cells.labels[area].take(first).texts()))[::-1]}

    def rows(labels: list[str]) -> list[int]:
        return [row_of[x] for x in map(plain_place, filter(None, labels)) if x in row_of]

    places.total = next(iter(rows([sheet.total])), None)
    families = ((row, rows(parts)) for x, parts in sheet.children.items() for row in rows([x]))
    places.children = {row: parts for row, parts in families if parts and row not in parts}
    return places


def _stem(role: str) -> str:
    return "area" if role == "name" else role.removesuffix(" name")


def _name_role(stem: str) -> str:
    return "name" if stem == "area" else f"{stem} name"


def _key_by_role(cells: Cells) -> dict[str, str]:
    """The key of each role. Where blocks head one column differently, their labels are joined."""
    keys: dict[str, str] = {}
    for key, role in cells.roles.items():
        if AREA_ROLE.fullmatch(role) and (first := keys.setdefault(role, key)) != key:
            joined = cells.labels[first]
            cells.labels[first] = joined.put(joined.blank(), cells.labels[key])
    return keys


def _without_point(column: Coded) -> Coded:
    """Codes that a program has written as 12.0."""
    labels = column.labels
    if all(label.endswith(".0") or not label for label in labels):
        return column.map(lambda label: label.removesuffix(".0"))
    return column


def _identity(cells: Cells, columns: dict[str, Coded], reading: Reading) -> list[str]:
    varying = [key for key in columns if len(columns[key].labels) > 1]
    varying.sort(key=lambda key: (cells.roles[key].endswith("name"), cells.roles[key]))
    for key in varying if cells.are_records else ():
        _merge_spellings(cells, columns, [key], None, reading)
    # Controls and records may be sparse, so rows that differ are never merged.
    if reading.kind == "counts" or cells.are_records:
        return varying[:1] + [key for key in varying[1:] if cells.roles[key] != "name"]
    identity: list[str] = []
    told = 0
    parts = [key for key, role in cells.roles.items() if role == PART]
    for key in varying + [key for key, role in cells.roles.items() if role == "level"]:
        if told == len(cells):
            break
        more = cells.told_apart([*parts, *identity, key])
        if more > told and (identity or key in columns):
            identity, told = [*identity, key], more
            if key in columns:
                _merge_spellings(cells, columns, [*parts, *identity], told, reading)
    return identity


def _merge_spellings(
    cells: Cells, columns: dict[str, Coded], identity: list[str], told: int | None, reading: Reading
) -> None:
    """NAIROBI and Nairobi are one area, unless both have a count for the same cell."""
    key = identity[-1]
    column = columns[key]
    first = {label.casefold().rstrip("."): label for label in column.labels[::-1]}
    if len(first) < len(column.labels):
        cells.labels[key] = column.map(lambda label: first[label.casefold().rstrip(".")])
        if told is None or cells.told_apart(identity) == told:
            others = set(column.labels) - set(first.values())
            reading.warn(
                f"Other spellings of an area's label were merged: {listing(sorted(others))}."
            )
            columns[key] = cells.labels[key]
        cells.labels[key] = columns[key]


def _latest(
    cells: Cells, key: str, index: np.ndarray, first: np.ndarray, reading: Reading
) -> Coded:
    """Each place's label under ``key``: that of its latest year, should they differ."""
    column = cells.labels[key]
    if (column.codes[first][index] == column.codes).all():
        return column.take(first)
    given = np.flatnonzero(~column.blank())
    chosen = first.copy()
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


def _level(role: str, keys: list[str], is_sum: np.ndarray, table: dict[str, Coded]) -> Level:
    is_parent = role != "area"
    code, name = table[keys[0]].texts(), table[keys[-1]].texts()
    if named := [table[key].blank() for key in keys if place_stem(key).startswith("adm")]:
        is_sum |= np.all(named, axis=0)  # ADM2_NAME is blank on the rows of ADM1 areas
    if is_parent and is_sum.any():  # "North total" is a row of North, with no area of its own
        rows = {label: row for row, label in enumerate(name) if label and not is_sum[row]}
        for row in np.flatnonzero(is_sum):
            if (other := rows.get(w.without_total(name[row] or code[row]))) is not None:
                code[row], name[row], is_sum[row] = code[other], name[other], False
    is_coded = len(keys) > 1
    if not is_coded and keys[0].lower() not in ("area", "parent"):
        parts = [_CODE_AND_NAME.fullmatch(label) for label in code]
        if 2 * sum(map(bool, parts)) > (~is_sum & (code != "")).sum():
            pairs = [
                tuple(filter(None, part.groups())) if part else (x, x)
                for part, x in zip(parts, code, strict=True)
            ]
            if len({pair[0] for pair in pairs}) == len(set(code)):
                code, name = np.array([(x[0], x[-1]) for x in pairs], dtype=object).T
                is_coded = True
    code, name = np.where(code == "", name, code), np.where((name == "") & ~is_sum, code, name)
    stem = next(filter(None, map(place_stem, keys[::-1])), "")
    is_own_word = not SOURCE.fullmatch(keys[0]) and keys[0] not in ("area", "name", "parent")
    if not stem and is_own_word and "parent" in table and len(keys) == 1:
        stem = "_".join(w.words(keys[0]))  # a higher level of a tidy table
    return Level(stem, np.where(is_sum, "", code), name, is_coded)
