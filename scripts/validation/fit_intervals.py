"""Fit the error models that intervals start from, one for each family of methods.

    POPCUBE_DATA=... python scripts/validation/fit_intervals.py [--write]

The errors of `auto` are those of weights fitted without the country. interval_coverage.py
tests the models.
"""

import argparse
import json
from functools import cache
from pathlib import Path

from backtest_sets import LONG_FROM_ONE, LONG_TRIALS, ONE_CENSUS, SETS, TRIALS, cube_of, print_table
from tune_auto import left_out

from popcube.evaluation import error_sources
from popcube.evaluation.error_fit import Errors, errors_of, fit, joined
from popcube.evaluation.error_model import AGE_CAUSES, ErrorModel, scaled
from popcube.evaluation.error_sources import FROM_AGES, SHIPPED_COVERAGE
from popcube.evaluation.holdout import forecast_held_out
from popcube.evaluation.volatility import CAUSES

FIVE_YEARS = {
    "Japan": [(1997, 2002, 2007), (1997, 2002, 2012), (2012, 2017, 2022)],
    "France": [(2009, 2014, 2019)],
}
# Countries count alike, but for those with one trial of few areas.
WORTH = dict.fromkeys((each.country for each in SETS.values()), 150)
WORTH |= {"Ghana": 60, "Iran": 60, "Kenya": 75, "Malawi": 75}
ALLOWANCE = 1.03  # a country that was not fitted strays further than those that were


def _named(part: str, causes: tuple[str, ...], *weights: float) -> dict[str, float]:
    return {f"{part}_{cause}": weight for cause, weight in zip(causes, weights, strict=True)}


# A dozen countries cannot settle so many weights, so the fit is held near these. They were chosen
# for `auto`, with every set in view; other methods may move further from them.
START = {
    **_named("nation", ("any", "growth", "rough"), 0.02, 0.05, 0.4),
    **_named("area", CAUSES, 0.01, 0.2, 0.3, 0.12, 0.025, 0.03, 0.5, 0.15),
    **_named("parent", CAUSES, 0.01, 0.1, 0.2, 0.1, 0.01, 0.015, 0.3, 0.05),
    **_named("born", AGE_CAUSES, 0.1, 0.04, 2, 0.5),
    **_named("mobile", AGE_CAUSES, 0.04, 0.015, 1, 0.5),
    **_named("old", AGE_CAUSES, 0.04, 0.015, 1, 0.5),
    **_named("other", AGE_CAUSES, 0.04, 0.015, 1, 0.5),
    **_named("cell", AGE_CAUSES, 0.01, 0.005, 1.1, 0.5),
    **{"growth": 0.13, "chance": 1.2, "horizon_power": 1.0, "age_horizon_power": 0.65},
}


@cache
def set_errors(name: str, method: str) -> list[Errors]:
    """Of totals, and of cells and ranges of ages, over all the set's trials."""
    kinds = (
        (ONE_CENSUS, LONG_FROM_ONE) if method == FROM_AGES else (FIVE_YEARS, TRIALS, LONG_TRIALS)
    )
    targets: dict[tuple[int, ...], list[int]] = {}
    for years in (years for trials in kinds for years in trials.get(name, [])):
        targets.setdefault(years[:-1], []).append(years[-1])
    errors, used = [], "auto" if method == FROM_AGES else method
    for known, years in targets.items():
        cube = cube_of(name, (*known, *sorted(years)))
        with left_out(name):
            forecast = forecast_held_out(cube, known[-1], sorted(years), used, {})
        errors.append(errors_of(forecast, cube, known[-1]))
    return [joined(kind) for kind in zip(*errors, strict=True)]


@cache
def fitted(method: str, without: str | None = None) -> ErrorModel:
    """The model of one family, from every country but the one named."""
    sets = ONE_CENSUS if method == FROM_AGES else TRIALS
    names = [name for name in sets if SETS[name].country not in (without, "South Africa")]
    if method == "hamilton-perry":
        names = [name for name in names if cube_of(name).sizes["age"] > 1]
    countries = [SETS[name].country for name in names]
    errors = [
        [
            kind.weighing(WORTH[country] / countries.count(country))
            for kind in set_errors(name, method)
        ]
        for name, country in zip(names, countries, strict=True)
    ]
    totals, parts = (joined(kind) for kind in zip(*errors, strict=True))
    freedom = {"auto": 0.15, FROM_AGES: 0.3}.get(method, 0.5)
    model = fit(totals, parts, START, SHIPPED_COVERAGE, freedom=freedom)
    return {name: round(value, 3) for name, value in scaled(model, ALLOWANCE).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the package's models")
    write = parser.parse_args().write
    models = {method: fitted(method) for method in error_sources.FAMILIES}
    rows = [[name, *(model[name] for model in models.values())] for name in START]
    print_table("Error models for 80% intervals", ["weight", *models], rows)
    if write:
        path = Path(error_sources.__file__).with_name("error_models.json")
        lines = [f'  "{method}": {json.dumps(model)}' for method, model in models.items()]
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
