"""National populations and mortality schedules, from the UN or from the user's tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.record import Notes
from popcube.errors import InputError, in_file
from popcube.kernels.interpolation import continued_weights
from popcube.methods.bayes.inputs import STEP, Nation
from popcube.methods.bayes.tables import by_age, read_figures
from popcube.sources.wpp import read_wpp
from popcube.tables import Table

_SAME_LEVEL = 0.01  # a smaller gap between the series and the census is not worth a warning
_ANOTHER_PLACE = 1.35  # a series this many times off the census is not that of the same areas


@dataclass(frozen=True)
class NationalSeries:
    """Tables with decimal years down the side and age groups along the top."""

    population: pd.DataFrame
    mx: pd.DataFrame  # it has one more, older group where that is known
    source: str
    credits: list[str] = field(default_factory=list)
    inputs: list[dict[str, str]] = field(default_factory=list)


def national_series(
    country: str | None,
    national: Table | None,
    mortality: Table | None,
    sex: str,
    ages: list[str],
    revision: int = 2019,
    variant: str = "medium",
) -> NationalSeries:
    """The user's tables, and World Population Prospects for whichever is not given."""
    end = int(age_bounds(ages[-1])[1])
    older = age_label(end, end + STEP)
    credits, inputs, source = [], [], "the national table"
    if national is None or mortality is None:
        if country is None:
            raise InputError(
                "bayes needs the country's population and death rates",
                fix="Name the country, as in --set country=France, to take them from World "
                "Population Prospects 2019; or give the tables `national` and `mortality`",
            )
        wpp = read_wpp(country=country, revision=revision, variant=variant).sel(sex=sex)
        credits, inputs = wpp.attrs["credits"], wpp.attrs["inputs"]
        people = wpp["population"].sel(age=ages).to_pandas().T
        rates = wpp["mx"].sel(mortality_age=[age_bounds(x)[0] for x in (*ages, older)])
        mx = pd.DataFrame(rates.values.T, wpp["middle"].values - 0.5)
        source = source if national is not None else f"WPP {revision} for {wpp.attrs['country']}"
    if national is not None:
        with in_file(national, "option national"):
            people = by_age(read_figures(national, ["population"], sex=sex)["population"], ages)
            _check(people, years=2, below=np.inf, fix="Give populations above 0, in persons")
    if mortality is not None:
        with in_file(mortality, "option mortality"):
            given = read_figures(mortality, ["mx"], sex=sex)["mx"]
            known = [*ages, older] if older in given.index.unique("age") else ages
            mx = by_age(given, known, summed=False)
            _check(mx, years=3, below=1, fix="Give deaths per person and year, between 0 and 1")
    people, mx = (table.set_axis(table.index + 0.5) for table in (people, mx))
    return NationalSeries(people, mx, source, credits, inputs)


def _check(table: pd.DataFrame, *, years: int, below: float, fix: str) -> None:
    if len(table) < years:
        raise InputError(f"it holds too few years, {len(table)}", fix=f"Give {years} or more")
    if (bad := np.argwhere(((table <= 0) | (table >= below)).to_numpy())).size:
        row, column = bad[0]
        place = f"year {table.index[row]:g}, age {table.columns[column]}"
        raise InputError(f"the figure is {table.iloc[row, column]:g}", place=place, fix=fix)


def check_span(series: NationalSeries, first: float, last: float) -> None:
    """Refuse censuses and targets that the national population does not reach."""
    start, end = series.population.index[[0, -1]]
    if first < start - 1 or last > end + 1:
        raise InputError(
            f"{series.source} covers {int(start)} to {int(end)}, but the censuses and the years "
            f"asked for run from {int(first)} to {int(last)}",
            fix="Give a `national` table that covers them, or leave the years outside it out",
        )


def nation_on(
    series: NationalSeries,
    times: np.ndarray,
    launch: float,
    counted: float,
    *,
    trend_only: bool,
    notes: Notes,
) -> Nation:
    """The series at the grid's ``times``. ``counted`` is the launch census's total."""
    known = series.population.index.to_numpy()
    logs = continued_weights(known, np.append(times, launch)) @ np.log(series.population.to_numpy())
    ratio = np.exp(logs[-1]).sum() / counted
    gap = f"{series.source} is {abs(ratio - 1):.1%} {'above' if ratio > 1 else 'below'} the census"
    if trend_only:
        logs -= np.log(ratio)
        notes.steps.append(f"At the launch {gap}, so only its trend is used.")
    elif not 1 / _ANOTHER_PLACE < ratio < _ANOTHER_PLACE:
        raise InputError(
            f"at the launch {gap}, which counts {counted:,.0f} people of this sex and these ages",
            fix="Check that it is for the same country, and in persons; to follow its growth "
            "but not its level, set trend_only=true",
        )
    elif abs(ratio - 1) > _SAME_LEVEL:
        notes.warnings.append(
            f"At the launch {gap}, and it pulls the projection toward its own level, so a part "
            "of the change shown is not growth. Set trend_only=true to follow its growth alone."
        )
    periods = series.mx.index.to_numpy()
    schedules = cohort_logits(series.mx.to_numpy(), series.population.shape[1])
    # Schedules far ahead are the UN's smooth assumptions, and would crowd out the real shapes.
    mean, components = principal_components(schedules[: max(3, (periods <= launch + 10).sum())])
    middles = np.clip(times + STEP / 2, periods[0], periods[-1])
    coefficients = continued_weights(periods, middles) @ (schedules - mean) @ components.T
    return Nation(logs[:-1], mean + coefficients @ components, components, trend_only)


def cohort_logits(mx: np.ndarray, ages: int) -> np.ndarray:
    """The logit of dying within five years, for cohorts that pass from each group to the next.

    Where the group past the last has no rate, the rates are taken to go on rising as they did.

    >>> logits = cohort_logits(np.array([[0.01, 0.02]]), 2)
    >>> (1 / (1 + np.exp(-logits))).round(4).tolist()
    [[0.0723, 0.1393]]
    """
    if mx.shape[1] == ages:
        mx = np.column_stack([mx, mx[:, -1] ** 2 / mx[:, -2]])
    return np.log(np.expm1(STEP * (mx[:, :-1] + mx[:, 1:]) / 2))


def principal_components(schedules: np.ndarray) -> Sequence[np.ndarray]:
    """The mean of the schedules (year, age), and the two main ways they depart from it."""
    mean = schedules.mean(axis=0)
    components = np.linalg.svd(schedules - mean)[2][:2]
    # A singular vector's sign is arbitrary; fixing it keeps seeded runs alike across machines.
    return mean, components * np.where(components.sum(axis=1, keepdims=True) < 0, -1, 1)
