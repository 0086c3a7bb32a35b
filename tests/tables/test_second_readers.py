"""Random PC-Axis and JSON-stat files give the same cells here as in pyaxis and pyjstat."""

import json

import numpy as np
import pytest
from pyaxis import pyaxis
from pyjstat import pyjstat

from popcube.tables import read_cube

LABELS = {
    "region": ["Alby", "Borg, Upper", "Dal (east)", "Ås", "O'Neil"],
    "sex": ["male", "female"],
    "age": ["0-14", "15-64", "65+"],
    "year": ["2010", "2020"],
}


def random_array(seed):
    """Dimensions and their labels in a random order, with a count for each cell."""
    random = np.random.default_rng(seed)
    order = random.permutation(list(LABELS)).tolist()
    labels = {name: random.permutation(LABELS[name]).tolist() for name in order}
    return labels, random.integers(1000, 9000, 60).tolist(), random


def assert_same(cube, frame, names=("region", "sex", "age", "year", "value")):
    ours = cube.assign_coords(area=cube.name.values).population.to_series()
    theirs = {
        (area, sex, age, int(year)): float(value)
        for area, sex, age, year, value in frame[list(names)].itertuples(index=False)
    }
    assert ours.to_dict() == theirs


def quoted(texts):
    return ",".join(f'"{text}"' for text in texts)


def pcaxis_head(labels, stub):
    lines = ['CHARSET="ANSI"', 'CODEPAGE="iso-8859-1"', 'LANGUAGE="en"', 'UNITS="persons"']
    lines += [f"STUB={quoted(list(labels)[:stub])}", f"HEADING={quoted(list(labels)[stub:])}"]
    lines += [f'VALUES("{name}")={quoted(own)}' for name, own in labels.items()]
    return ";\r\n".join(lines).replace('","', '",\r\n"') + ";\r\n"


@pytest.mark.parametrize("seed", range(6))
def test_pcaxis(seed, tmp_path):
    labels, counts, random = random_array(seed)
    data = "\r\n".join(" ".join(map(str, row)) for row in np.reshape(counts, (10, 6)))
    file = tmp_path / "t.px"
    file.write_bytes(
        f"{pcaxis_head(labels, random.integers(1, 4))}DATA=\r\n{data};".encode("latin1")
    )
    theirs = pyaxis.parse(str(file), encoding="latin1")["DATA"]
    assert_same(read_cube(file), theirs, [*LABELS, "DATA"])


def test_a_sparse_pcaxis_file_leaves_out_its_zeros(tmp_path):
    keys = 'KEYS("region")=VALUES;KEYS("sex")=VALUES;DATA=\n'
    data = '"Borg, Upper","female",1 2 3 4 5 6\n"Alby","male",7 8 9 10 11 12\n;'
    (tmp_path / "t.px").write_bytes((pcaxis_head(LABELS, 2) + keys + data).encode("latin1"))
    people = read_cube(tmp_path / "t.px").population
    assert people.sel(area="Borg, Upper", sex="female").values.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert people.sum() == 78


@pytest.mark.parametrize("seed", range(6))
def test_jsonstat(seed, tmp_path):
    labels, counts, random = random_array(seed)
    dimensions = {}
    for name, own in labels.items():
        codes = [f"{name[0]}{random.integers(100)}x{at}" for at in range(len(own))]
        shuffled = random.permutation(len(own)).tolist()
        index = codes if seed % 2 else {codes[at]: at for at in shuffled}
        category = {"index": index, "label": {codes[at]: own[at] for at in shuffled}}
        dimensions[name] = {"label": name, "category": category}
    values = counts if seed % 3 else {str(at): counts[at] for at in random.permutation(60)}
    frame = {"id": list(labels), "size": [len(own) for own in labels.values()]}
    document = {"version": "2.0", "class": "dataset", "dimension": dimensions, "value": values}
    document |= frame
    if seed > 3:  # version 1
        document = {"census": {"dimension": dimensions | frame, "value": values}}
    (tmp_path / "t.json").write_text(json.dumps(document))
    assert_same(read_cube(tmp_path / "t.json"), pyjstat.from_json_stat(document)[0])


def test_published_files(data):
    soria = data / "untidy/spain_soria.px"
    theirs = pyaxis.parse(str(soria), encoding="latin1")["DATA"]
    theirs = theirs.astype({"DATA": float}).set_index(list(theirs.columns[:3]))["DATA"]
    ours = read_cube(soria, year=2005).population.isel(year=0)
    cells = theirs.to_numpy().reshape(3, 184, 19)[1:, 1:, 1:]  # without the totals
    np.testing.assert_array_equal(ours.transpose("sex", "area", "age"), cells)

    galicia = data / "untidy/galicia_2011.json"
    document = json.loads(galicia.read_bytes())
    for category in (dimension["category"] for dimension in document["dimension"].values()):
        category.setdefault("index", list(category.get("label", [])))  # pyjstat needs it
    theirs = pyjstat.from_json_stat(document, naming="id")[0]
    theirs = theirs.query("birth == 'T' and age != 'T' and gender != 'T' and time == '2011'")
    ours = read_cube(galicia, year=2011).population.sum(["sex", "age", "year"]).to_series()
    sums = theirs.groupby("residence")["value"].sum().drop("T")
    assert ours.to_dict() == sums.to_dict()
