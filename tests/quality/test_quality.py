import json

import numpy as np
import pytest
from samples import sample_cube, tidy

import popcube
from popcube.catalog.readers import kenya
from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.preparation.steps import apply_step

NORTH_EAST = {"garissa", "mandera", "wajir"}


def sound_census(sizes, seed=0):
    """Poisson draws about a stable population: nothing is wrong but chance."""
    curve = np.exp(-0.02 * np.arange(91) - (np.arange(91) / 80) ** 4)
    mean = curve[:, None] * np.array([[1.03], [1]])[..., None] * np.exp([0, 0.2])
    counts = np.random.default_rng(seed).poisson(
        np.multiply.outer(sizes, mean / mean[..., 0].sum())
    )
    return make_cube(counts, area=range(len(sizes)), age=age_groups(1, 90), year=[2010, 2020])


def test_chance_alone_is_seldom_a_finding_at_any_size():
    result = popcube.check(sound_census(np.geomspace(3, 1e6, 3000)))
    assert (result.indices["un_index"] > 40).mean() > 0.2
    assert len(result.flagged) <= 3


@pytest.mark.parametrize(
    ("rule", "cells", "factor"),
    [
        ("whipple", np.s_[:, 25:70:5, 1], 2),
        ("myers", np.s_[:, 12::10, 1], 3),
        ("un-index", np.s_[0, np.arange(91) // 5 % 2 == 1, 1], 1.3),
        ("sex-ratio", np.s_[0, :, 1], 1.3),
        ("child-sex-ratio", np.s_[1, :5, 1], 0.7),
        ("growth", np.s_[..., 1], 0.65),
        ("cohort", np.s_[1, 30:35, 1], 0.4),
        ("empty", np.s_[..., 1], 0),
    ],
)
def test_each_planted_fault_is_found_in_its_area_alone(rule, cells, factor):
    cube = sound_census(np.full(30, 1e5))
    counts = cube["population"].values[7]
    counts[cells] = counts[cells] * factor
    result = popcube.check(cube)
    assert result.flagged == ["7"]
    assert result.indices["area"][0] == "7"
    assert result.findings.query("rule == @rule")["year"].tolist() == [2020]


def test_growth_and_cohort_ratios_by_hand():
    counts = np.array([[100, 80, 60, 40, 9], [7, 90, 88, 30, 373]]).T[None, None]
    ages, dates = age_groups(5, 20), ["2000-01-01", "2005-01-01"]
    cube = make_cube(counts, area=["A"], sex=["male"], age=ages, year=[2000, 2005], date=dates)
    result = popcube.check(cube)
    assert result.indices["growth"][1] == pytest.approx(100 * np.log(588 / 289) / 5)
    ratios = result.measures["cohort_ratios"].values[0, 1, 0]
    np.testing.assert_allclose(ratios, [0.9, 1.1, 0.5, np.nan])


@pytest.mark.parametrize(
    "part",
    [
        {"sex": "female", "ages": "15-49"},
        {"areas": ["001"], "years": 2019},
        {"ages": "80+"},
    ],
)
def test_any_part_of_a_census_can_be_checked(part, tmp_path):
    cube = apply_step(sample_cube(), "select", **part)
    result = popcube.check(cube, tmp_path / "page.html")
    assert result.total["population"].iloc[-1] == cube["population"][..., -1].sum()
    assert result.notes[0].replace("'", "&#39;") in (tmp_path / "page.html").read_text()


def test_of_a_projection_the_launch_census_is_checked():
    projected = popcube.project(sample_cube(), method="shift-share", years=[2030])
    assert popcube.check(projected).total["year"].tolist() == [2019]
    assert popcube.check(projected, year=2030).total["year"].tolist() == [2030]


def test_the_command_prints_the_worst_first_and_writes_a_page(cli, tmp_path, monkeypatch):
    cube = sample_cube(size=50_000)
    cube["population"].values[4, 0, 3:9] *= 3
    cube["name"].values[4] = "<b>$x$</b>"
    monkeypatch.chdir(tmp_path)
    tidy(cube).to_csv("census.csv", index=False)
    assert " 1. <b>$x$</b> (005)" in cli("check", "census.csv").out
    page = (tmp_path / "check.html").read_text()
    assert "1. &lt;b&gt;$x$&lt;/b&gt;" in page
    assert page.count("<img") >= 3

    printed = cli("check", "census.csv", "--json", "--no-page", "--level", "parent", "--year", 2009)
    rows = json.loads(printed.out)["indices"]
    assert [(row["area"], row["year"]) for row in rows] == [("P2", 2009), ("P1", 2009)]
    assert cli("check", "census.csv", "--level", "county").code == 2
    assert cli("check", "census.csv", "-o", "census.csv").code == 2


def test_kenya_manderas_fall_and_the_north_easts_ages(data):
    later = kenya.census_2019(table=data / "kenya/census2019/V3_T2.3.rda", single_years=True)
    dump = data / "kenya/census2009/ageincompletedyears_ruralorurban_sex.sql"
    earlier = kenya.census_2009(ages=dump, single_years=True)
    both = apply_step(earlier, "add-census", table=popcube.aggregate(later, "comparable"))
    for result in (popcube.check(both), popcube.check(later, level="county")):
        assert {area.lower() for area in result.flagged[:3]} == NORTH_EAST
        found = result.findings[result.findings["area"].isin(result.flagged[:3])]
        assert found.groupby("rule")["area"].nunique()[["whipple", "un-index"]].tolist() == [3, 3]
    falls = popcube.check(both).findings.query("rule == 'growth' and value < 0")
    assert falls["area"].tolist() == ["Mandera"]
    assert "falls 15%" in falls["finding"].iloc[0]


def test_kenya_five_year_groups_alone_show_the_north_east(data):
    [table] = (data / "kenya/codps").glob("*adm1*")
    names = popcube.check(table, year=2019).findings["name"].unique()
    assert {name.lower() for name in names[:3]} == NORTH_EAST


def test_likely_special_populations_are_pointed_out():
    cube = sample_cube(20)
    cube["population"][3, 0, 4:8] += 1000
    found = popcube.check(cube).findings.query("rule == 'special-population'")
    assert found[["area", "year"]].values.tolist() == [["004", 2019]]
    assert found["value"].item() == pytest.approx(4000, rel=0.1)
    assert "males aged 20-39" in found["finding"].item()
