"""Which columns of a block hold labels, and what the columns of counts are counts of."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from popcube.errors import InputError, choose_from, listing
from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.blocks import HeadedBlock
from popcube.tables.captions import Caption, caption, captions, header_words, is_place_word, role_of
from popcube.tables.grid.coded import Coded
from popcube.tables.grid.sheet import BLANK, MARK, NUMBER, TEXT, Sheet, column_letters
from popcube.tables.reading import Reading, as_list, option
from popcube.tables.rivals import are_twins, best_column, follows, readable

DIMENSIONS = ("year", "sex", "age")
ROLES = ("area", "name", "parent", *DIMENSIONS, "population")
RESIDENCE = "residence"
MIXED = "mixed"  # the role of a column whose labels say several things, as M_00_04 does
_SAMPLE = 2000


class NoTable(InputError):
    """A sheet has no counts of people. In a workbook, such a sheet is passed over."""


@dataclass(eq=False)
class SheetColumn:
    """A column of labels has a ``role``; a column of counts has ``says``, its header's labels."""

    index: int
    name: str
    role: str = ""
    says: dict[str, str] = field(default_factory=dict)


def find_columns(
    sheet: Sheet, block: HeadedBlock, reading: Reading
) -> tuple[list[SheetColumn], list[SheetColumn]]:
    """The block's columns of labels, and its columns of counts."""
    header = [[relabel(cell, "", reading) for cell in sheet.row(row)] for row in block.header]
    kinds = sheet.kinds[block.rows]
    numbered = (kinds == NUMBER).any(axis=1)
    rows, kinds = block.rows[numbered], kinds[numbered]
    _refuse_long_rows(sheet, header, rows, kinds)
    sample = rows[:: max(1, len(rows) // _SAMPLE) | 1]
    labels, numbers, ignored = [], [], []
    for index, cells in enumerate(zip(*header, strict=True)):
        found = np.bincount(kinds[:, index], minlength=4)
        names = [cell for cell in cells if cell]
        if found[BLANK] == len(rows) and not any(_is_count(caption(name)) for name in names[-1:]):
            continue
        numeric = found[NUMBER] + found[MARK] >= found[TEXT]
        column = _labelled(index, header, numeric, reading)
        if numeric and column.role in DIMENSIONS and not _is_chosen(column, reading):
            # A word for age or year in a longer name, over numbers that are neither.
            is_vague = bool(caption(column.name).rest)
            if (
                is_vague
                and readable(read_column(sheet, sample, column, reading), column.role) < 0.5
            ):
                column.role = ""
        is_statistic = column.role == "other" and caption(column.name).statistic
        if any(is_listed(name, "ignore", reading) for name in names) or is_statistic:
            ignored.append(column.name)
        elif (
            column.role == "population"
            or (not column.role and numeric)
            or (not column.role and names and _is_count(caption(names[-1])) and found[NUMBER])
        ):
            numbers.append(column)
        else:
            labels.append(column)
    _read_headers(header, numbers)
    _roles_by_content(sheet, sample, labels, 0, reading)
    known = len(labels)
    counts = _choose_counts(sheet, sample, labels, numbers, reading)
    _roles_by_content(sheet, sample, labels, known, reading)
    spare = _repeating(sheet, sample, labels, counts, reading)
    labels = [column for column in labels if column not in spare]
    for column in labels:
        if column.name in DIMENSIONS and column.role not in DIMENSIONS:
            column.name += f" ({column.index + 1})"  # or it would pass for that dimension
    used = {column.index for column in (*labels, *counts)}
    ignored += [column.name for column in (*numbers, *spare) if column.index not in used]
    if ignored:
        reading.note(f"Columns left out: {listing(dict.fromkeys(ignored))}.")
    return sorted(labels, key=lambda column: column.index), counts


def relabel(text: str, column: str, reading: Reading) -> str:
    """A cell's text, or what the option ``labels`` says that it means."""
    given = reading.options.labels or {}
    for key, meaning in given.items():
        if w.fold(key) in (w.fold(f"{column}:{text}"), w.fold(text)):
            reading.matched.add(f"labels {key}")
            return meaning
    return text


def is_listed(text: str, key: str, reading: Reading) -> bool:
    """Whether the option ``key`` lists ``text``."""
    found = [x for x in as_list(getattr(reading.options, key)) if w.fold(x) == w.fold(text)]
    reading.matched.update(f"{key} {x}" for x in found)
    return bool(found)


def _is_chosen(column: SheetColumn, reading: Reading) -> bool:
    return (reading.options.columns or {}).get(column.role) == column.name


def read_column(sheet: Sheet, rows: np.ndarray, column: SheetColumn, reading: Reading) -> Coded:
    """Some cells of a column of labels, as the option ``labels`` has them."""
    cells = sheet.column(column.index, rows)
    if column.role == "year" and w.fold(column.name) == "date":
        cells = cells.map(lb.from_serial)
    if not reading.options.labels:
        return cells
    return cells.map(partial(relabel, column=column.name, reading=reading))


def _repeating(
    sheet: Sheet,
    sample: np.ndarray,
    labels: list[SheetColumn],
    counts: list[SheetColumn],
    reading: Reading,
) -> list[SheetColumn]:
    """The columns that only say again what another says of year, sex or age."""
    cells = {column: read_column(sheet, sample, column, reading) for column in labels}
    rivals: dict[tuple[str, int], list[SheetColumn]] = {}
    for column in sorted(labels, key=lambda column: column.index):
        if column.role in DIMENSIONS:  # tables side by side each have their own
            panel = sum(x.index < column.index for x in counts) if len(counts) > 1 else 0
            rivals.setdefault((column.role, panel), []).append(column)
    spare = []
    for (dim, _), columns in rivals.items():
        if len(columns) > 1:
            best = columns[best_column([(x.name, cells[x]) for x in columns], dim)]
            spare += [x for x in columns if x is not best and follows(cells[x], cells[best])]
            for column in columns:
                column.role = dim if column is best else "other"
    read = [cells[x] for x in labels if x.role in ("age", "sex", MIXED)]
    return spare + [
        column
        for column in labels
        if column.role == "place"
        and not any(map(is_place_word, header_words(column.name)))
        and any(are_twins(cells[column], other) for other in read)
    ]


def _is_count(said: Caption) -> bool:
    return not said.rest and (said.names_cells or said.count)


def _refuse_long_rows(
    sheet: Sheet, header: list[list[str]], rows: np.ndarray, kinds: np.ndarray
) -> None:
    """An unquoted separator inside a name or a number pushes the rest of its row to the right."""
    last = max(index for cells in header for index, cell in enumerate(cells) if cell)
    beyond = kinds[:, last + 1 :].any(axis=1)
    if sheet.separator and beyond.any():
        raise InputError(
            "the row has more cells than the header",
            place=sheet.place(rows[np.argmax(beyond)]),
            fix=f"Name every column, and put quotes round cells that hold {sheet.separator!r}",
        )


def _labelled(index: int, header: list[list[str]], numeric: bool, reading: Reading) -> SheetColumn:
    """A column with the role that the options or its name give it."""
    cells = [row[index] for row in header if row[index]]
    column = SheetColumn(index, cells[-1] if cells else f"column {column_letters(index)}")
    chosen = reading.options.columns or {}
    for role, name in chosen.items():
        if role not in ROLES:
            raise InputError(f"a column cannot be {role!r}", fix=choose_from(role, ROLES))
        if w.fold(name) in map(w.fold, [*cells, column.name]):
            reading.matched.add(f"columns {role}={name}")
            return SheetColumn(index, name, role)
    for level, row in reversed(list(enumerate(header))):
        if numeric and (caption(row[index]).names_cells or caption(row[index]).total):
            return column  # "Sex" above "Male" heads counts
        under = [cells[index + 1 : index + 2] for cells in header[level:]]
        spans = numeric and under[0] == [""] and any(cell != [""] for cell in under)
        role = role_of(row[index], strict=numeric)
        if role and not (spans and row[index] != column.name):
            return SheetColumn(index, row[index], "other" if role in chosen else role)
    return (
        column
        if numeric
        else SheetColumn(index, column.name, "" if _is_count(caption(column.name)) else "other")
    )


def _read_headers(header: list[list[str]], columns: list[SheetColumn]) -> None:
    """Fill in what the header says of each column. An upper cell spans the blanks after it."""
    grid = [[row[column.index] for column in columns] for row in header]
    grid = [row for row in grid if any(row)]
    bottom = grid[-1] if grid else []
    starts = [i for i, cell in enumerate(bottom) if cell == bottom[0]]
    stops = np.zeros(len(columns), bool)
    level = 0
    for row in grid:
        cells = row if row is bottom else _spread(row, starts, stops)
        stops |= [bool(cell) for cell in row] if cells[0] == row[0] else False
        read = captions(cells)
        if {"m", "v"} <= set(map(w.fold, cells)) and not any(x.sex == "female" for x in read):
            raise InputError(
                "M beside V is men in Dutch, and women in Spanish",
                fix=f"Say which with {option('labels', 'M=female')}, and the same for V",
            )
        level += any(said.rest and not said.statistic for said in read)
        for column, said in zip(columns, read, strict=True):
            says = {dim: getattr(said, dim) for dim in (*DIMENSIONS, RESIDENCE)}
            says["statistic" if said.statistic else f"header {level}"] = said.rest
            says |= {"total": "yes" * said.total, "count": "yes" * (said.count and not said.rest)}
            column.says |= {key: value for key, value in says.items() if value}


def _spread(row: list[str], starts: list[int], stops: np.ndarray) -> list[str]:
    groups = [row[a:b] for a, b in zip(starts, [*starts[1:], len(row)], strict=True)]
    lone = [[cell for cell in group if cell] for group in groups]
    if all(len(cells) == 1 for cells in lone) and (len(groups) > 1 or caption(lone[0][0]).rest):
        # One label to each group of columns, wherever over the group it is centred.
        return [cells[0] for cells, group in zip(lone, groups, strict=True) for _ in group]
    cells = list(row)
    for index in range(1, len(cells)):
        if not cells[index] and not stops[index]:
            cells[index] = cells[index - 1]
    return cells


def _choose_counts(
    sheet: Sheet,
    sample: np.ndarray,
    labels: list[SheetColumn],
    numbers: list[SheetColumn],
    reading: Reading,
) -> list[SheetColumn]:
    """The columns of counts. Numbers that turn out to be years, ages or codes join ``labels``."""
    roles = {column.role for column in labels}
    chosen = [column for column in numbers if column.role == "population"]
    numbers = [x for x in numbers if "statistic" not in x.says or x in chosen]
    plain = [x for x in numbers if x.name.lower() == "population"]
    by_cell = [x for x in numbers if any(dim in x.says and dim not in roles for dim in DIMENSIONS)]
    sums = {x for x in numbers if "total" in x.says or "count" in x.says}
    if (
        len(by_cell) == 1
        and "age" in by_cell[0].says
        and sums - set(by_cell)
        and "age" not in roles
    ):
        labels.append(SheetColumn(by_cell[0].index, by_cell[0].name, "age"))  # as INSEE's AGED100
        numbers, by_cell = [x for x in numbers if x not in by_cell], []
    if chosen or (len(plain) == 1 and not by_cell):
        counts = chosen or plain
    elif by_cell:
        split = {x for x in by_cell if "sex" in x.says or "age" in x.says}
        # "Dwellings 2019" beside "Males 2019" counts something else.
        foreign = {x for x in numbers if split and x not in split and caption(x.name).rest}
        counts = sorted({*by_cell, *sums} - foreign, key=lambda column: column.index)
    else:
        counts = [
            x for x in numbers if x in sums or RESIDENCE in x.says or caption(x.name).names_cells
        ]
    first = counts[0].index if counts else None
    unknown = []
    for column in sorted(set(numbers) - set(counts), key=lambda column: column.index):
        texts = [text for text in sheet.column(column.index, sample).labels if text]
        is_last = column is numbers[-1] and not counts
        if not is_last and _are_labels(texts, column.index, first, roles):
            labels.append(SheetColumn(column.index, column.name, "other"))
            if by_cell and any(x.role == "age" and x.index < column.index for x in labels):
                reading.unread.append(column.name)  # it may be the other sex
        else:
            unknown.append(column)
    has_places = bool(roles & {"area", "name", "parent", "place", "other"})
    if (
        not (chosen or plain or by_cell or has_places)
        and roles & {"age", "sex"}
        and len(numbers) > 1
    ):
        counts = sorted([*counts, *unknown], key=lambda column: column.index)  # a column per area
    elif not counts and len(unknown) == 1 and roles & set(DIMENSIONS):
        reading.warn(f"The column {unknown[0].name!r} was taken as the number of people.")
        counts = unknown
    if by_cell:
        reading.unread += [column.name for column in unknown]
    if not counts:
        raise NoTable(
            "no column is known to count people"
            + (f" (the numbers are in {listing(x.name for x in unknown)})" if unknown else ""),
            fix=f"Head it population, or give {option('columns', 'population=HEADER')}",
        )
    return counts


def _are_labels(texts: list[str], index: int, first_count: int | None, roles: set[str]) -> bool:
    if first_count is not None and index < first_count:
        return not any(re.search(r"[.,]\d*[1-9]", text) for text in texts)
    years = "year" not in roles and all(len(text) == 4 and lb.year_of(text) for text in texts)
    return years or index == 0 or any(re.fullmatch(r"0\d+", text) for text in texts)


def _take_as_years(column: SheetColumn, reading: Reading) -> None:
    """Years of birth or of release are not the count's, and codes may only look like years."""
    named = set(header_words(column.name))
    if named & w.OTHER_TIME:
        return
    column.role = "year"
    if not named & (w.YEAR | w.FILLER) and not column.name.startswith("column "):
        reading.warn(
            f"The column {column.name!r} was read as years. If it holds codes, give "
            f"{option('columns', repr('area=' + column.name))}."
        )


def _roles_by_content(
    sheet: Sheet, sample: np.ndarray, labels: list[SheetColumn], start: int, reading: Reading
) -> None:
    """Find ages, sexes and years under any header, in the columns from ``start`` on."""
    for column in labels[start:]:
        column.role = column.role or "other"
        cells = read_column(sheet, sample, column, reading)
        cells = cells.take(~cells.blank())
        plain = dict(zip(cells.labels, lb.without_codes(list(cells.labels)), strict=True))
        cells = cells.map(plain.__getitem__)
        if column.role == "area" and any(
            re.fullmatch(r"\d+[.,]\d*[1-9]0?", x) for x in cells.labels
        ):
            is_size = any(other.role == "place" for other in labels)  # square kilometres
            column.role = "other" if is_size else column.role
        if (
            _is_chosen(column, reading)
            or column.role in ("area", "name", "parent")
            or not len(cells)
        ):
            continue
        others = {other.role for other in labels if other is not column}
        is_age = cells.test(lambda x: not x.isdecimal() and lb.age_of(x) not in (None, lb.TOTAL))
        is_sex = cells.test(lambda x: lb.sex_of(x) in ("male", "female"))
        is_year = cells.test(lambda x: lb.year_of(x) and not caption(x).rest)
        numbers = [int(x) for x in cells.labels if x.isdecimal() and len(x) < 4]
        in_order = (
            len(numbers) > 15 and np.isin(np.diff(numbers), (1, 4, 5)).all() and numbers[0] == 0
        )
        said = dict(zip(cells.labels, captions(list(cells.labels)), strict=True))
        if np.mean([bool(x.sex and (x.age or x.year)) for x in said.values()]) >= 0.5:
            column.role = MIXED
        if column.role in ("age", "sex", MIXED):
            continue
        is_ages = column.role != "place" or any(
            x.age[:1] == "0" or "+" in x.age for x in said.values()
        )
        if (is_age.mean() >= 0.4 and is_ages) or (
            in_order and (column.role == "other" or is_age.any())
        ):
            column.role = "age" if "age" not in others else column.role
        elif is_sex.mean() >= 0.4 and len(cells.labels) > 1 and "sex" not in others:
            column.role = "sex"
        elif is_year.all() and column.role == "other" and "year" not in others:
            _take_as_years(column, reading)
        elif column.role == "year" and is_year.mean() < 0.3 and numbers and max(numbers) > 40:
            column.role = "age"  # headed "Years"
