"""The program that ``workbook`` starts. It imports nothing of popcube, and so starts at once."""

import datetime as dt
import io
import pickle
import sys
from array import array
from contextlib import suppress
from typing import Any


def cell_text(cell: Any) -> str:
    """A cell of any type as text."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        text = str(cell).removesuffix(".0")
        # A fourth decimal keeps a true 1.234 from being taken for a thousand.
        return f"{text}0" if text[-4:-3] == "." else text
    if isinstance(cell, dt.date):
        return cell.isoformat()[:10]
    return str(cell)


def _read(data: bytes, asked: list[str], most_cells: int) -> dict[str, Any]:
    """For each sheet: its shape, its filled rows, their cells' codes, and the codes' texts."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    wanted = {name.strip().casefold() for name in asked}
    sheets = dict.fromkeys(x.name for x in book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet)
    for name in (x for x in sheets if not wanted or x.strip().casefold() in wanted):
        sheet = book.get_sheet_by_name(name)
        height, width = (last + 1 for last in sheet.end or (0, 0))
        rows, codes, texts = [], array("i"), {"": 0}
        fits = height * width <= most_cells
        for number, row in enumerate(sheet.to_python(skip_empty_area=False) if fits else []):
            if row.count("") < width:
                rows.append(number)
                codes.extend([texts.setdefault(cell_text(cell), len(texts)) for cell in row])
        sheets[name] = ((height, width), rows, codes.tobytes(), list(texts))
    return sheets


def _main() -> None:
    sys.path[:], data, asked, most_cells, memory, seconds = pickle.load(sys.stdin.buffer)
    with suppress(ImportError):  # Windows has no such limits
        import resource

        kinds = (resource.RLIMIT_AS, resource.RLIMIT_CPU, resource.RLIMIT_CORE)
        for kind, most in zip(kinds, (memory, seconds, 0), strict=True):
            with suppress(ValueError, OSError):  # a lower limit holds already
                resource.setrlimit(kind, (most, most))
    try:
        answer: Any = _read(data, asked, most_cells)
    except MemoryError:
        raise
    except BaseException as error:  # the library's panic is no Exception
        answer = str(error)
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    _main()
