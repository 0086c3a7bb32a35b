"""A small table for each kind of fault that real files showed, and the siblings of each kind."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from popcube.api.ingest import ingest
from popcube.errors import InputError
from popcube.tables import read_cube

KINDS = Path(__file__).with_name("kinds")
YEAR = {"year": 2020}
# The options, the people of the last year, the number of areas, and the first one's code and name.
RIGHT = {
    "whole_shares_name_with_grouping.csv": (YEAR, 3713625, 14, "Fevepira (QV)", "Fevepira (QV)"),
    "parent_named_like_total.csv": (YEAR, 279849, 12, "Zusomido", "Zusomido"),
    "names_dropped.csv": ({}, 616202, 12, "04001", "Rafenulo"),
    "kind_taken_as_name.csv": (YEAR, 993165, 12, "100", "Keverafe"),
    "twin_areas.csv": (YEAR, 2482635, 30, "QQ0101", "Mizuvemi"),
    "national_in_finer_ages.csv": (YEAR, 15583646, 33, "Logabanu", "Logabanu"),
    "unstated_age_over_one_percent.csv": (YEAR, 1596313, 5, "Vesomimi", "Vesomimi"),
    "abstract_with_other_counts.csv": (YEAR, 3666313, 8, "001", "Bahahami"),
    "line_numbers_after_labels.csv": (YEAR, 7898, 1, "Comarca SOBASOGA", "Comarca SOBASOGA"),
    "report_layout.csv": ({"year": 2021}, 1445807, 6, "ZUKEKEVE", "ZUKEKEVE"),
    "only_old_census_names_year.csv": ({"year": 2021}, 569969, 6, "Bazusonu", "Bazusonu"),
    "day_in_title.csv": ({}, 535952, 5, "Hakedoke", "Hakedoke"),
    "open_age_differs_by_sex.csv": ({}, 309567, 4, "Velmora", "Velmora"),
    "parent_code_replaced.csv": (YEAR, 786936, 13, "QQ010101", "Mekida Hill"),
    "title_unit.csv": (YEAR, 18900000, 3, "Alby", "Alby"),
    "hundreds.px": ({}, 1890000, 3, "01", "Alby"),
    "contents.px": ({"where": {"contents": "Population"}}, 18900, 3, "01", "Alby"),
    "estat_conf.tsv": ({"missing": "drop"}, 18900, 3, "BE10", "BE10"),
    "user_missing_area.sav": (YEAR, 30000, 4, "Unknown", "Unknown"),
    "sdmx_deleted_rows.csv": ({}, 14300, 2, "AA1", "AA1"),
    "sdmx_sex_after_value.csv": ({}, 9720, 3, "AA1", "AA1"),
    **dict.fromkeys(
        ["thousands.px", "finnish1000.px", "multiplier.json"], ({}, 18900000, 3, "01", "Alby")
    ),
    **dict.fromkeys(
        ["declared_children.json", "declared_hierarchy.px", "declared_total.px", "refperiod.px"],
        ({}, 18900, 3, "01", "Alby"),
    ),
    **dict.fromkeys(
        ["open_low.px", "utf16.px", "note_data.px", "collection.json"], ({}, 18900, 3, "01", "Alby")
    ),
}
# Further labels that must come out right.
LABELS = {
    "parent_named_like_total.csv": ("district", "Jumla"),
    "parent_code_replaced.csv": ("parent", "QQ0102"),
    "abstract_with_other_counts.csv": ("sex", "female"),
    "report_layout.csv": ("age", "0+"),
    "line_numbers_after_labels.csv": ("age", "19"),
    "day_in_title.csv": ("date", "2018-01-01"),
    "refperiod.px": ("date", "2020-12-31"),
    "open_age_differs_by_sex.csv": ("age", "70+"),
    "open_low.px": ("age", "0-14"),
    "declared_hierarchy.px": ("parent_name", "Nordmark"),
    "sdmx_sex_after_value.csv": ("sex", "female"),
}


def people(cube):
    last = cube.isel(year=-1)
    return float(last.population.sum() + last.get("unstated", last.population * 0).sum())


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t").write_text(text, encoding="utf-8")
        return read_cube(tmp_path / "t", **options)

    return read


def text_of(file):
    return (KINDS / file).read_text(encoding="utf-8")


@pytest.mark.parametrize("file", RIGHT)
def test_a_kind_is_read_and_its_recipe_reads_it_again(file, tmp_path):
    options, *right = RIGHT[file]
    cube = ingest(KINDS / file, save_recipe=tmp_path / "r.toml", **options)
    assert [people(cube), cube.sizes["area"], cube.area.values[0], cube.name.values[0]] == right
    coordinate, label = LABELS.get(file, ("area", right[2]))
    assert label in [str(x)[:10] if coordinate == "date" else x for x in cube[coordinate].values]
    assert ingest(KINDS / file, recipe=tmp_path / "r.toml").equals(cube)


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        ("Number of persons", 1),
        ("Personas", 1),
        ("tuhatta henkeä", 1e3),
        ("10 000 persons", 1e4),
        ("lakhs", 1e5),
        ("Millions", 1e6),
        ("crore", 1e7),
    ],
)
def test_a_declared_unit_outranks_the_title(read, unit, scale):
    text = text_of("hundreds.px").replace("hundreds", unit).replace("and age", "(thousands)")
    assert people(read(text)) == 18900 * scale


@pytest.mark.parametrize(("title", "scale"), [("in lakhs", 1e5), ("in crores", 1e7)])
def test_indian_units_in_a_title(read, title, scale):
    text = text_of("title_unit.csv").replace("Unit: 1000 persons", f"Figures {title}")
    assert people(read(text)) == 18900 * scale


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        ({"p": {"multiplier": -1}}, 0.1),
        ({"p": {"multiplier": 1000}}, 1e3),
        ({"label": "lakhs"}, 1e5),
    ],
)
def test_multipliers_and_a_unit_for_all_categories(read, unit, scale):
    document = json.loads(text_of("multiplier.json"))
    document["dimension"]["m"]["category"]["unit"] = unit
    assert people(read(json.dumps(document))) == pytest.approx(18900 * scale)


def test_a_total_that_is_declared_by_its_code(read):
    text = text_of("declared_total.px").replace(')="Ganzes Gebiet";', ')="SSS";')
    assert people(read(text)) == 18900


def test_a_declared_unit_that_is_not_people_or_not_understood_is_refused(read):
    with pytest.raises(InputError, match="'per cent', so its figures are not numbers of people"):
        read_cube(KINDS / "percent.px")
    text = text_of("hundreds.px").replace("hundreds", "myriads")
    with pytest.raises(InputError, match=r"'myriads', which is not understood.*--scale"):
        read(text)
    assert people(read(text, scale=1e4)) == 189_000_000


@pytest.mark.parametrize(
    ("period", "day"),
    [("1.1.", "01-01"), ("Per 31.12.", "12-31"), ("30 June", "06-30"), ("end of year", "12-31")],
)
def test_reference_periods(read, period, day):
    cube = read(text_of("refperiod.px").replace("31 December each year", period))
    assert str(cube.date.values[0])[:10] == f"2020-{day}"


def test_the_date_of_the_boundaries_is_not_the_census_date(read):
    text = text_of("day_in_title.csv").replace("Habitants au", "Habitants - Géographie au")
    assert str(read(text).date.values[0])[:10] == "2018-07-01"


def choices(error):
    return [shlex.split(x)[0] for x in re.findall(r"--level ('.*?')", error.value.fix)]


@pytest.mark.parametrize("has_codes", [True, False])
@pytest.mark.parametrize("first_row", [0, 1, 2], ids=["nation", "state", "no whole"])
def test_geographies_are_never_added_and_each_choice_is_right(has_codes, first_row):
    table = pd.read_csv(KINDS / "several_geographies.csv")[first_row:]
    table = table if has_codes else table.drop(columns="Id")
    with pytest.raises(InputError, match="kinds of area that hold the same people") as error:
        read_cube(table, year=2020)
    cubes = [read_cube(table, year=2020, level=choice) for choice in choices(error)]
    found = {cube.sizes["area"]: people(cube) for cube in cubes}
    with pytest.raises(InputError, match="kinds of area that hold the same people"):
        read_cube(table, year=2020, level=1)
    towns = {10: 252798} if has_codes else {}
    assert ("34% of the people" in error.value.fix) == has_codes
    assert found == {12: 735491, 7: 735491, 9: 735491} | towns


def test_groupings_with_names_of_their_own_are_refused_with_advice_that_is_right(read):
    *rows, _, _, _, _, _ = text_of("whole_shares_name_with_grouping.csv").splitlines()
    text = "\n".join([*rows, "Upland;2678677", "Lowland;2629799", "Coast;241632"])
    with pytest.raises(InputError, match=r"Vevefeso is the whole, keep its parts with --level 1"):
        read(text, year=2020)
    assert people(read(text, year=2020, level=1)) == 3713625


@pytest.mark.parametrize("name", ["Jumla", "Alle", "Tong", "Sum"])
def test_a_word_for_total_is_a_place_unless_the_counts_bear_it_out(name):
    table = pd.read_csv(KINDS / "parent_named_like_total.csv").drop(columns="District")
    across = table.set_index("Municipality").T.rename_axis("Sex").reset_index()
    for layout in (table.replace("Kelozuba", name), across.rename(columns={"Kelozuba": name})):
        cube = read_cube(layout, year=2020)
        assert (people(cube), cube.name.values[1]) == (279849, name)
    table.loc[12] = [name, table.Male.sum(), table.Female.sum()]
    assert people(read_cube(table, year=2020)) == 279849


def test_codes_stay_beside_names_that_the_user_points_out():
    cube = read_cube(KINDS / "names_dropped.csv", columns={"name": "LOCD"})
    assert (cube.area.values[0], cube.name.values[0]) == ("04001", "Rafenulo")


def test_unstated_ages_are_kept_whichever_totals_show_them():
    table = pd.read_csv(KINDS / "unstated_age_over_one_percent.csv")
    only_both = table.assign(**{"both sexes": table["both sexes"].where(table.age == "Total")})
    only_both.loc[table.age == "Total", ["male", "female"]] = None
    for layout in (table.drop(columns="both sexes"), table.iloc[:, :3], only_both):
        assert people(read_cube(layout, year=2020)) == 1596313


def test_many_unstated_ages_are_kept_on_the_word_of_the_expected_total(read):
    text = "area,total,0-14,15+\nAlby,1000,300,500\nBorg,700,200,350\n"
    with pytest.raises(InputError, match="If the others' ages are unstated, give --expect-total"):
        read(text, year=2020)
    assert people(read(text, year=2020, expect_total=1700)) == 1700


def test_totals_that_err_both_ways_add_no_one(read):
    text = "area,sex,total,0-14,15+\nAlby,m,950,400,600\nAlby,f,1050,400,600\n"
    assert people(read(text, year=2020, totals="warn")) == 2000


def test_groups_that_cross_are_summed_to_what_both_sexes_have(read):
    rows = ["m,0-59,50", "m,60-69,7", "m,70+,3", "f,0-59,55", "f,60-64,4", "f,65-74,5", "f,75+,2"]
    cube = read("\n".join(["sex,age,population", *rows]), year=2020)
    assert cube.age.values.tolist() == ["0-59", "60+"]
    assert cube.population.values.ravel().tolist() == [50, 10, 55, 11]


def test_columns_without_a_year_need_one_and_may_be_read_with_the_others():
    with pytest.raises(InputError, match=r"some columns are of 2009.*--year"):
        read_cube(KINDS / "only_old_census_names_year.csv")
    cube = read_cube(KINDS / "only_old_census_names_year.csv", year=[2009, 2021])
    assert cube.population.sum(["area", "sex", "age"]).values.tolist() == [398975, 569969]


@pytest.mark.parametrize(
    ("text", "name", "sexes"),
    [
        # Numbered rows are no ages, and a lower header may span only some columns.
        (
            "Na.,Kata,Watu,,,Kaya,Kaya\n,,Jumla,Me,Ke,,\n1.,Alby,11,5,6,3,3\n2.,Borg,9,5,4,2,2\n",
            "Alby",
            2,
        ),
        ("Ward,Households,,\n,,Male,Female\nAlby,3,5,6\nBorg,2,5,4\n", "Alby", 2),
        ("Ward,M,F\nAlby,5,6\nRural.,2,2\nUrban,3,4\nBorg,5,4\nRural,4,1\nUrban,1,3\n", "Alby", 2),
        ("Admin unit,Male,Female\nAlby.........,5,6\nBorg……..,5,4\n", "Alby", 2),
        ("Kreis,Jahr,Anzahl\n  Alby,2020,11\n  Borg,2020,9\n__________\n", "Alby", 1),
        ("Ward,Total,Male,Female,Under 5,18+\nAlby,11,5,6,2,6\nBorg,9,5,4,1,5\n", "Alby", 2),
        ("Regio,TYPECODE,Bevolking op 1 januari\nAlby,2000,11\nBorg,2000,9\n", "Alby", 1),
    ],
)
def test_habits_of_printed_tables(read, text, name, sexes):
    cube = read(text, year=2020)
    assert (people(cube), cube.name.values[0], cube.sizes["sex"]) == (20, name, sexes)
