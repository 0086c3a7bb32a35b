"""Fit the weights of `auto`.

    POPCUBE_DATA=... python scripts/validation/tune_auto.py [--write] [--only ages|cohorts|totals]

Each country counts alike. The weights are fitted to all countries, and without each in turn;
--write keeps the first in the package, and the others in auto_weights_without.json. The nation's
weights also draw on the other countries of the UN's World Population Prospects 2019.
"""

import argparse
import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from backtest_sets import (
    LONG_FROM_ONE,
    LONG_TRIALS,
    ONE_CENSUS,
    SETS,
    TRIALS,
    cube_of,
    data_folder,
    hidden_ages,
    print_table,
)

from popcube.kernels.groups import prorate, sum_by
from popcube.methods.auto import cohorts, forecast, lexis, nation, totals
from popcube.methods.auto.age_step import AgeStep
from popcube.methods.auto.fitting import Backtest, fit
from popcube.methods.auto.grid import make_grid
from popcube.methods.auto.path import Stage
from popcube.methods.auto.terms import Model, corrected, total, weighted
from popcube.methods.auto.trusted import TrustedCensuses
from popcube.methods.engine.combine import censuses_of
from popcube.methods.engine.parts import Request

WITHOUT = Path(__file__).with_name("auto_weights_without.json")
FITTED = [name for name in SETS if name != "South Africa"]
COUNTRIES = list(dict.fromkeys(SETS[name].country for name in FITTED))
# Beside the trials of two censuses: five-year steps, and a third date. The last is the target.
FURTHER = {
    "Mexico": [(1990, 1995, 2000), (2000, 2005, 2010), (1990, 2000, 2010, 2020)],
    "Brazil's mesoregions": [(1980, 1991, 2000, 2010)],
    "Indonesia": [(1980, 1990, 2000, 2010), (1990, 2000, 2010, 2020)],
    "Japan": [(2002, 2007, 2012), (2007, 2012, 2017, 2022)],
    "France": [(1999, 2004, 2009), (1989, 1999, 2009, 2019), (1984, 1989, 1994, 1999)],
}
IN_THE_SETS = (
    *("Japan", "United States of America", "France", "Brazil", "Iceland", "Mexico", "Indonesia"),
    *("Iran (Islamic Republic of)", "India", "Ghana", "South Africa"),
    *("China", "Philippines", "Pakistan", "Malawi", "Kenya", "Morocco"),
)
# These differ so much between countries that only a cube's own backtests give them a weight.
LEFT_TO_THE_CUBE = ("boom", "decline", "siblings")
ONE_SMALL_TRIAL = ("Ghana", "Iran")  # under 30 totals: too few to count as a whole country
WPP_LAUNCHES = range(1980, 2011, 5)
LATE_LAUNCHES = (2000, 2005, 2010)  # one census shows no mortality, so the standard must be recent
FEWEST_PEOPLE = 1e6  # in a UN country that is used
FEWEST_FOR_TOTALS = 5e6  # the totals of smaller ones are ruled by shocks
WPP_SHARE = 2.0  # the UN's countries together count this many times as much as the sets

Labelled = tuple[str, str, Backtest]  # the part of the model, the set, and what it teaches


def tuned(without: str | None = None) -> Model:
    """The weights on file: those shipped, or those fitted without a set's country."""
    left_out = json.loads(WITHOUT.read_text(encoding="utf-8"))
    country = SETS[without].country if without else None
    return left_out.get(country) or forecast.shipped_weights()


@contextmanager
def left_out(name: str) -> Iterator[None]:
    """Within it, `auto` has the weights that were fitted without this set's country."""
    with patch.object(forecast, "shipped_weights", return_value=tuned(name)):
        yield


