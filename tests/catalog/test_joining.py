"""Tables and someone else's polygons, from the command line to a run's files."""

import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import xarray as xr
from fastapi.testclient import TestClient
from maps import boxes

import popcube
from popcube.service.app import make_app

CASES = Path(__file__).parents[1] / "geo/cases"
TABLE, CENSUS = CASES / "one_other_spelling.csv", CASES / "fill_value_census.csv"
QUICK = "--method", "linear", "--years", "2025"


def drawn(run):
    layer = gpd.read_file(run / "layers.gpkg", layer="area").set_index("area")
    return layer.bounds["minx"].dropna().to_dict()


def links_of(run):
    return pd.read_csv(run / "links.csv", keep_default_na=False)[["area", "polygon", "match"]]


@pytest.mark.parametrize(
    ("table", "polygons", "count", "inexact"),
    [
        ("suffix_on_names", "suffix_on_names", 6, {"affix": 6}),
        ("one_other_spelling", "one_other_spelling", 6, {"spelling": 1}),
        ("fill_value_census", "question_marks", 4, {"lost letters": 2}),
    ],
)
def test_what_is_clear_is_linked_and_listed(cli, tmp_path, table, polygons, count, inexact):
    files = CASES / f"{table}.csv", "--boundaries", CASES / f"{polygons}.geojson"
    done = cli("run", *files, *QUICK, "-o", tmp_path)
    assert (done.code, len(drawn(tmp_path))) == (0, count)
    assert links_of(tmp_path)["match"].value_counts().to_dict() == inexact
    assert "not named exactly" in done.err


def test_links_are_corrected_and_given_back(cli, tmp_path):
    run = "run", TABLE, "--boundaries", CASES / "one_other_spelling.geojson", *QUICK, "-o", tmp_path
    cli(*run)
    before, file = drawn(tmp_path), tmp_path / "links.csv"
    assert links_of(tmp_path).iloc[:, :2].equals(pd.read_csv(CASES / "links.csv"))
    file.write_text(edited := file.read_text().replace("Sotipimih", ""))
    assert cli(*run, "--links", file).code == 0
    assert (set(before) - set(drawn(tmp_path)), file.read_text()) == (
        {
            "Sotipimi",
        },
        edited,
    )
    assert "links.yours.csv" in cli(*run).err
    assert (drawn(tmp_path), (tmp_path / "links.yours.csv").read_text()) == (before, edited)


def test_an_area_off_the_map_keeps_its_numbers_everywhere(cli, tmp_path):
    polygons = "--boundaries", CASES / "area_off_the_map.geojson"
    run, said = tmp_path / "run", "31,219 people in 2020 (13.0%) are not on the map"
    assert said in cli("run", TABLE, *polygons, *QUICK, "-o", run).err
    assert said in (run / "report.html").read_text(encoding="utf-8")
    assert links_of(run).values.tolist() == [["Habafelo", "", "none"]]
    layer = gpd.read_file(run / "layers.gpkg", layer="area").set_index("area")
    assert layer.geometry["Habafelo"] is None
    assert layer.filter(regex="^(population|T_TL)_2020$").sum().item() == 240_941
    with TestClient(make_app(run), base_url="http://127.0.0.1") as client:
        feature = client.get("/collections/area/items/Habafelo?year=2020").json()
    assert (feature["geometry"], feature["properties"]["population"]) == (None, 31_219)
    # An export has no report to tell of such areas, so it takes them only when they are listed.
    export = "export", TABLE, *polygons, "-o", tmp_path / "a.gpkg"
    assert "Habafelo" in cli(*export).err
    assert not (tmp_path / "a.gpkg").exists()
    assert cli(*export, "--links", run / "links.csv").code == 0


def test_an_undeclared_fill_value_is_no_weight(cli, tmp_path):
    files = {"boundaries": "_areas.geojson", "surface": ".tif", "onto": "_halves.geojson"}
    flags = [f"--{flag}={CASES}/fill_value{end}" for flag, end in files.items()]
    done = cli(
        "export", CENSUS, *flags, "--year", 2020, "--layout", "yearly", "-o", tmp_path / "a.csv"
    )
    assert "taken to mean no data" in done.err
    assert pd.read_csv(tmp_path / "a.csv")["population"][:2].tolist() == pytest.approx(
        [100_000] * 2, 0.03
    )


