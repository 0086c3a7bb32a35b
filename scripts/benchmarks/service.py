"""Requests per second of `popcube serve` beside pygeoapi, and a minute of 50 clients.

    python3.12 -m venv /tmp/pygeoapi
    /tmp/pygeoapi/bin/pip install pygeoapi gunicorn geopandas pyarrow s3fs
    python scripts/benchmarks/service.py /tmp/pygeoapi

Both serve Kenya's sub-counties with the same geometry and properties, on loopback, from one
process each. pygeoapi runs under gunicorn with logging and pretty-printing off, with each of its
two providers of spatial files that need no system library; popcube is compared with the faster.
A first-time request has a URL that the server has not seen, so no stored answer can serve it.
"""

import argparse
import asyncio
import itertools
import json
import os
import random
import socket
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import aiohttp
import geopandas as gpd
import psutil

import popcube

CLIENTS, CROWD = 4, 50
TARGET = 5
PROVIDERS = ("GeoJSON", "Parquet")
ENCODINGS = ("identity", "gzip")


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=300) as answer:
        return json.load(answer)


@contextmanager
def running(command, **environment):
    """Start a server on a free loopback port; gives its address and its process."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    arguments = [str(part).replace("PORT", str(port)) for part in command]
    with subprocess.Popen(arguments, env=os.environ | environment) as process:
        try:
            url = f"http://127.0.0.1:{port}"
            for _ in range(600):
                try:
                    fetch(f"{url}/conformance?f=json")
                    break
                except OSError:
                    if process.poll() is not None:
                        sys.exit(f"{arguments[0]} stopped")
                    time.sleep(0.2)
            yield url, psutil.Process(process.pid)
        finally:
            process.terminate()


def start_pygeoapi(venv, folder, layer, bounds):
    """pygeoapi with a collection for each provider, holding the features that popcube gave."""
    features = {"type": "FeatureCollection", "features": layer["features"]}
    (folder / "layer.geojson").write_text(json.dumps(features, separators=(",", ":")))
    frame = gpd.GeoDataFrame.from_features(features, crs="OGC:CRS84")
    frame.to_parquet(folder / "layer.parquet", write_covering_bbox=True)
    data = {
        "GeoJSON": str(folder / "layer.geojson"),
        "Parquet": {"source": str(folder / "layer.parquet")},
    }
    named = {"title": "Kenya", "description": "Kenya", "keywords": ["population"]}
    here = "http://127.0.0.1"
    config = {
        "server": {
            "bind": {"host": "127.0.0.1", "port": 0},
            "url": here,
            "mimetype": "application/json; charset=UTF-8",
            "encoding": "utf-8",
            "gzip": True,
            "languages": ["en-US"],
            "pretty_print": False,
            "limits": {"default_items": 1000, "max_items": 100_000},
            "map": {"url": here, "attribution": ""},
        },
        "logging": {"level": "CRITICAL"},
        "metadata": {
            "identification": {**named, "terms_of_service": here, "url": here},
            "license": {"name": "None", "url": here},
            "provider": {"name": "Benchmark", "url": here},
            "contact": {"name": "Benchmark"},
        },
        "resources": {
            name: {
                "type": "collection",
                **named,
                "extents": {"spatial": {"bbox": bounds}},
                "providers": [
                    {"type": "feature", "name": name, "data": data[name], "id_field": "area"}
                ],
            }
            for name in PROVIDERS
        },
    }
    (folder / "config.yml").write_text(json.dumps(config))
    (folder / "openapi.yml").write_text('{"openapi": "3.0.2", "paths": {}}')
    command = [venv / "bin" / "gunicorn", "pygeoapi.flask_app:APP", "--bind=127.0.0.1:PORT"]
    return running(
        [*command, "--workers=1", "--timeout=300", "--log-level=error"],
        PYGEOAPI_CONFIG=str(folder / "config.yml"),
        PYGEOAPI_OPENAPI=str(folder / "openapi.yml"),
    )


def boxes(bounds, seed):
    """Boxes of a twentieth to a third of the country's width and height, all over it."""
    west, south, east, north = bounds
    rng = random.Random(seed)
    while True:
        share = rng.uniform(0.05, 0.33)
        width, height = share * (east - west), share * (north - south)
        x, y = rng.uniform(west, east - width), rng.uniform(south, north - height)
        yield f"{x:.5f},{y:.5f},{x + width:.5f},{y + height:.5f}"


