"""Print the errors of `auto` from one census, each country with weights fitted without it.

POPCUBE_DATA=... python scripts/validation/one_census.py
"""

import numpy as np
import xarray as xr
from backtest_sets import LONG_FROM_ONE, ONE_CENSUS, cube_of, mean_error, print_table, totals_of
from tune_auto import left_out

from popcube.evaluation.holdout import forecast_held_out, true_controls


def errors(cube: xr.Dataset) -> list[float]:
    """Of cells and of totals by `ipf` and `auto`, given the nation's cells; and of the nation."""
    launch, target = cube["year"].values.tolist()
    controls, found = true_controls(cube, target, "total", by_age=True), []
    actual = cube["population"].values[..., -1]
    scaled = cube["population"].values[..., 0] * (
        actual.sum(0) / cube["population"].values[..., 0].sum(0)
    )
    made = forecast_held_out(cube, launch, [target], "auto", {}, controls)["population"].values[
        ..., 0
    ]
    found += [mean_error(each, cube) for each in (scaled, made)]
    found += [
        mean_error(each.sum((1, 2), keepdims=True), totals_of(cube)) for each in (scaled, made)
    ]
    free = forecast_held_out(cube, launch, [target], "auto", {})["population"].values[..., 0]
    return [*found, mean_error(free, cube), 100 * (free.sum() / actual.sum() - 1)]


def main() -> None:
    rows = []
    for trials in (ONE_CENSUS, LONG_FROM_ONE):
        for name, own in trials.items():
            for decades in sorted({round((b - a) / 10) for a, b in own}):
                chosen = [(a, b) for a, b in own if round((b - a) / 10) == decades]
                with left_out(name):
                    each = np.array([errors(cube_of(name, years)) for years in chosen])
                means = each.mean(0)
                rows.append(
                    [
                        name,
                        10 * decades,
                        len(chosen),
                        *means[:5].round(1),
                        f"{means[1] / means[0]:.2f}",
                        each[:, 5].round(1),
                        (each[:, 1] / each[:, 0]).round(2),
                    ]
                )
    print_table("", [], rows)


if __name__ == "__main__":
    main()
