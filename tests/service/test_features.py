from urllib.parse import quote

import httpx
import pytest
import shapely
from served import CAVEAT, NOTICE, SCRIPT, SOUTH, serving, small_boundaries, small_cube, write_run

from popcube.cube.schema import DIMS
from popcube.cube.variables import count_variable
from popcube.service import limits
from popcube.service.filters import LATITUDE_FIRST, MERCATOR
from popcube.service.page_facts import facts_of
from popcube.service.runs import Library


def items(client, level="ward", **query):
    answer = client.get(f"/collections/{level}/items", params=query)
    assert answer.status_code == 200, answer.text
    return answer.json()


def column(client, name, level="ward", **query):
    return {f["id"]: f["properties"][name] for f in items(client, level, **query)["features"]}


def test_the_landing_page_has_the_links_that_qgis_needs(small, small_url):
    page = small.get("/").json()
    links = {link["rel"]: link for link in page["links"]}
    assert links["data"]["href"] == f"{small_url}/collections"
    assert links["service-desc"]["type"] == "application/vnd.oai.openapi+json;version=3.0"
    assert page["notice"] == NOTICE
    assert "GET" in small.options("/collections/ward/items").headers["allow"]
    declared = [name.rsplit("/", 1)[1] for name in small.get("/conformance").json()["conformsTo"]]
    assert declared[:6] == ["core", "oas30", "geojson", "crs", "queryables", "filter"]


def test_there_is_a_collection_for_each_level(small):
    found = small.get("/collections").json()["collections"]
    assert [each["id"] for each in found][:4] == ["ward", "county", "total", "ward_by_year"]
    assert all(each["caveat"] == CAVEAT and CAVEAT in each["description"] for each in found)
    assert found[0]["extent"]["spatial"]["bbox"] == [[30, 1, 34, 2]]
    assert "The squares are invented." in found[0]["description"]
    assert "tfr" in found[0]["indicators"] and "tfr" not in found[1]["indicators"]


def test_a_merged_area_is_counted_in_its_host_and_named_there(small):
    assert column(small, "population") == {"01": 90, "02": 180, "03": 279, "lake": None}
    assert column(small, "includes") == {"01": None, "02": None, "03": "Forest", "lake": None}
    assert column(small, "population", "county") == {"North": 270, SOUTH: 279}
    assert column(small, "population_2030", "total") == {"total": 1647}


@pytest.mark.parametrize(
    ("query", "name", "expected"),
    [
        ({"year": 2030}, "population", 270),
        ({"sex": "female"}, "population", 60),
        ({"age": "15+"}, "population", 60),
        ({"age": "65 ", "sex": "male", "year": 2025}, "population", 20),
        ({"sex": "male"}, "population_2030", 90),
        ({"scenario": "high"}, "population", 180),
        ({"datetime": "2025-03-01T00:00:00Z"}, "population", 180),
        ({"datetime": "2026-01-01/.."}, "year", 2030),
        ({}, "dependency_ratio", 200),
        ({}, "tfr", 2.5),
        ({}, "e0_female", 70),
        ({}, "share_65plus", pytest.approx(100 / 3)),
        ({"indicator": "births,female:0-14", "year": 2025}, "female_0_14", 40),
        ({}, "name", SCRIPT),
        ({}, "notice", NOTICE),
        ({}, "caveat", CAVEAT),
        ({"datetime": "2025-12-31T23:59:60Z"}, "year", 2025),
        ({"filter": "year = 2030 AND sex = 'male'"}, "population", 90),
    ],
)
def test_parameters_choose_the_numbers(small, query, name, expected):
    assert column(small, name, **query)["01"] == expected


def test_age_ranges_that_split_a_group_keep_everyone(small):
    parts = [column(small, "population", age=age)["02"] for age in ("0-5", "6-17", "18+")]
    assert sum(parts) == 180 and min(parts) > 0


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"parent": "North"}, ["01", "02"]),
        ({"bbox": "31.2,0,32.2,5"}, ["02", "03"]),
        ({"bbox": "31.5,1.5,31.5,1.5"}, ["02"]),
        ({"bbox": "31.2,0,-9,31.8,5,9"}, ["02"]),
        ({"bbox": "33.5,0,30.5,5"}, ["01", "lake"]),
        ({"bbox": "0,31.2,5,31.8", "bbox-crs": LATITUDE_FIRST}, ["02"]),
        ({"bbox": "3350000,120000,3360000,130000", "bbox-crs": MERCATOR}, ["01"]),
        ({"bbox": "31.2,0,32.2,5", "parent": SOUTH}, ["03"]),
        ({"bbox": "0,0,1,1"}, []),
        ({"datetime": "2021-01-01"}, []),
        ({"datetime": "2025-01-01", "year": 2030}, []),
    ],
)
def test_filters(small, query, expected):
    page = items(small, **query)
    assert [feature["id"] for feature in page["features"]] == expected
    assert page["numberMatched"] == len(expected)


