"""How far off the forecast of any sum of people may be.

The error is the logarithm of (actual + 1) / (forecast + 1). Its squared half-width is a sum:

    nation   one error of the whole population, which no sum of areas averages away
    places   an error of each parent and of each area, independent of the others
    growth   a share of the change that is forecast
    ages     errors of four bands of ages, as far as the sum's mix of them differs from the area's
    cells    errors of single cells, which cancel in a sum of many
    chance   what is left in a small count

Each part is a weighted sum of squared causes, and an error model is those weights.
Every sum is judged from its own counts, so no bound is ever made by adding bounds.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from popcube.evaluation.volatility import CAUSES, Country
from popcube.kernels.groups import divide

WIDEST = 2.0  # no bound lies further from its forecast than e to this power
BANDS = ("born", "mobile", "old", "other")  # since the launch, 15-34, 70 and over, and the rest

OF_NATION = ("nation_any", "nation_growth", "nation_rough")
OF_AREAS = tuple(f"area_{cause}" for cause in CAUSES)
OF_PARENTS = tuple(f"parent_{cause}" for cause in CAUSES)
OF_TOTALS = (*OF_NATION, *OF_AREAS, *OF_PARENTS, "growth")
AGE_CAUSES = ("any", "young", "rough", "local")  # the last is the place's own error in totals
OF_AGES = (*(f"{part}_{cause}" for part in (*BANDS, "cell") for cause in AGE_CAUSES), "chance")
POWERS = ("horizon_power", "age_horizon_power")

ErrorModel = Mapping[str, float]  # each name above: a half-width at ten years, or a power


class PlaceVariance(NamedTuple):
    """What is known of some places at launch, as columns that broadcast against years."""

    people: np.ndarray
    local: np.ndarray  # the squared half-width of their total at ten years, without the nation's
    local_free: np.ndarray  # what is left of that within controls that are taken as given
    total_free: np.ndarray  # 1, or less as far as such controls fix their total
    ages_free: np.ndarray  # the same for their ages


class Horizon(NamedTuple):
    """Each year's distance, in decades."""

    from_census: np.ndarray  # the nearest one
    from_launch: np.ndarray


class Variances(NamedTuple):
    """The parts of the squared half-width of any sum within a place, each as (place, year)."""

    total: np.ndarray
    bands: np.ndarray  # with the band first
    cell: np.ndarray
    chance: np.ndarray  # of a count of one


class Sums(NamedTuple):
    """What the model needs to know of sums of people. All arrays broadcast together."""

    people: np.ndarray  # the forecast of the sum
    size: np.ndarray  # the forecast of all people in the same areas
    mix: np.ndarray  # (band, ...): each band's share of the sum, less its share of all people
    cell_share: np.ndarray


class AgeLayout(NamedTuple):
    """A cube's age groups, as the model sees them."""

    bands: np.ndarray  # (band, age, year): each group's part in each band
    cells: np.ndarray  # (age,): how many cells each group counts as: one for each five years

    def cell_share(self, cells: np.ndarray, sexes: int) -> np.ndarray:
        """How much of single cells' errors is left in a sum of so many, beyond the total's."""
        return 1 / np.maximum(cells, 1) - 1 / (sexes * self.cells.sum())


def nation_causes(country: Country) -> np.ndarray:
    return np.square([1, country.growth, country.roughness])


def age_causes(country: Country) -> np.ndarray:
    return np.square([1, country.youth, country.roughness])


def squares(model: ErrorModel, names: tuple[str, ...]) -> np.ndarray:
    return np.square([model[name] for name in names])


def forecast_growth(size: np.ndarray, launch: np.ndarray, horizon: Horizon) -> np.ndarray:
    """A decade, in logarithms. Ten people are added, so that a few more are no boom."""
    return np.log((size + 10) / (launch + 10)) / np.maximum(np.abs(horizon.from_launch), 0.1)


def trend_decades(decades: np.ndarray, youth: float | np.ndarray) -> np.ndarray:
    """At first, errors are shocks more than wrong trends, and add up as a random walk.

    That lasts five years, and up to ten in a young country, whose censuses differ in coverage.
    """
    return np.maximum(decades, np.minimum(0.5 + youth, 1))


def reach(decades: np.ndarray, youth: float | np.ndarray, power: float) -> np.ndarray:
    """The squared half-width of a total, as a multiple of that at ten years."""
    return decades * trend_decades(decades, youth) ** (2 * power - 1)


