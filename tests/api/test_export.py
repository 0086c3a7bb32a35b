import json
import tracemalloc
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyogrio
import pytest
import xarray as xr
from maps import boxes, squares, strip
from samples import sample_cube, tidy

import popcube
from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.evaluation.intervals import add_intervals
from popcube.exports import layouts

CUBE = sample_cube(open_age=15).assign_attrs(notice="Made up.", credits=["By us."], place="Utopia")
CUBE["name"].values[0] = "Ōita <b>&"
TOTAL = int(CUBE["population"].sel(year=2019).sum())
POLYGONS = strip(code=[*CUBE["area"].values, "lake"])


def read_layer(path):
    if "parquet" in path.suffix:
        return gpd.read_parquet(path), pq.read_schema(path).metadata[b"popcube"].decode()
    layer = "area" if path.suffix == ".gpkg" else None
    frame = pyogrio.read_dataframe(path, layer=layer)
    said = pyogrio.read_info(path, layer=layer)["layer_metadata"]
    return frame, f"{said} {frame.get('notice', [''])[0]}"


@pytest.mark.parametrize(
    "suffix", ["gpkg", "parquet", "geoparquet", "fgb", "geojson", "shp", "zip", "gdb"]
)
def test_every_vector_format_reads_back_with_its_totals_and_notice(tmp_path, suffix):
    polygons, path = POLYGONS.copy(), tmp_path / f"out.{suffix}"
    polygons.loc[2, "geometry"] = None
    for _ in range(2):
        done = popcube.export(CUBE, path, boundaries=polygons, note="Rough")
    layer, said = read_layer(path)
    layer = layer.set_index("area")
    total, cell = (
        ("BTOTL", "F15PL") if suffix in ("shp", "zip") else ("population", "female_15plus")
    )
    assert layer[f"{total}_2019"].sum() == TOTAL
    assert list(layer[f"{cell}_2009"][:6]) == list(CUBE["population"].values[:, 1, -1, 0])
    assert pd.isna(layer[f"{total}_2019"]["lake"])
    assert layer["name"]["001"] == "Ōita <b>&"
    assert layer.total_bounds == pytest.approx([0, 0, 7, 1], abs=1e-6)
    assert layer.crs.equals("EPSG:4326", ignore_axis_order=True)
    assert "Made up. Rough." in said
    hidden = int(CUBE["population"][2, ..., 1].sum())
    assert f"hold {hidden:,} people in 2019" in done.warnings[-1]


def test_tiles_read_back(tmp_path):
    popcube.export(CUBE, tmp_path / "a.pmtiles", boundaries=POLYGONS, years=2019)
    tiles = pyogrio.read_dataframe(tmp_path / "a.pmtiles").drop_duplicates("area")
    assert tiles["population_2019"].sum() == TOTAL
    assert set(tiles["area"]) == set(POLYGONS["code"])


def test_tiles_name_the_areas_that_they_cannot_draw(tmp_path):
    polygons = squares(CUBE)
    polygons.loc[1, "geometry"] = None
    polygons.loc[4, "geometry"] = polygons.geometry[4].centroid.buffer(1e-7)
    done = popcube.export(CUBE, tmp_path / "a.pmtiles", boundaries=polygons, years=2019)
    assert done.warnings[-1].endswith("too small to draw: 002, 005.")


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet", "xlsx"])
def test_the_long_table_is_ingested_back(tmp_path, suffix):
    cube = CUBE.assign_coords(date=("year", np.array(["2009-08-24", "2019-07-01"], "M8[ns]")))
    for side, step in {"lower": 0, "upper": 5}.items():
        cube[f"population_{side}"] = cube["population"].dims, cube["population"].values + step
    popcube.export(cube, tmp_path / f"a.{suffix}")
    back = popcube.ingest(tmp_path / f"a.{suffix}", date="2009-08-24")
    xr.testing.assert_equal(back["population"], cube["population"])


def test_a_census_date_gets_a_column(tmp_path):
    cube = CUBE.assign_coords(date=("year", np.array(["2009-08-24", "2019-07-01"], "M8[ns]")))
    popcube.export(cube, tmp_path / "a.csv")
    dates = pd.read_csv(tmp_path / "a.csv").groupby("year")["date"].first()
    assert dates.to_dict() == {2009: "2009-08-24", 2019: "2019-07-01"}


