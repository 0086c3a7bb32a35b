"""Move counts from sources to targets along weighted links, keeping every source's total."""

import sys
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

_BLOCK = 1 << 17  # values worked on at once, so that the temporaries stay in the cache
_COMPILED_FROM = 20_000_000  # parts to work out; NumPy does fewer before Numba has started
_DECIMALS = (
    10  # of a share; more would let the noise in a share of one half decide who gets a person
)


class Links(NamedTuple):
    """Links sorted by source. The weights of each source sum to 1."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    targets: int


def spread(values: np.ndarray, links: Links) -> np.ndarray:
    """Share the rows of a (source, cell) array in exact proportion.

    >>> links = Links(np.array([0, 0, 1]), np.array([0, 1, 1]), np.array([0.25, 0.75, 1]), 2)
    >>> spread(np.array([[2.0], [5.0]]), links).tolist()
    [[0.5], [6.5]]
    """
    shape = (links.targets, len(values))
    return csr_array((links.weight, (links.target, links.source)), shape=shape) @ values


def spread_whole(values: np.ndarray, links: Links, offsets: np.ndarray) -> np.ndarray:
    """Share whole numbers; each part is within one of its exact share.

    The running sum of a source's parts is rounded down after adding the cell's offset, from 0 up
    to 1. Offsets that cover that range evenly keep small cells from all favouring the same part.
    """
    first, last = _ends(links)
    running = np.cumsum(links.weight)
    running -= (running - links.weight)[first][np.cumsum(first) - 1]
    running = np.where(last, 1.0, np.minimum(running.round(_DECIMALS), 1.0))
    shared = np.zeros((links.targets, values.shape[1]), np.int64)
    started = "numba" in sys.modules  # as it is after a large overlay
    if len(running) * values.shape[1] >= _COMPILED_FROM / (10 if started else 1):
        from popcube.kernels.split_compiled import add_parts

        add_parts(
            np.ascontiguousarray(values), links.source, links.target, running, offsets, shared
        )
        return shared
    gather = _differences(links, first)
    step = max(_BLOCK // len(running), 16)
    for start in range(0, values.shape[1], step):
        cells = slice(start, start + step)
        reached = values[:, cells][links.source] * running[:, None]
        reached += offsets[cells]
        shared[:, cells] = gather @ np.floor(reached, out=reached)
    return shared


def take_whole(
    values: np.ndarray, links: Links, offsets: np.ndarray, is_rest: np.ndarray
) -> np.ndarray:
    """Whole numbers along links whose weights may sum to more than 1, as for overlapping circles.

    Each link takes what ``spread_whole`` would give it as the first of two parts, or as the second
    where it ``is_rest``. So no target's count depends on the other targets.

    >>> links = Links(np.zeros(3, int), np.arange(3), np.array([0.5, 0.7, 0.3]), 3)
    >>> take_whole(np.array([[15]]), links, np.array([0.5]), np.arange(3) == 2).T.tolist()
    [[8, 11, 4]]
    """
    first = np.where(is_rest, 1 - links.weight, links.weight).round(_DECIMALS)
    signs = np.where(is_rest, -1.0, 1.0)
    gather = csr_array((signs, (links.target, np.arange(len(first)))), (links.targets, len(first)))
    taken = spread(values, links._replace(weight=is_rest.astype(np.int64))).astype(np.int64)
    step = max(_BLOCK // len(first), 16)
    for start in range(0, values.shape[1], step):
        cells = slice(start, start + step)
        parts = np.floor(values[:, cells][links.source] * first[:, None] + offsets[cells])
        taken[:, cells] += (gather @ parts).astype(np.int64)
    return taken


def spread_equally(values: np.ndarray, links: Links) -> np.ndarray:
    """The Census Bureau's rule (Leddy 2017): equal parts to the nearest whole, the last the rest.

    Where the parts would exceed the whole, the later ones get less, so none turns negative.

    >>> links = Links(np.zeros(4, int), np.arange(4), np.full(4, 0.25), 4)
    >>> spread_equally(np.array([[13, 2]]), links).T.tolist()
    [[3, 3, 3, 4], [1, 1, 0, 0]]
    """
    first, last = _ends(links)
    position = np.arange(len(first)) - np.flatnonzero(first)[np.cumsum(first) - 1] + 1
    parts = np.bincount(links.source)[links.source][:, None]
    people = values[links.source].astype(np.int64)
    size = np.abs(people)
    reached = np.minimum((2 * size + parts) // (2 * parts) * position[:, None], size)
    reached[last] = size[last]
    return (_differences(links, first) @ (reached * np.sign(people))).astype(np.int64)


def _ends(links: Links) -> tuple[np.ndarray, np.ndarray]:
    first = np.diff(links.source, prepend=-1) != 0
    return first, np.roll(first, -1)


def _differences(links: Links, first: np.ndarray) -> csr_array:
    """The matrix that turns running sums along the links into each target's sum of parts."""
    later = np.flatnonzero(~first)
    rows = np.concatenate([links.target, links.target[later]])
    columns = np.concatenate([np.arange(len(first)), later - 1])
    signs = np.concatenate([np.ones(len(first)), -np.ones(len(later))])
    return csr_array((signs, (rows, columns)), shape=(links.targets, len(first)))
