"""Choose a projection's error model, and say in its attribute ``intervals`` what it covers."""

from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import grouping
from popcube.cube.schema import TOTAL
from popcube.cube.time import decimal_years
from popcube.errors import InputError, listing
from popcube.evaluation import error_sources
from popcube.evaluation.error_model import ErrorModel
from popcube.evaluation.volatility import Country, Tier
from popcube.methods.registry import METHODS
from popcube.plain_words import Explained

_LONGEST_TESTED = 30  # years, in the backtests behind the shipped models


def described_intervals(
    projected: xr.Dataset,
    censuses: xr.Dataset,
    method: dict[str, Any],
    country: Country,
    tiers: list[Tier],
    *,
    coverage: float,
    errors: str,
    controls: str,
) -> tuple[dict[str, Any], list[str]]:
    """The attribute, and any warnings."""
    model, backtests, warnings = _model(projected, censuses, method, coverage, errors)
    if not backtests and (name := projected.attrs["method"]["name"]) not in METHODS:
        warnings.append(
            Explained(
                f"The method {name} has no error model and was not backtested, which takes three "
                "censuses. Its intervals borrow the errors of hamilton-perry.",
                "The method has not been tested, so its intervals are those of another method.",
            )
        )
    reach = max([_LONGEST_TESTED, *(run["targets"][-1] - run["launch"] for run in backtests)])
    if projected["year"].values[-1] - projected.attrs["launch_year"] > reach:
        beyond = f"more than {reach} years ahead"
        warnings.append(
            Explained(
                f"Intervals {beyond} go beyond any backtest.",
                f"Ranges {beyond} have never been tested.",
                "background",
            )
        )
    stated = [each for each in projected.attrs.get("controls", []) if not each.get("projected")]
    given = _given(projected, stated) if controls == "given" else {}
    if controls == "given" and not given:
        text = (
            "The intervals show the whole uncertainty: only controls for every area and year "
            "can be taken as given, and this projection has none."
        )
        warnings.append(Explained(text, weight="technical"))
    source = "from this cube's backtests" if backtests else "modelled on other countries' errors"
    described = {
        "coverage": coverage,
        "label": f"{100 * coverage:g}% prediction interval{' given the controls' * bool(given)}, "
        + source,
        "covers": _covers(coverage, backtests) + _of_controls(stated, given),
        "source": "backtests" if backtests else "shipped",
        "backtests": backtests,
        "model": model,
        "country": country._asdict(),
        "levels": [tier.level for tier in tiers],
        "spreads": [tier.spread for tier in tiers],
        "given": given,
        "free_levels": sum(_cuts(projected, tier, given.get("totals", TOTAL)) for tier in tiers)
        if given
        else len(tiers),
        "census_times": decimal_years(censuses["date"].values).tolist(),
    }
    return described, warnings


def _model(
    projected: xr.Dataset,
    censuses: xr.Dataset,
    method: dict[str, Any],
    coverage: float,
    errors: str,
) -> tuple[ErrorModel, list[dict[str, Any]], list[str]]:
    model = error_sources.shipped_model(projected.attrs, coverage, error_sources.shipped_families())
    if errors == "backtests" and censuses.sizes["year"] < 3:
        raise InputError(
            f"a backtest needs three dates, and there are {censuses.sizes['year']}",
            place="option errors",
            fix="Add an earlier census, or use the shipped error model",
        )
    if errors == "shipped" or censuses.sizes["year"] < 3:
        return model, [], []
    try:
        return *error_sources.own_model(censuses, method, model, coverage), []
    except (InputError, OSError) as error:
        if errors == "backtests":
            raise
        warning = Explained(
            f"The method could not be backtested for its intervals: {error}",
            "The ranges come from other countries' errors: earlier censuses could not test them.",
            "background",
        )
        return model, [], [warning]


def _given(cube: xr.Dataset, controls: list[dict[str, Any]]) -> dict[str, str]:
    """The lowest level whose totals the controls fix, and the level whose ages they fix."""
    given: dict[str, str] = {}
    complete = [control for control in controls if not control.get("partial")]
    for control in sorted(complete, key=lambda each: len(grouping(cube, each["level"]).labels)):
        given |= dict.fromkeys(["totals", "ages"][: 1 + control["by_age"]], control["level"])
    return given


def _cuts(cube: xr.Dataset, tier: Tier, level: str) -> bool:
    """Whether some place of ``level`` is divided among the tier's places."""
    controlled = grouping(cube, level)
    one_of_them = np.empty(len(controlled.labels), np.intp)
    one_of_them[controlled.index] = tier.groups.index
    return bool((one_of_them[controlled.index] != tier.groups.index).any())


def _covers(coverage: float, backtests: list[dict[str, Any]]) -> str:
    text = f"Added {100 * coverage:g}% prediction intervals for what a census would count, "
    if backtests:
        return (
            text
            + f"fitted to backtests launched in {listing((b['launch'] for b in backtests), 9)}."
        )
    return text + (
        "from an error model fitted to backtests in other countries, and scaled by how much these "
        "areas differ in growth, or else in ages. It has not been tested on them."
    )


def _of_controls(stated: list[dict[str, Any]], given: dict[str, str]) -> str:
    if given:
        place = "the whole country" if given["totals"] == TOTAL else f"each {given['totals']}"
        return (
            f" The controls are taken as given: the total of {place} has no interval, and the "
            "intervals show only how people may be spread within it. If the controls are wrong, "
            "the errors will be larger."
        )
    if stated:
        return (
            " The controls are taken to be forecasts too, as uncertain as any for such places, so "
            "controlled totals have intervals as well."
        )
    return ""
