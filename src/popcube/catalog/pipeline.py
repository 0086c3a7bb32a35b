"""Run a catalog: read, prepare, project, and write a run's folder."""

import json
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from popcube import progress
from popcube.catalog.boundaries import linked_boundaries
from popcube.catalog.censuses import prepared_censuses
from popcube.catalog.checks import verified
from popcube.catalog.inputs import Inputs
from popcube.catalog.review import review
from popcube.catalog.review_tables import leave_review_tables
from popcube.catalog.scenarios import project_scenario
from popcube.catalog.spec import Catalog, Scenario, scenario_folder
from popcube.catalog.stored import Stored, read_back
from popcube.catalog.summary import summarise
from popcube.cube.record import record
from popcube.cube.schema import TOTAL
from popcube.exports.layers import write_run_layers
from popcube.exports.map_index import write_map_index
from popcube.geo.boundaries import Boundaries, save_boundaries
from popcube.geo.places import Places, drawn_levels
from popcube.methods.controls.tables import ControlTable
from popcube.methods.plausibility.judging import save_judged
from popcube.plain_words import for_storing
from popcube.report.run_report import write_report
from popcube.store.replace import check_run_folder, replacing_folder

_ONLY_SCENARIO = "main"


def run_catalog(catalog: Catalog, out: Path) -> None:
    """Write the run to ``out``. An earlier run there stays until this one is whole.

    Stages that need only one core run in threads beside those that do not depend on them.
    """
    check_run_folder(out)
    inputs = Inputs(catalog)
    with progress.task("Reading the censuses"):
        census = prepared_censuses(inputs)
    scenarios = catalog.scenarios or {_ONLY_SCENARIO: Scenario()}
    stores = {name: f"{scenario_folder(name)}/cube.zarr" for name in scenarios}
    stores[next(iter(scenarios))] = "cube.zarr"
    with replacing_folder(out) as folder, ThreadPoolExecutor(2) as beside:
        linking = beside.submit(_link, inputs, census)
        drawing = beside.submit(lambda: _draw(linking.result().boundaries, census, folder))
        cubes, stored, checks = {}, {}, []
        for name, scenario in scenarios.items():
            path = folder / stores[name]
            cubes[name], tables = _project_and_save(inputs, census, name, scenario, linking, path)
            with progress.task("Checking the projection"):
                stored[name] = read_back(cubes[name])
                checks += verified(stored[name], census, tables)
        boundaries, sums = drawing.result(), {name: each.sums for name, each in stored.items()}
        cautions = {name: cube.attrs.get("cautions", []) for name, cube in cubes.items()}
        country = next(iter(sums.values()))[TOTAL]
        summary = summarise(catalog, cubes, stores, boundaries, checks, country, cautions)
        of_layers: Future[list[str]] = Future()
        report = beside.submit(
            _report, catalog, census, stored, boundaries, folder, summary, of_layers
        )
        waited = [report]
        if "service" in catalog.outputs:
            waited.append(beside.submit(write_map_index, folder, cubes, boundaries, sums))
        try:
            with inputs.at("indicators"):
                wanted: Any = {"indicators": catalog.indicators, "outputs": catalog.outputs}
                of_layers.set_result(
                    write_run_layers(sums, boundaries, folder, stores=stores, **wanted)
                )
        finally:
            of_layers.cancel()  # after a failure, so that the report does not wait for ever
        with progress.task("Writing the report"):
            for stage in waited:
                stage.result()
        names = [*(file.name for file in folder.iterdir()), *inputs.review_tables, "run.json"]
        text = json.dumps(
            for_storing(summary | {"files": sorted(names)}), indent=1, ensure_ascii=False
        )
        (folder / "run.json").write_text(text, encoding="utf-8")
    leave_review_tables(inputs.review_tables, out)


class _Linked(NamedTuple):
    boundaries: Boundaries | None
    used: list[dict[str, str]]  # the files that they were made from


def _link(inputs: Inputs, census: xr.Dataset) -> _Linked:
    own = copy(inputs)
    own.used = []
    return _Linked(linked_boundaries(own, census), own.used)


def _draw(boundaries: Boundaries | None, census: xr.Dataset, folder: Path) -> Boundaries | None:
    """Save the boundaries, and measure and dissolve them once for all that follows."""
    if boundaries is not None:
        save_boundaries(boundaries, folder / "boundaries")
        bare = census.drop_vars(list(census.data_vars))
        for level in drawn_levels(bare, boundaries):
            places = Places(bare, boundaries, level)
            _ = places.shapes, places.constants
    return boundaries


def _project_and_save(
    inputs: Inputs,
    census: xr.Dataset,
    name: str,
    scenario: Scenario,
    linking: Future[_Linked],
    path: Path,
) -> tuple[xr.Dataset, list[ControlTable]]:
    """The stored cube and its controls. What the projection held in memory is freed on leaving."""
    section = f"[scenarios.{name}]" if inputs.catalog.scenarios else "[projection]"
    needed = linking.result().boundaries if scenario.limits or inputs.catalog.limits else None
    with progress.task("Projecting"), inputs.at(section):
        cube, tables = project_scenario(inputs, census, name, scenario, needed)
    with progress.task("Linking the boundaries"):
        cube = record(cube, inputs=linking.result().used)
    with inputs.at(section):
        path.parent.mkdir(parents=True, exist_ok=True)
        return save_judged(cube, census, path, all_years=True), tables


def _report(
    catalog: Catalog,
    census: xr.Dataset,
    stored: dict[str, Stored],
    boundaries: Boundaries | None,
    folder: Path,
    summary: dict[str, Any],
    of_layers: Future[list[str]],
) -> None:
    """Write the pages, and add to ``summary`` what they and the layers found."""

    def checks(earlier: list[str]) -> Iterator[str]:
        """The page reads these last, so its figures are drawn while the layers are written."""
        yield from earlier
        yield from of_layers.result()

    earlier, first = summary["checks"], next(iter(stored.values()))
    summary |= review(catalog, census, boundaries, folder) | {"checks": checks(earlier)}
    write_report(
        folder,
        summary,
        {name: each.sums for name, each in stored.items()},
        boundaries,
        ends={name: each.ends for name, each in stored.items()},
        cautions=first.ends.attrs.get("cautions", []),
        with_profiles="profiles" in catalog.outputs,
    )
    summary["checks"] = list(checks(earlier))
