"""A level's summary, for the features and years that a request asks for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.blocks import Arrays, arrays_of
from popcube.cube.schema import SEXES
from popcube.errors import InputError
from popcube.indicators.declarations import Indicator
from popcube.preparation.headcounts import Headcounts
from popcube.service import limits
from popcube.service.refusals import one_of, parameter
from popcube.service.runs import Run
from popcube.service.sources import source_of
from popcube.summary.formulas import EVERY_YEAR, Formulas, Selection

PATH = "#path"  # the population in every year; no indicator can have this name


class People(NamedTuple):
    """Whom a request counts. A sex or an age range of None is all that the cube has."""

    scenario: str
    level: str
    sex: str | None = None
    age: str | None = None


def people_of(
    run: Run, level: str, scenario: str | None, sex: str | None, age: str | None
) -> People:
    """Check a request's parameters, and write them one way."""
    sex = None if sex in ("both", "total") else sex
    age = None if age in (None, "all") else age_range(str(age))
    cells = source_of(run, scenario, level).cells
    if sex is not None:
        one_of("sex", sex, [*sexes_of(run, scenario), "both"])
    if obstacle := cells.lacks(age):
        with parameter("age"):
            raise InputError(f"the cube cannot give {age}: {obstacle}", fix="Choose other ages")
    return People(run.scenario(scenario), level, sex, age)


def sexes_of(run: Run, scenario: str | None = None) -> list[str]:
    """The sexes that a request may name."""
    return [sex for sex in source_of(run, scenario, run.levels[0]).cells.sexes if sex in SEXES]


def years_of(run: Run, scenario: str | None) -> list[int]:
    return source_of(run, scenario, run.levels[0]).years


def age_range(text: str) -> str:
    """An age range in its standard form. A + that a client did not escape arrives as a space.

    >>> age_range("80 "), age_range("05-09")
    ('80+', '5-9')
    """
    with parameter("age"):
        return age_label(*age_bounds(f"{text.strip()}+" if text.endswith(" ") else text))


def indicators_of(run: Run, scenario: str, level: str) -> dict[str, Indicator]:
    """The named indicators that a level has in a scenario."""
    return source_of(run, scenario, level).indicators


def own_indicators(run: Run, people: People) -> list[str]:
    """The indicators that the run names, without the rates that this level cannot have."""
    offered, names = indicators_of(run, people.scenario, people.level), []
    for given in run.manifest.indicators:
        name = given if given in offered else given.strip().lower()
        stem = name.replace("-", "_")
        by_sex = [stem, *(f"{stem}_{sex}" for sex in SEXES)]  # e0 is e0_male and e0_female
        names += [name] if ":" in name else [each for each in by_sex if each in offered]
    return names


