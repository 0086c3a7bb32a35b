"""Slow requests wait apart from quick ones, and what there is no room for is turned away."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from served import serving

from popcube.service import lanes, limits, slices
from popcube.service.box_index import BoxIndex


@pytest.mark.parametrize(("lane", "seconds"), [("SLOW", 100), ("USUAL", 0.5)])
def test_a_full_lane_refuses_at_once_and_the_quicker_ones_answer(runs, monkeypatch, lane, seconds):
    go, table = threading.Event(), slices._table

    def held_up(*asked):
        lanes.expect(seconds)
        go.wait(60)
        return table(*asked)

    monkeypatch.setattr(slices, "_table", held_up)
    monkeypatch.setattr(lanes, lane, getattr(lanes, lane)._replace(places=8))
    with (
        serving(runs / "small") as url,
        httpx.Client(base_url=url, timeout=30) as client,
        ThreadPoolExecutor(9) as pool,
    ):
        client.get("/collections/ward/items/02")
        asked = [pool.submit(client.get, "/slice") for _ in range(9)]
        try:
            refused = next(as_completed(asked)).result()
            assert (refused.status_code, int(refused.headers["retry-after"]) > 0) == (503, True)
            assert client.get("/collections/ward/items/01").json()["properties"]["population"] == 90
            assert client.get("/health").status_code == 200
            assert client.get("/tiles/ward.json").status_code == (200 if lane == "SLOW" else 503)
        finally:
            go.set()
        assert sorted(each.result().status_code for each in asked) == [200] * 8 + [503]
        assert client.get("/slice?year=2019").status_code == 200


def test_a_client_that_does_not_read_holds_only_so_much(grid_url, monkeypatch):
    monkeypatch.setattr(limits, "TRANSIT_BYTES", 1)
    path = "/collections/village_by_year/items?limit=10000"
    plain, place = {"Accept-Encoding": "identity"}, urlsplit(grid_url)
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stalled.connect((place.hostname, place.port))
        stalled.sendall(f"GET {path} HTTP/1.1\r\nHost: {place.netloc}\r\n\r\n".encode() * 3)
        assert stalled.recv(12) == b"HTTP/1.1 200"
        refused = httpx.get(grid_url + path, headers=plain, timeout=60)
        assert (refused.status_code, "retry-after" in refused.headers) == (503, True)
        assert httpx.get(f"{grid_url}/collections/village/items/7").status_code == 200


@given(st.integers(0, 700), st.lists(st.floats(-90, 90), min_size=4, max_size=4))
def test_the_index_finds_the_boxes_that_a_look_at_all_finds(count, sides):
    rng = np.random.default_rng(count)
    corners = rng.uniform(-90, 80, (2, count))
    boxes = np.vstack([corners, corners + rng.uniform(0, 10, (2, count))])
    boxes[:, rng.random(count) < 0.1] = np.nan
    (west, east), (south, north) = sides[:2], sorted(sides[2:])
    spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    expected = [
        row
        for row, (left, low, right, high) in enumerate(boxes.T.tolist())
        if low <= north and high >= south and any(left <= b and right >= a for a, b in spans)
    ]
    assert BoxIndex(boxes).near((west, south, east, north)).tolist() == expected
