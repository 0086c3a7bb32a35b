"""Turn one block of values into Zarr's files. This is the task that runs on a worker.

Chunks are gathered straight from the pieces that Dask computed, whatever their edges, so no
rechunked copy of the cube is ever made.
"""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import google_crc32c
import numcodecs
import numpy as np

from popcube.errors import InputError
from popcube.store.layout import Box, grid, tiles
from popcube.store.metadata import BLOSC_LEVELS, StoredArray

Put = Callable[[str, bytes], None]
_ABSENT = 2**64 - 1  # in a shard's index: a chunk beyond the array's edge

numcodecs.blosc.use_threads = False  # as Zarr sets it; with threads the bytes vary from run to run


class NotACount(ValueError):
    """Raised with the index and value of a cell, for the caller that knows the labels."""


def write_block(
    array: StoredArray, put: Put, box: Box, boxes: Sequence[Box], pieces: Sequence[Any]
) -> np.ndarray:
    """Write the part ``box`` from ``pieces``, which lie at ``boxes``. Returns its checksum."""
    pieces = [_as_declared(array, *pair) for pair in zip(boxes, pieces, strict=True)]
    checksum = 0
    for key, content in _files(array, box, boxes, pieces):
        put(key, content)
        checksum = zlib.crc32(content, checksum)
    return np.array([checksum], dtype=np.uint32)


def file_keys(array: StoredArray, box: Box) -> list[str]:
    """The files that hold ``box``."""
    tile = array.layout.block if array.layout.sharded else array.layout.chunk
    return [array.key(place) for place, _ in tiles(box, tile)]


def _files(
    array: StoredArray, box: Box, boxes: Sequence[Box], pieces: Sequence[np.ndarray]
) -> Iterator[tuple[str, bytes]]:
    layout = array.layout
    chunks = (
        (place, _encode(array, _gather(array, part, boxes, pieces)))
        for place, part in tiles(box, layout.chunk)
    )
    if not layout.sharded:
        yield from ((array.key(place), content) for place, content in chunks)
        return
    counts = grid(layout.block, layout.chunk)
    index = np.full((*counts, 2), _ABSENT, dtype="<u8")
    contents, offset = [], 0
    for place, content in chunks:
        index[tuple(np.remainder(place, counts))] = offset, len(content)
        contents.append(content)
        offset += len(content)
    yield file_keys(array, box)[0], b"".join([*contents, _with_crc(index.tobytes())])


def _as_declared(array: StoredArray, box: Box, piece: Any) -> np.ndarray:
    """Dask does not check that a task returns the shape and type that its array declares."""
    values = np.asarray(piece)
    shape = tuple(side.stop - side.start for side in box)
    fault = None
    if values.shape != shape:
        fault = f"has the shape {values.shape}, not the declared {shape}"
    elif np.ma.is_masked(piece):
        fault = "has masked cells"
    elif values.dtype != array.dtype:
        with np.errstate(invalid="ignore", over="ignore"):
            cast = values.astype(array.dtype)
            back = cast.astype(values.dtype)
        if not (np.array_equal(back, values, True) and np.array_equal(cast, values, True)):
            fault = f"holds {values.dtype} values that the declared {array.dtype} cannot hold"
        values = cast
    if fault:
        raise InputError(
            f"a Dask chunk {fault}",
            place=f"variable {array.name}",
            fix="Declare the array as it is computed",
        )
    return values


def _gather(
    array: StoredArray, part: Box, boxes: Sequence[Box], pieces: Sequence[np.ndarray]
) -> np.ndarray:
    """One whole chunk. Beyond the array's edge it holds zeros, which are never read."""
    shape = array.layout.chunk
    chunk = np.empty(shape, array.dtype)
    if math.prod(side.stop - side.start for side in part) < chunk.size:
        chunk[...] = "" if array.dtype.kind == "O" else 0
    for box, piece in zip(boxes, pieces, strict=True):
        shared = [
            (max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(part, box, strict=True)
        ]
        if all(start < stop for start, stop in shared):
            _copy(piece[_within(shared, box)], chunk[_within(shared, part)])
    if array.name == "population" and (cell := first_fault(chunk)) is not None:
        index = tuple(side.start + i for side, i in zip(part, cell, strict=True))
        raise NotACount(index, chunk[cell].item())
    return chunk


def first_fault(counts: np.ndarray) -> tuple[int, ...] | None:
    """The index of the first missing, infinite or negative count."""
    if not counts.size or (
        counts.min() >= 0 and (counts.dtype.kind != "f" or counts.max() < np.inf)
    ):
        return None
    return tuple(int(i) for i in np.argwhere(~(np.isfinite(counts) & (counts >= 0)))[0])


def _within(shared: Sequence[tuple[int, int]], box: Box) -> tuple[Any, ...]:
    sides = zip(shared, box, strict=True)
    return (*(slice(start - side.start, stop - side.start) for (start, stop), side in sides), ...)


def _copy(source: np.ndarray, target: np.ndarray) -> None:
    if source.ndim > 1 and source.dtype.kind != "O" and source.strides[-1] == source.itemsize:
        # NumPy is slow along a short last axis, so each run of years moves as one item.
        run = np.dtype((np.void, source.shape[-1] * source.itemsize))
        source, target = source.view(run), target.view(run)
    target[...] = source


def _encode(array: StoredArray, chunk: np.ndarray) -> bytes:
    if array.dtype.kind == "O":
        return _with_crc(numcodecs.Zstd(1).encode(numcodecs.VLenUTF8().encode(chunk.ravel())))
    name = array.layout.compressor
    blosc = numcodecs.Blosc(name, BLOSC_LEVELS[name], numcodecs.Blosc.BITSHUFFLE)
    return _with_crc(blosc.encode(chunk.ravel()))


def decode_text(content: bytes) -> np.ndarray:
    """The labels in a chunk of text."""
    if _with_crc(content[:-4]) != content:
        raise ValueError("Stored and computed checksum do not match")
    return numcodecs.VLenUTF8().decode(numcodecs.Zstd().decode(content[:-4]))


def _with_crc(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(4, "little")
