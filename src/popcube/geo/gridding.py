"""Spread the people of polygons over a grid, keeping each polygon's total."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import shapely

from popcube.geo.antimeridian import narrow_bounds, wrapped
from popcube.geo.grids import Block, Grid, by_window, degree_grid
from popcube.geo.polygons import holds_points
from popcube.geo.rasters import opened, read_block
from popcube.geo.surfaces import FeatureSurface, RasterSurface, Surface
from popcube.kernels.coverage import Runs, joined, ranges

KM_PER_DEGREE = 111.32
_ARC_SECONDS = (1, 3, 15, 30)  # the usual sizes of population grids
_USUAL_CELLS = 2_000_000


class Gridded(NamedTuple):
    """Each polygon's share in each cell. That of a ``weighted`` polygon is times the raster's."""

    grid: Grid
    runs: Runs
    weighted: np.ndarray
    raster: RasterSurface | None
    origin: Block  # where the grid lies on the raster's


def grid_for(
    shapes: np.ndarray, surface: Surface | None, cell_km: float | None
) -> tuple[Grid, Block]:
    """A raster surface's own cells round the shapes, or else cells of longitude and latitude."""
    if isinstance(surface, RasterSurface):
        block = surface.grid.block_round(shapes)
        return surface.grid.cut_to(block), block
    west, south, east, north = narrow_bounds(shapes)
    square_seconds = ((east - west) % 360 or 360) * (north - south) * 3600**2
    fitting = [size for size in _ARC_SECONDS if square_seconds / size**2 <= _USUAL_CELLS]
    step = cell_km / KM_PER_DEGREE if cell_km else min(fitting, default=_ARC_SECONDS[-1]) / 3600
    grid = degree_grid(shapes, step)
    return grid, Block(0, 0, grid.height, grid.width)


def gridded(shapes: np.ndarray, surface: Surface | None, grid: Grid, origin: Block) -> Gridded:
    """The shares of the polygons. One in which the surface has no weight is spread evenly."""
    weights = np.zeros(len(shapes)) if surface is None else surface.weights(shapes)
    weighted = weights > 0
    even = _evenly(np.where(weighted, np.array(None), shapes), grid)
    placed = np.where(weighted, shapes, np.array(None))
    if isinstance(surface, FeatureSurface):
        shape, parts, values = surface.parts(placed)
        runs = _evenly(parts, grid)
        runs = runs._replace(shape=shape[runs.shape], value=runs.value * values[runs.shape])
    else:
        runs = joined(list(grid.runs(placed)))
    runs = joined([even, runs._replace(value=runs.value / weights[runs.shape])])
    return Gridded(
        grid, runs, weighted, surface if isinstance(surface, RasterSurface) else None, origin
    )


def _evenly(shapes: np.ndarray, grid: Grid) -> Runs:
    """Runs that sum to 1 for each shape. A point, or a speck of a polygon, has one cell."""
    runs = joined([] if holds_points(shapes) else list(grid.runs(shapes)))
    value = runs.value * grid.row_sizes(runs.row)
    sums = np.bincount(runs.shape, value * (runs.end - runs.start), len(shapes))
    small = np.flatnonzero((sums == 0) & ~shapely.is_missing(shapes))
    points = shapely.get_coordinates(wrapped(shapely.centroid(shapes[small]), grid.centre))
    cells = np.floor(grid.cells_of(points)).clip(0, [grid.width - 1, grid.height - 1])
    column, row = cells.astype(np.int64).T
    single = Runs(small, row, column, column + 1, np.ones(len(small)))
    return joined([runs._replace(value=value / sums[runs.shape]), single])


def people_by_block(
    shares: Gridded, people: np.ndarray
) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
    """Blocks of (band, row, column) people from (band, polygon) people, and which cells count."""
    with nullcontext() if shares.raster is None else opened(shares.raster.dataset) as dataset:
        for block, runs in by_window(shares.runs, bands=len(people)):
            run, column = ranges(runs.start, runs.end - 1)
            shape, cell, share = (
                runs.shape[run],
                runs.row[run] * block.width + column,
                runs.value[run],
            )
            if shares.raster is not None:
                weights = _weights(dataset, shares.raster, shares.origin, block).ravel()
                share *= np.where(shares.weighted[shape], weights[cell], 1)
            size = block.height * block.width
            bands = [
                np.bincount(cell, share * band[shape], size).astype(np.float32) for band in people
            ]
            inside = np.bincount(cell, minlength=size).reshape(block[2:]) > 0
            yield block, np.reshape(bands, (-1, *inside.shape)), inside


def _weights(dataset: Any, raster: RasterSurface, origin: Block, block: Block) -> np.ndarray:
    """A block's weights, with 0 beyond the raster's edges."""
    wanted = block._replace(row=block.row + origin.row, column=block.column + origin.column)
    found = raster.grid.within(wanted)
    weights = np.zeros((block.height, block.width))
    if found.height and found.width:
        rows, columns = (
            slice(found.row - wanted.row, None),
            slice(found.column - wanted.column, None),
        )
        values = read_block(dataset, found, fills=raster.fills)
        weights[rows, columns][: found.height, : found.width] = values
    return weights
