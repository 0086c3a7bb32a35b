"""Forecast held-out censuses of Indonesia, Mexico and Brazil with `bayes`, and score the cells.

A cell is the women of one area and one five-year group within 15-49. Each trial is run on the
censuses as counted, and again with a tenth of the areas overcounted by 30-100% at the launch. Both
are scored on the true later counts. Needs POPCUBE_DATA.

    python scripts/validation/bayes_censuses.py [--fit quick] [--trials Mexico:2020] [--censuses 2]
"""

import argparse
import os
import warnings
from itertools import product
from pathlib import Path

import numpy as np

import popcube
from popcube.sources.wpp import read_wpp

# Each country's table, and its censuses. Mexico's counts of 1995 and 2005 are not censuses.
COUNTRIES = {
    "Indonesia": ("indonesia_provinces", [1971, 1980, 1990, 2000, 2010, 2020]),
    "Mexico": ("mexico_states", [1990, 2000, 2010, 2020]),
    "Brazil": ("brazil_mesoregions", [1980, 1991, 2000, 2010]),
}
LAST = ["Indonesia:2020", "Mexico:2020", "Brazil:2010"]
AGES = [f"{x}-{x + 4}" for x in range(15, 50, 5)]
HEADER = [
    *("trial", "launch counts", "`bayes`", "straight line", "proportional"),
    *("`bayes`, fitted", "straight line, fitted", "proportional, fitted"),
    *("in the 90% interval", "launch counts doubted: rightly, wrongly", "largest R-hat"),
]


def overcounted(census, seed):
    """The censuses with a tenth of the areas 30-100% too high in the last, and those areas."""
    rng, areas = np.random.default_rng(seed), census.sizes["area"]
    chosen = rng.choice(areas, round(areas / 10), replace=False)
    people = census["population"].values.astype(float)
    people[chosen, ..., -1] *= rng.uniform(1.3, 2, (len(chosen), 1, 1))
    spoiled = census.copy(data={"population": np.rint(people).astype(int)})
    return spoiled, set(census["area"].values[chosen])


def women(cube, year):
    return cube["population"].sel(sex="female", age=AGES, year=year).values.astype(float)


def extrapolations(known, target):
    """Each cell in a straight line, and by a constant proportional change."""
    years = known["year"].values[-2:]
    base, launch = (women(known, year) for year in years)
    ahead = (target - years[1]) / (years[1] - years[0])
    return np.maximum(launch + (launch - base) * ahead, 0), launch * (launch / base) ** ahead


def errors(forecast, counted):
    """The root mean square of the cells' relative errors, and their mean size, in percent."""
    relative = 100 * (forecast / counted - 1)
    return f"{np.sqrt(np.mean(relative**2)):.1f} ({np.abs(relative).mean():.1f})"


def trial(name, spoil, arguments):
    """One row of the table."""
    country, target = name.split(":")[0], int(name.split(":")[1])
    table, years = COUNTRIES[country]
    census = popcube.ingest(Path(os.environ["POPCUBE_DATA"], f"backtest/{table}.csv.gz"))
    known = census.sel(year=[year for year in years if year < target][-arguments.censuses :])
    known, spoiled = overcounted(known, arguments.seed) if spoil else (known, set())
    # Indonesia's table lacks Aceh and Papua, so the UN's series gives only its trend.
    options = {"country": country, "trend_only": country == "Indonesia"}
    options |= {"fit": arguments.fit, "draws": arguments.draws}
    cube = popcube.project(known, method="bayes", years=target, **options)

    counted, launch = women(census, target), known["year"].values[-1]
    un = read_wpp(country=country)["population"].sel(sex="female", age=AGES)
    growth = (un.interp(year=target) / un.interp(year=launch)).values
    national = women(census, launch).sum(0) * growth
    forecasts = [women(cube, target), *extrapolations(known, target)]
    forecasts += [cells * national / cells.sum(0) for cells in forecasts]
    lower, upper = (cube[f"population_{end}"].sel(year=target)[:, 0] for end in ("lower", "upper"))
    doubts = cube.attrs["method"].get("doubted_counts", [])
    doubted = {d["area"] for d in doubts if d["year"] == launch and d["probability"] > 0.5}
    return [
        f"{country} {target}",
        f"{len(spoiled)} overcounted" if spoil else "as counted",
        *(errors(cells, counted) for cells in forecasts),
        f"{np.mean((lower.values <= counted) & (counted <= upper.values)):.0%}",
        f"{len(doubted & spoiled)}, {len(doubted - spoiled)}",
        cube.attrs["diagnostics"].get("max_rhat", ""),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", nargs="+", default=LAST, help="COUNTRY:YEAR, to hold out")
    parser.add_argument("--censuses", type=int, default=9, help="fit only the last so many")
    parser.add_argument("--fit", choices=["nuts", "quick"], default="nuts")
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1, help="chooses the overcounted areas")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for row in (HEADER, ["---"] * len(HEADER)):
        print("| " + " | ".join(row) + " |")
    for name, spoil in product(arguments.trials, (False, True)):
        print("| " + " | ".join(map(str, trial(name, spoil, arguments))) + " |", flush=True)


if __name__ == "__main__":
    main()
