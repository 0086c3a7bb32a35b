"""Run folders and catalogs of every released format must work for ever."""

import shutil

import pandas as pd
import pyogrio
import xarray as xr
from fastapi.testclient import TestClient

import popcube
from popcube.service.app import make_app

IN_2030 = [253055, 8337, 8663, 3263]


def test_a_released_run_opens_with_its_polygons_and_intervals(released):
    run = released / "run"
    layer = popcube.to_geodataframe(run, years=2030, layout="yearly")
    assert layer["population"].tolist() == IN_2030 and layer.is_valid.all()
    upper = popcube.interval(run, level="total")["upper"]
    assert upper.values.tolist() == [[196995, 242244, 289692]]
    line = popcube.open_cube(run / "scenarios/line/cube.zarr")
    assert line["population"].sel(year=2030).sum() == 254295


def test_a_released_run_is_served(released):
    with TestClient(make_app(released / "run"), base_url="http://127.0.0.1") as client:
        features = client.get("/collections/area/items?year=2030").json()["features"]
    assert [feature["properties"]["population"] for feature in features] == IN_2030


def test_a_released_catalog_replaces_its_run_with_the_same_people_and_columns(released, tmp_path):
    old, new = released / "run", shutil.copytree(released / "run", tmp_path / "run")
    popcube.run(released / "catalog.toml", out=new)
    xr.testing.assert_equal(*(popcube.open_cube(run)["population"].variable for run in (old, new)))
    for layer, _ in pyogrio.list_layers(old / "layers.gpkg"):
        was, now = (pyogrio.read_info(r / "layers.gpkg", layer=layer)["fields"] for r in (old, new))
        assert [name for name in now if name in was] == list(was)
    for table in (old / "tables").iterdir():
        was, now = (pd.read_csv(run / "tables" / table.name) for run in (old, new))
        assert list(now)[: was.shape[1]] == list(was)
        assert now["population"].equals(was["population"])
