"""Guess where the data end, which rows are headings, and what odd labels mean."""

import re

import numpy as np

from popcube.errors import listing
from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.captions import caption
from popcube.tables.dates import year_of
from popcube.tables.follow.columns import LabelMap, column_names
from popcube.tables.follow.rows import OF_WHICH, has_counts, names_cell
from popcube.tables.grid import limits
from popcube.tables.grid.coded import Coded, distinct
from popcube.tables.grid.numbers import rough_numbers
from popcube.tables.grid.sheet import BLANK, NUMBER, Sheet, column_letters
from popcube.tables.reading import Reading, many, option
from popcube.tables.recipe.model import (
    COUNT,
    DIMENSIONS,
    IGNORE,
    OR_HEADING,
    UNKNOWN,
    WEIGHT,
    Block,
    kind_of,
)


def guess_rows(sheet: Sheet, block: Block, rows: np.ndarray, reading: Reading) -> None:
    """Complete the block's ``rows``, ``headings``, ``fill`` and ``labels``."""
    counts = block.positions(COUNT, WEIGHT) or block.positions("age", "sex")[:1]
    names, meanings = column_names(sheet, block), LabelMap(block, reading)
    roles = {x: kind_of(role) for x, role in block.columns.items() if isinstance(x, int)}
    labels = [x for x in sorted(roles) if roles[x] not in (COUNT, WEIGHT, UNKNOWN, IGNORE)]
    labels = [x for x in labels if x < len(names)]
    if not counts or not len(rows) or counts[-1] >= len(names):
        block.rows = block.rows or block.ranges(sheet, rows.astype(int))
        return
    cells = {x: meanings.column(sheet, x, names[x], rows) for x in labels}
    keyed = {roles[x] if roles[x] in DIMENSIONS else str(x): cells[x] for x in labels[::-1]}
    kinds = sheet.kinds[:, counts][rows]
    is_data = has_counts(kinds, list(cells.values())) | reading.options.records
    is_aside, is_heading = _lines(sheet, rows, keyed, is_data, kinds, reading)
    is_aside |= _check_rows(sheet, rows, keyed, is_data, counts, reading)
    if block.rows is not None:
        is_aside[:] = False
    if not (kept := is_data & ~is_aside).all():
        cells = {x: column.take(kept) for x, column in cells.items()}
    are_records = reading.options.records or block.positions(WEIGHT)
    if block.fill is None and not are_records:
        block.fill = _carried_down(cells, roles, reading)
    starts = list(rows[is_heading][:1])
    for position in (x for x in labels if roles[x] in DIMENSIONS):
        own = (sheet, block, position, cells[position], rows[kept])
        starts += _explain_labels(*own, len(labels) > len(block.positions(*DIMENSIONS)), reading)
    block.headings = bool(is_heading.any()) if block.headings is None else block.headings
    if block.rows is None:
        above = np.flatnonzero(sheet.filled[: min(block.header_rows(sheet), default=0)])[-1:]
        lacks_first = starts and kept.any() and min(starts) > rows[kept][0] and block.headings
        title = above if lacks_first else above[:0]
        block.rows = block.ranges(sheet, np.concatenate([title, rows[~is_aside]]))
    else:
        _warn_of_lost_rows(sheet, rows, counts, reading)


def _lines(
    sheet: Sheet,
    rows: np.ndarray,
    cells: dict[str, Coded],
    is_data: np.ndarray,
    kinds: np.ndarray,
    reading: Reading,
) -> tuple[np.ndarray, np.ndarray]:
    """Notes, and headings. Other rows without counts are data whose counts are missing."""
    is_note, is_heading = np.zeros((2, len(rows)), bool)
    if is_data.all() or not is_data.any():
        return is_note, is_heading
    first, last = np.flatnonzero(is_data)[[0, -1]]
    labelled = np.any([~column.blank() for column in cells.values()] or [is_data], axis=0)
    has_text = (kinds != BLANK).any(axis=1)
    bare = np.flatnonzero(~is_data & ~names_cell(cells, len(rows)))
    limits.within(len(bare), limits.LINES, "rows without counts")
    inner = bare[bare < last]
    # In a list of areas, headings start at the top or just below the whole, and there are several.
    has_headings = len(inner) > 1 and inner[0] <= max(first, 1)
    for at in bare.tolist():
        line = sheet.line(rows[at])
        text = " ".join(line)
        is_apart = at > 0 and rows[at - 1] < rows[at] - 1
        is_prose = w.is_note(text) or ":" in text or len(line[0].split()) > 5
        is_prose |= at > last and (is_apart or bool(is_note[last:at].any()))
        in_list = not {"age", "sex"} & set(cells) and labelled[at] and not is_prose
        in_list = in_list and not caption(text).names_cells and not (is_apart and first == 0)
        if not w.words(text) or (in_list and (at > last or has_text[at] or not has_headings)):
            continue
        if labelled[at] or has_text[at] or (sheet.kinds[rows[at]] == NUMBER).sum() < 2:
            is_note[at] = at > last or w.is_note(text)
            is_heading[at] = not is_note[at]
    if len(noted := rows[is_note & (labelled | has_text)]):
        text = " ".join(sheet.line(noted[0]))
        reading.note(f"Set aside {many(len(noted), 'line')} of notes, from {text[:50]!r}.")
    return is_note, is_heading