@pytest.mark.parametrize(("polygons", "count"), [("swapped_names", 2), ("fill_value_areas", 0)])
def test_polygons_that_disagree_with_the_surface_are_named(cli, tmp_path, polygons, count):
    flags = "--boundaries", CASES / f"{polygons}.geojson", "--surface", CASES / "surface.tif"
    assert cli("export", CENSUS, *flags, "-o", tmp_path / "a.gpkg").err.count(" times as ") == count


@pytest.fixture
def two_maps(tmp_path, monkeypatch):
    """Alpha is split in 2020, and the codes 1 and 2 are given to other places."""
    monkeypatch.chdir(tmp_path)
    Path("old.csv").write_text(
        "area,name,year,population\n1,Alpha,2010,80000\n2,Bravo,2010,40000\n"
    )
    rows = "1,Bravo,2020,50000\n2,Town,2020,75000\n3,Rest,2020,25000\n"
    Path("new.csv").write_text(f"area,name,year,population\n{rows}")
    boxes([(0, 2), (2, 4)], label=["Alpha", "Bravo"]).to_file("old.geojson")
    boxes([(0, 0.1), (0.1, 2), (2, 4)], label=["Town", "Rest", "Bravo"]).to_file("new.geojson")
    return "run", "old.csv", "new.csv", *QUICK


def people(run):
    return xr.open_zarr(f"{run}/cube.zarr")["population"].sel(year=2025).values.ravel().tolist()


def test_an_earlier_census_moves_by_two_maps_or_by_their_edited_crosswalk(cli, two_maps):
    maps = "--old-boundaries", "old.geojson", "--boundaries", "new.geojson"
    assert "2 of 3 areas had other boundaries in 2010" in cli(*two_maps, *maps, "-o", "a").err
    table = pd.read_csv("a/crosswalk.csv")
    assert table[["from", "to", "weight"]].values.tolist() == [
        [1, 2, 0.75],
        [1, 3, 0.25],
        [2, 1, 1],
    ]
    assert people("a") == pytest.approx([55_000, 82_500, 27_500], abs=2)
    assert xr.open_zarr("a/cube.zarr")["apportioned"].values.tolist() == [0, 1, 1]
    assert "crosswalk.csv" in json.loads(Path("a/run.json").read_bytes())["files"]
    popcube.run("a/catalog.toml", out="again")
    assert people("again") == people("a")

    # Weights that add up to the earlier count are counts of its parts, so nothing is estimated.
    table.assign(weight=[55_000, 25_000, 1]).to_csv("a/crosswalk.csv", index=False)
    assert cli(*two_maps, *maps, "--crosswalk", "a/crosswalk.csv", "-o", "a").code == 0
    assert people("a") == pytest.approx([55_000, 85_000, 25_000], abs=2)
    assert "apportioned" not in xr.open_zarr("a/cube.zarr")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,2,1\n2,1,1", "no row is to 3"),
        ("1,2,1\n1,9,1", "no area '9'"),
        ("2,1,1\n2,3,1\n1,,1", "blank"),
    ],
)
def test_a_crosswalk_that_would_lose_or_invent_an_area(cli, two_maps, rows, cause):
    Path("moves.csv").write_text(f"from,to,weight\n{rows}\n")
    done = cli(*two_maps, "--crosswalk", "moves.csv")
    assert (done.code, cause in done.err, "moves.csv" in done.err) == (2, True, True)


def test_a_run_takes_its_title_from_its_country(data, tmp_path):
    table = next(data.glob("backtest/malawi_districts.csv*"))
    done = popcube.run(table, country="MWI", method="linear", years=2020, out=tmp_path)
    assert done["title"] == "Population projection for Malawi"
    assert xr.open_zarr(tmp_path / "cube.zarr").attrs["place"] == "Malawi"


def test_apportioned_people_widen_an_areas_interval(two_maps):
    widths = []
    for weights in ((0.75, 0.25), (60_000, 20_000)):
        Path("moves.csv").write_text("from,to,weight\n1,2,{}\n1,3,{}\n".format(*weights))
        popcube.run(["old.csv", "new.csv"], crosswalk="moves.csv", years=2030, out="a")
        town = popcube.summarise("a", years=2030).sel(area="2")
        widths.append((town["population_upper"] / town["population_lower"]).values.item())
    assert widths[0] > 1.02 * widths[1]
