"""Formats, encodings, number styles and limits."""

import datetime as dt
import gzip
import unicodedata
import zipfile

import numpy as np
import pytest
from table_samples import COUNTS, NAMES, tidy_table, workbook

from popcube.errors import InputError
from popcube.tables.cubes import read_cube
from popcube.tables.grid import limits
from popcube.tables.text import read_text

TABLE = tidy_table()
CSV = TABLE.to_csv(index=False)


def assert_same(cube):
    np.testing.assert_array_equal(cube.population, COUNTS)
    assert cube.name.values.tolist() == NAMES
    assert cube.area.values[0] == "001"


def with_numbers(style, separator):
    return TABLE.assign(population=TABLE.population.map(style)).to_csv(index=False, sep=separator)


SAVED = {
    **{
        x: CSV.encode(x)
        for x in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "mac_roman", "cp850")
    },
    "gzip": gzip.compress(CSV.encode()),
    "stray byte": CSV.encode().replace("ö".encode(), b"\xf6", 1),
    "decomposed accents": unicodedata.normalize("NFD", CSV),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "blank rows": CSV.replace("\n", "\n\n,,,\n  \n", 9).rstrip(),
    "pipes": CSV.replace(",", " | "),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "fence": f"```csv\n{CSV}```\n",
    "title and footer": f"Census, final\nExported:,2024-01-31\n\n{CSV}\nSource: office, 2020\n",
    "units": CSV.replace("\n", "\n,,,,,years,persons\n", 1),
    "grand total": f"{CSV}Total,,,,,,{COUNTS.sum()}\n",
    "header again": CSV.replace("\n003", "\n" + CSV.splitlines()[0] + "\n003", 1),
    "upper case": CSV.replace("male", "MALE").replace("area,name", "AREA ,Name"),
    "word processor": CSV.replace("'", "’").replace("-", "–").replace(" ", "\xa0"),
    "reversed": TABLE[TABLE.columns[::-1]].to_csv(index=False),
    "index": TABLE.to_csv(),
    "extra columns": TABLE.assign(note="seen", households=12, share=0.25).to_csv(index=False),
    "ages as dates": CSV.replace("5-9", "05-Sep").replace("10-14", "Oct-14"),
    "thousands commas": with_numbers("{:,}".format, ","),
    "thousands points": with_numbers(lambda x: f"{x:,}".replace(",", "."), ";"),
    "thousands spaces": with_numbers(lambda x: f"{x:,},0".replace(",", "\u202f", x > 999), ";"),
    "apostrophes": with_numbers(lambda x: f"{x:,}".replace(",", "’"), "\t"),
    "exponents": with_numbers("{:.3E}".format, ","),
    "point zero": with_numbers("{:.1f}".format, ",")
    .replace("9,male", "9.0,male")
    .replace("5-9.0", "5-9"),
}


@pytest.mark.parametrize("way", SAVED)
def test_however_text_is_saved(way, tmp_path):
    content = SAVED[way]
    (tmp_path / "t.CSV").write_bytes(content.encode() if isinstance(content, str) else content)
    assert_same(read_cube(tmp_path / "t.CSV"))


def test_parquet(tmp_path):
    TABLE.astype({"population": float, "sex": "category"}).set_index("area").to_parquet(
        tmp_path / "t"
    )
    assert_same(read_cube(tmp_path / "t"))


def test_a_zipped_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", CSV)
    assert_same(read_cube(tmp_path / "t.zip"))


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "parquet", "ods"])
def test_layers_and_opendocument(suffix, tmp_path):
    import geopandas as gpd
    import pyogrio

    path = tmp_path / f"t.{suffix}"
    layer = gpd.GeoDataFrame(
        TABLE, geometry=gpd.points_from_xy(TABLE.index, TABLE.index * 0), crs=4326
    )
    if suffix == "parquet":
        layer.to_parquet(path)
    else:
        pyogrio.write_dataframe(TABLE if suffix == "ods" else layer, path)
    assert_same(read_cube(path))


def test_ages_stored_as_dates_in_a_workbook(tmp_path):
    import openpyxl

    dates = {"5-9": dt.date(2024, 5, 9), "10-14": dt.date(2014, 10, 1)}
    book = openpyxl.Workbook()
    for row in [list(TABLE), *TABLE.values.tolist()]:
        book.active.append([dates.get(cell, cell) for cell in row])
    book.save(tmp_path / "t.xlsx")
    cube = read_cube(tmp_path / "t.xlsx")
    assert_same(cube)
    assert "2024-05-09 as 5-9" in cube.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Тверь", "cp1251"), ("涪陵", "gbk"), ("札幌市", "cp932")]
)
def test_other_scripts_in_a_code_page_are_not_guessed_from_one_word(name, encoding, tmp_path):
    (tmp_path / "t.csv").write_bytes(f"area,age,m,f\n{name},0+,1,2\n".encode(encoding))
    with pytest.raises(InputError, match="--encoding"):
        read_cube(tmp_path / "t.csv", year=2019)
    assert read_cube(tmp_path / "t.csv", year=2019, encoding=encoding).area.item() == name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_read_text(encoding, tmp_path):
    (tmp_path / "t.toml").write_bytes('title = "Côte – Nord"\r\n'.encode(encoding))
    assert read_text(tmp_path / "t.toml") == 'title = "Côte – Nord"\n'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (CSV.splitlines()[0].encode(), "no header with rows"),
        (b"<!DOCTYPE html><p>404", "web page"),
        (bytes(range(1, 128)) * 9, "known format"),
        (gzip.compress(CSV.encode())[:-30], "damaged"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1 cut short", "cannot be read"),
        (b"\xd0\xcf\x11\xe0 cut short", "cannot be read"),
        (CSV.replace("Köln", '"Köln', 1).encode(), "row 22: a quotation mark"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_files_are_named(content, message, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read_cube(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("limit", "message"),
    [("FILE_BYTES", "bytes when unpacked"), ("CELLS", "cells"), ("CUBE_CELLS", "counts")],
)
def test_limits(limit, message, tmp_path, monkeypatch):
    (tmp_path / "t.gz").write_bytes(SAVED["gzip"])
    monkeypatch.setattr(limits, limit, 2000 if limit == "FILE_BYTES" else 50)
    with pytest.raises(InputError, match=f"more than .* {message}"):
        read_cube(tmp_path / "t.gz")


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(tmp_path):
    path = workbook(tmp_path / "t.xlsx", {"a": [["age"], *[[]] * 9000, [""] * 9000 + ["x"]]})
    with pytest.raises(InputError, match=r"cannot be opened in 1.0 GiB .* stray cell"):
        read_cube(path)


def test_a_small_table_cannot_ask_for_a_huge_cube(tmp_path):
    rows = "".join(f"A{i},{1700 + i % 500},male,{i % 100},1\n" for i in range(3000))
    (tmp_path / "t.csv").write_text("area,year,sex,age,population\n" + rows)
    with pytest.raises(InputError, match="cells as a cube of 3,000 areas"):
        read_cube(tmp_path / "t.csv", missing="zero")


def test_the_short_cuts_for_many_distinct_numbers_keep_every_value(tmp_path, monkeypatch):
    monkeypatch.setattr("popcube.tables.grid.sheet._SAMPLE", 20)
    TABLE.assign(population=TABLE.population + 0.25).to_csv(tmp_path / "t.csv", index=False)
    np.testing.assert_array_equal(read_cube(tmp_path / "t.csv").population, COUNTS + 0.25)
