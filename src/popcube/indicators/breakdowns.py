"""Indicators of the counts that a cube holds by sex and age beside its population, as for HIV."""

from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.schema import SEXES
from popcube.cube.variables import REPORTED_GROUPS, breakdowns


class Part(NamedTuple):
    """A stored count among the people of some ages, and of one sex or both."""

    variable: str
    title: str
    ages: str | None
    sex: str | None
    is_percentage: bool  # of the population of that sex and those ages


def reported_parts(cube: xr.Dataset) -> dict[str, Part]:
    """Each count, and each percentage, in each group that programmes report on."""
    return {
        f"{stem}_{group}": _among(whole, sex, ages)
        for stem, whole in _wholes(cube)
        for group, (sex, ages) in REPORTED_GROUPS.items()
    }


def asked_part(cube: xr.Dataset, name: str) -> tuple[str, Part] | None:
    """The part that a name such as ``on_art:female:15-24`` or ``prevalence:50+`` asks for."""
    stem, *words = name.split(":")
    whole = dict(_wholes(cube)).get(stem)
    if whole is None or not words:
        return None
    sex = words.pop(0) if words[0] in SEXES else None
    ages = age_label(*age_bounds(":".join(words))) if words else None
    return ":".join(filter(None, (stem, sex, ages))), _among(whole, sex, ages)


def is_part(cube: xr.Dataset, name: str) -> bool:
    """Whether an indicator's name is one of this module's, in this cube."""
    return name in reported_parts(cube) or asked_part(cube, name) is not None


def _wholes(cube: xr.Dataset) -> Iterator[tuple[str, Part]]:
    for variable, about in breakdowns(cube).items():
        yield about.total, Part(variable, about.title, None, None, False)
        if about.percentage:
            name, title = about.percentage
            yield name, Part(variable, title, None, None, True)


def _among(whole: Part, sex: str | None, ages: str | None) -> Part:
    who = " ".join(filter(None, (sex and f"{sex}s", ages and f"aged {ages}")))
    return whole._replace(
        title=f"{whole.title[0].upper()}{whole.title[1:]}, {who}", ages=ages, sex=sex
    )
