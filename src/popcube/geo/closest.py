"""Link what is clear, where no column gives every area a polygon exactly."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from popcube.cube.hierarchy import levels
from popcube.cube.inexact import EXACT, Pairing
from popcube.cube.matching import plain_code, plain_name
from popcube.cube.name_parts import name_parts, sound
from popcube.geo.matching import By

OTHER_COLUMN, OTHER_PARENT, NEIGHBOURS = "other column", "other parent", "neighbours"
_SAMPLE = 2000  # features that show what a column holds
_NAME_COLUMNS = 3  # the likeliest are tried
_AGREEING = 0.9


@dataclass
class ColumnLinks:
    """What one column of the polygons links. Features that share a key are one polygon."""

    column: str
    by: By
    parent_column: str | None
    polygon: np.ndarray  # each feature's polygon, as the row of its first feature; -1 if blank
    partner: np.ndarray  # each area's polygon, or -1
    how: np.ndarray
    candidates: Callable[[int], list[int]] = lambda _: []

    @property
    def linked(self) -> int:
        return int((self.partner >= 0).sum())

    def agreement(self, other: "ColumnLinks") -> float:
        """Of the areas that both columns link, the share that they give the same polygon."""
        both = (self.partner >= 0) & (other.partner >= 0)
        same = self.polygon[other.partner[both]] == self.partner[both]
        return float(same.mean()) if both.any() else 1.0

    def add(self, other: "ColumnLinks") -> None:
        """Take what a column of other names, which agrees with this one, links beyond it."""
        alone = np.bincount(other.polygon[other.polygon >= 0], minlength=len(self.polygon)) == 1
        if self.agreement(other) >= _AGREEING and alone.sum() > (other.polygon >= 0).sum() / 2:
            found = pd.Series(self.polygon[other.partner])[other.partner >= 0]
            found = found[(found >= 0) & ~found.duplicated(keep=False) & ~found.isin(self.partner)]
            found = found[self.partner[found.index] < 0]
            self.partner[found.index], self.how[found.index] = found, OTHER_COLUMN


def polygons_of(keys: pd.Series) -> np.ndarray:
    """For each feature, the row of the first that has its key; -1 where the key is blank."""
    index, _ = pd.factorize(keys)
    return np.where(keys == "", -1, np.unique(index, return_index=True)[1][index])


@dataclass
class NameLinker:
    """Links the areas of one level to polygons by their names."""

    areas: xr.Dataset
    texts: dict[str, pd.Series]  # the polygons' columns
    shapes: np.ndarray
    parent_columns: list[str]
    needs_parent: bool

    @cached_property
    def names(self) -> list[str]:
        return self.areas["name"].values.tolist()

    @cached_property
    def has_names(self) -> bool:
        return _are_words(self.names[:_SAMPLE])

    @cached_property
    def _keys(self) -> list[str]:
        return [_rough_key(name) for name in self.names]

    def links(self, columns: list[str]) -> list[ColumnLinks]:
        """The links of the columns that look most like the areas' names."""
        if not self.has_names:
            return []
        known, likeness = set(self._keys), {}
        for column in columns:
            values = [value for value in self.texts[column].unique() if value]
            if _are_words(sample := values[:: len(values) // _SAMPLE + 1]):
                share = np.mean([_rough_key(value) in known for value in sample])
                likeness[column] = share * len(values), len(values)
        likeliest = sorted(likeness, key=likeness.__getitem__, reverse=True)[:_NAME_COLUMNS]
        return [links for column in likeliest if (links := self._by_name(column))]

    def _by_name(self, column: str) -> ColumnLinks | None:
        text = self.texts[column]
        keys = text.map({value: _rough_key(value) for value in text.unique()})
        parent_column, ours, theirs = self._parents(column, keys.tolist())
        if self.needs_parent and parent_column is None:
            return None
        # Features of one name are one polygon, unless several areas could each be one of them.
        twins = Counter(zip(ours, self._keys, strict=True))
        whole = pd.Series(
            [
                name and f"{parent} {name.casefold()} {row * (twins[parent, key] > 1)}"
                for row, (parent, key, name) in enumerate(zip(theirs, keys, text, strict=True))
            ],
            dtype=object,
        )
        polygon = polygons_of(whole)
        rows = np.unique(polygon[polygon >= 0])
        pairing = Pairing(self.names, text.to_numpy()[rows].tolist(), ours, theirs[rows])
        partner = np.append(rows, -1)[pairing.partner]
        links = ColumnLinks(column, "name", parent_column, polygon, partner, pairing.how.copy())
        links.candidates = lambda area: rows[pairing.candidates(area)].tolist()
        if parent_column is None:
            self._by_neighbours(links)
        elif not self.needs_parent:
            self._across_parents(links, ours, theirs)
        return links

    def _parents(self, column: str, keys: list[str]) -> tuple[str | None, np.ndarray, np.ndarray]:
        """The column of parents, and each area's and feature's parent; -1 if the other has none."""
        best: tuple[str | None, np.ndarray, np.ndarray]
        best, most = (None, np.full(len(self.names), -1), np.full(len(keys), -1)), (0, 0)
        namesakes = len(set(self._keys) & set(keys))
        coords = [
            f"{level}{end}" for level in levels(self.areas)[1:] for end in ("", "_name", "_code")
        ]
        for coord in (coord for coord in coords if coord in self.areas.coords):
            index, own = pd.factorize(self.areas[coord].values.astype(object))
            for other in (other for other in self.parent_columns if other != column):
                places, found = pd.factorize(self.texts[other])
                if len(found) > 3 * len(own) + 100:
                    continue
                partner = Pairing([*map(plain_code, own)], [*map(plain_code, found)]).partner
                ours = np.where(partner[index] >= 0, partner[index], -1)
                theirs = np.where(np.isin(places, partner), places, -1)
                if max((ours >= 0).mean(), (theirs >= 0).mean()) < 0.5:
                    continue
                pairs = set(zip(ours, self._keys, strict=True)) & set(
                    zip(theirs, keys, strict=True)
                )
                merit = len(pairs), int((partner >= 0).sum())
                if merit > most and len(pairs) >= namesakes / 2:
                    best, most = (other, ours, theirs), merit
        return best

    def _unlinked_namesakes(self, links: ColumnLinks) -> pd.DataFrame:
        """Each pair of an area and a polygon that are not linked and have the same name."""
        areas = np.flatnonzero(links.partner < 0)
        spare = np.setdiff1d(links.polygon[links.polygon >= 0], links.partner)
        text = self.texts[links.column].to_numpy()
        ours = pd.DataFrame({"area": areas, "key": [plain_name(self.names[a]) for a in areas]})
        theirs = pd.DataFrame({"row": spare, "key": [plain_name(name) for name in text[spare]]})
        ours = ours[ours.groupby("key")["key"].transform("size") < 100]
        return ours.astype({"key": object}).merge(theirs.astype({"key": object}), on="key")

    def _across_parents(self, links: ColumnLinks, ours: np.ndarray, theirs: np.ndarray) -> None:
        """A parent may be newer than the map. Its areas are found by names that occur once."""
        pairs = self._unlinked_namesakes(links)
        is_new = (ours[pairs["area"]] < 0) | (theirs[pairs["row"]] < 0)
        _link(links, pairs[is_new & _one_to_one(pairs)], OTHER_PARENT)

    def _by_neighbours(self, links: ColumnLinks) -> None:
        """Where the polygons name no parents, their linked neighbours show them."""
        if not (higher := levels(self.areas)[1:]) or not links.linked:
            return
        parent = pd.factorize(self.areas[higher[0]].values.astype(object))[0]
        linked = np.flatnonzero(links.partner >= 0)
        tree = shapely.STRtree(self.shapes[links.partner[linked]])

        def is_near_parent(areas: np.ndarray, rows: np.ndarray) -> np.ndarray:
            pair, neighbour = tree.query(self.shapes[rows])
            neighbour = linked[neighbour]
            is_sibling = (parent[neighbour] == parent[areas[pair]]) & (neighbour != areas[pair])
            return np.isin(np.arange(len(areas)), pair[is_sibling])

        siblings = np.bincount(parent[linked], minlength=parent.max() + 1)[parent] > 3
        sample = linked[siblings[linked]][:_SAMPLE]
        if not len(sample) or is_near_parent(sample, links.partner[sample]).mean() < _AGREEING:
            return  # these parents are not compact
        pairs = self._unlinked_namesakes(links)
        pairs = pairs[is_near_parent(pairs["area"].to_numpy(), pairs["row"].to_numpy())]
        inexact = linked[(links.how[linked] != EXACT) & siblings[linked]]
        links.partner[inexact[~is_near_parent(inexact, links.partner[inexact])]] = -1
        _link(links, pairs[_one_to_one(pairs)], NEIGHBOURS)


def _one_to_one(pairs: pd.DataFrame) -> pd.Series:
    return ~pairs["area"].duplicated(keep=False) & ~pairs["row"].duplicated(keep=False)


def _link(links: ColumnLinks, pairs: pd.DataFrame, how: str) -> None:
    links.partner[pairs["area"]], links.how[pairs["area"]] = pairs["row"], how


def _rough_key(name: str) -> str:
    parts = name_parts(name)
    return sound(parts.stem) + " ".join(parts.marks)


def _are_words(labels: list[str]) -> bool:
    """Whether these are names. Codes, such as KE047, are never linked by their spelling."""
    return sum(not re.fullmatch(r"[A-Z]*[\W_]*\d[\W\d_A-Z]*", x) for x in labels) > len(labels) / 2
