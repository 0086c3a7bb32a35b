"""Guess which labels name areas, which split people into categories, and which are remarks."""

import re

import numpy as np

from popcube.errors import InputError
from popcube.tables import words as w
from popcube.tables.captions import caption, header_words, is_place_word, place_stem, role_of
from popcube.tables.follow.categories import is_residence
from popcube.tables.follow.cells import Cells, read_numbers
from popcube.tables.follow.columns import column_names
from popcube.tables.grid.coded import Coded, distinct
from popcube.tables.grid.sheet import Sheet, column_letters
from popcube.tables.guess.levels import guess_levels, is_code
from popcube.tables.reading import Reading, option
from popcube.tables.recipe.model import (
    AREA_ROLE,
    HEADING,
    IGNORE,
    SHEET,
    SOURCE,
    UPPER_HEADING,
    Block,
)

_PLACES = ("area", "name", "parent", "place")
_ORDER = ("other", SHEET, UPPER_HEADING, HEADING, "header")  # which is likeliest to name the areas


def guess_keys(cells: Cells, blocks: list[tuple[Sheet, Block]], reading: Reading) -> None:
    """Settle the roles that are still open, and choose the total of each category."""
    open_keys = [key for key, role in cells.roles.items() if not role or role[0] == "?"]
    roles = {key: _first_role(key, role) for key, role in cells.roles.items()}
    for key in open_keys:
        roles[key] = _role_by_labels(cells, key, roles, reading)
    places = [key for key, role in roles.items() if role in _PLACES or AREA_ROLE.fullmatch(role)]
    for key in open_keys:
        if roles[key] == "place" and _numbers_rows(cells, key, places):
            places.remove(key)
            roles[key] = IGNORE
        elif roles[key] != "sum" and _names_levels(cells, key, [x for x in places if x != key]):
            places = [x for x in places if x != key]
            roles[key] = "level"
    unsure = [x for x in open_keys if x not in places and roles[x] not in ("sum", "level", IGNORE)]
    _sort_unsure(cells, unsure, places, roles)
    chosen = {
        key: _everyone(cells, key, places, reading) for key in roles if roles[key] == "category"
    }
    roles |= guess_levels(cells, {key: roles[key] for key in places}, open_keys)
    for sheet, block in blocks:
        for source, key in _keys_of(sheet, block, cells).items():
            if key in open_keys:
                block.columns[source] = roles[key]
            if label := chosen.get(key):
                name = (
                    f"column {column_letters(source)}"
                    if key[-1] == ")" and isinstance(source, int)
                    else key
                )
                block.where.setdefault(name, label)


def _first_role(key: str, role: str) -> str:
    if role:
        return role.lstrip("?")
    return "header" if key.startswith("header") else "category" if key.startswith("rest") else key


def _keys_of(sheet: Sheet, block: Block, cells: Cells) -> dict[int | str, str]:
    """The key that each of a block's columns and other sources has among the cells."""
    keys: dict[int | str, str] = {key: key for key in cells.roles if SOURCE.fullmatch(key)}
    for position, name in enumerate(column_names(sheet, block)):
        if position in block.columns and block.columns[position] not in (IGNORE, "count"):
            lettered = f"{name} ({column_letters(position)})"
            keys[position] = lettered if lettered in cells.roles else name
            keys.pop(name, None)
    return {source: key for source, key in keys.items() if key in cells.roles}


def _role_by_labels(cells: Cells, key: str, roles: dict[str, str], reading: Reading) -> str:
    column, role = cells.labels[key], roles[key]
    has_places = any(x in _PLACES for other, x in roles.items() if other != key)
    if reading.lists("sum_over", key) or reading.lists("split", key):
        return "sum"
    if is_residence(column) and (has_places or role not in _PLACES):
        return "sum"
    if role in ("place", "area") and _splits_every_area(cells, key, roles):
        return "category"
    is_birthplace = not w.OTHER_TIME.isdisjoint(header_words(key))
    return "category" if is_birthplace or (role not in _PLACES and _are_measures(column)) else role


def _are_measures(column: Coded) -> bool:
    """Whether labels name things counted, such as population and births, and not places."""
    labels = column.labels[:30]
    named = np.mean([not w.MEASURE.isdisjoint(w.words(label)) for label in labels])
    return len(labels) < 30 and (bool(named > 0.5) or any(map(_counts_people, labels)))


