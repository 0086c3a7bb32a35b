"""Numbers as offices print them: 1,234.5, 1.234,5, 1 234, 1'234, 12 p."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popcube.errors import InputError
from popcube.tables.reading import Reading, option

if TYPE_CHECKING:
    from popcube.tables.grid.sheet import Sheet

_FLAG = (
    r"(?: [bcdefimnprsuz]{1,3}| [a-z]{0,3}@[A-Z]| ?\*+)"  # "provisional", "estimated" and the like
)
_TAIL = rf"(?:[eE][+-]?\d+)?{_FLAG}?$"
_GROUPED = r"[1-9]\d{0,2}(?:,\d\d)*(?:[, ']\d{3})+"  # also as in India: 12,34,567
_POINT = rf"^[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+){_TAIL}|{_GROUPED}(?:\.\d*)?{_FLAG}?$)"
_COMMA = rf"^[+-]?(?:\d+(?:,\d+)?{_TAIL}|[1-9]\d{{0,2}}(?:[. ']\d{{3}})+(?:,\d+)?{_FLAG}?$)"
NUMBER_PATTERN = f"{_POINT}|{_COMMA}"
DASHES = pa.array(["-", "--", "---"])
MARK_PATTERN = (
    r"(?i)^(?:-{1,3}|\.+|…|:(?: ?[a-z@]+)?|\*+|/|\(?x\)?|n|n[./]?[ad]\.?|nan|null|none|#n/a)$"
)


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Which texts hold the regular expression."""
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def are_plain(texts: pa.Array) -> np.ndarray:
    """Which texts are bare digits with at most one point. This is far quicker than a pattern."""
    digits = pc.replace_substring(texts, ".", "", max_replacements=1)
    return pc.ascii_is_decimal(digits).to_numpy(zero_copy_only=False)


def matches_among(texts: pa.Array, among: np.ndarray, pattern: str) -> np.ndarray:
    """Which of the texts that the mask ``among`` selects hold the regular expression."""
    found = np.zeros(len(texts), bool)
    found[among] = matches(texts.filter(among), pattern)
    return found


def parse_numbers(
    texts: pa.Array,
    sheet: "Sheet",
    reading: Reading,
    place: Callable[[int], str],
    strict: bool = True,
) -> np.ndarray:
    """Distinct texts as floats. ``place`` says where a text stands.

    Blanks and marks are NaN. So is other text, which ``strict`` refuses.
    """
    bare = are_plain(texts)
    point_at = pc.find_substring(texts, ".").to_numpy()
    three_decimals = pc.binary_length(texts).to_numpy() - point_at == 4
    point = bare | matches_among(texts, ~bare, _POINT)
    comma = (bare & (point_at < 0)) | matches_among(texts, ~bare | three_decimals, _COMMA)
    decimal = reading.options.decimal or sheet.decimal
    decimal = decimal or _decimal_mark(texts, point, comma, sheet.separator, reading, place)
    good = point if decimal == "." else comma
    others = np.flatnonzero(~good)
    bad = others[~matches(texts.take(others), f"^$|{MARK_PATTERN}")]
    if strict and len(bad):
        reason = f" with {decimal!r} before its decimals" if (point | comma)[bad[0]] else ""
        raise InputError(
            f"{texts[bad[0]].as_py()[:60]!r} is not a number{reason}",
            place=place(bad[0]),
            fix="Correct the cell",
        )
    plain = texts.filter(good)
    marks = rf"{_FLAG}$|[ '+{',' if decimal == '.' else '.'}]"
    if decimal == "," or not bare[good].all():
        if matches(plain, f"{_FLAG}$").any():
            reading.note("Flags after numbers (such as p or *) were passed over.")
        plain = pc.replace_substring_regex(plain, marks, "")
    if decimal == ",":
        plain = pc.replace_substring(plain, ",", ".")
    values = np.full(len(texts), np.nan)
    values[good] = plain.cast(pa.float64()).to_numpy()
    if strict and len(huge := np.flatnonzero(np.abs(values) > 1e15)):
        text = texts[huge[0]].as_py()[:60]
        raise InputError(f"{text} is too large", place=place(huge[0]), fix="Correct the cell")
    return values


def _decimal_mark(
    texts: pa.Array,
    point: np.ndarray,
    comma: np.ndarray,
    separator: str | None,
    reading: Reading,
    place: Callable[[int], str],
) -> str:
    """The decimal mark. Only numbers like 1,234 and 1.234 can be read both ways."""
    only_point, only_comma = int((point & ~comma).sum()), int((comma & ~point).sum())
    numbers = texts.filter(point & comma) if not only_point + only_comma else texts[:0]
    both_ways = matches(numbers, "[.,]")
    if not both_ways.any():
        if only_comma > only_point:
            reading.note("Numbers were read with a decimal comma.")
        return "," if only_comma > only_point else "."
    example = numbers.filter(both_ways)[0].as_py()
    mark, other = (",", ".") if "," in example else (".", ",")
    # Where thousands are marked, every number from 1000 up has the mark and no smaller one has.
    fits_thousands = not matches(numbers, r"^\d{4}").any() or reading.kind == "frame"
    mixed = not both_ways.all() and both_ways.sum() >= 3
    # A comma between cells goes with a decimal point, and a semicolon with a decimal comma.
    usual = {",": ".", ";": ","}.get(separator or "")
    if not fits_thousands and usual != other:
        return mark
    if mark == separator:
        return other
    likely = {
        "cube": mixed or usual != mark,
        "counts": usual == other or (mixed and usual is None),
        "frame": False,
    }
    if fits_thousands and likely[reading.kind]:
        reading.warn(
            f"{example} was read as {example.replace(mark, '')}. If {mark!r} marks decimals, "
            f"give {option('decimal', mark)}."
        )
        return other
    if usual == mark and reading.kind != "cube":
        if mixed:
            reading.warn(
                f"{example} was read with decimals. If not, give {option('decimal', other)}."
            )
        return mark
    raise InputError(
        f"{mark!r} in {example} could mark thousands or decimals",
        place=place(texts.index(example).as_py()),
        fix="Save the numbers without thousands marks, or with a fourth decimal, or give "
        f"{option('decimal', 'MARK')}",
    )


def rough_numbers(sheet: "Sheet", rows: np.ndarray, column: int) -> np.ndarray:
    """A column's numbers for a guess to weigh, with NaN wherever they are in doubt."""
    cells = sheet.column(column, rows)
    try:
        texts = pa.array(cells.labels, pa.string())
        return parse_numbers(texts, sheet, Reading(kind="cube"), str, strict=False)[cells.codes]
    except InputError:
        return np.full(len(rows), np.nan)
