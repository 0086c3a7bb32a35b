"""OGC API's reference systems, and its filters by place and time."""

import datetime as dt
import math
import re

import numpy as np
import shapely
from pyproj import Transformer

from popcube.service.layers import FeatureLayer
from popcube.service.refusals import Refusal, one_of

CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
LATITUDE_FIRST = "http://www.opengis.net/def/crs/EPSG/0/4326"
MERCATOR = "http://www.opengis.net/def/crs/EPSG/0/3857"
SYSTEMS = [CRS84, LATITUDE_FIRST, MERCATOR]
_MERCATOR_EDGE = 20037508.342789244
_TO_MERCATOR = Transformer.from_crs(4326, 3857, always_xy=True)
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

    exact = shapely.transform(shapes, move)
    rounded = shapely.transform(exact, lambda points: points.round(2 if crs == MERCATOR else 7))
    return np.where(shapely.is_valid(rounded), rounded, exact)


def parse_bbox(text: str, crs: str) -> tuple[float, float, float, float]:
    """West, south, east and north in degrees.

    >>> parse_bbox("-1,34,5,42", LATITUDE_FIRST)
    (34.0, -1.0, 42.0, 5.0)
    """
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (4, 6) or not all(map(math.isfinite, numbers)):
        raise Refusal(400, "give four numbers: west,south,east,north.", parameter="bbox")
    west, south, east, north = *numbers[:2], *numbers[len(numbers) // 2 :][:2]
    if crs == LATITUDE_FIRST:
        west, south, east, north = south, west, north, east
    elif crs == MERCATOR:
        x = np.clip([west, east], -_MERCATOR_EDGE, _MERCATOR_EDGE)
        (west, east), (south, north) = _TO_MERCATOR.transform(
            x, [south, north], direction="INVERSE"
        )
    if not -90 <= south <= north <= 90:
        raise Refusal(
            400,
            "latitudes must rise, from -90 to 90. CRS84 has longitude first; EPSG:4326, latitude.",
            parameter="bbox",
        )
    return max(west, -360), south, min(east, 360), north


def touching(layer: FeatureLayer, box: tuple[float, float, float, float]) -> np.ndarray:
    """Which features touch a box. Those without geometry match any, as the standard says."""
    west, south, east, north = box
    spans = [(west, east)] if west <= east else [(min(west, 180), 180), (-180, max(east, -180))]
    # An envelope, because a box with no width or height is not a valid polygon.
    corners = [[(left, south), (right, north)] for left, right in spans]
    boxes = shapely.envelope(shapely.multipoints(corners))
    touched = shapely.is_missing(layer.shapes)
    touched[layer.tree.query(boxes, predicate="intersects")[1]] = True
    return touched


def years_touched(text: str, years: list[int]) -> list[int]:
    """The years that a ``datetime`` touches.

    >>> years_touched("2024-05-01/..", [2020, 2025, 2030])
    [2025, 2030]
    """
    parts = text.split("/")
    try:
        ends = [None if len(parts) == 2 and part in ("", "..") else _year(part) for part in parts]
    except ValueError:
        ends = []
    if len(ends) not in (1, 2) or (ends[0] or 0) > (ends[-1] or 9999):
        fix = "write it as 2030-07-01, 2030-07-01T00:00:00Z, or 2030-01-01/.. with the start first."
        raise Refusal(400, fix, parameter="datetime")
    return [year for year in years if (ends[0] or 0) <= year <= (ends[-1] or 9999)]


def _year(text: str) -> int:
    if not _DATE.fullmatch(text):
        raise ValueError(text)
    return dt.datetime.fromisoformat(text.upper().replace(" ", "+")).year
