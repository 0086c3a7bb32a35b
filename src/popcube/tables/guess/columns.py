"""Guess which columns hold counts, and which hold years, sexes and ages.

Other columns of labels get a role that starts with ``?``, which ``keys`` settles.
"""

import re
from itertools import pairwise

import numpy as np

from popcube.tables import words as w
from popcube.tables.age_groups import FEW_GROUPS
from popcube.tables.captions import caption, is_place_word, role_of
from popcube.tables.dates import year_of
from popcube.tables.follow.columns import LabelMap, column_names, read_header
from popcube.tables.grid.coded import distinct
from popcube.tables.grid.numbers import rough_numbers
from popcube.tables.grid.sheet import BLANK, MARK, NUMBER, TEXT, Sheet
from popcube.tables.guess.dimension_columns import (
    Column,
    dimensions_by_content,
    one_column_for_each,
)
from popcube.tables.reading import Reading, option
from popcube.tables.recipe.model import (
    COUNT,
    DIMENSIONS,
    IGNORE,
    RESIDENCE,
    UNKNOWN,
    WEIGHT,
    Block,
    kind_of,
)

_SAMPLE = 2000


def guess_columns(sheet: Sheet, block: Block, rows: np.ndarray, reading: Reading) -> None:
    """Give a role to every column of ``block`` that is not blank."""
    meanings = LabelMap(block, reading)
    header = [list(map(meanings.header, sheet.row(row))) for row in block.header_rows(sheet)]
    columns = _columns(sheet, block, header, rows, meanings)
    numbers = [x for x in columns if kind_of(x.role) in ("", COUNT) or "statistic" in x.says]
    said = read_header(header, [x.position for x in numbers])
    for column in numbers:
        column.says = said[column.position]
    are_records = _find_weight(columns, reading) or reading.options.records
    across = {dim for dim in DIMENSIONS if sum(dim in x.says for x in numbers) > 3}
    dimensions_by_content([x for x in columns if x.role], columns, across, reading)
    if are_records:
        _keep_person_columns(columns)
    else:
        labels = _choose_counts(columns, reading)
        dimensions_by_content(labels, columns, across, reading)
    one_column_for_each(columns)
    _ignore_other_counts(sheet, rows[:_SAMPLE], columns)
    block.columns |= {x.position: x.role or IGNORE for x in columns if not x.is_given}
    block.columns |= {x.position: WEIGHT for x in columns if x.role == WEIGHT}


