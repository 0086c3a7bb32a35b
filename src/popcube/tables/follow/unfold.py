"""One block of a sheet as a list of labelled cells, whatever its layout."""

from collections import Counter
from functools import partial
from itertools import pairwise

import numpy as np

from popcube.errors import InputError, listing
from popcube.tables.captions import caption
from popcube.tables.follow.cells import Cells, join_cells
from popcube.tables.follow.columns import (
    FLAGS,
    LabelMap,
    Says,
    as_says,
    column_names,
    header_cells,
    is_called,
    read_header,
)
from popcube.tables.follow.rows import LabelColumn, is_same, label_rows
from popcube.tables.grid import limits
from popcube.tables.grid.coded import Coded
from popcube.tables.grid.sheet import NUMBER, TEXT, Sheet, column_letters
from popcube.tables.reading import Reading, many, option
from popcube.tables.recipe.model import (
    AREA_ROLE,
    COUNT,
    DIMENSIONS,
    IGNORE,
    RESIDENCE,
    SHEET,
    SOURCE,
    UNKNOWN,
    WEIGHT,
    Block,
    kind_of,
)
from popcube.tables.words import is_statistic

INDENT = "indent"  # the key under which the areas' indents are kept


def unfold(sheet: Sheet, block: Block, reading: Reading) -> Cells:
    """Every cell of counts in a block, labelled. Their numbers are not read yet."""
    rows, names = block.data_rows(sheet), column_names(sheet, block)
    if beyond := [x for x in block.columns if isinstance(x, int) and x >= len(names)]:
        cause = f"the recipe names column {column_letters(beyond[0])}, and the table has none"
        raise InputError(cause, fix="Correct the recipe, or save a new one")
    counts = _count_columns(sheet, block, names, reading)
    limits.within(len(rows) * len(counts), limits.CUBE_CELLS, "counts")
    _refuse_long_rows(sheet, block, rows)
    meanings = LabelMap(block, reading)
    columns = _label_columns(sheet, block, rows, names, meanings, reading)
    says = _header_labels(sheet, block, rows, counts, meanings)
    parts = []
    for own, values in _panels(columns, counts):
        found, labels = label_rows(sheet, block, rows, own, values, reading)
        _describe(own, [names[x] for x in values], [says[x] for x in values], labels, reading)
        cells = _cross(sheet, found, labels, {x: says[x] for x in values})
        cells.roles = {x.key: x.role for x in own if x.key not in DIMENSIONS and x.key in labels}
        cells.roles |= dict.fromkeys({INDENT} & set(labels), "level")
        _label_from_outside(cells, sheet, block, meanings)
        parts.append(cells)
    unknown = [names[x] for x in block.positions(UNKNOWN)]
    reading.unread += unknown
    used = {*block.where, *(names[x] for found in block.declares.values() for x in found)}
    ignored = [names[x] for x in block.positions(IGNORE) if names[x] not in used]
    if ignored or unknown:
        reading.note(f"Columns left out: {listing(dict.fromkeys(ignored + unknown))}.")
    return join_cells(parts)


def _count_columns(sheet: Sheet, block: Block, names: list[str], reading: Reading) -> list[int]:
    if counts := block.positions(COUNT, WEIGHT):
        return counts
    if reading.options.records and (labels := block.positions("age", "sex")):
        return labels[:1]  # each row counts once; this column only gives it a place
    numbers = listing(names[x] for x in block.positions(UNKNOWN))
    raise InputError(
        "no column is known to count people" + f" (the numbers are in {numbers})" * bool(numbers),
        place=f"sheet {sheet.name!r}" if sheet.name else None,
        fix=f"Give {option('columns', 'population=HEADER')}, or --records if each row is a person",
    )


def _refuse_long_rows(sheet: Sheet, block: Block, rows: np.ndarray) -> None:
    """An unquoted separator inside a name or a number pushes the rest of its row to the right."""
    header = block.header_rows(sheet)
    if sheet.widths is None or not header:
        return
    width = max(sheet.widths[header].max(), 1 + max(block.positions(COUNT), default=0))
    long = rows[sheet.widths[rows] > width]
    kinds = sheet.kinds[long]
    usual = np.bincount(sheet.kinds[rows[:1000], width - 1]).argmax() if len(long) else 0
    is_shifted = (kinds[:, width:] == NUMBER).any(axis=1)
    is_shifted |= kinds[:, width:].any(axis=1) & (kinds[:, width - 1] != usual)
    if (is_shifted := is_shifted & (kinds == NUMBER).any(axis=1)).any():
        raise InputError(
            "the row has more cells than the header",
            place=sheet.place(long[np.argmax(is_shifted)]),
            fix=f"Name every column, and put quotes round cells that hold {sheet.separator!r}",
        )


