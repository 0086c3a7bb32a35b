"""Work out a crosswalk from the maps of two censuses. docs/two-maps.md describes the rules."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from popcube.cube.hierarchy import area_totals, grouping, levels
from popcube.cube.inexact import Pairing
from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.geo.boundaries import Boundaries
from popcube.geo.messages import naming
from popcube.geo.shapes import dissolve, equal_area, mended, multipolygons, square_km
from popcube.geo.surfaces import Surface

# Shares of the smaller of the two areas that a piece lies in.
_ALWAYS_SLIVER, _MOSTLY_SLIVER, _NEVER_SLIVER = 0.03, 0.1, 0.4
_SLIVER_WIDTH = 6  # times the mean distance between the two drawings of a border
_GAP = 0.15  # of an area; where the other map lacks this much, an undrawn area may lie
_TRACE = 1e-6  # people; added so that land decides among areas that are empty
_GUESSED = "guessed"


@dataclass(frozen=True)
class MappedCensus:
    """A census's areas, each with its people at the last date and its shape or None."""

    names: pd.Series  # by code
    people: np.ndarray
    parents: np.ndarray
    shapes: np.ndarray

    @classmethod
    def of(cls, census: xr.Dataset, boundaries: Boundaries) -> "MappedCensus":
        """Refuses polygons that draw a higher level."""
        own, parent = [*levels(census), TOTAL][:2]
        if boundaries.level != own:
            cause = f"these polygons draw the level {boundaries.level}, and not the census's areas"
            raise InputError(cause, fix="Give polygons of the areas themselves")
        names = pd.Series(census["name"].values, census["area"].values, dtype=object)
        drawn = boundaries.polygons.geometry[boundaries.links["polygon"]].to_numpy()
        shapes = dissolve(drawn, names.index.get_indexer(boundaries.links["area"]), len(names))
        return cls(names, area_totals(census)[:, -1], grouping(census, parent).index, shapes)


def crosswalk_of(old: MappedCensus, new: MappedCensus, surface: Surface | None) -> pd.DataFrame:
    """The columns from, to, weight, and others for a reader. Every area of both has a row.

    ``attrs`` holds the ``warnings``, and the number of ``slivers`` that were left out.
    """
    pieces = _pieces(old.shapes, new.shapes)
    covered = {
        side: np.bincount(pieces[side], pieces[f"of_{side}"], len(census.names))
        for side, census in (("old", old), ("new", new))
    }
    if max((share > 0.5).mean() for share in covered.values()) < 0.5:
        raise InputError(
            "the two maps do not cover the same land",
            fix="Check that they are of one country, and name their coordinate systems",
        )
    is_sliver = _are_slivers(pieces, old.shapes)
    flows = _weighed(pieces[~is_sliver], old, new, surface)
    flows = pd.concat([flows, _to_namesakes(old, new, covered)])
    for side, other, own, theirs in (("new", "old", new, old), ("old", "new", old, new)):
        flows = pd.concat([flows, _guessed(flows, side, other, own, theirs, covered[other])])
    flows = flows.sort_values(["old", "new"], ignore_index=True).astype({"old": int, "new": int})
    weight = flows["people"] / flows.groupby("old")["people"].transform("sum")
    is_whole = ~flows["old"].duplicated(keep=False) & flows["basis"].isin(["density", "surface"])
    table = pd.DataFrame(
        {
            "from": old.names.index[flows["old"]],
            "to": new.names.index[flows["new"]],
            "weight": weight.round(6).clip(1e-6),
            "from_name": old.names.to_numpy()[flows["old"]],
            "to_name": new.names.to_numpy()[flows["new"]],
            "people": (weight * old.people[flows["old"]]).round().astype(int),
            "basis": flows["basis"].mask(is_whole, "whole"),
        }
    )
    guesses = naming(
        "The two maps do not show where all of these areas' earlier people lived, so their past "
        "growth is a guess",
        new.names.iloc[flows["new"][flows["basis"] == _GUESSED].unique()],
    )
    table.attrs = {"warnings": guesses, "slivers": int(is_sliver.sum())}
    return table


def _pieces(old: np.ndarray, new: np.ndarray) -> pd.DataFrame:
    """The land that each old area shares with each new one, and its share of both."""
    one, other = shapely.STRtree(new).query(old, "intersects")
    shapes = multipolygons(mended(shapely.intersection(old[one], new[other])))
    pieces = pd.DataFrame({"old": one, "new": other, "shape": shapes, "km2": square_km(shapes)})
    pieces["of_old"], pieces["of_new"] = (
        pieces["km2"] / square_km(old)[one],
        pieces["km2"] / square_km(new)[other],
    )
    return pieces[pieces[["of_old", "of_new"]].max(axis=1) > 1e-9]


