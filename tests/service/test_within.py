"""/within and the density tiles, on three unit squares of 90, 180 and 279 people in 2019."""

import io
import json

import httpx
import numpy as np
import pytest
import shapely
from maps import points, strip, write_surface
from PIL import Image
from served import serving, small_cube, write_run

from popcube.api.export import to_geodataframe
from popcube.geo.boundaries import link
from popcube.service import limits, within, within_shapes

BOX = shapely.geometry.mapping(shapely.box(30.5, 1, 32, 2))


@pytest.fixture(scope="module")
def placed(tmp_path_factory):
    """Four unit squares from 0°E, with a random surface and posterior draws."""
    folder, rng = tmp_path_factory.mktemp("placed"), np.random.default_rng(0)
    surface = write_surface(folder / "a.tif", rng.lognormal(size=(10, 40)), (0, 0, 4, 1))
    cube = small_cube(997)
    draws = np.multiply.outer(np.linspace(0.8, 1.2, 21), cube["population"].values)
    attrs = cube["population"].attrs
    cube["population_draws"] = ("draw", *cube["population"].dims), draws, attrs
    linked = link(cube, strip(code=cube["area"].values), surface=surface)
    run = write_run(folder / "run", {"main": cube}, linked)
    with serving(run) as url, httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
        yield run, client


def test_a_posted_shape_has_its_people_pyramid_and_path(small):
    answer = small.post("/within?year=2025", json=BOX).json()
    assert answer["population"] == 450
    assert answer["path"]["population"] == [225, 450, 675]
    assert answer["pyramid"]["sexes"] == {"male": [50] * 3, "female": [100] * 3}
    assert [(each["area"], each["population"]) for each in answer["areas"]] == [
        ("02", 360),
        ("01", 90),
    ]
    assert "spread evenly" in answer["notice"]
    chosen = small.post("/within?scenario=high&sex=male&age=0-14", json=BOX).json()
    assert chosen["population"] == 50


def test_features_count_as_their_union(small):
    features = [{"type": "Feature", "geometry": each} for each in (BOX, BOX, None)]
    answer = small.post("/within", json={"type": "FeatureCollection", "features": features})
    assert answer.json()["population"] == 225


