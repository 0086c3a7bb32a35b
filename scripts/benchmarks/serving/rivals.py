"""The same features from pygeoapi and PostGIS, and the same tiles from tippecanoe."""

import gzip
import itertools
import json
import os
import random
import re
import shutil
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from urllib.parse import quote

import geopandas as gpd
import pandas as pd
from pmtiles.reader import MemorySource, Reader, all_tiles

from serving.servers import connect, cpu_seconds, fetch, free_port, read, running, start_popcube
from serving.workloads import YEAR, boxes, described

REPEATS = 31
_COLLECTION = (
    """SELECT '{{"type":"FeatureCollection","features":[' """
    """|| string_agg(ST_AsGeoJSON(t.*, 'geometry', 7), ',') || ']}}' """
    "FROM (SELECT * FROM layer WHERE {}) t;"
)


def whole_layer(items):
    """All the features that popcube serves."""
    frames, following = [], [f"{items}?limit=10000&year={YEAR}"]
    while following:
        page = fetch(following[0])
        frames.append(gpd.GeoDataFrame.from_features(page, crs="OGC:CRS84"))
        following = [link["href"] for link in page["links"] if link["rel"] == "next"]
    return pd.concat(frames, ignore_index=True)


def start_pygeoapi(tools, folder, layer, bounds):
    """pygeoapi on the layer as GeoParquet. Its GeoJSON provider reads all of a file every time."""
    layer.join(layer.bounds).to_parquet(
        folder / "layer.parquet", write_covering_bbox=True, row_group_size=4096
    )
    source = {"source": str(folder / "layer.parquet")}
    provider = {"type": "feature", "name": "Parquet", "data": source, "id_field": "area"}
    provider |= {"x_field": ["minx", "maxx"], "y_field": ["miny", "maxy"]}
    named = {"title": "Layer", "description": "Layer", "keywords": ["population"]}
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
            "layer": {
                "type": "collection",
                **named,
                "extents": {"spatial": {"bbox": bounds}},
                "providers": [provider],
            }
        },
    }
    (folder / "config.yml").write_text(json.dumps(config))
    (folder / "openapi.yml").write_text('{"openapi": "3.0.2", "paths": {}}')
    command = [tools / "bin" / "gunicorn", "pygeoapi.flask_app:APP", "--bind=127.0.0.1:PORT"]
    return running(
        [*command, "--workers=1", "--timeout=300", "--log-level=error"],
        "/conformance?f=json",
        PYGEOAPI_CONFIG=str(folder / "config.yml"),
        PYGEOAPI_OPENAPI=str(folder / "openapi.yml"),
    )


@contextmanager
def start_postgis(programs, folder, layer):
    """A database of its own, with the layer indexed by code, position and shape. Gives psql."""
    data, port = folder / "postgres", str(free_port())
    data.mkdir()
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    if user:
        folder.chmod(0o711)
        shutil.chown(data, user)

    def control(*command):
        subprocess.run(command, check=True, user=user, cwd=data, stdout=subprocess.DEVNULL)

    def psql(script):
        place = ["-h", "127.0.0.1", "-p", port, "-U", "postgres", "-v", "ON_ERROR_STOP=1"]
        command = [programs / "psql", "-XqAt", *place]
        return subprocess.check_output(command, input=script, text=True)

    settings = f"-p {port} -h 127.0.0.1 -k '' -c shared_buffers=1GB -c jit=off -c fsync=off"
    control(programs / "initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", data)
    control(programs / "pg_ctl", "start", "-D", data, "-o", settings, "-l", data / "log")
    try:
        table = layer.to_wkb(hex=True).rename_axis("n").reset_index()
        kinds = {name: {"i": "int8", "f": "float8"}.get(table[name].dtype.kind) for name in table}
        kinds["geometry"] = "geometry(MultiPolygon, 4326)"
        columns = ", ".join(f'"{name}" {kind or "text"}' for name, kind in kinds.items())
        psql(
            f"CREATE EXTENSION postgis; CREATE TABLE layer ({columns});\n"
            f"COPY layer FROM STDIN CSV;\n{table.to_csv(index=False, header=False)}\\.\n"
            "CREATE INDEX ON layer (area); CREATE INDEX ON layer (n);\n"
            "CREATE INDEX ON layer USING gist (geometry); VACUUM ANALYZE layer;"
        )
        yield psql
    finally:
        control(programs / "pg_ctl", "stop", "-D", data, "-m", "immediate")


