"""OGC API Features: what there is. The landing page, conformance, collections and schemas."""

from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Query, Request, Response

from popcube.service import filters, pages
from popcube.service.answers import JSON, json_response
from popcube.service.columns import columns_of
from popcube.service.gateway import Visit
from popcube.service.layers import boundaries_of, layer_of, level_title
from popcube.service.measures import indicators_of
from popcube.service.queries import Described, Landing, Level, Selection, visit_of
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
]
DescribedQuery = Annotated[Described, Query()]


def link(rel: str, href: str, kind: str = JSON, title: str | None = None) -> dict[str, str]:
    return {"rel": rel, "href": href, "type": kind} | ({"title": title} if title else {})


def notes_of(run: Run) -> dict[str, str]:
    """The sentences that every answer with the run's numbers carries."""
    boundaries = boundaries_of(run)
    notes = {"notice": run.notice, "boundaries": boundaries.note if boundaries else None}
    return {name: note for name, note in notes.items() if note}


@router.get("/", responses={200: {"content": {"text/html": {}}}})
def landing_page(request: Request, query: Annotated[Landing, Query()]) -> Response:
    """The service's links; for a browser, the map."""
    visit = visit_of(request)
    if query.f == "html" or (query.f is None and visit.wants_page):
        return pages.map_page(request)
    run, url = visit.run, visit.url
    links = [
        link("self", f"{url}/"),
        link("alternate", f"{url}/?f=html", "text/html", "The map"),
        link("service-desc", f"{url}/openapi.json", OPENAPI, "The API"),
        link("service-doc", f"{url}/docs", "text/html", "The API's documentation"),
        link("conformance", f"{url}/conformance"),
        link("data", f"{url}/collections", title="A collection for each level"),
        link("describedby", f"{url}/run.json", title="How the run was made"),
        *(
            link("related", f"{visit.pinned_url}/{quote(each.cube)}", "application/vnd+zarr", name)
            for name, each in run.scenarios.items()
        ),
    ]
    description = " ".join(filter(None, [run.notice, run.manifest.description]))
    about = {"title": run.title, "description": description, "id": run.id, **notes_of(run)}
    record = {"warnings": run.manifest.warnings, "attribution": "; ".join(run.manifest.credits)}
    return json_response(about | record | {"links": links})


@router.get("/conformance")
def conformance(query: DescribedQuery) -> Response:
    """The parts of OGC API Features that are served."""
    return json_response({"conformsTo": _CONFORMS_TO})


@router.get("/collections")
def collections(request: Request, query: DescribedQuery) -> Response:
    """A collection for each level."""
    visit = visit_of(request)
    listed = [_collection(visit, level, query) for level in visit.run.levels]
    return json_response(
        {"links": [link("self", f"{visit.url}/collections")], "collections": listed}
    )


@router.get("/collections/{level}")
def collection(request: Request, level: Level, query: DescribedQuery) -> Response:
    """One level, with its years, scenarios and indicators."""
    return json_response(_collection(visit_of(request), level, query))


@router.get("/collections/{level}/schema", responses={200: {"content": {SCHEMA: {}}}})
def schema(request: Request, level: Level, query: DescribedQuery) -> Response:
    """The names and types of the features' properties, as JSON Schema."""
    visit = visit_of(request)
    properties: dict[str, dict[str, Any]] = {}
    for position, (name, column) in enumerate(columns_of(visit.run, level, query).items()):
        properties[name] = {"title": column.title, "type": column.kind}
        properties[name] |= {"x-ogc-propertySeq": position}
        properties[name] |= {"x-ogc-unit": column.units} if column.units else {}
    if layer_of(visit.run, level).bounds:
        shape = {"x-ogc-role": "primary-geometry", "format": "geometry-multipolygon"}
        properties["geometry"] = shape
    described = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "$id": f"{visit.url}/collections/{quote(level)}/schema",
        "title": level_title(level),
        "type": "object",
        "properties": properties,
    }
    return json_response(described, SCHEMA)


def _collection(visit: Visit, level: str, query: Selection) -> dict[str, Any]:
    run, layer = visit.run, layer_of(visit.run, level)
    url = f"{visit.url}/collections/{quote(level)}"
    asked = query.model_dump(include=set(Selection.model_fields), exclude_none=True)
    suffix = f"?{urlencode(asked)}" if asked else ""
    links = [
        link("self", f"{url}{suffix}"),
        link("items", f"{url}/items{suffix}", GEOJSON),
        link(f"{_OGC_REL}/schema", f"{url}/schema{suffix}", SCHEMA),
    ]
    span = [f"{run.years[0]}-01-01T00:00:00Z", f"{run.years[-1]}-12-31T23:59:59Z"]
    extent: dict[str, Any] = {"temporal": {"interval": [span]}}
    if layer.bounds:
        extent["spatial"] = {"bbox": [layer.bounds], "crs": filters.CRS84}
        links.append(link("related", f"{visit.url}/tiles/{quote(level)}.json", title="TileJSON"))
    summary = f"{run.title}: {len(layer.labels):,} features, {run.years[0]} to {run.years[-1]}."
    offered = indicators_of(run, run.scenario(query.scenario), level)
    return {
        "id": level,
        "title": level_title(level),
        "description": " ".join([summary, *notes_of(run).values()]),
        "attribution": "; ".join(run.manifest.credits),
        "itemType": "feature",
        "extent": extent,
        "crs": filters.SYSTEMS,
        "storageCrs": filters.CRS84,
        "years": run.years,
        "scenarios": list(run.scenarios),
        "indicators": {name: about._asdict() for name, about in offered.items()},
        "links": links,
    }
