"""Faults of real layers: lost ids, the 180th meridian, archives and encodings."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from maps import boxes, squares, strip, tiny_cube

from popcube.api.export import to_geodataframe
from popcube.errors import InputError
from popcube.geo.antimeridian import narrow_bounds
from popcube.geo.boundaries import link
from popcube.geo.polygons import read_polygons
from popcube.geo.shapes import square_km

CUBE = tiny_cube({"101": 1000, "102": 2000, "103": 4000})


def with_ids(path, ids, **columns):
    layer = json.loads(strip(_=ids, **columns).drop(columns="_").to_json())
    for feature, own in zip(layer["features"], ids, strict=True):
        feature["id"] = own
    path.write_text(json.dumps(layer), encoding="utf-8")
    return path


def people(**options):
    frame = to_geodataframe(CUBE, **{"boundaries": squares(CUBE)} | options)
    return dict(zip(frame["area"], frame["population_2020"], strict=True))


@pytest.mark.parametrize("ids", [[3, 1, 2], [0, 1, 2], ["c", "a", "b"], [70, "x", 50]])
def test_feature_ids_are_the_codes_of_other_shapes(tmp_path, ids):
    found = people(onto=with_ids(tmp_path / "a.geojson", ids))
    assert found == dict(zip(map(str, ids), [1000, 2000, 4000], strict=True))


def test_repeated_ids_are_not_passed_off_as_others(tmp_path):
    features, _ = read_polygons(with_ids(tmp_path / "a.geojson", [5, 5, 1]))
    assert features["id"].tolist() == [5, 5, 1]


def test_a_frames_index_is_kept_for_joining_back():
    shapes = strip(beds=[1, 2, 3]).set_axis(["c", "a", "b"])
    frame = to_geodataframe(CUBE, boundaries=squares(CUBE), onto=shapes).set_index("index")
    assert frame["population_2020"].to_dict() == {"c": 1000, "a": 2000, "b": 4000}


def test_ids_link_the_areas(tmp_path):
    file = with_ids(tmp_path / "a.geojson", [103, 102, 101])
    assert link(CUBE, file, key="id").polygons.loc["103"].geometry.bounds[0] == 0
    assert link(CUBE, file).polygons.loc["103"].geometry.bounds[0] == 0
    strip(fid=[101, 102, 103]).to_file(tmp_path / "a.gpkg")
    assert link(CUBE, tmp_path / "a.gpkg", key="fid").polygons.loc["103"].geometry.bounds[0] == 2
    assert people(onto=tmp_path / "a.gpkg") == {"101": 1000, "102": 2000, "103": 4000}


@pytest.mark.parametrize("system", ["jumping", "0-360", 3460])
def test_a_polygon_across_180_is_cut_there(system):
    layer = boxes([(178.5, 179.5), (179.5, 180.5), (180.5, 181.5)], code=CUBE["area"].values)
    if system == "jumping":
        layer.geometry = layer.transform(lambda xy: xy - (xy[:, :1] > 180) * [360, 0])
    elif system != "0-360":
        layer = layer.to_crs(system)
    shapes = read_polygons(layer)[0].geometry.to_numpy()
    assert square_km(shapes) == pytest.approx([12308] * 3, rel=1e-4)
    assert shapely.total_bounds(shapes)[[0, 2]].tolist() == [-180, 180]
    assert narrow_bounds(shapes) == pytest.approx([178.5, 0, -178.5, 1], abs=1e-6)
    east = boxes([(-180, -170)], code=["east"])
    assert people(boundaries=layer, onto=east) == {"east": 5000, "outside": 2000}


@pytest.mark.parametrize("box", [(-180, -90, 180, 90), (-180, 0, 180, 9), (-179, -60, 179, 80)])
def test_a_box_round_the_world_stays_one(box):
    layer = gpd.GeoDataFrame(geometry=[shapely.box(*box)], crs=4326)
    assert read_polygons(layer)[0].geometry[0].equals(shapely.box(*box))


@pytest.mark.parametrize("spans", [[(0, 1), (0, 1), (2, 3)], [(0, 1.4), (0.2, 0.4), (2, 3)]])
def test_areas_on_top_of_each_other_are_named(spans):
    (warning,) = link(CUBE, boxes(spans, code=CUBE["area"].values)).warnings
    assert warning.endswith("should not overlap: 101, 102.")


def zipped(folder, name, members):
    with zipfile.ZipFile(folder / name, "w") as archive:
        for inside, file in members.items():
            archive.write(file, inside)
    return folder / name


def test_errors_name_the_options_of_the_layer_at_fault(tmp_path):
    metres = strip(code=["x"]).to_crs(32631).set_crs(None, allow_override=True)
    with pytest.raises(InputError, match="--onto-crs"):
        people(onto=metres)
    assert people(onto=metres, onto_crs="EPSG:32631")["x"] == 1000
    for name in ("adm1", "adm2"):
        strip(code=[name]).to_file(tmp_path / f"{name}.shp")
    two = zipped(tmp_path, "two.zip", {file.name: file for file in tmp_path.glob("adm*")})
    with pytest.raises(InputError, match=r"--onto-layer.*adm"):
        people(onto=two)
    assert people(onto=two, onto_layer="adm2")["adm2"] == 1000


def test_layers_are_found_in_the_folders_of_an_archive(tmp_path):
    strip(code=["01"]).to_file(tmp_path / "a.shp")
    members = {f"maps/2020/{file.name}": file for file in tmp_path.glob("a.*")}
    archive = zipped(tmp_path, "b.zip", members | {"__MACOSX/._a.shp": tmp_path / "a.cpg"})
    assert read_polygons(archive)[0]["code"].tolist() == ["01"]


def test_a_kmz_keeps_its_data(tmp_path):
    strip(code=["01"]).to_file(tmp_path / "a.kml", driver="KML")
    features, _ = read_polygons(zipped(tmp_path, "a.kmz", {"doc.kml": tmp_path / "a.kml"}))
    assert features["code"].tolist() == ["01"]
    assert "tessellate" not in features


@pytest.mark.parametrize("written", ["UTF-8", "CP1252"])
@pytest.mark.parametrize("claimed", [None, "1252", "UTF-8"])
def test_a_shapefile_is_read_in_its_true_encoding(tmp_path, written, claimed):
    strip(name=["Ségou"]).to_file(tmp_path / "a.shp", encoding=written)
    (tmp_path / "a.cpg").unlink()
    if claimed:
        (tmp_path / "a.cpg").write_text(claimed, encoding="ascii")
    assert read_polygons(tmp_path / "a.shp")[0]["name"].tolist() == ["Ségou"]


def test_points_come_from_a_table_as_a_spreadsheet_saves_it(tmp_path):
    text = "Name;GPS Latitude;GPS Longitude\nSégou;0,5;1,25\nLost;;\n"
    (tmp_path / "a.csv").write_text(text, encoding="cp1252")
    features, warnings = read_polygons(tmp_path / "a.csv", points=True)
    assert features.geometry.tolist() == [shapely.Point(1.25, 0.5), None]
    assert features.iloc[0, 0] == "Ségou"
    assert not warnings
    with pytest.raises(InputError, match="feature 2, column lat: '1°S' is not a number"):
        read_polygons(pd.DataFrame({"lon": [1, 2], "lat": ["1", "1°S"]}), points=True)
    with pytest.raises(InputError, match="feature 3: the coordinates"):
        read_polygons(pd.DataFrame({"lon": np.ones(3), "lat": [1, 2, 999]}), points=True)