def workloads(bounds):
    """For each kind of request: the queries to send first, unmeasured, and those to measure."""
    few = [f"limit=1000&bbox={box}" for box in itertools.islice(boxes(bounds, 1), 20)]
    return {
        "full layer, first time": (["limit=1000"], (f"limit={n}" for n in itertools.count(1001))),
        "full layer, repeated": (["limit=1000"], itertools.repeat("limit=1000")),
        "bbox, first time": (few[:1], (f"limit=1000&bbox={box}" for box in boxes(bounds, 2))),
        "bbox, repeated": (few, itertools.cycle(few)),
    }


async def load(urls, *, clients, seconds, encoding):
    """Ask until the time or the URLs run out; gives latencies, errors and the time taken."""
    latencies, errors, start = [], [], time.perf_counter()

    async def client(session):
        while time.perf_counter() - start < seconds and (url := next(urls, None)):
            asked = time.perf_counter()
            try:
                async with session.get(url) as answer:
                    await answer.read()
                    if answer.status not in (200, 204):
                        errors.append(f"{answer.status} {url}")
            except (aiohttp.ClientError, TimeoutError) as error:
                errors.append(f"{error!r} {url}")
            latencies.append(time.perf_counter() - asked)

    options = {"headers": {"Accept-Encoding": encoding}, "auto_decompress": False}
    async with aiohttp.ClientSession(**options, read_bufsize=1 << 20) as session:
        await asyncio.gather(*(client(session) for _ in range(clients)))
    return latencies, errors, time.perf_counter() - start


def cpu_seconds(process):
    return sum(sum(each.cpu_times()[:2]) for each in [process, *process.children()])


def rate(items, process, workload, seconds, encoding):
    """Requests a second, and the server's CPU milliseconds for each."""
    warming, measured = ((f"{items}?f=json&{query}" for query in part) for part in workload)
    asyncio.run(load(warming, clients=1, seconds=300, encoding=encoding))
    before = cpu_seconds(process)
    done, errors, taken = asyncio.run(
        load(measured, clients=CLIENTS, seconds=seconds, encoding=encoding)
    )
    if errors:
        sys.exit(f"failed: {errors[0]}")
    return len(done) / taken, 1000 * (cpu_seconds(process) - before) / len(done)


def check_same(servers, layer, bounds):
    """The servers must answer alike. The Parquet provider tests only features' bounding boxes."""
    box = next(boxes(bounds, 0))
    expected = {f["id"]: f["properties"]["population"] for f in layer["features"]}
    touched = {}
    for name, (items, _) in servers.items():
        whole, part = (fetch(f"{items}?f=json&limit=1000{q}") for q in ("", f"&bbox={box}"))
        if {f["id"]: f["properties"]["population"] for f in whole["features"]} != expected:
            sys.exit(f"{name} serves another layer")
        touched[name] = {feature["id"] for feature in part["features"]}
    if not touched["popcube"] or touched["popcube"] != touched["pygeoapi GeoJSON"]:
        sys.exit("the servers find different features in a box")


def compare(servers, bounds, seconds):
    print(f"\nRequests a second from {CLIENTS} clients, with the server's CPU time for each.\n")
    print("| request | encoding |", " | ".join(servers), "| popcube / best pygeoapi |")
    print("|---" * (len(servers) + 3) + "|")
    ratios = []
    for kind, encoding in itertools.product(workloads(bounds), ENCODINGS):
        found = [
            rate(items, process, workloads(bounds)[kind], seconds, encoding)
            for items, process in servers.values()
        ]
        ratios.append(found[0][0] / max(each for each, _ in found[1:]))
        cells = " | ".join(f"{each:,.1f} ({cpu:,.1f} ms)" for each, cpu in found)
        print(f"| {kind} | {encoding} | {cells} | {ratios[-1]:,.1f} |", flush=True)
    return min(ratios) >= TARGET


