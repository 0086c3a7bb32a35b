import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from popcube import InputError
from popcube.cube.schema import make_cube
from popcube.methods.project import project


def census(base, launch):
    counts = np.stack([base, launch], axis=-1)[:, None, None].astype(float)
    areas = list("ABCDEF"[: len(base)])
    return make_cube(counts, area=areas, sex=["female"], age=["0+"], year=[2000, 2010])


def totals(method, base, launch, year=2020, total=None, **options):
    if total is not None:
        options["controls"] = pd.DataFrame({"year": [year], "population": [total]})
    cube = project(census(base, launch), method=method, years=year, fractional=True, **options)
    return cube["population"].sel(year=year).values.ravel()


def test_linear_goes_on_and_stops_at_zero():
    assert totals("linear", [100, 100], [120, 30], 2025) == pytest.approx([150, 0])
    warned = project(census([100], [30]), method="linear", years=2025).attrs["warnings"]
    assert "area A runs out of people" in warned[0]


@pytest.mark.parametrize("method", ["geometric", "exponential"])
def test_compound_growth(method):
    assert totals(method, [100, 100, 0, 5], [121, 81, 7, 0], 2015) == pytest.approx(
        [133.1, 72.9, 7, 0]
    )


def test_the_logistic_curve_worked_by_hand():
    # Under a ceiling of 400 the odds of room go 3, 1, and so 1/3.
    assert totals("logistic-curve", [100], [200]) == pytest.approx([300])
    assert totals("logistic-curve", [100], [200], 2200) == pytest.approx([400])
    # Under 300 they go 2, 1/2, 1/8.
    assert totals("logistic-curve", [100, 100], [200, 200], ceilings={"B": 300}) == pytest.approx(
        [300, 800 / 3]
    )


def test_ceilings_come_from_a_table(tmp_path):
    (tmp_path / "c.csv").write_text("area,ceiling\nA,300\n")
    found = totals("logistic-curve", [100], [200], ceilings=str(tmp_path / "c.csv"))
    assert found == pytest.approx([800 / 3])


@pytest.mark.parametrize(("ceilings", "said"), [({"A": 150}, "above"), ({"Z": 500}, "no area")])
def test_bad_ceilings_are_refused(ceilings, said):
    with pytest.raises(InputError, match=said):
        totals("logistic-curve", [100], [200], ceilings=ceilings)


def test_share_of_growth_is_the_textbook_one_where_all_gain():
    # A took a quarter of the growth, and takes a quarter of the next 120.
    assert totals("share-of-growth", [100, 200], [110, 230], total=460) == pytest.approx([140, 320])


def test_share_of_growth_with_gains_and_losses_that_cancel():
    # Plain shares would divide by zero. The gain of 50 rises by a fifth, and the loss falls by one.
    assert totals("share-of-growth", [100, 200], [150, 150], total=320) == pytest.approx([210, 110])


def test_the_fastest_grower_does_not_shrink_most_when_the_parent_turns():
    assert totals("share-of-growth", [100, 190], [200, 200], total=360) == pytest.approx([180, 180])


def test_growth_difference_worked_by_hand():
    # The parent grew by 1.2 and now grows by 1.1; A ran 0.3 above it and B 0.1 below.
    raw = np.array([150 * 1.4, 330 * 1.0])
    found = totals("growth-difference", [100, 300], [150, 330], total=528)
    assert found == pytest.approx(raw * 528 / raw.sum())


@given(
    st.sampled_from(["share-of-growth", "growth-difference"]),
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 999)), max_size=5),
    st.integers(0, 9999),
    st.sampled_from([1990, 2005, 2011, 2060]),
)
def test_parents_totals_are_always_met(method, pairs, total, year):
    found = totals(method, *zip((900, 3), *pairs, strict=True), year, total)
    assert found.min() >= 0
    assert found.sum() == pytest.approx(total)
