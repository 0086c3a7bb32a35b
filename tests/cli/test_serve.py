import asyncio
import queue
import re
import socket
import subprocess
import sys
import webbrowser

import httpx
import pytest
import uvicorn
from served import small_boundaries, small_cube, write_run

import popcube


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serve") / "run"
    return write_run(folder, {"main": small_cube()}, small_boundaries(), id="first")


def test_it_serves_on_loopback_and_says_where(run):
    command = [sys.executable, "-m", "popcube", "serve", run, "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", server.stderr.readline())[0]
            health = httpx.get(f"{url}health", timeout=60, trust_env=False).json()
            metrics = httpx.get(f"{url}metrics", trust_env=False)
        finally:
            server.terminate()
    assert (health, metrics.status_code) == ({"status": "ok", "id": "first"}, 404)


def test_workers_share_a_port_a_log_and_metrics_and_stop_together(run, tmp_path):
    log = tmp_path / "access.log"
    command = [sys.executable, "-m", "popcube", "serve", run, "--port", "0", "--workers", "2"]
    command += ["--access-log", log, "--metrics"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", server.stderr.readline())[0]
            # Each request has a connection of its own, so both workers get some.
            headers = {"User-Agent": 'a "quoted" agent', "Connection": "close"}
            with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as client:
                answers = [client.get("collections/ward/items?limit=1") for _ in range(20)]
                client.get("within?km=%0A")
                metrics = client.get("metrics").text
        finally:
            server.terminate()
        server.stderr.read()  # ends when every worker has
    assert len({(a.text, a.headers["last-modified"]) for a in answers}) == 1
    assert 'popcube_requests_total{route="items",status="200"} 20\n' in metrics
    assert 'popcube_request_seconds_bucket{route="items",le="+Inf"} 20\n' in metrics
    lines = log.read_text().splitlines()
    assert (
        len(lines) == 22
        and sum('"GET /within?km=%0A HTTP/1.1" 400 ' in each for each in lines) == 1
    )
    size = answers[0].headers["content-length"]
    said = (
        f'"GET /collections/ward/items?limit=1 HTTP/1.1" 200 {size} "-" "a \\x22quoted\\x22 agent"'
    )
    assert re.fullmatch(rf"127\.0\.0\.1 - - \[.+\] {re.escape(said)} [\d.]+", lines[0])
    with pytest.raises(httpx.ConnectError):
        httpx.get(url, trust_env=False)


def test_open_shows_the_map_in_the_browser(cli, run, monkeypatch):
    opened = queue.Queue()
    monkeypatch.setattr(webbrowser, "open", opened.put)
    monkeypatch.setattr(uvicorn.Server, "run", lambda *_: None)
    result = cli("serve", run, "--port", 0, "--open")
    assert f"at {opened.get(timeout=30)}" in result.err.replace("\n", "")


def test_in_a_notebook_a_selection_of_a_runs_cube_is_served_on_its_polygons(run):
    async def cell():
        cube = popcube.open_cube(run / "cube.zarr")
        return popcube.serve(cube.sel(year=2030, area=["01", "02"]), port=0)

    with asyncio.run(cell()) as service:
        page = httpx.get(f"{service.url}collections/ward/items", timeout=60, trust_env=False).json()
        assert f'<iframe src="{service.url}' in service._repr_html_()
    found = {
        f["id"]: (f["properties"]["population"], bool(f["geometry"])) for f in page["features"]
    }
    assert found == {"01": (270, True), "02": (540, True), "lake": (None, True)}
    assert repr(service) == "<popcube service stopped>"


def test_bad_arguments_exit_with_the_way_out(cli, run, tmp_path):
    (tmp_path / "newer").mkdir()
    newer = (run / "run.json").read_text().replace('"popcube_format": 1', '"popcube_format": 2')
    (tmp_path / "newer" / "run.json").write_text(newer)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        cases = {
            (tmp_path / "none",): "there is no such folder",
            (run / "cube.zarr" / "population" / "c",): "Give the folder that `popcube run`",
            (tmp_path / "newer",): "Upgrade popcube",
            (run, "--cors", "example.org"): "is not an origin",
            (run, "--url", "example.org"): "is not a web address",
            (run, "--workers", 0): "a number from 1 to 64",
            (run, "--access-log", tmp_path / "none" / "log"): "access log cannot be written",
            (run, "--port", 70000): "a port from 0 to 65535",
            (run, "--port", taken.getsockname()[1]): "Choose another --port",
        }
        for arguments, message in cases.items():
            result = cli("serve", *arguments)
            assert result.code == 2 and message in result.err
