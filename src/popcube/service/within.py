"""The people in any shape, counted as `popcube export --onto` counts them."""

from typing import Annotated, Any, NamedTuple

import numpy as np
import orjson
import shapely
import xarray as xr
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import Field

from popcube.cube.hierarchy import aggregate
from popcube.cube.schema import TOTAL
from popcube.errors import sentences
from popcube.geo.boundaries import Boundaries
from popcube.geo.catchments import LONGEST_RADIUS_KM
from popcube.geo.links import linked_people, routes_of
from popcube.geo.overlay import onto_targets
from popcube.geo.shapes import square_km
from popcube.geo.surfaces import placing_note
from popcube.geo.targets import Targets
from popcube.geo.uncertainty import AreaErrors, Counted, area_errors, placed_interval
from popcube.service import within_shapes
from popcube.service.answers import json_response
from popcube.service.collections import notes_of
from popcube.service.layers import layer_of
from popcube.service.measures import People
from popcube.service.queries import visit_of
from popcube.service.runs import Run
from popcube.service.within_density import InYear, asked_of, mapped

router = APIRouter(tags=["Shapes"])

LISTED_AREAS = 50
_BODY = {
    "required": True,
    "description": f"Polygons of up to {within_shapes.VERTICES:,} vertices in all, or up to "
    f"{within_shapes.POINTS:,} points. Several features count as one shape.",
    "content": {"application/geo+json": {"schema": {"type": "object"}}},
}


class Circle(InYear):
    lon: float = Field(ge=-360, le=360, description="The longitude of the centre.")
    lat: float = Field(ge=-90, le=90, description="The latitude of the centre.")
    km: float = Field(ge=0.001, le=LONGEST_RADIUS_KM, description="The radius on the ground.")


class Posted(InYear):
    km: float | None = Field(
        None, ge=0.001, le=LONGEST_RADIUS_KM, description="The radius round each posted point."
    )


class Shape(NamedTuple):
    """A shape's people: from each area that it meets, and in all. Bounds are by year."""

    areas: xr.Dataset
    shares: np.ndarray
    people: xr.Dataset
    bounds: xr.Dataset | None
    warnings: list[str]


async def _body(request: Request) -> bytes:
    return request.scope["body"] if "body" in request.scope else await request.body()


@router.get("/within")
def within_radius(request: Request, query: Annotated[Circle, Query()]) -> Response:
    """The people within a distance of a point: their number, pyramid and path."""
    shape = within_shapes.circle(query.lon, query.lat, query.km)
    return json_response(_answer(visit_of(request).run, query, shape))


@router.post("/within", openapi_extra={"requestBody": _BODY})
def within_shape(
    request: Request, query: Annotated[Posted, Query()], body: Annotated[bytes, Depends(_body)]
) -> Response:
    """The people in a GeoJSON shape: their number, pyramid and path."""
    shape = within_shapes.posted(body, query.km)
    return json_response(_answer(visit_of(request).run, query, shape))


def _answer(run: Run, query: InYear, targets: Targets) -> dict[str, Any]:
    boundaries, (asked, year) = mapped(run), asked_of(run, query)
    within_shapes.check_work(targets, layer_of(run, boundaries.level))
    counted = Counted(run.cube(asked.scenario), asked.sex, asked.age)
    shape = _counted(run, asked, counted, boundaries, targets)
    years = counted.cube["year"].values.tolist()
    at, counts = years.index(year), shape.people["population"].values[0]
    path: dict[str, Any] = {"population": counted.people(shape.people)[0].tolist()}
    for side in ("lower", "upper"):
        path[side] = None if shape.bounds is None else shape.bounds[side].values.tolist()
    sexes, ages = (counted.cube[name].values.tolist() for name in ("sex", "age"))
    outline = targets.polygons.geometry.to_numpy()
    return {
        "year": year,
        **{name: values and values[at] for name, values in path.items()},
        "interval": None if shape.bounds is None else shape.bounds.attrs["label"],
        "square_km": float(np.nan_to_num(square_km(outline)[0])),
        "pyramid": {"ages": ages, "sexes": dict(zip(sexes, counts[..., at].tolist(), strict=True))},
        "path": {"years": years, **path},
        "areas": _areas(shape, counted, at),
        "sexes": sexes,
        "ages": ages,
        "counts": counts.tolist(),
        "geometry": orjson.loads(shapely.to_geojson(shapely.orient_polygons(outline[0])) or "null"),
        "notice": sentences(*notes_of(run).values(), placing_note(boundaries.surface)),
        "warnings": shape.warnings,
    }


def _counted(
    run: Run, asked: People, counted: Counted, boundaries: Boundaries, targets: Targets
) -> Shape:
    """Only the areas that the shape meets are read from the cube."""
    linked, code = onto_targets(boundaries, targets), targets.polygons.index[0]
    every = linked_people(counted.cube, boundaries)
    routes = routes_of(every, linked)
    inside = (routes.held == code)[routes.links.target]
    met = routes.links.source[inside]
    # A shape over no area takes nobody from the first.
    read = met if len(met) else np.zeros(1, np.intp)
    areas = routes.of_areas(read).by_area(every.isel(area=read).compute(), code)
    people = aggregate(areas, TOTAL)
    errors, bounds = run.keep(_errors, asked), None
    if errors is not None and len(met):
        own = routes.to_polygon(code)
        bounds = placed_interval(counted, linked, own, errors, counted.people(people)).isel(area=0)
    faults = [
        text for text in linked.warnings if "surface" in text and text not in boundaries.warnings
    ]
    nowhere = [] if len(met) else ["The shape lies over none of the areas."]
    warnings = [*targets.warnings, *faults, *nowhere]
    return Shape(areas, routes.links.weight[inside], people, bounds, warnings)


def _errors(run: Run, asked: People) -> AreaErrors | None:
    return area_errors(Counted(run.cube(asked.scenario), asked.sex, asked.age), mapped(run))


def _areas(shape: Shape, counted: Counted, year: int) -> list[dict[str, Any]]:
    """The areas that give the shape most people, with the share of their own that this is."""
    people = counted.people(shape.areas)[: len(shape.shares), year]
    codes, names = shape.areas["area"].values, shape.areas["name"].values
    return [
        {"area": codes[i], "name": names[i], "population": people[i], "share": shape.shares[i]}
        for i in np.argsort(-people, kind="stable")[:LISTED_AREAS]
    ]
