"""The API's description for one run, in OpenAPI 3.0: the version that OGC API and QGIS read."""

import copy
from typing import Any
from urllib.parse import quote

import shapely
from fastapi import APIRouter, Request, Response

from popcube.cube.schema import TOTAL
from popcube.service import filters, limits
from popcube.service.answers import JSON, json_response
from popcube.service.collections import OPENAPI
from popcube.service.columns import collections_of
from popcube.service.layers import layer_of
from popcube.service.numbers import sexes_of
from popcube.service.queries import visit_of
from popcube.service.runs import Run

router = APIRouter(include_in_schema=False)

_ITEMS = "/collections/{level}/items"
_TEXT = {"type": "string"}
_EXCEPTION = {
    "type": "object",
    "required": ["code", "description"],
    "properties": {"code": _TEXT, "description": _TEXT, "parameter": _TEXT},
}
_REFUSALS = {
    "400": "The request is refused; `parameter` names what is wrong with it.",
    "404": "There is no such thing.",
    "405": "The service is read-only.",
    "408": "The body did not come in time.",
    "409": "The run that `/at/ID` names has been replaced.",
    "410": "The run has been removed.",
    "412": "The version that `If-Match` or `If-Unmodified-Since` asks for is gone.",
    "413": "The body is too large.",
    "414": "The URL is too long.",
    "416": "The range lies beyond the answer's end.",
    "503": "The service is busy (see `Retry-After`), or the run cannot be read just now.",
}
_OTHER_ANSWERS = {
    "206": {"description": "The bytes that `Range` asks for."},
    "304": {"description": "The client holds this version already."},
    **{
        status: {
            "description": text,
            "content": {JSON: {"schema": {"$ref": "#/components/schemas/exception"}}},
        }
        for status, text in _REFUSALS.items()
    },
}
_OF_COLLECTIONS = [
    f"/collections/{{level}}{end}"
    for end in ("", "/schema", "/queryables", "/items/{area}", "/download")
]
_OF_SLICE = {"sum": "sex,age"}
_STORES = "Each scenario's Zarr store is served too: `xarray.open_zarr('{}/cube.zarr')`."


@router.get("/openapi.json")
def description(request: Request) -> Response:
    visit = visit_of(request)
    run, general = visit.run, copy.deepcopy(request.app.openapi())
    schemas, examples = _schemas(run), _examples(run)
    paths: dict[str, Any] = {}
    for path, item in general["paths"].items():
        own = schemas | (_collection_ids(run) if path in _OF_COLLECTIONS else {})
        for operation in item.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= _OTHER_ANSWERS
            operation["parameters"] = [_parameter(p, own) for p in operation.get("parameters", [])]
            _show(operation, examples | (_OF_SLICE if path == "/slice" else {}))
        paths |= _for_each_collection(run, item["get"]) if path == _ITEMS else {path: item}
    limit = {"name": "limit", "in": "query", "schema": {"type": "integer"}}
    about = [run.notice, run.caveat, run.manifest.description, _STORES.format(visit.url)]
    document = {
        "openapi": "3.0.3",
        "info": general["info"]
        | {"title": run.title, "description": " ".join(filter(None, about))},
        "servers": [{"url": visit.url}],
        "paths": paths,
        "components": {
            "parameters": {"limit": _parameter(limit, schemas)},  # QGIS reads its page size here
            "schemas": {"exception": _EXCEPTION},
        },
    }
    return json_response(document, OPENAPI)


def _schemas(run: Run) -> dict[str, dict[str, Any]]:
    """What this run allows of each parameter, by its name and type."""
    sizes = {"minimum": 1, "maximum": limits.PAGE_FEATURES, "default": limits.DEFAULT_PAGE_FEATURES}
    return {
        "level:string": {"enum": run.levels},
        "scenario:string": {"enum": list(run.scenarios)},
        "sex:string": {"enum": ["both", *sexes_of(run)]},
        "year:integer": {"enum": run.years},
        "crs:string": {"enum": filters.SYSTEMS},
        "bbox-crs:string": {"enum": filters.SYSTEMS},
        "limit:integer": sizes,
        "bbox:string": {
            "type": "array",
            "items": {"type": "number"},
            "minItems": 4,
            "maxItems": 6,
            "oneOf": [{"minItems": size, "maxItems": size} for size in (4, 6)],
        },
    }


def _examples(run: Run) -> dict[str, Any]:
    """What /docs fills in. The defaults would fetch more than a browser can show."""
    layer = layer_of(run, TOTAL)
    examples = {
        "level": TOTAL,
        "limit": 5,
        "area/path": TOTAL,
        "text": layer.text["name"][0].as_py(),
    }
    examples |= {"indicator/path": "population", "year/path": run.years[-1]}
    if layer.bounds:
        point = shapely.point_on_surface(layer.shapes(layer.rows)[0])
        lon, lat = round(point.x, 4), round(point.y, 4)
        shape = shapely.geometry.mapping(shapely.box(lon, lat, lon + 0.05, lat + 0.05))
        examples |= {"lon": lon, "lat": lat, "km": 5, "body": shape} | dict.fromkeys("zxy", 0)
    return examples


def _show(operation: dict[str, Any], examples: dict[str, Any]) -> None:
    for each in operation["parameters"]:
        if key := examples.keys() & {each["name"], f"{each['name']}/{each['in']}"}:
            each["example"] = examples[key.pop()]
    for content in operation.get("requestBody", {}).get("content", {}).values():
        content["example"] = examples.get("body", {})


def _collection_ids(run: Run) -> dict[str, dict[str, Any]]:
    return {"level:string": {"enum": list(collections_of(run))}}


def _parameter(given: dict[str, Any], schemas: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A parameter without the null types and constants that FastAPI writes for OpenAPI 3.1."""
    schema = {k: v for k, v in given["schema"].items() if k not in ("title", "description")}
    schema |= schema.pop("anyOf", [{}])[0]
    if "const" in schema:
        schema["enum"] = [schema.pop("const")]
    schema |= schemas.get(f"{given['name']}:{schema['type']}", {})
    style = {"style": "form", "explode": False} if given["in"] == "query" else {}
    return given | style | {"schema": schema}


def _for_each_collection(run: Run, operation: dict[str, Any]) -> dict[str, Any]:
    """GIS clients look up a collection's own path to learn which filters the server applies."""
    parameters = [p for p in operation["parameters"] if p["in"] != "path"]
    return {
        _ITEMS.format(level=quote(level)): {
            "get": operation | {"parameters": parameters, "operationId": f"features_{level}"}
        }
        for level in collections_of(run)
    }
