"""Print further figures on the methods' accuracy; forecasts.py prints the main ones.

    POPCUBE_DATA=... python scripts/validation/accuracy.py [PART ...]

Exits with 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from backtest_sets import FILES, MAIN, MODELLED, cube_of, data_folder, print_table, table_of
from forecasts import error
from published import mose_table, nthenge_table

import popcube
from popcube.cube.ages import age_groups, regroup_ages
from popcube.cube.schema import make_cube
from popcube.methods.project import project

PLAIN = "hamilton-perry"
# Other origins, gaps and horizons: the dates that the methods see, then the target.
FURTHER = {
    "Japan": [
        (2012, 2017, 2022),
        (1997, 2002, 2007, 2012, 2017, 2022),
        (1997, 2002, 2007, 2012, 2022),
        (2002, 2012, 2017),
        (1997, 2012, 2022),
    ],
    "France": [
        (2009, 2014, 2019),
        (1979, 1989, 1999, 2009, 2019),
        (1999, 2009, 2014),
    ],
}


def dates(years: tuple[int, ...]) -> str:
    known = ", ".join(map(str, years[:-1])) if len(years) <= 4 else f"{years[0]} … {years[-2]}"
    return f"{known} → {years[-1]}"


def iceland() -> xr.Dataset:
    """Eight regions by single year of age. No choice of a term or a weight looked at them."""
    path = data_folder() / "untidy" / "iceland_1998_2017_MAN02005.csv"
    table = pd.read_csv(path, sep=";", encoding="latin-1", skiprows=2)
    regions = table.iloc[:, 0].unique()
    counts = table.iloc[:, 2:].to_numpy().reshape(len(regions), 110, 20, 2).transpose(0, 3, 1, 2)
    cube = make_cube(counts, area=regions, age=age_groups(1, 109), year=range(1998, 2018))
    return regroup_ages(cube, age_groups(1, 100))


def further() -> None:
    cases = [(c, years, cube_of(c, years), c) for c in FURTHER for years in FURTHER[c]]
    single = iceland()
    fives = regroup_ages(single, age_groups(5, 85))
    for name, cube, years in (
        ("Iceland", fives, (2007, 2012, 2017)),
        ("Iceland", fives, (1998, 2007, 2017)),
        ("Iceland, single years", single, (2007, 2012, 2017)),
        ("Iceland, single years", single, (2001, 2009, 2017)),
        ("Iceland, single years", single, (2006, 2016, 2017)),
    ):
        cases.append((name, years, cube.sel(year=list(years)), None))
    rows = []
    for name, years, cube, without in cases:
        plain, own = error(cube, PLAIN), error(cube, without=without)
        rows.append([f"{name} {dates(years)}", f"{plain:.2f}", f"{own:.2f}", f"{own / plain:.2f}"])
    header = ["backtest", PLAIN, "auto, fitted without the set", "ratio"]
    print_table("Other origins, gaps and horizons: mean age-sex error", header, rows)


def controls() -> None:
    kinds = {"country by sex and age": ("total", True), "each area's total": ("area", False)}
    rows = []
    for kind, (level, by_age) in kinds.items():
        rows.append([kind])
        for country in FILES:
            cube = cube_of(country, MAIN[country])
            found = popcube.backtest(
                cube, methods=["auto", PLAIN], true_totals=level, by_age=by_age
            )
            errors = found.table["age_sex_error"]
            rows[-1].append(f"{errors['auto'] / errors[PLAIN]:.2f}")
    title = "With true controls: auto's error over Hamilton-Perry's (in-sample)"
    print_table(title, ["controls", *FILES], rows)


def methods() -> None:
    variants = {
        f"{PLAIN}:change=mixed": {"change": "mixed"},
        f"{PLAIN}:shrink_to=parent": {"shrink_to": "parent"},
        f"{PLAIN}:change=mixed,shrink_to=parent": {"change": "mixed", "shrink_to": "parent"},
    }
    variants = {label: {"method": PLAIN, **options} for label, options in variants.items()}
    table = pd.DataFrame(
        {
            country: pd.concat(
                popcube.backtest(cube_of(country, MAIN[country]), methods=chosen).table
                for chosen in (None, variants)
            )["age_sex_error"]
            for country in FILES
        }
    )
    table = table.iloc[np.log(table).mean(axis=1).argsort(kind="stable")].map("{:.2f}".format)
    rows = [[f"`{name}`", *row] for name, row in table.iterrows()]
    print_table(f"Every method's mean age-sex error. {MODELLED}", ["method", *FILES], rows)


def papers() -> bool:
    folder = data_folder().resolve().parent / "papers"
    if not folder.is_dir():
        print("\nThe papers' texts are not in a folder `papers` beside POPCUBE_DATA: skipped.")
        return True
    mose, nthenge = mose_table(folder), nthenge_table(folder)
    gaps = (mose.filter(like="own").to_numpy() - mose.filter(like="printed").to_numpy()).T
    rows = [
        [f"Mose et al., Table 2, {name}", len(mose), f"{np.abs(gap).max():.2f} points"]
        for name, gap in zip(("TAPE", "MAPE"), gaps, strict=True)
    ]
    apart = (nthenge["own"] - nthenge["printed"]).abs()
    rows.append(["Nthenge, Table 4.4", len(nthenge), f"{apart.max():.1f} persons"])
    print_table("Published tables, recomputed", ["table", "figures", "largest difference"], rows)
    return bool(np.abs(gaps).max() < 0.1 and apart.max() < 2)


def kenya() -> None:
    """No backtest is possible with two censuses: this only shows that auto is plausible."""
    from popcube.catalog.readers import kenya as readers

    folder = data_folder() / "kenya"
    late = readers.census_2019(table=folder / "census2019" / "V3_T2.3.rda")
    late = popcube.aggregate(late, "comparable")
    early = readers.census_2009(ages=next((folder / "census2009").glob("age*.sql")))
    both = [early.sel(area=late["area"].values), late]
    cube = make_cube(
        np.concatenate([census["population"].values for census in both], axis=-1),
        **{name: late[name].values for name in ("area", "age")},
        **{name: np.concatenate([c[name].values for c in both]) for name in ("year", "date")},
    )
    official = readers.official_projections(
        yearly=folder / "knbs_projections" / "pop1.rda",
        five_yearly=folder / "knbs_projections" / "pop5.rda",
    )
    sums = official.groupby("year")["population"].sum()
    rows = [["official", *(f"{sums[year] / 1e6:.1f}" for year in (2030, 2045)), ""]]
    for method in ("auto", PLAIN):
        people = project(cube, method=method, years="2030,2045")["population"].values.sum((1, 2))
        growth = people[:, -1] / people[:, 0]
        millions = (f"{total / 1e6:.1f}" for total in people.sum(0)[1:])
        rows.append([method, *millions, f"{growth.min():.2f} to {growth.max():.2f}"])
    header = ["projection", "2030, millions", "2045, millions", "areas' 2045 over 2019"]
    print_table("Kenya's 43 comparable areas, from 2009 and 2019, without controls", header, rows)


def speed() -> bool:
    command = [Path(sys.executable).with_name("popcube"), "backtest", table_of("Brazil"), "--json"]
    start, before = time.perf_counter(), sum(os.times()[2:4])
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    seconds = time.perf_counter() - start
    count, took = (
        len(found["methods"]),
        f"{seconds:.1f} s ({sum(os.times()[2:4]) - before:.1f} s of CPU)",
    )
    print(f"\n`popcube backtest` of {count} methods on {found['areas']:,} areas: {took}")
    return seconds < 20 and not found["skipped"]


_PARTS = (further, controls, methods, papers, kenya, speed)
PARTS = {part.__name__: part for part in _PARTS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(PARTS)}")
    asked = parser.parse_args().parts or PARTS
    if unknown := set(asked) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    if missed := [name for name in asked if PARTS[name]() is False]:
        sys.exit(f"Missed the target of: {', '.join(missed)}")


if __name__ == "__main__":
    main()
