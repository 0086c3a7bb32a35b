"""A large cube's population in pieces of a few areas, so that one area is read in microseconds.

The store's chunks hold a thousand areas and four years. This file holds pieces of all years, each
compressed by Blosc and followed by its CRC-32C; then where each piece ends, as 64-bit integers.
"""

import mmap
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import FileIO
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
        (ends,) = read_spans(path, size, [(size - 8 * -(-shape[0] // self._step), size)])
        self._starts = np.append(0, np.frombuffer(ends, "<i8"))

    def read(self, positions: np.ndarray, years: slice = slice(None)) -> np.ndarray:
        """The areas at these positions, and a part of their last axis."""
        *cells, held = self._cells
        found = np.empty((len(positions), *cells, len(range(held)[years])), self._dtype)
        wanted = defaultdict(list)
        for row, position in enumerate(positions.tolist()):
            wanted[position // self._step].append((row, position % self._step))
        spans = (self._starts[number : number + 2].tolist() for number in wanted)
        contents = read_spans(self._path, self._size, spans)
        for rows, content in zip(wanted.values(), contents, strict=True):
            if google_crc32c.value(packed := content[:-4]).to_bytes(4, "little") != content[-4:]:
                raise damaged(self._path, "a checksum differs")
            piece = np.frombuffer(blosc.decompress(packed), self._dtype)
            piece = piece.reshape(-1, *self._cells)[..., years]
            for row, within in rows:
                found[row] = piece[within]
        return found


def read_spans(path: Path, size: int, spans: Iterable[Sequence[int]]) -> list[bytes]:
    """The bytes from each start to its end, in a file that must be of this size."""
    found = []
    with _opened(path, size) as file:
        for start, end in spans:
            file.seek(start)
            found.append(file.read(end - start))
    return found


def mapped(path: Path, size: int) -> np.ndarray:
    """All of such a file's bytes, read as they are used. It stays open as long as they are held."""
    with _opened(path, size) as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if size else b""
    return np.frombuffer(content, np.uint8)


@contextmanager
def _opened(path: Path, size: int) -> Iterator[FileIO]:
    """Opened for each reading: Windows cannot replace a run while one of its files is open."""
    try:
        with FileIO(path) as file:
            if file.seek(0, os.SEEK_END) != size:
                raise damaged(path, "the file has another size")
            yield file
    except OSError as error:
        raise damaged(path, error.strerror) from None


def damaged(path: Path, reason: object) -> InputError:
    """The error for a file of a run's index."""
    fix = f"Remove the folder {path.parent.name}, or make the run again"
    return InputError(f"the index is damaged ({reason})", file=path, fix=fix)


def _areas_in_piece(shape: tuple[int, ...]) -> int:
    return max(_PIECE_CELLS // int(np.prod(shape[1:])), 1)
