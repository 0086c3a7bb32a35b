"""The rows of a summary: the areas of a level, their polygons, or any other shapes.

Places are made from a cube's labels alone. They say which areas lie behind any of their rows, so
that a few rows cost a few areas, and all of them can be worked out a block at a time.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.blocks import Arrays, Task, area_edges, arrays_of, lazily, rows_of
from popcube.cube.hierarchy import aggregate, area_labels, grouping, levels
from popcube.cube.schema import TOTAL, labels
from popcube.cube.variables import LAND, POLYGON_LAND, without_dimension
from popcube.errors import InputError, listing
from popcube.evaluation.sum_bounds import PLACE_VARIANCE, needs_place_variance
from popcube.evaluation.variance_shares import VarianceShares, of_groups
from popcube.geo.batches import SPLIT, Batch, Rules
from popcube.geo.links import RouteIndex, Routes, routes_of
from popcube.kernels.split import Links, spread

if TYPE_CHECKING:
    from popcube.geo.boundaries import Boundaries


def drawn_levels(cube: xr.Dataset, boundaries: "Boundaries") -> list[str]:
    """The cube's levels that the polygons can draw, lowest first."""
    own = levels(cube)
    return own[own.index(boundaries.level) :] if boundaries.level in own else [boundaries.level]


class Places:
    """A level's own areas, or with ``boundaries`` its polygons, the empty ones included.

    ``summed`` is the cube at that level, and ``km2`` each row's measured size, if they are at hand.
    """

    def __init__(
        self,
        cube: xr.Dataset,
        boundaries: "Boundaries | None" = None,
        level: str | None = None,
        *,
        summed: xr.Dataset | None = None,
        km2: np.ndarray | None = None,
    ) -> None:
        self._cube, self.boundaries, self._km2 = cube, boundaries, km2
        self.level = _level(cube, boundaries, level)
        self.areas = aggregate(cube, self.level) if summed is None else summed
        self.rules = Rules.of(self.areas)
        self.size, self.routes = self.areas.sizes["area"], None
        self.is_foreign = boundaries is not None and boundaries.foreign
        if boundaries is not None and self.level == boundaries.level:
            self.routes = routes_of(self.areas, boundaries)
            self.size = len(boundaries.polygons)
        has_size = boundaries is not None or km2 is not None or POLYGON_LAND in cube.coords
        self.land = LAND if LAND in cube.coords else POLYGON_LAND if has_size else None

    @cached_property
    def are_areas(self) -> bool:
        """Whether each row is the whole area that stands at the same position."""
        return self.routes is None or (
            self._is_one_to_one and np.array_equal(self.routes.links.target, np.arange(self.size))
        )

    @cached_property
    def _is_one_to_one(self) -> bool:
        if self.routes is None:
            return True
        links = self.routes.links
        is_whole = len(links.source) == self.areas.sizes["area"] and (links.weight == 1).all()
        return bool(is_whole and np.bincount(links.target).max() == 1 and not self.is_foreign)

    @cached_property
    def _main(self) -> np.ndarray:
        """The area that gives each row its parents: its namesake, or the one most inside it."""
        if self.routes is None:
            return np.arange(self.size)
        links, main = self.routes.links, np.full(self.size, -1)
        order = np.arange(len(links.source))
        if not self._is_one_to_one:
            own = self.areas["area"].values[links.source] == self.routes.held.values[links.target]
            order = np.lexsort((-links.weight, ~np.asarray(own)))[::-1]
        main[links.target[order]] = links.source[order]
        return main

    @property
    def empty(self) -> np.ndarray:
        """The rows that lie over no area."""
        return self._main < 0

    @cached_property
    def labels(self) -> pd.DataFrame:
        """Each row's name and parents, indexed by its code."""
        if self.routes is None or self.boundaries is None:
            return area_labels(self.areas)
        table = area_labels(self.areas).reset_index(drop=True)
        table = (table[["name"]] if self.is_foreign else table).reindex(self._main)
        table.index = pd.Index(labels(self.routes.held), name="area", dtype=object)
        return table.assign(name=self.boundaries.polygons["name"].astype(object).to_numpy())

    @cached_property
    def shapes(self) -> np.ndarray:
        """Each row's multipolygon, or None. Those of a higher level are dissolved."""
        from popcube.geo.shapes import dissolve

        if self.boundaries is None:
            return np.full(self.size, None)
        shapes = self.boundaries.polygons.geometry.to_numpy()
        if self.routes is not None:
            return shapes
        linked = Places(self._cube.drop_vars(list(self._cube.data_vars)), self.boundaries)
        index = np.where(linked.empty, -1, grouping(linked.areas, self.level).index[linked._main])
        key = np.append(index, self.size).tobytes()
        if key not in self.boundaries.dissolved:
            self.boundaries.dissolved[key] = dissolve(shapes, index, self.size)
        return self.boundaries.dissolved[key]

    @cached_property
    def outline(self) -> xr.Dataset:
        """A cube of the rows without its variables: their labels, and the sexes, ages and years."""
        texts: dict[str, Any] = {
            str(name): ("area", column.to_numpy(object)) for name, column in self.labels.items()
        }
        bare = without_dimension(self.areas, "area")
        bare = bare.assign_coords(area=self.labels.index.to_numpy(object), **texts)
        return bare.assign_attrs(levels=["polygon"]) if self.is_foreign else bare

    @cached_property
    def _shares(self) -> VarianceShares:
        return VarianceShares(self.areas)

    @cached_property
    def constants(self) -> dict[str, np.ndarray]:
        """What formulas need of each row, apart from its people."""
        found = {self.land: self._land()} if self.land else {}
        if self.routes is None and needs_place_variance(self._cube):
            is_summed = self.level != levels(self._cube)[0]
            groups = grouping(self._cube, self.level) if is_summed else None
            found[PLACE_VARIANCE] = of_groups(self._cube, groups)
        elif self.routes is not None:
            links = self.routes.links
            if needs_place_variance(self._cube):
                found[PLACE_VARIANCE] = self._shares.of_places(links)
            if not self.is_foreign and (links.weight < 1).any():
                found[SPLIT] = np.bincount(links.target, links.weight < 1, self.size) > 0
        return found

    def _land(self) -> np.ndarray:
        if self.land == LAND and self.routes is not None and self.boundaries is not None:
            share = self.boundaries.links["land"].to_numpy()[self.routes.rows]
            links = self.routes.links._replace(weight=share)
            return spread(self.areas[LAND].values.astype(float), links)
        if self.land == POLYGON_LAND and self._km2 is not None:
            return self._km2
        if self.land == LAND or self.boundaries is None:
            return self.areas[self.land].values
        from popcube.geo.shapes import square_km

        return square_km(self.shapes) if self.routes is None else self.boundaries.sizes.to_numpy()

    def batch(self, rows: np.ndarray) -> Batch:
        """Some rows, each given once, in any order."""
        constants = {name: values[rows] for name, values in self.constants.items()}
        if self.routes is None or self._is_one_to_one:
            # An empty polygon borrows the first area: whoever shows it blanks its values.
            return Batch(len(rows), self._main[rows].clip(0), constants, self.rules)
        positions, routes, kept = self._index.reaching(rows)
        doubts = None if self._doubts is None else self._doubts[:, kept]
        return Batch(len(rows), positions, constants, self.rules, routes, doubts)

    def shape(
        self, positions: np.ndarray, weight: np.ndarray, doubts: np.ndarray, km2: float
    ) -> Batch:
        """One shape of ``km2`` that holds a ``weight`` of the people of the areas at ``positions``.

        ``doubts`` has two rows: the shares of those areas' ``land``, and each one's ``doubt``.
        """
        count = len(positions)
        links = Links(np.arange(count), np.zeros(count, np.intp), weight, 2)
        constants = {POLYGON_LAND: np.array([km2])}
        if self.land == LAND:
            constants = {LAND: np.array([self.areas.variables[LAND].values[positions] @ doubts[0]])}
        if needs_place_variance(self._cube):
            constants[PLACE_VARIANCE] = self._shares.of_places(
                links._replace(source=positions, targets=1)
            )
        routes = Routes(links, None, False, links.source, np.zeros(count, bool))
        return Batch(1, positions, constants, self.rules, routes, doubts)

    @cached_property
    def _index(self) -> RouteIndex:
        assert self.routes is not None
        return RouteIndex(self.routes)

    @cached_property
    def _doubts(self) -> np.ndarray | None:
        if not (self.is_foreign and self.boundaries and self.routes):
            return None
        return self.boundaries.links[["land", "doubt"]].to_numpy(float)[self.routes.rows].T

    def map(
        self, function: Callable[[Batch, Arrays], Arrays], arrays: Mapping[str, Any]
    ) -> dict[str, Any]:
        """``function`` of every row, given ``arrays`` of the areas. It is lazy if they are."""
        if (edges := area_edges(arrays)) is None:
            batch = self.batch(np.arange(self.size))
            return dict(function(batch, rows_of(arrays, batch.positions)))
        # A row goes with the latest chunk reached, so that few chunks are read twice.
        first = np.arange(self.size)
        if self.routes is not None:
            first = np.zeros(self.size, np.intp)
            first[self.routes.links.target[::-1]] = self.routes.links.source[::-1]
        ends = np.unique(np.maximum.accumulate(first).searchsorted(edges))
        batches = [self.batch(np.arange(*pair)) for pair in pairwise(ends)]
        tasks = [Task(partial(function, each), each.positions, each.size) for each in batches]
        one = self.batch(np.arange(1))
        ones = {n: np.ones((len(one.positions), *x.shape[1:]), x.dtype) for n, x in arrays.items()}
        return lazily(tasks, arrays, function(one, ones))

    def cube(self, names: Iterable[str] | None = None) -> xr.Dataset:
        """The cube whose areas are the rows, with all its variables or those named."""
        held = self.areas.data_vars.variables
        names = [str(n) for n in (held if names is None else names) if "area" in held[n].dims]
        land = {self.land: ("area", self.constants[self.land])} if self.land else {}
        placed = self.outline.assign_coords(land)
        if self._is_one_to_one:
            main = slice(None) if self.are_areas else self._main.clip(0)
            kept = {name: held[name].isel(area=main) for name in names}
            coords = self.areas.coords.variables.items()
            more = {n: c[main] for n, c in coords if c.dims == ("area",) and n not in placed.coords}
            return placed.assign(kept).assign_coords(more)
        names = [name for name in names if not name.endswith(("_lower", "_upper"))]
        found = self.map(Batch.placed, arrays_of(self.areas, names)) if names else {}
        for name in names:
            moved = xr.Variable(self.rules.axes[name], found[name], held[name].attrs)
            placed[name] = moved.transpose(*held[name].dims)
        return placed


def merged_names(places: Places) -> pd.Series:
    """For each polygon that holds several areas, the names of those that it is not named for."""
    if places.boundaries is None or places.routes is None or places.are_areas:
        return pd.Series([], dtype=object)
    links, names = places.boundaries.links, area_labels(places.areas)["name"]
    guests = links[links["polygon"].duplicated(keep=False) & (links["area"] != links["polygon"])]
    return guests["area"].map(names).astype(object).groupby(guests["polygon"]).agg(list)


def _level(cube: xr.Dataset, boundaries: "Boundaries | None", level: str | None) -> str:
    if level is None or (boundaries and (boundaries.foreign or level == boundaries.level)):
        return levels(cube)[0] if boundaries is None else boundaries.level
    level = levels(cube)[0] if level == "area" else level
    if boundaries and level in levels(cube) and level not in drawn_levels(cube, boundaries):
        raise InputError(
            f"the polygons draw the level {boundaries.level!r}, which is above {level!r}",
            fix=f"Ask for {listing([*drawn_levels(cube, boundaries), TOTAL])}, or give finer ones",
        )
    return level
