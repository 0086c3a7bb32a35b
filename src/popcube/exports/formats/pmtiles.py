"""PMTiles: vector tiles in one file. The caveat is in its description, not in every tile."""

import gzip
import html
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popcube.errors import InputError, listing
from popcube.exports.output import GEOMETRY, Format, Output


def write(table: pa.Table, output: Output) -> list[str]:
    """Returns a warning of the rows that even the last zoom cannot draw."""
    import shapely
    from pmtiles.tile import Compression, TileType
    from pmtiles.writer import Writer

    from popcube.geo.mvt import encode_tile

    shapes, table = shapely.from_wkb(table[GEOMETRY]), table.drop_columns(GEOMETRY)
    if shapely.is_missing(shapes).all():
        raise InputError("no area has a geometry to tile", fix="Choose another format")
    last = _last_zoom(shapely.area(shapes)) if output.max_zoom is None else output.max_zoom
    values = {name: np.array(table[name].to_pylist(), object) for name in table.column_names}
    lost, box = np.ones(len(shapes), bool), shapely.total_bounds(shapes)
    with output.path.open("wb") as file:
        writer = Writer(file)
        for number, zoom, rows, drawn in _tiles(shapes, last):
            content = encode_tile(
                output.layer, rows, drawn, {n: v[rows] for n, v in values.items()}
            )
            writer.write_tile(number, gzip.compress(content, 6, mtime=0))
            lost[rows] &= zoom < last
        if lost.all():
            raise InputError("the areas are too small to tile", fix="Choose another format")
        corners = ("min_lon_e7", "min_lat_e7", "max_lon_e7", "max_lat_e7")
        header: dict[str, Any] = {k: int(x * 1e7) for k, x in zip(corners, box, strict=True)}
        header |= {"tile_type": TileType.MVT, "tile_compression": Compression.GZIP}
        writer.finalize(header, _metadata(table, output, last))
    codes = [name for name in values if name == "area" or "CODE" in name] or list(values)
    cause = "The tiles leave out the areas that have no geometry or are too small to draw"
    return [f"{cause}: {listing(values[codes[-1]][lost])}."] if lost.any() else []


def _last_zoom(sizes: np.ndarray) -> int:
    """A zoom of some hundred tiles, or up to two more where small areas need them.

    Clients enlarge the last zoom, whose grid has 4,096 steps a tile.
    """
    sizes = np.maximum(sizes[~np.isnan(sizes)], 1e-12)
    usual = math.log2(18 * 360 / math.sqrt(sizes.sum()))
    needed = math.log2(32 * 360 / 4096 / math.sqrt(np.quantile(sizes, 0.01, method="lower")))
    return int(np.clip(np.clip(needed, usual, usual + 2), 0, 14))


def _tiles(shapes: np.ndarray, last: int) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """Each tile that shows anything, in the archive's order: its number, zoom, rows and shapes."""
    import shapely
    from pmtiles.tile import zxy_to_tileid

    from popcube.geo.tiles import Tile, cut_to_tile

    tree, tiles = shapely.STRtree(shapes), [Tile(0, 0, 0)]
    for zoom in range(last + 1):
        below = []
        for number, tile in sorted((zxy_to_tileid(*tile), tile) for tile in tiles):
            rows = np.sort(tree.query(shapely.box(*tile.box()), "intersects"))
            if len(rows):
                below += [Tile(zoom + 1, 2 * tile.x + i // 2, 2 * tile.y + i % 2) for i in range(4)]
                drawn = cut_to_tile(shapes[rows], tile, 0.5)
                if (shown := ~shapely.is_missing(drawn)).any():
                    yield number, zoom, rows[shown], drawn[shown]
        tiles = below


def _metadata(table: pa.Table, output: Output, last: int) -> dict[str, Any]:
    """GDAL tells integers from reals by their statistics. Maps show ``attribution`` as HTML."""
    kinds = {f.name: "String" if f.type == pa.string() else "Number" for f in table.schema}
    ranges = [
        {"attribute": f.name, "type": "number", "values": [], **pc.min_max(table[f.name]).as_py()}
        for f in table.schema
        if pa.types.is_integer(f.type)
    ]
    return {
        "name": output.about.title or output.layer,
        "description": output.about.text,
        "attribution": html.escape(" ".join(output.about.credits)),
        "type": "overlay",
        "format": "pbf",
        "vector_layers": [{"id": output.layer, "fields": kinds, "minzoom": 0, "maxzoom": last}],
        "tilestats": {
            "layers": [{"layer": output.layer, "geometry": "Polygon", "attributes": ranges}]
        },
    }


# The limit is by choice: every tile repeats the attributes.
FORMATS = {".pmtiles": Format("PMTiles", "layer", write, 255)}
