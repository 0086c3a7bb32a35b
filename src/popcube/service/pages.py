"""The pages for browsers, and the data that only the map page asks for."""

import math
import re
from typing import Annotated, Any

import numpy as np
import shapely
from fastapi import APIRouter, Query, Request, Response
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse, RedirectResponse

from popcube import __version__
from popcube.service.answers import json_response
from popcube.service.downloads import formats_of
from popcube.service.layers import (
    FeatureLayer,
    boundaries_of,
    cube_of,
    layer_of,
    level_title,
    position_of,
)
from popcube.service.measures import People, indicators_of, measure, own_indicators
from popcube.service.queries import InScenario, visit_of
from popcube.service.runs import Run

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


class OfArea(InScenario):
    area: str


def render(template: str, **context: Any) -> Response:
    text = _TEMPLATES.get_template(template).render(version=__version__, **context)
    return HTMLResponse(text, headers={"Content-Security-Policy": _POLICY})


def map_page(request: Request) -> Response:
    visit = visit_of(request)
    # The page's links are relative, and it pins them itself.
    if visit.url == visit.pinned_url or not request.scope["outer_path"].endswith("/"):
        home = visit.pinned_url.rpartition("/at/")[0]
        return RedirectResponse(f"{home}/?{request.query_params}".removesuffix("?"))
    run, boundaries = visit.run, boundaries_of(visit.run)
    return render(
        "map.html",
        run=_described(run),
        url=f"{visit.url}/",
        description=run.manifest.description,
        notice=run.notice,
        method=run.cube().attrs.get("method", {}).get("name"),
        warnings=run.manifest.warnings,
        alarms=[warning for warning in run.manifest.warnings if _POOR_FIT.search(warning)],
        credits=run.manifest.credits,
        boundary_note=boundaries and boundaries.note,
        boundary_steps=boundaries.steps if boundaries else [],
        has_report=(run.folder / "report.html").is_file(),
        has_siblings=request.scope["outer_path"].startswith("/runs/"),
    )


@router.get("/docs")
def documentation(request: Request) -> Response:
    return render("docs.html", title=visit_of(request).run.title)


@router.get("/page/{level}")
def level_areas(request: Request, level: str) -> Response:
    run = visit_of(request).run
    layer = layer_of(run, level)
    centres = shapely.point_on_surface(layer.shapes)
    points = np.round([shapely.get_x(centres), shapely.get_y(centres)], 5).T.tolist()
    boxes = shapely.bounds(layer.shapes).round(5).tolist()
    areas = [
        {
            "id": layer.text["area"][row],
            "name": layer.text["name"][row],
            "parents": _parents(layer, row),
            "includes": layer.includes[row],
            "point": None if shape is None else points[row],
            "bounds": None if shape is None else boxes[row],
        }
        for row, shape in enumerate(layer.shapes)
    ]
    return json_response({"areas": areas, "indicators": _indicators(run, level)})


@router.get("/page/{level}/pyramid")
def pyramid(request: Request, level: str, query: Annotated[OfArea, Query()]) -> Response:
    run = visit_of(request).run
    position_of(layer_of(run, level), query.area, "area", 400)
    cube = cube_of(run, run.scenario(query.scenario), level)
    held = query.area in cube.indexes["area"]
    counts = cube["population"].sel(area=query.area).values.tolist() if held else None
    axes = {"sexes": "sex", "ages": "age", "years": "year"}
    return json_response(
        {k: cube[dim].values.tolist() for k, dim in axes.items()} | {"counts": counts}
    )


def _described(run: Run) -> dict[str, Any]:
    cube = run.cube()
    bounds = {level: layer_of(run, level).bounds for level in run.manifest.levels}
    extent = next(filter(None, bounds.values()), None)
    ages = zip(cube["age_start"].values.tolist(), cube["age_end"].values.tolist(), strict=True)
    return {
        "id": run.id,
        "title": run.title,
        "years": run.years,
        "launch": cube.attrs.get("launch_year"),
        "mapped": extent is not None,
        "bounds": extent,
        "levels": [
            {
                "name": level,
                "title": level_title(level),
                "mapped": box is not None,
                "formats": list(formats_of(layer_of(run, level)).items()),
            }
            for level, box in bounds.items()
        ],
        "scenarios": [{"name": n, "title": s.title or n} for n, s in run.scenarios.items()],
        "sexes": cube["sex"].values.tolist(),
        "ages": [{"first": a, "last": None if math.isinf(b) else int(b) - 1} for a, b in ages],
    }


def _parents(layer: FeatureLayer, row: int) -> list[dict[str, str]]:
    text = layer.text
    return [
        {"level": level, "id": code, "name": text.get(f"{level}_name", text[level])[row]}
        for level in layer.parents
        if (code := text[level][row]) is not None
    ]


def _indicators(run: Run, level: str) -> list[dict[str, str]]:
    """What every scenario offers, so that any two can be compared, and the run's own ranges."""
    first, *others = (indicators_of(run, scenario, level) for scenario in run.scenarios)
    titles = {name: about.title for name, about in first.items() if all(name in o for o in others)}
    everyone = People(run.scenario(None), level)
    for name in own_indicators(run, everyone):
        if ":" in name:
            titles[name] = measure(run, everyone, name).about.title
    return [{"name": name, "title": title} for name, title in titles.items()]
