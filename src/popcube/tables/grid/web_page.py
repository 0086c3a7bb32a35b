"""Tables in HTML, which many offices' databases hand out under the name .xls."""

import re
from html.parser import HTMLParser

from popcube.tables.grid import limits
from popcube.tables.grid.sheet import Sheet, sheet_of_rows


def has_html_table(data: bytes) -> bool:
    """Whether a file is HTML with a table in it."""
    is_html = data[:200].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")
    return is_html and b"<Workbook" not in data[:2000] and bool(re.search(rb"(?i)<tr[ >]", data))


def read_html(text: str) -> Sheet:
    """All rows of the page's tables. A merged cell fills its first place, as in a workbook."""
    parser = _Rows(len(text))
    parser.feed(text)
    width = max(map(len, parser.rows), default=0) or 1
    limits.check_shape(len(parser.rows), width, len(text))
    return sheet_of_rows("", [row + [""] * (width - len(row)) for row in parser.rows or [[]]])


class _Rows(HTMLParser):
    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size
        self.rows: list[list[str]] = []
        self.taken_until: dict[int, int] = {}  # by column, the rows that a merged cell reaches
        self.cell: int | None = None
        self.is_footnote = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.is_footnote = tag == "sup"
        if tag in ("tr", "caption"):
            self.rows.append([""] * (tag == "caption"))
            self.cell = 0 if tag == "caption" else None
        elif tag == "br":
            self.handle_data(" ")
        elif tag in ("td", "th") and self.rows:
            row, spans = self.rows[-1], {key: x for key, x in attrs if x and x.isdecimal()}
            while self.taken_until.get(len(row), 0) >= len(self.rows):
                row.append("")
            self.cell, width = len(row), max(1, int(spans.get("colspan", 1)))
            limits.check_shape(len(self.rows), self.cell + width, self.size)
            row += [""] * width
            last = len(self.rows) + int(spans.get("rowspan", 1)) - 1
            self.taken_until |= dict.fromkeys(range(self.cell, len(row)), last)

    def handle_endtag(self, tag: str) -> None:
        self.is_footnote = False
        if tag in ("td", "th", "tr", "caption", "table"):
            self.cell = None

    def handle_data(self, data: str) -> None:
        if self.cell is not None and not self.is_footnote:
            row = self.rows[-1]
            row[self.cell] += data if row[self.cell] else data.lstrip(" \t\r\n")
