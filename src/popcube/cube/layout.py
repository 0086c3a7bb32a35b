"""How a cube's variables are cut into shards and chunks."""

import math
from collections.abc import Sequence

SHARD_CELLS = 2**22


def area_chunk(shape: Sequence[int]) -> int:
    """The number of areas in a stored shard of an array whose first axis is area.

    >>> area_chunk((100_000, 2, 18, 31)), area_chunk((345, 2, 18, 31))
    (4096, 345)
    """
    return min(shape[0], 2 ** max(0, round(math.log2(SHARD_CELLS / math.prod(shape[1:])))))
