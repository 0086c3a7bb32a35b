"""Print the figures of docs/evidence/cohorts.md on the cohort component method.

    python scripts/validation/components.py [SECTION ...]

Sections: life-tables, thesis, wpp, migration, kenya. Needs POPCUBE_DATA.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import popcube
from popcube.catalog.censuses import read_censuses
from popcube.catalog.inputs import Inputs
from popcube.catalog.spec import load_catalog
from popcube.cube.schema import make_cube
from popcube.kernels.life_table import life_table
from popcube.methods.project import project
from popcube.sources.wpp import read_wpp

DATA = Path(os.environ.get("POPCUBE_DATA") or sys.exit("Set POPCUBE_DATA to the public data"))

# Nthenge (2018): the distinct legible rows of Tables 4.9, 4.11 and 4.12, and the national paths.
TFR_YEARS, NATIONAL_TFR = (2009, 2014, 2020, 2025, 2030), (4.4, 3.9, 3.5, 3.2, 3.0)
TFR_ROWS = """
2.9 2.68 2.50 2.37 2.28   3.8 3.41 3.10 2.87 2.71
4.7 4.14 3.70 3.37 3.14   4.8 4.23 3.77 3.42 3.19   4.9 4.31 3.83 3.48 3.24
5.0 4.39 3.90 3.53 3.29   5.1 4.47 3.97 3.59 3.34   5.2 4.55 4.03 3.64 3.39
5.4 4.71 4.17 3.76 3.48   5.7 4.96 4.37 3.92 3.63   5.8 5.04 4.43 3.98 3.67
5.9 5.12 4.50 4.03 3.72   6.0 5.20 4.57 4.09 3.77   6.1 5.29 4.63 4.14 3.82
6.2 5.37 4.70 4.20 3.87   6.3 5.45 4.77 4.26 3.91   6.4 5.53 4.83 4.31 3.96
6.6 5.69 4.97 4.42 4.06   6.7 5.77 5.03 4.48 4.11   7.0 6.02 5.23 4.64 4.25
7.1 6.10 5.30 4.70 4.30   7.2 6.18 5.37 4.76 4.35   7.5 6.43 5.57 4.92 4.49
"""
E0_YEARS = (2010, 2015, 2020, 2025, 2030)
NATIONAL_E0 = {"male": (58.8, 60.2, 61.5, 62.9, 64.2), "female": (62.0, 64.0, 65.9, 67.8, 69.6)}
E0_ROWS = {
    "male": """
39 42 44 46 49   42 44 47 49 51   47 49 51 53 55   48 50 52 54 56   49 51 53 55 57
50 52 54 56 57   51 53 55 56 58   52 54 56 57 59   53 55 56 58 60   54 56 57 59 60
55 57 58 60 61   56 58 59 61 62   57 59 60 61 63   58 59 61 62 64   59 60 62 63 64
60 61 63 64 65   61 62 64 65 66   62 63 64 66 67   63 64 65 66 67   65 66 67 68 69""",
    "female": """
