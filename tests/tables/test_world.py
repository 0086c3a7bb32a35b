"""Tables in the manner of offices on several continents, all of one invented census."""

import json

import numpy as np
import pandas as pd
import pytest
from table_samples import lines, workbook

from popcube.tables.cubes import read_cube

NAMES = ["Varnock", "Elsmere", "Tobrin", "Quillay", "Dunmarrow", "Hesket", "Orlen"]
REGIONS = {"Alvarena": [0, 1, 2], "Brisol": [3, 4, 5], "Corvane": [6]}
STARTS = list(range(0, 80, 5))
_RNG = np.random.default_rng(5)
_MEANS = _RNG.lognormal(9, 0.6, (7, 1, 1)) * np.exp(-0.18 * np.arange(16))
PEOPLE = _RNG.poisson(_MEANS * _RNG.lognormal(0, 0.08, (7, 2, 16)))
ALL = slice(None)
G, SEXES = range(16), (ALL, 0, 1)


def n(area=ALL, sex=ALL, age=ALL):
    return int(PEOPLE[area][..., sex, age].sum())


def ages(closed="{}-{}", last="{}+"):
    return [closed.format(x, x + 4) for x in STARTS[:-1]] + [last.format(STARTS[-1])]


def with_total(label, *forms):
    return [(label, ALL), *zip(ages(*forms), G, strict=True)]


def tree(whole):
    """(name, areas, depth, region's number, area's number), each parent before its children."""
    rows = [(whole, ALL, 0, 0, 0)]
    for number, (region, members) in enumerate(REGIONS.items(), 1):
        rows.append((region, members, 1, number, 0))
        rows += [(NAMES[a], a, 2, number, a + 1) for a in members]
    return rows


