"""Print how near implied births come to official, booked and the UN's ones.

    python scripts/validation/births.py RUN

RUN is a run of the catalog kenya. Needs the public data, in the folder that POPCUBE_DATA names.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import rdata

import popcube
from popcube.cube.matching import plain_name
from popcube.cube.schema import make_cube
from popcube.sources.wpp import read_wpp

DATA = Path(os.environ["POPCUBE_DATA"])
COUNTRIES = ("NER", "NGA", "KEN", "EGY", "IND", "PHL", "BRA", "CHN", "JPN", "DEU")


def births(cube, level=None):
    return popcube.indicator(cube, "births_per_year", level=level)


def say(what, ratios):
    least, most = 100 * (np.percentile(ratios, [0, 100]) - 1)
    print(f"{what}: {least:+.1f}% to {most:+.1f}%")


def against_the_un(country):
    """Births of each five years from 2020 to 2040, over the UN's rates times its women."""
    wpp = read_wpp(country=country, revision=2024)
    launch = wpp["population"].sel(year=[2020]).values[None]
    census = make_cube(launch, area=["all"], age=list(wpp["age"].values), year=[2020])
    cube = popcube.project(census, method="ipf", years="2021:2039", country=country)
    women = wpp["population"].sel(sex="female", age=wpp["mother_age"].values)
    ratios = []
    for start in (2020, 2025, 2030, 2035):
        rates = (wpp["tfr"] * wpp["fertility_share"]).sel(period=start).values
        expected = rates @ women.interp(year=start + 2).values
        ratios.append(births(cube).sel(year=slice(start, start + 4)).sum().item() / expected)
    return ratios


def against_kenyas_office(run):
    [table] = rdata.read_rda(DATA / "kenya/knbs_projections/components.rda").values()
    table = table[(table["component"] == "Births") & (table["year"] == "2026-30")]
    names = table["county"].astype(str).replace("Nairobi City", "Nairobi")
    official = dict(zip(map(plain_name, names), table["value"], strict=True))
    found = births(popcube.open_cube(run), "county").sel(year=slice(2026, 2030)).sum("year")
    return found.values / [official[plain_name(name)] for name in found["name"].values]


def against_booked(census, country, **options):
    """Implied births over booked ones, by area and year."""
    options |= {"country": country, "revision": 2024, "years": "2020:2040"}
    cube = popcube.project(census, method="cohort-component", **options).compute()
    implied, booked = births(cube[["population"]]), births(cube)
    later = {"year": slice(cube.attrs["launch_year"] + 3, None)}
    say(f"{country}, each area and year from the third", (implied / booked).sel(later))
    say(
        f"{country}, the same for the nation", (implied.sum("area") / booked.sum("area")).sel(later)
    )
    say(f"{country}, each area before that", (implied / booked)[:, :3])


def main(run):
    warnings.simplefilter("ignore")
    say("Kenya's counties, 2026-2030", against_kenyas_office(run))
    say("Ten countries", [against_the_un(country) for country in COUNTRIES])
    kenya = popcube.aggregate(popcube.open_cube(run), "county")[["population"]].sel(year=[2019])
    against_booked(kenya, "Kenya")
    against_booked(DATA / "backtest/mexico_states.csv.gz", "Mexico", internal_migration="residual")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)
