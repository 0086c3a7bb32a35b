"""Project one scenario of a catalog, with its controls, events and intervals."""

from typing import Any

import xarray as xr

from popcube.catalog.controls import load_controls
from popcube.catalog.inputs import Inputs, call, required
from popcube.catalog.spec import LOCAL_KNOWLEDGE, Options, Projection, Scenario
from popcube.cube.record import fingerprints, record
from popcube.cube.variables import LAND
from popcube.cube.vital import FLOWS, split_settings, with_settings
from popcube.errors import InputError
from popcube.evaluation.holdout import options_of
from popcube.geo.boundaries import Boundaries
from popcube.geo.join import measured_land
from popcube.indicators.flows import flow_assumptions
from popcube.indicators.from_rates import add_rates
from popcube.methods import registry
from popcube.methods.controls.tables import ControlTable
from popcube.methods.project import project
from popcube.preparation.events import apply_events


def project_scenario(
    inputs: Inputs,
    census: xr.Dataset,
    name: str,
    scenario: Scenario,
    boundaries: Boundaries | None = None,
) -> tuple[xr.Dataset, list[ControlTable]]:
    catalog = inputs.catalog
    settings, inherited = _inherited(catalog.projection, scenario)
    of_flows, options = split_settings(inputs.resolve(inherited | scenario.options))
    for key in options.keys() & {*settings, *LOCAL_KNOWLEDGE, "controls", "cube", "dates"}:
        cause = "is given twice" if key == "country" else "is not an option of the method"
        raise InputError(f"{key} {cause}", fix="Move it out of `options`")
    tables = _controls(inputs, catalog.controls if scenario.controls is None else scenario.controls)
    local: Options = {key: _local_rows(inputs, scenario, key) for key in LOCAL_KNOWLEDGE}
    measured = {}
    if local["limits"] and boundaries and LAND not in census.coords:  # for limits on density
        measured = {LAND: ("area", measured_land(census, boundaries, None))}
    cube = project(census.assign_coords(measured), controls=tables, **local, **settings, **options)
    cube = with_settings(cube.drop_vars(measured), of_flows)
    if events := catalog.events if scenario.events is None else scenario.events:
        with inputs.at("[[events]]"):
            controlled = cube.attrs.get("controls") if tables or "country" in cube.attrs else None
            within = controlled[-1]["level"] if controlled else None
            cube = apply_events(cube, events=events, within=within)  # type: ignore[arg-type]
    if catalog.intervals is not None:
        from popcube.evaluation.intervals import add_intervals

        with inputs.at("[intervals]"):
            cube = call(add_intervals, catalog.intervals, cube, census)
    if rates := _local_rows(inputs, scenario, "rates"):
        with inputs.at("[[rates]]"):
            cube = add_rates(cube, rates, census)[0]
    if set(catalog.indicators) & set(FLOWS):
        cube = record(cube, steps=[flow_assumptions(cube)])
    if catalog.scenarios:
        cube = cube.assign_attrs(scenario=name)
    used = [*inputs.used, *fingerprints(*catalog.bases)]
    return record(cube, inputs=used, credits=inputs.credits()), tables


def _inherited(base: Projection, scenario: Scenario) -> tuple[Options, Options]:
    """A scenario's settings, and the projection's options less those that only its method has."""
    before = base.model_dump(exclude={"options"})
    own = scenario.model_dump(
        include={"method", "totals", "structure", "bridge", "variant", "un"}, exclude_none=True
    )
    after = before | own
    if after.get("country") is None:  # it may still be an option of the method
        after.pop("country", None)
    else:
        after["un"] = after["un"] or "growth"
    if "method" in own and registry.find(own["method"]).model:
        after |= {part: own.get(part) for part in ("totals", "structure")}
    had, has = (
        options_of(each["method"], {k: v for k, v in each.items() if v} | base.options)
        for each in (before, after)
    )
    return after, {k: v for k, v in base.options.items() if k in has or k not in had}


def _local_rows(inputs: Inputs, scenario: Scenario, key: str) -> list[Any]:
    """Each section is one row, or names a table of them."""
    own, rows = getattr(scenario, key), []
    for number, section in enumerate(getattr(inputs.catalog, key) if own is None else own, 1):
        with inputs.at(f"[[{key}]] number {number}"):
            if "table" in section and len(section) > 1:
                fix = "Give the table in one section, and each further row in another"
                raise InputError("it has other keys beside `table`", fix=fix)
            rows.append(inputs.resolve(section)["table"] if "table" in section else section)
    return rows


def _controls(inputs: Inputs, sections: list[Options]) -> list[ControlTable]:
    tables = []
    for number, section in enumerate(sections, 1):
        with inputs.at(f"[[controls]] number {number}"):
            read = inputs.resolve(section)
            if "reader" in section:
                tables.append(read)
            else:
                tables += load_controls(required(read, "table"), **read)[0]
    return tables
