"""Put a cube's numbers on polygons, keeping the total of every cell."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import area_labels, grouping, levels
from popcube.cube.schema import TOTAL, labels
from popcube.cube.variables import additive_variables, without_dimension
from popcube.errors import InputError, listing
from popcube.geo.boundaries import Boundaries
from popcube.geo.links import Routes, linked_people, routes_of
from popcube.geo.polygons import WGS84
from popcube.geo.shapes import dissolve, square_km
from popcube.geo.uncertainty import Counted, area_errors, placed_interval, whole_area_interval
from popcube.indicators.formulas import LAND, POLYGON_LAND, at_level, with_percentages
from popcube.kernels.split import Links, spread


def drawn_levels(cube: xr.Dataset, boundaries: Boundaries) -> list[str]:
    """The cube's levels that the polygons can draw, lowest first."""
    own = levels(cube)
    return own[own.index(boundaries.level) :] if boundaries.level in own else [boundaries.level]


def on_polygons(
    cube: xr.Dataset, boundaries: Boundaries, *, level: str | None = None
) -> tuple[xr.Dataset, gpd.GeoDataFrame]:
    """A cube whose areas are the polygons that hold people, and all polygons of that level.

    The polygons are indexed by code, with their names and parents, in EPSG:4326. Those of a higher
    level are dissolved from the linked ones, and hold the cube's own sums. Where areas are merged
    or split, interval bounds are dropped, and a rate is kept only if the polygon's areas share it.
    """
    level = _level(cube, boundaries, level)
    areas = at_level(cube, boundaries.level)
    if boundaries.foreign:
        areas = areas.drop_vars(area_labels(areas).columns[1:]).assign_attrs(levels=["polygon"])
    routes = routes_of(areas, boundaries)
    if level == boundaries.level:
        placed = _placed(areas, boundaries, routes)
        shapes = boundaries.polygons.geometry
    else:
        placed = at_level(cube, level)
        shapes = _dissolved(areas, boundaries, routes.links, routes.held, level)
    if LAND not in placed.coords:
        if level == boundaries.level:
            sizes = boundaries.sizes.loc[placed["area"].values].to_numpy()
        else:
            sizes = square_km(shapes.loc[placed["area"].values].to_numpy())
        placed = placed.assign_coords({POLYGON_LAND: ("area", sizes)})
    columns = area_labels(placed).reindex(shapes.index)
    if level == boundaries.level:
        columns["name"] = boundaries.polygons["name"]
    return placed, gpd.GeoDataFrame(columns, geometry=shapes.to_numpy(), crs=WGS84)


def measured_land(cube: xr.Dataset, boundaries: Boundaries, level: str | None) -> np.ndarray:
    """The km² of each area of a level; NaN where it shares a polygon with another."""
    groups, linked = grouping(cube, level), grouping(cube, boundaries.level)
    # By positions, since joining a million codes as text takes seconds.
    links = {
        "area": pd.Index(linked.labels, dtype=object).get_indexer(boundaries.links["area"]),
        "polygon": boundaries.polygons.index.get_indexer(boundaries.links["polygon"]),
    }
    areas = pd.DataFrame({"group": groups.index, "area": linked.index})
    parts = areas.merge(pd.DataFrame(links), on="area").drop_duplicates(["group", "polygon"])
    shared = parts["polygon"].duplicated(keep=False).to_numpy()
    own = np.where(shared, np.nan, boundaries.sizes.to_numpy()[parts["polygon"]])
    return np.bincount(parts["group"], own, len(groups.labels))


def polygon_interval(
    cube: xr.Dataset,
    boundaries: Boundaries,
    *,
    level: str | None = None,
    sex: str | None = None,
    ages: str | None = None,
) -> xr.Dataset | None:
    """``interval`` for the areas of ``on_polygons``.

    Foreign polygons' bounds include the error of placing people. A split area's parts have NaN.
    """
    level, counted = _level(cube, boundaries, level), Counted(cube, sex, ages)
    if level != boundaries.level:
        return counted.interval(level=level)
    areas = linked_people(cube, boundaries)
    routes = routes_of(areas, boundaries)
    if not boundaries.foreign:
        return whole_area_interval(counted, boundaries, routes)
    if (errors := area_errors(counted, boundaries)) is None:
        return None
    people = counted.people(routes.population(areas))
    return placed_interval(counted, boundaries, routes, errors, people)


