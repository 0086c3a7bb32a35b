"""Indicators of what a cube holds beside its population: births, HIV, or a user's own variable."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.schema import DIMS, SEXES, has_sexes
from popcube.cube.variables import REPORTED_GROUPS, additive_variables, breakdowns, percentages
from popcube.evaluation.variance_shares import PREFIX
from popcube.indicators.declarations import Block, Indicator, over
from popcube.indicators.rates import AT_RATES
from popcube.preparation.headcounts import Group, Headcounts


def own_variables(cube: xr.Dataset) -> dict[str, Indicator]:
    """A count is summed over its sexes and ages. A rate by sex gives an indicator for each."""
    counts, found = additive_variables(cube, along="area"), {}
    for key, variable in cube.data_vars.variables.items():
        name, dims = str(key), set(variable.dims)
        if name in ("population", *breakdowns(cube)) or not {"area", "year"} <= dims <= set(DIMS):
            continue
        if name.startswith(PREFIX):
            continue
        declared = _declared(cube, name, is_count=name in counts)
        if name in counts or len(dims) == 2 or ("age" not in dims and not has_sexes(cube)):
            found[name] = declared
        elif "age" not in dims:
            for position, sex in enumerate(cube["sex"].values):
                title, compute = f"{declared.title}, {sex}s", partial(_of_sex, name, position)
                found[f"{name}_{sex}"] = replace(declared, title=title, compute=compute)
    return found


def is_undeclared(variable: xr.Variable) -> bool:
    """Whether its attributes are the population's, which xarray carries through arithmetic."""
    return variable.attrs.get("long_name") == "population"


def _declared(cube: xr.Dataset, name: str, *, is_count: bool) -> Indicator:
    variable = cube.variables[name]
    attrs = {} if is_undeclared(variable) else variable.attrs
    title = str(attrs.get("long_name", name.replace("_", " ")))
    is_flow = "year: sum" in attrs.get("cell_methods", "")
    among = Group(attrs.get("among_ages"), attrs.get("among_sex"))
    return Indicator(
        title[:1].upper() + title[1:],
        str(variable.attrs.get("units", "")),
        ("flow" if is_flow else "stock") if is_count else "rate",
        partial(_rounded_total if AT_RATES in attrs else _total, name),
        among=among if is_count and any(among) else None,
        since_last_date=is_flow,
        at_rates=AT_RATES in attrs,
        reads=(name, *percentages(cube).get(name, ())),
    )


def _total(name: str, block: Block) -> np.ndarray:
    values = block.arrays[name]
    return values.sum(tuple(range(1, values.ndim - 1))) if values.ndim > 2 else values


def _rounded_total(name: str, block: Block) -> np.ndarray:
    """So that the parts of a count that was given sum to just that count."""
    return _total(name, block).round(6)


def _of_sex(name: str, position: int, block: Block) -> np.ndarray:
    return block.arrays[name][:, position]


def reported_groups(cube: xr.Dataset) -> dict[str, Indicator]:
    """Each count by sex and age, and each percentage, in the groups that programmes report on."""
    return {
        f"{stem}_{name}": declared
        for name, (sex, ages) in REPORTED_GROUPS.items()
        for stem, declared in _in_group(cube, Group(ages, sex))
    }


def by_pattern(cube: xr.Dataset, name: str) -> tuple[str, Indicator] | None:
    """What a name such as ``on_art:female:15-24`` or ``prevalence:50+`` asks for."""
    stem, *words = name.split(":")
    if not words or stem not in dict(_in_group(cube, Group())):
        return None
    sex = words.pop(0) if words[0] in SEXES else None
    ages = age_label(*age_bounds(":".join(words))) if words else None
    return ":".join(filter(None, (stem, sex, ages))), dict(_in_group(cube, Group(ages, sex)))[stem]


def _in_group(cube: xr.Dataset, group: Group) -> Iterator[tuple[str, Indicator]]:
    ages, sex = group
    who = " ".join(filter(None, (sex and f"{sex}s", ages and f"aged {ages}")))
    for name, about in breakdowns(cube).items():
        title = f"{about.title[0].upper()}{about.title[1:]}, {who}"
        count = replace(_declared(cube, name, is_count=True), title=title, needs=(group,))
        yield about.total, replace(count, compute=partial(_count, name, group))
        if about.percentage:
            stem, title = about.percentage[0], f"{about.percentage[1]}, {who}"
            compute = partial(_percentage, name, group)
            yield stem, replace(count, title=title, units="%", kind="rate", compute=compute)


def _count(name: str, group: Group, block: Block) -> np.ndarray:
    return Headcounts(block.arrays[name], block.cells).people(*group)


def _percentage(name: str, group: Group, block: Block) -> np.ndarray:
    return over(100 * _count(name, group, block), block.people(*group))
