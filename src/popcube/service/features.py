"""OGC API Features: the features themselves, as GeoJSON."""

import re
from itertools import pairwise
from typing import Annotated, Any, NamedTuple
from urllib.parse import quote, urlencode

import numpy as np
import orjson
import shapely
from fastapi import APIRouter, Path, Query, Request, Response

from popcube.service import cql, filters, lanes, limits
from popcube.service.answers import to_json
from popcube.service.collections import GEOJSON, link, notes_of
from popcube.service.columns import (
    Collection,
    Columns,
    chosen_years,
    collection_of,
    columns_of,
    periods_of,
    rows_of,
)
from popcube.service.cql_reading import parse_filter
from popcube.service.layers import FeatureLayer, layer_of, position_of
from popcube.service.numbers import sexes_of
from popcube.service.queries import CollectionId, Features, OneFeature, visit_of
from popcube.service.refusals import Refusal
from popcube.service.runs import Run

router = APIRouter(tags=["Features"])
_ANSWER: Any = {200: {"content": {GEOJSON: {"schema": {"type": "object"}}}}}
_AGE_RANGE = re.compile(r"\d{1,3}(-\d{1,3}|\+)?")
_TEXT_PER_BYTE = 1.6  # GeoJSON's size over WKB's
_RING_HEADINGS = 22  # bytes of WKB beside the points, for a multipolygon of one ring


class _Matches(NamedTuple):
    """Features, counted year by year: every pair of these rows and years, or those ``kept``."""

    rows: np.ndarray
    years: list[int]
    kept: np.ndarray | None = None

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.years) if self.kept is None else len(self.kept)

    def page(self, offset: int, limit: int) -> tuple[np.ndarray, np.ndarray]:
        """The row and the year of each feature on a page."""
        numbers = np.arange(offset, min(offset + limit, self.size))
        year, row = np.divmod(numbers if self.kept is None else self.kept[numbers], len(self.rows))
        return self.rows[row], np.array(self.years, int)[year]


@router.get("/collections/{level}/items", responses=_ANSWER)
@lanes.quick
def features(
    request: Request, level: CollectionId, query: Annotated[Features, Query()]
) -> Response:
    """A page of features. Follow the `next` link for more."""
    visit = visit_of(request)
    run, collection = visit.run, collection_of(visit.run, level)
    layer, crs = layer_of(run, collection.level), filters.system_of("crs", query.crs)
    matches, columns = _matching(run, collection, query, request.query_params.getlist("datetime"))
    limit = min(query.limit, limits.PAGE_FEATURES)
    rows, years = matches.page(query.offset, limit)
    sizes = _TEXT_PER_BYTE * layer.bytes_of(rows) + 32 * len(columns)
    fit = max(1, int(np.searchsorted(np.cumsum(sizes), limits.PAGE_BYTES, side="right")))
    lanes.expect(4e-8 * sizes[:fit].sum())
    found = _features(run, collection, columns, crs, rows[:fit], years[:fit])

    def at(url: str, **changed: int) -> str:
        kept = [pair for pair in request.query_params.multi_items() if pair[0] not in changed]
        asked = urlencode([*kept, *changed.items()])
        return f"{url}/collections/{quote(level)}/items{'?' if asked else ''}{asked}"

    links = [link("self", at(visit.url), GEOJSON)]
    # Pinned, so that a client never joins pages of two versions of the run.
    if (following := query.offset + len(found)) < matches.size:
        links.append(link("next", at(visit.pinned_url, offset=following), GEOJSON))
    if query.offset:
        before = max(0, query.offset - limit)
        links.append(link("prev", at(visit.pinned_url, offset=before), GEOJSON))
    page = {
        "type": "FeatureCollection",
        "numberMatched": matches.size,
        "numberReturned": len(found),
        **notes_of(run),
        "links": links,
        "features": found,
    }
    return _geojson(page, crs)


@router.get("/collections/{level}/items/{area:path}", responses=_ANSWER)
@lanes.quick
def feature(
    request: Request,
    level: CollectionId,
    area: Annotated[str, Path(description="The area's code; `CODE.YEAR` in a collection by year.")],
    query: Annotated[OneFeature, Query()],
) -> Response:
    """One feature."""
    visit = visit_of(request)
    run, crs = visit.run, filters.system_of("crs", query.crs)
    collection = collection_of(run, level)
    code, years = area, chosen_years(run, collection, query)
    if collection.is_dated:
        code, _, year = area.rpartition(".")
        if not (years := [each for each in years if str(each) == year]):
            reason = f"there is no {area!r} here. Give a code and a year, as CODE.{run.years[0]}."
            raise Refusal(404, reason, parameter="area")
    rows = np.array([position_of(layer_of(run, collection.level), code, "area", 404)])
    columns = columns_of(run, collection, query)
    (found,) = _features(run, collection, columns, crs, rows, np.array(years))
    url = f"{visit.url}/collections/{quote(level)}"
    asked = f"?{request.query_params}" if request.query_params else ""
    links = [
        link("self", f"{url}/items/{quote(area, safe='')}{asked}", GEOJSON),
        link("collection", url),
    ]
    return _geojson({**found, **notes_of(run), "links": links}, crs)


