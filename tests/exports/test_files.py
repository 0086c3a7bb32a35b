import gzip
import json
import shutil
import struct
import subprocess

import pandas as pd
import pyogrio
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from maps import strip
from samples import sample_cube

import popcube
from popcube.errors import InputError
from popcube.exports.about import About
from popcube.exports.files import write_layer, write_table
from popcube.exports.formats import excel
from popcube.exports.formats.shapefile import short_names

STEMS = ["population", "population_lower", "male_0_4", "M0004", "m0004", "F_00_04", "F_100Plus"]
STEMS += ["male_100", "male_101", "density", "dependency_ratio", "dépendance", "densi", "dens2"]


@given(st.sets(st.tuples(st.sampled_from(STEMS), st.sampled_from(["", "_2025", "_2030"]))))
def test_short_names_fit_differ_and_keep_their_year(columns):
    short = short_names(sorted(stem + year for stem, year in columns))
    assert len({name.lower() for name in short.values()}) == len(columns)
    for stem, year in columns:
        assert len(short[stem + year].encode()) <= 10
        assert short[stem + year].endswith(year)


def test_counts_beyond_32_bits_survive(tmp_path):
    for suffix in ("gpkg", "shp", "fgb", "gdb"):
        write_layer(strip(people=[8_000_000_001]), tmp_path / f"world.{suffix}")
        assert pyogrio.read_dataframe(tmp_path / f"world.{suffix}")["people"][0] == 8_000_000_001


def test_a_shapefile_refuses_what_it_would_cut(tmp_path):
    with pytest.raises(InputError, match="254 bytes"):
        write_layer(strip(name=["é" * 128]), tmp_path / "a.shp")
    with pytest.raises(InputError, match="300 columns"):
        write_layer(strip(**{f"c{i}": [1] for i in range(300)}), tmp_path / "a.shp")
    assert not list(tmp_path.iterdir())


def test_a_replaced_shapefile_loses_its_old_index(tmp_path):
    (tmp_path / "a.qix").write_text("stale")
    write_layer(strip(code=["1"]), tmp_path / "a.shp")
    assert not (tmp_path / "a.qix").exists()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def blocks():
        yield pd.DataFrame({"a": [1]})
        raise InputError("a damaged chunk")

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(InputError):
        write_table(blocks(), tmp_path / "a.csv", About())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_csv_disarms_formulas_and_nothing_else(tmp_path):
    names = ["=1+1", "+SUM(A1)", "-x", "@a", " =1", "-1", "a=b", None]
    blocks = [pd.DataFrame({"name": names, "change": -1.5})] * 2
    write_table(blocks, tmp_path / "a.csv.gz", About(credits=("By us.",)))
    with gzip.open(tmp_path / "a.csv.gz") as file:
        table = pd.read_csv(file, keep_default_na=False)
    assert list(table["name"]) == ["'=1+1", "'+SUM(A1)", "'-x", "'@a", "' =1", "-1", "a=b", ""] * 2
    assert list(table["credits"]) == ["By us."] + [""] * 15
    assert set(table["change"]) == {-1.5}


def test_excel_text_stays_text(tmp_path):
    import openpyxl

    texts = ["=1+1", "{=1+1}", "5-9", "10-14", "007", "https://example.org"]
    write_table([pd.DataFrame({"name": texts})], tmp_path / "a.xlsx", About(notice="=2+2"))
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert [cell.value for cell in book["population"]["A"][1:]] == texts
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s"}


def test_excel_refuses_rows_that_it_would_drop(tmp_path, monkeypatch):
    monkeypatch.setattr(excel, "ROWS", 4)
    with pytest.raises(InputError, match="holds 3 rows"):
        write_table([pd.DataFrame({"a": [1, 2]})] * 2, tmp_path / "a.xlsx", About())


def test_a_csv_for_excel_differs_only_by_its_first_three_bytes(tmp_path):
    for name, marked in (("plain.csv", False), ("excel.csv", True)):
        write_table([pd.DataFrame({"name": ["Ségou"]})] * 2, tmp_path / name, About(), excel=marked)
    plain = (tmp_path / "plain.csv").read_bytes()
    assert plain.decode() == 'name\n"Ségou"\n"Ségou"\n'
    assert (tmp_path / "excel.csv").read_bytes() == b"\xef\xbb\xbf" + plain


