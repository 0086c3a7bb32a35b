"""Miscounts, booms and surges: their sampler, and quick fits of a country that has some."""

import numpy as np
import pytest
from bayes_samples import AGES, PYRAMID, mortality, national, people

from popcube.cube.schema import make_cube
from popcube.methods.bayes.laplace import _descend
from popcube.methods.bayes.miscounts import miscount_warnings
from popcube.methods.bayes.outliers import draw_sparse
from popcube.methods.bayes.whitening import Whitening
from popcube.methods.project import project


def test_a_single_effect_has_its_hand_worked_posterior():
    # Seen as 4 ± 1 under a prior of 0 ± 3: the Bayes factor is exp(16 · 0.9 / 2) / √10 = 423.6.
    arrays = map(np.array, ([[4.0]], [[[1.0]]], [[0.002]], [3.0]))
    drawn = draw_sparse(*arrays, 20_000, np.random.default_rng(0))
    assert (drawn != 0).mean() == pytest.approx(0.847 / 1.847, abs=0.015)
    assert drawn[drawn != 0].mean() == pytest.approx(3.6, abs=0.03)
    assert drawn[drawn != 0].std() == pytest.approx(0.9**0.5, abs=0.03)


def test_rival_explanations_share_a_jump_by_their_rates():
    effect = np.array([-1.0, 1, 1]) * 100  # of each on a jump of 1 ± 0.01
    rates = np.array([[0.002, 0.001, 0]])
    arrays = (100 * effect[None], np.outer(effect, effect)[None], rates, np.ones(3))
    (drawn,) = draw_sparse(*arrays, 4000, np.random.default_rng(0))
    assert (drawn != 0).mean(0) == pytest.approx([2 / 3, 1 / 3, 0], abs=0.025)
    assert drawn[:, 1] - drawn[:, 0] == pytest.approx(1, abs=0.05)


def test_miscounts_are_found_unnamed_and_not_carried_on():
    pytest.importorskip("numpyro")
    years, codes = np.array([2000, 2010, 2020, 2030]), [f"{i:02}" for i in range(12)]
    growth = np.exp(np.linspace(0.006, 0.014, 12)[:, None, None] * (years - 2020))
    truth = (growth * PYRAMID[:, None] * people(2020)[:, 0].sum() / 12)[:, None]
    counts = truth[..., :-1].copy()
    counts[3, ..., 2] *= 1.8
    counts[6, ..., 1] *= 0.6
    counts[9, ..., 2] *= 1.8
    census = make_cube(counts.round(), area=codes, sex=["female"], age=AGES, year=years[:-1])
    options = {"national": national(), "mortality": mortality(), "ages": "15-34", "fit": "quick"}
    cube = project(
        census, method="bayes", years=2030, chains=2, draws=150, trusted=["09"], **options
    )
    suspects = cube.attrs["method"]["doubted_counts"]
    assert [(suspect["area"], suspect["year"]) for suspect in suspects] == [
        ("03", 2020),
        ("06", 2010),
    ]
    assert [suspect["excess"] for suspect in suspects] == pytest.approx([0.8, -0.4], abs=0.08)
    assert "at the launch look wrong: 03 in 2020" in " ".join(cube.attrs["warnings"])

    launch, ahead = cube["population"].values.sum((1, 2)).T
    assert launch[3] == counts.round()[3, ..., 2].sum()
    ratios = ahead / truth[..., -1].sum((1, 2))
    assert np.delete(ratios, 9) == pytest.approx(1, abs=0.07)
    assert ratios[9] > 1.7


def test_only_counts_that_are_likelier_wrong_than_right_are_warned_of():
    suspects = [
        {"name": "Ash", "year": 2010, "probability": 0.65, "excess": -0.3},
        {"name": "Ash", "year": 2020, "probability": 0.35, "excess": 0.43},
    ]
    (warning,) = miscount_warnings(suspects, launch=2020)
    assert "earlier counts look wrong: Ash in 2010 (30% too low)." in warning


def test_the_search_turns_back_from_a_step_that_overflows():
    class Cliff:
        """A bowl round 0.5, whose gradient overflows past 0.9. The first trial step is to 1."""

        outliers = None

        def energy_and_gradient(self, areas, common, *held):
            gradient = np.where(areas > 0.9, np.inf, 2 * (areas - 0.5))
            return (gradient**2).sum() / 4, (gradient, 0 * common)

    nil, one = np.zeros((1, 1)), np.ones((1, 1))
    white = Whitening(
        nil, nil[0], nil[0], one, one, nil, (one[None],), np.array([0]), np.ones((2, 1)), nil
    )
    with np.errstate(invalid="raise"):
        assert _descend(Cliff(), white)[0].item() == pytest.approx(0.5, abs=1e-3)
