"""Births, surviving infants and pregnancies in each calendar year, as docs/births.md describes."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.basis import basis_change
from popcube.cube.schema import SEXES, has_sexes
from popcube.cube.time import decimal_years
from popcube.cube.vital import BIRTHS, INFANTS, PREGNANCIES, settings_of, stored_series, vital_rates
from popcube.kernels.births import cohort_weights, years_lived_under

_WIDEST = 15  # years; a wider first age group says too little of one year's births


def flows_lack(cube: xr.Dataset) -> str | None:
    """Why the cube gives no flows, or None if it does."""
    if BIRTHS in cube:
        return None
    if has_sexes(cube) and (absent := set(SEXES) - set(cube["sex"].values)):
        return f"it holds no {absent.pop()}s"
    if cube["age_start"].values[0] > 0 or cube["age_end"].values[0] > _WIDEST:
        return f"births are read from the children, and its youngest age is {cube['age'].values[0]}"
    return None


class Flows(NamedTuple):
    """How a cube's counts become its flows. An area needs only its own counts, in every year."""

    weights: np.ndarray  # (year, year): births for each child of the youngest age group
    surviving: np.ndarray | None  # (year,): the share that reaches age 1; None if it is booked
    pregnancies_per_birth: float

    @classmethod
    def of(cls, cube: xr.Dataset) -> "Flows":
        """The assumptions of a cube for which ``flows_lack`` finds nothing."""
        rates, is_set = vital_rates(cube), settings_of(cube).keys() - {"pregnancies_per_birth"}
        surviving = None if INFANTS in cube and not is_set else 1 - rates.infant_mortality
        weights = np.empty(0) if BIRTHS in cube else _birth_weights(cube)
        return cls(weights, surviving, rates.pregnancies_per_birth)

    def counts(self, arrays: Mapping[str, Any]) -> dict[str, Any]:
        """Each flow on (area, year), from the population and any flows that were booked."""
        if BIRTHS in arrays:
            births = arrays[BIRTHS]
        else:
            births = (arrays["population"][:, :, 0].sum(1, dtype=float) @ self.weights.T).clip(0)
        return {
            BIRTHS: births,
            INFANTS: arrays[INFANTS] if self.surviving is None else births * self.surviving,
            PREGNANCIES: births * self.pregnancies_per_birth,
        }


def _birth_weights(cube: xr.Dataset) -> np.ndarray:
    """An area has the share of a nation's births that it later has of those children.

    The nation is the UN's, if the cube follows a country, and else has one birth every year.
    """
    width, change = int(cube["age_end"].values[0]), basis_change(cube)
    own, given = (
        years_lived_under(width, rates.infant_mortality, rates.under_5_mortality)
        for rates in (vital_rates(cube, as_set=False), vital_rates(cube))
    )
    births, children = stored_series(cube, "births"), stored_series(cube, f"under_{width}")
    if births is None or children is None:
        births, children = np.ones(len(own)), own
    times = decimal_years(cube["date"].values)
    weights = cohort_weights(times, width, change.year if change else -math.inf)
    weights = weights * births[:, None] * own / (given * children)
    return np.maximum(weights, np.eye(len(times))) if width == 1 else weights


def flow_assumptions(cube: xr.Dataset) -> dict[str, str]:
    """For each flow, sentences that say what it rests on."""
    rates = vital_rates(cube)

    def per_thousand(risks: np.ndarray) -> str:
        return " to ".join(dict.fromkeys(f"{1000 * risk:.0f}" for risk in risks[[0, -1]]))

    births = (
        "Births are those of the projection's own birth rates."
        if BIRTHS in cube
        else "Births are implied by the children, allowing for "
        f"{per_thousand(rates.under_5_mortality)} deaths under five in 1,000 ({rates.source})."
    )
    infants = (
        "Infants survive at the projection's own death rates."
        if Flows.of(cube).surviving is None
        else f"Of 1,000, {per_thousand(rates.infant_mortality)} die before their first birthday."
    )
    pregnancies = f"There are {rates.pregnancies_per_birth:g} pregnancies for each live birth."
    return {BIRTHS: births, INFANTS: f"{births} {infants}", PREGNANCIES: f"{births} {pregnancies}"}
