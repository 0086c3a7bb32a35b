"""Print the errors of `auto` from one census, each country with weights fitted without it.

POPCUBE_DATA=... python scripts/validation/one_census.py
"""

from contextlib import nullcontext

import numpy as np
import xarray as xr
from backtest_sets import (
    LONG_FROM_ONE,
    ONE_CENSUS,
    by_horizon,
    cube_of,
    data_folder,
    mean_error,
    print_table,
    read_tidy,
    totals_of,
)
from tune_auto import left_out

import popcube
from popcube.evaluation.holdout import forecast_held_out, true_controls

# The set, the office's file, and the years of the launch and of the next census.
OFFICES = {"Mexico's municipios": ("mexico", 2010, 2020), "Malawi": ("malawi", 2008, 2018)}


def errors(cube: xr.Dataset) -> list[float]:
    """Given the nation's cells: of cells, then of totals, scaled and by `auto`. Then without."""
    launch, target = cube["year"].values.tolist()
    counts, controls = cube["population"].values, true_controls(cube, target, "total", by_age=True)
    scaled = counts[..., 0] * (counts[..., 1].sum(0) / counts[..., 0].sum(0))
    made, free = (
        forecast_held_out(cube, launch, [target], "auto", {}, given)["population"].values[..., 0]
        for given in (controls, None)
    )
    cells = [mean_error(each, cube) for each in (scaled, made)]
    totals = [error_of_totals(each, cube) for each in (scaled, made)]
    return [*cells, *totals, mean_error(free, cube)]


def error_of_totals(made: np.ndarray, cube: xr.Dataset) -> float:
    return mean_error(made.sum((1, 2), keepdims=True), totals_of(cube))


def row(name: str, ahead: str, cubes: list[xr.Dataset]) -> list[object]:
    with left_out(name) if name in ONE_CENSUS else nullcontext():
        means = np.mean([errors(cube) for cube in cubes], axis=0)
    figures = [f"{mean:.1f}" for mean in means]
    return [name, ahead, len(cubes), *figures[:2], f"{means[1] / means[0]:.2f}", *figures[2:]]


def against_office(name: str) -> list[object]:
    """From one census and WPP 2010, which knew no later census."""
    file, launch, target = OFFICES[name]
    counted = cube_of(name, (launch, target))
    office = read_tidy(data_folder() / "official" / f"{file}.csv.gz").sel(area=counted["area"])
    census = (counted if counted.sizes["age"] > 1 else office).sel(year=[launch])
    made = [office]
    with left_out(name):
        for method in ("ipf", "auto"):
            following = {"country": file, "revision": 2010}
            made.append(popcube.project(census, method=method, years=target, **following))
    found = (error_of_totals(each["population"].sel(year=target).values, counted) for each in made)
    return [name, f"{launch} to {target}", *(f"{error:.1f}" for error in found)]


def main() -> None:
    rows = [
        row(name, ahead, [cube_of(name, years) for years in trials])
        for ahead, name, trials in by_horizon(ONE_CENSUS, LONG_FROM_ONE)
    ]
    alaska = popcube.ingest(data_folder() / "untidy" / "alaska_2010_2020_boroughs.xls")
    rows.append(row("Alaska", "next census", [alaska.sel(year=[2010, 2020]).compute()]))
    header = ["set", "ahead", "trials", "scaled", "auto", "ratio", "totals: scaled", "totals: auto"]
    print_table("Mean errors in percent", [*header, "auto, no controls"], rows)
    header = ["set", "years", "the office", "ipf", "auto"]
    print_table("Mean error of totals in percent", header, list(map(against_office, OFFICES)))


if __name__ == "__main__":
    main()
