"""One step of auto, worked by hand. Cells are so large that every change is fully trusted."""

import numpy as np
import pytest

from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.methods.auto.forecast import forecast, shipped_weights
from popcube.methods.engine.parts import Request

MILLION = 1e6
MALE, FEMALE = 0, 1
AGES = age_groups(5, 80)


def flat(areas):
    """A million in every cell, in 2010 and in 2020."""
    return np.full((areas, 2, len(AGES), 2), MILLION)


def ahead(counts, year=2030, **chosen):
    """In millions, with every weight zero but those chosen."""
    model = {
        part: {name: float(name == "repeated") for name in weights} | chosen.get(part, {})
        for part, weights in shipped_weights().items()
    }
    areas = len(counts)
    parents = {"parent": list("PPQ"[:areas])}
    cube = make_cube(counts, area=list("ABC"[:areas]), parents=parents, age=AGES, year=[2010, 2020])
    projected = forecast(cube, Request([year], fractional=True), model)
    return projected["population"].sel(year=year) / MILLION


def test_children_follow_the_women_and_not_the_men():
    counts = flat(2)
    counts[0, FEMALE] *= 3
    counts[1, MALE] *= 3
    # The nation keeps 4 million boys of 0-4, and A has three quarters of the women.
    assert ahead(counts).sel(sex="male", age="0-4").values == pytest.approx([3, 1], rel=1e-4)


def test_a_large_cohort_of_girls_brings_more_children_a_decade_later():
    counts = flat(1)
    counts[0, FEMALE, AGES.index("0-4"), 0] *= 1.6
    counts[0, FEMALE, AGES.index("10-14"), 1] *= 1.6
    # Women of 15-44 go from 6 to 6.6 million.
    assert ahead(counts).sel(age="0-4").values.ravel() == pytest.approx([1.1, 1.1], rel=1e-4)


def test_an_area_leans_toward_what_the_rest_of_its_parent_gained():
    counts = flat(3)
    counts[:, :, AGES.index("20-24"), 1] *= np.array([[1], [1.2], [0.8]])
    # B's 15 cohorts gained 0.2 / 15 on the whole, and those of 20-24 gained 1.2 / 1.01333 beyond
    # that. A large area takes three tenths of it from its siblings: 1.18421 ** 0.3 = 1.05203.
    # B's sibling did not change, and C has none. The nation keeps its 3 million.
    found = ahead(counts, cohorts={"siblings": 1.0}).sel(sex="male", age="20-24").values
    assert found == pytest.approx(3 * np.array([1.05203, 1, 1]) / 3.05203, rel=1e-4)


def test_a_trend_is_carried_on_in_part_and_then_fades():
    counts = flat(2)
    counts[..., 1] *= np.array([1.02, 0.98])[:, None, None]
    # The areas moved log(1.02 / 0.98) = 0.04 apart. Half of that is added in the first decade, and
    # in an old country nine tenths of the half in the second.
    for year, apart in ((2030, 0.04 + 0.02), (2040, 0.04 + 0.02 + 0.018)):
        weights = {"trend": 0.5, "trend_of_size": 0.5}
        a, b = ahead(counts, year, cohorts=weights).sel(sex="male", age="40-44").values
        assert np.log(a / b) == pytest.approx(apart, abs=2e-4)


def test_high_fertility_falls():
    # A million children a sex to 6 million women is 2 children a woman: the full decline applies.
    found = ahead(flat(1), nation={"fertility_decline": -0.1}).sel(age=["0-4", "5-9"]).values
    assert found == pytest.approx(np.exp(-0.1), rel=1e-4)
