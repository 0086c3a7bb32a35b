import pytest
import xarray as xr
from table_samples import PEOPLE, tidy_table

from popcube.api.ingest import ingest
from popcube.errors import InputError


@pytest.mark.parametrize(
    ("file", "options", "areas", "people", "men"),
    [
        ("untidy/brazil_1980_tabnet.csv", {"year": 1980}, 1, 119_011_052, 59_142_833),
        ("untidy/iceland_1998_2017_MAN02005.csv", {"year": 2017}, 8, 338_349, 171_033),
        ("untidy/cambodia_2008_rural_redatam.csv", {"year": 2008}, 24, 10_781_655, 5_260_484),
        ("untidy/alaska_2010_2020_boroughs.xls", {"year": 2010}, 30, 710_231, 369_628),
        ("untidy/malawi_2018_series_a.xlsx", {"sheet": "A5"}, 3, 17_563_749, 8_521_460),
        (
            "untidy/malawi_2018_series_a.xlsx",
            {"sheet": "A1", "year": 2018},
            32,
            17_563_749,
            8_521_460,
        ),
        ("kenya/codps/ken_admpop_adm1_2019.csv", {"year": 2019}, 47, 47_562_772, 23_548_056),
    ],
)
def test_published_tables_give_their_published_totals(data, file, options, areas, people, men):
    cube = ingest(data / file, **options)
    assert cube.sizes["area"] == areas
    assert cube.population.sum() == people
    assert cube.population.sel(sex="male").sum() == men


def test_the_census_bureaus_table_gives_subcounties_in_counties(data):
    cube = ingest(data / "kenya/uscb/Kenya_USCB.xlsx")
    assert cube.population.shape == (335, 2, 17, 26)
    assert cube.population.sel(year=2019).sum() == 52_362_765
    assert len(set(cube.parent.values)) == 47
    assert cube.sel(area="KEN_01_02").name == "JOMVU"


def test_a_workbook_of_many_tables_asks_for_the_sheet(data):
    with pytest.raises(InputError, match=r"A5.*--sheet"):
        ingest(data / "untidy/malawi_2018_series_a.xlsx", year=2018)


def test_the_command_says_what_it_understood_and_writes_the_cube(cli, tmp_path):
    table = tidy_table().query("year == 2019").drop(columns="year").replace({"male": "Gizonak"})
    table.loc[999] = ["001", "São Tomé", "North", "female", "not stated", 50]
    table.to_csv(tmp_path / "t.csv", index=False)
    flags = ["--year", 2019, "--date", "2019-08-24", "--label", "sex:Gizonak=male"]
    result = cli("ingest", tmp_path / "t.csv", *flags, "-o", tmp_path / "c.zarr")
    assert (result.code, result.out) == (0, "")
    for words in ("Layout: long", "5 areas in 2", "2019-08-24", "Spread 50 people"):
        assert words in result.err
    cube = xr.open_zarr(tmp_path / "c.zarr")
    assert cube.population.sum() == PEOPLE[1] + 50
    assert "unstated" not in cube


@pytest.mark.parametrize(
    "flags",
    [
        ["--year", "19"],
        ["--date", "soon"],
        ["--column", "area"],
        ["--missing", "0"],
        ["--sex", "x"],
        ["--scale", "0"],
        ["--encoding", "x"],
        ["--separator", "ab"],
    ],
    ids=str,
)
def test_bad_flags_exit_with_one_message_and_write_nothing(cli, tmp_path, flags):
    tidy_table().to_csv(tmp_path / "t.csv", index=False)
    result = cli("ingest", tmp_path / "t.csv", *flags, "-o", tmp_path / "c.zarr")
    assert result.code == 2
    assert len(result.err.splitlines()) == 1
    assert not (tmp_path / "c.zarr").exists()


def test_a_capital_with_most_of_the_people_is_not_doubted(data):
    cube = ingest(data / "untidy/iceland_1998_2017_MAN02005.csv", year=2017)
    assert cube.attrs["warnings"] == []


def test_a_header_about_households_may_stand_over_people(data):
    cube = ingest(data / "untidy/malawi_2018_series_a.xlsx", sheet="A2")
    assert int(cube.population.sum()) == 17_563_749
