"""The forecast by cohorts: which dates and paths it takes, and how they make each anchor."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from popcube.cube.detail import Detail, details, shows_cohorts
from popcube.kernels.groups import divide
from popcube.methods.auto import grid as grids
from popcube.methods.auto import lexis, path, totals
from popcube.methods.auto.first_pass import Ordinary, Sums, gather
from popcube.methods.auto.grid import AgeGrid
from popcube.methods.auto.past import Past
from popcube.methods.auto.path import Path, Rows
from popcube.methods.auto.terms import Model, total
from popcube.methods.auto.whole import youth
from popcube.methods.engine.parts import Structure

MOST_OF_TOTALS = 0.5  # the largest weight of the forecast of totals, beside that of the cohorts


@dataclass(frozen=True)
class Plan:
    """The dates and steps chosen, and what the first pass found."""

    dates: list[int]  # those of the cube that cohorts are followed through
    sums: Sums
    paths: list[Path]
    parents: list[np.ndarray]  # for each path, (parent, 2, sex, cohort)
    samples: list[Rows]


def plan(past: Past, grid: AgeGrid, model: Model, horizon: float) -> Plan:
    """Choose the dates and steps, and make the first pass over the censuses."""
    censuses, series = past.censuses, past.series
    usable, ages_known = _usable_dates(details(censuses.cube))
    times = censuses.times[usable]
    lengths = path.step_lengths(times)[: 1 if horizon <= 5 else None]
    back = [time for years in path.step_lengths(times) for time in path.steps_back(times, years)]
    dates = usable[sorted({date for t in back for date in path.dates_around(t, times)})].tolist()
    sums, times = gather(past, dates, grid), censuses.times[dates]
    made, median = Plan(dates, sums, [], [], []), float(np.median(series.totals[:, -1]))
    for years in lengths:
        bare = path.plan(sums, times, model, years=years, horizon=horizon, ages_known=ages_known)
        of_parents = bare.last_change(sums.parents)
        parents = np.stack([of_parents.found, of_parents.expected], axis=1)
        sample = Rows(sums.sample, parents[series.parent[sums.rows]])
        made.paths.append(path.calibrated(bare, sample, sums.stands_for, median))
        made.parents.append(parents)
        made.samples.append(sample)
    return made


def _usable_dates(counted: list[Detail]) -> tuple[np.ndarray, tuple[bool, bool]]:
    """The launch and the dates with the most detail; and whether the whole and areas have ages."""
    of_areas = shows_cohorts(counted)
    of_whole = of_areas | [bool(detail.parents) for detail in counted]
    usable = next(dates for dates in (of_areas, of_whole, of_whole | True) if dates[:-1].any())
    dates = np.append(np.flatnonzero(usable[:-1]), len(counted) - 1)
    return dates, (bool(of_whole[dates].all()), bool(of_areas[dates].all()))


class _Part(NamedTuple):
    """One path's part in an anchor."""

    share: float
    state: int
    between: lexis.Between | None  # None at the end of a step

    def __call__(self, states: list[np.ndarray]) -> np.ndarray:
        own = self.between(*states[self.state :][:2]) if self.between else states[self.state]
        return own if self.share == 1 else self.share * own


