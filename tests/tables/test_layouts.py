"""One census, written the ways that offices write theirs. Each must give the same counts."""

import numpy as np
import pandas as pd
import pytest
from table_samples import AGES, COUNTS, NAMES, PEOPLE, REGIONS, YEARS, cells, lines, workbook

from popcube.errors import InputError
from popcube.tables.cubes import read_cube

A, S, G, Y = range(5), range(2), range(5), range(2)
SEX = ["Male", "Female"]
CODES = ["011", "012", "013", "021", "022"]
FAMILIES = {"North": [0, 1, 2], "South": [3, 4]}


def n(area=slice(None), sex=slice(None), age=slice(None), year=1):
    return int(COUNTS[:, :, :, year][area][..., sex, age].sum())


def by_sex(area, age=slice(None), year=1):
    return [n(area, slice(None), age, year), n(area, 0, age, year), n(area, 1, age, year)]


def eurostat_tsv():
    ages = ["Y_LT5", "Y5-9", "Y10-14", "Y15-19", "Y_GE20"]
    places = {"XX": slice(None), "XX1": [0, 1, 2], "XX2": [3, 4]}
    places |= {f"XX{code[1:]}": a for a, code in enumerate(CODES)}
    rows = [["freq,unit,sex,age,geo\\TIME_PERIOD", "2009 ", "2019 "]]
    for sex, s in (("F", 1), ("M", 0), ("T", slice(None))):
        for age, g in [("TOTAL", slice(None)), *zip(ages, G, strict=True), ("UNK", slice(0))]:
            for geo in sorted(places):
                counts = [n(places[geo], s, g, y) for y in Y]
                rows.append([f"A,NR,{sex},{age},{geo}", f"{counts[0]} ", f"{counts[1]} p"])
    return lines(rows, "\t")


def sdmx_csv():
    ages = ["Y0T4", "Y5T9", "Y10T14", "Y15T19", "Y_GE20"]
    head = "DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG"
    rows = [
        [
            "ESTAT:DEMO(1.0)",
            "02/04/24 23:00",
            "A",
            "NR",
            "MF"[s],
            ages[g],
            NAMES[a],
            YEARS[y],
            x,
            "",
        ]
        for a, s, g, y, x in cells()
    ]
    return lines([[head], *rows])


def px_web():
    rows = [['"Population by region, age, sex and year"'], []]
    rows.append(
        ["region", "marital status", "age", *(f"{s} {y}" for s in ("men", "women") for y in YEARS)]
    )
    places = [("00 Norland", slice(None))] + [(f"{CODES[a]} {NAMES[a]}", a) for a in A]
    for label, a in places:
        for status, part in (("total", 1), ("single", 0.25), ("married", 0.75)):
            for g in G:
                age = AGES[g].replace("+", " -") + " years" * (g < 4)
                rows.append([label, status, age, *(n(a, s, g, y) * part for s in S for y in Y)])
    return lines(
        [*rows, [], ["Latest update:"], ["20230222 08:00"], ["Source:"], ["Statistics"]], ";"
    )


def insee():
    ages = ["0 à 4 ans", "5 à 9 ans", "10 à 14 ans", "15 à 19 ans", "20 ans et plus", "Total"]
    groups = [*G, slice(None)]
    sheets = {"À savoir": [["Estimations de population"], ["Champ : France"]]}
    for y in (1, 0):
        rows = [["Estimation de population au 1er janvier, par département, sexe et âge"], []]
        rows.append(
            [
                "Départements",
                "",
                *(x for s in ("Ensemble", "Hommes", "Femmes") for x in [s] + [""] * 5),
            ]
        )
        rows.append(["", "", *ages * 3])
        for label, a in [
            *(([CODES[a], NAMES[a]], a) for a in A),
            (["France métropolitaine", ""], slice(None)),
        ]:
            rows.append([*label, *(n(a, s, g, y) for s in (slice(None), 0, 1) for g in groups)])
        sheets[str(YEARS[y])] = [*rows, ["Source : Insee - Estimations de population"]]
    return sheets


def destatis():
    ages = [
        "unter 5 Jahre",
        "5 bis unter 10 Jahre",
        "10 bis unter 15 Jahre",
        "15 bis unter 20 Jahre",
        "20 Jahre und mehr",
    ]
    rows = [
        ["GENESIS-Tabelle: 12411-0018"],
        ["Bevölkerung: Kreise, Stichtag, Geschlecht,"] + [""] * 6,
    ]
    rows += [
        ["", "", "", "", "Geschlecht", "", ""],
        ["", "", "", "", "männlich", "weiblich", "Insgesamt"],
    ]
    for y in Y:
        for a in A:
            for age, g in [*zip(ages, G, strict=True), ("Insgesamt", slice(None))]:
                both, men, women = by_sex(a, g, y)
                rows.append([f"31.12.{YEARS[y]}", CODES[a], NAMES[a], age, men, women, both])
    return lines(
        [*rows, ["__________"], ["© Statistisches Bundesamt, 2024"], ["Stand: 01.02.2024"]], ";"
    )


