"""The pages for browsers."""

import math
import re
from typing import Any

from fastapi import APIRouter, Request, Response
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse, RedirectResponse

from popcube import __version__
from popcube.cube.basis import base_year, basis_change
from popcube.cube.schema import TOTAL
from popcube.service.downloads import formats_of
from popcube.service.layers import boundary_facts, layer_of, level_title
from popcube.service.numbers import indicators_of
from popcube.service.queries import visit_of
from popcube.service.runs import Run
from popcube.service.tiling import ALWAYS_DRAWN, first_id

router = APIRouter(include_in_schema=False)

_TEMPLATES = Environment(
    loader=PackageLoader("popcube.service"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
# The browser itself then refuses any outside host, and any script that a name might smuggle in.
_POLICY = (
    "default-src 'self'; img-src 'self' data: blob:; worker-src blob:; "
    "style-src 'self' 'unsafe-inline'; base-uri 'none'"
)
_POOR_FIT = re.compile(r"converge|r-hat|divergen", re.IGNORECASE)


def render(template: str, **context: Any) -> Response:
    text = _TEMPLATES.get_template(template).render(version=__version__, **context)
    return HTMLResponse(text, headers={"Content-Security-Policy": _POLICY})


def map_page(request: Request) -> Response:
    visit = visit_of(request)
    # The page's links are relative, and it pins them itself.
    if visit.url == visit.pinned_url or not request.scope["outer_path"].endswith("/"):
        home = visit.pinned_url.rpartition("/at/")[0]
        return RedirectResponse(f"{home}/?{request.query_params}".removesuffix("?"))
    run, boundaries = visit.run, boundary_facts(visit.run)
    return render(
        "map.html",
        run=_described(run),
        url=f"{visit.url}/",
        description=run.manifest.description,
        notice=run.notice,
        caveat=run.caveat,
        method=run.cube().attrs.get("method", {}).get("name"),
        warnings=run.manifest.warnings,
        alarms=[warning for warning in run.manifest.warnings if _POOR_FIT.search(warning)],
        credits=run.manifest.credits,
        boundary_note=boundaries.get("note"),
        boundary_steps=boundaries.get("steps", []),
        has_report=(run.folder / "report.html").is_file(),
        has_siblings=request.scope["outer_path"].startswith("/runs/"),
    )


@router.get("/docs")
def documentation(request: Request) -> Response:
    return render("docs.html", title=visit_of(request).run.title)


def _described(run: Run) -> dict[str, Any]:
    cube = run.cube()
    bounds = {level: layer_of(run, level).bounds for level in run.levels}
    extent = layer_of(run, TOTAL).view(0)
    ages = zip(cube["age_start"].values.tolist(), cube["age_end"].values.tolist(), strict=True)
    drawn = next((level for level, box in bounds.items() if box), run.levels[0])
    has_density = extent and "density" in indicators_of(run, run.scenario(None), drawn)
    basis = basis_change(cube)
    return {
        "id": run.id,
        "title": run.title,
        "years": run.years,
        "launch": cube.attrs.get("launch_year"),
        "base": base_year(cube),
        "basis": basis and basis._asdict(),
        # Counts mislead on a map: a large area looks important, however few live there.
        "indicator": "density" if has_density else "population",
        "level": drawn,
        "surface": any((run.folder / "boundaries").glob("surface.*")),
        "mapped": extent is not None,
        "bounds": extent,
        "levels": [
            {
                "name": level,
                "title": level_title(level),
                "mapped": box is not None,
                "count": layer_of(run, level).size,
                "isLarge": layer_of(run, level).size > ALWAYS_DRAWN,
                "firstId": first_id(run, level),
                "formats": list(formats_of(layer_of(run, level)).items()),
            }
            for level, box in bounds.items()
            if level in run.manifest.levels
        ],
        "scenarios": [{"name": n, "title": s.title or n} for n, s in run.scenarios.items()],
        "sexes": cube["sex"].values.tolist(),
        "ages": [{"first": a, "last": None if math.isinf(b) else int(b) - 1} for a, b in ages],
    }
