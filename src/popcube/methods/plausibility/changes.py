"""Find the places whose totals change implausibly: the nation, each parent and each area."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.basis import base_year
from popcube.cube.hierarchy import Grouping, grouping, levels
from popcube.cube.schema import TOTAL
from popcube.cube.time import decimal_years
from popcube.kernels.groups import divide, sum_by
from popcube.kernels.growth import NOTABLE, OF_AREA, OF_NATION, OF_PARENT, Pace
from popcube.preparation.adjusting import INFLUENCES, influenced

MOST_SHARE_CHANGE = 2.0  # an area that doubles or halves its share deserves a local check


class Changes(NamedTuple):
    """Some places of one level, each with the two years between which it changes most."""

    level: str
    groups: Grouping
    places: np.ndarray  # positions among the level's
    spans: np.ndarray  # (place, 2): positions among the years
    people: np.ndarray  # (place, 2)
    rises: np.ndarray  # (place,)
    of_share: bool = False  # whether only the share of the nation is unusual


def implausible_changes(cube: xr.Dataset, totals: np.ndarray) -> list[Changes]:
    """The changes at each level, from the nation down. ``totals`` is (area, year)."""
    lowest, *higher = levels(cube)
    times, influences = decimal_years(cube["date"].values), cube.attrs.get(INFLUENCES, {})
    launch = cube.indexes["year"].get_loc(cube.attrs["launch_year"])
    follows_un = "country" in cube.attrs and not influences.get("controls")
    found = []
    flagged = np.zeros(len(totals), dtype=bool)  # areas that lie in a place already named
    around = np.ones_like(totals, shape=(1, totals.shape[1]))  # the paths of those places
    holder = np.zeros(len(totals), np.intp)  # each area's row there
    for level in [*[TOTAL] * (not follows_un), *reversed(higher), lowest]:
        pace = OF_NATION if level == TOTAL else OF_AREA if level == lowest else OF_PARENT
        groups = grouping(cube, level)
        sums = totals if level == lowest else sum_by(totals, groups.index, len(groups.labels))
        places, spans = _worst_spans(sums, times, launch, pace)
        people = sums[places[:, None], spans]
        changes = Changes(level, groups, places, spans, people, people[:, 1] > people[:, 0])
        inside = np.isin(groups.index, places)
        if level not in influences.get("controls", {}):
            changes = _not_carried(changes, around, holder, pace)
        found.append(_not_limited(changes, cube) if level == lowest else changes)
        holder[inside] = len(around) + np.searchsorted(places, groups.index[inside])
        around, flagged = np.concatenate([around, sums[places]]), flagged | inside
    found.append(_share_changes(cube, totals, flagged))
    return [changes for changes in found if len(changes.places)]


def _spans(count: int, launch: int) -> Iterator[tuple[int, int]]:
    """Each year with the launch, and with the next year."""
    yield from ((min(year, launch), max(year, launch)) for year in range(count) if year != launch)
    yield from ((year, year + 1) for year in range(count - 1) if launch not in (year, year + 1))


def _worst_spans(
    totals: np.ndarray, times: np.ndarray, launch: int, pace: Pace
) -> tuple[np.ndarray, np.ndarray]:
    """The places that exceed the pace, and the span in which each does so most."""
    suspects = np.flatnonzero(totals.max(1) > pace.factor * totals.min(1))
    by_year = np.ascontiguousarray(totals[suspects].T)
    worst, spans = np.ones(len(suspects)), np.zeros((len(suspects), 2), np.intp)
    for first, last in _spans(len(times), launch):
        excess = pace.excess(by_year[first], by_year[last], times[last] - times[first])
        spans[excess > worst] = first, last
        worst = np.maximum(worst, excess)
    return suspects[worst > 1], spans[worst > 1]


def _not_carried(changes: Changes, around: np.ndarray, holder: np.ndarray, pace: Pace) -> Changes:
    """Leave out places that only go along with the rest of a larger one that has been named."""
    rows = np.zeros(len(changes.groups.labels), np.intp)
    rows[changes.groups.index] = holder
    rows = rows[changes.places]
    rest = (around[rows[:, None], changes.spans] - changes.people).clip(0)
    own, others = (np.diff(np.log(people + 1))[:, 0] for people in (changes.people, rest))
    stands_out = (np.sign(own) * (own - others) > np.log(pace.factor)) & (rest.max(1) >= 1)
    return _only(changes, (rows == 0) | stands_out)


def _not_limited(changes: Changes, cube: xr.Dataset) -> Changes:
    """Leave out areas that rise to their own ceiling, or fall to their own floor."""
    ceiling, floor = (influenced(cube, name)[changes.places] for name in ("ceiling", "floor"))
    return _only(changes, ~np.where(changes.rises, ceiling, floor))


def _share_changes(cube: xr.Dataset, totals: np.ndarray, flagged: np.ndarray) -> Changes:
    """The other areas that double or halve their share, and the first year in which they have."""
    base, nation = cube.indexes["year"].get_loc(base_year(cube)), totals[~flagged].sum(0)
    relative = divide(totals[:, base:], totals[:, base, None], 1.0)
    relative *= divide(nation[base], nation[base:], 1.0)
    is_far = (relative > MOST_SHARE_CHANGE) | (relative < 1 / MOST_SHARE_CHANGE)
    planned = [influenced(cube, name) for name in ("ceiling", "floor", "additions")]
    is_judged = (totals[:, base] >= NOTABLE) & ~np.any([flagged, *planned], axis=0)
    areas = np.flatnonzero(is_far.any(1) & is_judged)
    first = is_far[areas].argmax(1)
    spans = np.stack([np.full(len(areas), base), base + first], axis=1)
    people, rises = totals[areas[:, None], spans], relative[areas, first] > 1
    return Changes(levels(cube)[0], grouping(cube, None), areas, spans, people, rises, True)


def _only(changes: Changes, kept: np.ndarray) -> Changes:
    fields = ("places", "spans", "people", "rises")
    return changes._replace(**{name: getattr(changes, name)[kept] for name in fields})
