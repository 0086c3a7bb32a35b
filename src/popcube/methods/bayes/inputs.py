"""What the model is told, as arrays on a grid of five-year steps through the launch census."""

from dataclasses import dataclass

import numpy as np

STEP = 5  # years in a time step, and in an age group


@dataclass(frozen=True)
class Observed:
    """Counts on some dates. In a pooled count, every area holds its whole district's figure."""

    times: np.ndarray  # (count,) in decimal years
    logs: np.ndarray  # (area, count, age)
    errors: np.ndarray  # (area, count, age): standard deviations of `logs`
    pooled: np.ndarray  # (count,)


@dataclass(frozen=True)
class Nation:
    """The national figures at every date of the grid, the projected ones included."""

    log_population: np.ndarray  # (date, age)
    logit_mortality: np.ndarray  # (date, age): the mean schedule plus the two components
    components: np.ndarray  # (2, age)
    trend_only: bool = False  # whether its level is that of the launch census


@dataclass(frozen=True)
class ModelInputs:
    """All that the model is fitted to."""

    times: np.ndarray  # (date,) in decimal years
    fitted: int  # how many of the dates are sampled; the last of them is the launch
    ages: np.ndarray  # (age,): where each group starts
    district: np.ndarray  # (area,): the larger area that pooled counts are given for
    censuses: Observed
    flows: tuple[Observed, Observed] | None  # in- and out-migrants in five years
    nation: Nation
    national_tolerance: float
    migration_tolerance: float
    trusted: np.ndarray  # (area,): whose counts the user vouches for

    @property
    def members(self) -> np.ndarray:
        """For each area, the number of areas in its district."""
        return np.bincount(self.district)[self.district]


def time_grid(first: float, launch: float, last: float) -> tuple[np.ndarray, int]:
    """Dates five years apart that span ``first`` to ``last``, and how many reach to the launch.

    A census that falls under a year before the grid does not cost it a further step.

    >>> time_grid(2009.25, 2019.5, 2021.5)
    (array([2009.5, 2014.5, 2019.5, 2024.5]), 3)
    """
    before = max(1, int(np.ceil((launch - first - 0.99) / STEP)))
    after = max(0, int(np.ceil((last - launch) / STEP - 1e-9)))
    return launch + STEP * np.arange(-before, after + 1.0), before + 1
