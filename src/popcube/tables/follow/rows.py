"""The labels of a block's rows."""

import re
from dataclasses import dataclass

import numpy as np

from popcube.errors import InputError, choose_from, listing
from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.captions import captions
from popcube.tables.dates import year_of
from popcube.tables.follow.headings import under_headings
from popcube.tables.grid.coded import Coded
from popcube.tables.grid.sheet import BLANK, MARK, NUMBER, Sheet, column_letters
from popcube.tables.reading import Reading, option
from popcube.tables.recipe.model import DIMENSIONS, MIXED, OR_HEADING, RESIDENCE, Block, kind_of

_EXAMPLES = {"age": "5-9, 80+, total or unstated", "sex": "male, female or total", "year": "2019"}
OF_WHICH = re.compile(
    r"(?i)-? ?(of wh(ich|om)|dont|davon|darunter|de los cuales|dos quais|di cui|w tym"
    r"|waarvan|varav|в т\. ?ч|в том числе)\b|[(（]?(再掲|うち|其中)"
)


@dataclass
class LabelColumn:
    """A column of labels, under the key that they have among the cells."""

    key: str
    name: str
    position: int
    role: str
    cells: Coded
    wanted: str | None = None  # the one label to read


def has_counts(kinds: np.ndarray, columns: list[Coded]) -> np.ndarray:
    """Which rows have a number among the ``kinds`` of their counts, or a label and a mark."""
    found = (kinds == NUMBER).any(axis=1)
    marked = ~found & (kinds == MARK).any(axis=1)
    for column in columns if marked.any() else []:
        found[marked] |= column.take(marked).test(w.words)
    return found


def names_cell(cells: dict[str, Coded], size: int) -> np.ndarray:
    """Which rows have the labels of a count, so that they are data even if they have none."""
    filled = sum((~column.blank()).astype(np.uint8) for column in cells.values())
    found = np.zeros(size, bool)
    for dim in DIMENSIONS:
        if dim in cells:
            found |= cells[dim].test(lb.READERS[dim]) & (filled >= 2)
    if "age" in cells:
        return found | cells["age"].test(lambda x: lb.age_of(x) not in (None, lb.TOTAL))
    if "sex" in cells:
        return found | cells["sex"].test(lambda x: lb.sex_of(x) in ("male", "female"))
    if "year" in cells:
        return found | cells["year"].test(lambda x: x.isdecimal() and year_of(x))
    return found


def label_rows(
    sheet: Sheet,
    block: Block,
    rows: np.ndarray,
    columns: list[LabelColumn],
    counts: list[int],
    reading: Reading,
) -> tuple[np.ndarray, dict[str, Coded]]:
    """The rows that hold counts, and their labels by key."""
    cells = {column.key: column.cells for column in columns}
    written = {column.key: column.cells for column in columns if column.name}  # not the indents
    is_data, headings = _sort_rows(sheet, block, rows, written, counts)
    rows, cells = _take(rows, cells, is_data)
    if not len(rows):
        return rows, cells
    stops = np.zeros(len(rows), bool)
    for column in columns:
        if column_letters(column.position) in (block.fill or []):
            given = ~cells[column.key].blank()
            cells[column.key] = cells[column.key].filled(stops)
            stops |= given
    cells = _part_residences(cells, reading)
    kept = np.ones(len(rows), bool)
    for column in columns:
        kept &= wanted_rows(column.name, cells[column.key], column.wanted, reading)
        kept &= ~_side_rows(column, cells[column.key], block, reading)
    rows, cells = _take(rows, cells, kept)
    for column in columns:
        if column.key in DIMENSIONS:
            texts = cells[column.key]
            cells[column.key] = _read_dimension(sheet, rows, column, texts, headings, reading)
        elif column.role == MIXED:
            cells |= _unmix(cells.pop(column.key), f"rest of {column_letters(column.position)}")
    for key, labels in under_headings(headings, rows).items():
        cells[key] = cells[key].put(cells[key].blank(), labels) if key in cells else labels
    return rows, cells


