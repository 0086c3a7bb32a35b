"""Print how the intervals of `auto` do in every backtest set, young countries first.

    POPCUBE_DATA=... python scripts/validation/interval_coverage.py

Both the forecast's weights and the error model are fitted without the country.
Exits with 1 if a target is missed.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
from backtest_sets import LONG_TRIALS, SETS, TRIALS, cube_of, print_table
from fit_intervals import fitted
from released_intervals import released_measures, scored_areas
from tune_auto import left_out

from popcube.cube.hierarchy import aggregate
from popcube.evaluation import error_sources, interval_scores
from popcube.evaluation.holdout import forecast_held_out, true_controls
from popcube.evaluation.intervals import add_intervals, interval
from popcube.evaluation.measures import size_classes

STRESS_TEST = "South Africa"  # its launch is a survey, so it is in no mean
MEAN = "Mean over countries"
HORIZONS = {"one census": (0, 15), "20 years": (15, 25), "30 years": (25, 35)}
COLUMNS = {
    "released_coverage": "80%: totals, first release",
    "coverage": "80%: totals",
    "cell_coverage": "80%: cells",
    "parents": "80%: parents",
    "given": "80%: given the parents",
    "wide_coverage": "95%: totals",
    "wide_cell_coverage": "95%: cells",
    "ratio": "score ratio: totals",
    "cell_ratio": "score ratio: cells",
}


@contextmanager
def without_country(name: str) -> Iterator[None]:
    families = {**error_sources.shipped_families(), "auto": fitted("auto", SETS[name].country)}
    with left_out(name), patch.object(error_sources, "shipped_families", return_value=families):
        yield


def area_measures(
    cube: xr.Dataset, coverage: float = 0.8, given: str | None = None, errors: str = "best"
) -> pd.DataFrame:
    """Of the forecast of the cube's last date, with the true totals of the level ``given``."""
    launch, target = cube["year"].values[-2:].tolist()
    controls = true_controls(cube, target, given, by_age=False) if given else None
    forecast = forecast_held_out(cube, launch, [target], "auto", {}, controls)
    bounds = interval_scores.held_out_bounds(
        forecast, cube, coverage=coverage, errors=errors, controls="given" if given else "forecasts"
    )
    counts = cube["population"].values
    areas = interval_scores.by_area(*bounds, counts[..., -1], coverage)
    return pd.DataFrame({**areas, "people": counts[..., -2].sum((1, 2))})[scored_areas(counts)]


def parents_covered(cube: xr.Dataset) -> float:
    launch, target = cube["year"].values[-2:].tolist()
    forecast = add_intervals(forecast_held_out(cube, launch, [target], "auto", {}), cube)
    ends = interval(forecast, level="parent")
    actual = aggregate(cube, "parent")["population"].sel(year=target).sum(("sex", "age"))
    return 100 * float(((ends["lower"] <= actual) & (actual <= ends["upper"])).mean())


def trial_measures(name: str, years: tuple[int, ...]) -> dict[str, float]:
    cube = cube_of(name, years)
    with without_country(name):
        areas = area_measures(cube)
        found = {**areas.mean(), **area_measures(cube, 0.95).mean().add_prefix("wide_")}
        if "parent" in cube.coords and len(set(cube["parent"].values)) > 1:
            found["parents"] = parents_covered(cube)
            found["given"] = area_measures(cube, given="parent")["coverage"].mean()
    for label, held in size_classes(areas["people"].to_numpy()).items():
        found[f"size {label}"] = areas["coverage"][held].mean() if held.sum() >= 10 else np.nan
    return found | {f"released_{key}": v for key, v in released_measures(name, years).items()}