@cache
def wpp_countries() -> dict[int, np.ndarray]:
    """Each year's (country, sex, age) counts, closed at 80+."""
    tables = [pd.read_csv(data_folder() / "wpp2019" / f"pop{sex}.txt", sep="\t") for sex in "MF"]
    kept = (tables[0]["country_code"] < 900) & ~tables[0]["name"].isin(IN_THE_SETS)
    years = {}
    for year in range(1950, 2021, 5):
        counts = np.stack([t.loc[kept, str(year)].to_numpy().reshape(-1, 21) for t in tables], 1)
        years[year] = 1000 * np.add.reduceat(counts, np.arange(17), axis=-1)
    large = years[2000].sum((1, 2)) > FEWEST_PEOPLE
    return {year: counts[large] for year, counts in years.items()}


def as_censuses(years: list[int], launch: int, rng: np.random.Generator) -> list[np.ndarray]:
    """WPP's series are smooth, and censuses are not: least of all those of young countries."""
    counts = wpp_countries()
    rough = 0.2 + 0.9 * nation.youth(counts[launch], AgeStep(0, 17, True, 10))
    shape = (len(rough), 1, 17)
    of_ages = np.array([0.03, 0.02] + [0.012] * 15)
    repeated = rng.normal(size=shape) * 1.5 * of_ages - 0.04 * (np.arange(17) == 0)
    errors = (
        repeated + rng.normal(size=shape) * of_ages + rng.normal(size=rough.shape) * 0.015
        for _ in years
    )
    return [counts[year] * np.exp(rough * e) for year, e in zip(years, errors, strict=True)]


def of_nations(
    base: np.ndarray | None, launch: np.ndarray, actual: np.ndarray, ages: AgeStep
) -> list:
    shift, size = ages.shift, total(actual)
    return [
        Backtest.of(*nation.cohort_terms(base, launch, ages), actual[..., shift:], size),
        Backtest.of(*nation.entrant_terms(base, launch, actual, ages), actual[..., :shift], size),
    ]


@cache
def wpp_backtests() -> dict[str, list[Backtest]]:
    rng, found = np.random.default_rng(0), {"nation": [], "national_total": []}
    large = total(wpp_countries()[2000]).ravel() > FEWEST_FOR_TOTALS
    for launch in WPP_LAUNCHES:
        for step, share in ((10, 0.7), (5, 0.3)):
            states = as_censuses([launch - step, launch, launch + step], launch, rng)
            tests = of_nations(*states, AgeStep(0, 17, True, step))
            found["nation"] += [test.weighing(share / len(WPP_LAUNCHES)) for test in tests]
        for back, ahead in product(((10, 0), (20, 10, 0), (10, 5, 0)), (5, 10)):
            years = [launch - years for years in back]
            counted = map(total, as_censuses([*years, launch + ahead], launch, rng))
            *known, actual = (people[large] for people in counted)
            people = np.concatenate(known, axis=1)[..., 0]
            series = totals.Series(people, np.array(years), np.zeros(len(people), int))
            terms = {n: t[:, None, None] for n, t in series.national_terms(ahead, people).items()}
            found["national_total"].append(Backtest.of(known[-1], terms, actual))
    late = (as_censuses([launch, launch + 10], launch, rng) for launch in LATE_LAUNCHES)
    found["nation_from_ages"] = [
        test.weighing(1 / len(LATE_LAUNCHES))
        for states in late
        for test in of_nations(None, *states, AgeStep(0, 17, True, 10))
    ]
    return found


def series_of(name: str) -> totals.Series:
    cube = cube_of(name)
    return TrustedCensuses(censuses_of(cube, Request([2100]))).series


@cache
def totals_backtests(name: str) -> list[Labelled]:
    """From two censuses and from the full history, five and ten years ahead."""
    series, found, cube = series_of(name), [], cube_of(name)
    nations = cube["population"].values.sum(0, keepdims=True)
    for launch, target in totals.own_backtests(series):
        known, years = series.at(slice(launch + 1)), series.times[target] - series.times[launch]
        if cube.sizes["age"] > 1:
            young = nation.youth(nations[..., launch], AgeStep(0, cube.sizes["age"], True, 10))
            known = replace(known, known_youth=young.item())
        for each in (known, known.at([known.date_before(10), -1])):
            found.append(("totals", name, totals.backtest(each, series.totals[:, target], years)))
    for _, _, test in found:
        for term in LEFT_TO_THE_CUBE:
            test.terms[term] *= 0
    return [(part, name, _relative(test, [test])) for part, name, test in found]


