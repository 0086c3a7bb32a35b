"""Find the level that polygons draw, the column that names them, and each area's polygon."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import levels
from popcube.cube.inexact import EXACT
from popcube.cube.matching import positions_in
from popcube.errors import InputError, listing, near_matches
from popcube.geo.closest import ColumnLinks, NameLinker, polygons_of
from popcube.geo.files import ID_COLUMN, SeveralLayersError
from popcube.geo.link_table import NONE, with_lost_letters
from popcube.geo.matching import (
    By,
    Match,
    agreed,
    belied_by_names,
    counts_rows,
    exact_matches,
    no_match,
)
from popcube.geo.polygons import (
    PolygonSource,
    attribute_columns,
    column_text,
    find_column,
    read_polygons,
)
from popcube.plain_words import Explained

_ENOUGH, _MOSTLY = 0.7, 0.8
_CANDIDATES = 3
_MOST_LAYERS = 12  # that are tried in turn
_NUMBERED = re.compile(r"(.*?)\s*#(\d+)")  # a name that repeats, with its feature's number


Choices = list[tuple[xr.Dataset, pd.DataFrame]]  # levels, lowest first, each with its given links


def matched_layer(
    choices: Choices, source: PolygonSource, layer: str | None, crs: str | None, **options: Any
) -> tuple[gpd.GeoDataFrame, list[str], Match]:
    """A layer's features, the warnings from reading them, and their match with a level's areas.

    Of a file's several layers, it is the one that fits better than any other.
    """
    try:
        features, warnings = read_polygons(source, layer=layer, crs=crs)
    except SeveralLayersError as several:
        fitting = []
        for name in several.layers[:_MOST_LAYERS]:
            with suppress(InputError):
                fitting.append((name, matched_layer(choices, source, name, crs, **options)))
        merits = [_merit(match, choices) for _, (_, _, match) in fitting]
        if not merits or merits.count(max(merits)) > 1 or len(several.layers) > _MOST_LAYERS:
            raise
        name, (features, warnings, match) = fitting[merits.index(max(merits))]
        text = f"Of the file's {len(several.layers)} layers, {name!r} fits the areas best."
        return features, [*warnings, Explained(text, weight="technical")], match
    return features, warnings, _match(choices, features, **options)


def _merit(match: Match, choices: Choices) -> tuple[bool, int, float, int]:
    """Best is the lowest level that is mostly linked, and then a layer that needs no dissolving."""
    depth = [levels(areas)[0] for areas, _ in choices].index(match.level)
    share = float(match.found.mean())
    return share > _MOSTLY, -depth, share, -len(match.features)


def _match(choices: Choices, features: gpd.GeoDataFrame, **options: Any) -> Match:
    """The features' ids serve where they are asked for, or where no other column does."""
    ids = features.attrs.get(ID_COLUMN)
    if ids is None or options["key"] or features.shape[1] == 2:
        return _at_best_level(choices, features, **options)
    try:
        return _at_best_level(choices, features.drop(columns=ids), **options)
    except InputError:
        return _at_best_level(choices, features, **options)


def _at_best_level(
    choices: Choices,
    features: gpd.GeoDataFrame,
    *,
    key: str | None,
    by: By | None,
    parent_key: str | None,
) -> Match:
    """The lowest level that is wholly or mostly linked, or else the one that is linked best."""
    texts = {column: column_text(features, column) for column in attribute_columns(features)}
    if not texts:
        raise InputError("the polygons have no columns", fix="Add one with each area's code")
    columns = [find_column(features, key)] if key else list(texts)
    parents = [find_column(features, parent_key)] if parent_key else list(texts)
    tried: list[Match] = []
    partial: list[_Partial] = []
    for areas, given in choices:
        if any(each.linked > areas.sizes["area"] for each in partial):
            break  # the polygons draw more areas than this level has, and it would hide the gaps
        # A column that draws a lower level may hold a higher one's codes by chance.
        lower = {match.column for match in tried if match.found.sum() > areas.sizes["area"]}
        columns, matches = [column for column in columns if column not in lower], []
        is_from_run = "match" in given  # then the links are found as they were in that run
        for match in exact_matches(areas, texts, given, columns, parents, by, bool(parent_key)):
            if key and match.by == "code" and match.complete and not is_from_run:
                return match
            matches.append(match)
        trusted = [m for m in matches if key or not counts_rows(m, texts[m.column])]
        complete = [match for match in trusted if match.complete]
        # Two offices number the same areas differently, and then only the names agree.
        is_belied = complete and all(belied_by_names(match, matches) for match in complete)
        if complete and not is_belied and not is_from_run:
            return agreed(complete)
        tried += matches
        linker = NameLinker(areas, texts, features.geometry.to_numpy(), parents, bool(parent_key))
        named = [] if by == "code" else linker.links(columns)
        if best := _best_column(linker, given, trusted, named, is_asked=bool(key)):
            partial.append(best)
            # A level that mostly matches is the one meant: a higher one would hide its gaps.
            if best.share > _MOSTLY:
                break
    if partial:
        return max(partial, key=lambda each: each.share).match()
    raise no_match(tried, texts, [areas for areas, _ in choices])


