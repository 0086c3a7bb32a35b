"""Write beside a local path, then put the result in its place.

A writer of ``NAME`` works in the hidden folder ``.NAME.popcube`` beside it, which holds ``lock``,
the result under ``new/`` and, for an instant, the previous output as ``old``.
"""

import ctypes
import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from popcube.errors import InputError, warn
from popcube.store.room import FULL, noticing_full_disk

_AT_FDCWD, _EXCHANGE = -100, 2  # RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS are both 2
_UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EPERM, errno.EXDEV}
_TRIES = 50
_PAUSES = (0.1, 0.4, 1.5, 3.0)  # seconds; a virus scanner or an indexer soon lets a file go
_HELD = {errno.EACCES, errno.EPERM, errno.EBUSY}


def work_folder(path: Path) -> Path:
    """Where the writer of ``path`` works."""
    return path.with_name(f".{path.name}.popcube")


@contextmanager
def writing_beside(path: Path) -> Iterator[Path]:
    """Become the only writer of ``path``, and yield an unused path of the same name."""
    work = work_folder(path)
    with explaining_failure(path, work), _locked(path, wait=0):
        if (work / "new").exists():
            warn(f"{path}: cleared what an interrupted run left behind.")
        _tidy(path)
        try:
            # A name of its own, which the stray tasks of an earlier run cannot write into.
            own = work / "new" / secrets.token_hex(4)
            own.mkdir(parents=True)
            with noticing_full_disk(work):
                yield own / path.name
        finally:
            _tidy(path)


@contextmanager
def explaining_failure(path: object, work: Path | None = None) -> Iterator[None]:
    """Report a full disk, or a refused write under ``work``, as a fault of the output ``path``."""
    try:
        yield
    except OSError as error:
        if error.errno in FULL:
            cause, fix = "there is no room left", "Free some space or write elsewhere"
        elif (
            work and work.name in Path(str(error.filename)).parts + Path(str(error.filename2)).parts
        ):
            cause, fix = "it cannot be written", "Check its rights, and close programs that use it"
        else:
            raise
        raise InputError(
            f"{cause} ({error.strerror}); any previous output is unchanged", file=path, fix=fix
        ) from error


def swap_in(new: Path, path: Path, *, companions: bool = False) -> None:
    """Put ``new`` at ``path``, with ``companions`` also the files that were written beside it.

    Windows cannot replace what a program holds open. The result is then kept under another name.
    """
    beside = sorted(set(new.parent.iterdir()) - {new}) if companions else []
    for written in (new, *beside):
        _flush_tree(written)
    for pause in (*_PAUSES, None):
        try:
            _swap(new, path, beside)
            break
        except OSError as error:
            if error.errno not in _HELD:
                raise
            if pause is None:
                raise _kept_aside(new, path, beside) from error
            time.sleep(pause)
    with suppress(OSError):  # the swap is done, so nothing may now report that it failed
        _flush(path.parent)


def _swap(new: Path, path: Path, beside: list[Path]) -> None:
    """In one step where the system can, else in several that are undone if one fails."""
    with ExitStack() as undo:

        def move(source: Path, target: Path) -> None:
            source.replace(target)
            undo.callback(target.replace, source)

        for companion in beside:
            target = path.with_name(companion.name)
            if target.exists():
                move(target, new.parent.with_name(f"{new.parent.name}.{companion.name}"))
            move(companion, target)
        if path.exists():
            with suppress(OSError):
                shutil.copymode(path, new)
        if new.is_file() or not path.exists():
            new.replace(path)
        elif not exchange(new, path):
            move(path, work_folder(path) / "old")
            new.rename(path)
        undo.pop_all()


