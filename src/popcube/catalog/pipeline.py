"""Run a catalog: read, prepare, project, and write a run's folder."""

import json
from pathlib import Path
from typing import Any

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
from popcube.catalog.stored import read_back
from popcube.catalog.summary import summarise
from popcube.cube.schema import TOTAL
from popcube.exports.layers import write_run_layers
from popcube.exports.map_index import write_map_index
from popcube.geo.boundaries import Boundaries, save_boundaries
from popcube.methods.controls.tables import ControlTable
from popcube.methods.plausibility.judging import save_judged
from popcube.plain_words import for_storing
from popcube.report.run_report import write_report
from popcube.store.replace import check_run_folder, replacing_folder

_ONLY_SCENARIO = "main"


def run_catalog(catalog: Catalog, out: Path) -> None:
    """Write the run to ``out``. An earlier run there stays until this one is whole."""
    check_run_folder(out)
    inputs = Inputs(catalog)
    with progress.task("Reading the censuses"):
        census = prepared_censuses(inputs)
    with progress.task("Linking the boundaries"):
        boundaries = linked_boundaries(inputs, census)
    scenarios = catalog.scenarios or {_ONLY_SCENARIO: Scenario()}
    places = {name: f"{scenario_folder(name)}/cube.zarr" for name in scenarios}
    places[next(iter(scenarios))] = "cube.zarr"
    with replacing_folder(out) as folder:
        cubes, sums, ends, checks = {}, {}, {}, []
        for name, scenario in scenarios.items():
            path = folder / places[name]
            cubes[name], tables = _project_and_save(
                inputs, census, name, scenario, boundaries, path
            )
            with progress.task("Checking the projection"):
                stored = read_back(cubes[name])
                checks += verified(stored, census, tables)
                sums[name], ends[name] = stored.sums, stored.ends
        reviewed = review(catalog, census, boundaries, folder)
        del census, tables
        if boundaries is not None:
            with progress.task("Saving the boundaries"):
                save_boundaries(boundaries, folder / "boundaries")
        with inputs.at("indicators"):
            wanted: Any = {"indicators": catalog.indicators, "outputs": catalog.outputs}
            checks += write_run_layers(sums, boundaries, folder, stores=places, **wanted)
        if "service" in catalog.outputs:
            with progress.task("Preparing the map service"):
                write_map_index(folder, cubes, boundaries, sums)
        with progress.task("Writing the report"):
            first = next(iter(cubes))
            country = sums[first][TOTAL]
            doubts = {name: cube.attrs.get("cautions", []) for name, cube in cubes.items()}
            summary = summarise(catalog, cubes, places, boundaries, checks, country, doubts)
            summary |= reviewed
            write_report(
                folder,
                summary,
                sums,
                boundaries,
                ends=ends,
                cautions=doubts[first],
                with_profiles="profiles" in catalog.outputs,
            )
        summary["files"] = sorted(
            [*(file.name for file in folder.iterdir()), *inputs.review_tables, "run.json"]
        )
        text = json.dumps(for_storing(summary), indent=1, ensure_ascii=False)
        (folder / "run.json").write_text(text, encoding="utf-8")
    leave_review_tables(inputs.review_tables, out)


def _project_and_save(
    inputs: Inputs,
    census: xr.Dataset,
    name: str,
    scenario: Scenario,
    boundaries: Boundaries | None,
    path: Path,
) -> tuple[xr.Dataset, list[ControlTable]]:
    """The stored cube and its controls. What the projection held in memory is freed on leaving."""
    section = f"[scenarios.{name}]" if inputs.catalog.scenarios else "[projection]"
    with progress.task("Projecting"), inputs.at(section):
        cube, tables = project_scenario(inputs, census, name, scenario, boundaries)
        path.parent.mkdir(parents=True, exist_ok=True)
        return save_judged(cube, census, path, all_years=True), tables
