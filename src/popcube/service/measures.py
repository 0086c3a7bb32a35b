"""A layer's numbers: an indicator for some features and years, and the population's interval.

A small level is worked out whole and kept. Of a large one only what is asked for is read.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.schema import SEXES
from popcube.evaluation.intervals import interval
from popcube.geo.join import polygon_interval
from popcube.indicators.formulas import Indicator, available, indicator
from popcube.service import limits
from popcube.service.cache import Cache
from popcube.service.layers import layer_of
from popcube.service.parts import Part, outline_of, part_of
from popcube.service.refusals import one_of, parameter
from popcube.service.runs import Run

_FROM_OTHER_YEARS = ("growth", "change")
# Apart from the runs' own cache, so that one pass over a large cube cannot empty that.
_parts = Cache(limits.PARTS_CACHE_BYTES)


@dataclass(frozen=True)
class FeatureValues:
    """Values on (feature, year), NaN where there are none."""

    name: str
    about: Indicator
    values: np.ndarray
    is_whole: bool

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    def plain(self) -> list[Any]:
        return plain_numbers(self.values, self.is_whole)


def plain_numbers(values: np.ndarray, is_whole: bool) -> list[Any]:
    """Values for JSON, where whole numbers stay integers beside nulls."""
    if not is_whole:
        return values.tolist()
    missing = np.isnan(values)
    whole = np.where(missing, 0, values).astype(np.int64)
    return (np.where(missing, None, whole) if missing.any() else whole).tolist()  # type: ignore[call-overload]


@dataclass(frozen=True)
class Interval:
    lower: FeatureValues
    upper: FeatureValues
    coverage: float
    label: str


@dataclass(frozen=True)
class People:
    """Whom a request counts. A sex or an age range of None is all that the cube has."""

    scenario: str
    level: str
    sex: str | None = None
    age: str | None = None


def people_of(
    run: Run, level: str, scenario: str | None, sex: str | None, age: str | None
) -> People:
    """Check a request's parameters, and write them one way."""
    layer_of(run, level)
    scenario = run.scenario(scenario)
    if sex in ("both", "total"):
        sex = None
    if sex is not None:
        one_of("sex", sex, [*sexes_of(run, scenario), "both"])
    return People(scenario, level, sex, None if age in (None, "all") else age_range(str(age)))


def sexes_of(run: Run, scenario: str | None = None) -> list[str]:
    """The sexes that a request may name."""
    return [sex for sex in run.cube(scenario)["sex"].values if sex in SEXES]


def age_range(text: str) -> str:
    """An age range in its standard form. A + that a client did not escape arrives as a space.

    >>> age_range("80 "), age_range("05-09")
    ('80+', '5-9')
    """
    with parameter("age"):
        return age_label(*age_bounds(f"{text.strip()}+" if text.endswith(" ") else text))


def indicators_of(run: Run, scenario: str, level: str) -> dict[str, Indicator]:
    """The named indicators that a level has in a scenario."""
    return run.keep(_available, scenario, level)


def own_indicators(run: Run, people: People) -> list[str]:
    """The indicators that the run names, without the rates that this level cannot have."""
    offered, names = indicators_of(run, people.scenario, people.level), []
    for given in run.manifest.indicators:
        name = given if given in offered else given.strip().lower()
        stem = name.replace("-", "_")
        by_sex = [stem, *(f"{stem}_{sex}" for sex in SEXES)]  # e0 is e0_male and e0_female
        names += [name] if ":" in name else [each for each in by_sex if each in offered]
    return names


def years_of(run: Run, scenario: str | None) -> list[int]:
    return run.cube(scenario).indexes["year"].tolist()


def measure(
    run: Run, people: People, name: str, rows: np.ndarray, year: int | None = None
) -> FeatureValues:
    """An indicator for the features at ``rows``, in one year or all.

    Sex and age narrow the population only: the others say whom they count.
    """
    if name != "population":
        people = People(people.scenario, people.level)
    return _taken(run, _measured, people, name, rows, year)


def interval_of(
    run: Run, people: People, rows: np.ndarray, year: int | None = None
) -> Interval | None:
    """The population's interval, or None where the cube has none."""
    stated = run.keep(_stated_interval, people.scenario, people.level)
    if stated is None:
        return None
    lower, upper = (_taken(run, _bound, people, side, rows, year) for side in ("lower", "upper"))
    return Interval(lower, upper, float(stated["coverage"]), str(stated["label"]))


