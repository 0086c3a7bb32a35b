"""Replace a run's folder or a single file, so that a failure leaves the previous one whole."""

import json
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from popcube.errors import InputError, listing, warn
from popcube.store.swap import recover, swap_in, writing_beside

WRITTEN = ".popcube-files"  # in a run's folder: what the run wrote, so all else is the user's
CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini", "pam.aux.xml"}  # the last is GDAL's
_RUN_NAMES = {"cube.zarr", "boundaries", "layers.gpkg", "report.html", "stac.json", "run.json"}
# SQLite would replay an old journal into the new GeoPackage.
_JOURNALS = ("-wal", "-shm", "-journal")
_STALE = {
    **dict.fromkeys((".tif", ".tiff"), (".aux.xml", ".ovr")),
    ".gpkg": _JOURNALS,
    ".shp": (".qix", ".sbn", ".sbx"),
}  # and a GIS would use old indexes


def is_url(path: str | Path) -> bool:
    """Whether ``path`` lies on a file system other than the local one."""
    return "://" in str(path).removeprefix("file://")


def local_path(path: str | Path) -> Path:
    """``path`` made absolute, with ``~`` and links followed. A URL is refused."""
    # Path() turns s3://bucket into s3:/bucket, which must not become a local folder.
    if is_url(path) or re.match(r"(?!file:)[a-z][a-z0-9]+:[/\\]", str(path)):
        raise InputError(
            "only a cube can be at a URL, given as text with ://",
            file=path,
            fix="Use a local path, and copy the result from there",
        )
    return Path(str(path).removeprefix("file://")).expanduser().resolve()


def check_format(found: Any, path: object) -> None:
    """Refuse what a later popcube wrote."""
    from popcube.cube.schema import FORMAT

    if type(found) is not int or found < 1:
        raise InputError(f"popcube_format is {found!r}", file=path, fix="Make this output again")
    if found > FORMAT:
        raise InputError(
            f"it has popcube_format {found}, and this popcube knows formats up to {FORMAT}",
            file=path,
            fix="Upgrade popcube",
        )


def check_place(path: Path) -> None:
    """Refuse a place where no folder can be swapped in."""
    recover(path)
    above = next(folder for folder in path.parents if folder.exists()) if path.name else path
    if not above.is_dir():
        raise InputError(f"{above} is a file, not a folder", file=path, fix="Choose another path")
    if path == Path.cwd() or os.path.ismount(path):
        raise InputError(
            "an output is replaced whole, which the current folder or a mount point cannot be",
            file=path,
            fix=f"Name a folder inside it, such as {path / 'out'}",
        )
    if not os.access(above, os.W_OK):
        raise InputError(f"{above} cannot be written to", file=path, fix="Choose another path")
    if path.exists() and not path.is_dir():
        raise not_ours(path, "it is a file")


def not_ours(path: object, why: str) -> InputError:
    """The refusal to overwrite something that popcube did not write."""
    return InputError(
        f"{why}, so it is not overwritten",
        file=path,
        fix="Choose another output path, or move that away first",
    )


def check_store_root(content: bytes, path: object) -> dict[str, Any]:
    """The root document of a store that may be overwritten."""
    try:
        root = json.loads(content)
        found = root["attributes"]["popcube_format"]
    except (ValueError, LookupError, TypeError):
        raise not_ours(path, "its zarr.json does not describe a cube") from None
    check_format(found, path)
    return root


def check_run_folder(path: str | Path, marker: str = "run.json") -> None:
    """Refuse ``path`` unless it is missing, empty, or an earlier output with its ``marker``."""
    folder = local_path(path)
    check_place(folder)
    held = sorted({entry.name for entry in folder.glob("*")} - CLUTTER)
    if not held:
        return
    try:
        found = json.loads((folder / marker).read_bytes())["popcube_format"]
    except (OSError, ValueError, LookupError, TypeError):
        kind = Path(marker).stem
        raise not_ours(path, f"it holds {listing(held, 3)} and is not a popcube {kind}") from None
    check_format(found, path)