def _level(cube: xr.Dataset, boundaries: Boundaries, level: str | None) -> str:
    if level is None or level == boundaries.level:
        return boundaries.level
    grouping(cube, level)  # refuses an unknown level
    level = levels(cube)[0] if level == "area" else level
    if level in levels(cube) and level not in drawn_levels(cube, boundaries):
        raise InputError(
            f"the polygons draw the level {boundaries.level!r}, which is above {level!r}",
            fix=f"Ask for {listing([*drawn_levels(cube, boundaries), TOTAL])}, or give finer ones",
        )
    return level


def _main_areas(areas: xr.Dataset, links: Links, held: pd.Index) -> np.ndarray:
    """The area that gives each polygon its parents: its namesake, or the one most inside it."""
    namesake = areas["area"].values[links.source] == held.to_numpy()[links.target]
    order = np.lexsort((-links.weight, ~namesake, links.target))
    return links.source[order][np.diff(links.target[order], prepend=-1) != 0]


def _placed(areas: xr.Dataset, boundaries: Boundaries, routes: Routes) -> xr.Dataset:
    links, held = routes.links, routes.held
    main = _main_areas(areas, links, held)
    coords: dict[str, Any] = {
        **{name: ("area", areas[name].values[main]) for name in area_labels(areas)},
        "area": labels(held),
        "name": ("area", labels(boundaries.polygons["name"].loc[held])),
    }
    if len(links.source) == links.targets == areas.sizes["area"] and (links.weight == 1).all():
        ordered = (np.diff(main) > 0).all()
        return (areas if ordered else areas.isel(area=main)).assign_coords(coords)
    if LAND in areas.coords:
        land = routes_of(areas, boundaries, by="land").links
        coords[LAND] = ("area", spread(areas[LAND].values.astype(float), land))
    placed = without_dimension(areas, "area").assign_coords(coords)
    counts = additive_variables(areas, along="area")
    for name, values in areas.data_vars.items():
        if name in counts:
            placed[name] = routes.shared(values.variable)
        elif "area" in values.dims and not str(name).endswith(("_lower", "_upper")):
            placed[name] = _common(values.variable, links, main)
    # Where the areas' percentages differ, the polygon's own counts give its one.
    formed = with_percentages(placed, areas)
    return placed.assign(
        {
            name: placed[name].fillna(formed[name])
            for name in placed
            if formed[name].attrs.get("numerator")
        }
    )


def _common(rates: xr.Variable, links: Links, main: np.ndarray) -> xr.Variable:
    front = rates.transpose("area", ...)
    values = front.values
    differs = np.zeros((links.targets, *values.shape[1:]), bool)
    np.logical_or.at(differs, links.target, values[links.source] != values[main[links.target]])
    kept = xr.Variable(front.dims, values[main], rates.attrs)
    return kept.where(xr.Variable(front.dims, ~differs)).transpose(*rates.dims)


def _dissolved(
    areas: xr.Dataset, boundaries: Boundaries, links: Links, held: pd.Index, level: str
) -> gpd.GeoSeries:
    groups = grouping(areas, level)
    index = np.full(len(boundaries.polygons), -1)
    index[boundaries.polygons.index.get_indexer(held)] = groups.index[
        _main_areas(areas, links, held)
    ]
    key = np.append(index, len(groups.labels)).tobytes()
    if key not in boundaries.dissolved:
        shapes = boundaries.polygons.geometry.to_numpy()
        boundaries.dissolved[key] = dissolve(shapes, index, len(groups.labels))
    codes = pd.Index(groups.labels, name="area", dtype=object)
    return gpd.GeoSeries(boundaries.dissolved[key], index=codes, crs=WGS84)
