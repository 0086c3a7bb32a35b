"""Open a store lazily, so that a damaged or replaced one gives an error that names the place."""

import hashlib
import json
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr

from popcube.cube.schema import first_fault
from popcube.errors import InputError
from popcube.store.layout import Box, layout_of, tiles, whole
from popcube.store.metadata import CHECKSUM, DOCUMENT, arrays_of
from popcube.store.replace import check_format
from popcube.store.strict import MissingChunk, StrictStore, read_file

# What checksums and codecs raise. Zarr groups the errors of reads that it runs together.
_DAMAGE = (MissingChunk, ValueError, RuntimeError, ExceptionGroup)
_RESTORE = "Copy the store again, or make it anew"


class StoreReplaced(InputError):
    """The store is no longer the one that was opened."""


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

    shape = property(lambda self: self.variable.shape)
    dtype = property(lambda self: self.variable.dtype)
    ndim = property(lambda self: self.variable.ndim)

    def __getitem__(self, key: Any) -> np.ndarray:
        with _naming_faults(self.source, self.name, _box(key, self.shape)):
            values = self.variable[key].values
        if self.name == "population" and (cell := first_fault(values)) is not None:
            raise InputError(
                f"population holds the count {values[cell]}", file=self.source.path, fix=_RESTORE
            )
        return values


def read_store(
    path: str,
    content: bytes,
    *,
    all_years: bool = False,
    written: tuple[str, Mapping[Hashable, np.ndarray]] | None = None,
) -> xr.Dataset:
    """The store whose root document is ``content``: coordinates in memory, variables lazy.

    ``written`` is a store's checksum and some of its coordinates, used if this is that store.
    """
    _check_root(path, content)
    source = StoreVersion(path, _version(content))
    store = StrictStore(path)
    _check_documents(source)
    with _naming_faults(source):
        opened = xr.open_dataset(
            store,  # type: ignore[arg-type]
            engine="zarr",
            zarr_format=3,
            consolidated=bool(arrays_of(json.loads(content))),
            cache=False,
            decode_timedelta=False,
            create_default_indexes=False,
        )
        known = written[1] if written and written[0] == opened.attrs.get(CHECKSUM) else {}
        coords = {
            name: _in_memory(coord.variable, known[name])
            if name in known
            else _loaded(coord.variable)
            for name, coord in opened.coords.items()
        }
    variables = {
        name: _lazy(_CheckedArray(source, str(name), opened.variables[name]), all_years)
        for name in opened.data_vars
    }
    attrs = {name: value for name, value in opened.attrs.items() if name != CHECKSUM}
    cube = xr.Dataset(variables, coords, attrs)
    cube.encoding["source"] = path
    if "age_start" in cube.coords:  # unlike the cube's own encoding, this outlives where and sum
        cube.variables["age_start"].encoding["source"] = path
    return cube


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


def _check_documents(source: StoreVersion) -> None:
    """Let Zarr parse the arrays' descriptions alone, so that what it raises here is their fault."""
    try:
        _arrays(source.path)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, FileNotFoundError) as error:
        source.check()
        cause = f"{DOCUMENT} is damaged ({error})"
        raise InputError(cause, file=source.path, fix=_RESTORE) from error


def _arrays(path: str) -> dict[str, zarr.Array]:
    return dict(zarr.open_group(StrictStore(path), mode="r", zarr_format=3).arrays())


def _loaded(variable: xr.Variable) -> xr.Variable:
    values = variable.values
    if values.dtype.kind in "UT":
        values = values.astype(object)
    return _in_memory(variable, values)


def _in_memory(variable: xr.Variable, values: np.ndarray) -> xr.Variable:
    # Otherwise xarray copies every label through pandas, to see whether it is a date.
    return xr.Variable(variable.dims, values, variable.attrs, fastpath=values.dtype == object)


def _lazy(array: _CheckedArray, all_years: bool) -> xr.Variable:
    import dask.array as da

    variable = array.variable
    if variable.dtype.kind in "OUT":
        return _loaded(xr.Variable(variable.dims, array[whole(array.shape)], variable.attrs))
    # Dask reads a whole task whatever part is selected, so a task holds one chunk's years.
    layout = layout_of([str(dim) for dim in variable.dims], variable.shape)
    sizes = zip(variable.dims, layout.chunk, layout.block, strict=True)
    block = tuple(
        chunk if dim == "year" and not all_years else shard for dim, chunk, shard in sizes
    )
    name = f"open-{array.name}-{_version(repr((array.source, block)).encode())[:32]}"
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
    source: StoreVersion, name: str | None = None, box: Box | None = None
) -> Iterator[None]:
    """Round a read of ``box`` of the array ``name``, or of all coordinates.

    The store is blamed only where one of its files fails again when read alone.
    """
    try:
        yield
    except _DAMAGE as error:
        source.check()
        if fault := _find_fault(source.path, name, box):
            raise fault from error
        raise
    source.check()


def _find_fault(path: str, name: str | None, box: Box | None) -> InputError | None:
    """Read again file by file, because a codec's error does not say which file it met."""
    for found, array in _arrays(path).items():
        if found == name or (name is None and array.ndim <= 1):
            for place, part in tiles(box or whole(array.shape), array.shards or array.chunks):
                try:
                    array[part]
                except _DAMAGE as error:
                    return _fault(error, path, f"{found}/{array.metadata.encode_chunk_key(place)}")
    return None


def _fault(error: Exception, path: str, key: str) -> InputError:
    while isinstance(error, ExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, InputError):
        return error
    if isinstance(error, MissingChunk):
        fix = f"{_RESTORE}. Save cubes with popcube.save_cube, which leaves no chunk out"
        return InputError("the chunk is missing or empty", file=path, place=key, fix=fix)
    if not isinstance(error, _DAMAGE):
        raise error
    cause = f"the chunk is damaged ({str(error).split('. ')[0] or type(error).__name__})"
    return InputError(cause, file=path, place=key, fix=_RESTORE)
