"""Collections by year, and CQL2. The wards hold 90, 180 and 279 people in 2019, and a lake none."""

import json
import random

import pytest

DATED = "/collections/ward_by_year/items"


def ids(client, path=DATED, **query):
    page = client.get(path, params=query).json()
    assert page.get("numberMatched") == len(page.get("features", ())), page
    return " ".join(feature["id"] for feature in page["features"])


def test_a_dated_row_stands_until_the_next_year_that_the_run_holds(small):
    found = small.get(DATED, params={"bbox": "31.5,1.5,31.5,1.5", "sex": "male"}).json()
    names = ("year", "start_date", "end_date", "population")
    assert [[each["properties"][name] for name in names] for each in found["features"]] == [
        [2019, "2019-01-01T00:00:00Z", "2024-12-31T23:59:59Z", 60],
        [2025, "2025-01-01T00:00:00Z", "2029-12-31T23:59:59Z", 120],
        [2030, "2030-01-01T00:00:00Z", "2030-12-31T23:59:59Z", 180],
    ]
    assert small.get(f"{DATED}/02.2025?sex=male").json()["properties"]["population"] == 120
    assert "2025-01-01" in small.get("/collections/ward_by_year/download?f=csv").text
    schema = small.get("/collections/ward_by_year/queryables").json()["properties"]
    assert schema["start_date"]["format"] == "date-time" and "population_2030" not in schema


@pytest.mark.parametrize(
    ("datetime", "years"),
    [
        ("2025-01-01T00:00:00Z", [2025]),
        ("2024-12-31", [2019]),
        ("2029-06-01/..", [2025, 2030]),
        ("../2025-01-01", [2019, 2025]),
        ("2031-01-01", []),
    ],
)
def test_datetime_selects_rows(small, datetime, years):
    found = ids(small, "/collections/total_by_year/items", datetime=datetime)
    assert found.split() == [f"total.{year}" for year in years]


@pytest.mark.parametrize("query", [{}, {"filter": "population > 100"}])
def test_pages_that_cross_years_hold_each_row_once(small, query):
    whole = small.get(DATED, params=query).json()["features"]
    pages = (small.get(DATED, params=query | {"limit": 3, "offset": at}) for at in (0, 3, 6, 9))
    assert [feature for page in pages for feature in page.json()["features"]] == whole
    assert len(whole) == (8 if query else 12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"year" >= 2030', "01.2030 02.2030 03.2030 lake.2030"),
        ("population BETWEEN 180 AND 270", "02.2019 01.2025 01.2030"),
        ("population < 180 OR year = 2030 AND area = '03'", "01.2019 03.2030"),
        ("NOT (population > 100)", "01.2019"),  # of the lake it is not known
        ("population IS NULL AND year IN (2019, 2020)", "lake.2019"),
        ("county <> 'North' AND year < 2025", "03.2019"),
        ("CASEI(name) LIKE CASEI('HI_%') AND population / 2 > 279", "03.2030"),
        ("name NOT LIKE '%l%' AND population <= 180", "01.2019 02.2019 01.2025"),
        ("start_date <= DATE('2025-01-01') AND end_date > '2025' AND TRUE", None),
        ("end_date < TIMESTAMP('2025-01-01T00:00:00Z') AND includes IS NOT NULL", "03.2019"),
        ("start_date > '2025-01-01' AND S_INTERSECTS(geometry, POINT(31.5 1.5))", "02.2030"),
        ("year = 2025 AND NOT S_INTERSECTS(geometry, BBOX(31.5,0,40,5))", "01.2025"),
        ("year = 2020 AND population > 0", ""),
        ("FALSE", ""),
        ("population % 100 = 79 AND 2 ^ 3 = 8 AND population * .5 > 139", "03.2019"),
        ("(population = 90) IS NULL AND year = 2019", "lake.2019"),
        (r"name = 'Murang\'a' OR name = 'it''s (' OR population = 90", "01.2019"),
        ("S_INTERSECTS(geometry, POINT(90 180))", None),
        ("S_INTERSECTS(geometry, POINT(3500000 160000))", None),
        ("area = 1", None),
        ("wealth > 1", None),
        ("population", None),
        ("year >= 2030; DROP", None),
        ("T_AFTER(start_date, DATE('2020-01-01'))", None),
        ("(" * 40 + "year =", None),
    ],
)
def test_a_filter_selects_rows_or_is_refused(small, text, expected):
    if expected is None:
        answer = small.get(DATED, params={"filter": text})
        assert (answer.status_code, answer.json()["parameter"]) == (400, "filter")
    else:
        assert ids(small, filter=text) == expected


