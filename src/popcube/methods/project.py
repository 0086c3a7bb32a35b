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
from popcube.methods.controls.country import Country, followed_country
from popcube.methods.controls.tables import ControlTable, match_controls, read_series
from popcube.methods.engine.parts import Request
from popcube.methods.engine.runaway import FASTEST_GROWTH
from popcube.methods.local.additions import read_additions
from popcube.methods.local.adjusting import adjusted
from popcube.methods.local.limits import Limits, read_limits
from popcube.methods.local.rows import Rows
from popcube.methods.local.special import SpecialPopulations, special_populations
from popcube.methods.registry import NameOrFunction
from popcube.options import options_for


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
    do not mean 1 July. Other keywords are the method's options.
    """
    nation, options = followed_country(cube, method, options, country, variant, un)
    chosen = choose(method, totals, structure, {**options, "rounding": rounding})
    bridge = options_for(_bridge_option, {"bridge": bridge})["bridge"]
    targets, launch = _targets(cube, years), int(cube["year"].values[-1])
    other_dates = {year: np.datetime64(date, "ns") for year, date in (dates or {}).items()}
    request = Request(targets, fractional=fractional, other_dates=other_dates, **chosen.shared)
    apart = special_populations(special, cube, whole=not fractional) if _any(special) else None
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
    uncontrolled = ordinary.uncontrolled(request)
    for_the_rest = [apart.out_of_controls(series) for series in given] if apart else given
    matched = match_controls(for_the_rest, targets, uncontrolled, notes, whole=not fractional)
    if nation:
        request = nation.controlling(replace(request, controls=matched), apart)
        matched = request.controls
    if bridge:
        matched = basis.bridged(matched, targets, uncontrolled, over=bridge, whole=not fractional)
    attrs = _compared_with_census(given, replace(uncontrolled, cube=cube), notes, bridge=bridge)

    projected = ordinary.projected(replace(request, controls=matched), additions)
    projected = apart.added_to(projected) if apart else projected
    own = projected.attrs.get("method") or {}
    own = {} if own is cube.attrs.get("method") else own
    parameters = chosen.parameters() | {"fractional": fractional} | own.get("parameters", {})
    parameters |= {"bridge": bridge} if bridge else {}
    attrs["method"] = {**own, "name": chosen.name, "parameters": parameters}
    if "method" in cube.attrs:
        warning = f"The launch, {launch}, is itself taken from a projection."
        projected = record(projected, warnings=[warning])
    for name in ("basis_change", "country"):  # the earlier projection's
        projected.attrs.pop(name, None)
    projected = projected.assign_attrs(attrs, launch_year=launch)
    return nation.described(projected, matched) if nation else projected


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

    def projected(self, request: Request, additions: Rows | None = None) -> xr.Dataset:
        if limits := self.limits:
            floors, ceilings = (limits.area[~np.isnan(b)] for b in (limits.floor, limits.ceiling))
            request = replace(request, with_floor=floors, with_ceiling=ceilings)
        projected, launch = self.method(self.cube, request), int(self.cube["year"].values[-1])
        added = read_additions(additions, projected, launch) if _any(additions) else None
        if not (added or (limits and len(limits.area))):
            return projected
        return adjusted(
            projected,
            launch,
            request.controls,
            limits=limits,
            additions=added,
            special=self.special,
        )

    def uncontrolled(self, request: Request) -> Uncontrolled:
        @cache
        def in_years(years: tuple[int, ...]) -> xr.Dataset | None:
            asked = replace(request, years=list(years), fractional=True)
            if self.nation:
                asked = self.nation.controlling(asked, self.special, growth=True)
            try:
                free = self.projected(asked)
            except InputError:  # as from one census, which shows no growth
                return None
            same_cells = free["population"].shape[:3] == self.cube["population"].shape[:3]
            return free if same_cells else None

        return Uncontrolled(self.cube, in_years)


def _compared_with_census(
    given: list[Series], census: Uncontrolled, notes: Notes, *, bridge: int
) -> dict[str, Any]:
    """Warn of controls that do not follow from the census. Gives the attributes that say so."""
    if far := [warning for series in given if (warning := _too_far(series, census))]:
        notes.warnings += far
    elif step := basis.find_step(given, census):
        warning, change = basis.described(step, census.launch_year, bridge=bridge)
        notes.warnings.append(warning)
        return {"basis_change": change} if change else {}
    return {}


def _too_far(series: Series, census: Uncontrolled) -> str | None:
    """Figures in thousands, or for another territory, would otherwise be met without a word."""
    nearest = np.abs(series.years - census.launch_year).argmin()
    year, rows = series.years[nearest], series.is_given[:, nearest]
    wanted, counted = series.values[rows, nearest].sum(), census.census(series.level)[rows].sum()
    reach = 1.5 * (1 + FASTEST_GROWTH) ** abs(year - census.launch_year)
    if counted / reach <= wanted <= counted * reach:
        return None
    unit = " They seem to be in thousands." if 300 * wanted < counted < 3000 * wanted else ""
    return (
        f"The controls give {wanted:,.0f} people in {year}, and the census {counted:,.0f} in "
        f"{census.launch_year}.{unit} Check that they count persons, and the same territory."
    )
