"""The forecast by cohorts: which dates and paths it takes, and how they make each anchor."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from popcube.cube.detail import Detail, details, shows_cohorts
from popcube.kernels.groups import divide
from popcube.methods.auto import lexis, path, totals
from popcube.methods.auto.age_step import WIDTH
from popcube.methods.auto.first_pass import Ordinary, Sums, gather
from popcube.methods.auto.grid import AgeGrid
from popcube.methods.auto.nation import youth
from popcube.methods.auto.path import Path, Rows
from popcube.methods.auto.single_years import SingleYears
from popcube.methods.auto.terms import Model, total
from popcube.methods.auto.trusted import TrustedCensuses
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


def plan(trusted: TrustedCensuses, grid: AgeGrid, model: Model, horizon: float) -> Plan:
    """Choose the dates and steps, and make the first pass over the censuses."""
    censuses, series = trusted.censuses, trusted.series
    usable, ages_known = _usable_dates(details(censuses.cube))
    times = censuses.times[usable]
    lengths = path.step_lengths(times)[: 1 if horizon <= 5 else None]
    back = [time for years in path.step_lengths(times) for time in path.steps_back(times, years)]
    dates = usable[sorted({date for t in back for date in path.dates_around(t, times)})].tolist()
    sums, times = gather(trusted, dates, grid), censuses.times[dates]
    made, median = Plan(dates, sums, [], [], []), float(np.median(series.totals[:, -1]))
    for years in lengths:
        bare = path.plan(sums, times, model, years=years, horizon=horizon, ages_known=ages_known)
        sample = Rows(sums.sample)
        if len(times) > 1:
            of_parents = bare.last_change(sums.parents)
            made.parents.append(np.stack([of_parents.found, of_parents.expected], axis=1))
            sample = Rows(sums.sample, made.parents[-1][series.parent[sums.rows]])
        made.paths.append(path.calibrated(bare, sample, sums.stands_for, median))
        made.samples.append(sample)
    return made


def _usable_dates(counted: list[Detail]) -> tuple[np.ndarray, tuple[bool, bool]]:
    """The launch and the dates with the most detail; and whether the nation and areas have ages."""
    if len(counted) == 1:
        return np.zeros(1, np.intp), (True, True)
    of_areas = shows_cohorts(counted)
    of_nation = of_areas | [bool(detail.parents) for detail in counted]
    usable = next(dates for dates in (of_areas, of_nation, of_nation | True) if dates[:-1].any())
    dates = np.append(np.flatnonzero(usable[:-1]), len(counted) - 1)
    return dates, (bool(of_nation[dates].all()), bool(of_areas[dates].all()))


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
    horizons: list[int]  # of the anchors, in years
    ahead: list[list[_Part]]  # for each fifth year that they need
    of_totals: float  # the weight of the forecast of totals, beside that of the cohorts
    durations: list[np.ndarray]  # for each of those, how long the totals' trends have acted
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
        anchors = np.empty((known + len(self.horizons), *counted.shape[:-1]))
        anchors[:known] = np.moveaxis(counted, -1, 0)
        rows = [Rows(censuses, parent) for parent in parents] or [Rows(censuses)]
        forecasts = zip(self.forecasts(rows, trends), self.balances, strict=True)
        fives = (averaged * balance for (_, averaged), balance in forecasts)
        if self.ordinary.grid.has_single_years:
            made = self._in_single_years(followed[..., -1], censuses[-1], special, fives)
        else:
            made = (people + special for people in fives)
        for number, people in enumerate(made):
            anchors[known + number] = people if self.way_back is None else people @ self.way_back
        return anchors

    def _in_single_years(
        self,
        counted: np.ndarray,
        ordinary: np.ndarray,
        special: np.ndarray,
        fives: Iterator[np.ndarray],
    ) -> Iterator[np.ndarray]:
        grid, launch = self.ordinary.grid, self.ordinary.smoothed(counted.astype(np.float64), -1)
        held = launch * divide(special, ordinary + special)[..., grid.group_of_own]
        yearly = enumerate(SingleYears(grid).yearly(launch - held, fives))
        return (people + held for year, people in yearly if year in self.horizons)

    def forecasts(
        self, rows: list[Rows], trends: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each fifth year, the forecast by cohorts, and that averaged with the totals' own."""
        states = [each.states(own) for each, own in zip(self.paths, rows, strict=True)]
        size = total(states[0][0])
        for parts, durations in zip(self.ahead, self.durations, strict=True):
            people = reduce(add, (part(own) for part, own in zip(parts, states, strict=True)))
            grown = size * np.exp(trends @ durations)[:, None, None]
            yield people, people * divide(grown, total(people)) ** self.of_totals

    def balanced(self, made: Plan, trends: np.ndarray) -> "_Anchors":
        """With what makes the averaged areas sum to the nation again."""
        balances = [
            path.balance(plain, averaged, made.sums.stands_for)
            for plain, averaged in self.forecasts(made.samples, trends[made.sums.rows])
        ]
        return replace(self, balances=balances)


