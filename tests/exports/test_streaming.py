import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
from maps import strip
from run_files import write_run_layers
from samples import sample_cube

import popcube
from popcube.evaluation.intervals import add_intervals
from popcube.exports import gdal_writer, layers, layouts, styles
from popcube.exports.background import in_background
from popcube.exports.output import Output
from popcube.geo.boundaries import link


@pytest.mark.parametrize("order", [1, -1])
def test_a_layer_written_by_blocks_equals_the_one_made_whole(tmp_path, monkeypatch, order):
    census = sample_cube(areas=8, open_age=30)
    cube = add_intervals(popcube.project(census, method="hamilton-perry", years=[2029]), census)
    # The first and last areas share a polygon, the third lies in two, and the lake holds nobody.
    links = pd.DataFrame({"area": ["008", "003", "003"], "polygon": ["001", "east", "west"]})
    codes = ["001", "002", "east", "lake", "west", "004", "005", "006", "007"]
    boundaries = link(cube, strip(code=codes), links=links)
    cube = cube.compute().isel(area=slice(None, None, order)).chunk(area=3)
    monkeypatch.setattr(layers, "_AREAS_AT_ONCE", 2)
    asked = ["ages:6-13", "density"]
    write_run_layers({"main": cube}, boundaries, tmp_path, indicators=asked, outputs=["layers"])
    for level in ("area", "parent"):
        whole = popcube.to_geodataframe(cube, boundaries=boundaries, level=level, indicators=asked)
        found = pyogrio.read_dataframe(tmp_path / "layers.gpkg", layer=level)
        numbers = list(whole.attrs["columns"])
        assert found["area"].tolist() == whole["area"].tolist()
        assert found.geom_equals(whole).all()
        np.testing.assert_allclose(found[numbers], whole[numbers].astype(float))


@pytest.mark.parametrize("layout", ["wide", "yearly"])
def test_an_export_made_by_blocks_equals_the_one_made_whole(tmp_path, monkeypatch, layout):
    cube, polygons = sample_cube(areas=3, open_age=10), strip(code=["003", "lake", "001", "002"])
    popcube.export(cube, tmp_path / "whole.parquet", boundaries=polygons, layout=layout)
    monkeypatch.setattr(layouts, "_VALUES_AT_ONCE", 1)
    popcube.export(cube, tmp_path / "blocks.parquet", boundaries=polygons, layout=layout)
    whole, blocks = (gpd.read_parquet(tmp_path / f"{n}.parquet") for n in ("whole", "blocks"))
    pd.testing.assert_frame_equal(blocks, whole)
    assert blocks.crs == "EPSG:4326"
    assert blocks.set_index("area").geometry.bounds["minx"].to_dict()["002"] == 3


def test_a_writer_that_fails_stops_the_work_and_never_blocks_it():
    def write(blocks):
        next(blocks)
        raise OSError("the disk is full")

    with pytest.raises(OSError, match="disk is full"), in_background(write) as put:
        for number in range(1000):
            put(number)


def test_a_process_of_its_own_writes_every_row_or_says_why_not(tmp_path, monkeypatch):
    monkeypatch.setattr(gdal_writer, "_APART_FROM", 1)
    tables = [pa.table({"name": ["Ségou"] * 50_000, "people": [n] * 50_000}) for n in (1, 2)]
    gdal_writer.write_tables(tables, Output(tmp_path / "é.gpkg", layer="a"), "GPKG", {})
    assert pyogrio.read_dataframe(tmp_path / "é.gpkg")["people"].sum() == 150_000
    with pytest.raises(OSError, match=r"a\.gpkg could not be written"):
        gdal_writer.write_tables(tables, Output(tmp_path / "absent/a.gpkg"), "GPKG", {})


def test_loss_is_orange_and_growth_purple_with_a_break_at_zero():
    shade = styles.shading("g", "Growth", np.array([-2.0, 2, 3]), signed=True)
    renderer = styles.graduated(shade, titled=True)
    labels = [each.get("label") for each in renderer.iter("range")]
    assert labels == ["Growth: Under 0", "Growth: 0 or more"]
    colours = [
        x.get("value").split(",") for x in renderer.iter("Option") if x.get("name") == "color"
    ]
    assert [int(red) > int(blue) for red, _, blue, _ in colours] == [True, False]
