"""A recipe says all that reading needs, and whatever the user writes in it is obeyed."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from table_samples import AGES, COUNTS, NAMES, PEOPLE, REGIONS, lines, tidy_table, workbook

from popcube.api.ingest import ingest
from popcube.errors import InputError

# A header in Basque, of which the reader knows no word, under a title and above a second table.
ROWS = [["Errolda"], ["Herria", "Adina", "Gizonak", "Emakumeak", "Etxeak"]]
ROWS += [[NAMES[a], AGES[g], *COUNTS[a, :, g, 1], 7] for a in range(5) for g in range(5)]
RECIPE = """year = 2019
[[table]]
header = 2
rows = "3:27"
[table.columns]
A = "area"
B = "age"
C = "count male"
D = "count female"
E = "ignore"
"""


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def test_a_recipe_reads_what_no_guess_could(write):
    table = write("t.csv", lines([*ROWS, ["Beste", "taula", 1, 2, 3]]))
    cube = ingest(table, recipe=write("r.toml", RECIPE))
    np.testing.assert_array_equal(cube.population, COUNTS[..., 1:])
    assert [x["file"] for x in cube.attrs["inputs"]] == ["t.csv", "r.toml"]
    assert "rows end before row 28" in " ".join(cube.attrs["warnings"])


def test_flags_override_the_recipe(write):
    table, recipe = write("t.csv", lines(ROWS)), write("r.toml", RECIPE)
    cube = ingest(table, recipe=recipe, year=2021, rows="3:12", scale=2)
    assert cube.year.values.tolist() == [2021]
    assert cube.population.sum() == 2 * COUNTS[:2, :, :, 1].sum()


def test_a_refusal_leaves_a_recipe_that_one_edit_completes(cli, write, tmp_path):
    table, recipe = write("t.csv", lines(ROWS)), tmp_path / "r.toml"
    refused = cli("ingest", table, "--year", 2019, "--save-recipe", recipe)
    assert refused.code == 2
    assert "[unknown]" in refused.err
    assert cli("ingest", table, "--recipe", recipe).code == 2  # saving settles nothing
    text = recipe.read_text(encoding="utf-8")
    for column, sex in (("C", "male"), ("D", "female")):
        text = text.replace(f'{column} = "unknown"', f'{column} = "count {sex}"')
    result = cli(
        "ingest", table, "--recipe", write("r.toml", text), "--expect-total", f"{PEOPLE[1]:,}"
    )
    assert result.code == 0
    assert f"checked: The people of 2019 are the {PEOPLE[1]:,} expected" in result.err


def test_a_recipe_of_several_tables_gives_each_its_own_part(write, tmp_path):
    old, new = (part for _, part in tidy_table().groupby("year"))
    tables = [
        write("old.csv", old.to_csv(index=False)),
        write("new.csv", new.iloc[:, ::-1].to_csv(index=False)),
    ]
    ingest(tables, save_recipe=tmp_path / "r.toml")
    written = tomllib.loads((tmp_path / "r.toml").read_text(encoding="utf-8"))
    assert [(x["file"], x["columns"]["A"]) for x in written["table"]] == [
        ("old.csv", "area"),
        ("new.csv", "count"),
    ]
    np.testing.assert_array_equal(ingest(tables, recipe=tmp_path / "r.toml").population, COUNTS)


def test_a_recipe_for_other_columns_is_refused(write, tmp_path):
    table = tidy_table().query("year == 2019").drop(columns="year")
    ingest(write("t.csv", table.to_csv(index=False)), year=2019, save_recipe=tmp_path / "r.toml")
    with pytest.raises(InputError, match=r"'sex' is taken for the age|'age' is taken for the sex"):
        ingest(
            write("t.csv", table.iloc[:, [0, 1, 2, 4, 3, 5]].to_csv(index=False)),
            recipe=tmp_path / "r.toml",
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"area"', '"aera"', "Did you mean area"),
        ('"area"', "area", "not valid TOML"),
        ("A =", "Herria =", "'Herria' is not a column"),
        ("A =", "Q =", "names column Q"),
        ('"3:27"', '"three"', "are not rows"),
        ("header = 2", "header = 99", "no row"),
        ("header = 2", "heder = 2", "Did you mean header"),
        ("header = 2", 'missing = "zero"', "Move it above"),
        ("year", "yaer", "Did you mean year"),
        ('"count male"', '"count gizon"', "'gizon' is no year, sex or age"),
    ],
)
def test_a_faulty_recipe_is_refused(old, new, message, write):
    with pytest.raises(InputError, match=message):
        ingest(write("t.csv", lines(ROWS)), recipe=write("r.toml", RECIPE.replace(old, new)))


def test_a_recipe_overwrites_neither_a_table_nor_a_catalog(write):
    table, catalog = write("t.csv", lines(ROWS)), write("c.toml", 'title = "Mine"')
    for path in (table, catalog):
        with pytest.raises(InputError, match=r"TOML file|not overwritten"):
            ingest(table, save_recipe=path)
    assert catalog.read_text(encoding="utf-8") == 'title = "Mine"'


def test_a_catalog_names_a_recipe(write):
    from popcube.catalog.censuses import read_censuses
    from popcube.catalog.inputs import Inputs
    from popcube.catalog.spec import load_catalog

    write("t.csv", lines(ROWS)), write("r.toml", RECIPE)
    text = 'title = "T"\n[[census]]\ntable = "t.csv"\nrecipe = "r.toml"\n'
    catalog = load_catalog(write("c.toml", text + '[projection]\nmethod = "ipf"\nyears = "2020"'))
    assert read_censuses(Inputs(catalog)).population.sum() == PEOPLE[1]


def test_columns_that_read_alike_cannot_be_settled_by_taking_the_first(write):
    table = write("t.csv", "age,male,male,female\n0-4,1,2,3\n5+,1,2,3\n")
    with pytest.raises(InputError, match="headers read alike"):
        ingest(table, year=2020, duplicates="first")


def test_one_of_several_dates_in_a_year_is_chosen(write):
    table = write("t.csv", "area,2024.06,2024.07,2023\nAa,50,51,49\nBb,70,73,68\n")
    with pytest.raises(InputError, match=r"several dates in one year.*--date"):
        ingest(table)
    assert ingest(table, date="2024-07-31").population.sum(
        ["area", "sex", "age"]
    ).values.tolist() == [117, 124]


def test_cells_that_are_not_used_do_not_block(tmp_path):
    rows = [["District", "Age", "Male", "Female", "Total", "", ""], ["Aa", "0-4", 5, 6, "see note"]]
    rows += [
        ["Aa", "5+", 7, 8, 15, "", "check"],
        ["Aa", "18+", "?", -1, 3],
        ["Aa", "0+", 12, 14, 26],
    ]
    assert ingest(workbook(tmp_path / "t.xlsx", {"T": rows}), year=2020).population.sum() == 26


def test_urban_and_rural_parts_become_areas():
    table = tidy_table()
    parts = [
        table.assign(milieu="Urbain", population=7),
        table.assign(milieu="Rural", population=table.population - 7),
    ]
    both = pd.concat(parts).query("area != '002' or milieu == 'Rural'")
    cube = ingest(both, split="residence").sortby("place")
    assert cube.area.values.tolist()[:3] == ["001/urban", "001/rural", "002/rural"]
    assert cube.residence.values.tolist()[:3] == ["urban", "rural", "rural"]
    assert cube.attrs["levels"] == ["area", "place", "parent"]
    np.testing.assert_array_equal(cube.population[1], COUNTS[0] - 7)


def test_areas_are_summed_to_a_level():
    cube = ingest(tidy_table(), level="parent")
    assert cube.area.values.tolist() == ["North", "South"]
    np.testing.assert_array_equal(cube.population[1], COUNTS[3:].sum(axis=0))


@pytest.mark.parametrize("apart", [False, True])
def test_an_earlier_date_may_have_ages_only_for_the_parents(apart):
    table = tidy_table()
    old = table[table.year == 2009]
    totals = old.groupby(["area", "name", "parent", "year"], as_index=False).population.sum()
    parents = old.groupby(
        ["parent", "year", "sex", "age"], as_index=False, sort=False
    ).population.sum()
    parts = [table[table.year == 2019], totals, parents.rename(columns={"parent": "area"})]
    cube = ingest(parts if apart else pd.concat(parts))
    early = cube.population.sel(year=2009).values
    assert cube.parent.values.tolist() == REGIONS
    np.testing.assert_array_equal(early.sum(axis=(1, 2)), COUNTS[..., 0].sum(axis=(1, 2)))
    np.testing.assert_array_equal(early[3:].sum(axis=0), COUNTS[3:, :, :, 0].sum(axis=0))


def test_person_records_are_counted_with_or_without_weights():
    people = [
        ("Aa", "m", 0, 10.5),
        ("Aa", "m", 0, 20),
        ("Aa", "f", 2, 30),
        ("Bb", "f", None, 40),
        ("Bb", "f", 1, 5),
    ]
    frame = pd.DataFrame(people, columns=["district", "sex", "age", "weight"])
    cube = ingest(frame, year=2020)
    assert cube.age.values.tolist() == ["0", "1", "2+"]
    assert cube.population.values[..., 0].tolist() == [
        [[30.5, 0, 0], [0, 0, 30]],
        [[0, 0, 0], [0, 45, 0]],
    ]
    counted = ingest(frame.drop(columns="weight"), year=2020, records=True)
    assert counted.population.sum(["sex", "age", "year"]).values.tolist() == [3, 2]
    with pytest.raises(InputError, match="balance a sample"):
        ingest(frame.assign(weight=[0.8, 1.1, 1, 1.2, 0.9]), year=2020)
