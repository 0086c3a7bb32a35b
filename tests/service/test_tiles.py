"""Tiles are read back by GDAL, which shares no code with their writer."""

import gzip
import io
import math

import httpx
import numpy as np
import pyogrio
import pytest
import shapely
from pmtiles.reader import MemorySource, Reader
from served import grid_run, serving

from popcube.geo.mvt import encode_tile
from popcube.service import limits

EDGE = 20037508.342789244


def decoded(content, z=0, x=0, y=0):
    return pyogrio.read_dataframe(io.BytesIO(content), X=x, Y=y, Z=z, CLIP="NO")


def tile_at(url, level, z, longitude, latitude):
    x = int((longitude + 180) / 360 * 2**z)
    y = int((1 - math.asinh(math.tan(math.radians(latitude))) / math.pi) / 2 * 2**z)
    content = httpx.get(f"{url}/tiles/{level}/{z}/{x}/{y}.mvt", timeout=60).content
    return decoded(content, z, x, y).to_crs(4326), len(content)


def test_holes_parts_ids_and_missing_labels_survive_encoding():
    ring = shapely.box(0, 0, 4000, 3000).difference(shapely.box(10, 10, 300, 200))
    islands = shapely.box(-20, 3500, 5, 3600) | shapely.box(4000, 4000, 4100, 4100)
    shapes = np.array([shapely.multipolygons([ring]), islands])
    texts = {"area": np.array(["01", "é" * 200], object), "note": np.array([None, "01"], object)}
    found = decoded(encode_tile("ward", np.array([1, 70_000]), shapes, texts))
    in_units = shapely.transform(
        found.geometry.to_numpy(), lambda at: np.round((at * (1, -1) / EDGE + 1) * 2048)
    )
    assert shapely.equals(in_units, shapes).all()
    assert found["mvt_id"].tolist() == [1, 70_000] and found["area"].tolist() == ["01", "é" * 200]
    assert found["note"].isna().tolist() == [True, False]


@pytest.mark.parametrize("z", [0, 6, 14, 22])
def test_every_zoom_has_the_area_under_a_point(small_url, z):
    tile, _ = tile_at(small_url, "ward", z, 32.5, 1.5)
    under = tile[tile.contains(shapely.Point(32.5, 1.5))]
    assert under[["area", "includes"]].to_numpy().tolist() == [["03", "Forest"]]


def test_kenya_is_whole_and_valid_from_afar_and_nairobi_is_drawn_close_up(kenya_url):
    count = httpx.get(f"{kenya_url}/collections/subcounty/items?limit=1", timeout=60).json()
    world = decoded(httpx.get(f"{kenya_url}/tiles/subcounty/0/0/0.mvt", timeout=60).content)
    assert len(world) == count["numberMatched"] and world.is_valid.all()
    tile, _ = tile_at(kenya_url, "county", 14, 36.82, -1.29)
    assert "Nairobi" in tile["name"].item()


def test_parents_stand_in_until_their_areas_can_be_seen(grid_url):
    # An area is 0.0098° wide: 7 pixels at zoom 9, and 14 at zoom 10.
    afar, _ = tile_at(grid_url, "village", 9, 30.015, 0.015)
    near, _ = tile_at(grid_url, "village", 10, 30.015, 0.015)
    assert set(afar["stand_in"]) == {"district"} and "stand_in" not in near.dropna(axis=1)
    point = shapely.Point(30.015, 0.015)
    assert near["area"][near.contains(point)].item() == "91"
    # The district 0 must not be taken for the village 0.
    assert afar[["area", "district"]][afar.contains(point)].to_numpy().tolist() == [
        ["district:0", "0"]
    ]


def test_crowded_areas_without_parents_are_sampled_to_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TILE_BYTES", 20_000)
    with serving(grid_run(tmp_path / "run", 40, parents=False)) as url:
        tile, size = tile_at(url, "village", 8, 30.2, 0.2)
    assert size <= 20_000 and 100 < len(tile) < 1600
    assert tile.union_all().covers(shapely.box(30.02, 0.02, 30.38, 0.38))
    row, column = np.divmod(tile["area"].astype(int), 40)
    centres = shapely.points(30.005 + column / 100, 0.005 + row / 100)
    assert shapely.dwithin(tile.geometry.to_numpy(), centres, 1e-4).all()


def test_the_archive_credits_its_sources_and_holds_the_same_tiles(small):
    reader = Reader(MemorySource(small.get("/tiles/ward.pmtiles").content))
    assert "Office of &lt;i&gt;Tests" in reader.metadata()["attribution"]
    assert gzip.decompress(reader.get(1, 1, 0)) == small.get("/tiles/ward/1/1/0.mvt").content
