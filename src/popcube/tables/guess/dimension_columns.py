"""Guess which columns hold the years, sexes and ages from what they hold, whatever their names."""

import re
from dataclasses import dataclass, field

import numpy as np

from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.captions import caption, captions, header_words, is_place_word
from popcube.tables.dates import year_of
from popcube.tables.follow.columns import Says
from popcube.tables.grid.coded import Coded, distinct
from popcube.tables.reading import Reading, option
from popcube.tables.recipe.model import (
    COUNT,
    DIMENSIONS,
    IGNORE,
    MIXED,
    WEIGHT,
    kind_of,
)

_SERIAL = re.compile(r"\(?\d+[.)]?")  # a bare number may as well number the rows


@dataclass(eq=False)
class Column:
    """One column of a block, and what is known of it so far."""

    position: int
    name: str
    cells: Coded  # a sample
    is_numeric: bool
    role: str  # blank for numbers whose role is still open
    is_given: bool
    says: Says = field(default_factory=dict)

    @property
    def words(self) -> set[str]:
        return set(header_words(self.name))

    def share(self, dim: str) -> float:
        """How many of its labels are years, sexes or ages, or the usual codes for them."""
        read = lb.meanings([x for x in self.cells.labels if x], dim, loosely=True)
        codes = ("0", "1", "2") if dim == "sex" else ()
        return float(
            np.mean(
                [bool(y) or x.removesuffix(".0") in codes for x, y in read.items() if y != lb.TOTAL]
                or [True]
            )
        )


def dimensions_by_content(
    labels: list[Column], columns: list[Column], across: set[str], reading: Reading
) -> None:
    """Find ages, sexes and years under any header. What a column holds outweighs its name."""
    for column in labels:
        if column.is_given or column.role in (IGNORE, WEIGHT, "?area", "?name", "?parent"):
            continue
        dim = _dimension_held(column)
        holders = [x for x in columns if x is not column and kind_of(x.role) == dim]
        if not dim or dim in across or (dim == "year" and column.words & w.OTHER_TIME):
            continue
        for holder in (x for x in holders if not x.is_given and x.share(dim) < 0.2):
            holder.role = "?other"
        is_repeat = any(x.role == COUNT or not x.role for x in columns[: columns.index(column)])
        if all(x.role != dim for x in holders) or (is_repeat and dim == "age"):
            column.role = dim
            if dim == "year" and not column.words & (w.YEAR | w.FILLER | {"column"}):
                codes = option("columns", repr("area=" + column.name))
                reading.warn(f"{column.name!r} was read as years. If it holds codes, give {codes}.")


def _dimension_held(column: Column) -> str:
    cells = column.cells.take(~column.cells.blank())
    if not len(cells):
        return ""
    texts = lb.without_codes(list(cells.labels))
    said = captions(texts[:300])
    if np.mean([bool(x.sex and (x.age or x.year)) for x in said]) >= 0.5:
        return MIXED
    if column.role in ("age", "sex") and column.share(column.role) > 0.2:
        return ""
    ages, sexes = (lb.meanings(list(cells.labels), dim, loosely=True) for dim in ("age", "sex"))
    is_age = cells.test(lambda x: not _SERIAL.fullmatch(x) and ages[x] not in (None, lb.TOTAL))
    is_year = cells.test(lambda x: year_of(x) and not caption(x).rest)
    numbers = [int(x) for x in texts if x.isdecimal() and len(x) < 4]
    steps = np.isin(np.diff(numbers if column.is_numeric else sorted(numbers)), (1, 4, 5))
    in_order = len(numbers) > 15 and steps.all() and numbers[0] == 0
    has_ends = any(x and (x[0] == "0" or "+" in x) for x in ages.values())
    is_place = column.role == "?place"
    if is_age.mean() >= 0.4 and (has_ends or not is_place):
        return "age"
    if in_order and (not is_place or is_age.any()):
        return "age"
    if cells.test(lambda x: sexes[x] in ("male", "female")).mean() >= 0.4 and len(texts) > 1:
        return "sex"
    is_code = column.name.lower().endswith("code") and not column.words & w.YEAR
    if is_year.all() and column.role in ("?other", "age", "sex") and not is_code:
        return "year"
    is_age_in_years = column.role == "year" and is_year.mean() < 0.3 and max([0, *numbers]) > 40
    return "age" if is_age_in_years else ""


def one_column_for_each(columns: list[Column]) -> None:
    """Leave one column for each dimension, and drop those that only say the same again."""
    counts = [x.position for x in columns if kind_of(x.role) == COUNT]
    rivals: dict[tuple[str, int], list[Column]] = {}
    for column in (x for x in columns if kind_of(x.role) in DIMENSIONS):
        panel = sum(x < column.position for x in counts) * (len(counts) > 1)
        rivals.setdefault((kind_of(column.role), panel), []).append(column)
    for (dim, _), group in rivals.items():
        best = max(group, key=lambda x: _fitness(x, dim, group)) if len(group) > 1 else group[0]
        for column in (x for x in group if x is not best and not x.is_given):
            column.role = IGNORE if _determines(best.cells, column.cells) else "?other"
    read = [x.cells for x in columns if x.role in ("age", "sex", MIXED)]
    for column in columns:
        if column.role == "?place" and not any(map(is_place_word, column.words)):
            is_few = 1 < len(column.cells.labels) <= len(column.cells) / 3
            twins = (_determines(x, column.cells) and _determines(column.cells, x) for x in read)
            column.role = IGNORE if is_few and any(twins) else column.role
        is_size = any(re.fullmatch(r"\d+[.,]\d*[1-9]0?", x) for x in column.cells.labels[:50])
        if column.role == "?area" and is_size and any(x.role == "?place" for x in columns):
            column.role = IGNORE  # square kilometres


def _fitness(column: Column, dim: str, rivals: list[Column]) -> tuple[bool | float, ...]:
    """Rank columns for one dimension: words before codes, and a date in its year before that."""
    share = round(column.share(dim), 1)
    if dim != "year":
        in_words = any(x and not x.removesuffix(".0").isdecimal() for x in column.cells.labels)
        return column.is_given, in_words and share >= 0.5, share
    dates = column.cells.map(lambda x: year_of(x) or "")
    is_dated = any(len(x) > 4 for x in dates.labels)
    years = dates.map(lambda x: x[:4])
    beside = (x.cells.map(lambda x: (year_of(x) or "")[:4]) for x in rivals if x is not column)
    agrees = len(dates.labels) == len(years.labels) and any(
        (years.texts() == other.texts()).all() for other in beside
    )
    is_plain = column.words <= w.YEAR | w.FILLER
    return column.is_given, share >= 0.5, is_dated and agrees, not is_dated, is_plain


def _determines(column: Coded, other: Coded) -> bool:
    """Whether ``column`` determines ``other``, as a code determines its name."""
    return distinct([column.codes, other.codes], len(column)) == len(column.labels)
