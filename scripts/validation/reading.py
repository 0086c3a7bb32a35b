"""How often the table reader counts people twice, and how often it doubts a plain list of areas.

    python scripts/validation/reading.py [--tables 1000] [--lists 500]

The second part needs the backtest sets, under the folder that POPCUBE_DATA names.
"""

import argparse
import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from popcube.errors import InputError
from popcube.tables import read_cube

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from hierarchies import random_table

SETS = ["brazil_municipalities", "japan_municipalities", "usa_texas_counties_census"]
SETS += ["france_departements", "brazil_mesoregions", "mexico_states"]


def outcome(table, people):
    try:
        return "right" if read_cube(table, year=2020).population.sum() == people else "wrong"
    except InputError:
        return "refused"


def hierarchies(count):
    for seed in range(count):
        sample = random_table(seed)
        yield outcome(sample.table, sample.people)


def plain_lists(count, folder):
    """Runs of real areas with no sums among them, in more or less detail, some of them rounded."""
    cubes = [read_cube(folder / f"{name}.csv.gz").isel(year=-1) for name in SETS]
    rng = np.random.default_rng(0)
    for _ in range(count):
        cube = cubes[rng.integers(len(cubes))]
        size = min(cube.sizes["area"], rng.choice([5, 8, 12, 20, 30, 50, 120]))
        start = rng.integers(cube.sizes["area"] - size + 1)
        people = cube.population.values[start : start + size]
        cuts = [[0], [0, 3, 13], list(range(17))][rng.integers(3)]
        people = np.add.reduceat(people, cuts, axis=2)
        sexes = ["Male", "Female"] if rng.integers(2) else ["Total"]
        people = people if len(sexes) == 2 else people.sum(axis=1)
        ends = [f"-{5 * cut - 1}" for cut in cuts[1:]] + ["+"]
        ages = [f"{5 * cut}{end}" for cut, end in zip(cuts, ends, strict=True)]
        unit = rng.choice([1, 1, 10, 100])
        counts = np.round(people.reshape(size, -1) / unit) * unit
        table = pd.DataFrame(counts, columns=[f"{sex} {age}" for sex in sexes for age in ages])
        table.insert(0, "District", ["".join(rng.choice(list("bdklmaeiou"), 9)) for _ in counts])
        yield outcome(table, counts.sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=1000)
    parser.add_argument("--lists", type=int, default=500)
    given = parser.parse_args()
    trials = {"random hierarchies": hierarchies(given.tables)}
    if folder := os.environ.get("POPCUBE_DATA"):
        trials["plain lists of real areas"] = plain_lists(given.lists, Path(folder) / "backtest")
    print("| tables | right | refused | wrong |\n|---|---|---|---|")
    for name, outcomes in trials.items():
        found = Counter(outcomes)
        print(f"| {name} | {found['right']} | {found['refused']} | {found['wrong']} |", flush=True)


if __name__ == "__main__":
    main()
