"""Columns that say the same thing: a code beside its label, a date beside its year."""

import numpy as np

from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.grid.coded import Coded, distinct

_READERS = {"year": lb.year_of, "sex": lb.sex_of, "age": lb.age_of}


def readable(cells: Coded, dim: str) -> float:
    """The share of a column's labels that are years, sexes or ages, or the usual codes for them."""
    labels = [label for label in lb.without_codes(list(cells.labels)) if label]
    is_read = [bool(_READERS[dim](x)) or (dim == "sex" and x in ("0", "1", "2")) for x in labels]
    return float(np.mean(is_read)) if labels else 0.0


def best_column(columns: list[tuple[str, Coded]], dim: str) -> int:
    """Which of several named columns gives ``dim``. Words win over codes, whose sense varies."""
    if dim == "year":
        return _best_year(columns)

    def rank(index: int) -> tuple[bool, float]:
        cells = columns[index][1]
        in_words = any(x and not x.removesuffix(".0").isdecimal() for x in cells.labels)
        share = readable(cells, dim)
        return in_words and share >= 0.5, round(share, 1)

    return max(range(len(columns)), key=rank)


def _best_year(columns: list[tuple[str, Coded]]) -> int:
    """The column of bare years, or else one of dates that lie in those years."""
    read = [cells.map(lambda x: lb.year_of(x) or "") for _, cells in columns]
    years = [column.map(lambda x: x[:4]).texts() for column in read]
    is_dated = [any(len(x) > 4 for x in column.labels) for column in read]

    def rank(index: int) -> tuple[bool, ...]:
        name, cells = columns[index]
        is_plain = set(w.words(name)) <= w.YEAR | w.FILLER
        return readable(cells, "year") >= 0.5, not is_dated[index], is_plain

    best = max(range(len(columns)), key=rank)
    dates = (
        index
        for index, column in enumerate(read)
        if is_dated[index]
        and not is_dated[best]
        and (years[index] == years[best]).all()
        and len(column.labels) == len(read[best].labels)
    )
    return next(dates, best)


def follows(column: Coded, other: Coded) -> bool:
    """Whether a column tells apart no rows that ``other`` does not."""
    return distinct([column.codes, other.codes], len(column)) == len(other.labels)


def are_twins(first: Coded, second: Coded) -> bool:
    """Whether each label of one column always stands beside the same label of the other."""
    pairs = distinct([first.codes, second.codes], len(first))
    return 1 < pairs == len(first.labels) == len(second.labels) <= len(first) / 3
