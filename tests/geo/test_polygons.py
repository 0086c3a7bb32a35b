import geopandas as gpd
import pytest
import shapely
from maps import strip

from popcube.errors import InputError
from popcube.geo.polygons import read_polygons


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.fgb", "a.parquet", "a.shp.zip"])
def test_any_format_and_system_arrives_in_degrees(tmp_path, name):
    layer = strip(code=["01", "Ö2"]).to_crs(32631)
    (layer.to_parquet if "parquet" in name else layer.to_file)(tmp_path / name)
    features, warnings = read_polygons(tmp_path / name)
    assert sorted(features["code"]) == ["01", "Ö2"]
    assert features.total_bounds == pytest.approx([0, 0, 2, 1], abs=1e-7)
    assert set(features.geom_type) == {"MultiPolygon"}
    assert not warnings


def test_invalid_shapes_are_repaired_in_a_copy():
    bow = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    doubled = shapely.MultiPolygon([shapely.box(0, 0, 2, 1), shapely.box(1, 0, 3, 1)])
    layer = gpd.GeoDataFrame(geometry=[bow, doubled], crs=4326)
    features, warnings = read_polygons(layer)
    assert shapely.area(features.geometry.to_numpy()).tolist() == [2, 3]
    assert warnings == ["Invalid polygons were repaired: features 1, 2."]
    assert not layer.is_valid.any()


def test_a_missing_system_is_assumed_only_for_degrees():
    _, warnings = read_polygons(strip(code=["1"]).set_crs(None, allow_override=True))
    assert "WGS 84" in warnings[0]
    metres = strip(code=["1"]).to_crs(32631).set_crs(None, allow_override=True)
    with pytest.raises(InputError, match=r"not degrees.*`crs`"):
        read_polygons(metres)
    assert read_polygons(metres, crs="EPSG:32631")[0].total_bounds[2] == pytest.approx(1)
    with pytest.raises(InputError, match="do not fit WGS 84"):
        read_polygons(metres.set_crs(4326))
    with pytest.raises(InputError, match="no coordinate system"):
        read_polygons(metres, crs="nonsense")


def test_a_legacy_encoding_is_named_as_the_cause(tmp_path):
    text = strip(name=["Côte"]).to_json(ensure_ascii=False)
    (tmp_path / "a.geojson").write_bytes(text.encode("utf-8-sig"))
    assert read_polygons(tmp_path / "a.geojson")[0]["name"][0] == "Côte"
    (tmp_path / "a.geojson").write_bytes(text.encode("cp1252"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_polygons(tmp_path / "a.geojson")


def test_one_of_several_layers_must_be_named(tmp_path):
    for name in ("wards", "counties"):
        strip(code=[name]).to_file(tmp_path / "a.gpkg", layer=name)
    with pytest.raises(InputError, match="wards, counties"):
        read_polygons(tmp_path / "a.gpkg")
    with pytest.raises(InputError, match="Did you mean wards"):
        read_polygons(tmp_path / "a.gpkg", layer="ward")
    assert read_polygons(tmp_path / "a.gpkg", layer="counties")[0]["code"][0] == "counties"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.geojson", None, "no such file"),
        ("a.geojson", '{"type": "FeatureCollection", "features": [', "cannot be read"),
        ("a.geojson", '{"type": "FeatureCollection", "features": []}', "no feature has"),
        ("a.geojson", '{"type": "Point", "coordinates": [1, 2]}', "feature 1: this is a Point"),
        ("a.gpkg", "", "cannot be read"),
        ("a.parquet", "text", "cannot be read"),
        ("a.csv", "code,name\n1,A\n", "no geometry"),
    ],
)
def test_bad_files_are_named(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_polygons(tmp_path / name)
