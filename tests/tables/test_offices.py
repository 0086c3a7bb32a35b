"""The habits of offices' databases: codes beside labels, legends, units and code pages."""

import numpy as np
import pytest
from table_samples import AGES, COUNTS, NAMES, REGIONS, lines, tidy_table

from popcube.api.export import export
from popcube.errors import InputError
from popcube.tables.cubes import read_cube

PEOPLE = COUNTS[..., 1]
SEX = ["Male", "Female"]
CELLS = [(*at, int(PEOPLE[at])) for at in np.ndindex(PEOPLE.shape)]


def long(header, *rows):
    """A row of each form for every cell. {a}, {s} and {g} count areas, sexes and ages from 1."""
    fields = [
        {"area": NAMES[a], "sex": SEX[s], "age": AGES[g], "n": n, "rest": n - 5, "k": n / 1000}
        | {"a": a + 1, "s": s + 1, "g": g + 1, "other_s": 2 - s, "born": 2019 - 5 * g}
        for a, s, g, n in CELLS
    ]
    return "\n".join([header, *(row.format(**x) for x in fields for row in rows)])


def by_sex(*header):
    rows = [[NAMES[a], AGES[g], *PEOPLE[a, :, g]] for a in range(5) for g in range(5)]
    return lines([*([line] for line in header), *rows])


def across(ages, sexes, form):
    header = [form.format(age=age, sex=sex) for age in ages for sex in sexes]
    counts = np.concatenate([PEOPLE, PEOPLE.sum(axis=1, keepdims=True)], axis=1)
    rows = [[NAMES[a], 2019, *counts[a].T.ravel()] for a in range(5)]
    return lines([["CTYNAME", "YEAR", *header], *rows])


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text.encode(saved_as))
        return read_cube(tmp_path / "t.csv", **options)

    return read


TABLES = {
    "codes that number the sexes the other way": long(
        "Councils Code,Councils,Year,Sex (2 categories) Code,Sex (2 categories),"
        "Age (5 categories) Code,Age (5 categories),Observation",
        "E0{a},{area},2019,{other_s},{sex},{g},{age},{n}",
    ),
    "shares among the counts": long(
        "DATE,GEOGRAPHY_NAME,GENDER,GENDER_NAME,C_AGE,C_AGE_NAME,MEASURES_NAME,OBS_VALUE",
        "2019,{area},{s},{sex},{g},{age},Value,{n}",
        "2019,{area},{s},{sex},{g},{age},Percent,3.5",
    ),
    "columns that do not say what they hold": long(
        "Zeit_Code;Zeit;1_Auspraegung_Code;1_Auspraegung_Label;2_Auspraegung_Code;"
        "2_Auspraegung_Label;3_Auspraegung_Code;3_Auspraegung_Label;Anzahl",
        "STAG;31.12.2019;0100{a};{area};GES{s};{sex};ALT{g};{age};{n}",
    ),
    "codes before the labels": long(
        "REGION: Region,SEX: Sex,AGE: Age,TIME_PERIOD: Time Period,OBS_VALUE",
        "0{a}: {area},{s}: {sex},A{g}: {age},2019,{n}",
    ),
    "codes that are no ages": long(
        "Valor,Município,Ano,Sexo,Idade (Código),Idade", "{n},{area},2019,{sex},9307{g},{age}"
    ),
    "the year of the source": long(
        "area,Source Year,Release date,Year,sex,age,value",
        "{area},2022,2023-05-01,2019,{sex},{age},{n}",
    ),
    "a date in another year": long(
        "area,date,year,sex,age,value", "{area},2020-01-0{a},2019,{sex},{age},{n}"
    ),
    "a year that is a code": long(
        "area,year,sex,age,period,value", "{area},{a},{sex},{age},2019,{n}"
    ),
    "a legend": long(
        "area,year,Sexo 1=Mujer 2=Hombre,age,value", "{area},2019,{other_s},{age},{n}"
    ),
    "a category that looks like a name": long(
        "District,Tenure name,Year,Sex,Age,Value",
        "{area},All categories: Tenure,2019,{sex},{age},{n}",
        "{area},Owned,2019,{sex},{age},{rest}",
        "{area},Rented,2019,{sex},{age},5",
    ),
    "town and country under Area": long(
        "DPMP,Área,Año,Sexo,Edad,Población",
        "{area},Cabecera,2019,{sex},{age},{rest}",
        "{area},Rural disperso,2019,{sex},{age},5",
        "{area},Total,2019,{sex},{age},{n}",
    ),
    "an open group with no age": long(
        "GEO,TIME,SEX,AGE,Value", "{area},2019,{sex},{age},{n}"
    ).replace("20+", "Open-ended age class"),
    "the year twice": long(
        "Country Name,Series Name,Series Code,2019 [YR2019]",
        "{area},Population ages {age} {sex},SP.{g}.{s},{n}",
    ),
    "Sex above the sexes": by_sex(",,Sex,Sex", ",,Male 2019,Female 2019", "Area,Age,Number,Number"),
    "names on every header row": by_sex(
        "Município,Idade,Ano x Sexo,", "Município,Idade,2019,", "Município,Idade,Homens,Mulheres"
    ),
    "numbered columns": by_sex("District,Age,Male 2019,Female 2019", "1,2,3,4"),
    "household population": by_sex(",,Household population 2019,", "District,Age,Male,Female"),
    "P for persons": across(
        ["0_4", "5_9", "10_14", "15_19", "20_yr_over"], "MFP", "Age_yr_{age}_{sex}"
    ),
    "ages run together": across(
        ["04", "59", "1014", "1519", "20PLUS"], ["MALE", "FEM", "TOT"], "AGE{age}_{sex}"
    ),
}


