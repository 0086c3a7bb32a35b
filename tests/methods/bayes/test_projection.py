"""What goes into the model and what comes out of it, with a stand-in for the sampler."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bayes_samples import AGES, census, guessed_posterior, migration, mortality, national, people
from samples import tidy
from scipy.linalg import helmert
from scipy.special import expit

from popcube.cube.hierarchy import aggregate
from popcube.cube.join_dates import join_dates
from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.evaluation.intervals import interval
from popcube.methods.bayes import projection

EARLIER = aggregate(census([2000]), "parent")
TOTALS = make_cube(np.ones((1, 1, 1, 2)), area=["01"], sex=["total"], age=["0+"], year=[2010, 2020])


def test_the_cube_holds_the_census_and_ordered_bounds(unfitted):
    cube = unfitted(years="2015,2023,2030")
    assert cube["year"].values.tolist() == [2015, 2020, 2023, 2030]
    assert (cube["sex"].values.tolist(), cube["age"].values.tolist()) == (["female"], AGES)
    launch = cube.sel(year=2020)
    assert (launch["population_draws"].values[:, :, 0] == np.rint(people(2020))).all()
    assert (launch["population"] == launch["population_upper"]).all()
    later = cube.drop_sel(year=2020)
    assert (later["population_lower"] < later["population"]).all()
    assert (later["population"] < later["population_upper"]).all()
    assert cube["population"].dtype.kind == cube["population_draws"].dtype.kind == "i"
    assert "not identified" in cube.attrs["warnings"][0]
    assert "in_migrants" not in cube
    assert "approximate" in cube.attrs["notice"]
    assert "approximate" in cube.attrs["intervals"]["label"]
    json.dumps(cube.attrs, allow_nan=False)


def test_a_sum_has_a_narrower_interval_than_its_cells_bounds_add_up_to(unfitted):
    cube = unfitted().sel(year=[2030])
    bounds = interval(cube, level="total")
    assert cube["population_lower"].sum() < bounds["lower"].item() < cube["population"].sum()
    assert cube["population"].sum() < bounds["upper"].item() < cube["population_upper"].sum()


def test_the_seed_decides_the_draws(unfitted):
    first, again, other = (unfitted(seed=seed)["population_draws"] for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_men_and_fractions_on_request(unfitted):
    cube = unfitted(sex="male", ages="20-34", trend_only=True, fractional=True)
    assert cube["population"].sel(year=2020).values[0, 0].tolist() == [1900, 1800, 1700]
    assert (cube["population"].sel(year=2030) % 1 > 0).all()


def test_controls_by_age_are_met_and_the_draws_follow(unfitted):
    controls = tidy(aggregate(census([2030]), "total")).drop(columns=["area", "name"])
    controls["population"] *= 2
    cube = unfitted(controls=controls).sel(year=2030).sum("area")
    wanted = controls.query("sex == 'female'")["population"].to_numpy()[1:-1]
    assert cube["population"].values[0].tolist() == wanted.tolist()
    assert cube["population_draws"].median("draw").values[0] == pytest.approx(wanted, rel=0.005)


def test_only_the_trend_of_a_national_series_can_be_taken(unfitted):
    high = national().assign(population=lambda rows: 1.2 * rows["population"])
    assert "20.0% above" in unfitted(national=high).attrs["warnings"][0]
    unfitted(national=high, trend_only=True)
    followed = np.exp(unfitted.inputs.nation.log_population[-1])
    assert followed == pytest.approx(people(2030).sum(0), rel=1e-3)


@pytest.mark.parametrize(("factor", "said"), [(1.005, []), (0.97, ["3.0% below the census"])])
def test_a_national_series_at_another_level_is_warned_of(unfitted, factor, said):
    series = national().assign(population=lambda rows: factor * rows["population"])
    warnings = " ".join(unfitted(national=series).attrs["warnings"])
    assert re.findall(r"[\d.]+% \w+ the census", warnings) == said


def test_a_date_with_modelled_cells_is_no_census(unfitted):
    totals = census([2000])["population"].values.sum((1, 2), keepdims=True)
    early = make_cube(
        totals, area=census()["area"].values, sex=["total"], age=["10-39"], year=[2000]
    )
    cube = unfitted(join_dates(census(), [early]))
    assert len(unfitted.inputs.censuses.times) == 2
    assert "leaves out 2000" in " ".join(cube.attrs["warnings"])


def test_the_cube_holds_the_multipliers_and_the_ages_of_migrants(unfitted, monkeypatch):
    def stand_in(inputs, sampler):
        posterior = guessed_posterior(inputs, spread=0)
        p = posterior.parameters
        p["flow_profiles"][:, :, 0] = helmert(4) @ np.log([4, 3, 2, 1])
        p["log_flows"][:] = -20  # next to nobody moves
        surviving = 1 - expit(inputs.nation.logit_mortality[0, :-1])
        logs = p["log_population"]
        logs[:, :, 1, 1:] = logs[:, :, 0, :-1] + np.log(surviving * [1.25, 1, 1])
        yield posterior

    monkeypatch.setattr(projection, "draw_posterior", stand_in)
    cube = unfitted(migration=migration(), years="2010,2030").isel(area=0, sex=0)
    assert cube["age_multiplier"].sel(year=2010).values == pytest.approx([1.25, 1, 1, 0.8])
    assert cube["age_multiplier"].sel(year=2030).values == pytest.approx(1)
    assert cube["in_migrant_profile"].sel(year=2030).values == pytest.approx([0.4, 0.3, 0.2, 0.1])
    assert cube["out_migrant_profile"].values == pytest.approx(0.25)


def test_counts_are_keyed_by_label_with_their_sampling_errors(unfitted, tmp_path):
    tidy(EARLIER).drop(columns="name").iloc[::-1].to_csv(tmp_path / "old.csv", index=False)
    moves = pd.concat([migration(), migration(2000, ["W", "S", "N"]), migration(2025)])
    cube = unfitted(
        earlier=tmp_path / "old.csv",
        earlier_level="parent",
        migration=moves,
        sample_fraction={2000: 0.1},
        atypical=["Dale"],
    )
    counted, (arrivals, _) = unfitted.inputs.censuses, unfitted.inputs.flows
    north = np.rint(people(2000))[[0, 2], 0].sum()
    assert counted.pooled.tolist() == [True, False, False]
    assert np.exp(counted.logs[[0, 2], 0, 0]) == pytest.approx([north, north])
    assert counted.errors[0, [0, 2], 0] == pytest.approx([(north / 10) ** -0.5, 4000**-0.5])
    assert (counted.errors[3, :, 0] > 1).tolist() == [True, True, False]
    assert np.exp(arrivals.logs[..., 0]).T.round().tolist() == [
        [1500, 1000, 1500, 500],
        [500, 1000, 1500, 2000],
    ]
    assert "migrants of 2025" in " ".join(cube.attrs["warnings"])
    assert np.allclose(cube["in_migrants"] - cube["out_migrants"], cube["net_migrants"])
    assert "old.csv" in [entry["file"] for entry in cube.attrs["inputs"]]


def test_the_un_series_is_found_by_country(unfitted, data):
    unfitted(country="Kenya", national=None, mortality=None, trend_only=True)
    rates = pd.read_csv(data / "wpp2019/mxF.txt", sep="\t").query("name == 'Kenya'")
    mx = rates.set_index("age").loc[[15, 20], "2010-2015"].mean()
    dying = 1 / (1 + np.exp(-unfitted.inputs.nation.logit_mortality[0, 0]))
    assert dying == pytest.approx(1 - np.exp(-5 * mx), rel=0.05)


@pytest.mark.parametrize("fault", [None, "apart", "diverged"])
def test_poor_convergence_is_a_notice_and_a_warning(unfitted, monkeypatch, fault):
    pytest.importorskip("arviz")

    def stand_in(inputs, sampler):
        posterior = guessed_posterior(inputs, draws=800)
        posterior.parameters["log_population"][:400, 0, 0, -1] += 0.1 * (fault == "apart")
        yield replace(posterior, divergences=40 * (fault == "diverged"))

    monkeypatch.setattr(projection, "draw_posterior", stand_in)
    attrs = unfitted(census().assign_attrs(notice="Fictional."), fit="nuts", draws=400).attrs
    assert attrs["diagnostics"]["converged"] is (fault is None)
    assert attrs["notice"].startswith("Fictional.")
    for text in (attrs["notice"], attrs["warnings"][-1]):
        assert ("DID NOT CONVERGE" in text) is (fault is not None)


@pytest.mark.parametrize(
    ("doublings", "iterations", "converged"), [(0, 800, False), (1, 1600, False), (5, 3200, True)]
)
def test_chains_are_doubled_until_they_converge(
    unfitted, monkeypatch, doublings, iterations, converged
):
    pytest.importorskip("arviz")

    def stand_in(inputs, sampler):
        posterior = guessed_posterior(inputs, draws=800)
        for thinning in (1, 2, 4, 8):  # 30 divergences are under 1% of 3,200 iterations
            yield replace(posterior, divergences=30, thinning=thinning)

    monkeypatch.setattr(projection, "draw_posterior", stand_in)
    judged = unfitted(fit="nuts", draws=400, doublings=doublings).attrs["diagnostics"]
    assert (judged["iterations"], judged["converged"]) == (iterations, converged)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"ages": "0-14"}, "cannot model the ages 0-14"),
        ({"ages": "15+"}, "cannot model the ages"),
        ({"ages": "15-49"}, "cannot be summed"),
        ({"cube": census([2020])}, "two or more censuses"),
        ({"cube": census().sel(sex=["male"])}, "Set sex=male"),
        ({"cube": TOTALS}, "not by sex or age"),
        ({"trusted": ["Dal"]}, "option trusted"),
        ({"years": 2000}, "does not reach back"),
        ({"years": 2050}, "covers 1995 to 2040"),
        ({"national": None}, "--set country="),
        ({"national": national().assign(population=9.0)}, "in persons"),
        ({"national": national().iloc[1:]}, "year 1995: there is no figure for the ages 15-19"),
        ({"national": national().iloc[[0, 0]]}, "given twice"),
        ({"national": national().assign(sex="male")}, "no rows for the sex female"),
        ({"mortality": mortality().assign(mx=2.5)}, "between 0 and 1"),
        ({"mortality": mortality().iloc[:4]}, "too few years"),
        ({"earlier": EARLIER}, "Set earlier_level"),
        ({"earlier": EARLIER, "earlier_level": "parnt"}, "Did you mean parent"),
        ({"earlier": EARLIER.isel(area=[0, 1]), "earlier_level": "parent"}, "for parent W"),
        ({"earlier": aggregate(census(), "parent"), "earlier_level": "parent"}, "include 2010"),
        ({"earlier_level": "parent"}, "no counts are given for larger areas"),
        ({"migration": migration(areas=["01", "02", "03", "05"])}, "no area '05'"),
        ({"migration": migration().assign(in_migrants=-1.0)}, "-1 is not a count"),
        ({"migration": migration(1990)}, "counted in 1990"),
        ({"sample_fraction": {2011: 0.1}}, "no census in 2011"),
        ({"atypical": ["Dal"]}, "Did you mean Dale"),
        ({"draws": 10**7}, "GB of memory"),
        ({"controls": pd.DataFrame({"year": [2030], "population": [9.0]})}, "by sex and age"),
    ],
)
def test_bad_input_is_refused_before_the_fit(unfitted, options, said):
    with pytest.raises(InputError, match=said):
        unfitted(**options)
    assert not hasattr(unfitted, "inputs")


def test_without_the_extra_the_command_says_how_to_install_it(tmp_path):
    tidy(census()).to_csv(tmp_path / "census.csv", index=False)
    code = (
        "import sys; sys.modules.update(jax=None, numpyro=None, arviz=None);"
        "from popcube.cli.main import main; main()"
    )
    command = ["project", "census.csv", "--method", "bayes", "--years", "2030", "-o", "out.zarr"]
    done = subprocess.run(
        [sys.executable, "-c", code, *command], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "pip install '.[bayes]'" in " ".join(done.stderr.split())
