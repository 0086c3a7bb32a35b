"""Turn a method's name and options into the function that projects a cube."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from pydantic import Field

from popcube.cube.hierarchy import grouping
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, choose_from
from popcube.kernels.groups import sum_by
from popcube.kernels.tables import Rounding
from popcube.methods import registry
from popcube.methods.engine.combine import censuses_of, combine
from popcube.methods.engine.parts import Censuses, History, Request
from popcube.methods.trends.top_level import project_top_level
from popcube.options import option_names, options_for, refuse_unknown

_OWN_SPARE_SEED = 1e-3  # controls that popcube made itself must never be refused
_STRUCTURE_WORDS = {"census": "each area's census pattern", "parent": "the parent's pattern"}


@dataclass(frozen=True)
class Chosen:
    """A method, with its options checked."""

    name: str
    method: registry.Method
    parts: dict[str, Callable[..., Any]]  # by role: model, or structure and totals
    options: dict[str, dict[str, Any]]  # by role
    shared: dict[str, Any]  # the options of every method

    def __call__(self, cube: xr.Dataset, request: Request) -> xr.Dataset:
        if self.method.model:
            return self.parts["model"](cube, request, **self.options["model"])
        return self._combined(cube, request)

    def parameters(self) -> dict[str, Any]:
        """What the cube records of the choice."""
        method = self.method
        parts = {} if method.model else {"totals": method.totals, "structure": method.structure}
        given = {
            name: _plain(value) for own in self.options.values() for name, value in own.items()
        }
        return {**parts, **given, **self.shared}

    def _combined(self, cube: xr.Dataset, request: Request) -> xr.Dataset:
        method, parts, options = self.method, self.parts, self.options
        by_blocks = "hamilton-perry" not in (method.totals, method.structure)
        censuses = censuses_of(cube, request, lazy=by_blocks)
        if not request.controls and method.totals in registry.NEED_PARENT:
            controls = project_top_level(censuses)
            request = replace(request, controls=controls, spare_seed=_OWN_SPARE_SEED)
            censuses = replace(censuses, controlled_by_age=controls.by_age is not None)
        structure = parts["structure"](censuses, **options["structure"])
        totals = None
        if method.totals in registry.TOTALS:
            totals = parts["totals"](_history(censuses, request), **options["totals"])
        elif "totals" in parts:
            totals = parts["totals"](censuses, **options["totals"]).totals(censuses.targets)
        censuses.notes.steps.append(
            f"Projected from {cube['year'].values[-1]}: area totals by {method.totals}, "
            f"age structure by {_STRUCTURE_WORDS.get(method.structure, method.structure)}."
        )
        return combine(censuses, request, structure, totals)


def choose(
    asked: registry.NameOrFunction,
    totals: str | None,
    structure: str | None,
    options: Mapping[str, Any],
) -> Chosen:
    """The method ``asked``, with either part replaced, and the ``options`` of its parts."""
    name, method = registry.name_of(asked), _method(asked, totals, structure)
    shared, parts = options_for(_shared_options, options), _functions(method)
    known = [each for part in (*parts.values(), _shared_options) for each in option_names(part)]
    refuse_unknown(options, known, name)
    taken = {role: options_for(part, options) for role, part in parts.items()}
    return Chosen(name, method, parts, taken, shared)


def _shared_options(
    *, rounding: Rounding = "controlled", spare_seed: Annotated[float, Field(ge=0)] = 0.0
) -> None:
    """The options that every method takes."""


def _method(
    method: registry.NameOrFunction, totals: str | None, structure: str | None
) -> registry.Method:
    chosen = registry.find(method)
    for kind, name, known in (
        ("source of totals", totals, [*registry.TOTALS, "hamilton-perry"]),
        ("source of age structure", structure, registry.STRUCTURES),
    ):
        if name is not None and name not in known:
            raise InputError(f"there is no {kind} {name!r}", fix=choose_from(name, known))
    if chosen.model and (totals or structure):
        raise InputError(
            f"{registry.name_of(method)} makes its own totals and age structure",
            fix="Leave totals and structure out",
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