def test_the_long_table_has_the_tidy_columns(tmp_path):
    cube = sample_cube().rename(parent="county").assign_attrs(levels=["ward", "county"])
    popcube.export(cube, tmp_path / "a.csv")
    table, expected = pd.read_csv(tmp_path / "a.csv", dtype={"area": str}), tidy(sample_cube())
    assert list(table) == ["area", "name", "parent", "year", "sex", "age", "population"]
    assert sorted(table.values.tolist()) == sorted(expected.values.tolist())


@pytest.mark.parametrize("layout", ["long", "yearly", "wide"])
def test_blocks_and_chunks_do_not_change_a_table(tmp_path, monkeypatch, layout):
    cube = popcube.project(sample_cube(areas=7), method="constant-share", years=2030).compute()
    cube = add_intervals(cube, sample_cube(areas=7)).compute()
    popcube.export(cube, tmp_path / "whole.csv", layout=layout)
    monkeypatch.setattr(layouts, "_VALUES_AT_ONCE", 2 * cube["population"][0].size)
    popcube.export(cube.chunk(area=(1, 5, 1)), tmp_path / "parts.csv", layout=layout)
    assert (tmp_path / "whole.csv").read_text() == (tmp_path / "parts.csv").read_text()
    assert "population_upper" in (tmp_path / "whole.csv").read_text()


