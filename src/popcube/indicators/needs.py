"""What a population needs, from norms of so many people for each teacher, classroom or toilet."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from popcube.cube.ages import age_bounds
from popcube.cube.schema import SEXES
from popcube.errors import InputError
from popcube.indicators.declarations import Indicator
from popcube.indicators.rates import Factor, Rates, check_name
from popcube.options import refuse_unknown
from popcube.preparation.headcounts import Group

# Kodiko (2014): primary schools in Kenya.
DEFAULT_NORMS: dict[str, dict[str, Any]] = {
    "teachers": {"ages": "6-13", "per": 40},
    "classrooms": {"ages": "6-13", "per": 40},
    "toilets": {"ages": "6-13", "per": {"male": 30, "female": 25}},
}


class Norm(NamedTuple):
    """One is needed for so many people of these ages: of either sex (None), or of each apart."""

    title: str
    ages: str
    per: dict[str | None, float]

    def declared(self, name: str) -> Indicator:
        """The need, which each place rounds up for itself."""
        groups = [Group(self.ages, sex) for sex in self.per]
        each = Factor(1 / np.array(list(self.per.values()))[None, :, None])
        rates = Rates(self.title, name.replace("_", " "), groups, [each], rounds_up=True)
        return Indicator(
            rates.title,
            rates.units,
            "stock",
            lambda block: rates.count(block.counts),
            needs=tuple(groups),
            among=rates.among,
            at_rates=True,
        )


def read_norms(*layers: Mapping[str, Any] | None) -> dict[str, Norm]:
    """The default norms with each layer's changes and additions. A bare number stands for ``per``.

    >>> read_norms({"teachers": 35})["teachers"]
    Norm(title='Teachers needed (1 per 35 aged 6-13)', ages='6-13', per={None: 35.0})
    """
    merged = dict(DEFAULT_NORMS)
    for given, norm in (pair for norms in layers for pair in (norms or {}).items()):
        name = str(given).replace("-", "_")
        changes = norm if isinstance(norm, Mapping) else {"per": norm}
        refuse_unknown(changes, ["ages", "per", "title"], f"the norm {name!r}")
        merged[name] = {**merged.get(name, {}), **changes}
    return {name: _norm(name, norm) for name, norm in merged.items()}


def _norm(name: str, norm: Mapping[str, Any]) -> Norm:
    place = f"norm {name}"
    check_name(name, place)
    per = norm.get("per")
    rates: dict[Any, Any] = dict(per) if isinstance(per, Mapping) else {None: per}
    numbers = all(
        isinstance(rate, Real) and not isinstance(rate, bool) and 0 < float(rate) < math.inf
        for rate in rates.values()
    )
    if not rates or not numbers or not set(rates) <= {None, *SEXES}:
        raise InputError(
            f"per = {per!r} is not a number of people above 0",
            place=place,
            fix="Write per = 40, or per = {male = 30, female = 25}",
        )
    ages = str(norm.get("ages", "0+"))
    try:
        age_bounds(ages)
    except InputError as error:
        raise InputError(error.cause, place=place, fix=error.fix) from None
    served = " and ".join(f"{rate:,g}" + (f" {sex}s" if sex else "") for sex, rate in rates.items())
    aged = "" if ages == "0+" else f" aged {ages}"
    title = f"{name.replace('_', ' ').capitalize()} needed (1 per {served}{aged})"
    return Norm(str(norm.get("title", title)), ages, {s: float(r) for s, r in rates.items()})