@pytest.mark.parametrize("habit", TABLES)
def test_every_habit_gives_the_same_people(habit, read):
    cube = read(TABLES[habit])
    assert cube.population.values[..., 0].tolist() == PEOPLE.tolist()
    assert cube.name.values.tolist() == NAMES
    assert (cube.age.values.tolist(), cube.year.values.tolist()) == (AGES, [2019])


TIDY, ROW = "area,year,sex,age,", "{area},2019,{sex},{age},"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (long("area,year,sex,age_code,value", "{area},2019,{sex},{g},{n}"), "number age groups"),
        (long("area,Geburtsjahr,sex,age,value", "{area},{born},{sex},{age},{n}"), "no year"),
        (by_sex("2019", "Comuna,Edad,V,M"), "women in Spanish"),
        (by_sex("2019", "District,Age,Mles,Females"), "Mles are not understood"),
    ],
    ids=["age codes", "year of birth", "V and M", "a misspelt sex"],
)
def test_what_would_be_misread_is_refused(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        (long(TIDY + "SCALAR_FACTOR,VALUE", ROW + "thousands,{n}"), 1000),
        (long(TIDY + "OBS_VALUE,UNIT_MULT", ROW + "{n},3"), 1000),
        (long(TIDY + "OBS_VALUE,UNIT_MULT", ROW + "{n},0"), 1),
        (long(TIDY + "unit,value", ROW + "THS_PER,{n}"), 1000),
        (long(TIDY + "value", ROW + "{n}") + "\nMagnitude = Thousands", 1000),
        (long(TIDY + "value", ROW + "{n}") + "\n\nUnits:\nthousands", 1000),
        (long(TIDY + "value", ROW + "{n}") + "\nNote: rounded to the nearest thousand", 1),
        (long(TIDY + "Population ('000)", ROW + "{n}"), 1000),
        (by_sex("Población por sexo y edad en 2019 (en miles)", "Comuna,Edad,H,M"), 1000),
        (by_sex("2019 单位:万人", "地区,年龄,男,女"), 10_000),
        (by_sex("Towns of 10000 or more in 2019", "Town,Age,Male,Female"), 1),
    ],
    ids=range(11),
)
def test_the_unit_is_found_wherever_it_stands(text, scale, read):
    assert read(text, year=2019).population.sum() == scale * PEOPLE.sum()


def test_a_country_with_hundredths_of_a_person_is_doubted(read):
    text = long("Country,year,sex,age,value", "{area},2019,{sex},{age},{k}")
    with pytest.raises(InputError, match=r"may be in thousands.*--scale 1000"):
        read(text)
    assert read(text, scale=1000).population.sum() == PEOPLE.sum()


@pytest.mark.parametrize(
    "date", ["2019/08/24", "2019.8.24", "24/08/2019", "2019年8月24日", "43701"]
)
def test_the_day_is_read_from_a_date_beside_the_year(date, read):
    cube = read(long(TIDY + "date,value", ROW + date + ",{n}"))
    assert str(cube.date.values[0])[:10] == "2019-08-24"


def test_codes_that_look_like_years_are_pointed_out(read):
    text = long("POA,sex,age,value", "200{a},{sex},{age},{n}")
    assert "area=POA" in read(text).attrs["warnings"][0]
    assert read(text, columns={"area": "POA"}, year=2019).area.values[0] == "2001"


def test_thousands_that_a_spreadsheet_made_decimals_are_refused():
    table = tidy_table()
    people = table["population"]
    with pytest.raises(InputError, match="marks of thousands"):
        read_cube(table.assign(population=people.where(people < 1000, people / 1000)))
    assert read_cube(table.assign(population=people / 1000)).population.max() == COUNTS.max() / 1000


