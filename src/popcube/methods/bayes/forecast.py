"""Carry each posterior draw forward, five years at a time.

Nothing is counted after the launch, so the future is simulated instead of sampled.
"""

from dataclasses import dataclass, replace

import numpy as np

from popcube.methods.bayes import model
from popcube.methods.bayes.inputs import ModelInputs
from popcube.methods.bayes.sampling import Posterior

_LOG_FEWEST = np.log(0.001)  # people; an emptied area keeps a finite logarithm


@dataclass(frozen=True)
class Paths:
    """Draws at every date of the grid. Rates and flows are those of the five years that follow."""

    log_population: np.ndarray  # (draw, area, date, age)
    mortality: np.ndarray  # (draw, area, date, age)
    net_migrants: np.ndarray  # (draw, area, date, age)
    flows: np.ndarray | None  # (draw, area, date, 2): in- and out-migrants of all ages
    log_multipliers: np.ndarray  # (area, date, age): the means, which are zero after the launch
    profiles: np.ndarray | None  # (area, 2, age): each age's mean share of in- and out-migrants

    def thinned(self, most: int) -> "Paths":
        """At most ``most`` draws, evenly spaced."""
        count = len(self.log_population)
        kept = np.linspace(0, count, min(count, most), endpoint=False).astype(int)
        flows = None if self.flows is None else self.flows[kept]
        return replace(
            self,
            log_population=self.log_population[kept],
            mortality=self.mortality[kept],
            net_migrants=self.net_migrants[kept],
            flows=flows,
        )


class _Noise:
    """Normal noise, at each draw's own value of a scale."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.scales, self.rng = posterior.scales, rng

    def __call__(self, scale: str, *shape: int) -> np.ndarray:
        values = self.scales[scale]
        return values.reshape(-1, *[1] * len(shape)) * self.rng.normal(size=(len(values), *shape))

    def rare(self, kind: str, *shape: int) -> np.ndarray:
        """Outliers, which are mostly zero."""
        (rate, sd), size = model.OUTLIERS[kind], (len(self.scales["multiplier"]), *shape)
        return self.rng.normal(0, sd, size) * (self.rng.random(size) < rate)

    def held(self, gap: np.ndarray, tolerance: float) -> np.ndarray:
        """Draws of a national gap, given that a normal constraint holds it near zero."""
        spread, sd = gap.var(axis=0), model.constraint_sd(tolerance)
        return gap - spread / (spread + sd**2) * (gap + self.rng.normal(0, sd, gap.shape))


def simulate(inputs: ModelInputs, posterior: Posterior, rng: np.random.Generator) -> Paths:
    """The fitted dates as drawn, and the later ones by the model's process and constraints."""
    p, noise, fitted = posterior.parameters, _Noise(posterior, rng), inputs.fitted
    areas, ages = len(inputs.district), len(inputs.ages)
    level = model.national_level(inputs, p["miscount"].mean(0))
    national, widths = inputs.nation.log_population + level, model.multiplier_widths(inputs)

    logs, walk = (_extended(inputs, p[name]) for name in ("log_population", "mortality_walk"))
    for t in range(fitted, len(inputs.times)):
        walk[:, :, t] = walk[:, :, t - 1] + noise("mortality_walk", areas, 2)
    trend = (_log_flows if inputs.flows else _swings)(inputs, p, noise)
    dying = model.mortality(inputs, p["mortality_level"], walk, slice(None))

    net, flows = np.empty_like(logs), np.empty_like(trend) if inputs.flows else None
    for t in range(len(inputs.times)):
        people = np.exp(logs[:, :, t])
        if flows is not None:
            moved = model.flows(trend[:, :, t : t + 1], p["flow_profiles"])[:, :, 0]
            if t >= fitted:
                moved = _balance_flows(inputs, moved, people, noise)
            flows[:, :, t], net[:, :, t] = moved.sum(-1), moved[:, :, 0] - moved[:, :, 1]
        else:
            growth = model.log_net_growth(inputs, p, trend[:, :, t : t + 1])[:, :, 0]
            if t >= fitted:
                gap = np.log((people * np.exp(growth)).sum(1) / people.sum(1))
                growth += (noise.held(gap, inputs.migration_tolerance) - gap)[:, None]
            net[:, :, t] = people * np.expm1(growth)
        if not fitted <= t + 1 < len(inputs.times):
            continue
        multipliers = model.log_multipliers(noise("multiplier", areas, ages - 1) * widths)
        change = np.log1p(-dying[:, :, t]) + model.log_growth(net[:, :, t] / people) + multipliers
        drift = model.entry_drift(p, None if inputs.flows else trend[:, :, t])
        drift = drift + noise("entry_walk", areas, 1)
        entering = logs[:, :, t, :1] + national[t + 1, 0] - national[t, 0] + drift
        ahead = np.concatenate([entering, (logs[:, :, t] + change)[..., :-1]], axis=-1)
        ahead = np.maximum(ahead + noise("national_shock", 1, ages), _LOG_FEWEST)
        gap = np.log(np.exp(ahead).sum(1)) - national[t + 1]
        logs[:, :, t + 1] = ahead + (noise.held(gap, inputs.national_tolerance) - gap)[:, None]
    multipliers = _past_multipliers(inputs, p, dying, net)
    return Paths(logs, dying, net, flows, multipliers, _profiles(p) if inputs.flows else None)


