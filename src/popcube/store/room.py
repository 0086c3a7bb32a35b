"""Notice a full disk. GDAL, SQLite and HDF5 report one in words of their own, or not at all."""

import errno
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from popcube.errors import InputError

FULL = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_SAYS_FULL = re.compile(r"no space left|disk is full|file too large|quota exceeded", re.IGNORECASE)
_LITTLE = 2**26  # bytes; a writer that fails removes what it wrote, and so frees some


@contextmanager
def noticing_full_disk(folder: Path) -> Iterator[None]:
    """Turn any failure of a writer in ``folder`` that is short of room into the system's error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if getattr(error, "errno", None) in FULL:
            raise
        if _SAYS_FULL.search(str(error)) or is_short_of_room(folder):
            raise _error(errno.EFBIG if _has_size_limit() else errno.ENOSPC) from error
        raise


def is_short_of_room(folder: Path, size: int = 0) -> bool:
    """Whether ``size`` bytes, and a little more, may not fit in ``folder``."""
    return _has_size_limit() or shutil.disk_usage(folder).free < size + _LITTLE


@contextmanager
def muted_if_short_of_room(folder: Path) -> Iterator[None]:
    """libtiff prints a line for each refused write, which would bury the one message."""
    if not is_short_of_room(folder):
        yield
        return
    usual = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(usual, 2)
        os.close(usual)


def check_room(folder: Path) -> None:
    """Raise the system's error unless the files in ``folder`` could still grow.

    If they could, no write to them has been refused.
    """
    files = [entry for entry in folder.rglob("*") if entry.is_file()]
    largest, probe = max(files, key=lambda file: file.stat().st_size), folder / ".room"
    try:
        with probe.open("wb", buffering=0) as file:
            # At the same place, for limits on a file's size; Windows would fill the gap.
            file.seek(largest.stat().st_size * _has_size_limit())
            file.write(b"\1")
            os.fsync(file.fileno())
    finally:
        probe.unlink(missing_ok=True)


def _has_size_limit() -> bool:
    if sys.platform == "win32":
        return False
    import resource

    return resource.getrlimit(resource.RLIMIT_FSIZE)[0] != resource.RLIM_INFINITY


def _error(code: int) -> OSError:
    return OSError(code, os.strerror(code))
