"""A forecast for totals, and for age groups that no cohort can be followed through."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto import totals
from popcube.methods.auto.past import Past
from popcube.methods.auto.terms import Model, log_ratio, saturate
from popcube.methods.engine.parts import Structure

KEPT_BY_GROUPS = 0.7  # the part of a sex's or an age group's own growth that the next decade keeps


def without_cohorts(past: Past, model: Model) -> tuple[Structure, dict[str, Any]]:
    """The whole, each of its groups and each area's share move on at rates that fade."""
    censuses, of_areas = past.censuses, past.counted
    ahead = censuses.targets[censuses.targets > censuses.times[-1]] - censuses.times[-1]
    outlook = totals.Outlook(of_areas, model)
    (weights, own_backtests), trends = outlook.learned, outlook.area_trends()
    durations = np.array([of_areas.durations(years) for years in ahead])
    grown = np.zeros((len(ahead), *past.whole.shape[:2]))
    for rows, block in censuses.blocks():
        grown += np.einsum("ya,asx->ysx", np.exp(durations @ trends[rows].T), block[..., -1])
    wholes = np.stack([_whole(past, outlook, years) for years in ahead])
    times = np.append(censuses.times[past.shown], censuses.times[-1] + ahead)
    anchors = _Anchors(durations, divide(wholes, grown))
    chosen = {
        "forecast": "trends",
        "youth": round(of_areas.youth, 3),
        "own_backtests": own_backtests,
        "weights": {name: round(weight, 3) for name, weight in weights.items()},
    }
    return Structure(times, (censuses.counts[..., past.shown], trends), anchors), chosen


def _whole(past: Past, outlook: totals.Outlook, years: float) -> np.ndarray:
    series = past.series
    base, launch = past.whole[..., series.periods["decade"][0]], past.whole[..., -1]
    growth = saturate(log_ratio(launch, base) * 10 / series.span("decade"), 1)
    groups = launch * np.exp(growth * KEPT_BY_GROUPS * totals.lasting(years, KEPT_BY_GROUPS))
    people = launch.sum() * outlook.whole_growth(years)
    return groups * divide(people, groups.sum())


@dataclass(frozen=True)
class _Anchors:
    durations: np.ndarray  # (anchor, 2)
    balances: np.ndarray  # (anchor, sex, age): what makes the areas sum to the whole

    def __call__(self, counted: np.ndarray, trends: np.ndarray) -> np.ndarray:
        growth = np.exp(np.einsum("yk,ak->ya", self.durations, trends))[..., None, None]
        ahead = counted[..., -1] * growth * self.balances[:, None]
        return np.concatenate([np.moveaxis(counted, -1, 0), ahead])