def _past_multipliers(
    inputs: ModelInputs, p: model.Parameters, dying: np.ndarray, net: np.ndarray
) -> np.ndarray:
    """The mean of the log change in each cohort that deaths, migrants and the nation leave over."""
    logs, found = p["log_population"], np.zeros(dying.shape[1:])
    for t in range(inputs.fitted - 1):
        change = np.log1p(-dying[:, :, t]) + model.log_growth(net[:, :, t] / np.exp(logs[:, :, t]))
        expected = (logs[:, :, t] + change)[..., :-1] + p["national_shock"][:, :, t, 1:]
        found[:, t, :-1] = (logs[:, :, t + 1, 1:] - expected).mean(0)
    found[..., -1] = -found.sum(-1)
    return found


def _profiles(p: model.Parameters) -> np.ndarray:
    return model.flows(0 * p["log_flows"][:, :, :1], p["flow_profiles"]).mean(0)[:, 0]


def _extended(inputs: ModelInputs, values: np.ndarray) -> np.ndarray:
    return np.pad(values, [(0, 0), (0, 0), (0, len(inputs.times) - inputs.fitted), (0, 0)])


def _log_flows(inputs: ModelInputs, p: model.Parameters, noise: _Noise) -> np.ndarray:
    """The log totals of in- and out-migrants at every date: (draw, area, date, 2)."""
    logs, areas = _extended(inputs, p["log_flows"]), len(inputs.district)
    for t in range(inputs.fitted, len(inputs.times)):
        bend = np.stack([noise("in_walk", areas), noise("out_walk", areas)], axis=-1)
        # A second-order walk runs away in the end: no flow passes the nation's people.
        most = np.logaddexp.reduce(inputs.nation.log_population[t])
        logs[:, :, t] = np.clip(2 * logs[:, :, t - 1] - logs[:, :, t - 2] + bend, _LOG_FEWEST, most)
    return logs


def _swings(inputs: ModelInputs, p: model.Parameters, noise: _Noise) -> np.ndarray:
    """Net migration's departures from each area's past level: (draw, area, date, 1)."""
    swings, areas = _extended(inputs, p["net_swing"]), len(inputs.district)
    launch, dates = inputs.fitted - 1, len(inputs.times)
    swings[:, :, launch] += noise.rare("boom", areas, 1)  # the fit has none after the launch
    for t in range(launch + 1, dates):
        change = noise("net_swing", areas, 1) + noise.rare("boom", areas, 1)
        swings[:, :, t] = model.PERSISTENCE * swings[:, :, t - 1] + change
    growth = (p["entry_drift"] + p["net_level"])[:, :, None]
    kept = noise.rng.uniform(*model.FADING, growth.shape)
    gone = 1 - kept ** np.arange(1, dates - launch + 1)[:, None]
    swings[:, :, launch:] += noise.rare("surge", areas, dates - launch, 1) - gone * growth
    return swings


def _balance_flows(
    inputs: ModelInputs, moved: np.ndarray, people: np.ndarray, noise: _Noise
) -> np.ndarray:
    """Multiply arrivals and divide departures by one factor, to keep the net constraint."""
    arrivals, departures = np.moveaxis(moved.sum(1), 1, 0)
    total = people.sum(1)
    net = total * noise.held((arrivals - departures) / total, inputs.migration_tolerance)
    factor = (net + np.sqrt(net**2 + 4 * arrivals * departures)) / (2 * arrivals)
    return moved * np.stack([factor, 1 / factor], axis=1)[:, None]
