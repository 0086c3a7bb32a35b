"""The GIS files of a run. Each cube is read once, by blocks of areas, for all of them."""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from popcube import progress
from popcube.cube.hierarchy import levels
from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.exports import slim
from popcube.exports.about import about_cube
from popcube.exports.columns import indicator_name
from popcube.exports.drawings import Drawn, drawing_of
from popcube.exports.files import layer_name
from popcube.exports.full_layer import Layer, fits_32_bits, full_layer
from popcube.exports.qgis_project import write_project
from popcube.exports.run_tables import AddRows, slim_table, yearly_table
from popcube.exports.stac import stac_item
from popcube.exports.views import (
    Choice,
    Measure,
    View,
    area_view,
    first_area,
    higher_levels,
    in_blocks,
    measures,
    without_cell_bounds,
)
from popcube.geo.boundaries import Boundaries, save_boundaries
from popcube.geo.join import drawn_levels, measured_land, on_polygons
from popcube.indicators.breakdowns import is_part
from popcube.indicators.change import disagreement
from popcube.indicators.formulas import LAND, POLYGON_LAND, available, own_variables

OUTPUTS = ("layers", "tables", "slim")
FULL, SLIM, PROJECT = "layers.gpkg", "slim/layers.gpkg", "map.qgs"
_BLOCK_CELLS = 1 << 22


def write_run_layers(
    cubes: Mapping[str, xr.Dataset],
    boundaries: Boundaries | None,
    folder: str | Path,
    *,
    indicators: Sequence[str] = (),
    outputs: Collection[str] = OUTPUTS,
    sums: Mapping[str, Mapping[str, View]] | None = None,
    ends: Mapping[str, xr.Dataset] | None = None,
) -> list[str]:
    """Write a run's files into ``folder``, and return the checks that they passed.

    ``cubes`` maps each scenario to its cube. The first has a layer named for each level; others'
    layers end in ``_SCENARIO``. Every layer is compared with its cube. ``sums`` are each
    scenario's ``higher_levels``, and ``ends`` its first and last years in memory, if they are at
    hand.
    """
    folder, first = Path(folder), next(iter(cubes.values()))
    stored = {name for cube in cubes.values() for name in own_variables(cube)}
    # The cube's own variables come anyway, in each scenario and level that has them.
    asked = [name for name in indicators if name not in stored]
    lean = {name: without_cell_bounds(cube) for name, cube in cubes.items()}
    files = _RunFiles(lean, ends or lean, boundaries, folder, asked, outputs)
    if boundaries is not None:
        with progress.task("Saving the boundaries"):
            save_boundaries(boundaries, folder / "boundaries")
    if set(outputs) & set(OUTPUTS):
        files.write(sums or {name: higher_levels(cube) for name, cube in cubes.items()})
    about = about_cube(first, boundaries)
    box = None if boundaries is None else boundaries.polygons.total_bounds.tolist()
    if box and files.slim_layers:
        years = first["year"].values.tolist()
        write_project(folder / PROJECT, SLIM, files.slim_layers, about, years, box)
    item = stac_item(layer_name(about.title).lower(), first, about, _assets(cubes, folder), box)
    (folder / "stac.json").write_text(json.dumps(item, indent=1), encoding="utf-8")
    return files.checks


def _assets(cubes: Mapping[str, xr.Dataset], folder: Path) -> dict[str, str]:
    files = {"cube.zarr": "The cube"}
    files |= {f"scenarios/{name}/cube.zarr": f"Scenario {name}" for name in list(cubes)[1:]}
    every = [*levels(next(iter(cubes.values()))), TOTAL]
    chosen = {
        **{f"tables/{level}.csv": f"A row for each {level} and year" for level in every},
        FULL: "A layer for each level",
        **{f"slim/{level}.csv": f"The main figures of each {level}" for level in every},
        SLIM: "The main figures of each level, and its dated layer",
        PROJECT: "The QGIS project",
    }
    files |= {path: title for path, title in chosen.items() if (folder / path).exists()}
    return files | {"report.html": "The report"}


