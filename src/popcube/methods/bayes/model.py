"""The model's equations, written as residuals that are normal with mean zero.

Log population is a parameter, and the age multiplier is what the cohort projection leaves over.
The tight census counts then bind single parameters instead of long sums of rates. The functions
take NumPy and JAX arrays alike, so that the fit and the forecast share them.
"""

import math
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.linalg import helmert

from popcube.kernels.interpolation import continued_weights
from popcube.methods.bayes.inputs import STEP, ModelInputs, Observed

Array = Any
Parameters = dict[str, Array]
Terms = list[tuple[str | None, Array]]  # a scale's name, or None for 1, and its residuals

# Each scale has a log-normal prior: its median, and the standard deviation of its log. It is
# narrow where two censuses cannot tell a lasting difference between areas from a passing one.
# Mortality's are narrowest: no deaths are counted, and erratic ages would pass for mass deaths.
SCALES = {
    "mortality_level": (0.15, 0.1),
    "mortality_walk": (0.1, 0.1),
    "multiplier": (0.03, 0.35),
    "first_ages": (0.1, 0.75),
    "entry_drift": (0.04, 0.35),
    "entry_walk": (0.04, 0.35),
    "early_multiplier": (0.03, 0.75),
    "early_entry_walk": (0.04, 0.5),
    "national_shock": (0.02, 0.75),
    "net_level": (0.05, 0.35),
    "net_profile": (0.05, 0.75),
    "net_swing": (0.015, 0.3),
    "in_walk": (0.1, 0.75),
    "out_walk": (0.1, 0.75),
}
# Each kind of outlier: the share of counts or steps that have one, and its standard deviation.
OUTLIERS = {"miscount": (0.02, 0.4), "boom": (0.03, 0.1), "surge": (0.02, 0.15)}
PERSISTENCE = 0.7  # the part of a swing in net migration that is left five years later
FADING = (0.55, 1.0)  # the range of the part of an area's own growth that each step ahead keeps
_OLDEST_IN_SWING = 0.8  # the young make the steady flows, but whole families follow a boom
_COMMON_SD = 0.1  # of what all areas share in their drift and their net migration
_PROFILE_SD = 1.5  # of the logits of migrants' ages
_FIRST_FLOW, _FIRST_FLOW_SD = 0.2, 2.0  # the first flow, as a share of the area's people


def area_shapes(inputs: ModelInputs) -> dict[str, tuple[int, ...]]:
    """The parameters that each area has."""
    dates, ages = inputs.fitted, len(inputs.ages)
    migration: dict[str, tuple[int, ...]] = (
        {"log_flows": (dates, 2), "flow_profiles": (2, ages - 1)}
        if inputs.flows
        else {"net_level": (1,), "net_profile": (ages,), "net_swing": (dates, 1)}
    )
    return {
        "log_population": (dates, ages),
        "entry_drift": (1,),
        "mortality_level": (1,),
        "mortality_walk": (dates, 2),
        **migration,
    }


def common_shapes(inputs: ModelInputs) -> dict[str, tuple[int, ...]]:
    """The parameters that all areas share."""
    ages = len(inputs.ages)
    shapes = {"national_shock": (inputs.fitted - 1, ages), "common_drift": (1,)}
    return shapes if inputs.flows else {**shapes, "common_net": (ages,)}


def outlier_shapes(inputs: ModelInputs) -> dict[str, tuple[int, ...]]:
    """Each area's rare, large departures, which are zero in most areas. outliers.py finds them.

    A miscount is the log of a census's count over the truth. A boom, or a bust, is a jump in the
    swing of net migration, and fades with it. A surge of migration in or out lasts for one step.
    """
    steps = 0 if inputs.flows else inputs.fitted - 1
    return {"miscount": (len(inputs.censuses.times),), "boom": (steps,), "surge": (steps,)}


def no_outliers(inputs: ModelInputs) -> np.ndarray:
    size = sum(map(math.prod, outlier_shapes(inputs).values()))
    return np.zeros((len(inputs.district), size))


def unpack(inputs: ModelInputs, areas: Array, common: Array, outliers: Array = None) -> Parameters:
    """Name the columns of ``areas`` (..., area, n), ``common`` (..., m) and any ``outliers``.

    The common parameters get an area axis of length one.
    """
    shared = named(common[..., None, :], common_shapes(inputs))
    rare = named(no_outliers(inputs) if outliers is None else outliers, outlier_shapes(inputs))
    return named(areas, area_shapes(inputs)) | shared | rare


def named(flat: Array, shapes: dict[str, tuple[int, ...]]) -> Parameters:
    """Cut the last axis of ``flat`` into arrays of these shapes."""
    edges = pairwise(accumulate(map(math.prod, shapes.values()), initial=0))
    return {
        name: flat[..., start:end].reshape(*flat.shape[:-1], *shape)
        for (name, shape), (start, end) in zip(shapes.items(), edges, strict=True)
    }


