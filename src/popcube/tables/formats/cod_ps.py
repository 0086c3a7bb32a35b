"""Workbooks of the Common Operational Datasets on population, which have a sheet for each level."""

import re

import numpy as np

from popcube.tables.dates import from_serial
from popcube.tables.grid.sheet import Sheet
from popcube.tables.reading import Reading, option

_LEVEL_SHEET = re.compile(r"(?i)(?:[a-z]{3}_)?admpop_adm(?:in)?(\d)(?:_(\d{4}))?\w*")


def smallest_areas(sheets: list[Sheet], reading: Reading) -> list[Sheet]:
    """The sheets of the lowest level, whose sums the others hold; of other workbooks, all."""
    named = {x.name: found for x in sheets if (found := _LEVEL_SHEET.fullmatch(x.name.strip()))}
    if not named:
        return sheets
    lowest = max(found[1] for found in named.values())
    chosen = [x for x in sheets if x.name in named and named[x.name][1] == lowest]
    if len({named[x.name][2] for x in chosen}) < len(chosen):
        return sheets
    if len(named) > len(chosen):
        reading.note(
            f"The sheet of the smallest areas, {chosen[0].name}, was read. For another, give "
            f"{option('sheet', 'NAME')}."
        )
    for about in (x for x in sheets if x.name.strip().lower() == "metadata"):
        for line in map(about.line, np.flatnonzero(about.filled)[:200]):
            if len(line) == 2 and line[0].lower() == "reference date":
                for sheet in chosen:
                    sheet.notes.append(f"Reference date {from_serial(line[1])}")
    return chosen
