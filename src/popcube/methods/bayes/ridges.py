"""Bend the sampler's coordinates along the posterior's curved ridges.

Each map is the identity to first order at the mode, and triangular, so the Jacobian is known.
"""

import numpy as np
from scipy.linalg import helmert

from popcube.methods.bayes import model
from popcube.methods.bayes.inputs import ModelInputs
from popcube.methods.bayes.model import Array, Parameters


def follow_ridges(inputs: ModelInputs, mode: np.ndarray, change: Array) -> tuple[Array, Array]:
    """The area parameters for a linear ``change`` from their ``mode``, and the log Jacobian."""
    xp = change.__array_namespace__()
    shapes = model.area_shapes(inputs)
    at, by = model.named(mode, shapes), model.named(change, shapes)
    moved = {name: at[name] + by[name] for name in shapes}
    shift = _pooling_shift(inputs, np.exp(at["log_population"]), by["log_population"])
    moved["log_population"] = moved["log_population"] + shift
    # What the shift and mortality add to each cohort's multiplier, for migration to take up.
    shifted = xp.concat([shift[:, 1:, 1:] - shift[:, :-1, :-1], 0 * shift[:, :1, 1:]], axis=1)
    added = shifted - _survival_remainder(inputs, at, by, moved)[..., :-1]
    log_jacobian = 0.0
    if inputs.flows:
        pooled = inputs.members.max() > 1
        if pooled:
            moved["flow_profiles"] = moved["flow_profiles"] + _profile_shift(inputs, at, by)
        moved["log_flows"], log_jacobian = _flows(inputs, at, by, moved, added)
        if pooled:
            people = np.exp(at["log_population"])
            split = by["log_population"] + _split_correction(inputs, at, moved)
            split = split + _pooling_shift(inputs, people, split)
            moved["log_population"] = at["log_population"] + split
    else:
        staying = np.eye(len(inputs.ages))[:-1] / model.mobility(inputs.ages)
        moved["net_profile"] = moved["net_profile"] + added[:, :-1].mean(1) @ staying
    return xp.concat([part.reshape(len(mode), -1) for part in moved.values()], axis=1), log_jacobian


def _pooling_shift(inputs: ModelInputs, counts: np.ndarray, change: Array) -> Array:
    """What to add to a district's log counts, so that the log of their sum changes linearly.

    A pooled count fixes that sum and leaves its split loose. The shift depends only on
    differences within the district, so its Jacobian is one.
    """
    xp = change.__array_namespace__()
    if inputs.members.max() == 1:
        return xp.zeros_like(change)
    shares = counts / model.district_sums(inputs, counts)
    linear = model.district_sums(inputs, shares * change)
    return linear - xp.log(model.district_sums(inputs, shares * xp.exp(change)))


def _flows(
    inputs: ModelInputs, at: Parameters, by: Parameters, moved: Parameters, added: Array
) -> tuple[Array, Array]:
    """Log flows whose balance makes the cohorts' summed growth change linearly.

    The multipliers sum to zero, so that growth is tied closely to the log populations, while
    it is far from linear in the log flows. Only flows that would empty an area are out of reach.
    """
    xp = added.__array_namespace__()
    signs = np.array([1.0, -1.0])
    people = np.exp(at["log_population"])
    migrants = model.flows(at["log_flows"], at["flow_profiles"])  # (area, date, way, age)
    rates = migrants / people[:, :, None]
    kept = np.exp(model.log_growth(signs @ rates))
    effects = (rates / kept[:, :, None])[..., :-1]  # of log migrants on log growth

    logits = by["flow_profiles"] @ helmert(len(inputs.ages))
    totals = np.exp(at["log_flows"])
    profiles = logits - (logits * (migrants / totals[..., None])[:, 0]).sum(-1, keepdims=True)
    logs = by["log_flows"][..., None] + profiles[:, None] - by["log_population"][:, :, None]
    growth = signs @ (effects * logs[..., :-1]) + added
    wanted = effects.sum(-1) @ signs + xp.expm1(growth).sum(-1)

    # The flows' geometric mean moves as asked; their ratio is solved for.
    gross = by["log_flows"].mean(-1)
    gross = gross + _pooling_shift(inputs, totals.sum(-1), gross)
    level = at["log_flows"] + gross[..., None]
    weights = 1 / (kept * xp.exp(moved["log_population"]))[:, :, None]
    parts = (model.flows(level, moved["flow_profiles"]) * weights)[..., :-1].sum(-1)
    width = 2 * xp.sqrt(parts[..., 0] * parts[..., 1])
    tilt = xp.asinh(wanted / width) - xp.log(parts) @ signs / 2
    slope = (xp.exp(growth) * effects.sum(2)).sum(-1) / xp.sqrt(wanted**2 + width**2)
    return level + tilt[..., None] * signs, xp.log(slope).sum()


