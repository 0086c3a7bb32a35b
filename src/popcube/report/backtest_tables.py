"""A backtest's tables as text, for the terminal and the page alike."""

from typing import Any, NamedTuple

import numpy as np

from popcube.evaluation.measures import grade
from popcube.evaluation.results import Backtest

KEY = (
    "In percent, as means over areas. age-sex: all cells' errors over the area's total.\n"
    "TAPE: the error of the total, with its median, 90th percentile and RMSE (persons).\n"
    "MAPE, MALPE: absolute and signed errors over age groups; the grade is MAPE's.\n"
    "inside, cells: the totals and the cells within their 80% intervals; 80 is right.\n"
    "score: the interval score of totals, which is the width plus a penalty for misses."
)
WORST = 15
_COLUMNS = {
    "age_sex_error": "age-sex",
    "tape": "TAPE",
    "median_tape": "median",
    "p90_tape": "90th",
    "rmse": "RMSE",
    "mape": "MAPE",
    "malpe": "MALPE",
    "grade": "grade",
    "coverage": "inside",
    "cell_coverage": "cells",
    "interval_score": "score",
}
# A breakdown's rows in a result, the key that labels them, and the measure shown.
_BREAKDOWNS = {
    "size": ("by_size", "size", "age_sex_error", "Age-sex error by people at launch"),
    "date": ("by_trial", "target", "age_sex_error", "Age-sex error by held-out date"),
    "age": ("by_age", "age", "mape", "MAPE by age"),
    "sex": ("by_sex", "sex", "mape", "MAPE by sex"),
}


class TextTable(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    text: tuple[int, ...] = (0,)  # the columns that hold no numbers


def ranking(found: Backtest) -> TextTable:
    rows = [
        [str(rank or "-"), result.method, *(_cell(result.summary[n], n) for n in _COLUMNS)]
        for result, rank in zip(found.results, found.ranks(), strict=True)
    ]
    headings = ["#", "method", *_COLUMNS.values()]
    return TextTable("Ranking", headings, rows, (1, headings.index("grade")))


def breakdown(found: Backtest, what: str) -> TextTable:
    """Every method by size, date, age or sex; or the best method's worst areas."""
    if what == "area":
        return worst_areas(found)
    attribute, key, measure, title = _BREAKDOWNS[what]
    values = {
        result.method: {str(row[key]): row[measure] for row in getattr(result, attribute)}
        for result in found.results
    }
    labels = list(dict.fromkeys(label for row in values.values() for label in row))
    rows = [[name, *(_cell(row.get(label)) for label in labels)] for name, row in values.items()]
    if what in ("size", "date"):
        rows.append(["(areas)", *(f"{r['areas']:,}" for r in getattr(found.results[0], attribute))])
    return TextTable(title, ["method", *labels], rows)


def worst_areas(found: Backtest) -> TextTable:
    best, size = found.results[0], found.cube.sizes["area"]
    error = np.where(best.areas["scored"], np.nan_to_num(best.areas["age_sex_error"]), -1)
    shown = ("forecast", "actual", "age_sex_error", "tape", "mape", "malpe")
    rows = [
        [
            *(str(found.cube[name].values[row % size]) for name in ("area", "name")),
            str(found.trials[row // size].target),
            *(_cell(best.areas[name][row], name) for name in shown),
            _cell(grade(best.areas["mape"][row])),
        ]
        for row in np.argsort(-error, kind="stable")[: min(WORST, (error >= 0).sum())]
    ]
    headings = ["area", "name", "year", *(_COLUMNS.get(name, name) for name in shown), "grade"]
    return TextTable(f"Where {best.method} did worst", headings, rows, (0, 1, len(headings) - 1))


def posteriors(found: Backtest) -> list[TextTable]:
    """For each forecast with draws: its errors beside two baselines', its coverage and PIT."""
    tables = []
    for result in found.results:
        for scores in result.posterior:
            named = [(row["age"], row) for row in scores["by_age"]]
            named += [("all cells", scores["cells"]), ("totals", scores["totals"])]
            title = (
                f"{result.method}, {scores['year']}: (census - forecast) / census in percent, "
                "beside those of a straight line and of a constant ratio (proportional change), "
                f"and counts in its {scores['coverage']:.0%} intervals"
            )
            headings = ["ages", "mean", "median", "RMS", "line mean", "line median", "line RMS"]
            headings += ["ratio mean", "ratio median", "ratio RMS"]
            rows = [[label, *_posterior_cells(row)] for label, row in named]
            tables.append(TextTable(title, [*headings, "within", "above", "below"], rows))
            edges, counts = scores["pit"]["edges"], scores["pit"]["counts"]
            title = f"{result.method}, {scores['year']}: PIT histogram, which is flat if calibrated"
            headings = ["up to", *(f"{edge:g}" for edge in edges[1:])]
            tables.append(TextTable(title, headings, [["cells", *map(str, counts)]]))
    return tables


def _posterior_cells(row: dict[str, Any]) -> list[str]:
    forecasts = ("model", "linear", "proportional")
    errors = [row[of][name] for of in forecasts for name in ("mean", "median", "rmse")]
    shares = [f"{row[name]:.0%}" for name in ("within", "above", "below")]
    return [_cell(None if error is None else 100 * error) for error in errors] + shares


def _cell(value: Any, measure: str = "") -> str:
    if isinstance(value, str):
        return value
    if value is None or np.isnan(value):
        return "-"
    is_round = measure in ("rmse", "forecast", "actual", "coverage", "cell_coverage")
    return f"{value:,.0f}" if is_round else f"{value:.2f}"