# Rows travel as bytes, so that they can be part of a key in the cache.
_Maker = Callable[[Run, People, str, bytes, int | None], FeatureValues]


def _taken(
    run: Run, maker: _Maker, people: People, name: str, rows: np.ndarray, year: int | None
) -> FeatureValues:
    size, years = layer_of(run, people.level).size, years_of(run, people.scenario)
    cells = run.cube(people.scenario)["population"].shape[1:]
    is_small = size * np.prod(cells) <= limits.SMALL_CELLS
    read = None if is_small or name.strip().lower() in _FROM_OTHER_YEARS else year
    if is_small:
        found = run.keep(maker, people, name, np.arange(size, dtype=np.intp).tobytes(), None)
        values = found.values[rows]
    else:
        step = max(limits.BLOCK_CELLS // int(np.prod(cells if read is None else cells[:-1])), 1)
        step = 1 << (step.bit_length() - 1)  # as stored chunks are
        asked = (rows if len(rows) else np.zeros(1)).astype(np.intp)
        keys = [asked[start : start + step].tobytes() for start in range(0, len(asked), step)]
        blocks = [run.keep(maker, people, name, key, read) for key in keys]
        found, values = blocks[0], np.concatenate([each.values for each in blocks])[: len(rows)]
    if year is not None and read is None:
        values = values[:, [years.index(year)]]
    return replace(found, values=values)


def _part(run: Run, scenario: str, level: str, rows: bytes, year: int | None) -> Part:
    read = partial(part_of, run, scenario, level, np.frombuffer(rows, np.intp), year)
    return _parts.make((run.serial, scenario, level, rows, year), read)


def _available(run: Run, scenario: str, level: str) -> dict[str, Indicator]:
    return available(outline_of(run, scenario, level))


def _on_features(run: Run, level: str, rows: bytes, array: xr.DataArray) -> np.ndarray:
    codes = layer_of(run, level).texts("area", np.frombuffer(rows, np.intp))
    at = array.indexes["area"].get_indexer(pd.Index(codes, dtype=object))
    values = array.transpose("area", "year").values.astype(float)[at]
    return np.where((at >= 0)[:, None] & np.isfinite(values), values, np.nan)


def _measured(run: Run, people: People, name: str, rows: bytes, year: int | None) -> FeatureValues:
    cube = _part(run, people.scenario, people.level, rows, year).features
    if name != "population":
        with parameter("indicator"):
            array = indicator(cube, name)
        title, units = array.attrs["long_name"], array.attrs["units"]
        name, named = str(array.name), indicators_of(run, people.scenario, people.level)
        about = named.get(name, Indicator(title, units, units == "persons"))
    else:
        counted = f"{people.sex or 'ages'}:{people.age}" if people.age else people.sex or name
        with parameter("age" if people.age else "sex"):
            array = indicator(cube, counted)
        about = Indicator(_title(cube, people), "persons", True)
    values = _on_features(run, people.level, rows, array)
    return FeatureValues(name, about, values, array.dtype.kind in "iu")


def _title(cube: xr.Dataset, people: People) -> str:
    sex = people.sex or (str(cube["sex"].item()) if cube.sizes["sex"] == 1 else None)
    ages = people.age or age_label(int(cube["age_start"][0]), float(cube["age_end"][-1]))
    title = f"{sex.capitalize()}s" if sex in SEXES else "Population"
    return title if ages == "0+" else f"{title} aged {ages}"


def _stated_interval(run: Run, scenario: str, level: str) -> dict[str, Any] | None:
    part = _part(run, scenario, level, np.zeros(1, np.intp).tobytes(), years_of(run, scenario)[0])
    found = interval(part.areas)
    return None if found is None else found.attrs


def _interval(run: Run, people: People, rows: bytes, year: int | None) -> xr.Dataset:
    part = _part(run, people.scenario, people.level, rows, year)
    who: Any = {"sex": people.sex, "ages": people.age}
    found: Any = (
        polygon_interval(part.areas, part.boundaries, **who)
        if part.boundaries
        else interval(part.areas, **who)
    )
    return found.compute()


def _bound(run: Run, people: People, side: str, rows: bytes, year: int | None) -> FeatureValues:
    is_whole = run.keep(_measured, people, "population", rows, year).is_whole
    found = run.keep(_interval, people, rows, year)
    values = _on_features(run, people.level, rows, found[side])
    about = Indicator(f"{side.capitalize()} bound: {found.attrs['label']}", "persons", False)
    rounded = values.round() if is_whole else values
    return FeatureValues(f"population_{side}", about, rounded, is_whole)
