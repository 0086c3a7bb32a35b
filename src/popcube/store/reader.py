"""Read a store so that a fault is an error: Zarr alone fills a lost chunk in without a word."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from popcube.errors import InputError
from popcube.store.layout import Box, layout_of, tiles, whole
from popcube.store.metadata import CHECKSUM, DOCUMENT, TEXT_CODECS, arrays_of
from popcube.store.remote import connect, explaining_url
from popcube.store.replace import check_format, is_url
from popcube.store.shards import decode_text, first_fault

_RESTORE = "Copy the store again, or make it anew"


class StoreReplaced(InputError):
    """The store is no longer the one that was opened."""


class _Missing(Exception):
    """Raised with the key of a chunk. Zarr would swallow a KeyError or a FileNotFoundError."""


class _StrictStore(WrapperStore):
    """popcube writes every chunk, so one that is absent or empty has been lost."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await self._store.get(key, prototype, byte_range)
        name = key.rpartition("/")[2]
        if name == DOCUMENT or name.startswith(".z"):
            return content
        if content is None or not len(content):
            raise _Missing(key)
        # Simple web servers ignore a range and send the whole file.
        if isinstance(byte_range, SuffixByteRequest):
            return content[-byte_range.suffix :]
        if isinstance(byte_range, RangeByteRequest):
            start, end = byte_range.start, byte_range.end
            return content[start:end] if len(content) > end - start else content
        return content


@dataclass(frozen=True)
class StoreVersion:
    """One version of a store."""

    path: str
    version: str

    def check(self) -> None:
        """Called after a read: if the store is still this version, the read was of it alone."""
        content = read_file(self.path, DOCUMENT)
        if content is None or _version(content) != self.version:
            raise StoreReplaced(
                "the store was replaced or removed after it was opened",
                file=self.path,
                fix="Open it again",
            )


@dataclass(frozen=True, repr=False, eq=False)
class _CheckedArray:
    """What Dask slices, in this process or in a worker's."""

    source: StoreVersion
    name: str
    variable: xr.Variable
    store: _StrictStore

    shape = property(lambda self: self.variable.shape)
    dtype = property(lambda self: self.variable.dtype)
    ndim = property(lambda self: self.variable.ndim)

    def __getitem__(self, key: Any) -> np.ndarray:
        with _naming_faults(self.source, self.store, self.name, _box(key, self.shape)):
            values = self.variable[key].values
        if self.name == "population" and (cell := first_fault(values)) is not None:
            raise InputError(
                f"population holds the count {values[cell]}", file=self.source.path, fix=_RESTORE
            )
        return values


def read_file(path: str, key: str) -> bytes | None:
    """One file of a store, or None where it is absent."""
    if is_url(path):
        files, root = connect(path)
        with explaining_url(path, "read"):
            try:
                return files.cat_file(f"{root}/{key}")
            except FileNotFoundError:
                return None
    try:
        return Path(path, key).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def read_store(path: str, content: bytes) -> xr.Dataset:
    """The store whose root document is ``content``: coordinates in memory, variables lazy."""
    _check_root(path, content)
    source = StoreVersion(path, _version(content))
    arrays = arrays_of(json.loads(content))
    store = _StrictStore(_remote(path) if is_url(path) else LocalStore(path, read_only=True))
    with _naming_faults(source, store):
        opened = xr.open_dataset(
            store,  # type: ignore[arg-type]
            engine="zarr",
            zarr_format=3,
            consolidated=bool(arrays),
            cache=False,
            decode_timedelta=False,
            create_default_indexes=False,
        )
        coords = {
            name: _loaded(coord.variable, _text(path, str(name), arrays.get(str(name), {})))
            for name, coord in opened.coords.items()
        }
    variables = {
        name: _lazy(_CheckedArray(source, str(name), opened.variables[name], store))
        for name in opened.data_vars
    }
    attrs = {name: value for name, value in opened.attrs.items() if name != CHECKSUM}
    cube = xr.Dataset(variables, coords, attrs)
    cube.encoding["source"] = path
    return cube


def _remote(url: str) -> FsspecStore:
    """Zarr's own connection to a URL is never closed, and says so at exit; this one is shared."""
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

    files, root = connect(url)
    files.invalidate_cache()
    return FsspecStore(AsyncFileSystemWrapper(files, asynchronous=True), read_only=True, path=root)


