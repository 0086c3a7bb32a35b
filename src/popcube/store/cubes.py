"""Save and open cubes as Zarr stores, in folders or at fsspec URLs."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from popcube.cube.schema import validate
from popcube.errors import InputError, in_file, listing
from popcube.plain_words import from_stored
from popcube.store.metadata import CHECKSUM, DOCUMENT, arrays_of, as_bytes
from popcube.store.remote import check_url, replacing_url
from popcube.store.replace import (
    CLUTTER,
    check_format,
    check_place,
    check_store_root,
    is_url,
    local_path,
    not_ours,
)
from popcube.store.swap import recover, swap_in, writing_beside
from popcube.store.writer import FromTotals, write_chunks

_OPENING_TRIES = 4
_EARLY_FLUSH_BYTES = 2**16


def save_cube(cube: xr.Dataset, path: str | Path) -> None:
    """Compute ``cube`` and write it to a folder or an fsspec URL.

    A cube that is there stays whole and readable until the new one is complete, so ``cube`` may be
    computed from it. Anything else that is there is refused.
    """
    _save(cube, path)


def save_and_open(
    cube: xr.Dataset,
    path: str | Path,
    *,
    all_years: bool = False,
    from_totals: FromTotals | None = None,
) -> xr.Dataset:
    """``save_cube``, then ``open_cube``, which need not read a million labels back.

    With ``all_years`` a task reads every year of its areas: that is quicker for a pass over the
    whole cube, and slower for one year. ``from_totals`` gives further attributes, from the (area,
    year) totals of the blocks that were written.
    """
    checksum = _save(cube, path, from_totals)
    texts = {name: coord.values for name, coord in cube.coords.items() if coord.dtype == object}
    return _opened(path, all_years=all_years, written=(checksum, texts))


def _save(cube: xr.Dataset, path: str | Path, from_totals: FromTotals | None = None) -> str:
    """Returns the store's checksum."""
    with in_file(path):
        check_format(validate(cube).attrs["popcube_format"], path)
        if cube["population"].dtype.kind not in "iuf":
            raise InputError("population does not hold numbers", fix="Convert it to numbers")
    with replacing_url(str(path)) if is_url(path) else _replacing_store(path) as target:
        root = write_chunks(cube, target, path, from_totals)
        target.commit(root)
    return root["attributes"][CHECKSUM]


def open_cube(path: str | Path) -> xr.Dataset:
    """Open a stored cube, with its labels in memory and its values as Dask arrays.

    Reading a lost or damaged chunk raises InputError, as does reading after the store is replaced.
    """
    return _opened(path)


def _opened(path: str | Path, **options: Any) -> xr.Dataset:
    from popcube.store.reader import StoreReplaced

    with in_file(path):
        for _ in range(_OPENING_TRIES - 1):
            with suppress(StoreReplaced):
                return _open(path, **options)
        return _open(path, **options)


def check_output(path: str | Path) -> None:
    """Refuse, before any long work, a path that ``save_cube`` would not overwrite."""
    if is_url(path):
        check_url(str(path))
        return
    folder = local_path(path)
    check_place(folder)
    held = sorted({entry.name for entry in folder.glob("*")} - CLUTTER)
    if not held:
        return
    if not (folder / DOCUMENT).is_file():
        raise not_ours(path, f"it holds {listing(held, 3)} and is not a cube")
    known = {DOCUMENT, *arrays_of(check_store_root((folder / DOCUMENT).read_bytes(), path))}
    added = [name for name in held if name not in known and not _is_array(folder / name)]
    if added:
        raise not_ours(path, f"it holds {listing(added, 3)}, which is no part of a cube")


@dataclass(frozen=True)
class FolderTarget:
    """A new store in a local folder."""

    folder: Path
    naming: str = "default"

    def expect(self, keys: Sequence[str]) -> None:
        """Make the folders now. Tasks make none, so one that outlives its run can leave nothing."""
        for parent in {key.rpartition("/")[0] for key in keys}:
            (self.folder / parent).mkdir(parents=True, exist_ok=True)

    def put(self, key: str, content: bytes) -> None:
        """Write one file."""
        try:
            with (self.folder / key).open("wb") as file:
                file.write(content)
                if hasattr(os, "posix_fadvise") and len(content) > _EARLY_FLUSH_BYTES:
                    # Starts the disk now, while tasks compute, so the last flush has little to do.
                    with suppress(OSError):
                        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        except FileNotFoundError:
            raise InputError(
                "the output's folder was removed, or a worker cannot see it",
                file=self.folder,
                fix="On a cluster, write to a disk that all workers share, or to a URL",
            ) from None

    def commit(self, root: dict[str, Any]) -> None:
        """Write the documents."""
        documents = {f"{name}/{DOCUMENT}": array for name, array in arrays_of(root).items()}
        self.expect(list(documents))
        for key, document in {**documents, DOCUMENT: root}.items():
            self.put(key, as_bytes(document))


@contextmanager
def _replacing_store(path: str | Path) -> Iterator[FolderTarget]:
    check_output(path)
    folder = local_path(path)
    with writing_beside(folder) as new:
        yield FolderTarget(new)
        check_output(path)
        swap_in(new, folder)


def _is_array(folder: Path) -> bool:
    document = folder / DOCUMENT
    return document.is_file() and b'"dimension_names"' in document.read_bytes()


def _open(path: str | Path, **options: Any) -> xr.Dataset:
    from popcube.store.reader import read_store
    from popcube.store.strict import read_file

    if is_url(path):
        where, exists = str(path).rstrip("/"), False
    else:
        folder = local_path(path)
        recover(folder)
        where, exists = str(folder), folder.exists()
    content = read_file(where, DOCUMENT)
    if content is None:
        raise InputError(
            f"this is not a cube: it has no {DOCUMENT}" if exists else "there is no cube here",
            fix="Check the path; a run's cube is cube.zarr inside its folder",
        )
    cube = read_store(where, content, **options)
    cube.attrs = from_stored(cube.attrs)
    return validate(cube)
