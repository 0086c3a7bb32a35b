"""The tables and layers of a run. Each cube is read once, by blocks of areas, for all of them."""

import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from popcube import progress
from popcube.cube.blocks import in_blocks
from popcube.cube.schema import TOTAL
from popcube.cube.variables import POLYGON_LAND
from popcube.errors import InputError
from popcube.exports import layouts, slim
from popcube.exports.about import about_cube
from popcube.exports.background import in_background
from popcube.exports.files import layer_name
from popcube.exports.formats import csv
from popcube.exports.frames import conformed
from popcube.exports.full_layer import full_layer
from popcube.exports.output import Output
from popcube.exports.qgis_project import write_project
from popcube.exports.run_levels import Level, Taker, areas_and_polygons, taker
from popcube.exports.stac import run_files, stac_item
from popcube.geo.boundaries import Boundaries
from popcube.indicators.registry import Registry
from popcube.summary.dataset import Levels

OUTPUTS = ("layers", "tables", "slim")
FULL, SLIM, PROJECT = "layers.gpkg", "slim/layers.gpkg", "map.qgs"
_AREAS_AT_ONCE = 2048  # several such blocks wait for each writer


def write_run_layers(
    scenarios: Mapping[str, Levels],
    boundaries: Boundaries | None,
    folder: Path,
    *,
    indicators: Sequence[str] = (),
    outputs: Collection[str] = OUTPUTS,
    stores: Mapping[str, str] = {},
) -> list[str]:
    """Write a run's files into ``folder``, and return the checks that they passed.

    The first scenario has a layer named for each level; others' layers end in ``_SCENARIO``.
    ``stores`` says where each one's cube lies.
    """
    levels = next(iter(scenarios.values()))
    first, checks = next(iter(levels.values())), list[str]()
    _check_indicators(scenarios, indicators, POLYGON_LAND if boundaries else None)
    layers, mapped = _layer_names(list(scenarios), list(levels)), dict[str, list[slim.SlimLayer]]()
    for level in levels if set(outputs) & set(OUTPUTS) else ():
        with progress.task(f"Placing the level {level} on its polygons"):
            given = (level, boundaries, indicators, outputs)
            pairs = {name: areas_and_polygons(sums, *given) for name, sums in scenarios.items()}
        figures = {}
        with ExitStack() as files:
            tables = _tables(
                files, folder, outputs, {name: pair[0] for name, pair in pairs.items()}
            )
            for name, (areas, drawn) in pairs.items():
                about, country = about_cube(areas.places.areas, boundaries), scenarios[name][TOTAL]
                output, takers = Output(folder / FULL, about, layers[name, level]), []
                with ExitStack() as stack:
                    if drawn and "layers" in outputs:
                        takers += [stack.enter_context(full_layer(drawn, output, country, checks))]
                    if drawn and "slim" in outputs:
                        figures[name] = slim.Figures(
                            drawn, output._replace(path=folder / SLIM), country
                        )
                        takers += figures[name].takers(stack)
                    if drawn and drawn.summary is not areas.summary:
                        _stream(drawn, takers)
                        takers = []
                    _stream(areas, [*takers, *tables[name]])
        for position, (name, each) in enumerate(figures.items()):
            mapped.setdefault(name, []).append(each.write([] if position else [*figures.values()]))
    about = about_cube(first, boundaries)
    box = None if boundaries is None else boundaries.polygons.total_bounds.tolist()
    if box and mapped:
        years = first["year"].values.tolist()
        write_project(folder / PROJECT, SLIM, mapped, about, years, box)
    assets = run_files(folder, stores, list(levels))
    item = stac_item(layer_name(about.title).lower(), first, about, assets, box)
    (folder / "stac.json").write_text(json.dumps(item, indent=1), encoding="utf-8")
    return checks


def _check_indicators(
    scenarios: Mapping[str, Levels], names: Sequence[str], land: str | None
) -> None:
    registries = [Registry(next(iter(sums.values())), land=land) for sums in scenarios.values()]
    for name in names:
        if not any(registry.gives(name) for registry in registries):
            registries[0].find(name)  # says why not


def _layer_names(scenarios: list[str], levels: list[str]) -> dict[tuple[str, str], str]:
    names, taken = {}, set[str]()
    for scenario, level in product(scenarios, levels):
        name = layer_name(level if scenario == scenarios[0] else f"{level}_{scenario}")
        own = {each.format(name).lower() for each in ("{}", slim.DATED, slim.NUMBERS)}
        if taken & own:
            cause = f"two layers would be named {name}"
            raise InputError(cause, place=f"scenario {scenario}", fix="Rename the scenario")
        names[scenario, level], taken = name, taken | own
    return names


def _tables(
    stack: ExitStack, folder: Path, outputs: Collection[str], areas: dict[str, Level]
) -> dict[str, list[Taker]]:
    """Open a level's CSV files, each of which holds every scenario."""
    takers: dict[str, list[Taker]] = {name: [] for name in areas}
    places = next(iter(areas.values())).places
    for kind in {"tables", "slim"} & set(outputs):
        path, is_slim = folder / kind / f"{places.level}.csv", kind == "slim"
        path.parent.mkdir(parents=True, exist_ok=True)
        output = Output(path, about_cube(places.areas), excel=is_slim)
        put = stack.enter_context(in_background(partial(csv.write, output=output)))
        tables = [
            slim.main_figures(each)
            if is_slim
            else layouts.yearly(each.summary, each.rows, each.in_full)
            for each in areas.values()
        ]
        names = [n for t in tables for n in (*t.rows.labels.column_names, *t.keys, *t.columns)]
        fields = [pa.field(name, pa.float64()) for name in dict.fromkeys(names)]
        for name, table in zip(areas, tables, strict=True):
            rows = partial(_csv_rows, name if len(areas) > 1 else None, fields, is_slim)
            takers[name].append(taker(table, rows, put))
    return takers


def _csv_rows(
    scenario: str | None, fields: list[pa.Field], rounded: bool, table: pa.Table
) -> pa.Table:
    """With all the ``fields``, since scenarios may differ in their variables."""
    table = conformed(table, fields)
    columns = [pc.round(c, 2) if rounded and c.type == pa.float64() else c for c in table.columns]
    table = pa.table(columns, table.column_names)
    return table.add_column(0, "scenario", pa.repeat(scenario, len(table))) if scenario else table


def _stream(level: Level, takers: list[Taker]) -> None:
    with progress.task(f"Writing the level {level.places.level}", level.places.size) as advance:
        for rows, values in in_blocks(level.summary, _AREAS_AT_ONCE) if takers else ():
            for take in takers:
                take(rows, values)
            advance(rows.stop - rows.start)
