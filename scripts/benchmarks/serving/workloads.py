"""What clients ask for. Places are random, so that no stored answer serves a request."""

import json
import math
import random
from functools import cache
from urllib.parse import quote, urlencode

import numpy as np
import pandas as pd

from serving.servers import fetch

YEAR = 2030


@cache
def described(run):
    """A run's lowest level, its features' codes, and its bounds."""
    level = json.loads((run / "run.json").read_bytes())["levels"][0]
    table = pd.read_parquet(run / "index" / f"{level}.parquet")
    low, high = table[["#west", "#south"]].min(), table[["#east", "#north"]].max()
    return level, table["area"].tolist(), np.append(low, high).tolist()


def tile_at(z, longitude, latitude):
    down = (1 - math.asinh(math.tan(math.radians(latitude))) / math.pi) / 2
    return f"{z}/{int((longitude + 180) / 360 * 2**z)}/{int(down * 2**z)}"


def fullest_view(run):
    """The first zoom at which an area is 8 pixels wide, and the middle. No tile holds more."""
    _, codes, (west, south, east, north) = described(run)
    width = math.sqrt((east - west) * (north - south) / len(codes))
    return math.ceil(math.log2(360 / 64 / width)), (west + east) / 2, (south + north) / 2


def boxes(bounds, count, seed):
    """Boxes all over the country, each about a hundred areas large."""
    west, south, east, north = bounds
    rng, share = random.Random(seed), min(math.sqrt(100 / count), 0.33)
    width, height = share * (east - west), share * (north - south)
    while True:
        x, y = rng.uniform(west, east - width), rng.uniform(south, north - height)
        yield f"{x:.5f},{y:.5f},{x + width:.5f},{y + height:.5f}"


def circle(box, km=5):
    lon, lat = box.split(",")[:2]
    return f"/within?lon={lon}&lat={lat}&km={km}&year={YEAR}"


def first_requests(run):
    level, (fullest, *middle) = described(run)[0], fullest_view(run)
    _, codes, bounds = described(run)
    box, items = next(boxes(bounds, len(codes), 0)), f"/collections/{level}/items"
    return {
        "one feature": f"{items}/{quote(codes[len(codes) // 2])}?year={YEAR}",
        "a box of about 100": f"{items}?bbox={box}&year={YEAR}",
        "a circle of 5 km": circle(box),
        "a circle of 5 km, for ages 6-13": circle(box) + "&age=6-13",
        "every area's population in a year": f"/collections/{level}/values?year={YEAR}",
        "`/collections`": "/collections",
        "10 features": f"/collections/{level}/items?limit=10",
        "a default page (up to 1,000)": f"/collections/{level}/items",
        "a default page by year": f"/collections/{level}_by_year/items?datetime=2030-07-01",
        "TileJSON": f"/tiles/{level}.json",
        "the tile at zoom 0": f"/tiles/{level}/0/0/0.mvt",
        "a tile at the fullest zoom": f"/tiles/{level}/{tile_at(fullest, *middle)}.mvt",
        "an image tile there": f"/maps/{level}/density/{YEAR}/{tile_at(fullest, *middle)}.png",
        "a tile at zoom 14": f"/tiles/{level}/{tile_at(14, *middle)}.mvt",
    }


def classroom(url, run):
    """Single features, boxes of about 100 and circles of 5 km, in turn."""
    level, codes, bounds = described(run)
    items, places = f"{url}/collections/{level}/items", boxes(bounds, len(codes), 2)
    for code in random.Random(1).sample(codes, len(codes)):
        yield f"{items}/{quote(code)}?year={YEAR}"
        yield f"{items}?bbox={next(places)}&year={YEAR}"
        yield url + circle(next(places))


def slow(url, run):
    """Downloads and slices of a whole level."""
    level = described(run)[0]
    for year in fetch(f"{url}/collections/{level}")["years"]:
        yield f"{url}/collections/{level}_by_year/download?year={year}&f=geojson"
        yield f"{url}/slice?year={year}&sum=age&f=csv"


def mixed(url, run):
    """What GIS clients and maps ask for. Most URLs are new, so the caches fill and turn over."""
    level, codes, bounds = described(run)
    count = len(codes)
    rng, collection = random.Random(3), fetch(f"{url}/collections/{level}")
    named = [name for name in collection["indicators"] if name != "population"]
    at = f"{url}/collections/{level}"
    for box in boxes(bounds, count, 4):
        year, area = rng.choice(collection["years"]), rng.choice(codes)
        ages = f"{5 * rng.randrange(4)}-{5 * rng.randrange(4, 8) - 1}"
        corner = map(float, box.split(",")[:2])
        yield f"{at}/items?bbox={box}&year={year}"
        yield f"{at}/values?{urlencode({'area': area, 'age': ages})}"
        yield f"{at}/values?indicator={rng.choice(named)}&limit=1024&offset={rng.randrange(count)}"
        yield f"{url}/tiles/{level}/{tile_at(rng.randint(5, 14), *corner)}.mvt"
        yield f"{at}/items/{quote(area)}?year={year}"
        yield f"{url}{circle(box, rng.randint(1, 10))}&age={ages}"
