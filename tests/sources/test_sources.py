import hashlib
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from popcube import InputError
from popcube.sources import downloads
from popcube.sources.downloads import PublicFile, fetch

CONTENT = b"year,population\n2030,5\n"
SHA256 = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.setenv("POPCUBE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("POPCUBE_DATA", str(tmp_path / "mirror"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    (tmp_path / "mirror" / "land").mkdir(parents=True)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    waited = []
    monkeypatch.setattr(downloads, "time", SimpleNamespace(sleep=waited.append))
    return waited


@pytest.fixture
def faults():
    """What the site does to its next requests, before it answers any properly."""
    return []


@pytest.fixture
def site(tmp_path, faults):
    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if not faults:
                super().do_GET()
            elif (fault := faults.pop(0)) != "dropped":
                self.send_response(200 if fault == "cut" else fault)
                self.send_header("Retry-After", "2")
                self.send_header("Content-Length", "99" if fault == "cut" else "0")
                self.end_headers()

    (tmp_path / "a.csv").write_bytes(CONTENT)
    handler = partial(Handler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def source(url, name="a.csv", sha256=SHA256):
    return PublicFile(f"land/{name}", f"{url}/{name}", sha256, "An office", "CC0")


def test_a_file_is_downloaded_once(site, tmp_path):
    (first,) = fetch([source(site)])
    (tmp_path / "a.csv").unlink()
    assert fetch([source(site)]) == [first]
    assert first.read_bytes() == CONTENT


def test_the_mirror_comes_first_and_is_checked_too(site, tmp_path):
    mirrored = tmp_path / "mirror/land/a.csv"
    mirrored.write_bytes(CONTENT)
    assert fetch([source(site)]) == [mirrored]
    mirrored.write_bytes(CONTENT + b"1")
    with pytest.raises(InputError, match=r"a\.csv: its SHA-256 is"):
        fetch([source(site)])


def test_a_changed_or_missing_download_is_refused(site):
    with pytest.raises(InputError, match="expected SHA-256"):
        fetch([source(site, sha256="0" * 64)])
    with pytest.raises(InputError, match=r"land/b\.csv \(HTTP 404\)"):
        fetch([source(site, "b.csv")])


@pytest.mark.parametrize(
    ("fault", "waits"), [(429, [2, 3]), (503, [2, 3]), ("dropped", [1, 3]), ("cut", [1, 3])]
)
def test_a_passing_failure_is_tried_again_after_a_pause(site, faults, pauses, fault, waits):
    faults += [fault] * 2
    assert fetch([source(site)])[0].read_bytes() == CONTENT
    assert pauses == waits


def test_one_failure_does_not_condemn_the_rest(site, faults, pauses, tmp_path):
    faults += ["dropped"] * 3
    (tmp_path / "changed.csv").write_text("other")
    with pytest.raises(InputError, match=r"(?s)lost.*no connection.*changed.*SHA.*404"):
        fetch([source(site, name) for name in ("lost.csv", "changed.csv", "b.csv", "a.csv")])
    assert (tmp_path / "cache/land/a.csv").read_bytes() == CONTENT
    assert pauses == [1, 3]


def test_offline_every_missing_file_is_listed_with_the_way_out():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=r"(?s)land/a\.csv.*land/b\.csv.*POPCUBE_DATA"):
            fetch([source(url), source(url, "b.csv")])


@pytest.mark.parametrize("path", ["../a.csv", "/a.csv", "C:\\a.csv", "x\\..\\..\\a.csv"])
def test_a_download_cannot_land_outside_the_cache(path):
    with pytest.raises(InputError, match="leads out"):
        PublicFile(path, "http://127.0.0.1/a.csv", SHA256, "", "")
