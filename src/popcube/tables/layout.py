"""From a file to its facts: choose the sheets, and unfold each block whatever its layout."""

import re
from dataclasses import replace

import numpy as np

from popcube.errors import InputError, listing
from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.blocks import HeadedBlock, find_blocks
from popcube.tables.captions import caption, captions, role_of
from popcube.tables.columns import (
    DIMENSIONS,
    MIXED,
    RESIDENCE,
    NoTable,
    SheetColumn,
    find_columns,
    relabel,
)
from popcube.tables.files import Table, open_sheets
from popcube.tables.follow.cells import Cells, join_cells
from popcube.tables.grid import limits
from popcube.tables.grid.coded import Coded
from popcube.tables.grid.sheet import Sheet
from popcube.tables.reading import Reading, many, option
from popcube.tables.rows import HEADING, OUTER_HEADING, label_rows

SHEET = "sheet"
_UNIT = re.compile(r"\b(units?|unites?|unidad\w*|einheit|magnitude|in thousands|en mil\w+)\b")
_MOST_NOTES = 100
_FLAGS = ("total", "count", "statistic")


def find_facts(table: Table, reading: Reading) -> Cells:
    """All cells of counts in a table, labelled. Their numbers are not read yet."""
    sheets = open_sheets(table, reading)
    if len(sheets) == 1:
        return _sheet_facts(sheets[0], reading)
    found: dict[str, Cells | InputError] = {}
    for sheet in sheets:
        trial = replace(reading, steps=[], warnings=[])
        try:
            found[sheet.name] = _sheet_facts(sheet, trial)
        except InputError as error:
            if reading.options.sheet or _names_part(sheet.name):
                raise
            if not isinstance(error, NoTable):
                found[sheet.name] = error
            continue
        reading.steps += [step for step in trial.steps if step not in reading.steps]
        reading.warnings += [x for x in trial.warnings if x not in reading.warnings]
    parts = [part for part in found.values() if isinstance(part, Cells)]
    if len(found) == 1 and not parts:
        raise next(x for x in found.values() if isinstance(x, InputError))
    unlike = len(parts) < len(found) or len({frozenset(part.labels) for part in parts}) != 1
    if not parts or (unlike and not reading.options.sheet):
        raise InputError(
            f"the sheets {listing(found or [x.name for x in sheets], most=12)} hold "
            + ("different tables" if found else "no table of people"),
            fix=f"Choose with {option('sheet', 'NAME')}",
        )
    if passed := [sheet.name for sheet in sheets if sheet.name not in found]:
        reading.note(f"Sheets without a table of people were passed over: {listing(passed)}.")
    if len(parts) > 1:
        reading.note(f"The sheets {listing(found)} were read together.")
        for part, name in zip(parts, found, strict=True):
            said = caption(relabel(name, SHEET, reading))
            key, label = (RESIDENCE, said.residence) if said.residence else (SHEET, said.rest)
            label = label or ("" if said.names_cells or said.total else name)
            part.labels.setdefault(key, Coded.constant(label, len(part)))
            part.roles[key] = key
    return join_cells(parts)


def _names_part(name: str) -> bool:
    """Whether a sheet is named after a sex or a year, and so must not be passed over."""
    said = caption(name)
    return bool(said.sex or said.year) and not said.rest


def _sheet_facts(sheet: Sheet, reading: Reading) -> Cells:
    titles, blocks = find_blocks(sheet)
    if not blocks:
        raise NoTable(
            "there is no header with rows of numbers below it",
            place=f"sheet {sheet.name!r}" if sheet.name else None,
            fix="Give a table with the columns area, year, sex, age and population",
        )
    parts = []
    for block in blocks:
        title = titles[-1] if titles and block is blocks[0] else None
        parts += _block_facts(sheet, block, title, reading)
    if not sum(map(len, parts)):
        raise NoTable("there are no rows of counts", fix="Export or fetch the table again")
    facts = join_cells(parts)
    lines = [sheet.line(row) for row in titles]
    if lines:
        reading.note(f"Set aside {many(len(lines), 'title line')}, from {lines[0][0][:50]!r}.")
    header = [sheet.line(row) for row in blocks[0].header]
    _refuse_thousands([*lines, *header, *_notes_on_units(sheet, facts)], reading)
    _label_from_outside(facts, sheet, lines, reading)
    return facts


def _block_facts(
    sheet: Sheet, block: HeadedBlock, title: int | None, reading: Reading
) -> list[Cells]:
    labels, counts = find_columns(sheet, block, reading)
    limits.within(len(block.rows) * len(counts), limits.CUBE_CELLS, "counts")
    parts = []
    for columns, values in _panels(labels, counts):
        found = label_rows(sheet, block.rows, columns, values, title, reading)
        for column in (column for column in columns if column.role == MIXED):
            found.labels |= _unmix(found.labels[column.name], column.name)
        size, width = len(found.rows), len(values)
        cells = np.zeros((3, size, width), np.int32)
        cells[1], cells[2] = found.rows[:, None], [column.index for column in values]
        keys = {key: Coded(np.repeat(x.codes, width), x.labels) for key, x in found.labels.items()}
        across = dict.fromkeys(key for x in values for key in x.says if key not in _FLAGS)
        for key in across:
            said = Coded.of(column.says.get(key, "") for column in values)
            if key not in keys or (len(said.labels) > 1 and keys[key].blank().all()):
                keys[key] = Coded(np.tile(said.codes, size), said.labels)
        roles = {key: "header" for key in across if key not in DIMENSIONS}
        roles |= {key: key for key in (HEADING, OUTER_HEADING, RESIDENCE) if key in keys}
        roles |= {x.name: x.role for x in columns if x.role not in DIMENSIONS}
        roles |= {x.name: "category" for x in columns if x.role == MIXED}
        parts.append(Cells(keys, roles, [sheet], cells.reshape(3, -1)))
        _describe(columns, values, found.labels, reading)
    return parts


