"""The shapes of a request to /within: a circle, or a user's file of limited size."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import orjson
import shapely

from popcube.errors import InputError
from popcube.geo.catchments import LONGEST_RADIUS_KM, circles
from popcube.geo.polygons import WGS84, read_polygons
from popcube.geo.shapes import dissolve, square_km
from popcube.service import lanes
from popcube.service.layers import FeatureLayer
from popcube.service.refusals import Refusal, parameter

VERTICES = 50_000
POINTS, FEATURES = 1000, 20_000
CLOSE_EDGES = 1_000_000  # pairs of edges whose boxes meet; mending a tangle costs by their number
OUTLINE_KM = 50_000  # a surface is read along all of it
CUTS = 20_000_000  # over the areas that outlines cross: the vertices of the area and of the outline
CUT_AREAS = 40_000  # that one outline crosses; their cells are held together
MET_AREAS = 4_000_000  # in the boxes of all the shapes
_KM_PER_DEGREE = 111.2
_EXAMPLE = "Give a GeoJSON file of points or polygons."
_NAME_KEYS = ("^name$", "name|^no(m|mbre|me)$|title|label")
_SIMPLIFY = "Simplify it, or use `popcube export --onto`."
_IN_DEGREES = "Save it as GeoJSON in longitude and latitude (WGS 84)."


class Shape(NamedTuple):
    name: str
    outline: Any  # a multipolygon, or None
    is_circle: bool
    km2: float


class Posted(NamedTuple):
    """A document's shapes, one for each feature, and all that they cover."""

    features: list[Shape]
    union: Shape
    warnings: list[str]


def circle(lon: float, lat: float, km: float) -> Shape:
    """The land within ``km`` of a point."""
    with parameter("km"):
        outline = circles(np.array([[(lon + 180) % 360 - 180 if abs(lon) > 180 else lon, lat]]), km)
    return Shape("Circle", outline[0], True, float(square_km(outline)[0]))


def posted(body: bytes, km: float | None) -> Posted:
    """GeoJSON or Esri JSON. A point covers its property ``km`` round it, or else ``km``."""
    lanes.expect(5e-6 * len(body))
    try:
        document = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
        properties, geometries = _features(document)
        texts = [each and orjson.dumps(_as_geojson(each)) for each in geometries]
        shapes = shapely.from_geojson(np.array([text or None for text in texts], object))
    except (ValueError, TypeError, shapely.errors.GEOSException) as error:
        raise _refused(f"this is not GeoJSON ({str(error)[:120].strip()}). {_EXAMPLE}") from None
    kinds = np.where(shapely.is_empty(shapes), -1, shapely.get_dimensions(shapes))
    if (kinds == 1).any():
        raise _refused(f"shape {kinds.tolist().index(1) + 1} is a line. {_EXAMPLE}")
    if (kinds < 0).all():
        raise _refused(f"it holds no shape. {_EXAMPLE}")
    _check_size(shapes[kinds == 0], shapes[kinds == 2])
    outlines = np.full(len(shapes), None)
    warnings: list[str] = []
    for kind in set(kinds.tolist()) - {-1}:
        read = _in_degrees(np.where(kinds == kind, shapes, np.array(None)), document, warnings)
        outlines[kinds == kind] = read[kinds == kind]
    for at in np.flatnonzero(kinds == 0):
        with parameter("body"):
            land = circles(shapely.get_coordinates(outlines[at]), _radius(properties[at], km))
        outlines[at] = dissolve(land, np.zeros(len(land), np.intp), 1)[0]
    outlines = np.append(outlines, dissolve(outlines, np.zeros(len(shapes), np.intp), 1))
    names = _names(properties)
    are_circles, sizes = (
        np.append(kinds == 0, kinds.max() == 0).tolist(),
        np.nan_to_num(square_km(outlines)),
    )
    *each, union = map(Shape, [*names, "All"], outlines, are_circles, sizes.tolist())
    return Posted(each, union, warnings)


