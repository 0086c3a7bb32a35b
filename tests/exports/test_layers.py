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

from popcube.cube.variables import count_variable
from popcube.exports.columns import count_name
from popcube.geo.boundaries import link
from popcube.store.cubes import open_cube


def query(path, sql):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


def assert_sums_to(layer, cube):
    cells = cube["population"].sum("area").to_series()
    columns = [f"{count_name(sex, age)}_{year}" for sex, age, year in cells.index]
    np.testing.assert_array_equal(layer[columns].sum(), cells)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    cube = sample_cube(areas=4, open_age=15).assign_attrs(notice="Made up.", credits=["By us"])
    high = sample_cube(areas=4, open_age=15, size=800).assign_attrs(cube.attrs)
    high["births"] = count_variable(("area", "year"), np.ones((4, 2), int), "births")
    high["tfr"] = ("area", "year"), np.full((4, 2), 2.5)
    links = pd.DataFrame({"area": ["002"], "polygon": ["001"]})
    boundaries = link(cube, strip(code=["001", "003", "004", "lake"]), links=links, note="Rough")
    folder, cubes = tmp_path_factory.mktemp("run"), {"low": cube, "high-end": high}
    checks = write_run_layers(cubes, boundaries, folder, indicators=["density", "tfr", "ages:6-13"])
    return folder, cubes, checks


def test_there_is_a_layer_for_each_level_and_scenario_and_each_sums_to_its_cube(run):
    folder, cubes, checks = run
    layers = {"area": "low", "parent": "low", "area_high_end": "high-end"}
    layers["parent_high_end"] = "high-end"
    assert set(pyogrio.list_layers(folder / "layers.gpkg")[:, 0]) == {*layers, "layer_styles"}
    for name, scenario in layers.items():
        assert_sums_to(pyogrio.read_dataframe(folder / "layers.gpkg", layer=name), cubes[scenario])
    assert len(checks) == 4


def test_a_polygon_without_an_area_has_nulls(run):
    sql = "SELECT population_2019, male_0_4_2009, density_2019 FROM area WHERE area = 'lake'"
    assert query(run[0] / "layers.gpkg", sql) == [(None, None, None)]


def test_rates_stay_at_their_level_and_counts_add_up(run):
    path = run[0] / "layers.gpkg"
    assert query(path, "SELECT births_2019, tfr_2019 FROM area_high_end LIMIT 1") == [(2, 2.5)]
    assert query(path, "SELECT births_2019 FROM parent_high_end") == [(2,), (2,)]
    assert "tfr_2019" not in pyogrio.read_info(path, layer="parent_high_end")["fields"]


def test_layers_describe_themselves_and_have_a_style(run):
    path = run[0] / "layers.gpkg"
    text = pyogrio.read_info(path, layer="parent")["layer_metadata"]["DESCRIPTION"]
    assert "Made up. Rough. Credits: By us." in text
    sql = "SELECT DISTINCT description FROM gpkg_data_columns WHERE column_name = 'ages_6_13_2019'"
    assert query(path, sql) == [("People aged 6-13, 2019",)]
    sql = "SELECT styleQML FROM layer_styles WHERE f_table_name = 'area' AND useAsDefault"
    renderer = ElementTree.fromstring(query(path, sql)[0][0]).find("renderer-v2")
    classes = renderer.findall("ranges/range")
    assert renderer.get("attr") == "density_2019"
    ends = float(classes[0].get("lower")), float(classes[-1].get("upper"))
    assert [ends] == query(path, "SELECT MIN(density_2019), MAX(density_2019) FROM area")


def test_tables_hold_the_cubes_own_areas_in_every_scenario(run):
    folder, cubes, _ = run
    table = pd.read_csv(folder / "tables/area.csv", dtype={"area": str})
    for name, cube in cubes.items():
        rows = table[table["scenario"] == name]
        assert (
            rows["population"].tolist()
            == cube["population"].sum(["sex", "age"]).values.ravel().tolist()
        )
        assert rows["tfr"].notna().all() == (name == "high-end")
    # Two areas in one polygon have no measured size, but their parent has.
    assert set(table["area"][table["density"].isna()]) == {"001", "002"}
    assert pd.read_csv(folder / "tables/parent.csv")["density"].notna().all()


def test_the_stac_record_describes_the_cube(run):
    item = json.loads((run[0] / "stac.json").read_text())
    dimensions = item["properties"]["cube:dimensions"]
    assert item["bbox"] == dimensions["area"]["bbox"] == [0, 0, 4, 1]
    assert dimensions["year"]["extent"] == ["2009-07-01T00:00:00Z", "2019-07-01T00:00:00Z"]
    assert item["properties"]["cube:variables"]["population"]["dimensions"] == list(dimensions)
    assert {"cube.zarr", "scenarios/high-end/cube.zarr", "layers.gpkg"} < set(item["assets"])
    assert "Made up." in item["properties"]["description"]


def test_without_polygons_there_are_tables_and_a_record(tmp_path):
    assert write_run_layers({"base": sample_cube()}, None, tmp_path) == []
    assert {path.name for path in tmp_path.iterdir()} == {"tables", "slim", "stac.json"}
    assert json.loads((tmp_path / "stac.json").read_text())["geometry"] is None


def test_past_sqlites_columns_the_layer_says_which_cells_it_holds(tmp_path):
    cube = sample_cube(areas=2, width=1, years=range(2020, 2046, 2)).assign_attrs(levels=["area"])
    (check,) = write_run_layers({"base": cube}, link(cube, squares(cube)), tmp_path)
    layer = pyogrio.read_dataframe(tmp_path / "layers.gpkg", layer="area")
    years = [year for year in range(2020, 2046) if f"male_0_{year}" in layer]
    assert len(years) == 12
    assert f"given for {', '.join(map(str, years))} only" in check
    assert_sums_to(layer, cube.sel(year=years))
    assert layer.filter(like="population_").shape[1] == 13


def test_a_join_that_lost_someone_would_be_caught(tmp_path, monkeypatch):
    cube = sample_cube(areas=2)
    links = pd.DataFrame({"area": ["002"], "polygon": ["001"]})
    monkeypatch.setattr("popcube.geo.links.spread_equally", lambda values, links: values[[0, 0]])
    with pytest.raises(RuntimeError, match="differs from the cube"):
        write_run_layers({"base": cube}, link(cube, squares(cube)[:1], links=links), tmp_path)


def test_kenyas_layers_sum_to_the_cube_and_carry_bounds(kenya_run):
    cube = open_cube(kenya_run / "cube.zarr")
    for name, count in {"subcounty": 333, "county": 47}.items():
        layer = pyogrio.read_dataframe(kenya_run / "layers.gpkg", layer=name)
        assert len(layer) == count
        assert layer.is_valid.all()
        assert layer["population_2019"].sum() == 47_562_772
        assert_sums_to(layer, cube)
        assert (layer["population_lower_2030"] < layer["population_2030"]).all()
        assert (layer["population_upper_2030"] > layer["population_2030"]).all()
