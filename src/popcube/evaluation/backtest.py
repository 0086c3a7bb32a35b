"""Hold out a census, forecast it by each method, and score the forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.ages import age_label, regroup_ages
from popcube.cube.detail import full_detail
from popcube.cube.schema import TOTAL, check_counts
from popcube.errors import InputError, listing
from popcube.evaluation import interval_scores, measures
from popcube.evaluation.calibration import posterior_scores
from popcube.evaluation.holdout import (
    forecast_held_out,
    in_counted_detail,
    options_of,
    true_controls,
)
from popcube.evaluation.results import Backtest, Result, Trial
from popcube.methods import registry
from popcube.methods.auto.forecast import is_no_forecast
from popcube.methods.controls.tables import ControlTable
from popcube.progress import task

# The other models need rates, or a long fit: they run when they are named.
USUAL = [name for name, parts in registry.METHODS.items() if not parts.model or name == "auto"]
_OF_COUNTRY = ("country", "variant", "un", "revision")
_SEALED = "No figure of a held-out date reached any method."
_MOST_REFITS = 4  # trials whose intervals each run backtests of their own


class Entry(NamedTuple):
    """A method in the comparison, under the label that its results carry."""

    label: str
    method: registry.NameOrFunction
    options: dict[str, Any]


def entries(
    methods: Mapping[str, tuple[registry.NameOrFunction, Mapping[str, Any]]],
    shared: Mapping[str, Any],
) -> list[Entry]:
    """Each label's method and options. A shared option goes to every method that has it.

    All methods follow a country, unless it is given alone and some take its rates.
    """
    found, country = [], {name: shared[name] for name in _OF_COUNTRY if name in shared}
    takes_rates = any("country" in options_of(method, country) for method, _ in methods.values())
    follow = "un" in country or ("country" in country and not takes_rates)
    for label, (method, own) in methods.items():
        taken = options_of(method, {**shared, **own})
        for name in own.keys() - taken.keys():
            cause = f"{registry.name_of(method)} has no option {name!r}"
            raise InputError(cause, fix="See docs/methods.md")
        found.append(Entry(label, method, (country if follow else {}) | taken))
    if unused := [name for name in shared if all(name not in e.options for e in found)]:
        raise InputError(
            f"none of the methods has the option {listing(map(repr, unused))}",
            fix="Check its spelling, or add the method that takes it",
        )
    return found


def trials_of(years: Sequence[int], *, launch: int | None, rolling: bool) -> list[Trial]:
    """The last date from ``launch``; if rolling, also every earlier one as many dates ahead."""
    if len(years) < 2:
        raise InputError(
            f"a backtest holds out the last date, and there is only one, {years[0]}",
            fix="Give two dates or more",
        )
    if launch is not None and launch not in years[:-1]:
        raise InputError(
            f"{launch} is not a date before the last",
            place="launch",
            fix=f"Choose from: {listing(years[:-1], most=25)}",
        )
    last = len(years) - 2 if launch is None else list(years).index(launch)
    ahead = len(years) - 1 - last
    first = min(last, 1) if rolling else last
    return [Trial(years[start], years[start + ahead]) for start in range(first, last + 1)]


def run_backtest(
    cube: xr.Dataset,
    methods: Sequence[Entry],
    trials: list[Trial],
    *,
    true_totals: str | None = None,
    by_age: bool = False,
    min_population: float = 100,
) -> Backtest:
    """Score every method on every trial. One that cannot run on them all is set aside.

    Where one date is too little for any of them, they are given the true total.
    """
    cube = cube.compute()
    check_counts(cube, cube["population"].values)
    as_given = cube
    cube = in_counted_detail(cube, [year for t in trials for year in (t.launch, t.target)])
    controls = [
        true_controls(cube, trial.target, true_totals, by_age=by_age) if true_totals else None
        for trial in trials
    ]
    sizes = cube["population"].sum(("sex", "age"))
    launched, counted = (
        sizes.sel(year=[getattr(trial, when) for trial in trials]).values.T.ravel()
        for when in ("launch", "target")
    )
    scored = (np.minimum(launched, counted) >= min_population) & (counted > 0)
    if not scored.any():
        raise InputError(
            f"no area has {max(min_population, 1):g} people at launch and at the held-out date",
            fix="Lower --min-population",
        )
    results, skipped = [], {}
    with task("Backtesting", len(methods)) as advance:
        for entry in methods:
            try:
                results.append(_result(cube, entry, trials, controls, launched, scored))
            except InputError as error:
                if (error.place or "").startswith("option "):  # the user's slip, not the data's
                    raise
                skipped[entry.label] = str(error)
            advance()
    if not results and not true_totals and trials[-1].launch == cube["year"].values[0]:
        return run_backtest(
            as_given, methods, trials, true_totals=TOTAL, min_population=min_population
        )
    if not results:
        label, reason = next(iter(skipped.items()))
        raise InputError(f"no method could run. {label}: {reason}")
    results.sort(key=lambda r: (bool(r.part), r.summary["age_sex_error"] or 0))
    used = {"level": true_totals, "by_age": by_age} if true_totals else None
    notes = _notes(cube, used, scored, min_population, results)
    if cube is not as_given:
        notes.append(
            f"Only {full_detail(cube)} are forecast and scored: no more was counted at a launch "
            "or a held-out date."
        )
    if trials[-1].launch == cube["year"].values[0]:
        notes.append("The methods saw one census. A projection from two should do better.")
    if len(trials) > _MOST_REFITS:
        notes.append("With so many dates, the intervals are not refitted to earlier backtests.")
    return Backtest(cube, trials, results, skipped, used, min_population, notes)


def _result(
    cube: xr.Dataset,
    entry: Entry,
    trials: list[Trial],
    controls: list[ControlTable | None],
    launched: np.ndarray,
    scored: np.ndarray,
) -> Result:
    made, found, held, posterior, warnings = [], [], [], [], []
    errors = "shipped" if len(trials) > _MOST_REFITS else "best"
    own = {"name": entry.method, "parameters": entry.options} if callable(entry.method) else None
    for trial, control in zip(trials, controls, strict=True):
        run = (cube, trial.launch, [trial.target])
        forecast = forecast_held_out(*run, entry.method, entry.options, control)
        if is_no_forecast(forecast):
            raise InputError("one census without ages shows no change", fix="Give --true-totals")
        actual = cube[["population"]].sel(year=[trial.target], sex=forecast["sex"].values)
        actual = regroup_ages(actual, list(forecast["age"].values))
        if not forecast.indexes["area"].equals(cube.indexes["area"]):
            raise InputError("it forecasts other areas than the census has", fix="Sum them first")
        made.append(forecast["population"].values[..., 0].astype(np.float64))
        found.append(actual["population"].values[..., 0].astype(np.float64))
        bounds = interval_scores.held_out_bounds(
            forecast, cube, own, errors=errors, controls="forecasts" if control is None else "given"
        )
        held.append(interval_scores.by_area(*bounds, found[-1]))
        warnings += _added(forecast, cube, "warnings")
        if "population_draws" in forecast:
            posterior.append(posterior_scores(forecast, cube, *_baselines(cube, trial)))
    ahead, counted = np.concatenate(made), np.concatenate(found)
    areas = measures.by_area(ahead, counted)
    areas |= {name: np.concatenate([each[name] for each in held]) for name in held[0]}
    of_trial = np.repeat(np.arange(len(trials)), cube.sizes["area"])
    return Result(
        method=entry.label,
        options=forecast.attrs["method"]["parameters"]
        | {name: entry.options[name] for name in _OF_COUNTRY if name in entry.options},
        summary=_over_areas(areas, scored),
        by_trial=[
            {**vars(trial), **_over_areas(areas, scored & (of_trial == position))}
            for position, trial in enumerate(trials)
        ],
        by_size=[
            {"size": label, **_over_areas(areas, within & scored)}
            for label, within in measures.size_classes(np.where(scored, launched, -1)).items()
        ],
        by_sex=measures.by_group(
            ahead[scored].sum(2), counted[scored].sum(2), "sex", list(forecast["sex"].values)
        ),
        by_age=measures.by_group(
            ahead[scored].sum(1), counted[scored].sum(1), "age", list(forecast["age"].values)
        ),
        areas={**areas, "scored": scored},
        steps=_added(forecast, cube, "steps"),
        warnings=list(dict.fromkeys(warnings)),
        part=None if _people(forecast) == _people(cube) else _people(forecast),
        posterior=posterior,
    )


def _over_areas(areas: dict[str, np.ndarray], chosen: np.ndarray) -> measures.Scores:
    return measures.over_areas(areas, chosen) | interval_scores.over_areas(areas, chosen)


def _baselines(cube: xr.Dataset, trial: Trial) -> list[xr.Dataset]:
    """Every cell in a straight line, and by Alexander and Alkema's constant proportional change."""
    known = cube[["population"]].sel(year=slice(None, trial.launch)).isel(year=slice(-2, None))
    target = cube[["population"]].sel(year=[trial.target])
    base, launch = (known["population"].values[..., [date]].astype(float) for date in (0, -1))
    first, last = known["date"].values[[0, -1]]
    elapsed = (target["date"].values[0] - last) / (last - first) if last > first else 0
    straight = np.maximum(launch + (launch - base) * elapsed, 0)
    ratio = np.divide(launch, base, out=np.ones_like(launch), where=base > 0)
    return [target.copy(data={"population": c}) for c in (straight, launch * ratio**elapsed)]


