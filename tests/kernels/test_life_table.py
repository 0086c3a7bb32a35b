import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from popcube.kernels.life_table import life_table, scale_to_expectancy, single_year_rates

STARTS = np.array([0, 1, *range(5, 85, 5)])
MX = np.r_[0.06, 0.005, 0.001 + 0.00007 * np.exp(0.09 * (STARTS[2:] + 2.5))]


@pytest.mark.parametrize("number", range(3))
def test_published_tables(oracles, number):
    case = json.loads((oracles / "life_table_abridged.json").read_text())["cases"][number]
    inputs = case["inputs"]
    starts = np.array(inputs["age_lower"])
    ax = np.r_[0.33, 1.558, np.diff(starts)[2:] / 2] if "q0" in inputs else None
    female = inputs["sex"] == "female"
    table = life_table(np.array(inputs["mx"]), starts, female, ax=ax, q0=inputs.get("q0"))
    assert table.ex == pytest.approx(case["expected"], abs=case["abs_tolerance"])
    assert table.qx == pytest.approx(case["recomputed_columns"]["qx"], abs=1e-6)


@given(st.floats(15, 110), st.booleans())
def test_scaling_reaches_any_life_expectancy(target, female):
    ages = np.arange(101)
    scaled = scale_to_expectancy(single_year_rates(MX, STARTS, female, 100), ages, female, target)
    assert life_table(scaled, ages, female).ex[0] == pytest.approx(target, abs=1e-5)


def test_single_years_keep_survivorship_and_the_open_group():
    abridged = life_table(MX, STARTS, True)
    singles = life_table(single_year_rates(MX, STARTS, True, 100), np.arange(101), True)
    assert singles.lx[STARTS] == pytest.approx(abridged.lx)
    assert singles.ex[80] == pytest.approx(1 / MX[-1])
    assert singles.ex[0] == pytest.approx(abridged.ex[0], abs=0.05)


def test_a_first_group_of_five_years_gives_nearly_the_same_table():
    table = life_table(MX, STARTS, False)
    joined = np.r_[(1 - table.lx[2]) / table.Lx[:2].sum(), MX[2:]]
    singles = single_year_rates(joined, np.delete(STARTS, 1), False, 100)
    assert life_table(singles, np.arange(101), False).ex[0] == pytest.approx(table.ex[0], abs=0.05)


def test_ages_past_the_top_are_pooled():
    ages = np.arange(111)
    mx = 0.0005 + 0.00003 * np.exp(0.095 * ages)
    pooled = life_table(single_year_rates(mx, ages, True, 100), ages[:101], True)
    assert pooled.ex == pytest.approx(life_table(mx, ages, True).ex[:101])