def _profile_shift(inputs: ModelInputs, at: Parameters, by: Parameters) -> Array:
    """What to add to a district's age profiles, so that its migrants' ages change linearly.

    Pooled counts fix the district's flows at each age, and leave their split loose. The shift
    reads only gross flows and differences between the profiles, so its Jacobian is one.
    """
    change = by["flow_profiles"]
    apart = change - model.district_sums(inputs, change) / inputs.members[:, None, None]
    xp, basis = change.__array_namespace__(), helmert(len(inputs.ages))
    before = model.flows(at["log_flows"], at["flow_profiles"])[:, :-1]
    gross = by["log_flows"].mean(-1, keepdims=True)
    after = model.flows(at["log_flows"] + gross, at["flow_profiles"] + apart)[:, :-1]
    shift = _pooling_shift(inputs, before, xp.log(after / before))
    return shift.mean(1) @ basis.T


def _survival_remainder(
    inputs: ModelInputs, at: Parameters, by: Parameters, moved: Parameters
) -> Array:
    """The part of the change in log survival that is not linear."""
    xp, dates = by["mortality_walk"].__array_namespace__(), slice(inputs.fitted)
    before, after = (
        model.mortality(inputs, p["mortality_level"], p["mortality_walk"], dates)
        for p in (at, moved)
    )
    logits = by["mortality_level"][..., None] + by["mortality_walk"] @ inputs.nation.components
    return xp.log((1 - after) / (1 - before)) + before * logits


def _split_correction(inputs: ModelInputs, at: Parameters, moved: Parameters) -> Array:
    """Move people between a district's areas, to absorb what is still not linear at each age.

    It works back along each cohort from the launch, where the split is counted. A date's
    correction reads the populations of later dates only, so its Jacobian is one.
    """
    xp, signs = moved["log_flows"].__array_namespace__(), np.array([1.0, -1.0])
    people = np.exp(at["log_population"])
    before, after = (
        model.flows(p["log_flows"], p["flow_profiles"])[:, :-1, :, :-1] for p in (at, moved)
    )
    rates = before / people[:, :-1, None, :-1]
    kept = np.exp(model.log_growth(signs @ rates))
    # Each flow's change, relative to that of the cohort which it leaves or joins.
    ends = (moved["log_population"] - at["log_population"])[:, 1:, None, 1:]
    ratios = after / before * xp.exp(-ends)
    exact = model.log_growth(-(signs @ (rates * ratios)) / kept)
    linear = model.log_growth(-(signs @ rates) / kept) - signs @ (rates * xp.log(ratios))
    left, gross = exact - linear, rates.sum(2)
    left = left - gross / (gross / kept).sum(-1, keepdims=True) * (left / kept).sum(
        -1, keepdims=True
    )

    dates = [xp.zeros_like(people[:, 0])]
    for t in reversed(range(inputs.fitted - 1)):
        carried = kept[:, t] * dates[0][:, 1:] + left[:, t]
        dates.insert(0, xp.concat([carried, dates[-1][:, :1]], axis=1))
    correction = xp.stack(dates, axis=1)
    shares = people / model.district_sums(inputs, people)
    return correction - model.district_sums(inputs, shares * correction)