def first_guess(inputs: ModelInputs) -> tuple[np.ndarray, np.ndarray]:
    """Flat parameters to start from: the launch census's shares and the last counted flows."""
    sizes = [sum(map(math.prod, f(inputs).values())) for f in (area_shapes, common_shapes)]
    areas, common = np.zeros((len(inputs.district), sizes[0])), np.zeros(sizes[1])
    views = unpack(inputs, areas, common)
    national = inputs.nation.log_population[: inputs.fitted]
    views["log_population"][:] = inputs.censuses.logs[:, -1:] + national - national[-1]
    if inputs.flows:
        people = np.exp(views["log_population"]).sum(-1, keepdims=True)
        views["log_flows"][:] = np.log(_FIRST_FLOW * people)
    return areas, common


def national_level(inputs: ModelInputs, miscount: Array) -> Array:
    """What miscounts at the launch change in the log of a series that takes the census's level."""
    xp = miscount.__array_namespace__()
    counted = np.exp(inputs.censuses.logs[:, -1]).sum(-1)
    level = xp.log(xp.exp(-miscount[..., -1]) @ (counted / counted.sum()))
    return level if inputs.nation.trend_only else 0 * level


def miscounts(inputs: ModelInputs, miscount: Array) -> Array:
    """Each log count's error, (area, ..., count). A pooled count has one for its whole district."""
    pooled = inputs.censuses.pooled
    return (
        pooled * district_sums(inputs, miscount) + ~pooled * miscount if pooled.any() else miscount
    )


def mortality(inputs: ModelInputs, level: Array, walk: Array, dates: slice) -> Array:
    """A cohort's probability of dying in the five years from each date: (..., area, date, age)."""
    xp = walk.__array_namespace__()
    nation = inputs.nation
    logit = nation.logit_mortality[dates] + level[..., None] + walk @ nation.components
    return 1 / (1 + xp.exp(-logit))


def flows(log_totals: Array, profiles: Array) -> Array:
    """In- and out-migrants, (..., area, date, 2, age): each total times its age profile."""
    xp = profiles.__array_namespace__()
    weights = xp.exp(profiles @ helmert(profiles.shape[-1] + 1))
    shares = weights / weights.sum(-1, keepdims=True)
    return xp.exp(log_totals)[..., None] * shares[..., None, :, :]


def mobility(ages: np.ndarray, oldest: float = 0.3) -> np.ndarray:
    """How widely areas differ in migration, by age: 1 below 30, falling toward ``oldest``."""
    return oldest + (1 - oldest) * np.exp(-np.maximum(ages - 25, 0) / 7)


def log_net_growth(inputs: ModelInputs, p: Parameters, swing: Array) -> Array:
    """log(1 + net migration rate) where no migrants were counted: (..., area, date, age)."""
    lasting = p["common_net"] + mobility(inputs.ages) * (p["net_level"] + p["net_profile"])
    return lasting[..., None, :] + mobility(inputs.ages, _OLDEST_IN_SWING) * swing


def entry_drift(p: Parameters, swing: Array | None) -> Array:
    """The expected change in an area's log share of the youngest group.

    The young move with their parents, so it follows net migration where that is not counted.
    """
    drift = p["common_drift"] + p["entry_drift"]
    return drift if swing is None else drift + p["net_level"] + swing


def log_growth(rate: Array) -> Array:
    """log(1 + rate), bent below -0.8 so that more leavers than people leave a few behind."""
    xp = rate.__array_namespace__()
    kept = 1 + rate
    return xp.log(xp.where(kept > 0.2, kept, 0.04 / (0.4 - xp.minimum(kept, 0.2))))


def residuals(inputs: ModelInputs, p: Parameters) -> tuple[Terms, Terms]:
    """The terms of the posterior: those with an area axis first, and the national ones."""
    logs = p["log_population"]
    xp = logs.__array_namespace__()
    people, dates = xp.exp(logs), slice(inputs.fitted)
    national = inputs.nation.log_population[dates] + national_level(inputs, p["miscount"])
    log_shares, shock = logs - national, p["national_shock"]

    if inputs.flows:
        moved = flows(p["log_flows"], p["flow_profiles"])
        net = moved[:, :, 0] - moved[:, :, 1]
        growth, migration = log_growth(net / people), _flow_terms(inputs, p, moved)
    else:
        growth = log_net_growth(inputs, p, p["net_swing"])
        net, migration = people * xp.expm1(growth), _net_terms(p)

    dying = mortality(inputs, p["mortality_level"], p["mortality_walk"], dates)
    expected = (logs + xp.log1p(-dying) + growth)[:, :-1, :-1] + shock[..., 1:]
    drift = entry_drift(p, None if inputs.flows else p["net_swing"][:, :-1, 0])
    entry = xp.diff(log_shares[..., 0]) - drift - shock[..., 0]
    by_area: Terms = [
        (None, _misfit(inputs, inputs.censuses, logs, miscounts(inputs, p["miscount"]))),
        *_by_era(inputs, "multiplier", (logs[:, 1:, 1:] - expected) @ _age_differences(inputs)),
        ("first_ages", xp.diff(log_shares[:, 0])),
        *_by_era(inputs, "entry_walk", entry),
        ("entry_drift", p["entry_drift"]),
        ("mortality_level", p["mortality_level"]),
        ("mortality_walk", _differences(inputs.fitted) @ p["mortality_walk"]),
        *migration,
    ]
    total = people.sum(0)
    nationwide: Terms = [
        ("national_shock", shock),
        *((None, p[name] / _COMMON_SD) for name in p if name.startswith("common_")),
        (None, (xp.log(total) - national) / constraint_sd(inputs.national_tolerance)),
        (None, net.sum(0) / total / constraint_sd(inputs.migration_tolerance)),
    ]
    return by_area, nationwide


