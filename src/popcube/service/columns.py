"""The properties of a layer's features, for one request."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from popcube.exports.columns import indicator_name
from popcube.service import limits
from popcube.service.layers import layer_of, level_title, within_parent
from popcube.service.measures import (
    FeatureValues,
    People,
    interval_of,
    measure,
    own_indicators,
    people_of,
    population,
)
from popcube.service.queries import Selection, comma_list
from popcube.service.refusals import Refusal, one_of
from popcube.service.runs import Run


class FeatureProperty(NamedTuple):
    title: str
    kind: str  # its type in JSON Schema
    units: str | None
    take: Callable[[np.ndarray], list[Any]]  # the values of the features at some positions


def years_of(run: Run, scenario: str | None) -> list[int]:
    return run.cube(scenario).indexes["year"].tolist()


def columns_of(run: Run, level: str, query: Selection) -> dict[str, FeatureProperty]:
    """Labels, what was asked for, the numbers of one year, and the population of every year."""
    people = people_of(run, level, query.scenario, query.sex, query.age)
    years = years_of(run, people.scenario)
    year = years[0] if query.year is None else query.year
    one_of("year", year, years)
    columns = _labels(run, level)
    if len(run.scenarios) > 1:
        columns["scenario"] = _constant("Scenario", people.scenario)
    columns["year"] = _constant("Year", year)
    columns["sex"] = _constant("The sex that population counts", people.sex or "both")
    columns["age"] = _constant("The ages that population counts", people.age or "all")
    counted, interval = population(run, people), interval_of(run, people)
    bounds = [interval.lower, interval.upper] if interval else []
    for each in [counted, *bounds, *_indicators(run, people, query.indicator)]:
        columns[indicator_name(each.name)] = _numbers(each, years.index(year))
    for position, each_year in enumerate(years):
        columns[f"population_{each_year}"] = _numbers(counted, position, f", {each_year}")
    if run.notice:
        columns["notice"] = _constant("Notice", run.notice)
    return columns


def rows_of(run: Run, level: str, query: Selection) -> np.ndarray:
    """The positions of the features that a request selects."""
    layer = layer_of(run, level)
    if query.parent is None:
        return np.arange(len(layer.labels))
    return np.flatnonzero(within_parent(layer.labels, layer.parents, query.parent))


def _indicators(run: Run, people: People, asked: str | None) -> list[FeatureValues]:
    if asked is None:
        names = own_indicators(run, people)
    elif len(names := comma_list(asked)) > limits.INDICATORS:
        raise Refusal(400, f"give at most {limits.INDICATORS}.", parameter="indicator")
    found = [measure(run, people, name) for name in names]
    return [each for each in found if each.name != "population"]


def _labels(run: Run, level: str) -> dict[str, FeatureProperty]:
    layer = layer_of(run, level)
    titles = {"area": "Code", "includes": "Areas with no polygon of their own, counted here"}
    return {
        name: _text(titles.get(name, level_title(name)), values)
        for name, values in layer.text.items()
    }


def _text(title: str, values: np.ndarray) -> FeatureProperty:
    return FeatureProperty(title, "string", None, lambda rows: values[rows].tolist())


def _constant(title: str, value: str | int) -> FeatureProperty:
    kind = "integer" if isinstance(value, int) else "string"
    return FeatureProperty(title, kind, None, lambda rows: [value] * len(rows))


def _numbers(of: FeatureValues, year: int, suffix: str = "") -> FeatureProperty:
    kind = "integer" if of.is_whole else "number"
    return FeatureProperty(
        of.about.title + suffix, kind, of.about.units, lambda rows: of.plain(rows, year)
    )
