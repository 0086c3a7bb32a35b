"""Share areas out over other polygons by their overlap in an equal-area projection."""

import re
from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from popcube.errors import InputError, choose_from, file_of, in_file, listing, sentences
from popcube.geo.boundaries import Boundaries, distinct_codes
from popcube.geo.polygons import WGS84, PolygonSource, attribute_columns, column_text, read_polygons
from popcube.geo.shapes import dissolve, multipolygons, shared_km2

Outside = Literal["keep", "nearest"]
OUTSIDE = "outside"  # the code of the row that holds the people under no polygon
_SLIVER = 0.01  # gaps and overlaps below this share of a polygon are taken for drawing errors


def overlap_weights(
    source_polygons: PolygonSource,
    target_polygons: PolygonSource,
    *,
    source_key: str,
    target_key: str,
) -> pd.DataFrame:
    """The share of each source that lies in each target: columns source, target and weight.

    Each source's weights sum to 1: what no target covers is spread over those that it touches, and
    a source that touches none is refused. ``attrs["warnings"]`` says what was mended or spread.

    >>> old = gpd.GeoDataFrame({"id": ["A"]}, geometry=[shapely.box(0, 0, 4, 1)], crs=4326)
    >>> parts = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 4, 1)]
    >>> new = gpd.GeoDataFrame({"id": ["x", "y"]}, geometry=parts, crs=4326)
    >>> overlap_weights(old, new, source_key="id", target_key="id").round(6).values.tolist()
    [['A', 'x', 0.25], ['A', 'y', 0.75]]
    """
    sources, warnings = _keyed(source_polygons, source_key)
    targets, repairs = _keyed(target_polygons, target_key)
    table, overlapping = _shares(sources, targets)
    covered = _covered(table, len(sources))
    if (covered == 0).any():
        raise InputError(
            f"the areas {listing(sources.index[covered == 0])} touch none of the new polygons",
            file=file_of(source_polygons),
            fix="Check that both layers cover the same country and name their coordinate systems",
        )
    weights = pd.DataFrame(
        {
            "source": sources.index[table["source"]],
            "target": targets.index[table["target"]],
            "weight": table["share"].to_numpy() / covered[table["source"]],
        }
    )
    weights.attrs["warnings"] = [*warnings, *repairs, *overlapping, *_partly(sources, covered)]
    return weights


def apportioned(
    boundaries: Boundaries,
    polygons: PolygonSource,
    *,
    key: str | None = None,
    layer: str | None = None,
    outside: Outside = "keep",
) -> Boundaries:
    """The same areas, linked to any other polygons by overlap.

    Features that share a ``key`` are one polygon; without one, each feature is. The people under
    no polygon are kept in a row of their own, or given to the ``nearest``.
    """
    if outside not in ("keep", "nearest"):
        fix = choose_from(str(outside), ["keep", "nearest"])
        raise InputError(f"{outside!r} is not a choice", place="outside", fix=fix)
    sources = boundaries.polygons[boundaries.polygons.index.isin(boundaries.links["polygon"])]
    targets, repairs = _keyed(polygons, key, layer)
    count = len(targets)
    table, overlapping = _shares(sources, targets)
    if table.empty:
        raise InputError(
            "these polygons overlap none of the areas",
            file=file_of(polygons),
            fix="Check that they cover the same country and name their coordinate system",
        )
    warnings = [*boundaries.warnings, *(f"New polygons: {text}" for text in repairs), *overlapping]
    covered = _covered(table, len(sources))
    if outside == "nearest":
        warnings += _partly(sources, covered)
        table = pd.concat([table, _nearest(sources, targets, covered == 0)])
        covered = _covered(table, len(sources))
    spread = covered > (0 if outside == "nearest" else 1 - _SLIVER)
    table["share"] /= np.where(spread, covered, 1)[table["source"]]
    if (left := np.flatnonzero(~spread)).size:
        rest = pd.DataFrame({"source": left, "target": len(targets), "share": 1 - covered[left]})
        code = distinct_codes(np.array([OUTSIDE]), targets.index)
        row = gpd.GeoDataFrame({"name": ["Outside the polygons"]}, code, geometry=[None], crs=WGS84)
        table, targets = pd.concat([table, rest]), pd.concat([targets, row]).rename_axis("area")
        warnings.append(
            f"The row '{code[0]}' holds the people under no polygon, from the areas "
            f"{listing(sources.index[left])}."
            + (" --outside nearest gives them to the polygons." if outside == "keep" else "")
        )
    if (idle := np.bincount(table["target"], minlength=len(targets)) == 0).any():
        warnings.append(f"Polygons over no area have empty values: {listing(targets.index[idle])}.")
    steps = [*boundaries.steps, f"Apportioned to {count - idle.sum():,} polygons by overlap."]
    assumed = "Counts are apportioned by overlap, as if people were spread evenly in each area"
    links = _through(boundaries.links, sources.index, targets.index, table)
    note = sentences(boundaries.note, assumed)
    return Boundaries(targets, links, boundaries.level, "overlap", note, steps, warnings, True)


def _through(
    links: pd.DataFrame, sources: pd.Index, targets: pd.Index, table: pd.DataFrame
) -> pd.DataFrame:
    """Links from areas to sources, and from sources to targets, as one step."""
    area, codes = pd.factorize(links["area"])
    steps = links[["weight", "land"]].assign(
        area=area, source=sources.get_indexer(links["polygon"])
    )
    paths = steps.merge(table, on="source")
    paths[["weight", "land"]] = paths[["weight", "land"]].mul(paths["share"], axis=0)
    joined = paths.groupby(["area", "target"], as_index=False)[["weight", "land"]].sum()
    joined["weight"] /= joined.groupby("area")["weight"].transform("sum")
    named = joined.assign(area=codes[joined["area"]], polygon=targets[joined["target"]])
    return named[["area", "polygon", "weight", "land"]]


