"""Hamilton-Perry ratios that draw on earlier censuses, or on other areas.

Averaged and trended ratios follow Mose et al. 2025, parent-led ones Tayman and Swanson 2017, and
shrinkage Inoue 2017.
"""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.kernels.cohort_change import AgeMoves, denominators
from popcube.kernels.groups import divide, sum_by
from popcube.methods.engine.parts import Censuses
from popcube.methods.trends.neighbours import neighbourhoods

Ratios = Literal["last", "averaged", "trended", "parent-led"]
Pool = Callable[[np.ndarray], np.ndarray]  # each area's counts -> those of all the areas around it

GAP_TOLERANCE = 0.3  # years by which census dates may miss a whole step
_MOST_CHANGE = 2.0  # a trend at most doubles or halves a ratio, or chance in small cells explodes


def pool_of(
    censuses: Censuses, level: str | None, neighbours: Path | pd.DataFrame | None
) -> Pool | None:
    """The areas that ratios are shrunk toward, if any."""
    if level and neighbours is not None:
        raise InputError("shrink_to and neighbours are both given", fix="Keep one")
    if neighbours is not None:
        matrix = neighbourhoods(neighbours, censuses.cube, censuses.notes)
        censuses.notes.steps.append("Ratios are shrunk toward those of each area's neighbourhood.")
        return lambda counts: (matrix @ counts.reshape(len(counts), -1)).reshape(counts.shape)
    if level:
        censuses.notes.steps.append(f"Ratios are shrunk toward those of the level {level}.")
        return _level_pool(censuses, level)
    return None


def _level_pool(censuses: Censuses, level: str) -> Pool:
    if level == "parent" and level not in censuses.cube.coords:
        level = [*levels(censuses.cube), TOTAL][1]
    labels, index = grouping(censuses.cube, level)
    return lambda counts: sum_by(counts, index, len(labels))[index]


def varied(
    censuses: Censuses,
    last: np.ndarray,
    base: np.ndarray,
    step: AgeMoves,
    years: int,
    kind: Ratios,
    pool: Pool | None,
    people: float,
    borrows: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Each area's ratios and, where they move, the factor by which they do so each step."""
    dates = [censuses.counts[..., -1], base]
    if kind != "last":
        if borrows.any():
            raise InputError(
                f"{kind} ratios need each area's own past; ratios_from and atypical set it aside",
                fix="Leave out one or the other",
            )
        dates += _earlier(censuses, years, kind)
        censuses.notes.steps.append(f"Ratios are {kind}, from {len(dates)} censuses.")
    ratios = [_shrunk(last, dates[1], dates[0], step, pool, people)]
    for after, before in pairwise(dates[1:]):
        own = divide(after, denominators(before, after, step), last)
        ratios.append(_shrunk(own, before, after, step, pool, people))
    if kind == "trended":
        return ratios[0], divide(ratios[0], ratios[1], 1.0)
    if kind == "parent-led":
        launch, base, first = map(_level_pool(censuses, "parent"), dates)
        now = divide(launch, denominators(base, launch, step))
        return ratios[0], divide(now, divide(base, denominators(first, base, step)), 1.0)
    return (np.mean(ratios, axis=0),)


def after_steps(trend: np.ndarray, steps: int) -> np.ndarray:
    """The factor by which ratios have moved."""
    return np.clip(trend**steps, 1 / _MOST_CHANGE, _MOST_CHANGE)


def _earlier(censuses: Censuses, years: int, kind: Ratios) -> list[np.ndarray]:
    """The censuses before the base that go back from it in whole steps, latest first."""
    times, found = censuses.times, []
    base = min(np.abs(times - (times[-1] - years)).argmin(), len(times) - 2)
    for date in range(base - 1, -1, -1):
        if abs(times[base] - times[date] - years) <= GAP_TOLERANCE:
            found.append(censuses.counts[..., date])
            base = date
    if not found:
        raise InputError(
            f"{kind} ratios need a third census, {years} years before the base",
            fix="Add it, or leave out the option ratios",
        )
    return found if kind == "averaged" else found[:1]


def _shrunk(
    own: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    step: AgeMoves,
    pool: Pool | None,
    people: float,
) -> np.ndarray:
    """A cell that should hold ``people`` takes half of its own ratio and half of the pool's."""
    if pool is None:
        return own
    origins = denominators(before, after, step)
    # A new area's people are in no cohort of the census before.
    pooled = divide(pool(after * before.any((1, 2), keepdims=True)), pool(origins), own)
    expected = origins * pooled
    return pooled + (own - pooled) * expected / (expected + people)