class Numbers:
    """The population and some indicators. ``name``, ``title`` and so on are the last one's."""

    nbytes = limits.SELECTION_BYTES

    def __init__(
        self, run: Run, people: People, names: tuple[str, ...], bounds: bool, in_shapes: bool
    ) -> None:
        self._run, self.people = run, people
        self.source = source = source_of(run, people.scenario, people.level)
        with parameter("indicator"):
            names = tuple(source.registry.find(name)[0] for name in names)
            asked = Selection(names, sex=people.sex, ages=people.age, bounds=bounds)
            self.formulas = Formulas(source.places, asked, in_shapes=in_shapes)
        self.name = names[-1] if names else "population"
        self.declared, self.years = self.formulas.declared, source.years
        self.about = about = self.declared[self.name]
        self.title, self.units, self.is_count = about.title, about.units, about.is_count
        batch, held = source.places.batch(source.rows[:1]), source.places.areas
        like = arrays_of(held, self.formulas.reads).items()
        ones = {name: np.ones((len(batch.positions), *x.shape[1:]), x.dtype) for name, x in like}
        kinds = {name: x.dtype.kind for name, x in self.formulas(batch, ones).items()}
        self.integers = [n for n, x in self.declared.items() if kinds[x.bound_of or n] in "iu"]

    def values(self, rows: np.ndarray, year: int | None = None) -> np.ndarray:
        """The last indicator on (feature, year), as floats with NaN where there are none."""
        return self.table(rows, year)[self.name]

    def table(self, rows: np.ndarray, year: int | None = None, *, path: bool = False) -> Arrays:
        """Every variable, in one year or all, and ``PATH`` if it is asked for."""
        size = len(self.source.rows)
        cells = size * (len(self.declared) * (1 if year else len(self.years)) + 40 * path)
        if len(rows) <= max(size // 2, 100) or cells > limits.KEPT_VALUES:
            return self._worked_out(rows, year, path)
        whole = self._run.keep_briefly(self._of_all, year, path)
        return {name: values[rows] for name, values in whole.items()}

    def _of_all(self, _: Run, year: int | None, path: bool) -> Arrays:
        return self._worked_out(np.arange(len(self.source.rows)), year, path)

    def _worked_out(self, rows: np.ndarray, year: int | None, path: bool) -> Arrays:
        source, formulas, years = self.source, self.formulas, self.positions(year)
        parts, needed = source.blocks(len(rows), formulas.reads), formulas.years_to_read(years)
        found = np.empty((len(self.declared), len(rows), len(self.years[years])))
        paths = np.empty((len(rows), len(self.years) * path))
        for part in parts:
            batch = source.places.batch(source.rows[rows[part]])
            arrays = source.read(formulas.reads, batch.positions, EVERY_YEAR if path else needed)
            if path:
                counts = batch.placed({"population": arrays["population"]})["population"]
                paths[part] = self.counted(counts)
                arrays = {name: values[..., needed] for name, values in arrays.items()}
            found[:, part] = list(formulas(batch, arrays, years).values())
        found[:, source.empty[rows]] = paths[source.empty[rows]] = np.nan
        found[np.isinf(found)] = np.nan
        return dict(zip(self.declared, found, strict=True)) | {PATH: paths}

    def positions(self, year: int | None) -> slice:
        """Where a request's year is among the cube's."""
        if year is None:
            return EVERY_YEAR
        one_of("year", year, self.years)
        return slice(self.years.index(year), self.years.index(year) + 1)

    def counted(self, cells: np.ndarray) -> np.ndarray:
        """The people asked for among (row, sex, age, year) counts."""
        return Headcounts(cells, self.source.cells).people(self.people.age, self.people.sex)


def summary_for(
    run: Run, people: People, names: Sequence[str], *, bounds: bool = True, in_shapes: bool = False
) -> Numbers:
    """Sex and age narrow the population only: the other indicators say whom they count."""
    return run.keep_briefly(Numbers, people, tuple(names), bounds, in_shapes)


def numbers_of(
    run: Run,
    level: str,
    indicator: str = "population",
    *,
    scenario: str | None = None,
    sex: str | None = None,
    age: str | None = None,
    bounds: bool = False,
) -> Numbers:
    """One indicator, by a request's parameters."""
    return summary_for(run, people_of(run, level, scenario, sex, age), [indicator], bounds=bounds)


def cells_of(run: Run, level: str, rows: np.ndarray, scenario: str | None = None) -> np.ndarray:
    """Some features' people on (feature, sex, age, year); NaN for a polygon that holds no area."""
    source = source_of(run, scenario, level)
    batch = source.places.batch(source.rows[rows])
    cells = batch.placed(source.read(["population"], batch.positions, EVERY_YEAR))["population"]
    empty = source.empty[rows]
    return np.where(empty[:, None, None, None], np.nan, cells) if empty.any() else cells


def json_numbers(values: np.ndarray, is_integer: bool) -> Any:
    """Values for JSON, where whole numbers stay integers beside nulls: an array, or else lists."""
    if not is_integer or not (missing := np.isnan(values)).any():
        return np.ascontiguousarray(values, np.int64 if is_integer else float)
    return np.where(missing, np.array(None), np.nan_to_num(values).astype(np.int64)).tolist()


def plain_numbers(values: np.ndarray, is_integer: bool) -> list[Any]:
    """The same, always as lists."""
    found = json_numbers(values, is_integer)
    return found if isinstance(found, list) else found.tolist()
