"""What a cube's censuses say about how hard it is to forecast.

Where areas grew at very different rates, their forecasts miss by more. So do those of a young,
fast-growing country, and of one whose ages are badly reported. One census shows no growth, but
places whose ages differ much have grown unevenly.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.detail import details
from popcube.cube.hierarchy import Grouping, grouping, levels
from popcube.cube.schema import TOTAL
from popcube.cube.time import decimal_years
from popcube.kernels.groups import divide, sum_by
from popcube.methods.auto.nation import OLD_COUNTRY, YOUNG_COUNTRY
from popcube.methods.auto.noise import SMALL_DISTRICT
from popcube.methods.auto.trusted import apportioned_doubt

# What makes a place's growth hard to forecast, relative to the level above it.
CAUSES = ("any", "spread", "faster", "slower", "small", "young", "rough", "miscount")
_MOST_GROWTH = 0.6  # a decade, in logarithms: more than this says nothing further
_SIZE_POWER = 0.2  # within a level, smaller places stray further
_USUAL_SPREAD = 0.08  # of an old country's areas; taken as twice that in a young one
_USUAL_ROUGHNESS = 0.02  # likewise
_ROUGHEST = 0.1  # as the roughest census that was fitted
_FEWEST_GROUPS = 6
_GROWTH_BY_AGES = 1.7  # a decade's growth apart from the parent, for each unit of dissimilarity
_SIBLINGS_NEEDED = 10  # with this many, their own spread counts as much as the level's
_UNKNOWN_TREND = 1.3  # what the spread gains, as a share, where an area's past growth is unknown


class Country(NamedTuple):
    """The whole cube at its launch."""

    people: float
    growth: float  # a decade, in logarithms
    youth: float  # 0 as in Europe, 1 as in Kenya
    roughness: float  # how far the sex ratio jumps from one age group to the next


class Tier(NamedTuple):
    """The places of one level."""

    level: str
    groups: Grouping
    people: np.ndarray  # (place,) at launch
    causes: np.ndarray  # (place, cause): squared, so that their weighted sum is a variance
    spread: float  # four in five places grew within this of the level above, in a decade


def read_volatility(censuses: xr.Dataset) -> tuple[Country, list[Tier]]:
    """The country, and its levels from the lowest up. The last date is the launch."""
    base, decades = _base(censuses)
    counts = censuses["population"].variable.isel(year=[base, -1])
    launch = counts.isel(year=-1)
    wanted = {
        "totals": counts.sum(("sex", "age"), dtype=np.float64),
        "pyramid": launch.sum("area", dtype=np.float64),
    }
    tens = np.unique(np.minimum(censuses["age_start"].values // 10, 7), return_inverse=True)[1]
    if by_ages := censuses.sizes["year"] == 1 and tens.max() > 1:
        in_band = xr.Variable(("age", "band"), np.eye(tens.max() + 1)[tens])
        wanted["bands"] = xr.dot(launch.sum("sex"), in_band, dim="age").transpose("area", "band")
    sums = xr.Dataset(wanted).compute()
    totals = np.maximum(sums["totals"].values, 1)
    growth = _growth(totals.sum(0, keepdims=True), decades)
    country = _country(censuses, sums["pyramid"].values, totals[:, 1].sum(), growth.item())
    figures = sums["bands"].values if by_ages else totals
    parents, above, tiers = np.zeros(len(totals), np.intp), figures.sum(0, keepdims=True), []
    for level in reversed(levels(censuses)):
        groups, is_lowest = grouping(censuses, level), level == levels(censuses)[0]
        if level != TOTAL and (len(groups.labels) > 1 or is_lowest):
            count = len(groups.labels)
            own, parent = sum_by(figures, groups.index, count), np.empty(count, np.intp)
            parent[groups.index] = parents
            if by_ages:
                apart = _apart_by_ages(own, above[parent])
            else:
                apart = _growth(own, decades) - _growth(above, decades)[parent]
            people, doubt = np.bincount(groups.index, totals[:, 1], count), np.zeros(count)
            if is_lowest:
                doubt[groups.index] = apportioned_doubt(censuses)
            tiers.append(
                Tier(level, groups, people, *_causes(people, apart, parent, doubt, country))
            )
            parents, above = groups.index, own
    return country, tiers[::-1]


def _apart_by_ages(own: np.ndarray, above: np.ndarray) -> np.ndarray:
    """From (place, band of ages): one with few old people is newly settled, and grows faster."""
    excess = np.subtract(*(divide(each, each.sum(1, keepdims=True)) for each in (own, above)))
    dissimilarity = np.abs(excess).sum(1) / 2 * own.any(1)
    return _GROWTH_BY_AGES * dissimilarity * np.where(excess[:, -2:].sum(1) < 0, 1, -1)


def _base(censuses: xr.Dataset) -> tuple[int, float]:
    """The date nearest to ten years before the launch, and how many decades before it is."""
    times = decimal_years(censuses["date"].values)
    counted = np.array([bool(detail.ages) for detail in details(censuses)])
    distance = np.abs(times[-1] - 10 - times) + 100 * ~counted
    base = int(distance[:-1].argmin()) if len(times) > 1 else 0
    return base, (times[-1] - times[base]) / 10


def _growth(people: np.ndarray, decades: float) -> np.ndarray:
    return np.log(people[:, 1] / people[:, 0]) / max(decades, 0.1)


def _causes(
    people: np.ndarray, apart: np.ndarray, parent: np.ndarray, doubt: np.ndarray, country: Country
) -> tuple[np.ndarray, float]:
    """And the level's spread. ``apart`` is each place's growth, less its parent's.

    ``doubt`` is how far that growth is unknown, from 0 to 1.
    """
    is_faster, apart = apart > 0, _MOST_GROWTH * np.tanh(np.abs(apart) / _MOST_GROWTH)
    # A place that grew exactly as its parent did is its only child, or was not counted then.
    is_seen = apart > 1e-4
    seen = apart[is_seen]
    usual = _USUAL_SPREAD * (1 + country.youth)
    # The usual spread counts as two places, and wholly where next to none was seen.
    trust = len(seen) / (len(seen) + 2) if len(seen) > len(apart) / 10 else 0
    spread = trust * np.quantile(seen, 0.8) + (1 - trust) * usual if trust else usual
    # Some parents are restless throughout, or were counted badly throughout.
    relative = apart * is_seen / (seen.mean() if trust else 1)
    summed, count = (np.bincount(parent, each) + _SIBLINGS_NEEDED for each in (relative, is_seen))
    local = spread * (summed / count)[parent] if trust else spread
    causes = {
        "any": np.ones(len(people)),
        "spread": local
        * (1 + _UNKNOWN_TREND * doubt)
        * (people / np.median(people)) ** -_SIZE_POWER,
        "faster": np.where(is_seen, apart * is_faster, spread / 2),
        "slower": apart * ~is_faster,
        "small": (people / 10_000) ** -0.25,
        "young": np.full(len(people), country.youth),
        "rough": np.full(len(people), country.roughness),
        "miscount": country.youth * np.sqrt(SMALL_DISTRICT / (people + SMALL_DISTRICT)),
    }
    squared = np.stack([causes[name] for name in CAUSES], axis=-1) ** 2
    return squared, float(spread)


def _country(cube: xr.Dataset, pyramid: np.ndarray, people: float, growth: float) -> Country:
    starts, ends = cube["age_start"].values, cube["age_end"].values
    if starts[0] == 0 and np.isinf(ends[-1]) and starts[-1] >= 30:
        under_30 = np.interp(30, starts, np.cumsum([0, *pyramid.sum(0)[:-1]])) / people
        youth = (under_30 - OLD_COUNTRY) / (YOUNG_COUNTRY - OLD_COUNTRY)
    else:  # without ages, growth is the best sign of youth
        youth = growth / 0.22 if growth else 0.5
    youth = float(np.clip(youth, 0, 1))
    adults = pyramid[:, (starts >= 10) & (ends <= 70)]
    if len(adults) == 2 and adults.shape[1] >= _FEWEST_GROUPS:
        roughness = _roughness(adults + 1)
    else:
        roughness = _USUAL_ROUGHNESS * (1 + youth)
    bounded = np.clip(growth, -_MOST_GROWTH, _MOST_GROWTH)
    return Country(float(people), float(bounded), youth, min(roughness, _ROUGHEST))


def _roughness(adults: np.ndarray) -> float:
    """The mean second difference of the log sex ratio, beyond what chance gives so few people."""
    seen = np.abs(np.diff(np.log(adults[0] / adults[1]), 2)).mean()
    by_chance = 2 / np.pi * 6 * (1 / adults).sum(0).mean()
    return float(np.sqrt(max(seen**2 - by_chance, 0)))
