import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from samples import sample_cube, tidy

import popcube
from popcube.cube.detail import Detail, as_counted
from popcube.cube.schema import DIMS, make_cube
from popcube.cube.variables import count_variable
from popcube.evaluation import holdout
from popcube.evaluation.backtest import USUAL
from popcube.evaluation.measures import by_area
from popcube.methods.project import project

YEARS = (1999, 2009, 2019)


@pytest.fixture
def table(tmp_path):
    tidy(sample_cube(years=YEARS)).to_csv(tmp_path / "census.csv", index=False)
    return tmp_path / "census.csv"


def test_measures_worked_by_hand():
    forecast = np.array([[[60, 30, 4], [60, 15, 0]]])
    actual = np.array([[[40, 25, 0], [60, 25, 0]]])
    found = {name: values.item() for name, values in by_area(forecast, actual).items()}
    assert found == pytest.approx(
        {
            "forecast": 169,
            "actual": 150,
            "error": 1900 / 150,
            "tape": 1900 / 150,
            "mape": 15,
            "malpe": 5,
            "age_sex_error": 26,
            "empty_age_groups": 1,
        }
    )


def test_scores_worked_by_hand_and_small_areas_left_out():
    counts = np.array([[100, 200, 250], [1000, 1000, 1000], [300, 200, 200], [5, 5, 0]])
    cube = make_cube(counts[:, None, None], area=list("ABCD"), sex=["male"], age=["0+"], year=YEARS)
    found = popcube.backtest(cube, methods=["hamilton-perry", "linear"])
    scores = found.table.loc["linear"]  # errors of +20%, 0% and -50%
    assert scores["areas"] == 3
    assert scores[["tape", "median_tape", "p90_tape", "malpe"]].tolist() == pytest.approx(
        [70 / 3, 20, 44, -10]
    )
    assert scores["rmse"] == pytest.approx(np.sqrt(12_500 / 3))
    assert "needs age groups" in found.skipped["hamilton-perry"]
    assert "1 of 4 area forecasts" in found.notes[1]
    (linear,) = found.to_dict(by_area=True)["methods"]
    assert [(row["size"], row["tape"]) for row in linear["by_size"]] == [
        ("100-999", pytest.approx(35)),
        ("1,000-4,999", 0),
    ]
    assert linear["by_area"][3]["tape"] is None


@pytest.mark.parametrize("launch", [2009, 2014])
def test_nothing_after_the_launch_reaches_any_method(launch):
    cube = sample_cube(years=(1999, 2004, 2009, 2014, 2019))
    changed = cube.copy(deep=True)
    later = changed["year"].values > launch
    changed["population"].values[..., later] = cube["population"].values[::-1, ..., later] * 3
    first, second = (
        popcube.backtest(c, launch=launch).by_area().sort_index() for c in (cube, changed)
    )
    assert len(first) == 6 * len(USUAL)
    assert (first["forecast"] == second["forecast"]).all()
    assert (first["actual"] != second["actual"]).all()


def test_true_totals_are_used_and_declared():
    cube = sample_cube(years=YEARS)
    found = popcube.backtest(cube, methods="logistic", true_totals="parent")
    areas = found.by_area()
    assert areas["forecast"][:3].sum() == pytest.approx(areas["actual"][:3].sum())
    assert "true totals for each parent" in found.notes[0]
    exact = popcube.backtest(cube, methods="ipf", true_totals="area", by_age=True)
    assert exact.table["age_sex_error"].item() == pytest.approx(0, abs=1e-6)


def test_the_forecast_is_for_census_night():
    counts = np.array([100.0, 200, 305]).reshape(1, 1, 1, 3)
    dates = ["1999-07-01", "2009-07-01", "2020-01-01"]
    years = [1999, 2009, 2020]
    cube = make_cube(counts, area=["A"], sex=["male"], age=["0+"], year=years, date=dates)
    assert popcube.backtest(cube, methods="linear").table["tape"].item() == pytest.approx(0)


def test_a_rolling_origin_pools_its_trials():
    cube = sample_cube(years=range(1999, 2020, 5))
    found = popcube.backtest(cube, methods="linear", rolling=True, launch=2009)
    assert [(t.launch, t.target) for t in found.trials] == [(2004, 2014), (2009, 2019)]
    (result,) = found.results
    assert result.summary["tape"] == pytest.approx(np.mean([t["tape"] for t in result.by_trial]))


def test_a_posterior_for_some_people_is_scored_on_them(monkeypatch, cli, table):
    project = holdout.project

    def for_women(cube, *, method, **options):
        found = project(cube, method="linear" if method == "bayes" else method, **options)
        if method == "bayes":
            found = found.isel(sex=[1], age=slice(3, 10))
            draws = np.linspace(0.5, 1.5, 11).reshape(-1, 1, 1, 1, 1) * found["population"].values
            found["population_draws"] = count_variable(("draw", *DIMS), draws, "draws")
        return found

    monkeypatch.setattr(holdout, "project", for_women)
    arguments = ("backtest", table, "--method", "bayes", "--method", "geometric")
    geometric, bayes = json.loads(cli(*arguments, "--json").out)["methods"]
    assert (geometric["rank"], bayes["rank"], bayes["part"]) == (1, None, "female 15-49")
    assert bayes["posterior"][0]["cells"]["count"] == 42
    base, launch, counted = popcube.ingest(table)["population"].values[:, 1, 3:10, -3:].T / 1.0
    assert bayes["posterior"][0]["cells"]["proportional"]["mean"] == pytest.approx(
        np.mean(1 - launch**2 / base / counted), abs=1e-3
    )
    assert "PIT histogram" in cli(*arguments, "-o", table.with_name("p.html")).out
    assert "PIT histogram" in table.with_name("p.html").read_text()


