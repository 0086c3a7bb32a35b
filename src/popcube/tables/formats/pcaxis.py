"""PC-Axis (.px) files, as PX-Web serves them. They are read in their default language."""

import math
import re
from collections import deque
from dataclasses import replace

import numpy as np

from popcube.errors import InputError
from popcube.tables.formats.dimensions import Dimension, array_sheet
from popcube.tables.grid import limits
from popcube.tables.grid.sheet import Sheet
from popcube.tables.reading import Reading
from popcube.tables.text import to_utf8

_START = re.compile(rb'(\xef\xbb\xbf)?\s*[A-Z][A-Z-]+(\[\w+\])? ?= ?("[^"]*"\s*|\d+);')
# A statement starts a line or follows another, and ends before the next, so the search is linear.
_STATEMENT = re.compile(
    r"(?:^|(?<=[;\r\n]))[ \t]*+([A-Z][A-Z0-9-]*+)(\[[\w-]++\])?"
    r'(?:\(((?:"[^"]*+"|[^"()])*+)\))?\s*+=((?:"[^"]*+"|[^";=])*+);'
)
_DATA = re.compile(r"(?<=;)\s*DATA\s*=")
_MOST_BYTES = 2**24  # of keywords, in which to look for the code page


def is_pcaxis(data: bytes) -> bool:
    """Whether a file starts with a PC-Axis keyword."""
    return bool(_START.match(data)) and b"VALUES" in data[:_MOST_BYTES]


def read_pcaxis(data: bytes, reading: Reading) -> Sheet:
    """The file's array, with its totals, codes and unit as it declares them."""
    text = _decoded(data, reading)
    start = deque(_DATA.finditer(text), maxlen=1)  # the last, since a note may hold the same word
    head, body = (text[: start[0].start()], text[start[0].end() :]) if start else (text, "")
    keywords = {
        (found[1], next(iter(_texts(found[3] or "")), "")): _texts(found[4])
        for found in _STATEMENT.finditer(head)
        if not found[2]
    }
    names = [*keywords.get(("STUB", ""), []), *keywords.get(("HEADING", ""), [])]
    if not body or not names or any(("VALUES", name) not in keywords for name in names):
        fix = "Fetch or export it again"
        raise InputError("the PC-Axis file lacks its DATA, or the VALUES of a variable", fix=fix)
    dimensions = [_dimension(name, keywords) for name in names]
    if keyed := [x for x in dimensions if ("KEYS", x.name) in keywords]:
        values = _sparse_values(body, keyed, dimensions, len(data))
    else:
        values = _values(body)
    notes = [*keywords.get(("TITLE", ""), []), *keywords.get(("CONTENTS", ""), [])]
    # Each of the contents may have a unit and a reference period of its own.
    contents = next((x for x in dimensions if x.role == "category"), None)
    holder = contents or dimensions[0]
    for keyword, header in (("UNITS", "unit"), ("REFPERIOD", "reference period")):
        usual = keywords.get((keyword, ""), [])
        said = [keywords.get((keyword, x), usual) if contents else usual for x in holder.labels]
        if any(said):
            holder.about[header] = [" ".join(texts) for texts in said]
    return array_sheet("", dimensions, values, notes)


def _values(text: str) -> list[str]:
    return re.sub(r'[,;"\x1a]', " ", text).split()


def _sparse_values(
    body: str, keyed: list[Dimension], dimensions: list[Dimension], file_bytes: int
) -> list[str]:
    """With KEYS, each line starts with its labels or codes, and lines of zeros are left out."""
    size = math.prod(len(dimension.labels) for dimension in dimensions)
    limits.check_shape(size, len(dimensions) + 1, file_bytes)
    values, width = ["0"] * size, size // math.prod(len(x.labels) for x in keyed)
    places = [
        {text: at for texts in (x.labels, x.codes or []) for at, text in enumerate(texts)}
        for x in keyed
    ]
    for line in filter(_values, body.splitlines()):
        *keys, rest = re.split(r'"\s*,\s*"?', line.strip().removeprefix('"'), maxsplit=len(keyed))
        at, own = [x.get(key, -1) for x, key in zip(places, keys, strict=False)], _values(rest)
        if keyed != dimensions[: len(at)] or -1 in at or len(own) != width:
            cause = f"the line {line[:60]!r} does not fit the PC-Axis file's KEYS"
            raise InputError(cause, fix="Export it in full")
        start = width * int(np.ravel_multi_index(at, [len(x.labels) for x in keyed]))
        values[start : start + width] = own
    return values


def _decoded(data: bytes, reading: Reading) -> str:
    page = re.search(rb'CODEPAGE\s*=\s*"([\w-]+)"', data[:_MOST_BYTES])
    if page and not reading.options.encoding:
        try:
            return data.decode("utf-8-sig")  # files are saved again without a change of keyword
        except UnicodeError:
            options = replace(reading.options, encoding=page[1].decode())
            return to_utf8(data, Reading(options)).decode()
    return to_utf8(data, reading).decode()


def _texts(value: str) -> list[str]:
    """The quoted texts of a list. Long ones are written in pieces, with no comma between.

    The two halves of a pair such as ``"parent":"child"`` are parted by a tab.
    """
    items = re.findall(r'(?:"[^"]*"[\s:]*)+', value)
    pieces = (re.findall(r'"([^"]*)"\s*(:?)', item) for item in items)
    return ["".join(text + "\t" * len(colon) for text, colon in item) for item in pieces]


def _dimension(name: str, keywords: dict[tuple[str, str], list[str]]) -> Dimension:
    role = "year" if ("TIMEVAL", name) in keywords else "area" if ("MAP", name) in keywords else ""
    children: dict[str, list[str]] = {}
    for parent, _, child in (x.partition("\t") for x in keywords.get(("HIERARCHIES", name), [])):
        children.setdefault(parent, []).extend([child] if child else [])
    labels, codes = keywords["VALUES", name], [x.strip() for x in keywords.get(("CODES", name), [])]
    total = next(iter(keywords.get(("ELIMINATION", name), [])), None)
    return Dimension(
        name,
        labels,
        codes,
        "category" if keywords.get(("CONTVARIABLE", "")) == [name] else role,
        total if total in labels else dict(zip(codes, labels, strict=False)).get(total or ""),
        children,
    )