@contextmanager
def replacing_folder(path: str | Path, marker: str = "run.json") -> Iterator[Path]:
    """Yield an empty folder, which takes the place of the run at ``path`` if the block succeeds.

    Files that the user has added to the earlier run are carried over. A static site is replaced
    likewise, and is known by another ``marker``.
    """
    folder = local_path(path)
    check_run_folder(path, marker)
    with writing_beside(folder) as new:
        new.mkdir()
        yield new
        written = [entry.as_posix() for entry in _entries(new, Path())]
        (new / WRITTEN).write_text(json.dumps(written, indent=0), encoding="utf-8")
        check_run_folder(path, marker)
        if (folder / marker).exists():
            _carry_over(folder, new)
        swap_in(new, folder)


@contextmanager
def replacing_file(path: str | Path, check: Callable[[Path], None] | None = None) -> Iterator[Path]:
    """Yield an unused path of the same name, which replaces the file ``path`` on success.

    Files written beside the yielded path move with it. A File Geodatabase counts as a file. So
    does any other folder that ``check`` lets pass; it is asked before the work and after it.
    """
    file = local_path(path)
    recover(file)
    if check:
        check(file)
    elif file.is_dir() and not (file.suffix.lower() == ".gdb" and (file / "gdb").is_file()):
        raise not_ours(path, "it is a folder")
    if file.exists() and not (file.is_file() or file.is_dir()):
        raise not_ours(path, "it is a device or a pipe")
    with writing_beside(file) as new:
        yield new
        if check:
            check(file)
        swap_in(new, file, companions=True)
        for ending in _STALE.get(file.suffix.lower(), ()):
            stale = (
                file.with_suffix(ending)
                if file.suffix.lower() == ".shp"
                else Path(f"{file}{ending}")
            )
            stale.unlink(missing_ok=True)


def _entries(root: Path, inside: Path) -> Iterator[Path]:
    """The files, links, empty folders and Zarr arrays under ``root``, relative to it."""
    for entry in sorted((root / inside).iterdir()):
        array = (entry.parent / "zarr.json").is_file()
        if entry.is_dir() and not entry.is_symlink() and not array and any(entry.iterdir()):
            yield from _entries(root, inside / entry.name)
        else:
            yield inside / entry.name


def _added(run: Path, new: Path) -> list[Path]:
    """What is in a run's folder that the run did not write."""
    entries = [entry for entry in _entries(run, Path()) if entry.name not in {WRITTEN, *CLUTTER}]
    try:
        written = set(json.loads((run / WRITTEN).read_bytes()))
    except (OSError, ValueError, TypeError):
        written = {entry.as_posix() for entry in entries if _usual(entry, new)}
    written |= {name + journal for name in written for journal in _JOURNALS}
    return [
        entry
        for entry in entries
        if entry.as_posix() not in written
        # An array added to one of the run's cubes belongs to that cube.
        and not (
            (entry.parent / "zarr.json").as_posix() in written
            and (run / entry / "zarr.json").exists()
        )
    ]


def is_written_by_run(file: Path, folder: Path) -> bool:
    """Whether ``folder`` is a run, and ``file`` one of its own."""
    if not (folder / "run.json").is_file() or not file.is_file():
        return False
    entry = file.relative_to(folder)
    try:
        return entry.as_posix() in json.loads((folder / WRITTEN).read_bytes())
    except (OSError, ValueError, TypeError):
        return entry.parts[0] in (*_RUN_NAMES, "slim", "tables", "index")


def _usual(entry: Path, new: Path) -> bool:
    """Whether a run surely wrote this; for a copy of a run that lost its hidden files."""
    in_scenario = entry.parts[0] == "scenarios" and "cube.zarr" in entry.parts
    return entry.parts[0] in _RUN_NAMES or in_scenario or (new / entry).exists()


def _carry_over(old: Path, new: Path) -> None:
    """Link rather than move, so that the old folder stays whole until the swap."""
    for entry in _added(old, new):
        source, target = old / entry, new / entry
        if source.is_dir() and target.is_dir() and not any(source.iterdir()):
            continue
        while os.path.lexists(target):
            target = target.with_name(f"{target.stem}.yours{target.suffix}")
        if target.name != entry.name:
            warn(f"{source}: the run writes this name too; yours is now {target.name}.")
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_symlink():
            target.symlink_to(source.readlink())
        elif source.is_dir():
            shutil.copytree(source, target, symlinks=True, copy_function=_link)
        else:
            _link(source, target)


def _link(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)
