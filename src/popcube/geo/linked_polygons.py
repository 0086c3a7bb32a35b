"""Dissolve matched features into polygons, and give each a code and a name."""

import geopandas as gpd
import numpy as np
import pandas as pd

from popcube.geo.matching import Match
from popcube.geo.p_codes import standard_headers
from popcube.geo.polygons import WGS84, attribute_columns, column_text
from popcube.geo.shapes import dissolve


def linked_polygons(
    features: gpd.GeoDataFrame, match: Match, names: pd.Series, name_key: str | None
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """One polygon for each key, and the pairs of area and polygon.

    A polygon takes the code and name of the area that has its key. An area whose key no feature
    has gets a polygon without a geometry.
    """
    missing = match.wanted["key"][~match.found]
    keys = pd.concat([match.features, missing], ignore_index=True)
    features = features.reindex(keys.index)
    blank = (keys == "").to_numpy()
    rows = np.flatnonzero(blank)
    numbered = pd.Series([f"feature-{row + 1}" for row in rows], rows, dtype=object)
    keys = keys.where(~blank, "\n" + numbered)  # no real key starts so
    index, found = pd.factorize(keys.where(~blank | features.geometry.notna()))
    first = np.unique(index, return_index=True)[1][-len(found) :]
    labels = column_text(features, match.column).where(~blank, numbered).to_numpy()[first]

    own = _own_keys(match)
    owner = pd.Series(own.index, pd.Index(own, dtype=object), dtype=object).reindex(found)
    codes = owner.to_numpy(copy=True)
    spare = pd.isna(codes)
    codes[spare] = distinct_codes(labels[spare], names.index)
    place = found.get_indexer(match.wanted["key"])
    pairs = pd.DataFrame({"area": match.wanted["area"], "polygon": codes[place]}, dtype=object)

    given = name_key or next((c for c in attribute_columns(features) if c.lower() == "name"), None)
    titles = owner.map(names).astype(object).set_axis(codes)
    if given:
        written = pd.Series(column_text(features, given).to_numpy()[first], index=codes)
        written = written.where(written != "")
        titles = written.fillna(titles) if name_key else titles.fillna(written)
    if titles.isna().any():
        titles = titles.fillna(_names_of_parts(pairs, names)).fillna(pd.Series(labels, codes))
    shapes = dissolve(features.geometry.to_numpy(), index, len(found))
    kept = {"name": titles.to_numpy()}
    for column, header in standard_headers(features.columns).items():  # for a COD-PS workbook
        kept[header] = column_text(features, column).to_numpy()[first]
    frame = gpd.GeoDataFrame(kept, geometry=shapes, crs=WGS84)
    frame.index = pd.Index(codes, name="area", dtype=object)
    in_cube = pd.Series(names.index.get_indexer(pairs["area"])).groupby(place).min()
    order = np.argsort(in_cube.reindex(range(len(frame))).to_numpy(), kind="stable")
    return frame.iloc[order], pairs


def _own_keys(match: Match) -> pd.Series:
    """The key of the polygon that takes each area's code: its own, or its name's other spelling."""
    wanted, own = match.wanted, match.own.copy()
    alone = ~wanted["area"].duplicated(keep=False) & ~wanted["key"].duplicated(keep=False)
    listed = wanted[alone & wanted["listed"] & ~wanted["key"].isin(own)]
    if match.by == "code":
        listed = listed[~(listed["area"] + listed["label"]).str.contains(r"\d")]
    own[listed["area"]] = listed["key"].to_numpy()
    return own[~own.duplicated(keep=False)]


def distinct_codes(labels: np.ndarray, taken: pd.Index) -> np.ndarray:
    """Labels as codes that differ from each other and from ``taken``."""
    every = pd.Series([*taken.tolist(), *labels], dtype=object)
    while not every.is_unique:
        repeat = every.groupby(every).cumcount()
        every = every.where(repeat == 0, every + "-" + (repeat + 1).astype(str))
    return every.to_numpy()[len(taken) :]


def _names_of_parts(pairs: pd.DataFrame, names: pd.Series) -> pd.Series:
    named = pairs["area"].map(names).astype(object)
    part = " (part " + (pairs.groupby("area").cumcount() + 1).astype(str) + ")"
    named = named.where(~pairs["area"].duplicated(keep=False), named + part)
    merged = pairs["polygon"].duplicated(keep=False)
    joined = named[merged].groupby(pairs["polygon"]).agg(" + ".join)
    return pd.concat([named[~merged].set_axis(pairs["polygon"][~merged]), joined]).astype(object)