def set_measures(ahead: str) -> pd.DataFrame:
    """A row for each set that has trials so far ahead, and one for their mean."""
    (low, high), rows = HORIZONS[ahead], {}
    for name in TRIALS:
        trials = [y for y in TRIALS[name] + LONG_TRIALS.get(name, []) if low < y[2] - y[1] < high]
        if trials:
            each = pd.DataFrame([trial_measures(name, years) for years in trials])
            rows[name] = {**each.mean(), "trials": len(trials)}
    table = pd.DataFrame(rows).T
    kept = table.drop(STRESS_TEST, errors="ignore")
    table.loc[MEAN] = kept.groupby(lambda name: SETS[name].country).mean().mean()
    table.loc[MEAN, "trials"] = kept["trials"].sum()
    for of in ("", "cell_"):
        table[f"{of}ratio"] = table[f"{of}interval_score"] / table[f"released_{of}interval_score"]
    return table


def cells(row: pd.Series, columns: list[str]) -> list[str]:
    """The row's figures as text."""
    return [
        "" if np.isnan(row[name]) else f"{row[name]:.3f}" if "ratio" in name else f"{row[name]:.0f}"
        for name in columns
    ]


def missed_targets(table: pd.DataFrame) -> list[str]:
    """From the measures one census ahead."""
    mean, several = table.loc[MEAN], table[table["trials"] > 1]
    met = {
        "the coverage of totals": 74 <= mean["coverage"] <= 86,
        "the coverage of cells": 74 <= mean["cell_coverage"] <= 86,
        "95% intervals": min(mean["wide_coverage"], mean["wide_cell_coverage"]) >= 90,
        "the interval score of totals": mean["ratio"] <= 0.9,
        "the interval score of cells": mean["cell_ratio"] <= 0.9,
    }
    met |= {f"the coverage of {n}": 65 <= share <= 93 for n, share in several["coverage"].items()}
    return [target for target, is_met in met.items() if not is_met]


def with_history() -> list[list[object]]:
    """The same trials from every earlier census too, so that the cube's own backtests count."""
    rows = []
    for name, trials in TRIALS.items():
        known, both = cube_of(name)["year"].values.tolist(), []
        for base, launch, target in (years for years in trials if years[0] > known[0]):
            dates = [year for year in known if year <= launch]
            with without_country(name):
                last, whole = (cube_of(name, (*d, target)) for d in ((base, launch), dates))
                ways = ((last, "best"), (whole, "shipped"), (whole, "best"))
                both.append([area_measures(cube, errors=errors).mean() for cube, errors in ways])
        if both:
            two, shipped, every = (pd.DataFrame(each).mean() for each in zip(*both, strict=True))
            ratios = (every["interval_score"] / other["interval_score"] for other in (two, shipped))
            shares = [*cells(two, ["coverage"]), *cells(every, ["coverage", "cell_coverage"])]
            rows.append([name, len(both), *shares, *(f"{ratio:.3f}" for ratio in ratios)])
    return rows


def main() -> None:
    tables = {ahead: set_measures(ahead) for ahead in HORIZONS}
    rows = [
        [name, ahead, *cells(row, ["trials", *COLUMNS])]
        for ahead, table in tables.items()
        for name, row in table.iterrows()
    ]
    title = "Percent inside the intervals, and the interval score over the first release's"
    print_table(title, ["set", "ahead", "trials", *COLUMNS.values()], rows)
    first = tables["one census"]
    sizes = [f"size {label}" for label in size_classes(first["people"].max() / 2 ** np.arange(20))]
    sizes = [size for size in sizes if size in first and first[size].notna().any()]
    rows = [[name, *cells(row, sizes)] for name, row in first.iterrows()]
    title = "Percent of totals inside 80% intervals one census ahead, by people at launch"
    print_table(title, ["set", *(size.removeprefix("size ") for size in sizes)], rows)
    header = ["set", "trials", "two dates: totals", "all dates: totals", "cells"]
    header += ["score over two dates'", "score over the shipped model's"]
    print_table("80% intervals with the cube's own backtests", header, with_history())
    if missed := missed_targets(first):
        sys.exit(f"Missed the target for: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