44 48 51 55 58   46 50 53 56 59   49 52 55 58 61   51 54 57 60 63   53 56 59 61 64
54 57 59 62 65   55 58 60 63 65   56 59 61 63 66   57 59 62 64 66   58 60 63 65 67
59 61 63 66 68   60 62 64 66 68   61 63 65 67 69   62 64 66 68 70   63 65 67 68 70
64 66 68 69 71   65 67 68 70 71   66 68 69 71 72   67 69 70 71 73   68 69 71 72 73
69 70 72 73 74   70 71 72 74 75""",
}


def show(title, rows, digits=2):
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(digits).to_string()}")


def errors(forecast, actual):
    """Mean errors over areas, in percent, of two (area, sex, age) arrays."""
    totals = actual.sum((1, 2))
    return {
        "total error": 100 * np.mean(np.abs(forecast.sum((1, 2)) - totals) / totals),
        "age-sex error": 100 * np.mean(np.abs(forecast - actual).sum((1, 2)) / totals),
    }


def life_tables():
    file = DATA.parent / "oracles" / "life_table_abridged.json"
    rows = {}
    for case in json.loads(file.read_text())["cases"]:
        given = case["inputs"]
        starts = np.array(given["age_lower"])
        ax = np.r_[0.33, 1.558, np.diff(starts)[2:] / 2] if "q0" in given else None
        female = given["sex"] == "female"
        table = life_table(np.array(given["mx"]), starts, female, ax=ax, q0=given.get("q0"))
        rows[case["name"]] = {"greatest miss": np.abs(table.ex - case["expected"]).max()}
    show("Published life tables: life expectancy at every age, in years", rows, 4)


def thesis():
    def miss(text, years, national, name, sex=None, **options):
        printed = np.array(text.split(), float).reshape(-1, len(years))
        areas = [f"row {i}" for i in range(len(printed))]
        table = pd.DataFrame(
            [*(("", *pair) for pair in zip(years, national, strict=True))]
            + [(area, years[0], row[0]) for area, row in zip(areas, printed, strict=True)],
            columns=["area", "year", name],
        )
        options[name] = table.assign(sex=sex) if sex else table
        ages = ["0-14", "15-49", "50+"]
        cube = make_cube(np.full((len(areas), 2, 3, 1), 99), area=areas, age=ages, year=years[:1])
        made = project(cube, method="cohort-component", years=years, country="Kenya", **options)
        made = made[f"{name}_{sex}" if sex else name].values
        return {"rows": len(printed), "greatest miss": np.abs(made - printed).max()}

    rows = {"4.9 TFR": miss(TFR_ROWS, TFR_YEARS, NATIONAL_TFR, "tfr", tfr_limit=1.7)}
    for table, sex in (("4.11", "male"), ("4.12", "female")):
        given = E0_ROWS[sex], E0_YEARS, NATIONAL_E0[sex], "e0", sex
        rows[f"{table} e0, {sex}"] = miss(*given, e0_limit=(82.5, 84.5))
    show("Tables of Nthenge (2018)", rows, 3)


def against_wpp(country, step):
    people = read_wpp(country=country)["population"]
    launch = people.sel(year=[2020]).values[None]
    cube = make_cube(launch, area=["country"], age=list(people["age"].values), year=[2020])
    made = project(cube, method="cohort-component", years=2050, country=str(country), step=step)
    forecast, actual = made["population"].values[..., -1], people.sel(year=2050).values[None]
    return 100 * (forecast.sum() / actual.sum() - 1), errors(forecast, actual)["age-sex error"]


def wpp():
    columns = [f"{what}, step {n}" for n in (1, 5) for what in ("total", "age-sex")]
    rows = {
        country: dict(zip(columns, against_wpp(country, 1) + against_wpp(country, 5), strict=True))
        for country in ("Kenya", "Brazil", "France", "India", "Japan", "Nigeria")
    }
    show("2020 to 2050 against WPP's medium variant, in percent", rows)
    listed = pd.read_csv(DATA / "wpp2019" / "tfr.txt", sep="\t").query("country_code < 900")
    codes = dict(zip(listed["name"], listed["country_code"], strict=True))
    every = pd.DataFrame({name: against_wpp(code, 1) for name, code in codes.items()}).T.abs()
    print(
        f"All {len(every)} countries, step 1: {(every[0] < 1).sum()} within 1% in total;", end=" "
    )
    print(f"median total {every[0].median():.2f}, median age-sex {every[1].median():.2f}")
    print("Worst totals:", every[0].nlargest(4).round(1).to_dict())


def scored(censuses, actual, level=None, leave_out=(), **options):
    """Project to the date of ``actual`` under its national counts by sex and age."""
    year = actual["year"].item()
    control = popcube.aggregate(actual, "total")["population"].to_dataframe().reset_index()
    control = control[["year", "sex", "age", "population"]]
    dates = {year: actual["date"].values[0]}
    made = project(censuses, years=year, dates=dates, controls=control, **options)
    made, actual = (popcube.aggregate(cube, level)["population"] for cube in (made, actual))
    actual = actual.drop_sel(area=list(leave_out))
    return errors(made.sel(area=actual["area"]).values[..., -1], actual.values[..., 0])


def migration():
    rows = {}
    for country, file, years in (
        ("France", "france_departements", [1999, 2009, 2019]),
        ("Mexico", "mexico_states", [2000, 2010, 2020]),
        ("Indonesia", "indonesia_provinces", [2000, 2010, 2020]),
        ("Japan", "japan_municipalities", [2002, 2012, 2022]),
    ):
        cube = popcube.ingest(DATA / "backtest" / f"{file}.csv.gz").sel(year=years).compute()
        cube = cube.isel(area=(cube["population"].sum(["sex", "age"]).min("year") >= 100).values)
        plain = {"method": "cohort-component", "country": country}
        for name, options in {
            "no internal migration": plain,
            "residual": {**plain, "internal_migration": "residual"},
            "hamilton-perry": {"method": "hamilton-perry"},
            "ipf": {"method": "ipf"},
        }.items():
            key = f"{country} ({cube.sizes['area']}), {name}"
            rows[key] = scored(cube.isel(year=[0, 1]), cube.isel(year=[2]), **options)
    show("Ten years ahead under the true national counts, in percent", rows)


def kenya():
    inputs = Inputs(load_catalog("kenya-hiv"))
    census, options = read_censuses(inputs), inputs.resolve(inputs.catalog.projection.options)
    actual = popcube.aggregate(options["later_census"], "county")
    rates = {k: v for k, v in options.items() if k.startswith(("tfr", "country"))}
    methods = {
        "ipf": {"method": "ipf"},
        "cohort-component": {"method": "cohort-component", **rates},
    }
    rows = {name: scored(census, actual, "comparable", **how) for name, how in methods.items()}
    show("Kenya 2009 to 2019 on 43 areas, under the 2019 national counts, in percent", rows)


SECTIONS = {
    "life-tables": life_tables,
    "thesis": thesis,
    "wpp": wpp,
    "migration": migration,
    "kenya": kenya,
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS.get(section, lambda: sys.exit(__doc__))()
