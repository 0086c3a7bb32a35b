"""Run a catalog: read, prepare, project, and write a run's folder."""

import json
from pathlib import Path

import xarray as xr

from popcube import progress
from popcube.catalog.boundaries import linked_boundaries
from popcube.catalog.censuses import prepared_censuses
from popcube.catalog.checks import cautions, verified
from popcube.catalog.inputs import Inputs
from popcube.catalog.review import review
from popcube.catalog.review_tables import leave_review_tables
from popcube.catalog.scenarios import project_scenario
from popcube.catalog.spec import Catalog, Scenario
from popcube.catalog.summary import summarise
from popcube.cube.schema import TOTAL
from popcube.exports.layers import write_run_layers
from popcube.exports.map_index import write_map_index
from popcube.geo.boundaries import Boundaries
from popcube.methods.controls.tables import ControlTable
from popcube.report.run_report import write_report
from popcube.store.cubes import save_and_open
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
    places = {name: f"scenarios/{name}/cube.zarr" for name in scenarios}
    places[next(iter(scenarios))] = "cube.zarr"
    with replacing_folder(out) as folder:
        cubes, sums, ends, checks = {}, {}, {}, []
        for name, scenario in scenarios.items():
            path = folder / places[name]
            cubes[name], tables = _project_and_save(
                inputs, census, name, scenario, boundaries, path
            )
            with progress.task("Checking the projection"):
                passed, sums[name], ends[name] = verified(cubes[name], census, tables)
                checks += passed
        reviewed = review(catalog, census, boundaries, folder)
        del census, tables
        with inputs.at("indicators"):
            checks += write_run_layers(
                cubes,
                boundaries,
                folder,
                indicators=catalog.indicators,
                outputs=catalog.outputs,
                sums=sums,
                ends=ends,
            )
        if "service" in catalog.outputs:
            with progress.task("Preparing the map service"):
                write_map_index(folder, cubes, boundaries, sums)
        with progress.task("Writing the report"):
            first = next(iter(cubes))
            country = sums[first][TOTAL].cube
            doubts = {name: cautions(cube, ends[name]) for name, cube in cubes.items()}
            summary = summarise(catalog, cubes, places, boundaries, checks, country, doubts)
            summary |= reviewed
            write_report(
                folder,
                summary,
                cubes,
                boundaries,
                sums=sums,
                ends=ends,
                cautions=doubts[first],
                with_profiles="profiles" in catalog.outputs,
            )
        summary["files"] = sorted(
            [*(file.name for file in folder.iterdir()), *inputs.review_tables, "run.json"]
        )
        text = json.dumps(summary, indent=1, ensure_ascii=False)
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
        return save_and_open(cube, path, all_years=True), tables