def test_a_filter_in_json_on_a_level(small):
    condition = {"op": ">", "args": [{"property": "population_2030"}, 270]}
    query = {"filter": json.dumps(condition), "filter-lang": "cql2-json"}
    assert ids(small, "/collections/ward/items", **query) == "02 03"
    for broken in ("{", "{}", "[1]", '{"op": "and", "args": []}', '{"op": "=", "args": [null, 1]}'):
        answer = small.get(DATED, params=query | {"filter": broken})
        assert answer.json()["parameter"] == "filter"


def found(client, text, path="/collections/ward/items"):
    page = client.get(path, params={"filter": text}).json()
    assert "features" in page, page
    return [(each["id"], each["properties"]["population"]) for each in page["features"]]


@pytest.mark.parametrize(
    ("name", "value", "people"),
    [
        ("year", "2030", 270),
        ("sex", "'female'", 60),
        ("age", "'65+'", 30),
        ("scenario", "'high'", 180),
    ],
)
def test_filters_that_mean_the_same_give_the_same_rows(small, name, value, people):
    plain = found(small, f"{name} = {value}")
    assert (len(plain), plain[0]) == (4, ("01", people))
    forms = ["{0} IN ({1})", "{1} = {0}", "NOT ({0} <> {1})", "{0} BETWEEN {1} AND {1}"]
    for form in [*forms, "({0} = {1} AND area = '01') OR ({0} = {1} AND area <> '01')"]:
        assert found(small, form.format(name, value)) == plain
    assert found(small, f"{name} <> {value}") == found(small, f"NOT {name} = {value}") == []


def test_a_value_that_no_feature_has_matches_none(small):
    assert found(small, "sex = 'foo' OR age = 'foo' OR scenario = 'foo' OR year = 1") == []
    assert found(small, "sex <> 'foo'") == found(small, "scenario = 'low'") == found(small, "TRUE")


def test_qgis_brackets_every_or(small):
    text = "(area = '02')"
    for code in range(100):
        text = f"({text} OR (area = 'x{code}'))"
    assert found(small, text) == [("02", 180)]
    assert small.get(DATED, params={"filter": text.replace("'02'", "")}).status_code == 400


def test_gdal_sends_a_datetime_for_each_end_of_a_span(small):
    query = "datetime=2025-01-01T/..&datetime=../2029-01-01T&limit=3"
    first = small.get(f"{DATED}?{query}").json()
    (following,) = (link["href"] for link in first["links"] if link["rel"] == "next")
    assert [each["id"] for each in small.get(following).json()["features"]] == ["lake.2025"]


def test_the_description_gives_the_default_language(small):
    parameters = small.get("/openapi.json").json()["paths"][DATED]["get"]["parameters"]
    (language,) = (each for each in parameters if each["name"] == "filter-lang")
    assert language["schema"]["default"] == "cql2-text"


VALUES = [
    *({"property": name} for name in ("year", "sex", "age", "name", "population", "geometry")),
    *({"property": name} for name in ("start_date", "includes", "scenario")),
    *(2030, 0, 1e308, "female", "9-3", "70-74", "", "a\\", True, None, [], ["x", 1], {}),
    *(
        {"date": "2030-01-01"},
        {"timestamp": "0001-01-01T00:00:00+05:00"},
        {"interval": ["..", ".."]},
    ),
    *({"bbox": [0, 0, 40, 5]}, {"bbox": []}, {"bbox": [[1], "a", 2, 3]}),
    {"type": "Point", "coordinates": [31, 1]},
    {"type": "Polygon", "coordinates": []},
    {"type": "LineString", "coordinates": [[0, 0]]},
]
OPERATORS = ["and", "or", "not", "=", "<", "in", "like", "between", "isNull", "casei", "%", "^"]


def random_node(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(VALUES)
    parts = [random_node(rng, depth - 1) for _ in range(rng.choice([0, 1, 1, 2, 2, 2, 2, 3]))]
    return {"op": rng.choice([*OPERATORS, "s_intersects"]), "args": parts}


def test_no_filter_gives_a_server_error(small):
    rng = random.Random(0)
    for _ in range(300):
        query = {
            "filter": json.dumps(random_node(rng, rng.randint(1, 2))),
            "filter-lang": "cql2-json",
        }
        path = rng.choice([DATED, "/collections/ward/items"])
        assert small.get(path, params=query).status_code in (200, 400), query
