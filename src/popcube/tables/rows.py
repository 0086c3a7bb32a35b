"""The labels of a block's rows: from its columns, from headings, and from the rows above."""

import re
from dataclasses import dataclass

import numpy as np

from popcube.errors import InputError, listing
from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.captions import caption
from popcube.tables.columns import DIMENSIONS, RESIDENCE, SheetColumn, is_listed, read_column
from popcube.tables.grid.coded import Coded, distinct
from popcube.tables.grid.sheet import BLANK, MARK, NUMBER, TEXT, Sheet
from popcube.tables.reading import Reading, many, option

HEADING, OUTER_HEADING = "heading", "upper heading"
_EXAMPLES = {"age": "5-9, 80+, total or unstated", "sex": "male, female or total", "year": "2019"}
_OF_WHICH = re.compile(r"(?i)-? ?(of wh(ich|om)|dont|davon|darunter|de los cuales|dos quais)\b")
_AREA_NUMBER = re.compile(r"(?i)^[aá]rea ?# ?")  # as Redatam heads its blocks


@dataclass
class LabelledRows:
    """The rows that hold counts, and their labels by dimension or by column name."""

    rows: np.ndarray
    labels: dict[str, Coded]


def label_rows(
    sheet: Sheet,
    rows: np.ndarray,
    columns: list[SheetColumn],
    counts: list[SheetColumn],
    title: int | None,
    reading: Reading,
) -> LabelledRows:
    """Label ``rows``. The row ``title``, just above the header, may be the first heading."""
    rows = rows[1:] if _numbers_columns(sheet, rows) else rows
    names = {(x.role if x.role in DIMENSIONS else x.name): x for x in columns}
    cells = {key: read_column(sheet, rows, x, reading) for key, x in names.items()}
    kinds = sheet.kinds[:, [column.index for column in counts]][rows]
    is_data = (kinds == NUMBER).any(axis=1)
    for at in np.flatnonzero(~is_data & (kinds == MARK).any(axis=1)):
        is_data[at] = any(w.words(column.at(at)) for column in cells.values())
    headings = _lines(sheet, rows, cells, is_data, (kinds != BLANK).any(axis=1), reading)
    if not is_data.all():
        rows, cells = rows[is_data], {key: x.take(is_data) for key, x in cells.items()}
    if not len(rows):
        return LabelledRows(rows, cells)
    cells = _part_residences(_fill_blocks(cells, reading), reading)
    kept = np.ones(len(rows), bool)
    for key, column in cells.items():
        unwanted = {x for x in column.labels if _is_unwanted(x, key, reading)}
        if unwanted:
            kept &= ~column.test(unwanted.__contains__)
            reading.note(f"Rows left out: {listing(sorted(unwanted))}.")
    if not kept.all():
        rows, cells = rows[kept], {key: x.take(kept) for key, x in cells.items()}
    for dim in ("age", "sex", "year"):
        if dim in cells:
            cells[dim] = _read_dimension(sheet, rows, dim, names[dim], cells, headings, reading)
    if headings and title is not None and len(rows) and min(headings) > rows[0]:
        headings[title] = " ".join(sheet.line(title))
    for key, column in _under_headings(headings, rows).items():
        cells[key] = cells[key].put(cells[key].blank(), column) if key in cells else column
    return LabelledRows(rows, cells)


def _numbers_columns(sheet: Sheet, rows: np.ndarray) -> bool:
    """Whether the first row is 1, 2, 3 across labels and counts alike, as in printed tables."""
    if len(rows) < 2:
        return False
    line = sheet.line(rows[0])
    over_text = (sheet.kinds[rows[0]] == NUMBER) & (sheet.kinds[rows[1]] == TEXT)
    return len(line) > 2 and line == [str(x + 1) for x in range(len(line))] and over_text.any()


def _is_unwanted(label: str, key: str, reading: Reading) -> bool:
    if reading.options.ignore and is_listed(label, "ignore", reading):
        return True
    return bool(_OF_WHICH.match(label) or (key in DIMENSIONS and w.STATISTIC.search(w.fold(label))))


