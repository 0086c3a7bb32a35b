"""The people within a distance of a point, or in a user's own shapes."""

from typing import Annotated, Any

import numpy as np
import orjson
import shapely
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from popcube.errors import sentences
from popcube.geo.catchments import LONGEST_RADIUS_KM
from popcube.geo.surfaces import placing_note
from popcube.plain_words import explained
from popcube.service import lanes, within_shapes
from popcube.service.answers import json_response
from popcube.service.collections import notes_of
from popcube.service.columns import indicator_names
from popcube.service.layers import layer_of
from popcube.service.numbers import Numbers, summary_for
from popcube.service.queries import InYear, visit_of
from popcube.service.refusals import Refusal
from popcube.service.runs import Run
from popcube.service.values import described
from popcube.service.within_counts import Count, asked_of, count, mapped
from popcube.service.within_shapes import Shape

router = APIRouter(tags=["Shapes"])

LISTED_AREAS, LISTED_FEATURES = 50, 1000
_BODY = {
    "required": True,
    "description": f"GeoJSON or Esri JSON, with polygons of up to {within_shapes.VERTICES:,} "
    f"vertices in all and up to {within_shapes.POINTS:,} points.",
    "content": {"application/geo+json": {"schema": {"type": "object"}}},
}
_SHORT = {"population_lower": "lower", "population_upper": "upper"}


class InShapes(InYear):
    indicator: str | None = Field(None, description="Indicators to add, with commas between.")
    km: float | None = Field(
        None, ge=0.001, le=LONGEST_RADIUS_KM, description="The radius round each posted point."
    )


class Circle(InShapes):
    lon: float = Field(ge=-360, le=360, description="The longitude of the centre.")
    lat: float = Field(ge=-90, le=90, description="The latitude of the centre.")
    km: float = Field(ge=0.001, le=LONGEST_RADIUS_KM, description="The radius on the ground.")


@router.get("/within")
@lanes.quick
def within_radius(request: Request, query: Annotated[Circle, Query()]) -> Response:
    """The people within a distance of a point: their number, pyramid and path."""
    run, shape = visit_of(request).run, within_shapes.circle(query.lon, query.lat, query.km)
    numbers, year = _asked(run, query)
    return json_response(_answer(run, numbers, year, shape, count(run, numbers, shape, year), []))


@router.post("/within", openapi_extra={"requestBody": _BODY})
def within_shape(request: Request, query: Annotated[InShapes, Query()]) -> Response:
    """The people in posted shapes, each counted once; and in `features`, those of each shape."""
    run = visit_of(request).run
    numbers, year = _asked(run, query)
    shapes, counts, warnings = _posted(request, query, numbers, year)
    answer = _answer(run, numbers, year, shapes[-1], counts[-1], warnings)
    features = [
        {**_in_year(_paths(numbers, each), numbers.years.index(year)), **_about(shape, each)}
        for shape, each in zip(shapes[:-1] or shapes, counts, strict=False)
    ]
    return json_response(answer | {"features": features})


@router.post("/within/values", include_in_schema=False)
def values_in_shapes(request: Request, query: Annotated[InShapes, Query()]) -> Response:
    """For the map page: `values`, with a row for each shape and a last for them all."""
    run = visit_of(request).run
    numbers, year = _asked(run, query)
    shapes, counts, warnings = _posted(request, query, numbers, year)
    blank = np.array([[1 if len(each.positions) else np.nan] for each in counts])
    table = {name: blank * np.vstack([x.table[name] for x in counts]) for name in numbers.declared}
    areas = [str(number + 1) for number in range(len(shapes))]
    features = [_about(*pair) | _drawn(pair[0]) for pair in zip(shapes, counts, strict=True)]
    if len(shapes) > 1:
        areas[-1], features[-1]["geometry"] = "total", None
    own = {"areas": areas, "features": features, "notice": _notice(run)}
    own["warnings"] = [explained(each).plain for each in warnings]
    return json_response(described(run, numbers, table, None) | own)


