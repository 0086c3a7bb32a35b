"""Find the areas that a table or an option names."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import Grouping, grouping, levels
from popcube.cube.schema import TOTAL, labels
from popcube.errors import InputError, listing, near_matches


class Named(NamedTuple):
    """The level that some labels belong to, its areas, and each label's place among them."""

    level: str
    groups: Grouping
    positions: np.ndarray


def loosely(texts: Iterable[object]) -> pd.Index:
    """Labels without what retyping and spreadsheets change: case, spacing and leading zeros.

    >>> loosely(["007", " Tana  River", "0"]).tolist()
    ['7', 'tana river', '0']
    """
    plain = pd.Series(labels(list(texts)), dtype=object).str.normalize("NFKC").str.casefold()
    plain = plain.str.split().str.join(" ").str.replace(r"^0+(?=\d+$)", "", regex=True)
    return pd.Index(plain, dtype=object)


def positions_in(wanted: Iterable[object], *spellings: np.ndarray) -> np.ndarray:
    """Where each label lies, or -1. ``spellings`` are the same areas' codes, then their names.

    Exact matches come first. A spelling that two areas share matches neither.
    """
    index, texts = pd.factorize(labels(list(wanted)))
    found = np.full(len(texts), -1)
    for key in (pd.Index, loosely):
        for spelling in spellings:
            lost = found < 0
            if lost.any():
                known = key(spelling)
                alone = np.flatnonzero(~known.duplicated(keep=False))
                found[lost] = np.append(alone, -1)[known[alone].get_indexer(key(texts[lost]))]
    return found[index]


def spellings_of(cube: xr.Dataset, level: str) -> list[np.ndarray]:
    """The labels, codes and names of a level's areas."""
    groups = grouping(cube, level)
    if level == TOTAL:
        return [groups.labels, labels([cube.attrs.get("place", TOTAL)])]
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
    # Exact codes come first, so that the parent 01 is never taken for the area 001.
    tried.sort(key=lambda name: not set(wanted) <= set(grouping(cube, name).labels))
    matches = []
    for name in tried:
        matches.append(
            Named(name, grouping(cube, name), positions_in(wanted, *spellings_of(cube, name)))
        )
        if (matches[-1].positions >= 0).all():
            return matches[-1]
    best = max(matches, key=lambda match: (match.positions >= 0).sum())
    raise unknown_areas(wanted[best.positions < 0], spellings_of(cube, best.level), best.level)


def unknown_areas(lost: np.ndarray, spellings: list[np.ndarray], level: str) -> InputError:
    """The error for labels that match no area, or several."""
    lost = pd.unique(lost)
    known = np.concatenate(spellings)
    if (shared := spellings[0][loosely(spellings[-1]) == loosely(lost[:1])[0]]).size > 1:
        return InputError(
            f"more than one {level} is called {lost[0]!r}", fix=f"Use a code: {listing(shared)}"
        )
    near = near_matches(lost[0], pd.unique(known), most=1)
    guess = f"Did you mean {near[0]}? " if near else ""
    return InputError(
        f"the cube has no {level} {listing(map(repr, lost))}",
        fix=f"{guess}Use the cube's codes or names, such as {listing(spellings[0], most=3)}",
    )


def refuse_repeats(wanted: Iterable[object], positions: np.ndarray) -> None:
    """Refuse two labels, such as a code and a name, that mean one area."""
    repeated = pd.Index(positions).duplicated(keep=False)
    if repeated.any():
        same = labels(list(wanted))[positions == positions[repeated][0]]
        raise InputError(f"{listing(map(repr, same))} name the same area", fix="Give it once")
