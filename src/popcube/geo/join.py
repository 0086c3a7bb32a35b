"""Put a cube's numbers on polygons, keeping the total of every cell."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import Grouping, aggregate, area_labels, grouping, levels
from popcube.cube.schema import TOTAL, labels
from popcube.cube.variables import additive_variables, without_dimension
from popcube.errors import InputError, listing
from popcube.evaluation.intervals import interval
from popcube.geo.boundaries import Boundaries
from popcube.geo.polygons import WGS84
from popcube.geo.shapes import dissolve, square_km
from popcube.indicators.formulas import LAND, POLYGON_LAND, at_level
from popcube.kernels.rounding import GOLDEN
from popcube.kernels.split import Links, spread, spread_equally, spread_whole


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
    links, held = _links(areas, boundaries)
    if level == boundaries.level:
        placed = _placed(areas, boundaries, links, held)
        shapes = boundaries.polygons.geometry
    else:
        placed = at_level(cube, level)
        shapes = _dissolved(areas, boundaries, links, held, level)
    if LAND not in placed.coords:
        sizes = square_km(shapes.loc[placed["area"].values].to_numpy())
        placed = placed.assign_coords({POLYGON_LAND: ("area", sizes)})
    columns = area_labels(placed).reindex(shapes.index)
    if level == boundaries.level:
        columns["name"] = boundaries.polygons["name"]
    return placed, gpd.GeoDataFrame(columns, geometry=shapes.to_numpy(), crs=WGS84)


def measured_land(cube: xr.Dataset, boundaries: Boundaries, level: str | None) -> np.ndarray:
    """The km² of each area of a level; NaN where it shares a polygon with another."""
    groups, linked = grouping(cube, level), grouping(cube, boundaries.level)
    areas = pd.DataFrame({"group": groups.index, "area": linked.labels[linked.index]})
    parts = areas.merge(boundaries.links, on="area").drop_duplicates(["group", "polygon"])
    sizes = pd.Series(square_km(boundaries.polygons.geometry.to_numpy()), boundaries.polygons.index)
    own = sizes.loc[parts["polygon"]].where(~parts["polygon"].duplicated(keep=False).to_numpy())
    return np.bincount(parts["group"], own, len(groups.labels))


def polygon_interval(
    cube: xr.Dataset,
    boundaries: Boundaries,
    *,
    level: str | None = None,
    sex: str | None = None,
    ages: str | None = None,
) -> xr.Dataset | None:
    """``interval`` for the areas of ``on_polygons``; NaN where a polygon holds part of an area."""
    level = _level(cube, boundaries, level)
    if level != boundaries.level:
        return interval(cube, level=level, sex=sex, ages=ages)
    linked = grouping(cube, level)
    links, held = _links(aggregate(cube.drop_vars(list(cube.data_vars)), level), boundaries)
    home = np.empty(len(linked.labels), np.intp)
    home[links.source] = links.target
    used, index = np.unique(home[linked.index], return_inverse=True)
    codes = labels(held)
    bounds = interval(cube, sex=sex, ages=ages, groups=Grouping(codes[used], index))
    if bounds is None:
        return None
    whole = np.bincount(links.target, links.weight < 1, links.targets) == 0
    return bounds.sel(area=codes[whole]).reindex(area=codes)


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


def _links(areas: xr.Dataset, boundaries: Boundaries, by: str = "weight") -> tuple[Links, pd.Index]:
    """The links of the cube's areas as positions, and the codes of the polygons they reach."""
    table = boundaries.links
    source = pd.Index(areas["area"].values, dtype=object).get_indexer(table["area"])
    unlinked = np.bincount(source[source >= 0], minlength=areas.sizes["area"]) == 0
    if unlinked.any():
        raise InputError(
            f"the areas {listing(areas['area'].values[unlinked])} have no polygon",
            fix="These boundaries were linked to another cube: give the polygons' own file",
        )
    rows = np.argsort(source, kind="stable")[(source < 0).sum() :]
    place = boundaries.polygons.index.get_indexer(table["polygon"])[rows]
    used, target = np.unique(place, return_inverse=True)
    links = Links(source[rows], target, table[by].to_numpy()[rows], len(used))
    return links, boundaries.polygons.index[used]


def _main_areas(areas: xr.Dataset, links: Links, held: pd.Index) -> np.ndarray:
    """The area that gives each polygon its parents: its namesake, or the one most inside it."""
    namesake = areas["area"].values[links.source] == held.to_numpy()[links.target]
    order = np.lexsort((-links.weight, ~namesake, links.target))
    return links.source[order][np.diff(links.target[order], prepend=-1) != 0]


def _placed(areas: xr.Dataset, boundaries: Boundaries, links: Links, held: pd.Index) -> xr.Dataset:
    main = _main_areas(areas, links, held)
    coords: dict[str, Any] = {
        **{name: ("area", areas[name].values[main]) for name in area_labels(areas)},
        "area": labels(held),
        "name": ("area", labels(boundaries.polygons["name"].loc[held])),
    }
    if len(links.source) == links.targets == areas.sizes["area"]:
        ordered = (np.diff(main) > 0).all()
        return (areas if ordered else areas.isel(area=main)).assign_coords(coords)
    if LAND in areas.coords:
        land = _links(areas, boundaries, by="land")[0]
        coords[LAND] = ("area", spread(areas[LAND].values.astype(float), land))
    placed = without_dimension(areas, "area").assign_coords(coords)
    counts = additive_variables(areas, along="area")
    for name, values in areas.data_vars.items():
        if name in counts:
            placed[name] = _shared(values.variable, links, equally=boundaries.split == "equal")
        elif "area" in values.dims and not str(name).endswith(("_lower", "_upper")):
            placed[name] = _common(values.variable, links, main)
    return placed


def _shared(counts: xr.Variable, links: Links, *, equally: bool) -> xr.Variable:
    front = counts.transpose("area", ...)
    values = front.values.reshape(len(front), -1)
    if values.dtype.kind == "f":
        shared = spread(values, links)
    elif equally:
        shared = spread_equally(values, links)
    else:
        # One offset for each age and sex, whatever the year, so that a series does not flicker.
        shape = [size if dim in ("sex", "age") else 1 for dim, size in front.sizes.items()][1:]
        offsets = (0.5 + GOLDEN * np.arange(np.prod(shape))).reshape(shape) % 1
        shared = spread_whole(values, links, np.broadcast_to(offsets, front.shape[1:]).ravel())
    shaped = shared.reshape(links.targets, *front.shape[1:])
    return xr.Variable(front.dims, shaped, counts.attrs).transpose(*counts.dims)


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