def _matching(
    run: Run, collection: Collection, query: Features, spans: list[str]
) -> tuple[_Matches, Columns]:
    layer = layer_of(run, collection.level)
    box_crs = filters.system_of("bbox-crs", query.bbox_crs)
    filter_crs = filters.system_of("filter-crs", query.filter_crs)
    lanes.expect(1e-4 * len(query.filter or ""))
    conditions = parse_filter(query.filter, query.filter_lang) if query.filter else []
    query = _with_stated(run, collection, query, conditions) if conditions else query
    rows = rows_of(run, collection.level, query)
    if query.bbox is not None:
        box = filters.parse_bbox(query.bbox, box_crs)
        touched = filters.touching(layer, box)
        rows = touched if query.parent is None else np.intersect1d(rows, touched)
    years, columns = _years(run, collection, query, spans), columns_of(run, collection, query)
    if not conditions:
        return _Matches(rows, years), columns
    rows, years, matched = cql.Filter(layer, columns, filter_crs).apply(conditions, rows, years)
    return _Matches(rows, years, None if matched.all() else np.flatnonzero(matched.T)), columns


def _with_stated(
    run: Run, collection: Collection, query: Features, conditions: list[Any]
) -> Features:
    """A filter that singles out a scenario, sex, age range or year acts as that parameter.

    QGIS sends a layer's filter in either form, depending on its version.
    """
    ranges = sorted(filter(_AGE_RANGE.fullmatch, cql.texts_in(conditions)))
    choices: dict[str, list[Any]] = {"scenario": list(run.scenarios), "age": ["all", *ranges]}
    choices |= {"sex": ["both", *sexes_of(run)]} | (
        {} if collection.is_dated else {"year": run.years}
    )
    unset = (name for name in choices if getattr(query, name) is None)
    return query.model_copy(update={n: cql.singled_out(conditions, n, choices[n]) for n in unset})


def _years(run: Run, collection: Collection, query: Features, spans: list[str]) -> list[int]:
    years = chosen_years(run, collection, query)
    if not spans:
        return years
    periods = periods_of(run, query.scenario)
    if not collection.is_dated:
        periods = {year: year + 1 for year in periods}
    touched = set.intersection(*(set(filters.years_touched(span, periods)) for span in spans))
    if collection.is_dated or query.year is not None:
        return [year for year in years if year in touched]
    return sorted(touched)[:1]


def _features(
    run: Run,
    collection: Collection,
    columns: Columns,
    crs: str,
    rows: np.ndarray,
    years: np.ndarray,
) -> list[dict[str, Any]]:
    found, layer = [], layer_of(run, collection.level)
    for year in sorted(set(years.tolist())):
        listed = columns.listed(own := rows[years == year], year)
        found += [
            {
                "type": "Feature",
                "id": f"{values[0]}.{year}" if collection.is_dated else values[0],
                "properties": dict(zip(listed, values, strict=True)),
                "geometry": geometry,
            }
            for geometry, *values in zip(
                _geometries(layer, own, crs), *listed.values(), strict=True
            )
        ]
    return found


def _geometries(layer: FeatureLayer, rows: np.ndarray, crs: str) -> list[Any]:
    """GEOS writes numbers slowly, so it is left only the shapes that have several rings."""
    shapes = filters.in_system(shapely.orient_polygons(layer.shapes(rows)), crs)  # as GeoJSON asks
    points, counts = shapely.get_coordinates(shapes), shapely.get_num_coordinates(shapes)
    is_ring = layer.bytes_of(rows) == _RING_HEADINGS + 16 * counts
    spans = pairwise([0, *np.cumsum(counts).tolist()])
    return [
        {"type": "MultiPolygon", "coordinates": [[points[start:end]]]}
        if simple
        else orjson.Fragment(shapely.to_geojson(shape) or "null")
        for shape, simple, (start, end) in zip(shapes, is_ring.tolist(), spans, strict=True)
    ]


def _geojson(content: dict[str, Any], crs: str) -> Response:
    return Response(to_json(content), media_type=GEOJSON, headers={"Content-Crs": f"<{crs}>"})
