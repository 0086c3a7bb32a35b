"""Vector tiles. They hold the polygons and their labels once; the numbers are sent apart."""

import gzip
import html
from typing import Annotated, Any
from urllib.parse import quote

import geopandas as gpd
from fastapi import APIRouter, Path, Request, Response
from pmtiles.reader import MemorySource, Reader

from popcube.exports.files import layer_name, write_layer
from popcube.service.answers import accepts_gzip, etag_of, json_response, ranged
from popcube.service.downloads import MEDIA_TYPES, about_run, written
from popcube.service.layers import layer_of, level_title
from popcube.service.queries import Level, visit_of
from popcube.service.refusals import Refusal
from popcube.service.runs import Run

router = APIRouter(tags=["Tiles"])

_TILE = "application/vnd.mapbox-vector-tile"
_TILE_ANSWERS: Any = {200: {"content": {_TILE: {}}}, 204: {"description": "The tile is empty."}}
_ARCHIVE_ANSWERS: Any = {200: {"content": {MEDIA_TYPES["pmtiles"]: {}}}}


class _Archive:
    """All of a level's tiles, as PMTiles in memory."""

    def __init__(self, run: Run, level: str) -> None:
        layer = layer_of(run, level)
        if not layer.bounds:
            raise Refusal(404, f"{level!r} has no polygons, so no tiles.", parameter="level")
        frame = gpd.GeoDataFrame(layer.text, geometry=layer.shapes, crs="EPSG:4326")
        about = about_run(run)
        self.body = written("pmtiles", lambda to: write_layer(frame, to, layer=level, about=about))
        self.etag = etag_of(self.body)
        self.nbytes = len(self.body)
        self.reader = Reader(MemorySource(self.body))
        self.max_zoom: int = self.reader.header()["max_zoom"]


@router.get("/tiles/{level}.json")
def tilejson(request: Request, level: Level) -> Response:
    """TileJSON 3. The property `area` is each feature's code."""
    visit = visit_of(request)
    run, layer = visit.run, layer_of(visit.run, level)
    zooms = {"minzoom": 0, "maxzoom": run.keep(_Archive, level).max_zoom}
    about = about_run(run)
    described = {
        "tilejson": "3.0.0",
        "name": f"{run.title}: {level_title(level)}",
        # Maps set these two as HTML.
        "description": html.escape(about.notice),
        "attribution": html.escape(" ".join([about.notice, *about.credits]).strip()),
        "tiles": [f"{visit.url}/tiles/{quote(level)}/{{z}}/{{x}}/{{y}}.mvt"],
        "bounds": layer.bounds,
        **zooms,
        "vector_layers": [
            {"id": layer_name(level), "fields": dict.fromkeys(layer.text, "String"), **zooms}
        ],
    }
    return json_response(described)


@router.get("/tiles/{level}/{z}/{x}/{y}.mvt", response_class=Response, responses=_TILE_ANSWERS)
def tile(
    request: Request,
    level: Level,
    z: Annotated[int, Path(ge=0, le=30)],
    x: Annotated[int, Path(ge=0)],
    y: Annotated[int, Path(ge=0)],
) -> Response:
    """One tile in Web Mercator, counted from the north-west."""
    archive = visit_of(request).run.keep(_Archive, level)
    if z > archive.max_zoom:
        reason = f"tiles end at zoom {archive.max_zoom}. Set that as the source's maximum."
        raise Refusal(404, reason, parameter="z")
    for name, position in {"x": x, "y": y}.items():
        if position >= 2**z:
            raise Refusal(404, f"at zoom {z} it ends at {2**z - 1}.", parameter=name)
    packed = archive.reader.get(z, x, y)
    if packed is None:
        return Response(status_code=204)
    if accepts_gzip(request.headers):
        return Response(packed, media_type=_TILE, headers={"Content-Encoding": "gzip"})
    return Response(gzip.decompress(packed), media_type=_TILE)


@router.get("/tiles/{level}.pmtiles", response_class=Response, responses=_ARCHIVE_ANSWERS)
def pmtiles(request: Request, level: Level) -> Response:
    """The same tiles as one PMTiles archive, read by byte ranges."""
    archive = visit_of(request).run.keep(_Archive, level)
    headers = {
        "accept-ranges": "bytes",
        "etag": archive.etag,
        "content-type": MEDIA_TYPES["pmtiles"],
    }
    return ranged(archive.body, headers, request.headers)