def _part_residences(cells: dict[str, Coded], reading: Reading) -> dict[str, Coded]:
    """Rows labelled Urban and Rural in a list of areas are parts of the area above them."""
    for key, column in cells.items():
        found = {x: w.RESIDENCE[x.lower()] for x in column.labels if x.lower() in w.RESIDENCE}
        found = {x: kind for x, kind in found.items() if not is_listed(x, "keep", reading)}
        if len(set(found.values())) == 2 and column.at(0) not in found and key not in DIMENSIONS:
            areas = column.map(lambda label, parts=found: "" if label in parts else label)  # type: ignore[misc]
            if sum(bool(x) and not w.is_total(x) for x in areas.labels):
                parts = column.map(lambda label, parts=found: parts.get(label, ""))  # type: ignore[misc]
                return cells | {key: areas.filled(column.blank()), RESIDENCE: parts}
    return cells


def _lines(
    sheet: Sheet,
    rows: np.ndarray,
    cells: dict[str, Coded],
    is_data: np.ndarray,
    has_text: np.ndarray,
    reading: Reading,
) -> dict[int, str]:
    """Sort rows without counts into headings, notes, and data whose counts are missing.

    The last are marked in ``is_data``, so that they are refused and not lost.
    """
    if is_data.all() or not is_data.any():
        return {}
    first, last = np.flatnonzero(is_data)[[0, -1]]
    filled = sum((~column.blank()).astype(np.uint8) for column in cells.values()) + np.zeros(
        len(rows)
    )
    lacks_counts = np.zeros(len(rows), bool)
    for dim, read in (("age", lb.age_of), ("sex", lb.sex_of), ("year", lb.year_of)):
        if dim in cells:
            lacks_counts |= cells[dim].test(read) & (filled >= 2)
    if "age" in cells:
        lacks_counts |= cells["age"].test(lambda x: lb.age_of(x) not in (None, lb.TOTAL))
    elif "sex" in cells:
        lacks_counts |= cells["sex"].test(lambda x: lb.sex_of(x) in ("male", "female"))
    elif "year" in cells:
        lacks_counts |= cells["year"].test(lambda x: x.isdecimal() and lb.year_of(x))
    row_per_area = not {"age", "sex"} & set(cells)
    headings: dict[int, str] = {}
    notes: list[tuple[int, str]] = []
    for at in np.flatnonzero(~is_data & ~lacks_counts).tolist():
        line = sheet.line(rows[at])
        text = " ".join(line)
        if not any(w.words(cell) for cell in line):
            continue  # a rule, or dashes for units
        said = caption(text)
        is_apart = at > 0 and rows[at - 1] < rows[at] - 1
        is_prose = w.is_note(text) or ":" in text or len(line[0].split()) > 5
        if at > last:
            is_prose = is_prose or is_apart or bool(notes and notes[-1][0] > last)
        in_list = row_per_area and filled[at] and not said.names_cells and not is_prose
        if in_list and (first == 0 or at > last or has_text[at]) and not (is_apart and first == 0):
            lacks_counts[at] = True
        elif not (filled[at] or has_text[at]) and (sheet.kinds[rows[at]] == NUMBER).sum() > 1:
            continue  # a row of the table beside this one
        elif at > last or w.is_note(text):
            notes.append((at, text))
        else:
            headings[int(rows[at])] = text
            if in_list and (~is_data[: last + 1]).sum() == 1:
                lacks_counts[at] = bool(headings.pop(int(rows[at])))
    is_data |= lacks_counts
    lines = [text for at, text in notes if filled[at] or has_text[at]]
    if lines:
        reading.note(f"Set aside {many(len(lines), 'line')} of notes, from {lines[0][:50]!r}.")
    return headings


