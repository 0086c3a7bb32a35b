import re
import socket
import subprocess
import sys

import httpx
import pytest
from served import small_cube, write_run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("serve") / "run", {"main": small_cube()}, id="first")


def test_it_serves_on_loopback_and_says_where(run):
    command = [sys.executable, "-m", "popcube", "serve", run, "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", server.stderr.readline())[0]
            health = httpx.get(f"{url}health", timeout=60, trust_env=False).json()
        finally:
            server.terminate()
    assert health == {"status": "ok", "id": "first"}


def test_bad_arguments_exit_with_the_way_out(cli, run, tmp_path):
    (tmp_path / "newer").mkdir()
    newer = (run / "run.json").read_text().replace('"popcube_format": 1', '"popcube_format": 2')
    (tmp_path / "newer" / "run.json").write_text(newer)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        cases = {
            (tmp_path / "none",): "there is no such folder",
            (run / "cube.zarr",): "Give the folder that `popcube run`",
            (tmp_path / "newer",): "Upgrade popcube",
            (run, "--cors", "example.org"): "is not an origin",
            (run, "--url", "example.org"): "is not a web address",
            (run, "--port", 70000): "a port from 0 to 65535",
            (run, "--port", taken.getsockname()[1]): "Choose another --port",
        }
        for arguments, message in cases.items():
            result = cli("serve", *arguments)
            assert result.code == 2 and message in result.err