def _relative(test: Backtest, together: list[Backtest]) -> Backtest:
    """Weighed so that a country counts alike however large its errors."""
    return test.weighing(1 / sum(each.importance @ np.abs(each.error) for each in together))


def of_stage(stage: Stage, actual: np.ndarray, group: np.ndarray, model: Model) -> Backtest:
    """What a stage teaches, given the true sums of each ``group`` of areas."""
    found, groups = actual[..., stage.ages], group.max() + 1
    made = corrected(stage.plain, stage.terms, model[stage.part])
    shares = prorate(made, group, np.ones((groups, 1, 1)))
    # Sharing out removes what a group's areas have in common, so the terms lose it too.
    terms = {n: t - sum_by(t * shares, group, groups)[group] for n, t in stage.terms.items()}
    made = shares * sum_by(found, group, groups)[group]
    plain = made / np.exp(weighted(terms, model[stage.part]))
    return Backtest.of(plain, terms, found, total(actual))


def cohort_backtests(name: str, years: tuple[int, ...], model: Model) -> Iterator[Labelled]:
    """Of one trial: with every age known, and with the earlier ones known only for parents."""
    cube = cube_of(name, years)
    counts, horizon = cube["population"].values.astype(float), years[-1] - years[-2]
    grid = make_grid(cube["age_start"].values, np.inf)
    known = cube.isel(year=slice(-1))
    for given in [known, hidden_ages(known)] if len(years) == 3 and horizon < 15 else [known]:
        trusted = TrustedCensuses(censuses_of(given, Request([years[-1]])))
        plan = cohorts.plan(trusted, grid, model, 5 * round(horizon / 5))
        path, sample = plan.paths[-1], plan.samples[-1]
        launch, actual = counts[..., -2], counts[..., -1]
        if horizon % 5:  # a census a year off the step is moved onto it
            sums, ages = np.stack([launch.sum(0), actual.sum(0)]), path.ages
            at = 5 * round(horizon / 5)
            actual = lexis.between(sums, ages, horizon, at, path.bumps)(launch, actual)
        actual = np.maximum(actual - (launch - sample.censuses[-1]), 0)  # less special populations
        *_, (_, stages) = path.steps(sample)
        nation, parent = np.zeros(len(actual), int), trusted.series.parent
        for group in (nation,) if given is known else (nation, parent):
            tests = [of_stage(stage, actual, group, model) for stage in stages]
            for stage, test in zip(stages, tests, strict=True):
                if horizon < 15 or stage.part.startswith("later"):
                    yield stage.part, name, _relative(test, tests)
        if given is known and len(years) <= 3 and horizon < 15:
            base, launch = path.nations[:2] if len(years) == 3 else (None, path.nations[0])
            tests = of_nations(base, launch, actual.sum(0, keepdims=True), path.ages)
            part = "nation" if len(years) == 3 else "nation_from_ages"
            yield from ((part, name, test) for test in tests)


def alike(found: list[Labelled], part: str) -> list[Backtest]:
    """The backtests of one part, weighed so that all sum to 1 and each country counts alike."""
    chosen = [(name, test) for own, name, test in found if own == part]
    tests = Counter(name for name, _ in chosen)
    sets = Counter(SETS[name].country for name in tests)
    worth = {name: 0.4 if name in ONE_SMALL_TRIAL and part == "totals" else 1 for name in tests}
    return [t.weighing(worth[n] / tests[n] / sets[SETS[n].country] / len(sets)) for n, t in chosen]


