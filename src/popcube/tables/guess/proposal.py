"""A whole recipe for a table. The user's word comes first, then the format's, then the guess."""

import re
from copy import deepcopy
from itertools import chain
from pathlib import Path
from statistics import median_low

import numpy as np

from popcube.cube.schema import SEXES
from popcube.errors import InputError, listing
from popcube.tables.captions import caption, place_stem
from popcube.tables.files import Table, file_name, open_sheets
from popcube.tables.follow.columns import header_cells, is_called
from popcube.tables.follow.selection import wanted_cells
from popcube.tables.follow.unfold import unfold
from popcube.tables.formats.cod_ps import smallest_areas
from popcube.tables.formats.exports import declared_block
from popcube.tables.grid.sheet import TEXT, Sheet, column_letters
from popcube.tables.guess.columns import guess_columns
from popcube.tables.guess.headers import erase_column_numbers, find_blocks
from popcube.tables.guess.keys import guess_keys
from popcube.tables.guess.rows import guess_rows
from popcube.tables.guess.scale import guess_scale
from popcube.tables.guess.titles import guess_day, guess_from_titles
from popcube.tables.reading import Reading, as_list, many, option
from popcube.tables.recipe.model import COUNT, MIXED, OR_HEADING, SHEET, WEIGHT, Block, checked_role

Blocks = list[tuple[Sheet, Block]]


def propose(table: Table, given: list[Block], reading: Reading) -> list[Blocks]:
    """The blocks of each different table in a file, with all that is needed to read them.

    They are also put in ``reading.blocks``.
    """
    name = Path(file_name(table)).name
    given = [block for block in given if block.file in (None, name)]
    named = [block.sheet for block in given if block.sheet]
    asked = as_list(reading.options.sheet) or named
    sheets = open_sheets(table, reading, asked)
    sheets = sheets if asked else smallest_areas(sheets, reading)
    found = [
        (_sheet_blocks(sheet, given, name, trial := reading.trial()), trial) for sheet in sheets
    ]
    found = _of_years_asked(found, reading)
    chosen = _choose_sheets(found, bool(asked), reading) if len(found) > 1 else found
    blocks = [pair for own, _ in chosen for pair in own]
    reading.blocks += blocks
    for _, trial in chosen:
        reading.steps += [x for x in trial.steps if x not in reading.steps]
        reading.warnings += [x for x in trial.warnings if x not in reading.warnings]
    for sheet, block in blocks:
        if block.header is None:
            raise InputError(
                "there is no header with rows of numbers below it",
                place=f"sheet {sheet.name!r}" if sheet.name else None,
                fix=f"Give the header's row with {option('header', 'ROW')}",
            )
    tables = _different_tables([own for own, _ in chosen], reading)
    for own in tables:
        roles = [role for _, block in own for role in block.columns.values()]
        is_open = any(x[0] == "?" or x in ("category", MIXED) or OR_HEADING in x for x in roles)
        if is_open or roles.count(COUNT) > 1 or own[0][1].headings:
            guess_keys(wanted_cells(own, reading.trial()), own, reading)
    for own, _ in chosen:  # which rows are read is known only now, and so is their unit
        titles = _titles(*own[0])
        for sheet, block in own:
            guess_scale(sheet, block, titles, reading)
            guess_day(sheet, block, titles, reading)
    return tables


def _different_tables(sheets: list[Blocks], reading: Reading) -> list[Blocks]:
    """Sheets with the same kind of areas, sexes and ages are parts of one table."""
    if len(sheets) == 1:
        return sheets
    are_sexes = any(block.sex in SEXES for _, block in chain(*sheets))  # "Males" beside "Persons"
    tables: dict[object, list[Blocks]] = {}
    first_kind: dict[object, frozenset[str]] = {}
    for blocks in sheets:
        detail, kind = _detail(blocks, are_sexes, reading)
        usual = first_kind.setdefault(detail, kind)
        is_other = kind and usual and kind != usual
        key = (detail, kind if is_other else usual) if reading.kind == "cube" else None
        tables.setdefault(key, []).append(blocks)
    for parts in tables.values():
        for _, block in chain(*parts) if len(parts) > 1 else ():
            block.columns.setdefault(SHEET, "?sheet")
        if len(parts) > 1:
            reading.note(f"The sheets {listing(x[0][0].name for x in parts)} were read together.")
    return [list(chain(*parts)) for parts in tables.values()]


def _detail(blocks: Blocks, are_sexes: bool, reading: Reading) -> tuple[object, frozenset[str]]:
    """Whether a sheet has sexes, and how wide its age groups are; and its kinds of area."""
    cells = wanted_cells(blocks, reading.trial())
    has_sexes = "sex" in cells.labels and not set(SEXES).isdisjoint(cells.labels["sex"].labels)
    named = caption(blocks[0][0].name)
    has_sexes |= are_sexes and (named.count or named.total) and not named.rest
    ages = list(cells.labels["age"].labels) if "age" in cells.labels else []
    spans = [re.fullmatch(r"(\d+)(?:-(\d+))?", label) for label in ages]
    widths = [int(x[2] or x[1]) - int(x[1]) + 1 for x in spans if x]
    width = (median_low(widths) if cells.roles else 1) if widths else None
    return (has_sexes, width), frozenset(map(place_stem, cells.roles)) - {""}


