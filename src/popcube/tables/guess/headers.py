"""Guess where a sheet's headers are, and which rows lie under each."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from popcube.errors import InputError
from popcube.tables import words as w
from popcube.tables.captions import Caption, caption, role_of
from popcube.tables.dates import year_of
from popcube.tables.grid import limits
from popcube.tables.grid.sheet import BLANK, NUMBER, TEXT, Sheet
from popcube.tables.labels import OLDEST
from popcube.tables.reading import option

_MOST_HEADER_ROWS = 8
_MOST_TITLE_ROWS = 200
_MOST_NUMBERED = 20  # rows of three cells or more, among which the columns' numbers are sought


@dataclass
class HeadedBlock:
    """A header, and all rows under it or under its repeats, headings and footers included."""

    header: list[int]
    rows: np.ndarray


def find_blocks(sheet: Sheet) -> list[HeadedBlock]:
    """The blocks of a sheet; none if it holds no table."""
    filled = np.flatnonzero(sheet.filled)
    if sheet.headed:
        return [HeadedBlock([0], filled[filled > 0])] if filled[-1] > 0 else []
    scan = _Scan(sheet)
    first = scan.first_data_row(filled)
    header = scan.header_above(first, -1) if first is not None else []
    if first is None or not header:
        return []
    headers = [header, *scan.later_headers(header, first)]
    body = np.zeros(len(sheet.codes), bool)
    body[filled] = True
    for rows in headers:
        body[rows] = False
    alike: dict[bytes, tuple[list[int], list[np.ndarray]]] = {}
    ends = [rows[0] for rows in headers[1:]] + [len(body)]
    start = header[0]
    for rows, end in zip(headers, ends, strict=True):
        # The lines just above a header introduce its block.
        while end < len(body) and end - 1 > rows[-1] and not scan.has_counts(end - 1):
            end -= 1
        parts = alike.setdefault(sheet.codes[rows].tobytes(), (rows, []))[1]
        parts.append(start + np.flatnonzero(body[start:end]))
        start = end
    titles = filled[filled < header[0]].tolist()
    if (
        len(lost := [x for x in titles if scan.has_counts(x) and scan.is_wide(x)]) > 1
        and scan.usual_width > 2
    ):
        raise InputError(
            "these counts have no header above them",
            place=sheet.place(lost[0]),
            fix=f"Give every column a name, or give its row as {option('header', 'ROW')}",
        )
    return [HeadedBlock(rows, np.concatenate(parts)) for rows, parts in alike.values()]


def erase_column_numbers(sheet: Sheet) -> None:
    """Printed tables number their columns under the header, and 1, 2, 3 would pass for ages."""
    if sheet.headed:
        return
    top = sheet.kinds[:_MOST_TITLE_ROWS]
    has_labels = (top == TEXT).sum(axis=0) > (top == NUMBER).sum(axis=0)
    for row in np.flatnonzero((top != BLANK).sum(axis=1) > 2)[:_MOST_NUMBERED].tolist():
        line = [cell.strip("()[]-") for cell in sheet.line(row)]
        numbers = [int(cell) for cell in line if cell.isdecimal() and len(cell) < 4]
        steps = sum(abs(b - a) == 1 for a, b in pairwise(numbers))
        is_numbered = min(numbers, default=0) == 1 and len(numbers) == len(line)
        is_numbered &= steps >= max(2, 0.6 * len(line))
        if is_numbered and (top[row, has_labels] == NUMBER).any():
            sheet.erase(np.flatnonzero((sheet.codes == sheet.codes[row]).all(axis=1)))
            return


class _Scan:
    """Tells header rows from data rows. Years and ages in a header are numbers too."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.kinds = kinds = sheet.kinds
        self.numbered = (kinds == NUMBER).any(axis=1)
        sample = kinds[self.numbered]
        self.usual_width = np.median((sample[:1000] != BLANK).sum(axis=1)) if len(sample) else 0
        numbers, texts = (sample == NUMBER).sum(axis=0), (sample == TEXT).sum(axis=0)
        self.numeric = (numbers > 0) & (numbers >= texts)
        self.counts = self.numeric  # narrowed once the first header is known

    def has_counts(self, row: int) -> bool:
        return bool((self.kinds[row, self.counts] == NUMBER).any())

    def first_data_row(self, filled: np.ndarray) -> int | None:
        above: list[int] = []  # rows that could be part of a header
        for row in filled[:_MOST_TITLE_ROWS].tolist():
            line = self.sheet.line(row)
            details = len(line) <= 2 and (line[0].endswith(":") or w.is_note(line[0]))
            if details:
                continue
            numbers = self.kinds[row] == NUMBER
            if not self.has_counts(row) or self.is_numeric_header(row, above):
                above.append(row)
            elif any(self.kinds[x, numbers].any() for x in above) and (
                len(line) >= min(3, self.usual_width)
                or (above[-1] == row - 1 and self.is_wide(row - 1))
            ):
                return row
        return None

    def is_wide(self, row: int) -> bool:
        return bool((self.kinds[row] != BLANK).sum() >= self.usual_width)

    def is_numeric_header(self, row: int, above: list[int]) -> bool:
        """Whether a row's numbers are years or ages that head their columns."""
        kinds, cells = self.kinds[row], self.sheet.row(row)
        at = np.flatnonzero(kinds == NUMBER)
        numbers = [cells[column] for column in at]
        named = [cells[x] for x in np.flatnonzero((kinds == TEXT) & self.numeric)]
        if sum(caption(text).names_cells for text in named) >= max(2, len(numbers)):
            return True
        stub = [int(x) for x in np.flatnonzero(kinds == TEXT) if not self.numeric[x]]
        labelled = any(role_of(cells[column], strict=True) for column in np.flatnonzero(kinds))
        if not (_are_years(numbers) or _are_ages(numbers, least=2 if labelled else 4)):
            return False
        over = [x for x in above[-3:] if self.kinds[x, at].any() and self.kinds[x].sum() > TEXT]
        if not over or (labelled and not self.repeats_below(row, stub)):
            return True
        if labelled and all(role_of(cells[x]) for x in stub) and self.repeats_below(over[-1], stub):
            return True  # the names of the label columns stand on every row of the header
        if any(role_of(text) for x in over for text in np.array(self.sheet.row(x))[at] if text):
            return not self.kinds[over[-1], at].all()
        return not any(self.kinds[x, stub].any() for x in over)

    def repeats_below(self, row: int, columns: list[int]) -> bool:
        codes = self.sheet.codes[row : row + 2, columns]
        return len(codes) == 2 and bool((codes[0] == codes[1]).any())

    def header_above(self, data: int, floor: int) -> list[int]:
        """The header rows of the data that start at row ``data``; none reaches up to ``floor``."""
        numbers = (self.kinds[data] == NUMBER) & self.numeric
        header: list[int] = []
        for row in range(data - 1, floor, -1):
            line = self.sheet.line(row)
            if not line:
                continue
            if not header:
                if self.ends_header(row, numbers, line):
                    header.append(row)
            elif len(header) < _MOST_HEADER_ROWS and self.extends_header(row, header[0], line):
                header.insert(0, row)
            else:
                break
        while len(header) > 1 and self.is_spoilt_data(header[-1], header[-2]):
            header.pop()
        return header

    def is_spoilt_data(self, row: int, header: int) -> bool:
        """Whether a row has a label, and words where its counts should be."""
        own, above = self.kinds[row] != BLANK, self.kinds[header] != BLANK
        line = self.sheet.line(row)
        if self.numbered[row] or not above[own].all() or not own[np.argmax(above)]:
            return False
        cells = np.array(self.sheet.row(row))[own & self.counts].tolist()
        return not role_of(line[0]) and not any(_says_something(caption(x)) for x in cells)

    def ends_header(self, row: int, numbers: np.ndarray, line: list[str]) -> bool:
        """Whether this is a header row, and not a heading between the header and the data."""
        filled = self.kinds[row] != BLANK
        is_named_above = row and self.is_wide(row - 1) and self.kinds[row - 1, filled].any()
        if all(role_of(x, strict=True) for x in line) and (len(line) > 1 or not is_named_above):
            return True
        if (
            len(line) == 1
            and numbers.sum() > 1
            and self.kinds[max(0, row - 10) : row, numbers].sum(axis=1).max(initial=0) > TEXT
        ):
            return False
        if sum(bool(said.sex or said.age) and not said.rest for said in map(caption, line)) > 1:
            return True  # the parts of one upper cell, beside columns that have none
        last = np.flatnonzero(numbers)[-1:]
        return bool(filled[last].any() or 2 * filled[numbers].sum() > numbers.sum())

    def extends_header(self, row: int, below: int, line: list[str]) -> bool:
        filled = np.flatnonzero(self.kinds[row])
        if line[0].endswith(":") or w.is_note(line[0]) or not self.numeric[filled].any():
            return False
        if len(line) == 1 and (filled[0] == 0 or len(line[0].split()) > 5):
            return False
        if self.has_counts(row) and not self.is_numeric_header(row, []):
            return False
        if len(line) == 2 and filled[0] == 0 and not role_of(line[0]) and self.usual_width > 3:
            return False  # a detail such as "Reference, 2024-03-01"
        if row == below - 1:
            return True
        return any(_says_something(said) and not said.rest for said in map(caption, line[1:]))

    def later_headers(self, first: list[int], data: int) -> list[list[int]]:
        """The headers of stacked blocks, and of further pages."""
        names = [self.sheet.row(row) for row in first]
        labels = [
            any(role_of(x, strict=True) for x in column) for column in zip(*names, strict=True)
        ]
        spans = self.kinds[first[-1]] != BLANK if len(first) > 1 else np.zeros(len(labels), bool)
        spans &= [_says_something(caption(cell)) for cell in names[-1]]
        if (counts := self.numeric & (~np.array(labels) | spans)).any():
            self.counts = counts
        kinds, codes = self.kinds[:, self.counts], self.sheet.codes
        counted = (kinds == NUMBER).any(axis=1)
        marks = (kinds == TEXT).any(axis=1) & ~counted
        for row in first:
            column = int(np.argmax(self.kinds[row] != BLANK))
            if self.numbered[row]:
                marks |= codes[:, column] == codes[row, column]
        marks[: data + 1] = False
        limits.within(int(marks.sum()), limits.LINES, "rows with words in place of counts")
        known = {codes[row].tobytes(): True for row in first}
        for row in np.flatnonzero(marks).tolist():
            key = codes[row].tobytes()
            if key not in known:
                known[key] = self.starts_again(row, first)
            marks[row] = known[key]
        counted[:data] = False
        rows = np.flatnonzero(counted & ~marks)
        headers = []
        starts = np.unique(np.searchsorted(rows, np.flatnonzero(marks)))
        limits.within(len(starts), limits.HEADERS, "headers")
        for following in starts.tolist():
            if 0 < following < len(rows):
                header = self.header_above(int(rows[following]), int(rows[following - 1]))
                years = header[0] - 1 if header else 0  # a row of other years above it
                if header and years == rows[following - 1] and self.is_row_of_years(years, first):
                    header.insert(0, years)
                headers += [header] if header else []
        return headers

    def is_row_of_years(self, row: int, first: list[int]) -> bool:
        cells = np.array(self.sheet.row(row))[self.kinds[row] == NUMBER]
        return bool(self.numbered[first[0]]) and _are_years(list(cells))

    def starts_again(self, row: int, first: list[int]) -> bool:
        if self.has_counts(row):
            return self.is_numeric_header(row, [])
        cells = np.array(self.sheet.row(row))[self.counts & (self.kinds[row] == TEXT)]
        if len(cells) == 1:
            return self.counts.sum() == 1 and _says_something(caption(str(cells[0])))
        return len(cells) > 1 and not self.is_spoilt_data(row, first[-1])


def _says_something(said: Caption) -> bool:
    return said.names_cells or said.total or said.count or bool(said.residence)


def _are_years(numbers: list[str]) -> bool:
    return all(re.fullmatch(r"\d{4}(\.\d\d?)?", x) and year_of(x) for x in numbers)


def _are_ages(numbers: list[str], least: int) -> bool:
    if len(numbers) < least or not all(x.isdecimal() and int(x) <= OLDEST for x in numbers):
        return False
    steps = [abs(int(b) - int(a)) for a, b in pairwise(numbers)]
    return sum(step in (1, 4, 5) for step in steps) >= 0.45 * len(steps)