@dataclass
class _Partial:
    """A column's links, with the given ones in place of its own."""

    areas: xr.Dataset
    links: ColumnLinks
    text: pd.Series
    given: pd.DataFrame

    def __post_init__(self) -> None:
        self.codes = pd.Index(self.areas["area"].values, dtype=object)
        self.listed = self.codes.get_indexer(self.given["area"])
        self.rows = np.unique(self.links.polygon[self.links.polygon >= 0])
        self.places = self._given_polygons()
        taken = np.isin(self.links.partner, self.places) & (self.links.how != EXACT)
        self.partner = np.where(taken, -1, self.links.partner)
        self.partner[self.listed] = self.places
        self.linked = int((self.partner >= 0).sum())
        self.share = self.linked / len(self.codes)
        self.used = float(np.isin(self.rows, [*self.partner, *self.places]).mean())

    def _given_polygons(self) -> np.ndarray:
        wanted, known = self.given["polygon"].tolist(), self.text.to_numpy()[self.rows]
        if not wanted:
            return np.zeros(0, np.intp)
        at = with_lost_letters(positions_in(wanted, known), wanted, known.tolist())
        places = np.where(at >= 0, self.rows[at.clip(0)], -1)
        for row in np.flatnonzero(at < 0):
            numbered = _NUMBERED.fullmatch(wanted[row])
            feature = int(numbered[2]) - 1 if numbered else self.links.partner[self.listed[row]]
            if 0 <= feature < len(self.text):
                name, held = numbered[1] if numbered else wanted[row], self.text.iloc[[feature]]
                if positions_in([name], held.to_numpy())[0] == 0:
                    places[row] = self.links.polygon[feature]
        return places

    def _labels(self) -> pd.Series:
        """What links.csv calls each polygon."""
        labels = self.text.iloc[self.rows]
        repeats = positions_in(labels, labels.to_numpy()) < 0
        return labels.where(~repeats, labels + " #" + (self.rows + 1).astype(str).astype(object))

    def match(self) -> Match:
        labels, links = self._labels(), self.links
        self._refuse_unknown(labels)
        unlisted = np.setdiff1d(np.arange(len(self.codes)), self.listed)
        area, place = (
            np.append(self.listed, unlisted),
            np.append(self.places, self.partner[unlisted]),
        )
        wanted = pd.DataFrame({"area": self.codes[area], "listed": False})
        wanted["label"] = labels.reindex(place, fill_value="").to_numpy()
        wanted["key"] = np.where(place >= 0, place, -1 - area).astype(str).astype(object)
        # A polygon takes its area's code if it is that area alone, or has its very code or name.
        is_alone = ~wanted["area"].duplicated(keep=False) & ~wanted["key"].duplicated(keep=False)
        is_exact = (links.how[area] == EXACT) & (links.partner[area] == place)
        own = wanted[is_alone | is_exact].set_index("area")["key"]
        features = pd.Series(
            np.where(links.polygon < 0, "", links.polygon.astype(str)), dtype=object
        )
        inexact = pd.DataFrame({"area": wanted["area"], "polygon": wanted["label"]})
        inexact = inexact.assign(match=np.where(place < 0, NONE, links.how[area]), candidates="")
        spare = set(self.rows.tolist()) - set(place.tolist())
        names = labels.to_dict()
        inexact.loc[place < 0, "candidates"] = [
            " | ".join([names[row] for row in links.candidates(at) if row in spare][:_CANDIDATES])
            for at in area[place < 0]
        ]
        shown = (place < 0) | (~is_exact & ~np.isin(area, self.listed))
        level, columns = levels(self.areas)[0], (links.column, links.parent_column)
        return Match(level, links.by, *columns, features, own, wanted, inexact=inexact[shown])

    def _refuse_unknown(self, labels: pd.Series) -> None:
        lost = self.given[(self.places < 0) & (self.given["polygon"] != "")]
        if len(lost):
            near = near_matches(lost["polygon"].iloc[0], labels)
            sought = (f"{row.area}, sought as {row.polygon!r}" for row in lost.itertuples())
            raise InputError(
                f"the links name no one polygon of the column {self.links.column!r} for "
                + listing(sought),
                fix=(f"Did you mean {' or '.join(near)}? " if near else "")
                + "Correct the links, or leave the polygon blank to leave the area off the map",
            )


