"""Where each polygon of a level takes its numbers from, so that layers can be written by blocks.

Most polygons are one area, and show that area's numbers. Those that merge or split areas, and
those of higher levels, have numbers of their own, which are worked out once and held in memory.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import grouping
from popcube.exports.views import Choice, Measure, View, in_memory, measures, polygon_view
from popcube.geo.boundaries import Boundaries
from popcube.geo.join import on_polygons
from popcube.indicators.formulas import POLYGON_LAND

INCLUDES = "includes"
INCLUDES_TITLE = "Areas with no polygon of their own, counted here"


class Drawn(NamedTuple):
    """The numbers of some consecutive polygons."""

    rows: slice
    found: list[Measure]
    empty: np.ndarray  # the polygons that hold nobody


@dataclass(frozen=True)
class Drawing:
    """A level's polygons, in the order of its layer."""

    labels: pd.DataFrame  # indexed by code
    shapes: np.ndarray
    includes: pd.Series  # the names of the other areas in each polygon that has some
    area: np.ndarray  # the position of the area that a polygon is, or -1
    own: np.ndarray  # its position in ``own_values``, or -1
    own_values: dict[str, np.ndarray]

    def block(self, start: int, found: list[Measure]) -> Drawn:
        """The polygons that are written with the areas from ``start``, whose measures are given."""
        count = len(found[0].values)
        reached = np.maximum.accumulate(np.maximum(self.area, 0))
        rows = slice(*np.searchsorted(reached, [start, start + count]))
        area, own = self.area[rows], self.own[rows]
        if len(area) != count or (area < 0).any():
            found = [self._mixed(measure, np.maximum(area - start, 0), own) for measure in found]
        found = [m._replace(values=m.values.astype(self._kind(m), copy=False)) for m in found]
        return Drawn(rows, found, (area < 0) & (own < 0))

    def _kind(self, measure: Measure) -> np.dtype:
        """The same in every block: a bound is a real number if some polygon has none."""
        if not self.own_values:
            return measure.values.dtype
        return np.result_type(measure.values, self.own_values.get(measure.name, np.float64))

    def _mixed(self, measure: Measure, area: np.ndarray, own: np.ndarray) -> Measure:
        values = measure.values[area].astype(self._kind(measure))
        if self.own_values:
            known = self.own_values.get(measure.name)
            values[own >= 0] = np.nan if known is None else known[own[own >= 0]]
        return measure._replace(values=values)


def drawing_of(
    cube: xr.Dataset, boundaries: Boundaries, level: str, areas: View, choice: Choice
) -> Drawing:
    """The drawing of a level whose own areas are ``areas``."""
    placed, polygons = on_polygons(cube.drop_vars(list(cube.data_vars)), boundaries, level=level)
    labels = pd.DataFrame(polygons.drop(columns="geometry"))
    own: View | None
    if level == boundaries.level:
        area = _single_areas(boundaries, areas.labels.index)
        own = _merged_and_split(cube, boundaries, labels.index[area < 0], choice)
        includes = merged_names(boundaries, areas.labels["name"]).map("; ".join)
    else:
        area, includes = np.full(len(labels), -1), pd.Series([], dtype=object)
        land = {POLYGON_LAND: placed[POLYGON_LAND].variable} if POLYGON_LAND in placed else {}
        own = areas._replace(cube=areas.cube.assign_coords(land))
    held = pd.Index([] if own is None else own.cube["area"].values, dtype=object)
    values = {} if own is None else {each.name: each.values for each in measures(own, choice)}
    shapes = polygons.geometry.to_numpy()
    return Drawing(labels, shapes, includes, area, held.get_indexer(labels.index), values)


def merged_names(boundaries: Boundaries, names: pd.Series) -> pd.Series:
    """For each polygon that holds several areas, the names of those that it is not named for."""
    links = boundaries.links
    guests = links[links["polygon"].duplicated(keep=False) & (links["area"] != links["polygon"])]
    return guests["area"].map(names).astype(object).groupby(guests["polygon"]).agg(list)


def _single_areas(boundaries: Boundaries, codes: pd.Index) -> np.ndarray:
    """For each polygon that is one whole area, in the cube's order, that area's position."""
    links = boundaries.links
    shared = links["area"].duplicated(keep=False) | links["polygon"].duplicated(keep=False)
    area = np.full(len(boundaries.polygons), -1)
    place = boundaries.polygons.index.get_indexer(links["polygon"][~shared])
    area[place] = codes.get_indexer(links["area"][~shared])
    return np.where(area == np.maximum.accumulate(area), area, -1)


def _merged_and_split(
    cube: xr.Dataset, boundaries: Boundaries, codes: pd.Index, choice: Choice
) -> View | None:
    """The polygons ``codes``, which share no area with any other; None if they hold nobody."""
    links = boundaries.links[boundaries.links["polygon"].isin(codes)]
    if links.empty:
        return None
    groups = grouping(cube, boundaries.level)
    inside = pd.Index(groups.labels, dtype=object).isin(links["area"])[groups.index]
    few = replace(boundaries, polygons=boundaries.polygons.loc[codes], links=links, dissolved={})
    (view,) = in_memory([polygon_view(cube.isel(area=inside), few, boundaries.level, choice)])
    return view
