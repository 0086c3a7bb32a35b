"""Record how the first release's intervals did, which later ones are measured against.

    POPCUBE_DATA=... python scripts/validation/released_intervals.py SRC

SRC is the `src` folder of that release. The measures are kept in released_intervals.json.
"""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
from backtest_sets import LONG_TRIALS, TRIALS, cube_of

from popcube.evaluation import interval_scores

RECORD = Path(__file__).with_suffix(".json")
_BOUNDS = """
import pickle, sys, popcube
made = []
for known, year in pickle.load(sys.stdin.buffer):
    cube = popcube.project(known, method="auto", years=year, fractional=True, intervals=True)
    ends = popcube.interval(cube := cube.compute())
    both = (ends.lower, ends.upper), (cube.population_lower, cube.population_upper)
    made.append([[side.values[..., -1] for side in sides] for sides in both])
pickle.dump(made, sys.stdout.buffer)
"""


def released_measures(name: str, years: tuple[int, ...]) -> dict[str, float]:
    return json.loads(RECORD.read_text(encoding="utf-8"))[f"{name} {years}"]


def scored_areas(counts: np.ndarray) -> np.ndarray:
    """Those that `backtest` scores: with 100 people at the last two dates."""
    return counts[..., -2:].sum((1, 2)).min(1) >= 100


def main(source: str) -> None:
    trials = [(n, years) for each in (TRIALS, LONG_TRIALS) for n in each for years in each[n]]
    asked = []
    for name, years in trials:
        known = cube_of(name, years[:-1])
        sexes = np.where(known["sex"] == "total", "female", known["sex"]).astype(object)
        asked.append((known.assign_coords(sex=sexes), years[-1]))
    done = subprocess.run(
        [sys.executable, "-c", _BOUNDS],
        input=pickle.dumps(asked),
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": source},
        check=True,
    )
    lines = []
    for (name, years), bounds in zip(trials, pickle.loads(done.stdout), strict=True):
        counts = cube_of(name, years)["population"].values
        areas = interval_scores.by_area(*bounds, counts[..., -1])
        means = {key: round(each[scored_areas(counts)].mean(), 2) for key, each in areas.items()}
        lines.append(f'  "{name} {years}": {json.dumps(means)}')
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
