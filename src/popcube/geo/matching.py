"""Pair features with areas exactly: by code, or by name within parent."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import levels
from popcube.cube.matching import plain_code, plain_name
from popcube.errors import InputError, listing, near_matches
from popcube.plain_words import Explained

By = Literal["code", "name"]
_JOINT = "\x1f"
_SHOWN = 8


@dataclass(frozen=True)
class Match:
    """One way to pair features with areas. Equal keys pair; a feature's key may be ""."""

    level: str
    by: By
    column: str
    parent_column: str | None
    features: pd.Series  # each feature's key
    own: pd.Series  # each area's key, by its code
    wanted: pd.DataFrame  # area, label, key, listed: a row for each polygon that an area needs
    elsewhere: tuple[str, ...] = ()  # areas whose namesake is said to lie in another parent
    inexact: pd.DataFrame | None = None  # area, polygon, match, candidates

    @cached_property
    def found(self) -> pd.Series:
        return self.wanted["key"].isin(self.features[self.features != ""])

    @property
    def confused(self) -> pd.DataFrame:
        """The areas that this key cannot tell apart."""
        unlisted = self.wanted[~self.wanted["listed"]]
        return unlisted[unlisted["key"].duplicated(keep=False)]

    @property
    def complete(self) -> bool:
        return bool(self.found.all()) and self.confused.empty

    def pairs(self) -> set[tuple[str, int]]:
        features = pd.DataFrame({"key": self.features, "row": range(len(self.features))})
        paired = self.wanted.merge(features, on="key")
        return set(zip(paired["area"], paired["row"], strict=True))

    def doubts(self) -> list[str]:
        """Warnings of what a match by name may have got wrong."""
        warnings: list[str] = []
        repeated = self.wanted["key"].isin(self.features[self.features.duplicated()])
        if self.by == "name" and repeated.any():
            names = listing(self.wanted["label"][repeated].unique())
            text = f"Features that share a name were united: {names}."
            # Where most names repeat, the features are parts of the areas, and not namesakes.
            warnings.append(
                Explained(text, weight="technical" if repeated.mean() > 0.5 else "background")
            )
        if self.elsewhere:
            text = "These areas were matched by name alone, though the polygons name another parent"
            warnings.append(Explained(f"{text}: {listing(self.elsewhere)}."))
        return warnings

    def __str__(self) -> str:
        within = f" within {self.parent_column!r}" if self.parent_column else ""
        return f"{self.level} {self.by}s in the column {self.column!r}{within}"


def _keys(labels: pd.Series, by: By, keep_zeros: bool = False) -> pd.Series:
    keys = labels.tolist()
    if by == "name":
        keys = [plain_name(name) for name in keys]
    elif not keep_zeros:
        keys = [plain_code(code) for code in keys]
    return pd.Series(keys, labels.index, dtype=object)


def exact_matches(
    areas: xr.Dataset,
    texts: dict[str, pd.Series],
    links: pd.DataFrame,
    columns: list[str],
    parents: list[str],
    only: By | None,
    needs_parent: bool,
) -> Iterator[Match]:
    """Each way to pair one level's areas with features whose code or name is the same."""
    level, *higher = levels(areas)
    if needs_parent and not higher:
        return
    codes = pd.Index(areas["area"].values, dtype=object)  # so that the cube's own texts are shared
    ways: list[tuple[By, str]] = [("code", "area"), ("code", f"{level}_code"), ("name", "name")]
    for by, coord in ways:
        if coord not in areas.coords or only not in (None, by) or (needs_parent and by == "code"):
            continue
        labels = pd.Series(areas[coord].values, index=codes, dtype=object)
        # Leading zeros count only where they alone tell two codes apart.
        as_codes = _keys(labels, "code")
        keep_zeros = as_codes.nunique() < labels.nunique()
        own = as_codes if by == "code" and not keep_zeros else _keys(labels, by, keep_zeros)
        is_unlisted = ~labels.index.isin(links["area"])
        unlisted = labels[is_unlisted]
        wanted = pd.DataFrame(
            {
                "area": pd.Series(links["area"].tolist() + unlisted.index.tolist(), dtype=object),
                "label": pd.Series(links["polygon"].tolist() + unlisted.tolist(), dtype=object),
                "listed": [True] * len(links) + [False] * len(unlisted),
            }
        )
        listed = _keys(links["polygon"], by, keep_zeros)
        wanted["key"] = pd.Series(listed.tolist() + own[is_unlisted].tolist(), dtype=object)
        for column in columns:
            match = Match(
                level, by, column, None, _keys(texts[column], by, keep_zeros), own, wanted
            )
            if by == "code" or not higher or not match.found.any():
                yield match
                continue
            within = [
                found
                for parent in parents
                if parent != column
                for found in _within_parents(match, areas, parent, texts[parent])
                if needs_parent or found.found.any()
            ]
            yield from within
            # Without a parent, a namesake elsewhere would be dissolved into the area.
            if not needs_parent and not any(found.complete for found in within):
                inside = max((found.found for found in within), key=np.sum, default=match.found)
                doubted = match.wanted["label"][~inside] if inside.mean() >= 0.5 else ()
                yield replace(match, elsewhere=tuple(doubted))


