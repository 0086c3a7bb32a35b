"""Births, surviving infants and pregnancies in each calendar year, as docs/births.md describes."""

import math
from functools import cached_property

import numpy as np
import xarray as xr

from popcube.cube.basis import basis_change
from popcube.cube.time import decimal_years
from popcube.cube.vital import (
    BIRTHS,
    INFANTS,
    PREGNANCIES,
    VitalRates,
    booked_flows,
    stored_series,
    vital_rates,
)
from popcube.indicators.declarations import Block, Indicator
from popcube.kernels.births import cohort_weights, years_lived_under
from popcube.preparation.headcounts import Group

_WIDEST = 15  # years; a wider first age group says too little of one year's births


def of_cube(cube: xr.Dataset) -> dict[str, Indicator]:
    """The three flows. A user's own variable keeps its name."""
    flows, width = _Flows(cube), cube.variables["age_end"].values[0]
    children = Group(f"0-{int(min(max(width, 5), _WIDEST)) - 1}")
    too_wide = f"births are read from the children, and it has none apart under age {_WIDEST}"
    is_implied = not flows.booked
    return {
        name: Indicator(
            title,
            units,
            "flow",
            compute,
            needs=(children,) * is_implied,
            obstacle=too_wide if is_implied and width > _WIDEST else None,
            among=children,
            reads=flows.booked,
            across_years=True,  # even if booked, since the assumptions have a value for each year
        )
        for name, title, units, compute in (
            (BIRTHS, "Births in the calendar year", "births a year", flows.births),
            (INFANTS, "Surviving infants in the calendar year", "infants a year", flows.infants),
            (
                PREGNANCIES,
                "Pregnancies in the calendar year",
                "pregnancies a year",
                flows.pregnancies,
            ),
        )
        if name not in cube.data_vars or name in flows.booked
    }


class _Flows:
    """A cube's assumptions, worked out when a flow is first asked for."""

    def __init__(self, cube: xr.Dataset) -> None:
        self.booked = booked_flows(cube)
        self._cube = cube.drop_dims("area").assign_attrs(cube.attrs)

    @cached_property
    def _rates(self) -> VitalRates:
        return vital_rates(self._cube)

    @cached_property
    def _weights(self) -> np.ndarray:
        return _birth_weights(self._cube)

    def births(self, block: Block) -> np.ndarray:
        if self.booked:
            return block.arrays[BIRTHS]
        youngest = block.arrays["population"][:, :, 0].sum(1, dtype=np.float64)
        return (youngest @ self._weights.T).clip(0)

    def infants(self, block: Block) -> np.ndarray:
        if self.booked and not self._rates.is_set:
            return block.arrays[INFANTS]
        return self.births(block) * (1 - self._rates.infant_mortality)

    def pregnancies(self, block: Block) -> np.ndarray:
        return self.births(block) * self._rates.pregnancies_per_birth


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


def flow_assumptions(cube: xr.Dataset) -> str:
    """What the flows rest on, in sentences for a planner."""
    rates, is_booked = vital_rates(cube), bool(booked_flows(cube))

    def per_thousand(risks: np.ndarray) -> str:
        return " to ".join(dict.fromkeys(f"{1000 * risk:.0f}" for risk in risks[[0, -1]]))

    births = "those of the projection's birth rates" if is_booked else "implied by the children"
    return (
        f"Births are {births}. Of 1,000 born, {per_thousand(rates.infant_mortality)} die before "
        f"age 1 and {per_thousand(rates.under_5_mortality)} before age 5 ({rates.source}). There "
        f"are {rates.pregnancies_per_birth:g} pregnancies for each live birth."
    )
