"""Real clients against a real server. GDAL runs in a process of its own, since it holds the GIL."""

import math
import multiprocessing
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from types import SimpleNamespace

import httpx
import numpy as np
import pandas as pd
import pyogrio
import pytest
import xarray as xr
from openapi_spec_validator import OpenAPIV30SpecValidator
from owslib.ogcapi.features import Features

from popcube.geo.boundaries import load_boundaries
from popcube.store.cubes import open_cube


@pytest.fixture(scope="module")
def gdal():
    """Read a data source with GDAL."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield lambda *source, **options: pool.submit(
            pyogrio.read_dataframe, *source, **options
        ).result(120)


@pytest.fixture(scope="module", params=["demo", "kenya"])
def served(request):
    folder = request.getfixturevalue(f"{request.param}_run")
    cube = open_cube(folder / "cube.zarr").compute()
    return SimpleNamespace(
        url=request.getfixturevalue(f"{request.param}_url"),
        cube=cube,
        level=cube.attrs["levels"][0],
        people=cube["population"].sum(["sex", "age"]).to_pandas(),
        boundaries=load_boundaries(folder / "boundaries"),
    )


def check_every_area(features, served, name, year):
    """Each polygon comes once. Those that are one whole area have its people; all have everyone."""
    found = features.set_index("area")[name]
    assert sorted(found.index) == sorted(served.boundaries.polygons.index)
    links, people = served.boundaries.links, served.people[year]
    alone = links[~links["area"].duplicated(keep=False) & ~links["polygon"].duplicated(keep=False)]
    assert found[alone["polygon"]].tolist() == people[alone["area"]].tolist()
    assert found.sum() == people.sum()


def test_gdal_pages_through_every_area(gdal, served):
    sizes = {"PAGE_SIZE": 50, "INITIAL_REQUEST_PAGE_SIZE": 5}
    layer = gdal(f"OAPIF:{served.url}", layer=served.level, **sizes)
    assert layer.geometry.is_valid.all()
    for year in served.people:
        check_every_area(layer, served, f"population_{year}", year)


def test_gdal_passes_on_parameters_and_filters(gdal, small_url):
    layer = gdal(f"OAPIF:{small_url}/collections/ward?year=2030&sex=male", bbox=(31.2, 0, 32.2, 5))
    assert dict(zip(layer["area"], layer["population"], strict=True)) == {"02": 180, "03": 279}
    assert (layer["population"].dtype.kind, layer["tfr"].dtype.kind) == ("i", "f")
    layer = gdal(f"OAPIF:{small_url}", layer="county", where="year = 2025 AND age = '0-14'")
    assert list(layer["population"]) == [180, 186]


def test_owslib_pages_through_every_area(served):
    client, year, found = Features(served.url), served.people.columns[-1], []
    assert served.level in client.feature_collections()
    assert client.api()["openapi"].startswith("3.0")
    read = partial(client.collection_items, served.level, limit=40, year=year)
    while page := read(offset=len(found))["features"]:
        found += [feature["properties"] for feature in page]
    table = pd.DataFrame(found)
    check_every_area(table, served, "population", year)
    bounded = table.dropna(subset="population_lower")
    assert len(bounded) > 0.9 * len(table)
    assert bounded.eval("population_lower <= population <= population_upper").all()


def test_kenya_is_served_with_its_345_sub_counties_and_its_census_total(gdal, kenya_url):
    rows = httpx.get(f"{kenya_url}/slice?year=2019&sum=sex,age", timeout=60).json()["rows"]
    assert (len(rows), sum(row["population"] for row in rows)) == (345, 47_562_772)
    layer = gdal(f"OAPIF:{kenya_url}", layer="subcounty")
    named = [*layer["name"], *layer["includes"].dropna().str.split("; ").explode()]
    assert sorted(named) == sorted(row["name"] for row in rows)
    assert layer["population_2019"].sum() == 47_562_772


def test_gdal_reads_the_tiles_and_the_archive(gdal, served):
    tilejson = httpx.get(f"{served.url}/tiles/{served.level}.json", timeout=120).json()
    layer = gdal(f"{served.url}/collections/{served.level}/items?f=json").set_index("area")
    archive = gdal(f"/vsicurl/{served.url}/tiles/{served.level}.pmtiles", ZOOM_LEVEL=6, CLIP="NO")
    sizes = archive.set_geometry(archive.make_valid()).dissolve("area").area.reindex(layer.index)
    np.testing.assert_allclose(sizes, layer.to_crs(3857).area, rtol=0.1)

    # The tile that should hold a known point, by the usual formula, has that area there.
    code, z = layer.index[0], tilejson["maxzoom"]
    point = layer.geometry[[code]].representative_point()
    x = int((point.x.item() + 180) / 360 * 2**z)
    y = int((1 - math.asinh(math.tan(math.radians(point.y.item()))) / math.pi) / 2 * 2**z)
    tile = gdal(f"MVT:{tilejson['tiles'][0].format(z=z, x=x, y=y)}", X=x, Y=y, Z=z)
    assert list(tile["area"][tile.contains(point.to_crs(3857).item())]) == [code]
    assert set(tilejson["vector_layers"][0]["fields"]) >= set(tile) - {"mvt_id", "geometry"}
    assert httpx.get(tilejson["tiles"][0].format(z=z, x=0, y=0)).status_code == 204


def test_xarray_opens_the_store(served):
    remote = xr.open_zarr(f"{served.url}/cube.zarr")
    np.testing.assert_array_equal(remote["population"][3], served.cube["population"][3])
    np.testing.assert_array_equal(remote["population"], served.cube["population"])
    assert list(remote["name"].values) == list(served.cube["name"].values)


def test_xarray_opens_a_scenario_of_one_version_of_a_run(runs_url):
    links = httpx.get(f"{runs_url}/runs/small/").json()["links"]
    (store,) = (link["href"] for link in links if link.get("title") == "high")
    assert "/at/" in store
    assert xr.open_zarr(store)["population"].sel(year=2019).sum().compute() == 1098


def test_the_description_is_openapi_3_0_with_the_page_size(small):
    document = small.get("/openapi.json").json()
    OpenAPIV30SpecValidator(document).validate()
    assert document["components"]["parameters"]["limit"]["schema"]["maximum"] == 10_000


def test_every_example_in_the_docs_gives_a_small_answer(demo_url):
    with httpx.Client(base_url=demo_url, timeout=60) as client:
        for path, operations in client.get("/openapi.json").json()["paths"].items():
            for verb, operation in operations.items():
                shown = [each for each in operation["parameters"] if "example" in each]
                filled, query = (
                    {each["name"]: each["example"] for each in shown if each["in"] == place}
                    for place in ("path", "query")
                )
                body = next(iter(operation.get("requestBody", {}).get("content", {}).values()), {})
                answer = client.request(
                    verb, path.format(**filled), params=query, json=body.get("example")
                )
                assert (answer.status_code, len(answer.content) < 200_000) == (200, True), path


@pytest.mark.parametrize(
    ("run", "phases"), [("small", "coverage,fuzzing"), ("demo", "fuzzing"), ("kenya", "fuzzing")]
)
def test_schemathesis_finds_no_server_error(request, tmp_path, run, phases):
    url = request.getfixturevalue(f"{run}_url")
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{url}/openapi.json"]
    command += ["--checks=not_a_server_error,content_type_conformance,response_schema_conformance"]
    command += ["--max-examples=8", "--seed=1", f"--phases={phases}", "--request-timeout=120"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and re.search(r"Tested: [1-9]\d", done.stdout), (
        done.stdout + done.stderr
    )
