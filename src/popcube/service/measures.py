"""A layer's numbers: one indicator for every feature and year, with its interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.schema import SEXES
from popcube.evaluation.intervals import interval
from popcube.geo.join import polygon_interval
from popcube.indicators.formulas import Indicator, available, indicator
from popcube.service.layers import boundaries_of, cube_of, layer_of
from popcube.service.refusals import one_of, parameter
from popcube.service.runs import Run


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

    def plain(self, *index: Any) -> list[Any]:
        """Some of the values for JSON, where whole numbers stay integers beside nulls."""
        values = self.values[index]
        if not self.is_whole:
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

    @property
    def nbytes(self) -> int:
        return 2 * self.lower.nbytes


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
    if sex == "both":
        sex = None
    if sex is not None:
        one_of("sex", sex, [*run.cube(scenario)["sex"].values, "both"])
    return People(scenario, level, sex, None if age in (None, "all") else age_range(str(age)))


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


def population(run: Run, people: People) -> FeatureValues:
    return run.keep(_population, people)


def measure(run: Run, people: People, name: str) -> FeatureValues:
    """An indicator. Sex and age narrow the population only: the others say whom they count."""
    if name == "population":
        return population(run, people)
    return run.keep(_indicator, people.scenario, people.level, name, "indicator")


def interval_of(run: Run, people: People) -> Interval | None:
    """The population's interval, or None where the cube has none."""
    return run.keep(_interval, people)


def _available(run: Run, scenario: str, level: str) -> dict[str, Indicator]:
    return available(cube_of(run, scenario, level))


def _on_features(run: Run, level: str, array: xr.DataArray) -> np.ndarray:
    codes = layer_of(run, level).labels.index
    rows = array.indexes["area"].get_indexer(codes)
    values = array.transpose("area", "year").values.astype(float)[rows]
    return np.where((rows >= 0)[:, None] & np.isfinite(values), values, np.nan)


def _indicator(run: Run, scenario: str, level: str, name: str, blamed: str) -> FeatureValues:
    cube, named = cube_of(run, scenario, level), indicators_of(run, scenario, level)
    with parameter(blamed):
        array = indicator(cube, name)
    title, units = array.attrs["long_name"], array.attrs["units"]
    about = named.get(str(array.name), Indicator(title, units, units == "persons"))
    values = _on_features(run, level, array)
    return FeatureValues(str(array.name), about, values, array.dtype.kind in "iu")


def _population(run: Run, people: People) -> FeatureValues:
    name = f"{people.sex or 'ages'}:{people.age}" if people.age else people.sex or "population"
    counted = _indicator(run, people.scenario, people.level, name, "age" if people.age else "sex")
    cube = run.cube(people.scenario)
    sex = people.sex or (str(cube["sex"].item()) if cube.sizes["sex"] == 1 else None)
    ages = people.age or age_label(int(cube["age_start"][0]), float(cube["age_end"][-1]))
    title = f"{sex.capitalize()}s" if sex else "Population"
    title += "" if ages == "0+" else f" aged {ages}"
    return FeatureValues(
        "population", Indicator(title, "persons", True), counted.values, counted.is_whole
    )


def _interval(run: Run, people: People) -> Interval | None:
    cube, boundaries = run.cube(people.scenario), boundaries_of(run, people.level)
    counted = population(run, people)
    which: Any = {"level": people.level, "sex": people.sex, "ages": people.age}
    found = polygon_interval(cube, boundaries, **which) if boundaries else interval(cube, **which)
    if found is None:
        return None
    label = str(found.attrs["label"])

    def bound(side: str) -> FeatureValues:
        values = _on_features(run, people.level, found[side])
        about = Indicator(f"{side.capitalize()} bound: {label}", "persons", False)
        rounded = values.round() if counted.is_whole else values
        return FeatureValues(f"population_{side}", about, rounded, counted.is_whole)

    return Interval(bound("lower"), bound("upper"), float(found.attrs["coverage"]), label)
