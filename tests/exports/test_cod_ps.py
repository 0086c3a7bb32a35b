"""The COD-PS workbook: its layout beside real ones, its P-codes, and the way back."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import popcube
from popcube import InputError
from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.exports.cod_ps import check_rules

GAZETTEER = pd.DataFrame(
    {
        "ADM0_EN": "Malawi",
        "ADM0_PCODE": "MW",
        "ADM1_EN": ["Southern", "Northern", "Northern", "Northern"],
        "ADM1_PCODE": ["MW3", "MW1", "MW1", "MW1"],
        "ADM2_EN": ["Boma", "Boma", "Karonga District", "Likoma"],
        "ADM2_PCODE": ["MW301", "MW101", "MW102", "MW106"],
    }
)


def census(ages=None, **labels):
    """Each cell of the three areas holds 1, 2 and 4 men, and ten times as many women."""
    ages = ages or age_groups(5, 80)
    people = np.einsum("a,s,x,y->asxy", [1, 2, 4], [1, 10], [1] * len(ages), [1])
    named = {"area": ["a", "b", "c"], "name": ["Karonga", "Boma", "Boma"]}
    named["parents"] = {"region": ["Northern", "Northern", "Southern"]}
    return make_cube(people, age=ages, year=[2018], date=["2018-09-03"], **named | labels)


def workbook(cube, folder, **options):
    done = popcube.export(cube, folder / "cod.xlsx", names="cod-ps", level="all", **options)
    return pd.read_excel(done.path, None, keep_default_na=False, engine="calamine"), done.warnings


def test_single_years_are_summed_into_a_sheet_for_each_level(tmp_path):
    sheets, warnings = workbook(census(age_groups(1, 82)), tmp_path, gazetteer=GAZETTEER)
    assert list(sheets) == [*(f"mwi_admpop_adm{depth}_2018" for depth in range(3)), "Metadata"]
    country, regions, districts, described = sheets.values()
    assert districts.iloc[:, :6].values.tolist() == [
        ["Malawi", "MW", "Northern", "MW1", "Karonga", "MW102"],
        ["Malawi", "MW", "Northern", "MW1", "Boma", "MW101"],
        ["Malawi", "MW", "Southern", "MW3", "Boma", "MW301"],
    ]
    assert regions[["F_00_04", "M_80Plus", "T_TL"]].values.tolist() == [
        [150, 9, 2739],
        [200, 12, 3652],
    ]
    assert country["T_TL"].tolist() == [77 * 83]
    assert dict(described.values)["Reference date"] == "2018-09-03"
    assert warnings == ["These took the P-code of a name that differs: Karonga (Karonga District)."]


def test_the_polygons_give_p_codes_and_the_parents_that_the_table_lacks(tmp_path):
    polygons = gpd.GeoDataFrame(
        GAZETTEER[1:], geometry=shapely.box([0, 1, 2], 0, [1, 2, 3], 1), crs=4326
    )
    polygons.to_file(tmp_path / "districts.gpkg")
    cube = census(area=["Karonga", "Boma", "Likoma"], name=None, parents=None)
    popcube.export(cube, tmp_path / "census.csv")
    run = popcube.run(
        tmp_path / "census.csv",
        boundaries=tmp_path / "districts.gpkg",
        years=2020,
        out=tmp_path / "run",
    )
    sheets, warnings = workbook(run["folder"], tmp_path, years=2018, indicators="under_5")
    assert sheets["mwi_admpop_adm2_2018"]["ADM2_PCODE"].tolist() == ["MW102", "MW101", "MW106"]
    assert sheets["mwi_admpop_adm1_2018"][["ADM1_NAME", "under_5"]].values.tolist() == [
        ["Northern", 77]
    ]
    assert not [warning for warning in warnings if "PCODE" in warning]


def test_names_in_place_of_p_codes_draw_a_warning(tmp_path):
    _, warnings = workbook(census(area=["01", "02", "03"]).assign_attrs(place="Namibia"), tmp_path)
    assert [warning.partition(",")[0] for warning in warnings] == [
        "ADM1_PCODE holds names",
        "ADM2_PCODE holds codes that are not P-codes",
    ]


def test_fractions_are_rounded_so_that_every_level_sums(tmp_path):
    cube = census()
    sheets, _ = workbook(cube.assign(population=cube["population"] / 3), tmp_path)
    for sheet in list(sheets.values())[:3]:
        assert sheet["T_TL"].dtype.kind == "i" and abs(sheet["T_TL"].sum() - 77 * 17 / 3) < 1


@pytest.mark.parametrize(
    ("cube", "options", "message"),
    [
        (census(["0-14", "15+"]), {}, "five-year age groups"),
        (census().sel(sex=["male"]), {}, "both sexes"),
        (census(), {"ages": "0-4"}, "every sex and age"),
        (
            census(name=["Mzimba", "Boma", "Boma"]),
            {"gazetteer": GAZETTEER},
            "no row is that of Mzimba",
        ),
        (census(), {"gazetteer": GAZETTEER.filter(like="_EN")}, "no columns of P-codes"),
        (
            census().assign_coords(region_code=("area", np.array(["MW1"] * 3, object))),
            {},
            "MW1 of ADM1 is on several rows.*Northern, Southern",
        ),
    ],
)
def test_what_breaks_a_rule_is_not_written(cube, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        workbook(cube, tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_the_check_finds_sums_that_differ_and_blanks(tmp_path):
    country, regions, *_ = workbook(census(), tmp_path)[0].values()
    with pytest.raises(InputError, match="ADM1 does not sum to ADM0"):
        check_rules([country, regions.assign(F_00_04=0)])
    with pytest.raises(InputError, match="blank for Northern"):
        check_rules([country, regions.assign(ADM1_PCODE=["", "MW3"])])


def test_it_reads_back_to_the_same_cube(tmp_path):
    cube = census(area=["MW102", "MW101", "MW301"])
    workbook(cube, tmp_path, gazetteer=GAZETTEER)
    back = popcube.ingest(tmp_path / "cod.xlsx")
    for name in ("population", "area", "name", "sex", "age", "year", "date"):
        assert back[name].values.tolist() == cube[name].values.tolist(), name
    assert popcube.aggregate(back, back.attrs["levels"][1])["name"].values.tolist() == [
        "Northern",
        "Southern",
    ]


def test_nigerias_own_workbook_is_made_again(data, tmp_path):
    real = data / "joins/nga_admpop_2020.xlsx"
    sheets, warnings = workbook(popcube.ingest(real, sheet="nga_admpop_adm2_2020"), tmp_path)
    assert not warnings
    for name, ours in list(sheets.items())[:3]:
        theirs = pd.read_excel(real, name, engine="calamine").dropna(subset="ADM0_NAME")
        theirs = theirs.drop(columns=["SenDist_en", "SenDistPcode"], errors="ignore")
        assert list(ours) == list(theirs)
        assert set(ours.filter(like="PCODE").iloc[:, -1]) == set(
            theirs.filter(like="PCODE").iloc[:, -1]
        )
    # The real one's totals are not quite the sums of its cells, so the cells are compared.
    columns = list(ours.filter(regex=r"^ADM|^[FM]_\d"))
    assert sorted(ours[columns].values.tolist()) == sorted(theirs[columns].values.tolist())
