"""Project a cube by any method in the registry."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from popcube.cube.hierarchy import grouping
from popcube.cube.record import record
from popcube.cube.schema import TOTAL, validate
from popcube.cube.time import parse_years
from popcube.errors import InputError, choose_from
from popcube.kernels.groups import sum_by
from popcube.kernels.tables import Rounding
from popcube.methods import registry
from popcube.methods.controls.reconcile import Controls
from popcube.methods.controls.tables import ControlTable, match_controls
from popcube.methods.engine.combine import censuses_of, combine
from popcube.methods.engine.parts import Censuses, History, Request
from popcube.methods.trends.top_level import project_top_level
from popcube.options import option_names, options_for, refuse_unknown

_OWN_SPARE_SEED = 1e-3  # controls that popcube made itself must never be refused
_FASTEST_GROWTH = 0.05  # a year; few whole populations have kept up more


def project(
    cube: xr.Dataset,
    /,
    *,
    method: str,
    years: str | int | Iterable[int],
    controls: ControlTable | Sequence[ControlTable] | None = None,
    totals: str | None = None,
    structure: str | None = None,
    fractional: bool = False,
    rounding: Rounding = "controlled",
    dates: Mapping[int, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """A lazy cube of the launch census, which is the cube's last date, and ``years``.

    ``totals`` and ``structure`` replace either part of the method. ``dates`` gives the years that
    do not mean 1 July. Other keywords are the method's options.
    """
    chosen = _choose(method, totals, structure)
    launch_year = int(validate(cube)["year"].values[-1])
    if "unstated" in cube and cube["unstated"].any():
        raise InputError("the cube holds people of unstated age", fix="Spread them first")
    targets = [year for year in parse_years(years) if year != launch_year]
    if not targets:
        raise InputError(
            f"{launch_year} is the launch census", place="years", fix="Add another year"
        )
    tables = [] if controls is None else controls if isinstance(controls, Sequence) else [controls]
    shared = options_for(_shared_options, {**options, "rounding": rounding})
    parts = _functions(chosen)
    known = [name for part in (*parts.values(), _shared_options) for name in option_names(part)]
    refuse_unknown(options, known, method)
    taken = {role: options_for(part, options) for role, part in parts.items()}

    def run(request: Request) -> xr.Dataset:
        if chosen.model:
            return parts["model"](cube, request, **taken["model"])
        return _combine_parts(cube, request, chosen, parts, taken)

    other_dates = {year: np.datetime64(date, "ns") for year, date in (dates or {}).items()}
    free = Request(targets, fractional=True, other_dates=other_dates, **shared)
    matched = match_controls(
        tables, cube, targets, whole=not fractional, pattern=lambda: _pattern(run, free, cube)
    )
    _warn_if_far(matched, cube, targets)
    projected = run(replace(free, controls=matched, fractional=fractional))
    described = {}
    if not chosen.model:
        described = {"totals": chosen.totals or chosen.structure, "structure": chosen.structure}

    given = {name: _plain(value) for part in taken.values() for name, value in part.items()}
    own = projected.attrs.get("method") or {}
    own = {} if own is cube.attrs.get("method") else own
    parameters = {**described, **given, **shared, "fractional": fractional}
    described_method = {**own, "name": method, "parameters": parameters | own.get("parameters", {})}
    if "method" in cube.attrs:
        warning = f"The launch, {launch_year}, is itself taken from a projection."
        projected = record(projected, warnings=[warning])
    return projected.assign_attrs(method=described_method, launch_year=launch_year)


def _pattern(run: Callable[[Request], xr.Dataset], free: Request, cube: xr.Dataset) -> np.ndarray:
    """People by (area, sex, age, target) with no controls, or else the launch's."""
    launch = cube["population"].isel(year=[-1] * len(free.years))
    try:
        people = run(free)["population"].sel(year=free.years)
        return (people if people.shape == launch.shape else launch).values
    except InputError:
        return launch.values