def _counts_people(label: str) -> bool:
    """Whether a label says only that people are counted, and perhaps when."""
    found = {word for word in w.words(label) if not word.isdecimal()}
    is_plain = found <= w.COUNT | w.FILLER | w.TOTAL | set(w.MONTHS) | {"op", "au", "al"}
    return (is_plain and not found.isdisjoint(w.COUNT)) or label in ("NR", "PS", "PER")


def _sort_unsure(cells: Cells, keys: list[str], places: list[str], roles: dict[str, str]) -> None:
    """A key that tells cells apart is a place if it nests with the places, or else a category."""

    def rank(key: str) -> tuple[bool, int, int]:
        order = _ORDER.index(roles[key]) if roles[key] in _ORDER else -1
        size = len(cells.labels[key].labels)
        is_code = roles[key] == "category" and (key.isupper() or "code" in header_words(key))
        return is_code, order, 0 if places or roles[key] != "other" else -min(size, 4)

    needed = [*places, *(x for x in roles if roles[x] in ("sum", "category") and x not in keys)]
    told = cells.told_apart(needed) if keys else 0
    unused: dict[str, str] = {}
    for key in sorted(keys, key=rank):
        varies = len(cells.labels[key].labels) > 1 and told < len(cells)
        more = cells.told_apart([*needed, key]) if varies else told
        if more > told and not _is_serial(cells, key, told):
            own, others, both = _pairs(cells, key, places)
            is_place = roles[key] != "category" and (others == 1 or both < 1.5 * max(own, others))
            places += [key] * is_place
            roles[key] = roles[key] if is_place else "category"
            needed, told = [*needed, key], more
        elif _describes(cells, key, places, roles):
            places.append(key)
        else:
            unused[key], roles[key] = roles[key], IGNORE
    for key in (key for key, role in unused.items() if role == "other" and places):
        _, size, both = _pairs(cells, key, places)  # the areas are all known only now
        if both == size > 1 and _completes(cells, key, places, size):
            places.append(key)
            roles[key] = "other"


def _everyone(cells: Cells, key: str, places: list[str], reading: Reading) -> str | None:
    """The label of a category under which all people are counted, if every area has it."""
    column = cells.labels[key]
    labels = [x for x in column.labels if not w.is_statistic(x)]
    fits = [x for x in labels if not x or w.is_total(x)] or [x for x in labels if w.says_total(x)]
    fits = fits or [x for x in labels if _counts_people(x)] or labels[: 2 * (len(labels) == 1)]
    if not fits and len(column.labels) > 2 and (fits := _sum_of_others(cells, key, reading)):
        reading.warn(
            f"The labels under {key!r} are not understood, and only {fits[0]!r} was read, which "
            "sums the others. If they are sexes or ages, explain each with "
            f"{option('labels', 'X=male')}."
        )
    if len(column.labels) == 1 or not fits or (len(fits) > 1 and not set(fits) & {""}):
        return None
    rows, codes = column.test(fits.__contains__), [cells.labels[x].codes for x in places]
    is_everywhere = distinct([x[rows] for x in codes], int(rows.sum())) == distinct(
        codes, len(cells)
    )
    return (fits[0] if "" not in fits else "total") if is_everywhere else None


def _sum_of_others(cells: Cells, key: str, reading: Reading) -> list[str]:
    try:
        values = np.nan_to_num(read_numbers(cells, reading.trial()).values)
    except InputError:  # the reading itself will name the fault
        return []
    sums = np.bincount(cells.labels[key].codes, values)
    is_sum = abs(2 * sums.max() - sums.sum()) < 1e-4 * sums.max()
    return [cells.labels[key].labels[sums.argmax()]] if is_sum else []


def _splits_every_area(cells: Cells, key: str, roles: dict[str, str]) -> bool:
    """Whether a column such as "Area" or "Tenure name" gives the same parts for each real area."""
    labels = cells.labels[key].labels
    if not 1 < len(labels) < 30 or place_stem(key) or any(x[-1:].isdecimal() for x in labels):
        return False
    is_rural = any(not w.RESIDENCE.keys().isdisjoint(w.words(label)) for label in labels)
    areas = [x for x in roles if any(map(is_place_word, header_words(x))) or roles[x] == "area"]
    if is_rural and len(labels) < 5 and any(map(w.is_total, labels)):
        areas = [x for x in roles if x != key and roles[x] != "category"]
    elif key in areas:
        return False
    pairs = (_pairs(cells, key, [other]) for other in areas)
    return any(others >= own and both > 0.9 * own * others for own, others, both in pairs)


