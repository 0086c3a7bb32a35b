import io

import geopandas as gpd
import httpx
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from served import FORMULA, NOTICE, SOUTH, serving, small_cube, write_run

from popcube.service import limits


def rows(client, **query):
    answer = client.get("/slice", params=query)
    assert answer.status_code == 200, answer.text
    return answer.json()["rows"]


def test_every_format_holds_every_cell_of_every_area(small):
    order = ["area", "year", "sex", "age"]
    expected = small_cube()["population"].transpose(*order).to_series().to_dict()
    arrow = pa.ipc.open_stream(small.get("/slice?f=arrow").content).read_all()
    csv = pd.read_csv(io.BytesIO(small.get("/slice?f=csv").content), dtype={"area": str})
    for table in (pd.DataFrame(rows(small)), csv, arrow.to_pandas()):
        assert table.set_index(order)["population"].to_dict() == expected
    assert small.get("/slice").json()["notice"] == csv["notice"][0] == NOTICE
    assert NOTICE.encode() in arrow.schema.metadata[b"popcube"]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"sum": "area,sex,age"}, [549, 1098, 1647]),
        ({"sum": "area,sex,age", "scenario": "high", "year": "2020:2030"}, [2196, 3294]),
        ({"sum": "sex,age", "level": "county", "year": 2019}, [270, 279]),
        ({"sum": "sex,age", "parent": SOUTH, "year": 2019}, [270, 9]),
        ({"area": "04", "sex": "female", "age": "0-64,65+", "year": 2025}, [8, 4]),
        ({"area": "01,04", "sum": "area,age", "age": "15+", "year": 2019}, [22, 44]),
        ({"variable": "births", "level": "total"}, [122, 244, 366]),
        ({"variable": "tfr", "year": 2030}, [2.5, 3, 4, 4]),
    ],
)
def test_sums(small, query, expected):
    assert [row[query.get("variable", "population")] for row in rows(small, **query)] == expected


def test_the_row_limit_counts_what_is_left_after_sums(small, monkeypatch):
    monkeypatch.setattr(limits, "SLICE_ROWS", 12)
    assert len(rows(small, level="ward", sum="age,sex")) == 12
    refusal = small.get("/slice?level=ward&sum=age")
    assert refusal.status_code == 400 and "24 rows" in refusal.json()["description"]


def test_a_cube_too_large_to_hold_gives_the_same_numbers(runs, small, monkeypatch):
    monkeypatch.setattr(limits, "LOADED_CUBE_BYTES", 0)
    paths = [
        "/slice?age=0-64&level=county",
        "/collections/ward/values",
        "/page/ward/pyramids",
    ]
    with serving(runs / "small") as url:
        for path in paths:
            assert httpx.get(url + path).json() == small.get(path).json()


@pytest.mark.parametrize("form", ["gpkg", "geojson", "fgb", "zip", "parquet"])
def test_a_download_holds_the_layer(small, tmp_path, form):
    path = tmp_path / f"layer.{form}"
    path.write_bytes(small.get(f"/collections/ward/download?year=2030&f={form}").content)
    layer = gpd.read_parquet(path) if form == "parquet" else gpd.read_file(path, layer="ward")
    assert layer.set_index("area")["population"].dropna().to_dict() == {
        "01": 270,
        "02": 540,
        "03": 837,
    }
    assert layer.total_bounds.tolist() == [30, 1, 34, 2]


def test_a_name_like_a_formula_stays_text(small):
    for path in ("/slice?f=csv", "/collections/ward/download?f=csv"):
        names = set(pd.read_csv(io.BytesIO(small.get(path).content))["name"])
        assert f"'{FORMULA}" in names and FORMULA not in names
    book = openpyxl.load_workbook(
        io.BytesIO(small.get("/collections/ward/download?f=xlsx").content)
    )
    assert (book.active["B3"].value, book.active["B3"].data_type) == (FORMULA, "s")


def test_a_name_cannot_break_out_of_a_header(small):
    answer = small.get("/collections/ward/download", params={"parent": SOUTH, "f": "csv"})
    assert answer.headers["content-disposition"] == (
        'attachment; filename="small-South-Sud-_-ward-2019.csv"; '
        "filename*=UTF-8''small-South-Sud-%C3%A9-ward-2019.csv"
    )


def test_a_view_is_downloaded_with_only_its_own_columns(small):
    def table(**query):
        query |= {"view": True, "year": 2030, "f": "csv"}
        answer = small.get("/collections/ward/download", params=query)
        frame = pd.read_csv(io.BytesIO(answer.content), dtype={"area": str}).set_index("area")
        own = frame.loc["01", "year":].drop(["notice", "caveat", "credits"], errors="ignore")
        return answer.headers["content-disposition"], own.to_dict()

    name, row = table(sex="female", age="15+", since=2025)
    changes = {"female_15plus_change": 40, "female_15plus_change_percent": 50}
    assert row == {"year": 2030, "female_15plus": 120, "female_15plus_2025": 80, **changes}
    assert "female_15plus_change_percent-2025.csv" in name
    _, row = table(indicator="sex_ratio", versus="high")
    assert row == {"year": 2030, "sex_ratio": 50, "sex_ratio_high": 50, "sex_ratio_change": 0}
    assert small.get("/collections/ward/download?since=2025").json()["parameter"] == "view"


def test_a_scenario_is_served_by_its_name_whatever_its_folder_is_called(tmp_path):
    folder = write_run(tmp_path / "run", {"main": small_cube(), "con": small_cube(2)})
    (folder / "scenarios/con").rename(folder / "scenarios/_con")
    manifest = folder / "run.json"
    manifest.write_text(manifest.read_text().replace("scenarios/con", "scenarios/_con"))
    with serving(folder) as url:
        for name in ("con", "_con"):
            assert httpx.get(f"{url}/scenarios/{name}/cube.zarr/zarr.json").status_code == 200
