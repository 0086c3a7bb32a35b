"""The tiles of Web Mercator, and polygons cut to one."""

from typing import NamedTuple

import numpy as np
import shapely

from popcube.geo.mvt import EXTENT
from popcube.geo.shapes import mended, multipolygons

_MARGIN = 32  # drawn beyond a tile's edge, so that outlines do not show there
_MOST_LATITUDE = 85.0511287798


class Tile(NamedTuple):
    z: int
    x: int
    y: int

    def box(self, margin: float = _MARGIN) -> tuple[float, float, float, float]:
        """Its extent in degrees, with a margin in tile units."""
        edges = np.array([-margin, EXTENT + margin]) / EXTENT
        west, east = 360 * (self.x + edges) / 2**self.z - 180
        north, south = latitudes((self.y + edges) / 2**self.z)
        return west, south, east, north

    def place(self, points: np.ndarray) -> np.ndarray:
        """Points in degrees, in the tile's own units."""
        return (on_world(points) * 2**self.z - (self.x, self.y)) * EXTENT


def on_world(points: np.ndarray) -> np.ndarray:
    """Points in degrees on Web Mercator's square, from 0 in the north-west to 1."""
    latitude = np.radians(points[:, 1].clip(-_MOST_LATITUDE, _MOST_LATITUDE))
    down = 0.5 - np.arcsinh(np.tan(latitude)) / (2 * np.pi)
    return np.column_stack([points[:, 0] / 360 + 0.5, down])


def latitudes(down: np.ndarray) -> np.ndarray:
    """The inverse of ``on_world``'s second column."""
    return np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * down))))


def cut_to_tile(shapes: np.ndarray, tile: Tile, tolerance: float) -> np.ndarray:
    """Valid multipolygons on whole tile units, or None."""
    placed = shapely.transform(shapes, tile.place)
    edges = (-_MARGIN, -_MARGIN, EXTENT + _MARGIN, EXTENT + _MARGIN)
    boxes = shapely.bounds(placed)
    crossing = (boxes[:, :2] < edges[0]).any(axis=1) | (boxes[:, 2:] > edges[2]).any(axis=1)
    placed[crossing] = shapely.clip_by_rect(placed[crossing], *edges)
    simple = multipolygons(
        shapely.simplify(multipolygons(placed), tolerance, preserve_topology=False)
    )
    rounded = shapely.transform(simple, np.round)
    # Rounding is quick, but may make a ring touch itself; those few are snapped with care.
    spoilt = ~shapely.is_valid(rounded) & ~shapely.is_missing(rounded)
    rounded[spoilt] = multipolygons(shapely.set_precision(mended(simple[spoilt]), 1))
    return shapely.remove_repeated_points(rounded)
