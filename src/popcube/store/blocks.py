"""Check one block of values and write its files. This is the task that runs on a worker.

A block is gathered straight from the pieces that Dask computed, whatever their edges, so no
rechunked copy of the cube is ever made.
"""

import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from popcube.cube.schema import first_fault
from popcube.errors import InputError
from popcube.store.layout import Box, tiles
from popcube.store.metadata import DOCUMENT, StoredArray

Put = Callable[[str, bytes], None]


class NotACount(ValueError):
    """Raised with the index and value of a cell, for the caller that knows the labels."""


def write_block(
    array: StoredArray, put: Put, box: Box, boxes: Sequence[Box], pieces: Sequence[Any]
) -> np.ndarray:
    """Write the part ``box`` from ``pieces``, which lie at ``boxes``. Returns its checksum."""
    pieces = [_as_declared(array, *pair) for pair in zip(boxes, pieces, strict=True)]
    checksum = 0
    for key, content in _files(array, box, _gather(array, box, boxes, pieces)).items():
        put(key, content)
        checksum = zlib.crc32(content, checksum)
    return np.array([checksum], dtype=np.uint32)


def file_keys(array: StoredArray, box: Box) -> list[str]:
    """The files that hold ``box``."""
    tile = array.layout.block if array.layout.sharded else array.layout.chunk
    return [array.key(place) for place, _ in tiles(box, tile)]


def _files(array: StoredArray, box: Box, values: np.ndarray) -> dict[str, bytes]:
    if array.layout.sharded and array.dtype.kind != "O":
        from popcube.store.shards import encode_shard

        return {file_keys(array, box)[0]: encode_shard(values, array.layout)}
    files: dict[str, Any] = {}
    array.create(files)[box] = values
    return {key: files[key].to_bytes() for key in sorted(files) if not key.endswith(DOCUMENT)}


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
    if list(boxes) == [part]:
        block = pieces[0]
    else:
        block = np.empty([side.stop - side.start for side in part], array.dtype)
        for box, piece in zip(boxes, pieces, strict=True):
            sides = zip(part, box, strict=True)
            shared = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in sides]
            block[_within(shared, part)] = piece[_within(shared, box)]
    if array.name == "population" and (cell := first_fault(block)) is not None:
        index = tuple(side.start + i for side, i in zip(part, cell, strict=True))
        raise NotACount(index, block[cell].item())
    return block


def _within(shared: Sequence[tuple[int, int]], box: Box) -> tuple[Any, ...]:
    sides = zip(shared, box, strict=True)
    return (*(slice(start - side.start, stop - side.start) for (start, stop), side in sides), ...)