def ine_long():
    ages = [f"De {x.replace('-', ' a ')} años" for x in AGES[:-1]] + ["20 y más años"]
    rows = [["Municipios", "Sexo", "Edad (grupos quinquenales)", "Periodo", "Total"]]
    for place, a in [("Total Nacional", slice(None)), *((f"{CODES[a]} {NAMES[a]}", a) for a in A)]:
        for sex, s in (("Ambos sexos", slice(None)), ("Hombres", 0), ("Mujeres", 1)):
            for age, g in [("Todas las edades", slice(None)), *zip(ages, G, strict=True)]:
                for y in (1, 0):
                    count = f"{n(a, s, g, y):,}".replace(",", ".")
                    rows.append([place, sex, age, f"1 de enero de {YEARS[y]}", count])
    return lines(rows, ";")


def ine_outline():
    rows = [
        ["Población por sexo, municipios y edad"],
        ["Unidades: Personas"],
        [],
        ["", "Total", *AGES],
    ]
    for sex, s in (("Ambos sexos", slice(None)), ("Hombres", 0), ("Mujeres", 1)):
        rows.append([sex])
        rows += [[f"    {NAMES[a]}", n(a, s), *(n(a, s, g) for g in G)] for a in A]
    return {"tabla-0": [*rows, [], ["Notas:"], ["Fuente: INE"]]}


def sidra():
    ages = [f"{x.replace('-', ' a ')} anos" for x in AGES[:-1]] + ["20 anos ou mais"]
    rows = [
        ["Tabela 200 - População residente, por sexo e grupos de idade"],
        ["Variável - População residente (Pessoas)"],
    ]
    rows.append(["Cód.", "Município", "Grupo de idade", "Ano x Sexo"])
    rows.append(["Cód.", "Município", "Grupo de idade", 2009, "", "", 2019, "", ""])
    rows.append(["Cód.", "Município", "Grupo de idade", *["Total", "Homens", "Mulheres"] * 2])
    for a in A:
        for g in G:
            stub = [CODES[a], NAMES[a]] if g == 0 else ["", ""]
            rows.append([*stub, ages[g], *by_sex(a, g, 0), *by_sex(a, g, 1)])
    return lines([*rows, ["Fonte: IBGE - Censo Demográfico"]], ";")


def side_by_side():
    rows = [["Table 2.3: Distribution of Population by Age, Sex and Sub-County"]]
    for a in A:
        rows += [[NAMES[a]], ["Age", "Male", "Female", "Total"] * 2]
        left = [["Total", slice(None)], *([AGES[g], g] for g in (0, 1, 2))]
        right = [[AGES[3], 3], [AGES[4], 4], ["Not Stated", slice(0)], None]
        for pair in zip(left, right, strict=True):
            rows.append(
                [
                    x
                    for p in pair
                    if p
                    for x in [p[0], n(a, 0, p[1]), n(a, 1, p[1]), n(a, slice(None), p[1])]
                ]
            )
        rows.append([])
    return {"Sheet1": rows}


def redatam():
    rows = [["CEPAL/CELADE Redatam+SP 03/01/2024"], ["Base de datos"], []]
    for label, a in [
        *(([f"AREA # {CODES[a]}", NAMES[a]], a) for a in A),
        (["RESUMEN"], slice(None)),
    ]:
        rows += [label, [], ["Edad quinquenal", "Sexo"], ["", "Hombre", "Mujer", "Total"]]
        for age, g in [*zip(AGES, G, strict=True), ("Total", slice(None))]:
            rows.append([age, n(a, 0, g), n(a, 1, g), n(a, slice(None), g)])
        rows.append([])
    return lines([*rows, ["Procesado con Redatam+SP"]])


