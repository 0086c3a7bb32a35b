"""Find a change of basis between the census and the controls, and bridge it on request."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.time import decimal_years
from popcube.errors import InputError
from popcube.kernels.groups import divide
from popcube.methods.controls.broad import split
from popcube.methods.controls.completing import Series, Uncontrolled
from popcube.methods.controls.control import Controls, place_name
from popcube.plain_words import Explained

NOTABLE = 0.02  # of the people; a step must displace more than this, beyond what time explains
DRIFT = 0.005  # a year; what migration may add to that
LONGEST = 6  # years; over more, a step cannot be told from change
_ANY_GROWTH = (-0.01, 0.04)  # a year, where the controls do not show how fast a place will grow


class Step(NamedTuple):
    """The step from the census to the first controls, as parts of the population."""

    year: int
    in_totals: float  # 0 where it is not notable
    in_ages: float
    example: str


def find_step(given: list[Series], uncontrolled: Uncontrolled) -> Step | None:
    """The step in the finest controls that show one."""
    ordered = sorted(given, key=lambda series: (not series.by_age, -len(series.values)))
    steps = (_step(series, uncontrolled) for series in ordered)
    return next((step for step in steps if step and (step.in_totals or step.in_ages)), None)


def _step(series: Series, uncontrolled: Uncontrolled) -> Step | None:
    later = np.flatnonzero(series.years >= uncontrolled.launch_year)[:2]
    if not len(later):
        return None
    year, rows = int(series.years[later[0]]), series.is_given[:, later[0]]
    elapsed = year + 0.5 - uncontrolled.launch_time
    if elapsed > LONGEST:
        return None
    cells = uncontrolled.census(series.level)[rows]
    counted, stated = series.in_columns(cells), series.values[rows, later[0]]
    if not (counted.any() and stated.any()):
        return None
    rates = _growth_rates(series, later, uncontrolled)[:, rows]
    grown = counted.sum(1) * np.exp(rates * elapsed)
    in_totals = _beyond(stated.sum(1), grown).sum() / counted.sum()

    # A town's ages stand still while a country's move up, so anything between the two may be true.
    patterns = np.stack([counted, series.in_columns(_aged(cells, uncontrolled.cube, elapsed))])
    patterns *= divide(stated.sum(1), patterns.sum(2))[..., None]
    beyond = _beyond(stated, patterns)
    limit = NOTABLE + DRIFT * abs(elapsed)
    sizes = [float(size) * (size > limit) for size in (in_totals, beyond.sum() / stated.sum())]
    if sizes[1]:
        row, column = np.unravel_index(beyond.argmax(), beyond.shape)
        what, pair = f", {_column_name(series, int(column), uncontrolled.cube)},", (row, column)
    else:
        row, what = _beyond(stated.sum(1), grown).argmax(), ""
        pair = (row, slice(None))  # type: ignore[assignment]
    place = place_name(series.level, series.groups, np.flatnonzero(rows)[row])
    example = f"{place}{what} goes from {counted[pair].sum():,.0f} to {stated[pair].sum():,.0f}"
    return Step(year, sizes[0], sizes[1], example)


def _beyond(values: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """How far each value lies outside the range of those expected."""
    return np.abs(values - values.clip(np.nanmin(expected, 0), np.nanmax(expected, 0)))


def _growth_rates(series: Series, later: np.ndarray, uncontrolled: Uncontrolled) -> np.ndarray:
    """Yearly growth (source, group): the controls' own next, and the censuses' last."""
    pairs = {}
    if len(later) == 2:
        pairs[0] = (*series.values[:, later].sum(-1).T, np.diff(series.years[later])[0])
    if len(times := decimal_years(uncontrolled.cube["date"].values)) > 1:
        totals = (uncontrolled.census(series.level, date).sum(1) for date in (-2, -1))
        pairs[1] = (*totals, times[-1] - times[-2])
    rates = np.full((4, len(series.values)), np.nan)
    for source, (before, after, years) in pairs.items():
        known = (before > 0) & (after > 0)
        rates[source, known] = np.log(after[known] / before[known]) / years
    rates[2:, np.isnan(rates[0])] = np.array(_ANY_GROWTH)[:, None]
    return rates


def _aged(cells: np.ndarray, cube: xr.Dataset, years: float) -> np.ndarray:
    """Everyone (group, cell) so many years older, with nobody dying and the youngest replaced."""
    start, end = cube["age_start"].values, cube["age_end"].values
    low, width = start + years, np.where(np.isinf(end), 10, end - start)
    high = low + width
    low[0] = start[0]
    moves = (np.minimum(high[:, None], end) - np.maximum(low[:, None], start)).clip(0)
    return (cells.reshape(len(cells), -1, len(start)) @ (moves / width[:, None])).reshape(
        cells.shape
    )


def _column_name(series: Series, column: int, cube: xr.Dataset) -> str:
    inside = (series.columns == column).reshape(cube.sizes["sex"], -1)
    ages = cube["age"].values[inside.any(0)]
    span = age_label(age_bounds(ages[0])[0], age_bounds(ages[-1])[1])
    one_sex = len(inside) > 1 and inside.any(1).sum() == 1
    return f"{cube['sex'].values[inside.any(1)][0] if one_sex else 'age'} {span}"


def described(step: Step, launch: int, *, bridge: int) -> tuple[str, dict[str, Any] | None]:
    """The warning for a step, and the cube's attribute ``basis_change`` if a break remains."""
    sizes = [f"totals by {step.in_totals:.0%}"] * bool(step.in_totals)
    sizes += [f"sex and age groups by {step.in_ages:.0%}"] * bool(step.in_ages)
    text = (
        f"The step from the {launch} census to the controls of {step.year} is a change of basis, "
        f"not demographic change. It moves {' and '.join(sizes)} more than time explains: "
        f"{step.example}."
    )
    plain = (
        f"The official figures of {step.year} start from another population than the {launch} "
        f"census counted: {step.example}. That step is no real change"
    )
    if bridge and not step.in_totals:
        spread = f"over the change by age until {launch + bridge}."
        return Explained(
            f"{text} The bridge spreads it {spread}", f"{plain}; it is spread {spread}"
        ), None
    first = max(step.year, launch + 1)
    text += " Change is measured on the controls' basis."
    remedy = " The option bridge phases their age pattern in." * bool(step.in_ages and not bridge)
    warning = Explained(text + remedy, f"{plain}, so change is measured from {first}.")
    return warning, {"census_year": launch, "year": first, "text": text}


def bridged(
    controls: Controls, years: list[int], uncontrolled: Uncontrolled, *, over: int, integer: bool
) -> Controls:
    """Controls whose ages move from the method's own to those given. Their totals are kept."""
    control = controls.by_age
    if control is None:
        raise InputError(
            "there are no controls by sex or age to phase in",
            place="option bridge",
            fix="Give such controls, or leave the bridge out",
        )
    since = np.array(years) - uncontrolled.launch_year
    during = (since > 0) & (since < over)
    values = control.values.copy()
    if during.any():
        given, weight = values[:, during], (since[during] / over)[:, None]
        own = uncontrolled.pattern(control.level, years)[:, during]
        totals = given.sum(-1, keepdims=True)
        blend = weight * given + (1 - weight) * own * divide(totals, own.sum(-1, keepdims=True))
        values[:, during] = split(
            totals, np.zeros(given.shape[-1], np.intp), blend, integer=integer
        )
    controls.notes.steps.append(
        f"Phased in the controls' pattern of sex and age until {uncontrolled.launch_year + over}. "
        "Before that year only their totals are met."
    )
    return replace(controls, by_age=replace(control, values=values))