def _warn_if_far(controls: Controls, cube: xr.Dataset, targets: list[int]) -> None:
    """Figures in thousands, or for another territory, would otherwise be met without a word."""
    if not controls.finest:
        return
    launch = int(cube["year"].values[-1])
    nearest = int(np.abs(np.subtract(targets, launch)).argmin())
    wanted = controls.finest.totals[:, nearest].sum()
    counted = float(cube["population"].variable[..., -1].values.sum(dtype=np.float64))
    reach = 1.5 * (1 + _FASTEST_GROWTH) ** abs(targets[nearest] - launch)
    if not counted / reach <= wanted <= counted * reach:
        controls.notes.warnings.append(
            f"The controls give {wanted:,.0f} people in {targets[nearest]}, and the census "
            f"{counted:,.0f} in {launch}. Check that they count persons, and the same territory."
        )


def _shared_options(
    *, rounding: Rounding = "controlled", spare_seed: Annotated[float, Field(ge=0)] = 0.0
) -> None:
    """The options that every method takes."""


def _choose(method: str, totals: str | None, structure: str | None) -> registry.Method:
    for kind, name, known in (
        ("method", method, registry.METHODS),
        ("source of totals", totals, [*registry.TOTALS, "hamilton-perry"]),
        ("source of age structure", structure, registry.STRUCTURES),
    ):
        if name is not None and name not in known:
            raise InputError(f"there is no {kind} {name!r}", fix=choose_from(name, known))
    chosen = registry.METHODS[method]
    if chosen.model and (totals or structure):
        raise InputError(
            f"{method} makes its own totals and age structure", fix="Leave totals and structure out"
        )
    return registry.Method(
        totals or chosen.totals or chosen.structure, structure or chosen.structure, chosen.model
    )


def _functions(chosen: registry.Method) -> dict[str, Callable[..., Any]]:
    if chosen.model:
        return {"model": registry.load(chosen.model)}
    parts = {"structure": registry.load(registry.STRUCTURES[chosen.structure])}
    if chosen.totals != chosen.structure:
        parts["totals"] = registry.load((registry.TOTALS | registry.STRUCTURES)[str(chosen.totals)])
    return parts


def _combine_parts(
    cube: xr.Dataset,
    request: Request,
    chosen: registry.Method,
    parts: dict[str, Callable[..., Any]],
    taken: dict[str, dict[str, Any]],
) -> xr.Dataset:
    by_blocks = "hamilton-perry" not in (chosen.totals, chosen.structure)
    censuses = censuses_of(cube, request, lazy=by_blocks)
    if not request.controls and chosen.totals in registry.NEED_PARENT:
        controls = project_top_level(censuses)
        request = replace(request, controls=controls, spare_seed=_OWN_SPARE_SEED)
        censuses = replace(censuses, controlled_by_age=controls.by_age is not None)
    structure = parts["structure"](censuses, **taken["structure"])
    totals = None
    if chosen.totals in registry.TOTALS:
        totals = parts["totals"](_history(censuses, request), **taken["totals"])
    elif "totals" in parts:
        totals = parts["totals"](censuses, **taken["totals"]).totals(censuses.targets)
    censuses.notes.steps.append(
        f"Projected from {cube['year'].values[-1]}: area totals by {chosen.totals}, "
        f"age structure by {_STRUCTURE_WORDS.get(chosen.structure, chosen.structure)}."
    )
    return combine(censuses, request, structure, totals)


_STRUCTURE_WORDS = {"census": "each area's census pattern", "parent": "the parent's pattern"}


def _history(censuses: Censuses, request: Request) -> History:
    control = request.controls.finest
    parents = control.groups if control else grouping(censuses.cube, TOTAL)
    totals = censuses.totals
    parent_totals = sum_by(totals, parents.index, len(parents.labels))
    wanted = control.totals if control else None
    return History(censuses, totals, parents.index, parent_totals, wanted)


def _plain(value: Any) -> Any:
    """An option's value as JSON, with no folder of this machine in it."""
    if hasattr(value, "model_dump"):
        value = value.model_dump()
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path) or (isinstance(value, str) and Path(value).is_absolute()):
        return Path(value).name
    if value is None or isinstance(value, str | bool | int | float):
        return value
    return "a table in memory" if hasattr(value, "attrs") else str(value)
