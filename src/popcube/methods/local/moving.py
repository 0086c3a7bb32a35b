"""Move people between areas, so that they have new totals and every sex and age keeps its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from popcube.kernels import tables
from popcube.kernels.groups import divide, sum_by
from popcube.methods.engine.blocks import block_edges
from popcube.methods.engine.combine import BLOCK_CELLS, COMPILE_FROM
from popcube.methods.local.additions import Additions
from popcube.methods.local.sharing import MOST_SHIFT, SLACK, drawn_from_others

_SPARE_SEED = 1e-3


@dataclass(frozen=True)
class Moves:
    """New totals for the areas of some whole groups."""

    areas: np.ndarray  # positions in the cube, rising
    parent: np.ndarray  # people move within these groups as far as they can,
    group: np.ndarray  # and never between these
    totals: np.ndarray  # (area, year)
    from_afar: np.ndarray  # (area, year): the share of its additions that other parents supply
    additions: Additions | None

    def applied_to(self, counts: Any) -> Any:
        """An (area, sex, age, year) array after the moves; lazy if it is."""
        if isinstance(counts, np.ndarray):
            return self._in_block(counts, slice(0, len(counts)), slice(None))
        spans = np.arange(len(counts)) + self.group.max() + 1
        spans[self.areas] = self.group
        sizes = np.diff(block_edges(spans, counts.chunksize[0]))
        years = max(1, BLOCK_CELLS // int(8 * sizes.max() * counts.shape[1] * counts.shape[2]))
        blocks = counts.rechunk((tuple(sizes.tolist()), -1, -1, min(years, counts.chunksize[3])))
        return blocks.map_blocks(self._in_chunk, dtype=counts.dtype)

    def _in_chunk(self, block: np.ndarray, block_info: Any = None) -> np.ndarray:
        areas, _, _, years = (slice(*span) for span in block_info[0]["array-location"])
        return self._in_block(block, areas, years)

    def _in_block(self, block: np.ndarray, areas: slice, years: slice) -> np.ndarray:
        inside = np.flatnonzero((self.areas >= areas.start) & (self.areas < areas.stop))
        if not len(inside):
            return block
        inside = inside[np.lexsort((self.parent[inside], self.group[inside]))]
        rows, totals = self.areas[inside], self.totals[inside, years]
        parent, group = (pd.factorize(each[inside])[0] for each in (self.parent, self.group))
        people = block[rows - areas.start].reshape(len(rows), -1, block.shape[-1])
        seed = people.transpose(0, 2, 1).astype(np.float64)
        added = np.zeros(seed.shape)
        if self.additions:
            _, own, theirs = np.intersect1d(rows, self.additions.areas, return_indices=True)
            added[own] = self.additions.people[theirs, years]
        pulled = added * self.from_afar[inside, years, None]
        columns = _parents_after(seed, added, pulled, totals, parent, group, block.dtype)
        lost = drawn_from_others(added - pulled, seed, parent)
        # An area that is made to outgrow its own people gets the rest in its parent's pattern.
        newcomers = (totals - added.sum(-1) - MOST_SHIFT * seed.sum(-1)).clip(0)
        seed = np.maximum(seed - lost, 1e-6 * seed) + added
        seed += newcomers[..., None] * _shares(columns)[parent]
        people = _fitted(seed, parent, totals, columns, block.dtype)
        block = block.copy()
        block[rows - areas.start] = people.reshape(len(rows), *block.shape[1:])
        return block


def _parents_after(
    people: np.ndarray,
    added: np.ndarray,
    pulled: np.ndarray,
    totals: np.ndarray,
    parent: np.ndarray,
    group: np.ndarray,
    dtype: np.dtype,
) -> np.ndarray:
    """Each parent's people by (year, cell), once some have left it or come to it.

    ``people``, ``added`` and the part of those ``pulled`` from afar are (area, year, cell).
    """
    size, groups = parent[-1] + 1, group[-1] + 1
    before, pulled = sum_by(people, parent, size), sum_by(pulled, parent, size)
    wanted = sum_by(totals, parent, size)
    net = wanted - before.sum(-1) - pulled.sum(-1)  # apart from the additions
    is_open = (np.abs(net) > SLACK) | pulled.any(-1)
    if not is_open.any():
        return before

    # Those who leave are like the people of the areas that shrink, and so for those who come.
    own = totals - people.sum(-1) - added.sum(-1)
    usual = _shares(sum_by(people, group, groups) + 1e-9)[group]
    pattern = _shares(people + 1e-9 * usual)
    leaving, coming = (
        _shares(sum_by(pattern * ((sign * own).clip(0) + 1e-12)[..., None], parent, size))
        * (sign * net).clip(0)[..., None]
        for sign in (-1, 1)
    )
    coming += pulled
    holder = group[np.searchsorted(parent, np.arange(size))]
    left, came = (sum_by(flow, holder, groups) for flow in (leaving, coming))
    gain = (came - left).sum(-1, keepdims=True)
    outside = gain * np.where(gain > 0, _shares(came), _shares(left))
    # The two patterns differ, and the parents make that up by the size of their own flows.
    part = divide(np.abs(net), sum_by(np.abs(net), holder, groups)[holder])
    after = before - leaving + coming + part[..., None] * (outside + left - came)[holder]

    seed, rows = np.maximum(after, 1e-6 * before) * is_open[..., None], wanted * is_open
    columns = (sum_by(before * is_open[..., None], holder, groups) + outside).clip(0)
    columns = _shares(columns) * sum_by(rows, holder, groups)[..., None]
    fitted = _fitted(seed, holder, rows, columns, dtype).transpose(0, 2, 1)
    return np.where(is_open[..., None], fitted, before)


def _shares(people: np.ndarray) -> np.ndarray:
    return divide(people, people.sum(-1, keepdims=True))


def _fitted(
    seed: np.ndarray, group: np.ndarray, rows: np.ndarray, columns: np.ndarray, dtype: np.dtype
) -> np.ndarray:
    """Rake and round (row, year, cell), and give it as (row, cell, year)."""
    years, out = np.arange(seed.shape[1]), np.empty(seed.transpose(0, 2, 1).shape, dtype)
    margins = tables.Tables(
        seed.swapaxes(0, 1),
        years,
        np.zeros(len(years)),
        group,
        rows,
        columns.astype(np.float64),
        _SPARE_SEED,
    )
    rounding: tables.Rounding | None = None if dtype.kind == "f" else "controlled"
    tables.fill(margins, out, years, rounding=rounding, compiled=out.size >= COMPILE_FROM)
    return out
