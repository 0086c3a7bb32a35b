"""Every method by name. Code is named as ``module:function`` and imported when it is used.

Other packages add theirs, as functions of a census and years, by the entry point ``ENTRY_POINTS``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeAlias

from popcube.errors import InputError, choose_from

ENTRY_POINTS = "popcube.methods"
NameOrFunction: TypeAlias = str | Callable[..., Any]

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
    model: str | Callable[..., Any] | None = None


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


def load(code: str | Callable[..., Any]) -> Callable[..., Any]:
    """The function that a registry entry names."""
    if callable(code):
        return code
    module, function = code.split(":")
    return getattr(import_module(f"popcube.methods.{module}"), function)


def find(method: NameOrFunction) -> Method:
    """One of popcube's methods, one that an installed package adds, or a user's function."""
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    from popcube.methods.own_function import as_model

    function = method if callable(method) else _installed(str(method))
    return Method(model=as_model(function, name_of(method)))


def name_of(method: NameOrFunction) -> str:
    """What cubes and reports call a method. A function never has the name of one of popcube's.

    >>> def linear(census, years): ...
    >>> name_of("linear"), name_of(linear)
    ('linear', 'linear (own)')
    """
    if not callable(method):
        return method
    function = getattr(method, "func", method)  # of a functools.partial
    name = getattr(function, "__name__", type(function).__name__).strip("<>")
    return f"{name} (own)" if name in METHODS else name


def _installed(name: str) -> Callable[..., Any]:
    from importlib.metadata import entry_points

    added = entry_points(group=ENTRY_POINTS)
    codes = {entry.value: entry for entry in added.select(name=name)}
    if not codes:
        known = dict.fromkeys([*METHODS, *sorted(added.names)])
        raise InputError(f"there is no method {name!r}", fix=choose_from(name, known))
    if len(codes) > 1:
        cause = f"the method {name!r} is both {' and '.join(sorted(codes))}"
        raise InputError(cause, fix="Uninstall one of the packages")
    ((code, entry),) = codes.items()
    try:
        function = entry.load()
    except (ImportError, AttributeError) as error:
        cause = f"the method {name!r} cannot be loaded from {code}: {error}"
        raise InputError(cause, fix="Install its package again") from None
    if not callable(function):
        cause = f"the method {name!r} is {code}, which is no function"
        raise InputError(cause, fix="Write the entry point as module:function")
    return function