@pytest.mark.parametrize(
    ("encoding", "header", "names", "sexes", "age", "last"),
    [
        ("cp932", "市区町村,年,性別,年齢,人口", "札幌市 函館市", "男 女", "{}～{}歳", "10歳以上"),
        ("gbk", "地区,年份,性别,年龄,人口数", "北京市 河北省", "男 女", "{}-{}岁", "10岁及以上"),
        ("big5", "area,year,性別,年齡,人口數", "臺北市 高雄市", "男 女", "{}-{}歲", "10歲以上"),
        ("cp949", "행정구역,시점,성별,연령,인구", "종로구 중구", "남자 여자",
         "{}~{}세", "10세 이상"),
        ("cp1251", "Регион,Год,Пол,Возраст,Население", "Тверь Омск", "Мужчины Женщины",
         "{}-{} лет", "10 лет и старше"),
        ("cp1254", TIDY + "population", "Ağrı Düzce", "M F", "{}-{}", "10+"),
        ("cp1252", "region,år,kön,ålder,value", "Växjö Umeå", "män kvinnor", "{}-{} år", "10+ år"),
    ],
)  # fmt: skip
def test_tables_in_their_windows_code_pages(encoding, header, names, sexes, age, last, read):
    ages = [age.format(0, 4), age.format(5, 9), last]
    rows = [
        [names.split()[a], 2019, sexes.split()[s], ages[g], PEOPLE[a, s, g]]
        for a, s, g in np.ndindex(2, 2, 3)
    ]
    cube = read(lines([[header], *rows]), encoding)
    assert cube.name.values.tolist() == names.split()
    assert cube.age.values.tolist() == ["0-4", "5-9", "10+"]
    assert cube.population.values[..., 0].tolist() == PEOPLE[:2, :, :3].tolist()


@pytest.mark.parametrize(
    ("names", "encoding"),
    [("Αθήνα Πάτρα Λάρισα Βόλος", "cp1253"), ("חיפה אשדוד נתניה חולון", "cp1255")],
)
def test_other_alphabets_are_not_taken_for_russian(names, encoding, read):
    rows = [[name, "0+", 1, 2] for name in names.split()]
    with pytest.raises(InputError, match="--encoding"):
        read(lines([["area,age,m,f"], *rows]), encoding, year=2019)


def test_a_binary_file_is_not_blamed_on_its_encoding(read):
    with pytest.raises(InputError, match="not a table in a known format"):
        read("RDX3\nX\n" + "\0\0\0\x96" * 50, "latin-1")


@pytest.mark.parametrize("years", [[2019], [2009, 2019]])
@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_an_exported_table_comes_back_with_its_dates_and_levels(suffix, years, tmp_path):
    cube = read_cube(tidy_table(), year=years, date="2019-08-24")
    cube = cube.assign_coords(
        parent=("area", ["01", "01", "02", "03", "03"]), belt=("area", REGIONS)
    )
    cube.attrs["levels"] = ["area", "parent", "belt"]
    export(cube, tmp_path / f"t.{suffix}")
    again = read_cube(tmp_path / f"t.{suffix}")
    assert again.equals(cube)
    assert again.attrs["levels"] == cube.attrs["levels"]


@pytest.mark.parametrize(
    ("text", "shape", "people"),
    [
        ("District  Male  Female\nAa Bb     51    62\nCc         7     9\n", (2, 2, 1), 129),
        (
            "<table><tr><th rowspan=2>District<th colspan=2>2019<tr><th>Male<th>Female"
            "<tr><td>Aa<sup>1</sup><td>51<td>62<tr><td>Bb<td>7<td>9</table>",
            (2, 2, 1),
            129,
        ),
        ("District,2018/19,2019/20\nAa,50,51\nBb,6,7\n", (2, 1, 1), 58),
        ("District,Total¹,Total,Male (a),Female\nAa,9,9,4,5\nBb,3,3,1,2\n", (2, 2, 1), 12),
        ("District,Male,Female,0-14,15+,Women 15-49\nAa,40,50,30,60,20\n", (1, 1, 2), 90),
        ("Area,M,F,,Region,Total\nAa,5,6,,North,31\nBb,9,11,,,\nCc,2,1,,,\n", (3, 2, 1), 34),
        ("Region,Item,Value\nAa,Population,70\nAa,Births,2\nBb,Population,9\nBb,Births,1",
         (2, 1, 1), 79),
        ("Town,Sexua,Value\nAa,Guztira,9\nAa,Gizon,4\nAa,Andre,5\n"
         "Bb,Guztira,3\nBb,Gizon,1\nBb,Andre,2", (2, 1, 1), 12),
    ],
    ids=["aligned", "html", "fiscal years", "footnotes", "margins", "beside", "items", "Basque"],
)  # fmt: skip
def test_small_habits(text, shape, people, read):
    cube = read(text, year=2019)
    assert (cube.population.shape[:3], cube.population.sum()) == (shape, people)


def test_variants_of_a_projection_are_not_added_up_as_areas(read):
    with pytest.raises(InputError, match="--where 'Case=Low'"):
        read("Case,Male,Female\nLow,50,52\nMedium,55,58\nHigh,61,63\n", year=2019)
