import numpy as np
import pandas as pd
import pytest
from samples import sample_cube, tidy

from popcube import InputError, aggregate
from popcube.cube.ages import age_groups, regroup_ages
from popcube.methods.project import project

CUBE = sample_cube()
FUTURE = sample_cube(years=(2025, 2030), size=600, seed=1)


def by_age(level):
    table = tidy(aggregate(FUTURE, level))[["area", "year", "sex", "age", "population"]]
    return table.drop(columns="area") if level == "total" else table


def as_totals(level):
    keys = ["year"] if level == "total" else ["area", "year"]
    return by_age(level).groupby(keys, as_index=False)["population"].sum()


def run(controls, cube=CUBE, method="logistic", years="2025,2030", **options):
    projected = project(cube, method=method, years=years, controls=controls, **options)
    return projected.drop_sel(year=2019).compute()


def sums(cube, level, *dims):
    return aggregate(cube, level)["population"].sum(dims or []).values


@pytest.mark.parametrize("method", ["hamilton-perry", "constant-share", "shift-logistic"])
@pytest.mark.parametrize("level", ["total", "parent", "area"])
def test_controls_hold_at_any_level_as_totals_or_by_age(method, level):
    assert (sums(run(by_age(level), method=method), level) == sums(FUTURE, level)).all()
    result = run(as_totals(level), method=method)
    assert (sums(result, level, "sex", "age") == sums(FUTURE, level, "sex", "age")).all()


@pytest.mark.parametrize("method", ["hamilton-perry", "logistic"])
@pytest.mark.parametrize("level", ["parent", "area"])
def test_national_ages_and_local_totals_hold_together_in_one_table(method, level):
    result = run(pd.concat([by_age("total"), as_totals(level)]), method=method)
    assert (sums(result, "total") == sums(FUTURE, "total")).all()
    assert (sums(result, level, "sex", "age") == sums(FUTURE, level, "sex", "age")).all()


def test_totals_of_several_levels_in_one_table():
    result = run(pd.concat([as_totals(level) for level in ("area", "total", "parent")]))
    assert (sums(result, "area", "sex", "age") == sums(FUTURE, "area", "sex", "age")).all()


def test_margins_that_disagree_are_refused_by_name():
    totals = as_totals("area")
    totals.loc[(totals["area"] == "005") & (totals["year"] == 2030), "population"] += 20
    with pytest.raises(InputError, match=r"parent P2, 2030: the controls for each area sum to"):
        run([by_age("parent"), totals])


def test_age_controls_that_disagree_name_the_age_group():
    national = by_age("total")
    national.loc[national["age"] == "10-14", "population"] += 50
    with pytest.raises(InputError, match="male 10-14, 2025"):
        run([by_age("parent"), national])


def test_a_gap_of_one_person_is_mended_and_reported():
    totals = as_totals("area")
    totals.loc[0, "population"] += 1
    result = run([by_age("parent"), totals])
    assert (sums(result, "parent") == sums(FUTURE, "parent")).all()
    assert any("differ by up to 1 persons" in warning for warning in result.attrs["warnings"])


def test_an_age_group_that_nobody_has_is_refused_unless_cells_may_be_filled():
    cube = CUBE.copy(deep=True)
    cube["population"][3:, 1, -1] = 0
    with pytest.raises(InputError, match=r"parent P2, 2025: .* female 80\+.*spare_seed"):
        run(by_age("parent"), cube)
    filled = run(by_age("parent"), cube, spare_seed=0.001)
    assert (sums(filled, "parent") == sums(FUTURE, "parent")).all()


def test_an_empty_area_with_a_control_is_refused_by_name():
    cube = CUBE.copy(deep=True)
    cube["population"][2] = 0
    with pytest.raises(InputError, match="area 003, 2025"):
        run(as_totals("area"), cube)


def test_years_between_controls_are_interpolated():
    result = run(as_totals("total"), years=2026, fractional=True)
    first, last = sums(FUTURE, "total", "sex", "age")[0]
    assert result["population"].sum() == pytest.approx(0.8 * first + 0.2 * last)
    assert "2026" in result.attrs["warnings"][0]


def test_finer_ages_are_summed():
    broad = age_groups(10, 60)
    result = run(by_age("total"), regroup_ages(CUBE, broad))
    assert (sums(result, "total") == sums(regroup_ages(FUTURE, broad), "total")).all()


def test_fractional_controls_are_rounded_cell_by_cell():
    controls = by_age("parent").assign(population=lambda table: table["population"] * 1.013)
    assert (sums(run(controls), "parent") == np.rint(sums(FUTURE, "parent") * 1.013)).all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.iloc[1:], "no figure for parent P1, male, 0-4, 2025"),
        (lambda t: t.replace({"P2": "P22"}), "no area or parent 'P22'. Did you mean P2"),
        (lambda t: pd.concat([t, t.iloc[:1]]), "given twice"),
        (lambda t: t.assign(population=-1), "not a count"),
        (lambda t: t[t["age"] != "80+"], "up to 75-79. do not fit"),
        (lambda t: t.drop(columns="year"), "no year"),
    ],
)
def test_bad_controls_are_named(spoil, message):
    with pytest.raises(InputError, match=message):
        run(spoil(by_age("parent")))
