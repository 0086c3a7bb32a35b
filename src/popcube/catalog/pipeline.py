"""Run a catalog: read, prepare, project, and write a run's folder."""

import datetime as dt
import json
import uuid
from pathlib import Path
from typing import Any

import xarray as xr

from popcube import __version__, progress
from popcube.catalog.censuses import read_censuses
from popcube.catalog.checks import cautions, verified
from popcube.catalog.controls import load_controls
from popcube.catalog.inputs import Inputs, call
from popcube.catalog.spec import Catalog, Options, Projection, Scenario
from popcube.catalog.steps import apply_step
from popcube.census.events import apply_events
from popcube.cube.record import record
from popcube.cube.replace import check_run_folder, replacing_folder
from popcube.cube.schema import FORMAT
from popcube.cube.store import open_cube, save_cube
from popcube.errors import InputError
from popcube.evaluation.holdout import options_of
from popcube.geo.boundaries import Boundaries, link
from popcube.geo.layers import write_run_layers
from popcube.methods.control_tables import ControlTable
from popcube.methods.project import project
from popcube.methods.registry import METHODS
from popcube.report.run_report import run_report

_ONLY_SCENARIO = "main"


def run_catalog(catalog: Catalog, out: Path) -> None:
    """Write the run to ``out``. An earlier run there stays until this one is whole."""
    check_run_folder(out)
    inputs = Inputs(catalog)
    with progress.task("Reading the censuses"):
        census = _prepared(inputs)
    with progress.task("Linking the boundaries"):
        boundaries = _boundaries(inputs, census)
    scenarios = catalog.scenarios or {_ONLY_SCENARIO: Scenario()}
    places = {name: f"scenarios/{name}/cube.zarr" for name in scenarios}
    places[next(iter(scenarios))] = "cube.zarr"
    with replacing_folder(out) as folder:
        cubes, checks = {}, []
        for name, scenario in scenarios.items():
            section = f"[scenarios.{name}]" if catalog.scenarios else "[projection]"
            with progress.task("Projecting"), inputs.at(section):
                cube, tables = _projected(inputs, census, name, scenario)
                (folder / places[name]).parent.mkdir(parents=True, exist_ok=True)
                save_cube(cube, folder / places[name])
            cubes[name] = open_cube(folder / places[name])
            checks += verified(cubes[name], census, tables)
        with progress.task("Writing the layers"), inputs.at("indicators"):
            checks += write_run_layers(cubes, boundaries, folder, indicators=catalog.indicators)
        summary = _summary(catalog, cubes, places, boundaries, checks)
        with progress.task("Writing the report"):
            page = run_report(summary, cubes, boundaries)
            (folder / "report.html").write_text(page, encoding="utf-8")
        summary["files"] = sorted([*(file.name for file in folder.iterdir()), "run.json"])
        text = json.dumps(summary, indent=1, ensure_ascii=False)
        (folder / "run.json").write_text(text, encoding="utf-8")


def _prepared(inputs: Inputs) -> xr.Dataset:
    catalog = inputs.catalog
    cube = read_censuses(inputs)
    for number, step in enumerate(catalog.steps, 1):
        with inputs.at(f"[[steps]] number {number}"):
            options = inputs.resolve(step)
            cube = apply_step(cube, str(_required(options, "use")), **options)
    described = {key: getattr(catalog, key) for key in ("title", "place", "notice", "norms")}
    return cube.assign_attrs({key: value for key, value in described.items() if value})


def _boundaries(inputs: Inputs, census: xr.Dataset) -> Boundaries | None:
    if inputs.catalog.boundaries is None:
        return None
    with inputs.at("[boundaries]"):
        options = inputs.resolve(inputs.catalog.boundaries)
        polygons = _required(options, "polygons")
        return call(link, options, census, polygons)


