"""Print the errors and the intervals' coverage of `auto` in every set, young ones first.

    POPCUBE_DATA=... python scripts/validation/forecasts.py

Each country is forecast with weights fitted without it. Exits with 1 if a target is missed.
"""

import sys
from contextlib import nullcontext

import interval_coverage
import numpy as np
import xarray as xr
from backtest_sets import (
    LONG_TRIALS,
    MODELLED,
    TRIALS,
    cube_of,
    mean_error,
    print_table,
    totals_of,
)
from released_auto import released_error
from tune_auto import left_out

from popcube.methods.project import project

YOUNG_WITH_AGES = ("Mexico", "Brazil's mesoregions", "Indonesia", "Iran")
POOLED = "These four, over all trials"
# The most that the error may be, as a part of the first release's.
TARGETS = {POOLED: 0.92, "India": 1.0, "Ghana": 1.0}
TARGETS |= dict.fromkeys(("Japan", "Texas", "France", "Brazil"), 1.02)
OF_INTERVALS = ["coverage", "cell_coverage", "wide_coverage", "ratio"]
LAUNCHES = {
    "Texas, yearly": (2005, 2010, 2013, 2018),
    "France": (1994, 1999, 2004, 2009, 2014),
    "Japan": (2012, 2017),
}


def error(cube: xr.Dataset, method: str = "auto", without: str | None = None) -> float:
    """Of the forecast of the cube's last date from its other dates."""
    known, year = cube.isel(year=slice(-1)), int(cube["year"][-1])
    with left_out(without) if without else nullcontext():
        made = project(known, method=method, years=year, fractional=True)
    return mean_error(made["population"].values[..., -1], cube)


def trial_errors(name: str, years: tuple[int, ...]) -> list[float]:
    """Of Hamilton-Perry, the first release, auto without the country, and auto as shipped."""
    cube = cube_of(name, years)
    plain = error(cube, "hamilton-perry") if cube.sizes["age"] > 1 else np.nan
    return [plain, released_error(name, years), error(cube, without=name), error(cube)]


def from_two_censuses() -> tuple[list[list[object]], list[str]]:
    rows, missed = [], []
    for ahead, (low, high) in interval_coverage.HORIZONS.items():
        found, intervals = {}, interval_coverage.set_measures(ahead)
        covered = {n: interval_coverage.cells(row, OF_INTERVALS) for n, row in intervals.iterrows()}
        for name in TRIALS:
            trials = [
                y for y in TRIALS[name] + LONG_TRIALS.get(name, []) if low < y[2] - y[1] < high
            ]
            if trials:
                found[name] = [trial_errors(name, years) for years in trials]
            if name == YOUNG_WITH_AGES[-1] and not low:
                found[POOLED] = [each for young in YOUNG_WITH_AGES for each in found[young]]
        for name, errors in found.items():
            means, target = np.mean(errors, 0), None if low else TARGETS.get(name)
            figures = ["" if np.isnan(mean) else f"{mean:.2f}" for mean in means]
            ratios = [f"{mean / means[1]:.3f}" for mean in means[2:]]
            rows.append([name, ahead, len(errors), *figures[:3], *ratios, target or ""])
            rows[-1] += covered.get(name, [""] * len(OF_INTERVALS))
            missed += [name] * bool(target and means[2] / means[1] > target)
        rows.append([interval_coverage.MEAN, ahead, *[""] * 7, *covered[interval_coverage.MEAN]])
        missed += [] if low else interval_coverage.missed_targets(intervals)
    return rows, missed


def from_history() -> tuple[list[list[object]], list[str]]:
    """Totals only: every date before the launch, against one five or ten years before it."""
    rows, missed = [], []
    for name, launches in LAUNCHES.items():
        cube = totals_of(cube_of(name))
        years = cube["year"].values.tolist()
        for ahead in (5, 10):
            errors = [
                [
                    error(cube.sel(year=[*known, launch + ahead]), without=name)
                    for known in (
                        [launch - 5, launch],
                        [launch - 10, launch],
                        [year for year in years if year <= launch],
                    )
                ]
                for launch in launches
                if launch + ahead in years
            ]
            means = np.mean(errors, 0)
            ratio = means[2] / means[:2].min()
            figures = [f"{mean:.2f}" for mean in means]
            rows.append([name, f"{ahead} years", len(errors), *figures, f"{ratio:.3f}"])
            missed += [f"the history of {name}, {ahead} years ahead"] * bool(ratio > 1)
    return rows, missed


def main() -> None:
    rows, missed = from_two_censuses()
    header = ["set", "ahead", "trials", "hamilton-perry", "first release", "auto", "ratio"]
    title = f"Mean age-sex error in percent, from two censuses. {MODELLED}"
    header += ["ratio as shipped", "target", *map(interval_coverage.COLUMNS.get, OF_INTERVALS)]
    print_table(title, header, rows)
    rows, more = from_history()
    header = ["set", "ahead", "trials", "two dates, 5 apart", "two dates, 10 apart", "all dates"]
    print_table("Mean error of totals in percent", [*header, "ratio to the better"], rows)
    if missed + more:
        sys.exit(f"Missed the target for: {'; '.join(missed + more)}")


if __name__ == "__main__":
    main()