def constraint_sd(tolerance: float) -> float:
    """A hard bound is made smooth as a normal term with the bound at two standard deviations."""
    return tolerance / 2


def _by_era(inputs: ModelInputs, scale: str, steps: Array) -> Terms:
    """Steps before the last two censuses get a scale of their own, as old censuses are noisier."""
    last_but_one = min(inputs.censuses.times[-2], inputs.censuses.times[-1] - 2 * STEP)
    early = int((inputs.times[1:] < last_but_one + STEP / 2).sum())
    recent: Terms = [(scale, steps[:, early:])]
    return [*recent, (f"early_{scale}", steps[:, :early])] if early else recent


def _flow_terms(inputs: ModelInputs, p: Parameters, moved: Array) -> Terms:
    xp = moved.__array_namespace__()
    totals, once = p["log_flows"], _differences(inputs.fitted)
    # The first change, then the changes of the changes: a second-order random walk.
    bends = (_differences(inputs.fitted - 1) @ once[1:]) @ totals
    usual = xp.log(_FIRST_FLOW * xp.exp(p["log_population"][:, 0]).sum(-1, keepdims=True))
    return [
        *(
            (None, _misfit(inputs, counted, xp.log(moved[:, :, way])))
            for way, counted in enumerate(inputs.flows or ())
        ),
        ("in_walk", bends[..., 0]),
        ("out_walk", bends[..., 1]),
        (None, (totals[:, 0] - usual) / _FIRST_FLOW_SD),
        (None, p["flow_profiles"] / _PROFILE_SD),
    ]


def _net_terms(p: Parameters) -> Terms:
    innovations = _differences(p["net_swing"].shape[1], PERSISTENCE)
    innovations[0] *= math.sqrt(1 - PERSISTENCE**2)  # the first swing is as wide as any later one
    to_launch = np.eye(len(innovations))[:-1]  # no outlier is seen after it
    booms, surges = ((p[name] @ to_launch)[..., None] for name in ("boom", "surge"))
    return [
        ("net_level", p["net_level"]),
        ("net_profile", p["net_profile"]),
        ("net_swing", innovations @ (p["net_swing"] - surges) - booms),
    ]


def _misfit(inputs: ModelInputs, counted: Observed, logs: Array, miscount: Array = None) -> Array:
    xp = logs.__array_namespace__()
    modelled = continued_weights(inputs.times[: inputs.fitted], counted.times) @ logs
    errors = counted.errors
    if counted.pooled.any():
        pooled = counted.pooled[:, None]
        modelled = xp.where(pooled, xp.log(district_sums(inputs, xp.exp(modelled))), modelled)
        # Each member repeats its district's residual, so each bears a part of the weight.
        errors = errors * np.where(pooled, np.sqrt(inputs.members)[:, None, None], 1)
    if miscount is not None:
        modelled = modelled + miscount[..., None]
    return (modelled - counted.logs) / errors


def district_sums(inputs: ModelInputs, values: Array) -> Array:
    """Give each area, along the first axis, the sum of ``values`` over its district."""
    together = (inputs.district[:, None] == inputs.district).astype(float)
    return (together @ values.reshape(len(together), -1)).reshape(values.shape)


def _differences(size: int, persistence: float = 1.0) -> np.ndarray:
    return np.eye(size) - persistence * np.eye(size, k=-1)


def _age_differences(inputs: ModelInputs) -> np.ndarray:
    """From the log multipliers of all cohorts but the oldest to their scaled differences by age.

    The oldest cohort leaves the age range, and takes the multiplier that makes the sum zero.
    """
    staying = len(inputs.ages) - 1
    every = np.hstack([np.eye(staying), -np.ones((staying, 1))])
    return np.diff(every) / multiplier_widths(inputs)


def multiplier_widths(inputs: ModelInputs) -> np.ndarray:
    """Where no migrants were counted, the multipliers are mostly migration, and vary as it does."""
    widths = mobility(inputs.ages[:-1])
    return np.ones_like(widths) if inputs.flows else widths


def log_multipliers(differences: np.ndarray) -> np.ndarray:
    """The log multipliers that sum to zero over the ages and have these differences.

    >>> log_multipliers(np.array([3.0, 0.0])).tolist()
    [-2.0, 1.0, 1.0]
    """
    path = np.cumsum(np.insert(differences, 0, 0, axis=-1), axis=-1)
    return path - path.mean(-1, keepdims=True)
