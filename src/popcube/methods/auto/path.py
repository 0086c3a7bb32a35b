"""A forecast in steps of one length: where it starts, and where it goes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto import areas, lexis, nation, one_census
from popcube.methods.auto.age_step import AgeStep
from popcube.methods.auto.areas import Change, Date
from popcube.methods.auto.first_pass import Sums
from popcube.methods.auto.peers import Peers
from popcube.methods.auto.terms import Model, Terms, corrected

ON_TIME = 0.3  # years by which a census may miss a step and be used as it is
NEARLY = 0.3  # of a step: a census this near to an earlier step's date can stand for it


def step_lengths(times: np.ndarray) -> list[int]:
    """Steps of five years, of ten, or both: whichever the censuses can show.

    >>> [step_lengths(np.array(times)) for times in ([0, 10], [0, 6], [0, 1], [0, 5, 10], [0, 23])]
    [[10], [5], [5], [5, 10], [10]]
    """
    if len(times) == 1:
        return [10]
    gaps = times[-1] - times[:-1]
    five, ten = ((gaps > 2.5) & (gaps < 7.5)).any(), (gaps >= 7.5).any()
    return [5] * bool(five or not ten) + [10] * bool(ten)


def steps_back(times: np.ndarray, years: int) -> list[float]:
    """The base and the launch, after the step before them if it has a census of its own."""
    if len(times) == 1:
        return times.tolist()
    back = times[-1] - years * np.array([2, 1, 0])
    near = np.abs(times[:, None] - back).min(0) <= NEARLY * years
    return back[0 if near.all() else 1 :].tolist()


def dates_around(time: float, times: np.ndarray) -> list[int]:
    """The census at ``time``, or else the two that it is made from."""
    nearest = int(np.abs(times - time).argmin())
    if abs(times[nearest] - time) <= ON_TIME:
        return [nearest]
    after = int(np.searchsorted(times, time))
    # Before the first census, the line through the first and the last is the steadiest.
    return [after - 1, after] if after else [0, len(times) - 1]


class Start(NamedTuple):
    """One of the dates that a path starts from: a census, or a blend of two."""

    dates: list[int]
    between: lexis.Between | None

    def __call__(self, censuses: np.ndarray) -> np.ndarray:
        chosen = [censuses[date] for date in self.dates]
        return self.between(*chosen) if self.between else chosen[0]


class Rows(NamedTuple):
    """What a path needs of some areas."""

    censuses: np.ndarray  # (date, area, sex, age): ordinary people, on the grid
    parent: np.ndarray | None = None  # (area, 2, sex, cohort): its cohorts, found and expected


class Stage(NamedTuple):
    """The forecast of some ages in one step, before it is corrected."""

    part: str  # of the model, whose weights it takes
    ages: slice
    plain: np.ndarray
    terms: Terms


@dataclass(frozen=True)
class Path:
    """Forecasts any block of areas, with what the first pass found of them all."""

    ages: AgeStep
    starts: list[Start]
    nations: list[np.ndarray]  # on the grid, at the starts and after each step
    bumps: lexis.Bumps
    model: Model
    first_part: str
    peers: Peers | None = None
    # For each stage, what makes the corrected areas sum to the nation again.
    balances: list[np.ndarray] = field(default_factory=list)

    def date(self, people: np.ndarray, state: int) -> Date:
        return Date(people, self.nations[state], self.ages)

    def last_change(self, censuses: np.ndarray) -> Change:
        """From the base to the launch."""
        count = len(self.starts)
        return Change(*(self.date(self.starts[i](censuses), i) for i in (count - 2, count - 1)))

    def states(self, rows: Rows, stands_for: np.ndarray | None = None) -> list[np.ndarray]:
        """The areas on the grid, at the launch and after each step."""
        return [state for state, _ in self.steps(rows, stands_for)]

    def steps(
        self, rows: Rows, stands_for: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, list[Stage]]]:
        """Each state, with the stages that made it. ``stands_for`` marks the run on the sample."""
        dates = [self.date(start(rows.censuses), i) for i, start in enumerate(self.starts)]
        yield dates[-1].people, []
        for step, state in enumerate(range(len(dates), len(self.nations))):
            launch, ahead = dates[-1], self.date(np.zeros_like(dates[-1].people), state)
            change = Change(*dates[-2:]) if len(dates) > 1 else None
            if change is None:
                part, terms = self.first_part, one_census.cohort_terms(launch)
            elif step:
                part = "later" if self.peers else "later_from_ages"
                terms = areas.later_terms(change)
            else:
                assert self.peers is not None and rows.parent is not None
                earlier = Change(*dates[:2]) if len(dates) > 2 else None
                part, terms = self.first_part, areas.first_terms(change, earlier)
                terms |= self.peers.terms(change, rows.parent)
            plain = launch.as_the_nation(ahead.nation)
            cohorts = Stage(part, slice(self.ages.shift, None), plain, terms)
            self._fill(ahead, cohorts, 2 * step, stands_for)
            part = "entrants" if change else "entrants_from_ages"
            entrants = Stage(
                part, slice(self.ages.shift), *areas.entrant_terms(launch, ahead, change)
            )
            self._fill(ahead, entrants, 2 * step + 1, stands_for)
            if change is None:
                ahead = self.date(one_census.with_unchanged_ages(launch, ahead), state)
            dates = [launch, ahead]
            yield ahead.people, [cohorts, entrants]

    def _fill(self, date: Date, stage: Stage, number: int, stands_for: np.ndarray | None) -> None:
        made = corrected(stage.plain, stage.terms, self.model[stage.part])
        if stands_for is not None:
            self.balances.append(balance(stage.plain, made, stands_for))
        date.people[..., stage.ages] = made * self.balances[number]


def plan(
    sums: Sums,
    times: np.ndarray,
    model: Model,
    *,
    years: int,
    horizon: float,
    ages_known: tuple[bool, bool],
) -> Path:
    """The nation's path, in steps of ``years`` until ``horizon`` is passed.

    ``ages_known`` says whether ages were counted before the launch for the nation, and for areas.
    """
    grid, censuses = sums.ordinary.grid, sums.nation
    ages, bumps = grid.age_step(years), lexis.OF_COHORTS
    if len(times) > 1 and not grid.has_single_years:
        base = int(np.abs(times[:-1] - times[-1] + years).argmin())
        bumps = lexis.likeliest_bumps(censuses[[base, -1], 0], ages, times[-1] - times[base])
    back = steps_back(times, years)[0 if ages_known[1] else -2 :]
    starts = [_start(time, censuses, times, ages, bumps) for time in back]
    nations = [start(censuses) for start in starts]
    steps = max(1, math.ceil(horizon / years - 1e-9))
    nations += _national_path(nations[-2:], ages, steps, model, ages_known=ages_known[0])
    part = "cohorts" if ages_known[1] else "cohorts_from_launch"
    return Path(ages, starts, nations, bumps, model, part if starts[1:] else "cohorts_from_ages")


def balance(wanted: np.ndarray, made: np.ndarray, stands_for: np.ndarray) -> np.ndarray:
    """The factor for each cell that gives a sample's ``made`` the sums of ``wanted``."""
    return divide(np.tensordot(stands_for, wanted, 1), np.tensordot(stands_for, made, 1), 1.0)


def calibrated(path: Path, sample: Rows, stands_for: np.ndarray, median: float) -> Path:
    """``path`` with its peers and balances, which come from one run on a sample of the areas."""
    path = replace(path, balances=[])
    if len(path.starts) > 1:
        path = replace(path, peers=Peers.fit(path.last_change(sample.censuses), stands_for, median))
    path.states(sample, stands_for)
    return path


def _start(
    time: float, nation: np.ndarray, times: np.ndarray, ages: AgeStep, bumps: lexis.Bumps
) -> Start:
    dates = dates_around(time, times)
    if len(dates) == 1:
        return Start(dates, None)
    first, last = times[dates]
    return Start(dates, lexis.between(nation[dates, 0], ages, last - first, time - first, bumps))


def _national_path(
    known: Sequence[np.ndarray], ages: AgeStep, steps: int, model: Model, *, ages_known: bool
) -> list[np.ndarray]:
    base, launch = known[0] if known[1:] else None, known[-1]
    if base is not None and not ages_known:
        base = nation.survived_back(launch, base.sum(), ages)
    states = []
    for _ in range(steps):
        weights = model["nation_from_ages" if base is None else "nation"]
        base, launch = launch, nation.national_step(base, launch, ages, weights)
        states.append(launch)
    return states
