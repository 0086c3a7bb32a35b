"""Sort a table's other labels into places, categories such as urban and rural, and remarks."""

import re
from dataclasses import replace

import numpy as np

from popcube.errors import InputError, choose_from, listing
from popcube.tables import words as w
from popcube.tables.captions import caption, header_words, is_place_word, place_stem
from popcube.tables.columns import DIMENSIONS, RESIDENCE, is_listed
from popcube.tables.follow.cells import Cells
from popcube.tables.grid.coded import Coded, combine, distinct, firsts
from popcube.tables.layout import SHEET
from popcube.tables.reading import Reading, option
from popcube.tables.rows import HEADING, OUTER_HEADING

PLACE_ROLES = ("area", "name", "parent", "place")
_ORDER = ("other", SHEET, OUTER_HEADING, HEADING, "header")  # which is likeliest to name the areas


def select(facts: Cells, reading: Reading) -> Cells:
    """Apply the options ``where`` and ``ignore``, and drop shares and ratios."""
    for name, wanted in (reading.options.where or {}).items():
        key = next((key for key in facts.roles if w.fold(key) == w.fold(name)), None)
        if key is None:
            continue
        reading.matched.add(f"where {name}={wanted}")
        chosen = facts.labels[key].test(lambda label, x=wanted: _same(label, x))  # type: ignore[misc]
        if not chosen.any():
            fix = choose_from(wanted, filter(None, facts.labels[key].labels))
            raise InputError(f"no row has {wanted!r} under {key!r}", fix=fix)
        facts = facts.take(chosen)
        reading.note(f"Only {key} = {wanted} was read.")
    for key, role in facts.roles.items():
        column = facts.labels[key]
        unwanted = [
            x for x in column.labels if reading.options.ignore and is_listed(x, "ignore", reading)
        ]
        if role == "category" or (role == "other" and len(column.labels) < 10):
            shares = [x for x in column.labels if w.STATISTIC.search(w.fold(x))]
            counts = [x for x in column.labels if _counts_people(x) and x not in shares]
            unwanted += shares if counts else []
            _refuse_units(key, role, list(column.labels), reading)
        if unwanted:
            reading.note(f"Rows left out: {listing(unwanted)}.")
            facts = facts.take(~column.test(unwanted.__contains__))
    if not len(facts):
        raise InputError("no counts are left", fix="Leave out fewer rows")
    return facts


def _counts_people(label: str) -> bool:
    return caption(label).count or w.is_total(label)


def _same(label: str, wanted: str) -> bool:
    if w.is_total(wanted):
        return not label or w.is_total(label)
    return w.fold(label) == w.fold(wanted) or label == w.RESIDENCE.get(w.fold(wanted))


def _refuse_units(key: str, role: str, labels: list[str], reading: Reading) -> None:
    named = set(w.words(key))
    is_unit = role == "category" or bool(named & {"scalar", "scale", "uom", "units", "einheit"})
    in_thousands = all(w.THOUSANDS.search(w.fold(label).replace("_", " ")) for label in labels)
    is_power = "mult" in named and all(x[:1] == "3" for x in labels)  # SDMX's UNIT_MULT
    if ((is_unit and in_thousands) or is_power) and reading.options.scale is None:
        raise InputError(
            f"{key} is {labels[0]!r}, so the counts are in thousands",
            fix=f"Give {option('scale', '1000')}",
        )


def keep_places(facts: Cells, reading: Reading) -> Cells:
    """Cells whose only keys are places."""
    roles = dict(facts.roles)
    for key in roles:
        has_places = any(role in PLACE_ROLES for other, role in roles.items() if other != key)
        if is_listed(key, "sum_over", reading):
            roles[key] = "sum"
        elif _is_residence(facts.labels[key]) and (has_places or roles[key] not in PLACE_ROLES):
            roles[key] = RESIDENCE
        elif roles[key] in ("place", "area") and _splits_every_area(facts, key):
            roles[key] = "category"
    places = [key for key, role in roles.items() if role in PLACE_ROLES]
    for key in [
        key for key in places if roles[key] == "place" and _numbers_rows(facts, key, places)
    ]:
        places.remove(key)
        roles[key] = "other"
    categories = [key for key, role in roles.items() if role in (RESIDENCE, "sum")]
    unsure = [key for key in roles if key not in places + categories]
    unsure.sort(key=lambda key: _ORDER.index(roles[key]) if roles[key] in _ORDER else -1)
    remarks = []
    told = facts.told_apart(places + categories) if unsure else 0
    for key in unsure:
        varies = len(facts.labels[key].labels) > 1
        more = (
            facts.told_apart([*places, *categories, key]) if varies and told < len(facts) else told
        )
        if more > told and not _is_serial(facts, key, told):
            is_place = roles[key] != "category" and _is_nested(facts, key, places)
            (places if is_place else categories).append(key)
            told = more
        elif _describes(facts, key, roles[key], places):
            places.append(key)
        else:
            remarks.append(key)
    if columns := [key for key in remarks if roles[key] in ("other", "category")]:
        reading.note(f"Columns left out: {listing(columns)}.")
    facts = replace(facts, roles=roles).without(remarks)
    for key in categories:
        facts = _collapse(facts, key, reading)
    return facts


