"""Alexander and Alkema's test on real data: fit four dates ten years apart, predict the next.

The cells are women 15-49 by five-year group in France's 96 départements. Every method is given
World Population Prospects 2019 for the target year, which was published in 2019 and so is not a
true forecast of it. Needs POPCUBE_DATA.

    python scripts/validation/bayes_france.py [--target 2019] [--fit quick]
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

import popcube
from popcube.cube.ages import regroup_ages
from popcube.cube.schema import make_cube
from popcube.evaluation.calibration import posterior_scores, relative_errors
from popcube.sources.wpp import read_wpp


def national_controls(census, target):
    """The UN's France by sex and age, between its five-yearly figures."""
    people = read_wpp(country="France")["population"].interp(year=[target])
    cube = make_cube(people.values[None], area=["total"], age=people["age"].values, year=[target])
    return regroup_ages(cube, list(census["age"].values))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--target", type=int, choices=[1999, 2009, 2019], default=2019)
    parser.add_argument("--fit", choices=["nuts", "quick"], default="nuts")
    arguments = parser.parse_args()
    target = arguments.target
    census = popcube.ingest(Path(os.environ["POPCUBE_DATA"], "backtest/france_departements.csv.gz"))
    known = census.sel(year=list(range(1979, target, 10)))
    controls = national_controls(census, target)

    started = time.process_time()
    bayes = popcube.project(
        known, method="bayes", years=target, country="France", fit=arguments.fit
    )
    seconds = time.process_time() - started
    bayes = bayes[["population", "population_draws"]].sel(year=[target])

    def women(cube, year=target):
        cells = cube["population"].sel(sex=["female"], age=bayes["age"].values, year=[year])
        return cells.values.astype(float)

    def held(cells):
        """The factor for each age that fits the cells to the controls, as `--controls` does."""
        return women(controls) / cells.sum(0)

    launch, base = women(known, target - 10), women(known, target - 20)
    straight, proportional = 2 * launch - base, launch**2 / base
    forecasts = {
        "bayes, national series as its soft constraint": women(bayes),
        "bayes, fitted to the series": women(bayes) * held(women(bayes)),
        **{
            f"{method}, fitted to the series": women(
                popcube.project(known, method=method, years=target, controls=controls)
            )
            for method in ("auto", "linear")
        },
        "each cell in a straight line, fitted to the series": straight * held(straight),
        "each cell by its last ratio, fitted to the series": proportional * held(proportional),
        "each cell in a straight line, no series": straight,
    }
    counted = women(census)
    errors = {
        name: relative_errors(counted, cells)
        | {"rmse of totals": relative_errors(counted.sum(2), cells.sum(2))["rmse"]}
        for name, cells in forecasts.items()
    }
    print(f"Relative errors in {target}, %, over {counted.size} cells")
    print((100 * pd.DataFrame(errors).T).round(2).to_string())

    linear = bayes[["population"]].copy(data={"population": straight * held(straight)})
    factor = held(women(bayes))
    fitted = bayes.copy(data={name: values.values * factor for name, values in bayes.items()})
    for title, cube in (("soft constraint", bayes), ("fitted to the series", fitted)):
        scores = posterior_scores(cube, census, linear)
        rows = {row["age"]: row for row in scores["by_age"]}
        rows |= {"all cells": scores["cells"], "area totals": scores["totals"]}
        table = {
            name: {"rmse": row["model"]["rmse"], "straight line": row["linear"]["rmse"]}
            | {side: row[side] for side in ("within", "above", "below")}
            for name, row in rows.items()
        }
        print(f"\nbayes, {title}: errors and 90% intervals, %")
        print((100 * pd.DataFrame(table).T).round(1).to_string())
        print("PIT histogram, in tenths:", np.array(scores["pit"]["counts"]))
    print(f"\n{bayes.attrs['diagnostics']}\n{seconds:.0f} CPU seconds for bayes")


if __name__ == "__main__":
    main()
