"""The user's own shapes: their codes, names and columns, and the land that each stands for."""

import re
from typing import Literal, NamedTuple, get_args

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from popcube.errors import InputError, choose_from, in_file, listing
from popcube.geo.catchments import LONGEST_RADIUS_KM, circles, nearest_land
from popcube.geo.files import option_named
from popcube.geo.polygons import (
    WGS84,
    PolygonSource,
    attribute_columns,
    column_text,
    holds_points,
    read_polygons,
)
from popcube.geo.shapes import dissolve

Overlap = Literal["shared", "full", "nearest"]
SLIVER = 0.01


class Targets(NamedTuple):
    """Shapes to count people in, and the rule for the people who lie in several."""

    polygons: gpd.GeoDataFrame  # name, geometry; indexed by code
    columns: pd.DataFrame  # the user's own, indexed alike
    overlap: Overlap
    of_points: bool
    sliver: float  # the share of a polygon below which a gap or an overlap is a drawing error
    warnings: list[str]


def read_targets(
    source: PolygonSource,
    *,
    key: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    prefix: str = "",
    overlap: Overlap | None = None,
    radius_km: float | None = None,
    areas: np.ndarray | None = None,
) -> Targets:
    """One polygon for each key. Points serve too where the ``areas`` that they lie in are given."""
    _check_options(overlap, radius_km)
    features, warnings = read_polygons(
        source, layer=layer, crs=crs, prefix=prefix, points=areas is not None
    )
    shapes = features.geometry.to_numpy()
    of_points = holds_points(shapes)
    overlap = overlap or ("full" if of_points else "shared")
    with in_file(source):
        _check_rule(of_points, overlap, radius_km)
        codes = _codes(features, key)
        index, found = pd.factorize(codes)
        if of_points and areas is not None:
            shapes = _catchments(shapes, index, overlap, radius_km, areas)
        else:
            shapes = dissolve(shapes, index, len(found))
    first = np.unique(index, return_index=True)[1]
    labels = pd.Index(found, name="area", dtype=object)
    names = _names(features.drop(columns=key or [], errors="ignore"), index, codes)
    polygons = gpd.GeoDataFrame(
        {"name": names.to_numpy()[first]}, labels, geometry=shapes, crs=WGS84
    )
    if len(blank := labels.difference(codes[features.geometry.notna()], sort=False)):
        warnings.append(f"Features without a geometry have empty values: {listing(blank)}.")
    columns = _steady_columns(features, index, first).set_axis(labels)
    sliver = SLIVER if radius_km is None else 0.0  # the gaps between circles are all real
    return Targets(polygons, columns, overlap, of_points, sliver, warnings)


def _check_options(overlap: str | None, radius_km: float | None) -> None:
    if overlap not in (None, *get_args(Overlap)):
        fix = choose_from(str(overlap), get_args(Overlap))
        raise InputError(f"{overlap!r} is not a choice", place="overlap", fix=fix)
    is_number = isinstance(radius_km, int | float | np.number)
    if radius_km is not None and not (is_number and 0.001 <= radius_km <= LONGEST_RADIUS_KM):
        fix = f"Give kilometres, not metres, from 0.001 to {LONGEST_RADIUS_KM:,.0f}"
        raise InputError(f"the radius is {radius_km!r}", place="radius_km", fix=fix)


def _check_rule(of_points: bool, overlap: Overlap, radius_km: float | None) -> None:
    if of_points and radius_km is None and overlap != "nearest":
        raise InputError(
            "these are points, and a point holds nobody",
            fix=f"Give them a radius with {option_named('radius_km')}, or give everyone to the "
            "nearest with --overlap nearest",
        )
    if not of_points and (radius_km is not None or overlap == "nearest"):
        asked = "--overlap nearest" if radius_km is None else "--radius-km"
        cause = f"these are polygons, and {asked} is for points"
        raise InputError(cause, fix="Leave it out, or give a layer of points")


def _catchments(
    shapes: np.ndarray,
    index: np.ndarray,
    overlap: Overlap,
    radius_km: float | None,
    areas: np.ndarray,
) -> np.ndarray:
    """The land of each key's points. Points at one spot get the same land."""
    points, feature = shapely.get_coordinates(shapes, return_index=True)
    if overlap != "nearest" and radius_km is not None:
        land = circles(points, radius_km)
    else:
        spots, spot = np.unique(points.round(7), axis=0, return_inverse=True)
        land = nearest_land(spots, radius_km, areas)[spot.ravel()]
    return dissolve(land, index[feature], index.max() + 1)


def _codes(features: pd.DataFrame, key: str | None) -> pd.Series:
    """The key, or the first column called a code or id that never repeats, or else the numbers."""
    if key:
        codes = column_text(features, key)
        if (codes == "").any():
            place = f"feature {(codes == '').argmax() + 1}"
            raise InputError(f"{key} is empty", place=place, fix="Give each feature a value there")
        return codes
    for pattern in ("code", "^area$|id$"):
        for column in attribute_columns(features):
            if re.search(pattern, column, re.IGNORECASE) and features[column].dtype.kind != "f":
                text = column_text(features, column)
                if text.is_unique and (text != "").all():
                    return text
    return pd.Series(np.arange(1, len(features) + 1)).astype(str)


def _names(features: pd.DataFrame, index: np.ndarray, codes: pd.Series) -> pd.Series:
    """The first column of words that mostly tells the polygons apart, or else their codes."""
    columns = [name for name in attribute_columns(features) if features[name].dtype.kind == "O"]
    for column in sorted(
        columns, key=lambda name: (name.lower() != "name", "name" not in name.lower())
    ):
        text = column_text(features, column)
        steady = (text.groupby(index).transform("first") == text).all()
        words = text.str.contains(r"[^\W\d_]").mean() > 0.5
        if steady and words and text.nunique() > index.max() / 2:
            return text.where(text != "", codes)
    return codes


def _steady_columns(features: pd.DataFrame, index: np.ndarray, first: np.ndarray) -> pd.DataFrame:
    """Each key's row of the columns in which its features agree."""
    table = pd.DataFrame(features[attribute_columns(features)])
    if len(first) < len(table):
        texts = {name: column_text(table, name).to_numpy() for name in table}
        table = table[[name for name, text in texts.items() if (text[first][index] == text).all()]]
    return table.iloc[first]
