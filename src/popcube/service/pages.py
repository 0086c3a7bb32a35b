"""The pages for browsers."""

from typing import Any

from fastapi import APIRouter, Request, Response
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse, RedirectResponse

from popcube import __version__
from popcube.plain_words import by_weight, from_stored
from popcube.report.trust import footing
from popcube.service.base_map import BaseMap
from popcube.service.layers import boundary_facts
from popcube.service.page_facts import facts_of
from popcube.service.queries import visit_of
from popcube.service.runs import Run

router = APIRouter(include_in_schema=False)

_TEMPLATES = Environment(
    loader=PackageLoader("popcube.service"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **context: Any) -> Response:
    text = _TEMPLATES.get_template(template).render(version=__version__, **context)
    return HTMLResponse(text, headers={"Content-Security-Policy": _policy(None)})


def map_page(request: Request) -> Response:
    visit = visit_of(request)
    # The page's links are relative, and it pins them itself.
    if visit.url == visit.pinned_url or not request.scope["outer_path"].endswith("/"):
        home = visit.pinned_url.rpartition("/at/")[0]
        return RedirectResponse(f"{home}/?{request.query_params}".removesuffix("?"))
    base_map = getattr(request.app.state, "base_map", None)
    text = map_text(
        visit.run,
        facts_of(visit.run),
        base_map,
        service=f"{visit.url}/",
        has_siblings=request.scope["outer_path"].startswith("/runs/"),
    )
    return HTMLResponse(text, headers={"Content-Security-Policy": _policy(base_map)})


def map_text(
    run: Run,
    facts: dict[str, Any],
    base_map: BaseMap | None,
    *,
    service: str | None = None,
    has_siblings: bool = False,
) -> str:
    """The map page, for the ``service`` at an address or else for a published site."""
    boundaries = boundary_facts(run)
    warnings = by_weight(from_stored(run.manifest.model_dump())["warnings"])
    return _TEMPLATES.get_template("map.html").render(
        version=__version__,
        run=facts | {"baseMap": base_map and base_map.tiles},
        assets=f"{facts['published']['folder']}/assets" if facts["published"] else "assets",
        policy=_policy(base_map),
        base_map=base_map,
        service=service,
        has_siblings=has_siblings,
        has_report=(run.folder / "report.html").is_file(),
        description=run.manifest.description,
        notice=run.notice,
        caveat=run.caveat,
        trust=footing(run.cube()),
        warnings=warnings,
        credits=run.manifest.credits,
        boundary_note=boundaries.get("note"),
        boundary_steps=boundaries.get("steps", []),
    )


@router.get("/index.html")
def map_by_name(request: Request) -> Response:
    """The report and the profiles link to the map by the name that it has in a published site."""
    return RedirectResponse("./")


@router.get("/docs")
def documentation(request: Request) -> Response:
    return render("docs.html", title=visit_of(request).run.title)


def _policy(base_map: BaseMap | None) -> str:
    """Has the browser refuse any other host, and any script that a name might smuggle in."""
    hosts = f"'self' {base_map.origin}" if base_map else "'self'"
    return (
        f"default-src 'self'; connect-src {hosts}; img-src {hosts} data: blob:; worker-src blob:; "
        "style-src 'self' 'unsafe-inline'; base-uri 'none'"
    )
