"""The one matcher of area codes and names, for tables, options and polygons alike.

A label matches exactly, or else after what retyping and spreadsheets change: case, spacing, leading
zeros, accents and punctuation. A spelling that two areas share matches neither. Where a person
will see the result, ``inexact.py`` goes on to other spellings and ``AreaSearch`` to parts of names.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from anyascii import anyascii
from rapidfuzz import fuzz, process

from popcube.cube.hierarchy import Grouping, grouping, levels
from popcube.cube.name_parts import name_parts
from popcube.cube.schema import TOTAL, labels
from popcube.errors import InputError, listing, near_matches

UNKNOWN, AMBIGUOUS = -1, -2  # stand for a position where a label matches no area, or several
_COUNTRY = (TOTAL, "all", "country", "national")
_ACCENTS = re.compile("[\u0300-\u036f]")
_PUNCTUATION = re.compile("[^a-z0-9]+")
_NUMBER = re.compile(r"0*(\d+)(\.0)?")


class Named(NamedTuple):
    """The level that some labels belong to, its areas, and each label's place among them."""

    level: str
    groups: Grouping
    positions: np.ndarray


def plain_code(code: str) -> str:
    """A code as it is after a spreadsheet has taken it for a number.

    >>> plain_code("007"), plain_code("7.0"), plain_code("00"), plain_code("0A")
    ('7', '7', '0', '0A')
    """
    number = _NUMBER.fullmatch(code)
    return number[1] if number else code


def plain_name(name: str) -> str:
    """A name without case, accents, spaces and punctuation.

    >>> plain_name("Murang'a "), plain_name("CÔTE-D’OR")
    ('muranga', 'cotedor')
    """
    if name.isascii():
        return _PUNCTUATION.sub("", name.lower())
    bare = _ACCENTS.sub("", unicodedata.normalize("NFKD", name)).casefold()
    return "".join(c for c in bare if unicodedata.category(c)[0] in "LMN")


def _retyped(label: str) -> str:
    return plain_code(" ".join(unicodedata.normalize("NFKC", label).casefold().split()))


def _plain(label: str) -> str:
    return plain_name(_retyped(label)).lstrip("0") or label


def positions_in(wanted: Iterable[object], *spellings: np.ndarray) -> np.ndarray:
    """Where each label lies, or UNKNOWN or AMBIGUOUS. ``spellings`` are the areas' codes and names.

    >>> codes, names = np.array(["007", "008"]), np.array(["Murang'a", "Tana River"])
    >>> positions_in(["7", "Muranga", "Tana-River", "Lamu"], codes, names).tolist()
    [0, 0, 1, -1]
    """
    index, texts = pd.factorize(labels(list(wanted)))
    found = np.full(len(texts), UNKNOWN)
    for key, spelling in product((str, _retyped, _plain), spellings):
        if (lost := np.flatnonzero((found < 0) & (texts != ""))).size:
            known = pd.Index([key(label) for label in labels(spelling)], dtype=object)
            places = np.where(known.duplicated(keep=False), AMBIGUOUS, np.arange(len(known)))
            first = ~known.duplicated()
            at = known[first].get_indexer([key(text) for text in texts[lost]])
            found[lost[at >= 0]] = places[first][at[at >= 0]]
    return found[index]


def positions_by_level(cube: xr.Dataset, wanted: np.ndarray, searched: Sequence[str]) -> np.ndarray:
    """Each label's position in each of the levels ``searched``, as (level, label).

    Lost zeros are not assumed where the table shows otherwise, so that the parent 01 is never
    taken for the area 001, nor the parent 10 for an area 010 that the table also names.
    """
    wanted = labels(wanted)
    spellings = [spellings_of(cube, level) for level in searched]
    found = np.array([positions_in(wanted, *spelling) for spelling in spellings])
    exact = np.array([pd.Index(wanted).isin(spelling[0]) for spelling in spellings])
    padded = np.array([label.startswith("0") for label in wanted], dtype=bool)
    for positions, own in zip(found, exact, strict=True):
        positions[exact.any(0) & ~own & (padded | np.isin(positions, positions[own]))] = UNKNOWN
    return found


def spellings_of(cube: xr.Dataset, level: str) -> list[np.ndarray]:
    """The labels, codes and names of a level's areas."""
    groups = grouping(cube, level)
    if level == TOTAL:
        return [labels([word]) for word in (*_COUNTRY, cube.attrs.get("place", TOTAL))]
    first = np.unique(groups.index, return_index=True)[1]
    others = [f"{level}_code", "name" if level in ("area", levels(cube)[0]) else f"{level}_name"]
    return [groups.labels, *(labels(cube[o].values[first]) for o in others if o in cube.coords)]


