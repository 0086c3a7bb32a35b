"""People per km² in the pixels of a web map's tile."""

from dataclasses import dataclass

import numpy as np
import pyproj
import shapely

from popcube.geo.grids import Block, Grid
from popcube.geo.polygons import holds_points
from popcube.geo.rasters import opened, read_block
from popcube.geo.shapes import HALF_EQUATOR, square_km
from popcube.geo.surfaces import FeatureSurface, RasterSurface, Surface
from popcube.kernels.coverage import ranges
from popcube.kernels.groups import divide

PIXELS = 256
_FINEST_ZOOM_OF_POINTS = 9  # points are counted in squares of at least 300 m


@dataclass(frozen=True)
class DensityMap:
    """Polygons, with their sizes and the surface's weight in each."""

    tree: shapely.STRtree
    surface: Surface | None
    weights: np.ndarray
    sizes: np.ndarray

    @property
    def nbytes(self) -> int:
        return 100 * len(self.sizes)

    def tile(self, people: np.ndarray, z: int, x: int, y: int) -> np.ndarray:
        """The density of the polygons' ``people``, in rows from the north."""
        step = 2 * HALF_EQUATOR / 2**z / PIXELS
        west, north = x * PIXELS * step - HALF_EQUATOR, HALF_EQUATOR - y * PIXELS * step
        grid = Grid(pyproj.CRS(3857), (step, 0, west, 0, -step, north), PIXELS, PIXELS)
        corners = _degrees(grid, np.array([[0, PIXELS], [PIXELS, 0]]))
        box = shapely.box(*corners.ravel())
        seen = self.tree.query(box)
        shapes, weights = self.tree.geometries[seen], self.weights[seen]
        even = np.where(weights == 0, divide(people[seen], self.sizes[seen]), 0)
        density, per_weight = _painted(grid, shapes, even, divide(people[seen], weights))
        if isinstance(self.surface, RasterSurface) and per_weight.any():
            density += per_weight * _of_raster(self.surface, grid)
        elif isinstance(self.surface, FeatureSurface):
            density += per_weight * _of_features(self.surface, grid, box, z)
        return density.reshape(PIXELS, PIXELS)


def density_map(shapes: np.ndarray, surface: Surface | None) -> DensityMap:
    """Weigh the polygons once, for all their tiles."""
    weights = np.zeros(len(shapes)) if surface is None else surface.weights(shapes)
    return DensityMap(shapely.STRtree(shapes), surface, weights, square_km(shapes))


def _degrees(grid: Grid, cells: np.ndarray) -> np.ndarray:
    step, _, west, _, _, north = grid.transform
    x, y = (np.array([west, north]) + cells * [step, -step]).T * np.pi / HALF_EQUATOR
    return np.degrees(np.column_stack([x, np.arctan(np.sinh(y))]))


def _centres(grid: Grid) -> np.ndarray:
    return _degrees(grid, np.indices((PIXELS, PIXELS))[::-1].reshape(2, -1).T + 0.5)


def _painted(grid: Grid, shapes: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """Each of the shapes' values in each pixel, by the part of it that they cover."""
    pixels = np.zeros((len(values), PIXELS**2))
    for runs in grid.runs(shapes):
        run, column = ranges(runs.start, runs.end - 1)
        for picture, value in zip(pixels, values, strict=True):
            cover = (runs.value * value[runs.shape])[run]
            picture += np.bincount(runs.row[run] * PIXELS + column, cover, PIXELS**2)
    return pixels


def _of_raster(surface: RasterSurface, tile: Grid) -> np.ndarray:
    """Weight per km² at each pixel's centre, averaged where cells are smaller than pixels."""
    grid, points = surface.grid, _centres(tile)
    points[:, 0] = (points[:, 0] - grid.centre + 180) % 360 + grid.centre - 180
    cells = grid.cells_of(points)
    inside = ((cells >= 0) & (cells < [grid.width, grid.height])).all(1)
    weights = np.zeros(len(points))
    if inside.any():
        points, cells = points[inside], cells[inside]
        first = np.floor(cells.min(0))
        size = np.floor(cells.max(0)) - first + 1
        shown = np.minimum(size, np.ceil(np.sqrt(inside.sum() * size / size[::-1])))
        block = grid.within(Block(*(int(each) for each in (*first[::-1], *size[::-1]))))
        with opened(surface.dataset) as dataset:
            values = read_block(dataset, block, (int(shown[1]), int(shown[0])))
        column, row = ((cells - first) * shown / size).astype(np.intp).T
        weights[inside] = values[row, column] * np.nan_to_num(grid.cells_per_km2(points), posinf=0)
    return weights


def _of_features(surface: FeatureSurface, tile: Grid, box: shapely.Geometry, z: int) -> np.ndarray:
    """Weight per km² in each pixel."""
    _, parts, weights = surface.parts(np.array([box]))
    if not holds_points(parts):
        return _painted(tile, parts, divide(weights, square_km(parts)))[0]
    side = min(2 ** max(z - _FINEST_ZOOM_OF_POINTS, 0), PIXELS)
    column, row = tile.cells_of(shapely.get_coordinates(parts)).T
    sums = np.histogram2d(row, column, PIXELS // side, [(0, PIXELS)] * 2, weights=weights)[0]
    return (
        np.kron(sums, np.ones((side, side))).ravel() * tile.cells_per_km2(_centres(tile)) / side**2
    )
