"""Every method by name. Code is named as ``module:function`` and imported when it is used."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

TOTALS = {
    "constant-share": "trends.shares:constant_share",
    "shift-share": "trends.shares:shift_share",
    "logistic": "trends.shares:logistic",
    "shift-logistic": "trends.shares:shift_logistic",
    "share-of-growth": "trends.extrapolation:share_of_growth",
    "growth-difference": "trends.extrapolation:growth_difference",
    "linear": "trends.extrapolation:linear",
    "geometric": "trends.extrapolation:geometric",
    "exponential": "trends.extrapolation:exponential",
    "logistic-curve": "trends.extrapolation:logistic_curve",
}
# These divide up a parent's total, so without controls the country is projected first.
NEED_PARENT = frozenset(TOTALS) - {"linear", "geometric", "exponential", "logistic-curve"}

STRUCTURES = {
    "census": "trends.shares:census_structure",
    "parent": "trends.shares:parent_structure",
    "hamilton-perry": "trends.hamilton_perry:hamilton_perry",
}


@dataclass(frozen=True)
class Method:
    """A source of totals with a source of structure, or else a model that makes the whole cube."""

    totals: str | None = None
    structure: str = "census"
    model: str | None = None


METHODS = {
    "hamilton-perry": Method(structure="hamilton-perry"),
    "ipf": Method("constant-share"),
    **{name: Method(name) for name in TOTALS},
    "constant-share": Method("constant-share", "parent"),
    "auto": Method(model="auto.forecast:auto"),
    "cohort-component": Method(model="cohort.projection:cohort_component"),
    "hiv": Method(model="hiv.projection:hiv"),
    "bayes": Method(model="bayes.projection:bayes"),
}


def load(code: str) -> Callable[..., Any]:
    """The function that a registry entry names."""
    module, function = code.split(":")
    return getattr(import_module(f"popcube.methods.{module}"), function)
