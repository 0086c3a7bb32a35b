"""Print the figures of docs/evidence/cohorts.md on the method hiv.

    python scripts/validation/hiv.py botswana
    python scripts/validation/hiv.py kenya RUN      the folder of `popcube run kenya-hiv`
    python scripts/validation/hiv.py unfitted
    python scripts/validation/hiv.py catalogs KENYA KENYA_HIV KENYA_WRA      three runs' folders

Needs POPCUBE_DATA.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import popcube
from popcube.catalog.censuses import prepared_censuses
from popcube.catalog.inputs import Inputs
from popcube.catalog.spec import load_catalog
from popcube.cube.ages import age_groups
from popcube.cube.schema import SEXES, make_cube
from popcube.methods.project import project

DATA = Path(os.environ.get("POPCUBE_DATA") or sys.exit("Set POPCUBE_DATA to the public data"))
AGES = age_groups(5, 80)
CHILDREN, ADULTS, YOUNG, MOTHERS = AGES[:3], AGES[3:], AGES[3:5], AGES[3:10]
UNAIDS = {
    "living_with_hiv": "People Living with HIV",
    "new_infections": "New HIV Infections",
    "aids_deaths": "AIDS-Related Deaths",
}


def show(title, table, digits=2):
    print(f"\n{title}\n{table.round(digits).to_string()}")


def botswana():
    theirs = pd.read_csv(DATA / "hiv/botswana_spectrum_outputs.csv", index_col=[1, 2, 0])
    theirs = theirs.to_xarray().sel(sex=list(SEXES), age=AGES)
    file, rows = next(DATA.glob("hiv/bwa_aim-adult*")), {}
    for launch in (1980, 2000):
        census = theirs["population"].sel(year=[launch]).values[None]
        cube = make_cube(census, area=["Botswana"], age=AGES, year=[launch])
        made = project(cube, method="hiv", years=f"{launch + 1}:2025", spectrum=file).isel(area=0)
        ours, own = (each.sel(age=ADULTS, year=slice(2005, 2025)) for each in (made, theirs))
        for name in UNAIDS:
            ratio = ours[f"{name}_by_age"].sum(["sex", "age"]) / own[name].sum(["sex", "age"])
            rows[launch, name] = 100 * (ratio.to_series() - 1).agg(["min", "max"])
        gap = ours["living_with_hiv_by_age"] / ours["population"]
        gap = (gap - own["living_with_hiv"] / own["population"]).sel(year=2020)
        rows[launch, "prevalence in 2020, points"] = 100 * gap.to_series().agg(["min", "max"])
    show("Botswana's adults against Spectrum, 2005-2025, in percent", pd.DataFrame(rows).T, 1)


def against_unaids(cube, title):
    years = [2010, 2015, 2020]
    unaids = pd.read_csv(DATA / "hiv/unaids_kenya.csv", index_col="Year").loc[years]
    country, rows = popcube.aggregate(cube, "total").isel(area=0), {}
    # The first stored year's events are those since census night.
    days = country["date"].diff("year").sel(year=years) / np.timedelta64(1, "D")
    country = country.sel(year=years)
    for name, heading in UNAIDS.items():
        ours = country[f"{name}_by_age"] * (1 if name == "living_with_hiv" else 365.25 / days)
        everyone = "Total" if name == "living_with_hiv" else "All Ages"
        total, children, men, women = (
            unaids[f"Data.{heading}.{group}"]
            for group in (everyone, "Children", "Male Adults", "Female Adults")
        )
        adults = ours.sel(age=ADULTS).sum("age")
        share = (adults.sel(sex="female") / adults.sum("sex")).to_series()
        young = ours.sel(age=CHILDREN).sum(["sex", "age"]).to_series()
        rows[name, "all, %"] = ours.sum(["sex", "age"]).to_series() / total - 1
        rows[name, "women's share, points"] = share - women / (men + women)
        rows[name, "children, %"] = young / children - 1
    young = country.sel(age=YOUNG).sum("age")
    for sex, heading in zip(SEXES, ("Young Men", "Young Women"), strict=True):
        ours = 100 * (young["living_with_hiv_by_age"] / young["population"]).sel(sex=sex)
        rows["prevalence", f"{heading}, %"] = (
            ours.to_series() / unaids[f"Data.HIV Prevalence.{heading}"] - 1
        )
    ours = (100 * country["adults_with_hiv"] / country["adults"]).to_series()
    rows["prevalence", "15-49, %"] = ours / unaids["Data.HIV Prevalence.Adults"] - 1
    show(f"Kenya against UNAIDS: {title}", 100 * pd.DataFrame(rows).T, 1)


def scenarios_of(run):
    listed = json.loads(Path(run, "run.json").read_text(encoding="utf-8"))["scenarios"]
    return {each["name"]: popcube.open_cube(Path(run, each["cube"])).compute() for each in listed}


def kenya(run):
    cubes = scenarios_of(run)
    reference = cubes["interventions"]
    against_unaids(reference, "the catalog")
    print(
        *(s for s in reference.attrs["steps"] + reference.attrs["checks"] if "preval" in s),
        sep="\n",
    )
    show("In 2022", reference[[*UNAIDS, "on_art"]].sel(year=2022).sum().to_pandas())
    rows = {}
    for name, cube in cubes.items():
        last, late = cube.sel(year=2030), cube.sel(year=slice(2026, 2030))
        rows[name] = {
            "millions": last["population"].sum().item() / 1e6,
            "prevalence": 100 * (last["adults_with_hiv"].sum() / last["adults"].sum()).item(),
            "mean county e0": last["e0"].mean().item(),
            **{
                f"{n}, 2026-30": late[n].sum().item()
                for n in ("new_infections", "aids_deaths", "deaths")
            },
        }
    show("The scenarios in 2030", pd.DataFrame(rows).T)


def unfitted():
    inputs = Inputs(load_catalog("kenya-hiv"))
    options = inputs.resolve(inputs.catalog.projection.options) | {"parameters": None}
    cube = project(prepared_censuses(inputs), method="hiv", years="2010:2020", **options)
    against_unaids(cube, "without the catalog's three fitted parameters")


def catalogs(kenya, kenya_hiv, kenya_wra):
    official, hiv, wra = (
        next(iter(scenarios_of(run).values())) for run in (kenya, kenya_hiv, kenya_wra)
    )
    official = popcube.aggregate(official, "county").sel(area=hiv["area"])
    wra, rows = wra.sel(area=hiv["area"]), {}

    def women(cube):
        return cube["population"].sel(sex="female", age=MOTHERS).sum("age")

    def everyone(cube):
        return cube["population"].sum(["sex", "age"])

    for name, cube, count in (
        ("kenya-hiv, all", hiv, everyone),
        ("kenya-hiv, women 15-49", hiv, women),
        ("kenya-wra, women 15-49", wra, women),
    ):
        for year in (2019, 2020, 2030):
            ours, theirs = (count(each).sel(year=year).to_series() for each in (cube, official))
            gap = 100 * (ours / theirs - 1)
            worst = gap.abs().nlargest(4).index
            rows[name, year] = {
                "country, %": round(100 * (ours.sum() / theirs.sum() - 1), 1),
                "median county, %": round(gap.abs().median(), 1),
                "over 10%": (gap.abs() > 10).sum(),
                "over 20%": (gap.abs() > 20).sum(),
                "furthest": ", ".join(f"{area} {gap[area]:+.0f}" for area in worst),
            }
    show("Against kenya, whose 2019 is the census", pd.DataFrame(rows).T)
    draws = wra["population_draws"].sel(age=MOTHERS).sum(["sex", "age"])
    for year in (2020, 2030):
        low, high = draws.sel(year=year).quantile([0.05, 0.95], "draw").values
        theirs = women(official).sel(year=year).values
        level = women(wra).sel(year=year).sum().item() / theirs.sum()
        outside = [((each < low) | (each > high)).sum() for each in (theirs, level * theirs)]
        print(
            f"{year}: kenya is outside kenya-wra's 90% interval in {outside[0]} counties,", end=" "
        )
        print(f"and in {outside[1]} at the same national total")
    growth = (everyone(cube).sel(area="Mandera", year=2030) for cube in (hiv, official))
    counted = everyone(official).sel(area="Mandera", year=2019)
    print("Mandera, 2030 over its 2019 census, in kenya-hiv and kenya:", end=" ")
    print(*(f"{100 * (each / counted - 1).item():+.0f}%" for each in growth))


if __name__ == "__main__":
    section = {f.__name__: f for f in (botswana, kenya, unfitted, catalogs)}.get(
        "".join(sys.argv[1:2])
    )
    (section or sys.exit(__doc__))(*sys.argv[2:])
