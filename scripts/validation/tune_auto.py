"""Fit the weights of `auto`.

    POPCUBE_DATA=... python scripts/validation/tune_auto.py [--write]

The areas' weights come from the four backtest sets, and are also fitted without each in turn. The
whole population's come from the other countries of WPP 2019, so no set has a say in them.
"""

import argparse
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from backtest_sets import FILES, cube_of, data_folder, print_table

from popcube.cube.hierarchy import grouping
from popcube.methods.auto import forecast
from popcube.methods.auto.ladder import Ladder
from popcube.methods.auto.learning import Lesson, fit, local_lessons, whole_lessons

# Dates a step apart; the last is forecast from the others.
LESSONS = {
    "Japan": [
        *[(year - 10, year, year + 10) for year in (2007, 2012)],
        (2002, 2007, 2012),
        (2012, 2017, 2022),
        (1997, 2002, 2007, 2012),
        (2007, 2012, 2017, 2022),
    ],
    "Texas": [(2000, 2010, 2020)],
    "France": [
        *[(year - 10, year, year + 10) for year in (1989, 1999, 2009)],
        *[(year - 5, year, year + 5) for year in (1994, 2004, 2014)],
        *[(year - 20, year - 10, year, year + 10) for year in (1999, 2009)],
        *[(year - 10, year - 5, year, year + 5) for year in (1999, 2014)],
    ],
    "Brazil": [(2000, 2010, 2020)],
}
BACKTESTED = ("Japan", "United States of America", "France", "Brazil", "Iceland")
WPP_LAUNCHES = (1995, 2000, 2005, 2010)
# WPP's series are smooth, and a census is not: errors of coverage at 0-4, 5-9 and older ages.
CENSUS_ERROR = np.array([0.03, 0.02] + [0.01] * 15)


def countries() -> dict[int, np.ndarray]:
    """Each year's (country, sex, age) counts, closed at 80+, with errors like a census's."""
    tables = [pd.read_csv(data_folder() / "wpp2019" / f"pop{sex}.txt", sep="\t") for sex in "MF"]
    kept = (tables[0]["country_code"] < 900) & ~tables[0]["name"].isin(BACKTESTED)
    rng, years = np.random.default_rng(0), {}
    for year in range(WPP_LAUNCHES[0] - 10, WPP_LAUNCHES[-1] + 11, 5):
        counts = np.stack([t.loc[kept, str(year)].to_numpy().reshape(-1, 21) for t in tables], 1)
        counts = 1000 * np.add.reduceat(counts, np.arange(17), axis=-1)
        years[year] = counts * np.exp(rng.normal(size=(len(counts), 1, 17)) * CENSUS_ERROR)
    large = years[2000].sum((1, 2)) > 500_000
    return {year: counts[large] for year, counts in years.items()}


def lessons_of(country: str, weights: dict[str, float]) -> list[Lesson]:
    """Weighted so that each country counts alike, however large its errors."""
    lessons = []
    for years in LESSONS[country]:
        cube = cube_of(country, years)
        states = list(np.moveaxis(cube["population"].values, -1, 0).astype(float))
        ladder = Ladder(0, cube.sizes["age"], True, years[1] - years[0])
        found = local_lessons(states, ladder, grouping(cube, "parent").index, weights)
        plain = sum(lesson.importance @ np.abs(lesson.error) for lesson in found)
        lessons += [lesson.weighing(1 / plain / len(LESSONS[country])) for lesson in found]
    return lessons


@cache
def _whole_weights() -> dict[str, float]:
    years = countries()
    lessons = [
        lesson.weighing(10 / step)
        for step in (5, 10)
        for year in WPP_LAUNCHES
        for lesson in whole_lessons(
            years[year - step], years[year], years[year + step], Ladder(0, 17, True, step)
        )
    ]
    return fit(lessons, dict.fromkeys(forecast.shipped_weights(), 0.0))


@cache
def tuned(without: str | None = None) -> dict[str, float]:
    """All weights, from zero. Children's terms need a forecast of mothers, hence two rounds."""
    weights = _whole_weights()
    for _ in range(2):
        used = [country for country in FILES if country != without]
        weights = fit([each for c in used for each in lessons_of(c, weights)], weights)
    return {name: round(weight, 3) for name, weight in weights.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the package's weights")
    write = parser.parse_args().write
    fits = [tuned(), *(tuned(country) for country in FILES)]
    rows = [[name, *(f"{weights[name]:.2f}" for weights in fits)] for name in fits[0]]
    print_table("Weights", ["term", "all sets", *(f"without {c}" for c in FILES)], rows)
    if write:
        path = Path(forecast.__file__).with_name("weights.json")
        path.write_text(json.dumps(fits[0], indent=2) + "\n")


if __name__ == "__main__":
    main()