def _added(forecast: xr.Dataset, cube: xr.Dataset, kind: str) -> list[str]:
    return [line for line in forecast.attrs.get(kind, []) if line not in cube.attrs.get(kind, [])]


def apportioned_areas(cube: xr.Dataset) -> int:
    """How many areas have an earlier count that is, by a tenth or more, an estimate."""
    return int((cube["apportioned"] >= 0.1).sum()) if "apportioned" in cube.coords else 0


def _people(cube: xr.Dataset) -> str:
    ages = age_label(int(cube["age_start"][0]), float(cube["age_end"][-1]))
    return f"{' and '.join(cube['sex'].values)} {ages}"


def _notes(
    cube: xr.Dataset,
    controls: dict[str, Any] | None,
    scored: np.ndarray,
    least: float,
    results: list[Result],
) -> list[str]:
    notes = [_SEALED]
    if controls:
        where = "the whole country" if controls["level"] == TOTAL else f"each {controls['level']}"
        kind = "people by sex and age" if controls["by_age"] else "totals"
        notes = [
            f"The methods were given the held-out date's true {kind} for {where} as controls, so "
            "these errors are smaller than a real forecast's."
        ]
    if left_out := int((~scored).sum()):
        notes.append(
            f"Left out of the means: {left_out:,} of {len(scored):,} area forecasts, with under "
            f"{max(least, 1):g} people at launch or at the held-out date."
        )
    if empty := results[0].summary["empty_age_groups"]:
        notes.append(
            f"Age groups where nobody was counted ({empty:,}) have no percent error. MAPE and "
            "MALPE leave them out; the age-sex error includes them."
        )
    if outside := [r.method for r in results if r.options.get("country")]:
        notes[0] = notes[0].replace(_SEALED, "No area's held-out figure reached any method.")
        notes.append(f"The UN series given to {listing(outside)} may know of the held-out years.")
    if estimated := apportioned_areas(cube):
        notes.append(
            f"The earlier people of {estimated:,} of the areas were partly apportioned from other "
            "boundaries, perhaps by the held-out census itself, so the errors there may flatter."
        )
    if "method" in cube.attrs:
        notes.append("The input is itself a projection: these errors say nothing of accuracy.")
    notes += [
        f"{r.method} forecasts only {r.part}; it is scored on them, and not ranked."
        for r in results
        if r.part
    ]
    return notes