def _kept_aside(new: Path, path: Path, beside: list[Path]) -> InputError:
    stem, dot, ending = path.name.partition(".")
    stems = (f"{stem}-new{number if number > 1 else ''}" for number in count(1))
    taken = {entry.name.partition(".")[0] for entry in path.parent.iterdir()}
    free = next(name for name in stems if name not in taken)
    for written in (new, *beside):
        written.rename(path.with_name(free + written.name.removeprefix(stem)))
    return InputError(
        "it cannot be replaced, probably because a program such as QGIS or Excel holds it open. "
        f"It is unchanged, and the finished result is in {path.with_name(free + dot + ending)}",
        file=path,
        fix="Use that, or close the program and move it into place",
    )


def exchange(one: Path, other: Path) -> bool:
    """Exchange two folders atomically. False where the system or the file system cannot."""
    if sys.platform == "win32":
        return False
    libc = ctypes.CDLL(None, use_errno=True)
    first, second = os.fsencode(one), os.fsencode(other)
    if hasattr(libc, "renameat2"):
        failed = libc.renameat2(_AT_FDCWD, first, _AT_FDCWD, second, _EXCHANGE)
    elif hasattr(libc, "renamex_np"):
        failed = libc.renamex_np(first, second, _EXCHANGE)
    else:
        return False
    code = ctypes.get_errno()
    if failed and code not in _UNSUPPORTED:
        raise OSError(code, os.strerror(code), str(one))
    return not failed


def recover(path: Path) -> None:
    """Bring back ``path``, or a folder above it, if it is between the two steps of a swap."""
    for folder in (path, *path.parents):
        if folder.exists():
            return
        if (work_folder(folder) / "old").exists():
            with _locked(folder, wait=30):
                _tidy(folder)


@contextmanager
def _locked(path: Path, wait: float) -> Iterator[None]:
    """Hold the system's lock, which ends with the process however that ends."""
    work = work_folder(path)
    lock = _acquire(path, wait)
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and its filelock removes the file itself
            (work / "lock").unlink()
        lock.release()
        with suppress(OSError):  # the next writer may be in already
            work.rmdir()


def _acquire(path: Path, wait: float) -> BaseFileLock:
    file = work_folder(path) / "lock"
    for _ in range(_TRIES):
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            # Held open, so that its inode cannot be reused before the comparison below.
            with file.open("ab") as witness:
                lock = FileLock(file, timeout=wait, thread_local=False)
                lock.acquire()
                with suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(witness.fileno()), file.stat()):
                        return lock
                lock.release()  # it locked a file that the last writer had removed
        except Timeout:
            break
        except (FileNotFoundError, FileExistsError):
            # A writer that was leaving took the folder away, unless none can be made here.
            if not path.parent.is_dir() or file.parent.is_file():
                raise
    raise busy(path)


def busy(path: object, note: str = "") -> InputError:
    """The error of the second writer of one output."""
    return InputError(
        f"another popcube run is writing this output{note}",
        file=path,
        fix="Wait for it to finish, or write elsewhere",
    )


def _tidy(path: Path) -> None:
    work = work_folder(path)
    old = work / "old"
    if old.exists() and not path.exists():
        old.rename(path)
        warn(f"{path}: put the previous output back after an interrupted run.")
    elif old.exists():
        # Renamed first: a half-deleted folder must never be taken for the previous output.
        shutil.rmtree(work / "new", ignore_errors=True)
        with suppress(OSError):
            old.rename(work / "new")
    for _ in range(3):  # after a failure, a task that is still running may add a last file
        shutil.rmtree(work / "new", ignore_errors=True)


def _flush_tree(path: Path) -> None:
    """Reach the disk before the rename does, or a power cut could leave empty files in place."""
    entries = [entry for entry in (*path.rglob("*"), path) if entry.is_file() or entry.is_dir()]
    with ThreadPoolExecutor(8) as pool:  # flushes that wait together are served together
        list(pool.map(_flush, [entry for entry in entries if not entry.is_symlink()]))


def _flush(path: Path) -> None:
    try:
        handle = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    except PermissionError:  # Windows opens no folders
        return
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(handle)