def by_cohorts(
    trusted: TrustedCensuses, grid: AgeGrid, model: Model
) -> tuple[Structure, dict[str, Any]]:
    """The structure, and what was chosen for it."""
    censuses, horizons = trusted.censuses, _horizons(trusted, grid)
    fifths = horizons
    if grid.has_single_years:  # cohorts are carried through every fifth year
        fifths = list(range(WIDTH, horizons[-1] + WIDTH, WIDTH))
    made = plan(trusted, grid, model, fifths[-1])
    young = youth(made.sums.nation[-1], made.paths[0].ages).item()
    series = replace(trusted.counted, known_youth=young)
    trends, own_backtests, of_totals = np.zeros((len(series.totals), 2)), 0, 0.0
    if len(series.times) > 1:
        outlook = totals.Outlook(series, model)
        trends, own_backtests = outlook.area_trends(), outlook.learned[1]
        # Totals are the sounder guide where ages are misreported, or where they have more dates.
        usable = _usable_dates(details(censuses.cube))[0]
        of_totals = MOST_OF_TOTALS * (1 if len(series.times) > len(usable) else young)
    is_split = grid.is_own or grid.has_single_years
    anchors = _Anchors(
        made.sums.ordinary,
        made.paths,
        horizons,
        [_parts(made.paths, horizon) for horizon in fifths],
        of_totals,
        [series.durations(horizon) for horizon in fifths],
        None if is_split else grid.way_back(trusted.nation[None, ..., -1]),
    ).balanced(made, trends)
    followed = slice(made.dates[0], None) if np.ptp(made.dates) < len(made.dates) else made.dates
    counts, parent = censuses.counts, series.parent
    inputs = [counts[..., trusted.shown], counts[..., followed], trusted.scale[:, followed], trends]
    inputs += [_by_area(parents, parent, counts) for parents in made.parents]
    times = np.append(
        censuses.times[trusted.shown], censuses.times[-1] + np.maximum(horizons, 1e-6)
    )
    trusted.note_special(made.sums.special)
    chosen = {
        "youth": round(young, 3),
        "heaping_removed": any((factors != 1).any() for factors in anchors.ordinary.heaping or ()),
        "share_of_totals": round(of_totals, 3),
        "paths": [_describe(each, own_backtests if of_totals else 0) for each in made.paths],
    }
    return Structure(times, tuple(inputs), anchors), chosen


def _horizons(trusted: TrustedCensuses, grid: AgeGrid) -> list[int]:
    """Within one age group's width of an anchor, a straight line already follows the cohorts.

    Single years have an anchor at the launch too, since the census may be heaped.
    """
    targets, launch = trusted.censuses.targets, trusted.censuses.times[-1]
    width = 1 if grid.has_single_years else WIDTH
    widths = (targets[targets > launch] - launch) / width
    near = np.unique([np.floor(widths + 1e-9), np.maximum(np.ceil(widths - 1e-9), 1)])
    return [int(count) * width for count in near if count or grid.has_single_years]


def _by_area(table: np.ndarray, parent: np.ndarray, like: Any) -> Any:
    """Each area's row of its parent's ``table``; lazily, if the censuses are read by blocks."""
    if isinstance(like, np.ndarray):
        return table[parent]
    import dask.array as da

    index, nation = da.from_array(parent, like.chunks[:1]), da.from_array(table, -1)
    meta = np.empty((0,) * table.ndim)
    return da.blockwise(_take, "aksx", nation, "pksx", index, "a", concatenate=True, meta=meta)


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
            sums = np.concatenate(each.nations[len(each.starts) - 1 + state :][:2])
            between = lexis.between(sums, each.ages, years, at, each.bumps)
        parts.append(_Part(share, state, between))
    return parts


def _describe(each: Path, own_backtests: int) -> dict[str, Any]:
    return {
        "step": each.ages.years,
        "base_interpolated": any(start.between for start in each.starts[-2:]),
        "base_ages_counted": each.first_part != "cohorts_from_launch",
        "own_backtests": own_backtests,
        "weights": dict(each.model[each.first_part]),
    }
