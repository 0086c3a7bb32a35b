"""OGC API Features: the features themselves, as GeoJSON."""

from typing import Annotated, Any
from urllib.parse import quote, urlencode

import numpy as np
import orjson
import shapely
from fastapi import APIRouter, Path, Query, Request, Response

from popcube.service import filters, limits
from popcube.service.answers import to_json
from popcube.service.collections import GEOJSON, link, notes_of
from popcube.service.columns import FeatureProperty, columns_of, rows_of, years_of
from popcube.service.layers import layer_of, position_of
from popcube.service.queries import Features, Level, OneFeature, visit_of
from popcube.service.runs import Run

router = APIRouter(tags=["Features"])
_ANSWER: Any = {200: {"content": {GEOJSON: {"schema": {"type": "object"}}}}}


class _Geometries:
    """A layer's geometry as GeoJSON. It is most of every answer, so it is written once."""

    def __init__(self, run: Run, level: str, crs: str) -> None:
        texts = shapely.to_geojson(filters.in_system(layer_of(run, level).shapes, crs))
        self.fragments = [orjson.Fragment((text or "null").encode()) for text in texts]
        self.sizes = np.array([len(text or "") for text in texts])
        self.nbytes = int(self.sizes.sum()) + 100 * len(texts)


@router.get("/collections/{level}/items", responses=_ANSWER)
def features(request: Request, level: Level, query: Annotated[Features, Query()]) -> Response:
    """A page of features. Follow the `next` link for more."""
    visit = visit_of(request)
    run, layer = visit.run, layer_of(visit.run, level)
    crs = filters.system_of("crs", query.crs)
    box_crs = filters.system_of("bbox-crs", query.bbox_crs)
    rows = rows_of(run, level, query)
    if query.bbox is not None:
        rows = rows[filters.touching(layer, filters.parse_bbox(query.bbox, box_crs))[rows]]
    if query.datetime is not None:
        years = filters.years_touched(query.datetime, years_of(run, query.scenario))
        query.year = years[0] if years and query.year is None else query.year
        rows = rows if query.year in years else rows[:0]
    columns = columns_of(run, level, query)
    geometries = run.keep(_Geometries, level, crs)
    page = rows[query.offset :][: min(query.limit, limits.PAGE_FEATURES)]
    sizes = np.cumsum(geometries.sizes[page] + 32 * len(columns))
    page = page[: max(1, int(np.searchsorted(sizes, limits.PAGE_BYTES, side="right")))]

    def at(url: str, **changed: int) -> str:
        asked = urlencode({**request.query_params, **changed})
        return f"{url}/collections/{quote(level)}/items{'?' if asked else ''}{asked}"

    links = [link("self", at(visit.url), GEOJSON)]
    # Pinned, so that a client never joins pages of two versions of the run.
    if (following := query.offset + len(page)) < len(rows):
        links.append(link("next", at(visit.pinned_url, offset=following), GEOJSON))
    if query.offset:
        before = max(0, query.offset - min(query.limit, limits.PAGE_FEATURES))
        links.append(link("prev", at(visit.pinned_url, offset=before), GEOJSON))
    collection = {
        "type": "FeatureCollection",
        "numberMatched": len(rows),
        "numberReturned": len(page),
        **notes_of(run),
        "links": links,
        "features": _features(columns, geometries, page),
    }
    return _geojson(collection, crs)


@router.get("/collections/{level}/items/{area:path}", responses=_ANSWER)
def feature(
    request: Request,
    level: Level,
    area: Annotated[str, Path(description="The feature's code.")],
    query: Annotated[OneFeature, Query()],
) -> Response:
    """One feature."""
    visit = visit_of(request)
    run, crs = visit.run, filters.system_of("crs", query.crs)
    row = np.array([position_of(layer_of(run, level), area, "area", 404)])
    (found,) = _features(columns_of(run, level, query), run.keep(_Geometries, level, crs), row)
    collection = f"{visit.url}/collections/{quote(level)}"
    asked = f"?{request.query_params}" if request.query_params else ""
    links = [
        link("self", f"{collection}/items/{quote(area, safe='')}{asked}", GEOJSON),
        link("collection", collection),
    ]
    return _geojson({**found, **notes_of(run), "links": links}, crs)


def _features(
    columns: dict[str, FeatureProperty], geometries: _Geometries, rows: np.ndarray
) -> list[dict[str, Any]]:
    values = zip(*(column.take(rows) for column in columns.values()), strict=True)
    return [
        {
            "type": "Feature",
            "id": own[0],
            "properties": dict(zip(columns, own, strict=True)),
            "geometry": geometries.fragments[row],
        }
        for row, own in zip(rows.tolist(), values, strict=True)
    ]


def _geojson(content: dict[str, Any], crs: str) -> Response:
    return Response(to_json(content), media_type=GEOJSON, headers={"Content-Crs": f"<{crs}>"})
