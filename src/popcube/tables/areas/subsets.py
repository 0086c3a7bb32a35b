"""Rows that are the sum of any other rows: groupings that overlap, and shuffled parents.

Non-negative least squares finds the parts where a row has many cells. Where it has few, all
subsets of a short list are tried, by meeting in the middle, and the pairs and triples
of a long one.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from popcube.tables.areas.chance import NEAR, PlaceCounts

SURE, LIKELY = 14, 8  # bits of evidence, beyond those that the search itself uses up
MOST_ROWS = 400
_MOST_AXES, _TREE_AXES, _SHORT_LIST = 48, 6, 28


@dataclass
class Match:
    """The rows that one row sums, and the evidence for that."""

    parts: list[int]
    bits: float


@dataclass
class Subsets:
    """What a search found, smallest sum first, and the rows for which it could not try all."""

    matches: dict[int, Match] = field(default_factory=dict)
    not_searched: set[int] = field(default_factory=set)


def equal_rows(counts: PlaceCounts, rows: np.ndarray) -> dict[int, Match]:
    """Rows with the counts of a later row, or of one rounded otherwise."""
    rows = rows[counts.totals[rows] > 0]
    rows = rows[np.argsort(counts.totals[rows], kind="stable")]
    reach = counts.unit * counts.vectors.shape[1] * (len(rows) <= MOST_ROWS)
    found: dict[int, Match] = {}
    for step in (1, 2, 3):
        one, other = rows[:-step], rows[step:]
        close = counts.totals[other] - counts.totals[one] <= reach
        one, other = one[close], other[close]
        same = np.abs(counts.vectors[one] - counts.vectors[other]).max(axis=1, initial=0) <= min(
            reach, counts.unit
        )
        for pair in list(zip(one[same].tolist(), other[same].tolist(), strict=True))[:MOST_ROWS]:
            first, later = sorted(pair)
            at = int(np.searchsorted(counts.totals[rows], counts.totals[first]))
            peers = rows[max(0, at - 20) : at + 20]
            peers = peers[counts.totals[peers] <= 4 * counts.totals[first]]
            bits = max(counts.bits(first, [later], peers), _digits(counts, first, later))
            found.setdefault(first, Match([later], bits - 2 * math.log2(len(rows))))
    return found


def _digits(counts: PlaceCounts, row: int, other: int) -> float:
    """Equal cells agree by chance no more often than counts with Poisson's scatter would."""
    cells = np.unique(counts.vectors[row][counts.vectors[row] == counts.vectors[other]])
    return float(np.log2(np.maximum(np.sqrt(cells) / max(counts.unit, 1), 1)).sum())


def find_subsets(counts: PlaceCounts, rows: np.ndarray, sure: float) -> Subsets:
    """Go up the ``rows`` by size; one that is surely a sum of smaller ones is no part of others."""
    rows = rows[counts.totals[rows] > 0]
    rows = rows[np.argsort(counts.totals[rows], kind="stable")]
    if len(rows) > MOST_ROWS:
        return Subsets(not_searched=set(rows.tolist()))
    found = Subsets()
    if len(rows) < 3:
        return found
    axes = np.linalg.svd(counts.vectors[rows], full_matrices=False)[2][:_MOST_AXES]
    points = counts.vectors @ axes.T
    few = (
        _pairs_and_triples(points, rows, counts) if len(rows) > max(_SHORT_LIST, len(axes)) else {}
    )
    slack = counts.rounding(1) + NEAR * counts.vectors
    atoms: list[int] = []
    for row in rows.tolist():
        pool = np.array(atoms, int)
        pool = pool[(counts.vectors[pool] <= counts.vectors[row] + slack[row]).all(axis=1)]
        tried = [x for x in few.get(row, []) if set(x) <= set(atoms)]
        if (
            len(pool) > 1
            and counts.totals[pool].sum() >= (1 - 2 * NEAR) * counts.totals[row] - slack[row].sum()
        ):
            tried += _candidates(points, row, pool, counts, found)
        matches = [
            Match(
                x, counts.bits(row, x, pool) - math.log2(math.comb(len(pool), len(x)) * len(rows))
            )
            for x in tried
            if 1 < len(x) <= len(pool) and counts.is_sum(counts.vectors[row], x)
        ]
        if matches:
            found.matches[row] = max(matches, key=lambda match: match.bits)
        if not matches or found.matches[row].bits < sure:
            atoms.append(row)
    return found


def _candidates(
    points: np.ndarray, row: int, pool: np.ndarray, counts: PlaceCounts, found: Subsets
) -> list[list[int]]:
    from scipy.optimize import nnls

    reach = NEAR * np.linalg.norm(points[row])
    reach += counts.rounding(len(pool)) * np.sqrt(counts.vectors.shape[1])
    try:
        weights, residual = nnls(points[pool].T, points[row], maxiter=30 * len(pool))
    except RuntimeError:  # no convergence, which says nothing
        weights, residual = np.zeros(len(pool)), 0.0
    if residual > reach:
        return []
    rounded = pool[weights > 0.5].tolist()
    if len(rounded) > 1 and counts.is_sum(counts.vectors[row], rounded, 0):
        return [rounded]
    if len(pool) > _SHORT_LIST:
        found.not_searched.add(row)
        return [rounded, pool.tolist()]
    return [rounded, _nearest_subset(points[:, :_TREE_AXES], row, pool, reach)]


def _nearest_subset(points: np.ndarray, row: int, pool: np.ndarray, reach: float) -> list[int]:
    from scipy.spatial import KDTree

    halves = pool[::2], pool[1::2]
    chosen = [(np.arange(2 ** len(x))[:, None] >> np.arange(len(x))) & 1 for x in halves]
    one, other = (x @ points[half] for x, half in zip(chosen, halves, strict=True))
    tree = KDTree(one, balanced_tree=False, compact_nodes=False)
    distance, at = tree.query(points[row] - other, distance_upper_bound=reach)
    best = int(np.argmin(distance))
    if np.isinf(distance[best]):
        return []
    return [*halves[0][chosen[0][at[best]] > 0].tolist(), *halves[1][chosen[1][best] > 0].tolist()]


def _pairs_and_triples(
    points: np.ndarray, rows: np.ndarray, counts: PlaceCounts
) -> dict[int, list[list[int]]]:
    from scipy.spatial import KDTree

    if points.shape[1] < 3:
        return {}
    own = np.vstack([points[rows, :_TREE_AXES], np.zeros(min(points.shape[1], _TREE_AXES))])
    first, second = np.triu_indices(len(rows), 1)
    tree = KDTree(own[first] + own[second], balanced_tree=False, compact_nodes=False)
    whole, third = np.append(second, np.arange(len(rows))), np.append(first, [-1] * len(rows))
    distance, at = tree.query(own[whole] - own[third], distance_upper_bound=3 * counts.rounding(3))
    found: dict[int, list[list[int]]] = {}
    for hit in np.argsort(distance)[: min(len(rows), int(np.isfinite(distance).sum()))]:
        parts = [first[at[hit]], second[at[hit]], *([third[hit]] if third[hit] >= 0 else [])]
        if len({*parts, whole[hit]}) > len(parts):
            found.setdefault(int(rows[whole[hit]]), []).append(rows[parts].tolist())
    return found
