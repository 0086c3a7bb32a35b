"""Polygons linked to the areas of a cube."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_args

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import aggregate, area_totals, levels
from popcube.cube.schema import FORMAT
from popcube.errors import InputError, choose_from, in_file, listing
from popcube.geo.antimeridian import wrapped
from popcube.geo.files import option_named
from popcube.geo.finding import matched_layer
from popcube.geo.geoparquet import write_geoparquet
from popcube.geo.link_table import (
    inexact_warning,
    levels_listed,
    read_links,
    refuse_unlinked,
    to_review,
)
from popcube.geo.linked_polygons import linked_polygons
from popcube.geo.matching import By, Match
from popcube.geo.messages import naming
from popcube.geo.polygons import WGS84, PolygonSource
from popcube.geo.shapes import doubled, square_km
from popcube.geo.surface_checks import checked_on
from popcube.geo.surfaces import Surface, load_surface, optional_surface, save_surface

Split = Literal["equal", "weights", "overlap", "surface"]
Undrawn = Literal["keep", "refuse"]
_DESCRIBED = ("level", "split", "note", "steps", "warnings", "foreign")


@dataclass(frozen=True, eq=False)
class Boundaries:
    """Polygons, and the share of each area that lies in each."""

    polygons: gpd.GeoDataFrame  # name, geometry; indexed by code; in EPSG:4326
    links: pd.DataFrame  # area, polygon, and the area's shares there: weight (people) and land
    level: str  # the level of the cube whose areas are linked
    split: Split = "equal"
    note: str | None = None  # a sentence that every layer shows
    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    foreign: bool = False  # whether the polygons are of other units, which have no parents
    dissolved: dict[bytes, np.ndarray] = field(default_factory=dict, repr=False)  # a cache
    surface: Surface | None = None  # where people live within the polygons
    overlap: str = "shared"  # with "full", an area's weights may sum to more than 1
    outside: str | None = None  # the code of the row of people under no polygon
    columns: pd.DataFrame | None = None  # the user's own, for foreign polygons
    review: pd.DataFrame | None = None  # the links that are not exact, and the areas with none

    @cached_property
    def sizes(self) -> pd.Series:
        """Each polygon's km², by its code."""
        return pd.Series(square_km(self.polygons.geometry.to_numpy()), self.polygons.index)

    @cached_property
    def inhabited(self) -> gpd.GeoDataFrame:
        """The polygons that hold an area, or a part of one."""
        held = np.unique(self.polygons.index.get_indexer(self.links["polygon"].unique()))
        return self.polygons.iloc[held[held >= 0]]


def link(
    cube: xr.Dataset,
    polygons: PolygonSource,
    *,
    key: str | None = None,
    by: By | None = None,
    parent_key: str | None = None,
    name_key: str | None = None,
    level: str | None = None,
    links: Path | str | pd.DataFrame | None = None,
    split: Split | None = None,
    layer: str | None = None,
    crs: str | None = None,
    note: str | None = None,
    surface: Any = None,
    surface_weight: str | None = None,
    surface_layer: str | None = None,
    surface_crs: str | None = None,
    surface_note: str | None = None,
    undrawn: Undrawn = "refuse",
) -> Boundaries:
    """Give every area of a cube its polygon. docs/maps.md describes the options.

    The ``layer``, the ``key`` column, whether it holds codes or names, and the ``level`` that the
    polygons draw are found where only one reading fits. Features that share a key become one
    polygon. With ``undrawn="keep"``, an area that has none gets an empty one.
    """
    chosen = ("by", by, By), ("split", split, Split), ("undrawn", undrawn, Undrawn)
    for name, value, kind in chosen:
        if value not in (None, *get_args(kind)):
            fix = choose_from(str(value), get_args(kind))
            raise InputError(f"{value!r} is not a choice", place=f"option {name}", fix=fix)
    bare = cube.drop_vars(list(cube.data_vars))
    areas = [aggregate(bare, name) for name in ([level] if level else levels(cube))]
    with in_file(links):
        choices = levels_listed(areas, read_links(links))
    with in_file(polygons):
        matching = {"key": key, "by": by, "parent_key": parent_key}
        features, warnings, match = matched_layer(choices, polygons, layer, crs, **matching)
        linked, table = next(each for each in choices if levels(each[0])[0] == match.level)
        names = pd.Series(linked["name"].values, linked["area"].values, dtype=object)
        if undrawn == "refuse":
            refuse_unlinked(match, names, table)
        shapes, pairs = linked_polygons(features, match, names, name_key)
    reading = {"weight": surface_weight, "layer": surface_layer, "crs": surface_crs}
    placing, doubts = optional_surface(surface, **reading, note=surface_note)
    with in_file(links):
        split = _split_rule(split, table, placing)
        pairs["weight"] = table["weight"].reindex(pairs.index) if "weight" in table else np.nan
        pairs = _weighted(pairs, shapes, split, placing)

    last = cube[["population"]].isel(year=[-1])
    people = pd.Series(0.0, names.index)
    # Counting may mean reading or projecting a large cube, so it waits for something to report.
    if placing or len(table) or match.inexact is not None or shapes.geometry.isna().any():
        people[:] = area_totals(aggregate(last, match.level))[:, 0]
    review = to_review(match.inexact, table, linked, people)
    held = (pairs["weight"] * pairs["area"].map(people)).groupby(pairs["polygon"]).sum()
    warnings += [*match.doubts(), *inexact_warning(review), *_gaps(shapes, held, last.year.item())]
    if placing is not None:
        with in_file(surface):
            doubts += checked_on(placing, shapes[shapes.index.isin(held.index)], held)
    steps = [_summary(match, pairs[match.found], split)]
    described = match.level, split, note, steps, [*warnings, *doubts]
    return Boundaries(shapes, pairs, *described, surface=placing, review=review)