def mixed(url, level, layer, bounds):
    """What GIS clients and maps ask for. Most URLs are new, so the caches fill and turn over."""
    rng, described = random.Random(3), fetch(f"{url}/collections/{level}")
    named = [name for name in described["indicators"] if name != "population"]
    zoom = fetch(f"{url}/tiles/{level}.json")["maxzoom"]
    for box in boxes(bounds, 4):
        year, area = rng.choice(described["years"]), rng.choice(layer["features"])["id"]
        ages = f"{5 * rng.randrange(4)}-{5 * rng.randrange(4, 8) - 1}"
        at, z = f"{url}/collections/{level}", rng.randint(5, zoom)
        x = int((float(box.split(",")[0]) + 180) / 360 * 2**z)
        yield f"{at}/items?bbox={box}&year={year}"
        yield f"{at}/values?{urlencode({'area': area, 'age': ages})}"
        yield f"{at}/values?year={year}&indicator={rng.choice(named)}"
        yield f"{url}/slice?{urlencode({'area': area, 'year': year, 'age': ages})}"
        yield f"{url}/tiles/{level}/{z}/{x}/{2 ** (z - 1) - rng.randrange(2)}.mvt"
        if rng.random() < 0.1:
            yield f"{at}/items?year={year}&age={ages}"


async def crowd(urls, process, seconds):
    memory = []
    work = asyncio.create_task(load(urls, clients=CROWD, seconds=seconds, encoding="gzip"))
    while not work.done():
        memory.append(process.memory_info().rss / 2**20)
        await asyncio.wait([work], timeout=seconds / 120)
    latencies, errors, taken = work.result()
    centiles = statistics.quantiles(latencies, n=100)
    part = len(memory) / 6
    peaks = [max(memory[int(i * part) : int((i + 1) * part)]) for i in range(6)]
    growth = max(peaks[3:]) / max(peaks[:3]) - 1
    print(
        f"\n{CROWD} clients for {taken:.0f} s: {len(latencies):,} requests, {len(errors)} errors; "
        f"median {1000 * centiles[49]:.0f} ms, 99th percentile {1000 * centiles[98]:.0f} ms.\n"
        f"Peak memory in each sixth of that time: {', '.join(f'{p:.0f}' for p in peaks)} MB "
        f"({growth:+.1%} from the first half to the second)."
    )
    for error in errors[:5]:
        print(error)
    return not errors and growth < 0.05


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("venv", type=Path, help="a virtual environment that has pygeoapi")
    parser.add_argument("--run", type=Path, help="a run's folder; Kenya's is made by default")
    parser.add_argument("--short", action="store_true", help="a trial of the script itself")
    arguments = parser.parse_args()
    each, crowded = (1, 12) if arguments.short else (5, 60)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        run = arguments.run or folder / "kenya"
        if not arguments.run:
            popcube.run("kenya", out=run)
        level = json.loads((run / "run.json").read_bytes())["levels"][0]
        command = [sys.executable, "-m", "popcube", "serve", run, "--port", "PORT"]
        url, process = stack.enter_context(running(command))
        items, start = f"{url}/collections/{level}/items", time.perf_counter()
        layer = fetch(items)
        cold = time.perf_counter() - start
        bounds = fetch(f"{url}/collections/{level}")["extent"]["spatial"]["bbox"][0]
        other, rival = stack.enter_context(start_pygeoapi(arguments.venv, folder, layer, bounds))
        version = subprocess.check_output([arguments.venv / "bin" / "pygeoapi", "--version"])
        print(
            f"{len(layer['features'])} features with {len(layer['features'][0]['properties'])} "
            f"properties, {(folder / 'layer.geojson').stat().st_size / 1e6:.1f} MB as GeoJSON; "
            f"pygeoapi {version.split()[-1].decode()}; {os.cpu_count()} cores.\n"
            f"popcube's very first answer, which loads the run, took {cold:.2f} s."
        )
        servers = {"popcube": (items, process)}
        servers |= {f"pygeoapi {p}": (f"{other}/collections/{p}/items", rival) for p in PROVIDERS}
        check_same(servers, layer, bounds)
        fast = compare(servers, bounds, each)
        steady = asyncio.run(crowd(mixed(url, level, layer, bounds), process, crowded))
    print(f"\nAt least {TARGET} times pygeoapi: {fast}. No error, memory within 5%: {steady}.")
    sys.exit(0 if fast and steady else 1)


if __name__ == "__main__":
    main()