def _within_parents(match: Match, areas: xr.Dataset, column: str, text: pd.Series) -> list[Match]:
    found = []
    for level in levels(areas)[1:]:
        for coord in (c for c in (level, f"{level}_name", f"{level}_code") if c in areas.coords):
            labels = pd.Series(areas[coord].values, index=match.own.index)
            ours, theirs = (_keys(_keys(side, "name"), "code") for side in (labels, text))
            features = (theirs + _JOINT + match.features).where(match.features != "", "")
            keys = match.wanted["area"].map(ours).astype(object) + _JOINT + match.wanted["key"]
            own, wanted = ours + _JOINT + match.own, match.wanted.assign(key=keys)
            found.append(Match(match.level, "name", match.column, column, features, own, wanted))
    return found


def counts_rows(match: Match, text: pd.Series) -> bool:
    """Whether a column may only number the features, and so match numeric codes by chance."""
    if re.search(f"code|^area$|^{match.level}$", match.column, re.IGNORECASE):
        return False
    counters = (np.arange(start, start + len(text)).astype(str) for start in (0, 1))
    counts = any((text.to_numpy() == counter).all() for counter in counters)
    return counts or bool(re.fullmatch(r"(ogc_)?fid|objectid(_\d)?|gid", match.column.lower()))


def belied_by_names(match: Match, others: list[Match]) -> bool:
    """Whether a match by code gives most areas a polygon other than the one with their name."""
    named = [m for m in others if m.by == "name" and not m.complete and m.found.mean() > 0.5]
    if match.by != "code" or not named:
        return False
    best = max(named, key=lambda other: other.found.sum())
    pairs = best.pairs()
    same = {area for area, _ in pairs & match.pairs()}
    return len(same) < len({area for area, _ in pairs}) / 2


def agreed(matches: list[Match]) -> Match:
    """The first of several complete matches, if none pairs the polygons differently."""
    best = matches[0]
    pairs = best.pairs()
    for other in matches[1:]:
        # A name also catches namesakes that a code rightly leaves out: that is no dispute.
        if not pairs <= other.pairs():
            raise InputError(
                f"the {best} and the {other} both fit, but pair the polygons differently",
                fix=f"Choose with the option `key` (--key {best.column} or --key {other.column})",
            )
    return best


def no_match(tried: list[Match], texts: dict[str, pd.Series], areas: list[xr.Dataset]) -> Exception:
    """The refusal of polygons that are plainly of other areas."""

    def merit(match: Match) -> tuple[bool, float]:
        trusted = match.found.any() and not counts_rows(match, texts[match.column])
        return bool(trusted), match.found.mean() - len(match.confused) / len(match.wanted) / 2

    best = max(tried, key=merit, default=None)
    if best is None or not best.found.any():
        samples = listing((f"{column} ({text.iloc[0]!r})" for column, text in texts.items()), 12)
        code, name = areas[0]["area"].values[0], areas[0]["name"].values[0]
        return InputError(
            f"no column matches the cube's codes (such as {code!r}) or names (such as {name!r}); "
            f"the columns are {samples}",
            fix="Give polygons of these areas, or pair them in a `links` table (area, polygon)",
        )
    if best.complete:
        return InputError(
            f"only the column {best.column!r} fits the codes, and it may just number the rows",
            fix=f"If it does hold the codes, say so with the option `key` (--key {best.column})",
        )
    missing = best.wanted[~best.found]
    if missing.empty:
        return InputError(
            f"the {best} repeat: {listing(best.confused['label'].unique())}",
            fix="Name the column of parents with the option `parent_key` (--parent-key), "
            "or pair these areas with polygons in a `links` table (area, polygon)",
        )
    level = next(level for level in areas if levels(level)[0] == best.level)
    names = pd.Series(level["name"].values, index=level["area"].values)
    spare = texts[best.column][~best.features.isin(best.wanted["key"])]
    choices = (spare if len(spare) else texts[best.column]).unique()
    near = [near_matches(label, choices) for label in missing["label"][:_SHOWN]]
    return InputError(
        without_polygons(best, names, missing["area"].tolist(), near),
        fix="These seem to be polygons of other areas. If they are not, name their column (--key), "
        "or pair them in a `links` table (--links: area, polygon). To share people out over other "
        "areas, give the census's own polygons, and then use `popcube export --onto`",
    )


def without_polygons(match: Match, names: pd.Series, lost: list[str], near: list[list[str]]) -> str:
    """Say which areas have no polygon, and which polygons are ``near`` to the first few."""
    shown = [
        (code if names[code] == code else f"{code} {names[code]}")
        + (f" (near: {', '.join(labels)})" if labels else "")
        for code, labels in zip(lost[:_SHOWN], near, strict=False)
    ]
    more = f"; and {len(lost) - _SHOWN:,} more" if len(lost) > _SHOWN else ""
    count = f"{len(set(lost)):,} of {len(names):,} areas"
    return f"{count} have no polygon among the {match}: {'; '.join(shown)}{more}"
