"""The shape of a request to /within: a circle, or GeoJSON of limited size."""

import re
from typing import Any

import geopandas as gpd
import numpy as np
import orjson
import shapely

from popcube.geo.polygons import WGS84
from popcube.geo.targets import Targets, read_targets
from popcube.service.layers import FeatureLayer
from popcube.service.refusals import Refusal, parameter

VERTICES = 50_000
POINTS = 1000
CLOSE_EDGES = 1_000_000  # pairs of edges whose boxes meet; mending a tangle costs by their number
OUTLINE_KM = 50_000  # a surface is read along all of it
CUTS = 20_000_000  # vertices times the areas that the outline crosses, each of which is cut by all
_FEW_VERTICES = 100
_KM_PER_DEGREE = 111.2
_EXAMPLE = "Post a GeoJSON geometry, Feature or FeatureCollection."


def circle(lon: float, lat: float, km: float) -> Targets:
    """The land within ``km`` of a point."""
    with parameter("km"):
        return _as_one(np.array([shapely.Point(lon, lat)]), WGS84, km)


def posted(body: bytes, km: float | None) -> Targets:
    """All that a GeoJSON document covers, as one shape. Points cover ``km`` round them."""
    try:
        document = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
        shapes = shapely.from_geojson([orjson.dumps(each) for each in _geometries(document)])
    except (ValueError, TypeError, shapely.errors.GEOSException) as error:
        reason = str(error).splitlines()[0][:120]
        raise Refusal(
            400, f"this is not GeoJSON ({reason}). {_EXAMPLE}", parameter="body"
        ) from None
    if not len(shapes):
        raise Refusal(400, f"it holds no shape. {_EXAMPLE}", parameter="body")
    of_points = shapely.get_dimensions(shapes).max() == 0
    _check_size(shapes, of_points)
    if of_points != (km is not None):
        reason = "points need a radius. Add it." if of_points else "only points take a radius."
        raise Refusal(400, reason, parameter="km")
    with parameter("body"):
        return _as_one(shapes, _system(document), km)


def check_work(targets: Targets, layer: FeatureLayer) -> None:
    """Refuse a shape that would take more than a few seconds to lay over a layer's polygons."""
    (shape,) = targets.polygons.geometry
    if shape is None or (vertices := shapely.get_num_coordinates(shape)) < _FEW_VERTICES:
        return
    outline, fix = shape.boundary, "Simplify it, or use `popcube export --onto`."
    if (km := _KM_PER_DEGREE * outline.length) > OUTLINE_KM and not targets.of_points:
        reason = f"its outline is about {km:,.0f} km long, and the limit is {OUTLINE_KM:,}. {fix}"
        raise Refusal(413, reason, parameter="body")
    shapely.prepare(outline)
    boxes = shapely.box(*layer.boxes[:, layer.near(shape.bounds)])
    if (crossed := shapely.intersects(outline, boxes).sum()) * vertices > CUTS:
        reason = f"it crosses {crossed:,} areas, so it may have {CUTS // crossed:,} vertices. {fix}"
        raise Refusal(413, reason, parameter="body")


def _geometries(document: Any) -> list[Any]:
    if not isinstance(document, dict):
        raise TypeError("it is no object")
    features = (
        document.get("features") if document.get("type") == "FeatureCollection" else [document]
    )
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise TypeError("its features are no list of objects")
    found = [each.get("geometry") if each.get("type") == "Feature" else each for each in features]
    return [geometry for geometry in found if geometry is not None]


def _system(document: dict[str, Any]) -> str:
    """GeoJSON is in degrees, but GIS programs still write other systems with a `crs` member."""
    stated = str(document.get("crs") or "CRS84")
    code = re.search(r"EPSG\D{1,4}(\d{4,6})", stated)
    if code is None and "CRS84" not in stated:
        reason = "its `crs` is no EPSG code. Save it in longitude and latitude."
        raise Refusal(400, reason, parameter="body")
    return f"EPSG:{code[1]}" if code else WGS84


def _check_size(shapes: np.ndarray, of_points: bool) -> None:
    count, most = shapely.get_num_coordinates(shapes).sum(), POINTS if of_points else VERTICES
    if count > most:
        reason = (
            f"it has {count:,} {'points' if of_points else 'vertices'}, and the limit is {most:,}"
        )
        raise Refusal(413, f"{reason}. Simplify it, or use `popcube export`.", parameter="body")
    if not of_points and _is_tangled(shapes):
        reason = "its edges cross too often. Simplify it, or use `popcube export`."
        raise Refusal(413, reason, parameter="body")


def _is_tangled(shapes: np.ndarray) -> bool:
    points, shape = shapely.get_coordinates(shapes, return_index=True)
    edges = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)[np.diff(shape) == 0])
    tree, pairs = shapely.STRtree(edges), 0
    for start in range(0, len(edges), 100):
        if (pairs := pairs + tree.query(edges[start : start + 100]).shape[1]) > CLOSE_EDGES:
            return True
    return False


def _as_one(shapes: np.ndarray, crs: str, km: float | None) -> Targets:
    layer = gpd.GeoDataFrame({"code": "shape"}, range(len(shapes)), geometry=shapes)
    return read_targets(layer, key="code", crs=crs, radius_km=km, areas=shapes[:0])
