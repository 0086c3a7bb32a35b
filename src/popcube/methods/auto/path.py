"""A forecast in steps of one length: where it starts, and where it goes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto import areas, lexis, whole
from popcube.methods.auto import grid as grids
from popcube.methods.auto.age_step import AgeStep
from popcube.methods.auto.areas import Change, Date
from popcube.methods.auto.first_pass import Sums
from popcube.methods.auto.grid import AgeGrid
from popcube.methods.auto.peers import Peers
from popcube.methods.auto.terms import Model, Terms, corrected

ON_TIME = 0.3  # years by which a census may miss a step and be used as it is
NEARLY = 0.3  # of a step: a census this near to an earlier step's date can stand for it


def step_lengths(times: np.ndarray) -> list[int]:
    """Steps of five years, of ten, or both: whichever the censuses can show.

    >>> [step_lengths(np.array(times)) for times in ([0, 10], [0, 6], [0, 1], [0, 5, 10], [0, 23])]
    [[10], [5], [5], [5, 10], [10]]
    """
    gaps = times[-1] - times[:-1]
    five, ten = ((gaps > 2.5) & (gaps < 7.5)).any(), (gaps >= 7.5).any()
    return [5] * bool(five or not ten) + [10] * bool(ten)


def steps_back(times: np.ndarray, years: int) -> list[float]:
    """The base and the launch, after the step before them if it has a census of its own."""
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
    parent: np.ndarray  # (area, 2, sex, cohort): the parent's cohorts, found and expected


class Stage(NamedTuple):
    """The forecast of some ages in one step, before it is corrected."""

    part: str  # of the model, whose weights it takes
    ages: slice
    plain: np.ndarray
    terms: Terms


@dataclass(frozen=True)
class Path:
    """Forecasts any block of areas, with what the first pass found of them all."""

    grid: AgeGrid
    ages: AgeStep  # in five-year groups
    starts: list[Start]
    wholes: list[np.ndarray]  # on the grid, at the starts and after each step
    bumps: lexis.Bumps
    model: Model
    first_part: str
    peers: Peers | None = None
    # For each stage, what makes the corrected areas sum to the whole population again.
    balances: list[np.ndarray] = field(default_factory=list)

    def date(self, people: np.ndarray, state: int) -> Date:
        own, of_whole = (grids.in_fives(each, self.grid) for each in (people, self.wholes[state]))
        return Date(own, of_whole, self.ages)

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
        assert self.peers is not None
        states = [start(rows.censuses) for start in self.starts]
        dates = [self.date(state, number) for number, state in enumerate(states)]
        yield states[-1], []
        for step, state in enumerate(range(len(states), len(self.wholes))):
            change, ahead = Change(*dates[-2:]), self.date(np.zeros_like(states[-1]), state)
            if step:
                part, terms = "later", areas.later_terms(change)
            else:
                earlier = Change(*dates[:2]) if len(dates) > 2 else None
                part, terms = self.first_part, areas.first_terms(change, earlier)
                terms |= self.peers.terms(change, rows.parent)
            plain = change.launch.as_the_whole(ahead.whole)
            cohorts = Stage(part, slice(self.ages.shift, None), plain, terms)
            self._fill(ahead, cohorts, 2 * step, stands_for)
            entrants = Stage(
                "entrants", slice(self.ages.shift), *areas.entrant_terms(change, ahead)
            )
            self._fill(ahead, entrants, 2 * step + 1, stands_for)
            people, wholes = ahead.people, self.wholes[state - 2 : state]
            if self.grid.width == 1:
                people = grids.in_single_years(
                    people, states[-2:], wholes, self.grid, self.ages.years
                )
            states, dates = [states[-1], people], [dates[-1], ahead]
            yield people, [cohorts, entrants]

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
    """The whole population's path, in steps of ``years`` until ``horizon`` is passed.

    ``ages_known`` says whether ages were counted before the launch for the whole, and for areas.
    """
    grid, censuses = sums.ordinary.grid, sums.whole
    fine, base = grid.age_step(years), int(np.abs(times[:-1] - times[-1] + years).argmin())
    bumps = lexis.likeliest_bumps(censuses[[base, -1], 0], fine, times[-1] - times[base])
    back = steps_back(times, years)[0 if ages_known[1] else -2 :]
    starts = [_start(time, censuses, times, fine, bumps) for time in back]
    wholes = [start(censuses) for start in starts]
    steps = max(1, math.ceil(horizon / years - 1e-9))
    wholes += _whole_path(wholes[-2:], grid, years, steps, model, ages_known=ages_known[0])
    part = "cohorts" if ages_known[1] else "cohorts_from_launch"
    return Path(grid, grids.five_year_step(grid, years), starts, wholes, bumps, model, part)


def balance(wanted: np.ndarray, made: np.ndarray, stands_for: np.ndarray) -> np.ndarray:
    """The factor for each cell that gives a sample's ``made`` the sums of ``wanted``."""
    return divide(np.tensordot(stands_for, wanted, 1), np.tensordot(stands_for, made, 1), 1.0)


def calibrated(path: Path, sample: Rows, stands_for: np.ndarray, median: float) -> Path:
    """``path`` with its peers and balances, which come from one run on a sample of the areas."""
    peers = Peers.fit(path.last_change(sample.censuses), stands_for, median)
    path = replace(path, peers=peers, balances=[])
    path.states(sample, stands_for)
    return path


def _start(
    time: float, whole: np.ndarray, times: np.ndarray, ages: AgeStep, bumps: lexis.Bumps
) -> Start:
    dates = dates_around(time, times)
    if len(dates) == 1:
        return Start(dates, None)
    first, last = times[dates]
    return Start(dates, lexis.between(whole[dates, 0], ages, last - first, time - first, bumps))


def _whole_path(
    known: Sequence[np.ndarray],
    grid: AgeGrid,
    years: int,
    steps: int,
    model: Model,
    *,
    ages_known: bool,
) -> list[np.ndarray]:
    ages, states = grids.five_year_step(grid, years), list(known)
    if not ages_known:
        states[0] = whole.survived_back(states[1], states[0].sum(), grid.age_step(years))
    for _ in range(steps):
        base, launch = (grids.in_fives(state, grid) for state in states[-2:])
        ahead = whole.whole_step(base, launch, ages, model["whole"])
        if grid.width == 1:
            ahead = grids.in_single_years(ahead, states[-2:], states[-2:], grid, years)
        states.append(ahead)
    return states[2:]