def _is_residence(column: Coded) -> bool:
    if len(column.labels) > 6:
        return False
    parts = [caption(label) for label in column.labels if label and not w.is_total(label)]
    return bool(parts) and all(said.residence for said in parts)


def _splits_every_area(facts: Cells, key: str) -> bool:
    """Whether a column such as "Area" or "Tenure name" gives the same parts for each real area."""
    labels = facts.labels[key].labels
    if not 1 < len(labels) < 30 or place_stem(key) or any(x[-1:].isdecimal() for x in labels):
        return False
    is_rural = any(not w.RESIDENCE.keys().isdisjoint(w.words(label)) for label in labels)
    areas = [x for x in facts.roles if any(map(is_place_word, header_words(x)))]
    if is_rural and len(labels) < 5 and any(map(w.is_total, labels)):
        areas = [x for x in facts.roles if x != key and facts.roles[x] != "category"]
    elif key in areas or facts.roles[key] == "area":
        return False
    pairs = (_pairs(facts, key, [other]) for other in areas)
    return any(others >= own and both > 0.9 * own * others for own, others, both in pairs)


def _numbers_rows(facts: Cells, key: str, places: list[str]) -> bool:
    """Whether a column such as ``id`` numbers the rows, of which each area has several."""
    others = [place for place in places if place != key]
    own = len(facts.labels[key].labels)
    if (
        not others
        or place_stem(key)
        or own < 1.9 * max(len(facts.labels[place].labels) for place in others)
    ):
        return False
    return _is_serial(facts, key, facts.told_apart(others))


def _is_serial(facts: Cells, key: str, told: int) -> bool:
    """Row numbers and remarks would hide a few duplicate rows."""
    rows = distinct(facts.positions[:2], len(facts))
    return told > 0.7 * len(facts) and len(facts.labels[key].labels) > 0.7 * rows


def _pairs(facts: Cells, key: str, places: list[str]) -> tuple[int, int, int]:
    """How many distinct labels ``key`` has, how many places there are, and how many pairs."""
    codes = [facts.labels[place].codes for place in places]
    both = distinct([*codes, facts.labels[key].codes], len(facts))
    return len(facts.labels[key].labels), distinct(codes, len(facts)), both


def _is_nested(facts: Cells, key: str, places: list[str]) -> bool:
    """Whether ``key`` names areas inside or around the places, and does not cut across them."""
    own, others, both = _pairs(facts, key, places)
    return others == 1 or both < 1.5 * max(own, others)


def _describes(facts: Cells, key: str, role: str, places: list[str]) -> bool:
    """Whether a key that is not needed still gives the places' names or their parents."""
    column = facts.labels[key]
    if role in ("category", "header") or (role != "other" and column.blank().any()):
        return False
    if not places:
        is_word = len(column.labels) == 1 and not caption(column.labels[0]).count
        return is_word and role == "other"
    own, others, both = _pairs(facts, key, places)
    if role != "other":
        return 1 < own < others == both
    if _lies_above_parent(facts, key, places):
        return True
    # A column without a header of its own, beside one of codes, holds the names.
    unnamed = facts.roles[places[0]] == "other" or key.startswith("column ")
    # So does "Council" beside "Council code", and "laname".
    is_name = w.fold(places[0]).startswith(w.fold(key)) or "name" in w.fold(key)
    return (unnamed or is_name) and len(places) == 1 and 2 * own > others == both > 1


