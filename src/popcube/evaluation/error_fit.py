"""Fit an error model to backtests, so that its intervals hold the share of outcomes they claim."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.schema import TOTAL
from popcube.cube.time import decimal_years
from popcube.evaluation.error_model import (
    OF_AGES,
    OF_TOTALS,
    ErrorModel,
    Sums,
    of_cells,
    of_sum,
    overlap,
)
from popcube.kernels.groups import sum_by

MOST_AREAS = 1500  # of one level in one backtest, spread evenly over their sizes
MOST_CELLS = 2000
WORTH = 200  # errors at one date move together: they count as this many independent ones
_RANGES = ((0, 15), (15, 50), (15, 65), (65, np.inf))


@dataclass(frozen=True)
class SumErrors:
    """Forecast sums, the size of each one's log error, and how much each counts."""

    sums: Sums
    size: np.ndarray
    weight: np.ndarray

    def weighing(self, total: float) -> "SumErrors":
        """The same errors, counting for ``total`` together."""
        return replace(self, weight=self.weight * total / self.weight.sum())


def age_edges(cube: xr.Dataset) -> np.ndarray:
    return np.append(cube["age_start"].values, cube["age_end"].values[-1])


def errors_of(forecast: xr.Dataset, cube: xr.Dataset, launch: int) -> tuple[SumErrors, SumErrors]:
    """A backtest's errors at every level: of totals, and of cells and ranges of ages."""
    actual = cube["population"].sel(year=forecast["year"].values).values
    start = decimal_years(cube["date"].sel(year=launch).values)
    decades, edges = (decimal_years(forecast["date"].values) - start) / 10, age_edges(cube)
    everyone, totals, parts = np.ones(actual.shape[1:3]), [], []
    for level in (*levels(cube), TOTAL):
        groups = grouping(cube, level)
        made, found = (
            sum_by(counts, groups.index, len(groups.labels))
            for counts in (forecast["population"].values, actual)
        )
        size = made.sum((1, 2, 3))
        rows = np.argsort(size)[np.count_nonzero(size == 0) :: len(size) // MOST_AREAS + 1]
        made, found = made[rows], found[rows]
        worth = WORTH * len(rows) / (WORTH + len(rows))
        totals.append(_errors(of_sum(made, everyone, edges, decades), found.sum((1, 2)), worth))
        parts.append(_errors(of_cells(made, edges, decades), found, 2 * worth, MOST_CELLS))
        for ages in _RANGES:
            chosen = everyone * overlap(edges, *ages)
            counted = np.einsum("gsxy,sx->gy", found, chosen)
            sums = of_sum(made, chosen, edges, decades)
            parts.append(_errors(sums, counted, worth / len(_RANGES), MOST_CELLS // 8))
    return joined(totals), joined(parts)


def _errors(sums: Sums, actual: np.ndarray, worth: float, most: int | None = None) -> SumErrors:
    kept = np.flatnonzero(sums.people + actual > 0)
    if most and len(kept) > most:
        kept = np.random.default_rng(0).choice(kept, most, replace=False)
    at = np.unravel_index(kept, actual.shape)
    people, size, decades, *mix = (
        np.broadcast_to(values, actual.shape)[at] for values in (*sums[:3], *sums.mix)
    )
    error = np.abs(np.log((actual[at] + 1.0) / (people + 1.0)))
    # A long backtest repeats much of what the shorter ones within it have shown.
    weight = np.minimum(max(np.min(sums.decades), 0.5) / decades, 1) ** 2
    weight *= worth * np.size(sums.decades) / max(len(kept), 1)
    return SumErrors(Sums(people, size, decades, np.array(mix)), error, weight)


def joined(errors: Sequence[SumErrors]) -> SumErrors:
    columns = zip(*((*each.sums, each.size, each.weight) for each in errors), strict=True)
    *sums, size, weight = (np.concatenate(column, axis=-1) for column in columns)
    return SumErrors(Sums(*sums), size, weight)


def fit(
    totals: SumErrors, parts: SumErrors, start: ErrorModel, coverage: float, *, powers: bool = True
) -> ErrorModel:
    """Quantile regression of the errors' size, held near ``start`` where they say little."""
    for errors, names in ((totals, OF_TOTALS), (parts, OF_AGES)):
        free = [name for name in names if powers or not name.endswith("power")]
        start = _fitted(errors, start, free, coverage)
    return start


def _fitted(
    errors: SumErrors, start: ErrorModel, names: Sequence[str], coverage: float
) -> ErrorModel:
    from scipy.optimize import minimize

    first = np.log([asdict(start)[name] for name in names])
    is_power = np.array([name.endswith("power") for name in names])
    observed = np.log(np.maximum(errors.size, 1e-5))

    def model(moves: np.ndarray) -> ErrorModel:
        # The first move scales all the widths alike: a country is calm or restless throughout.
        logs = first + np.where(is_power, 0.2 * moves[1:], moves[0] + 0.4 * moves[1:])
        return replace(start, **dict(zip(names, np.exp(logs).tolist(), strict=True)))

    def loss(moves: np.ndarray) -> float:
        beyond = observed - np.log(model(moves).half_width(errors.sums))
        # The pinball loss with its corner rounded, scaled to act as a log likelihood.
        pinball = (coverage - 0.5) * beyond + np.sqrt(beyond**2 + 0.05**2) / 2
        return 2 * errors.weight @ pinball + moves @ moves / 2

    moves = np.zeros(len(names) + 1)
    limits = [(-5, 5)] * len(moves)
    return model(minimize(loss, moves, method="L-BFGS-B", bounds=limits, options={"ftol": 1e-7}).x)