def test_the_command_ranks_every_usual_method(cli, table):
    found = json.loads(cli("backtest", table, "--json").out)
    errors = [method["age_sex_error"] for method in found["methods"]]
    assert {method["method"] for method in found["methods"]} == set(USUAL)
    assert errors == sorted(errors)
    text = cli("backtest", table, "--by", "age", "--by", "area").out
    assert f"{errors[0]:.2f}" in text
    assert "MAPE by age" in text


def test_options_reach_the_methods_that_have_them(cli, table):
    methods = ("linear", "hamilton-perry", "hamilton-perry:ratio_ceiling=2,change=mixed")
    arguments = [part for method in methods for part in ("--method", method)]
    found = json.loads(cli("backtest", table, *arguments, "--set", "ratio_ceiling=1", "--json").out)
    ceilings = {m["method"]: m["options"].get("ratio_ceiling") for m in found["methods"]}
    assert ceilings == dict(zip(methods, (None, 1, 2), strict=True))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--method", "liner"], "Did you mean linear?"),
        (["--set", "celing=1"], "none of the methods has the option 'celing'"),
        (["--set", "ratio_ceiling=high"], "option ratio_ceiling"),
        (["--method", "linear:ceiling=1"], "linear has no option"),
        (["--years", "2019"], "there is only one"),
        (["--years", "2000,2019"], "no census of 2000"),
        (["--launch", "2019"], "Choose from: 1999, 2009"),
        (["--true-totals", "county"], "no level 'county'"),
        (["--min-population", "1e9"], "Lower --min-population"),
        (["--by", "sise"], "Did you mean size?"),
        (["-o", "page.pdf"], "ends in .html"),
    ],
)
def test_bad_requests_exit_with_two(cli, table, arguments, said):
    result = cli("backtest", table, *arguments)
    assert (result.code, result.out) == (2, "")
    assert said in result.err


def test_the_page_has_maps_and_keeps_names_as_text(tmp_path):
    import geopandas as gpd
    from shapely import box

    cube = sample_cube(years=YEARS).assign_attrs(notice="Fictional <data>.")
    cube = cube.assign_coords(name=("area", np.array(["<script>$x^$"] * 6, dtype=object)))
    shapes = [box(i, 0, i + 1, 1) for i in range(6)]
    polygons = gpd.GeoDataFrame({"code": cube["area"].values}, geometry=shapes, crs=4326)
    popcube.backtest(cube, tmp_path / "b.html", methods=["auto", "ipf"], boundaries=polygons)
    page = (tmp_path / "b.html").read_text()
    assert page.count("data:image/svg+xml") == 4
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "Fictional &lt;data&gt;." in page


def test_the_second_of_two_censuses_is_forecast_from_the_first():
    cube = sample_cube()
    found = popcube.backtest(cube)
    assert (found.table.index.tolist(), found.controls) == (["auto"], None)
    dates = {2019: cube["date"].values[-1]}
    made = project(cube.isel(year=[0]), method="auto", years=2019, dates=dates, fractional=True)
    totals = made["population"].values[..., -1].sum((1, 2))
    assert found.by_area()["forecast"].to_numpy() == pytest.approx(totals)


def test_apportioned_areas_are_said_to_flatter():
    cube = sample_cube().assign_coords(apportioned=("area", [0, 0, 0, 0.05, 0.5, 1]))
    assert "2 of the areas were partly apportioned" in " ".join(popcube.backtest(cube).notes)


def test_totals_alone_at_two_dates_are_given_the_true_total():
    found = popcube.backtest(as_counted(sample_cube(), Detail(("total",), ("0+",))), methods="auto")
    assert found.controls == {"level": "total", "by_age": False} and "true totals" in found.notes[0]
    assert found.by_area()["forecast"].sum() == pytest.approx(found.by_area()["actual"].sum())


def test_every_method_can_follow_a_country(cli, data):
    table = data / "backtest" / "malawi_districts.csv.gz"
    found = json.loads(cli("backtest", table, "--country", "Malawi", "--json").out)
    assert {"auto", "ipf"} <= {method["method"] for method in found["methods"]}
    assert found["controls"] is None and "may know of the held-out years" in found["notes"][-2]


def test_true_totals_let_more_methods_run_from_one_census():
    found = popcube.backtest(sample_cube(), true_totals="total")
    assert set(found.table.index) == {"auto", "ipf", "constant-share"}


def test_the_papers_tables_follow_from_their_inputs(data):
    papers = data.parent / "papers"
    if not papers.is_dir():
        pytest.skip("needs the folder `papers` beside POPCUBE_DATA")
    published = runpy.run_path(str(Path(__file__).parents[2] / "scripts/validation/published.py"))
    mose, nthenge = published["mose_table"](papers), published["nthenge_table"](papers)
    for measure in ("TAPE", "MAPE"):
        assert list(mose[f"own {measure}"]) == pytest.approx(mose[f"printed {measure}"], abs=0.1)
    assert list(nthenge["own"]) == pytest.approx(list(nthenge["printed"]), abs=1)
    assert nthenge["own"]["Nyeri", 2030] == pytest.approx(1_066_849, abs=1)
