"""Planning indicators for any level and year. docs/indicators.md defines each."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.basis import base_year
from popcube.cube.hierarchy import aggregate, grouping, levels
from popcube.cube.schema import DIMS, SEXES, has_sexes
from popcube.cube.variables import additive_variables, breakdowns
from popcube.errors import InputError, choose_from
from popcube.evaluation.headcounts import Headcounts
from popcube.indicators import change
from popcube.indicators.breakdowns import Part, asked_part, reported_parts
from popcube.indicators.needs import Norm, read_norms
from popcube.kernels.groups import sum_by

LAND = "land_km2"  # published land area
POLYGON_LAND = "polygon_km2"  # measured on the polygons, where none is published

_Group = tuple[str | None, str | None]  # ages and sex; None is all
_COUNTS: dict[str, tuple[str, _Group]] = {
    "population": ("Population", (None, None)),
    "male": ("Males", (None, "male")),
    "female": ("Females", (None, "female")),
    "under_5": ("Children under 5", ("0-4", None)),
    "children": ("Children aged 0-14", ("0-14", None)),
    "school_age": ("School age (6-13)", ("6-13", None)),
    "youth": ("Youth aged 15-24", ("15-24", None)),
    "women_15_49": ("Women aged 15-49", ("15-49", "female")),
    "working_age": ("Working age (15-64)", ("15-64", None)),
    "older": ("People aged 65+", ("65+", None)),
}
_YOUNG, _WORKING, _OLD = ("0-14", None), ("15-64", None), ("65+", None)
_PER_WORKER = "per 100 aged 15-64"
_RATIOS: dict[str, tuple[str, str, list[_Group], _Group]] = {
    "dependency_ratio": ("Dependency ratio", _PER_WORKER, [_YOUNG, _OLD], _WORKING),
    "child_dependency_ratio": ("Child dependency ratio", _PER_WORKER, [_YOUNG], _WORKING),
    "old_age_dependency_ratio": ("Old-age dependency ratio", _PER_WORKER, [_OLD], _WORKING),
    "sex_ratio": ("Sex ratio", "males per 100 females", [(None, "male")], (None, "female")),
}
_PARTS = ("numerator", "denominator")
_RANGE = re.compile(r"(ages|male|female|share):(.*)")


class Indicator(NamedTuple):
    """What an indicator is called. A count grows with the size of an area; a rate does not."""

    title: str
    units: str
    is_count: bool


class _Recipe(NamedTuple):
    about: Indicator
    compute: Callable[[], xr.Variable]
    obstacle: str | None = None  # why this cube cannot give it


def available(cube: xr.Dataset, *, norms: Mapping[str, Any] | None = None) -> dict[str, Indicator]:
    """The named indicators that this cube can give. Ranges such as ``ages:6-13`` come on top."""
    recipes = _recipes(Headcounts(cube), norms)
    return {name: recipe.about for name, recipe in recipes.items() if not recipe.obstacle}


def indicator(
    cube: xr.Dataset,
    name: str,
    *,
    level: str | None = None,
    norms: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """One indicator on (area, year), with the attributes ``long_name`` and ``units``.

    ``name`` is one of ``available(cube)``, or an age range: ``ages:6-13``, ``female:15-49``,
    ``male:18+`` or ``share:65+``. ``norms`` changes or adds needs, over ``cube.attrs["norms"]``.

    >>> from popcube.cube.schema import make_cube
    >>> people = np.array([30, 50, 10, 30, 50, 10]).reshape(1, 2, 3, 1)
    >>> cube = make_cube(people, area=["A"], age=["0-14", "15-64", "65+"], year=[2030])
    >>> indicator(cube, "dependency_ratio").item(), indicator(cube, "female:15+").item()
    (80.0, 60)
    """
    refuse_summed_rates(cube, [name], level)
    return next(iter(indicator_set(at_level(cube, level), [name], norms=norms).values()))


def refuse_summed_rates(cube: xr.Dataset, names: Iterable[str], level: str | None) -> None:
    """Refuse one of the cube's own rates at a level above the one that it is stored for."""
    stored = _stored(cube)
    for name in names if level not in (None, "area", levels(cube)[0]) else ():
        if name in stored and not stored[name].about.is_count and name not in _percentages(cube):
            fix = f"Ask for it at the level {levels(cube)[0]}"
            raise InputError(f"{name} is a rate, and cannot be summed to {level!r}", fix=fix)


