"""Nothing passes silently: what is doubtful is refused with a way out, or reported."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import sample_cube, tidy
from table_samples import AGES, COUNTS, NAMES, PEOPLE, REGIONS, lines, tidy_table, workbook

from popcube.errors import InputError
from popcube.tables.cubes import read_cube


@pytest.fixture
def table():
    return tidy_table()


@pytest.fixture
def read_text(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_cube(tmp_path / "t.csv", **options)

    return read


def warned(cube):
    return " ".join(cube.attrs["warnings"])


def with_rows(table, **labels):
    """The table, and its first row once more with other labels."""
    return pd.concat([table, table[:1].assign(**labels)])


def test_a_tidy_table_keeps_its_codes_names_and_parents(table):
    cube = read_cube(table)
    np.testing.assert_array_equal(cube.population, COUNTS)
    assert cube.population.dtype == np.int64
    assert cube.area.values.tolist() == ["001", "002", "003", "004", "005"]
    assert cube.name.values.tolist() == NAMES
    assert cube.parent.values.tolist() == REGIONS
    assert cube.attrs["levels"] == ["area", "parent"]
    assert cube.attrs["warnings"] == []


@given(st.integers(1, 12), st.integers(1, 3), st.sampled_from([0.3, 3, 400]), st.integers(0, 999))
def test_any_cube_survives_being_written_and_shuffled(areas, parents, size, seed):
    cube = sample_cube(areas, parents, open_age=15, size=size, seed=seed)
    again = read_cube(tidy(cube).sample(frac=1, random_state=seed)).sel(area=cube.area)
    np.testing.assert_array_equal(again.population, cube.population)
    assert again.parent.values.tolist() == cube.parent.values.tolist()


@pytest.mark.parametrize("sizes", [(1, 2, 3), (3, 2, 1), (1, 1, 2, 5), (1, 2, 3, 4, 5), (2, 2, 2)])
def test_made_up_areas_that_happen_to_add_up_are_kept(sizes):
    rows = [
        (f"A{i}", 2019, sex, age, size * (1000 + 37 * g))
        for i, size in enumerate(sizes)
        for sex in ("male", "female")
        for g, age in enumerate(AGES)
    ]
    cube = read_cube(pd.DataFrame(rows, columns=["area", "year", "sex", "age", "population"]))
    assert cube.sizes["area"] == len(sizes)


def test_the_year_is_supplied_or_selected(table):
    last = table[table.year == 2019].drop(columns="year")
    with pytest.raises(InputError, match=r"names no year.*--year"):
        read_cube(last)
    assert read_cube(last, year=2018).year.values.tolist() == [2018]
    assert read_cube(table, year=2009).population.sum() == PEOPLE[0]
    with pytest.raises(InputError, match="no year 2010, only 2009, 2019"):
        read_cube(table, year=2010)


def test_census_dates(table):
    cube = read_cube(table, date=["2019-08-24"])
    assert [str(date)[:10] for date in cube.date.values] == ["2009-07-01", "2019-08-24"]
    with pytest.raises(InputError, match="none of the years"):
        read_cube(table, date="2010-08-24")


@pytest.mark.parametrize("by", ["year", "sex", "parent"])
def test_tables_combine(table, by):
    parts = [part for _, part in table.groupby(by, sort=False)]
    np.testing.assert_array_equal(read_cube(parts).population, COUNTS)


@pytest.mark.parametrize(("by", "given"), [("year", [2019, 2009]), ("sex", ["female", "male"])])
def test_tables_take_their_years_or_sexes_in_order(table, by, given):
    parts = [table[table[by] == label].drop(columns=by) for label in given]
    np.testing.assert_array_equal(read_cube(parts, **{by: given}).population, COUNTS)
    with pytest.raises(InputError, match="also in an earlier table"):
        read_cube(parts, **{by: given[0]})


def test_codes_that_lost_their_zeros_in_one_table_still_match(table):
    old, new = table[table.year == 2009], table[table.year == 2019]
    cube = read_cube([old.assign(area=old.area.astype(int)), new])
    np.testing.assert_array_equal(cube.population, COUNTS)
    assert "1 as 001" in warned(cube)


@pytest.mark.parametrize("apart", [False, True])
def test_the_last_date_keeps_its_ages_and_earlier_ones_keep_their_sums(table, apart):
    young = table[(table.age == "0-4") & (table.year == 2019)]
    split = [
        young.assign(age="0", population=9),
        young.assign(age="1-4", population=young.population - 9),
    ]
    mixed = pd.concat([table.drop(young.index), *split])
    assert read_cube(mixed, year=2019).age.values.tolist()[:2] == ["0", "1-4"]
    cube = read_cube([part for _, part in mixed.groupby("year")] if apart else mixed)
    np.testing.assert_array_equal(cube.population[:, :, :2].sum("age"), COUNTS[:, :, 0])
    assert (cube.population.sel(age="0", year=2019) == 9).all()
    assert "The cells of 2009 are modelled" in warned(cube)


def test_an_area_in_one_census_only(table):
    table = table[(table.area != "002") | (table.year == 2019)]
    with pytest.raises(InputError, match=r"2009 has no counts for 002 Köln.*--missing"):
        read_cube(table)
    dropped = read_cube(table, missing="drop")
    assert "002" not in dropped.area.values
    assert f"{COUNTS[1, :, :, 1].sum():,} in 2019" in warned(dropped)
    assert read_cube(table, missing="zero").population[1, :, :, 0].sum() == 0


def test_a_missing_cell(table):
    with pytest.raises(InputError, match="no count for 001 São Tomé, male, age 5-9, 2009"):
        read_cube(table.drop(2))
    cube = read_cube(table.drop(2), missing="zero")
    assert cube.population.sum() == COUNTS.sum() - COUNTS[0, 0, 1, 0]
    assert "read as zero" in warned(cube)


def test_an_age_missing_everywhere(table):
    with pytest.raises(InputError, match="age 5-9"):
        read_cube(table[table.age != "5-9"])


def test_duplicates(table):
    twice = with_rows(table, population=5)
    with pytest.raises(InputError, match=r"row 101.*given twice, first at row 1,.*--duplicates"):
        read_cube(twice)
    assert read_cube(twice, duplicates="sum").population.sum() == COUNTS.sum() + 5
    assert read_cube(twice, duplicates="first").population.sum() == COUNTS.sum()


def test_a_whole_area_pasted_twice(table):
    for columns in ([], ["parent"]):
        with pytest.raises(InputError, match="given twice"):
            read_cube(pd.concat([table, table[table.area == "005"]]).drop(columns=columns))


def test_row_numbers_do_not_hide_a_duplicate(table):
    twice = with_rows(table)
    for name in ("id", "row"):
        with pytest.raises(InputError, match="given twice"):
            read_cube(twice.assign(**{name: range(len(twice))})[[name, *table]])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("population", -3, "row 4, column G: the count -3 is negative"),
        ("population", "many", "row 4, column G: 'many' is not a number"),
        ("population", "", "row 4, column G is blank"),
        ("population", "..", "row 4, column G holds '..'"),
        ("population", "1e400", "too large"),
        ("sex", "mael", "row 4, column E: 'mael' is not a sex.*--label"),
        ("sex", "", "no count for 001 São Tomé, male, age 5-9, 2009"),
        ("age", "5-9x", "row 4, column F: '5-9x' is not an age group"),
        ("age", "5-11", "overlap|no count"),
        ("year", "", "row 4, column G: this count has no year"),
        ("year", "209", "'209' is not a year"),
        ("area", "", "no count for 001|far from"),
    ],
)
def test_one_bad_cell_is_refused(table, read_text, column, value, message):
    table = table.astype(object)
    table.loc[2, column] = value
    with pytest.raises(InputError, match=message):
        read_text(table.to_csv(index=False))


def test_one_sex_under_a_strange_label_is_no_heading(table):
    for sex in ("male", "female"):
        with pytest.raises(InputError, match="'Gizonak' is not a sex"):
            read_cube(table.replace({sex: "Gizonak"}))
    cube = read_cube(table.replace({"male": "Gizonak"}), labels={"gizonak": "male"})
    np.testing.assert_array_equal(cube.population, COUNTS)


@pytest.mark.parametrize("row", [0, 1, 2])
@pytest.mark.parametrize("cells", [["", ""], ["lost", "lost"], ["?", ""]])
def test_an_area_without_counts_is_no_heading_or_footer(read_text, row, cells):
    rows = [["Aa", 51, 62], ["Bb", 17, 24], ["Cc", 95, 99]]
    rows[row][1:] = cells
    with pytest.raises(InputError):
        read_text(lines([["district", "male", "female"], *rows]), year=2019)


def test_a_dash_is_zero_and_is_reported(read_text):
    cube = read_text("age,male,female\n0-4,-,3\n5+,2,–\n", year=2019)
    assert cube.population.values.ravel().tolist() == [0, 2, 3, 0]
    assert "2 dashes as zero" in warned(cube)


def test_blanks_are_zero_where_the_totals_prove_it(read_text):
    cube = read_text("age,male,female\n0-4,,3\n5+,2,4\nTotal,2,7\n", year=2019)
    assert cube.population.values.ravel().tolist() == [0, 2, 3, 4]
    assert "as zero" in warned(cube)


def test_unstated_ages_are_kept_apart(table):
    cube = read_cube(with_rows(table, age="Not stated", population=11))
    assert cube.unstated.sum() == cube.unstated[0, 0, 0] == 11
    assert cube.population.sum() == COUNTS.sum()


def test_people_in_the_totals_and_in_no_age_are_unstated(read_text):
    text = "age,male,female,total\n0-4,500,400,900\n5+,700,800,1500\nTotal,1203,1200,{}\n"
    assert read_text(text.format(2403), year=2019).unstated.values.ravel().tolist() == [3, 0]
    mistyped = read_text(text.format(2400), year=2019)
    assert "unstated" not in mistyped
    assert "is given as 1,203, and its parts sum to 1,200" in warned(mistyped)


def test_other_sexes_are_shared_or_left_out_openly(table):
    more = with_rows(table, sex="Intersex", population=10)
    cube = read_cube(more)
    assert cube.population.sum() == COUNTS.sum() + 10
    assert "10 people of other or unknown sex" in warned(cube)
    assert read_cube(more, ignore="intersex").population.sum() == COUNTS.sum()


def test_totals_far_from_their_parts(read_text):
    text = "age,male,female\n0-4,500,400\n5+,700,800\nTotal,600,1200\n"
    with pytest.raises(InputError, match=r"given as 600, and its parts sum to 1,200.*--totals"):
        read_text(text, year=2019)
    assert read_text(text, year=2019, totals="warn").population.sum() == 2400


def summed(table, by, **labels):
    keys = [*by, "year", "sex", "age"]
    return table.groupby(keys, as_index=False, sort=False).population.sum().assign(**labels)


@pytest.mark.parametrize("own_parent", [None, "Norland", "same"])
@pytest.mark.parametrize("seed", [0, 1])
def test_parents_in_a_tidy_table_are_found_in_any_order(table, own_parent, seed):
    regions = summed(table, ["parent"]).rename(columns={"parent": "area"})
    regions["parent"] = regions.area if own_parent == "same" else own_parent
    everything = pd.concat([table, regions, summed(table, [], area="Norland")])
    cube = read_cube(everything.sample(frac=1, random_state=seed)).sortby("area")
    np.testing.assert_array_equal(cube.population, COUNTS)
    assert cube.parent.values.tolist() == REGIONS


def test_a_country_in_the_middle_of_an_alphabetical_list(table):
    table = table.drop(columns=["area", "parent"])
    cube = read_cube(pd.concat([table, summed(table, [], name="Norland")]).sort_values("name"))
    assert cube.population.sum() == COUNTS.sum()


def test_a_total_that_nearly_adds_up_is_ambiguous():
    table = tidy(sample_cube(areas=12)).drop(columns=["parent", "name"])
    country = summed(table, [], area="Norland")
    table = pd.concat([country.assign(population=(country.population * 1.02).round()), table])
    with pytest.raises(InputError, match=r"--ignore 'Norland'.*--keep 'Norland'"):
        read_cube(table)
    assert read_cube(table, ignore="Norland").sizes["area"] == 12
    assert read_cube(table, keep="Norland").sizes["area"] == 13


def test_a_small_place_called_tot_is_not_lost_among_true_totals():
    table = tidy(sample_cube(areas=12)).drop(columns="name")
    place = table[table.area == table.area.iloc[0]]
    tot = place.assign(area="Tot", parent="East", population=place.population // 50)
    east = pd.concat(
        [tot, place.assign(area="Tunyo", parent="East", population=tot.population * 2)]
    )
    whole = pd.concat([table, summed(table, ["parent"], area="Total"), east])
    people = table.population.sum() + east.population.sum()
    assert read_cube(whole).population.sum() == people
    assert read_cube(whole, keep="Tot").population.sum() == people


def test_a_total_of_more_than_the_areas_shown_names_the_way_to_keep_it(table):
    table = table.drop(columns=["area", "parent"])
    country = summed(table, [], name="Total")
    cube = read_cube(pd.concat([table, country.assign(population=country.population * 3)]))
    assert cube.population.sum() == COUNTS.sum()
    assert "--keep 'Total'" in warned(cube)


def test_names_that_repeat_across_parents(table):
    table = table.assign(area=table.name.replace({"Köln": "Central", "Tana River": "Central"}))
    for tables in (table, [part for _, part in table.groupby("parent")]):
        cube = read_cube(tables)
        assert cube.area.values[[1, 4]].tolist() == ["North/Central", "South/Central"]
        np.testing.assert_array_equal(cube.population, COUNTS)


def test_an_area_that_changed_its_parent_keeps_the_latest(table):
    table.loc[(table.area == "003") & (table.year == 2009), "parent"] = "South"
    cube = read_cube(table)
    assert cube.parent.values.tolist() == REGIONS
    assert "'parent' changes within 1 area" in warned(cube)


def test_a_category_without_a_total_must_be_settled(table):
    both = pd.concat([table.assign(tenure="own"), table.assign(tenure="rent", population=1)])
    with pytest.raises(InputError, match=r"--where 'tenure=own'.*--sum-over 'tenure'"):
        read_cube(both)
    assert read_cube(both, where={"tenure": "rent"}).population.sum() == len(table)
    assert read_cube(both, sum_over="tenure").population.sum() == COUNTS.sum() + len(table)


def test_counts_in_thousands_are_scaled_unless_the_user_says_otherwise(read_text):
    text = "Population (thousands)\nage,male,female\n0-4,1.5,1.25\n5+,7,8.001\n"
    cube = read_text(text, year=2019)
    assert cube.population.sum() == 17_751
    assert "'Population (thousands)'" in warned(cube)
    assert read_text(text, year=2019, scale=1).population.sum() == pytest.approx(17.751)


def test_numbered_age_groups_are_not_taken_for_ages(read_text):
    text = lines([["AGEGRP", "TOT_MALE", "TOT_FEMALE"], [0, 9, 9], [1, 4, 3], [2, 5, 6]])
    with pytest.raises(InputError, match="--label 'AGEGRP:1=0-4'"):
        read_text(text, year=2019)
    labels = {"AGEGRP:0": "total", "AGEGRP:1": "0-4", "AGEGRP:2": "5+"}
    assert read_text(text, year=2019, labels=labels).population.sum() == 18


def test_columns_and_levels_can_be_named(table):
    table.columns = ["Kóði", "Heiti", "Svæði", "Ár", "Kyn", "Aldur", "Fjöldi"]
    columns = {"area": "Kóði", "name": "Heiti", "parent": "Svæði", "population": "Fjöldi"}
    cube = read_cube(table, columns=columns, levels=["town", "region"])
    np.testing.assert_array_equal(cube.population, COUNTS)
    assert cube.region.values.tolist() == REGIONS


@pytest.mark.parametrize(
    "options",
    [
        {"ignore": "Kolm"},
        {"where": {"a": "b"}},
        {"columns": {"area": "x"}},
        {"sheet": "x"},
        {"yaer": 1},
        {"missing": "0"},
    ],
    ids=str,
)
def test_a_misspelt_option_is_refused(table, options):
    with pytest.raises(InputError):
        read_cube(table, **options)


def test_different_sheets_must_be_chosen_between(table, tmp_path):
    rows = [list(table), *table.values.tolist()]
    other = [["Age", "Male", "Female"], ["0-4", 1, 2], ["5+", 3, 4]]
    book = workbook(tmp_path / "t.xlsx", {"T1": other, "T2": rows})
    with pytest.raises(InputError, match=r"T1, T2 hold different tables.*--sheet"):
        read_cube(book)
    assert read_cube(book, sheet="t2").population.sum() == COUNTS.sum()


def test_an_unquoted_comma_is_refused(read_text):
    with pytest.raises(InputError, match="row 3: the row has more cells"):
        read_text("age,male,female\n0-4,5,6\n5+,1,200,900\n", year=2019)


def test_women_of_some_ages_only(table):
    cube = read_cube(table[(table.sex == "female") & table.age.isin(AGES[1:4])])
    np.testing.assert_array_equal(cube.population, COUNTS[:, 1:, 1:4])
    assert "only the ages 5-19" in warned(cube)


@pytest.mark.parametrize(
    ("text", "areas", "people"),
    [
        ("area,male,female\nA,2010,2020\nB,1999,2001\n", "A B", 8030),
        ("area,sex,0,1,2,3+\n01,m,0,1,2,3\n01,f,1,2,3,4\n", "01", 16),
        ("atoll,male,female\nMale,50,60\nAddu,7,9\nNA,3,1\n", "Male Addu NA", 130),
        ("ward,male,female\n1-2,50,60\n3-4,70,90\n", "1-2 3-4", 270),
        ("Area,M,F\nAa,9,7\nUrban,4,5\nRural,5,2\nBb,3,8\nUrban,1,1\nRural,2,7\n", "Aa Bb", 27),
        ("district,male,female\nAa,50,60\nof which nomads,10,20\nBb,70,90\n", "Aa Bb", 270),
        ("No.,District,Area,Male,Female\n1,Aa,10.5,5,6\n2,Bb,3,7,9\n,Total,,12,15\n", "Aa Bb", 27),
        (
            "area,variable,value\nA,M_0004,1\nA,M_05PL,2\nA,F_0004,3\nA,F_05PL,4\nA,T_TL,10\n",
            "A",
            10,
        ),
        ("CODGEO;P20_POP;P20_H0014;P20_H15P;P20_F0014;P20_F15P\n01001;10;1;2;3;4\n", "01001", 10),
        ("CODGEO;SEXE;AGED100;NB\n01;1;000;1\n01;2;000;2\n01;1;001;3\n01;2;001;4\n", "01", 10),
        ("Age,Male,,Female,\n,Number,%,Number,%\n0-4,10,25,20,40\n5+,30,75,30,60\n", "total", 90),
        ("Age,Male,Female\n2010,4,6\n0-4,1,2\n5+,3,4\n2020,12,14\n0-4,5,6\n5+,7,8\n", "total", 26),
    ],
)
def test_tables_that_invite_a_misreading(read_text, text, areas, people):
    cube = read_text(text, year=2020)
    assert cube.area.values.tolist() == areas.split()
    assert cube.population.sum() == people


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,male,femael\n0-4,1,2\n5+,3,4\n", "femael are not understood"),
        ("sex,0-4,5-9,tenplus\nm,1,2,3\nf,1,2,3\n", "tenplus are not understood"),
        ("sex,0-4,adults,total\nm,10,20,30\nf,10,25,35\n", "adults are not understood, so that"),
        ("age,male,female\n0-4,25.5,40\n5+,74.5,60\n", "percentages"),
        ("area,male,female\nA,5,6\n,70,80\nC,1,1\n", "name no area"),
        ("age,male,male,female\n0-4,1,2,3\n5+,1,2,3\n", "given twice"),
    ],
)
def test_tables_that_cannot_be_read_for_sure(read_text, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text, year=2020)


def test_areas_of_different_years_are_not_taken_for_one(read_text):
    with pytest.raises(InputError, match="2009 has no counts for Bb"):
        read_text("area,year,male,female\nAa,2009,1,2\nBb,2019,3,4\n")
