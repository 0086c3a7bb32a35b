"""The properties of a collection's features, for one request."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from popcube.exports.columns import indicator_name
from popcube.exports.styles import END, START
from popcube.service import limits
from popcube.service.layers import layer_of, level_title, within_parent
from popcube.service.measures import (
    FeatureValues,
    People,
    interval_of,
    measure,
    own_indicators,
    people_of,
    plain_numbers,
    years_of,
)
from popcube.service.queries import Selection, comma_list
from popcube.service.refusals import Refusal, one_of
from popcube.service.runs import Run

BY_YEAR = "_by_year"
_NONE = np.zeros(0, np.intp)


class Collection(NamedTuple):
    """A feature for each area of a level or, if it is dated, for each area and year."""

    id: str
    level: str
    is_dated: bool

    @property
    def title(self) -> str:
        return level_title(self.level) + (", by year" if self.is_dated else "")


class FeatureProperty(NamedTuple):
    title: str
    kind: str  # string, date, integer or number
    units: str | None
    # Values that broadcast to (feature, year), for the features at some positions.
    grid: Callable[[np.ndarray, list[int]], np.ndarray]
    is_measured: bool = False  # whether the cube must be read for it

    def listed(self, rows: np.ndarray, years: list[int], cells: Any = np.s_[:, 0]) -> list[Any]:
        """Some cells of the grid, as JSON takes them."""
        values = np.broadcast_to(self.grid(rows, years), (len(rows), len(years)))[cells]
        if self.kind == "date":
            return np.datetime_as_string(values, timezone="UTC").tolist()
        if self.kind == "string":
            return values.tolist()
        return plain_numbers(values, self.kind == "integer")


def collections_of(run: Run) -> dict[str, Collection]:
    found = {level: Collection(level, level, False) for level in run.levels}
    for level in run.levels:
        found.setdefault(level + BY_YEAR, Collection(level + BY_YEAR, level, True))
    return found


def collection_of(run: Run, name: str) -> Collection:
    one_of("level", name, collections_of(run), 404)
    return collections_of(run)[name]


def chosen_years(run: Run, collection: Collection, query: Selection) -> list[int]:
    """The years of a request's features."""
    years = years_of(run, query.scenario)
    if query.year is None:
        return years if collection.is_dated else years[:1]
    one_of("year", query.year, years)
    return [query.year]


def periods_of(run: Run, scenario: str | None) -> dict[int, int]:
    """The year before which each year's rows end: the next one held, so no time is blank."""
    years = years_of(run, scenario)
    return dict(zip(years, [*years[1:], years[-1] + 1], strict=True))


def rows_of(run: Run, level: str, query: Selection) -> np.ndarray:
    """The positions of the areas that a request selects."""
    layer = layer_of(run, level)
    if query.parent is None:
        return np.arange(layer.size)
    return np.flatnonzero(within_parent(layer.labels, layer.parents, query.parent))


def columns_of(run: Run, collection: Collection, query: Selection) -> dict[str, FeatureProperty]:
    """Labels, what was asked for, and the numbers. Undated features add every year's population."""
    people = people_of(run, collection.level, query.scenario, query.sex, query.age)
    columns = _labels(run, collection.level)
    if len(run.scenarios) > 1:
        columns["scenario"] = _constant("Scenario", people.scenario)
    columns["year"] = FeatureProperty("Year", "integer", None, lambda _, years: np.array([years]))
    if collection.is_dated:
        columns |= _dates(periods_of(run, people.scenario))
    columns["sex"] = _constant("The sex that population counts", people.sex or "both")
    columns["age"] = _constant("The ages that population counts", people.age or "all")
    counted = partial(measure, run, people, "population")
    others = [partial(measure, run, people, name) for name in _names(run, people, query.indicator)]
    years = years_of(run, people.scenario)
    sources: list[_Source] = [counted, *_bounds(run, people), *others]
    for source in sources:
        sample = source(_NONE, years[0])
        columns.setdefault(indicator_name(sample.name), _numbers(sample, source, years))
    if not collection.is_dated:
        columns |= _every_year(columns["population"], years)
    for name, text in {"notice": run.notice, "caveat": run.caveat}.items():
        if text:
            columns[name] = _constant(name.capitalize(), text)
    return columns


def _names(run: Run, people: People, asked: str | None) -> list[str]:
    if asked is None:
        return own_indicators(run, people)
    if len(names := comma_list(asked)) > limits.INDICATORS:
        raise Refusal(400, f"give at most {limits.INDICATORS}.", parameter="indicator")
    return names


def _labels(run: Run, level: str) -> dict[str, FeatureProperty]:
    layer = layer_of(run, level)
    titles = {"area": "Code", "includes": "Areas with no polygon of their own, counted here"}

    def text(name: str) -> FeatureProperty:
        title = titles.get(name, level_title(name))
        return FeatureProperty(title, "string", None, lambda at, _: layer.texts(name, at)[:, None])

    return {name: text(name) for name in layer.text}


def _constant(title: str, value: str) -> FeatureProperty:
    return FeatureProperty(title, "string", None, lambda *_: np.array([[value]], object))


def _dates(periods: dict[int, int]) -> dict[str, FeatureProperty]:
    """With times of day: given dates alone, QGIS shows two years in every frame."""

    def moment(title: str, of_year: Callable[[int], str]) -> FeatureProperty:
        def grid(_: np.ndarray, years: list[int]) -> np.ndarray:
            return np.array([[of_year(year) for year in years]], "datetime64[s]")

        return FeatureProperty(title, "date", None, grid)

    return {
        START: moment("When the row's period starts", lambda year: f"{year}-01-01"),
        END: moment("When it ends", lambda year: f"{periods[year] - 1}-12-31T23:59:59"),
    }


_Source = Callable[[np.ndarray, int | None], FeatureValues]


def _bounds(run: Run, people: People) -> list[_Source]:
    def bound(side: str, rows: np.ndarray, year: int | None) -> FeatureValues:
        return getattr(interval_of(run, people, rows, year), side)

    first = years_of(run, people.scenario)[0]
    sides = ("lower", "upper") if interval_of(run, people, _NONE, first) else ()
    return [partial(bound, side) for side in sides]


def _numbers(sample: FeatureValues, source: _Source, held: list[int]) -> FeatureProperty:
    def grid(rows: np.ndarray, years: list[int]) -> np.ndarray:
        if len(years) == 1:
            return source(rows, years[0]).values
        return source(rows, None).values[:, [held.index(year) for year in years]]

    kind = "integer" if sample.is_whole else "number"
    return FeatureProperty(sample.about.title, kind, sample.about.units, grid, is_measured=True)


def _every_year(population: FeatureProperty, years: list[int]) -> dict[str, FeatureProperty]:
    latest: dict[bytes, np.ndarray] = {}  # a page asks for the same rows once for each year

    def grid(position: int, rows: np.ndarray, _: list[int]) -> np.ndarray:
        if (key := rows.tobytes()) not in latest:
            latest.clear()
            latest[key] = population.grid(rows, years)
        return latest[key][:, [position]]

    return {
        f"population_{year}": population._replace(
            title=f"{population.title}, {year}", grid=partial(grid, position)
        )
        for position, year in enumerate(years)
    }
