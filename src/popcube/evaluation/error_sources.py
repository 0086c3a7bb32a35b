"""Where a projection's error model comes from: the package, or the cube's own backtests."""

import json
import math
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.schema import TOTAL
from popcube.evaluation.error_fit import errors_of, fit, joined
from popcube.evaluation.error_model import OF_TOTALS, POWERS, ErrorModel, scaled
from popcube.evaluation.holdout import forecast_held_out, in_counted_detail, options_of
from popcube.methods import registry
from popcube.progress import task

SHIPPED_COVERAGE = 0.8
FROM_AGES = "auto-from-ages"  # from one census
FAMILIES = ("auto", FROM_AGES, "hamilton-perry", "logistic", "ipf", "constant-share", "linear")
MOST_LAUNCHES = 6
MOST_TARGETS = 4  # of one launch
MOST_AREAS = 10_000
_OWN_FREEDOM = 0.25
# The totals and the structure that each of auto's forecasts is like.
_OF_AUTO = {
    "cohorts": ("auto", "auto"),
    "ages": (FROM_AGES, FROM_AGES),
    "trends": ("auto", "census"),
    "census": ("constant-share", "census"),
}

Families = Mapping[str, Mapping[str, float]]


def shipped_families() -> Families:
    """Each family of methods' error model, as scripts/validation/fit_intervals.py fits them."""
    return json.loads((files(__package__) / "error_models.json").read_text(encoding="utf-8"))


def shipped_model(attrs: Mapping[str, Any], coverage: float, families: Families) -> ErrorModel:
    """The model of the methods most like a projection's own, for its totals and for its ages."""
    totals, ages = (families[name] for name in _families(attrs))
    model = {**ages, **{name: totals[name] for name in (*OF_TOTALS, POWERS[0])}}
    return scaled(model, _quantile(coverage) / _quantile(SHIPPED_COVERAGE))


def _quantile(coverage: float) -> float:
    """Of a t distribution with four degrees of freedom, which has a closed form.

    >>> round(_quantile(0.95), 3)
    2.776
    """
    root = math.sqrt(1 - coverage**2)
    return 2 * math.sqrt(math.cos(math.acos(root) / 3) / root - 1)


def _families(attrs: Mapping[str, Any]) -> tuple[str, str]:
    method = attrs["method"]
    if method["name"] == "auto":
        totals, structure = _OF_AUTO[method.get("chosen", {}).get("forecast", "cohorts")]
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
    cube, years = sample_of_parents(censuses).compute(), censuses["year"].values.tolist()
    launches = _spread(years[1:-1], MOST_LAUNCHES)
    errors, backtests = [], []
    with task("Backtesting for intervals", len(launches)) as advance:
        for launch in launches:
            targets = _spread([year for year in years if year > launch], MOST_TARGETS)
            counted = in_counted_detail(cube, [launch, *targets])
            forecast = forecast_held_out(counted, launch, targets, method["name"], options)
            errors.append(errors_of(forecast, counted, launch))
            backtests.append({"launch": launch, "targets": targets})
            advance()
    totals, parts = (joined(kind) for kind in zip(*errors, strict=True))
    return fit(totals, parts, start, coverage, freedom=_OWN_FREEDOM), backtests


def sample_of_parents(cube: xr.Dataset) -> xr.Dataset:
    """At most ``MOST_AREAS`` areas, in whole parents, since methods lean on an area's siblings."""
    if cube.sizes["area"] <= MOST_AREAS:
        return cube
    parents, rng = grouping(cube, [*levels(cube), TOTAL][1]), np.random.default_rng(0)
    turn = rng.permutation(len(parents.labels))[parents.index] + rng.random(len(parents.index))
    return cube.isel(area=np.sort(np.argsort(turn)[:MOST_AREAS]))


def _spread(years: list[int], most: int) -> list[int]:
    """At most so many of ``years``, evenly from the first to the last."""
    return [years[i] for i in np.unique(np.linspace(0, len(years) - 1, most).round().astype(int))]