def unsd():
    rows = [
        [
            "Country or Area",
            "Year",
            "Area",
            "Sex",
            "Age",
            "Record Type",
            "Source Year",
            "Value",
            "Value Footnotes",
        ]
    ]
    for a, s, g, y, x in cells():
        for area, count in (("Total", x), ("Urban", x // 3), ("Rural", x - x // 3)):
            rows.append(
                [
                    NAMES[a],
                    YEARS[y],
                    area,
                    SEX[s],
                    AGES[g].replace("-", " - "),
                    "Census",
                    YEARS[y] + 2,
                    count,
                    1 if a else "",
                ]
            )
    return lines([*rows, [], ["footnoteSeqID", "Footnote"], [1, "Excluding nomads."]])


def us_table():
    ages = [
        "Under 5 years",
        "5 to 9 years",
        "10 to 14 years",
        "15 to 19 years",
        "20 years and over",
    ]
    head = ["Label (Grouping)"] + [
        f"{NAMES[a]}!!{x}" for a in A for x in ("Estimate", "Margin of Error")
    ]
    rows = [head, ["Total:", *(x for a in A for x in (f'"{n(a):,}"', "±12"))]]
    for s in S:
        for label, g in [(f"{SEX[s]}:", slice(None)), *zip(ages, G, strict=True)]:
            rows.append([f"\xa0\xa0{label}", *(x for a in A for x in (f'"{n(a, s, g):,}"', "±9"))])
    return lines(rows)


def us_long():
    rows = [
        [
            "SUMLEV",
            "STATE",
            "COUNTY",
            "STNAME",
            "CTYNAME",
            "YEAR",
            "AGE",
            "TOT_POP",
            "TOT_MALE",
            "TOT_FEMALE",
        ]
    ]
    for a in A:
        stub = ["050", CODES[a][:2], "00" + CODES[a][2], REGIONS[a], NAMES[a]]
        rows += [[*stub, YEARS[y], 5 * g, *by_sex(a, g, y)] for y in Y for g in G]
    return lines(rows)


def cod_ps():
    ages = ["0004", "0509", "1014", "1519", "20_plus"]
    rows = [["year", "ADM0_EN", "ADM0_PCODE", "ADM1_EN", "ADM1_PCODE", "ADM2_EN", "ADM2_PCODE"]]
    rows[0] += [f"{s}_{g}" for s in "MF" for g in ages] + ["T_TL"]
    rows.append(
        [
            "#date+year",
            "#country",
            "#country+code",
            "#adm1+name",
            "#adm1+code",
            "#adm2+name",
            "#adm2+code",
        ]
        + ["#population"] * 11
    )
    for a in A:
        stub = [2019, "Norland", "NO", REGIONS[a], "NO" + CODES[a][:2], NAMES[a], "NO" + CODES[a]]
        rows.append([*stub, *(n(a, s, g) for s in S for g in G), n(a)])
    return "\ufeff" + lines(rows)


def bureau():
    ages = ["0004", "0509", "1014", "1519", "20PL", "TOTL"]
    rows = [["AREA_NAME", "GEO_MATCH", "ADM1_NAME", "ADM2_NAME", "ADM_LEVEL"]]
    rows[0] += [f"{s}{g}_{y}" for y in YEARS for s in "BMF" for g in ages]
    places = [(["NORLAND", "NO_00", "", "", 0], slice(None))]
    for region, members in FAMILIES.items():
        places.append(([region, f"NO_{region[0]}", region, "", 1], members))
        places += [([NAMES[a], f"NO_{CODES[a]}", region, NAMES[a], 2], a) for a in members]
    for stub, a in places:
        rows.append(
            stub
            + [n(a, s, g, y) for y in Y for s in (slice(None), 0, 1) for g in [*G, slice(None)]]
        )
    return lines(rows)


def sheet_per_sex():
    return {
        name: [["Wilaya", "Mwaka", *(f"Miaka {x}" for x in AGES)]]
        + [[NAMES[a], YEARS[y], *(n(a, s, g, y) for g in G)] for a in A for y in Y]
        for name, s in (("Jumla", slice(None)), ("Wanaume", 0), ("Wanawake", 1))
    }


def sheet_per_area():
    places = {"Total": slice(None)} | dict(zip(NAMES, A, strict=True))
    return {
        name: [["Age", "M", "F"], *([AGES[g], n(a, 0, g), n(a, 1, g)] for g in G)]
        for name, a in places.items()
    }


def areas_in_age_column():
    rows = [["Area and age", "Both sexes", "Male", "Female", "Sex ratio", "% of total"]]
    for name, a in [("Norland", slice(None)), *zip(NAMES, A, strict=True)]:
        rows.append([name, *by_sex(a), 98.5, 100])
        rows += [[AGES[g], *by_sex(a, g), 101.25, 20.5] for g in G]
        rows += [["0-14", *by_sex(a, slice(3)), 99, 60], ["Median age", 17.5, 17, 18]]
    return lines(rows)


def parents_among_children(after=False):
    rows = []
    for region, members in FAMILIES.items():
        family = [(NAMES[a], a) for a in members]
        rows += [*family, (region, members)] if after else [(region, members), *family]
    rows = [*rows, ("Norland", slice(None))] if after else [("Norland", slice(None)), *rows]
    head = [["", *(x for s in SEX for x in ["", "", s, "", ""])], ["Place", *AGES * 2]]
    return lines(head + [[name, *(n(a, s, g) for s in S for g in G)] for name, a in rows])


def parents_after_children():
    return parents_among_children(after=True)


def level_after_level():
    places = [*FAMILIES.items(), *zip(NAMES, A, strict=True)]
    rows = [[name, SEX[s], *(n(a, s, g) for g in G)] for name, a in places for s in S]
    return lines([["Name", "Sex", *AGES], *rows])


def subtotals_by_region():
    rows = [["Region", "District", "Sex", *AGES]]
    for region, members in FAMILIES.items():
        for name, a in [*((NAMES[a], a) for a in members), ("Subtotal", members)]:
            for s in S:
                stub = [region * (a == members[0] and not s), name * (not s), SEX[s]]
                rows.append([*stub, *(n(a, s, g) for g in G)])
    return lines(rows)


def stacked_years():
    rows = []
    for y in Y:
        rows += [[f"Census {YEARS[y]}"], ["District", *(f"{s} {g}" for s in "HM" for g in AGES)]]
        rows += [[NAMES[a], *(n(a, s, g, y) for s in S for g in G)] for a in A] + [[]]
    return lines(rows)


def years_across():
    rows = [
        [NAMES[a], SEX[s], AGES[g], *(n(a, s, g, y) for y in Y)] for a in A for s in S for g in G
    ]
    return lines([["Upazila", "Category", "Band", *YEARS], *rows])


def ages_as_numbers_across():
    rows = [
        [CODES[a], YEARS[y], s + 1, *(n(a, s, g, y) for g in G)] for a in A for y in Y for s in S
    ]
    return lines([["code", "year", "sex", 0, 5, 10, 15, 20], *rows])


def areas_across():
    rows = [[SEX[s], AGES[g], n(slice(None), s, g), *(n(a, s, g) for a in A)] for s in S for g in G]
    return lines([["Sex", "Age", "Total", *NAMES], *rows])


def areas_over_sexes():
    head = [["Age", *(x for name in NAMES for x in (name, ""))], ["", *["M", "F"] * 5]]
    return lines(head + [[AGES[g], *(n(a, s, g) for a in A for s in S)] for g in G])


def pages():
    rows = []
    for page, members in enumerate(FAMILIES.values()):
        rows += [
            ["Table 4. Population by age and sex" + " (continued)" * page],
            ["District", "Sex", *AGES],
        ]
        rows += [[NAMES[a], SEX[s], *(n(a, s, g) for g in G)] for a in members for s in S]
    return lines(rows)


def urban_and_rural():
    rows = [["district", "residence", "sex", "age", "persons"]]
    for a, s, g, y, x in cells():
        rows += [
            [NAMES[a], "Urban", SEX[s], AGES[g], 7],
            [NAMES[a], "Rural", SEX[s], AGES[g], x - 7],
        ] * y
    return lines(rows)


def nested_headings():
    rows = [["", *YEARS]]
    for a in A:
        rows.append([NAMES[a]])
        for sex, s in (("Total", slice(None)), ("Males", 0), ("Females", 1)):
            rows += [[sex], *([AGES[g], n(a, s, g, 0), n(a, s, g, 1)] for g in G)]
    return lines(rows)


def region_headings():
    rows = [["District", *(f"{s}{g}" for s in "mf" for g in AGES)]]
    for region, members in FAMILIES.items():
        rows += [[region], *([NAMES[a], *(n(a, s, g) for s in S for g in G)] for a in members)]
    return lines(rows)


def sexes_under_areas():
    rows = [["District / Sex", "All ages", *AGES]]
    for a in A:
        for label, s in ((NAMES[a], slice(None)), ("Male", 0), ("Female", 1)):
            rows.append([label, n(a, s), *(n(a, s, g) for g in G)])
    return lines(rows)


def both_sexes_and_women():
    rows = [[NAMES[a], AGES[g], n(a, slice(None), g), n(a, 1, g)] for a in A for g in G]
    return lines([["Gemeinde", "Altersgruppe", "insgesamt", "weiblich"], *rows], ";")


BOTH_YEARS = [
    eurostat_tsv,
    sdmx_csv,
    px_web,
    insee,
    destatis,
    ine_long,
    sidra,
    unsd,
    us_long,
    bureau,
]
BOTH_YEARS += [sheet_per_sex, stacked_years, years_across, ages_as_numbers_across, nested_headings]
ONE_YEAR = [
    ine_outline,
    side_by_side,
    redatam,
    us_table,
    cod_ps,
    sheet_per_area,
    areas_in_age_column,
]
ONE_YEAR += [parents_among_children, parents_after_children, level_after_level, subtotals_by_region]
ONE_YEAR += [areas_across, areas_over_sexes, pages, urban_and_rural, region_headings]
ONE_YEAR += [sexes_under_areas, both_sexes_and_women]
WITH_PARENTS = [us_long, cod_ps, bureau, parents_among_children, parents_after_children]
WITH_PARENTS += [subtotals_by_region, region_headings]
WITH_CODES = [px_web, insee, destatis, ine_long, sidra, redatam, ages_as_numbers_across]


def read(layout, folder, **options):
    content = layout()
    if isinstance(content, dict):
        return read_cube(workbook(folder / "table.xlsx", content), **options)
    (folder / "table.csv").write_text(content, encoding="utf-8")
    return read_cube(folder / "table.csv", **options)


@pytest.mark.parametrize("layout", BOTH_YEARS + ONE_YEAR, ids=lambda layout: layout.__name__)
def test_every_layout_gives_the_same_census(layout, tmp_path):
    cube = read(layout, tmp_path, year=2019 if layout in ONE_YEAR else None)
    np.testing.assert_array_equal(cube.population, COUNTS[..., int(layout in ONE_YEAR) :])
    assert cube.age.values.tolist() == AGES
    assert not any("differ from" in warning for warning in cube.attrs["warnings"])
    if layout not in (eurostat_tsv, ages_as_numbers_across):
        assert cube.name.values.tolist() == NAMES
    if layout in WITH_CODES:
        assert cube.area.values.tolist() == CODES
    if layout in WITH_PARENTS:
        (level,) = cube.attrs["levels"][1:]
        assert cube.get(f"{level}_name", cube[level]).values.tolist() == REGIONS


def test_a_date_in_the_table_is_kept(tmp_path):
    assert read(destatis, tmp_path).date.values[1] == np.datetime64("2019-12-31")


def test_nested_codes_give_parents(tmp_path):
    assert read(eurostat_tsv, tmp_path).parent.values.tolist() == ["XX1"] * 3 + ["XX2"] * 2


def test_one_category_can_be_chosen(tmp_path):
    cube = read(unsd, tmp_path, where={"area": "urban"})
    assert cube.population.sum() == (COUNTS // 3).sum()


def test_what_was_understood_is_recorded(tmp_path):
    cube = read(areas_in_age_column, tmp_path, year=2019)
    steps = " ".join(cube.attrs["steps"])
    for words in (
        "Layout: wide",
        "Median age",
        "Sex ratio",
        "set aside: Norland",
        f"{PEOPLE[1]:,} in 2019",
    ):
        assert words in steps
    assert len(cube.attrs["checks"]) == 3
    assert cube.attrs["place"] == "Norland"
    assert len(cube.attrs["inputs"][0]["sha256"]) == 64


def test_names_that_repeat_under_parents_in_one_column():
    places = [("North", [0, 1, 2]), ("Town", 0), ("Hill", 1), ("Lake", 2)]
    places += [("South", [3, 4]), ("Town", 3), ("Bay", 4)]
    rows = [[name, SEX[s], *(n(a, s, g) for g in G)] for name, a in places for s in S]
    cube = read_cube(pd.DataFrame(rows, columns=["district", "sex", *AGES]), year=2019)
    assert cube.area.values.tolist() == ["North/Town", "Hill", "Lake", "South/Town", "Bay"]
    assert cube.population.sum() == PEOPLE[1]


@pytest.mark.parametrize(
    ("layout", "old", "new", "message"),
    [
        (urban_and_rural, "Köln,Rural,Male,5-9", "Köln,,Male,5-9", "only some sexes and ages"),
        (both_sexes_and_women, f"0-4;{n(1, age=0)};", "0-4;;", "no count for Köln, male"),
        (pages, "0-4,5-9,10-14,15-19,20+", "0-4,5", "no header above"),
    ],
)
def test_one_damaged_row_loses_no_one_silently(layout, old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(lambda: layout().replace(old, new, 1), tmp_path, year=2019)


def test_a_name_that_holds_a_year_or_a_sex_is_still_a_name(tmp_path):
    text = redatam().replace("Köln", "Isle of Man").replace("Tana River", "Colonia 1910")
    cube = read(lambda: text, tmp_path, year=2019)
    assert cube.name.values[[1, 4]].tolist() == ["Isle of Man", "Colonia 1910"]
