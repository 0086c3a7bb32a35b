"""Small tables that each stand for a fault of real files, and real files where they are at hand."""

import csv
from pathlib import Path

import pytest

from popcube.api.ingest import ingest
from popcube.tables.cubes import read_cube

CASES = Path(__file__).with_name("cases")
# All that is given besides the year: the sheet, and facts that the files omit.
OPTIONS = {
    "02_overlapping_groups.txt": {"sex": "female"},
    "chile_2024.xlsx": {"sheet": "4"},
    "dr_congo_2020.csv": {"labels": {"adulte": "20-64", "agee": "65+"}},
    "central_african_republic_2015.csv": {"duplicates": "sum"},  # Bangui has two rows
}


def expected(folder):
    with (folder / "EXPECTED.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_right(cube, case):
    people = cube.population.sum() + cube.get("unstated", cube.population * 0).sum()
    assert people == pytest.approx(float(case["total"]), abs=0.5), case["file"]
    assert cube.sizes["area"] == int(case["areas"]), case["file"]
    area = (cube.area == case["cell_area"]) | (cube.name == case["cell_area"])
    cell = cube.population[area].sel(sex=case["cell_sex"], age=case["cell_age"])
    assert cell.item() == pytest.approx(float(case["cell_value"]), abs=0.01), case["file"]


@pytest.mark.parametrize("case", expected(CASES), ids=lambda case: case["file"])
def test_a_case_is_read_and_its_recipe_reads_it_again(case, tmp_path):
    options = OPTIONS.get(case["file"], {}) | {"year": int(case["year"])}
    cube = ingest(CASES / case["file"], save_recipe=tmp_path / "r.toml", **options)
    assert_right(cube, case)
    assert ingest(CASES / case["file"], recipe=tmp_path / "r.toml").equals(cube)


def test_real_files(data):
    for case in expected(data / "untidy"):
        options = OPTIONS.get(case["file"], {}) | {"year": int(case["year"])}
        assert_right(read_cube(data / "untidy" / case["file"], **options), case)


def test_the_united_nations_table_gives_its_countries(data):
    table = data / "wpp2019/popF.txt"
    with pytest.raises(ValueError, match="may be in thousands"):
        read_cube(table, sex="female", year=2020)
    cube = read_cube(table, sex="female", year=2020, scale=1000)
    assert cube.sizes["area"] == 201
    assert cube.population.sel(area="404", age="0-4").item() == 3_486_021
