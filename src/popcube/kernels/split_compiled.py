"""The fast path of ``split.spread_whole``, with the same results. Importing it starts Numba."""

import numpy as np

from popcube.kernels.jit import compiler


@compiler()
def add_parts(
    values: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    running: np.ndarray,
    offsets: np.ndarray,
    shared: np.ndarray,
) -> None:
    """Add each link's part of its source's row to its target's row of ``shared``."""
    for link in range(len(source)):
        row, out = values[source[link]], shared[target[link]]
        before = running[link - 1] if link and source[link - 1] == source[link] else 0.0
        reached = running[link]
        for cell in range(len(row)):
            value, offset = np.float64(row[cell]), offsets[cell]
            out[cell] += np.int64(
                np.floor(value * reached + offset) - np.floor(value * before + offset)
            )
