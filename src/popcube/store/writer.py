"""Compute a cube block by block and write its chunks, in bounded memory."""

import hashlib
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import accumulate, compress, product
from typing import Any, Protocol

import numpy as np
import xarray as xr

from popcube import progress
from popcube.cube.schema import DIMS
from popcube.errors import InputError, in_file
from popcube.store.blocks import NotACount, file_keys, write_block
from popcube.store.layout import Box, tiles, whole
from popcube.store.metadata import CHECKSUM, StoredArray, array_document, root_document, storable
from popcube.store.scheduler import quiet_about_large_graphs


class Target(Protocol):
    """Where chunks go. It is sent to workers, so it must pickle."""

    @property
    def naming(self) -> str: ...

    def expect(self, keys: Sequence[str]) -> None:
        """Make ready for these files."""

    def put(self, key: str, content: bytes) -> None:
        """Write one file."""


def write_chunks(cube: xr.Dataset, target: Target, path: object) -> dict[str, Any]:
    """Write every chunk of ``cube``. Returns the root document, which the caller commits."""
    with in_file(path):
        arrays = [
            storable(str(name), cube.variables[name], target.naming) for name in cube.variables
        ]
        documents = {
            array.name: array_document(array, {**variable.attrs, **_coordinates(cube, array.name)})
            for array, variable in arrays
        }
        root = root_document({**cube.attrs, **_coordinates(cube, None)}, documents)
    try:
        root["attributes"][CHECKSUM] = write_arrays([(a, v.data) for a, v in arrays], target)
    except NotACount as error:
        index, value = error.args
        place = ", ".join(f"{d} {cube[d].values[i]}" for d, i in zip(DIMS, index, strict=True))
        raise InputError(
            f"the count is {value}", file=path, place=place, fix="Give a number of 0 or more"
        ) from None
    return root


def write_arrays(arrays: Sequence[tuple[StoredArray, Any]], target: Target) -> str:
    """Write NumPy and Dask arrays, the latter in one graph. Returns a checksum of all files."""
    from dask import config, is_dask_collection
    from dask.system import CPU_COUNT

    target.expect([key for array, _ in arrays for key in file_keys(array, whole(array.shape))])
    blocks = [
        (array, box, values)
        for array, values in sorted(arrays, key=lambda pair: pair[0].name)
        for _, box in tiles(whole(array.shape), array.layout.block)
    ]
    is_lazy = np.array([is_dask_collection(values) for *_, values in blocks], dtype=bool)
    checksums = np.zeros(len(blocks), "<u4")
    held = np.flatnonzero(~is_lazy)
    with (
        progress.task("Writing the cube", len(blocks)) as advance,
        ThreadPoolExecutor(config.get("num_workers", None) or CPU_COUNT) as pool,
    ):
        written = pool.map(lambda number: _write_held(target, *blocks[number]), held)
        if lazy := list(compress(blocks, is_lazy)):  # meanwhile
            checksums[is_lazy] = _compute(_graph(lazy, target), advance)
        for number, checksum in zip(held, written, strict=True):
            checksums[number] = checksum.item()
            advance()
    return hashlib.sha256(checksums.tobytes()).hexdigest()[:32]


def _coordinates(cube: xr.Dataset, owner: str | None) -> dict[str, str]:
    """CF's ``coordinates`` attribute of a variable, or of the store for those that have none."""
    names = []
    for name in sorted(map(str, set(cube.coords) - set(cube.dims))):
        if len(name.split()) > 1:
            raise InputError("a coordinate's name holds a space", place=name, fix="Rename it")
        dims = set(cube.variables[name].dims)
        owners = [data for data in cube.data_vars if dims <= set(cube.variables[data].dims)]
        if owner in (owners or [None]):
            names.append(name)
    return {"coordinates": " ".join(names)} if names else {}


def _write_held(target: Target, array: StoredArray, box: Box, values: Any) -> np.ndarray:
    return write_block(array, target.put, box, [box], [values[(*box, ...)]])


def _graph(blocks: Sequence[tuple[StoredArray, Box, Any]], target: Target) -> Any:
    """A Dask array of the blocks' checksums; computing it writes them."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name = f"write-{uuid.uuid4().hex}"
    sources = {array.name: values for array, _, values in blocks}
    edges = {
        variable: [list(accumulate(sizes, initial=0)) for sizes in values.chunks]
        for variable, values in sources.items()
    }
    layer = {}
    for number, (array, box, values) in enumerate(blocks):
        touched = list(_touched(edges[array.name], box))
        write = partial(write_block, array, target.put, box, [piece for _, piece in touched])
        layer[name, number] = (write, [(values.name, *place) for place, _ in touched])
    graph = HighLevelGraph.from_collections(name, layer, dependencies=list(sources.values()))
    return da.Array(graph, name, chunks=((1,) * len(blocks),), dtype=np.uint32)


def _touched(edges: Sequence[Sequence[int]], box: Box) -> Iterator[tuple[tuple[int, ...], Box]]:
    """The place and extent of each Dask chunk that overlaps ``box``."""
    spans = [
        range(bisect_right(axis, side.start) - 1, bisect_left(axis, side.stop))
        for axis, side in zip(edges, box, strict=True)
    ]
    for place in product(*spans):
        yield (
            place,
            tuple(slice(axis[i], axis[i + 1]) for axis, i in zip(edges, place, strict=True)),
        )


def _compute(checksums: Any, advance: Callable[[], None]) -> np.ndarray:
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    client = getattr(get_scheduler(collections=[checksums]), "__self__", None)
    if hasattr(client, "scheduler_info"):
        return _compute_on(client, checksums, advance)

    def finished(key: Any, *_: Any) -> None:
        if key[0] == checksums.name:
            advance()

    with Callback(posttask=finished):
        return checksums.compute()


def _compute_on(client: Any, checksums: Any, advance: Callable[[], None]) -> np.ndarray:
    from distributed import as_completed, futures_of

    with quiet_about_large_graphs():
        started = client.persist(checksums)
    try:
        for future in as_completed(futures_of(started), loop=client.loop):
            if future.status != "finished":
                future.result()
            advance()
        return started.compute()
    except BaseException:
        client.cancel(futures_of(started))
        raise
