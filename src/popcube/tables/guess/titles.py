"""Guess a table's year, day and sex from its titles and its sheet's name."""

import re

from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.captions import caption, role_of
from popcube.tables.dates import day_of, year_of
from popcube.tables.follow.columns import LabelMap, header_cells
from popcube.tables.follow.unfold import chosen_rows
from popcube.tables.grid.sheet import Sheet
from popcube.tables.reading import Reading, as_list, option
from popcube.tables.recipe.model import COUNT, DIMENSIONS, IGNORE, MIXED, SHEET, Block

_OF_BOUNDARIES = re.compile(r"boundar|division into|gebietsstand|geographie (en|au)|decoupage")


def guess_from_titles(sheet: Sheet, block: Block, lines: list[list[str]], reading: Reading) -> None:
    """Take a year, sex or age that the table itself lacks from its sheet's name or its titles."""
    meanings = LabelMap(block, reading)
    named = caption(meanings.label(sheet.name, SHEET))
    titles = [line for line in lines if not w.is_note(line[0])]
    headers = header_cells(sheet, block)
    counts = [x for x in block.positions(COUNT) if x < len(headers)]
    above = {meanings.header(cell) for x in counts for cell in headers[x]}
    said = [caption(text) for text in above | {block.columns[x][len(COUNT) :] for x in counts}]
    for dim in DIMENSIONS:
        asked = [str(x) for x in as_list(getattr(reading.options, dim, None))]
        if block.positions(dim, MIXED) or any(getattr(x, dim) for x in said):
            continue
        stated = [lb.READERS[dim](" ".join(x[1:])) for x in titles if role_of(x[0]) == dim]
        label = getattr(block, dim) or next(filter(None, stated), "")
        if not label and not (dim == "age" and sheet.name.strip().isdecimal()):
            label = getattr(named, dim)
            label = lb.TOTAL if dim == "sex" and named.total and not named.rest else label
        if label:
            reading.note(f"The {dim}, {label}, was taken from outside the table's cells.")
        elif len(asked) > 1 and dim == "year" and _in_titles(dim, titles) in asked:
            label = _in_titles(dim, titles)
        elif dim != "age" and not asked and (label := _in_titles(dim, titles)):
            other = option(dim, dim.upper())
            reading.warn(f"The {dim}, {label}, was taken from the title. If not, give {other}.")
        setattr(block, dim, label or None)


def _in_titles(dim: str, titles: list[list[str]]) -> str:
    text = " ".join(cell for line in titles for cell in line)
    if dim == "year":
        return (year_of(text) or "")[:4]
    found = set(w.words(text))
    male, female = bool(found & w.MALE), bool(found & w.FEMALE)
    return "" if male == female else "male" if male else "female"


def guess_day(sheet: Sheet, block: Block, titles: list[list[str]], reading: Reading) -> None:
    """The reference date: as the format declares it, or as a title or the one measure names it."""
    if block.day or reading.kind != "cube":
        return
    rows = chosen_rows(sheet, block, reading)
    for position in block.declares.get("reference period", []):
        periods = [text for text in sheet.column(position, rows).labels if text]
        if len(periods) == 1 and (day := day_of(periods[0])):
            block.day = day
            reading.note(f"The file declares its reference date: {periods[0]}.")
            return
        if periods and not reading.options.date:
            reading.warn(
                f"The file's reference period, {periods[0]!r}, names no day that is understood. "
                f"If it is not the date that was read, give {option('date', 'YYYY-MM-DD')}."
            )
    texts = [" ".join(line) for line in titles if not w.is_note(" ".join(line))]
    headers, counts = header_cells(sheet, block), block.positions(COUNT)
    texts += headers[counts[0]] if len(counts) == 1 and counts[0] < len(headers) else []
    for position in block.positions("category", IGNORE)[:20]:
        labels = sheet.column(position, rows).labels
        texts += [x for x in labels[:1] if len(labels) == 1 and w.COUNT.intersection(w.words(x))]
    texts = [x for x in texts if w.OTHER_TIME.isdisjoint(w.words(x))]
    texts = [x for x in texts if not _OF_BOUNDARIES.search(w.fold(x))]
    # A date that stands alone may be the day of the export.
    days = {day: x for x in texts if len(x.split()) > 2 and (day := day_of(x))}
    if len(days) == 1 and not reading.options.date:
        ((block.day, text),) = days.items()
        reading.note(f"The reference date was taken from {text[:80]!r}.")
