import asyncio
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from served import serving, small_cube, write_run

from popcube.service import gateway, slices
from popcube.service.app import make_app

ITEMS = "/collections/ward/items"
TOTAL = "/slice?sum=area,sex,age&year=2019"


def total(url):
    return httpx.get(url + TOTAL).json()["rows"][0]["population"]


@pytest.mark.parametrize(
    "path", [ITEMS, "/cube.zarr/zarr.json", "/tiles/ward.pmtiles", "/assets/main.js"]
)
def test_an_unchanged_answer_is_not_sent_again(small, path):
    first, head = small.get(path), small.head(path)
    again = small.get(path, headers={"If-None-Match": first.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")
    assert small.get(path, headers={"If-None-Match": '"other"'}).content == first.content
    assert (head.content, head.headers["content-length"]) == (b"", first.headers["content-length"])


@pytest.mark.parametrize("path", [ITEMS, "/tiles/ward/0/0/0.mvt"])
def test_answers_are_compressed_only_for_those_who_ask(small, path):
    packed, plain = (small.get(path, headers={"Accept-Encoding": e}) for e in ("gzip", "identity"))
    assert packed.headers["content-encoding"] == "gzip" and "content-encoding" not in plain.headers
    assert packed.content == plain.content and packed.headers["etag"] != plain.headers["etag"]


@pytest.mark.parametrize("path", ["/tiles/ward.pmtiles", "/cube.zarr/zarr.json", ITEMS])
def test_byte_ranges(small, path):
    whole = small.get(path).content
    for wanted, part in {"0-6": whole[:7], "-5": whole[-5:], "9-": whole[9:]}.items():
        answer = small.get(path, headers={"Range": f"bytes={wanted}"})
        assert (answer.status_code, answer.content) == (206, part)
    assert small.get(path, headers={"Range": f"bytes={len(whole)}-"}).status_code == 416
    assert small.get(path, headers={"Range": "bytes=0-6", "If-Range": '"old"'}).content == whole


@pytest.mark.parametrize("path", ["/cube.zarr/zarr.json", ITEMS, "/tiles/ward.pmtiles"])
def test_conditions_and_idle_ranges_follow_rfc_9110(small, path):
    own = small.get(path).headers
    long_ago = "Mon, 01 Jan 2001 00:00:00 GMT"
    cases = [
        ({"If-Match": own["etag"]}, 200),
        ({"If-Match": '"other"'}, 412),
        ({"If-Match": f"W/{own['etag']}"}, 412),
        ({"If-Unmodified-Since": long_ago}, 412),
        ({"If-Modified-Since": own["last-modified"]}, 304),
        ({"If-Modified-Since": own["last-modified"], "If-None-Match": '"other"'}, 200),
        ({"If-Modified-Since": long_ago}, 200),
        ({"If-Modified-Since": "soon"}, 200),
        ({"Range": "features=0-1"}, 200),
    ]
    assert [(asked, small.get(path, headers=asked).status_code) for asked, _ in cases] == cases
    assert small.head(path, headers={"Range": "bytes=0-1"}).status_code == 200


def test_other_origins_are_let_in_only_when_named(runs, small):
    def allowed(client, origin):
        return client.get("/health", headers={"Origin": origin}).headers.get(
            "access-control-allow-origin"
        )

    assert allowed(small, "https://maps.example") is None
    options = {"cors": ["https://maps.example/"], "url": "https://example.org/people/"}
    with serving(runs / "small", **options) as url, httpx.Client(base_url=url) as client:
        assert allowed(client, "https://maps.example") == "https://maps.example"
        assert allowed(client, "https://other.example") is None
        assert client.get("/").json()["links"][0]["href"] == "https://example.org/people/"


def test_browsers_get_the_map_and_others_json(small):
    browser = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}
    kinds = [
        small.get(path, headers=headers).headers["content-type"].split(";")[0]
        for path, headers in [("/", browser), ("/", {}), ("/?f=json", browser), ("/?f=html", {})]
    ]
    assert kinds == ["text/html", "application/json", "application/json", "text/html"]


def test_a_folder_of_runs_follows_what_is_in_it(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(gateway, "_PAUSES", (0, 0))
    shutil.copytree(runs / "women", tmp_path / "first")
    with serving(tmp_path) as url:
        assert httpx.get(f"{url}/runs/new one/health").status_code == 404
        shutil.copytree(runs / "small", tmp_path / "new one")
        (tmp_path / "first" / "run.json").write_text("{")
        first, second = httpx.get(url).json()["runs"]
        assert (first["id"], second["url"]) == (None, f"{url}/runs/new%20one")
        assert total(second["url"]) == 549
        assert httpx.get(second["url"]).json()["links"][0]["href"] == f"{second['url']}/"
        assert (
            httpx.get(f"{second['url']}?f=html").headers["location"] == f"{second['url']}/?f=html"
        )
        shutil.rmtree(tmp_path / "new one")
        # A 404 just after it went would tell a Zarr reader that the chunk is all zeros.
        assert httpx.get(f"{second['url']}/cube.zarr/population/c/0/0/0/0").status_code == 410


def test_a_replaced_run_is_served_at_once_and_paging_stops(tmp_path):
    folder = write_run(tmp_path / "run", {"main": small_cube()})
    with serving(folder) as url:
        page = httpx.get(f"{url}{ITEMS}?limit=1")
        following = page.json()["links"][1]["href"]
        assert (total(url), httpx.get(following).status_code) == (549, 200)
        write_run(folder, {"main": small_cube(10)}, id="second")
        assert (total(url), httpx.get(following).status_code) == (5490, 409)
        again = httpx.get(page.url, headers={"If-None-Match": page.headers["etag"]})
        assert again.json()["features"][0]["properties"]["population"] == 900
        assert httpx.get(f"{url}/health").json() == {"status": "ok", "id": "second"}


def test_a_run_replaced_during_a_request_does_not_mix_into_it(tmp_path, monkeypatch):
    folder = write_run(tmp_path / "run", {"main": small_cube()}, notice="old")
    table = slices._table

    def replace_first(run, query):
        if run.notice == "old":
            write_run(folder, {"main": small_cube(10)}, notice="new")
        return table(run, query)

    monkeypatch.setattr(slices, "_table", replace_first)
    with serving(folder) as url:
        answer = httpx.get(url + TOTAL).json()
    assert (answer["notice"], answer["rows"][0]["population"]) == ("new", 5490)


def test_clients_see_whole_runs_while_they_are_swapped(tmp_path):
    folder = write_run(tmp_path / "run", {"main": small_cube()}, notice="1")
    done = threading.Event()

    def read(url):
        seen = set()
        with httpx.Client(timeout=60) as client:
            while not done.wait(0.01):
                answer = client.get(url + TOTAL)
                if answer.status_code != 503:  # allowed, if every try met another swap
                    seen.add((int(answer.json()["notice"]), answer.json()["rows"][0]["population"]))
        return seen

    with serving(folder) as url, ThreadPoolExecutor(3) as pool:
        readers = [pool.submit(read, url) for _ in range(3)]
        try:
            for scale in range(2, 6):
                write_run(folder, {"main": small_cube(scale)}, notice=str(scale))
                assert total(url) == 549 * scale
        finally:
            done.set()
        seen = set().union(*(reader.result() for reader in readers))
    assert len(seen) > 1 and all(people == 549 * scale for scale, people in seen)


def test_a_client_that_hangs_up_leaves_no_empty_answer_for_the_next(runs):
    app = make_app(runs / "small")
    scope = {"type": "http", "method": "GET", "scheme": "http", "path": "/run.json"}
    scope |= {"query_string": b"", "headers": [(b"host", b"127.0.0.1")]}

    async def ask(hangs_up):
        sent = []

        async def receive():
            return {"type": "http.disconnect"} if hangs_up else await asyncio.Future()

        async def send(message):
            sent.append(message.get("body", b""))

        await app(dict(scope), receive, send)
        return b"".join(sent)

    asyncio.run(ask(hangs_up=True))
    assert asyncio.run(ask(hangs_up=False)) == (runs / "small" / "run.json").read_bytes()