def _lies_above_parent(facts: Cells, key: str, places: list[str]) -> bool:
    """Whether a further column of a tidy table groups its parents, as a higher level does."""
    parents = [place for place in places if facts.roles[place] == "parent"]
    own, others, both = _pairs(facts, key, parents)
    if not 1 < own < others == both:
        return False
    return not (facts.labels[key].blank() & ~facts.labels[parents[0]].blank()).any()


def _collapse(facts: Cells, key: str, reading: Reading) -> Cells:
    """Remove a category: take its total where it has one, or else add up its parts."""
    column = facts.labels[key]
    role = facts.roles[key]
    is_total = column.test(lambda label: not label or w.is_total(re.split(":| - ", label)[0]))
    parts = listing(column.take(~is_total).labels)
    others = [
        facts.labels[x].codes for x in (*facts.roles, *DIMENSIONS) if x in facts.labels and x != key
    ]
    if is_total.all():
        return facts.without([key])
    if not is_total.any() and role not in (RESIDENCE, "sum"):
        if role == SHEET:
            fix = f"Choose with {option('sheet', 'NAME')}"
        else:
            example = repr(f"{key}={column.labels[0]}")
            fix = f"Choose one with {option('where', example)}"
        raise InputError(
            f"the counts are split by {key!r} ({parts}), which has no total",
            fix=f"{fix}, add them up with {option('sum_over', repr(key))}, or, if they are "
            f"areas, give {option('columns', repr('parent=' + key))}",
        )
    group = combine(others, len(facts))
    has_total = (np.bincount(group, is_total) > 0)[group]
    if role not in (RESIDENCE, "sum") or has_total.all():
        sums = np.bincount(group, np.where(is_total, 0, facts.values))[group[is_total]]
        has_parts = np.bincount(group, ~is_total)[group[is_total]] > 0
        agree = np.isclose(sums, facts.values[is_total], rtol=1e-9, atol=0.01) | ~has_parts
        reading.note(f"Under {key!r} the total was read, and its parts ({parts}) were set aside.")
        if agree.all():
            reading.checks.append(f"The parts under {key!r} ({parts}) add up to their total.")
        else:
            reading.warn(
                f"The parts under {key!r} ({parts}) do not add up to their total, first at "
                f"{facts.place(np.flatnonzero(is_total)[np.argmin(agree)])}. The total was kept."
            )
        return facts.take(is_total).without([key])
    if distinct([group, column.codes], len(facts)) < len(facts):
        repeated = np.ones(len(facts), bool)
        repeated[firsts(combine([group, column.codes], len(facts)))] = False
        if reading.options.duplicates != "sum":
            raise InputError(
                "the row repeats the labels of an earlier one",
                place=facts.place(np.argmax(repeated)),
                fix=f"Remove one, or add them up with {option('duplicates', 'sum')}",
            )
    _check_parts(facts, key, group, reading)
    reading.note(f"The parts under {key!r} ({parts}) were added up.")
    counted = is_total | ~has_total
    values = facts.values
    if reading.options.missing == "zero" and np.isnan(values[counted]).any():
        reading.warn(f"Blank counts under {key!r} were read as zero.")
        values = np.nan_to_num(values)
    sums = np.bincount(group, np.where(counted, values, 0))
    first = np.zeros(len(facts), bool)
    first[firsts(group)] = True
    return replace(facts.take(first), values=sums).without([key])


def _check_parts(facts: Cells, key: str, group: np.ndarray, reading: Reading) -> None:
    """An area may lack a part altogether, as a city lacks a rural one, but not in some cells."""
    keys = [x for x in (*facts.roles, "year") if x in facts.labels and x != key]
    area = combine((facts.labels[x].codes for x in keys), len(facts))
    part = combine([area, facts.labels[key].codes], len(facts))
    cells = np.bincount(area[firsts(group)])
    is_partial = np.bincount(part)[part] < cells[area]
    if not is_partial.any():
        return
    entry = np.argmax(is_partial)
    label = facts.labels[key].at(entry) or "a total"
    fault = f"{key!r} has {label} for only some sexes and ages of the area"
    if reading.options.missing != "zero":
        fix = f"Complete the table, or give {option('missing', 'zero')} if no one is there"
        raise InputError(fault, place=facts.place(entry), fix=fix)
    reading.warn(f"Absent rows were read as zero: {fault} at {facts.place(entry)}.")
