"""The share of each source's land, and of its people, that lies under each target."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from popcube.geo.shapes import dissolve, meeting, multipolygons, shared_km2, square_km
from popcube.geo.surfaces import Surface

_NOISE = 1e-9


class Shares(NamedTuple):
    """``table`` has the columns source and target, which are positions, and land and people."""

    table: pd.DataFrame
    reached: pd.DataFrame  # land and people: each source's share under any target
    overlapping: np.ndarray  # the targets that share people with another
    weighted: np.ndarray  # whether the surface places each source's people


class Overlaps(NamedTuple):
    """Pairs of a shape and a target, and the share of each one's land that the other covers."""

    shape: np.ndarray  # a source's position; those past the sources are targets'
    target: np.ndarray
    of_shape: np.ndarray
    of_target: np.ndarray

    def take(self, chosen: np.ndarray) -> "Overlaps":
        return Overlaps(*(column[chosen] for column in self))


@dataclass(frozen=True)
class Sources:
    """Polygons that hold people, with the surface's weight in each; 0 means an even spread."""

    shapes: np.ndarray
    surface: Surface | None
    weights: np.ndarray

    def shares_of(self, pieces: np.ndarray, source: np.ndarray) -> pd.DataFrame:
        """The share of its source's land and people in each piece."""
        met, sizes = np.unique(source[~shapely.is_missing(pieces)]), np.ones(len(self.shapes))
        sizes[met] = square_km(self.shapes[met])  # one clinic need not measure the whole country
        land = np.nan_to_num(square_km(pieces) / sizes[source])
        people, weighted = land.copy(), self.weights[source] > 0
        people[weighted] = self._people(pieces[weighted], source[weighted])
        return pd.DataFrame({"source": source, "land": land, "people": people})

    def overlaps(self, targets: np.ndarray, *, among_targets: bool = False) -> Overlaps:
        """The land that targets share with the sources, and perhaps with each other."""
        shapes, count = np.concatenate([self.shapes, targets]), len(self.shapes)
        one, other = shapely.STRtree(targets).query(shapes if among_targets else self.shapes)
        one, other = (each[one < other + count] for each in (one, other + count))
        km2, sizes = shared_km2(shapes, one, other)
        one, other, km2 = one[km2 > 0], other[km2 > 0], km2[km2 > 0]
        return Overlaps(one, other - count, km2 / sizes[one], km2 / sizes[other])

    def under(self, targets: np.ndarray, overlaps: Overlaps) -> pd.DataFrame:
        """Each target's shares. Only the pairs of which neither holds the other are cut."""
        source, target, land, of_target = overlaps
        people, parted = land.copy(), (self.weights[source] > 0) & (land < 1 - _NOISE)
        pieces, cut = targets[target], parted & (of_target < 1 - _NOISE)
        pieces[cut] = multipolygons(shapely.intersection(self.shapes[source[cut]], pieces[cut]))
        people[parted] = self._people(pieces[parted], source[parted])
        return pd.DataFrame({"source": source, "target": target, "land": land, "people": people})

    def _people(self, pieces: np.ndarray, source: np.ndarray) -> np.ndarray:
        found = np.zeros(0) if self.surface is None else self.surface.weights(pieces)
        return found / self.weights[source]


def weighed(shapes: np.ndarray, surface: Surface | None) -> Sources:
    """Polygons as sources."""
    weights = np.zeros(len(shapes)) if surface is None else surface.weights(shapes)
    return Sources(shapes, surface, weights)


def counted_in_full(sources: Sources, targets: np.ndarray) -> Shares:
    """Every target holds everyone under it."""
    source, target, cut = meeting(sources.shapes, shapely.STRtree(targets))
    pieces = targets[target]
    pieces[cut] = multipolygons(shapely.intersection(sources.shapes[source[cut]], pieces[cut]))
    table = sources.shares_of(pieces, source).assign(target=target)
    table = table[table["land"] > 1e-13]  # rounding makes such pieces where two borders coincide
    count = len(sources.shapes)
    whole = np.isin(np.arange(count), table["source"][table["land"] > 1 - _NOISE])
    united = dissolve(pieces, np.where(whole[source], -1, source), count)
    reached = sources.shares_of(united, np.arange(count))[["land", "people"]]
    reached[whole] = 1.0
    return Shares(table, reached, np.zeros(0, np.intp), sources.weights > 0)


def counted_once(sources: Sources, targets: np.ndarray, sliver: float) -> Shares:
    """Targets that overlap by more than a ``sliver`` share the people there equally."""
    pairs, count = sources.overlaps(targets, among_targets=True), len(sources.shapes)
    crossed = (pairs.shape >= count) & (np.maximum(pairs.of_shape, pairs.of_target) > sliver)
    doubled = np.union1d(pairs.shape[crossed] - count, pairs.target[crossed])
    table = sources.under(
        targets, pairs.take((pairs.shape < count) & ~np.isin(pairs.target, doubled))
    )
    if doubled.size:
        table = pd.concat([table, _divided(sources, *_faces(targets[doubled], doubled))])
    return _summed(table, sources, doubled)


def counted_by_nearest(sources: Sources, targets: np.ndarray) -> Shares:
    """Targets never overlap, except that points at one spot have the same land, and divide it."""
    face, _ = pd.factorize(shapely.to_wkb(targets))
    target = np.flatnonzero(face >= 0)
    faces = targets[target][np.unique(face[target], return_index=True)[1]]
    table = _divided(sources, faces, face[target], target)
    doubled = target[np.bincount(face[target])[face[target]] > 1]
    return _summed(table, sources, doubled)


def _faces(targets: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The land between the targets' borders, and each pair of a face and a target over it."""
    borders = shapely.get_parts(shapely.union_all(shapely.boundary(targets)))
    faces = shapely.get_parts(shapely.polygonize(borders))
    target, face = shapely.STRtree(shapely.point_on_surface(faces)).query(targets, "intersects")
    return multipolygons(faces), face, places[target]


def _divided(
    sources: Sources, faces: np.ndarray, face: np.ndarray, target: np.ndarray
) -> pd.DataFrame:
    """The targets' shares, where each face is divided equally among the targets over it."""
    owners = pd.DataFrame({"face": face, "target": target, "part": 1 / np.bincount(face)[face]})
    found = (
        sources.under(faces, sources.overlaps(faces))
        .rename(columns={"target": "face"})
        .merge(owners, on="face")
    )
    found[["land", "people"]] = found[["land", "people"]].mul(found["part"], axis=0)
    return found.groupby(["source", "target"], as_index=False)[["land", "people"]].sum()


def _summed(table: pd.DataFrame, sources: Sources, overlapping: np.ndarray) -> Shares:
    reached = table.groupby("source")[["land", "people"]].sum()
    reached = reached.reindex(range(len(sources.shapes)), fill_value=0.0)
    return Shares(table, reached, overlapping, sources.weights > 0)


def is_whole(shares: pd.DataFrame, sliver: float) -> np.ndarray:
    """Whether shares cover all of a source, but for a sliver of its land and of its people."""
    land, people = shares["land"].to_numpy(), shares["people"].to_numpy()
    nearly = (land > 1 - sliver) & (people > 1 - sliver)
    return nearly | (people > 1 - _NOISE) & (land > 1 - _NOISE) | (land > 1 - 1e-7) & (people > 0)