@pytest.mark.parametrize(
    ("crs", "bounds"),
    [
        (LATITUDE_FIRST, (1, 30, 2, 31)),
        (MERCATOR, (3339584.72, 111325.14, 3450904.21, 222684.21)),
    ],
)
def test_geometry_comes_in_the_crs_asked_for(small, crs, bounds):
    answer = small.get("/collections/ward/items/01", params={"crs": crs})
    assert answer.headers["content-crs"] == f"<{crs}>"
    assert shapely.geometry.shape(answer.json()["geometry"]).bounds == bounds


def test_the_schema_gives_the_type_of_every_property(small):
    schema = small.get("/collections/ward/schema").json()["properties"]
    kinds = {"string": str, "integer": int, "number": float}
    assert schema.pop("geometry")["format"] == "geometry-multipolygon"
    for feature in items(small)["features"]:
        assert feature["geometry"]["type"] == "MultiPolygon"
        assert shapely.geometry.shape(feature["geometry"]).geoms[0].exterior.is_ccw
        assert list(feature["properties"]) == list(schema)
        for name, value in feature["properties"].items():
            assert value is None or type(value) is kinds[schema[name]["type"]], name


def pages(client, **query):
    page = items(client, **query)
    yield page
    while following := [link["href"] for link in page["links"] if link["rel"] == "next"]:
        page = client.get(following[0]).json()
        yield page


def test_next_links_reach_every_feature_and_keep_the_query(small):
    found = [
        [f["properties"]["population"] for f in page["features"]]
        for page in pages(small, limit=3, year=2025, age="65+")
    ]
    assert found == [[60, 120, 186], [None]]


@pytest.mark.parametrize(("limit", "value"), [("PAGE_FEATURES", 1), ("PAGE_BYTES", 10)])
def test_a_page_stops_at_the_limits_and_links_on(small, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    assert [page["numberReturned"] for page in pages(small, limit=10**9 + value)] == [1] * 4


def test_a_code_may_hold_any_character(small):
    feature = small.get(f"/collections/county/items/{quote(SOUTH, safe='')}").json()
    assert feature["properties"]["population"] == 279
    assert small.get(feature["links"][0]["href"]).json()["id"] == SOUTH


def test_a_run_without_polygons_has_features_without_geometry(women):
    features = items(women, "county", bbox="0,0,1,1")["features"]
    assert [(f["id"], f["geometry"]) for f in features] == [("A", None), ("B", None)]
    assert women.get("/tiles/county.json").status_code == 404
    assert women.get("/collections/county/download?f=gpkg").json()["parameter"] == "f"
    assert '"B",2019,"both","all",600' in women.get("/collections/county/download").text


def test_intervals_come_from_the_draws_of_the_people_asked_for(women):
    query = {"area": "total", "age": "15-29", "year": 2030}
    table = women.get("/collections/total/values", params=query).json()
    half = 1200 * table["interval"]["coverage"] / 2
    assert table["title"] == "Females aged 15-29" and table["values"] == [[1200]]
    assert (table["lower"][0][0], table["upper"][0][0]) == pytest.approx((1200 - half, 1200 + half))
    upper = column(women, "population_upper", "county", age="15-29", year=2030)
    assert upper["B"] == pytest.approx(0.75 * (1200 + half))


def test_values_line_up_with_the_features(small):
    table = small.get("/collections/ward/values?indicator=births&scenario=high").json()
    assert (table["title"], table["is_count"], table["years"]) == (
        "Births",
        True,
        [2019, 2025, 2030],
    )
    assert table["areas"] == ["01", "02", "03", "lake"]
    assert table["values"][2:] == [[124, 248, 372], [None] * 3]


def test_hiv_figures_are_offered_and_counted_by_sex_and_age(tmp_path):
    cube = small_cube()
    treated = cube["population"].values // 10
    cube["on_art_by_age"] = count_variable(DIMS, treated, "people on ART")
    cube["on_art"] = count_variable(("area", "year"), treated.sum((1, 2)), "people on ART")
    with serving(write_run(tmp_path / "run", {"main": cube}, small_boundaries())) as url:
        offered = facts_of(Library(tmp_path / "run").find(""))["levels"][0]["indicators"]
        query = {"indicator": "on_art:female:15+", "year": 2025}
        table = httpx.get(f"{url}/collections/ward/values", params=query, timeout=60).json()
    assert [each["name"] for each in offered if each.get("byPeople")] == ["population", "on_art"]
    assert (table["values"], table["is_count"]) == ([[8], [16], [24], [None]], True)
