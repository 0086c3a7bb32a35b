"""How a cube's variables are cut up and compressed. See docs/evidence/runs.md."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

CHUNK_CELLS = 2**17
CHUNK_YEARS = 4
SHARD_CELLS = 2**22
# Loose chunks open in every reader and from any web server; shards keep big stores to few files.
MOST_LOOSE_CHUNKS = 256
_ONE_CHUNK_CELLS = 2**19
_MOST_CELLS_HELD = 2**25

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Layout:
    """A chunk is compressed as one piece. A block of chunks is written by one task."""

    chunk: tuple[int, ...]
    block: tuple[int, ...]
    sharded: bool  # whether a block is one file, or each of its chunks is
    compressor: str = "lz4"


def area_chunk(shape: Sequence[int]) -> int:
    """The number of areas in a stored shard of an array whose first axis is area.

    >>> area_chunk((100_000, 2, 18, 31)), area_chunk((345, 2, 18, 31))
    (4096, 345)
    """
    return min(shape[0], _power_of_two(SHARD_CELLS / math.prod(shape[1:])))


def layout_of(
    dims: Sequence[str], shape: Sequence[int], arriving: Sequence[int] | None = None
) -> Layout:
    """The layout of a variable. ``arriving`` is the shape of its largest Dask chunk.

    >>> layout_of(("area", "sex", "age", "year"), (100_000, 2, 18, 31))
    Layout(chunk=(1024, 2, 18, 4), block=(4096, 2, 18, 32), sharded=True, compressor='lz4')
    """
    if math.prod(shape) <= _ONE_CHUNK_CELLS:
        single = tuple(max(size, 1) for size in shape)
        return Layout(single, single, sharded=False)
    lead = dims.index("area") if "area" in dims else 0
    block = list(shape)
    if arriving and arriving[lead] * math.prod(shape) // shape[lead] > _MOST_CELLS_HELD:
        # Very many areas arrive a few years at a time; a block must not wait for all the years.
        block = list(arriving)
    block[lead] = 1
    chunk = [min(n, CHUNK_YEARS) if d == "year" else n for d, n in zip(dims, block, strict=True)]
    if block != [1 if axis == lead else size for axis, size in enumerate(shape)]:
        block = [size // part * part for size, part in zip(block, chunk, strict=True)]
    chunk[lead] = min(shape[lead], _power_of_two(CHUNK_CELLS / math.prod(chunk)))
    block[lead] = min(shape[lead], _power_of_two(SHARD_CELLS / math.prod(block)))
    block = [part * count for part, count in zip(chunk, grid(block, chunk), strict=True)]
    return Layout(tuple(chunk), tuple(block), math.prod(grid(shape, chunk)) > MOST_LOOSE_CHUNKS)


def grid(shape: Sequence[int], tile: Sequence[int]) -> tuple[int, ...]:
    """How many tiles cover ``shape`` along each axis."""
    return tuple(-(-size // part) for size, part in zip(shape, tile, strict=True))


def tiles(box: Box, tile: Sequence[int]) -> Iterator[tuple[tuple[int, ...], Box]]:
    """The place in the grid of each tile that ``box`` touches, and the part of ``box`` in it.

    >>> list(tiles((slice(3, 6),), (4,)))
    [((0,), (slice(3, 4, None),)), ((1,), (slice(4, 6, None),))]
    """
    axes = [
        [
            (i, slice(max(side.start, i * n), min(side.stop, (i + 1) * n)))
            for i in range(side.start // n, -(-side.stop // n))
        ]
        for side, n in zip(box, tile, strict=True)
    ]
    for parts in product(*axes):
        yield tuple(i for i, _ in parts), tuple(side for _, side in parts)


def whole(shape: Sequence[int]) -> Box:
    """The box of a whole array."""
    return tuple(slice(0, size) for size in shape)


def _power_of_two(near: float) -> int:
    return 2 ** max(0, round(math.log2(near)))