def feature(geometry, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def test_each_posted_feature_has_its_row_and_the_indicators_asked_for(small):
    point = {"type": "Point", "coordinates": [32.5, 1.5]}
    away = shapely.geometry.mapping(shapely.box(0, 0, 1, 1))
    features = [feature(BOX, NAME_1="Point"), feature(BOX), feature(point, km=200), feature(away)]
    body = {"type": "FeatureCollection", "features": features}
    answer = small.post("/within?indicator=children,sex_ratio&km=1", json=body).json()
    rows = [(each["name"], each["population"], each["children"]) for each in answer["features"]]
    assert rows[:2] == [("Point", 225, 75), ("Shape 2", 225, 75)] and rows[3] == ("Shape 4", 0, 0)
    assert [each["outside"] for each in answer["features"]] == [False, False, False, True]
    assert 459 < rows[2][1] < answer["population"] < 549
    assert answer["features"][0]["sex_ratio"] == 50
    table = small.post("/within/values?indicator=children&km=1", json=body).json()
    assert table["areas"] == ["1", "2", "3", "4", "total"]
    assert (table["values"][0], table["values"][3]) == ([75, 150, 225], [None] * 3)
    assert table["values"][4] == answer["path"]["children"]


def test_a_circle_answers_for_the_indicator_with_its_interval(placed):
    _, client = placed
    circle = {"lon": 0.9, "lat": 0.5, "km": 30, "year": 2030}
    answer = client.get("/within", params=circle | {"indicator": "under_5,density"}).json()
    same = client.get("/within", params=circle | {"age": "0-4"}).json()
    assert [answer[f"under_5{side}"] for side in ("_lower", "", "_upper")] == [
        same[name] for name in ("lower", "population", "upper")
    ]
    assert answer["density"] == pytest.approx(answer["population"] / (900 * np.pi), rel=1e-4)


def test_esri_json_is_read_with_its_holes_and_its_system(small):
    outer, hole = shapely.box(30, 1, 32, 2, ccw=False), shapely.box(31.25, 1, 31.75, 2)
    boxes = strip(code=["a", "b"]).set_geometry([outer, hole], crs=4326).to_crs(3857).geometry
    rings = [shapely.get_coordinates(box).tolist() for box in boxes]
    features = [{"attributes": {"Name": "Ring"}, "geometry": {"rings": rings}}]
    body = {"spatialReference": {"wkid": 102100}, "features": features}
    (row,) = small.post("/within", json=body).json()["features"]
    assert (row["name"], row["population"]) == ("Ring", 180)
    del body["spatialReference"]
    assert "are not longitude and latitude. Save it" in small.post("/within", json=body).text


def test_a_shape_over_many_areas_is_counted_by_blocks(grid_url, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_CELLS", 1000)
    shape = shapely.to_geojson(shapely.box(29, -1, 31, 0.505))  # half of the 51st row of areas
    answer = httpx.post(f"{grid_url}/within?year=2025", content=shape, timeout=60).json()
    assert answer["population"] == 2 * sum(range(1, 4501)) + sum(range(4501, 4591))
    assert answer["areas"][0] == {
        "area": "4499",
        "name": "Village 4499",
        "population": 9000,
        "share": 1,
    }


def test_a_shape_over_no_area_holds_nobody(small):
    answer = small.get("/within?lon=-30&lat=0&km=5").json()
    assert (answer["population"], answer["areas"]) == (0, [])
    assert answer["square_km"] == pytest.approx(25 * np.pi, rel=1e-5)
    assert "none of the areas" in answer["warnings"][0]


@pytest.mark.parametrize("ages", [None, "6-13"])
def test_a_circle_equals_its_export_among_others(placed, ages):
    run, client = placed
    places = [(0.9, 0.5), (1.1, 0.4), (2.5, 0.5)]
    frame = to_geodataframe(run, onto=points(places), radius_km=30, years=2030, ages=ages)
    column = "ages_6_13" if ages else "population"
    for row, (lon, lat) in enumerate(places):
        query = {"lon": lon, "lat": lat, "km": 30, "year": 2030, "age": ages or "all"}
        answer = client.get("/within", params=query).json()
        exported = [frame[f"{column}{side}_2030"][row] for side in ("_lower", "", "_upper")]
        assert [answer["lower"], answer["population"], answer["upper"]] == exported
        assert exported[0] < exported[1] < exported[2]


@pytest.mark.parametrize(
    "shape", [shapely.Polygon([(0.2, 0.1), (3.3, 0.4), (1.7, 1.5)]), shapely.box(1, 0, 3, 1)]
)
def test_a_polygon_equals_its_export(placed, shape):
    run, client = placed
    layer = strip(code=["x"]).set_geometry([shape], crs=4326)
    row = to_geodataframe(run, onto=layer, years=2025).iloc[0]
    answer = client.post("/within?year=2025", content=layer.to_json()).json()
    for name, column in {"population": "", "lower": "_lower", "upper": "_upper"}.items():
        assert answer[name] == row[f"population{column}_2025"]
    assert answer["pyramid"]["sexes"]["female"][2] == row["female_65plus_2025"]


def test_geojson_in_another_system_is_read_as_it_says(small):
    layer = strip(code=["x"]).set_geometry([shapely.box(30.5, 1, 32, 2)], crs=4326).to_crs(3857)
    assert small.post("/within", content=layer.to_json()).json()["population"] == 225


@pytest.mark.parametrize(
    ("query", "body", "blamed"),
    [
        ("", "{", "body"),
        ("", "[1]", "body"),
        ("", '{"type": "FeatureCollection", "features": []}', "body"),
        ("", '{"type": "Polygon", "coordinates": [[[0, 0], [1, 1]]]}', "body"),
        ("", '{"type": "Polygon", "coordinates": []}', "body"),
        ("", '{"type": "LineString", "coordinates": [[0, 0], [1, 1]]}', "body"),
        ("", shapely.to_geojson(shapely.box(0, 0, 5e5, 5e5)), "body"),
        ("", '{"type": "Point", "coordinates": [30, 1]}', "km"),
        ("indicator=tfr", json.dumps(BOX), "indicator"),
        ("indicator=wealth", json.dumps(BOX), "indicator"),
        ("km=5", '{"properties": {"km": "far"}, "geometry": {"x": 30, "y": 1}}', "body"),
        ("", '{"rings": [[1, 2], 3]}', "body"),
        ("", '{"rings": [[[0, 0], [0, 1], [1, 1]]], "spatialReference": {"wkid": 9999}}', "body"),
        ("year=1999", json.dumps(BOX), "year"),
        ("age=70-74", json.dumps(BOX), "age"),
        ("lon=30&lat=91&km=5", None, "lat"),
        ("lon=nan&lat=1&km=5", None, "lon"),
        ("lon=30&lat=1&km=0", None, "km"),
        ("lon=30&lat=89.99&km=5", None, "km"),
    ],
)
def test_bad_requests_name_their_fault(small, query, body, blamed):
    answer = small.request("GET" if body is None else "POST", f"/within?{query}", content=body)
    assert (answer.status_code, answer.json()["parameter"]) == (400, blamed)


def test_limits_are_stated(small, women):
    many = shapely.Point(31, 1).buffer(1, within_shapes.VERTICES // 4 + 1)
    tangle = shapely.Polygon(np.random.default_rng(0).random((3000, 2)))
    for shape, reason in {many: "the limit is 50,000", tangle: "cross too often"}.items():
        answer = small.post("/within", content=shapely.to_geojson(shape))
        assert answer.status_code == 413
        assert reason in answer.text
    assert women.get("/within?lon=0&lat=0&km=1").status_code == 404


def test_the_work_of_a_valid_polygon_is_bounded(small, grid_url):
    teeth = [(30 + 4 * (turn % 4 in (1, 2)), 1 + turn // 2 / 200) for turn in range(400)]
    comb = shapely.Polygon([*teeth, (29, 2), (29, 1)])
    answer = small.post("/within", content=shapely.to_geojson(comb))
    assert comb.is_valid and answer.status_code == 413 and "limit is 50,000" in answer.text
    turns = np.linspace(0, 2 * np.pi, 49_000, endpoint=False)
    radius = 0.3 + 0.1 * np.sin(20 * turns)
    flower = shapely.Polygon(np.c_[30.45 + radius * np.cos(turns), 0.45 + radius * np.sin(turns)])
    answer = httpx.post(f"{grid_url}/within", content=shapely.to_geojson(flower), timeout=60)
    assert answer.status_code == 413 and "limit is 20,000,000" in answer.text


def test_a_thousand_circles_are_within_the_limits(grid_url, monkeypatch):
    monkeypatch.setattr(within, "LISTED_FEATURES", 3)
    row, column = np.divmod(np.arange(1000), 40)
    places = np.c_[30.005 + column / 50, 0.005 + row / 50].tolist()
    features = [feature({"type": "Point", "coordinates": place}) for place in places]

    def counted(count):
        body = {"features": features[:count]}
        return httpx.post(f"{grid_url}/within?km=0.555", json=body, timeout=60).json()

    # Each circle holds just the round area at its centre.
    people = 180 * row + 2 * column + 1
    assert [each["population"] for each in counted(3)["features"]] == people[:3].tolist()
    assert counted(1000)["population"] == people.sum()


def test_a_density_tile_is_coloured_by_its_legend(placed):
    _, client = placed
    described = client.get("/density.json?year=2030").json()
    assert described["surface"]
    tile = client.get(described["tiles"][0].format(z=6, x=32, y=31))
    classes = np.asarray(Image.open(io.BytesIO(tile.content)))
    steps = np.array([0] + [each["from"] for each in described["legend"]])
    # The tile reaches from 0° to 5.6°. The square from 2°E holds 807,570 people on 12,308 km².
    assert steps[int(np.median(classes[215:, 95:135]))] == 30
    assert not classes[:200].any()
    assert not classes[:, 190:].any()
