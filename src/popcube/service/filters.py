"""OGC API's reference systems, and its filters by place and time."""

import datetime as dt
import math
import re

import numpy as np
import shapely
from pyproj import Transformer

from popcube.geo.shapes import HALF_EQUATOR
from popcube.service import lanes
from popcube.service.box_index import Box
from popcube.service.layers import FeatureLayer
from popcube.service.refusals import Refusal, one_of

CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
LATITUDE_FIRST = "http://www.opengis.net/def/crs/EPSG/0/4326"
MERCATOR = "http://www.opengis.net/def/crs/EPSG/0/3857"
SYSTEMS = [CRS84, LATITUDE_FIRST, MERCATOR]
_TO_MERCATOR = Transformer.from_crs(4326, 3857, always_xy=True)
_LEAP_SECOND = re.compile(r"(?<=:59:)60")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([Tt].+)?")


def system_of(name: str, given: str | None) -> str:
    """The CRS that the parameter ``name`` gives."""
    one_of(name, given or CRS84, SYSTEMS)
    return given or CRS84


def in_system(shapes: np.ndarray, crs: str) -> np.ndarray:
    """Shapes in a CRS's own axis order, rounded to about a centimetre where they stay valid."""

    def move(points: np.ndarray) -> np.ndarray:
        if crs != MERCATOR:
            return points if crs == CRS84 else points[:, ::-1]
        return np.column_stack(_TO_MERCATOR.transform(points[:, 0], points[:, 1].clip(-89.9, 89.9)))

    exact = shapes if crs == CRS84 else shapely.transform(shapes, move)
    rounded = shapely.transform(exact, lambda points: points.round(2 if crs == MERCATOR else 7))
    return np.where(shapely.is_valid(rounded), rounded, exact)


def in_degrees(points: np.ndarray, crs: str) -> np.ndarray:
    """Points that are given in a CRS, in longitude and latitude."""
    if crs != MERCATOR:
        return points if crs == CRS84 else points[:, ::-1]
    x, y = points.clip(-HALF_EQUATOR, HALF_EQUATOR).T
    return np.column_stack(_TO_MERCATOR.transform(x, y, direction="INVERSE"))


def parse_bbox(text: str, crs: str, name: str = "bbox") -> Box:
    """West, south, east and north in degrees; ``name`` is the parameter that gave them.

    >>> parse_bbox("-1,34,5,42", LATITUDE_FIRST)
    (34.0, -1.0, 42.0, 5.0)
    """
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (4, 6) or not all(map(math.isfinite, numbers)):
        raise Refusal(400, "give four numbers: west,south,east,north.", parameter=name)
    west, south, east, north = in_degrees(np.reshape(numbers, (2, -1))[:, :2], crs).ravel().tolist()
    check_degrees((west, south, east, north), name)
    return west, south, east, north


def check_degrees(box: Box, name: str) -> None:
    """Refuse a box that is not on the earth; ``name`` is the parameter that gave it."""
    west, south, east, north = box
    fix = f"CRS84 has longitude first; EPSG:4326, latitude. For metres, give {name}-crs."
    if south < -90 or south > north or north > 90:
        raise Refusal(400, f"latitudes must rise, from -90 to 90. {fix}", parameter=name)
    if max(abs(west), abs(east)) > 180 + 1e-6:
        raise Refusal(400, f"longitudes must lie from -180 to 180. {fix}", parameter=name)


def touching(layer: FeatureLayer, box: Box) -> np.ndarray:
    """The features that touch a box. Those without geometry match any, as the standard says."""
    west, south, east, north = box
    found = [layer.undrawn]
    for left, right in [(west, east)] if west <= east else [(west, 180), (-180, east)]:
        # Only the polygons that the box's edge may cross are read.
        rows = layer.near((left, south, right, north))
        lanes.expect(2e-7 * len(rows))
        low, high = layer.boxes[:2, rows], layer.boxes[2:, rows]
        inside = ((low >= [[left], [south]]) & (high <= [[right], [north]])).all(axis=0)
        # An envelope, because a box with no width or height is not a valid polygon.
        envelope = shapely.envelope(shapely.multipoints([(left, south), (right, north)]))
        found += [rows[inside], intersecting(layer, envelope, rows[~inside])]
    return np.unique(np.concatenate(found))


def intersecting(layer: FeatureLayer, shape: shapely.Geometry, rows: np.ndarray) -> np.ndarray:
    """Those of some features that intersect a shape."""
    lanes.expect(1e-5 * len(rows))
    shapely.prepare(shape)
    blocks = np.array_split(rows, len(rows) // 10_000 + 1)
    return np.concatenate([each[shapely.intersects(shape, layer.shapes(each))] for each in blocks])


def years_touched(text: str, periods: dict[int, int]) -> list[int]:
    """The years whose periods a ``datetime`` touches. Each ends as the year it maps to begins.

    >>> years_touched("2024-05-01/..", {2020: 2021, 2025: 2026, 2030: 2031})
    [2025, 2030]
    """
    parts = [part.upper().removesuffix("T") for part in text.split("/")]  # GDAL leaves a bare T
    try:
        ends = [None if part in ("", "..") else parse_instant(part) for part in parts]
    except ValueError:
        ends = []
    if len(ends) not in (1, 2) or not any(ends) or _is_reversed(parts, ends):
        fix = "write it as 2030-07-01, 2030-07-01T00:00:00Z, or 2030-01-01/.. with the start first."
        raise Refusal(400, fix, parameter="datetime")
    first, last = ends[0].year if ends[0] else 0, ends[-1].year if ends[-1] else 9999
    return [year for year, end in periods.items() if year <= last and end > first]


def parse_instant(text: str) -> dt.datetime:
    """An RFC 3339 date or time. A + that a client did not escape arrives as a space.

    >>> parse_instant("2016-12-31T23:59:60Z").year
    2016
    """
    if not _DATE.fullmatch(text):
        raise ValueError(text)
    moment = dt.datetime.fromisoformat(_LEAP_SECOND.sub("59", text.upper().replace(" ", "+")))
    return moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC)


def _is_reversed(parts: list[str], ends: list[dt.datetime | None]) -> bool:
    start, end = ends[0], ends[-1]
    if start is None or end is None:
        return False
    is_whole_day = "T" not in parts[-1]
    return start.date() > end.date() if is_whole_day else start > end
