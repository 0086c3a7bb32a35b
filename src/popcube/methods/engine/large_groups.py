"""Share the control of a very large group among runs of its areas, so that each is fitted alone.

Raking only rescales rows and columns. A first pass over the blocks finds the column factors, and
from them what each run of areas contributes to each column. Those sums, rounded so that they keep
the control, become the runs' own controls.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from popcube.cube.hierarchy import Grouping
from popcube.kernels.groups import divide, prorate, sum_by
from popcube.kernels.interpolation import linear_weights
from popcube.kernels.ipf import rake
from popcube.kernels.rounding import round_controlled, round_in_groups
from popcube.methods.controls.control import Control, Controls
from popcube.methods.engine.blocks import block_edges
from popcube.methods.engine.parts import Structure

LARGEST_GROUP = 200_000  # areas; a group up to this size is fitted in one piece
RUN = 4096
_PASSES = 12
_NEAR = 1e-4  # of a group's people; the runs are then fitted exactly to what they were given


def in_runs(
    controls: Controls,
    structure: Structure,
    totals: np.ndarray | None,
    targets: np.ndarray,
    *,
    integer: bool,
) -> Controls:
    """The same controls, with the coarsest divided among runs of areas if its groups are large."""
    coarse = controls.coarsest
    if coarse is None or np.bincount(coarse.groups.index).max() <= LARGEST_GROUP:
        return controls
    index, size = coarse.groups.index, len(coarse.values)
    nested = controls.totals if controls.by_age else None
    edges = block_edges(nested.groups.index if nested else np.arange(len(index)), RUN)
    part, pairs = pd.factorize(np.repeat(np.arange(len(edges) - 1), np.diff(edges)) * size + index)
    holder, finest = pairs % size, nested or coarse
    rows = structure.totals(targets) if totals is None and controls.totals else totals
    if rows is not None:
        rows = prorate(rows + 1e-12, finest.groups.index, finest.totals)
    if coarse.by_age:
        values = _columns(coarse, structure, rows, targets, part, edges)
        order = np.argsort(holder, kind="stable")
        values[order] = round_controlled(values[order], holder[order]) if integer else values[order]
    else:
        assert rows is not None
        values = sum_by(rows, part, len(holder))
        values = round_in_groups(values, holder).astype(np.float64) if integer else values
    groups = Grouping(coarse.groups.labels[holder], part)
    divided = replace(coarse, groups=groups, values=values, firmness=coarse.firmness[holder])
    return replace(controls, by_age=divided) if coarse.by_age else replace(controls, totals=divided)


def _columns(
    control: Control,
    structure: Structure,
    rows: np.ndarray | None,
    targets: np.ndarray,
    part: np.ndarray,
    edges: np.ndarray,
) -> np.ndarray:
    """Each part's people by (year, cell) in the table that meets ``rows`` and the control."""
    holder = np.zeros(part.max() + 1, np.intp)
    holder[part] = control.groups.index
    weights, factors = linear_weights(structure.times, targets), np.ones(control.values.shape)
    for _ in range(1 if rows is None else _PASSES):
        sums = np.full((len(holder), *factors.shape[1:]), 1e-12)
        for areas, anchors in structure.by_rows(edges):
            for own in np.unique(part[areas]):
                inside = part[areas] == own
                seeds = anchors[:, inside].reshape(len(anchors), inside.sum(), -1)
                wanted = None if rows is None else rows[areas][inside]
                sums[own] += _raked_sums(seeds, weights, factors[holder[own]], wanted)
        found = sum_by(sums, holder, len(factors))
        factors *= divide(control.values, found)
        if (np.abs(found - control.values).sum(-1) <= _NEAR * control.totals).all():
            break
    in_parts = None if rows is None else sum_by(rows, part, len(holder))
    return rake(sums, holder, in_parts, control.values)[0]


def _raked_sums(
    seeds: np.ndarray, weights: np.ndarray, factors: np.ndarray, rows: np.ndarray | None
) -> np.ndarray:
    """Column sums (year, cell) after scaling by ``factors`` and then to ``rows`` (area, year).

    ``seeds`` is (anchor, area, cell), and ``weights`` (year, anchor) blends them.
    """
    if rows is None:
        return factors * (weights @ seeds.sum(1))
    pairs = list(zip(seeds, weights.T[..., None], strict=True))
    scale = divide(rows, np.sum([seed @ (weight * factors).T for seed, weight in pairs], axis=0))
    return factors * np.sum([weight * (scale.T @ seed) for seed, weight in pairs], axis=0)
