import http.client
import json
import shutil
from urllib.parse import urlsplit

import httpx
import pytest
from served import serving

from popcube.errors import InputError
from popcube.service import limits
from popcube.service.app import make_app
from popcube.service.cache import Cache

ITEMS = "/collections/ward/items"


@pytest.mark.parametrize(
    ("path", "status", "parameter"),
    [
        ("/collections/wards/items", 404, "level"),
        (f"{ITEMS}/1", 404, "area"),
        (f"{ITEMS}?year=2020", 400, "year"),
        (f"{ITEMS}?year=soon", 400, "year"),
        (f"{ITEMS}?year=2019&year=2030", 400, "year"),
        (f"{ITEMS}?yaer=2019", 400, "yaer"),
        (f"{ITEMS}?sex=men", 400, "sex"),
        (f"{ITEMS}?age=9-5", 400, "age"),
        (f"{ITEMS}?age=70-74", 400, "age"),
        (f"{ITEMS}?indicator=wealth", 400, "indicator"),
        (f"{ITEMS}?indicator=" + ",".join(f"ages:{i}" for i in range(31)), 400, "indicator"),
        (f"{ITEMS}?scenario=..", 400, "scenario"),
        (f"{ITEMS}?parent=%00", 400, "parent"),
        (f"{ITEMS}?limit=0", 400, "limit"),
        (f"{ITEMS}?offset=-1", 400, "offset"),
        (f"{ITEMS}?bbox=1,2,3", 400, "bbox"),
        (f"{ITEMS}?bbox=nan,0,1,1", 400, "bbox"),
        (f"{ITEMS}?bbox=0,5,1,1", 400, "bbox"),
        (f"{ITEMS}?bbox=394,-5,402,5", 400, "bbox"),
        (f"{ITEMS}?datetime=../..", 400, "datetime"),
        (f"{ITEMS}?datetime=2030-06-01T00:00:00Z/2030-02-01T00:00:00Z", 400, "datetime"),
        ("/collections?year=1800", 400, "year"),
        ("/?sex=men", 400, "sex"),
        ("/collections/ward?indicator=wealth", 400, "indicator"),
        ("/collections/ward_by_year/items/01.2020", 404, "area"),
        ("/collections/ward_by_year/download?f=pmtiles", 400, "year"),
        ("/tiles/ward.json?nonsense=1", 400, "nonsense"),
        ("/tiles/ward/0/0/0.mvt?nonsense=1", 400, "nonsense"),
        (f"{ITEMS}?crs=EPSG:9999", 400, "crs"),
        (f"{ITEMS}?bbox-crs=x", 400, "bbox-crs"),
        (f"{ITEMS}?datetime=2030-02-30", 400, "datetime"),
        (f"{ITEMS}?datetime=2030-01-01/2020-01-01", 400, "datetime"),
        ("/collections/county/items?indicator=tfr", 400, "indicator"),
        ("/collections/county/items?parent=North", 400, "parent"),
        ("/collections/ward/download?f=exe", 400, "f"),
        ("/collections/ward/values?area=04", 400, "area"),
        ("/slice?variable=tfr&level=county", 400, "level"),
        ("/slice?variable=tfr&sum=area", 400, "sum"),
        ("/slice?variable=births&sex=male", 400, "sex"),
        ("/slice?sum=year", 400, "sum"),
        ("/slice?sum=age&age=0-64,15%2B", 400, "age"),
        ("/slice?age=70-74", 400, "age"),
        ("/slice?year=2019,2020", 400, "year"),
        ("/slice?area=01,1", 400, "area"),
        ("/slice?area=03&parent=North", 400, "parent"),
        ("/tiles/ward/1/2/0.mvt", 404, "x"),
        ("/tiles/ward/29/0/0.mvt", 404, "z"),
        ("/tiles/ward/999999999/0/0.mvt", 400, "z"),
        ("/at/another/collections", 409, "id"),
        ("/nothing", 404, "path"),
    ],
)
def test_a_bad_request_is_told_which_parameter(small, path, status, parameter):
    answer = small.get(path)
    assert (answer.status_code, answer.json()["parameter"]) == (status, parameter)
    assert answer.json()["description"].startswith(f"{parameter}: ")