class _Zeros(dict):
    def __missing__(self, name: str) -> float:
        return 1.0 if name == "repeated" else 0.0


def _in_rounds(model: dict, without: str | None, *rounds: tuple[dict, tuple[str, ...]]) -> None:
    """Each round's forecasts give the next its mothers and first steps."""
    model |= {part: _Zeros() for _, parts in rounds for part in parts}
    for trials, parts in rounds:
        found = [
            test
            for name, own in trials.items()
            if name in FITTED and SETS[name].country != without and cube_of(name).sizes["age"] > 1
            for years in own
            if years[-1] - years[-2] < 25
            for test in cohort_backtests(name, years, model)
        ]
        for part in parts:
            tests = alike(found, part)
            if part.startswith("nation"):
                tests = [test.weighing(2 / WPP_SHARE) for test in tests] + wpp_backtests()[part]
            model[part] = _Zeros(fit(tests, model[part]))
    for part in {part for _, parts in rounds for part in parts if part.startswith("entrants")}:
        model[part]["repeated"] = 1.0


def fit_totals(model: dict, without: str | None) -> None:
    names = [name for name in FITTED if SETS[name].country != without]
    model["national_total"] = fit(wpp_backtests()["national_total"], {})
    model["totals"] = fit(alike([t for n in names for t in totals_backtests(n)], "totals"), {})


def fit_cohorts(model: dict, without: str | None) -> None:
    short = {name: own + FURTHER.get(name, []) for name, own in TRIALS.items()}
    parts = ("nation", "cohorts", "cohorts_from_launch", "entrants")
    _in_rounds(model, without, (short, parts), (short, parts[1:]), (LONG_TRIALS, ("later",)))


def fit_ages(model: dict, without: str | None) -> None:
    """From one census. Its later steps take the nation and the entrants of `fit_cohorts`."""
    parts = ("nation_from_ages", "cohorts_from_ages", "entrants_from_ages")
    rounds = (ONE_CENSUS, parts), (ONE_CENSUS, parts[1:]), (LONG_FROM_ONE, ("later_from_ages",))
    _in_rounds(model, without, *rounds)


OF_TOTALS = ("totals", "national_total")
FITS = {"totals": fit_totals, "cohorts": fit_cohorts, "ages": fit_ages}


def fitted(without: str | None, only: list[str] | None, shipped: Model) -> Model:
    """The weights, from zero. With ``only``, the other fits keep what is on file."""
    on_file = json.loads(WITHOUT.read_text(encoding="utf-8")).get(without)
    model = dict(on_file or shipped)
    with_ages = {SETS[name].country for name in ONE_CENSUS}
    for name, refit in FITS.items():
        if name != "totals" and without and without not in with_ages:
            model |= {part: shipped[part] for part in shipped if part not in OF_TOTALS}
        elif name in (only or FITS):
            refit(model, without)
    return {part: {n: round(w, 3) for n, w in weights.items()} for part, weights in model.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the weights on file")
    parser.add_argument("--only", action="append", choices=FITS, help="refit only these parts")
    asked = parser.parse_args()
    shipped = fitted(None, asked.only, forecast.shipped_weights())
    others = {country: fitted(country, asked.only, shipped) for country in COUNTRIES}
    rows = []
    for part, weights in shipped.items():
        for name, weight in weights.items():
            left_out = [model[part].get(name, 0) for model in others.values()]
            rows.append([part, name, *(f"{w:.2f}" for w in (weight, min(left_out), max(left_out)))])
    header = ["part", "term", "weight", "least", "most"]
    print_table("Weights, and their range as each country is left out", header, rows)
    if asked.write:
        package = Path(forecast.__file__).with_name("weights.json")
        package.write_text(json.dumps(shipped, indent=2) + "\n", encoding="utf-8")
        lines = (f"{json.dumps(country)}: {json.dumps(fit)}" for country, fit in others.items())
        WITHOUT.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
