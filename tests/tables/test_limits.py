"""Small files that ask for much work are refused at a stated limit, before the work is done."""

import bz2
import gzip
import io
import json
import zipfile
from pathlib import Path

import pytest

from popcube.errors import InputError
from popcube.tables import read_cube

STRAY = Path(__file__).with_name("kinds") / "far_stray_cell.ods"
CODES = [f"c{number}" for number in range(200)]


def repeated_cells():
    """A sheet of 2.2 million numbers, which OpenDocument writes as one cell and two repeats."""
    row = (
        b'<table:table-row table:number-rows-repeated="110000"><table:table-cell '
        b'table:number-columns-repeated="20" office:value-type="float" office:value="7"/>'
        b"</table:table-row>"
    )
    with zipfile.ZipFile(STRAY) as source:
        members = {name: source.read(name) for name in source.namelist()}
    xml = members["content.xml"]
    start, end = xml.index(b"<table:table-row"), xml.rindex(b"</table:table>")
    return zipped(members | {"content.xml": xml[:start] + row + xml[end:]})


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def sparse_jsonstat():
    dimension = {name: {"category": {"index": CODES}} for name in "abc"}
    return json.dumps({"id": list("abc"), "dimension": dimension, "value": {"0": 1}}).encode()


def sparse_pcaxis():
    values = "".join(f'VALUES("{name}")={json.dumps(CODES)[1:-1]};' for name in "abc")
    return f'CHARSET="ANSI";STUB="a","b";HEADING="c";{values}KEYS("a")=VALUES;DATA=;'.encode()


HEADER = b"area,male,female\na,1,2\n"
FILES = {
    "a stray cell": (STRAY.read_bytes, "cannot be opened in 1.0 GiB"),
    "repeated cells": (repeated_cells, "2,000,000 cells"),
    "gzip": (lambda: gzip.compress(bytes(2**24), 9), "8,388,608 bytes when unpacked"),
    "bzip2": (lambda: bz2.compress(bytes(2**24), 1), "8,388,608 bytes when unpacked"),
    "zip": (lambda: zipped({"t.csv": bytes(2**24)}), "8,388,608 bytes when unpacked"),
    "merged cells": (lambda: b"<table>" + b'<tr><td colspan="9000">' * 400, "2,000,000 cells"),
    "JSON-stat": (sparse_jsonstat, "2,000,000 cells"),
    "PC-Axis": (sparse_pcaxis, "2,000,000 cells"),
    "an endless keyword": (
        lambda: b'CHARSET="ANSI";VALUES("a")="x";' + b"A" * 10**6 + b";DATA=1;",
        "lacks its DATA, or the VALUES",
    ),
    "columns": (lambda: b"a," * 20_000 + b"a\n", "20,000 columns"),
    "headers": (lambda: (HEADER + b"b,3,4\n") * 10_002, "10,000 headers"),
    "notes": (lambda: HEADER + b"x,,\n" * 100_001, "100,000 rows without counts"),
    "repeated rows": (lambda: HEADER + b"x,y,z\nb,1,2\n" * 1500, "each within the one before"),
}


@pytest.mark.parametrize("kind", FILES)
def test_the_work_is_bounded(kind, tmp_path):
    content, message = FILES[kind]
    (tmp_path / "t").write_bytes(content())
    with pytest.raises(InputError, match=message):
        read_cube(tmp_path / "t", year=2020)
