"""Find a table's unit: as its format declares it, or else from its titles, header and notes."""

import re

import numpy as np

from popcube.errors import InputError, listing
from popcube.tables import words as w
from popcube.tables.captions import header_words, role_of
from popcube.tables.follow.columns import column_names, header_cells
from popcube.tables.follow.unfold import chosen_rows
from popcube.tables.grid.sheet import Sheet
from popcube.tables.reading import Reading, option
from popcube.tables.recipe.model import COUNT, WEIGHT, Block
from popcube.tables.units import POWER, UNIT, scale_named, speaks_of_thousands, unit_scale

_MOST_NOTES = 100
_NOT_SAID = ("", "-", ".", "..", "_z", "_x")  # the last two are SDMX's "not applicable"


def guess_scale(sheet: Sheet, block: Block, titles: list[list[str]], reading: Reading) -> None:
    """Set the block's ``scale``, or its ``unit_doubt``."""
    if reading.options.scale or block.scale or not block.positions(COUNT, WEIGHT):
        return
    rows = chosen_rows(sheet, block, reading)
    texts = _texts_around(sheet, block, titles)
    named = {text: scale for text in dict.fromkeys(texts) if (scale := scale_named(text))}
    found = _in_columns(sheet, block, rows)
    declared = _declared_units(sheet, block, rows)
    if unknown := [unit for unit, scale in (declared | found).items() if not scale]:
        block.unit_doubt = f"the file declares the unit {unknown[0]!r}, which is not understood"
        return
    if declared:  # a multiplier may stand beside the unit "persons"
        found = found or {unit: scale for unit, scale in declared.items() if scale}
        found |= {unit: scale for unit, scale in declared.items() if scale and scale != 1}
        for text in (text for text in named if named[text] not in found.values()):
            reading.warn(f"The declared unit, {listing(found)}, was kept against {text[:80]!r}.")
    else:
        found = named | found
    vague = [text for text in texts if speaks_of_thousands(text)]
    if len(set(found.values())) == 1:
        text, scale = next(iter(found.items()))
        block.scale = None if scale == 1 else scale
        if block.scale and declared:
            reading.note(f"The file declares its unit: {text[:80]}.")
        elif block.scale:
            said = f"The unit was taken from {text[:80]!r}. If the counts are persons, give"
            reading.warn(f"{said} {option('scale', '1')}.")
    elif found or vague:
        block.unit_doubt = (
            f"the unit is not clear from {listing(repr(x[:80]) for x in found or vague)}"
        )


def _texts_around(sheet: Sheet, block: Block, titles: list[list[str]]) -> list[str]:
    """The titles, the headers of counts, and those notes below the table that speak of a unit."""
    counts, headers = set(block.positions(COUNT, WEIGHT)), header_cells(sheet, block)
    others = [
        x for x in range(len(headers)) if x not in counts and not role_of(" ".join(headers[x]))
    ]
    spanning = [cells[0] for cells in (headers[x] for x in others) if len(cells) > 1]
    texts = [cell for line in titles for cell in line] + [sheet.name, *spanning[:1]]
    texts += [" ".join(line) for line in titles if len(line) == 2 and UNIT.search(w.fold(line[0]))]
    texts += [cell for x in sorted(set(range(len(headers))) - set(others)) for cell in headers[x]]
    end = block.data_rows(sheet).max(initial=0) + 1
    below = np.flatnonzero(sheet.filled[end:]) + end
    notes = [" ".join(sheet.line(row)) for row in below[:_MOST_NOTES]]
    pairs = zip(notes, ["", *notes], strict=False)
    return texts + [note for note, above in pairs if UNIT.search(w.fold(f"{above} {note}"))]


def _declared_units(sheet: Sheet, block: Block, rows: np.ndarray) -> dict[str, float | None]:
    """The units that the format gives the rows to be read. A label explains the code before it."""
    columns = block.declares.get("unit", [])
    labels = list(sheet.column(columns[-1], rows).labels) if columns else []
    units = [x.partition(": ")[2] or x for x in labels if x.lower() not in _NOT_SAID]
    for unit in units:
        is_share = w.is_statistic(unit) or re.match(r"P[CT]($|_)|RT$", unit)
        if is_share and len(units) == 1:
            raise InputError(
                f"the file declares the unit {unit!r}, so its figures are not numbers of people",
                fix="Fetch the table of people instead",
            )
    return {unit: unit_scale(unit) for unit in units}


def _in_columns(sheet: Sheet, block: Block, rows: np.ndarray) -> dict[str, float]:
    found: dict[str, float] = {}
    for position, name in enumerate(column_names(sheet, block)[:100]):
        role, words = block.columns.get(position), set(header_words(name))
        if position in block.declares.get("unit", []):
            continue
        if role in ("?category", "category") or words & POWER or UNIT.search(w.fold(name)):
            labels = list(sheet.column(position, rows).labels[:30])
            read = _power_of_ten if words & POWER else lambda label: scale_named(label) or 1
            scales = {f"{name}: {x}": read(x) for x in labels if x and not w.is_statistic(x)}
            found |= scales if set(scales.values()) - {1} else {}
    return found


def _power_of_ten(label: str) -> float:
    """A multiplier as a factor; 0 if it is not understood."""
    if power := re.match(r"(-?\d)(\.0)?($|:)", label):
        return 10.0 ** int(power[1])
    return 1 if label.lower() in _NOT_SAID else unit_scale(label) or 0
