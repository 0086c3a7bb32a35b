"""Web Map Service 1.3.0 and 1.1.1. A layer is named LEVEL.INDICATOR."""

from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from popcube.errors import sentences
from popcube.exports.styles import fit_for_xml
from popcube.geo.shapes import HALF_EQUATOR
from popcube.geo.tiles import on_world
from popcube.service import limits, painting
from popcube.service.answers import json_response
from popcube.service.choropleths import Choropleth, choropleth_of, mapped_indicators
from popcube.service.layers import layer_of, level_title
from popcube.service.pages import render
from popcube.service.queries import visit_of
from popcube.service.refusals import Refusal
from popcube.service.runs import Run
from popcube.service.wms_queries import (
    IMAGE_TYPES,
    INFO_TYPES,
    LATEST,
    SYSTEMS,
    WmsQuery,
    WmsRefusal,
    coded,
)

router = APIRouter(include_in_schema=False)  # it describes itself, by GetCapabilities


@router.get("/wms")
def wms(request: Request) -> Response:
    query, visit = WmsQuery(request.query_params), visit_of(request)
    try:
        query.choice("SERVICE", ["WMS"], None, "WMS")
        asked = query.choice(
            "REQUEST", ["GetCapabilities", *_OPERATIONS], "OperationNotSupported", "GetCapabilities"
        )
        if asked == "GetCapabilities":
            return _capabilities(visit.run, query, f"{visit.url}/wms")
        return _OPERATIONS[asked](visit.run, query)
    except WmsRefusal as refusal:
        return _document("wms_exception.xml", query, "se_xml", 400, refusal=refusal)


def _capabilities(run: Run, query: WmsQuery, url: str) -> Response:
    levels = [
        {"name": level, "title": level_title(level), "indicators": mapped_indicators(run, level)}
        for level in run.manifest.levels
        if layer_of(run, level).bounds
    ]
    if not levels:
        raise WmsRefusal(None, "This run has no polygons. Make it again with --boundaries.")
    degrees = np.reshape(layer_of(run, run.levels[-1]).bounds or 0, (2, 2))
    metres = (on_world(degrees) - 0.5) * (2, -2) * HALF_EQUATOR
    return _document(
        "wms_capabilities.xml",
        query,
        "wms_xml",
        run=run,
        url=url,
        abstract=sentences(run.manifest.description, run.notice, run.caveat),
        levels=levels,
        degrees=degrees.ravel().tolist(),
        metres=metres.ravel().tolist(),
        systems=SYSTEMS[query.version],
        image_types=IMAGE_TYPES,
        info_types=INFO_TYPES,
        limits=limits,
    )


def _map(run: Run, query: WmsQuery) -> Response:
    maps, canvas = _maps(run, query, query.layers("LAYERS")), query.canvas()
    media_type = query.choice("FORMAT", IMAGE_TYPES, "InvalidFormat")
    image = painting.stacked((each.painted(canvas) for each in maps), query.background(media_type))
    defaults = (
        {} if query.get("TIME") else {"Warning": f"99 Default value used: TIME={maps[0].year}"}
    )
    return Response(painting.encoded(image, media_type), media_type=media_type, headers=defaults)


def _legend(run: Run, query: WmsQuery) -> Response:
    media_type = query.choice("FORMAT", IMAGE_TYPES, "InvalidFormat", IMAGE_TYPES[0])
    image = _maps(run, query, [query.required("LAYER")])[0].legend()
    return Response(painting.encoded(image, media_type), media_type=media_type)


def _feature_info(run: Run, query: WmsQuery) -> Response:
    maps, (across, up) = _maps(run, query, query.layers("QUERY_LAYERS")), query.canvas()
    media_type = query.choice("INFO_FORMAT", INFO_TYPES, "InvalidFormat", "text/plain")
    right, down = ("I", "J") if query.version == LATEST else ("X", "Y")
    x = query.integer(right, 0, len(across) - 2, "InvalidPoint")
    y = len(up) - 2 - query.integer(down, 0, len(up) - 2, "InvalidPoint")
    pixel = painting.Canvas(across[x : x + 1], up[y : y + 1])
    rows = [painting.features_under(each.layer, pixel).item() for each in maps]
    found = [each.described(row) for each, row in zip(maps, rows, strict=True) if row >= 0]
    if media_type == "application/json":
        features = [
            {"type": "Feature", "id": own["area"], "properties": own, "geometry": None}
            for own in found
        ]
        return json_response({"type": "FeatureCollection", "features": features})
    if media_type == "text/html":
        return render("wms_info.html", found=found)
    blocks = ("".join(f"{key} = {value}\n" for key, value in own.items()) for own in found)
    return Response("\n".join(blocks), media_type=media_type)


_OPERATIONS = {"GetMap": _map, "GetFeatureInfo": _feature_info, "GetLegendGraphic": _legend}


def _maps(run: Run, query: WmsQuery, names: list[str]) -> list[Choropleth]:
    if set((query.get("STYLES") or query.get("STYLE") or "").split(",")) - {"", "default"}:
        raise WmsRefusal("StyleNotDefined", "STYLES: each layer has one style. Leave it empty.")
    with coded("InvalidDimensionValue", "DIM_SCENARIO"):
        scenario = run.scenario(query.get("DIM_SCENARIO") or query.get("SCENARIO"))
    year, maps = query.year(run, scenario), []
    for name in names:
        named = (level for level in run.levels if name.startswith(f"{level}."))
        level = max(named, key=len, default=name.partition(".")[0])
        with coded("LayerNotDefined", f"The layer {name!r}"):
            if not (indicator := name[len(level) + 1 :]):
                raise Refusal(400, f"name it LEVEL.INDICATOR, such as {run.levels[0]}.population.")
            maps.append(choropleth_of(run, level, year, indicator=indicator, scenario=scenario))
    return maps


def _document(
    template: str, query: WmsQuery, kind: str, status: int = 200, **facts: Any
) -> Response:
    is_latest = query.version == LATEST
    text = fit_for_xml(bytes(render(template, latest=is_latest, **facts).body).decode())
    return Response(
        text, status, media_type="text/xml" if is_latest else f"application/vnd.ogc.{kind}"
    )
