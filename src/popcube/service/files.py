"""The files that a run wrote, the Zarr stores among them, and the page's own."""

import os
import re
import stat
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from starlette.responses import FileResponse

from popcube.service.queries import visit_of
from popcube.service.refusals import Refusal, one_of

assets = APIRouter(include_in_schema=False)
router = APIRouter(include_in_schema=False)

_NAME = r"(?!\.)[^/\\\x00]+"
# Users keep files of their own in a run's folder, and those are not served.
_WRITTEN = re.compile(
    rf"run\.json|stac\.json|(report|check|backtest)\.html|layers\.gpkg|tables/{_NAME}\.csv"
    rf"|profiles/{_NAME}\.html"
    rf"|(scenarios/{_NAME}/)?cube\.zarr(/{_NAME})+"
)
_TYPES = {
    ".css": "text/css",
    ".csv": "text/csv",
    ".gpkg": "application/geopackage+sqlite3",
    ".html": "text/html",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
_PAGE = dict.fromkeys(("maplibre-gl.js", "maplibre-gl.css"), ("maplibre", "srcjs"))
_DOCS = dict.fromkeys(("swagger-ui-bundle.js", "swagger-ui.css"), ("fastapi_offline", "static"))
_STATIC = Path(__file__).parent / "static"


@assets.get("/assets/{name}")
def asset(name: str) -> Response:
    paths = asset_paths(_PAGE | _DOCS)
    one_of("name", name, paths, 404)
    return Response(paths[name].read_bytes(), media_type=_TYPES.get(Path(name).suffix))


def asset_paths(borrowed: dict[str, tuple[str, str]] = _PAGE) -> dict[str, Path]:
    """The map page's files by name: its own, and those of the packages that are installed."""
    paths = {path.name: path for path in _STATIC.iterdir()}
    for name, (package, inside) in borrowed.items():
        spec = find_spec(package)  # found, not imported: only its files are wanted
        if spec is not None and spec.origin is not None:
            paths[name] = Path(spec.origin).parent / inside / name
    return paths


@router.get("/{path:path}")
def run_file(request: Request, path: str) -> Response:
    run = visit_of(request).run
    folder, parts = run.folder, path.split("/", 3)
    if len(parts) == 4 and parts[:3:2] == ["scenarios", "cube.zarr"] and parts[1] in run.scenarios:
        path = f"{run.scenarios[parts[1]].cube}/{parts[3]}"  # its folder may have another name
    missing = Refusal(404, f"there is nothing at {'/' + path!r}. See /docs.", parameter="path")
    if not _WRITTEN.fullmatch(path):
        raise missing
    file = Path(os.path.realpath(folder / path))
    try:
        found = file.stat()
    except OSError:
        raise missing from None
    if not file.is_relative_to(folder) or not stat.S_ISREG(found.st_mode):
        raise missing
    if request.scope["head"]:
        request.scope["method"] = "HEAD"  # so that the file is not read
    kind = _TYPES.get(Path(path).suffix, "application/octet-stream")
    return FileResponse(file, media_type=kind, stat_result=found)