def _keyed(
    source: PolygonSource, key: str | None, layer: str | None = None
) -> tuple[gpd.GeoDataFrame, list[str]]:
    """One polygon for each key, with its name."""
    features, warnings = read_polygons(source, layer=layer)
    numbers = pd.Series(np.arange(1, len(features) + 1)).astype(str)
    with in_file(source):
        codes = column_text(features, key) if key else _own_codes(features, numbers)
        if (codes == "").any():
            place = f"feature {(codes == '').argmax() + 1}"
            raise InputError(f"{key} is empty", place=place, fix="Give each feature a value there")
    index, found = pd.factorize(codes)
    names = _own_names(features.drop(columns=key or [], errors="ignore"), index, codes)
    shapes = dissolve(features.geometry.to_numpy(), index, len(found))
    labelled = pd.Index(found, name="area", dtype=object)
    return gpd.GeoDataFrame(
        {"name": names.to_numpy()[np.unique(index, return_index=True)[1]]},
        labelled,
        geometry=shapes,
        crs=WGS84,
    ), warnings


def _own_codes(features: pd.DataFrame, numbers: pd.Series) -> pd.Series:
    """The first column that is called a code and never repeats, or else the features' numbers."""
    for pattern in ("code", "^area$|id$"):
        for column in attribute_columns(features):
            if re.search(pattern, column, re.IGNORECASE) and features[column].dtype.kind != "f":
                text = column_text(features, column)
                if text.is_unique and (text != "").all():
                    return text
    return numbers


def _own_names(features: pd.DataFrame, index: np.ndarray, codes: pd.Series) -> pd.Series:
    """The first column of words that mostly tells the polygons apart, or else their codes."""
    columns = [name for name in attribute_columns(features) if features[name].dtype.kind == "O"]
    for column in sorted(columns, key=lambda name: "name" not in name.lower()):
        text = column_text(features, column)
        steady = (text.groupby(index).transform("first") == text).all()
        words = text.str.contains(r"[^\W\d_]").mean() > 0.5
        if steady and words and text.nunique() > index.max() / 2:
            return text.where(text != "", codes)
    return codes


def _shares(sources: gpd.GeoDataFrame, targets: gpd.GeoDataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The share of each source under each target, by position, and a warning if targets overlap."""
    shapes = np.concatenate([sources.geometry.to_numpy(), targets.geometry.to_numpy()])
    count = len(sources)
    one, other = shapely.STRtree(shapes[count:]).query(shapes)
    other += count
    one, other = one[one < other], other[one < other]
    areas, sizes = shared_km2(shapes, one, other)
    crossed = (one >= count) & (areas > _SLIVER * np.minimum(sizes[one], sizes[other]))
    doubled = np.union1d(one[crossed], other[crossed])
    clean = (areas > 0) & (one < count) & ~np.isin(other, doubled)
    table = pd.DataFrame({"source": one, "target": other - count, "area": areas})[clean]
    warnings = []
    if doubled.size:
        table = pd.concat([table, _shared_once(shapes[:count], shapes[doubled], doubled - count)])
        warnings.append(
            "Polygons that overlap each other share the people there equally: "
            f"{listing(targets.index[doubled - count])}."
        )
    table = table.sort_values(["source", "target"], ignore_index=True)
    table["share"] = table.pop("area") / sizes[table["source"]]
    return table, warnings


def _shared_once(sources: np.ndarray, targets: np.ndarray, places: np.ndarray) -> pd.DataFrame:
    """Overlaps with targets that overlap: each piece is divided among the targets over it."""
    borders = shapely.get_parts(shapely.union_all(shapely.boundary(targets)))
    pieces = shapely.get_parts(shapely.polygonize(borders))
    piece, target = shapely.STRtree(targets).query(shapely.point_on_surface(pieces), "intersects")
    owners = pd.DataFrame({"piece": piece, "target": places[target]})
    owners["part"] = 1 / np.bincount(piece)[piece]
    source, piece = shapely.STRtree(pieces).query(sources)
    shapes = np.concatenate([sources, multipolygons(pieces)])
    areas = shared_km2(shapes, source, piece + len(sources))[0]
    found = pd.DataFrame({"source": source, "piece": piece, "area": areas})[areas > 0]
    found = found.merge(owners, on="piece")
    found["area"] *= found["part"]
    return found.groupby(["source", "target"], as_index=False)["area"].sum()


def _covered(table: pd.DataFrame, sources: int) -> np.ndarray:
    return np.bincount(table["source"], table["share"], sources)


def _partly(sources: gpd.GeoDataFrame, covered: np.ndarray) -> list[str]:
    short = sources.index[(covered < 0.9) & sources.geometry.notna()]
    if short.empty:
        return []
    return [
        "Areas of which the new polygons cover under 90% gave them all their people: "
        f"{listing(short)}."
    ]


def _nearest(sources: gpd.GeoDataFrame, targets: gpd.GeoDataFrame, far: np.ndarray) -> pd.DataFrame:
    tree = shapely.STRtree(targets.geometry.to_numpy())
    source, target = tree.query_nearest(sources.geometry.to_numpy()[far], all_matches=False)
    return pd.DataFrame({"source": np.flatnonzero(far)[source], "target": target, "share": 1.0})