def _take(
    rows: np.ndarray, cells: dict[str, Coded], kept: np.ndarray
) -> tuple[np.ndarray, dict[str, Coded]]:
    if kept.all():
        return rows, cells
    return rows[kept], {key: column.take(kept) for key, column in cells.items()}


def _sort_rows(
    sheet: Sheet, block: Block, rows: np.ndarray, cells: dict[str, Coded], counts: list[int]
) -> tuple[np.ndarray, dict[int, str]]:
    """Which rows are data, and the headings' texts. A labelled row is one or the other."""
    kinds = sheet.kinds[:, counts][rows]
    is_data = has_counts(kinds, list(cells.values()))
    if is_data.all():
        return is_data, {}
    labelled = np.any([column.test(w.words) for column in cells.values()], axis=0)
    if not block.headings:
        return is_data | labelled, {}
    is_data |= names_cell(cells, len(rows))
    has_text = (kinds != BLANK).any(axis=1)
    if not {"age", "sex"} & set(cells):
        is_data |= labelled & (has_text | (rows > rows[is_data].max(initial=0)))
    beside = ~(labelled | has_text) & ((sheet.kinds[rows] == NUMBER).sum(axis=1) > 1)
    lines = {int(row): " ".join(sheet.line(row)) for row in rows[~is_data & ~beside]}
    return is_data, {row: text for row, text in lines.items() if w.words(text)}


def wanted_rows(name: str, cells: Coded, wanted: str | None, reading: Reading) -> np.ndarray:
    """The rows that have the label ``wanted``, if one is, and none that ``ignore`` lists."""
    kept = np.ones(len(cells), bool)
    if wanted is not None:
        kept = cells.test(lambda label: is_same(label, wanted))
        if not kept.any():
            fix = choose_from(wanted, filter(None, cells.labels))
            raise InputError(f"no row has {wanted!r} under {name!r}", fix=fix)
        if others := [x for x in cells.labels if x and not is_same(x, wanted)]:
            reading.note(f"Only {name} = {wanted} was read, and not {listing(others, most=3)}.")
    if reading.options.ignore and (
        ignored := {x for x in cells.labels if reading.lists("ignore", x, lb.plain_place(x))}
    ):
        reading.note(f"Rows left out: {listing(sorted(ignored))}.")
        kept &= ~cells.test(ignored.__contains__)
    return kept


def is_same(label: str, wanted: str) -> bool:
    """Whether a label is the one that ``where`` asks for."""
    if w.fold(wanted) == lb.TOTAL:
        return not label or w.is_total(label)
    return w.fold(label) == w.fold(wanted) or label == w.RESIDENCE.get(w.fold(wanted))


def _side_rows(column: LabelColumn, cells: Coded, block: Block, reading: Reading) -> np.ndarray:
    """Rows that count no further people: "of which", medians or ratios, and the recipe's own."""
    is_dimension = column.key in DIMENSIONS
    listed = [x for x in block.ignore or () if column.role == "area" or not x.isdecimal()]
    aside = {
        label
        for label in cells.labels
        if label in listed or OF_WHICH.match(label) or (is_dimension and w.is_statistic(label))
    }
    aside |= lb.parts_of_infancy(list(cells.labels)) if column.key == "age" else set()
    aside = {label for label in aside if not reading.lists("keep", label)}
    if not aside:
        return np.zeros(len(cells), bool)
    reading.note(f"Rows left out: {listing(sorted(aside))}.")
    return cells.test(aside.__contains__)


