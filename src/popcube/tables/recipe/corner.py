"""A table's top left corner, with each column's role marked."""

from collections.abc import Callable

from popcube.tables.grid.sheet import Sheet, column_letters
from popcube.tables.recipe.model import COUNT, IGNORE, Block, kind_of

_ROWS, _WIDTH, _CELL = 4, 100, 18
_OUTER = ("parent", "country", "level")


def corner(sheet: Sheet, block: Block) -> str:
    """The header and the first rows of a block, as lines of aligned text."""
    header = block.header_rows(sheet)
    rows = sorted([*header, *(block.data_rows(sheet)[:_ROWS] if block.rows else [])])
    cells = [sheet.row(row) for row in rows]
    stub = ["", "role", *(f"{'header ' * (x in header)}{x + sheet.first_row}" for x in rows)]
    shown = [_padded(stub, str.rjust)]
    positions = _positions(block, sheet.codes.shape[1])
    for position in positions:
        role = kind_of(block.columns.get(position, IGNORE))
        column = [column_letters(position), f"[{role}]", *(row[position] for row in cells)]
        shown.append(_padded(column, str.ljust))
        if sum(len(x[0]) + 2 for x in shown) > _WIDTH:
            shown.pop()
            break
    lines = ["  ".join(row).rstrip() for row in zip(*shown, strict=True)]
    if rest := sheet.codes.shape[1] - len(shown) + 1:
        lines[0] += f"  (+{rest:,} more)"
    sources = [f"{key}: [{role}]" for key, role in block.columns.items() if isinstance(key, str)]
    title = [f"Sheet {sheet.name!r}"] * bool(sheet.name)
    return "\n".join([*title, *lines, *([f"Also {', '.join(sources)}"] if sources else [])])


def _positions(block: Block, width: int) -> list[int]:
    """Where labels would crowd out the counts, the ignored columns and the outer ones give way."""
    known = sorted(x for x in block.columns if isinstance(x, int) and x < width)
    first = next(iter(block.positions(COUNT)), width)
    before = [x for x in known if x < first]
    if len(before) > 4:
        used = [x for x in before if block.columns[x] != IGNORE]
        before = sorted(sorted(used, key=lambda x: block.columns[x].startswith(_OUTER))[:4])
    return before + [x for x in known if x >= first]


def _padded(texts: list[str], pad: Callable[[str, int], str]) -> list[str]:
    cut = [text if len(text) <= _CELL else text[: _CELL - 1] + "…" for text in texts]
    return [pad(text, max(map(len, cut))) for text in cut]
