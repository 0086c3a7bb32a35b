"""Make one vector tile: choose its features, cut them to it, and keep it under its size.

Where a parent's areas are too small to see, the parent stands in for them. That is decided for
each parent and zoom, so neighbouring tiles agree. Crowded areas that have no parent, and any tile
that is still too large, are shown by a sample: one area for each square of a grid.
"""

import numpy as np
import pandas as pd
import shapely

from popcube.exports.files import layer_name
from popcube.geo.mvt import EXTENT, encode_tile
from popcube.geo.shapes import multipolygons
from popcube.geo.tiles import Tile, cut_to_tile, on_world
from popcube.service import limits
from popcube.service.layers import FeatureLayer, layer_of
from popcube.service.runs import Run

ALWAYS_DRAWN = 6000  # a level of no more features needs no stand-ins
_VISIBLE = 64  # tile units: 8 pixels of a tile that is shown 512 wide
# Tried in turn until the tile fits: how far an outline may move, and the side of a sample's square.
_COARSENESS = [(2, 0), (6, 0), (8, 64), (16, 128), (64, 256), (256, 1024), (1024, 4096)]


def make_tile(run: Run, level: str, tile: Tile, *, stand_ins: bool = True) -> bytes | None:
    """A tile of a level, or None if it is empty."""
    chosen = _chosen(run, level, tile, stand_ins)
    crowded = sum(map(len, chosen.values())) > ALWAYS_DRAWN
    for tolerance, square in _COARSENESS[2 if crowded else 0 :]:
        drawn = [_drawn(layer, rows, tile, tolerance, square) for layer, rows in chosen.items()]
        content = _encoded(run, level, [each for each in drawn if len(each[1])])
        if content is None or len(content) <= limits.TILE_BYTES:
            break
    return content


def first_id(run: Run, level: str) -> int:
    """The id in tiles of a level's first feature. Ids run on through the levels, from 1."""
    return 1 + sum(layer_of(run, lower).size for lower in run.levels[: run.levels.index(level)])


def widths_of(layer: FeatureLayer) -> np.ndarray:
    """The side of a square as large as each feature's box, as a share of the world's."""
    sides = on_world(layer.boxes[2:].T) - on_world(layer.boxes[:2].T)
    return np.sqrt(np.abs(sides.prod(axis=1)))


class _Families:
    """Each feature's parent, and the zoom from which each parent gives way to its features."""

    def __init__(self, run: Run, level: str) -> None:
        layer = layer_of(run, level)
        above = layer_of(run, layer.parents[0])
        encoded = layer.text[above.level].combine_chunks().dictionary_encode()
        known = above.codes.get_indexer(pd.Index(encoded.dictionary.to_pylist(), dtype=object))
        self.parent = np.append(known, -1)[encoded.indices.fill_null(-1).to_numpy()]
        usual = pd.Series(widths_of(layer)).groupby(self.parent).median().reindex(range(above.size))
        zooms = np.log2(_VISIBLE / EXTENT / usual.fillna(1).clip(lower=1e-12).to_numpy())
        self.opens = np.append(zooms, 0)  # the last is for features without a parent
        self.nbytes = self.parent.nbytes + self.opens.nbytes
        self.shares_codes = bool(above.labels["area"].isin(layer.labels["area"]).any())


def _chosen(run: Run, level: str, tile: Tile, stand_ins: bool) -> dict[FeatureLayer, np.ndarray]:
    """The rows to draw, of this level and of those above it."""
    layer = layer_of(run, level)
    rows = layer.near(tile.box())
    chosen = {}
    while stand_ins and layer.size > ALWAYS_DRAWN and layer.parents:
        families = run.keep(_Families, layer.level)
        is_open = families.opens[families.parent[rows]] <= tile.z
        chosen[layer] = rows[is_open]
        layer, rows = layer_of(run, layer.parents[0]), np.unique(families.parent[rows[~is_open]])
    return {each: kept for each, kept in (chosen | {layer: rows}).items() if len(kept)}


def _drawn(
    layer: FeatureLayer, rows: np.ndarray, tile: Tile, tolerance: float, square: int
) -> tuple[FeatureLayer, np.ndarray, np.ndarray]:
    """The features that show, and their shapes in the tile's units."""
    low, high = (tile.place(corner.T) for corner in np.split(layer.boxes[:, rows], 2))
    centres, sizes = (low + high) / 2, np.abs(high - low).max(axis=1)
    is_large = sizes > square
    shapes = np.full(len(rows), None)
    shapes[is_large] = cut_to_tile(layer.shapes(rows[is_large]), tile, tolerance)
    # An area that is too small to have a shape here keeps the least square that there is.
    side = square or 1
    specks = np.flatnonzero(shapely.is_missing(shapes) & (sizes <= max(square, 8 * tolerance)))
    specks = specks[((centres[specks] >= 0) & (centres[specks] < EXTENT)).all(axis=1)]
    if square:
        specks = specks[np.argsort(-sizes[specks], kind="stable")]
        specks = specks[np.unique(centres[specks] // side @ (1, EXTENT), return_index=True)[1]]
    corners = centres[specks] // side * side
    shapes[specks] = multipolygons(shapely.box(*corners.T, *(corners + side).T))
    shown = ~shapely.is_missing(shapes)
    return layer, rows[shown], shapes[shown]


def _encoded(
    run: Run, level: str, drawn: list[tuple[FeatureLayer, np.ndarray, np.ndarray]]
) -> bytes | None:
    if not drawn:
        return None
    texts = [_properties(run, level, layer, rows) for layer, rows, _ in drawn]
    ids = np.concatenate([first_id(run, layer.level) + rows for layer, rows, _ in drawn])
    columns = {name: np.concatenate([each[name] for each in texts]) for name in texts[0]}
    shapes = np.concatenate([shapes for *_, shapes in drawn])
    return encode_tile(layer_name(level), ids, shapes, columns)


def fields_of(layer: FeatureLayer) -> list[str]:
    """The properties of a level's features in tiles."""
    return [*layer.text, *(["stand_in"] if layer.size > ALWAYS_DRAWN and layer.parents else [])]


def _properties(
    run: Run, level: str, layer: FeatureLayer, rows: np.ndarray
) -> dict[str, np.ndarray]:
    texts = {
        name: layer.texts(name, rows) if name in layer.text else np.full(len(rows), None)
        for name in fields_of(layer_of(run, level))
    }
    if layer.level != level:
        texts |= {"stand_in": np.full(len(rows), layer.level, object), layer.level: texts["area"]}
        # A map that joins numbers by `area` must never give a parent those of an area.
        is_next = layer_of(run, level).parents[0] == layer.level
        if not is_next or run.keep(_Families, level).shares_codes:
            texts["area"] = f"{layer.level}:" + texts["area"]
    return texts
