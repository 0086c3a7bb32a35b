"""``popcube project``."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TypeAlias

import pandas as pd
import xarray as xr

from popcube.api.inputs import cube_of
from popcube.catalog.controls import load_controls
from popcube.cube.record import fingerprints, record
from popcube.cube.vital import split_settings, with_settings
from popcube.errors import InputError, in_file
from popcube.kernels.tables import Rounding
from popcube.methods import project as methods
from popcube.methods.local.rows import Rows
from popcube.methods.plausibility.judging import judged, save_judged
from popcube.methods.registry import NameOrFunction
from popcube.options import option_names, refuse_unknown
from popcube.store.cubes import check_output

Input: TypeAlias = str | Path | xr.Dataset | pd.DataFrame


def project(
    census: Input,
    *,
    method: NameOrFunction,
    years: str | int | Iterable[int],
    controls: Input | Sequence[Input] | None = None,
    country: str | int | None = None,
    variant: Literal["low", "medium", "high"] | None = None,
    un: Literal["growth", "levels"] | None = None,
    bridge: int = 0,
    special: Rows | None = None,
    limits: Rows | None = None,
    additions: Rows | None = None,
    split: str | None = None,
    totals: str | None = None,
    structure: str | None = None,
    fractional: bool = False,
    rounding: Rounding = "controlled",
    intervals: bool | Mapping[str, Any] = False,
    out: str | Path | None = None,
    **options: Any,
) -> xr.Dataset:
    """Project every area by sex and age, from the last census to the years asked for.

    Parameters
    ----------
    census : path, DataFrame or Dataset
        A table, a cube or a run's folder. Its last date is the launch.
    method : str or function
        A method's name, such as ``"auto"`` or ``"hamilton-perry"``. Or your own
        ``function(census, years)``, which returns people on area, sex, age and year.
    years : str, int or list of int
        ``2030``, ``[2025, 2030]`` or ``"2020:2045:5"``. A year means 1 July.
    controls : table, cube, or a list of them, optional
        Figures that the areas must sum to. They may cover only some areas or years.
    country : str or int, optional
        A country's name or ISO code. Wherever ``controls`` leave it open, the nation follows the
        UN's World Population Prospects 2024. For ``cohort-component``, ``hiv`` and ``bayes``, give
        ``un`` or ``variant`` too: without them these take the UN's rates of 2019, and no control.
    variant : {"low", "medium", "high"}, optional
        The UN's variant of fertility; medium by default.
    un : {"growth", "levels"}, optional
        By default the census grows as the UN's cohorts do. ``"levels"`` meets the UN's own figures.
    bridge : int, default 0
        The years over which the controls' pattern of sex and age is phased in.
    special : table or list of dict, optional
        Special populations, such as prisons and campuses, that are held apart. The columns are
        ``area`` and any of ``name, sex, age, year, population``.
    limits : table or list of dict, optional
        Bounds on areas' totals: ``area`` and any of ``floor, ceiling, min_density, max_density,
        land_km2, year``. The parent's other areas take up the difference.
    additions : table or list of dict, optional
        People whom planned housing brings from the parent's other areas: ``area, year`` and
        ``population``, or ``dwellings`` and ``household_size``; optionally ``until, sex, age,
        profile``.
    split : str, optional
        A column of the table, such as ``"residence"``, whose categories are projected apart, each
        as an area within its place.
    totals, structure : str, optional
        Take the area totals, or the pattern of sex and age, from another method.
    fractional : bool, default False
        Do not round to whole persons.
    rounding : {"controlled", "progressive"}
        How whole persons are made. The default keeps every control and each area's total.
    intervals : bool or dict, default False
        Add 80% prediction intervals. A dict gives their options, such as ``{"coverage": 0.95}``,
        or ``{"controls": "given"}`` to show only the uncertainty within the controls.
    out : path, optional
        Where to store the cube.
    **options
        The method's own options, such as ``ratio_ceiling=1.5``. Every method also takes the
        assumptions behind births: ``infant_mortality`` and ``under_5_mortality``, per 1,000 live
        births, and ``pregnancies_per_birth``.

    Returns
    -------
    xarray.Dataset
        A lazy cube of the launch census and ``years``; with ``out``, the stored one.

    Examples
    --------
    >>> import popcube
    >>> census = popcube.ingest(popcube.example("census.csv"))
    >>> first = census["area"].values[0]
    >>> cube = popcube.project(
    ...     census, method="auto", years="2025:2035:5", limits=[{"area": first, "floor": 10}]
    ... )
    >>> cube["year"].values.tolist()
    [2020, 2025, 2030, 2035]
    """
    if out is not None:
        check_output(out)
    if not isinstance(options.get("dates", {}), Mapping):
        raise InputError(f"{method} has no option 'dates'", fix="A year means 1 July")
    cube = load_census(census, **({"split": split} if split else {}))
    with _reading_options_belong("in a catalog's [[controls]]"):
        tables, inputs = load_controls(controls)
    for rows in (special, limits, additions):
        inputs += fingerprints(*(rows if isinstance(rows, list | tuple) else [rows]))
    settings, options = split_settings(options)
    following = {"country": country, "variant": variant, "un": un}
    options |= {name: value for name, value in following.items() if value is not None}
    with in_file(census):
        projected = methods.project(
            with_settings(record(cube, inputs=inputs), settings),
            method=method,
            years=years,
            controls=tables,
            bridge=bridge,
            special=special,
            limits=limits,
            additions=additions,
            totals=totals,
            structure=structure,
            fractional=fractional,
            rounding=rounding,
            **options,
        )
        if intervals or isinstance(intervals, Mapping):
            from popcube.evaluation.intervals import add_intervals

            asked = intervals if isinstance(intervals, Mapping) else {}
            refuse_unknown(asked, option_names(add_intervals), "intervals")
            own = {"name": method, "parameters": options} if callable(method) else None
            projected = add_intervals(projected, cube, own, **asked)
        return judged(projected, cube) if out is None else save_judged(projected, cube, out)


def load_census(census: Input, **reading: Any) -> xr.Dataset:
    """The input of a command that takes few options for reading, or none."""
    with _reading_options_belong("to `popcube ingest`: run that first, and give its cube here"):
        return cube_of(census, **reading)


@contextmanager
def _reading_options_belong(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.fix and re.search(r"(?<!\w)--[a-z]", error.fix):
            error.fix = f"{error.fix.rstrip('.')}. Options for reading belong {where}"
        raise
