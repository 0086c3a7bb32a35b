"""A forecast for totals, and for age groups that no cohort can be followed through."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto import totals
from popcube.methods.auto.terms import Model, log_ratio, saturate
from popcube.methods.auto.trusted import TrustedCensuses
from popcube.methods.engine.parts import Structure

KEPT_BY_GROUPS = 0.7  # the part of a sex's or an age group's own growth that the next decade keeps


def without_cohorts(trusted: TrustedCensuses, model: Model) -> tuple[Structure, dict[str, Any]]:
    """The nation, each of its groups and each area's share move on at rates that fade."""
    censuses, of_areas = trusted.censuses, trusted.counted
    ahead = censuses.targets[censuses.targets > censuses.times[-1]] - censuses.times[-1]
    outlook = totals.Outlook(of_areas, model)
    (weights, own_backtests), trends = outlook.learned, outlook.area_trends()
    durations = np.array([of_areas.durations(years) for years in ahead])
    grown = np.zeros((len(ahead), *trusted.nation.shape[:2]))
    for rows, block in censuses.blocks():
        grown += np.einsum("ya,asx->ysx", np.exp(durations @ trends[rows].T), block[..., -1])
    nations = np.stack([_nation(trusted, outlook, years) for years in ahead])
    times = np.append(censuses.times[trusted.shown], censuses.times[-1] + ahead)
    anchors = _Anchors(durations, divide(nations, grown))
    chosen = {
        "youth": round(of_areas.youth, 3),
        "coherence": round(of_areas.geography.coherence, 3),
        "own_backtests": own_backtests,
        "weights": {name: round(weight, 3) for name, weight in weights.items()},
    }
    return Structure(times, (censuses.counts[..., trusted.shown], trends), anchors), chosen


def _nation(trusted: TrustedCensuses, outlook: totals.Outlook, years: float) -> np.ndarray:
    series = trusted.series
    base, launch = trusted.nation[..., series.periods["decade"][0]], trusted.nation[..., -1]
    growth = saturate(log_ratio(launch, base) * 10 / series.span("decade"), 1)
    groups = launch * np.exp(growth * KEPT_BY_GROUPS * totals.lasting(years, KEPT_BY_GROUPS))
    people = launch.sum() * outlook.national_growth(years)
    return groups * divide(people, groups.sum())


@dataclass(frozen=True)
class _Anchors:
    durations: np.ndarray  # (anchor, 2)
    balances: np.ndarray  # (anchor, sex, age): what makes the areas sum to the nation

    def __call__(self, counted: np.ndarray, trends: np.ndarray) -> np.ndarray:
        growth = np.exp(np.einsum("yk,ak->ya", self.durations, trends))[..., None, None]
        ahead = counted[..., -1] * growth * self.balances[:, None]
        return np.concatenate([np.moveaxis(counted, -1, 0), ahead])
