"""Vector tiles. They hold the polygons and their labels once; the numbers are sent apart."""

import gzip
import html
import io
import math
from collections.abc import Iterator
from typing import Annotated, Any
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Path, Query, Request, Response
from pmtiles.tile import Compression, TileType, zxy_to_tileid
from pmtiles.writer import Writer

from popcube.errors import sentences
from popcube.exports.files import layer_name
from popcube.geo.tiles import Tile
from popcube.service import lanes, limits
from popcube.service.answers import accepts_gzip, etag_of, json_response, ranged
from popcube.service.downloads import MEDIA_TYPES, about_run
from popcube.service.layers import FeatureLayer, layer_of, level_title
from popcube.service.queries import Level, Strict, visit_of
from popcube.service.refusals import Refusal
from popcube.service.runs import Run
from popcube.service.tiling import fields_of, make_tile, widths_of

router = APIRouter(tags=["Tiles"])

_TILE = "application/vnd.mapbox-vector-tile"
_TILE_ANSWERS: Any = {200: {"content": {_TILE: {}}}, 204: {"description": "The tile is empty."}}
_ARCHIVE_ANSWERS: Any = {200: {"content": {MEDIA_TYPES["pmtiles"]: {}}}}
_FINEST_ZOOM = 14  # its grid is finer than a metre, so maps can enlarge it

NoQuery = Annotated[Strict, Query()]
Zoom = Annotated[int, Path(ge=0, le=30)]
Place = Annotated[int, Path(ge=0)]


@router.get("/tiles/{level}.json")
def tilejson(request: Request, level: Level, query: NoQuery) -> Response:
    """TileJSON 3. The property `area` is each feature's code."""
    visit = visit_of(request)
    layer = _drawn_layer(visit.run, level)
    described = {
        "tilejson": "3.0.0",
        "tiles": [f"{visit.url}/tiles/{quote(level)}/{{z}}/{{x}}/{{y}}.mvt"],
        "bounds": layer.bounds,
        "minzoom": 0,
        "maxzoom": _FINEST_ZOOM,
    }
    return json_response(described | _metadata(visit.run, layer, _FINEST_ZOOM))


@router.get("/tiles/{level}/{z}/{x}/{y}.mvt", response_class=Response, responses=_TILE_ANSWERS)
def tile(request: Request, level: Level, z: Zoom, x: Place, y: Place, query: NoQuery) -> Response:
    """One tile in Web Mercator, counted from the north-west."""
    run = visit_of(request).run
    _drawn_layer(run, level)
    content = make_tile(run, level, checked_tile(z, x, y))
    if content is None:
        return Response(status_code=204)
    if accepts_gzip(request.headers):
        return Response(_packed(content), media_type=_TILE, headers={"Content-Encoding": "gzip"})
    return Response(content, media_type=_TILE)


@router.get("/tiles/{level}.pmtiles", response_class=Response, responses=_ARCHIVE_ANSWERS)
def pmtiles(request: Request, level: Level, query: NoQuery) -> Response:
    """The same tiles as one PMTiles archive, read by byte ranges."""
    run = visit_of(request).run
    archive = run.keep(_Archive, level)
    headers = {"accept-ranges": "bytes", "etag": archive.etag, "last-modified": run.modified}
    return ranged(archive.body, headers | {"content-type": MEDIA_TYPES["pmtiles"]}, request.headers)


def archive_of(run: Run, level: str) -> bytes:
    """A level's tiles as a PMTiles file."""
    return run.keep(_Archive, level).body


def checked_tile(z: int, x: int, y: int) -> Tile:
    if z > limits.LAST_ZOOM:
        raise Refusal(404, f"tiles end at zoom {limits.LAST_ZOOM}.", parameter="z")
    for name, position in {"x": x, "y": y}.items():
        if position >= 2**z:
            raise Refusal(404, f"at zoom {z} it ends at {2**z - 1}.", parameter=name)
    return Tile(z, x, y)


def _drawn_layer(run: Run, level: str) -> FeatureLayer:
    layer = layer_of(run, level)
    if not layer.bounds:
        raise Refusal(404, f"{level!r} has no polygons, so no tiles.", parameter="level")
    return layer


def _metadata(run: Run, layer: FeatureLayer, last_zoom: int) -> dict[str, Any]:
    about = about_run(run)
    notice = sentences(about.notice, run.caveat)
    fields = dict.fromkeys(fields_of(layer), "String")
    return {
        "name": f"{run.title}: {level_title(layer.level)}",
        # Maps set these two as HTML.
        "description": html.escape(notice),
        "attribution": html.escape(" ".join([notice, *about.credits]).strip()),
        "vector_layers": [
            {"id": layer_name(layer.level), "fields": fields, "minzoom": 0, "maxzoom": last_zoom}
        ],
    }


def _packed(content: bytes) -> bytes:
    return gzip.compress(content, compresslevel=3, mtime=0)


class _Archive:
    """All of a level's tiles down to a zoom that clients can enlarge, as PMTiles in memory."""

    def __init__(self, run: Run, level: str) -> None:
        layer, file = _drawn_layer(run, level), io.BytesIO()
        lanes.expect(2e-4 * layer.size)
        writer, last = Writer(file), _last_zoom(layer)
        for each in sorted(_occupied(layer, Tile(0, 0, 0), last), key=lambda t: zxy_to_tileid(*t)):
            if content := make_tile(run, level, each, stand_ins=each.z < last):
                writer.write_tile(zxy_to_tileid(*each), _packed(content))
        box = np.clip(layer.bounds or 0, (-180, -90) * 2, (180, 90) * 2)
        sides = ("min_lon_e7", "min_lat_e7", "max_lon_e7", "max_lat_e7")
        header: Any = dict(zip(sides, (int(1e7 * side) for side in box), strict=True))
        header |= {"tile_type": TileType.MVT, "tile_compression": Compression.GZIP}
        writer.finalize(header, _metadata(run, layer, last) | {"type": "overlay"})
        self.body = file.getvalue()
        self.etag = etag_of(self.body)
        self.nbytes = len(self.body)


def _last_zoom(layer: FeatureLayer) -> int:
    """A zoom of some hundred tiles, or up to two more where small areas need them."""
    widths = np.maximum(widths_of(layer)[layer.is_drawn], 1e-9)
    usual = math.log2(18 / math.sqrt((widths**2).sum()))
    needed = math.log2(1 / 32 / np.quantile(widths, 0.01, method="lower"))
    return int(np.clip(np.clip(needed, usual, usual + 2), 0, _FINEST_ZOOM))


def _occupied(layer: FeatureLayer, tile: Tile, last: int) -> Iterator[Tile]:
    """A tile and those within it that some feature's box touches."""
    if len(layer.near(tile.box())):
        yield tile
        for quarter in range(4 if tile.z < last else 0):
            inner = Tile(tile.z + 1, 2 * tile.x + quarter % 2, 2 * tile.y + quarter // 2)
            yield from _occupied(layer, inner, last)