def town_and_country(count):
    return [count, count // 3, count - count // 3]


def india():
    rows = [["", "", "", "C-14 POPULATION IN FIVE YEAR AGE-GROUP BY RESIDENCE AND SEX"]]
    rows.append(["Table", "State", "Distt.", "Area Name", "Age-group"])
    rows[-1] += ["Total", "", "", "Rural", "", "", "Urban", "", ""]
    rows.append(["Name", "Code", "Code", "", "", *["Persons", "Males", "Females"] * 3])
    rows.append(["", "", "", "", 1, *range(2, 11)])
    for name, a, depth, region, area in tree("India"):
        label = [name, f"State - {name.upper()} ({region:02})", f"District - {name} ({area:02})"]
        for age, g in [*with_total("All ages"), ("Age not stated", slice(0))]:
            counts = np.array([town_and_country(n(a, s, g)) for s in (0, 1)])
            counts = np.vstack([counts.sum(axis=0), counts]).T.ravel().tolist()
            rows.append(["C4114", f"{region:02}", f"{area:03}", label[depth], age, *counts])
    return {"C-14": rows}


def indonesia():
    rows = [["Jumlah Penduduk Menurut Kelompok Umur dan Jenis Kelamin"], []]
    rows.append(["Kabupaten/Kota", "Kelompok Umur", "Laki-Laki", "Perempuan", "Jumlah"])
    for a, name in enumerate(NAMES):
        for age, g in with_total("Jumlah", "{}-{} tahun", "{} tahun ke atas")[::-1]:
            rows.append([f"33{a + 1:02} {name}", age, n(a, 0, g), n(a, 1, g), n(a, ALL, g)])
    return lines([*rows, ["Sumber: Badan Pusat Statistik"]], ";")


def vietnam():
    rows = [["Biểu 5. Dân số theo nhóm tuổi, giới tính"], ["Đơn vị tính: Người"]]
    rows.append(["", "Tổng số", "Nam", "Nữ"])
    for name, a in [("TOÀN QUỐC", ALL), *zip(NAMES, range(7), strict=True)]:
        rows.append([name, *(n(a, s) for s in SEXES)])
        rows += [[age, *(n(a, s, g) for s in SEXES)] for g, age in enumerate(ages())]
    return {"Bieu 5": rows}


def japan():
    rows = [
        ["地域コード", "地域", "男女", *(x for x, _ in with_total("総数", "{}～{}歳", "{}歳以上"))]
    ]
    for name, a, _, region, area in tree("全国"):
        for sex, s in zip(("総数", "男", "女"), SEXES, strict=True):
            code = f"{region:02}{200 + area if area else 0:03}"
            rows.append([code, name, sex, *(n(a, s, g) for g in [ALL, *G])])
    return lines(rows).encode("cp932")


def turkey():
    rows = [["İl ve yaş grubuna göre nüfus"], ["İl", "Cinsiyet", "Toplam", *ages()]]
    for name, a in [("Toplam-Total", ALL), *zip(NAMES, range(7), strict=True)]:
        for sex, s in zip(("Toplam-Total", "Erkek-Male", "Kadın-Female"), SEXES, strict=True):
            counts = [f"{n(a, s, g):,}".replace(",", " ") for g in [ALL, *G]]
            rows.append([name * (s is ALL), sex, *counts])
    return lines(rows, ";")


def egypt():
    rows = [["المحافظة", "فئات السن", "ذكور", "إناث", "جملة"]]
    for a, name in enumerate(NAMES):
        for age, g in with_total("الإجمالي", "{}-{}", "{} فأكثر"):
            rows.append([name, age, n(a, 0, g), n(a, 1, g), n(a, ALL, g)])
    return lines(rows)


def ghana():
    rows = [['"Population by Geographic_Area, Locality, Education, Sex and Age"'], []]
    rows.append(["Geographic_Area", "Locality", "Education", "Sex", "All ages", *ages()])
    for name, a, *_ in tree("Ghana"):
        for part, locality in enumerate(("All Locality Types", "Rural", "Urban")):
            for sex, s in zip(("Both sexes", "Male", "Female"), SEXES, strict=True):
                counts = [town_and_country(n(a, s, g))[part] for g in [ALL, *G]]
                rows.append([name, locality, "Total", sex, *counts])
    return lines(rows)


def senegal():
    rows = [["Tableau 3 : Répartition de la population par département, âge et sexe"], []]
    rows.append(["Région", "Département", "Groupe d'âges", "Masculin", "%", "Féminin", "%"])
    rows[-1] += ["Ensemble", "Rapport de masculinité"]
    for region, members in REGIONS.items():
        for name, a in [*((NAMES[a], a) for a in members), (f"Total {region}", members)]:
            for age, g in [
                *with_total("Ensemble", "{}-{} ans", "{} ans et +")[1:],
                ("Ensemble", ALL),
            ]:
                stub = [region * (a == members[0] and g == 0), name * (g == 0), age]
                rows.append([*stub, n(a, 0, g), 49.5, n(a, 1, g), 50.5, n(a, ALL, g), 98.1])
    return {"T3": [*rows, [], ["Source : ANSD"]]}


def tanzania():
    rows = []
    for a, name in enumerate(NAMES):
        rows += [[f"Table 3.{a + 1}: Population by Sex and Five-Year Age Group, {name} Council"]]
        rows += [["Age Group", "Both Sexes", "Male", "Female", "Sex Ratio"]]
        rows += [
            [age, *(n(a, s, g) for s in SEXES), 97] for age, g in with_total("Total", "{} - {}")
        ]
        rows += [[]]
    return {"Sheet1": rows}


def nigeria():
    rows = [["S/N", "State", "LGA", "Land area (km2)", "Males", "Females", "Both Sexes"]]
    for region, members in REGIONS.items():
        rows += [[a + 1, region, NAMES[a], 812.5, n(a, 0), n(a, 1), n(a)] for a in members]
        rows.append(["", f"{region} Total", "", "", n(members, 0), n(members, 1), n(members)])
    return lines([*rows, ["", "NIGERIA", "", "", n(ALL, 0), n(ALL, 1), n()]])


def colombia():
    head = ["DP", "DPNOM", "MPIO", "DPMP", "AÑO", "ÁREA GEOGRÁFICA"]
    head += [f"{s}_{x}" for s in ("Hombres", "Mujeres") for x in ages("{}-{}", "{} y más")]
    rows = [
        ["PROYECCIONES DE POBLACIÓN MUNICIPAL"],
        [],
        [*head, "Total Hombres", "Total Mujeres", "Total"],
    ]
    for name, a, _, region, area in (row for row in tree("") if row[2] == 2):
        for part, zone in (
            (1, "Cabecera Municipal"),
            (2, "Centros Poblados y Rural Disperso"),
            (0, "Total"),
        ):
            cells = [*((s, g) for s in (0, 1) for g in G), (0, ALL), (1, ALL), (ALL, ALL)]
            stub = [f"{region:02}", list(REGIONS)[region - 1], f"{region:02}{area:03}", name, 2020]
            rows.append([*stub, zone, *(town_and_country(n(a, *x))[part] for x in cells)])
    return {"Hoja1": rows}


def peru():
    rows = [["CUADRO N° 1: POBLACIÓN CENSADA, POR ÁREA URBANA Y RURAL; Y SEXO"], []]
    rows.append(["Provincia, distrito y edades", "Total", "Población", "", "Total", "Urbana", ""])
    rows.append(["", "", "Hombres", "Mujeres", "", "Hombres", "Mujeres"])
    for name, a, depth, *_ in tree("Lomas"):
        kind = ["DEPARTAMENTO", "PROVINCIA", "DISTRITO"][depth]
        for age, g in with_total(f"{kind} {name.upper()}", "De {} a {} años", "De {} y más años"):
            urban = [n(a, s, g) // 3 for s in (0, 1)]
            rows.append([age, *(n(a, s, g) for s in SEXES), sum(urban), *urban])
        rows.append([])
    return {"PET1": [*rows, ["Fuente: INEI"]]}


def mexico():
    head = ["ENTIDAD", "NOM_ENT", "MUN", "NOM_MUN", "POBTOT", "POBFEM", "POBMAS"]
    head += [f"P_{x}{s}" for x in ages("{}A{}", "{}YMAS") for s in ("", "_F", "_M")]
    rows = [[*head, "REL_H_M", "VIVTOT"]]
    for name, a, depth, region, area in tree("Total nacional"):
        state = ["Total nacional", *REGIONS][region]
        stub = [
            f"{region:02}",
            state,
            f"{area:03}",
            f"Total de la entidad {name}" if depth == 1 else name,
        ]
        rows.append([*stub, *(n(a, s, g) for g in [ALL, *G] for s in (ALL, 1, 0)), 95.2, n(a) // 4])
    return lines(rows)


def england():
    rows = [["MYE2: Population estimates by age and sex"], ["This worksheet contains one table."]]
    sheets = {"Contents": [["Table", "About"], ["MYE2", "Estimates"]]}
    for sex, s in zip(("Persons", "Males", "Females"), SEXES, strict=True):
        table = [["Code", "Name", "Geography", "All ages", *ages()]]
        for name, a, depth, region, area in tree("ENGLAND"):
            kind = ["Country", "Region", ("Unitary Authority", "Metropolitan District")[area % 2]]
            code = ["E92000001", f"E1200000{region}", f"E0{6 + 2 * (area % 2)}00000{area}"][depth]
            table.append([code, name, kind[depth], *(n(a, s, g) for g in [ALL, *G])])
        sheets[f"MYE2 - {sex}"] = rows + table
    return sheets


def netherlands():
    rows = [
        [
            "Geslacht",
            "Leeftijd",
            "Burgerlijke staat",
            "Regio's",
            "Perioden",
            "Bevolking op 1 januari (aantal)",
        ]
    ]
    labels = ["Totaal", *(f"{x} tot {x + 5} jaar" for x in STARTS[:-1]), "75 jaar of ouder"]
    for sex, s in zip(("Totaal mannen en vrouwen", "Mannen", "Vrouwen"), SEXES, strict=True):
        for age, g in zip(labels, [ALL, *G], strict=True):
            for name, a, depth, *_ in sorted(tree("Nederland"), key=lambda row: row[2]):
                place = name + " (PV)" * (depth == 1)
                rows.append([sex, age, "Totaal burgerlijke staat", place, 2020, n(a, s, g)])
    return lines(rows, ";")


def poland():
    head = [
        f"{s};{x};2020;[osoba]"
        for s in ("ogółem", "mężczyźni", "kobiety")
        for x, _ in with_total("ogółem", "{}-{}", "{} i więcej")
    ]
    rows = [["Kod", "Nazwa", *(f'"{x}"' for x in head), ""]]
    for name, a, _, region, area in tree("POLSKA"):
        rows.append(
            [
                f"{2 * region:02}{area:02}000",
                name,
                *(n(a, s, g) for s in SEXES for g in [ALL, *G]),
                "",
            ]
        )
    return lines(rows, ";")


def russia():
    rows = [
        ["Численность населения по полу и возрасту"],
        ["", "Все население", "", "", "Городское население", "", ""],
    ]
    rows.append(["Возраст (лет)", *["мужчины и женщины", "мужчины", "женщины"] * 2])
    sheets = {}
    for a, name in enumerate(NAMES):
        body = [
            [
                age,
                *(n(a, s, g) for s in SEXES),
                n(a, 0, g) // 2 + n(a, 1, g) // 2,
                n(a, 0, g) // 2,
                n(a, 1, g) // 2,
            ]
            for age, g in with_total("Всего", "{} – {}", "{} и более")
        ]
        sheets[name] = rows + body
    return sheets


def italy():
    rows = [['"Popolazione residente per età e sesso al 1° gennaio 2020"']]
    rows.append(
        [
            "Codice comune",
            "Comune",
            "Età",
            "Celibi",
            "Totale maschi",
            "Nubili",
            "Totale femmine",
            "Totale",
        ]
    )
    for a, name in enumerate(NAMES):
        for age, g in [*zip(ages(), G, strict=True), (999, ALL)]:
            men, women = n(a, 0, g), n(a, 1, g)
            rows.append(
                [f"0010{a + 1:02}", name, age, men // 2, men, women // 2, women, men + women]
            )
    return lines(rows, ";")


def australia():
    head = (
        "DATAFLOW,MEASURE: Measure,SEX_ABS: Sex,AGE: Age,REGION_TYPE: Region Type,LGA_2020: Region"
    )
    rows = [
        [head, "FREQ: Frequency,TIME_PERIOD: Time Period,OBS_VALUE,UNIT_MEASURE: Unit,OBS_STATUS"]
    ]
    for name, a, depth, region, area in tree("Australia"):
        kind = ["AUS: Australia", "STE: States and Territories", "LGA2020: Local Government Areas"]
        code = ["AUS", region, f"{region}0{area}50"][depth]
        for sex, s in zip(("3: Persons", "1: Males", "2: Females"), SEXES, strict=True):
            for age, g in with_total("TOT: All ages", "A{0}{1}: {0}-{1}", "A{0}: {0} and over"):
                stub = [
                    "ABS:ERP(1.0.0)",
                    "ERP: Estimated Resident Population",
                    sex,
                    age,
                    kind[depth],
                ]
                rows.append(
                    [*stub, f"{code}: {name}", "A: Annual", 2020, n(a, s, g), "PSNS: Persons", ""]
                )
    return lines(rows)


def new_zealand():
    rows = [
        ["Estimated resident population at 30 June 2020"],
        ["Area", "Total people", "Age group (years)"],
    ]
    rows.append(["", "", *ages("{}–{}", "{} and over")])
    for name, a, depth, *_ in tree("New Zealand"):
        rows.append(
            ["  " * depth + name + " region" * (depth == 1), *(n(a, ALL, g) for g in [ALL, *G])]
        )
    return {"Table 1": [*rows, [], ["1. Boundaries at 1 January 2020."], ["Source: Stats NZ"]]}


def norway():
    places = tree("Hele landet")
    dimensions = {
        "Region": (
            "region",
            {f"{r:02}{a:02}" if a else f"{r:02}" if r else "0": x for x, _, _, r, a in places},
        ),
        "Kjonn": ("kjønn", {"1": "Menn", "2": "Kvinner"}),
        "Alder": ("alder", {f"F{x}": x for x in ages("{}-{} år", "{} år eller eldre")}),
        "ContentsCode": ("statistikkvariabel", {"Personer1": "Personer"}),
        "Tid": ("år", {"2020": "2020"}),
    }
    described = {
        key: {
            "label": name,
            "category": {"index": {x: i for i, x in enumerate(labels)}, "label": labels},
        }
        for key, (name, labels) in dimensions.items()
    }
    described |= {"id": list(dimensions), "role": {"time": ["Tid"], "metric": ["ContentsCode"]}}
    values = [n(a, s, g) for _, a, *_ in places for s in (0, 1) for g in G]
    return json.dumps({"dataset": {"dimension": described, "value": values}})


def finland():
    def quoted(labels):
        return ",\n".join(f'"{label}"' for label in labels)

    places = [("KOKO MAA", ALL), *zip(NAMES, range(7), strict=True)]
    values = (f"{n(a, s, g)} 41.5" for _, a in places for s in SEXES for g in [ALL, *G])
    return f"""CHARSET="ANSI";\nCODEPAGE="iso-8859-15";\nLANGUAGES="fi","en";
TITLE="Väestö muuttujina Alue; Sukupuoli"\n" ja Ikä";\nSTUB="Alue","Sukupuoli";
STUB[en]="Area","Sex";
HEADING="Ikä","Vuosi","Tiedot";\nCONTVARIABLE="Tiedot";
VALUES("Alue")={quoted(x for x, _ in places)};\nVALUES[en]("Area")="WHOLE COUNTRY";
VALUES("Sukupuoli")="Yhteensä","Miehet","Naiset";
VALUES("Ikä")={quoted(x for x, _ in with_total("Yhteensä", "{} - {}", "{} -"))};
VALUES("Vuosi")="2020";\nVALUES("Tiedot")="Väestö 31.12.","Keski-ikä";
TIMEVAL("Vuosi")=TLIST(A1),"2020";
CODES("Alue")={quoted(["SSS", *(f"KU{a:03}" for a in range(7))])};
ELIMINATION("Alue")="KOKO MAA";\nDATA=\n{" ".join(values)};""".encode("iso-8859-15")


def canada():
    head = "REF_DATE,GEO,DGUID,Gender,Age group,UOM,UOM_ID,SCALAR_FACTOR,SCALAR_ID,VECTOR"
    rows = [[head, "COORDINATE,VALUE,STATUS,SYMBOL,TERMINATED,DECIMALS"]]
    groups = with_total("All ages", "{} to {} years", "{} years and older")
    for name, a, *_ in tree("Canada"):
        for sex, s in zip(("Total - gender", "Men+", "Women+"), SEXES, strict=True):
            counts = [
                (x, "Persons", n(a, s, g)) for x, g in [*groups, ("15 to 49 years", slice(3, 10))]
            ]
            for age, unit, count in [*counts, ("Median age", "Years", 31.5)]:
                stub = [2020, name, "2021A0002", sex, age, unit, 249, "units ", 0]
                rows.append([*stub, f"v{len(rows)}", f"1.1.{len(rows)}", count, "", "", "", 0])
    return lines(rows)


def united_nations():
    head = "SortOrder,LocID,Notes,ISO3_code,LocTypeID,LocTypeName,ParentID,Location,VarID,Variant"
    rows = [[head, "Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,PopMale,PopFemale,PopTotal"]]
    places = [(900, "World", ALL), (1503, "High-income countries", [0, 4]), (903, "Africa", [0, 1])]
    for code, name, a in [*places, *((4 * a + 4, NAMES[a], a) for a in range(7))]:
        for g, age in enumerate(ages()):
            stub = [1, code, "", "", 4, "Country/Area", 900, name, 2, "Medium", 2020, 2020.5]
            rows.append([*stub, age, 5 * g, 5, *(n(a, s, g) / 1000 for s in (0, 1, ALL))])
    return lines(rows)


def oecd():
    head = "STRUCTURE,STRUCTURE_ID,ACTION,REF_AREA,Reference area,MEASURE,Measure,UNIT_MEASURE"
    rows = [[head, "Unit of measure,SEX,Sex,AGE,Age,TIME_PERIOD,Time period,OBS_VALUE,UNIT_MULT"]]
    places = [("OECD", "OECD", [0, 1, 2, 5]), *((x[:3].upper(), x, a) for a, x in enumerate(NAMES))]
    codes = ["_T", "Y_LE4", *ages("Y{}T{}", "Y_GE{}")[1:]]
    for code, name, a in places:
        for sex, s in zip(("_T,Total", "M,Male", "F,Female"), SEXES, strict=True):
            for key, (age, g) in zip(
                codes, with_total("Total", "From {} to {} years", "{} years or over"), strict=True
            ):
                for unit, value in (
                    ("PT_POP,Percentage of population", 4.5),
                    ("PS,Persons", n(a, s, g)),
                ):
                    stub = ["DATAFLOW", "OECD:POP(1.0)", "I", code, name, "POP", "Population", unit]
                    rows.append([*stub, sex, key, age, 2020, "", value, 0])
    return lines(rows)


def world_bank():
    rows = [
        ["Data Source", "World Development Indicators"],
        [],
        ["Last Updated Date", "2024-06-28"],
        [],
    ]
    rows.append(
        ["Country Name", "Country Code", "Indicator Name", "Indicator Code", 2019, 2020, ""]
    )
    places = [
        *zip(NAMES, range(7), strict=True),
        ("World", ALL),
        ("Low income", [1, 4, 6]),
        ("Euro area", [0, 1]),
    ]
    for name, a in sorted(places, key=lambda place: place[0]):
        code = {"World": "WLD", "Low income": "LIC", "Euro area": "EMU"}.get(name, name[:3].upper())
        earlier = int((0.97 * PEOPLE[:, 0].sum(axis=1) + PEOPLE[:, 1].sum(axis=1)).round()[a].sum())
        rows.append([name, code, '"Population, total"', "SP.POP.TOTL", earlier, n(a), ""])
    return lines(rows)


def united_states():
    parts = [
        f"{x}!!{y}"
        for x in ("Total", "Percent", "Male", "Female")
        for y in ("Estimate", "Margin of Error")
    ]
    rows = [["Label (Grouping)", *(f"{name} County!!{part}" for name in NAMES for part in parts)]]

    def row(label, g):
        counts = ([n(a, ALL, g), "5.5%", n(a, 0, g), n(a, 1, g)] for a in range(7))
        return [label, *(x for four in counts for count in four for x in (count, "±9"))]

    rows += [row("Total population", ALL), ["AGE"]]
    rows += [
        row(f"\xa0\xa0{x}", g) for g, x in enumerate(ages("{} to {} years", "{} years and over"))
    ]
    return lines([*rows, ["SELECTED AGE CATEGORIES"], row("\xa0\xa05 to 14 years", slice(1, 3))])


def survey():
    rows = [
        (f"H{a}{g}", NAMES[a], s + 1, age, half, 4, "none", n(a, s, g) / 2)
        for a in range(7)
        for s in (0, 1)
        for g, age in enumerate(ages())
        for half in (1, 2)
    ]
    columns = ["hhid", "district", "sex", "age", "line", "hhsize", "school", "perwt"]
    return pd.DataFrame(rows, columns=columns)


OFFICES = [india, indonesia, vietnam, japan, turkey, egypt, ghana, senegal, tanzania, nigeria]
OFFICES += [colombia, peru, mexico, england, netherlands, poland, russia, italy, australia]
OFFICES += [new_zealand, norway, finland, canada, united_nations, oecd, world_bank]
OFFICES += [united_states, survey]
WITHOUT_AGES, WITHOUT_SEXES = [nigeria, world_bank], [new_zealand, world_bank]


def save(office, folder):
    content, path = office(), folder / office.__name__
    if isinstance(content, dict):
        return workbook(path.with_suffix(".xlsx"), content)
    if isinstance(content, pd.DataFrame):
        content.to_stata(path, write_index=False)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("office", OFFICES, ids=lambda office: office.__name__)
def test_every_office_gives_the_census_with_only_its_year(office, tmp_path):
    cube = read_cube(save(office, tmp_path), year=2020)
    expected = PEOPLE.sum(axis=2, keepdims=True) if office in WITHOUT_AGES else PEOPLE
    expected = expected.sum(axis=1, keepdims=True) if office in WITHOUT_SEXES else expected
    assert cube.population.shape[:3] == expected.shape
    names = [name.lower() for name in cube.name.values]
    order = [next(i for i, x in enumerate(names) if name.lower() in x) for name in NAMES]
    np.testing.assert_array_equal(cube.population.values[order, ..., 0], expected)