def _split_rule(split: Split | None, table: pd.DataFrame, surface: Surface | None) -> Split:
    weighted = "weight" in table and table["weight"].notna().any()
    if split == "weights" and not weighted:
        fix = "Give a `links` table with the columns area, polygon and weight"
        raise InputError("there are no weights to split by", fix=fix)
    if split == "surface" and surface is None:
        fix = f"Give one with {option_named('surface')}"
        raise InputError("there is no surface to split by", fix=fix)
    return split or ("weights" if weighted else "equal" if surface is None else "surface")


def _weighted(
    pairs: pd.DataFrame, shapes: gpd.GeoDataFrame, split: Split, surface: Surface | None
) -> pd.DataFrame:
    parts = pairs["area"].duplicated(keep=False)
    if not parts.any():
        return pairs.assign(weight=1.0, land=1.0)
    sizes = pd.Series(1.0, index=pairs.index)
    drawn = shapes.geometry.loc[pairs["polygon"][parts]].to_numpy()
    sizes[parts] = square_km(drawn)
    rules = {"equal": pd.Series(1.0, pairs.index), "weights": pairs["weight"], "overlap": sizes}
    if surface is not None and split == "surface":
        found = pd.Series(surface.weights(drawn), pairs.index[parts]).reindex(pairs.index)
        rules["surface"] = found.where(found.groupby(pairs["area"]).transform("sum") > 0, sizes)
    weight = rules[split].where(parts, 1.0).astype(float)
    sums = weight.groupby(pairs["area"]).transform("sum")
    if (unusable := weight.isna() | (sums == 0)).any():
        need = (
            "geometry"
            if split in ("overlap", "surface")
            else "weight, and one of them a weight above 0"
        )
        raise InputError(
            f"the area {listing(pairs['area'][unusable].unique())} cannot be split by {split}",
            fix=f"Give each of its parts a {need}",
        )
    land = sizes / sizes.groupby(pairs["area"]).transform("sum")
    return pairs.assign(weight=weight / sums, land=land.fillna(0.0))


def _summary(match: Match, pairs: pd.DataFrame, split: Split) -> str:
    merged = pairs["polygon"][pairs["polygon"].duplicated()].nunique()
    cut = pairs["area"][pairs["area"].duplicated()].nunique()
    ways = {"equal": "equally", "weights": "by the weights given", "overlap": "by size"}
    how = ways.get(split, "by the surface")
    return (
        f"Linked {pairs['area'].nunique():,} areas to {pairs['polygon'].nunique():,} polygons "
        f"by the {match}."
        + (f" Polygons that hold several areas: {merged:,}." if merged else "")
        + (f" Areas split {how} over several polygons: {cut:,}." if cut else "")
    )


def _gaps(shapes: gpd.GeoDataFrame, people: pd.Series, year: int) -> list[str]:
    """Warn of areas with no polygon, and of polygons with no area or on top of another."""
    used = shapes.index.isin(people.index)
    hidden = people[shapes.index[used & shapes.geometry.isna()]].sort_values(ascending=False)
    undrawn = (
        f"{hidden.sum():,.0f} people in {year} ({hidden.sum() / (people.sum() or 1):.1%}) are not "
        f"on the map. They are counted in every total, and live in {len(hidden):,} "
        f"area{'s' * (len(hidden) > 1)} with no polygon"
    )
    overlapping = doubled(np.where(used, shapes.geometry.to_numpy(), np.array(None)))
    return [
        *naming(undrawn, shapes["name"][hidden.index]),
        *naming(
            "Polygons that match no area have empty values", shapes["name"][~used], "background"
        ),
        *naming(
            "These areas' polygons lie on top of each other, though areas should not overlap",
            shapes["name"][overlapping],
        ),
    ]


def save_boundaries(boundaries: Boundaries, folder: str | Path) -> None:
    """Write ``polygons.parquet``, ``links.parquet``, ``boundaries.json`` and any surface."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_geoparquet(boundaries.polygons, folder / "polygons.parquet")
    boundaries.links.to_parquet(folder / "links.parquet", index=False)
    described = {"popcube_format": FORMAT} | {key: getattr(boundaries, key) for key in _DESCRIBED}
    if boundaries.surface is not None:
        shapes = boundaries.inhabited.geometry.to_numpy()
        described["surface"] = save_surface(boundaries.surface, folder, shapes)
    (folder / "boundaries.json").write_text(json.dumps(described, indent=1), encoding="utf-8")


def load_boundaries(folder: str | Path, *, shapes: bool = True) -> Boundaries:
    """Read what ``save_boundaries`` wrote. Without ``shapes`` the polygons are only named."""
    folder = Path(folder)
    try:
        described: dict[str, Any] = json.loads((folder / "boundaries.json").read_bytes())
        if described["popcube_format"] > FORMAT:
            cause = f"these boundaries have the newer format {described['popcube_format']}"
            raise InputError(cause, file=folder, fix="Upgrade popcube")
        if shapes:
            polygons = gpd.read_parquet(folder / "polygons.parquet")
            drawn = polygons.geometry.to_numpy()
            if (within := wrapped(drawn)) is not drawn:
                polygons = polygons.set_geometry(within, crs=WGS84)
        else:
            polygons = pd.read_parquet(folder / "polygons.parquet", columns=["name"])
        links = pd.read_parquet(folder / "links.parquet")
        fields = {key: described[key] for key in _DESCRIBED if key in described}
        surface = load_surface(folder, described["surface"]) if "surface" in described else None
        return Boundaries(polygons, links, **fields, surface=surface)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = f"the stored boundaries are missing or damaged ({error})"
        raise InputError(cause, file=folder, fix="Run the catalog again") from None
