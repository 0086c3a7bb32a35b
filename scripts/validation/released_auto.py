"""Record the errors of the first release's `auto`, which later ones are measured against.

    POPCUBE_DATA=... python scripts/validation/released_auto.py SRC

SRC is the `src` folder of that release. It takes no cube without sexes, so totals are given to it
as one sex. The errors are kept in released_auto.json.
"""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
from backtest_sets import LONG_TRIALS, TRIALS, cube_of, mean_error

RECORD = Path(__file__).with_suffix(".json")
_FORECASTS = """
import pickle, sys, popcube
made = [
    popcube.project(known, method="auto", years=year, fractional=True).population.values[..., -1]
    for known, year in pickle.load(sys.stdin.buffer)
]
pickle.dump(made, sys.stdout.buffer)
"""


def _key(name: str, years: tuple[int, ...]) -> str:
    return f"{name} {' '.join(map(str, years))}"


def released_error(name: str, years: tuple[int, ...]) -> float:
    return json.loads(RECORD.read_text(encoding="utf-8"))[_key(name, years)]


def main(source: str) -> None:
    trials = [(n, years) for each in (TRIALS, LONG_TRIALS) for n in each for years in each[n]]
    asked = []
    for name, years in trials:
        known = cube_of(name, years[:-1])
        sexes = np.where(known["sex"] == "total", "female", known["sex"]).astype(object)
        asked.append((known.assign_coords(sex=sexes), years[-1]))
    done = subprocess.run(
        [sys.executable, "-c", _FORECASTS],
        input=pickle.dumps(asked),
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": source},
        check=True,
    )
    errors = {
        _key(*trial): round(mean_error(made, cube_of(*trial)), 3)
        for trial, made in zip(trials, pickle.loads(done.stdout), strict=True)
    }
    RECORD.write_text(json.dumps(errors, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
