"""``popcube.summarise``, and the checks of a selection that every output shares."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import xarray as xr

from popcube.api.inputs import Source, cube_of
from popcube.api.placing import linked_shapes, scenario_in, shape_options
from popcube.cube.ages import age_bounds, age_label
from popcube.cube.hierarchy import grouping, levels
from popcube.cube.time import parse_years
from popcube.cube.variables import percentages
from popcube.errors import InputError, in_file, warn
from popcube.geo.places import Places
from popcube.indicators.stored import is_undeclared, own_variables
from popcube.summary.dataset import summary_of
from popcube.summary.formulas import Selection

Years: TypeAlias = str | int | Iterable[int] | None


def summarise(
    cube: Source,
    *,
    level: str | None = None,
    indicators: str | Sequence[str] = (),
    years: Years = None,
    sex: str | None = None,
    ages: str | None = None,
    norms: Mapping[str, Any] | None = None,
    rates: Any = None,
    boundaries: Any = None,
    onto: Any = None,
    scenario: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Summarise a cube by area and year. Every layer, table and map shows these same numbers.

    Parameters
    ----------
    cube
        A cube, or the path of a store, a run's folder or a table.
    level
        A level of the cube, any other coordinate along ``area``, or ``"total"``. The default is
        the lowest.
    indicators
        Names from docs/indicators.md, ranges such as ``"ages:6-13"``, or the cube's own variables.
        The default is those variables.
    years, sex, ages
        The years, and whom ``population`` counts: ``"2025:2040:5"``, ``"female"``, ``"6-13"``.
    norms
        Changes or adds needs, as ``{"teachers": 35}``.
    rates
        A table of rates or counts, as docs/rates.md describes. Each name in it is an indicator.
    boundaries
        The areas' polygons: a file, a GeoDataFrame or a run's folder. The rows are then the
        polygons that hold people.
    onto
        Other polygons, or points, to count the people in.
    scenario
        The name of one of a run's scenarios. The default is the first.
    **options
        How polygons are read and people are placed, as for ``export``.

    Returns
    -------
    xarray.Dataset
        ``population`` and each indicator on (area, year), lazy if the cube is. Each has the
        attributes ``long_name``, ``units`` and ``kind``. Where the cube has intervals, a count
        NAME of people, or of what they need, has ``NAME_lower`` and ``NAME_upper``.

    Examples
    --------
    >>> import popcube
    >>> census = popcube.example("census.csv")
    >>> cube = popcube.project(census, method="linear", years=2030, intervals=True)
    >>> list(popcube.summarise(cube, level="total", indicators="school_age"))[3:]
    ['school_age', 'school_age_lower', 'school_age_upper']
    """
    data, selection = selected(cube, level, indicators, years, sex, ages, norms, scenario, rates)
    drawn = boundaries is not None or onto is not None
    options, linked = shape_options(options, summarise, drawn=drawn), None
    if drawn:
        _, linked = linked_shapes(cube, data, boundaries, onto, level, options)
        for warning in linked.warnings:
            warn(warning)
    places = Places(data, linked, level)
    if not selection.indicators:
        selection = replace(selection, indicators=list(own_variables(places.areas)))
    with in_file(cube):
        summary = summary_of(places, selection)
    return summary.isel(area=~places.empty) if places.empty.any() else summary


def listed_names(names: str | Sequence[str] | None) -> list[str]:
    """Names given one by one, or with commas between."""
    parts = [names] if isinstance(names, str) else names or ()
    return [name.strip() for part in parts for name in part.split(",")]


def selected(
    source: Source,
    level: str | None,
    indicators: str | Sequence[str],
    years: Years = None,
    sex: str | None = None,
    ages: str | None = None,
    norms: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    rates: Any = None,
) -> tuple[xr.Dataset, Selection]:
    """A call's cube and its selection, checked."""
    cube, names = cube_of(scenario_in(source, scenario)), listed_names(indicators)
    if rates is not None:
        from popcube.indicators.from_rates import add_rates

        known = cube.attrs.get("warnings", [])
        cube, added = add_rates(cube, rates)
        names += [name for name in added if name not in names]
        for warning in cube.attrs["warnings"][len(known) :]:
            warn(warning)
    cube = with_years(cube, names)
    selection = Selection(
        indicators=[*names, *(norms or ())],
        years=None if years is None else parse_years(years),
        sex=sex,
        ages=None if ages is None else age_label(*age_bounds(ages)),
        norms=norms,
    )
    with in_file(source):
        grouping(cube, level), selection.positions(cube), selection.people(cube)
        check_sums(cube, names, level)
    return cube, selection


def with_years(cube: xr.Dataset, names: list[str]) -> xr.Dataset:
    """The cube, in which those of these variables that have no years are the same in each."""
    timeless = [name for name in names if name in cube.data_vars and "year" not in cube[name].dims]
    return cube.assign({name: cube[name].broadcast_like(cube["year"]) for name in timeless})


def check_sums(cube: xr.Dataset, names: list[str], level: str | None) -> None:
    """Refuse one of the cube's own rates at a level above the one that it is stored for."""
    if level in (None, "area", levels(cube)[0]):
        return
    for name, declared in own_variables(cube).items():
        variable = cube.variables[declared.reads[0]]
        if name in names and not declared.is_count and name not in percentages(cube):
            fix = f"Ask for it at the level {levels(cube)[0]}, or mark a count with additive = 1"
            raise InputError(f"{name} is a rate, and cannot be summed to {level!r}", fix=fix)
        if declared.is_count and is_undeclared(variable) and variable.dtype.kind == "f":
            warn(
                f"{name} is summed as a count, since it has the attributes of the population. "
                "Give it attributes of its own: a rate has no `additive`."
            )
