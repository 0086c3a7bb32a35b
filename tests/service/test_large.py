"""A large level is read in parts and through the run's index. Neither may change an answer."""

import shutil

import httpx
import pytest
from served import serving, small_boundaries, small_cube, write_run

import popcube
from popcube.errors import InputError
from popcube.exports import map_index
from popcube.service import limits
from popcube.service.app import make_app
from popcube.service.sources import Source
from popcube.store.cubes import open_cube, save_cube


def properties(url, path):
    return [each["properties"] for each in httpx.get(url + path, timeout=60).json()["features"]]


@pytest.fixture
def in_parts(monkeypatch):
    monkeypatch.setattr(limits, "LOADED_CUBE_BYTES", 0)
    monkeypatch.setattr(map_index, "_LARGE_CELLS", 0)


def test_merged_polygons_read_one_by_one_without_an_index(runs, small_url, tmp_path, monkeypatch):
    paths = [f"/collections/{level}/items?year=2025&age=3-20" for level in ("ward", "county")]
    whole = [properties(small_url, path) for path in paths]
    monkeypatch.setattr(limits, "LOADED_CUBE_BYTES", 0)
    monkeypatch.setattr(limits, "BLOCK_CELLS", 1)
    shutil.copytree(runs / "small", tmp_path / "run", ignore=shutil.ignore_patterns("index"))
    with serving(tmp_path / "run") as url:
        assert [properties(url, path) for path in paths] == whole


@pytest.mark.usefixtures("in_parts")
def test_a_page_has_the_whole_cubes_indicators_and_intervals(demo_run):
    cube = open_cube(demo_run / "cube.zarr").compute()
    year = int(cube["year"][-2])
    with serving(demo_run) as url:
        for level in cube.attrs["levels"]:
            offered = httpx.get(f"{url}/collections/{level}", timeout=60).json()["indicators"]
            names = [name for name in offered if name != "density"][:30]
            query = f"year={year}&offset=7&limit=2&indicator={','.join(names)}"
            found = properties(url, f"/collections/{level}/items?{query}")[1]
            at = {"area": found["area"], "year": year}
            summary = popcube.summarise(cube, level=level, indicators=names).sel(at)
            expected = {name: summary[name].item() for name in summary}
            assert {"population_lower", "school_age_upper"} < expected.keys()
            assert {name: found[name] for name in expected} == pytest.approx(expected)
            few = cube if level != cube.attrs["levels"][0] else cube.sel(area=[found["area"]])
            expected = {n: popcube.indicator(few, n, level=level).sel(at).item() for n in names}
            bounds = popcube.interval(cube, level=level).sel(at)
            expected |= {f"population_{side}": round(bounds[side].item()) for side in bounds}
            assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_ten_features_read_ten_areas(grid_url, monkeypatch):
    read, usual = [], Source.read
    monkeypatch.setattr(Source, "read", lambda *asked: read.append(len(asked[2])) or usual(*asked))
    found = properties(grid_url, "/collections/village/items?offset=5000&limit=10&year=2025")
    assert [each["population"] for each in found] == list(range(10002, 10022, 2))
    assert max(read) == 10


@pytest.mark.usefixtures("in_parts")
def test_prepared_sums_are_served_only_with_the_cube_that_they_are_of(tmp_path):
    folder = write_run(tmp_path / "run", {"main": small_cube()}, small_boundaries(), indexed=True)
    sums = folder / "index" / "sums-0.zarr"
    marked = open_cube(sums).compute()
    save_cube(marked.assign(population=marked["population"] + 1), sums)
    with serving(folder) as url:
        assert properties(url, "/collections/county/items")[0]["population"] == 270 + 6
    save_cube(small_cube(10), folder / "cube.zarr")
    with serving(folder) as url:
        assert properties(url, "/collections/county/items")[0]["population"] == 2700
        assert properties(url, "/collections/ward/items")[0]["population"] == 900


@pytest.mark.usefixtures("in_parts")
def test_a_large_cube_is_read_from_its_prepared_file_and_never_misread(tmp_path):
    folder = write_run(tmp_path / "run", {"main": small_cube()}, small_boundaries(), indexed=True)
    with serving(folder) as url:
        found = properties(url, "/collections/ward/items?year=2025&sex=male")
        assert [each["population"] for each in found] == [60, 120, 186, None]
        file = folder / "index" / "people-0.bin"
        content = bytearray(file.read_bytes())
        content[40] ^= 1
        file.write_bytes(content)
        assert httpx.get(f"{url}/collections/ward/items/01").status_code == 503


def test_a_damaged_index_is_reported_and_never_misread(runs, tmp_path):
    folder = shutil.copytree(runs / "small", tmp_path / "run")
    (folder / "index" / "ward.wkb").write_bytes(b"short")
    with pytest.raises(InputError, match="Remove the folder index"):
        make_app(folder)