def _check_root(path: str, content: bytes) -> None:
    try:
        attrs = dict(json.loads(content).get("attributes", {}))
    except (ValueError, AttributeError, TypeError):
        raise InputError(f"{DOCUMENT} is damaged", file=path, fix=_RESTORE) from None
    if "popcube_format" not in attrs:
        raise InputError(
            "this Zarr store is not a cube: it lacks the attribute popcube_format",
            file=path,
            fix="Make the cube with `popcube ingest`, or see docs/cube.md",
        )
    check_format(attrs["popcube_format"], path)


def _version(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _text(path: str, name: str, document: dict[str, Any]) -> np.ndarray | None:
    """Labels as popcube writes them, or None. Zarr would convert each twice, at thrice the time."""
    if document.get("codecs") != TEXT_CODECS or len(document["shape"]) != 1:
        return None
    tile = document["chunk_grid"]["configuration"]["chunk_shape"]
    naming = document["chunk_key_encoding"]
    prefix = f"c{naming['configuration']['separator']}" if naming["name"] == "default" else ""
    parts = [np.empty(0, object)]
    for (number,), _ in tiles(whole(document["shape"]), tile):
        key = f"{name}/{prefix}{number}"
        content = read_file(path, key)
        if not content:
            raise _Missing(key)
        parts.append(decode_text(content))
    return np.concatenate(parts)[: document["shape"][0]]


def _loaded(variable: xr.Variable, text: np.ndarray | None = None) -> xr.Variable:
    values = variable.values if text is None else text
    if values.dtype.kind in "UT":
        values = values.astype(object)
    return xr.Variable(variable.dims, values, variable.attrs, fastpath=True)


def _lazy(array: _CheckedArray) -> xr.Variable:
    import dask.array as da

    variable = array.variable
    if variable.dtype.kind in "OUT":
        return _loaded(xr.Variable(variable.dims, array[whole(array.shape)], variable.attrs))
    # Dask reads a whole task whatever part is selected, so a task holds one chunk's years.
    layout = layout_of([str(dim) for dim in variable.dims], variable.shape)
    sizes = zip(variable.dims, layout.chunk, layout.block, strict=True)
    block = tuple(chunk if dim == "year" else shard for dim, chunk, shard in sizes)
    name = f"open-{array.name}-{_version(repr(array.source).encode())[:32]}"
    meta = np.empty((0,) * array.ndim, array.dtype)
    values = da.from_array(array, chunks=block, name=name, meta=meta, fancy=False)
    return xr.Variable(variable.dims, values, variable.attrs)


def _box(key: Any, shape: tuple[int, ...]) -> Box:
    """The smallest box round a selection of integers and slices."""
    box = list(whole(shape))
    for axis, part in enumerate(key if isinstance(key, tuple) else (key,)):
        taken = range(shape[axis])[part]
        ends = [taken] if isinstance(taken, int) else [*taken[:1], *taken[-1:]] or [0]
        box[axis] = slice(min(ends), max(ends) + 1)
    return tuple(box)


@contextmanager
def _naming_faults(
    source: StoreVersion, store: _StrictStore, name: str | None = None, box: Box | None = None
) -> Iterator[None]:
    """Round a read of ``box`` of the array ``name``, or of all coordinates."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # each codec and file system raises its own kinds
        source.check()
        key, cause = _find_fault(store, name, box) or (None, error)
        if isinstance(cause, _Missing):
            raise InputError(
                "the chunk is missing or empty",
                file=source.path,
                place=str(cause),
                fix=f"{_RESTORE}. Save cubes with popcube.save_cube, which leaves no chunk out",
            ) from None
        what = "the chunk is damaged or" if key else "the store is damaged or"
        raise InputError(
            f"{what} cannot be read ({str(cause).split('. ')[0] or type(cause).__name__})",
            file=source.path,
            place=key,
            fix=_RESTORE,
        ) from error
    source.check()


def _find_fault(
    store: _StrictStore, name: str | None, box: Box | None
) -> tuple[str | None, Exception] | None:
    """Read again file by file, because a codec's error does not say which file it met."""
    key = None
    try:
        group = zarr.open_group(store, mode="r", zarr_format=3)
        for found, array in group.arrays():
            if found == name or (name is None and array.ndim <= 1):
                tile = array.shards or array.chunks
                for place, part in tiles(box or whole(array.shape), tile):
                    key = f"{found}/{array.metadata.encode_chunk_key(place)}"
                    array[part]
    except Exception as error:
        return key, error
    return None
