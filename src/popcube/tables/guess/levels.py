"""Guess how columns of places nest, and which of each level is the code and which the name."""

import re
from functools import cmp_to_key

import numpy as np

from popcube.tables import words as w
from popcube.tables.captions import header_words, place_stem
from popcube.tables.follow.cells import Cells
from popcube.tables.grid.coded import Coded, combine, distinct, firsts
from popcube.tables.recipe.model import HEADING, IGNORE, SHEET, UPPER_HEADING

_OUTER = ("parent", SHEET, UPPER_HEADING, HEADING)


def guess_levels(cells: Cells, roles: dict[str, str], open_keys: list[str]) -> dict[str, str]:
    """A recipe's role for each of the ``open_keys`` among the keys of places in ``roles``."""
    if not roles:
        return {}
    table = _places(cells, list(roles))
    size, found = len(next(iter(table.values()))), {}
    for key in (key for key in roles if key in open_keys):
        column = table[key]
        is_one = len(column.labels) == 1
        if place_stem(key) in w.COUNTRY and is_one and (size > 1 or _has_lower(roles)):
            found[key] = IGNORE if is_code(key, column) else "country"
        elif is_one and size > 1 and re.fullmatch("0+", column.labels[0]):
            found[key] = IGNORE  # the code of a lower level, which no row has
        elif roles[key] in ("place", "name") and is_one and size > 1 and not place_stem(key):
            found[key] = IGNORE
        elif roles[key] == "place" and column.blank().mean() > 0.5:
            others = [x.codes for other, x in table.items() if other != key]
            found |= {key: IGNORE} if distinct(others, size) == size else {}
    table = {key: column for key, column in table.items() if key not in found}
    is_fixed = any(roles[key] == "area" and key not in open_keys for key in table)
    is_full = ~np.any([column.blank() for column in table.values()], axis=0)
    if len(table) == 2 and is_full.mean() > 0.6:  # totals would hide that code and name pair up
        table = {key: column.take(is_full) for key, column in table.items()}
    levels = _group(table, roles, is_fixed)
    if len(levels) > 1 and _repeats_areas(levels[-2], table, roles):
        again, kinds = levels.pop(-2), {is_code(key, table[key]) for key in levels[-1]}
        levels[-1] += [key for key in again if is_code(key, table[key]) not in kinds]
        found |= dict.fromkeys(again, IGNORE)
    for height, keys in enumerate(reversed(levels)):
        stem = "area" if not height else "parent" if height == 1 else f"parent {height}"
        code = max(keys, key=lambda key: _fitness_as_code(key, table[key], roles[key]))
        names = [key for key in keys if key != code]
        found |= dict.fromkeys(names, IGNORE) | {code: stem}
        if names:
            size = len(table[code].labels)
            name = max(names, key=lambda key: _fitness_as_name(key, table[key], roles[key], size))
            found[name] = f"{stem} name" if height else "name"
    taken = {role for key, role in roles.items() if key not in open_keys}
    return {key: IGNORE if x in taken else x for key, x in found.items() if key in open_keys}


def _repeats_areas(keys: list[str], table: dict[str, Coded], roles: dict[str, str]) -> bool:
    """Whether a level is only the areas again, under other codes."""
    is_named = any(place_stem(key) or roles[key].startswith("parent") for key in keys)
    codes = (table[key] for key in keys if is_code(key, table[key]))
    return not is_named and any(3 < len(column) == len(column.labels) for column in codes)


def is_code(key: str, column: Coded) -> bool:
    """Whether a column holds codes, by its name or else by its labels."""
    found = set(header_words(key))
    if found & (w.CODE | w.NAME):
        return bool(found & w.CODE)
    labels = [label for label in column.labels[:200] if label]
    codes = sum(bool(re.fullmatch(r"\S*\d\S*|[A-Z]{2,3}", label)) for label in labels)
    return codes > 0.8 * len(labels)


def _kind(key: str, column: Coded) -> tuple[bool, bool]:
    """Codes, names in Latin letters, or names in another script."""
    return is_code(key, column), bool(re.search("[\u0370-\u1dff\u2e80-\uffff]", column.labels[-1]))


def _has_lower(roles: dict[str, str]) -> bool:
    return any(place_stem(key) not in {"", *w.COUNTRY} or x == "area" for key, x in roles.items())


def _places(cells: Cells, keys: list[str]) -> dict[str, Coded]:
    """The distinct places of the year that has most cells, since names change over the years."""
    columns = {key: cells.labels[key] for key in keys}
    if (years := cells.labels.get("year")) and len(years.labels) > 1:
        chosen = years.codes == np.bincount(years.codes).argmax()
        if chosen.sum() > 1:
            columns = {key: column.take(chosen) for key, column in columns.items()}
    size = len(columns[keys[0]])
    first = firsts(combine((column.codes for column in columns.values()), size))
    return {key: column.take(first) for key, column in columns.items()}


def _fitness_as_code(key: str, column: Coded, role: str) -> tuple[bool | int, ...]:
    is_usual = bool({"pcode", "match"} & set(header_words(key)))
    return role in ("area", "parent"), is_code(key, column), len(column.labels), is_usual


def _fitness_as_name(key: str, column: Coded, role: str, size: int) -> tuple[bool, ...]:
    """A column with few different labels gives the areas' kinds, such as town, and not names."""
    is_name, is_varied = bool(set(header_words(key)) & w.NAME), 2 * len(column.labels) > size
    return role == "name", not is_code(key, column), is_varied, is_name, bool(place_stem(key))


def _group(table: dict[str, Coded], roles: dict[str, str], is_fixed: bool) -> list[list[str]]:
    """The keys of each level, highest first. A code and its name are one level."""
    size, order = len(next(iter(table.values()), ())), list(table)
    is_lowest = is_fixed or {"area", "parent"} <= set(roles.values())

    def compare(a: str, b: str) -> int:
        if is_lowest and "area" in (roles[a], roles[b]):
            return 1 if roles[a] == "area" else -1
        stems = [place_stem(a), place_stem(b)]
        if all(re.fullmatch(r"adm\d", stem) for stem in stems) and stems[0] != stems[1]:
            return 1 if stems[0] > stems[1] else -1
        first, second = len(table[a].labels), len(table[b].labels)
        crossed = distinct([table[a].codes, table[b].codes], size) >= 1.5 * max(first, second)
        if first != second and not crossed:
            return first - second
        return (roles[b] in _OUTER) - (roles[a] in _OUTER) or order.index(a) - order.index(b)

    own_name = [key for key in table if roles[key] == "name" and "area" in roles.values()]
    levels: list[list[str]] = []
    seen, count = [], 0
    for key in sorted((key for key in table if key not in own_name), key=cmp_to_key(compare)):
        stem = place_stem(key)
        seen.append(table[key].codes)
        before, count = count, distinct(seen, size)
        home = next((keys for keys in levels if stem and stem in map(place_stem, keys)), None)
        if not home and levels and (count == before or (not stem and before > 0.9 * count > 20)):
            last = levels[-1]
            is_ranked = stem[:3] == "adm" and any(place_stem(x)[:3] == "adm" for x in last)
            is_other_kind = _kind(key, table[key]) not in {_kind(x, table[x]) for x in last}
            fits = not stem or (is_other_kind and not is_ranked)
            home = last if fits and "parent" not in {roles[x] for x in [*last, key]} else None
        if not home:
            levels.append(home := [])
        home.append(key)
    for keys in levels:
        keys += own_name if any(roles[key] == "area" for key in keys) else []
    return levels
