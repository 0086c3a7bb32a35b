"""Read a table of rates or counts, and find the places, sexes and ages that its rows name."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from anyascii import anyascii

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.hierarchy import grouping, levels
from popcube.cube.matching import positions_by_level, unknown_areas
from popcube.cube.schema import TOTAL, has_sexes
from popcube.errors import listing
from popcube.methods.local.rows import EVERYONE, Rows, read_rows
from popcube.preparation.headcounts import Cells, Group
from popcube.tables import ages_in, refuse_rows, sexes_in

WORDS = ["name", "area", "sex", "age", "year"]  # by which a message names a row
_FALL_IN_OLD_AGE = 7  # years in which the old fall to 1/e of their number; they halve every five
_YOUNGEST_OLD = 60


class RateGroups(NamedTuple):
    """The sexes and age ranges that no row cuts, and which of them each row ``covers``.

    Ranges within a cube's open age group each have a share of it. The others have all of theirs.
    """

    named: list[Group]
    counted: list[Group]
    shares: np.ndarray
    covers: np.ndarray  # (row, group)

    def only(self, positions: np.ndarray) -> "RateGroups":
        named, counted = ([each[at] for at in positions] for each in (self.named, self.counted))
        return RateGroups(named, counted, self.shares[positions], self.covers[:, positions])


def read_rate_rows(given: Rows, cube: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each indicator's name, and its rows.

    A row gains its ``rank`` among ``place_levels`` and its ``place`` there; the ages at its
    ``start`` and ``end``; and ``only``, a sex or nothing.
    """
    texts = ["name", "area", "level", "sex", "age", "title", "units"]
    rows = read_rows(given, "rates", texts, ["rate", "per", "count", "year"])
    for bad, cause, fix in [
        (rows["name"] == "", "the name is blank", "Name what is counted, such as households"),
        (rows["rate"].isna() & rows["count"].isna(), "there is no rate or count", "Give one"),
        (rows["rate"].notna() & rows["count"].notna(), "there is a rate and a count", "Keep one"),
        (rows["per"] == 0, "per is 0", "Write 100 for per cent, or leave it blank"),
    ]:
        refuse(rows, bad, cause, fix)
    rows["rate"] /= rows["per"].fillna(1)
    names = {name: _column_name(name) for name in rows["name"].unique()}
    for name, own in rows.groupby(rows["name"].map(names), sort=False):
        if (own["units"] == "").all() and own["count"].isna().all():
            fix = "Write 45% as 0.45, or add a column `per` with 100. If one person can have "
            fix += "several, such as visits, name them in a column `units`"
            refuse(own, own["rate"] > 1, "the rate {} is a share above one", fix, "rate")
        yield str(name), _with_places(_with_people(own.reset_index(drop=True), cube), cube)


def refuse(rows: pd.DataFrame, bad: object, cause: str, fix: str, measure: str = "") -> None:
    """Raise for the first bad row. ``{}`` in ``cause`` is its ``measure``."""
    refuse_rows(rows[[*WORDS, *filter(None, [measure])]], measure, bad, cause, fix)


def place_levels(cube: xr.Dataset) -> list[str]:
    """The levels that a row may name, smallest first."""
    return list(dict.fromkeys([*levels(cube), TOTAL]))


def groups_of(rows: pd.DataFrame, cells: Cells, more: tuple[float, ...] = ()) -> RateGroups:
    """Cut the cube's people wherever a row's ages begin or end, and at ``more`` ages."""
    ends = np.unique([*rows["start"].unique(), *rows["end"].unique(), *more])
    ranges = list(pairwise(np.unique(ends.clip(cells.edges[0], cells.edges[-1])).tolist()))
    sexes = cells.sexes if (rows["only"] != "").any() else (None,)
    last = cells.edges[-2] if math.isinf(cells.edges[-1]) else math.inf
    ranges = [pair for low, high in ranges for pair in _cut_at(last, low, high)]
    named, counted, shares, covers = [], [], [], []
    for sex, (low, high) in product(sexes, ranges):
        named.append(Group(age_label(int(low), high), sex))
        in_open_group = low >= last
        counted.append(Group(cells.groups[-1], sex) if in_open_group else named[-1])
        left = (
            np.exp((last - np.array([low, high])) / _FALL_IN_OLD_AGE) if in_open_group else (1, 0)
        )
        shares.append(left[0] - left[1])
        covers.append((rows["start"] <= low) & (rows["end"] >= high) & rows["only"].isin(["", sex]))
    return RateGroups(named, counted, np.array(shares), np.array(covers).reshape(-1, len(rows)).T)


