"""Whole persons from fractional shares, without favouring any cell."""

import numpy as np

_GOLDEN = (5**0.5 - 1) / 2


def even_offsets(keys: np.ndarray) -> np.ndarray:
    """Offsets between 0 and 1 that cover the range evenly, whichever whole ``keys`` are given."""
    # The margins keep floating-point error in a whole sum from crossing a cut.
    return 0.001 + 0.998 * ((keys % 1_000_003 * _GOLDEN + 0.5) % 1)


def round_shares(shares: np.ndarray) -> np.ndarray:
    """Round along the last axis. Each value moves by less than one, and a zero stays zero.

    Any leading run of cells whose sum is whole keeps it. Largest remainders would give every small
    area's one person to the same cell; here the running sum is cut at an offset that varies from
    row to row. It depends on the row's own values alone, so chunking cannot change the result.

    >>> round_shares(np.array([0.5, 0.5, 2.0, 0.0]))[2:].tolist()
    [2, 0]
    """
    running = np.cumsum(shares, axis=-1, dtype=np.float64)
    offset = even_offsets(np.rint(running * 1000).sum(-1, keepdims=True))
    return np.diff(np.floor(running + offset), axis=-1, prepend=0).astype(np.int64)
