"""The land that points serve: circles measured on the ground, and the land nearest to each."""

import numpy as np
import pyproj
import shapely

from popcube.errors import InputError
from popcube.geo.antimeridian import central_longitude, wrapped
from popcube.geo.shapes import mended, multipolygons

CORNERS = 64
LONGEST_RADIUS_KM = 1000.0
# A polygon with its corners this far out is as large as the circle.
_STRETCH = np.sqrt(2 * np.pi / CORNERS / np.sin(2 * np.pi / CORNERS))
_LONGEST_EDGE = 2000.0  # metres; an edge this short is as straight in degrees
_EARTH = pyproj.Geod(ellps="WGS84")


def circles(points: np.ndarray, radius_km: float) -> np.ndarray:
    """A multipolygon round each (longitude, latitude) row, of that radius on the ellipsoid."""
    return wrapped(multipolygons(_circles(points, radius_km)))


def _circles(points: np.ndarray, radius_km: float) -> np.ndarray:
    if (polar := (90 - np.abs(points[:, 1])) * 111 < radius_km * _STRETCH).any():
        cause = f"the circle round latitude {points[polar][0, 1]:g} would hold a pole"
        raise InputError(cause, fix="Check the coordinates, or use a smaller radius")
    bearings = np.tile(np.linspace(360, 0, CORNERS, endpoint=False), len(points))
    longitude, latitude = np.repeat(points, CORNERS, axis=0).T
    metres = np.full(len(bearings), 1000 * radius_km * _STRETCH)
    east, north, _ = _EARTH.fwd(longitude, latitude, bearings, metres)
    corners = np.column_stack([_near(east, longitude), north])
    return shapely.polygons(corners.reshape(len(points), CORNERS, 2))


def _near(longitudes: np.ndarray, centre: float | np.ndarray) -> np.ndarray:
    return longitudes - 360 * np.rint((longitudes - centre) / 360)


def nearest_land(points: np.ndarray, radius_km: float | None, areas: np.ndarray) -> np.ndarray:
    """The land that is nearer to each of distinct points than to any other, or None.

    It ends at the radius, or else with the ``areas``. The borders are drawn on a stereographic
    projection, which keeps distances alike in all directions.
    """
    centre = central_longitude(areas)
    _, south, _, north = shapely.total_bounds(areas)
    plane = pyproj.Proj(proj="stere", lon_0=centre, lat_0=(south + north) / 2, ellps="WGS84")

    def flat(shapes: np.ndarray) -> np.ndarray:
        return shapely.transform(shapes, plane, interleaved=False)

    def in_degrees(metres: np.ndarray) -> np.ndarray:
        longitude, latitude = plane(metres[:, 0], metres[:, 1], inverse=True)
        return np.column_stack([_near(longitude, centre), latitude])

    if radius_km is None:
        outlines = flat(shapely.segmentize(shapely.envelope(shapely.get_parts(areas)), 0.1))
        limits = np.array([shapely.box(*shapely.total_bounds(outlines)).buffer(_LONGEST_EDGE, 1)])
    else:
        limits = flat(_circles(points, radius_km))
    sites = shapely.multipoints(flat(shapely.points(points)))
    frame = shapely.box(*shapely.total_bounds(limits))
    cells = shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=frame, ordered=True))
    cells = shapely.intersection(mended(cells) if len(points) > 1 else frame, limits)
    cells = shapely.transform(shapely.segmentize(multipolygons(cells), _LONGEST_EDGE), in_degrees)
    cells = wrapped(multipolygons(mended(cells)))
    return cells if radius_km is not None else _clipped(cells, shapely.union_all(areas))


def _clipped(cells: np.ndarray, country: shapely.Geometry) -> np.ndarray:
    shapely.prepare(country)
    cut = ~shapely.contains_properly(country, cells)
    cells[cut] = multipolygons(shapely.intersection(cells[cut], country))
    return cells
