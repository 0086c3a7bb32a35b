"""Migration. Each kind says how many people every area gains or loses over some years.

A kind may be given only some of the country's areas. Whatever it sums over areas it then passes
through ``total``, which answers with that sum for the whole country.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from popcube.kernels.groups import divide, sum_by
from popcube.methods.cohort.tables import RatePath

Total = Callable[[np.ndarray], np.ndarray]
_MOST_LEAVING = 0.9  # of a sex and age, at one time


class Moves(NamedTuple):
    """Both are (area, sex, age)."""

    net: np.ndarray
    stranded: np.ndarray | float = 0.0  # were asked to leave, but were not there


class Migration(Protocol):
    def __call__(self, people: np.ndarray, time: float, years: float, total: Total) -> Moves:
        """The migrants of ``years``, in the step whose middle is ``time``."""

    def of_areas(self, rows: np.ndarray) -> "Migration":
        """The same migration, for some of the areas."""


@dataclass(frozen=True)
class Net:
    """Net migrants of places, by blocks of sex and age; a standard profile spreads each block."""

    series: RatePath  # (place, block): people a year, or a rate per person
    place: np.ndarray  # (area,); -1 has no migration
    blocks: np.ndarray  # (sex and age, block): 1 where the cell lies in the block
    profile: np.ndarray  # (sex and age,): the propensity to move
    is_rate: bool
    internal: bool

    def of_areas(self, rows: np.ndarray) -> "Net":
        return replace(self, place=self.place[rows])

    def __call__(self, people: np.ndarray, time: float, years: float, total: Total) -> Moves:
        given = np.pad(self.series.at(time), ((0, 1), (0, 0))) * years
        place, cells = self.place % len(given), people.reshape(len(people), -1)
        mobile = cells * self.profile
        movers = mobile @ self.blocks
        if self.is_rate:
            own = given[place] * (cells @ self.blocks)
        else:
            size = cells.sum(1, keepdims=True) + 1e-9  # so that an empty place can be settled
            sums = total(sum_by(np.hstack([size, movers]), place, len(given)))[place]
            by_size, given = size / sums[:, :1], given[place]
            own = given * np.where(given < 0, divide(movers, sums[:, 1:], by_size), by_size)
        if self.is_rate and not self.internal:
            # Those from abroad are like the area's own movers, whether they come or go.
            asked = divide(own, movers) @ self.blocks.T * mobile
            net = np.maximum(asked, -cells)
            return Moves(net.reshape(people.shape), (net - asked).reshape(people.shape))
        pattern = self._shares(mobile, self._shares(self.profile, 0))
        asked = np.maximum(-own, 0) @ self.blocks.T * pattern
        leaving = np.minimum(asked, cells)

        # Those who arrive are like those who left, or else like the country's movers.
        everyone, left = total(np.array([mobile.sum(0), leaving.sum(0)]))
        pattern = self._shares(everyone, self._shares(self.profile, 0))
        pattern = self._shares(left, pattern) if self.internal else pattern
        net = (np.maximum(own, 0) @ self.blocks.T * pattern - leaving).reshape(people.shape)
        net = balance(net, people, total) if self.internal else net
        return Moves(net, (asked - leaving).reshape(people.shape))

    def _shares(self, weights: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        """Each cell's share of its block."""
        return divide(weights, weights @ self.blocks @ self.blocks.T, otherwise)


@dataclass(frozen=True)
class Flows:
    """Movers between pairs of areas. They keep their sex and age."""

    series: RatePath  # (pair, block): people a year, or a rate per person at the origin
    origin: np.ndarray  # (pair,)
    destination: np.ndarray
    blocks: np.ndarray
    profile: np.ndarray
    is_rate: bool
    areas: int  # in the whole country
    rows: np.ndarray  # those at hand

    def of_areas(self, rows: np.ndarray) -> "Flows":
        return replace(self, rows=self.rows[rows])

    def __call__(self, people: np.ndarray, time: float, years: float, total: Total) -> Moves:
        from scipy.sparse import csr_array

        movers, cells = self.series.at(time) * years, people.reshape(len(people), -1)
        from_origin = sum_by(movers, self.origin, self.areas)
        wanted = from_origin[self.rows] * (cells @ self.blocks if self.is_rate else 1)
        mobile = (cells + 1e-12) * self.profile
        asked = mobile * (divide(wanted, mobile @ self.blocks) @ self.blocks.T)
        leaving = np.minimum(asked, cells)
        arriving = np.zeros((self.areas, cells.shape[1]))
        shares = divide(movers, from_origin[self.origin])
        for share, inside in zip(shares.T, self.blocks.T > 0, strict=True):
            routes = csr_array((share, (self.destination, self.origin)), shape=(self.areas,) * 2)
            arriving[:, inside] = routes[:, self.rows] @ leaving[:, inside]
        net = total(arriving)[self.rows] - leaving
        return Moves(net.reshape(people.shape), (asked - leaving).reshape(people.shape))


@dataclass(frozen=True)
class Pool:
    """People leave each area at its own rates, and each area gets its share of all who left.

    An area's arrivals therefore do not grow with its own size, while its departures do.
    """

    rates: np.ndarray  # (area, sex, age group): leavers per person and year
    shares: np.ndarray  # (area, sex, age group): they sum to 1 unless people cross the border
    group: np.ndarray  # (age,): the age group of each of the model's ages

    def of_areas(self, rows: np.ndarray) -> "Pool":
        return replace(self, rates=self.rates[rows], shares=self.shares[rows])

    def __call__(self, people: np.ndarray, time: float, years: float, total: Total) -> Moves:
        leaving = people * np.minimum(self.rates * years, _MOST_LEAVING)[..., self.group]
        return Moves(self.shares[..., self.group] * total(leaving.sum(0)) - leaving)


def balance(net: np.ndarray, people: np.ndarray, total: Total) -> np.ndarray:
    """Make net migrants sum to zero at each sex and age, sharing the excess by population.

    >>> balance(np.array([30.0, -10.0]), np.array([70.0, 110.0]), lambda sums: sums).tolist()
    [20.0, -20.0]
    """
    after = people + net
    before, summed = total(np.array([people.sum(0), after.sum(0)]))
    return np.where(summed > 0, after * divide(before, summed) - people, 0.0)