@dataclass
class _RunFiles:
    """The layers and tables of a run, while they are written."""

    cubes: Mapping[str, xr.Dataset]
    ends: Mapping[str, xr.Dataset]  # the same, or fewer years that end with the last
    boundaries: Boundaries | None
    folder: Path
    indicators: list[str]
    outputs: Collection[str]
    checks: list[str] = field(default_factory=list)
    slim_layers: dict[str, list[slim.SlimLayer]] = field(default_factory=dict)
    taken: set[str] = field(default_factory=set)

    def write(self, sums: Mapping[str, Mapping[str, View]]) -> None:
        with progress.task("Measuring the areas"):
            views = {name: self._views(cube, sums[name]) for name, cube in self.cubes.items()}
        countries = [each[TOTAL].cube for each in views.values()]
        extra = self._extra(countries[0])
        choices = {name: self._choice(views[name][TOTAL].cube, countries, extra) for name in views}
        samples = {
            name: {level: measures(first_area(view), choices[name]) for level, view in each.items()}
            for name, each in views.items()
        }
        with ExitStack() as stack:
            tables = {
                level: self._tables(stack, level, [s[level] for s in samples.values()], extra)
                for level in next(iter(views.values()))
            }
            for name, each in views.items():
                for level, view in each.items():
                    with progress.task(f"Placing the level {level} on its polygons"):
                        layer = self._layer(name, level, each, samples[name][level], choices[name])
                    takers = [partial(add, name) for add in tables[level]]
                    self._stream(name, view, choices[name], takers, layer, extra)

    def _views(self, cube: xr.Dataset, higher: Mapping[str, View]) -> dict[str, View]:
        """Each level's own areas, whatever the polygons merge or split. Only the lowest is lazy."""
        views = {levels(cube)[0]: area_view(cube, None, Choice()), **higher}
        if self.boundaries is not None and LAND not in cube.coords:
            for level, view in views.items():
                land = {POLYGON_LAND: ("area", measured_land(cube, self.boundaries, level))}
                views[level] = view._replace(cube=view.cube.assign_coords(land))
        return views

    def _extra(self, country: xr.Dataset) -> set[str]:
        """The measures that only the slim files hold."""
        asked = {indicator_name(name.strip().lower()) for name in self.indicators}
        usual = {"density", "growth"} if "slim" in self.outputs else set()
        return (usual & available(country).keys()) - asked

    def _choice(self, own: xr.Dataset, countries: list[xr.Dataset], extra: set[str]) -> Choice:
        """A scenario's measures. One without HIV, say, leaves out the indicators of HIV."""
        names = [
            name
            for name in self.indicators
            if is_part(own, name) or not any(is_part(other, name) for other in countries)
        ]
        cells = "layers" in self.outputs or "tables" in self.outputs
        return Choice(indicators=[*names, *sorted(extra)], cells=cells)

    def _tables(
        self, stack: ExitStack, level: str, samples: list[list[Measure]], extra: set[str]
    ) -> list[AddRows]:
        cubes = list(self.cubes.values())
        writers = {
            "tables": partial(yearly_table, cube=cubes[0], samples=samples, left_out=extra),
            "slim": partial(slim_table, cubes=cubes, samples=samples),
        }
        tables = []
        for output in writers.keys() & self.outputs:
            (self.folder / output).mkdir(parents=True, exist_ok=True)
            tables.append(
                stack.enter_context(writers[output](self.folder / output / f"{level}.csv"))
            )
        return tables

    def _layer(
        self,
        scenario: str,
        level: str,
        views: dict[str, View],
        sample: list[Measure],
        choice: Choice,
    ) -> Layer | None:
        cube, boundaries = self.cubes[scenario], self.boundaries
        if boundaries is None or level not in drawn_levels(cube, boundaries):
            return None
        if not {"layers", "slim"} & set(self.outputs):
            return None
        is_first = scenario == next(iter(self.cubes))
        name = layer_name(level if is_first else f"{level}_{scenario}")
        if self.taken & slim.names_taken(name):
            cause = f"two layers would be named {name}"
            raise InputError(cause, place=f"scenario {scenario}", fix="Rename the scenario")
        self.taken |= slim.names_taken(name)
        drawing = drawing_of(cube, boundaries, level, views[level], choice)
        # From the top down, as no area outnumbers its parent, and the lowest level is on disk.
        above = list(views.values())[list(views).index(level) :]
        narrow = any(fits_32_bits(view.cube) for view in reversed(above))
        about = about_cube(cube, boundaries)
        return Layer(name, level, drawing, about, sample, views[TOTAL].cube, narrow)

    def _stream(
        self,
        scenario: str,
        view: View,
        choice: Choice,
        tables: Sequence[Callable[[View, list[Measure]], None]],
        layer: Layer | None,
        extra: set[str],
    ) -> None:
        title = f"Writing the level {levels(view.cube)[0]}"
        with progress.task(title, len(view.labels)) as advance, ExitStack() as stack:
            layers: list[Callable[[Drawn], None]] = []
            if layer and "layers" in self.outputs:
                writer = full_layer(layer, self.folder / FULL, extra, self.checks)
                layers.append(stack.enter_context(writer))
            if layer and "slim" in self.outputs:
                written = self.slim_layers.setdefault(scenario, [])
                more = self._disagreement(scenario, layer)
                writer = slim.slim_layer(layer, self.folder / SLIM, more, written)
                layers.append(stack.enter_context(writer))
            start = 0
            for block in in_blocks(view, _BLOCK_CELLS):
                found = measures(block, choice)
                if layer and len((drawn := layer.drawing.block(start, found)).empty):
                    for add in layers:
                        add(drawn)
                for add_rows in tables:
                    add_rows(block, found)
                start += len(block.labels)
                advance(len(block.labels))

    def _disagreement(self, scenario: str, layer: Layer) -> list[slim.Figure]:
        """How far the scenarios differ in the last year, for the first scenario's layers."""
        if len(self.cubes) == 1 or scenario != next(iter(self.cubes)):
            return []
        assert self.boundaries is not None
        totals = []
        for cube in self.ends.values():
            last = cube[["population"]].isel(year=[-1])
            placed, _ = on_polygons(last, self.boundaries, level=layer.level)
            people = placed["population"].sum(("sex", "age", "year")).to_series()
            totals.append(people.reindex(layer.drawing.labels.index).to_numpy(float))
        year = layer.country["year"].values[-1]
        title = f"Highest scenario above the lowest (%), {year}"
        values = disagreement(np.array(totals))
        return [slim.Figure(f"disagreement_{year}", title, "%", values, "disagreement")]