def questions(run):
    """Each kind of request, as the ends of addresses and as conditions in SQL."""
    _, codes, bounds = described(run)
    rng = random.Random(5)
    starts = rng.sample(range(len(codes) - 1000), REPEATS)

    def pages(size):
        return [
            (f"?limit={size}&offset={at}&f=json", f"n >= {at} ORDER BY n LIMIT {size}")
            for at in starts
        ]

    return {
        "one feature": [
            (f"/{quote(code)}?f=json", f"area = '{code}'") for code in rng.sample(codes, REPEATS)
        ],
        "10 features": pages(10),
        "a box of about 100": [
            (
                f"?limit=1000&bbox={box}&f=json",
                f"ST_Intersects(geometry, ST_MakeEnvelope({box}, 4326))",
            )
            for box in itertools.islice(boxes(bounds, len(codes), 1), REPEATS)
        ],
        "1,000 features": pages(1000),
    }


def asked(items, ends, suffix=""):
    """The answers, and the seconds that each took, on one connection."""
    with closing(connect(items)) as connection:
        return [read(items + end + suffix, connection) for end, _ in ends]


def asked_of_popcube(url, run, ends):
    return asked(f"{url}/collections/{described(run)[0]}/items", ends, f"&year={YEAR}")


def asked_in_sql(psql, conditions):
    queries = "\n".join(_COLLECTION.format(condition) for _, condition in conditions)
    found = re.findall(r"(.*)\nTime: ([\d.]+) ms", psql(f"\\timing on\n{queries}\n"))
    return [(body, float(taken) / 1000) for body, taken in found]


def median(answers):
    return statistics.median(taken for _, taken in answers)


def beside_others(run, tools, programs, folder):
    """Returns whether popcube is at least twice as fast as pygeoapi throughout."""
    level, _, bounds = described(run)
    with start_popcube(run) as (url, _):
        layer = whole_layer(f"{url}/collections/{level}/items")
    print("| request | popcube | pygeoapi | / popcube | PostGIS | popcube / |\n" + "|---" * 6 + "|")
    met = True
    with ExitStack() as stack:
        psql = stack.enter_context(start_postgis(programs, folder, layer))
        ours = stack.enter_context(start_popcube(run))[0]
        rival = stack.enter_context(start_pygeoapi(tools, folder, layer, bounds))[0]
        for name, ends in questions(run).items():
            answers = asked_of_popcube(ours, run, ends), asked_in_sql(psql, ends)
            answers += (asked(f"{rival}/collections/layer/items", ends),)
            for bodies in zip(*answers, strict=True):
                own, exact, rough = (populations(body) for body, _ in bodies)
                # pygeoapi's provider tests only features' boxes, and so finds more or fewer.
                if own != exact or not (own <= rough or rough <= own):
                    sys.exit(f"the servers differ on {name}")
            own, database, other = (1000 * median(each) for each in answers)
            met &= other >= 2 * own
            print(
                f"| {name} | {own:.1f} ms | {other:.0f} ms | {other / own:.0f} "
                f"| {database:.2f} ms | {own / database:.1f} |"
            )
    return met


def populations(body):
    answer = json.loads(body)
    found = (feature["properties"] for feature in answer.get("features", [answer]))
    return {(each["name"], each["population"]) for each in found}


def beside_tippecanoe(run, tools, folder):
    """Both make every tile down to the same zoom. Returns whether popcube's all fit their limit."""
    level = described(run)[0]
    with start_popcube(run) as (url, process):
        before = cpu_seconds(process)
        ours, taken = read(f"{url}/tiles/{level}.pmtiles")
        found = {"popcube": (ours, taken, cpu_seconds(process) - before)}
    reader = Reader(MemorySource(ours))
    labels = pd.read_parquet(run / "index" / f"{level}.parquet").filter(regex="^[^#]")
    polygons = gpd.read_parquet(run / "boundaries" / "polygons.parquet").geometry
    gpd.GeoDataFrame(labels, geometry=polygons.to_numpy(), crs=4326).to_file(folder / "layer.fgb")
    last = reader.header()["max_zoom"]
    command = [tools / "bin" / "tippecanoe", "--quiet", "--coalesce-densest-as-needed", f"-z{last}"]
    start, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([*command, "-o", folder / "rival.pmtiles", folder / "layer.fgb"], check=True)
    taken, used = time.perf_counter() - start, sum(os.times()[2:4]) - before
    found["tippecanoe"] = ((folder / "rival.pmtiles").read_bytes(), taken, used)
    print(f"| zooms 0 to {last} | time | CPU | tiles | largest | largest, gzipped |")
    print("|---" * 6 + "|")
    largest = {}
    for name, (archive, taken, used) in found.items():
        tiles = [content for _, content in all_tiles(MemorySource(archive))]
        largest[name] = max(len(gzip.decompress(content)) for content in tiles)
        sizes = f"{largest[name] / 1e3:,.0f} KB | {max(map(len, tiles)) / 1e3:,.0f} KB"
        print(f"| {name} | {taken:.1f} s | {used:.1f} s | {len(tiles):,} | {sizes} |")
    return largest["popcube"] <= 500_000
