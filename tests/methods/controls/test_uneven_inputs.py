"""Censuses and controls whose ages, sexes or dates do not line up."""

import numpy as np
import pandas as pd
import pytest
from samples import sample_cube, tidy

import popcube
from popcube import InputError, aggregate
from popcube.catalog.checks import verified
from popcube.catalog.stored import read_back
from popcube.cube.ages import age_groups, regroup_ages
from popcube.methods.controls.reconcile import rounding_unit
from popcube.methods.project import project

CUBE = sample_cube()
FUTURE = aggregate(sample_cube(years=(2030,), size=600, seed=1), "parent")


def summed(cube, keys, ages):
    table = tidy(regroup_ages(cube.sel(year=[2030]), ages))
    return table.groupby(["area", "year", *keys], as_index=False)["population"].sum()


@pytest.mark.parametrize("method", ["hamilton-perry", "logistic", "auto"])
@pytest.mark.parametrize(
    ("keys", "ages"),
    [(["sex"], ["0+"]), (["age"], age_groups(5, 80)), (["sex", "age"], age_groups(10, 60))],
)
def test_broad_controls_are_met_exactly(method, keys, ages):
    controls = summed(FUTURE, keys, ages)
    projected = project(CUBE, method=method, years=2030, controls=controls).compute()
    found = summed(aggregate(projected, "parent"), keys, ages)
    assert found["population"].tolist() == controls["population"].tolist()
    assert len(verified(read_back(projected), CUBE, [controls])) == 3
    with pytest.raises(RuntimeError, match="equals its controls"):
        verified(
            read_back(projected), CUBE, [controls.assign(population=controls["population"] + 1)]
        )


def test_broad_controls_keep_the_methods_own_detail():
    free = project(CUBE, method="hamilton-perry", years=2030, fractional=True)
    controls = summed(aggregate(free, "parent"), ["sex"], ["0+"])
    held = project(CUBE, method="hamilton-perry", years=2030, fractional=True, controls=controls)
    np.testing.assert_allclose(held["population"], free["population"])


def test_broad_controls_serve_one_census():
    controls = summed(FUTURE, ["sex"], ["0+"])
    projected = project(CUBE.sel(year=[2019]), method="ipf", years=2030, controls=controls)
    found = summed(aggregate(projected, "parent"), ["sex"], ["0+"])
    assert found["population"].tolist() == controls["population"].tolist()


def test_controls_that_cannot_be_lined_up_are_refused():
    straddling = summed(FUTURE, ["sex", "age"], ["0-14", "15+"])
    with pytest.raises(InputError, match="do not fit"):
        project(
            regroup_ages(CUBE, age_groups(10, 80)), method="ipf", years=2030, controls=straddling
        )
    with pytest.raises(InputError, match="Keep one of the two"):
        project(CUBE, method="ipf", years=2030, controls=[straddling, FUTURE])


@pytest.mark.parametrize("sums", ["total,,2030,21001\n", ",1,2030,6000\n,2,2030,15001\n"])
def test_areas_and_parents_may_share_codes_in_one_table(sums, tmp_path):
    cube = CUBE.assign_coords(area=list("123456"), parent=("area", list("111222")))
    rows = "".join(f"{i},{1 + (i > 3)},2030,{1000 * i}\n" for i in range(1, 7))
    (tmp_path / "controls.csv").write_text(f"area,parent,year,population\n{rows}{sums}")
    projected = popcube.project(cube, method="ipf", years=2030, controls=tmp_path / "controls.csv")
    totals = projected["population"].sel(year=2030).sum(("sex", "age"))
    assert totals.values.tolist() == [1000, 2000, 3000, 4000, 5000, 6000]


@pytest.mark.parametrize("keys", [["area"], ["area", "sex"], ["area", "age"], ["sex", "age"], []])
def test_a_published_table_whose_subtotals_are_rounded_apart(keys, tmp_path):
    detail = tidy(aggregate(sample_cube(years=(2025, 2030), seed=1), "parent")).drop(columns="name")
    sums = detail.groupby(["year", *keys], as_index=False)["population"].sum()

    def run(off):
        spoilt = sums.assign(population=sums["population"] + off * (sums.index == 0))
        table = pd.concat([detail, spoilt])[["area", "year", "sex", "age", "population"]]
        table.fillna("Total").to_csv(tmp_path / "controls.csv", index=False)
        return popcube.project(CUBE, method="ipf", years=2030, controls=tmp_path / "controls.csv")

    projected = run(1)
    found = tidy(aggregate(projected.sel(year=[2030]), "parent"))
    assert found["population"].tolist() == detail.query("year == 2030")["population"].tolist()
    assert any("the size of rounding" in warning for warning in projected.attrs["warnings"])
    with pytest.raises(InputError, match=r"2025: this total is .* but its parts sum to"):
        run(100)


