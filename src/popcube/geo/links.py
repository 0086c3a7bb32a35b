"""Move counts from areas to polygons along the links of a ``Boundaries``."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.errors import InputError, listing
from popcube.kernels.rounding import GOLDEN
from popcube.kernels.split import Links, spread, spread_equally, spread_whole, take_whole

if TYPE_CHECKING:
    from popcube.geo.boundaries import Boundaries


class Routes(NamedTuple):
    """Links by position, the polygons' codes, and how counts are rounded."""

    links: Links
    held: Any  # an Index
    equally: bool
    rows: np.ndarray  # each link's place in the table of links
    is_rest: np.ndarray | None  # where polygons count people in full: the links to `outside`

    def share(self, counts: np.ndarray, dims: Sequence[Hashable]) -> np.ndarray:
        """The polygons' counts, from an array whose first axis is area. Integers stay so."""
        values = counts.reshape(len(counts), -1)
        if values.dtype.kind == "f":
            shared = spread(values, self.links)
        elif self.equally:
            shared = spread_equally(values, self.links)
        elif self.is_rest is None:
            shared = spread_whole(values, self.links, _offsets(counts.shape, dims))
        else:
            shared = take_whole(values, self.links, _offsets(counts.shape, dims), self.is_rest)
        return shared.reshape(self.links.targets, *counts.shape[1:])

    def by_area(self, areas: xr.Dataset, polygon: str | None) -> xr.Dataset:
        """The cube of the people that each area gives to one polygon, rounded as they are there."""
        count = areas.sizes["area"]
        target = np.where((self.held == polygon)[self.links.target], self.links.source, count)
        apart = self._replace(links=self.links._replace(target=target, targets=count + 1))
        people = areas["population"]
        given = apart.share(people.values, people.dims)[:count]
        return areas[["population"]].assign(population=people.copy(data=given))

    def _only(self, kept: np.ndarray) -> "Routes":
        source, target, weight, targets = self.links
        links = Links(source[kept], target[kept], weight[kept], targets)
        is_rest = None if self.is_rest is None else self.is_rest[kept]
        return self._replace(links=links, rows=self.rows[kept], is_rest=is_rest)


class RouteIndex:
    """Finds the links behind a few polygons without a pass over all."""

    def __init__(self, routes: Routes) -> None:
        self._routes, links = routes, routes.links
        self._by_target = np.argsort(links.target, kind="stable")
        self._of_target = links.target[self._by_target].searchsorted(np.arange(links.targets + 1))
        self._of_source = links.source.searchsorted(np.arange(links.source[-1] + 2))

    def reaching(self, targets: np.ndarray) -> tuple[np.ndarray, Routes, np.ndarray]:
        """The areas that reach these targets, their routes, and the positions of those links.

        The routes keep every link of those areas, since rounding needs them. Those to other
        polygons end in one last target.
        """
        links = self._routes.links
        reached = links.source[self._by_target[_spans(self._of_target, targets)]]
        areas = np.unique(reached) if len(reached) else np.zeros(1, np.intp)
        kept, order = _spans(self._of_source, areas), np.argsort(targets)
        routes = self._routes._only(kept)
        source, target, weight, _ = routes.links
        nearest = order[targets[order].searchsorted(target).clip(max=len(order) - 1)]
        target = np.where(targets[nearest] == target, nearest, len(targets))
        local = Links(areas.searchsorted(source), target, weight, len(targets) + 1)
        return areas, routes._replace(links=local, held=None), kept


def _spans(starts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The numbers from each chosen start up to the next start."""
    sizes = starts[chosen + 1] - starts[chosen]
    return np.repeat(starts[chosen] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


def _offsets(sizes: Sequence[int], dims: Sequence[Hashable]) -> np.ndarray:
    """One offset for each age and sex, whatever the year, so that a series does not flicker."""
    shape = [size if dim in ("sex", "age") else 1 for dim, size in zip(dims, sizes, strict=True)][
        1:
    ]
    offsets = (0.5 + GOLDEN * np.arange(np.prod(shape))).reshape(shape) % 1
    return np.broadcast_to(offsets, sizes[1:]).ravel()


def routes_of(areas: xr.Dataset, boundaries: "Boundaries") -> Routes:
    """The routes of a cube's areas, which are of the level that is linked, to all the polygons."""
    table = boundaries.links
    source = pd.Index(areas["area"].values, dtype=object).get_indexer(table["area"])
    unlinked = np.bincount(source[source >= 0], minlength=areas.sizes["area"]) == 0
    if unlinked.any():
        raise InputError(
            f"the areas {listing(areas['area'].values[unlinked])} have no polygon",
            fix="These boundaries were linked to another cube: give the polygons' own file",
        )
    rows = np.argsort(source, kind="stable")[(source < 0).sum() :]
    held = boundaries.polygons.index
    target = held.get_indexer(table["polygon"])[rows]
    links = Links(source[rows], target, table["weight"].to_numpy()[rows], len(held))
    is_rest = (held == boundaries.outside)[target] if boundaries.overlap == "full" else None
    return Routes(links, held, boundaries.split == "equal", rows, is_rest)