def _sheet_blocks(sheet: Sheet, given: list[Block], file: str, reading: Reading) -> Blocks:
    options = reading.options
    erase_column_numbers(sheet)
    flags = Block(file, sheet.name or None, as_list(options.header) or None, options.rows)
    own = [x for x in given if not x.sheet or x.sheet.casefold() == sheet.name.casefold()]
    blocks = [flags.over(deepcopy(block)) for block in own or [Block()]]
    if declared := sheet.declared or declared_block(sheet, file, reading):
        blocks = [block.over(declared) for block in blocks]
    found = []
    for block in blocks:
        for part, rows in _with_headers(sheet, block):
            if part.header is not None:
                _apply_column_flags(sheet, part, reading)
                guess_columns(sheet, part, rows, reading)
                guess_rows(sheet, part, rows, reading)
            found.append((sheet, part))
    if found[0][1].header is not None:
        titles = _titles(*found[0])
        if lines := len(titles) - len(sheet.notes):
            reading.note(f"Set aside {many(lines, 'title line')}, from {titles[0][0][:50]!r}.")
        for _, block in found:
            guess_from_titles(sheet, block, titles, reading)
    return found


def _with_headers(sheet: Sheet, block: Block) -> list[tuple[Block, np.ndarray]]:
    """One block for each different header, with the rows that may be its data."""
    if block.header is None:
        headed = find_blocks(sheet)
        numbers = [[row + sheet.first_row for row in x.header] for x in headed]
        parts = [Block(header=header).over(deepcopy(block)) for header in numbers]
        if not parts or block.rows is None:
            return [(x, y.rows) for x, y in zip(parts, headed, strict=True)] or [
                (block, np.empty(0))
            ]
        first = Block(header=[], rows=block.rows).data_rows(sheet)[:1]
        block = parts[max(0, sum(x.header[0] < first.sum() for x in headed) - 1)]
    below = f"{max(block.header or [0]) + 1}:"
    return [(block, Block(header=block.header, rows=block.rows or below).data_rows(sheet))]


def _apply_column_flags(sheet: Sheet, block: Block, reading: Reading) -> None:
    headers = header_cells(sheet, block)
    for written, name in (reading.options.columns or {}).items():
        role = checked_role(written)
        called = [x for x, cells in enumerate(headers) if is_called(name, x, cells)]
        exact = [x for x in called if name in headers[x]]
        called = exact or called or [x for x in range(len(headers)) if column_letters(x) == name]
        if called or name in block.columns:
            block.columns = {key: x for key, x in block.columns.items() if x != role}
            block.columns.update(dict.fromkeys(called, role) if called else {name: role})
            reading.matched.add(f"columns {written}={name}")
    for position, cells in enumerate(headers):
        if reading.options.ignore and reading.lists("ignore", *cells):
            block.columns[position] = "ignore"


def _titles(sheet: Sheet, first: Block) -> list[list[str]]:
    """The lines above a sheet's first block, and the titles that its format gives."""
    top = min(first.header_rows(sheet), default=0)
    lines = [sheet.line(row) for row in np.flatnonzero(sheet.filled[:top])[:200]]
    return lines + [[note] for note in sheet.notes]


def _of_years_asked(
    found: list[tuple[Blocks, Reading]], reading: Reading
) -> list[tuple[Blocks, Reading]]:
    """Where each year has a sheet, those of other years are not looked at."""
    asked = {str(year) for year in as_list(reading.options.year)}
    years = [(blocks[0][1].year or "")[:4] for blocks, _ in found]
    if asked.isdisjoint(years):
        return found
    return [pair for pair, year in zip(found, years, strict=True) if not year or year in asked]


def _choose_sheets(
    found: list[tuple[Blocks, Reading]], are_asked: bool, reading: Reading
) -> list[tuple[Blocks, Reading]]:
    """The sheets that hold people. They are read together if they are alike."""
    names = [blocks[0][0].name for blocks, _ in found]
    shapes = {name: _shape(*pair) for name, pair in zip(names, found, strict=True)}
    if any(shape and "unsure" not in shape for shape in shapes.values()):
        shapes = {name: None if x and "unsure" in x else x for name, x in shapes.items()}
    if any(block.sex for blocks, _ in found for _, block in blocks):  # "Persons" beside "Males"
        shapes |= {x: y | {"sex"} for x, y in shapes.items() if y and caption(x).count}
    tables = [x for x in names if shapes[x] or are_asked or _names_part(x)]
    if not are_asked and len({shapes[name] for name in tables if shapes[name]}) != 1:
        reading.sheet_choice += tables or names
        raise InputError(
            f"the sheets {listing(tables or names, most=12)} hold "
            + ("different tables" if tables else "no table of people"),
            fix=f"Choose with {option('sheet', 'NAME')}"
            + "; repeat it to fit several tables into one cube" * (reading.kind == "cube"),
        )
    if passed := [name for name in names if name not in tables]:
        reading.note(f"Sheets without a table of people were passed over: {listing(passed)}.")
    return [pair for name, pair in zip(names, found, strict=True) if name in tables]


def _shape(blocks: Blocks, trial: Reading) -> frozenset[str] | None:
    """The kinds of label that a sheet's counts have; nothing if it has no counts."""
    if not all(block.header is not None and block.positions(COUNT, WEIGHT) for _, block in blocks):
        return None
    try:
        parts = [unfold(sheet, block, trial.trial()) for sheet, block in blocks]
    except InputError:
        return frozenset([blocks[0][0].name])
    kinds = np.concatenate([x.sheets[0].kinds[x.positions[1], x.positions[2]] for x in parts])
    if 2 * (kinds == TEXT).sum() >= len(kinds):
        return None
    return frozenset(["count", *trial.unread, *(key for part in parts for key in part.labels)])


def _names_part(name: str) -> bool:
    """Whether a sheet is named after a sex or a year, and so must not be passed over."""
    said = caption(name)
    return bool(said.sex or said.year) and not said.rest