def indicator_set(
    cube: xr.Dataset, names: Iterable[str], *, norms: Mapping[str, Any] | None = None
) -> dict[str, xr.DataArray]:
    """Several indicators of the cube's own areas, by their standard names, read in one pass."""
    counts = Headcounts(cube)
    recipes = _recipes(counts, norms)
    found = {}
    for given in names:
        name, recipe = _find(given, recipes, counts)
        values = recipe.compute().transpose("area", "year")
        attrs = {"long_name": recipe.about.title, "units": recipe.about.units}
        found[name] = xr.Variable(values.dims, values.data, attrs)
    # Computed under stand-in names, since a norm may share its name with a coordinate.
    coords = {name: c for name, c in cube.coords.items() if set(c.dims) <= {"area", "year"}}
    table = xr.Dataset({f"#{name}": values for name, values in found.items()}, coords).compute()
    return {name: table[f"#{name}"].rename(name) for name in found}


def at_level(cube: xr.Dataset, level: str | None) -> xr.Dataset:
    """``aggregate``, with land areas summed, and percentages formed again from their counts."""
    summed = aggregate(cube, level)
    if summed is cube:
        return cube
    groups = grouping(cube, level)
    sums = {
        name: ("area", sum_by(cube[name].values, groups.index, len(groups.labels)))
        for name in (LAND, POLYGON_LAND)
        if name in cube.coords
    }
    return with_percentages(summed, cube).assign_coords(sums)


def with_percentages(summed: xr.Dataset, cube: xr.Dataset) -> xr.Dataset:
    """``summed`` with the percentages of ``cube``, formed again from its own counts."""
    summed = summed.copy()
    for name in _percentages(cube):
        attrs = cube[name].attrs
        top, base = (summed[attrs[part]].variable for part in _PARTS)
        summed[name] = (top.dims, _over(100 * top, base).data, attrs)
    return summed


def _percentages(cube: xr.Dataset) -> list[str]:
    """The stored rates that name the two counts they are a percentage of."""
    return [
        str(name)
        for name, rate in cube.data_vars.items()
        if all(rate.attrs.get(part) in cube.data_vars for part in _PARTS)
    ]


def own_variables(cube: xr.Dataset) -> list[str]:
    """The indicators that the cube stores beside its population: births, tfr, e0_female ..."""
    return list(_stored(cube))


def _find(given: str, recipes: dict[str, _Recipe], counts: Headcounts) -> tuple[str, _Recipe]:
    name = given if given in recipes else given.strip().lower()
    if match := _RANGE.fullmatch(name):
        kind, ages = match[1], age_label(*age_bounds(match[2]))
        name, recipe = f"{kind}:{ages}", _age_range(counts, kind, ages)
    elif asked := asked_part(counts.cube, name):
        name, recipe = asked[0], _part(counts, asked[1])
    elif (name := name if name in recipes else name.replace("-", "_")) in recipes:
        recipe = recipes[name]
    else:
        known = [name for name, recipe in recipes.items() if not recipe.obstacle]
        fix = choose_from(name, ["ages:6-13", *known])
        raise InputError(f"there is no indicator {given!r}", fix=fix)
    if recipe.obstacle:
        cause = f"the cube cannot give {name}: {recipe.obstacle}"
        raise InputError(cause, fix="Leave it out, or use a cube that has what it needs")
    return name, recipe


def _recipes(counts: Headcounts, norms: Mapping[str, Any] | None) -> dict[str, _Recipe]:
    cube = counts.cube
    recipes = {name: _count(counts, *how) for name, how in _COUNTS.items()}
    recipes |= {name: _ratio(counts, *how) for name, how in _RATIOS.items()}
    one_group = "it has one age group" if cube.sizes["age"] == 1 else None
    median = Indicator("Median age", "years", False)
    recipes["median_age"] = _Recipe(median, counts.median_age, counts.lacks("0+") or one_group)
    recipes |= _trends(counts)
    recipes["density"] = _density(counts)
    recipes |= {name: _part(counts, part) for name, part in reported_parts(cube).items()}
    recipes |= _stored(cube)
    for name, norm in read_norms(cube.attrs.get("norms"), norms).items():
        if name in recipes:
            fix = "Give the norm another name"
            raise InputError("this is the name of an indicator", place=f"norm {name}", fix=fix)
        recipes[name] = _need(counts, name, norm)
    return recipes


def _count(counts: Headcounts, title: str, group: _Group) -> _Recipe:
    about = Indicator(title, "persons", True)
    ages, sex = group
    # One sex alone is the cube's population, but not its children or its workforce.
    sexes = SEXES if ages and not sex and has_sexes(counts.cube) else [sex]
    obstacle = next(filter(None, (counts.lacks(ages, each) for each in sexes)), None)
    return _Recipe(about, partial(counts.people, *group), obstacle)


