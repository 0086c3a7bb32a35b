"""Project a cube by any method in the registry, under controls and local knowledge."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, TypeGuard

import numpy as np
import xarray as xr
from pydantic import Field

from popcube.cube.record import Notes, record
from popcube.cube.schema import validate
from popcube.cube.time import parse_years
from popcube.errors import InputError
from popcube.kernels.tables import Rounding
from popcube.methods.choosing import Chosen, choose
from popcube.methods.controls import basis
from popcube.methods.controls.completing import Series, Uncontrolled
from popcube.methods.controls.control import FREE, Controls
from popcube.methods.controls.country import Country, followed_country
from popcube.methods.controls.tables import ControlTable, match_controls, read_series
from popcube.methods.engine.parts import Request
from popcube.methods.local.additions import read_additions
from popcube.methods.local.adjusting import Plans, adjusted, held_in_groups
from popcube.methods.local.limits import Limits, read_limits
from popcube.methods.local.rows import Rows
from popcube.methods.local.special import SpecialPopulations, special_populations
from popcube.methods.registry import NameOrFunction
from popcube.options import options_for
from popcube.plain_words import Explained
from popcube.preparation.adjusting import INFLUENCES

_MOST_BASIS_CHANGE = 0.75  # of the people; a larger step to the controls is a mistake in them


def project(
    cube: xr.Dataset,
    /,
    *,
    method: NameOrFunction,
    years: str | int | Iterable[int],
    controls: ControlTable | Sequence[ControlTable] | None = None,
    country: str | int | None = None,
    variant: str | None = None,
    un: str | None = None,
    bridge: int = 0,
    special: Rows | None = None,
    limits: Rows | None = None,
    additions: Rows | None = None,
    totals: str | None = None,
    structure: str | None = None,
    fractional: bool = False,
    rounding: Rounding = "controlled",
    dates: Mapping[int, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """A lazy cube of the launch census, which is the cube's last date, and ``years``.

    ``totals`` and ``structure`` replace either part of the method. ``dates`` gives the years that
    do not mean 1 July. Other keywords are the method's options. The result has yet to be judged:
    see ``plausibility``.
    """
    cube = _as_launch(cube)
    nation, options = followed_country(cube, method, options, country, variant, un)
    chosen = choose(method, totals, structure, {**options, "rounding": rounding})
    bridge = options_for(_bridge_option, {"bridge": bridge})["bridge"]
    targets, launch = _targets(cube, years), int(cube["year"].values[-1])
    other_dates = {year: np.datetime64(date, "ns") for year, date in (dates or {}).items()}
    request = Request(targets, fractional=fractional, other_dates=other_dates, **chosen.shared)
    apart = special_populations(special, cube, integer=not fractional) if _any(special) else None
    ordinary = _Ordinary(
        apart.out_of_censuses() if apart else cube,
        chosen,
        read_limits(limits, cube) if _any(limits) else None,
        apart,
        nation,
    )

    notes = Notes()
    tables = [] if controls is None else controls if isinstance(controls, Sequence) else [controls]
    given = read_series(tables, cube, notes)
    uncontrolled = ordinary.uncontrolled(request, given)
    for_the_rest = [apart.out_of_controls(series) for series in given] if apart else given
    matched = match_controls(for_the_rest, targets, uncontrolled, notes, integer=not fractional)
    if nation:
        request = nation.controlling(replace(request, controls=matched), apart)
        matched = request.controls
    if bridge:
        matched = basis.bridged(matched, targets, uncontrolled, over=bridge, integer=not fractional)
    attrs = _compared_with_census(given, replace(uncontrolled, cube=cube), notes, bridge=bridge)

    projected = ordinary.projected(replace(request, controls=matched), additions)
    projected = apart.added_to(projected) if apart else projected
    projected = ordinary.limits.recorded_in(projected) if ordinary.limits else projected
    own = projected.attrs.get("method") or {}
    parameters = chosen.parameters() | {"fractional": fractional} | own.get("parameters", {})
    parameters |= {"bridge": bridge} if bridge else {}
    attrs["method"] = {**own, "name": chosen.name, "parameters": parameters}
    if held := _held_places(matched):
        attrs[INFLUENCES] = projected.attrs.get(INFLUENCES, {}) | {"controls": held}
    projected = projected.assign_attrs(attrs, launch_year=launch)
    return nation.described(projected, matched) if nation else projected


def _as_launch(cube: xr.Dataset) -> xr.Dataset:
    """A cube that may itself be a projection, without what describes that one."""
    if "method" not in cube.attrs:
        return cube
    warning = f"The launch, {cube['year'].values[-1]}, is itself taken from a projection."
    launch = record(cube, warnings=[Explained(warning)])
    for name in ("method", "basis_change", "country", "cautions", INFLUENCES):
        launch.attrs.pop(name, None)
    return launch


def _bridge_option(*, bridge: Annotated[int, Field(ge=0, le=100)]) -> None:
    """The years over which the controls' ages are phased in."""