def _projected(
    inputs: Inputs, census: xr.Dataset, name: str, scenario: Scenario
) -> tuple[xr.Dataset, list[ControlTable]]:
    catalog = inputs.catalog
    settings, inherited = _inherited(catalog.projection, scenario)
    options = inputs.resolve(inherited | scenario.options)
    for key in options.keys() & {*settings, "controls", "cube", "dates"}:
        raise InputError(f"{key} is not an option of the method", fix="Move it out of `options`")
    tables = _controls(inputs, catalog.controls if scenario.controls is None else scenario.controls)
    cube = project(census, controls=tables, **settings, **options)
    if events := catalog.events if scenario.events is None else scenario.events:
        with inputs.at("[[events]]"):
            controlled = cube.attrs.get("controls") if tables else None
            within = controlled[-1]["level"] if controlled else None
            cube = apply_events(cube, events=events, within=within)  # type: ignore[arg-type]
    if catalog.intervals is not None:
        from popcube.evaluation.intervals import add_intervals

        with inputs.at("[intervals]"):
            cube = call(add_intervals, catalog.intervals, cube, census)
    if catalog.scenarios:
        cube = cube.assign_attrs(scenario=name)
    return record(cube, inputs=inputs.used, credits=inputs.credits()), tables


def _inherited(base: Projection, scenario: Scenario) -> tuple[Options, Options]:
    """A scenario's settings, and the projection's options less those that only its method has."""
    before = base.model_dump(exclude={"options"})
    own = scenario.model_dump(include={"method", "totals", "structure"}, exclude_none=True)
    after = before | own
    if not {before["method"], after["method"]} <= METHODS.keys():
        return after, base.options
    if "method" in own and METHODS[own["method"]].model:
        after |= {part: own.get(part) for part in ("totals", "structure")}
    had, has = (
        options_of(each["method"], {k: v for k, v in each.items() if v} | base.options)
        for each in (before, after)
    )
    return after, {k: v for k, v in base.options.items() if k in has or k not in had}


def _controls(inputs: Inputs, sections: list[Options]) -> list[ControlTable]:
    tables = []
    for number, section in enumerate(sections, 1):
        with inputs.at(f"[[controls]] number {number}"):
            read = inputs.resolve(section)
            if "reader" in section:
                tables.append(read)
            else:
                tables += load_controls(_required(read, "table"), **read)[0]
    return tables


def _required(options: Options, key: str) -> Any:
    if key not in options:
        given = f" (it has {', '.join(options)})" if options else ""
        raise InputError(f"the key {key!r} is missing{given}", fix="Add it; see docs/catalogs.md")
    return options.pop(key)


def _summary(
    catalog: Catalog,
    cubes: dict[str, xr.Dataset],
    places: dict[str, str],
    boundaries: Boundaries | None,
    checks: list[str],
) -> dict[str, Any]:
    first = next(iter(cubes.values()))

    def gathered(kind: str, *more: Any) -> list[Any]:
        entries = [entry for cube in cubes.values() for entry in cube.attrs.get(kind, [])]
        entries += [entry for entry in more if entry]
        return [entry for i, entry in enumerate(entries) if entry not in entries[:i]]

    titles = {name: scenario.title for name, scenario in catalog.scenarios.items()}
    notices = dict.fromkeys(
        cube.attrs["notice"] for cube in cubes.values() if "notice" in cube.attrs
    )
    totals = first["population"].sum(("area", "sex", "age"), dtype=float).values
    whole = first["population"].dtype.kind != "f"
    return {
        "popcube_format": FORMAT,
        "popcube_version": __version__,
        "id": uuid.uuid4().hex,
        "name": catalog.file.stem,
        "title": catalog.title or catalog.file.stem,
        "description": catalog.description,
        "notice": " ".join(notices) or None,
        "created": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
        "levels": list(first.attrs["levels"]),
        "areas": first.sizes["area"],
        "years": first["year"].values.tolist(),
        "indicators": catalog.indicators,
        "scenarios": [
            {"name": name, "title": titles.get(name) or name, "cube": place}
            for name, place in places.items()
        ],
        "method": first.attrs["method"],
        "totals": {
            str(year): int(total) if whole else float(total)
            for year, total in zip(first["year"].values, totals, strict=True)
        },
        "steps": gathered("steps", *(boundaries.steps if boundaries else [])),
        "checks": gathered("checks", *checks),
        "warnings": gathered(
            "warnings",
            *cautions(first),
            *([boundaries.note, *boundaries.warnings] if boundaries else []),
        ),
        "credits": gathered("credits"),
        "inputs": gathered("inputs"),
    }
