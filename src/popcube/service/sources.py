"""Where a level's numbers come from: its places, and the arrays of the few areas behind some."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from popcube.cube.blocks import Arrays, arrays_of
from popcube.cube.hierarchy import aggregate, levels
from popcube.errors import InputError
from popcube.exports import map_index
from popcube.exports.area_file import AreaFile
from popcube.geo.places import Places
from popcube.indicators.registry import Registry
from popcube.preparation.headcounts import Cells
from popcube.service import lanes, limits
from popcube.service.layers import index_of, layer_of, links_of
from popcube.service.runs import Held, Run
from popcube.store.cubes import open_cube


class Source:
    """One level in one scenario. ``rows`` gives each feature's row among the ``places``."""

    def __init__(self, run: Run, scenario: str, level: str) -> None:
        layer, areas, links = layer_of(run, level), level_cube(run, scenario, level), links_of(run)
        links = links if links and links.level == level else None
        km2, self.rows = layer.km2 if layer.bounds else None, layer.rows
        if links is None:
            self.rows = areas.indexes["area"].get_indexer(layer.codes)
            if layer.size != areas.sizes["area"] or (self.rows < 0).any():
                cause = "the cube has other areas than the run's other files"
                raise InputError(cause, file=run.folder, fix="Make the run again")
            km2 = None if km2 is None else km2[np.argsort(self.rows)]
        self.places = Places(run.cube(scenario), links, level, summed=areas, km2=km2)
        self.empty = self.places.empty[self.rows]
        self.cells, self.years = Cells.of(areas), areas["year"].values.tolist()
        self.registry = Registry(areas, land=self.places.land)
        self.indicators = self.registry.available
        self.labels = np.array([areas[name].values for name in ("area", "name")], object)
        self.nbytes = 200 * layer.size
        self._run, self._arrays = run, arrays_of(areas, map(str, areas.data_vars))
        self._file = None
        if areas.chunks and level == run.levels[0] and (made := _prepared(run, scenario)):
            people, path = self._arrays["population"], made.get("people")
            path = path and run.inside(f"{map_index.FOLDER}/{path}")
            self._file = path and AreaFile(path, made["bytes"], people.shape, people.dtype)
        self.places.batch(self.rows[:1])  # prepares what every batch takes

    def blocks(self, count: int, names: Iterable[str]) -> Iterator[slice]:
        """Cut so many rows into parts whose arrays are small enough to hold."""
        cells = sum(self._arrays[name].size for name in names) // len(self._arrays["population"])
        lanes.expect(1e-8 * count * cells)
        step = max(limits.BLOCK_CELLS // cells, 1)
        return (slice(start, start + step) for start in range(0, count, step))

    def read(self, names: Iterable[str], positions: np.ndarray, years: slice) -> Arrays:
        """Some variables of the areas at ``positions``, in one year or all, as their last axis."""
        return {name: self._read(name, positions, years) for name in names}

    def _read(self, name: str, positions: np.ndarray, years: slice) -> np.ndarray:
        array = self._arrays[name]
        if isinstance(array, np.ndarray):
            return array[..., years][positions]
        if name == "population" and self._file:
            return self._file.read(positions, years)
        edges = np.cumsum((0, *array.chunks[0]))
        chunks = edges.searchsorted(positions, "right") - 1
        held = len(range(array.shape[-1])[years])
        found = np.empty((len(positions), *array.shape[1:-1], held), array.dtype)
        for chunk in np.unique(chunks).tolist():
            start, end = edges[chunk : chunk + 2].tolist()
            values = self._run.keep_briefly(self._chunk, name, start, end, years.start)
            found[chunks == chunk] = values[positions[chunks == chunk] - start]
        return found

    def _chunk(self, _: Run, name: str, start: int, end: int, year: int | None) -> np.ndarray:
        """One year's position, or all years. A copy, lest a view keep the other years alive."""
        years = slice(None) if year is None else slice(year, year + 1)
        return np.array(self._arrays[name][start:end, ..., years].compute())


def source_of(run: Run, scenario: str | None, level: str) -> Source:
    return run.keep(Source, run.scenario(scenario), level)


def level_cube(run: Run, scenario: str, level: str) -> xr.Dataset:
    """A level's own areas, whatever the polygons merge or split; lazy if they are many."""
    cube = run.cube(scenario)
    return cube if level == levels(cube)[0] else run.keep(_summed, scenario, level).cube


def _summed(run: Run, scenario: str, level: str) -> Held:
    cube = run.cube(scenario)
    if level != (parent := map_index.parent_level(cube)):
        return Held(aggregate(level_cube(run, scenario, parent), level).compute())
    if made := _prepared(run, scenario):
        return Held(open_cube(run.inside(f"{map_index.FOLDER}/{made['store']}")))
    return Held(aggregate(cube, level).compute())


def _prepared(run: Run, scenario: str) -> dict | None:
    """What the index holds of a large cube, unless that has been written again since."""
    made = (index_of(run) or {"sums": {}})["sums"].get(scenario)
    return made if made and made["of"] == map_index.version_of(run.cube(scenario)) else None
