"""A forecast in steps of one length: where it starts, what it learns, and where it goes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from popcube.methods.auto import grid as grids
from popcube.methods.auto import lexis
from popcube.methods.auto.grid import AgeGrid
from popcube.methods.auto.ladder import Ladder
from popcube.methods.auto.learning import fit, local_lessons
from popcube.methods.auto.step import Weights, step

ON_TIME = 0.3  # years by which a census may miss a step and be used as it is
NEARLY = 0.3  # of a step: a census this near to an earlier step's date can stand for it
MOST_LESSONS = 4
PRIOR_LESSONS = 1.0  # the shipped weights count as this many backtests on many areas
PRIOR_AREAS = 100  # and a backtest on this many areas counts half


@dataclass(frozen=True)
class Path:
    """The areas on the grid at dates a step apart, from the launch on."""

    step: int
    states: list[np.ndarray]  # each (area, sex, age)
    bumps: lexis.Bumps
    weights: Weights
    lessons: int  # the cube's own backtests that the weights learned from
    moved: bool  # whether the base is interpolated


def step_lengths(times: np.ndarray) -> list[int]:
    """Steps of five years, of ten, or both: whichever the censuses can show.

    >>> [step_lengths(np.array(times)) for times in ([0, 10], [0, 6], [0, 1], [0, 5, 10], [0, 23])]
    [[10], [5], [5], [5, 10], [10]]
    """
    gaps = times[-1] - times[:-1]
    five, ten = ((gaps > 2.5) & (gaps < 7.5)).any(), (gaps >= 7.5).any()
    return [5] * bool(five or not ten) + [10] * bool(ten)


def follow(
    counts: Sequence[np.ndarray],
    times: np.ndarray,
    grid: AgeGrid,
    parent: np.ndarray,
    weights: Weights,
    *,
    years: int,
    horizon: float,
) -> Path:
    """Forecast from censuses on the grid, in steps of ``years``, until ``horizon`` is passed."""
    ladder, fine = grids.five_year_ladder(grid, years), grid.ladder(years)
    base = int(np.abs(times[:-1] - times[-1] + years).argmin())
    sums = np.stack([counts[base].sum(0), counts[-1].sum(0)])
    bumps = lexis.likeliest_bumps(sums, fine, times[-1] - times[base])
    states = [_at(time, counts, times, fine, bumps) for time in _steps_back(times, years)]
    fives = [grids.in_fives(state, grid) for state in states]
    lessons = len(states) - 2
    if lessons:
        weights = _learned(fives, ladder, parent, weights)
    for _ in range(max(1, math.ceil(horizon / years - 1e-9))):
        fives = [*fives[-2:], step(fives, ladder, parent, weights)]
        ahead = fives[-1]
        if grid.width == 1:
            ahead = grids.in_single_years(ahead, states[-2], states[-1], grid, years)
        states.append(ahead)
    moved = abs(times[-1] - times[base] - years) > ON_TIME
    return Path(years, states[lessons + 1 :], bumps, weights, lessons, bool(moved))


def _steps_back(times: np.ndarray, years: int) -> list[float]:
    """The launch, the base, and each earlier step that has a census of its own."""
    found = [times[-1] - years, times[-1]]
    if np.abs(times - found[0]).min() <= NEARLY * years:
        while (
            len(found) < MOST_LESSONS + 2
            and np.abs(times - found[0] + years).min() <= NEARLY * years
        ):
            found.insert(0, found[0] - years)
    return found


def _at(
    time: float, counts: Sequence[np.ndarray], times: np.ndarray, ladder: Ladder, bumps: lexis.Bumps
) -> np.ndarray:
    nearest = int(np.abs(times - time).argmin())
    if abs(times[nearest] - time) <= ON_TIME:
        return counts[nearest]
    after = int(np.searchsorted(times, time))
    # Before the first census, the line through the first and the last is the steadiest.
    pair = (after - 1, after) if after else (0, len(times) - 1)
    before, later = (counts[date] for date in pair)
    start, end = times[list(pair)]
    sums = np.stack([before.sum(0), later.sum(0)])
    return lexis.between(sums, ladder, end - start, time - start, bumps)(before, later)


def _learned(
    states: list[np.ndarray], ladder: Ladder, parent: np.ndarray, weights: Weights
) -> Weights:
    """Move the areas' weights toward those that would have forecast the known dates best.

    One country's few steps say too little about trends in its fertility and mortality, so the
    whole population's weights stay.
    """
    ends = range(3, len(states) + 1)
    lessons = [
        lesson for end in ends for lesson in local_lessons(states[:end], ladder, parent, weights)
    ]
    evidence = len(ends) * len(parent) / (len(parent) + PRIOR_AREAS)
    return fit(lessons, weights, stiffness=PRIOR_LESSONS / evidence)
