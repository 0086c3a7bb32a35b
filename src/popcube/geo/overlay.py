"""Share the people of areas out over other shapes. docs/surfaces.md describes the rules."""

from dataclasses import replace
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from popcube.errors import InputError, choose_from, file_of, listing, sentences
from popcube.geo.boundaries import Boundaries
from popcube.geo.linked_polygons import distinct_codes
from popcube.geo.messages import naming
from popcube.geo.polygons import WGS84, PolygonSource
from popcube.geo.shapes import square_km
from popcube.geo.shares import (
    Shares,
    counted_by_nearest,
    counted_in_full,
    counted_once,
    is_whole,
    weighed,
)
from popcube.geo.surface_checks import surface_faults
from popcube.geo.surfaces import Surface, optional_surface, placing_note
from popcube.geo.targets import Overlap, Targets, read_targets
from popcube.plain_words import prefixed

Outside = Literal["keep", "nearest"]
OUTSIDE = "outside"  # the code of the row that holds the people under no polygon
_SHARES = ["land", "people"]
_FINEST_TESTED_KM2 = 1.0  # a finer surface is trusted no more than one with cells of this size
_RULES = {
    "shared": "people in several shapes are divided equally among them",
    "full": "each shape counts everyone in it, so rows must not be summed",
    "nearest": "each person counts for the nearest point",
}


def overlap_weights(
    source_polygons: PolygonSource,
    target_polygons: PolygonSource,
    *,
    source_key: str,
    target_key: str,
    surface: Any = None,
    surface_weight: str | None = None,
) -> pd.DataFrame:
    """The share of each source's people in each target: columns source, target and weight.

    Each source's weights sum to 1: what no target covers is spread over those that it touches, and
    a source that touches none is refused. ``attrs["warnings"]`` says what was mended or spread.

    >>> old = gpd.GeoDataFrame({"id": ["A"]}, geometry=[shapely.box(0, 0, 4, 1)], crs=4326)
    >>> parts = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 4, 1)]
    >>> new = gpd.GeoDataFrame({"id": ["x", "y"]}, geometry=parts, crs=4326)
    >>> overlap_weights(old, new, source_key="id", target_key="id").round(6).values.tolist()
    [['A', 'x', 0.25], ['A', 'y', 0.75]]
    """
    old = read_targets(source_polygons, key=source_key)
    targets = read_targets(target_polygons, key=target_key)
    read, doubts = optional_surface(surface, weight=surface_weight)
    sources = old.polygons
    shares, warnings = _shares(sources, targets, read)
    if (apart := (shares.reached["land"] == 0).to_numpy()).any():
        raise InputError(
            f"the areas {listing(sources.index[apart])} touch none of the new polygons",
            file=file_of(source_polygons),
            fix="Check that both layers cover the same country and name their coordinate systems",
        )
    table = _scaled(shares, np.ones(len(sources), bool)).sort_values(["source", "target"])
    weights = pd.DataFrame(
        {
            "source": sources.index[table["source"]],
            "target": targets.polygons.index[table["target"]],
            "weight": table["people"].to_numpy(),
        }
    )
    repairs = [*old.warnings, *targets.warnings, *doubts]
    weights.attrs["warnings"] = [*repairs, *warnings, *_partly_covered(sources, shares)]
    return weights


def apportioned(
    boundaries: Boundaries,
    polygons: PolygonSource,
    *,
    key: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    outside: Outside = "keep",
    overlap: Overlap | None = None,
    radius_km: float | None = None,
) -> Boundaries:
    """The same areas, linked to other polygons or to the catchments of points.

    Features that share a ``key`` are one shape; without one, each feature is. The people under no
    shape are kept in a row of their own, or given to the ``nearest``.
    """
    if outside not in ("keep", "nearest"):
        fix = choose_from(str(outside), ["keep", "nearest"])
        raise InputError(f"{outside!r} is not a choice", place="outside", fix=fix)
    targets = read_targets(
        polygons,
        key=key,
        layer=layer,
        crs=crs,
        prefix="onto_",
        overlap=overlap,
        radius_km=radius_km,
        areas=boundaries.inhabited.geometry.to_numpy(),
    )
    if outside == "nearest" and (targets.of_points or targets.overlap == "full"):
        raise InputError(
            "--outside nearest is for polygons that share their people",
            fix="Leave it out. To give everyone to the nearest point, use --overlap nearest and no "
            "radius",
        )
    linked = onto_targets(boundaries, targets, outside)
    if (linked.links["polygon"] == linked.outside).all():
        raise InputError(
            f"these {'catchments' if targets.of_points else 'polygons'} overlap none of the areas",
            file=file_of(polygons),
            fix="Check that they cover the same country and name their coordinate system"
            + (", and that longitude and latitude are not swapped" if targets.of_points else ""),
        )
    radius = f"Radius: {radius_km:g} km" if radius_km else None
    rule = f"Overlap: {targets.overlap} ({_RULES[targets.overlap]})"
    return replace(linked, note=sentences(linked.note, radius, rule))


