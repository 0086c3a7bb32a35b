"""A large cube's population in pieces of a few areas, so that one area is read in microseconds.

The store's chunks hold a thousand areas and four years. This file holds pieces of all years, each
compressed by Blosc and followed by its CRC-32C; then where each piece ends, as 64-bit integers.
"""

import mmap
import os
from collections.abc import Iterable
from pathlib import Path

import google_crc32c
import numpy as np
from numcodecs import blosc

from popcube.errors import InputError

_PIECE_CELLS = 1 << 13


def write_areas(path: Path, blocks: Iterable[np.ndarray]) -> int:
    """Write the blocks of an array whose first axis is area. Returns the size of the file."""
    ends, left = [], None
    with path.open("wb") as file:

        def write(piece: np.ndarray) -> None:
            packed = blosc.compress(np.ascontiguousarray(piece), b"lz4", 5, blosc.SHUFFLE)
            file.write(packed + google_crc32c.value(packed).to_bytes(4, "little"))
            ends.append(file.tell())

        for block in blocks:
            left = block if left is None or not len(left) else np.concatenate([left, block])
            step = _areas_in_piece(block.shape)
            complete = len(left) // step * step
            for start in range(0, complete, step):
                write(left[start : start + step])
            left = left[complete:]
        if left is not None and len(left):
            write(left)
        file.write(np.array(ends, "<i8").tobytes())
        return file.tell()


class AreaFile:
    """Reads what ``write_areas`` wrote of an array of this shape and type.

    >>> from tempfile import TemporaryDirectory
    >>> people = np.arange(30_000).reshape(10, 3000)
    >>> with TemporaryDirectory() as folder:
    ...     size = write_areas(path := Path(folder, "people"), np.split(people, [3, 4]))
    ...     AreaFile(path, size, people.shape, people.dtype).read(np.array([9, 2, 3]))[:, 0]
    array([27000,  6000,  9000])
    """

    def __init__(self, path: Path, size: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._path, self._size, self._cells, self._dtype = path, size, shape[1:], dtype
        self._step = _areas_in_piece(shape)
        pieces = -(-shape[0] // self._step)
        self._starts = np.append(0, mapped(path, size)[-8 * pieces :].view("<i8"))

    def read(self, positions: np.ndarray) -> np.ndarray:
        """The areas at these positions. Neighbours are read together if they stand together."""
        content = mapped(self._path, self._size).data
        found, last = np.empty((len(positions), *self._cells), self._dtype), None
        for row, position in enumerate(positions.tolist()):
            number, within = divmod(position, self._step)
            if number != last:
                piece, last = self._piece(content, number), number
            found[row] = piece[within]
        return found

    def _piece(self, content: memoryview, number: int) -> np.ndarray:
        start, end = self._starts[number : number + 2].tolist()
        packed = bytes(content[start : end - 4])
        if google_crc32c.value(packed).to_bytes(4, "little") != content[end - 4 : end]:
            raise damaged(self._path, "a checksum differs")
        return np.frombuffer(blosc.decompress(packed), self._dtype).reshape(-1, *self._cells)


def mapped(path: Path, size: int) -> np.ndarray:
    """A file's bytes, for a moment: Windows cannot replace a run while one of its files is open."""
    try:
        with path.open("rb", buffering=0) as file:
            if os.fstat(file.fileno()).st_size != size:
                raise damaged(path, "the file has another size")
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if size else b""
    except OSError as error:
        raise damaged(path, error.strerror) from None
    return np.frombuffer(content, np.uint8)


def damaged(path: Path, reason: object) -> InputError:
    """The error for a file of a run's index."""
    fix = f"Remove the folder {path.parent.name}, or make the run again"
    return InputError(f"the index is damaged ({reason})", file=path, fix=fix)


def _areas_in_piece(shape: tuple[int, ...]) -> int:
    return max(_PIECE_CELLS // int(np.prod(shape[1:])), 1)
