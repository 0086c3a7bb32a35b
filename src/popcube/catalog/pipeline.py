"""Run a catalog: read, prepare, project, and write a run's folder."""

import json
from pathlib import Path

from popcube import progress
from popcube.catalog.boundaries import linked_boundaries
from popcube.catalog.censuses import prepared_censuses
from popcube.catalog.checks import cautions, verified
from popcube.catalog.inputs import Inputs
from popcube.catalog.review import review
from popcube.catalog.scenarios import project_scenario
from popcube.catalog.spec import Catalog, Scenario
from popcube.catalog.summary import summarise
from popcube.exports.layers import write_run_layers
from popcube.exports.map_index import write_map_index
from popcube.exports.views import higher_levels
from popcube.report.run_report import write_report
from popcube.store.cubes import open_cube, save_cube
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
        cubes, checks = {}, []
        for name, scenario in scenarios.items():
            section = f"[scenarios.{name}]" if catalog.scenarios else "[projection]"
            with progress.task("Projecting"), inputs.at(section):
                cube, tables = project_scenario(inputs, census, name, scenario, boundaries)
                (folder / places[name]).parent.mkdir(parents=True, exist_ok=True)
                save_cube(cube, folder / places[name])
            cubes[name] = open_cube(folder / places[name])
            with progress.task("Checking the projection"):
                checks += verified(cubes[name], census, tables)
        with progress.task("Summing the levels"):
            sums = {name: higher_levels(cube) for name, cube in cubes.items()}
        with inputs.at("indicators"):
            checks += write_run_layers(
                cubes,
                boundaries,
                folder,
                indicators=catalog.indicators,
                outputs=catalog.outputs,
                sums=sums,
            )
        if "service" in catalog.outputs:
            with progress.task("Preparing the map service"):
                write_map_index(folder, cubes, boundaries)
        reviewed = review(catalog, census, boundaries, folder)
        with progress.task("Writing the report"):
            summary = summarise(catalog, cubes, places, boundaries, checks) | reviewed
            write_report(
                folder,
                summary,
                cubes,
                boundaries,
                sums=sums,
                cautions=cautions(next(iter(cubes.values()))),
                with_profiles="profiles" in catalog.outputs,
            )
        summary["files"] = sorted([*(file.name for file in folder.iterdir()), "run.json"])
        text = json.dumps(summary, indent=1, ensure_ascii=False)
        (folder / "run.json").write_text(text, encoding="utf-8")
