"""Where a projection's error model comes from: the package, or the cube's own backtests."""

import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr

from popcube.evaluation.error_fit import errors_of, fit, joined
from popcube.evaluation.error_model import OF_AGES, OF_TOTALS, ErrorModel
from popcube.evaluation.holdout import forecast_held_out, options_of
from popcube.methods import registry
from popcube.progress import task

SHIPPED_COVERAGE = 0.8
FAMILIES = ("auto", "hamilton-perry", "logistic", "ipf", "constant-share", "linear")
MOST_LAUNCHES = 6
MOST_TARGETS = 4  # of one launch
_TAILS = 4  # degrees of freedom of the t distribution that converts one coverage to another

Families = Mapping[str, Mapping[str, float]]


def shipped_families() -> Families:
    """Each family of methods' error model, as scripts/validation/fit_intervals.py fits them."""
    return json.loads((files(__package__) / "error_models.json").read_text(encoding="utf-8"))


def shipped_model(attrs: Mapping[str, Any], coverage: float, families: Families) -> ErrorModel:
    """The model of the methods most like a projection's own, for its totals and for its ages."""
    from scipy.special import stdtrit

    totals, ages = (families[name] for name in _families(attrs))
    model = ErrorModel(**{n: totals[n] for n in OF_TOTALS}, **{n: ages[n] for n in OF_AGES})
    asked, shipped = stdtrit(_TAILS, (1 + np.array([coverage, SHIPPED_COVERAGE])) / 2)
    return model.scaled(float(asked / shipped))


def _families(attrs: Mapping[str, Any]) -> tuple[str, str]:
    method = attrs["method"]
    if method["name"] == "auto":
        by_cohorts = method.get("chosen", {}).get("forecast", "cohorts") == "cohorts"
        totals, structure = ("auto", "auto") if by_cohorts else ("constant-share", "census")
    else:
        parameters = method.get("parameters", {})
        totals, structure = (parameters.get(p, "hamilton-perry") for p in ("totals", "structure"))
    if structure == "census":
        ages_move = any(control["by_age"] for control in attrs.get("controls", []))
        structure = "ipf" if ages_move else "linear"
    elif structure == "parent":
        structure = "constant-share"
    if totals == "constant-share":
        totals = "ipf"
    elif totals in registry.TOTALS:
        totals = "logistic" if totals in registry.NEED_PARENT else "linear"
    return tuple(name if name in FAMILIES else "hamilton-perry" for name in (totals, structure))  # type: ignore[return-value]


def own_model(
    censuses: xr.Dataset, method: Mapping[str, Any], start: ErrorModel, coverage: float
) -> tuple[ErrorModel, list[dict[str, Any]]]:
    """Refit ``start`` to the method's backtests on the censuses. Also lists the backtests."""
    options = options_of(method["name"], method.get("parameters", {}))
    years = [int(year) for year in censuses["year"].values]
    launches = _spread(years[1:-1], MOST_LAUNCHES)
    errors, backtests = [], []
    with task("Backtesting for intervals", len(launches)) as advance:
        for launch in launches:
            targets = _spread([year for year in years if year > launch], MOST_TARGETS)
            forecast = forecast_held_out(censuses, launch, targets, method["name"], options)
            errors.append(errors_of(forecast, censuses, launch))
            backtests.append({"launch": launch, "targets": targets})
            advance()
    totals, parts = (joined(kind) for kind in zip(*errors, strict=True))
    return fit(totals, parts, start, coverage), backtests


def _spread(years: list[int], most: int) -> list[int]:
    """At most so many of ``years``, evenly from the first to the last."""
    return [years[i] for i in np.unique(np.linspace(0, len(years) - 1, most).round().astype(int))]
