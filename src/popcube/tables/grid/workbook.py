"""Excel and OpenDocument workbooks.

The library that reads them lays out each sheet's whole rectangle, and aborts its process if memory
runs out. A few hundred bytes can ask for gigabytes, so it gets a process of its own, with limits.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from popcube.errors import InputError
from popcube.tables.grid import limits, workbook_process
from popcube.tables.grid.sheet import Sheet, make_sheet

_BYTES_PER_BYTE, _LEAST_SECONDS, _BYTES_PER_SECOND = 100, 20, 500_000


def workbook_sheets(data: bytes, unpacked: int, asked: list[str]) -> dict[str, Callable[[], Sheet]]:
    """Every sheet by name. If some are ``asked`` for, only those can be opened."""
    least, most = limits.WORKBOOK_BYTES
    memory = min(most, max(least, _BYTES_PER_BYTE * unpacked))
    seconds = _LEAST_SECONDS + unpacked // _BYTES_PER_SECOND
    done = subprocess.run(
        [sys.executable, "-P", "-S", workbook_process.__file__],
        input=pickle.dumps((sys.path, data, asked, limits.SHEET_CELLS, memory, seconds)),
        capture_output=True,
        check=False,
    )
    if done.returncode:
        raise InputError(
            f"the workbook cannot be opened in {memory / 2**30:.1f} GiB of memory and {seconds} "
            "seconds, which are the limits for a file of its size",
            fix="Delete any stray cell far from the table, or save the table alone as CSV",
        )
    sheets = pickle.loads(done.stdout)
    if isinstance(sheets, str):
        fix = "Fetch or save it again, without a password"
        raise InputError(f"the workbook cannot be read ({sheets[:120]})", fix=fix)
    shapes = [sheet[0] for sheet in sheets.values() if sheet]
    for rows, columns in shapes:
        limits.within(rows * columns, limits.SHEET_CELLS, "cells on one sheet")
        limits.check_shape(rows, columns)
    limits.check_shape(sum(rows * columns for rows, columns in shapes), 1)
    filled = sum(np.count_nonzero(np.frombuffer(x[2], np.int32)) for x in sheets.values() if x)
    limits.check_shape(int(filled), 1, len(data))
    return {name: partial(_sheet, name, sheet) for name, sheet in sheets.items()}


def _sheet(name: str, read: Any) -> Sheet:
    shape, rows, filled, texts = read
    codes = np.zeros(shape, np.int32, order="F")
    codes[rows] = np.frombuffer(filled, np.int32).reshape(len(rows), shape[1])
    return make_sheet(name, codes, pa.array(texts, pa.string()))
