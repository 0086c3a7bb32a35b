"""Put the service together."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import anyio
import numpy as np
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from popcube import __version__
from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.service import (
    collections,
    downloads,
    features,
    files,
    images,
    limits,
    openapi,
    page_data,
    pages,
    painting,
    search,
    slices,
    tiles,
    values,
    within,
    within_counts,
    within_density,
    wms,
)
from popcube.service.answers import json_response, wants_page
from popcube.service.base_map import BaseMap
from popcube.service.gateway import Gateway
from popcube.service.lanes import Lanes
from popcube.service.layers import layer_of
from popcube.service.monitoring import Metrics, Monitored
from popcube.service.numbers import cells_of
from popcube.service.refusals import Refusal
from popcube.service.runs import Library, Run
from popcube.service.sources import source_of

_EXPOSED = ["Accept-Ranges", "Content-Crs", "Content-Disposition", "Content-Range", "ETag"]
# Routes are tried in this order: the busiest first, and files last because they match all.
_ROUTERS = [
    *(module.router for module in (features, collections, tiles, values, slices, downloads)),
    *(module.router for module in (images, wms, within, within_density, search)),
    *(module.router for module in (openapi, pages, page_data)),
    files.assets,
    files.router,
]


def make_app(
    folder: Path,
    *,
    cors: Sequence[str] = (),
    url: str | None = None,
    access_log: Path | None = None,
    metrics: Metrics | None = None,
    base_map: BaseMap | None = None,
    worker: int = 0,
) -> ASGIApp:
    """The ASGI application for a run or a folder of runs. ``url`` is its address behind a proxy."""
    library = Library(folder)
    if library.is_single and (run := library.find("")):
        _start(run)
    routes, room = _run_routes(), Lanes(route for router in _ROUTERS for route in router.routes)
    routes.state.base_map = base_map
    app: ASGIApp = Gateway(library, routes, _index_routes(library), room, url and url.rstrip("/"))
    if cors:
        app = CORSMiddleware(
            app,
            allow_origins=[origin.rstrip("/") for origin in cors],
            allow_methods=["GET", "HEAD", "OPTIONS", "POST"],
            allow_headers=["*"],
            expose_headers=[*_EXPOSED, "Retry-After"],
        )
    return Monitored(app, access_log, metrics, worker) if access_log or metrics else app


def _start(run: Run) -> None:
    """Do now what the first requests would wait for. A damaged run is refused now, too."""
    for level in run.levels:
        source_of(run, None, level)
    cells_of(run, run.levels[0], np.zeros(1, np.intp))
    if layer_of(run, TOTAL).bounds:
        within_counts.prepare(run)
        world = painting.canvas_of((-180, -90, 180, 90), 1, 1, mercator=False)
        painting.features_under(layer_of(run, TOTAL), world)  # loads a compiled kernel


def _run_routes() -> FastAPI:
    app = _application()
    for router in _ROUTERS:
        app.include_router(router)
    return app


def _index_routes(library: Library) -> FastAPI:
    app = _application()

    @app.get("/health")
    def health() -> Response:
        return json_response({"status": "ok", "runs": len(library.names())})

    @app.get("/")
    @app.get("/runs")
    def runs(request: Request) -> Response:
        url = request.scope["url"]
        listed = [_summary(library, name, f"{url}/runs/{quote(name)}") for name in library.names()]
        if wants_page(request.headers) and request.query_params.get("f") != "json":
            return pages.render("runs.html", runs=listed)
        return json_response({"runs": listed})

    app.include_router(files.assets)
    return app


def _summary(library: Library, name: str, url: str) -> dict[str, Any]:
    try:
        run = library.find(name)
    except InputError:
        run = None
    if run is None:
        facts = {"title": name, "description": None, "notice": "This run cannot be read."}
        return {"name": name, "url": url, "id": None, "years": [], **facts}
    own = run.manifest.model_dump(include={"id", "description", "notice", "years"})
    return {"name": name, "url": url, "title": run.title, **own}


def _application() -> FastAPI:
    return FastAPI(
        version=__version__,
        openapi_url=None,
        redirect_slashes=False,
        lifespan=_few_threads,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={Refusal: _refused, RequestValidationError: _invalid, 404: _missing},
    )


@asynccontextmanager
async def _few_threads(app: FastAPI) -> AsyncIterator[None]:
    """Each thread at work holds an answer in memory, so their number bounds it."""
    anyio.to_thread.current_default_thread_limiter().total_tokens = limits.THREADS
    yield


async def _refused(request: Request, refusal: Refusal) -> Response:
    return refusal.response()


async def _invalid(request: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    unknown = first["type"] == "extra_forbidden"
    reason = "this route has no such parameter. See /docs." if unknown else f"{first['msg']}."
    return Refusal(400, reason, parameter=str(first["loc"][-1])).response()


async def _missing(request: Request, error: HTTPException) -> Response:
    reason = "there is nothing here. / lists what is served."
    return Refusal(404, reason, parameter="path").response()