def _are_slivers(pieces: pd.DataFrame, old: np.ndarray) -> pd.Series:
    """Whether each piece lies only between two drawings of one border.

    The smallest pieces show how far apart the drawings are. Maps from one source have none, so
    there a narrow strip that changed hands is kept.
    """
    share = pieces[["of_old", "of_new"]].max(axis=1)
    borders = np.nansum(_outline_km(old)) / 2  # most are drawn twice, once for each side
    apart = pieces["km2"][share < _MOSTLY_SLIVER].sum() / borders
    width = 2 * pieces["km2"] / _outline_km(pieces["shape"].to_numpy())
    is_narrow = (share < _NEVER_SLIVER) & (width < _SLIVER_WIDTH * apart)
    for side in ("old", "new"):  # a small area on a border is not made of slivers alone
        shares = pieces[f"of_{side}"]
        is_lost = is_narrow.groupby(pieces[side]).transform("all")
        is_covered = shares.groupby(pieces[side]).transform("sum") > 0.5
        is_narrow &= ~(is_lost & is_covered & (shares > _MOSTLY_SLIVER))
    return is_narrow | (share < _ALWAYS_SLIVER)


def _outline_km(shapes: np.ndarray) -> np.ndarray:
    return shapely.length(shapely.transform(shapes, equal_area))


def _weighed(
    pieces: pd.DataFrame, old: MappedCensus, new: MappedCensus, surface: Surface | None
) -> pd.DataFrame:
    """The people of each piece: by the surface, or else by the later census spread evenly."""
    later = pd.Series(new.people + _TRACE)
    reached = pieces.groupby("new")["of_new"].transform("sum")
    if shapely.is_missing(old.shapes).any():  # then land beyond the old map may be theirs
        reached = reached.where(reached > 1 - _NEVER_SLIVER, 1.0)
    people = later.to_numpy()[pieces["new"]] * pieces["of_new"] / reached
    flows = pieces[["old", "new"]].assign(people=people, basis="density")
    if surface is None:
        return flows
    # Areas that are drawn as one polygon divide its weight.
    polygon = pd.factorize(shapely.to_wkb(new.shapes))[0]
    part = (later / later.groupby(polygon).transform("sum")).to_numpy()[pieces["new"]]
    weights = pd.Series(surface.weights(pieces["shape"].to_numpy()) * part, pieces.index)
    # A new area in which the surface shows nobody would start from nothing.
    is_seen = (weights > 0) | (weights.groupby(pieces["new"]).transform("sum") > 0)
    in_old = weights.groupby(pieces["old"]).transform("sum")
    usable = is_seen.groupby(pieces["old"]).transform("all") & (in_old > 0)
    placed = weights / in_old * people.groupby(pieces["old"]).transform("sum")
    flows.loc[usable, "people"], flows.loc[usable, "basis"] = placed, "surface"
    return flows[flows["people"] > 0]


def _to_namesakes(
    old: MappedCensus, new: MappedCensus, covered: dict[str, np.ndarray]
) -> pd.DataFrame:
    """An area with no polygon is its namesake in the other census, if its map has a gap there."""
    undrawn = shapely.is_missing(old.shapes), shapely.is_missing(new.shapes)
    partner = np.full(len(old.names), -1)
    if undrawn[0].any() or undrawn[1].any():
        partner = Pairing(old.names.tolist(), new.names.tolist()).partner
    has_gap = np.maximum(covered["old"], covered["new"][partner]) < 1 - _GAP
    at = np.flatnonzero((partner >= 0) & (undrawn[0] | undrawn[1][partner]) & has_gap)
    people = new.people[partner[at]] + _TRACE
    return pd.DataFrame({"old": at, "new": partner[at], "people": people, "basis": "name"})


def _guessed(
    flows: pd.DataFrame,
    side: str,
    other: str,
    own: MappedCensus,
    theirs: MappedCensus,
    covered: np.ndarray,
) -> pd.DataFrame:
    """Partners for the areas that still have none. ``covered`` is of the other census's areas.

    A drawn area goes with the nearest, unless it may be one that the other map lacks. Otherwise it
    goes with the other census's areas that this map lacks, or with those of its parent.
    """
    found = [flows[:0]]
    everyone, undrawn = np.ones(len(covered), bool), shapely.is_missing(theirs.shapes)
    tree, parents = shapely.STRtree(theirs.shapes), own.parents[flows[side].to_numpy(int)]
    for at in np.setdiff1d(np.arange(len(own.names)), flows[side]):
        family = np.zeros_like(everyone)
        family[flows[other].to_numpy(int)[parents == own.parents[at]]] = True
        family = np.isin(theirs.parents, theirs.parents[family]) if family.any() else everyone
        if own.shapes[at] is None:
            choices = [family * (covered < 1 - _GAP) * (1 - covered), family]
        else:
            nearest = np.arange(len(covered)) == tree.nearest(own.shapes[at].point_on_surface())
            choices = [family & undrawn, nearest]
        size = next(choice for choice in choices if choice.any()) * (theirs.people + _TRACE)
        partners = np.flatnonzero(size)
        people = (own.people[at] + _TRACE) * size[partners] / size.sum()
        found.append(pd.DataFrame({side: at, other: partners, "people": people, "basis": _GUESSED}))
    return pd.concat(found)