def _cut_at(last: float, low: float, high: float) -> list[tuple[float, float]]:
    return [(low, last), (last, high)] if low < last < high < math.inf else [(low, high)]


def _column_name(name: str) -> str:
    """The form in which a name heads a column.

    >>> _column_name("Labour force"), _column_name("Ménages")
    ('labour_force', 'menages')
    """
    return re.sub(r"[^a-z0-9]+", "_", anyascii(name).lower()).strip("_")


def _with_people(rows: pd.DataFrame, cube: xr.Dataset) -> pd.DataFrame:
    rows = rows.assign(only="", start=0.0, end=math.inf)
    by_sex, by_age = (~rows[key].str.lower().isin(EVERYONE) for key in ("sex", "age"))
    rows["age"] = rows["age"].where(by_age, "")
    if not has_sexes(cube):
        refuse(rows, by_sex, "the projection has no sexes", "Give rates for both sexes together")
    rows.loc[by_sex, "only"] = sexes_in(rows.loc[by_sex, WORDS], "")
    if by_age.any():
        index, labels = pd.factorize(ages_in(rows.loc[by_age, WORDS], ""))
        rows.loc[by_age, ["start", "end"]] = np.array(list(map(age_bounds, labels)), float)[index]
    cells = Cells.of(cube)
    if math.isinf(cells.edges[-1]) and (last := cells.edges[-2]) < _YOUNGEST_OLD:
        cuts = (rows["start"] > last) | rows["end"].between(last, math.inf, "neither")
        cause = f"the projection does not part the ages {cells.groups[-1]}"
        refuse(rows, cuts, cause, "Give one rate for all of them, or project a census with ages")
    _refuse_gaps(rows[by_age])
    return rows


def _refuse_gaps(rows: pd.DataFrame) -> None:
    rows = rows.sort_values("start")
    keys = [rows["area"], rows["only"], rows["year"].fillna(0), rows["rate"].isna()]
    before = rows.groupby(keys)["end"].cummax().groupby(keys).shift()
    if (gaps := rows["start"] > before).any():
        missing = age_label(int(before[gaps].iloc[0]), rows["start"][gaps].iloc[0])
        cause = f"there is a gap before these ages: no row gives {missing}"
        refuse(rows, gaps, cause, "Add that row, with 0 if nobody of those ages counts")


def _with_places(rows: pd.DataFrame, cube: xr.Dataset) -> pd.DataFrame:
    searched = place_levels(cube)
    fix = f"Choose from: {listing(searched)}"
    refuse(rows, ~rows["level"].isin(["", *searched]), "there is no level {}", fix, "level")
    rows = rows.assign(rank=len(searched) - 1, place=0)
    for level, own in rows[rows["area"] != ""].groupby("level"):
        index, wanted = pd.factorize(own["area"])
        found = positions_by_level(cube, wanted.to_numpy(object), searched)
        found[[level not in ("", each) for each in searched]] = -1
        if (lost := (found < 0).all(0)).any():
            raise unknown_areas(cube, wanted[lost], [str(level)] if level else searched[:-1])
        if (complete := (found >= 0).all(1)).any():  # a list of counties names no sub-county
            found[~complete] = -1
        sizes = [np.bincount(grouping(cube, each).index) for each in searched]
        held = np.array(
            [np.where(at < 0, 0, size[at]) for size, at in zip(sizes, found, strict=True)]
        )
        ranks = (found >= 0).argmax(0)
        is_unclear = held.max(0) != held[ranks, np.arange(len(wanted))]
        fix = f"Add a column `level`, with {listing(searched[:-1])}"
        refuse(own, is_unclear[index], "places on two levels have this name", fix)
        rows.loc[own.index, "rank"] = ranks[index]
        rows.loc[own.index, "place"] = found[ranks[index], index]
    return rows