def _names_levels(cells: Cells, key: str, places: list[str]) -> bool:
    """Whether a column says what kind of area each row is, as ADM_LEVEL does."""
    labels = cells.labels[key].labels
    if not places or not 1 < len(labels) < 16 or place_stem(key):
        return False
    kinds = sum(any(map(is_place_word, w.words(x)[-1:])) for x in labels)
    is_named = not w.LEVEL.isdisjoint(header_words(key))
    if not is_named and not (
        kinds > 0.6 * len(labels)
        and all(len(x.split()) < 4 for x in labels)
        and any(map(is_place_word, map(w.fold, labels)))
    ):
        return False
    _, others, both = _pairs(cells, key, places)
    return both < 1.5 * others or (both < len(labels) * others and kinds > 0)


def _numbers_rows(cells: Cells, key: str, places: list[str]) -> bool:
    """Whether a column such as ``id`` numbers the rows, of which each area has several."""
    others = [place for place in places if place != key]
    most = max((len(cells.labels[place].labels) for place in others), default=np.inf)
    if place_stem(key) or len(cells.labels[key].labels) < 1.9 * most:
        return False
    return _is_serial(cells, key, cells.told_apart(others))


def _is_serial(cells: Cells, key: str, told: int) -> bool:
    """Row numbers and remarks would hide a few duplicate rows."""
    rows = distinct(cells.positions[:2], len(cells))
    return told > 0.7 * len(cells) and len(cells.labels[key].labels) > 0.7 * rows


def _pairs(cells: Cells, key: str, places: list[str]) -> tuple[int, int, int]:
    """How many distinct labels ``key`` has, how many places there are, and how many pairs."""
    codes = [cells.labels[place].codes for place in places]
    both = distinct([*codes, cells.labels[key].codes], len(cells))
    return len(cells.labels[key].labels), distinct(codes, len(cells)), both


def _describes(cells: Cells, key: str, places: list[str], roles: dict[str, str]) -> bool:
    """Whether a key that is not needed still gives the places' names or their parents."""
    column, role = cells.labels[key], roles[key]
    if role == "category" or (role != "other" and column.blank().any()):
        return False
    if not places:
        label = column.labels[0]
        is_word = len(column.labels) == 1 and not caption(label).count and not label.isdecimal()
        is_name = role in ("other", "header") or (role == HEADING and not role_of(label, True))
        return is_word and is_name and len(label.split()) < 5
    own, others, both = _pairs(cells, key, places)
    if role != "other":
        return role != "header" and 1 < own < others == both
    parents = [place for place in places if roles[place] == "parent"]
    above = _pairs(cells, key, parents)
    if 1 < own < above[1] == above[2]:  # a further column of a tidy table that groups its parents
        return not (column.blank() & ~cells.labels[parents[0]].blank()).any()
    order = list(roles)
    groups = 1 < own < others == both and not parents and not column.blank().any()
    if groups and order.index(key) < min(map(order.index, places)):
        return True  # parents stand to the left
    return both == others > 1 and _completes(cells, key, places, others)


def _completes(cells: Cells, key: str, places: list[str], size: int) -> bool:
    """Whether a column gives the names of areas that have only codes, or the other way round."""
    column = cells.labels[key]
    finest = [x for x in places if 2 * len(cells.labels[x].labels) > size]
    finest = finest or [max(places, key=lambda x: len(cells.labels[x].labels))]
    are_codes = [is_code(x, cells.labels[x]) for x in finest]
    if 2 * len(column.labels) <= max(len(cells.labels[x].labels) for x in finest):
        return False
    if not is_code(key, column):
        # "Council" beside "Council code" and "laname" hold names, whatever the other column does.
        is_name = w.fold(finest[0]).startswith(w.fold(key)) or re.search("name|^nom", w.fold(key))
        return all(are_codes) or (len(places) == 1 and bool(is_name or key.startswith("column ")))
    # Sizes and line numbers are figures too, but differ in length.
    lengths = {len(label) for label in column.labels}
    is_uniform = len(lengths) == 1 and min(lengths) > 1 and len(column.labels) == size
    is_marked = any(re.match(r"0|[A-Z]", label) for label in column.labels)
    return not any(are_codes) and is_uniform and (is_marked or "name" in cells.roles.values())
