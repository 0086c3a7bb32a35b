"""Runs with a recipe, an index and the second error model must work for ever."""

import shutil

import pandas as pd
import pyogrio
import xarray as xr
from fastapi.testclient import TestClient

import popcube
from popcube.service.app import make_app

IN_2030 = [230130, 8110, 30878, 8309, 3327, 25003]


def test_the_run_opens_with_its_polygons_norms_and_intervals(released_with_index):
    run = released_with_index / "run"
    layer = popcube.to_geodataframe(run, years=2030, layout="yearly")
    assert layer["population"].tolist() == IN_2030 and layer.is_valid.all()
    teachers = popcube.indicator(run, "teachers").sel(year=2030)
    assert teachers.values.tolist() == [820, 39, 149, 35, 15, 122]
    upper = popcube.interval(run, level="parent", ages="15-49")["upper"]
    assert upper.values.tolist() == [[123764, 144512, 163970], [16834, 18651, 20013]]


def test_the_run_is_served_with_the_figures_in_its_tables(released_with_index):
    run = released_with_index / "run"
    stored = pd.read_csv(run / "tables/area.csv").query("year == 2030 and scenario == 'usual'")
    with TestClient(make_app(run), base_url="http://127.0.0.1") as client:
        features = client.get("/collections/area/items?year=2030").json()["features"]
        assert client.get("/").status_code == 200
    for column in ("population", "population_lower", "population_upper", "school_age"):
        assert [feature["properties"][column] for feature in features] == stored[column].tolist()


def test_the_recipe_reads_the_same_census(released_with_index):
    folder = released_with_index
    census = popcube.ingest(folder / "census.csv", recipe=folder / "recipe.toml")
    launches = (
        cube["population"].sel(year=2020) for cube in (census, popcube.open_cube(folder / "run"))
    )
    xr.testing.assert_equal(*(launch.variable for launch in launches))


def test_the_catalog_replaces_its_run_with_the_same_files_and_columns(
    released_with_index, tmp_path
):
    old = released_with_index / "run"
    new = shutil.copytree(old, tmp_path / "run")
    popcube.run(released_with_index / "catalog.toml", out=new)
    assert {file.name for file in old.iterdir()} <= {file.name for file in new.iterdir()}
    cohorts = (popcube.open_cube(run / "scenarios/cohorts/cube.zarr") for run in (old, new))
    xr.testing.assert_equal(*(cube["population"].variable for cube in cohorts))
    for file in ("layers.gpkg", "slim/layers.gpkg"):
        for layer, _ in pyogrio.list_layers(old / file):
            was, now = (pyogrio.read_info(run / file, layer=layer)["fields"] for run in (old, new))
            assert [name for name in now if name in was] == list(was)
    for table in (*old.glob("tables/*.csv"), *old.glob("slim/*.csv")):
        was, now = (list(pd.read_csv(run / table.relative_to(old))) for run in (old, new))
        assert [name for name in now if name in was] == was
