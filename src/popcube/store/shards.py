"""Encode a shard of numbers, which only the largest cubes have, without zarr-python.

Through zarr-python the benchmark's whole job takes twice as long and misses its target: Zarr copies
each chunk slowly and on one thread. The format is Zarr's, and zarr-python does all reading.
"""

import google_crc32c
import numcodecs
import numpy as np

from popcube.store.layout import Layout, grid, tiles, whole
from popcube.store.metadata import BLOSC_LEVELS

_ABSENT = 2**64 - 1  # in a shard's index: a chunk beyond the array's edge

numcodecs.blosc.use_threads = False  # as Zarr sets it; with threads the bytes vary from run to run


def encode_shard(values: np.ndarray, layout: Layout) -> bytes:
    """The shard that starts with ``values``: its chunks, then the index of where each lies."""
    name = layout.compressor
    blosc = numcodecs.Blosc(name, BLOSC_LEVELS[name], numcodecs.Blosc.BITSHUFFLE)
    index = np.full((*grid(layout.block, layout.chunk), 2), _ABSENT, dtype="<u8")
    contents, offset = [], 0
    for place, part in tiles(whole(values.shape), layout.chunk):
        contents.append(_with_crc(blosc.encode(_padded(values[part], layout.chunk).ravel())))
        index[place] = offset, len(contents[-1])
        offset += len(contents[-1])
    return b"".join([*contents, _with_crc(index.tobytes())])


def _padded(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A contiguous copy. Beyond the array's edge it holds zeros, which are never read."""
    chunk = (np.empty if values.shape == shape else np.zeros)(shape, values.dtype)
    target = chunk[whole(values.shape)]
    if values.ndim > 1 and values.strides[-1] == values.itemsize:
        # NumPy is slow along a short last axis, so each run of years moves as one item.
        run = np.dtype((np.void, values.shape[-1] * values.itemsize))
        values, target = values.view(run), target.view(run)
    target[...] = values
    return chunk


def _with_crc(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(4, "little")