def _ratio(counts: Headcounts, title: str, units: str, top: list[_Group], base: _Group) -> _Recipe:
    def compute() -> xr.Variable:
        return _over(100 * sum(counts.people(*group) for group in top), counts.people(*base))

    obstacle = next(filter(None, (counts.lacks(*group) for group in [*top, base])), None)
    return _Recipe(Indicator(title, units, False), compute, obstacle)


def _over(top: Any, bottom: xr.Variable) -> xr.Variable:
    return top / bottom.where(bottom > 0)


def _age_range(counts: Headcounts, kind: str, ages: str) -> _Recipe:
    if kind == "share":
        return _ratio(counts, f"Share aged {ages}", "%", [(ages, None)], (None, None))
    held = counts.cube["sex"].values
    sex = kind if kind in SEXES else held[0] if len(held) == 1 and held[0] in SEXES else None
    return _count(counts, f"{sex.capitalize() + 's' if sex else 'People'} aged {ages}", (ages, sex))


def _part(counts: Headcounts, part: Part) -> _Recipe:
    cube = counts.cube

    def compute() -> xr.Variable:
        stored = Headcounts(cube[["population"]].assign(population=cube[part.variable]))
        found = stored.people(part.ages, part.sex)
        return (
            _over(100 * found, counts.people(part.ages, part.sex)) if part.is_percentage else found
        )

    about = Indicator(part.title, "%" if part.is_percentage else "persons", not part.is_percentage)
    return _Recipe(about, compute, counts.lacks(part.ages, part.sex))


def _trends(counts: Headcounts) -> dict[str, _Recipe]:
    obstacle = "it holds one year only" if counts.cube.sizes["year"] == 1 else None
    growth = Indicator("Annual growth", "% a year", False)
    since = Indicator(f"Change since {base_year(counts.cube)}", "%", False)
    return {
        "growth": _Recipe(growth, partial(change.since_last_date, counts), obstacle),
        "change": _Recipe(since, partial(change.since_base_year, counts), obstacle),
    }


def _density(counts: Headcounts) -> _Recipe:
    land = next((name for name in (LAND, POLYGON_LAND) if name in counts.cube.coords), None)
    title = "Density (area measured on the polygons)" if land == POLYGON_LAND else "Density"
    return _Recipe(
        Indicator(title, "persons per km²", False),
        lambda: _over(counts.people(), counts.cube[land].variable),
        None if land else f"it has no {LAND} coordinate, and no polygons to measure",
    )


def _need(counts: Headcounts, name: str, norm: Norm) -> _Recipe:
    def compute() -> xr.Variable:
        # Rounded first, so that a rounding error above a whole number asks for nothing more.
        parts = ((counts.people(norm.ages, sex) / per).round(9) for sex, per in norm.per.items())
        needed: Any = sum(np.ceil(part) for part in parts)
        return needed.astype(np.int64)

    sexes = SEXES if None in norm.per and has_sexes(counts.cube) else norm.per
    obstacle = next(filter(None, (counts.lacks(norm.ages, sex) for sex in sexes)), None)
    return _Recipe(Indicator(norm.title, name.replace("_", " "), True), compute, obstacle)


def _stored(cube: xr.Dataset) -> dict[str, _Recipe]:
    additive = additive_variables(cube, along="area")
    recipes = {}
    for key, array in cube.data_vars.items():
        name, values, dims = str(key), array.variable, set(array.dims)
        if name in ("population", *breakdowns(cube)) or not {"area", "year"} <= dims <= set(DIMS):
            continue
        title = str(values.attrs.get("long_name", name.replace("_", " ")))
        title = title[:1].upper() + title[1:]
        about = Indicator(title, str(values.attrs.get("units", "")), name in additive)
        if about.is_count or len(dims) == 2:
            cells = [dim for dim in ("sex", "age") if dim in dims]
            total = partial(values.sum, cells, skipna=False) if cells else values.copy
            recipes[name] = _Recipe(about, total)
        elif "age" not in dims and not has_sexes(cube):
            recipes[name] = _Recipe(about, partial(values.isel, sex=0))
        elif "age" not in dims:
            for position, sex in enumerate(cube["sex"].values):
                of_sex = about._replace(title=f"{title}, {sex}s")
                recipes[f"{name}_{sex}"] = _Recipe(of_sex, partial(values.isel, sex=position))
    return recipes
