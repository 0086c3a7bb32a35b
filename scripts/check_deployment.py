"""Follow the how-to pages for nginx and PostGIS, against the real programs.

    python scripts/check_deployment.py out/kenya

It needs Debian's nginx, postgresql-15-postgis-3 and gdal-bin. The servers are its own: they live
in a temporary folder, and listen on loopback or on a socket there.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import requests

HOW_TO = Path(__file__).parents[1] / "docs" / "how-to"
_NGINX = """daemon off; pid {0}/nginx.pid; events {{}}
http {{ access_log off; client_body_temp_path {0}/body; proxy_temp_path {0}/proxy;
fastcgi_temp_path {0}/other; uwsgi_temp_path {0}/other; scgi_temp_path {0}/other; {1} }}"""


def require(holds: object, claim: str) -> None:
    print(f"{'ok    ' if holds else 'FAILED'} {claim}", flush=True)
    if not holds:
        raise SystemExit(1)


def block(page: str, kind: str, changes: dict[str, object]) -> str:
    """A page's code block, with this check's paths and ports in place of the page's."""
    (text,) = re.findall(rf"^```{kind}\n(.*?)^```$", (HOW_TO / page).read_text(), re.M | re.S)
    for old, new in changes.items():
        text = text.replace(old, str(new))
    return text


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@contextmanager
def running(command: list[str], url: str) -> Iterator[None]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None:
                with suppress(requests.ConnectionError):
                    requests.get(url, timeout=60)
                    break
                time.sleep(0.3)
            require(server.poll() is None, f"{Path(command[0]).name} starts")
            yield
        finally:
            server.terminate()


def check_nginx(run: Path, described: dict, folder: Path) -> None:
    inner, outer = free_port(), free_port()
    url, level = f"http://127.0.0.1:{outer}/population", described["levels"][0]
    changes = {
        "/opt/popcube/bin": Path(sys.executable).parent,
        "/srv/popcube/run": run,
        "/var/cache": folder,
        "http://maps.example.org/population": url,
        "listen 80;": f"listen 127.0.0.1:{outer};",
        "--port 8000": f"--port {inner}",
        ":8000/": f":{inner}/",
        "\\\n": " ",
    }
    command = re.findall(r"ExecStart=(.*)", block("deploy.md", "service", changes))[0]
    settings = folder / "nginx.conf"
    settings.write_text(_NGINX.format(folder, block("deploy.md", "conf", changes)))
    nginx = [shutil.which("nginx") or "/usr/sbin/nginx", "-e", "stderr", "-c", str(settings)]
    with running(shlex.split(command), f"http://127.0.0.1:{inner}/health"), running(nginx, url):
        page = requests.get(url, headers={"Accept": "text/html"})
        require("<html" in page.text and page.url == f"{url}/", "a browser gets the map page")
        links = [link["href"] for link in requests.get(f"{url}/").json()["links"]]
        require(all(each.startswith(url) for each in links), "links carry the public address")
        require(f"{url}/wms?" in requests.get(f"{url}/wms").text, "so do the WMS's")
        year, following, people = described["years"][-1], f"{url}/collections/{level}/items", 0
        following += f"?year={year}&limit=100"
        while following:
            answer = requests.get(following).json()
            people += sum(each["properties"]["population"] or 0 for each in answer["features"])
            following = {link["rel"]: link["href"] for link in answer["links"]}.get("next")
        require(people == described["totals"][str(year)], f"the pages of {year} hold {people:,}")
        tile = f"{url}/maps/{level}/population/{year}/0/0/0.png"
        states = [requests.get(tile).headers["X-Cache"] for _ in range(3)]
        require(states == ["MISS", "HIT", "HIT"], "nginx keeps a tile")
        counted = requests.get(f"http://127.0.0.1:{inner}/metrics").text
        require(re.search(r'requests_total{route="maps".*} 1\b', counted), "popcube made it once")
        require(requests.get(f"{url}/metrics").status_code == 404, "the metrics are hidden")
        part = requests.get(f"{url}/tiles/{level}.pmtiles", headers={"Range": "bytes=0-6"})
        require((part.status_code, part.content) == (206, b"PMTiles"), "byte ranges pass")


def check_postgis(run: Path, described: dict, folder: Path) -> None:
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    owner = "postgres" if os.geteuid() == 0 else None  # PostgreSQL will not run as root
    data = folder / "database"
    data.mkdir()
    if owner:
        shutil.chown(data, owner)
    address = os.environ | {"PGHOST": str(data), "PGUSER": "postgres"}

    def call(*command: object, user: str | None = None) -> str:
        words = [str(word) for word in command]
        return subprocess.check_output(words, cwd=folder, env=address, user=user, text=True)

    changes = {"out/kenya": run, "subcounty": described["levels"][0]}
    (folder / "by_year.sql").write_text(block("postgis.md", "sql", changes))
    load = block("postgis.md", "bash", changes)
    call(programs / "initdb", "--username=postgres", "--auth=trust", data, user=owner)
    control = (programs / "pg_ctl", "--pgdata", data, "--log", data / "log")
    call(*control, "--options", f"-h '' -k {data}", "start", user=owner)
    try:
        for attempt, script in {"loaded": load, "loaded again": load.split("\n", 2)[2]}.items():
            call("bash", "-ec", script)
            query = f"SELECT year, sum(population) FROM {changes['subcounty']}_by_year"
            query += " WHERE ST_IsValid(geom) AND extract(year FROM start_date) = year GROUP BY 1"
            rows = (line.split("|") for line in call("psql", "population", "-Atc", query).split())
            totals = {year: int(people) for year, people in rows}
            require(totals == described["totals"], f"{attempt}, PostGIS holds each year's people")
    finally:
        call(*control, "stop", user=owner)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    run = parser.parse_args().run.resolve()
    described = json.loads((run / "run.json").read_bytes())
    os.environ["no_proxy"] = "127.0.0.1"
    with TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)  # the servers run as users of their own
        check_postgis(run, described, Path(folder))
        check_nginx(run, described, Path(folder))


if __name__ == "__main__":
    main()
