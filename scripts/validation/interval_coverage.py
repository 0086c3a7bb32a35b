"""Print how the intervals of `auto` do in every backtest set, young countries first.

    POPCUBE_DATA=... python scripts/validation/interval_coverage.py

Both the forecast's weights and the error model are fitted without the country.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
from backtest_sets import (
    LONG_FROM_ONE,
    LONG_TRIALS,
    ONE_CENSUS,
    SETS,
    TRIALS,
    by_horizon,
    cube_of,
    print_table,
    scored_areas,
)
from fit_intervals import fitted
from tune_auto import left_out

from popcube.cube.hierarchy import aggregate
from popcube.evaluation import error_sources, interval_scores
from popcube.evaluation.holdout import forecast_held_out, true_controls
from popcube.evaluation.intervals import add_intervals, interval
from popcube.evaluation.measures import size_classes

STRESS_TEST = "South Africa"  # its launch is a survey, so it is in no mean
MEAN = "Mean over countries"
COLUMNS = {
    "coverage": "80%: totals",
    "cell_coverage": "80%: cells",
    "parents": "80%: parents",
    "given": "80%: totals, under true controls",
    "wide_coverage": "95%: totals",
    "wide_cell_coverage": "95%: cells",
    "interval_score": "score: totals",
}


@contextmanager
def without_country(name: str) -> Iterator[None]:
    own = {kind: fitted(kind, SETS[name].country) for kind in ("auto", error_sources.FROM_AGES)}
    families = {**error_sources.shipped_families(), **own}
    with left_out(name), patch.object(error_sources, "shipped_families", return_value=families):
        yield


def area_measures(
    cube: xr.Dataset, coverage: float = 0.8, given: str | None = None, errors: str = "best"
) -> pd.DataFrame:
    """Of the forecast of the cube's last date, with the level ``given`` as controls."""
    launch, target = cube["year"].values[-2:].tolist()
    controls = true_controls(cube, target, given, by_age=given == "total") if given else None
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
        has_parents = "parent" in cube.coords and len(set(cube["parent"].values)) > 1
        if has_parents:
            found["parents"] = parents_covered(cube)
        if given := "total" if len(years) == 2 else "parent" * has_parents:
            found["given"] = area_measures(cube, given=given)["coverage"].mean()
    for label, held in size_classes(areas["people"].to_numpy()).items():
        found[f"size {label}"] = areas["coverage"][held].mean() if held.sum() >= 10 else np.nan
    return found


def set_measures(short: dict, long: dict) -> dict[str, pd.DataFrame]:
    """For each horizon, a row for each set and one for their mean."""
    rows, tables = {}, {}
    for ahead, name, trials in by_horizon(short, long):
        each = pd.DataFrame([trial_measures(name, years) for years in trials])
        rows.setdefault(ahead, {})[name] = {**each.mean(), "trials": len(trials)}
    for ahead, own in rows.items():
        table = tables[ahead] = pd.DataFrame(own).T
        kept = table.drop(STRESS_TEST, errors="ignore")
        table.loc[MEAN] = kept.groupby(lambda name: SETS[name].country).mean().mean()
        table.loc[MEAN, "trials"] = kept["trials"].sum()
    return tables


def cells(row: pd.Series, columns: list[str]) -> list[str]:
    """The row's figures as text."""
    return ["" if np.isnan(row[name]) else f"{row[name]:.0f}" for name in columns]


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


def print_coverage(title: str, tables: dict[str, pd.DataFrame]) -> None:
    rows = [
        [name, ahead, *cells(row, ["trials", *COLUMNS])]
        for ahead, table in tables.items()
        for name, row in table.iterrows()
    ]
    print_table(f"Percent inside, {title}", ["set", "ahead", "trials", *COLUMNS.values()], rows)
    first = tables["next census"]
    sizes = [f"size {label}" for label in size_classes(first["people"].max() / 2 ** np.arange(20))]
    sizes = [size for size in sizes if size in first and first[size].notna().any()]
    header = ["people at launch", *(size.removeprefix("size ") for size in sizes)]
    print_table("By size", header, [[MEAN, *cells(first.loc[MEAN], sizes)]])


def main() -> None:
    print_coverage("from one census", set_measures(ONE_CENSUS, LONG_FROM_ONE))
    print_coverage("from two censuses", set_measures(TRIALS, LONG_TRIALS))
    header = ["set", "trials", "two dates: totals", "all dates: totals", "cells"]
    header += ["score over two dates'", "score over the shipped model's"]
    print_table("80% intervals with the cube's own backtests", header, with_history())


if __name__ == "__main__":
    main()
