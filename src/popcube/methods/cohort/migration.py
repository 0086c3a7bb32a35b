"""Migration. Each kind says how many people every area gains or loses at the end of a step."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from popcube.kernels.cohort_step import migrant_profile
from popcube.kernels.groups import divide, sum_by
from popcube.methods.cohort.tables import RatePath


class Migration(Protocol):
    def __call__(self, people: np.ndarray, time: float, step: int) -> tuple[np.ndarray, float]:
        """Net migrants (area, sex, age), and how many could not leave for want of people."""


@dataclass(frozen=True)
class Net:
    """Net migrants of places, by blocks of sex and age; a standard profile spreads each block."""

    series: RatePath  # (place, block): people a year, or a rate per person
    place: np.ndarray  # (area,); -1 has no migration
    blocks: np.ndarray  # (sex and age, block): 1 where the cell lies in the block
    is_rate: bool
    internal: bool

    def __call__(self, people: np.ndarray, time: float, step: int) -> tuple[np.ndarray, float]:
        given = np.pad(self.series.at(time), ((0, 1), (0, 0))) * step
        place, cells = self.place % len(given), people.reshape(len(people), -1)
        if self.is_rate:
            given, place = given[place] * (cells @ self.blocks), np.arange(len(people))
        places = len(given)
        profile = _profile(people, step)
        mobile = cells * profile
        wanted = np.maximum(-given, 0)
        part = divide(wanted, sum_by(mobile @ self.blocks, place, places))
        leaving = np.minimum(mobile * (part[place] @ self.blocks.T), cells)

        # Those who arrive are like those who left, or else like the country's movers.
        pattern = profile
        for better in [mobile.sum(0), *([leaving.sum(0)] if self.internal else [])]:
            pattern = np.where(self.blocks @ (better @ self.blocks) > 0, better, pattern)
        pattern = divide(pattern, self.blocks @ (pattern @ self.blocks))
        size = cells.sum(1) + 1e-9  # so that an empty place can still be settled
        share = size / sum_by(size, place, places)[place]
        arriving = (np.maximum(given, 0)[place] * share[:, None]) @ self.blocks.T * pattern
        net = (arriving - leaving).reshape(people.shape)
        return balance(net, people) if self.internal else net, wanted.sum() - leaving.sum()


@dataclass(frozen=True)
class Flows:
    """Movers between pairs of areas. They keep their sex and age."""

    series: RatePath  # (pair, block): people a year, or a rate per person at the origin
    origin: np.ndarray  # (pair,)
    destination: np.ndarray
    blocks: np.ndarray
    is_rate: bool

    def __call__(self, people: np.ndarray, time: float, step: int) -> tuple[np.ndarray, float]:
        from scipy.sparse import csr_array

        areas, movers = len(people), self.series.at(time) * step
        cells = people.reshape(areas, -1)
        if self.is_rate:
            movers = movers * (cells @ self.blocks)[self.origin]
        wanted = sum_by(movers, self.origin, areas)
        mobile = cells * _profile(people, step)
        leaving = np.minimum(mobile * (divide(wanted, mobile @ self.blocks) @ self.blocks.T), cells)
        net = -leaving
        shares = divide(movers, wanted[self.origin])
        for share, inside in zip(shares.T, self.blocks.T > 0, strict=True):
            routes = csr_array((share, (self.destination, self.origin)), shape=(areas, areas))
            net[:, inside] += routes @ leaving[:, inside]
        return net.reshape(people.shape), wanted.sum() - leaving.sum()


@dataclass(frozen=True)
class Growth:
    """A steady yearly rate of growth by migration, for every area, sex and age."""

    rates: np.ndarray
    internal: bool

    def __call__(self, people: np.ndarray, time: float, step: int) -> tuple[np.ndarray, float]:
        net = people * np.expm1(self.rates * step)
        return balance(net, people) if self.internal else net, 0.0


def balance(net: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Make net migrants sum to zero at each sex and age, sharing the excess by population.

    >>> balance(np.array([30.0, -10.0]), np.array([70.0, 110.0])).tolist()
    [20.0, -20.0]
    """
    after = people + net
    kept = divide(people.sum(0), after.sum(0))
    return np.where(after.sum(0) > 0, after * kept - people, 0.0)


def _profile(people: np.ndarray, step: int) -> np.ndarray:
    # Movers are counted at the end of the step, half a step older than when they moved.
    ages = step * np.arange(people.shape[-1])
    return np.tile(migrant_profile(np.maximum(ages, step / 4)), 2)
