"""Limits on what is read, all far above any real census. Past one, reading stops at once."""

from popcube.errors import InputError

FILE_BYTES = 2**30  # a file, as stored and as unpacked
CELLS = 100_000_000  # rows times columns of a table, or of all the sheets of a workbook
SHEET_CELLS = 20_000_000  # of one sheet, blank ones included
SMALL_CELLS = 2_000_000  # that any file may ask for
CELLS_PER_BYTE = 100  # or this many for each of its bytes
HEADERS, LINES = 10_000, 100_000  # repeated headers, and rows of notes or headings, in one sheet
UNEVEN_ROWS = 500_000  # of a text file, which are split one by one
COLUMNS = 20_000
CUBE_CELLS = 100_000_000  # areas times sexes times ages times years
SMALL_UNPACKED = 2**23  # bytes that any packed file may hold
PACKING = 200  # or this many times its size
WORKBOOK_BYTES = (2**30, 2**33)  # the memory for opening the smallest workbook, and the largest


def within(size: int, limit: int, what: str) -> None:
    """Refuse ``size`` of ``what`` if it is over ``limit``."""
    if size > limit:
        raise InputError(
            f"the table has more than {limit:,} {what}, which is the limit",
            fix="Check that it is the right file, or split it by year or region",
        )


def check_shape(rows: int, columns: int, file_bytes: int | None = None) -> None:
    """Refuse a table that is too wide, or has too many cells for any file or for this one."""
    within(columns, COLUMNS, "columns")
    within(rows * columns, CELLS, "cells")
    if file_bytes is not None:
        most = max(SMALL_CELLS, CELLS_PER_BYTE * file_bytes)
        within(rows * columns, most, f"cells in a file of {file_bytes:,} bytes")


def unpacked_bytes(file_bytes: int) -> int:
    """How much a packed file of this size may hold."""
    return min(FILE_BYTES, max(SMALL_UNPACKED, PACKING * file_bytes))