def check_work(shapes: Sequence[Shape], layer: FeatureLayer) -> None:
    """Refuse shapes that would take more than some seconds to lay over a layer's polygons."""
    length = met = cuts = 0
    for shape in (each for each in shapes if each.outline is not None):
        outlines = shapely.boundary(shapely.get_parts(shape.outline))
        rows, vertices = layer.near(shape.outline.bounds), shapely.get_num_coordinates(outlines)
        if not shape.is_circle and vertices.sum() >= 100:
            length = max(length, _KM_PER_DEGREE * shape.outline.length)
        _at_most(length, OUTLINE_KM, f"its outline is about {length:,.0f} km long")
        _at_most(met := met + len(rows), MET_AREAS, f"its shapes lie over {met:,} areas or more")
        lanes.expect(2e-5 * met + 5e-3 * len(shapes) + 1e-6 * cuts)
        boxes = shapely.STRtree(shapely.box(*layer.boxes[:, rows]))
        part, crossed = boxes.query(outlines, "intersects")
        _at_most(len(crossed), CUT_AREAS, f"its outline crosses {len(crossed):,} areas")
        cuts += (vertices[part] + 100 + layer.bytes_of(rows[crossed]) // 16).sum()
        _at_most(cuts, CUTS, f"cutting the areas that it crosses takes {cuts:,} vertices or more")


def _at_most(count: float, limit: int, finding: str) -> None:
    if count > limit:
        raise _refused(f"{finding}, and the limit is {limit:,}. {_SIMPLIFY}", 413)


def _refused(reason: str, status: int = 400) -> Refusal:
    return Refusal(status, reason, parameter="body")


def _features(document: Any) -> tuple[list[dict[str, Any]], list[Any]]:
    if not isinstance(document, dict):
        raise TypeError("it is no object")
    features = document.get("features", [document])
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise TypeError("its features are no list of objects")
    _at_most(len(features), FEATURES, f"it has {len(features):,} features")
    given = [each.get("properties") or each.get("attributes") for each in features]
    bare = [{"coordinates", "geometries", "rings", "x"} & each.keys() for each in features]
    shapes = [
        each if own else each.get("geometry") for each, own in zip(features, bare, strict=True)
    ]
    return [each if isinstance(each, dict) else {} for each in given], shapes


def _as_geojson(geometry: Any) -> Any:
    """In Esri JSON a clockwise ring starts a polygon, and the others are its holes."""
    match geometry:
        case {"x": x, "y": y}:
            return {"type": "Point", "coordinates": [x, y]}
        case {"points": points} | {"paths": [points, *_]}:
            kind = "MultiPoint" if "points" in geometry else "LineString"
            return {"type": kind, "coordinates": points}
        case {"rings": rings}:
            polygons: list[list[Any]] = []
            for ring in ([point[:2] for point in each] for each in rings):
                if not polygons or not shapely.LinearRing(ring).is_ccw:
                    polygons.append([])
                polygons[-1].append(ring)
            return {"type": "MultiPolygon", "coordinates": polygons}
    return geometry


def _in_degrees(shapes: np.ndarray, document: dict[str, Any], warnings: list[str]) -> np.ndarray:
    """GeoJSON is in degrees, but GIS programs still write other systems with a `crs` member."""
    stated = str(document.get("crs") or document.get("spatialReference") or "CRS84")
    code = re.search(r"(?:EPSG|[Ww]kid)\D{1,4}(\d{4,6})", stated)
    if code is None and "CRS84" not in stated:
        raise _refused(f"its coordinate system has no EPSG code. {_IN_DEGREES}")
    crs = WGS84 if code is None else f"{'ESRI' if len(code[1]) == 6 else 'EPSG'}:{code[1]}"
    try:
        read, mended = read_polygons(gpd.GeoDataFrame(geometry=shapes), crs=crs, points=True)
    except InputError as error:
        cause = error.cause if code else "its coordinates are not longitude and latitude"
        raise _refused(f"{cause}. {_IN_DEGREES}") from None
    warnings += mended
    return read.geometry.to_numpy()


def _radius(properties: dict[str, Any], km: float | None) -> float:
    radius = km if properties.get("km") is None else properties["km"]
    if radius is None:
        raise Refusal(400, "points need a radius. Add it.", parameter="km")
    if type(radius) not in (int, float) or not 0.001 <= radius <= LONGEST_RADIUS_KM:
        fix = f"Give a number of kilometres from 0.001 to {LONGEST_RADIUS_KM:,.0f}."
        raise _refused(f"a point's km is {str(radius)[:20]!r}. {fix}")
    return radius


def _names(properties: list[dict[str, Any]]) -> list[str]:
    """From a property that is called a name, or else from the first text that tells all apart."""
    texts = [
        {key: text.strip() for key, text in own.items() if isinstance(text, str) and text.strip()}
        for own in properties
    ]
    kinds = Counter(key for key, _ in {pair for own in texts for pair in own.items()})
    distinct = [key for key in texts[0] if kinds[key] == len(texts)]
    names = []
    for number, own in enumerate(texts, 1):
        named = (key for like in _NAME_KEYS for key in own if re.search(like, key, re.IGNORECASE))
        names.append(own.get(next(named, distinct[0] if distinct else ""), f"Shape {number}")[:200])
    return names


def _check_size(points: np.ndarray, polygons: np.ndarray) -> None:
    for shapes, limit, what in ((points, POINTS, "points"), (polygons, VERTICES, "vertices")):
        count = shapely.get_num_coordinates(shapes).sum()
        _at_most(count, limit, f"it has {count:,} {what}")
    if len(polygons) and _is_tangled(polygons):
        raise _refused(f"its edges cross too often. {_SIMPLIFY}", 413)


def _is_tangled(shapes: np.ndarray) -> bool:
    points, shape = shapely.get_coordinates(shapes, return_index=True)
    edges = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)[np.diff(shape) == 0])
    tree, pairs = shapely.STRtree(edges), 0
    for start in range(0, len(edges), 100):
        if (pairs := pairs + tree.query(edges[start : start + 100]).shape[1]) > CLOSE_EDGES:
            return True
    return False
