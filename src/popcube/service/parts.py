"""The part of a cube that lies behind some features, read without the rest."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import levels
from popcube.errors import InputError
from popcube.exports import map_index
from popcube.geo.boundaries import Boundaries
from popcube.geo.join import on_polygons
from popcube.indicators.formulas import LAND, POLYGON_LAND, at_level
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
    codes = layer.texts("area", rows)
    boundaries = None
    if boundary_facts(run).get("level") == level:
        boundaries = _linked(run, layer, codes)
        codes = boundaries.links["area"].unique()
    positions = cube.indexes["area"].get_indexer(pd.Index(codes, dtype=object))
    if (positions < 0).any():
        cause = "the cube lacks areas that the run's other files have"
        raise InputError(cause, file=run.folder, fix="Make the run again")
    # Where no polygon holds anyone, one area stands in, so that the part is still a cube.
    positions = np.sort(positions) if len(positions) else np.zeros(1, np.intp)
    areas = cube.drop_vars(_BOUNDS, errors="ignore").isel(area=_as_slice(positions))
    areas = areas if year is None else areas.sel(year=[year])
    areas = areas.assign(population=areas["population"].variable.compute())
    features = _comparable(run, level, areas)
    if boundaries is not None and len(codes):
        features = on_polygons(features, boundaries, level=level)[0]
    if layer.bounds and LAND not in features.coords:
        km2 = layer.km2[layer.codes.get_indexer(features.indexes["area"])]
        features = features.assign_coords({POLYGON_LAND: ("area", km2)})
    linked = boundaries if len(codes) else None
    return Part(features, areas, linked, 2 * areas["population"].nbytes)


def _as_slice(positions: np.ndarray) -> Any:
    """Dask reads only the chunks in a slice, but whole shards for a list of positions."""
    first, last = positions[0], positions[-1]
    return slice(first, last + 1) if last - first + 1 == len(positions) else positions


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
    def __init__(self, run: Run) -> None:
        path = run.inside("boundaries/links.parquet")
        try:
            self.table = pd.read_parquet(path)
        except (OSError, ValueError) as error:
            cause = f"the stored boundaries are missing or damaged ({error})"
            raise InputError(cause, file=path, fix="Run the catalog again") from None
        self.nbytes = int(self.table.memory_usage(deep=True).sum())


def _linked(run: Run, layer: FeatureLayer, codes: np.ndarray) -> Boundaries:
    """The links of every area that reaches these polygons. Placing people needs no geometry."""
    links, facts = run.keep(_Links).table, boundary_facts(run)
    reaching = links["area"][links["polygon"].isin(codes)]
    links = links[links["area"].isin(reaching)].reset_index(drop=True)
    rows = np.sort(layer.codes.get_indexer(pd.Index(links["polygon"].unique(), dtype=object)))
    index = pd.Index(layer.texts("area", rows), name="area", dtype=object)
    names = pd.DataFrame({"name": layer.texts("name", rows)}, index, dtype=object)
    polygons = gpd.GeoDataFrame(names, geometry=np.full(len(rows), None))
    return Boundaries(polygons, links, facts["level"], facts["split"], foreign=facts["foreign"])