def _check_rows(
    sheet: Sheet,
    rows: np.ndarray,
    cells: dict[str, Coded],
    is_data: np.ndarray,
    counts: list[int],
    reading: Reading,
) -> np.ndarray:
    """Last rows that only check a column's sum."""
    aside = np.zeros(len(rows), bool)
    dims = [cells[dim].blank() for dim in ("sex", "age") if dim in cells]
    bare = (
        np.all(dims or [column.blank() for column in cells.values()] or [aside], axis=0) & is_data
    )
    end = np.flatnonzero(is_data & ~bare).max(initial=-1)
    if reading.kind == "cube" and bare.any() and not bare[:end].any() and bare.sum() < 4 <= end:
        values = rough_numbers(sheet, rows, counts[-1])
        summed = np.nansum(values[: end + 1])
        checks = bare & ((np.abs(values) < 1) | (np.abs(values - summed) < 1e-4 * summed))
        if checks.any():
            reading.note(
                f"Set aside rows that check the sums, from {sheet.place(rows[checks][0])}."
            )
        aside |= checks
    return aside


def _carried_down(cells: dict[int, Coded], roles: dict[int, str], reading: Reading) -> list[str]:
    """The columns whose labels stand only on the first row of their block."""
    size = len(next(iter(cells.values()), ()))
    filled: dict[int, Coded] = {}
    stops = np.zeros(size, bool)
    for position, column in cells.items():
        given = ~column.blank()
        if given.all() or not given[0] or roles[position] == "age":
            continue
        in_pairs = given[1:] & given[:-1]
        repeats = (in_pairs & (column.codes[1:] == column.codes[:-1])).any()
        if not repeats and 2 * in_pairs.sum() <= given.sum():
            filled[position] = column.filled(stops)
            stops |= given
    if filled:  # in controls a blank means "all", unless the rows would then say the same twice
        before = distinct((x.codes for x in cells.values()), size) + (reading.kind == "counts")
        while filled and distinct((x.codes for x in (cells | filled).values()), size) < before:
            filled.popitem()
    letters = [column_letters(position) for position in filled]
    if letters:
        reading.note(f"Labels were carried down over blanks in column {listing(letters)}.")
    return letters


def _explain_labels(
    sheet: Sheet,
    block: Block,
    position: int,
    texts: Coded,
    rows: np.ndarray,
    has_areas: bool,
    reading: Reading,
) -> list[int]:
    """Propose meanings for the labels that the reader lacks. Gives the first row of a heading."""
    dim, name = kind_of(block.columns[position]), column_names(sheet, block)[position]
    read = lb.meanings(list(texts.labels), dim)
    odd = [x for x, meaning in read.items() if x and not meaning]
    if not odd or block.columns[position].endswith(OR_HEADING):
        return []
    loose = lb.meanings(list(texts.labels), dim, loosely=True)
    found = {x: meaning for x in odd if (meaning := loose[x])}
    if not has_areas and sum(x == lb.TOTAL for x in found.values()) > 1:
        found = {x: meaning for x, meaning in found.items() if meaning != lb.TOTAL}
    if dim == "sex":
        found |= _sex_codes(odd, name, reading)
    aside = lb.parts_of_infancy(list(texts.labels)) if dim == "age" else set()
    aside |= {x for x in odd if w.is_statistic(x) or OF_WHICH.match(x)}
    left = [x for x in odd if x not in found and x not in aside]
    counts = block.positions(COUNT)
    if len(left) == 1 < len(texts.labels) - 1 and counts and (has_areas or left[0].isdecimal()):
        values, own = rough_numbers(sheet, rows, counts[0]), texts.test(left[0].__eq__)
        if 0 < np.nansum(values[own]) == np.nansum(values[~own]) and len(texts.labels) > 3 - (
            left[0].isdecimal()
        ):
            found[left.pop()] = lb.TOTAL
    block.labels = {f"{name}:{x}": meaning for x, meaning in found.items()} | block.labels
    if left and _are_headings(texts, read | found, left, has_areas or reading.kind != "cube"):
        block.columns[position] = dim + OR_HEADING
        return [rows[np.argmax(texts.test(left.__contains__))]]
    block.unread += left
    return []


def _sex_codes(odd: list[str], name: str, reading: Reading) -> dict[str, str]:
    codes = {text: text.removesuffix(".0") for text in odd}
    legend = {x: lb.sex_of(word) for x, word in re.findall(r"(\d) ?= ?(\w+)", name)}
    if not legend and {"1", "2"} <= set(codes.values()) <= {"0", "1", "2", "3", "9"}:
        reading.warn(
            "Sex 1 was read as male, 2 as female and any 0 as both. Otherwise give "
            f"{option('labels', repr(name + ':1=female'))} for each."
        )
        legend = {"0": lb.TOTAL, "1": "male", "2": "female"}
    return {text: sex for text, code in codes.items() if (sex := legend.get(code))}


def _are_headings(
    texts: Coded, meanings: dict[str, str | None], odd: list[str], needs_two: bool
) -> bool:
    """Whether a new run of ages or sexes starts after each odd label."""
    read = texts.map(lambda text: meanings.get(text) or "")
    known = np.flatnonzero(read.test(lambda label: label not in ("", lb.TOTAL)))
    at = np.flatnonzero(texts.test(set(odd).__contains__))
    following = np.searchsorted(known, at)
    if len(set(read.codes[known])) < 2 or following.max() == len(known):
        return False
    is_typo = any(re.fullmatch(r"[\d\W]+\w?", x) and not year_of(x) for x in odd)
    restarts = (read.codes[known[following]] == read.codes[known[0]]).all()
    return restarts and not is_typo and (len(odd) > 1 or (len(at) == 1 and not needs_two))


def _warn_of_lost_rows(sheet: Sheet, rows: np.ndarray, counts: list[int], reading: Reading) -> None:
    """A recipe's range may have been written for a shorter table."""
    after = (sheet.kinds[rows[-1] + 1 : rows[-1] + 2, counts] == NUMBER).all(axis=1)
    if after.any() and reading.options.recipe:
        where = sheet.place(rows[-1] + 1)
        reading.warn(f"The recipe's rows end before {where}, which holds numbers too.")
