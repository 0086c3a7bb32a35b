"""Compute a cube block by block and write its chunks, in bounded memory."""

import hashlib
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import accumulate, compress, product
from typing import Any, Protocol, TypeAlias

import numpy as np
import xarray as xr

from popcube import progress
from popcube.cube.schema import DIMS
from popcube.errors import InputError, in_file
from popcube.kernels.groups import sum_cells
from popcube.plain_words import for_storing
from popcube.store.blocks import NotACount, file_keys, write_block
from popcube.store.layout import Box, tiles, whole
from popcube.store.metadata import CHECKSUM, StoredArray, array_document, root_document, storable
from popcube.store.scheduler import quiet_about_large_graphs

FromTotals: TypeAlias = Callable[[np.ndarray], dict[str, Any]]


class Target(Protocol):
    """Where chunks go. It is sent to workers, so it must pickle."""

    @property
    def naming(self) -> str: ...

    def expect(self, keys: Sequence[str]) -> None:
        """Make ready for these files."""

    def put(self, key: str, content: bytes) -> None:
        """Write one file."""


def write_chunks(
    cube: xr.Dataset, target: Target, path: object, from_totals: FromTotals | None = None
) -> dict[str, Any]:
    """Write every chunk of ``cube``. Returns the root document, which the caller commits."""
    with in_file(path):
        arrays = [
            storable(str(name), cube.variables[name], target.naming) for name in cube.variables
        ]
        documents = {
            array.name: array_document(array, {**variable.attrs, **_coordinates(cube, array.name)})
            for array, variable in arrays
        }
        attrs = {**cube.attrs, **_coordinates(cube, None)}
        root = root_document(for_storing(attrs), documents)
    totals = sum_cells(cube["population"].data) if from_totals else None
    try:
        checksum, totals = write_arrays([(a, v.data) for a, v in arrays], target, totals)
    except NotACount as error:
        index, value = error.args
        place = ", ".join(f"{d} {cube[d].values[i]}" for d, i in zip(DIMS, index, strict=True))
        raise InputError(
            f"the count is {value}", file=path, place=place, fix="Give a number of 0 or more"
        ) from None
    if from_totals:
        root = root_document(for_storing(attrs | from_totals(np.asarray(totals))), documents)
    root["attributes"][CHECKSUM] = checksum
    return root


def write_arrays(
    arrays: Sequence[tuple[StoredArray, Any]], target: Target, beside: Any = None
) -> tuple[str, Any]:
    """Write NumPy and Dask arrays, the latter in one graph that also computes ``beside``.

    Returns a checksum of all files, and that result.
    """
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
            checksums[is_lazy], beside = _compute(_graph(lazy, target), beside, advance)
        for number, checksum in zip(held, written, strict=True):
            checksums[number] = checksum.item()
            advance()
    return hashlib.sha256(checksums.tobytes()).hexdigest()[:32], beside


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


def _compute(checksums: Any, beside: Any, advance: Callable[[], None]) -> tuple[np.ndarray, Any]:
    from dask.base import compute, get_scheduler
    from dask.callbacks import Callback

    client = getattr(get_scheduler(collections=[checksums]), "__self__", None)
    if hasattr(client, "scheduler_info"):
        return _compute_on(client, checksums, beside, advance)

    def finished(key: Any, *_: Any) -> None:
        if key[0] == checksums.name:
            advance()

    with Callback(posttask=finished):
        return compute(checksums, beside)


def _compute_on(
    client: Any, checksums: Any, beside: Any, advance: Callable[[], None]
) -> tuple[np.ndarray, Any]:
    from dask.base import compute, persist
    from distributed import as_completed, futures_of

    with quiet_about_large_graphs():
        started, beside = persist(checksums, beside, scheduler=client)
    try:
        for future in as_completed(futures_of(started), loop=client.loop):
            if future.status != "finished":
                future.result()
            advance()
        return compute(started, beside)
    except BaseException:
        client.cancel(futures_of([started, beside]))
        raise
