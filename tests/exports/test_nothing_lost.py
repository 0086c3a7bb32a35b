import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pyogrio
import pytest
from maps import squares, strip
from samples import sample_cube, tidy

import popcube
from popcube.errors import InputError

CUBE = sample_cube(open_age=10)
POLYGONS = squares(CUBE)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_without_room_every_format_and_a_run_leave_the_earlier_output_whole(tmp_path):
    script = Path(__file__).parents[1] / "full_disk.py"
    command = [sys.executable, "-W", "ignore", script, tmp_path, "1"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == []


def layers_of(path):
    return set(pyogrio.list_layers(path)[:, 0]) - {"layer_styles"}


@pytest.mark.filterwarnings("ignore:Added the layer")
def test_a_geopackage_keeps_the_users_layers_and_replaces_an_earlier_export(tmp_path):
    path = tmp_path / "plan.gpkg"
    strip(road=["A1"]).to_file(path, layer="roads")
    with closing(sqlite3.connect(path)) as gis:  # its last change is still in its journal
        gis.executescript("PRAGMA journal_mode = WAL; CREATE TABLE notes AS SELECT 'mine' AS text")
        popcube.export(CUBE, path, boundaries=POLYGONS, years=2009)
    done = popcube.export(CUBE, path, boundaries=POLYGONS, years=2019)
    assert done.warnings == ["Added the layer area, and kept roads, notes."]
    assert pyogrio.read_dataframe(path, layer="roads")["road"].tolist() == ["A1"]
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT * FROM notes").fetchall() == [("mine",)]
        styles = database.execute("SELECT description FROM layer_styles").fetchall()
        described = "SELECT COUNT(*) FROM gpkg_data_columns WHERE column_name LIKE '%2009'"
        assert (styles, database.execute(described).fetchone()) == ([("Population, 2019",)], (0,))
    exported = pyogrio.read_dataframe(path, layer="area")
    assert exported["population_2019"].sum() == CUBE["population"].sel(year=2019).sum()


def test_a_geopackage_of_exports_alone_is_replaced(tmp_path):
    popcube.export(CUBE, tmp_path / "a.gpkg", boundaries=POLYGONS, sex="male")
    popcube.export(CUBE, tmp_path / "a.gpkg", boundaries=POLYGONS, level="parent")
    assert layers_of(tmp_path / "a.gpkg") == {"parent"}


@pytest.mark.parametrize(("name", "layer"), [("a.gpkg", "Area"), ("a.gdb", "roads")])
def test_a_users_layer_is_never_written_over(tmp_path, name, layer):
    driver = "GPKG" if name == "a.gpkg" else "OpenFileGDB"
    strip(road=["A1"]).to_file(tmp_path / name, layer=layer, driver=driver)
    with pytest.raises(InputError, match="no export"):
        popcube.export(CUBE, tmp_path / name, boundaries=POLYGONS)
    assert pyogrio.read_dataframe(tmp_path / name)["road"].tolist() == ["A1"]


@pytest.mark.parametrize(
    "name", ["layers.gpkg", "tables/region.csv", "boundaries/links.parquet", "cube.zarr/a.csv"]
)
def test_no_export_goes_over_a_runs_own_files(demo_run, name):
    with pytest.raises(InputError, match=r"run's own files|inside the cube"):
        popcube.export(CUBE, demo_run / name, boundaries=POLYGONS)


def test_no_export_goes_over_what_its_cube_was_made_from(tmp_path):
    tidy(CUBE).to_csv(tmp_path / "census.csv", index=False)
    popcube.ingest(tmp_path / "census.csv", tmp_path / "a.zarr")
    with pytest.raises(InputError, match="made from this file"):
        popcube.export(tmp_path / "a.zarr", tmp_path / "census.csv")
