"""OGC API Features: what there is. The landing page, conformance, collections and schemas."""

from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Query, Request, Response

from popcube.exports.stac import MEDIA_TYPES
from popcube.exports.styles import END, START
from popcube.service import filters, pages
from popcube.service.answers import JSON, json_response
from popcube.service.columns import Collection, collection_of, collections_of, columns_of, rows_of
from popcube.service.gateway import Visit
from popcube.service.lanes import quick
from popcube.service.layers import boundary_facts, layer_of
from popcube.service.numbers import indicators_of, people_of, years_of
from popcube.service.queries import CollectionId, Described, Landing, Lenient, Selection, visit_of
from popcube.service.refusals import Refusal, one_of
from popcube.service.runs import Run

router = APIRouter(tags=["Features"])

GEOJSON = "application/geo+json"
OPENAPI = "application/vnd.oai.openapi+json;version=3.0"
SCHEMA = "application/schema+json"
_OGC_REL = "http://www.opengis.net/def/rel/ogc/1.0"
_CONFORMS_TO = [
    "http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/core",
    "http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/oas30",
    "http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/geojson",
    "http://www.opengis.net/spec/ogcapi-features-2/1.0/conf/crs",
    *(
        f"http://www.opengis.net/spec/ogcapi-features-3/1.0/conf/{name}"
        for name in ("queryables", "filter", "features-filter")
    ),
    *(
        f"http://www.opengis.net/spec/cql2/1.0/conf/{name}"
        for name in (
            *("basic-cql2", "cql2-text", "cql2-json", "advanced-comparison-operators"),
            *("case-insensitive-comparison", "basic-spatial-functions"),
            "basic-spatial-functions-plus",
        )
    ),
]
_DATE = {"type": "string", "format": "date-time"}
DescribedQuery = Annotated[Described, Query()]


def link(rel: str, href: str, kind: str = JSON, title: str | None = None) -> dict[str, str]:
    return {"rel": rel, "href": href, "type": kind} | ({"title": title} if title else {})


def notes_of(run: Run) -> dict[str, str]:
    """The sentences that every answer with the run's numbers carries."""
    notes = {"notice": run.notice, "caveat": run.caveat}
    notes["boundaries"] = boundary_facts(run).get("note")
    return {name: note for name, note in notes.items() if note}


@router.get("/", responses={200: {"content": {"text/html": {}}}})
def landing_page(request: Request, query: Annotated[Landing, Query()]) -> Response:
    """The service's links; for a browser, the map."""
    visit = visit_of(request)
    if query.f == "html" or (query.f is None and visit.wants_page):
        return pages.map_page(request)
    run, url = visit.run, visit.url
    _check(run, query)
    links = [
        link("self", f"{url}/"),
        link("alternate", f"{url}/?f=html", "text/html", "The map"),
        link("service-desc", f"{url}/openapi.json", OPENAPI, "The API"),
        link("service-doc", f"{url}/docs", "text/html", "The API's documentation"),
        link("conformance", f"{url}/conformance"),
        link("data", f"{url}/collections", title="Two collections for each level"),
        link("describedby", f"{url}/run.json", title="How the run was made"),
        *(
            link("related", f"{visit.pinned_url}/{quote(each.cube)}", MEDIA_TYPES["zarr"], name)
            for name, each in run.scenarios.items()
        ),
    ]
    description = " ".join(filter(None, [run.notice, run.caveat, run.manifest.description]))
    about = {"title": run.title, "description": description, "id": run.id, **notes_of(run)}
    record = {"warnings": run.manifest.warnings, "attribution": "; ".join(run.manifest.credits)}
    return json_response(about | record | {"links": links})


@router.get("/health", tags=["Service"])
@quick
def health(request: Request, query: Annotated[Lenient, Query()]) -> Response:
    """Whether the run is being served, and its id."""
    return json_response({"status": "ok", "id": visit_of(request).run.id})


@router.get("/conformance")
def conformance(request: Request, query: DescribedQuery) -> Response:
    """The parts of OGC API Features that are served."""
    _check(visit_of(request).run, query)
    return json_response({"conformsTo": _CONFORMS_TO})


@router.get("/collections")
def collections(request: Request, query: DescribedQuery) -> Response:
    """Two collections for each level: a feature for each area, and one for each area and year."""
    visit = visit_of(request)
    _check(visit.run, query)
    listed = [_collection(visit, each, query) for each in collections_of(visit.run).values()]
    return json_response(
        {"links": [link("self", f"{visit.url}/collections")], "collections": listed}
    )


