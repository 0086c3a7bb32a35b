"""Move people between areas, so that they have new totals and their group keeps every cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from popcube.kernels import tables
from popcube.kernels.groups import divide, sum_by
from popcube.methods.engine.blocks import block_edges
from popcube.methods.engine.combine import BLOCK_CELLS, COMPILE_FROM
from popcube.methods.local.additions import Additions
from popcube.methods.local.sharing import drawn_from_others

_SPARE_SEED = 1e-3


@dataclass(frozen=True)
class Moves:
    """New totals for the areas of some whole groups."""

    areas: np.ndarray  # positions in the cube, rising
    group: np.ndarray
    totals: np.ndarray  # (area, year)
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
        inside = inside[np.argsort(self.group[inside], kind="stable")]
        rows, group = self.areas[inside], np.unique(self.group[inside], return_inverse=True)[1]
        people = block[rows - areas.start].reshape(len(rows), -1, block.shape[-1])
        seed = people.transpose(0, 2, 1).astype(np.float64)
        added = np.zeros(seed.shape)
        if self.additions:
            _, own, theirs = np.intersect1d(rows, self.additions.areas, return_indices=True)
            added[own] = self.additions.people[theirs, years]
        _fit(people, seed, added, group, self.totals[inside, years])
        block = block.copy()
        block[rows - areas.start] = people.reshape(len(rows), *block.shape[1:])
        return block


def _fit(
    out: np.ndarray, people: np.ndarray, added: np.ndarray, group: np.ndarray, totals: np.ndarray
) -> None:
    """Write (area, cell, year) to ``out``; ``people`` and ``added`` are (area, year, cell)."""
    size = int(group[-1]) + 1
    before = sum_by(people, group, size)
    keeps = (np.abs(sum_by(totals, group, size) - before.sum(-1)) < 0.01)[..., None]
    lost = drawn_from_others(added, people, group) * keeps[group]
    seed = np.maximum(people - lost, 1e-6 * people) + added
    seed = np.where(seed.any(-1, keepdims=True), seed, before[group] + 1e-9)
    scaled = seed * divide(totals, seed.sum(-1))[..., None]
    columns = np.where(keeps, before, sum_by(scaled, group, size))
    columns *= divide(sum_by(totals, group, size), columns.sum(-1))[..., None]
    years = np.arange(people.shape[1])
    fitted = tables.Tables(
        seed.swapaxes(0, 1), years, np.zeros(len(years)), group, totals, columns, _SPARE_SEED
    )
    rounding: tables.Rounding | None = None if out.dtype.kind == "f" else "controlled"
    tables.fill(fitted, out, years, rounding=rounding, compiled=out.size >= COMPILE_FROM)