def _any(rows: Rows | None) -> TypeGuard[Rows]:
    return rows is not None and not (isinstance(rows, list | tuple) and not rows)


def _targets(cube: xr.Dataset, years: str | int | Iterable[int]) -> list[int]:
    launch = int(validate(cube)["year"].values[-1])
    if "unstated" in cube and cube["unstated"].any():
        raise InputError("the cube holds people of unstated age", fix="Spread them first")
    targets = [year for year in parse_years(years) if year != launch]
    if not targets:
        raise InputError(f"{launch} is the launch census", place="years", fix="Add another year")
    return targets


@dataclass(frozen=True)
class _Ordinary:
    """The people who are in no special population, and how they are projected."""

    cube: xr.Dataset
    method: Chosen
    limits: Limits | None
    special: SpecialPopulations | None
    nation: Country | None

    @property
    def launch(self) -> int:
        return int(self.cube["year"].values[-1])

    def projected(self, request: Request, additions: Rows | None) -> xr.Dataset:
        projected = self.method(self.cube, request)
        added = read_additions(additions, projected, self.launch) if _any(additions) else None
        plans = Plans(self.launch, self.limits, added, self.special)
        return adjusted(projected, plans, request.controls) if len(plans.areas) else projected

    def uncontrolled(self, request: Request, given: list[Series]) -> Uncontrolled:
        """The projection that fills what the controls leave open.

        Limits bend it only inside controlled places. Elsewhere they move people once, at the end.
        """

        @cache
        def in_years(years: tuple[int, ...]) -> xr.Dataset | None:
            asked = replace(request, years=list(years), fractional=True)
            if self.nation:
                asked = self.nation.controlling(asked, self.special, growth=True)
            try:
                free = self.method(self.cube, asked)
            except InputError:  # as from one census, which shows no growth
                return None
            if free["population"].shape[:3] != self.cube["population"].shape[:3]:
                return None
            return self._limited(free, given) if self.limits and given else free

        return Uncontrolled(self.cube, in_years)

    def _limited(self, free: xr.Dataset, given: list[Series]) -> xr.Dataset:
        assert self.limits
        held = [(each.is_given @ (each.years >= self.launch))[each.groups.index] for each in given]
        plans = Plans(self.launch, self.limits.among(np.any(held, axis=0)), None, self.special)
        finest = max(given, key=lambda series: len(series.values))
        return held_in_groups(free, plans, finest.groups.index) if len(plans.areas) else free


def _held_places(controls: Controls) -> dict[str, Any]:
    """The places of each level that the user gave figures for, or "all"."""
    held: dict[str, Any] = {}
    for control in (each for each in controls.given if not each.from_un):
        held[control.level] = held.get(control.level, False) | (control.firmness > FREE).any(1)
    labels = {control.level: control.groups.labels for control in controls.given}
    return {
        level: "all" if found.all() else labels[level][found].tolist()
        for level, found in held.items()
    }


def _compared_with_census(
    given: list[Series], census: Uncontrolled, notes: Notes, *, bridge: int
) -> dict[str, Any]:
    """Warn of controls that start from another basis. Gives the attributes that say so."""
    if (step := basis.find_step(given, census)) and step.in_totals < _MOST_BASIS_CHANGE:
        warning, change = basis.described(step, census.launch_year, bridge=bridge)
        notes.warnings.append(warning)
        return {"basis_change": change} if change else {}
    return {}
