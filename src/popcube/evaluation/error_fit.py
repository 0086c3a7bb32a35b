"""Fit an error model to backtests, so that its intervals hold the share of outcomes they claim."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.time import decimal_years
from popcube.evaluation import error_model
from popcube.evaluation.error_model import OF_AGES, OF_TOTALS, ErrorModel, Horizon, Sums
from popcube.evaluation.volatility import CAUSES, Country, Tier, read_volatility
from popcube.kernels.groups import sum_by

MOST_PLACES = 400  # of one level in one backtest, spread evenly over their sizes
MOST_CELLS = 600
WORTH = 50  # errors at one date move together: they count as this many independent ones
_RANGES = ((0, 15), (15, 50), (15, 65), (65, np.inf))
_LOCAL = np.array([name.startswith(("area_", "parent_")) for name in OF_TOTALS])
_BY_LOCAL = np.array([name.endswith("_local") for name in OF_AGES])


class Errors(NamedTuple):
    """Forecast sums, one to a row."""

    size: np.ndarray  # of the log error
    weight: np.ndarray
    decades: np.ndarray
    youth: np.ndarray
    of_totals: np.ndarray  # the squared cause for each name in OF_TOTALS
    of_ages: np.ndarray  # and in OF_AGES; those of `_local` still lack the local variance

    def weighing(self, total: float) -> "Errors":
        """The same errors, counting for ``total`` together."""
        return self._replace(weight=self.weight * total / max(self.weight.sum(), 1e-12))


def joined(errors: Sequence[Errors]) -> Errors:
    return Errors(*(np.concatenate(column) for column in zip(*errors, strict=True)))


def errors_of(forecast: xr.Dataset, cube: xr.Dataset, launch: int) -> tuple[Errors, Errors]:
    """A backtest's errors at every level: of totals, and of cells and ranges of ages."""
    country, tiers = read_volatility(cube.sel(year=slice(None, launch)))
    actual = cube["population"].sel(year=forecast["year"].values).values
    start = decimal_years(cube["date"].sel(year=launch).values)
    decades = (decimal_years(forecast["date"].values) - start) / 10
    edges, everyone = error_model.age_edges(cube), np.ones(actual.shape[1:3])
    layout, totals, parts = error_model.age_layout(edges, decades), [], []
    for index, people, causes in _places(country, tiers):
        rows = np.argsort(people)[:: len(people) // MOST_PLACES + 1]
        made, found = (
            sum_by(counts, index, len(people))[rows]
            for counts in (forecast["population"].values, actual)
        )
        level = _Level(country, people[rows], causes[rows], decades)
        worth = WORTH * len(rows) / (WORTH + len(rows))
        sums = error_model.of_sum(made, everyone, layout)
        totals.append(level.errors(sums, found.sum((1, 2)), worth))
        sums = error_model.of_cells(made, layout)
        parts.append(level.errors(sums, found.transpose(1, 2, 0, 3), 2 * worth, MOST_CELLS))
        for ages in _RANGES:
            chosen = everyone * error_model.overlap(edges, *ages)
            counted = np.einsum("gsxy,sx->gy", found, chosen)
            sums = error_model.of_sum(made, chosen, layout)
            parts.append(level.errors(sums, counted, worth / len(_RANGES), MOST_CELLS // 8))
    of_parts = joined(parts)
    is_part = of_parts.of_ages[:, -1] > 0  # a cube without sexes or ages has only totals
    return joined(totals), Errors(*(column[is_part] for column in of_parts))


def _places(country: Country, tiers: list[Tier]) -> Iterator[tuple[np.ndarray, ...]]:
    """For each level and the nation: each area's place, and the places' people and causes."""
    launch = tiers[0].people
    for index in (*(tier.groups.index for tier in tiers), np.zeros(len(launch), np.intp)):
        people = np.bincount(index, launch)
        causes = np.zeros((len(people), 2, len(CAUSES)))
        for position, tier in enumerate(tiers):
            own = tier.groups.index
            within = launch * np.minimum(tier.people[own], people[index])
            sums = sum_by(within[:, None] * tier.causes[own], index, len(people))
            causes[:, min(position, 1)] += sums / people[:, None] ** 2
        nation = np.tile(error_model.nation_causes(country), (len(people), 1))
        yield index, people, np.column_stack([nation, *causes.swapaxes(0, 1)])


class _Level(NamedTuple):
    country: Country
    people: np.ndarray
    causes: np.ndarray
    decades: np.ndarray

    def errors(
        self, sums: Sums, actual: np.ndarray, worth: float, most: int | None = None
    ) -> Errors:
        """Of ``sums``, whose last axes are place and year."""
        kept = np.flatnonzero(sums.people + actual > 0)
        if most and len(kept) > most:
            kept = np.random.default_rng(0).choice(kept, most, replace=False)
        at = np.unravel_index(kept, actual.shape)
        people, size, cell_share, small, *mix = (
            np.broadcast_to(values, actual.shape)[at]
            for values in (*sums[:2], sums.cell_share, error_model.chance_share(sums), *sums.mix)
        )
        place, decades = at[-2], self.decades[at[-1]]
        growth = error_model.forecast_growth(size, self.people[place], Horizon(decades, decades))
        of_ages = [
            part * cause
            for part in (*np.square(mix), cell_share)
            for cause in (*error_model.age_causes(self.country), 1)
        ]
        # A long backtest repeats much of what the shorter ones within it have shown.
        weight = np.minimum(max(self.decades.min(), 0.5) / decades, 1)
        return Errors(
            np.abs(np.log((actual[at] + 1.0) / (people + 1.0))),
            weight * worth * len(self.decades) / max(len(kept), 1),
            decades,
            np.full(len(kept), self.country.youth),
            np.column_stack([self.causes[place], growth**2]),
            np.column_stack([*of_ages, small]),
        )


def fit(
    totals: Errors, parts: Errors, start: ErrorModel, coverage: float, *, freedom: float
) -> dict[str, float]:
    """Quantile regression of the errors' size, held near ``start`` where they say little.

    All weights may move together, since a country is calm or restless throughout. ``freedom`` is
    how far each may move on its own, in logarithms.
    """
    model = dict(start)
    none = np.zeros(len(totals.size))
    model |= _fitted(totals, totals.of_totals, none, model, OF_TOTALS, coverage, freedom)
    weights = error_model.squares(model, OF_TOTALS)
    reach = error_model.reach(parts.decades, parts.youth, model["horizon_power"])
    known = parts.of_totals @ weights * reach
    local = parts.of_totals @ (weights * _LOCAL)
    causes = parts.of_ages * np.where(_BY_LOCAL, local[:, None], 1)
    return model | _fitted(parts, causes, known, model, OF_AGES, coverage, freedom)


def _fitted(
    errors: Errors,
    causes: np.ndarray,
    known: np.ndarray,
    start: ErrorModel,
    names: tuple[str, ...],
    coverage: float,
    freedom: float,
) -> dict[str, float]:
    from scipy.optimize import minimize

    of_totals = names == OF_TOTALS
    power = error_model.POWERS[not of_totals]
    first = np.array([start[name] for name in names])
    observed = np.log(np.maximum(errors.size, 1e-5))
    # The horizon's factor is `ahead` at the starting power, and `decades` to any further power.
    decades = errors.decades
    if of_totals:
        decades = error_model.trend_decades(decades, errors.youth)
    ahead = errors.decades * decades ** (2 * start[power] - 1)
    together, of_power = 0.5, 0.15 * freedom

    def weights(moves: np.ndarray) -> np.ndarray:
        return first * np.exp(together * moves[0] + freedom * moves[2:])

    def loss(moves: np.ndarray) -> tuple[float, np.ndarray]:
        squared, reach = weights(moves) ** 2, ahead * decades ** (2 * of_power * moves[1])
        own = causes @ squared * reach
        beyond = observed - np.log(known + own) / 2
        # The pinball loss with its corner rounded, scaled to act as a log likelihood.
        corner = np.sqrt(beyond**2 + 0.05**2)
        pinball = errors.weight @ ((2 * coverage - 1) * beyond + corner)
        pull = -errors.weight * (2 * coverage - 1 + beyond / corner) / (known + own)
        each = (pull * reach) @ causes * squared
        slopes = [together * each.sum(), of_power * (pull * own) @ np.log(decades), *freedom * each]
        return pinball + moves @ moves / 2, slopes + moves

    moves = np.zeros(len(names) + 2)
    moves = minimize(loss, moves, jac=True, method="L-BFGS-B", bounds=[(-8, 8)] * len(moves)).x
    fitted = dict(zip(names, weights(moves).tolist(), strict=True))
    return fitted | {power: start[power] + of_power * float(moves[1])}
