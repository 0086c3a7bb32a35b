"""Print the errors of `auto` from two censuses or more, young countries first.

    POPCUBE_DATA=... python scripts/validation/forecasts.py

Each country is forecast with weights fitted without it.
"""

from contextlib import nullcontext

import numpy as np
import xarray as xr
from backtest_sets import (
    LONG_TRIALS,
    MODELLED,
    TRIALS,
    by_horizon,
    cube_of,
    mean_error,
    print_table,
    totals_of,
)
from tune_auto import left_out

from popcube.methods.project import project

LAUNCHES = {
    "Texas, yearly": (2005, 2010, 2013, 2018),
    "France": (1994, 1999, 2004, 2009, 2014),
    "Japan": (2012, 2017),
}


def forecast(cube: xr.Dataset, method: str = "auto", without: str | None = None) -> np.ndarray:
    """Of the cube's last date, from its other dates."""
    known, year = cube.isel(year=slice(-1)), int(cube["year"][-1])
    with left_out(without) if without else nullcontext():
        made = project(known, method=method, years=year, fractional=True)
    return made["population"].values[..., -1]


def error(cube: xr.Dataset, method: str = "auto", without: str | None = None) -> float:
    return mean_error(forecast(cube, method, without), cube)


def trial_errors(name: str, years: tuple[int, ...]) -> list[float]:
    """Of cells, by Hamilton-Perry and auto; of totals given their sum, by constant shares and auto.

    Each figure of auto is followed by that of the shipped weights.
    """
    cube = cube_of(name, years)
    counts, made = cube["population"].values, [forecast(cube, without=name), forecast(cube)]
    plain = error(cube, "hamilton-perry") if cube.sizes["age"] > 1 else np.nan
    totals = [each.sum((1, 2), keepdims=True) for each in (counts[..., -2], *made)]
    shared = [each * (counts[..., -1].sum() / each.sum()) for each in totals]
    of_totals = [mean_error(each, totals_of(cube)) for each in shared]
    return [plain, *(mean_error(each, cube) for each in made), *of_totals]


def from_two_censuses() -> list[list[object]]:
    rows = []
    for ahead, name, trials in by_horizon(TRIALS, LONG_TRIALS):
        means = np.mean([trial_errors(name, years) for years in trials], 0)
        rows.append([name, ahead, len(trials), *("" if np.isnan(m) else f"{m:.2f}" for m in means)])
    return rows


def from_history() -> list[list[object]]:
    """Totals only: every date before the launch, against one five or ten years before it."""
    rows = []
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
    return rows


def main() -> None:
    header = ["set", "ahead", "trials", "hamilton-perry", "auto", "as shipped"]
    header += ["totals: constant shares", "totals: auto", "totals: as shipped"]
    title = f"Mean errors in percent, from two censuses. {MODELLED}"
    print_table(title, header, from_two_censuses())
    header = ["set", "ahead", "trials", "two dates, 5 apart", "two dates, 10 apart", "all dates"]
    print_table("Mean error of totals in percent", [*header, "ratio to the better"], from_history())


if __name__ == "__main__":
    main()
