"""Indices, smoothers and graduation against the figures that DemoTools quotes."""

import json

import numpy as np
import pytest

import popcube
from popcube.cube.ages import age_label
from popcube.cube.schema import make_cube
from popcube.kernels import age_indices, graduation, smoothing
from popcube.preparation.steps import apply_step


def cases(oracles, name):
    found = json.loads((oracles / f"{name}.json").read_text())["cases"]
    assert found
    return [(case, case["inputs"]) for case in found]


def assert_matches(value, case):
    expected = np.array(case["expected"], dtype=float)
    defined = ~np.isnan(expected)
    assert np.abs(np.asarray(value) - expected)[defined].max() <= case["abs_tolerance"], case[
        "name"
    ]


def as_cube(inputs):
    """One area. The small addition keeps the counts from being rounded to whole persons."""
    starts = inputs["age_lower"]
    last = np.inf if inputs.get("last_is_open") else 2 * starts[-1] - starts[-2]
    ages = [age_label(*pair) for pair in zip(starts, [*starts[1:], last], strict=True)]
    sexes = [inputs.get(sex, inputs.get("population")) for sex in ("male", "female")]
    return make_cube(np.array(sexes)[None, ..., None] + 1e-7, area=["A"], age=ages, year=[2000])


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("age_ratio_score", "age_ratio_score_male"),
        ("sex_ratio_score", "sex_ratio_score"),
        ("un_age_sex_accuracy", "un_index"),
    ],
)
def test_scores_of_five_year_groups(oracles, name, column):
    for case, inputs in cases(oracles, name):
        assert_matches(popcube.check(as_cube(inputs)).indices[column][0], case)


def test_whipple(oracles):
    for case, inputs in cases(oracles, "whipple"):
        assert_matches(popcube.check(as_cube(inputs)).indices["whipple"][0] / 100, case)


def test_myers(oracles):
    for case, inputs in cases(oracles, "myers"):
        ages, variant = (inputs["lo"], inputs["hi"]), inputs["variant"]
        assert_matches(age_indices.myers(np.array(inputs["population"]), *ages, variant), case)
        if ages == (10, 89):
            column = "myers_pas" if variant == "pas" else "myers"
            assert_matches(popcube.check(as_cube(inputs)).indices[column][0], case)


@pytest.mark.parametrize(
    "name", ["arriaga", "carrier_farrag", "karup_king_newton", "united_nations", "strong"]
)
def test_smoothers(oracles, name):
    for case, inputs in cases(oracles, f"smooth_{name}"):
        *closed, open_group = inputs["population"]
        assert_matches([*getattr(smoothing, name)(np.array(closed)), open_group], case)
        options = {"method": name.replace("_", "-"), "keep_totals": False}
        smoothed = apply_step(as_cube(inputs), "smooth", **options)
        assert_matches(smoothed["population"].values[0, 0, :, 0], case)


@pytest.mark.parametrize("method", ["sprague", "beers"])
def test_graduation_formulas(oracles, method):
    for case, inputs in cases(oracles, f"graduate_{method}"):
        groups, open_group = np.split(np.array(inputs["population"]), [-1])
        if not inputs["last_is_open"]:
            groups, open_group = np.array(inputs["population"]), []
        formula = "beers-modified" if "modified" in case["name"] else method
        singles = graduation.osculate(groups, formula)
        if "age0" in inputs:
            singles = graduation.with_infants(singles, np.array(inputs["age0"]))
        assert_matches(np.append(singles, open_group)[case["expected_ages"]], case)


def test_the_step_graduates_as_sprague_does(oracles):
    [(case, inputs)] = cases(oracles, "graduate_sprague")
    singles = apply_step(as_cube(inputs), "graduate")["population"].values[0, 0, :, 0]
    assert_matches(singles[case["expected_ages"]], case)
    np.testing.assert_allclose(singles, case["recomputed_all_ages"], atol=1e-4)


def test_the_step_uses_a_count_of_infants(oracles):
    case, inputs = cases(oracles, "graduate_beers")[-1]
    under_five, *older = inputs["population"]
    inputs["population"] = [inputs["age0"], under_five - inputs["age0"], *older]
    inputs["age_lower"].insert(1, 1)
    singles = apply_step(as_cube(inputs), "graduate", method="beers")["population"]
    expected = np.array(case["expected"])
    # The published ratios have four decimals, so they keep a group's total only nearly.
    np.testing.assert_allclose(singles.values[0, 0, : len(expected), 0], expected, rtol=1e-5)