def _unmix(column: Coded, name: str) -> dict[str, Coded]:
    """The years, sexes and ages that one column's labels name, and what is left of the labels."""
    said = captions(list(column.labels))
    parts = {dim: Coded.of(getattr(x, dim) for x in said) for dim in (*DIMENSIONS, "rest")}
    parts[name] = parts.pop("rest")
    return {key: x.take(column.codes) for key, x in parts.items() if key == name or any(x.labels)}


def _panels(
    labels: list[SheetColumn], counts: list[SheetColumn]
) -> list[tuple[list[SheetColumn], list[SheetColumn]]]:
    """Tables printed side by side each have their own column of ages, or of areas."""
    by_kind: dict[str, list[SheetColumn]] = {}
    for column in labels:
        by_kind.setdefault(column.role if column.role in DIMENSIONS else column.name, []).append(
            column
        )
    shared: list[SheetColumn] = []
    repeated: list[SheetColumn] = []
    for kind, (first, *others) in by_kind.items():
        apart = [x for x in others if any(first.index < y.index < x.index for y in counts)]
        (repeated if apart else shared).extend([first, *apart])
        for column in (x for x in others if x not in apart):  # such as a code beside its label
            role = "other" if kind in DIMENSIONS else column.role
            shared.append(SheetColumn(column.index, f"{column.name} ({column.index + 1})", role))
    panels: dict[tuple[int, ...], tuple[list[SheetColumn], list[SheetColumn]]] = {}
    for count in counts:
        nearest = {
            x.role if x.role in DIMENSIONS else x.name: x for x in repeated if x.index < count.index
        }
        own = sorted([*shared, *nearest.values()], key=lambda column: column.index)
        panels.setdefault(tuple(x.index for x in own), (own, []))[1].append(count)
    return list(panels.values())


def _describe(
    columns: list[SheetColumn], counts: list[SheetColumn], down: dict[str, Coded], reading: Reading
) -> None:
    parts = [f"{x.role} from {x.name!r}" for x in columns if x.role in DIMENSIONS]
    named = {column.role for column in columns}
    if headed := [dim for dim in DIMENSIONS if dim in down and dim not in named]:
        parts.append(f"{' and '.join(headed)} from headings")
    across = [dim for dim in DIMENSIONS if dim not in down and any(dim in x.says for x in counts)]
    if across:
        parts.append(f"{listing(across)} from the header")
    one = len(counts) == 1
    parts.append(f"counts from {repr(counts[0].name) if one else many(len(counts), 'column')}")
    reading.note(f"Layout: {'long' if one else 'wide'}; {', '.join(parts)}.")


def _notes_on_units(sheet: Sheet, facts: Cells) -> list[list[str]]:
    """The footer's lines that speak of units. Others may say "rounded to the nearest thousand"."""
    footer = range(int(facts.positions[1].max()) + 1, len(sheet.codes))[:_MOST_NOTES]
    return [x for x in map(sheet.line, footer) if _UNIT.search(w.fold(" ".join(x)))]


def _refuse_thousands(lines: list[list[str]], reading: Reading) -> None:
    cells = (cell for line in lines for cell in line if not cell[0].isdecimal())
    unit = next(
        (cell for cell in cells if w.THOUSANDS.search(w.fold(cell).replace("_", " "))), None
    )
    if unit and reading.options.scale is None:
        raise InputError(
            f"{unit[:80]!r} says that the counts are in thousands",
            fix=f"Give {option('scale', '1000')}, or --scale 1 if they are persons",
        )


def _label_from_outside(
    facts: Cells, sheet: Sheet, lines: list[list[str]], reading: Reading
) -> None:
    """Take a year, sex or age that the table itself lacks from its sheet's name or its titles."""
    named = caption(relabel(sheet.name, SHEET, reading))
    titles = [line for line in lines if not w.is_note(line[0])]
    for dim, read in zip(DIMENSIONS, (lb.year_of, lb.sex_of, lb.age_of), strict=True):
        if dim in facts.labels and not facts.labels[dim].blank().all():
            continue
        stated = [read(" ".join(x[1:])) for x in titles if len(x) > 1 and role_of(x[0]) == dim]
        label, source = next(filter(None, stated), ""), "its title"
        if not label and not (dim == "age" and sheet.name.strip().isdecimal()):
            label, source = getattr(named, dim), "the sheet's name"
            if dim == "sex" and named.total and not named.rest:
                label = lb.TOTAL
        if not label and dim != "age" and not getattr(reading.options, dim):
            label, source = (
                _in_titles(dim, " ".join(cell for x in titles for cell in x)),
                "its title",
            )
            if label:
                reading.warn(
                    f"The {dim}, {label}, was taken from the title. "
                    f"If that is wrong, give {option(dim, dim.upper())}."
                )
        elif label:
            reading.note(f"The {dim} was taken from {source}.")
        if label:
            facts.labels[dim] = Coded.constant(label, len(facts))


def _in_titles(dim: str, text: str) -> str:
    if dim == "year":
        return (lb.year_of(text) or "")[:4]
    found = set(w.words(text))
    male, female = bool(found & w.MALE), bool(found & w.FEMALE)
    return "" if male == female else "male" if male else "female"
