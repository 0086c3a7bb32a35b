import json

import numpy as np
import pytest

from popcube.cube.schema import make_cube
from popcube.cube.variables import count_variable
from popcube.errors import InputError
from popcube.evaluation.calibration import posterior_scores

AGES = ["15-19", "20-24"]


def women(counts, draws=None, year=2019):
    counts = np.asarray(counts, dtype=float)
    areas = [f"{i:03}" for i in range(len(counts))]
    cube = make_cube(counts[:, None, :, None], area=areas, sex=["female"], age=AGES, year=[year])
    if draws is not None:
        dims = ("draw", *cube["population"].dims)
        cube["population_draws"] = count_variable(dims, draws[:, :, None, :, None], "draws")
    return cube


def test_hand_worked_scores():
    median = np.array([[90.0, 100.0], [130.0, 100.0]])
    draws = median + np.linspace(-20, 20, 101)[:, None, None]  # 90% lie within 18
    scores = posterior_scores(
        women(median, draws), women([[100, 125], [100, 100]]), women([[50, 125], [50, 100]])
    )
    young, old = scores["by_age"]
    assert young["model"] == pytest.approx({"mean": -0.1, "median": -0.1, "rmse": 0.05**0.5})
    assert young["linear"] == pytest.approx({"mean": 0.5, "median": 0.5, "rmse": 0.5})
    assert (young["within"], young["above"], young["below"]) == (0.5, 0, 0.5)
    assert (old["within"], old["above"], old["below"]) == (0.5, 0.5, 0)
    assert scores["totals"]["model"]["mean"] == pytest.approx((35 / 225 - 30 / 200) / 2)
    assert scores["totals"]["within"] == 1  # the draws of a sum are summed: within 36
    assert scores["pit"]["counts"] == [1, 0, 0, 0, 0, 1, 0, 1, 0, 1]


def test_a_calibrated_forecast_has_a_flat_histogram():
    sample = np.random.default_rng(0).normal(1000, 50, (401, 1000, 2))
    forecast = women(np.full((1000, 2), 1000), sample[1:])
    scores = posterior_scores(forecast, women(sample[0]), forecast)
    assert scores["cells"]["within"] == pytest.approx(0.9, abs=0.02)
    assert scores["pit"]["counts"] == pytest.approx([200] * 10, abs=45)


def test_the_census_is_cut_to_the_forecast_by_label():
    counts = np.ones((2, 2, 15, 1))
    counts[0, 1] = 4  # the women of area 001, which comes first here
    census = make_cube(counts, area=["001", "000"], age=[*map(str, range(10, 25))], year=[2019])
    median = np.array([[5.0, 5.0], [20.0, 20.0]])
    scores = posterior_scores(women(median, median[None]), census, census)
    assert scores["cells"]["model"]["rmse"] == 0


def test_empty_cells_have_no_relative_error_and_stay_json():
    forecast = women([[1, 5]], np.ones((3, 1, 2)))
    scores = posterior_scores(forecast, women([[0, 4]]), forecast)
    assert json.loads(json.dumps(scores, allow_nan=False))["by_age"][0]["model"]["rmse"] is None
    assert scores["cells"]["model"]["rmse"] == 0.25


def test_a_census_of_another_year_is_refused():
    forecast = women([[1, 1]], np.ones((3, 1, 2)))
    with pytest.raises(InputError, match="none of the census years 2020"):
        posterior_scores(forecast, women([[1, 1]], year=2020), forecast)
