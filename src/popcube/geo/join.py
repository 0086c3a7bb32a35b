"""Put a cube's numbers on polygons, keeping the total of every cell."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import Grouping, aggregate, area_labels, grouping, levels
from popcube.cube.schema import TOTAL, labels
from popcube.cube.variables import additive_variables, without_dimension
from popcube.errors import InputError, listing
from popcube.evaluation.headcounts import Headcounts
from popcube.geo.boundaries import Boundaries
from popcube.geo.polygons import WGS84
from popcube.geo.shapes import dissolve, square_km
from popcube.geo.uncertainty import area_interval, placed_interval
from popcube.indicators.formulas import LAND, POLYGON_LAND, at_level
from popcube.kernels.rounding import GOLDEN
from popcube.kernels.split import Links, spread, spread_equally, spread_whole, take_whole

_MOST_ROUNDS = 5
_NO_POLYGON = "\n"  # no real code starts so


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
    areas = pd.DataFrame({"group": groups.index, "area": linked.labels[linked.index]})
    parts = areas.merge(boundaries.links, on="area").drop_duplicates(["group", "polygon"])
    shared = parts["polygon"].duplicated(keep=False).to_numpy()
    own = boundaries.sizes.loc[parts["polygon"]].where(~shared)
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
    level = _level(cube, boundaries, level)
    if level != boundaries.level:
        return area_interval(cube, sex, ages, level=level)
    links, held = _links(aggregate(cube.drop_vars(list(cube.data_vars)), level), boundaries)
    bounds = _of_whole_areas(cube, grouping(cube, level), links, labels(held), sex, ages)
    if not boundaries.foreign:
        return bounds
    areas = aggregate(cube[["population"]], level).compute()
    people = Headcounts(_placed(areas, boundaries, links, held)).people(ages, sex)
    placed = placed_interval(cube, boundaries, links, people.transpose("area", "year"), sex, ages)
    if placed is None:
        return None
    placed = placed.assign_coords(area=labels(held))
    return (
        placed
        if bounds is None
        else bounds.fillna(placed).astype(people.dtype).assign_attrs(placed.attrs)
    )


def _of_whole_areas(
    cube: xr.Dataset,
    linked: Grouping,
    links: Links,
    codes: np.ndarray,
    sex: str | None,
    ages: str | None,
) -> xr.Dataset | None:
    """The bounds of the polygons that hold whole areas only; NaN for the others."""
    left = np.bincount(links.target, links.weight < 1, links.targets) == 0
    found = []
    while not found or (left.any() and len(found) < _MOST_ROUNDS):
        # An area can be in one group at a time, so polygons that overlap take turns.
        home = np.full(len(linked.labels), links.targets)
        np.minimum.at(home, links.source[left[links.target]], links.target[left[links.target]])
        done = left & (np.bincount(links.target, home[links.source] != links.target) == 0)
        used, index = np.unique(home[linked.index], return_inverse=True)
        groups = Grouping(np.append(codes, _NO_POLYGON)[used], index)
        if (bounds := area_interval(cube, sex, ages, groups=groups)) is None:
            return None
        found.append(bounds.sel(area=codes[done]))
        left &= ~done
    return (found[0] if len(found) == 1 else xr.concat(found, "area")).reindex(area=codes)


def unreached(cube: xr.Dataset, boundaries: Boundaries) -> xr.Dataset:
    """Each linked area's people in the row ``outside``, rounded as they are there."""
    areas = aggregate(cube[["population"]], boundaries.level)
    links, held = _links(areas, boundaries)
    count = areas.sizes["area"]
    target = np.where((held == boundaries.outside)[links.target], links.source, count)
    apart = links._replace(target=target, targets=count + 1)
    rows = pd.Index(["outside"] * count + ["inside"])
    people = _shared(
        areas["population"].variable, apart, replace(boundaries, outside="outside"), rows
    )
    return areas.assign(population=people.isel(area=slice(count)))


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
    if len(links.source) == links.targets == areas.sizes["area"] and (links.weight == 1).all():
        ordered = (np.diff(main) > 0).all()
        return (areas if ordered else areas.isel(area=main)).assign_coords(coords)
    if LAND in areas.coords:
        land = _links(areas, boundaries, by="land")[0]
        coords[LAND] = ("area", spread(areas[LAND].values.astype(float), land))
    placed = without_dimension(areas, "area").assign_coords(coords)
    counts = additive_variables(areas, along="area")
    for name, values in areas.data_vars.items():
        if name in counts:
            placed[name] = _shared(values.variable, links, boundaries, held)
        elif "area" in values.dims and not str(name).endswith(("_lower", "_upper")):
            placed[name] = _common(values.variable, links, main)
    return placed


def _shared(
    counts: xr.Variable, links: Links, boundaries: Boundaries, held: pd.Index
) -> xr.Variable:
    front = counts.transpose("area", ...)
    values = front.values.reshape(len(front), -1)
    if values.dtype.kind == "f":
        shared = spread(values, links)
    elif boundaries.split == "equal":
        shared = spread_equally(values, links)
    else:
        # One offset for each age and sex, whatever the year, so that a series does not flicker.
        shape = [size if dim in ("sex", "age") else 1 for dim, size in front.sizes.items()][1:]
        offsets = (0.5 + GOLDEN * np.arange(np.prod(shape))).reshape(shape) % 1
        offsets = np.broadcast_to(offsets, front.shape[1:]).ravel()
        if boundaries.overlap == "full":
            shared = take_whole(values, links, offsets, (held == boundaries.outside)[links.target])
        else:
            shared = spread_whole(values, links, offsets)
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