@router.get("/collections/{level}")
def collection(request: Request, level: CollectionId, query: DescribedQuery) -> Response:
    """One collection, with its years, scenarios and indicators."""
    visit = visit_of(request)
    _check(visit.run, query)
    return json_response(_collection(visit, collection_of(visit.run, level), query))


@router.get("/collections/{level}/schema", responses={200: {"content": {SCHEMA: {}}}})
def schema(request: Request, level: CollectionId, query: DescribedQuery) -> Response:
    """The names and types of the features' properties, as JSON Schema."""
    return json_response(_schema(visit_of(request), level, query, "schema"), SCHEMA)


@router.get("/collections/{level}/queryables", responses={200: {"content": {SCHEMA: {}}}})
def queryables(request: Request, level: CollectionId, query: DescribedQuery) -> Response:
    """The properties that `filter` may name: all of them."""
    described = _schema(visit_of(request), level, query, "queryables")
    return json_response(described | {"additionalProperties": False}, SCHEMA)


def _check(run: Run, query: Selection) -> None:
    """Refuse what no collection has, as soon as a client connects with it."""
    people = people_of(run, run.levels[-1], query.scenario, query.sex, query.age)
    if query.year is not None:
        one_of("year", query.year, years_of(run, people.scenario))
    if query.parent is not None:
        rows_of(run, run.levels[0], query)
    if query.indicator is not None:
        # The lowest level has every rate, but only a level with polygons may have density.
        drawn = boundary_facts(run).get("level", run.levels[0])
        try:
            columns_of(run, collection_of(run, drawn), query)
        except Refusal:
            columns_of(run, collection_of(run, run.levels[0]), query)


def _schema(visit: Visit, name: str, query: Selection, route: str) -> dict[str, Any]:
    collection = collection_of(visit.run, name)
    _check(visit.run, query)
    properties: dict[str, dict[str, Any]] = {}
    for position, (key, column) in enumerate(columns_of(visit.run, collection, query).items()):
        kind = _DATE if column.kind == "date" else {"type": column.kind}
        properties[key] = {"title": column.title, **kind, "x-ogc-propertySeq": position}
        properties[key] |= {"x-ogc-unit": column.units} if column.units else {}
    if collection.is_dated:
        properties[START]["x-ogc-role"] = "primary-interval-start"
        properties[END]["x-ogc-role"] = "primary-interval-end"
    if layer_of(visit.run, collection.level).bounds:
        shape = {"x-ogc-role": "primary-geometry", "format": "geometry-multipolygon"}
        properties["geometry"] = shape
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "$id": f"{visit.url}/collections/{quote(name)}/{route}",
        "title": collection.title,
        "type": "object",
        "properties": properties,
    }


def _collection(visit: Visit, collection: Collection, query: Selection) -> dict[str, Any]:
    run, level = visit.run, collection.level
    layer = layer_of(run, level)
    url = f"{visit.url}/collections/{quote(collection.id)}"
    asked = query.model_dump(include=set(Selection.model_fields), exclude_none=True)
    suffix = f"?{urlencode(asked)}" if asked else ""
    links = [
        link("self", f"{url}{suffix}"),
        link("items", f"{url}/items{suffix}", GEOJSON),
        link(f"{_OGC_REL}/schema", f"{url}/schema{suffix}", SCHEMA),
        link(f"{_OGC_REL}/queryables", f"{url}/queryables{suffix}", SCHEMA),
    ]
    span = [f"{run.years[0]}-01-01T00:00:00Z", f"{run.years[-1]}-12-31T23:59:59Z"]
    extent: dict[str, Any] = {"temporal": {"interval": [span]}}
    if layer.bounds:
        extent["spatial"] = {"bbox": [layer.bounds], "crs": filters.CRS84}
        links.append(link("related", f"{visit.url}/tiles/{quote(level)}.json", title="TileJSON"))
    what = "areas, with a feature for each year from" if collection.is_dated else "features,"
    summary = f"{run.title}: {layer.size:,} {what} {run.years[0]} to {run.years[-1]}."
    offered = indicators_of(run, run.scenario(query.scenario), level)
    return {
        "id": collection.id,
        "title": collection.title,
        "description": " ".join([summary, *notes_of(run).values()]),
        **notes_of(run),
        "attribution": "; ".join(run.manifest.credits),
        "itemType": "feature",
        "extent": extent,
        "crs": filters.SYSTEMS,
        "storageCrs": filters.CRS84,
        "years": run.years,
        "scenarios": list(run.scenarios),
        "indicators": {
            name: {"title": each.title, "units": each.units, "is_count": each.is_count}
            for name, each in offered.items()
        },
        "links": links,
    }
