"""The GIS files of a run: layers.gpkg, boundaries/, tables/ and stac.json."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from popcube import progress
from popcube.cube.hierarchy import aggregate, levels
from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.exports.about import about_cube
from popcube.exports.columns import count_name
from popcube.exports.files import layer_name, narrowed
from popcube.exports.formats import FORMATS
from popcube.exports.geopackage import add_layer
from popcube.exports.sheets import write_csv
from popcube.exports.stac import stac_item
from popcube.exports.tables import LaidOutTable, as_layer, lay_out, shaded_column
from popcube.exports.views import (
    Choice,
    View,
    area_view,
    in_blocks,
    polygon_view,
    without_cell_bounds,
)
from popcube.geo.boundaries import Boundaries, save_boundaries
from popcube.geo.join import drawn_levels, measured_land
from popcube.indicators.formulas import LAND, POLYGON_LAND, own_variables


def write_run_layers(
    cubes: Mapping[str, xr.Dataset],
    boundaries: Boundaries | None,
    folder: str | Path,
    *,
    indicators: Sequence[str] = (),
) -> list[str]:
    """Write a run's files into ``folder``, and return the checks that they passed.

    ``cubes`` maps each scenario to its cube. The first has a layer named for each level; others'
    layers end in ``_SCENARIO``. Every layer is read back and compared with its cube.
    """
    folder, whole = Path(folder), next(iter(cubes.values()))
    cubes = {name: without_cell_bounds(cube) for name, cube in cubes.items()}
    first = next(iter(cubes.values()))
    files = {"cube.zarr": "The cube"}
    files |= {f"scenarios/{name}/cube.zarr": f"Scenario {name}" for name in list(cubes)[1:]}
    stored = {name for cube in cubes.values() for name in own_variables(cube)}
    # The cube's own variables come anyway, in each scenario and level that has them.
    choice = Choice(indicators=[name for name in indicators if name not in stored])
    checks, box = [], None

    (folder / "tables").mkdir(parents=True, exist_ok=True)
    about = about_cube(first)
    with progress.task("Writing tables"):
        for level in dict.fromkeys([*levels(first), TOTAL]):
            write_csv(
                _rows(cubes, boundaries, level, choice), folder / f"tables/{level}.csv", about
            )
            files[f"tables/{level}.csv"] = f"A row for each {level} and year"
    if boundaries is not None:
        save_boundaries(boundaries, folder / "boundaries")
        with progress.task("Writing layers"):
            checks = _write_geopackage(cubes, boundaries, folder / "layers.gpkg", choice)
        files["layers.gpkg"] = "A layer for each level"
        box = boundaries.polygons.total_bounds.tolist()
    files["report.html"] = "The report"
    item = stac_item(
        layer_name(about.title).lower(), whole, about_cube(first, boundaries), files, box
    )
    (folder / "stac.json").write_text(json.dumps(item, indent=1), encoding="utf-8")
    return checks


def _rows(
    cubes: Mapping[str, xr.Dataset], boundaries: Boundaries | None, level: str, choice: Choice
) -> Iterator[pd.DataFrame]:
    """The cube's own areas, whatever the polygons merge or split, in every scenario."""
    views = {name: area_view(cube, level, choice) for name, cube in cubes.items()}
    if boundaries is not None:
        for name, view in views.items():
            if LAND not in view.cube.coords:
                land = {POLYGON_LAND: ("area", measured_land(cubes[name], boundaries, level))}
                views[name] = view._replace(cube=view.cube.assign_coords(land))
    if len(views) == 1:
        (view,) = views.values()
        yield from (lay_out(block, choice, "yearly").frame for block in in_blocks(view))
        return
    # Scenarios may hold different variables: the first area of each shows which.
    firsts = [View(v.cube.isel(area=[0]), v.labels[:1], None, v.bounds) for v in views.values()]
    columns = dict.fromkeys(c for v in firsts for c in lay_out(v, choice, "yearly").frame)
    for name, view in views.items():
        for block in in_blocks(view):
            rows = lay_out(block, choice, "yearly").frame.reindex(columns=list(columns))
            yield pd.concat([pd.Series(name, rows.index, name="scenario"), rows], axis=1)


def _write_geopackage(
    cubes: Mapping[str, xr.Dataset], boundaries: Boundaries, path: Path, choice: Choice
) -> list[str]:
    checks, taken = [], set()
    for position, (scenario, cube) in enumerate(cubes.items()):
        total = aggregate(cube[["population"]], TOTAL).compute()
        for level in drawn_levels(cube, boundaries):
            name = layer_name(f"{level}_{scenario}" if position else level)
            if name.lower() in taken:
                cause = f"two layers would be named {name}"
                raise InputError(cause, place=f"scenario {scenario}", fix="Rename the scenario")
            taken.add(name.lower())
            view = polygon_view(cube, boundaries, level, choice)
            table = lay_out(view, choice, "wide", most=FORMATS[".gpkg"].columns)
            rest = table.left_out and f"{table.left_out} tables/{level}.csv has them all."
            about = replace(about_cube(cube, boundaries).adding(rest), columns=table.columns)
            shaded = shaded_column(table, ["density"])
            add_layer(narrowed(as_layer(table, view)), path, name, about, shaded=shaded)
            count = _compare(path, name, total, table)
            checks.append(
                f"The layer {name} ({len(table.frame):,} polygons) sums to the cube in all "
                f"{count:,} of its age-sex cells and totals. {rest}".strip()
            )
    return checks


def _compare(path: Path, layer: str, total: xr.Dataset, table: LaidOutTable) -> int:
    """Check the sums in the written file against the cube's; return how many were compared."""
    people = total["population"].isel(area=0)
    cells = people.to_series().items()
    expected = {f"{count_name(sex, age)}_{year}": value for (sex, age, year), value in cells}
    expected |= {f"population_{y}": n for y, n in people.sum(["sex", "age"]).to_series().items()}
    columns = [column for column in expected if column in table.columns]
    sums = ", ".join(f'TOTAL("{column}")' for column in columns)
    with closing(sqlite3.connect(path)) as database:
        found = database.execute(f'SELECT {sums} FROM "{layer}"').fetchone()
    slack = 1e-6 if people.dtype.kind == "f" else 0
    wrong = ~np.isclose(found, [expected[column] for column in columns], rtol=slack, atol=slack)
    if wrong.any():
        raise RuntimeError(f"the layer {layer} differs from the cube in {columns[wrong.argmax()]}")
    return len(columns)
