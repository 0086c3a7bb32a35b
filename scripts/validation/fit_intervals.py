"""Fit the error models that intervals use where a cube has too few dates for a backtest.

    POPCUBE_DATA=... python scripts/validation/fit_intervals.py [--write]

Prints the models, and how each country is covered by models fitted without it.
"""

import argparse
import json
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np
from backtest_sets import FILES, MODELLED, cube_of, print_table

from popcube.evaluation import error_sources
from popcube.evaluation.error_fit import SumErrors, errors_of, fit, joined
from popcube.evaluation.error_model import ErrorModel
from popcube.evaluation.error_sources import SHIPPED_COVERAGE
from popcube.evaluation.holdout import forecast_held_out

# A base, a launch and the targets. Each forecast sees two dates, as those that use the models do.
BACKTESTS = {
    "Japan": [
        (1997, 2002, 2007, 2012, 2022),
        (1997, 2007, 2012, 2017, 2022),
        (2002, 2012, 2022),
    ],
    "Texas": [(2000, 2010, 2020)],
    "France": [
        (1979, 1989, 1999, 2009, 2019),
        (1989, 1999, 2004, 2009, 2019),
        (1999, 2009, 2019),
        (2009, 2014, 2019),
    ],
    "Brazil": [(2000, 2010, 2020)],
}
START = ErrorModel(0.025, 0.08, 0.3, 0.15, 0.1, 0.08, 0.05, 0.2, 0.7, 0.15, 0.4)
WORTH = 600  # of each country, so that all count alike


def country_errors(country: str, method: str) -> list[SumErrors]:
    errors = []
    for years in BACKTESTS[country]:
        cube = cube_of(country, years)
        forecast = forecast_held_out(cube, years[1], years[2:], method, {})
        errors.append(errors_of(forecast, cube, years[1]))
    return [joined(kind).weighing(WORTH) for kind in zip(*errors, strict=True)]


def fitted(errors: list[list[SumErrors]], own: list[ErrorModel]) -> ErrorModel:
    """Powers come from within countries, because sizes and horizons differ between them."""
    start = ErrorModel(*np.exp(np.log([astuple(model) for model in own]).mean(0)).tolist())
    totals, parts = (joined(kind) for kind in zip(*errors, strict=True))
    return fit(totals, parts, start, SHIPPED_COVERAGE, powers=False)


def covered(errors: SumErrors, model: ErrorModel) -> str:
    inside = errors.size <= model.half_width(errors.sums)
    return f"{np.average(inside, weights=errors.weight):.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the package's models")
    write = parser.parse_args().write
    models, left_out = {}, []
    for method in error_sources.FAMILIES:
        errors = {country: country_errors(country, method) for country in FILES}
        own = {country: fit(*errors[country], START, SHIPPED_COVERAGE) for country in FILES}
        model = fitted(list(errors.values()), list(own.values()))
        models[method] = {name: round(value, 3) for name, value in asdict(model).items()}
        if method in ("auto", "hamilton-perry"):
            row = [method]
            for country in FILES:
                others = [other for other in FILES if other != country]
                model = fitted([errors[c] for c in others], [own[c] for c in others])
                row.append(" / ".join(covered(kind, model) for kind in errors[country]))
            left_out.append(row)
    rows = [[name, *(model[name] for model in models.values())] for name in asdict(START)]
    print_table("Error models for 80% intervals", ["coefficient", *models], rows)
    title = f"Coverage of totals / of cells and age ranges, fitted without the country. {MODELLED}"
    print_table(title, ["method", *FILES], left_out)
    if write:
        path = Path(error_sources.__file__).with_name("error_models.json")
        path.write_text(json.dumps(models, indent=2) + "\n")


if __name__ == "__main__":
    main()