def _fill_blocks(cells: dict[str, Coded], reading: Reading) -> dict[str, Coded]:
    """Carry down the labels that stand only on the first row of their block."""
    size = len(next(iter(cells.values()), ()))
    filled: dict[str, Coded] = {}
    stops = np.zeros(size, bool)
    for key, column in cells.items():
        given = ~column.blank()
        if given.all() or not given[0]:
            continue
        in_pairs = given[1:] & given[:-1]
        repeats = (in_pairs & (column.codes[1:] == column.codes[:-1])).any()
        if not repeats and 2 * in_pairs.sum() <= given.sum() and key != "age":
            filled[key] = column.filled(stops)
            stops |= given
    if not filled:
        return cells
    # In controls a blank means "all", unless the rows would then say the same thing twice.
    before = distinct((x.codes for x in cells.values()), size) + (reading.kind == "counts")
    while filled and distinct((x.codes for x in (cells | filled).values()), size) < before:
        filled.popitem()
    if filled:
        reading.note(f"Labels given on a block's first row were carried down: {listing(filled)}.")
    return cells | filled


def _read_dimension(
    sheet: Sheet,
    rows: np.ndarray,
    dim: str,
    column: SheetColumn,
    cells: dict[str, Coded],
    headings: dict[int, str],
    reading: Reading,
) -> Coded:
    """Canonical labels. Other text in the column, where a new run of them starts, is a heading."""
    texts = cells[dim]
    plain = lb.without_codes(list(texts.labels))
    found = {"age": _ages, "sex": _sexes, "year": _years}[dim](plain, column, reading)
    meanings = {text: found.get(label) for text, label in zip(texts.labels, plain, strict=True)}
    read = texts.map(lambda text: meanings.get(text) or "")
    strange = texts.test(lambda text: text and not meanings.get(text))
    if dim == "year" and strange.any():  # a grand total may leave anything under the year
        strange &= ~np.any([x.test(w.is_total) for x in cells.values()], axis=0)
    if not strange.any():
        return read
    known = np.flatnonzero(read.test(lambda label: label not in ("", lb.TOTAL)))
    at = np.flatnonzero(strange)
    following = np.searchsorted(known, at)
    restarts = following < len(known)
    if len(known):
        restarts &= read.codes[known[np.minimum(following, len(known) - 1)]] == read.codes[known[0]]
    restarts &= ~texts.take(at).test(
        lambda text: re.fullmatch(r"[\d\W]+\w?", text) and not lb.year_of(text)
    )
    kinds = len(set(read.codes[known])), len(set(texts.codes[at]))
    is_alone = len(at) == 1 and set(cells) <= set(DIMENSIONS) and reading.kind == "cube"
    if not restarts.all() or kinds[0] < 2 or (kinds[1] < 2 and not is_alone):
        bad = at[np.argmin(restarts)]
        text = texts.at(bad)
        raise InputError(
            f"{text[:60]!r} is not {'an age group' if dim == 'age' else 'a ' + dim}",
            place=sheet.place(rows[bad], column.index),
            fix="Say what it means with "
            f"{option('labels', repr(f'{text[:60]}={dim.upper()}'))}, such as {_EXAMPLES[dim]}; "
            f"or leave its rows out with {option('ignore', 'LABEL')}",
        )
    headings.update({int(rows[row]): texts.at(row) for row in at})
    return read


def _ages(texts: list[str], column: SheetColumn, reading: Reading) -> dict[str, str | None]:
    meanings = {text: lb.age_of(text) for text in texts}
    dates = {x: age for x in texts if not meanings[x] and (age := lb.age_from_date(x))}
    if dates:
        pairs = listing(f"{text} as {age}" for text, age in dates.items())
        reading.warn(f"Ages that a spreadsheet had turned into dates were read back: {pairs}.")
    numbers = sorted(int(age) for age in meanings.values() if age and age.isdecimal())
    in_steps_of_one = len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1
    only_numbers = all(text.isdecimal() or not text for text in texts)
    if (
        only_numbers
        and in_steps_of_one
        and numbers[-1] < 25
        and re.search(r"(?i)gr[ou]*p|cod|cat|band|class|klasse", column.name)
    ):
        raise InputError(
            f"the column {column.name!r} seems to number age groups, not to give ages",
            fix=f"Say what each means with {option('labels', repr(column.name + ':1=0-4'))}",
        )
    return meanings | dates


