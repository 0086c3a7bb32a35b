"""Map images: tiles, and the WMS as its standard and its clients ask."""

import io
import math
import subprocess
import sys
from xml.etree import ElementTree

import httpx
import numpy as np
import pytest
import shapely
from owslib.wms import WebMapService
from PIL import Image
from served import SCRIPT

import popcube
from popcube.geo.boundaries import load_boundaries
from popcube.service.painting import OUTLINE
from popcube.summary.classes import NO_DATA, classify

MAP = {"service": "WMS", "request": "GetMap", "version": "1.3.0", "layers": "ward.population"}
MAP |= {"styles": "", "crs": "CRS:84", "bbox": "29,0,35,3", "width": 6, "height": 3}
MAP |= {"format": "image/png", "transparent": "true"}
# The three squares' people in each year. The fourth is a lake.
PEOPLE = np.outer([90, 180, 279], [1, 2, 3])


def colours(content):
    """Each pixel as #rrggbb, or as nothing where it is clear."""
    pixels = np.asarray(Image.open(io.BytesIO(content)).convert("RGBA"))
    codes = np.char.mod("#%06x", pixels[..., :3].astype(int) @ (65536, 256, 1))
    return np.where(pixels[..., 3] > 0, codes, "")


def metres(longitude, latitude):
    return 6378137 * math.radians(longitude), 6378137 * math.asinh(math.tan(math.radians(latitude)))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"crs": "EPSG:4326", "bbox": "0,29,3,35"},
        {"version": "1.1.1", "srs": "EPSG:4326"},
        {"crs": "epsg:3857", "bbox": ",".join(map(str, (*metres(29, 0), *metres(35, 3))))},
        {"bbox": "389,0,395,3"},
        {"layers": "county.population,ward.population", "styles": ",default", "unknown": "1"},
    ],
)
def test_every_way_of_asking_draws_the_same_map(small, changes):
    found = colours(small.get("/wms", params=MAP | changes | {"time": "2025"}).content)
    assert found[1].tolist() == ["", *classify(PEOPLE).fills(PEOPLE[:, 1]), NO_DATA, ""]
    assert set(found[[0, 2]].flat) == {""}


@pytest.mark.parametrize(
    ("time", "position"),
    [
        ("", 0),
        ("2030", 2),
        ("2025-07", 1),
        ("2030-07-01T00:00:00Z", 2),
        ("2027-01-01T00:00:00Z/2028-01-01T00:00:00Z", 1),
        ("2000/2040", 0),
    ],
)
def test_time_picks_the_year_and_colours_keep_their_meaning(small, time, position):
    found = colours(small.get("/wms", params=MAP | {"TIME": time}).content)
    assert found[1, 1:4].tolist() == classify(PEOPLE).fills(PEOPLE[:, position]).tolist()


def test_the_background_is_white_or_as_given(small):
    for changes, colour in [({}, "#ffffff"), ({"bgcolor": "0x102030"}, "#102030")]:
        answer = small.get("/wms", params=MAP | {"transparent": "FALSE"} | changes)
        assert colours(answer.content)[0, 0] == colour


def test_the_legend_has_the_maps_colours_in_order(small):
    asked = {"request": "GetLegendGraphic", "layer": "ward.population"}
    image = small.get("/wms", params=asked).content
    assert image == small.get("/maps/ward/population/legend.png").content
    expected = [*classify(PEOPLE).colours, NO_DATA]
    assert colours(image)[-16::-20, 18][: len(expected)][::-1].tolist() == expected


@pytest.mark.parametrize("version", ["1.3.0", "1.1.1"])
def test_feature_info_gives_the_area_under_the_pixel(small, version):
    asked = MAP | {"request": "GetFeatureInfo", "query_layers": "ward.population", "time": 2030}
    asked |= {"version": version, "srs": "EPSG:4326", "dim_scenario": "high", "height": 6}
    right, down = "ij" if version == "1.3.0" else "xy"

    def info(x, y, kind="application/json"):
        return small.get("/wms", params=asked | {right: x, down: y, "info_format": kind})

    (feature,) = info(3, 2).json()["features"]
    assert (feature["id"], feature["properties"]["population"]) == ("03", 2 * 837)
    assert info(3, 1).json()["features"] == []
    assert "population = 540\n" in info(1, 3, "text/plain").text
    assert SCRIPT not in info(1, 3, "text/html").text and "&lt;img" in info(1, 3, "text/html").text
    assert 'code="InvalidPoint"' in info(6, 0).text


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"layers": "ward.nothing"}, "LayerNotDefined"),
        ({"layers": "<b>\x01"}, "LayerNotDefined"),
        ({"layers": "ward"}, "LayerNotDefined"),
        ({"layers": ",".join(["ward.population"] * 5)}, None),
        ({"styles": "red"}, "StyleNotDefined"),
        ({"crs": "EPSG:27700"}, "InvalidCRS"),
        ({"version": "1.1.1", "srs": "CRS:84"}, "InvalidSRS"),
        ({"format": "image/gif"}, "InvalidFormat"),
        ({"time": "2027"}, "InvalidDimensionValue"),
        ({"time": "soon"}, "InvalidDimensionValue"),
        ({"dim_scenario": "none"}, "InvalidDimensionValue"),
        ({"request": "GetStyles"}, "OperationNotSupported"),
        *(({"bbox": box}, None) for box in ("", "3,0,1,2", "0,0,nan,1", "0,0,inf,1", "1,2,3")),
        *(({"width": width}, None) for width in (0, 4097, "1.5", "²")),
    ],
)
def test_a_bad_request_gets_the_standards_exception(small, changes, code):
    answer = small.get("/wms", params=MAP | changes)
    report = ElementTree.fromstring(answer.content)
    assert answer.status_code == 400 and report.tag.endswith("ServiceExceptionReport")
    assert (report.get("version"), report[0].get("code")) == ((MAP | changes)["version"], code)


