"""The density view: picture tiles of people per km², as the run's surface places them."""

import html
import io
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Path, Query, Request, Response

from popcube.errors import sentences
from popcube.geo.density import PIXELS, DensityMap, density_map
from popcube.geo.surfaces import placing_note
from popcube.service import lanes
from popcube.service.answers import json_response
from popcube.service.collections import notes_of
from popcube.service.layers import layer_of
from popcube.service.numbers import summary_for
from popcube.service.queries import InYear, visit_of
from popcube.service.runs import Run
from popcube.service.sources import source_of
from popcube.service.tiles import checked_tile
from popcube.service.within_counts import asked_of, mapped

router = APIRouter(tags=["Shapes"])

MAX_ZOOM = 14
# Each class begins at about three times the one before, so that villages show beside cities.
_STEPS = np.array([1, 3, 10, 30, 100, 300, 1000, 3000, 10_000])
_COLOURS = "fcf4c2 fee08b fdbb63 f88d51 e75f4f c43c63 932b74 5f187f 251255"
_PICTURE: dict[int | str, dict[str, Any]] = {200: {"content": {"image/png": {}}}}


@router.get("/density.json")
def density_tilejson(request: Request, query: Annotated[InYear, Query()]) -> Response:
    """TileJSON 3 of the density tiles, with their `legend`."""
    visit = visit_of(request)
    run, boundaries = visit.run, mapped(visit.run)
    asked_of(run, query)
    notice = sentences(*notes_of(run).values(), placing_note(boundaries.surface))
    choice = f"?{request.url.query}" if request.url.query else ""
    described = {
        "tilejson": "3.0.0",
        "name": f"{run.title}: density",
        "tiles": [f"{visit.url}/density/{{z}}/{{x}}/{{y}}.png{choice}"],
        "minzoom": 0,
        "maxzoom": MAX_ZOOM,
        "tileSize": PIXELS,
        "attribution": html.escape(
            " ".join([notice, *run.manifest.credits])
        ),  # maps set it as HTML
        "legend": [
            {"from": step, "colour": f"#{colour}"}
            for step, colour in zip(_STEPS, _COLOURS.split(), strict=True)
        ],
        "units": "people per km²",
        "surface": boundaries.surface is not None,
        "notice": notice,
    }
    return json_response(described)


@router.get("/density/{z}/{x}/{y}.png", response_class=Response, responses=_PICTURE)
def density_tile(
    request: Request,
    z: Annotated[int, Path(ge=0, le=24)],
    x: Annotated[int, Path(ge=0)],
    y: Annotated[int, Path(ge=0)],
    query: Annotated[InYear, Query()],
) -> Response:
    """People per km², as one tile in Web Mercator. It is clear where there is less than one."""
    run = visit_of(request).run
    people, year = asked_of(run, query)
    counts = summary_for(run, people, [], bounds=False).values(
        layer_of(run, people.level).rows, year
    )
    density = run.keep(_map).tile(np.nan_to_num(counts[:, 0]), *checked_tile(z, x, y))
    return Response(_png(np.searchsorted(_STEPS, density, side="right")), media_type="image/png")


def _map(run: Run) -> DensityMap:
    layer = layer_of(run, mapped(run).level)
    lanes.expect(2e-5 * layer.size)
    is_empty = source_of(run, None, layer.level).empty
    return density_map(
        np.where(is_empty, np.array(None), layer.shapes(layer.rows)), mapped(run).surface
    )


def _png(classes: np.ndarray) -> bytes:
    from PIL import Image

    picture, file = Image.fromarray(classes.astype(np.uint8)), io.BytesIO()
    picture.putpalette(bytes.fromhex(f"000000 {_COLOURS}"))
    picture.save(file, "PNG", transparency=0)
    return file.getvalue()
