"""Tables of one census by different things are fitted into one cube."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_samples import AGES, PEOPLE, tidy_table, workbook

from popcube.api.ingest import ingest
from popcube.errors import InputError
from popcube.kernels.cross_tables import Margin, fit_margins
from popcube.tables import read_cube

CENSUS = tidy_table().query("year == 2019")


def table(*columns, of=CENSUS):
    summed = of.groupby([*columns, "year"], as_index=False, sort=False).population.sum()
    return summed if "name" in columns else summed.rename(columns={"parent": "name"})


def assert_meets(cube, *columns):
    ours = cube.population.sel(year=2019).to_dataframe().reset_index()
    sums = [frame.groupby(list(columns)).population.sum().to_dict() for frame in (ours, CENSUS)]
    assert sums[0] == sums[1]


def test_sheets_with_total_rows_and_other_spellings_are_all_met(tmp_path):
    by_age = table("name", "age").pivot(index="name", columns="age", values="population")[AGES]
    by_age = by_age.rename(index={"Tana River": "Tana Rivr", "Köln": "Cologne"})
    by_age.loc["Total"] = by_age.sum()
    frames = {
        "ages": by_age.reset_index(),
        "sexes": table("name", "parent", "sex", of=tidy_table()),
        "regions": table("parent", "sex", "age").replace("North", "Northern Region"),
    }
    sheets = {name: [list(x.columns), *x.to_numpy().tolist()] for name, x in frames.items()}
    sheets["ages"].insert(0, ["Census of 2019"])
    book = workbook(tmp_path / "t.xlsx", sheets)
    options = {"sheet": ["sexes", "ages", "regions"], "year": [2009, 2019]}
    cube = ingest(book, save_recipe=tmp_path / "r.toml", **options)
    assert cube.population.dtype.kind == "i"
    assert cube.population.sum(["area", "sex", "age"]).values.tolist() == PEOPLE
    for columns in (("name", "age"), ("name", "sex"), ("parent", "sex", "age")):
        assert_meets(cube, *columns)
    assert "Cologne as Köln" in " ".join(cube.attrs["warnings"])
    assert ingest(book, recipe=tmp_path / "r.toml").equals(cube)


def test_a_sheet_of_totals_and_one_of_the_regions_are_checks(tmp_path):
    frames = {
        "Total": table("name").rename(columns={"name": "District"}),
        "Sexes": table("name", "parent", "sex").rename(columns={"name": "District"}),
        "Above": table("parent", "sex").rename(columns={"name": "Region"}),
    }
    sheets = {name: [list(x.columns), *x.to_numpy().tolist()] for name, x in frames.items()}
    cube = read_cube(workbook(tmp_path / "t.xlsx", sheets), sheet=list(sheets))
    assert_meets(cube, "name", "sex")
    assert sum("meets every figure" in check for check in cube.attrs["checks"]) == 3


def test_a_file_for_each_sex_of_the_regions_and_the_country_alone():
    regions = table("parent", "sex", "age")
    files = [table("name", "parent"), *(part for _, part in regions.groupby("sex"))]
    cube = read_cube([*files, table("age")])
    assert_meets(cube, "name")
    assert_meets(cube, "parent", "sex", "age")


def test_regions_that_no_table_places_give_the_pattern_of_the_country():
    cube = read_cube([table("name", "sex"), table("parent", "sex", "age")])
    assert_meets(cube, "name", "sex")
    assert_meets(cube, "sex", "age")
    assert "used for the whole country only" in " ".join(cube.attrs["warnings"])


def test_the_smaller_areas_stand_where_tables_disagree():
    regions = table("parent", "sex", "age")
    regions.loc[0, "population"] += 100
    cube = read_cube([regions, table("name", "parent", "sex")])
    assert_meets(cube, "name", "sex")
    assert f"It holds {PEOPLE[1] + 100:,} people" in " ".join(cube.attrs["warnings"])
    with pytest.raises(InputError, match="Check that all tables are of the same people"):
        read_cube([regions.eval("population = 2 * population"), table("name", "parent", "sex")])


def test_an_area_in_one_table_only_is_named():
    with pytest.raises(InputError, match=r"different areas: only .* has Köln"):
        read_cube([table("name", "sex"), table("name", "age").query("name != 'Köln'")])


def test_unstated_ages_stay_apart_until_they_are_spread():
    census = CENSUS.replace({"age": {"15-19": "Not stated", "20+": "15+"}})
    cube = read_cube([table("name", "sex"), table("name", "age", of=census)])
    assert cube.unstated.sum() == CENSUS.query("age == '15-19'").population.sum()
    assert cube.population.sum() + cube.unstated.sum() == PEOPLE[1]


def test_years_whose_names_are_spelt_differently():
    old, new = (table("name", "sex", of=part) for _, part in tidy_table().groupby("year"))
    cube = read_cube([old.replace("Tana River", "Tana River District"), new])
    assert cube.name.values.tolist() == pd.unique(CENSUS.name).tolist()
    assert cube.population.sum(["area", "sex", "age"]).values.tolist() == PEOPLE


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([3, 30, 3000]))
def test_tables_of_any_one_population_are_all_met_in_whole_persons(seed, size):
    random = np.random.default_rng(seed)
    people = random.poisson(size * random.uniform(0.5, 2, (12, 2, 12)))
    areas = np.arange(12)

    def margin(rows, sexes, width):
        index = areas * rows // 12
        empty = Margin(np.zeros((rows, sexes, 0)), np.arange(0, 12, width), index)
        return empty._replace(counts=empty.sums(people))

    tables = [margin(12, 1, random.choice([3, 6])), margin(12, 2, random.choice([6, 12]))]
    tables += [margin(4, random.integers(1, 3), 3), margin(random.choice([1, 2]), 2, 1)]
    fitted = fit_margins(tables, 12, integer=True)
    assert fitted.dtype.kind == "i"
    assert fitted.min() >= 0
    for own in tables:
        np.testing.assert_array_equal(own.sums(fitted), own.counts)


def test_malawi_meets_each_of_its_sheets(data):
    book = data / "untidy/malawi_2018_series_a.xlsx"
    cube = read_cube(book, sheet=["A1", "A5", "A6"])
    assert cube.population.shape == (32, 2, 96, 2)
    people = cube.population.sel(year=2018)
    assert people.sel(area="Nkhotakota").sum("age").values.tolist() == [192615, 200462]
    assert people.sel(area="Likoma", age=list("1234")).sum() == 1363
    assert people[cube.parent == "Northern"].sel(age="1").sum("area").values.tolist() == [
        31616,
        32146,
    ]
    assert sum("meets every figure" in check for check in cube.attrs["checks"]) == 3
