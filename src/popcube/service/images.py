"""Map images as PNG tiles, for any map that takes a {z}/{x}/{y} address."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response

from popcube.geo.shapes import HALF_EQUATOR
from popcube.service import painting
from popcube.service.choropleths import choropleth_of
from popcube.service.queries import Level, OfPeople, visit_of
from popcube.service.tiles import Place, Zoom, checked_tile

router = APIRouter(tags=["Tiles"])

_SIDE = 256
_PNG: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {"image/png": {}}}},
}

Indicator = Annotated[str, Path(description="An indicator, such as `density`.")]
People = Annotated[OfPeople, Query()]


@router.get("/maps/{level}/{indicator}/{year}/{z}/{x}/{y}.png", **_PNG)
def image_tile(
    request: Request,
    level: Level,
    indicator: Indicator,
    year: int,
    z: Zoom,
    x: Place,
    y: Place,
    query: People,
) -> Response:
    """One tile of 256 pixels in Web Mercator, counted from the north-west."""
    shown = choropleth_of(visit_of(request).run, level, year, indicator=indicator, **dict(query))
    checked_tile(z, x, y)
    side = 2 * HALF_EQUATOR / 2**z
    west, north = x * side - HALF_EQUATOR, HALF_EQUATOR - y * side
    canvas = painting.canvas_of(
        (west, north - side, west + side, north), _SIDE, _SIDE, mercator=True
    )
    return Response(painting.encoded(shown.painted(canvas)), media_type="image/png")


@router.get("/maps/{level}/{indicator}/legend.png", **_PNG)
def image_legend(request: Request, level: Level, indicator: Indicator, query: People) -> Response:
    """What the tiles' colours mean, which is the same in every year."""
    shown = choropleth_of(visit_of(request).run, level, None, indicator=indicator, **dict(query))
    return Response(painting.encoded(shown.legend()), media_type="image/png")