def find_areas(
    cube: xr.Dataset, wanted: Iterable[object], level: str | None = None, *, upward: bool = False
) -> Named:
    """Match labels to ``level``, or to the lowest level that has them all.

    With ``upward`` the labels are expected to be parents, and the cube's own level is tried last.
    """
    wanted = labels(list(wanted))
    own, *higher = levels(cube)
    tried = [level] if level else [*higher, TOTAL, own] if upward else [own, *higher]
    tried.sort(key=lambda name: not set(wanted) <= set(grouping(cube, name).labels))
    found = positions_by_level(cube, wanted, tried)
    best = int((found >= 0).sum(1).argmax())
    if (lost := found[best] < 0).any():
        raise unknown_areas(cube, wanted[lost], [tried[best]])
    return Named(tried[best], grouping(cube, tried[best]), found[best])


def unknown_areas(cube: xr.Dataset, lost: np.ndarray, searched: Sequence[str]) -> InputError:
    """The error for labels that match no area of the levels ``searched``, or several."""
    lost = pd.unique(labels(lost))
    spellings = [spellings_of(cube, level) for level in searched]
    for level, (codes, *others) in zip(searched, spellings, strict=True):
        if positions_in(lost[:1], codes, *others)[0] == AMBIGUOUS:
            same = [[_plain(label) == _plain(lost[0]) for label in s] for s in (codes, *others)]
            fix = f"Use a code: {listing(codes[np.any(same, axis=0)])}"
            return InputError(f"more than one {level} is called {lost[0]!r}", fix=fix)
    near = near_matches(lost[0], pd.unique(np.concatenate([*chain(*spellings)])), most=1)
    guess = f"Did you mean {near[0]}? " if near else ""
    return InputError(
        f"the cube has no {' or '.join(searched)} {listing(map(repr, lost))}",
        fix=f"{guess}Use the cube's codes or names, such as {listing(spellings[0][0], most=3)}",
    )


def refuse_repeats(wanted: Iterable[object], positions: np.ndarray) -> None:
    """Refuse two labels, such as a code and a name, that mean one area."""
    repeated = pd.Index(positions).duplicated(keep=False)
    if repeated.any():
        same = labels(list(wanted))[positions == positions[repeated][0]]
        raise InputError(f"{listing(map(repr, same))} name the same area", fix="Give it once")


class AreaSearch:
    """Find areas by what a person types: a code, or part of a name, perhaps with its parent.

    ``parents`` holds, for each area, the names of the areas above it in one text.

    >>> names = ["Taita/Taveta", "Homa Bay", "Nairobi", "Juja", "Juja"]
    >>> search = AreaSearch(names, parents=["", "", "", "Thika", "Kiambu"])
    >>> [search.find(text) for text in ("Taita Taveta", "Homabay", "Nairobi City", "Juja, Kiambu")]
    [[0], [1], [2], [4]]
    """

    def __init__(
        self, names: Iterable[str], *, codes: Iterable[str] = (), parents: Iterable[str] = ()
    ) -> None:
        self._names = np.array([_latin(name) for name in names], "T")
        blank = [""] * len(self._names)
        self._codes = np.array([_plain(code) for code in codes] or blank, "T")
        self._parents = np.array([_latin(name) for name in parents] or blank, "T")

    def find(self, text: str, most: int = 10) -> list[int]:
        """The positions of the areas that fit, best first."""
        everywhere, words = np.arange(len(self._names)), text.split()
        found = self._holding(text, everywhere)
        name, _, parent = text.partition(",") if "," in text else " ".join(words).rpartition(" ")
        inside = np.flatnonzero(np.strings.find(self._parents, _latin(parent)) >= 0)
        if not found and name:
            found = self._holding(name, inside) or self._resembling(name, inside)
        return (found or self._resembling(text, everywhere))[:most]

    def _holding(self, text: str, among: np.ndarray) -> list[int]:
        names, parts = self._names[among], name_parts(text)
        if not (typed := _latin(text)):
            return []
        at = np.strings.find(names, typed)
        is_whole = (names == typed) | (self._codes[among] == _plain(text))
        is_bare = (names == parts.stem) & (not parts.marks and not parts.qualifier)
        rank = np.select([is_whole, at == 0, is_bare, at > 0], [1, 2, 3, 4])
        fits = np.flatnonzero(rank)
        return among[fits[np.lexsort((np.strings.str_len(names[fits]), rank[fits]))]].tolist()

    def _resembling(self, text: str, among: np.ndarray) -> list[int]:
        names = self._names[among].tolist()
        near = process.extract(_latin(text), names, scorer=fuzz.ratio, score_cutoff=75)
        return [int(among[at]) for name, _, at in near if name]


def _latin(name: str) -> str:
    return plain_name(anyascii(name))
