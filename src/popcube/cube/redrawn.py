"""Notice areas that were split or merged between two censuses."""

import numpy as np

from popcube.errors import listing

CROSSWALK = (
    "Move the earlier census onto the later areas: `popcube run OLD NEW --old-boundaries FILE "
    "--boundaries FILE` does it by the two maps, and `popcube run OLD NEW --crosswalk FILE` by a "
    "crosswalk, a table of from, to and weight (docs/how-to/changed-boundaries.md)"
)
_JUMP = 0.5  # the part of a lost or new area's people that must show in a neighbour's count


def redrawn_areas(
    names: np.ndarray, parents: np.ndarray | None, before: np.ndarray, after: np.ndarray
) -> str | None:
    """Say which areas seem split or merged, or nothing if the counts do not suggest it.

    ``before`` and ``after`` are the areas' totals at two censuses, NaN where an area is absent.

    >>> names, nan = np.array(["A", "B", "B East", "B West"]), np.nan
    >>> redrawn_areas(names, None, np.array([50, 90, nan, nan]), np.array([55, nan, 60, 40]))
    'B (90 people) seems to have been split into B East, B West (100)'
    """
    gone, new = np.isnan(after) & (before > 0), np.isnan(before) & (after > 0)
    kept = (before > 0) & (after > 0)
    growth = np.median(after[kept] / before[kept]) if kept.any() else 1.0
    parents = np.zeros(len(names)) if parents is None else np.asarray(parents)
    found = []
    for parent in list(dict.fromkeys(parents[gone | new]))[:100]:
        inside = parents == parent
        old, young = gone & inside, new & inside
        surplus = np.where(kept & inside, after - growth * before, 0)
        if not old.any() and -surplus.min() > _JUMP * after[young].sum():
            donor = np.arange(len(names)) == surplus.argmin()
            old, young = donor, young | donor
        elif not young.any() and surplus.max() > _JUMP * growth * before[old].sum():
            host = np.arange(len(names)) == surplus.argmax()
            old, young = old | host, host
        if old.any() and young.any():
            found.append(_words(names[old], before[old].sum(), names[young], after[young].sum()))
    if not found and gone.any() and new.any():  # the parents were redrawn too
        found = [_words(names[gone], before[gone].sum(), names[new], after[new].sum())]
    more = f"; and so in {len(found) - 3} more places" if len(found) > 3 else ""
    return "; ".join(found[:3]) + more if found else None


def _words(old: np.ndarray, before: float, new: np.ndarray, after: float) -> str:
    if len(old) == 1:
        change = f"seems to have been {'split into' if len(new) > 1 else 'renamed or redrawn as'}"
    else:
        change = f"seem to have been {'redrawn as' if len(new) > 1 else 'merged into'}"
    return f"{listing(old)} ({before:,.0f} people) {change} {listing(new)} ({after:,.0f})"
