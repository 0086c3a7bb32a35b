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
from popcube.geo.finding import find_match
from popcube.geo.geoparquet import write_geoparquet
from popcube.geo.link_table import inexact_warning, levels_listed, read_links, to_review
from popcube.geo.matching import By, Match
from popcube.geo.polygons import WGS84, PolygonSource, attribute_columns, column_text, read_polygons
from popcube.geo.shapes import dissolve, doubled, square_km
from popcube.geo.surfaces import Surface, checked_on, load_surface, optional_surface, save_surface

Split = Literal["equal", "weights", "overlap", "surface"]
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
) -> Boundaries:
    """Give every area of a cube its polygon. docs/maps.md describes the options.

    The ``key`` column, whether it holds codes or names, and the ``level`` that the polygons draw
    are found where only one reading fits. Features that share a key become one polygon. An area
    that has none gets an empty one, and so keeps its numbers.
    """
    for name, value, choices in (("by", by, get_args(By)), ("split", split, get_args(Split))):
        if value not in (None, *choices):
            fix = choose_from(str(value), choices)
            raise InputError(f"{value!r} is not a choice", place=f"option {name}", fix=fix)
    features, warnings = read_polygons(polygons, layer=layer, crs=crs)
    reading = {"weight": surface_weight, "layer": surface_layer, "crs": surface_crs}
    placing, doubts = optional_surface(surface, **reading, note=surface_note)
    bare = cube.drop_vars(list(cube.data_vars))
    areas = [aggregate(bare, name) for name in ([level] if level else levels(cube))]
    with in_file(links):
        choices = levels_listed(areas, read_links(links))
        split = _split_rule(split, choices[0][1], placing)
    with in_file(polygons):
        match = find_match(choices, features, key=key, by=by, parent_key=parent_key)
        linked, table = next(each for each in choices if levels(each[0])[0] == match.level)
        codes = pd.Index(linked["area"].values, dtype=object)
        names = pd.Series(linked["name"].values, index=codes, dtype=object)
        shapes, pairs = _polygons(features, match, names, name_key)
        pairs["weight"] = table["weight"].reindex(pairs.index) if "weight" in table else np.nan
    with in_file(links):
        pairs = _weighted(pairs, shapes, split, placing)
    is_drawn = pairs["polygon"].isin(shapes.index[shapes.geometry.notna()])
    people = pd.Series(0.0, codes)
    if placing is not None or not is_drawn.all() or len(table) or match.inexact is not None:
        last = aggregate(cube[["population"]].isel(year=[-1]), match.level)
        people[:] = area_totals(last)[:, 0]
    review = to_review(match.inexact, table, linked, people)
    held = (pairs["weight"] * pairs["area"].map(people)).groupby(pairs["polygon"]).sum()
    year = int(cube["year"].values[-1])
    warnings += [*match.doubts(), *inexact_warning(review), *_gaps(shapes, pairs, held, year)]
    if placing is not None:
        with in_file(surface):
            drawn = shapes[shapes.index.isin(held.index)]
            named = drawn.geometry.set_axis(drawn["name"])
            doubts += checked_on(placing, named, held[drawn.index].to_numpy())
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


def _polygons(
    features: gpd.GeoDataFrame, match: Match, names: pd.Series, name_key: str | None
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """One polygon for each key, coded and named as the area of that key where there is one."""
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
    frame = gpd.GeoDataFrame({"name": titles.to_numpy()}, geometry=shapes, crs=WGS84)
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


def _gaps(shapes: gpd.GeoDataFrame, pairs: pd.DataFrame, people: pd.Series, year: int) -> list[str]:
    used = shapes.index.isin(pairs["polygon"])
    undrawn = used & shapes.geometry.isna()
    hidden, count = people[shapes.index[undrawn]].sum(), undrawn.sum()
    gaps = {
        f"{hidden:,.0f} people in {year} ({hidden / (people.sum() or 1):.1%}) are not on the map. "
        f"They are counted in every total, and live in {count:,} area{'s' * int(count > 1)} "
        "with no polygon": undrawn,
        "Polygons that match no area have empty values": ~used,
        "These areas' polygons lie on top of each other, though areas should not overlap": (
            doubled(np.where(used, shapes.geometry.to_numpy(), np.array(None)))
        ),
    }
    return [f"{gap}: {listing(shapes['name'][at])}." for gap, at in gaps.items() if np.any(at)]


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


def load_boundaries(folder: str | Path) -> Boundaries:
    """Read what ``save_boundaries`` wrote."""
    folder = Path(folder)
    try:
        described: dict[str, Any] = json.loads((folder / "boundaries.json").read_bytes())
        if described["popcube_format"] > FORMAT:
            cause = f"these boundaries have the newer format {described['popcube_format']}"
            raise InputError(cause, file=folder, fix="Upgrade popcube")
        polygons = gpd.read_parquet(folder / "polygons.parquet")
        shapes = polygons.geometry.to_numpy()
        if (within := wrapped(shapes)) is not shapes:
            polygons = polygons.set_geometry(within, crs=WGS84)
        links = pd.read_parquet(folder / "links.parquet")
        fields = {key: described[key] for key in _DESCRIBED if key in described}
        surface = load_surface(folder, described["surface"]) if "surface" in described else None
        return Boundaries(polygons, links, **fields, surface=surface)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = f"the stored boundaries are missing or damaged ({error})"
        raise InputError(cause, file=folder, fix="Run the catalog again") from None