def test_people_that_the_cube_lacks_are_refused_and_not_counted_as_none(women):
    for query, parameter in {"sex=male": "sex", "age=0-49": "age", "age=15%2B": "age"}.items():
        assert women.get(f"/collections/county/items?{query}").json()["parameter"] == parameter


def test_it_is_read_only_and_bounds_its_input(runs, small, monkeypatch):
    for method in ("POST", "PUT", "DELETE", "PATCH"):
        assert small.request(method, "/cube.zarr/zarr.json").status_code == 405
    assert small.post("/within", content=bytes(limits.BODY_BYTES + 1)).status_code == 413
    assert small.get(f"{ITEMS}?parent={'x' * limits.URL_BYTES}").status_code == 414
    assert small.get("/", headers={"Host": 'a"><b'}).json()["parameter"] == "Host"
    monkeypatch.setattr(limits, "VALUES", 11)
    with serving(runs / "small") as url:
        for route in ("download", "values"):
            assert "over 11 values" in httpx.get(f"{url}/collections/ward/{route}").text


def raw_get(url, path):
    """A request whose path no client library tidies."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc)
    connection.request("GET", path)
    answer = connection.getresponse()
    found = answer.status, answer.read()
    connection.close()
    return found


def test_nothing_is_read_but_what_the_run_wrote(runs, tmp_path):
    folder = shutil.copytree(runs / "women", tmp_path / "served" / "a")
    shutil.copytree(runs / "women", tmp_path / "served" / ".hidden")
    (tmp_path / "served" / "linked").symlink_to(runs / "women")
    for place in (tmp_path, folder):
        (place / "private.csv").write_text("SECRET")
    (folder / "report.html").symlink_to(tmp_path / "private.csv")
    (folder / "tables").symlink_to(tmp_path)
    paths = [
        *("a/private.csv", "a/report.html", "a/tables/private.csv", "a/.popcube-files"),
        *("a/../../private.csv", "a/cube.zarr/../private.csv", "a/cube.zarr/%2e%2e/private.csv"),
        *("a/cube.zarr/..%2f..%2f..%2fprivate.csv", f"a/{tmp_path}/private.csv", "a/assets/.."),
        *("a/cube.zarr/%00", "a/cube.zarr/" + "x" * 300, "a/cube.zarr/population", "%00/run.json"),
        *("../private.csv", "linked/run.json", ".hidden/run.json", "x" * 300),
    ]
    with serving(tmp_path / "served") as url:
        assert raw_get(url, "/runs/a/run.json")[0] == 200
        for path in paths:
            status, body = raw_get(url, f"/runs/{path}")
            assert (status, b"SECRET" in body) == (404, False), path


@pytest.mark.parametrize("way", ["path", "link"])
def test_a_run_cannot_point_at_a_cube_outside(runs, tmp_path, way):
    folder = shutil.copytree(runs / "women", tmp_path / "run")
    if way == "path":
        manifest = json.loads((folder / "run.json").read_text())
        manifest["scenarios"][0]["cube"] = str(runs / "women" / "cube.zarr")
        (folder / "run.json").write_text(json.dumps(manifest))
    else:
        (folder / "cube.zarr" / "population").rename(tmp_path / "elsewhere")
        (folder / "cube.zarr" / "population").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match="leads outside the run's folder"):
        make_app(folder)
    with serving(tmp_path) as url:
        answer = httpx.get(f"{url}/runs/run/slice")
    assert answer.status_code == 503 and str(tmp_path) not in answer.text


def test_the_cache_keeps_to_its_size_and_drops_the_least_used():
    cache = Cache(100_000)
    for number in range(50):
        cache.put((1, number), memoryview(bytes(20_000)))
        assert cache.get((1, 0)) is not None and cache.nbytes <= 100_000
    assert cache.get((1, 1)) is None
    assert cache.make((2, "large"), lambda: memoryview(bytes(200_000))).nbytes == 200_000
    cache.drop(1)
    assert cache.nbytes == 0
