"""The density view: picture tiles of people per km², as the run's surface places them."""

import html
import io
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import Field

from popcube.errors import InputError, sentences
from popcube.evaluation.headcounts import Headcounts
from popcube.geo.boundaries import Boundaries
from popcube.geo.density import PIXELS, DensityMap, density_map
from popcube.geo.links import linked_people, routes_of
from popcube.geo.surfaces import placing_note
from popcube.geo.uncertainty import Counted
from popcube.service.answers import json_response
from popcube.service.collections import notes_of
from popcube.service.layers import boundaries_of
from popcube.service.measures import People, people_of
from popcube.service.queries import OfPeople, visit_of
from popcube.service.refusals import Refusal, one_of, parameter
from popcube.service.runs import Run

router = APIRouter(tags=["Shapes"])

MAX_ZOOM = 14
# Each class begins at about three times the one before, so that villages show beside cities.
_STEPS = np.array([1, 3, 10, 30, 100, 300, 1000, 3000, 10_000])
_COLOURS = "fcf4c2 fee08b fdbb63 f88d51 e75f4f c43c63 932b74 5f187f 251255"
_PICTURE: dict[int | str, dict[str, Any]] = {200: {"content": {"image/png": {}}}}


class InYear(OfPeople):
    year: int | None = Field(None, description="The year; the first by default.")


def mapped(run: Run) -> Boundaries:
    """The run's boundaries; a request that needs them is refused if it has none."""
    if (boundaries := boundaries_of(run)) is None:
        raise Refusal(404, "this run has no polygons, so it cannot place people.", parameter="path")
    return boundaries


def asked_of(run: Run, query: InYear) -> tuple[People, int]:
    """Whom a request counts, and in which year."""
    asked = people_of(run, run.levels[0], query.scenario, query.sex, query.age)
    cube = run.cube(asked.scenario)
    with parameter("age"):
        if obstacle := Headcounts(cube).lacks(asked.age):
            raise InputError(f"the cube cannot give these: {obstacle}", fix="Choose other ages")
    year = run.years[0] if query.year is None else query.year
    one_of("year", year, cube["year"].values.tolist())
    return asked, year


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
    for name, position in {"x": x, "y": y}.items():
        if position >= 2**z:
            raise Refusal(404, f"at zoom {z} it ends at {2**z - 1}.", parameter=name)
    mapped(run)
    asked, year = asked_of(run, query)
    density = run.keep(_map).tile(run.keep(_people, asked, year), z, x, y)
    return Response(_png(np.searchsorted(_STEPS, density, side="right")), media_type="image/png")


def _map(run: Run) -> DensityMap:
    boundaries = mapped(run)
    return density_map(boundaries.inhabited.geometry.to_numpy(), boundaries.surface)


def _people(run: Run, asked: People, year: int) -> np.ndarray:
    """The people of each inhabited polygon."""
    boundaries, cube = mapped(run), run.cube(asked.scenario).sel(year=[year])
    areas = linked_people(cube, boundaries).compute()
    placed = routes_of(areas, boundaries).population(areas)
    return Counted(cube, asked.sex, asked.age).people(placed)[:, 0].astype(float)


def _png(classes: np.ndarray) -> bytes:
    from PIL import Image

    picture, file = Image.fromarray(classes.astype(np.uint8)), io.BytesIO()
    picture.putpalette(bytes.fromhex(f"000000 {_COLOURS}"))
    picture.save(file, "PNG", transparency=0)
    return file.getvalue()