def chosen_rows(sheet: Sheet, block: Block, reading: Reading) -> np.ndarray:
    """The block's rows with the labels that ``where`` asks for, less medians and ratios."""
    rows, names, trial = block.data_rows(sheet), column_names(sheet, block), reading.trial()
    meanings = LabelMap(block, trial)
    kept = np.ones(len(rows), bool)
    for position, wanted in _filters(sheet, block, names, meanings, trial).items():
        cells = meanings.column(sheet, position, names[position], rows)
        cells = cells.filled() if column_letters(position) in (block.fill or []) else cells
        kept &= cells.test(partial(is_same, wanted=wanted))
    for position in (x for x in block.positions("sex", "age") if x < len(names)):
        kept &= ~sheet.column(position, rows).test(is_statistic)
    return rows[kept]


def _filters(
    sheet: Sheet, block: Block, names: list[str], meanings: LabelMap, reading: Reading
) -> dict[int, str]:
    where, headers = block.where | (reading.options.where or {}), header_cells(sheet, block)
    filters = {}
    for name, label in where.items():
        called = [x for x, cells in enumerate(headers) if is_called(name, x, cells)]
        for position in [x for x in called if name in headers[x]][:1] or called[:1]:
            filters[position] = meanings.label(label, names[position])
            reading.matched.add(f"where {name}={label}")
    return filters


def _label_columns(
    sheet: Sheet,
    block: Block,
    rows: np.ndarray,
    names: list[str],
    meanings: LabelMap,
    reading: Reading,
) -> list[LabelColumn]:
    """The columns that label the rows, and the ignored ones that ``where`` chooses rows by."""
    filters = _filters(sheet, block, names, meanings, reading)
    counts, columns = block.positions(COUNT, WEIGHT), []
    seen: Counter[tuple[str, int]] = Counter()
    for position, name in enumerate(names):
        role = block.columns.get(position, IGNORE)
        if kind_of(role) in (COUNT, WEIGHT, UNKNOWN, IGNORE) and position not in filters:
            continue
        is_dimension = kind_of(role) in DIMENSIONS
        is_reserved = not is_dimension and name in (*DIMENSIONS, INDENT, SHEET)
        key = kind_of(role) if is_dimension else name
        panel = int(np.searchsorted(counts, position)) * (len(counts) > 1)
        seen[key, panel] += not is_reserved
        if is_dimension and seen[key, panel] > 1:
            raise InputError(f"two columns are given as the {key}", fix='Set one to "ignore"')
        if is_reserved or seen[key, panel] > 1:
            key = f"{name} ({column_letters(position)})"
        cells = meanings.column(sheet, position, name, rows)
        columns.append(LabelColumn(key, name, position, role, cells, filters.get(position)))
    return columns + _indents(sheet, rows, columns)


def _indents(sheet: Sheet, rows: np.ndarray, columns: list[LabelColumn]) -> list[LabelColumn]:
    """How far each area's label is indented, by spaces or by dots, where that varies."""
    for column in (x for x in columns if x.role in ("area", "name")):
        dots = np.array([len(x) - len(x.lstrip(".-· ")) for x in column.cells.labels], np.uint8)
        if sheet.indents is None and not dots.any():
            continue
        depths = dots[column.cells.codes]
        depths = depths if sheet.indents is None else depths + sheet.indents[rows, column.position]
        if depths.any():
            labels = np.array([str(x) for x in range(int(depths.max()) + 1)], dtype=object)
            return [LabelColumn(INDENT, "", column.position, "level", Coded(depths, labels))]
    return []


