"""The variables that ``hiv`` stores beside those of the cohort component method."""

import numpy as np
import xarray as xr

from popcube.cube.schema import DIMS
from popcube.cube.variables import BREAKDOWNS, count_variable
from popcube.kernels.groups import divide
from popcube.kernels.rounding import round_shares
from popcube.methods.cohort.accounts import dither, event_variable
from popcube.methods.cohort.results import Results

_BY_AREA = ("area", "year")
_ADULTS = {"adults_with_hiv": "people aged 15-49 living with HIV", "adults": "people aged 15-49"}


def with_hiv_variables(cube: xr.Dataset, results: Results, *, integer: bool) -> xr.Dataset:
    """People with HIV keep their share of each sex and age through fitting and rounding."""
    people, cells = np.moveaxis(cube["population"].values, -1, 0), results.cells
    infected = _part(people, cells["living_with_hiv"], cells["population"], integer)
    stocks = {
        "living_with_hiv": infected,
        "on_art": _part(infected, cells["on_art"], cells["living_with_hiv"], integer),
        "adults_with_hiv": _part(
            infected, cells["adults_with_hiv"], cells["living_with_hiv"], integer
        ),
        "adults": _part(people, cells["adults"], cells["population"], integer),
    }
    events = _events(results, cube["deaths"].values.T, integer)
    added = {}
    for name, (total, title, _) in BREAKDOWNS.items():
        counts = np.moveaxis((stocks | events)[total], 0, -1)
        for key, dims, values in ((total, _BY_AREA, counts.sum((1, 2))), (name, DIMS, counts)):
            is_event = total in events
            added[key] = (
                event_variable(cube, dims, values, title)
                if is_event
                else count_variable(dims, values, title)
            )
    for name, title in _ADULTS.items():
        added[name] = count_variable(_BY_AREA, stocks[name].sum((2, 3)).T, title)
    attrs = {"long_name": "life expectancy at birth without AIDS", "units": "years"}
    without = xr.Variable(_BY_AREA, results.measures["e0_other_causes"].T, attrs)
    order = ["new_infections", "aids_deaths", "living_with_hiv", "on_art", *_ADULTS]
    cube = cube.assign({name: added.pop(name) for name in order})
    return cube.assign(prevalence=_prevalence(people, results), e0_without_aids=without).assign(
        added
    )


def _part(counts: np.ndarray, part: np.ndarray, of: np.ndarray, integer: bool) -> np.ndarray:
    """The share ``part / of`` of ``counts``; in whole persons too, never more than all of them."""
    shares = counts * divide(part, of).clip(0, 1)
    return _rounded(shares) if integer else shares


def _rounded(cells: np.ndarray) -> np.ndarray:
    return round_shares(cells.reshape(*cells.shape[:2], -1)).reshape(cells.shape)


def _events(results: Results, deaths: np.ndarray, integer: bool) -> dict[str, np.ndarray]:
    """Events since the date before, as (date, area, sex, age)."""
    events = {}
    for name, since_launch in results.layer_events.items():
        cells = np.diff(since_launch, axis=0, prepend=0).clip(0)
        if integer:
            running = dither(since_launch.sum((2, 3)), np.arange(cells.shape[1]))
            totals = np.diff(running, axis=0, prepend=0)
            # Rounded on their own, AIDS deaths could pass all deaths in a tiny area.
            totals = np.minimum(totals, deaths) if name == "aids_deaths" else totals
            cells = _rounded(cells * divide(totals, cells.sum((2, 3)))[..., None, None])
        events[name] = cells
    return events


def _prevalence(people: np.ndarray, results: Results) -> xr.Variable:
    """It is taken before its two counts are rounded."""
    fitted = divide(people, results.cells["population"])
    infected, adults = ((results.cells[name] * fitted).sum((2, 3)) for name in _ADULTS)
    attrs = {
        "long_name": "HIV prevalence at ages 15-49",
        "units": "%",
        "numerator": "adults_with_hiv",
        "denominator": "adults",
    }
    return xr.Variable(_BY_AREA, 100 * divide(infected, adults).T, attrs)
