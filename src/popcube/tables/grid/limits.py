"""Limits on what is read, all far above any real census. Past one, reading stops at once."""

from popcube.errors import InputError

FILE_BYTES = 2**30  # a file, as stored and as unpacked
CELLS = 100_000_000  # rows times columns of a table, or of all the sheets of a workbook
SHEET_CELLS = 20_000_000  # of one sheet; also the most that a small file of any format may ask for
CELLS_PER_BYTE = 100  # what a larger file may ask for
COLUMNS = 50_000
CUBE_CELLS = 100_000_000  # areas times sexes times ages times years
SMALL_UNPACKED = 2**25  # bytes that any packed file may hold
PACKING = 300  # or this many times its size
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
        most = max(SHEET_CELLS, CELLS_PER_BYTE * file_bytes)
        within(rows * columns, most, f"cells in a file of {file_bytes:,} bytes")


def unpacked_bytes(file_bytes: int) -> int:
    """How much a packed file of this size may hold."""
    return min(FILE_BYTES, max(SMALL_UNPACKED, PACKING * file_bytes))
