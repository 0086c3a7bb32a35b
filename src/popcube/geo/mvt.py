"""Encode polygons as a Mapbox Vector Tile (version 2.1), all of a tile's vertices at once.

GDAL's writer makes whole pyramids only, and leaves some polygons crossing themselves. The Python
encoders visit one vertex at a time.
"""

import struct
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
import shapely

EXTENT = 4096
_MOVE_TO, _LINE_TO, _CLOSE_PATH = 1, 2, 7
_IS_POLYGON = b"\x18\x03"


def encode_tile(
    name: str, ids: np.ndarray, shapes: np.ndarray, properties: Mapping[str, np.ndarray]
) -> bytes:
    """A tile of one layer. ``shapes`` are valid, not empty, and on whole tile coordinates."""
    values, tags = _tags(properties)
    own_ids = _packed(ids, np.ones(len(ids), np.intp))
    features = (
        _field(2, b"\x08" + own + _field(2, tagged) + _IS_POLYGON + _field(4, drawn))
        for own, tagged, drawn in zip(own_ids, tags, _geometries(shapes), strict=True)
    )
    parts = [b"\x78\x02", _field(1, name.encode()), *features]
    parts += [_field(3, key.encode()) for key in properties]
    parts += [_field(4, _value(value)) for value in values]
    return _field(3, b"".join([*parts, b"\x28", _varint(EXTENT)]))


def _value(value: str | float) -> bytes:
    if isinstance(value, str):
        return _field(1, value.encode())
    if isinstance(value, float):
        return b"\x19" + struct.pack("<d", value)
    return b"\x30" + _varint(value << 1 ^ value >> 63)


def _tags(properties: Mapping[str, np.ndarray]) -> tuple[np.ndarray, list[bytes]]:
    """The distinct values, and each feature's pairs of a key's and a value's position."""
    table = np.column_stack(list(properties.values()))
    found, values = pd.factorize(table.ravel())
    pairs = np.column_stack([np.tile(np.arange(len(properties)), len(table)), found])[found >= 0]
    return values, _packed(pairs.ravel(), 2 * (found >= 0).reshape(table.shape).sum(axis=1))


def _geometries(shapes: np.ndarray) -> list[bytes]:
    """Each shape's commands: for every ring a move, its lines, and a close."""
    kind, points, offsets = shapely.to_ragged_array(shapely.orient_polygons(shapes))
    ring_starts, first_rings = offsets[0].astype(np.intp), offsets[1]
    if kind == shapely.GeometryType.MULTIPOLYGON:
        first_rings = first_rings[offsets[2]]
    points = np.delete(points, ring_starts[1:] - 1, axis=0).astype(np.int64)  # the closing ones
    ring_starts -= np.arange(len(ring_starts))
    lengths, firsts = np.diff(ring_starts), ring_starts[first_rings[:-1]]
    steps = np.diff(points, axis=0, prepend=points[:1])
    steps[firsts] = points[firsts]  # each feature starts from the tile's corner
    starts = 2 * ring_starts + 3 * np.arange(len(ring_starts))
    commands = np.full(starts[-1], -1)
    commands[starts[:-1]] = _MOVE_TO | 1 << 3
    commands[starts[:-1] + 3] = _LINE_TO | (lengths - 1) << 3
    commands[starts[1:] - 1] = _CLOSE_PATH | 1 << 3
    commands[commands < 0] = ((steps << 1) ^ (steps >> 63)).ravel()
    return _packed(commands, np.diff(starts[first_rings]))


def _packed(numbers: np.ndarray, counts: np.ndarray) -> list[bytes]:
    """Runs of ``counts`` numbers, each run as protocol buffers' varints.

    >>> _packed(np.array([1, 300, 0]), np.array([2, 1]))
    [b'\\x01\\xac\\x02', b'\\x00']
    """
    shifted = numbers[:, None] >> np.arange(0, max(int(numbers.max()).bit_length(), 1), 7)
    used = shifted > 0
    used[:, 0] = True
    content = ((shifted & 127) | (shifted > 127) << 7)[used].astype(np.uint8).tobytes()
    ends = np.append(0, np.cumsum(used.sum(axis=1)))[np.cumsum(counts)].tolist()
    return [content[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _field(number: int, content: bytes) -> bytes:
    return _heading(number, len(content)) + content


@lru_cache(maxsize=4096)
def _heading(number: int, length: int) -> bytes:
    return bytes([number << 3 | 2]) + _varint(length)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)