def _best_column(
    linker: NameLinker,
    given: pd.DataFrame,
    exact: list[Match],
    named: list[ColumnLinks],
    *,
    is_asked: bool,
) -> _Partial | None:
    """The column that links most areas, unless the polygons are plainly of other areas."""
    by_name = max(named, key=lambda links: links.linked, default=None)
    coded = [_by_code(m) for m in exact if m.by == "code" and m.found.any()]
    if linker.has_names and (linker.areas["area"].values == linker.areas["name"].values).all():
        coded = [links for links in coded if links.column not in {each.column for each in named}]
    if by_name and by_name.linked > len(linker.names) / 2:  # two lists of numbers meet by chance
        coded = [links for links in coded if links.agreement(by_name) > 0.5]
    found = []
    for links in (*coded, *named):
        for other in named:
            if other is not links and links.linked:
                links.add(other)
        each = _Partial(linker.areas, links, linker.texts[links.column], given)
        if _fits(each, by_name, is_asked=is_asked):
            own = int(((links.partner >= 0) & (links.how == EXACT)).sum())
            found.append((((each.places >= 0).sum(), each.linked, own), each))
    return max(found, key=lambda entry: entry[0])[1] if found else None


def _fits(partial: _Partial, by_name: ColumnLinks | None, *, is_asked: bool) -> bool:
    """Whether the polygons are of these areas: most of the one or of the other are linked."""
    links, count = partial.links, len(partial.codes)
    settled = len(np.union1d(np.flatnonzero(partial.partner >= 0), partial.listed))
    share, used = settled / count, partial.used
    if not partial.linked:
        return False
    if is_asked or len(partial.listed) > count / 2:
        return share >= 0.5 or used > _MOSTLY
    is_confirmed = by_name is not None and by_name.linked >= partial.linked / 10
    if links.by == "code" and _are_serial(partial.text) and not is_confirmed:
        # Any other list of numbers would meet these, and more so if the names are all different.
        has_names = by_name is not None and len(set(by_name.polygon)) > len(partial.rows) / 2
        return min(share, used) >= (_MOSTLY if has_names else 0.5) and max(share, used) > _MOSTLY
    # Names in another script are often missed, so there a lower share is no sign of other areas.
    is_hard = (links.how[links.partner >= 0] != EXACT).sum() > links.linked / 2
    return (
        share >= _ENOUGH or used > _MOSTLY or (share >= 0.5 and (is_hard or count - settled <= 3))
    )


def _are_serial(text: pd.Series) -> bool:
    """Whether codes are small numbers, or take up most of the numbers below their greatest."""
    numbers = pd.to_numeric(text[text != ""], errors="coerce").drop_duplicates()
    if numbers.isna().any():
        return False
    return bool(numbers.max() < 1000 or numbers.max() < 2 * len(numbers))


def _by_code(match: Match) -> ColumnLinks:
    polygon = polygons_of(match.features)
    rows = pd.Series(polygon, match.features)[polygon >= 0]
    own = match.own.where(~match.own.duplicated(keep=False), "")
    partner = rows[~rows.index.duplicated()].reindex(own, fill_value=-1).to_numpy(copy=True)
    how = np.full(len(partner), EXACT, dtype=object)
    spare = rows[~rows.isin(partner)].drop_duplicates()

    def candidates(area: int) -> list[int]:
        return spare[near_matches(match.own.iloc[area], spare.index[:200])].tolist()

    return ColumnLinks(match.column, "code", None, polygon, partner, how, candidates)
