"""Make sense of a table's age groups as a set: which are the finest, and which are their sums."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from popcube.cube.ages import age_bounds, age_label
from popcube.errors import InputError, listing
from popcube.tables.grid.coded import Coded
from popcube.tables.labels import OPEN, TOTAL, UNSTATED
from popcube.tables.reading import Reading, option

FEW_GROUPS = 3  # so few beside a total may be side counts, such as children and voters


def is_group(label: str) -> bool:
    """Whether a canonical label is an age group, and not a total or the unstated."""
    return label not in ("", TOTAL, UNSTATED)


def settle_ages(ages: Coded, reading: Reading) -> Coded:
    """Read the labels that only their neighbours explain: "over 80", 0-5 and 5-10, or 0, 5, 10."""
    plain = [x for x in ages.labels if is_group(x) and x != OPEN and x[0] != ">"]
    bounds = sorted(map(age_bounds, plain))
    closed = [(start, int(end)) for start, end in bounds if end < math.inf]
    starts = [start for start, _ in bounds]
    changes = {}
    broad = [(start, end) for start, end in closed if end - start > 1]
    overlap = sum(end - 1 in starts for _, end in broad) >= max(2, len(broad) - 1)
    if overlap and not any(end in starts for _, end in broad):
        changes = {age_label(start, end): age_label(start, end - 1) for start, end in broad}
        reading.warn(
            f"Ages like {min(changes)} end where the next starts, and were read as "
            f"{changes[min(changes)]}."
        )
    elif not broad and _are_starts(starts):
        ends = [*starts[1:], math.inf]
        changes = {str(a): age_label(a, b) for a, b in zip(starts, ends, strict=True)}
        if starts[0] > 0:
            changes[str(starts[-1])] = age_label(starts[-1], 2 * starts[-1] - starts[-2])
        last = changes[str(starts[-1])]
        reading.warn(
            f"The ages {listing(starts, 3)} were read as the starts of groups, the last {last}."
        )
    ends_at = {age_bounds(changes.get(label, label))[1] for label in plain}
    for label in ages.labels:
        if label.startswith(">"):
            after = int(label[1:]) + 1
            changes[label] = f"{after if after in ends_at and after not in starts else after - 1}+"
        elif label == OPEN:
            changes[label] = f"{max((end for _, end in closed), default=0)}+"
    return ages.map(lambda label: TOTAL if not label else changes.get(label, label))


def _are_starts(starts: list[int]) -> bool:
    later = starts[2:] if starts[:2] == [0, 1] else starts
    steps = {b - a for a, b in itertools.pairwise(later)}
    return len(starts) > 2 and steps in ({5}, {10}) and later[0] % 5 == 0


def finest_groups(labels: Sequence[str]) -> list[str]:
    """The most groups that cover all ages once. A gap between them becomes a group of its own."""
    bounds = sorted(map(age_bounds, labels))
    first, last = bounds[0][0], max(end for _, end in bounds)
    edges = sorted({edge for pair in bounds for edge in pair})
    gaps = [
        (a, b)
        for a, b in itertools.pairwise(edges)
        if not any(start <= a and b <= end for start, end in bounds)
    ]
    if all(end - start == 1 for start, end in bounds if end < math.inf):
        gaps = [(x, x + 1) for a, b in gaps for x in range(int(a), int(b))]
    best: dict[float, list[str]] = {first: []}
    for start, end in sorted([*bounds, *gaps]):
        if start in best and len(best[start]) + 1 > len(best.get(end, [])):
            best[end] = [*best[start], age_label(int(start), end)]
    if last not in best:
        stuck = max(best)
        across = [age_label(start, end) for start, end in bounds if start < stuck < end]
        raise InputError(
            f"the age groups {best[stuck][-1]} and {listing(across)} overlap",
            fix=f"Correct one with {option('labels', 'OLD=NEW')}, or drop it with "
            f"{option('ignore', 'LABEL')}",
        )
    return best[last]


def common_groups(sets: Sequence[Sequence[str]]) -> list[str]:
    """The finest groups that each of several sets of groups can be summed to."""
    edges = [{edge for label in labels for edge in age_bounds(label)} for labels in sets]
    shared = sorted(set.intersection(*edges))
    if len({(min(x), max(x)) for x in edges}) > 1:
        spans = dict.fromkeys(age_label(int(min(x)), max(x)) for x in edges)
        raise InputError(
            f"the tables or years cover different ages ({listing(spans)})",
            fix="Give them the same range, or mark a last group as open with "
            f"{option('labels', '80=80+')}",
        )
    return [age_label(int(a), b) for a, b in itertools.pairwise(shared)]


def with_shared_groups(
    counts: np.ndarray, sexes: list[str], ages: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Where places or sexes have different age groups, sum all to the groups that they share.

    ``counts`` is by place, sex, age and year. Groups that it lacks are added after its ``ages``.

    >>> counts = np.array([[9, np.nan, np.nan], [np.nan, 7, 4]]).reshape(1, 2, 3, 1)
    >>> with_shared_groups(counts, ["male", "female"], ["70+", "70-74", "75+"])[0][0, :, 0, 0]
    array([ 9., 11.])
    """
    bounds = sorted(age_bounds(x) for x in ages if is_group(x))
    if all(a[1] <= b[0] for a, b in itertools.pairwise(bounds)) or not np.isnan(counts).any():
        return counts, ages
    for year in range(counts.shape[3]):
        for start, end in _undivided_spans(counts[..., year], sexes, ages):
            if (label := age_label(start, end)) not in ages:
                ages = [*ages, label]
                counts = np.concatenate([counts, np.full_like(counts[:, :, :1], np.nan)], axis=2)
            counts = _summed_into(label, counts, ages, year)
    return counts, ages