def _sexes(texts: list[str], column: SheetColumn, reading: Reading) -> dict[str, str | None]:
    m_female = lb.m_is_female(texts)
    if m_female and any(w.fold(text) == "m" for text in texts):
        reading.note("H was read as male and M as female.")
    codes = {text: text.removesuffix(".0") for text in texts if text and not w.is_total(text)}
    legend = {x: lb.sex_of(word) for x, word in re.findall(r"(\d) ?= ?(\w+)", column.name)}
    if legend and set(codes.values()) <= set(legend):
        return {text: legend.get(codes.get(text, ""), lb.TOTAL) for text in texts if text}
    if {"1", "2"} <= set(codes.values()) <= {"0", "1", "2"}:
        reading.warn(
            "Sex 1 was read as male, 2 as female and any 0 as both. Otherwise give "
            f"{option('labels', repr(column.name + ':1=female'))} for each."
        )
        usual = {"0": lb.TOTAL, "1": "male", "2": "female"}
        return {text: usual.get(codes.get(text, "0")) for text in texts if text}
    return {text: lb.sex_of(text, m_female=m_female) for text in texts if text}


def _years(texts: list[str], column: SheetColumn, reading: Reading) -> dict[str, str | None]:
    return {text: lb.TOTAL if w.is_total(text) else lb.year_of(text) for text in texts}


def _under_headings(headings: dict[int, str], rows: np.ndarray) -> dict[str, Coded]:
    """Each row's year, sex, residence and place, as the headings above it give them."""
    if not headings:
        return {}
    starts = sorted(headings)
    said = [_heading(headings[row]) for row in starts]
    named = [says for says in said if HEADING in says]
    if len({frozenset(says) for says in named}) > 1 and any(len(says) == 1 for says in named):
        # Only some names hold a year or a sex, as Isle of Man does: it is part of the name.
        texts = (_AREA_NUMBER.sub("", headings[row]) for row in starts)
        said = [
            {HEADING: x} if HEADING in says else says for x, says in zip(texts, said, strict=True)
        ]
    has_sexes = any("sex" in x for x in said)
    inner = np.searchsorted(rows, starts)
    for index, says in enumerate(said):
        below = (
            said[index + 1] if index + 1 < len(said) and inner[index + 1] == inner[index] else {}
        )
        if says.pop("total", ""):
            says["sex" if has_sexes and "sex" not in below else HEADING] = lb.TOTAL
        if HEADING in says and (HEADING in below or OUTER_HEADING in below):
            says[OUTER_HEADING] = says.pop(HEADING)
    times = {key: sum(key in x for x in said) for says in said[:1000] for key in says}
    if times.get(OUTER_HEADING) == 1:
        del times[OUTER_HEADING]
    states: list[dict[str, str]] = [{}]
    for says in said:
        # A rarer kind of heading starts a section, and so ends the sections inside the last one.
        rank = min((times[key] for key in says if key in times), default=np.inf)
        kept = {
            key: x for key, x in states[-1].items() if key == "year" or times.get(key, 0) <= rank
        }
        states.append(kept | says)
    under = np.searchsorted(starts, rows, side="right")
    return {key: Coded.of(state.get(key, "") for state in states).take(under) for key in times}


def _heading(text: str) -> dict[str, str]:
    text = _AREA_NUMBER.sub("", text)
    said = caption(text)
    if not said.year and not said.sex and not said.residence:
        return {"total": text} if said.total and not said.rest else {HEADING: text}
    says = {"year": said.year, "sex": said.sex, RESIDENCE: said.residence, HEADING: said.rest}
    if said.rest and re.match(r"\d{4}\b", text) and not said.sex:
        return {HEADING: text}  # a code that looks like a year
    return {key: label for key, label in says.items() if label}