def test_a_run_without_polygons_says_so(women):
    assert "no polygons" in women.get("/wms").text
    assert women.get("/maps/county/population/2019/0/0/0.png").status_code == 404


def test_tiles_are_the_wms_cut_into_squares(small):
    side = 2 * math.pi * 6378137 / 64
    box = {"crs": "EPSG:3857", "bbox": f"{5 * side},0,{6 * side},{side}"}
    asked = MAP | box | {"width": 256, "height": 256, "time": 2030, "dim_scenario": "high"}
    tile = colours(small.get("/maps/ward/population/2030/6/37/31.png?scenario=high").content)
    assert (tile == colours(small.get("/wms", params=asked).content)).all()
    assert {"", OUTLINE, NO_DATA} < set(tile.flat)
    for path in ("population/2031/0/0/0", "population/2030/1/2/0", "nothing/2030/0/0/0"):
        assert small.get(f"/maps/ward/{path}.png").status_code in (400, 404)


@pytest.mark.parametrize("version", ["1.3.0", "1.1.1"])
def test_owslib_draws_every_layer_that_is_declared(small_url, version):
    client = WebMapService(f"{small_url}/wms", version=version)
    assert {"ward.population", "ward.tfr", "county.density", "ward.share:65+"} < set(
        client.contents
    )
    for name, layer in client.contents.items():
        assert layer.boundingBoxWGS84[:2] == (30, 1)
        assert layer.timepositions == ["2019", "2025", "2030"]
        box = {"srs": "EPSG:4326", "bbox": layer.boundingBoxWGS84, "size": (8, 2)}
        drawn = client.getmap([name], format="image/png", time="2030", **box).read()
        assert colours(drawn)[0, 0] not in ("", "#ffffff", NO_DATA), name
    legend = httpx.get(layer.styles["default"]["legend"], trust_env=False)
    assert legend.headers["content-type"] == "image/png"


_GDAL = """
import sys, rasterio, rasterio.shutil
with rasterio.open(f"WMS:{sys.argv[1]}/wms?") as service:
    (layer,) = (each for each in service.subdatasets if "subcounty.density" in each)
with rasterio.open(f"{layer}&FORMAT=image/png&MINRESOLUTION=0.01") as image:
    rasterio.shutil.copy(image, sys.argv[2], driver="GTiff")
"""


def test_gdal_and_owslib_draw_kenya_in_the_classes_of_its_numbers(kenya_run, kenya_url, tmp_path):
    import rasterio

    density = popcube.summarise(kenya_run, indicators="density", boundaries=kenya_run)["density"]
    shapes = load_boundaries(kenya_run / "boundaries").polygons.geometry[density["area"].values]
    inner = shapely.maximum_inscribed_circle(shapes.to_numpy(), 0.005)
    is_roomy = shapely.length(inner) > 0.025
    x, y = shapely.get_coordinates(inner)[::2][is_roomy].T
    expected = classify(density.values).fills(density.values[is_roomy])
    assert len(x) > 250

    # GDAL holds Python's lock while it waits, and the server is a thread of this process.
    subprocess.run([sys.executable, "-c", _GDAL, kenya_url, tmp_path / "map.tif"], check=True)
    with rasterio.open(tmp_path / "map.tif") as image:
        found = ["#" + bytes(pixel[:3]).hex() for pixel in image.sample(zip(x, y, strict=True))]
    assert found == expected[:, 0].tolist()

    box = {"srs": "EPSG:4326", "bbox": (33, -5, 42, 6), "size": (900, 1100), "time": "2045"}
    client = WebMapService(f"{kenya_url}/wms", version="1.3.0")
    drawn = colours(client.getmap(["subcounty.density"], format="image/png", **box).read())
    assert (
        drawn[((6 - y) * 100).astype(int), ((x - 33) * 100).astype(int)] == expected[:, -1]
    ).all()
