"""Collections by year, and CQL2. The wards hold 90, 180 and 279 people in 2019, and a lake none."""

import json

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
    for broken in ("{", "[1]", '{"op": "and", "args": []}', '{"op": "=", "args": [null, 1]}'):
        answer = small.get(DATED, params=query | {"filter": broken})
        assert answer.json()["parameter"] == "filter"
