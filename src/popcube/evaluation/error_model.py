"""How far off the forecast of any sum of people may be, by its size, its ages and the horizon.

The error is the logarithm of (actual + 1) / (forecast + 1). Its squared half-width has four parts:

    shared   one error of the whole population, which no sum of areas averages away
    area     an error of the area's total, which falls with the area's size
    ages     errors of four bands of ages, as far as the sum's mix of them differs from the area's
    chance   what is left in a small count

The first two grow in proportion to the horizon, the others more slowly.
Every sum is judged from its own counts, so no bound is ever made by adding bounds.
"""

from dataclasses import asdict, dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from popcube.kernels.groups import divide

TYPICAL_SIZE = 10_000
WIDEST = 2.0  # no bound lies further from its forecast than e to this power
BANDS = ("born", "young", "old", "other")


class Sums(NamedTuple):
    """What the model needs to know of sums of people. All arrays broadcast together."""

    people: np.ndarray  # the forecast of the sum
    size: np.ndarray  # the forecast of all people in the same areas
    decades: np.ndarray  # from the nearest census
    mix: np.ndarray  # (band, ...): each band's share of the sum, less its share of all people


@dataclass(frozen=True)
class ErrorModel:
    """Half-widths at ten years, for an area of ``TYPICAL_SIZE``, and the powers that scale them."""

    shared: float
    area: float
    size_power: float
    born: float  # those born since the launch
    young: float  # 15-34
    old: float  # 70 and over
    other: float
    age_size_power: float
    age_horizon_power: float
    chance: float  # in a count of 100
    chance_power: float

    def half_width(self, sums: Sums) -> np.ndarray:
        """Of the interval for the log error."""
        size = (sums.size + 1) / TYPICAL_SIZE
        # Within five years, errors are shocks more than wrong trends, and add up as a random walk.
        reach = sums.decades * np.maximum(sums.decades, 0.5)
        whole = (self.shared**2 + self.area**2 * size ** (-2 * self.size_power)) * reach
        bands = sum((getattr(self, b) * mix) ** 2 for b, mix in zip(BANDS, sums.mix, strict=True))
        # Part of a band's error is shared by all areas, so it does not vanish in large ones.
        bands = bands * (1 + size ** (-2 * self.age_size_power)) / 2
        few, all_ = (((n + 1) / 100) ** (-2 * self.chance_power) for n in (sums.people, sums.size))
        chance = self.chance**2 * np.maximum(few - all_, 0)
        parts = (bands + chance) * sums.decades ** (2 * self.age_horizon_power)
        return np.minimum(np.sqrt(whole + parts), WIDEST)

    def scaled(self, factor: float) -> "ErrorModel":
        """With every half-width multiplied by ``factor``."""
        widths = {name: value for name, value in asdict(self).items() if "power" not in name}
        return replace(self, **{name: value * factor for name, value in widths.items()})


OF_TOTALS = ("shared", "area", "size_power")
OF_AGES = tuple(field.name for field in fields(ErrorModel) if field.name not in OF_TOTALS)


def bounds(people: np.ndarray, half_width: np.ndarray) -> np.ndarray:
    """The bound that lies ``half_width`` above a forecast, or below it if that is negative."""
    bound = np.maximum(people + (people + 1.0) * np.expm1(half_width), 0)
    return bound if people.dtype.kind == "f" else np.rint(bound).astype(np.int64)


def overlap(edges: np.ndarray, start: float | np.ndarray, end: float | np.ndarray) -> np.ndarray:
    """The part of each age group that lies in a range. An open group counts as ten years wide.

    >>> overlap(np.array([0, 5, 10, np.inf]), 6, np.inf).tolist()
    [0.0, 0.8, 1.0]
    """
    low, high = edges[:-1], np.where(np.isinf(edges[1:]), edges[:-1] + 10, edges[1:])
    return np.maximum(np.minimum(high, end) - np.maximum(low, start), 0) / (high - low)


def _bands(edges: np.ndarray, decades: np.ndarray) -> np.ndarray:
    """Each age group's part in each band, as (band, age, year)."""
    born = 10 * decades[:, None]
    parts = [
        overlap(edges, 0, born),
        overlap(edges, np.maximum(born, 15), 35),
        overlap(edges, np.maximum(born, 70), np.inf),
    ]
    return np.stack([*parts, 1 - sum(parts)]).swapaxes(1, 2)


def _band_shares(counts: np.ndarray, bands: np.ndarray) -> np.ndarray:
    people = np.einsum("gxy,bxy->bgy", counts, bands)
    return divide(people, people.sum(0))


def of_cells(counts: np.ndarray, edges: np.ndarray, decades: np.ndarray) -> Sums:
    """Every cell of ``counts`` (area, sex, age, year)."""
    bands, by_age = _bands(edges, decades), counts.sum(1, dtype=np.float64)
    mix = bands[:, None] - _band_shares(by_age, bands)[:, :, None]
    return Sums(counts, by_age.sum(1)[:, None, None], decades, mix[:, :, None])


def of_sum(counts: np.ndarray, chosen: np.ndarray, edges: np.ndarray, decades: np.ndarray) -> Sums:
    """Each area's sum in each year. ``chosen`` (sex, age) gives the part of each cell in it."""
    bands, by_age = _bands(edges, decades), counts.sum(1, dtype=np.float64)
    inside = np.einsum("gsxy,sx->gxy", counts, chosen)
    mix = _band_shares(inside, bands) - _band_shares(by_age, bands)
    return Sums(inside.sum(1), by_age.sum(1), decades, mix)
