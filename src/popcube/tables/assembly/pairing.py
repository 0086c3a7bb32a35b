"""Find the areas of one table of a census among those of another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from popcube.cube.inexact import Pairing
from popcube.cube.matching import plain_name, positions_in
from popcube.tables.areas.declared import paths
from popcube.tables.areas.places import Level
from popcube.tables.grid.coded import firsts


@dataclass
class Paired:
    """Where a table's areas lie in one level of another table."""

    height: int  # of that level above the other table's areas
    level: Level  # its areas, each once
    index: np.ndarray  # which of them each of the other table's areas lies in
    positions: np.ndarray  # of the table's own areas among them; -1 for none

    @property
    def is_complete(self) -> bool:
        """Whether the two lists are paired one to one."""
        return len(self.positions) == len(self.level.code) and bool((self.positions >= 0).all())

    @property
    def share(self) -> float:
        """How many of the table's areas were found."""
        return float((self.positions >= 0).mean())

    def respelt(self, own: Level) -> list[str]:
        """The pairs whose names differ by more than case, accents and punctuation."""
        theirs = self.level.take(self.positions)
        return [
            f"{name} as {other}"
            for code, name, their_code, other in zip(
                own.code, own.name, theirs.code, theirs.name, strict=True
            )
            if code != their_code and plain_name(name) != plain_name(other)
        ]


def pair_areas(
    own: Level, levels: list[Level], people: tuple[np.ndarray, np.ndarray] | None = None
) -> Paired:
    """Pair ``own`` with the one of ``levels`` that it fits best.

    With the ``people`` of both tables' areas, those that labels leave over are paired by equal
    numbers of people, and then by other spellings.
    """
    found = []
    for height in range(len(levels)):
        index = paths(levels, len(levels) - height)
        level = levels[-1 - height].take(firsts(index))
        at = np.full(len(own.code), -1)
        _add(at, positions_in(own.name, level.name, level.code))
        _add(at, positions_in(own.code, level.code))
        if people is not None and (at < 0).any():
            _add(at, _equal(people[0].round(3), np.bincount(index, people[1]).round(3), at))
        if people is not None and (at < 0).any():
            _add(at, Pairing(own.name.tolist(), level.name.tolist()).partner)
        found.append(Paired(height, level, index, at))
    return max(found, key=lambda x: (x.is_complete, x.share, -abs(len(x.level.code) - len(at))))


def _add(at: np.ndarray, more: np.ndarray) -> None:
    """Take the further pairs that are one to one."""
    is_new = (at < 0) & (more >= 0) & ~np.isin(more, at)
    is_new &= ~pd.Index(np.where(is_new, more, -1)).duplicated(keep=False)
    at[is_new] = more[is_new]


def _equal(ours: np.ndarray, theirs: np.ndarray, at: np.ndarray) -> np.ndarray:
    free = pd.Series(theirs).drop(at[at >= 0]).drop_duplicates(keep=False)
    return np.append(free.index, -1)[pd.Index(free).get_indexer(ours)]
