from dataclasses import replace

import numpy as np
import pytest
from bayes_samples import census, guessed_posterior, migration

from popcube.cube.hierarchy import aggregate
from popcube.methods.bayes import model
from popcube.methods.bayes.forecast import simulate
from popcube.methods.bayes.nation import principal_components
from popcube.methods.bayes.ridges import follow_ridges


@pytest.fixture(params=["net", "flows"])
def inputs(request, unfitted):
    flows = {"migration": migration()} if request.param == "flows" else {}
    unfitted(earlier=aggregate(census([2000]), "parent"), earlier_level="parent", **flows)
    return unfitted.inputs


def terms(inputs, parameters):
    by_area, _ = model.residuals(inputs, parameters)
    return dict(reversed(by_area))  # so that None is the first unscaled term: the censuses


def test_the_multiplier_is_what_the_papers_projection_leaves_over(unfitted):
    unfitted(migration=migration())
    inputs = unfitted.inputs
    p = model.unpack(inputs, *model.first_guess(inputs))
    p["log_flows"][:] = np.log([400, 200])  # with flat profiles, 100 come and 50 go at each age
    dying = 1 / (1 + np.exp(-inputs.nation.logit_mortality[0]))
    before = np.array([1000.0, 500, 250, 100])
    multipliers = np.exp([0.03, -0.01, 0.02, -0.04])
    p["log_population"][0, 0] = np.log(before)
    after = before * (1 - dying) * (1 + 50 / before) * multipliers
    p["log_population"][0, 1, 1:] = np.log(after[:-1])
    assert terms(inputs, p)["multiplier"][0, 0] == pytest.approx([-0.04, 0.03, -0.06])


def test_a_pooled_count_weighs_once_and_binds_only_the_sum(inputs):
    p = model.unpack(inputs, *model.first_guess(inputs))
    north = census([2000])["population"].values[[0, 2], 1, 1:-1, 0].sum(0)
    p["log_population"][[0, 2], 0] = np.log(np.outer([0.9, 0.1], north)) + 0.01
    misfit = terms(inputs, p)[None][[0, 2], 0]
    assert (misfit**2).sum(0) == pytest.approx(0.01**2 * north)  # a count's variance is 1 / y


def test_the_forecast_follows_the_process_that_is_fitted(inputs, monkeypatch):
    """Read back as if they were fitted, simulated populations show noise of the stated scale."""
    monkeypatch.setattr(model, "OUTLIERS", dict.fromkeys(model.OUTLIERS, (0, 0)))
    monkeypatch.setattr(model, "FADING", (1, 1))
    loose = replace(inputs, national_tolerance=100, migration_tolerance=100)
    posterior = guessed_posterior(loose, draws=300, spread=0.05)
    for name in posterior.scales.keys() - {"multiplier", "entry_walk"}:
        posterior.scales[name] = np.zeros(300)
    logs = simulate(loose, posterior, np.random.default_rng(1)).log_population
    longer, found = replace(loose, fitted=loose.fitted + 1), []
    for draw in range(300):
        p = {name: values[draw] for name, values in posterior.parameters.items()}
        for name in p.keys() & {"mortality_walk", "log_flows", "net_swing", "national_shock"}:
            p[name] = np.pad(p[name], [(0, 0), (0, 1), (0, 0)])
        p |= model.named(model.no_outliers(longer), model.outlier_shapes(longer))
        p["log_population"] = logs[draw, :, : longer.fitted]
        with np.errstate(all="ignore"):
            last = terms(longer, p)
        found.append(np.column_stack([last["multiplier"][:, -1], last["entry_walk"][:, -1]]))
    assert np.std(found, axis=(0, 1)) == pytest.approx([0.03] * 4, rel=0.08)
    assert np.mean(found, axis=(0, 1)) == pytest.approx([0] * 4, abs=0.003)


def test_tight_constraints_hold_the_forecast_to_the_nation(inputs):
    tight = replace(inputs, national_tolerance=0.005, migration_tolerance=0.005)
    paths = simulate(tight, guessed_posterior(tight, spread=0.1), np.random.default_rng(1))
    total = np.exp(paths.log_population[:, :, -1]).sum(1)
    assert np.abs(np.log(total) - tight.nation.log_population[-1]).max() < 0.01
    assert np.abs(paths.net_migrants[:, :, -1].sum(1) / total).max() < 0.01


def test_an_areas_own_growth_fades_in_the_forecast(unfitted, monkeypatch):
    monkeypatch.setattr(model, "FADING", (0.5, 0.5))
    unfitted(years=2035)
    posterior = guessed_posterior(unfitted.inputs, draws=400, spread=0)
    posterior.scales.update(dict.fromkeys(posterior.scales, np.zeros(400)))
    posterior.parameters["net_level"][:, 0] = 0.2
    logs = simulate(unfitted.inputs, posterior, np.random.default_rng(0)).log_population
    lead = np.median(logs[:, 0, 2:, 0] - logs[:, 1, 2:, 0], axis=0)
    assert np.diff(lead) == pytest.approx([0.1, 0.05, 0.025])


def test_runaway_flows_leave_the_forecast_finite(unfitted):
    unfitted(migration=migration(), years=2040)
    posterior = guessed_posterior(unfitted.inputs)
    posterior.parameters["log_flows"][:, :2, -1, 1] += 8
    posterior.scales["out_walk"][:] = 5
    paths = simulate(unfitted.inputs, posterior, np.random.default_rng(0))
    assert np.exp(paths.log_population).min() > 0
    assert np.isfinite(paths.net_migrants).all()


def test_the_samplers_coordinates_have_the_jacobian_they_claim(inputs):
    rng = np.random.default_rng(0)
    mode = rng.normal(model.first_guess(inputs)[0], 0.2)
    change = rng.normal(0, 0.3, mode.shape)
    steps = 1e-6 * np.eye(mode.size).reshape(-1, *mode.shape)

    def mapped(by):
        return follow_ridges(inputs, mode, by)[0].ravel()

    jacobian = np.array([(mapped(change + h) - mapped(change - h)) / 2e-6 for h in steps])
    claimed = follow_ridges(inputs, mode, change)[1]
    assert np.linalg.slogdet(jacobian) == pytest.approx((1, claimed), abs=1e-5)
    assert mapped(1e-4 * change) == pytest.approx((mode + 1e-4 * change).ravel(), abs=1e-7)


def test_two_components_span_schedules_of_rank_two():
    rng = np.random.default_rng(0)
    schedules = -4 + rng.normal(size=(9, 2)) @ rng.normal(size=(2, 7))
    mean, components = principal_components(schedules)
    assert mean + (schedules - mean) @ components.T @ components == pytest.approx(schedules)


def test_growth_is_bent_only_where_an_area_would_be_emptied():
    rates = np.array([-5, -1, -0.8, 0, 1.0])
    growth = np.exp(model.log_growth(rates))
    assert growth[2:] == pytest.approx([0.2, 1, 2])
    assert 0 < growth[0] < growth[1] < growth[2]
