"""The API's description for one run, in OpenAPI 3.0: the version that OGC API and QGIS read."""

import copy
from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Request, Response

from popcube.service import filters, limits
from popcube.service.answers import JSON, json_response
from popcube.service.collections import OPENAPI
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
_REFUSED = {
    "description": "The request is refused; `parameter` names what is wrong with it.",
    "content": {JSON: {"schema": {"$ref": "#/components/schemas/exception"}}},
}
_STORES = "Each scenario's Zarr store is served too: `xarray.open_zarr('{}/cube.zarr')`."


@router.get("/openapi.json")
def description(request: Request) -> Response:
    visit = visit_of(request)
    run, general = visit.run, copy.deepcopy(request.app.openapi())
    schemas = _schemas(run)
    paths: dict[str, Any] = {}
    for path, item in general["paths"].items():
        operation = item["get"]
        operation["responses"].pop("422", None)
        operation["responses"] |= {"400": _REFUSED, "404": _REFUSED}
        operation["parameters"] = [_parameter(p, schemas) for p in operation.get("parameters", [])]
        paths |= _for_each_level(run, operation) if path == _ITEMS else {path: item}
    limit = {"name": "limit", "in": "query", "schema": {"type": "integer"}}
    about = [run.notice, run.manifest.description, _STORES.format(visit.url)]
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
        "sex:string": {"enum": ["both", *run.cube()["sex"].values]},
        "year:integer": {"enum": run.years},
        "crs:string": {"enum": filters.SYSTEMS},
        "bbox-crs:string": {"enum": filters.SYSTEMS},
        "limit:integer": sizes,
        "bbox:string": {"type": "array", "items": {"type": "number"}, "minItems": 4, "maxItems": 6},
    }


def _parameter(given: dict[str, Any], schemas: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A parameter without the null types and constants that FastAPI writes for OpenAPI 3.1."""
    schema = {k: v for k, v in given["schema"].items() if k not in ("title", "description")}
    schema |= schema.pop("anyOf", [{}])[0]
    if "const" in schema:
        schema["enum"] = [schema.pop("const")]
    schema |= schemas.get(f"{given['name']}:{schema['type']}", {})
    style = {"style": "form", "explode": False} if given["in"] == "query" else {}
    return given | style | {"schema": schema}


def _for_each_level(run: Run, operation: dict[str, Any]) -> dict[str, Any]:
    """GIS clients look up a collection's own path to learn which filters the server applies."""
    parameters = [p for p in operation["parameters"] if p["in"] != "path"]
    return {
        _ITEMS.format(level=quote(level)): {
            "get": operation | {"parameters": parameters, "operationId": f"features_{level}"}
        }
        for level in run.levels
    }