def _columns(
    sheet: Sheet, block: Block, header: list[list[str]], rows: np.ndarray, meanings: LabelMap
) -> list[Column]:
    kinds = sheet.kinds[rows] if len(rows) < 50 * _SAMPLE else None
    rows = rows if kinds is None else rows[(kinds == NUMBER).any(axis=1)]
    sample = rows[:: max(1, len(rows) // _SAMPLE) | 1]
    kinds = sheet.kinds[rows if kinds is not None else sample]
    last = max((x for row in header for x, cell in enumerate(row) if cell), default=np.inf)
    columns = []
    for position, name in enumerate(column_names(sheet, block)):
        found = np.bincount(kinds[:, position], minlength=4)
        said = caption(meanings.header(name))
        is_count = not said.rest and (said.names_cells or said.count)
        is_given = position in block.columns
        if found[BLANK] == len(kinds) and not is_count and not is_given:
            if sheet.kinds[rows, position].any() and role_of(name):
                block.columns[position] = "?other"
            continue
        numeric = found[NUMBER] + found[MARK] >= found[TEXT] or bool(is_count and found[NUMBER])
        cells = meanings.column(sheet, position, name, sample)
        role = block.columns.get(position) or _role_by_header(position, header, numeric)
        column = Column(position, name, cells, numeric, role, is_given)
        is_stray = position > last and 2 * found[BLANK] > len(kinds)
        if not is_given and (is_stray or (role == "?other" and said.statistic)):
            column.role = IGNORE
        elif not is_given and numeric and role in DIMENSIONS and said.rest:
            column.role = role if column.share(role) >= 0.5 else ""  # "Years of schooling"
        columns.append(column)
    _ignore_side_table(columns, kinds)
    return columns


def _ignore_side_table(columns: list[Column], kinds: np.ndarray) -> None:
    """A shorter table with labels of its own may stand to the right, beyond an empty column."""
    for at, (left, right) in enumerate(pairwise(columns), 1):
        if right.position == left.position + 1 or right.is_numeric or not left.is_numeric:
            continue
        is_new = right.name not in (x.name for x in columns[:at])
        if is_new and not kinds[-2:, right.position :].any():
            for column in (x for x in columns[at:] if not x.is_given):
                column.role = IGNORE


def _role_by_header(position: int, header: list[list[str]], numeric: bool) -> str:
    cells = [row[position] for row in header if row[position]]
    for depth, row in reversed(list(enumerate(header))):
        said = caption(row[position])
        if numeric and (said.names_cells or said.total):
            return ""  # "Sex" above "Male" heads counts
        beside = [below[position + 1 : position + 2] for below in header[depth:]]
        spans = numeric and beside[0] == [""] and any(cell != [""] for cell in beside)
        role = role_of(row[position], strict=numeric)
        if role and not (spans and row[position] != cells[-1]):
            return role if role in DIMENSIONS else f"?{role}"
    return "" if numeric else "?other"


def _find_weight(columns: list[Column], reading: Reading) -> bool:
    """Whether the rows are persons, each with a weight."""
    if any(x.role == WEIGHT for x in columns):
        return True
    counts = [x for x in columns if kind_of(x.role) == COUNT]
    named = [x for x in counts or columns if x.is_numeric and w.WEIGHT.search(w.fold(x.name))]
    named = [x for x in named if x in counts or not x.is_given]
    personal = [x for x in named if re.search("per|ind", w.fold(x.name))]
    has_counts = not counts and any("count" in x.says for x in columns if x not in named)
    if not named or has_counts or not any(x.words & (w.AGE | w.SEX) for x in columns):
        return False
    weight = (personal or named)[0]
    weight.role = WEIGHT
    if len(named) > 1:
        other = option("columns", "weight=HEADER")
        reading.warn(f"Of several weights, {weight.name!r} was used. For another, give {other}.")
    return True


def _keep_person_columns(columns: list[Column]) -> None:
    """Of a person's many variables, only place, year, sex and age are wanted."""
    taken = {x.role for x in columns if x.is_given}
    for column in sorted(columns, key=lambda x: (x.role not in DIMENSIONS, len(x.words))):
        if column.is_given or column.role == WEIGHT:
            continue
        named = [dim for dim, x in (("age", w.AGE), ("sex", w.SEX)) if column.words & x]
        dim = column.role if column.role in DIMENSIONS else next(iter(named), "")
        is_own = not column.words & w.OTHER_TIME
        if dim and dim not in taken and is_own and (column.role == dim or column.share(dim) > 0.5):
            column.role = dim
            taken.add(dim)
        elif is_own and "area" not in taken and any(map(is_place_word, column.words)):
            column.role = "?place"
        else:
            column.role = "category" if len(column.cells.labels) < 4 else IGNORE


def _choose_counts(columns: list[Column], reading: Reading) -> list[Column]:
    """Mark the counts. Gives the numbers that turn out to be years, ages or codes."""
    roles = {kind_of(x.role).lstrip("?") for x in columns}
    numbers = [x for x in columns if not x.role and "statistic" not in x.says]
    by_cell = [x for x in numbers if any(dim in x.says and dim not in roles for dim in DIMENSIONS)]
    sums = [x for x in numbers if "total" in x.says or "count" in x.says]
    plain = [x for x in numbers if x.name.lower() == "population"]
    is_numbered_age = len(by_cell) == 1 and re.fullmatch(r"(?i)age[a-z_]*\d+", by_cell[0].name)
    if is_numbered_age and "age" not in roles and set(sums) - set(by_cell):
        numbers.remove(by_cell[0])
        by_cell.pop().role = "age"  # as INSEE's AGED100
    if COUNT in roles:
        counts, by_cell = [], []
    elif len(plain) == 1 and not by_cell:
        counts = plain
    elif by_cell:
        split = {x for x in by_cell if "sex" in x.says or "age" in x.says}
        # "Dwellings 2019" beside "Males 2019" counts something else.
        foreign = {x for x in numbers if split and x not in split and caption(x.name).rest}
        counts = list({*by_cell, *sums} - foreign)
    else:
        counts = sums + [x for x in numbers if RESIDENCE in x.says or caption(x.name).names_cells]
    for column in counts:
        column.role = COUNT
    first = min((x.position for x in columns if kind_of(x.role) == COUNT), default=0)
    rest = [x for x in numbers if not x.role]
    has_places = bool(roles & {"area", "name", "parent", "place", "other"})
    dims = [x for x in columns if x.role in DIMENSIONS]
    size = len(columns[0].cells) if columns else 0
    # Where sexes and ages tell all rows apart, the numbers after them need be no codes.
    is_across = not has_places and len(rest) > 1 and not plain
    is_across = is_across and distinct((x.cells.codes for x in dims), size) == size
    ages = [x.position for x in dims if x.role == "age" or is_across] * bool(by_cell or is_across)
    labels = [
        x
        for x in rest
        if (first or x is not numbers[-1]) and _are_labels(x, first, roles)
        if not (ages and ages[0] < x.position and x.share("year") < 1)  # it may be the other sex
    ]
    for column in labels:
        column.role = "?other"
    rest = [x for x in rest if not x.role]
    if not (COUNT in roles or plain or by_cell or has_places) and roles & {"age", "sex"}:
        counts += rest if len(numbers) > 1 else []  # a column for each area
        if 1 < len(rest) < 4 and "sex" not in roles:
            sexes = option("labels", "HEADER=male")
            reading.warn(f"Each column was read as an area. If they are sexes, give {sexes}.")
    if not counts and COUNT not in roles and len(rest) == 1 and roles & set(DIMENSIONS):
        reading.warn(f"The column {rest[0].name!r} was taken as the number of people.")
        reading.unread.append("unsure")
        counts = rest
    unread = UNKNOWN if by_cell or not (counts or COUNT in roles) else IGNORE
    for column in counts:
        column.role = COUNT
    for column in numbers:
        column.role = column.role or unread
    return labels


def _ignore_other_counts(sheet: Sheet, rows: np.ndarray, columns: list[Column]) -> None:
    """Beside totals and a few ages, unknown columns are ages only if they make up the rest."""
    unknown = [x for x in columns if x.role == UNKNOWN and not x.is_given]
    aged = [x for x in columns if x.role == COUNT and "age" in x.says]
    totals = [x for x in columns if x.role == COUNT and "age" not in x.says]
    if unknown and totals and 0 < len({x.says["age"] for x in aged}) <= FEW_GROUPS:
        parts, total = (
            sum(np.nansum(rough_numbers(sheet, rows, x.position)) for x in own)
            for own in (aged + unknown, totals)
        )
        # Totals may be given for each sex and for both, and the parts for one of the two.
        if all(abs(parts - share * total) > 0.02 * parts for share in (0.5, 1, 2)):
            for column in unknown:
                column.role = IGNORE


def _are_labels(column: Column, first_count: int, roles: set[str]) -> bool:
    texts = [text for text in column.cells.labels if text]
    if column.position < first_count:
        return not any(re.search(r"[.,]\d*[1-9]", text) for text in texts)
    years = "year" not in roles and all(len(text) == 4 and year_of(text) for text in texts)
    return years or column.position == 0 or any(re.fullmatch(r"0\d+", text) for text in texts)
