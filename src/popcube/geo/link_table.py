"""The table of links that a user gives, and the one that a run leaves to be checked."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import levels
from popcube.cube.inexact import LOST, SHORTER, SPELLING, Pairing
from popcube.cube.matching import positions_in, spellings_of
from popcube.errors import InputError, choose_from, listing
from popcube.geo.matching import Match, without_polygons
from popcube.geo.polygons import column_text
from popcube.plain_words import Explained

GIVEN, NONE = "given", "none"  # in the column `match`, beside the matcher's own words


def read_links(links: Path | str | pd.DataFrame | None) -> pd.DataFrame:
    """The columns area, polygon and any others. A blank polygon leaves its area undrawn."""
    empty = pd.DataFrame({"area": [], "polygon": []}, dtype=object)
    if links is None:
        return empty
    from popcube.tables import read_frame

    try:
        table = read_frame(links, required=("area", "polygon"))
    except InputError as error:
        if "no rows" in error.cause:  # as a run leaves it where every link is exact
            return empty
        raise
    if "weight" in table:
        table = read_frame(links, required=("area", "polygon"), numeric=("weight",))
    table = table.reset_index(drop=True)
    table = table.assign(area=column_text(table, "area"), polygon=column_text(table, "polygon"))
    _refuse(table, table["area"] == "", "lacks its area")
    if "weight" in table:
        is_bad = table["weight"].lt(0) | np.isinf(table["weight"])
        _refuse(table, is_bad, "has a weight below 0, or infinite")
    return table


def _refuse(table: pd.DataFrame, rows: pd.Series, fault: str) -> None:
    if rows.any():
        row = table[rows].iloc[0]
        cause = f"the link from {row['area']!r} to {row['polygon']!r} {fault}"
        raise InputError(cause, fix="Correct that row")


def levels_listed(
    areas: list[xr.Dataset], table: pd.DataFrame
) -> list[tuple[xr.Dataset, pd.DataFrame]]:
    """Each level that has every area of the table, and the table in that level's codes."""
    if table.empty:
        return [(level, table) for level in areas]
    written = [level for level in areas if table["area"].isin(level["area"].values).all()]
    areas = written or areas
    found = [_positions(table["area"], level) for level in areas]
    if not any((at >= 0).all() for at in found):
        best = int(np.argmax([(at >= 0).sum() for at in found]))
        unknown = table["area"][found[best] < 0].unique()
        fix = choose_from(unknown[0], areas[best]["area"].values)
        raise InputError(f"the cube has no area {listing(unknown)}", place="links", fix=fix)
    return [
        (level, _recoded(table, level["area"].values[at]))
        for level, at in zip(areas, found, strict=True)
        if (at >= 0).all()
    ]


def _positions(wanted: pd.Series, level: xr.Dataset) -> np.ndarray:
    at = positions_in(wanted, *spellings_of(level, levels(level)[0]))
    return with_lost_letters(at, wanted.tolist(), level["area"].values.tolist())


def with_lost_letters(at: np.ndarray, wanted: list[str], known: list[str]) -> np.ndarray:
    """Find the labels that a spreadsheet saved with ? for the letters that its code page lacks."""
    damaged = list(
        {text for text, place in zip(wanted, at, strict=True) if "?" in text and place < 0}
    )
    if not damaged:
        return at
    pairing = Pairing(damaged, known)
    found = dict(zip(damaged, np.where(pairing.how == LOST, pairing.partner, -1), strict=True))
    return np.array([found.get(text, place) for text, place in zip(wanted, at, strict=True)])


def _recoded(table: pd.DataFrame, codes: np.ndarray) -> pd.DataFrame:
    table = table.assign(area=pd.Series(codes.tolist(), table.index, dtype=object))
    is_blank = table["polygon"] == ""
    table = table[~is_blank | ~table["area"].isin(table["area"][~is_blank])]
    _refuse(table, table.duplicated(["area", "polygon"]), "is given twice")
    return table.reset_index(drop=True)


def to_review(
    inexact: pd.DataFrame | None, given: pd.DataFrame, areas: xr.Dataset, people: pd.Series
) -> pd.DataFrame:
    """The links that were given or are not exact, for a reader. Areas with none come first."""
    kept = given.filter(["area", "polygon", "weight"])[given["polygon"] != ""]
    table = pd.concat([inexact, kept.assign(match=GIVEN, candidates="")], ignore_index=True)
    at = people.index.get_indexer(table["area"])
    table["name"] = areas["name"].values[at]
    table["people"] = people.to_numpy()[at].round().astype(int)
    if higher := levels(areas)[1:]:
        parent = next((f"{h}_name" for h in higher if f"{h}_name" in areas.coords), higher[0])
        table["parent"] = areas[parent].values[at]
    columns = ["area", "polygon", "weight", "match", "name", "parent", "people", "candidates"]
    return table.iloc[np.lexsort((at, table["match"] != NONE))].filter(columns)


def inexact_warning(review: pd.DataFrame, *, of_old_map: bool = False) -> list[str]:
    """Say which links rest on more than an equal code or name, the least certain first."""
    rows = review[~review["match"].isin([GIVEN, NONE])]
    rows = rows.iloc[np.argsort(~rows["match"].isin([SPELLING, SHORTER]), kind="stable")]
    pairs = rows["name"].astype(str) + " to " + rows["polygon"].astype(str)
    text = f"linked to a polygon that is not named exactly as they are ({len(rows):,})"
    if of_old_map:
        text = f"Areas of the earlier census {text}: {listing(pairs, most=10)}."
    else:
        text = (
            f"Areas {text}: {listing(pairs, most=3)}. A run lists them in links.csv, to be "
            "corrected and given back with --links."
        )
    return [Explained(text, weight="background")] if len(rows) else []


def refuse_unlinked(match: Match, names: pd.Series, given: pd.DataFrame) -> None:
    """Refuse the areas that have no polygon, unless the links say that they have none."""
    if match.inexact is None:
        return
    lost = match.inexact[match.inexact["match"] == NONE]
    lost = lost[~lost["area"].isin(given["area"])]
    if len(lost):
        near: list[list[str]] = [each.split(" | ") if each else [] for each in lost["candidates"]]
        raise InputError(
            without_polygons(match, names, lost["area"].tolist(), near),
            fix="Pair them in a `links` table (--links: area, polygon), where a blank polygon "
            "leaves an area off the map. `popcube run` writes that table for you",
        )