def onto_targets(boundaries: Boundaries, targets: Targets, outside: Outside = "keep") -> Boundaries:
    """``apportioned``, for shapes that have been read."""
    sources, polygons = boundaries.inhabited, targets.polygons
    shares, doubts = _shares(sources, targets, boundaries.surface)
    warnings = [
        *boundaries.warnings,
        *(prefixed("New shapes: ", text) for text in targets.warnings),
    ]
    said = {text.partition(":")[0] for text in warnings}
    warnings += [text for text in doubts if text.partition(":")[0] not in said]
    if outside == "nearest" and len(shares.table):
        warnings += _partly_covered(sources, shares)
        shares = _with_nearest(sources, polygons, shares)
        covered = (shares.reached["land"] > 0).to_numpy()
    else:
        covered = is_whole(shares.reached, targets.sliver)
    table = _each_alone(shares, targets) if targets.overlap == "full" else _scaled(shares, covered)
    held = np.bincount(table["target"], minlength=len(polygons)) > 0
    idle = polygons["name"][~held & polygons.geometry.notna()]
    warnings += naming("Shapes over no area have empty values", idle, "background")
    code = None
    if not covered.all():
        code = distinct_codes(np.array([OUTSIDE]), polygons.index)[0]
        rest = (1 - shares.reached[~covered]).clip(0).rename_axis("source").reset_index()
        table = pd.concat([table, rest.assign(target=len(polygons))])
        polygons = _with_outside(polygons, code, targets)
        if not targets.of_points:
            warnings.append(
                _outside_warning(code, sources["name"][~covered], outside, targets.overlap)
            )
    sizes = np.nan_to_num(square_km(polygons.geometry.to_numpy()), nan=np.inf)[table["target"]]
    table["doubt"] = placing_doubt(shares.weighted[table["source"]], sizes, boundaries.surface)
    how = "overlap" if boundaries.surface is None else f"the surface {boundaries.surface.name}"
    kind = "catchments" if targets.of_points else "polygons"
    return Boundaries(
        polygons,
        _through(boundaries.links, sources.index, polygons.index, table),
        boundaries.level,
        split="overlap",
        note=sentences(boundaries.note, placing_note(boundaries.surface)),
        steps=[*boundaries.steps, f"Apportioned to {held.sum():,} {kind} by {how}."],
        warnings=warnings,
        foreign=True,
        surface=boundaries.surface,
        overlap=targets.overlap,
        outside=code,
        columns=targets.columns,
    )


def _shares(
    sources: gpd.GeoDataFrame, targets: Targets, surface: Surface | None
) -> tuple[Shares, list[str]]:
    """The shares under the targets' rule. Only the sources near them are weighed."""
    shapes, drawn = sources.geometry.to_numpy(), targets.polygons.geometry.to_numpy()
    if surface is not None:
        near = np.isin(np.arange(len(shapes)), shapely.STRtree(drawn).query(shapes)[0])
        shapes = np.where(near, shapes, np.array(None))
    people = weighed(shapes, surface)
    if targets.overlap == "full":
        shares = counted_in_full(people, drawn)
    elif targets.overlap == "nearest":
        shares = counted_by_nearest(people, drawn)
    else:
        shares = counted_once(people, drawn, targets.sliver)
    warnings = []
    if surface is not None:
        met = (shares.reached["land"] > 0).to_numpy()
        warnings += surface_faults(surface, sources[met], people.weights[met])
    if shares.overlapping.size:
        who = "Points at one spot" if targets.overlap == "nearest" else "Shapes that overlap"
        codes = listing(targets.polygons.index[shares.overlapping])
        warnings.append(f"{who} share the people there equally: {codes}.")
    return shares, warnings


