"""Hamilton-Perry: cohorts go on changing as they did between the last two censuses."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from popcube.cube.hierarchy import grouping
from popcube.cube.matching import find_areas
from popcube.errors import InputError, in_file
from popcube.kernels.cohort_change import AgeMoves, advance, cohorts, denominators
from popcube.kernels.groups import divide, sum_by
from popcube.methods.engine.parts import Censuses, Structure
from popcube.methods.trends import ratio_variants
from popcube.methods.trends.last_step import last_step
from popcube.methods.trends.single_years import along_cohorts, smoothed_over_age, unheaped
from popcube.methods.trends.uneven_ages import in_fives, split_back

Ratio = Annotated[float, Field(ge=0)]
Change = Literal["ratios", "differences", "mixed"]


def hamilton_perry(
    censuses: Censuses,
    *,
    ratio_floor: Ratio | None = None,
    ratio_ceiling: Ratio | None = None,
    child_ratio_floor: Ratio | None = None,
    child_ratio_ceiling: Ratio | None = None,
    ratios_from: str | None = None,
    atypical: list[str] | None = None,
    adjust_gap: bool | None = None,
    change: Change = "ratios",
    ratios: ratio_variants.Ratios = "last",
    shrink_to: str | None = None,
    neighbours: Path | pd.DataFrame | None = None,
    shrink_people: Annotated[float, Field(gt=0)] = 100.0,
) -> Structure:
    """``P(x + t, later) = P(x + t, launch) / P(x, base) * P(x, now)``; children by their mothers.

    ``ratios_from`` takes the cohort change ratios from a higher level. ``atypical`` names areas of
    that level whose censuses do not compare: they take the pooled ratios of all the others.
    Child-woman ratios need only the launch census, so they stay each area's own.

    Censuses may lie any time apart. Where no date lies a whole number of age groups before the
    launch, the last is moved there; ``adjust_gap`` insists on that, or forbids it.

    docs/extrapolation.md describes the variants: ``change`` by differences, ``ratios`` from more
    than two censuses, and shrinkage toward a level (``shrink_to``) or toward ``neighbours``.
    """
    given, censuses = censuses, in_fives(censuses)
    measured = unheaped(censuses)  # gives the ratios, which then apply to the people as counted
    step, years, base = last_step(measured, adjust_gap=adjust_gap)
    launch = measured.counts[..., -1]
    if censuses.targets.min() < censuses.times[0]:
        raise InputError(
            "hamilton-perry cannot go back before the first census",
            place="years",
            fix="Ask for later years, or use a share method",
        )
    is_child = np.arange(launch.shape[-1]) < step.shift
    floor = np.where(is_child, child_ratio_floor or 0.0, ratio_floor or 0.0)
    ceilings = (np.inf if c is None else c for c in (child_ratio_ceiling, ratio_ceiling))
    ceiling = np.where(is_child, *ceilings)
    if (floor > ceiling).any():
        raise InputError("a floor on the ratios is above its ceiling", fix="Swap them")

    pooled, index, borrows = _pooled_ratios(measured, base, step, ratios_from, atypical or [])
    steps = max(0, math.ceil((censuses.targets.max() - censuses.times[-1]) / years - 1e-9))
    first = min(
        np.searchsorted(censuses.times, censuses.targets.min(), "right"), len(censuses.times)
    )
    counted = slice(first - 1, None)
    times = np.append(censuses.times[counted], censuses.times[-1] + years * np.arange(1, steps + 1))
    by_cohort = step.shift == years > 1  # in single years of age
    how = "along each cohort" if by_cohort else "linearly"
    censuses.notes.steps.append(
        f"Hamilton-Perry in steps of {years} years; years between steps are interpolated {how}."
    )
    inputs: tuple[np.ndarray, ...] = (censuses.counts[..., counted], base, index, borrows)
    if change != "ratios":
        which = "Growing cohorts" if change == "mixed" else "Cohorts"
        censuses.notes.steps.append(f"{which} change by differences, not by ratios.")
    if ratios != "last" or shrink_to or neighbours is not None or measured is not censuses:
        pool = ratio_variants.pool_of(censuses, shrink_to, neighbours)
        last = _own_ratios(base, launch, step, pooled[index], borrows)
        varied = ratio_variants.varied(
            measured, last, base, step, years, ratios, pool, shrink_people, borrows
        )
        is_heaped = measured is not censuses
        inputs += tuple(smoothed_over_age(each, step) if is_heaped else each for each in varied)
    structure = Structure(times, inputs, _Steps(step, steps, pooled, floor, ceiling, change))
    if by_cohort:
        structure = along_cohorts(structure, censuses, years)
    return split_back(structure, censuses, given)


def _own_ratios(
    base: np.ndarray, launch: np.ndarray, step: AgeMoves, lent: np.ndarray, borrows: np.ndarray
) -> np.ndarray:
    origins = denominators(base, launch, step)
    origins[borrows, :, step.shift :] = 0
    return divide(launch, origins, lent)


@dataclass(frozen=True)
class _Steps:
    step: AgeMoves
    count: int
    pooled: np.ndarray  # (parent, sex, age)
    floor: np.ndarray
    ceiling: np.ndarray
    change: Change

    def __call__(
        self,
        counted: np.ndarray,
        base: np.ndarray,
        index: np.ndarray,
        borrows: np.ndarray,
        ratios: np.ndarray | None = None,
        trend: np.ndarray | None = None,
    ) -> np.ndarray:
        known = counted.shape[-1]
        anchors = np.empty((known + self.count, *base.shape))
        anchors[:known] = np.moveaxis(counted, -1, 0)
        if ratios is None:
            ratios = _own_ratios(base, anchors[known - 1], self.step, self.pooled[index], borrows)
        now = np.clip(ratios, self.floor, self.ceiling)
        for later in range(known, len(anchors)):
            if trend is not None:
                moved = ratios * ratio_variants.after_steps(trend, later - known + 1)
                now = np.clip(moved, self.floor, self.ceiling)
            fixed = None
            if self.change != "ratios":
                fixed = cohorts(base, self.step) * ((now > 1) | (self.change == "differences"))
            anchors[later] = advance(anchors[later - 1], now, self.step, fixed)
        return anchors


def _pooled_ratios(
    censuses: Censuses, base: np.ndarray, step: AgeMoves, level: str | None, atypical: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Parents' ratios, each area's parent, and which areas borrow every cohort change ratio.

    The other areas borrow only a ratio whose denominator is zero.
    """
    cube = censuses.cube
    named = grouping(cube, level) if level or atypical else None
    odd = np.zeros(len(base), dtype=bool)
    if named and atypical:
        with in_file("option atypical"):
            odd = np.isin(named.index, find_areas(cube, atypical, level or "area").positions)
        if odd.all():
            raise InputError("every area is atypical", fix="Leave some to take ratios from")
        censuses.notes.steps.append(
            f"{', '.join(atypical)} take the pooled cohort change ratios of all other areas."
        )
    if level:
        censuses.notes.steps.append(f"Cohort change ratios are those of each area's {level} group.")
    parents = named if named and level else grouping(cube, [*cube.attrs["levels"], "total"][1])
    size = len(parents.labels) + 1  # the last holds the atypical areas, and takes the pooled ratios
    index = np.where(odd, size - 1, parents.index)
    # A new area's people would swell the very ratios that it has to borrow.
    pool = index if level else np.where(base.any((1, 2)), index, size - 1)
    before, after = (sum_by(counts, pool, size) for counts in (base, censuses.counts[..., -1]))
    before[-1] = after[-1] = 0
    origins = denominators(before, after, step)
    unchanged = np.arange(base.shape[-1]) >= step.shift
    overall = divide(after.sum(0), origins.sum(0), unchanged)
    return divide(after, origins, overall), index, odd | bool(level)