def _undivided_spans(
    counts: np.ndarray, sexes: list[str], ages: list[str]
) -> list[tuple[int, float]]:
    """The spans of age that one place or sex gives undivided, and another in parts."""
    at = [i for i, label in enumerate(ages) if is_group(label)]
    by_sex = counts[:, [sex != TOTAL for sex in sexes]][:, :, at]
    series = (counts[:, :, at] if np.isnan(by_sex).all() else by_sex).reshape(-1, len(at))
    is_listed = ~np.isnan(series).all(axis=0)
    labels, series = np.array(ages)[at][is_listed].tolist(), series[:, is_listed]
    try:
        finest = finest_groups(labels) if labels else []
    except InputError:  # groups that overlap are refused later, with their names
        finest = []
    if not finest:
        return []
    starts, ends = np.array([age_bounds(label) for label in labels]).T
    is_finest = np.isin(labels, finest)
    overlaps = (starts[is_finest, None] < ends) & (starts < ends[is_finest, None])
    has_parts = (~np.isnan(series[:, is_finest])).astype(np.float32) @ overlaps > 0
    undivided = ((series > 0) & ~has_parts).any(axis=0)
    # Of 70+, 70-79 and 80+ in one place, only the last two are undivided.
    for group in np.flatnonzero(undivided):
        inner = (starts >= starts[group]) & (ends <= ends[group])
        alone = (~np.isnan(series[:, inner])).sum(axis=1) == 1
        undivided[group] = ((series[:, group] > 0) & ~has_parts[:, group] & alone).any()
    edges = sorted({edge for label in finest for edge in age_bounds(label)})
    kept = [x for x in edges if not ((starts < x) & (x < ends))[undivided].any()]
    spans = [(int(start), end) for start, end in itertools.pairwise(kept)]
    return [span for span in spans if age_label(*span) not in finest]


def _summed_into(label: str, counts: np.ndarray, ages: list[str], year: int) -> np.ndarray:
    """One year's groups within ``label`` are replaced by their sum."""
    start, end = age_bounds(label)
    bounds = [age_bounds(x) if is_group(x) else (-1, -1) for x in ages]
    inner = [i for i, (a, b) in enumerate(bounds) if start <= a and b <= end]
    own = counts[:, :, inner, year].reshape(-1, len(inner))
    patterns, pattern = np.unique(~np.isnan(own), axis=0, return_inverse=True)
    summed = np.full(len(own), np.nan)
    for number, is_given in enumerate(patterns):
        given = {ages[inner[i]]: i for i in np.flatnonzero(is_given)}
        parts = [label] if label in given else finest_groups(list(given)) if given else []
        covers = parts and (age_bounds(parts[0])[0], age_bounds(parts[-1])[1]) == (start, end)
        if covers and set(parts) <= set(given):
            rows = pattern.ravel() == number
            summed[rows] = own[rows][:, [given[x] for x in parts]].sum(axis=1)
    counts = counts.copy()
    counts[:, :, inner, year] = np.nan
    counts[:, :, ages.index(label), year] = summed.reshape(counts.shape[:2])
    return counts
