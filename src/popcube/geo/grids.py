"""A grid of cells on the earth, and the part of each cell that shapes cover."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyproj
import shapely

from popcube.errors import InputError
from popcube.geo.antimeridian import central_longitude, wrapped
from popcube.geo.polygons import WGS84
from popcube.geo.shapes import equal_area
from popcube.kernels.coverage import Runs, covered_runs, ranges

_BATCH = 600_000  # vertices and crossed cells worked on at once
_WINDOW_ROWS, _WINDOW_COLUMNS = 512, 4096
_MOST_COVERED, _MOST_SPANNED, _MOST_ON_OUTLINE = 5 * 10**9, 5 * 10**10, 4 * 10**6  # cells
_LONGEST_EDGE = 0.25  # degrees; a longer edge would bend visibly in another projection
_SNAP = 1e-6  # cells; a border this near a cell's edge lies on it, and takes none of the next cell


class Block(NamedTuple):
    """A rectangle of cells."""

    row: int
    column: int
    height: int
    width: int


@dataclass(frozen=True)
class Grid:
    """``transform`` holds the six numbers that take (column, row) to coordinates in ``crs``."""

    crs: pyproj.CRS
    transform: tuple[float, ...]
    width: int
    height: int

    @cached_property
    def _matrix(self) -> np.ndarray:
        return np.reshape(self.transform[:6], (2, 3))

    @cached_property
    def _projection(self) -> pyproj.Transformer | None:
        if self.crs.equals(WGS84, ignore_axis_order=True):
            return None
        return pyproj.Transformer.from_crs(WGS84, self.crs, always_xy=True, force_over=True)

    @cached_property
    def centre(self) -> float:
        """The longitude round which the grid runs, as 180 for one from 0 to 360."""
        if self.crs.is_geographic:
            return float(self._matrix[0] @ [self.width / 2, self.height / 2, 1])
        operation = self.crs.coordinate_operation
        named = [p for p in (operation.params if operation else ()) if "Longitude" in p.name]
        return (
            float(np.degrees(float(named[0].value) * named[0].unit_conversion_factor))
            if named
            else 0
        )

    def cells_of(self, points: np.ndarray) -> np.ndarray:
        """(longitude, latitude) rows as (column, row), with fractions; infinite where undefined."""
        if self._projection is not None:
            points = np.column_stack(self._projection.transform(*points.T))
        with np.errstate(invalid="ignore"):
            cells = (points - self._matrix[:, 2]) @ np.linalg.inv(self._matrix[:, :2]).T
            return np.where(np.abs(cells - np.rint(cells)) < _SNAP, np.rint(cells), cells)

    def in_cells(self, shapes: np.ndarray) -> np.ndarray:
        """Shapes in columns and rows; None for those that the grid's projection cannot draw."""
        shapes = wrapped(shapes, self.centre)
        if self._projection is not None:
            long = (shapely.length(shapes) > 2 * _LONGEST_EDGE) & (shapely.area(shapes) > 0)
            shapes = shapes.copy()
            shapes[long] = shapely.segmentize(shapes[long], _LONGEST_EDGE)
        drawn = shapely.transform(
            shapes, lambda points: np.nan_to_num(self.cells_of(points), nan=1e300)
        )
        return np.where((np.abs(shapely.bounds(drawn)) < 1e12).all(1), drawn, np.array(None))

    def cells_per_km2(self, points: np.ndarray) -> np.ndarray:
        """How many cells a km² holds at each (longitude, latitude) row."""

        def sizes(corner: np.ndarray, east: np.ndarray, north: np.ndarray) -> np.ndarray:
            (a, b), (c, d) = (east - corner).T, (north - corner).T
            return np.abs(a * d - b * c)

        corners = [points + step for step in ([0, 0], [0.01, 0], [0, 0.01])]
        with np.errstate(invalid="ignore", divide="ignore"):
            return sizes(*map(self.cells_of, corners)) / sizes(*map(equal_area, corners))

    def row_sizes(self, rows: np.ndarray) -> np.ndarray:
        """The relative size of the cells in each row: in degrees, they shrink towards the poles."""
        if not self.crs.is_geographic:
            return np.ones(len(rows))
        return np.cos(np.radians(self._matrix[1, 1] * (rows + 0.5) + self._matrix[1, 2])).clip(1e-9)

    def block_round(self, shapes: np.ndarray) -> Block:
        """The cells that hold the shapes. It may reach beyond the grid."""
        bounds = np.nan_to_num(shapely.total_bounds(self.in_cells(shapes)))
        (left, top), (right, bottom) = np.floor(bounds[:2]), np.ceil(bounds[2:])
        return Block(int(top), int(left), int(max(bottom - top, 1)), int(max(right - left, 1)))

    def within(self, block: Block) -> Block:
        """The part of a block that lies on the grid; it may hold no cells."""
        row, column = max(block.row, 0), max(block.column, 0)
        height = min(block.row + block.height, self.height) - row
        width = min(block.column + block.width, self.width) - column
        return Block(row, column, max(height, 0), max(width, 0))

    def cut_to(self, block: Block) -> "Grid":
        """The grid of a block's cells."""
        (a, b, _), (d, e, _) = self._matrix.tolist()
        c, f = (self._matrix @ [block.column, block.row, 1]).tolist()
        return replace(self, transform=(a, b, c, d, e, f), width=block.width, height=block.height)

    def runs(self, shapes: np.ndarray) -> Iterator[Runs]:
        """The fraction of each cell under each multipolygon, a batch of neighbours at a time."""
        drawn = self.in_cells(shapes)
        left, top, right, bottom = shapely.bounds(drawn).T
        seen = np.flatnonzero(
            (right > 0) & (left < self.width) & (bottom > 0) & (top < self.height)
        )
        self._check_work(drawn[seen])
        seen = seen[np.argsort(top[seen], kind="stable")]
        work = np.cumsum(shapely.get_num_coordinates(drawn[seen]) + shapely.length(drawn[seen]))
        for batch in np.split(seen, np.flatnonzero(np.diff(work // _BATCH)) + 1):
            parts, shape = shapely.get_parts(
                shapely.orient_polygons(drawn[batch]), return_index=True
            )
            rings, part = shapely.get_rings(parts, return_index=True)
            points, ring = shapely.get_coordinates(rings, return_index=True)
            tails = np.flatnonzero(np.diff(ring) == 0)
            owner = batch[shape[part[ring[tails]]]]
            yield covered_runs(points[tails], points[tails + 1], owner, self.width, self.height)

    def _check_work(self, drawn: np.ndarray) -> None:
        """Refuse shapes that cover too many cells. A small file can claim any number of them."""
        if not len(drawn):
            return
        size = self.width, self.height
        left, top, right, bottom = shapely.total_bounds(drawn).clip(0, [*size, *size])
        spanned = (right - left) * (bottom - top)
        outlines = shapely.length(drawn)
        long = outlines > _MOST_ON_OUTLINE
        outlines[long] = shapely.length(
            shapely.clip_by_rect(
                shapely.boundary(drawn[long]), -1, -1, self.width + 1, self.height + 1
            )
        )
        for work, limit, what in (
            (min(shapely.area(drawn).sum(), spanned), _MOST_COVERED, "the shapes cover"),
            (spanned, _MOST_SPANNED, "the box round the shapes holds"),
            (outlines.max(), _MOST_ON_OUTLINE, "one shape's outline crosses"),
        ):
            if work > limit:
                raise InputError(
                    f"{what} {work:,.0f} cells of the grid, and the limit is {limit:,}",
                    fix="Use larger cells. For a raster, gdalwarp -r sum -tr X Y adds cells up",
                )


def degree_grid(shapes: np.ndarray, step: float) -> Grid:
    """A grid of longitudes and latitudes round the shapes, with cells ``step`` degrees wide."""
    half = round(180 / step)
    west = (round(central_longitude(shapes) / step) - half) * step
    world = Grid(pyproj.CRS(WGS84), (step, 0, west, 0, -step, 90), 2 * half, half)
    return world.cut_to(world.block_round(shapes))


def by_window(runs: Runs, bands: int = 1) -> Iterator[tuple[Block, Runs]]:
    """Runs in groups of a few million cells, with rows and columns counted from each block's."""
    width = _WINDOW_COLUMNS >> min(int(bands - 1).bit_length() // 2, 4)
    run, across = ranges(runs.start // width, (runs.end - 1) // width)
    window = runs.row[run] // _WINDOW_ROWS * (across.max(initial=0) + 1) + across
    order = np.argsort(window, kind="stable")
    for chosen in np.split(order, np.flatnonzero(np.diff(window[order])) + 1) if len(run) else ():
        shape, row, start, end, value = runs.take(run[chosen])
        edge = across[chosen[0]] * width
        start, end = np.maximum(start, edge), np.minimum(end, edge + width)
        top, left = int(row.min()), int(start.min())
        block = Block(top, left, int(row.max()) + 1 - top, int(end.max()) - left)
        yield block, Runs(shape, row - top, start - left, end - left, value)
