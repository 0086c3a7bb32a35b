import csv
import json
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyogrio
import pytest
from maps import squares, strip
from run_files import write_run_layers
from samples import sample_cube

from popcube.cube.schema import make_cube
from popcube.geo.boundaries import link

CAVEAT = "Districts are modelled, [% not %] <counted>."


def query(path, sql):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


def totals_only(people, years):
    names = ["Ségou", "Kayes", "Gao"]
    people = np.array(people)[:, None, None]
    return make_cube(
        people, area=["01", "02", "03"], name=names, sex=["total"], age=["0+"], year=years
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A census in 2019, then controls on another basis. Gao is drawn with Kayes."""
    people = [[100, 200, 220, 242], [50, 60, 30, 20], [10, 40, 20, 5]]
    cube = totals_only(people, [2019, 2020, 2021, 2022]).assign_attrs(
        launch_year=2019, caveat=CAVEAT, basis_change={"census_year": 2019, "text": "A break."}
    )
    high = cube.assign(population=cube["population"] * np.array([1, 2, 2])[:, None, None, None])
    links = pd.DataFrame({"area": ["03"], "polygon": ["02"]})
    boundaries = link(cube, strip(code=["01", "02"]), links=links)
    folder = tmp_path_factory.mktemp("run")
    write_run_layers({"low": cube, "high": high}, boundaries, folder)
    return folder


def test_growth_is_measured_on_one_basis_and_scenarios_are_compared(run):
    sql = "SELECT population_2020, growth_2020_2022, disagreement_2022, includes FROM area"
    first, merged = query(run / "slim/layers.gpkg", sql)
    assert first == (200, pytest.approx(50 * np.log(242 / 200)), 0, None)
    assert merged == (100, pytest.approx(50 * np.log(25 / 100)), 100, "Gao")


def test_the_dated_layer_has_a_row_for_each_polygon_and_year(run):
    layer = pyogrio.read_dataframe(run / "slim/layers.gpkg", layer="area_by_year")
    merged = layer[layer["area"] == "02"].set_index("year")
    assert merged["population"].to_dict() == {2019: 60, 2020: 100, 2021: 50, 2022: 25}
    assert merged["growth"].isna().tolist() == [True, True, False, False]
    assert merged.geometry.bounds["minx"].tolist() == [1] * 4


def test_a_year_stands_until_the_next_that_is_held(tmp_path):
    cube = sample_cube(areas=2)
    write_run_layers({"main": cube}, link(cube, squares(cube)), tmp_path, outputs=["slim"])
    sql = "SELECT DISTINCT start_date, end_date FROM area_by_year ORDER BY year"
    assert query(tmp_path / "slim/layers.gpkg", sql) == [
        ("2009-01-01T00:00:00.000Z", "2018-12-31T23:59:59.000Z"),
        ("2019-01-01T00:00:00.000Z", "2019-12-31T23:59:59.000Z"),
    ]
    assert {path.name for path in tmp_path.iterdir()} == {
        "slim",
        "map.qgs",
        "stac.json",
    }
    assets = json.loads((tmp_path / "stac.json").read_bytes())["assets"]
    assert {"map.qgs", "slim/layers.gpkg"} < assets.keys()
    assert "layers.gpkg" not in assets


def test_events_are_given_for_the_last_year_only(tmp_path):
    cube = totals_only([[5, 6], [5, 6], [5, 6]], [2020, 2021])
    cube["births"] = ("area", "year"), [[0, 1]] * 3, {"additive": 1, "cell_methods": "year: sum"}
    write_run_layers({"main": cube}, None, tmp_path, outputs=["slim"])
    row = pd.read_csv(tmp_path / "slim/total.csv").filter(like="births")
    assert row.to_dict("records") == [{"births_2021": 3}]


def test_the_caveat_is_in_every_layer_table_and_record(run):
    for file, layer in [
        ("layers.gpkg", "area"),
        ("layers.gpkg", "area_high"),
        ("slim/layers.gpkg", "area"),
        ("slim/layers.gpkg", "area_by_year"),
    ]:
        assert query(run / file, f"SELECT DISTINCT caveat FROM {layer}") == [(CAVEAT,)]
        assert CAVEAT in pyogrio.read_info(run / file, layer=layer)["layer_metadata"]["DESCRIPTION"]
    tables = list(run.glob("*/*.csv"))
    assert len(tables) == 4
    assert all(set(pd.read_csv(table)["caveat"]) == {CAVEAT} for table in tables)
    assert CAVEAT in json.loads((run / "stac.json").read_bytes())["properties"]["description"]


def test_only_the_slim_tables_start_with_the_mark_that_excel_needs(run):
    with (run / "tables/area.csv").open(encoding="utf-8", newline="") as file:
        row = next(csv.DictReader(file))
    assert row == {
        "scenario": "low",
        "area": "01",
        "name": "Ségou",
        "year": "2019",
        "population": "100",
        "caveat": CAVEAT,
    }
    assert (run / "slim/area.csv").read_bytes().startswith(b"\xef\xbb\xbfscenario,area,name,")


def test_a_gis_reads_codes_as_text_and_counts_as_numbers(run):
    for file, column in (("tables/area.csv", "population"), ("slim/area.csv", "population_2020")):
        row = pyogrio.read_dataframe(run / file).iloc[0]
        assert (row["area"], row[column] % 100) == ("01", 0)


def test_the_project_finds_its_layers_by_relative_paths_and_is_ready_to_play(run):
    project = ElementTree.parse(run / "map.qgs").getroot()
    layers = {layer.findtext("id"): layer for layer in project.iter("maplayer")}
    for layer in layers.values():
        file, name, *_ = layer.findtext("datasource").split("|")
        assert file == "./slim/layers.gpkg"
        fields = pyogrio.read_info(run / file, layer=name.removeprefix("layername="))["fields"]
        assert layer.find("renderer-v2").get("attr", "includes") in fields
    ticked = [x for x in project.iter("layer-tree-layer") if x.get("checked") == "Qt::Checked"]
    assert [entry.get("name") for entry in ticked] == [
        "Polygons that hold several areas",
        "Density (persons per km²), 2019-2022, by year",
    ]
    dates = layers[ticked[1].get("id")].find("temporal").attrib
    assert (dates["startField"], dates["endField"]) == ("start_date", "end_date")
    assert "Growth (% a year), 2020-2022" in {x.findtext("layername") for x in layers.values()}
    assert project.findtext("properties/TemporalControllerWidget/NavigationMode") == "1"
    assert "[%" not in project.findtext("properties/CopyrightLabel/Label")


def test_polygons_of_a_higher_level_hold_its_sums_even_where_they_merge(tmp_path):
    cube = sample_cube(areas=6, open_age=10).assign_coords(parent=("area", list("AABBCC")))
    links = pd.DataFrame({"area": ["C"], "polygon": ["A"]})
    write_run_layers({"main": cube}, link(cube, strip(code=["A", "B"]), links=links), tmp_path)
    people = cube["population"].sel(year=2019).sum(["sex", "age"]).values
    expected = [("A", people[[0, 1, 4, 5]].sum(), "C"), ("B", people[2:4].sum(), None)]
    for file in ("layers.gpkg", "slim/layers.gpkg"):
        assert (
            query(tmp_path / file, "SELECT area, population_2019, includes FROM parent") == expected
        )


@pytest.mark.parametrize(
    ("sex", "age", "columns"),
    [
        (["total"], ["0-14", "15+"], ["population", "ages_0_14", "ages_15plus"]),
        (["male", "female"], ["0+"], ["population", "male", "female"]),
    ],
)
def test_a_cube_without_sexes_or_ages_has_only_the_columns_it_can_fill(tmp_path, sex, age, columns):
    people = np.reshape([3, 4], (1, len(sex), len(age), 1))
    cube = make_cube(people, area=["A"], sex=sex, age=age, year=[2020])
    write_run_layers({"main": cube}, link(cube, strip(code=["A"])), tmp_path)
    expected = dict(zip(columns, (7, 3, 4), strict=True))
    assert pd.read_csv(tmp_path / "tables/area.csv").iloc[0, 3:].to_dict() == expected
    layer = pyogrio.read_dataframe(tmp_path / "layers.gpkg", layer="area", read_geometry=False)
    assert layer.iloc[0, 2:].to_dict() == {f"{name}_2020": n for name, n in expected.items()}