def variances(
    model: ErrorModel,
    country: Country,
    places: PlaceVariance,
    size: np.ndarray,
    horizon: Horizon,
    given: Collection[str],
) -> Variances:
    """For places that are forecast to hold ``size`` people.

    ``given`` holds ``totals``, and ``ages``, if controls for them are taken as certain.
    """
    nation = 0 if given else squares(model, OF_NATION) @ nation_causes(country)
    growth = (model["growth"] * forecast_growth(size, places.people, horizon)) ** 2
    total = nation + places.local_free + growth * places.total_free
    ahead = horizon.from_census ** (2 * model["age_horizon_power"]) * places.ages_free

    def of_ages(part: str) -> np.ndarray:
        *weights, local = squares(model, tuple(f"{part}_{cause}" for cause in AGE_CAUSES))
        # A band's error is the country's, which controls by age remove; a cell's is the area's too.
        shared = 0 if "ages" in given and part in BANDS else weights @ age_causes(country)
        return (shared + local * places.local) * ahead

    return Variances(
        total * reach(horizon.from_census, country.youth, model["horizon_power"]),
        np.stack([of_ages(band) for band in BANDS]),
        of_ages("cell"),
        model["chance"] ** 2 * ahead,
    )


def half_width(parts: Variances, sums: Sums) -> np.ndarray:
    """Of the interval for the log error."""
    ages = (parts.bands * sums.mix**2).sum(0) + parts.cell * sums.cell_share
    chance = parts.chance * chance_share(sums)
    return np.minimum(np.sqrt(parts.total + ages + chance), WIDEST)


def chance_share(sums: Sums) -> np.ndarray:
    return np.maximum(1 / (sums.people + 1.0) - 1 / (sums.size + 1.0), 0)


def scaled(model: ErrorModel, factor: float) -> dict[str, float]:
    """With every half-width multiplied by ``factor``. Those of ``_local`` follow the totals'."""
    fixed = [name for name in model if name in POWERS or name.endswith("_local")]
    return {name: value * (1 if name in fixed else factor) for name, value in model.items()}


def bounds(people: np.ndarray, half_width: np.ndarray) -> np.ndarray:
    """The bound that lies ``half_width`` above a forecast, or below it if that is negative."""
    bound = np.maximum(people + (people + 1.0) * np.expm1(half_width), 0)
    return bound if people.dtype.kind == "f" else np.rint(bound).astype(np.int64)


def age_edges(cube: xr.Dataset) -> np.ndarray:
    return np.append(cube["age_start"].values, cube["age_end"].values[-1])


def overlap(edges: np.ndarray, start: float | np.ndarray, end: float | np.ndarray) -> np.ndarray:
    """The part of each age group that lies in a range. An open group counts as ten years wide.

    >>> overlap(np.array([0, 5, 10, np.inf]), 6, np.inf).tolist()
    [0.0, 0.8, 1.0]
    """
    low, high = edges[:-1], np.where(np.isinf(edges[1:]), edges[:-1] + 10, edges[1:])
    return np.maximum(np.minimum(high, end) - np.maximum(low, start), 0) / (high - low)


def age_layout(edges: np.ndarray, decades: np.ndarray) -> AgeLayout:
    born = 10 * decades[:, None]
    parts = [
        overlap(edges, 0, born),
        overlap(edges, np.maximum(born, 15), 35),
        overlap(edges, np.maximum(born, 70), np.inf),
    ]
    bands = np.stack([*parts, 1 - sum(parts)]).swapaxes(1, 2)
    return AgeLayout(bands, np.maximum(np.diff(np.minimum(edges, 85)) / 5, 1))


def band_shares(by_age: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """From (place, age, year) counts, as (band, place, year)."""
    people = np.einsum("gxy,bxy->bgy", by_age, bands)
    return divide(people, people.sum(0))


def of_cells(counts: np.ndarray, ages: AgeLayout) -> Sums:
    """Every cell of ``counts`` (place, sex, age, year), with sex and age moved to the front."""
    by_age = counts.sum(1, dtype=np.float64)
    mix = ages.bands[:, :, None] - band_shares(by_age, ages.bands)[:, None]
    cell_share = ages.cell_share(ages.cells, counts.shape[1])[:, None, None]
    return Sums(counts.transpose(1, 2, 0, 3), by_age.sum(1), mix[:, None], cell_share)


def of_sum(counts: np.ndarray, chosen: np.ndarray, ages: AgeLayout) -> Sums:
    """Each place's sum in each year. ``chosen`` (sex, age) gives the part of each cell in it."""
    if (chosen == 1).all():
        size = np.einsum("gsxy->gy", counts, dtype=np.float64)
        return Sums(size, size, np.zeros((len(BANDS), 1, 1)), np.zeros(1))
    by_age, inside = counts.sum(1, dtype=np.float64), np.einsum("gsxy,sx->gxy", counts, chosen)
    mix = band_shares(inside, ages.bands) - band_shares(by_age, ages.bands)
    cell_share = ages.cell_share((chosen * ages.cells).sum(), len(chosen))
    return Sums(inside.sum(1), by_age.sum(1), mix, cell_share)
