"""Small runs made by hand, and a real server on loopback, for the service's tests."""

import json
import socket
import threading
import uuid
from contextlib import contextmanager

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import uvicorn

from popcube.cube.schema import make_cube
from popcube.cube.variables import count_variable
from popcube.exports.map_index import write_map_index
from popcube.geo.boundaries import link, save_boundaries
from popcube.service.app import make_app
from popcube.store.cubes import open_cube, save_cube
from popcube.store.replace import replacing_folder

SCRIPT = '<img src=x onerror="window.hacked=1"></script>'
FORMULA = "=1+1"
SOUTH = 'South/"Sud" é'
NOTICE = "These people are <b>made up</b>."
CAVEAT = "Ward figures are <i>modelled</i>."
YEARS = [2019, 2025, 2030]


def small_cube(scale=1):
    """Each cell of area 01, 02, 03 and 04 holds 10, 20, 30 and 1 people in 2019.

    That doubles by 2025 and triples by 2030. Women number twice the men, so an area's total is
    9 times its cell: 90, 180, 270 and 9.
    """
    people = np.einsum("a,s,g,y->asgy", [10, 20, 30, 1], [1, 2], [1, 1, 1], [1, 2, 3]) * scale
    cube = make_cube(
        people,
        area=["01", "02", "03", "04"],
        name=[SCRIPT, FORMULA, "Hill", "Forest"],
        parents={"county": ["North", "North", SOUTH, SOUTH]},
        age=["0-14", "15-64", "65+"],
        year=YEARS,
        level="ward",
        attrs={"launch_year": 2019, "place": "Testland", "caveat": CAVEAT},
    )
    rates = np.repeat([[2.5], [3.0], [4.0], [4.0]], 3, axis=1)
    return cube.assign(
        births=count_variable(("area", "year"), people[:, 1, 0], "births"),
        e0=(("area", "sex", "year"), np.tile([[60.0], [70.0]], (4, 1, 3))),
        tfr=(("area", "year"), rates, {"long_name": "total fertility", "units": "births a woman"}),
    )


def women_cube():
    """Women aged 15-49 in two areas, with 101 draws that run evenly from half to 1.5 times."""
    people = np.einsum("a,s,g,y->asgy", [100.0, 300.0], [1], [1, 1], [1, 2, 3])
    cube = make_cube(
        people, area=["A", "B"], sex=["female"], age=["15-29", "30-49"], year=YEARS, level="county"
    )
    draws = np.multiply.outer(np.linspace(0.5, 1.5, 101), people)
    dims = ("draw", *cube["population"].dims)
    return cube.assign(population_draws=count_variable(dims, draws, "posterior draws"))


def small_boundaries():
    """Unit squares in a row from 30°E 1°N: 01, 02, 03 (which takes in 04) and an empty lake."""
    polygons = gpd.GeoDataFrame(
        {"code": ["01", "02", "03", "lake"]},
        geometry=[shapely.box(30 + i, 1, 31 + i, 2, ccw=False) for i in range(4)],
        crs=4326,
    )
    links = pd.DataFrame({"area": ["04"], "polygon": ["03"]})
    return link(small_cube(), polygons, key="code", links=links, note="The squares are invented.")


def grid_run(folder, side=90, *, parents=True, **manifest):
    """Round areas 0.01° apart from 30°E 0°N, in parents of 10 by 10, with no sexes or ages.

    The area in row r and column c has the code r * side + c, and one more person than that in 2019.
    """
    number = np.arange(side * side)
    row, column = np.divmod(number, side)
    blocks = (row // 10 * side + column // 10).astype(str)
    cube = make_cube(
        np.multiply.outer(number + 1, [[[1, 2, 3]]]),
        area=number.astype(str),
        name=[f"Village {each}" for each in number],
        parents={"district": blocks} if parents else None,
        sex=["total"],
        age=["0+"],
        year=YEARS,
        level="village",
        attrs={"launch_year": 2019, "basis_change": {"census_year": 2019, "text": "A new base."}},
    )
    centres = shapely.points(30.005 + column / 100, 0.005 + row / 100)
    shapes = gpd.GeoDataFrame(
        {"code": number.astype(str)},
        geometry=shapely.buffer(centres, 0.0049, quad_segs=2),
        crs=4326,
    )
    boundaries = link(cube, shapes, key="code", by="code", level="village")
    return write_run(folder, {"main": cube}, boundaries, indexed=True, **manifest)


def write_run(folder, cubes, boundaries=None, *, indexed=False, **manifest):
    """Write, or replace, a run with a cube for each scenario. Released runs have no index."""
    first = next(iter(cubes.values()))
    paths = ["cube.zarr", *(f"scenarios/{name}/cube.zarr" for name in list(cubes)[1:])]
    scenarios = [
        {"name": name, "title": f"{name.capitalize()} growth", "cube": path}
        for name, path in zip(cubes, paths, strict=True)
    ]
    described = {
        "popcube_format": 1,
        "id": uuid.uuid4().hex,
        "name": "small",
        "title": f"Small {SCRIPT}",
        "levels": first.attrs["levels"],
        "years": first["year"].values.tolist(),
        "scenarios": scenarios,
    }
    with replacing_folder(folder) as aside:
        for cube, path in zip(cubes.values(), paths, strict=True):
            save_cube(cube, aside / path)
        if boundaries is not None:
            save_boundaries(boundaries, aside / "boundaries")
        if indexed:
            stored = {each["name"]: open_cube(aside / each["cube"]) for each in scenarios}
            write_map_index(aside, stored, boundaries)
        (aside / "run.json").write_text(json.dumps(described | manifest), encoding="utf-8")
    return folder


@contextmanager
def serving(folder, **options):
    """The address, without its final slash, of a server that lasts as long as the block."""
    config = uvicorn.Config(make_app(folder, **options), log_config=None, ws="none")
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join(30)