def test_controls_in_thousands_are_remarked():
    controls = summed(FUTURE, [], ["0+"])
    for scale, remarked in ((1, False), (0.001, True)):
        scaled = controls.assign(population=controls["population"] * scale)
        notes = popcube.project(CUBE, method="ipf", years=2030, controls=scaled).attrs["warnings"]
        assert any("seem to be in thousands" in note for note in notes) == remarked


def test_hamilton_perry_keeps_infants_apart():
    fives = age_groups(5, 80)
    cube = regroup_ages(sample_cube(width=1), ["0", "1-4", *fives[1:]])
    options = {"method": "hamilton-perry", "years": "2009,2025,2040", "fractional": True}
    split, plain = project(cube, **options), project(regroup_ages(cube, fives), **options)
    np.testing.assert_allclose(regroup_ages(split, fives)["population"], plain["population"])
    people = split["population"].values
    np.testing.assert_allclose(people[..., :2], cube["population"])
    infants = people[:, :, 0] / people[:, :, 1]
    np.testing.assert_allclose(infants[..., -1], infants[..., 1])


@pytest.mark.parametrize("ratios", ["last", "averaged"])
def test_hamilton_perry_finds_its_base_in_a_yearly_series(ratios):
    yearly = sample_cube(years=range(2010, 2021))
    found, expected = (
        project(cube, method="hamilton-perry", years=2030, ratios=ratios)["population"]
        for cube in (yearly, yearly.sel(year=[2010, 2015, 2020]))
    )
    np.testing.assert_array_equal(found, expected)


def test_a_year_does_not_depend_on_the_others_asked_for():
    alone, both = (
        project(CUBE, method="logistic", years=years, fractional=True)["population"]
        for years in ("2030", "1999,2030")
    )
    np.testing.assert_allclose(both.sel(year=2030), alone.sel(year=2030))
    base, launch = CUBE["population"].sum(("area", "sex", "age")).values
    assert float(both.sel(year=1999).sum()) == pytest.approx(base * base / launch, rel=1e-4)


def test_intervals_speak_of_controls_only_where_some_were_given():
    for controls in (None, FUTURE):
        cube = popcube.project(CUBE, method="ipf", years=2030, controls=controls, intervals=True)
        assert ("The controls" in cube.attrs["intervals"]["covers"]) == (controls is not None)


def test_runaway_growth_names_its_area():
    cube = CUBE.copy(deep=True)
    cube["population"][3, :, :, 0] = 1
    for method in ("hamilton-perry", "geometric"):
        with pytest.raises(InputError, match="area 004: the projection reaches"):
            project(cube, method=method, years=2100).compute()


def test_the_command_line_explains_what_it_cannot_take(cli, tmp_path):
    file, yearless = tmp_path / "census.csv", tmp_path / "yearless.csv"
    tidy(CUBE).to_csv(file, index=False)
    tidy(CUBE.sel(year=[2019])).drop(columns="year").to_csv(yearless, index=False)
    flags = ("--method", "hamilton-perry", "--years", 2030, "-o", tmp_path / "out.zarr")
    for result in (cli("project", yearless, *flags), cli("backtest", yearless)):
        assert result.code == 2
        assert "`popcube ingest`: run that first" in result.err
    for name in ("cube", "dates"):
        assert f"no option '{name}'" in cli("project", file, *flags, "--set", f"{name}=1").err
    assert "001 take the pooled" in cli("project", file, *flags, "--set", "atypical=001").err


def test_one_exact_figure_after_many_round_ones_makes_the_unit_one():
    figures = np.full(5000, 300.0)
    assert rounding_unit(figures) == 100
    figures[-1] = 301
    assert rounding_unit(figures) == 1
