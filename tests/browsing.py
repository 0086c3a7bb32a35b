"""A small projected country, a plain web host, and what the browser tests do with a page."""

import io
import re
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import popcube
from popcube.cube.schema import make_cube
from popcube.geo.boundaries import link

expect = pytest.importorskip("playwright.sync_api", reason="needs playwright").expect

COUNTIES = ["Homa Bay", "Kiambu", "Taita/Taveta"]
WARDS = ["Ahero", "Bondo", "Chuka", "Dol", "Embu", "Juja", "Gede", "Hola", "Ijara", "Kabati"]
WARDS += ["Lamu", "Meru"]
CODES = [f"{number:02}" for number in range(1, 13)]
YEARS = [2019, 2025, 2030, 2035]


def country_cubes():
    """Twelve wards in three counties, projected with intervals by two methods."""
    random = np.random.default_rng(7)
    young = np.linspace(3, 0.2, 17)[:, None] * random.uniform(0.9, 1.1, (12, 2, 17, 2))
    sizes = random.uniform(300, 3000, (12, 1)) * random.uniform([1, 0.9], [1, 1.6], (12, 2))
    census = make_cube(
        (young * sizes[:, None, None]).astype(int),
        area=CODES,
        name=WARDS,
        parents={"county": np.repeat(COUNTIES, 4)},
        age=[*(f"{start}-{start + 4}" for start in range(0, 80, 5)), "80+"],
        year=[2009, 2019],
        level="ward",
        attrs={"place": "Testland"},
    )
    return {
        name: popcube.project(census, method=method, years=YEARS[1:], intervals=True).compute()
        for name, method in {"low": "linear", "high": "exponential"}.items()
    }


def ward_box(number):
    """The wards are half-degree squares in rows of four, from 30°E 1°N. A row is a county."""
    row, column = divmod(number, 4)
    return shapely.box(30 + column / 2, 1 + row / 2, 30.5 + column / 2, 1.5 + row / 2)


def country_boundaries(cube):
    shapes = gpd.GeoDataFrame({"code": CODES}, geometry=[*map(ward_box, range(12))], crs=4326)
    return link(cube, shapes, key="code")


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def end_headers(self):
        self.send_header("Access-Control-Allow-Origin", "*")  # as a host of base maps does
        super().end_headers()


@contextmanager
def hosting(folder):
    """The address of the plainest of hosts, which knows neither byte ranges nor compression."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def shows(page, **texts):
    for name, text in texts.items():
        expect(page.locator("#" + name.replace("_", "-"))).to_have_text(text)


def settled(page):
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")


def drawn(page, level):
    """The map's canvas, once it shows a level."""
    expect(page.locator("#map")).to_have_attribute("data-drawn", level)
    return page.locator("#map canvas")


def find(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")


def column(page, name):
    """The cells of one of the table's columns of numbers."""
    return page.locator(f"#rows tbody td.{name} span")


def numbers(text):
    """The numbers in a text, as the page writes them."""
    found = re.findall(r"[−+]?\d[\d,]*(?:\.\d+)?", text)
    return [float(each.replace(",", "").replace("−", "-")) for each in found]


def download(page, title):
    """The name and the path of the file that an entry of the download menu gives."""
    page.press("#download summary", "Enter")
    with page.expect_download() as saved:
        page.locator("#formats").get_by_text(title, exact=True).press("Enter")
    return saved.value.suggested_filename, saved.value.path()


def saved_table(page):
    name, path = download(page, "CSV")
    return name, pd.read_csv(io.BytesIO(path.read_bytes()), dtype={"area": str, "shape": str})
