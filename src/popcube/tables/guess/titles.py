"""Guess a table's year, sex and unit from its titles, its sheet's name and its notes."""

import re

import numpy as np

from popcube.errors import listing
from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.captions import caption, header_words, role_of
from popcube.tables.follow.columns import LabelMap, column_names, header_cells
from popcube.tables.grid.sheet import Sheet
from popcube.tables.reading import Reading, as_list, option
from popcube.tables.recipe.model import COUNT, DIMENSIONS, MIXED, SHEET, WEIGHT, Block
from popcube.tables.units import POWER, UNIT, scale_named, speaks_of_thousands

_MOST_NOTES = 100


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
        elif dim != "age" and not asked and (label := _in_titles(dim, titles)):
            other = option(dim, dim.upper())
            reading.warn(f"The {dim}, {label}, was taken from the title. If not, give {other}.")
        setattr(block, dim, label or None)


def _in_titles(dim: str, titles: list[list[str]]) -> str:
    text = " ".join(cell for line in titles for cell in line)
    if dim == "year":
        return (lb.year_of(text) or "")[:4]
    found = set(w.words(text))
    male, female = bool(found & w.MALE), bool(found & w.FEMALE)
    return "" if male == female else "male" if male else "female"


def guess_scale(sheet: Sheet, block: Block, titles: list[list[str]], reading: Reading) -> None:
    """Look for a unit in the titles, the header, columns of units and the notes below."""
    if reading.options.scale or block.scale or not (counts := block.positions(COUNT, WEIGHT)):
        return
    rows, headers = block.data_rows(sheet), header_cells(sheet, block)
    others = [
        x for x in range(len(headers)) if x not in counts and not role_of(" ".join(headers[x]))
    ]
    spanning = [cells[0] for cells in (headers[x] for x in others) if len(cells) > 1]
    texts = [cell for line in titles for cell in line] + [sheet.name, *spanning[:1]]
    texts += [cell for x in range(len(headers)) if x not in others for cell in headers[x]]
    below = np.flatnonzero(sheet.filled[rows.max(initial=0) + 1 :]) + rows.max(initial=0) + 1
    notes = [" ".join(sheet.line(row)) for row in below[:_MOST_NOTES]]
    texts += [
        x for x, y in zip(notes, ["", *notes], strict=False) if UNIT.search(w.fold(y + " " + x))
    ]
    found = {text: scale for text in dict.fromkeys(texts) if (scale := scale_named(text))}
    found |= _in_columns(sheet, block, rows, reading)
    vague = [text for text in texts if speaks_of_thousands(text)]
    if len(set(found.values())) == 1:
        text, block.scale = next(iter(found.items()))
        if block.scale != 1:
            said = f"The unit was taken from {text[:80]!r}. If the counts are persons, give"
            reading.warn(f"{said} {option('scale', '1')}.")
    elif found or vague:
        block.unit_doubt = (
            f"the unit is not clear from {listing(repr(x[:80]) for x in found or vague)}"
        )


def _in_columns(sheet: Sheet, block: Block, rows: np.ndarray, reading: Reading) -> dict[str, float]:
    found: dict[str, float] = {}
    chosen = {w.fold(key): x for key, x in (block.where | (reading.options.where or {})).items()}
    for position, name in enumerate(column_names(sheet, block)[:100]):
        role, words = block.columns.get(position), set(header_words(name))
        if role in ("?category", "category") or words & POWER or UNIT.search(w.fold(name)):
            labels = list(sheet.column(position, rows).labels[:30])
            labels = [chosen[w.fold(name)]] if w.fold(name) in chosen else labels
            labels = [x for x in labels if x and not w.STATISTIC.search(w.fold(x))]
            scales = {
                f"{name}: {x}": 10.0 ** int(x[0])
                if words & POWER and re.match(r"\d($|:)", x)
                else scale_named(x) or 1
                for x in labels
            }
            found |= scales if set(scales.values()) - {1} else {}
    return found