def test_a_large_cube_is_never_whole_in_memory(tmp_path, monkeypatch):
    import dask.array as da

    ones = da.ones((2000, 2, 101, 20), dtype=np.int64, chunks=(100, -1, -1, -1)) + 1
    ages = [*map(str, range(100)), "100+"]
    cube = make_cube(ones, area=range(2000), age=ages, year=range(2000, 2020))
    monkeypatch.setattr(layouts, "_VALUES_AT_ONCE", 400_000)
    popcube.export(cube.isel(area=[0]), tmp_path / "a.parquet", cells=False)
    tracemalloc.start()
    popcube.export(cube, tmp_path / "a.parquet", cells=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < ones.nbytes / 3
    assert pd.read_parquet(tmp_path / "a.parquet")["population"].sum() == 2 * ones.size


def test_cod_ps_names(tmp_path):
    popcube.export(CUBE, tmp_path / "a.csv", names="cod-ps", years=2019)
    table = pd.read_csv(tmp_path / "a.csv", dtype={"ADM2_PCODE": str})
    keys = ["ADM0_NAME", "ADM1_NAME", "ADM1_PCODE", "ADM2_NAME", "ADM2_PCODE", "year"]
    assert list(table)[:6] == keys
    assert (
        table["T_TL"].sum()
        == TOTAL
        == table[["T_00_04", "T_05_09", "T_10_14", "T_15Plus"]].sum().sum()
    )
    assert (table["F_00_04"] + table["M_00_04"] == table["T_00_04"]).all()
    assert table["ADM2_PCODE"][0] == "001"


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_bureaus_names_put_every_level_in_one_table(tmp_path, suffix):
    cube = CUBE.assign(tfr=(("area", "year"), np.ones((6, 2))))
    popcube.export(cube, tmp_path / f"a.{suffix}", names="census-bureau")
    table = getattr(pd, f"read_{suffix}")(tmp_path / f"a.{suffix}")
    assert table.groupby("ADM_LEVEL")["BTOTL_2019"].sum().to_dict() == dict.fromkeys(
        range(3), TOTAL
    )
    assert table["GEO_MATCH"].is_unique
    assert (table["M0004_2009"] + table["F0004_2009"] == table["B0004_2009"]).all()


def test_a_shapefile_chooses_openly_or_refuses(tmp_path):
    cube, path = sample_cube(years=range(2019, 2046)), tmp_path / "a.shp"
    done = popcube.export(cube.assign_attrs(launch_year=2019), path, boundaries=squares(cube))
    assert "cells are given for 2019, 2020, 2030, 2040, 2045 only" in done.warnings[0]
    assert done.warnings[0] in (tmp_path / "a.about.txt").read_text()
    key = pd.read_csv(tmp_path / "a.columns.csv", index_col="field")
    assert list(key.index) == list(pyogrio.read_info(path)["fields"])
    assert key["meaning"]["F0004_2030"] == "Females aged 0-4, 2030"
    with pytest.raises(InputError, match="room for 254"):
        popcube.export(cube, path, boundaries=squares(cube), years="2020:2045")


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_arrays_open_without_popcube(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    for _ in range(2):
        popcube.export(CUBE.chunk(area=(1, 5)), path, indicators="ages:0-9")
    with xr.open_dataset(path, engine={"nc": "h5netcdf", "zarr": "zarr"}[suffix]) as back:
        xr.testing.assert_equal(back["population"], CUBE["population"])
        assert back["population"].dtype.kind == "i"
        assert back["ages_0_9"].sum() == CUBE["population"][:, :, :2].sum()
        assert back.attrs["notice"] == "Made up."


@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
def test_gdal_reads_the_zarr_export_zeros_included(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    cube = sample_cube(size=1)
    popcube.export(cube, tmp_path / "a.zarr")
    assert json.loads((tmp_path / "a.zarr/.zgroup").read_text())["zarr_format"] == 2
    with rasterio.open(f'ZARR:"{tmp_path / "a.zarr"}":/population:4:1') as raster:
        assert raster.read(1, masked=True).tolist() == cube["population"].values[4, 1].tolist()


def test_an_export_replaces_neither_a_cube_nor_its_input(tmp_path):
    popcube.save_cube(CUBE, tmp_path / "a.zarr")
    with pytest.raises(InputError, match="not overwritten"):
        popcube.export(CUBE, tmp_path / "a.zarr")
    POLYGONS.to_file(tmp_path / "a.gpkg")
    with pytest.raises(InputError, match="replace an input"):
        popcube.export(CUBE, tmp_path / "a.gpkg", boundaries=tmp_path / "a.gpkg")
    assert popcube.open_cube(tmp_path / "a.zarr")["population"].equals(CUBE["population"])


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "csv", "xlsx", "nc"])
def test_women_15_49_export(tmp_path, suffix):
    women = sample_cube().sel(sex=["female"]).isel(age=slice(3, 10))
    path = popcube.export(women, tmp_path / f"a.{suffix}", boundaries=POLYGONS).path
    if suffix in ("gpkg", "shp"):
        found = read_layer(path)[0].filter(regex="^(population|BTOTL)_").sum().sum()
    else:
        read = {
            "csv": pd.read_csv,
            "xlsx": partial(pd.read_excel, engine="calamine"),
            "nc": xr.load_dataset,
        }[suffix]
        found = read(path)["population"].sum()
    assert found == women["population"].sum()


def test_a_part_of_the_people_is_not_called_a_total():
    women = sample_cube().sel(sex=["female"]).isel(age=slice(3, 10))
    frame = popcube.to_geodataframe(women, boundaries=POLYGONS, names="cod-ps", years=2019)
    assert "F_15_49" in frame
    assert frame.filter(regex="TL$|^[MT]_").columns.empty


def test_a_mistyped_option_is_named(tmp_path):
    with pytest.raises(InputError, match="Did you mean years"):
        popcube.export(CUBE, tmp_path / "a.csv", year=2019)


def test_a_geodataframe_of_a_slice():
    cube = sample_cube()
    frame = popcube.to_geodataframe(
        cube, boundaries=POLYGONS, level="parent", years=2019, sex="female", ages="6-13"
    )
    counts = ["female_6_13_2019", "female_6_9_2019", "female_10_13_2019"]
    assert list(frame) == ["area", "name", *counts, "geometry"]
    expected = popcube.indicator(cube, "female:6-13", level="parent").sel(year=2019)
    assert list(frame[counts[0]]) == list(expected) == list(frame[counts[1:]].sum(axis=1))
    assert frame.attrs["columns"][counts[0]] == "Females aged 6-13, 2019"


@pytest.mark.parametrize(("layout", "rows"), [("yearly", 7 * 2), ("long", 7 * 16)])
def test_other_layouts_repeat_the_polygons(layout, rows):
    frame = popcube.to_geodataframe(CUBE, boundaries=POLYGONS, layout=layout)
    assert len(frame) == rows
    assert frame.query("year == 2019")["population"].sum() == TOTAL
    assert set(frame.query("area == '004'").bounds["minx"]) == {3}
    assert frame.query("area == 'lake'")["population"].isna().all()


def test_the_vector_cube_answers_spatial_queries():
    pytest.importorskip("xvec")
    cube = popcube.to_vector_cube(CUBE, boundaries=POLYGONS[::-1], indicators="sex_ratio")
    found = cube.xvec.query("geometry", boxes([(2.2, 2.4)]).geometry[0], predicate="intersects")
    assert found["area"].item() == "003"
    np.testing.assert_array_equal(found["population"][0], CUBE["population"][2])
    assert cube.xindexes["geometry"].crs == "EPSG:4326"
    assert cube["sex_ratio"].dims == ("geometry", "year")


def test_the_command_apportions_to_other_polygons(cli, tmp_path):
    popcube.save_cube(CUBE, tmp_path / "cube.zarr")
    POLYGONS.to_file(tmp_path / "areas.geojson")
    boxes([(0, 2.5), (2.5, 5)], clinic=["a", "b"]).to_crs(3857).to_file(tmp_path / "new.gpkg")
    files = ["--boundaries", tmp_path / "areas.geojson", "--onto", tmp_path / "new.gpkg"]
    options = ["--onto-key", "clinic", "--year", "2019", "--norm", "nurses=100", "--no-cells"]
    done = cli("export", tmp_path / "cube.zarr", "-o", tmp_path / "a.csv", *files, *options)
    assert (done.code, done.out) == (0, "")
    assert "The row 'outside'" in done.err
    table = pd.read_csv(tmp_path / "a.csv", index_col="area")
    assert table["population"].sum() == TOTAL
    assert table["population"]["outside"] == CUBE["population"][5, ..., 1].sum()
    assert (table["nurses"] == np.ceil(table["population"] / 100)).all()
    assert "apportioned by overlap" in table["notice"]["a"]


def test_a_runs_cube_finds_its_polygons(cli, demo_run, tmp_path):
    done = cli("export", demo_run / "cube.zarr", "-o", tmp_path / "a.fgb", "--year", "2030")
    assert done.code == 0
    layer, said = read_layer(tmp_path / "a.fgb")
    cube = popcube.open_cube(demo_run / "cube.zarr")
    assert layer["population_2030"].sum() == cube["population"].sel(year=2030).sum()
    assert "fictional" in said


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-o a.gpk", "Did you mean .gpkg"),
        ("-o a.gpkg", "--boundaries FILE"),
        ("-o a.csv --year 2020", "no year 2020. Choose from: 2009, 2019"),
        ("-o a.csv --level parnt", "Did you mean parent"),
        ("-o a.csv --sex women", "Choose from: male, female"),
        ("-o a.csv --ages 20-29", "cut its open group"),
        ("-o a.csv --indicator densty", "no indicator 'densty'"),
        ("-o a.csv --layout long --indicator male", "--layout yearly"),
        ("-o a.csv --layout tall", "no layout"),
        ("-o a.csv --names codps", "Did you mean cod-ps"),
        ("-o a.csv --key code", "Give --boundaries"),
        ("-o a.nc --layout wide", "no layout"),
        ("-o a.csv --boundaries none.shp", "none.shp: there is no such file"),
        ("-o a.csv --boundaries b.geojson --links none.csv", "none.csv"),
        ("-o a.csv --boundaries b.geojson --outside keep", "Give --onto"),
        ("-o a.csv --boundaries b.geojson --onto b.geojson --level parent", "Leave out --level"),
        ("-o a.pmtiles --boundaries b.geojson --layout long --year 2019", "each polygon once"),
    ],
)
def test_bad_requests_exit_with_2_and_write_nothing(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    popcube.save_cube(CUBE, "cube.zarr")
    POLYGONS.to_file("b.geojson")
    done = cli("export", "cube.zarr", *arguments.split())
    assert done.code == 2
    assert cause in done.err
    assert {path.name for path in tmp_path.iterdir()} == {"cube.zarr", "b.geojson"}
