"""The error model's parts, worked by hand."""

import numpy as np
import pytest

from popcube.cube.hierarchy import Grouping
from popcube.cube.schema import make_cube
from popcube.evaluation import error_model, interval_scores, variance_shares
from popcube.evaluation.error_model import OF_AGES, OF_TOTALS, Horizon, PlaceVariance, Sums
from popcube.evaluation.volatility import CAUSES, Country, read_volatility

NO_ERROR = dict.fromkeys((*OF_TOTALS, *OF_AGES), 0) | {"horizon_power": 1, "age_horizon_power": 0.5}


def four_areas(before):
    counts = np.array([before, [1000, 1000, 1000, 1000]], float).T[:, None, None]
    axes = {"area": list("abcd"), "sex": ["total"], "age": ["0+"], "year": [2009, 2019]}
    return make_cube(counts, parents={"parent": list("PPQQ")}, **axes)


def test_the_half_width():
    model = NO_ERROR | {"nation_any": 0.03, "born_any": 0.2}
    people, decades = np.full((1, 1), 40_000.0), np.array([1, 2])
    places = PlaceVariance(people, 0.04**2, 0.04**2, 1, 1)
    parts = error_model.variances(
        model, Country(1e6, 0, 0, 0), places, people, Horizon(decades, decades), {}
    )
    everyone, born = (np.array([share, 0, 0, 0])[:, None, None] for share in (0, 0.6))
    assert error_model.half_width(parts, Sums(people, people, everyone, 0))[0] == pytest.approx(
        [0.05, 0.1]
    )
    assert error_model.half_width(parts, Sums(people, people, born, 0))[0, 0] == pytest.approx(0.13)


def test_a_parents_error_is_shared_by_its_areas_and_theirs_are_not():
    cube = four_areas([1000] * 4)
    model = NO_ERROR | {"area_any": 2, "parent_any": 3}
    described = {"model": model, "levels": ["area", "parent"], "given": {}, "free_levels": 2}
    cube = variance_shares.with_variance_shares(
        cube.assign_attrs(intervals=described), read_volatility(cube)[1]
    )

    def variance(*index):
        return variance_shares.of_groups(cube, Grouping(np.unique(index), np.array(index)))[0, 1]

    assert variance(0, 1, 2, 3) == 4 + 9
    assert variance(0, 0, 1, 1) == 4 / 2 + 9
    assert variance(0, 1, 0, 1) == 4 / 2 + 9 / 2
    assert variance(0, 0, 0, 0) == 4 / 4 + 9 / 2


def test_growth_is_measured_against_the_parents():
    country, (areas, parents) = read_volatility(four_areas([950, 1050, 500, 500]))
    assert country.growth == pytest.approx(np.log(4 / 3), rel=1e-3)
    faster, slower = (np.sqrt(areas.causes[:2, CAUSES.index(c)]) for c in ("faster", "slower"))
    assert faster == pytest.approx([0.051, 0], abs=1e-3)
    assert slower == pytest.approx([0, 0.049], abs=1e-3)
    assert parents.spread > areas.spread


def test_coverage_and_scores():
    actual = np.array([[[60, 40]], [[100, 100]]])
    totals = np.array([90, 170]), np.array([110, 190])
    found = interval_scores.by_area(totals, (actual - [5, -1], actual + 5), actual)
    assert found["coverage"].tolist() == [100, 0]
    assert found["cell_coverage"].tolist() == [50, 50]
    assert found["interval_score"] == pytest.approx([20, (20 + 10 * 10) / 2])
    assert found["cell_interval_score"] == pytest.approx([10 + 4 + 10, 12])
