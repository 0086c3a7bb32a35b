"""The option ``country``: the UN's projection as the nation's control, where no other binds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import grouping
from popcube.cube.record import Notes, record
from popcube.cube.schema import TOTAL
from popcube.cube.time import decimal_years
from popcube.cube.vital import with_vital_rates
from popcube.errors import InputError, choose_from
from popcube.kernels.rounding import apportion
from popcube.methods.controls.completing import Series
from popcube.methods.controls.control import CONTINUED, FREE, Control, Controls
from popcube.methods.controls.reconcile import reconcile
from popcube.methods.controls.tables import cell_names
from popcube.methods.controls.un_path import (
    UNCohorts,
    between_censuses,
    cell_membership,
    grown,
    un_vital_rates,
)
from popcube.methods.engine.parts import Request
from popcube.methods.local.special import SpecialPopulations
from popcube.plain_words import Explained
from popcube.sources.wpp import read_wpp

Following = Literal["growth", "levels"]
LATEST_REVISION = 2024

_TAKE_RATES = ("cohort-component", "hiv", "bayes")  # methods with an option `country` of their own
_OWN_RATES = ("tfr", "e0", "fertility", "mortality", "migration", "scenario_start", "interventions")
_USUAL = 0.88  # few censuses count less of the UN's figure than this, or more than its inverse
_POSSIBLE = 0.8
_NOTABLE_STEP = 0.02  # of the people
_MOST_SHIFT, _NOTABLE_SHIFT = 1.5, 1.1  # factors on the areas that have no control of their own
_SPARE_SEED = 1e-3  # the UN may have people at an age where the census has none


def followed_country(
    cube: xr.Dataset,
    method: object,
    options: Mapping[str, Any],
    country: str | int | None,
    variant: str | None,
    un: str | None,
) -> tuple["Country | None", dict[str, Any]]:
    """The country whose projection is followed, if any, and the options left for the method.

    Without ``variant`` or ``un``, a method that takes the UN's rates gets just those.
    """
    options = dict(options)
    if country is None:
        for name in (name for name, value in (("variant", variant), ("un", un)) if value):
            cause = "it chooses among the UN's figures for a country, and none is named"
            raise InputError(cause, place=f"option {name}", fix="Give the country too")
        return None, options
    if method in _TAKE_RATES and variant is None and un is None:
        return None, options | {"country": country}
    if un not in (None, *get_args(Following)):
        fix = choose_from(str(un), get_args(Following))
        raise InputError(f"{un!r} is no way to follow the UN", place="option un", fix=fix)
    revision, variant = options.pop("revision", LATEST_REVISION), variant or "medium"
    wpp = read_wpp(country=country, revision=revision, variant=variant)
    own_rates = [name for name in _OWN_RATES if name in options and method != "bayes"]
    if method in _TAKE_RATES:
        options |= {"country": wpp.attrs["country"], "revision": revision, "variant": variant}
    if method == "bayes":
        options.setdefault("trend_only", un != "levels")
    return Country(cube, wpp, levels=un == "levels", own_rates=own_rates), options


@dataclass(frozen=True)
class Country:
    """The censuses of a country, and the UN's figures for it."""

    cube: xr.Dataset
    wpp: xr.Dataset
    levels: bool
    own_rates: list[str]  # options of the method whose effect on the nation the UN overrides

    @cached_property
    def _dates(self) -> np.ndarray:
        return decimal_years(self.cube["date"].values)

    @cached_property
    def _counted(self) -> np.ndarray:
        """The nation by (date, cell)."""
        people = self.cube["population"].variable.sum("area", dtype=np.float64, skipna=False)
        return people.values.reshape(-1, len(self._dates)).T

    @cached_property
    def _estimated(self) -> np.ndarray:
        """The UN's cells on the day of the last census."""
        return self._path(self._dates[-1:], levels=True)[0]

    def _path(self, times: np.ndarray, *, levels: bool) -> np.ndarray:
        """The nation by (time, cell)."""
        first, last = self.wpp["year"].values[[0, -1]]
        for year in (int(t) for t in (*times, self._dates[-1]) if not first <= int(t) <= last):
            cause = f"the UN's figures run from {first} to {last}, so they cannot give {year}"
            raise InputError(cause, place="years", fix="Keep to those years, or leave out country")
        un = UNCohorts.of(self.wpp, self._dates[-1], fewest=0 if levels else 1)
        inside = cell_membership(self.cube)
        if levels:
            return np.array([np.tensordot(un.at(time), inside, 2) for time in times])
        start, date = self._counted[-1], self._dates[-1]
        return np.array(
            [
                grown(un, inside, start, date, time)
                if time > date
                else between_censuses(un, inside, self._counted, self._dates, time)
                for time in times
            ]
        )

    def controlling(
        self, request: Request, apart: SpecialPopulations | None, *, growth: bool = False
    ) -> Request:
        """``request`` with the nation's path behind its controls; with ``growth``, never levels."""
        self._check_coverage()
        path = self._path(decimal_years(request.dates), levels=self.levels and not growth)
        groups, columns = grouping(self.cube, TOTAL), np.arange(path.shape[1])
        by_age, years = len(columns) > 1, np.array(request.years)
        series = Series(TOTAL, groups, years, path[None], columns, by_age, None, 1)
        path = (apart.out_of_controls(series) if apart else series).values[0]
        given, integer = request.controls, not request.fractional
        totals = self._totals_beside(given, path.sum(1))
        cells = path + 1e-12
        cells *= (totals / cells.sum(1))[:, None]
        cells = apportion(np.rint(totals), cells).astype(np.float64) if integer else cells
        # As firm as a continued figure, it moves only the areas that were given none.
        firmness, names = np.full((1, len(years)), CONTINUED), cell_names(self.cube)
        values = cells[None] if by_age else cells.T
        nation = Control(TOTAL, groups, values, firmness, names, from_un=True)
        if not _leaves_room(given, by_age=by_age):
            controls = given
        else:
            controls = reconcile(
                [*given.given, nation], request.years, integer=integer, notes=Notes()
            )
        controls = replace(controls, notes=given.notes)
        return replace(request, controls=controls, spare_seed=request.spare_seed or _SPARE_SEED)

    def _totals_beside(self, given: Controls, totals: np.ndarray) -> np.ndarray:
        """The nation: what the user's controls hold, and the rest of the UN's ``totals``."""
        if not (finest := given.finest):
            return totals
        is_free = finest.firmness == FREE
        held, free = (finest.totals * ~is_free).sum(0), (finest.totals * is_free).sum(0)
        rest = (totals - held).clip(free / _MOST_SHIFT, free * _MOST_SHIFT)
        shift = np.log((rest + 1) / (free + 1))
        if abs(largest := shift[np.abs(shift).argmax()]) > np.log(_NOTABLE_SHIFT):
            is_met = np.allclose(held + rest, totals)
            given.notes.warnings.append(
                Explained(
                    f"To {'meet' if is_met else 'come nearer to'} the UN's total beside the "
                    f"controls, the areas that have none {'gain' if largest > 0 else 'lose'} up "
                    f"to {abs(np.expm1(largest)):.0%} of their people. Give controls for them "
                    "too, or for the whole country.",
                    "To fit the UN's total, the areas with no official figure were moved by up "
                    f"to {abs(np.expm1(largest)):.0%}.",
                )
            )
        return held + rest

    def _check_coverage(self) -> list[str]:
        """Warn of a table that is not the whole country. Refuse to scale it to the UN's levels."""
        counted, estimated = self._counted[-1].sum(), self._estimated.sum()
        name, ratio = self.wpp.attrs["country"], counted / estimated
        if not ratio > 0 or _USUAL <= ratio <= 1 / _USUAL:
            return []
        if 1 / 1300 < ratio < 1 / 770:
            doubt = "Its figures may be in thousands"
        elif ratio < 1:
            doubt = "It seems to cover only part of the country"
        else:
            doubt = "It may be another country's, or count some people twice"
        found = (
            f"table of {self.cube['year'].values[-1]} holds {counted:,.0f} people, {ratio:.0%} of "
            f"the {estimated:,.0f} that the UN gives {name} at those sexes and ages. {doubt}"
        )
        if self.levels and not _POSSIBLE <= ratio <= 1 / _POSSIBLE:
            fix = "Give the whole country's table, or follow the UN's growth and not its levels"
            raise InputError(f"the {found}", place="option un", fix=fix)
        if self.levels:
            return [Explained(f"The {found}, yet it is scaled to the whole of {name}.")]
        return [Explained(f"The {found}, yet it is taken to grow as the whole of {name} does.")]

    def described(self, projected: xr.Dataset, controls: Controls) -> xr.Dataset:
        """``projected`` with a record of what it follows."""
        about = {"name": self.wpp.attrs["country"]}
        about |= {key: self.wpp.attrs[key] for key in ("code", "revision", "variant")}
        about["un"] = "levels" if self.levels else "growth"
        source = (
            f"World Population Prospects {about['revision']} for {about['name']} "
            f"({about['variant']} variant)"
        )
        counted, estimated = self._counted[-1].sum(), self._estimated.sum()
        own = [control for control in controls.given if not control.from_un]
        warnings, attrs = self._check_coverage(), {"country": about}
        if len(own) == len(controls.given):
            step = f"The controls bind every area. Past their last year, they grow as in {source}."
        else:
            how = (
                "takes the UN's figures from" if self.levels else "grows as the UN's cohorts do in"
            )
            step = (
                f"{'Where the controls leave it open, the' if own else 'The'} nation {how} "
                f"{source}. The census counts {counted:,.0f} people where the UN has "
                f"{estimated:,.0f}."
            )
        sets_totals = not any((control.firmness > FREE).all() for control in own)
        is_bridged = "bridge" in projected.attrs["method"]["parameters"]
        if self.levels and sets_totals and (change := self._change_of_basis(is_bridged)):
            warnings.append(Explained(change["text"]))
            attrs["basis_change"] = change
        if self.own_rates and sets_totals:
            warnings.append(
                Explained(
                    f"The nation follows the UN, so the option {self.own_rates[0]} only shifts "
                    "people between areas. To take the UN's rates and leave the nation free, "
                    f"give country and revision={about['revision']} as options of the method "
                    "instead.",
                    "The nation's total is the UN's, so this scenario only shifts people between "
                    "areas.",
                )
            )
        credits, inputs = self.wpp.attrs["credits"], self.wpp.attrs["inputs"]
        projected = record(
            projected, steps=[step], warnings=warnings, credits=credits, inputs=inputs
        )
        if "mx" in self.wpp:
            series = un_vital_rates(self.wpp, decimal_years(projected["date"].values))
            projected = with_vital_rates(projected, f"the UN's for {about['name']}", **series)
        return projected.assign_attrs(attrs)

    def _change_of_basis(self, is_bridged: bool) -> dict[str, Any] | None:
        counted, estimated = self._counted[-1], self._estimated
        step = (estimated - counted).sum() if is_bridged else estimated - counted
        if not 0 < _NOTABLE_STEP * counted.sum() < np.abs(step).sum():
            return None
        launch = int(self.cube["year"].values[-1])
        text = (
            f"The step from the {launch} census to the UN's figures is a change of basis, not "
            f"demographic change. On the census's own date the UN's total is "
            f"{estimated.sum() / counted.sum() - 1:+.1%} from it"
        )
        if len(counted) > 1 and not is_bridged:
            cell = np.abs(estimated - counted).argmax()
            text += (
                f", and {cell_names(self.cube)[cell].removeprefix('total ')} goes from "
                f"{counted[cell]:,.0f} to {estimated[cell]:,.0f}"
            )
        text += ". Change is measured on the UN's basis."
        return {"census_year": launch, "year": launch + 1, "text": text}


def _leaves_room(given: Controls, *, by_age: bool) -> bool:
    """Whether the user's controls leave any of the nation's cells open."""
    binding = given.by_age if by_age else given.finest
    return binding is None or bool((binding.firmness == FREE).any())