@dataclass(frozen=True)
class _Anchors:
    ordinary: Ordinary
    paths: list[Path]
    ahead: list[list[_Part]]
    of_totals: float  # the weight of the forecast of totals, beside that of the cohorts
    durations: list[np.ndarray]  # for each anchor, how long the totals' trends have acted
    way_back: np.ndarray | None
    balances: list[np.ndarray] = field(default_factory=list)

    def __call__(
        self,
        counted: np.ndarray,
        followed: np.ndarray,
        scale: np.ndarray,
        trends: np.ndarray,
        *parents: np.ndarray,
    ) -> np.ndarray:
        censuses, special = self.ordinary(followed, scale)
        known = counted.shape[-1]
        anchors = np.empty((known + len(self.ahead), *counted.shape[:-1]))
        anchors[:known] = np.moveaxis(counted, -1, 0)
        rows = [Rows(censuses, parent) for parent in parents]
        for number, (_, averaged) in enumerate(self.forecasts(rows, trends)):
            people = averaged * self.balances[number] + special
            anchors[known + number] = people if self.way_back is None else people @ self.way_back
        return anchors

    def forecasts(
        self, rows: list[Rows], trends: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each anchor, the forecast by cohorts, and that averaged with the one of totals."""
        states = [each.states(own) for each, own in zip(self.paths, rows, strict=True)]
        size = total(states[0][0])
        for parts, durations in zip(self.ahead, self.durations, strict=True):
            people = reduce(add, (part(own) for part, own in zip(parts, states, strict=True)))
            grown = size * np.exp(trends @ durations)[:, None, None]
            yield people, people * divide(grown, total(people)) ** self.of_totals

    def balanced(self, made: Plan, trends: np.ndarray) -> "_Anchors":
        """With what makes the averaged areas sum to the whole population again."""
        balances = [
            path.balance(plain, averaged, made.sums.stands_for)
            for plain, averaged in self.forecasts(made.samples, trends[made.sums.rows])
        ]
        return replace(self, balances=balances)


def by_cohorts(past: Past, grid: AgeGrid, model: Model) -> tuple[Structure, dict[str, Any]]:
    """The structure, and what was chosen for it."""
    censuses, horizons = past.censuses, _horizons(past, grid)
    made = plan(past, grid, model, horizons[-1])
    young = youth(grids.in_fives(made.sums.whole[-1], grid), made.paths[0].ages).item()
    series = replace(past.counted, known_youth=young)
    outlook = totals.Outlook(series, model)
    trends, own_backtests = outlook.area_trends(), outlook.learned[1]
    # Totals are the sounder guide where ages are misreported, or where they have more dates.
    usable = _usable_dates(details(censuses.cube))[0]
    of_totals = MOST_OF_TOTALS * (1 if len(series.times) > len(usable) else young)
    anchors = _Anchors(
        made.sums.ordinary,
        made.paths,
        [_parts(made.paths, horizon) for horizon in horizons],
        of_totals,
        [series.durations(horizon) for horizon in horizons],
        None if grid.is_own else grid.way_back(past.whole[None, ..., -1]),
    ).balanced(made, trends)
    followed = slice(made.dates[0], None) if np.ptp(made.dates) < len(made.dates) else made.dates
    counts, parent = censuses.counts, series.parent
    inputs = [counts[..., past.shown], counts[..., followed], past.scale[:, followed], trends]
    inputs += [_by_area(parents, parent, counts) for parents in made.parents]
    times = np.append(censuses.times[past.shown], censuses.times[-1] + np.array(horizons))
    past.note_special(made.sums.special)
    chosen = {
        "forecast": "cohorts",
        "youth": round(young, 3),
        "share_of_totals": round(of_totals, 3),
        "paths": [_describe(each, own_backtests if of_totals else 0) for each in made.paths],
    }
    return Structure(times, tuple(inputs), anchors), chosen


def _horizons(past: Past, grid: AgeGrid) -> list[int]:
    """Within one age group's width of an anchor, a straight line already follows the cohorts."""
    targets, launch = past.censuses.targets, past.censuses.times[-1]
    widths = (targets[targets > launch] - launch) / grid.width
    near = np.unique([np.floor(widths + 1e-9), np.maximum(np.ceil(widths - 1e-9), 1)])
    return [int(count) * grid.width for count in near if count]


def _by_area(table: np.ndarray, parent: np.ndarray, like: Any) -> Any:
    """Each area's row of its parent's ``table``; lazily, if the censuses are read by blocks."""
    if isinstance(like, np.ndarray):
        return table[parent]
    import dask.array as da

    index, whole = da.from_array(parent, like.chunks[:1]), da.from_array(table, -1)
    meta = np.empty((0,) * table.ndim)
    return da.blockwise(_take, "aksx", whole, "pksx", index, "a", concatenate=True, meta=meta)


def _take(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    return table[index]


def _parts(paths: list[Path], horizon: int) -> list[_Part]:
    """The recent past is the better guide for five years; from ten on, both paths count alike."""
    longer = float(np.interp(horizon, (5, 10), (0, 0.5)))
    parts = []
    for each, share in zip(paths, (1 - longer, longer) if paths[1:] else (1.0,), strict=True):
        years, between = each.ages.years, None
        state, at = divmod(horizon, years)
        if at:
            sums = np.concatenate(each.wholes[len(each.starts) - 1 + state :][:2])
            between = lexis.between(sums, each.grid.age_step(years), years, at, each.bumps)
        parts.append(_Part(share, state, between))
    return parts


def _describe(each: Path, own_backtests: int) -> dict[str, Any]:
    return {
        "step": each.ages.years,
        "base_interpolated": each.starts[-2].between is not None,
        "base_ages_counted": each.first_part == "cohorts",
        "own_backtests": own_backtests,
        "weights": dict(each.model[each.first_part]),
    }
