"""Warn of areas whose trend runs away, without forming the whole projection."""

import numpy as np

from popcube.errors import listing
from popcube.kernels.groups import divide, prorate
from popcube.methods.engine.parts import Censuses, Request, Structure

FASTEST_GROWTH = 0.05  # a year; few places have kept up more for long
NOTABLE = 1000  # people; smaller areas swing by chance
_BEYOND_OTHERS = 1.5  # times the growth of the median area
_MOST_FOLLOWED = 8192  # in a larger country, only the areas that changed most are followed


def runs_away(before: np.ndarray, after: np.ndarray, years: float) -> np.ndarray:
    """Whether a count more than doubles, at more than 5% a year.

    >>> runs_away(np.array([2000, 2000, 10]), np.array([5000, 6000, 900]), 20).tolist()
    [False, True, False]
    """
    return (
        (after > before * max(2, (1 + FASTEST_GROWTH) ** years)) & (after >= NOTABLE) & (before > 0)
    )


def runaway_warnings(
    censuses: Censuses, request: Request, structure: Structure, totals: np.ndarray | None
) -> list[str]:
    """Name the areas that run away or collapse by the last year, and the remedy."""
    years = censuses.targets[-1] - censuses.times[-1]
    if years <= 0:
        return []
    before = censuses.totals[:, -1]
    after = _own_totals(censuses, structure) if totals is None else totals[:, -1]
    if control := request.controls.finest:
        after = prorate(after, control.groups.index, control.totals[:, -1])
    growth = divide(after, before, 1.0)
    usual = np.median(growth[before > 0]) if before.any() else 1.0
    alone = len(before) == 1 and not request.controls
    soars = runs_away(before, after, years) & ((growth > _BEYOND_OTHERS * usual) | alone)
    falls = runs_away(after + 1e-9, before, years) & (growth * _BEYOND_OTHERS < usual)

    def named(found: np.ndarray, limited: np.ndarray) -> str:
        rows = np.setdiff1d(np.flatnonzero(found), limited)
        rows = rows[np.argsort(-np.abs(after - before)[rows], kind="stable")]
        names = censuses.cube["name"].values
        return listing(f"{names[i]} (from {before[i]:,.0f} to {after[i]:,.0f})" for i in rows)

    remedies = {
        "runs away, at over 5% a year, in {}. Give such an area a ceiling (the option limits), or "
        "use the method auto; in hamilton-perry, ratio_ceiling also bounds it": named(
            soars, request.with_ceiling
        ),
        "collapses, at over 5% a year, in {}. Give such an area a floor (the option limits), or "
        "use the method auto": named(falls, request.with_floor),
    }
    year = request.years[-1]
    return [
        f"By {year} the trend {text.format(areas)}." for text, areas in remedies.items() if areas
    ]


def _own_totals(censuses: Censuses, structure: Structure) -> np.ndarray:
    """The structure's totals in the last year; areas that are not followed grow as the median."""
    if structure.last_totals is not None:
        return structure.last_totals
    launch, last = censuses.totals[:, -1], censuses.targets[-1:]
    if len(launch) <= _MOST_FOLLOWED:
        return structure.totals(last)[:, 0]
    change = np.abs(np.log((launch + 10) / (censuses.totals[:, -2:][:, 0] + 10)))
    rows = np.sort(np.argpartition(-change, _MOST_FOLLOWED)[:_MOST_FOLLOWED])
    some = Structure(structure.times, tuple(a[rows] for a in structure.inputs), structure.anchors)
    followed = some.totals(last)[:, 0]
    totals = launch * np.median(divide(followed, launch[rows], 1.0))
    totals[rows] = followed
    return totals