def _part_residences(cells: dict[str, Coded], reading: Reading) -> dict[str, Coded]:
    """Rows labelled Urban and Rural in a list of areas are parts of the area above them."""
    for key, column in cells.items():
        short = (x for x in column.labels if len(x) < 13 and not x.isdecimal())  # spares the rest
        kinds = ((x, w.RESIDENCE.get(w.fold(x).strip(".:- "))) for x in short)
        found = {x: kind for x, kind in kinds if kind and not reading.lists("keep", x)}
        has_both = {"urban", "rural"} <= set(found.values())
        if has_both and column.at(0) not in found and key not in DIMENSIONS:
            areas = column.replace(dict.fromkeys(found, ""))
            if any(x and not w.says_total(x) for x in areas.labels):
                parts = column.replace(dict.fromkeys(column.labels, "") | found)
                return cells | {key: areas.filled(column.blank()), RESIDENCE: parts}
    return cells


def _read_dimension(
    sheet: Sheet,
    rows: np.ndarray,
    column: LabelColumn,
    texts: Coded,
    headings: dict[int, str],
    reading: Reading,
) -> Coded:
    """Canonical labels. Other text is a heading where the role allows that, or else a fault."""
    dim = kind_of(column.role)
    meanings = lb.meanings(list(texts.labels), dim)
    _report_reading(meanings, column, reading)
    strange = texts.test(lambda text: text and not meanings[text])
    if column.role.endswith(OR_HEADING):
        plain = lb.without_line_numbers(list(texts.labels))
        headings.update({int(rows[at]): plain[texts.codes[at]] for at in np.flatnonzero(strange)})
    elif reading.is_trial:
        return texts.map(lambda text: meanings[text] or text)
    elif strange.any():
        unread = [text[:60] for text in texts.take(strange).labels]
        what = "an age group" if dim == "age" else f"a {dim}"
        if len(unread) > 2 and not any(meanings.values()):
            cause = (
                f"the column {column.name!r} is taken for the {dim}, but holds {listing(unread)}"
            )
            other = f"if another column has the {dim}, give {option('columns', dim + '=HEADER')}"
        else:
            cause = f"{unread[0]!r} is not {what}" + f", nor {listing(unread[1:], 3)}" * (
                len(unread) > 1
            )
            other = f"if its rows only repeat others, give {option('ignore', 'LABEL')}"
        raise InputError(
            cause,
            place=sheet.place(rows[np.argmax(strange)], column.position),
            fix=f"Say what it means with {option('labels', repr(f'{unread[0]}={dim.upper()}'))}, "
            f"such as {_EXAMPLES[dim]}; {other}",
        )
    return texts.map(lambda text: meanings[text] or "")


def _report_reading(meanings: dict[str, str | None], column: LabelColumn, reading: Reading) -> None:
    if column.key == "sex" and lb.m_is_female(meanings) and "m" in map(w.fold, meanings):
        reading.note("H was read as male and M as female.")
    if column.key != "age":
        return
    if dates := [f"{x} as {age}" for x, age in meanings.items() if age and lb.age_from_date(x)]:
        turned = "Ages that a spreadsheet had turned into dates were read back"
        reading.warn(f"{turned}: {listing(dates)}.")
    numbers = sorted(int(text) for text in meanings if text.isdecimal())
    if (
        all(text.isdecimal() or age in (None, lb.TOTAL) for text, age in meanings.items())
        and len(numbers) > 2
        and numbers[-1] - numbers[0] == len(numbers) - 1
        and numbers[-1] < 25
        and re.search(r"(?i)gr[ou]*p|cod|cat|band|class|klasse", column.name)
        and not reading.is_trial
    ):
        raise InputError(
            f"the column {column.name!r} seems to number age groups, not to give ages",
            fix=f"Say what each means with {option('labels', repr(column.name + ':1=0-4'))}",
        )


def _unmix(column: Coded, rest: str) -> dict[str, Coded]:
    """The years, sexes and ages that one column's labels name, and what is left of the labels."""
    said = captions(list(column.labels))
    parts = {dim: Coded.of(getattr(x, dim) for x in said) for dim in DIMENSIONS}
    parts[rest] = Coded.of(x.rest for x in said)
    return {key: x.take(column.codes) for key, x in parts.items() if any(x.labels)}