def test_a_row_that_is_not_drawn_sets_no_class(tmp_path):
    frame = strip(people=[1, 2, 9000])
    frame.loc[2, "geometry"] = None
    write_layer(frame, tmp_path / "a.gpkg", shaded="people")
    style = pyogrio.read_dataframe(tmp_path / "a.gpkg", layer="layer_styles")["styleQML"][0]
    assert 'upper="2.0"' in style
    assert "9000" not in style


def test_tiles_credit_their_sources_as_text(tmp_path):
    about = About(credits=("Census: <An office>.",))
    write_layer(strip(code=["1", "2"]), tmp_path / "a.pmtiles", about=about, max_zoom=3)
    content = (tmp_path / "a.pmtiles").read_bytes()
    at, length = struct.unpack_from("<2Q", content, 24)
    described = json.loads(gzip.decompress(content[at : at + length]))
    assert described["attribution"] == "Census: &lt;An office&gt;."
    assert set(pyogrio.read_dataframe(tmp_path / "a.pmtiles")["code"]) == {"1", "2"}


def test_netcdf_holds_polygons_by_the_cf_conventions(tmp_path):
    polygons = strip(code=["001", "002"])
    polygons.loc[1, "geometry"] = shapely.box(1, 0, 2, 1) - shapely.box(1.2, 0.2, 1.4, 0.4)
    popcube.export(sample_cube(areas=2), tmp_path / "a.nc", boundaries=polygons)
    with xr.open_dataset(tmp_path / "a.nc") as arrays:
        assert arrays.attrs["Conventions"] == "CF-1.9"
        assert arrays[arrays["population"].attrs["geometry"]].attrs["geometry_type"] == "polygon"
        assert arrays["node_count"].values.tolist() == [5, 10]
        assert arrays["interior_ring"].values.tolist() == [0, 0, 1]
        assert arrays["node_lon"][10:].min() == 1.2


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="needs a GDAL that reads NetCDF")
def test_gdal_opens_the_netcdf_with_its_polygons(tmp_path):
    cube = sample_cube(areas=2).assign_attrs(notice="Ségou")
    popcube.export(cube, tmp_path / "a.nc", boundaries=strip(code=["001", "002"]))
    said = subprocess.run(["ogrinfo", "-al", tmp_path / "a.nc"], capture_output=True, check=True)
    assert b"Feature Count: 2" in said.stdout
    assert b"area (String) = 002" in said.stdout
    assert xr.load_dataset(tmp_path / "a.nc").attrs["notice"] == "Ségou."


def test_every_tile_holds_valid_polygons_and_typed_values(tmp_path):
    # Two islands and a narrow inlet, which rounding to a tile's grid would make touch.
    inlet = shapely.box(0, 0, 1, 1) - shapely.Polygon([(0.2, 1), (0.5, 0.001), (0.51, 1)])
    frame = strip(code=["a"], people=[-7], share=[0.25])
    frame.loc[0, "geometry"] = shapely.MultiPolygon([inlet, shapely.box(1.001, 0.3, 2, 0.9)])
    write_layer(frame, tmp_path / "a.pmtiles", max_zoom=5)
    for zoom in range(6):
        tiles = pyogrio.read_dataframe(tmp_path / "a.pmtiles", ZOOM_LEVEL=zoom, CLIP="NO")
        assert tiles.is_valid.all()
        assert tiles[["code", "people", "share"]].values[0].tolist() == ["a", -7, 0.25]
    assert tiles["people"].dtype.kind == "i"


def test_what_gdal_leaves_in_a_store_does_not_keep_it_from_being_replaced(tmp_path):
    for write, name in ((popcube.save_cube, "a.zarr"), (popcube.export, "b.zarr")):
        write(sample_cube(), tmp_path / name)
        (tmp_path / name / "pam.aux.xml").write_text("<PAMDataset/>")
        write(sample_cube(areas=2), tmp_path / name)
        assert xr.open_zarr(tmp_path / name, consolidated=False).sizes["area"] == 2