def _scaled(shares: Shares, covered: np.ndarray) -> pd.DataFrame:
    """Scale the shares of each fully covered source to sum to 1, and any other's to at most 1."""
    table = shares.table.reset_index(drop=True)
    source = table["source"].to_numpy()
    land, people = (shares.reached[name].to_numpy()[source] for name in _SHARES)
    table["land"] /= np.where(covered[source], land, np.maximum(land, 1))
    scaled = table["people"] / np.where(
        covered[source] & (people > 0), people, np.maximum(people, 1)
    )
    return table.assign(people=scaled.where(~covered[source] | (people > 0), table["land"]))


def _each_alone(shares: Shares, targets: Targets) -> pd.DataFrame:
    """Each target's shares as they would be if it were the only one."""
    table = shares.table.copy()
    table.loc[is_whole(table, targets.sliver), _SHARES] = 1.0
    return table.assign(people=table["people"].clip(upper=1))


def placing_doubt(weighted: np.ndarray, km2: Any, surface: Surface | None) -> np.ndarray:
    """How little the surface tells of each share: 1 if it is even, 1/2 for a shape of one cell."""
    cell_km2 = max(surface.cell_km2 if surface else 0, _FINEST_TESTED_KM2)
    return np.where(weighted, 1 / (1 + km2 / cell_km2), 1.0)


def _with_nearest(sources: gpd.GeoDataFrame, targets: gpd.GeoDataFrame, shares: Shares) -> Shares:
    """Give each source that touches no target to the nearest."""
    far = np.flatnonzero(shares.reached["land"] == 0)
    tree = shapely.STRtree(targets.geometry.to_numpy())
    source, target = tree.query_nearest(sources.geometry.to_numpy()[far], all_matches=False)
    added = pd.DataFrame({"source": far[source], "target": target, "land": 1.0, "people": 1.0})
    reached = shares.reached.copy()
    reached.loc[far[source]] = 1.0
    return shares._replace(table=pd.concat([shares.table, added]), reached=reached)


def _with_outside(polygons: gpd.GeoDataFrame, code: str, targets: Targets) -> gpd.GeoDataFrame:
    name = "Outside the catchments" if targets.of_points else "Outside the polygons"
    row = gpd.GeoDataFrame({"name": [name]}, [code], geometry=[None], crs=WGS84)
    return pd.concat([polygons, row]).rename_axis("area")


def _outside_warning(code: str, areas: pd.Series, outside: Outside, overlap: Overlap) -> str:
    text = f"The row '{code}' holds the people under no polygon, from the areas {listing(areas)}."
    offered = outside == "keep" and overlap == "shared"
    return text + (" --outside nearest gives them to the polygons." if offered else "")


def _through(
    links: pd.DataFrame, sources: pd.Index, targets: pd.Index, table: pd.DataFrame
) -> pd.DataFrame:
    """Links from areas to sources, and from sources to targets, as one step."""
    area, codes = pd.factorize(links["area"])
    steps = links[["weight", "land"]].assign(
        area=area, source=sources.get_indexer(links["polygon"])
    )
    paths = steps.merge(table.rename(columns={"land": "part"}), on="source")
    paths = paths.assign(
        weight=paths["weight"] * paths["people"], land=paths["land"] * paths["part"]
    )
    joined = paths.groupby(["area", "target"], as_index=False).agg(
        {"weight": "sum", "land": "sum", "doubt": "max"}
    )
    joined["weight"] = joined["weight"].mask(joined["weight"] > 1 - 1e-12, 1.0)
    named = joined.assign(area=codes[joined["area"]], polygon=targets[joined["target"]])
    return named[["area", "polygon", "weight", "land", "doubt"]]


def _partly_covered(sources: gpd.GeoDataFrame, shares: Shares) -> list[str]:
    short = sources["name"][(shares.reached["people"] < 0.9).to_numpy() & sources.geometry.notna()]
    return naming(
        "Areas of which the new polygons cover under 90% gave them all their people", short
    )