def _header_labels(
    sheet: Sheet, block: Block, rows: np.ndarray, counts: list[int], meanings: LabelMap
) -> dict[int, Says]:
    """What each column counts: as its role says, or else as its header does."""
    header = [list(map(meanings.header, sheet.row(row))) for row in block.header_rows(sheet)]
    kinds = sheet.kinds[rows[:500]]
    numeric = (kinds == NUMBER).sum(axis=0) > (kinds == TEXT).sum(axis=0)
    others = [x for x in block.positions(UNKNOWN, IGNORE) if numeric[x]]
    labels = {x for x in block.columns if isinstance(x, int)} - {*others, *counts}
    start = max((x for x in labels if x < counts[0]), default=-1)
    # A header may begin over a column of shares, and span the counts beside it.
    says = read_header(header, sorted([*counts, *(x for x in others if x > start)]))
    for position in counts:
        role = block.columns[position]
        if role != COUNT:
            said = caption(role.removeprefix(COUNT).strip() if kind_of(role) == COUNT else "")
            if said.rest:
                fix = 'Write it like "count female 20-64" or "count 2019"'
                raise InputError(f"in {role!r}, {said.rest!r} is no year, sex or age", fix=fix)
            says[position] = as_says(said)
    seen: list[Says] = []
    for position, following in pairwise(counts):
        if says[position] in seen and set(says[position]) <= {"total", "count", "sex", "year"}:
            # A second "Total" belongs to the group of columns that starts after it.
            says[position] |= {k: x for k, x in says[following].items() if SOURCE.fullmatch(k)}
        seen += [says[position]] * ("total" in says[position])
    sexes = {says[x].get("sex") for x in counts}
    with_sex = [says[x] for x in counts if "sex" in says[x]]
    if len(sexes - {None}) == 1 and all("total" in x and "age" not in x for x in with_sex):
        by_age = [says[x] for x in counts if "sex" not in says[x]]
        for labels_of_age in by_age if all("age" in x for x in by_age) else []:
            labels_of_age["sex"] = with_sex[0]["sex"]  # "Total males" at the end of a row of ages
    return says


def _panels(
    columns: list[LabelColumn], counts: list[int]
) -> list[tuple[list[LabelColumn], list[int]]]:
    """Tables printed side by side each have their own column of ages, or of areas."""

    def kind(column: LabelColumn) -> str:
        return column.role if AREA_ROLE.fullmatch(column.role) else column.key

    times = Counter(map(kind, columns))
    panels: dict[tuple[str | int, ...], tuple[list[LabelColumn], list[int]]] = {}
    for count in counts:
        nearest = {kind(x): x for x in columns[::-1]}
        nearest |= {kind(x): x for x in columns if times[kind(x)] > 1 and x.position < count}
        own = [x for x in columns if nearest[kind(x)] is x]
        panels.setdefault(tuple(x.position for x in own), (own, []))[1].append(count)
    return list(panels.values())


def _cross(sheet: Sheet, rows: np.ndarray, down: dict[str, Coded], says: dict[int, Says]) -> Cells:
    size, width = len(rows), len(says)
    positions = np.zeros((3, size, width), np.int32)
    positions[1], positions[2] = rows[:, None], list(says)
    labels = {
        key: Coded(np.repeat(x.codes, width), x.labels) if width > 1 else x
        for key, x in down.items()
    }
    for key in dict.fromkeys(key for x in says.values() for key in x if key not in FLAGS):
        said = Coded.of(x.get(key, "") for x in says.values())
        if key not in labels or (len(said.labels) > 1 and labels[key].blank().all()):
            labels[key] = Coded(np.tile(said.codes, size), said.labels)
    return Cells(labels, {}, [sheet], positions.reshape(3, -1))


def _label_from_outside(cells: Cells, sheet: Sheet, block: Block, meanings: LabelMap) -> None:
    """Add what the recipe says of the whole block, and the roles of labels from no column."""
    for dim in DIMENSIONS:
        is_absent = dim not in cells.labels or cells.labels[dim].blank().all()
        if is_absent and (label := getattr(block, dim)):
            cells.labels[dim] = Coded.constant(label, len(cells))
    if SHEET in block.columns:
        said = caption(meanings.label(sheet.name, SHEET))
        label = said.rest or ("" if said.names_cells or said.total else sheet.name)
        key, label = (RESIDENCE, said.residence) if said.residence else (SHEET, label)
        cells.labels.setdefault(key, Coded.constant(label, len(cells)))
    for key in cells.labels:
        if key not in DIMENSIONS and key not in cells.roles:
            cells.roles[key] = block.columns.get(key, "")


def _describe(
    columns: list[LabelColumn],
    counts: list[str],
    says: list[Says],
    down: dict[str, Coded],
    reading: Reading,
) -> None:
    parts = [f"{x.key} from {x.name!r}" for x in columns if x.key in DIMENSIONS]
    named = {column.key for column in columns}
    if headed := [dim for dim in DIMENSIONS if dim in down and dim not in named]:
        parts.append(f"{' and '.join(headed)} from the rows' labels")
    if across := [dim for dim in DIMENSIONS if dim not in down and any(dim in x for x in says)]:
        parts.append(f"{listing(across)} from the header")
    one = len(counts) == 1
    parts.append(f"counts from {repr(counts[0]) if one else many(len(counts), 'column')}")
    reading.note(f"Layout: {'long' if one else 'wide'}; {', '.join(parts)}.")
