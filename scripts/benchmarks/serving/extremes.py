"""The costliest requests that the limits allow, and some beyond them, under a cap on memory."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import urlencode

import numpy as np
import psutil
import shapely

from serving.servers import connect, cpu_seconds, start_popcube
from serving.workloads import described

CAP_BYTES, CAP_SECONDS = 6 << 30, 60  # of address space, and of CPU for one request


def requests(run):
    """Each one's path, and its body if it is posted."""
    level, _, (west, south, east, north) = described(run)
    centre, reach = np.array([west + east, south + north]) / 2, (north - south) / 2

    def flower(vertices, size, petals):
        turn = np.linspace(0, 2 * np.pi, vertices - 1, endpoint=False)
        radius = size * reach * (0.8 + 0.2 * np.sin(petals * turn))
        return shapely.Polygon(centre + (radius * [np.cos(turn), np.sin(turn)]).T)

    def posted(shapes, query=""):
        features = [{"geometry": shapely.geometry.mapping(shape)} for shape in shapes]
        return f"/within?{query}", json.dumps({"features": features})

    def filtered(conditions, collection=level):
        query = urlencode({"filter": " OR ".join(conditions), "limit": 10})
        return f"/collections/{collection}/items?{query}", None

    points = shapely.points(centre + np.random.default_rng(0).uniform(-reach, reach, (1000, 2)))
    ranges = ",".join(f"ages:{age}-{age + 12}" for age in range(30))
    triangle = shapely.Polygon([(west, south), (east, south), (west, north)]).wkt
    dated, whole = f"{level}_by_year", f"/within?lon={centre[0]}&lat={centre[1]}&km=1000"
    return {
        "50,000 vertices, over a few hundred areas": posted([flower(50_000, 0.08, 10)]),
        "50,000 vertices, over the country": posted([flower(50_000, 1, 20)]),
        "2,000 vertices, over the country": posted([flower(2000, 1, 20)]),
        "1,000 circles of 5 km": posted(points, "km=5"),
        "1,000 circles of 300 km": posted(points, "km=300"),
        "a circle of 1,000 km, with 30 indicators": (f"{whole}&indicator={ranges}", None),
        "a filter of 64 comparisons, by year": filtered(
            [f"median_age > {age}" for age in range(32, 96)], dated
        ),
        "a filter of 19 shapes": filtered([f"S_INTERSECTS(geometry, {triangle})"] * 19),
        "the largest page": (f"/collections/{level}/items?limit=10000&indicator={ranges}", None),
        "every value in every year": (f"/collections/{level}/values", None),
        "the largest download": (f"/collections/{level}/download?f=gpkg", None),
        "the largest slice": ("/slice?year=2026:2030&sum=sex,age&variable=population_upper", None),
        "128 age ranges in a slice": (
            "/slice?sum=area&age=" + ",".join(f"{n // 25}-{40 + n % 25}" for n in range(128)),
            None,
        ),
    }


def ask(url, path, body):
    with closing(connect(url)) as connection:
        connection.request("GET" if body is None else "POST", path, body)
        answer = connection.getresponse()
        answer.read()
        return answer.status


def at_the_limits(run):
    """Returns whether every request is answered or refused within the caps."""
    print("| request | status | CPU | peak memory |\n" + "|---" * 4 + "|")
    met = True
    with start_popcube(run) as (url, process), ThreadPoolExecutor(1) as pool:
        process.rlimit(psutil.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
        for name, request in requests(run).items():
            before, peak, asked = cpu_seconds(process), 0, pool.submit(ask, url, *request)
            while not peak or not asked.done():
                peak = max(peak, process.memory_info().rss)
                if cpu_seconds(process) - before > CAP_SECONDS:
                    process.kill()
                time.sleep(0.05)
            status, used = asked.result(), cpu_seconds(process) - before
            met &= status < 500
            print(f"| {name} | {status} | {used:.1f} s | {peak / 2**20:,.0f} MB |", flush=True)
    return met
