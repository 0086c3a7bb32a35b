"""The part of a cube that lies behind some features, read without the rest."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr
from pyarrow import parquet

from popcube.cube.hierarchy import levels
from popcube.errors import InputError
from popcube.exports import map_index
from popcube.geo.boundaries import Boundaries
from popcube.geo.join import on_polygons
from popcube.indicators.formulas import LAND, POLYGON_LAND, at_level
from popcube.service.cache import ready_to_share
from popcube.service.layers import FeatureLayer, boundary_facts, index_of, layer_of
from popcube.service.runs import Held, Run
from popcube.store.cubes import open_cube

_BOUNDS = ["population_lower", "population_upper"]


class Part(NamedTuple):
    """A polygon that holds no one is in neither cube."""

    features: xr.Dataset  # its areas are the features
    areas: xr.Dataset  # the cube's own areas behind them, with any draws
    boundaries: Boundaries | None  # how the two are linked, if they differ
    nbytes: int


def level_cube(run: Run, scenario: str, level: str) -> xr.Dataset:
    """A level's own areas, whatever the polygons merge or split; lazy if they are many."""
    cube = run.cube(scenario)
    return cube if level == levels(cube)[0] else run.keep(_summed, scenario, level).cube


def outline_of(run: Run, scenario: str, level: str) -> xr.Dataset:
    """A cube with the variables that a level's features have. Its numbers are not theirs."""
    cube = _comparable(run, level, level_cube(run, scenario, level))
    if layer_of(run, level).bounds and LAND not in cube.coords:
        return cube.assign_coords({POLYGON_LAND: ("area", np.ones(cube.sizes["area"]))})
    return cube


def part_of(run: Run, scenario: str, level: str, rows: np.ndarray, year: int | None = None) -> Part:
    """The population is in memory; other variables are read when they are used."""
    layer, cube = layer_of(run, level), level_cube(run, scenario, level)
    facts, boundaries = boundary_facts(run), None
    if facts.get("level") == level:
        rows, positions, boundaries = run.keep(_Links, scenario, level).behind(layer, rows, facts)
    else:
        positions = run.keep(_own_positions, scenario, level)[rows]
    # Where no polygon holds anyone, one area stands in, so that the part is still a cube.
    chosen = _as_slice(positions) if len(positions) else slice(1)
    areas = cube.drop_vars(_BOUNDS, errors="ignore").isel(area=chosen)
    areas = areas if year is None else areas.sel(year=[year])
    areas = areas.assign(population=areas["population"].variable.compute())
    if boundaries is None:
        areas = areas.assign_coords(area=layer.texts("area", rows) if len(rows) else [""])
    features = _comparable(run, level, areas)
    if boundaries is not None:
        features = on_polygons(features, boundaries, level=level)[0]
        rows = layer.codes.get_indexer(features.indexes["area"])
    if layer.bounds and LAND not in features.coords:
        km2 = layer.km2[rows] if len(rows) else [np.nan]
        features = features.assign_coords({POLYGON_LAND: ("area", km2)})
    ready_to_share(*features.indexes.values(), *areas.indexes.values())
    return Part(features, areas, boundaries, 2 * areas["population"].nbytes)


def _own_positions(run: Run, scenario: str, level: str) -> np.ndarray:
    return _positions(run, level_cube(run, scenario, level), layer_of(run, level).text["area"])


def _positions(run: Run, cube: xr.Dataset, codes: Any) -> np.ndarray:
    """Where the areas with these codes are in a cube."""
    found = pc.index_in(codes, pa.array(cube["area"].values, pa.string()))
    if found.null_count:
        cause = "the cube lacks areas that the run's other files have"
        raise InputError(cause, file=run.folder, fix="Make the run again")
    return found.to_numpy()


def _as_slice(positions: np.ndarray) -> Any:
    """A slice where one will do: it is much cheaper to select by."""
    is_run = (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if is_run else positions


def _comparable(run: Run, level: str, cube: xr.Dataset) -> xr.Dataset:
    """Without the draws, and without the bounds that merging or splitting would make wrong."""
    facts = boundary_facts(run)
    unwanted = [name for name in cube.data_vars if name in _BOUNDS or "draw" in cube[name].dims]
    if facts.get("level") == level and not facts["one_to_one"]:
        unwanted += [name for name in cube.data_vars if str(name).endswith(("_lower", "_upper"))]
    return cube.drop_vars(unwanted)


def _summed(run: Run, scenario: str, level: str) -> Held:
    cube = run.cube(scenario)
    if level != (parent := map_index.parent_level(cube)):
        return Held(at_level(level_cube(run, scenario, parent), level))
    sums = (index_of(run) or {"sums": {}})["sums"].get(scenario)
    if sums and sums["of"] == map_index.version_of(cube):
        return Held(open_cube(run.inside(f"{map_index.FOLDER}/{sums['store']}")))
    return Held(at_level(cube, level))


class _Links:
    """The links of areas to polygons, with the position of each in the cube and in the layer."""

    def __init__(self, run: Run, scenario: str, level: str) -> None:
        path = run.inside("boundaries/links.parquet")
        try:
            with parquet.ParquetFile(path) as file:
                self._table = file.read()
        except (OSError, ValueError) as error:
            cause = f"the stored boundaries are missing or damaged ({error})"
            raise InputError(cause, file=path, fix="Run the catalog again") from None
        areas, polygons = (self._table[name].cast(pa.string()) for name in ("area", "polygon"))
        self._area = _positions(run, level_cube(run, scenario, level), areas)
        self._row = pc.index_in(polygons, layer_of(run, level).text["area"]).to_numpy()
        self.nbytes = 2 * self._table.nbytes

    def behind(
        self, layer: FeatureLayer, rows: np.ndarray, facts: dict[str, Any]
    ) -> tuple[np.ndarray, np.ndarray, Boundaries | None]:
        """The polygons among ``rows`` that hold anyone, and the positions of their areas.

        Unless each is one whole area, there are also boundaries that link them. Those have every
        part of a split area, and no geometry: placing people needs none.
        """
        reaching = self._area[np.isin(self._row, rows, kind="table")]
        links = np.flatnonzero(np.isin(self._area, reaching, kind="table"))
        rows, areas = np.unique(self._row[links]), np.unique(self._area[links])
        if len(links) == len(rows) == len(areas):
            return self._row[links], self._area[links], None
        index = pd.Index(layer.texts("area", rows), name="area", dtype=object)
        names = pd.DataFrame({"name": layer.texts("name", rows)}, index, dtype=object)
        polygons = gpd.GeoDataFrame(names, geometry=np.full(len(rows), None))
        table = self._table.take(links).to_pandas()
        return rows, areas, Boundaries(polygons, table, layer.level, facts["split"])
