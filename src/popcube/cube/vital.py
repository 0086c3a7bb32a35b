"""What a cube knows of births and child deaths, so that its flows need no other file.

The attribute ``vital_rates`` is what a method or a country left there. ``flows`` holds what the
user set, which comes first.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from popcube.cube.time import decimal_years
from popcube.errors import InputError, in_file
from popcube.kernels.births import cohort_weights
from popcube.options import option_names, options_for, refuse_unknown

FLOWS = BIRTHS, INFANTS, PREGNANCIES = "births_per_year", "surviving_infants", "pregnancies"
_WORLD = {  # World Population Prospects 2024, both sexes
    "source": "the world's in 2020-2025",
    "infant_mortality": 27.6,
    "under_5_mortality": 36.9,
}
_MORTALITY = ("infant_mortality", "under_5_mortality")
# Countdown to 2030's defaults: 1.5% of births are twins, 2% of deliveries are stillbirths, and 3%
# of the pregnancies that reach antenatal care are lost.
PREGNANCIES_PER_BIRTH = round((1 - 0.015 / 2) / (0.98 * 0.97), 3)

_FEW = 0.5  # children: fewer is a matter of rounding
_PerThousand = Annotated[float, Field(ge=1, le=500)]  # less than 1 is a share, given by mistake


def _settings(
    *,
    infant_mortality: _PerThousand | None = None,
    under_5_mortality: _PerThousand | None = None,
    pregnancies_per_birth: Annotated[float, Field(ge=0.95, le=3)] | None = None,
) -> None:
    """What users may set, beside the options of any method."""


SETTINGS = option_names(_settings)


class VitalRates(NamedTuple):
    """Each array has a value for each of the cube's years."""

    source: str  # whose mortality it is
    infant_mortality: np.ndarray  # the risk of dying before age 1
    under_5_mortality: np.ndarray
    pregnancies_per_birth: float
    is_set: bool  # whether the user gave the mortality


def split_settings(options: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, Any]]:
    """The checked settings among ``options``, and the rest."""
    try:
        given = {k: v for k, v in options_for(_settings, options).items() if v is not None}
    except InputError as error:
        if "mortality" in str(error.place):
            error.fix = "Give deaths per 1,000 live births, from 1 to 500"
        raise
    if given.get("infant_mortality", 0) > given.get("under_5_mortality", np.inf):
        raise InputError(
            "it is less than infant_mortality, which is part of it",
            place="option under_5_mortality",
            fix="Give both as deaths per 1,000 live births",
        )
    return given, {name: value for name, value in options.items() if name not in SETTINGS}


def with_settings(cube: xr.Dataset, settings: Mapping[str, float]) -> xr.Dataset:
    """``cube`` with the user's assumptions for its flows."""
    if not settings:
        return cube
    return cube.assign_attrs(flows={**cube.attrs.get("flows", {}), **settings})


def _settings_of(cube: xr.Dataset) -> dict[str, float]:
    """The user's assumptions, checked, since the attribute may have been written by hand."""
    given = cube.attrs.get("flows", {})
    with in_file("attribute flows"):
        refuse_unknown(given, SETTINGS, "it")
        return split_settings(given)[0]


def with_vital_rates(cube: xr.Dataset, source: str, **series: np.ndarray) -> xr.Dataset:
    """Keep ``series``, which have a value for each of the cube's years. Mortality is per 1,000.

    They may include a nation's ``births`` in each calendar year, with its people ``under_1`` and
    ``under_5`` on each date.
    """
    kept = {name: [float(f"{x:.7g}") for x in values] for name, values in series.items()}
    times = decimal_years(cube["date"].values).round(4).tolist()
    return cube.assign_attrs(vital_rates={"source": source, "times": times, **kept})


def booked_flows(cube: xr.Dataset) -> tuple[str, ...]:
    """The names of the flows that the cube's method booked: both, or none."""
    names = (BIRTHS, INFANTS)
    return names if all(name in cube and cube[name].attrs.get("additive") for name in names) else ()


def flows_following(cube: xr.Dataset, youngest_before: Any) -> xr.Dataset:
    """``cube`` after its people were changed, with booked flows changed as their children were.

    ``youngest_before`` is the first age group as it was, on (area, year).
    """
    if not (booked := booked_flows(cube)):
        return cube
    width, launch = int(cube["age_end"].values[0]), cube["year"].values[0]
    weights = cohort_weights(decimal_years(cube["date"].values), width, since=launch + 1)
    change = (cube["population"].data[:, :, 0].sum(1) + _FEW) / (youngest_before + _FEW)
    factor = (change @ weights.T).clip(0)
    return cube.assign({n: cube[n].variable.copy(data=cube[n].data * factor) for n in booked})


def stored_series(cube: xr.Dataset, name: str) -> np.ndarray | None:
    """One series of ``with_vital_rates``, for the years that the cube holds."""
    stored = cube.attrs.get("vital_rates", {})
    if name not in stored:
        return None
    return np.interp(decimal_years(cube["date"].values), stored["times"], stored[name])


def vital_rates(cube: xr.Dataset, *, as_set: bool = True) -> VitalRates:
    """The user's assumptions, unless not ``as_set``; then the cube's own; then the world's."""
    source = cube.attrs.get("vital_rates", _WORLD)["source"]
    infant, under_5 = (
        np.full(cube.sizes["year"], _WORLD[name]) if found is None else found
        for name in _MORTALITY
        for found in [stored_series(cube, name)]
    )
    given = _settings_of(cube) if as_set else {}
    if is_set := bool(given.keys() & _MORTALITY):  # one alone moves the other in proportion
        scale = [
            given[n] / own
            for n, own in zip(_MORTALITY, (infant, under_5), strict=True)
            if n in given
        ]
        source, infant, under_5 = "as set", infant * scale[0], under_5 * scale[-1]
    per_birth = given.get("pregnancies_per_birth", PREGNANCIES_PER_BIRTH)
    return VitalRates(source, infant / 1000, under_5 / 1000, per_birth, is_set)
