"""`popcube run` from tables, with no catalog."""

import json
import re
import shutil

import pandas as pd
import pytest
import xarray as xr
from fastapi.testclient import TestClient

import popcube
from popcube.catalog import drafting
from popcube.service.app import make_app

POLYGONS = popcube.example("districts.geojson")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A run whose inputs have awkward names, and whose table needs an option."""
    folder = tmp_path_factory.mktemp("planner's ü")
    table = pd.read_csv(popcube.example("census.csv"), dtype=str)
    table = table.replace({"Kesbeth": "<b>K&</b>", "Isuru": "../<i>Isuru"})
    table.rename(columns={"population": "n"}).assign(m="1").to_csv(folder / "a b.csv", index=False)
    shutil.copy(POLYGONS, folder)
    return popcube.run(
        folder / "a b.csv",
        boundaries=folder / POLYGONS.name,
        columns={"count": "n"},
        out=folder / "out" / "run",
    )


def test_tables_become_a_run_with_intervals_a_check_and_a_test(made):
    assert made["years"] == list(range(2020, 2041)) and made["method"]["name"] == "auto"
    assert (made["backtest"]["launch"], made["backtest"]["target"]) == (2010, 2020)
    assert {"backtest.html", "catalog.toml", "check.html", "layers.gpkg"} <= set(made["files"])
    assert "population_upper" in popcube.open_cube(made["folder"])


def test_the_catalog_left_behind_gives_the_same_cube_after_a_move(made, tmp_path):
    moved = shutil.copytree(made["folder"].parents[1], tmp_path / "moved") / "out" / "run"
    popcube.run(moved / "catalog.toml", out=moved)
    xr.testing.assert_identical(popcube.open_cube(moved), popcube.open_cube(made["folder"]))
    assert (moved / "catalog.toml").read_bytes() == (made["folder"] / "catalog.toml").read_bytes()


def test_an_edited_catalog_is_kept_and_an_unedited_one_is_replaced(made, tmp_path):
    text = (made["folder"] / "catalog.toml").read_text("utf-8")
    for _ in range(2):
        drafting.leave(text, tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["catalog.toml"]
    (tmp_path / "catalog.toml").write_text(text + "[[limits]]\n", "utf-8")
    with pytest.warns(popcube.PopcubeWarning, match=r"kept as catalog\.yours\.toml"):
        drafting.leave(text, tmp_path)
    assert (tmp_path / "catalog.yours.toml").read_text("utf-8").endswith("[[limits]]\n")


def test_the_report_opens_with_what_a_planner_needs(made):
    page = (made["folder"] / "report.html").read_text("utf-8")
    first = ["Main results", "How far to trust them", "What to check locally"]
    assert re.findall("<h2>(.*?)</h2>", page)[:3] == first
    assert "From 2020 to 2040 the number of people rises by" in page
    assert "from 2.83 million to" in page and "forecast 2020 from the censuses up to 2010" in page
    assert "<b>K&" not in page and "<i>Isuru" not in page


def test_each_parent_has_a_profile_with_its_own_figures(made):
    people = popcube.indicator(made["folder"], "school_age", level="parent").sel(year=2030)
    pages = made["profiles"]["parent"]
    assert list(pages) == people["area"].values.tolist()
    with TestClient(make_app(made["folder"]), base_url="http://127.0.0.1") as client:
        for parent, path in pages.items():
            page = client.get(f"/{path}").text
            assert f">{people.sel(area=parent).item():,}<" in page
            assert "<b>K&" not in page and "<i>Isuru" not in page


def test_totals_alone_at_two_dates_become_a_served_run(cli, tmp_path):
    table = pd.read_csv(popcube.example("census.csv"), dtype={"area": str}).query("year > 2000")
    table.groupby(["area", "year"])["population"].sum().to_csv(tmp_path / "totals.csv")
    out = tmp_path / "run"
    done = cli("run", tmp_path / "totals.csv", "--boundaries", POLYGONS, "--out", out)
    assert done.code == 0, done.err
    tested = json.loads((out / "run.json").read_bytes())["backtest"]
    assert (tested["launch"], tested["target"], tested["given_total"]) == (2010, 2020, True)
    with TestClient(make_app(out), base_url="http://127.0.0.1") as client:
        features = client.get("/collections/area/items?year=2020&limit=100").json()["features"]
    assert sum(feature["properties"]["population"] for feature in features) == 2_828_144


def test_set_reaches_the_method_and_the_catalog_left_behind(cli, tmp_path):
    chosen = ("--method", "hamilton-perry", "--set", "ratio-ceiling=1.2", "--years", "2030")
    done = cli("run", popcube.example("census.csv"), *chosen, "--out", tmp_path)
    assert done.code == 0, done.err
    assert popcube.open_cube(tmp_path).attrs["method"]["parameters"]["ratio_ceiling"] == 1.2
    assert "ratio_ceiling = 1.2" in (tmp_path / "catalog.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["demo", "--years", "2030"], "a catalog takes no years"),
        ([popcube.example("census.csv"), "--variant", "low"], "variant needs a country"),
        ([popcube.example("census.csv"), "--country", "KEN", "--variant", "hi"], "mean high?"),
        ([popcube.example("census.csv"), "--set", "damping=1"], "no option 'damping'"),
        (["kenia"], "Did you mean kenya"),
        (["absent.csv"], "absent.csv"),
        ([popcube.example("census.csv"), "--surface", "a.tif"], "needs the areas' polygons"),
        ([popcube.example("census.csv"), "--boundaries", "a.shp"], "a.shp: there is no such file"),
        ([popcube.example("census.csv"), "--method", "atuo"], "Did you mean auto"),
    ],
)
def test_a_slip_is_named_and_leaves_nothing(cli, tmp_path, arguments, said):
    done = cli("run", *arguments, "--out", tmp_path / "run")
    assert done.code == 2 and said in done.err and "catalog.toml" not in done.err
    assert list(tmp_path.iterdir()) == []
