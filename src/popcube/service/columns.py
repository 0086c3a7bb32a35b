"""The properties of a collection's features."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from popcube.exports.columns import indicator_name
from popcube.exports.styles import END, START
from popcube.service import lanes, limits
from popcube.service.layers import layer_of, level_title, within_parent
from popcube.service.numbers import (
    PATH,
    People,
    own_indicators,
    people_of,
    plain_numbers,
    summary_for,
    years_of,
)
from popcube.service.queries import Selection, comma_list
from popcube.service.refusals import Refusal, one_of
from popcube.service.runs import Run

BY_YEAR = "_by_year"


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
        return layer.rows
    lanes.expect(1e-7 * layer.size)
    return np.flatnonzero(within_parent(layer.labels, layer.parents, query.parent))


class Columns(dict[str, FeatureProperty]):
    """Labels, what was asked for, and the numbers. Undated features add every year's population."""

    nbytes = limits.SELECTION_BYTES

    def __init__(self, run: Run, is_dated: bool, people: People, indicator: str | None) -> None:
        names = own_indicators(run, people) if indicator is None else indicator_names(indicator)
        self._run, self._numbers = run, summary_for(run, people, names)
        self.update(_labels(run, people.level))
        if len(run.scenarios) > 1:
            self["scenario"] = _constant("Scenario", people.scenario)
        self["year"] = FeatureProperty("Year", "integer", None, lambda _, years: np.array([years]))
        self.update(_dates(periods_of(run, people.scenario)) if is_dated else {})
        self["sex"] = _constant("The sex that population counts", people.sex or "both")
        self["age"] = _constant("The ages that population counts", people.age or "all")
        self._measured: dict[str, dict[str, str]] = {"integer": {}, "number": {}}
        for name, about in self._numbers.declared.items():
            kind = "integer" if name in self._numbers.integers else "number"
            is_other = (people.sex or people.age) and (about.bound_of or name) != "population"
            title = about.title + (" (whatever the sex and age chosen)" if is_other else "")
            if (key := indicator_name(name)) not in self:
                self[key] = FeatureProperty(title, kind, about.units, partial(self._of, name), True)
                self._measured[kind][key] = name
        self._path = [] if is_dated else [f"population_{year}" for year in self._numbers.years]
        for position, key in enumerate(self._path):
            title = f"{self['population'].title}, {self._numbers.years[position]}"
            self[key] = self["population"]._replace(title=title, grid=partial(self._in, position))
        for name, text in {"notice": run.notice, "caveat": run.caveat}.items():
            self.update({name: _constant(name.capitalize(), text)} if text else {})

    def listed(self, rows: np.ndarray, year: int) -> dict[str, list[Any]]:
        """Every property of some features in one year, as JSON takes them."""
        table, found = self._numbers.table(rows, year, path=bool(self._path)), dict.fromkeys(self)
        for kind, names in self._measured.items():
            values = np.array([table[name][:, 0] for name in names.values()])
            found.update(zip(names, plain_numbers(values, kind == "integer"), strict=True))
        path = plain_numbers(table[PATH].T, self["population"].kind == "integer")
        found.update(zip(self._path, path, strict=True))
        for name, column in self.items():
            if not column.is_measured:
                own = column.grid(rows, [year])[:, 0]
                own = np.datetime_as_string(own, timezone="UTC") if column.kind == "date" else own
                found[name] = own.tolist() * (len(rows) if len(own) == 1 else 1)
        return found  # type: ignore[return-value]

    def _of(self, name: str, rows: np.ndarray, years: list[int]) -> np.ndarray:
        """One variable alone, since a filter may read it for every feature."""
        count, held = self._numbers.declared[name].bound_of, self._numbers.years
        alone = summary_for(self._run, self._numbers.people, [count or name], bounds=bool(count))
        if len(years) == 1:
            return alone.table(rows, years[0])[name]
        return alone.table(rows)[name][:, [held.index(year) for year in years]]

    def _in(self, position: int, rows: np.ndarray, _: list[int]) -> np.ndarray:
        return self._of("population", rows, [self._numbers.years[position]])


def columns_of(run: Run, collection: Collection, query: Selection) -> Columns:
    people = people_of(run, collection.level, query.scenario, query.sex, query.age)
    return run.keep_briefly(Columns, collection.is_dated, people, query.indicator)


def indicator_names(text: str | None) -> list[str]:
    """The indicators that a parameter lists."""
    if len(names := comma_list(text)) > limits.INDICATORS:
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
