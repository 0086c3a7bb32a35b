"""Limits on what is read, all far above any real census. Past one, reading stops at once."""

from popcube.errors import InputError

FILE_BYTES = 2**30  # a file, as stored and as unpacked
CELLS = 100_000_000  # rows times columns of a text, Parquet or GIS table
SHEET_CELLS = 20_000_000  # rows times columns of a workbook's sheet
COLUMNS = 50_000
CUBE_CELLS = 100_000_000  # areas times sexes times ages times years


def within(size: int, limit: int, what: str) -> None:
    """Refuse ``size`` of ``what`` if it is over ``limit``."""
    if size > limit:
        raise InputError(
            f"the table has more than {limit:,} {what}, which is the limit",
            fix="Check that it is the right file, or split it by year or region",
        )


def check_shape(rows: int, columns: int, limit: int | None = None) -> None:
    """Refuse a table that is too wide or has too many cells."""
    within(columns, COLUMNS, "columns")
    within(rows * columns, limit or CELLS, "cells")