def _asked(run: Run, query: InShapes) -> tuple[Numbers, int]:
    people, year = asked_of(run, query)
    numbers = summary_for(run, people, indicator_names(query.indicator), in_shapes=True)
    rules = numbers.source.places.rules
    if rates := set(numbers.formulas.reads) - rules.counts - rules.percentages.keys():
        reason = f"{min(rates)} is each area's own rate, and cannot be given for a shape."
        raise Refusal(400, reason, parameter="indicator")
    return numbers, year


def _posted(
    request: Request, query: InShapes, numbers: Numbers, year: int
) -> tuple[list[Shape], list[Count], list[str]]:
    """Each feature and then, if there are several, their union."""
    run = visit_of(request).run
    features, union, warnings = within_shapes.posted(request.scope["body"], query.km)
    shapes = [*features, union] if len(features) > 1 else features
    if len(features) > LISTED_FEATURES:
        shapes = [union]
        warnings.append(f"More than {LISTED_FEATURES:,} shapes are counted only together.")
    within_shapes.check_work(shapes, layer_of(run, numbers.people.level))
    counts = [count(run, numbers, shape, year) for shape in shapes]
    return shapes, counts, warnings


def _answer(
    run: Run, numbers: Numbers, year: int, shape: Shape, found: Count, warnings: list[str]
) -> dict[str, Any]:
    paths, at, cells = _paths(numbers, found), numbers.years.index(year), numbers.source.cells
    pyramid = dict(zip(cells.sexes, found.cells[..., at].tolist(), strict=True))
    nowhere = [] if len(found.positions) else ["The shape lies over none of the areas."]
    return {
        **_in_year(paths, at),
        "year": year,
        "interval": paths["lower"] and (numbers.formulas.interval or {})["label"],
        "square_km": shape.km2,
        "pyramid": {"ages": cells.groups, "sexes": pyramid},
        "path": {"years": numbers.years, **paths},
        "areas": _areas(numbers, found),
        "sexes": cells.sexes,
        "ages": cells.groups,
        "counts": np.ascontiguousarray(found.cells),
        **_drawn(shape),
        "notice": _notice(run),
        "warnings": [*warnings, *nowhere],
    }


def _paths(numbers: Numbers, found: Count) -> dict[str, Any]:
    """Each variable by year. A shape over no area has no bounds."""
    paths: dict[str, Any] = {"population": None, "lower": None, "upper": None}
    for name, about in numbers.declared.items():
        is_known = len(found.positions) or not about.bound_of
        paths[_SHORT.get(name, name)] = found.table[name][0].tolist() if is_known else None
    return paths


def _in_year(paths: dict[str, Any], at: int) -> dict[str, Any]:
    return {name: path and path[at] for name, path in paths.items()}


def _about(shape: Shape, found: Count) -> dict[str, Any]:
    about = {"name": shape.name, "square_km": shape.km2, "of_points": shape.is_circle}
    return about | {"outside": not len(found.positions)}


def _drawn(shape: Shape) -> dict[str, Any]:
    text = shapely.to_geojson(shapely.orient_polygons(shape.outline))
    return {"geometry": orjson.Fragment(text or "null")}


def _notice(run: Run) -> str:
    return sentences(*notes_of(run).values(), placing_note(mapped(run).surface))


def _areas(numbers: Numbers, found: Count) -> list[dict[str, Any]]:
    """The areas that give the shape most people, with the share of their own that this is."""
    most, labels = np.argsort(-found.given, kind="stable")[:LISTED_AREAS], numbers.source.labels
    columns = (*labels[:, found.positions[most]], found.given[most], found.shares[most])
    rows = zip(*(each.tolist() for each in columns), strict=True)
    return [dict(zip(("area", "name", "population", "share"), row, strict=True)) for row in rows]
