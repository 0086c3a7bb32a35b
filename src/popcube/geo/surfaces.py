"""A population surface: weights that say where, within each area, its people live."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from popcube.cube.record import source_name
from popcube.errors import InputError, file_of, in_file, listing, sentences
from popcube.geo.files import ID_COLUMN, option_named
from popcube.geo.fill_values import fill_values
from popcube.geo.grids import Block, Grid, by_window
from popcube.geo.points import TABLE_ENDINGS
from popcube.geo.polygons import WGS84, attribute_columns, find_column, holds_points, read_polygons
from popcube.geo.rasters import (
    grid_of,
    opened,
    raster_in,
    read_block,
    sampled_cells,
    write_cog,
)
from popcube.geo.shapes import meeting, multipolygons, square_km
from popcube.plain_words import Explained, prefixed

NO_SURFACE = "none"
_WEIGHTS = ("weight", "weights", "population", "pop", "people", "persons", "households")
# A point on a border would count on both sides. A tenth of a millimetre takes it off any border.
_NUDGE = np.array([1e-9, 0.618e-9])
_COPIED = 2048  # cells a side, copied at once


@dataclass(frozen=True, eq=False)
class RasterSurface:
    """Weights in the cells of a raster, which is read as it is needed."""

    dataset: str
    grid: Grid
    name: str
    note: str | None = None
    fills: tuple[float, ...] = ()  # values that stand for no data, though the file does not say so

    @property
    def cell_km2(self) -> float:
        """Roughly the size of a cell; for one in degrees, at the equator."""
        a, b, _, d, e, _ = self.grid.transform
        unit = self.grid.crs.axis_info[0].unit_conversion_factor  # in radians or in metres
        return abs(a * e - b * d) * (unit * (6371 if self.grid.crs.is_geographic else 0.001)) ** 2

    def weights(self, shapes: np.ndarray) -> np.ndarray:
        """The weight under each multipolygon. A cell counts by the fraction of it covered."""
        totals = np.zeros(len(shapes))
        with opened(self.dataset) as dataset, in_file(self.name):
            for batch in self.grid.runs(shapes):
                for block, runs in by_window(batch):
                    running = np.zeros((block.height, block.width + 1))
                    np.cumsum(
                        read_block(dataset, block, fills=self.fills), 1, float, running[:, 1:]
                    )
                    sums = running[runs.row, runs.end] - running[runs.row, runs.start]
                    totals += np.bincount(runs.shape, sums * runs.value, len(shapes))
        return totals

    def beyond(self, shapes: np.ndarray) -> np.ndarray:
        """The share of each multipolygon that lies beyond the raster's edges."""
        drawn = self.grid.in_cells(shapes)
        size = self.grid.width, self.grid.height
        bounds = shapely.bounds(drawn)
        past = np.flatnonzero((bounds[:, :2] < 0).any(1) | (bounds[:, 2:] > size).any(1))
        inside = shapely.intersection(shapely.make_valid(drawn[past]), shapely.box(0, 0, *size))
        shares = np.zeros(len(shapes))
        shares[past] = 1 - shapely.area(inside) / shapely.area(drawn[past]).clip(1e-300)
        return shares

    def save(self, folder: Path, shapes: np.ndarray) -> str:
        """Keep the cells round the shapes in ``folder``; return the file's name."""
        kept = self.grid.within(self.grid.block_round(shapes))
        tree = shapely.STRtree(shapely.get_parts(self.grid.in_cells(shapes)))

        def blocks(dataset: Any) -> Any:
            steps = (range(0, size, _COPIED) for size in (kept.height, kept.width))
            for row, column in product(*steps):
                size = min(_COPIED, kept.height - row), min(_COPIED, kept.width - column)
                top, left = kept.row + row, kept.column + column
                if tree.query(shapely.box(left, top, left + size[1], top + size[0])).size:
                    values = read_block(dataset, Block(top, left, *size), fills=self.fills)
                    yield Block(row, column, *size), values[None], None

        with opened(self.dataset) as dataset:
            grid = self.grid.cut_to(kept)
            write_cog(folder / "surface.tif", grid, blocks(dataset), bands=["weight"])
        return "surface.tif"


@dataclass(frozen=True, eq=False)
class FeatureSurface:
    """Weights on points, or spread over polygons such as buildings."""

    shapes: np.ndarray
    values: np.ndarray
    name: str
    note: str | None = None
    cell_km2 = 0.0

    @cached_property
    def _tree(self) -> shapely.STRtree:
        if holds_points(self.shapes):
            return shapely.STRtree(shapely.points(shapely.get_coordinates(self.shapes) + _NUDGE))
        return shapely.STRtree(self.shapes)

    def parts(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each part of a feature under a shape: that shape's position, the part, its weight."""
        if holds_points(self.shapes[:1]):
            shape, feature = self._tree.query(shapes, "intersects")
            return shape, self.shapes[feature], self.values[feature]
        shape, feature, cut = meeting(shapes, self._tree)
        parts, weights = self.shapes[feature], self.values[feature]
        inside = multipolygons(shapely.intersection(shapes[shape[cut]], parts[cut]))
        weights[cut] *= np.nan_to_num(square_km(inside) / square_km(parts[cut]))
        parts[cut] = inside
        return shape, parts, weights

    def weights(self, shapes: np.ndarray) -> np.ndarray:
        """The weight under each multipolygon. A polygon counts by the fraction of it covered."""
        shape, _, weights = self.parts(shapes)
        return np.bincount(shape, weights, len(shapes)).astype(float)

    def beyond(self, shapes: np.ndarray) -> np.ndarray:
        """Nothing: features have no edge beyond which the weights are unknown."""
        return np.zeros(len(shapes))

    def save(self, folder: Path, shapes: np.ndarray) -> str:
        """Keep the features that meet the shapes in ``folder``; return the file's name."""
        kept = np.unique(self._tree.query(shapes)[1])
        table = gpd.GeoDataFrame(
            {"weight": self.values[kept]}, geometry=self.shapes[kept], crs=WGS84
        )
        table.to_parquet(folder / "surface.parquet", schema_version="1.1.0")
        return "surface.parquet"


Surface: TypeAlias = RasterSurface | FeatureSurface


def read_surface(
    source: Any,
    *,
    weight: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    note: str | None = None,
) -> tuple[Surface, list[str]]:
    """A surface from a raster, or from a layer of points or polygons; and any warnings.

    ``weight`` names the layer's column of weights. ``note`` says where the surface comes from.
    """
    if isinstance(source, Surface):
        return source, []
    warnings: list[str] = []
    with in_file(source):
        dataset = _raster_of(source, layer)
        if dataset is None:
            return _of_features(source, weight, layer, crs, note)
        if weight is not None:
            fix = f"Leave out {option_named('surface_weight')}"
            raise InputError("a raster has no columns", fix=fix)
        with opened(dataset) as raster:
            grid, fills = grid_of(raster, crs, warnings), fill_values(sampled_cells(raster))
            if raster.count > 1:
                warnings.append(f"The surface has {raster.count} bands; the first is used.")
    if fills:
        warnings.append(
            f"Cells of the surface hold {listing(f'{fill:,.10g}' for fill in fills)}, which stands "
            "out from its other values. That is taken to mean no data, and to count as no one."
        )
    said: list[str] = [Explained(text, weight="technical") for text in warnings]
    return RasterSurface(dataset, grid, source_name(source), note, fills), said


def optional_surface(source: Any, **options: str | None) -> tuple[Surface | None, list[str]]:
    """``read_surface``, where None and "none" stand for an even spread."""
    if source is not None and not (isinstance(source, str | Path) and str(source) == NO_SURFACE):
        return read_surface(source, **options)
    if given := [name for name, value in options.items() if value is not None]:
        cause = f"{option_named('surface_' + given[0])} is about a surface, and none is given"
        raise InputError(cause, fix="Give --surface, or leave it out")
    return None, []


def _raster_of(source: Any, layer: str | None) -> str | None:
    if not isinstance(source, str | Path) or layer is not None:
        return None
    path = Path(source).expanduser().absolute()
    if not path.exists():
        raise InputError("there is no such file", fix="Check the path of the surface")
    # GDAL would take a table of x, y and weight for a raster.
    return None if path.name.lower().endswith((*TABLE_ENDINGS, "parquet")) else raster_in(path)


def _of_features(
    source: Any, weight: str | None, layer: str | None, crs: str | None, note: str | None
) -> tuple[FeatureSurface, list[str]]:
    features, repairs = read_polygons(source, layer=layer, crs=crs, prefix="surface_", points=True)
    shapes = features.geometry.to_numpy()
    warnings: list[str] = [prefixed("Surface: ", text) for text in repairs]
    values = _values(features, source, weight, warnings)
    if holds_points(shapes):
        shapes, feature = shapely.get_parts(shapes, return_index=True)
        values = values[feature] / np.bincount(feature)[feature]
    kept = (values > 0) & ~shapely.is_missing(shapes)
    if not kept.any():
        raise InputError("no feature has a weight above 0", fix="Give weights, or another surface")
    name = source_name(source) if isinstance(source, str | Path) else "the layer given"
    return FeatureSurface(shapes[kept], values[kept], name, note), warnings


def _values(
    features: gpd.GeoDataFrame, source: Any, weight: str | None, warnings: list[str]
) -> np.ndarray:
    """Each feature's weight: from its column, or else one for a point and a polygon's size."""
    columns = [
        name for name in attribute_columns(features) if name != features.attrs.get(ID_COLUMN)
    ]
    named = [column for name in _WEIGHTS for column in columns if column.lower() == name]
    if weight is None and not named:
        shapes = features.geometry.to_numpy()
        points = holds_points(shapes)
        if columns:
            warnings.append(
                f"Each {'point counts as one' if points else 'polygon counts by its size'} in the "
                f"surface. To weigh by a column, name it with {option_named('surface_weight')}: "
                f"{listing(columns)}."
            )
        return shapely.get_num_coordinates(shapes) * 1.0 if points else square_km(shapes)
    column = find_column(features, weight or named[0])
    values = _numbers(features[column], source)
    if (bad := (values < 0) | np.isinf(values)).any():
        place = f"feature {bad.argmax() + 1}, column {column}"
        raise InputError(f"the weight is {values[bad][0]:g}", place=place, fix="Give 0 or more")
    if blank := np.isnan(values).sum():
        warnings.append(f"Features of the surface with a blank {column} count as 0: {blank:,}.")
    return np.nan_to_num(values)


def _numbers(column: pd.Series, source: Any) -> np.ndarray:
    """Text is read as in any side table, where 1,500 is never taken for 1.5 unasked."""
    from popcube.tables import read_frame

    if column.dtype.kind in "iufb":
        return column.to_numpy(float, na_value=np.nan)
    is_table = str(file_of(source)).lower().endswith(TABLE_ENDINGS)
    table = source if is_table else column.rename_axis("feature row").reset_index()
    name = str(column.name)
    return read_frame(table, numeric=[name], keep_case=True)[name].to_numpy(float)


def placing_note(surface: Surface | None) -> str:
    """What a file says of how people were placed within their areas."""
    if surface is None:
        return "Counts are apportioned by overlap, as if people were spread evenly in each area."
    placed = (
        f"People are placed within each area by the surface {surface.name}, which does not move "
        "over time; ages and sexes are the area's"
    )
    return sentences(placed, surface.note)


def save_surface(surface: Surface, folder: Path, shapes: np.ndarray) -> dict[str, Any]:
    """Keep what the shapes need of a surface; return the entry that ``load_surface`` takes."""
    return {"file": surface.save(folder, shapes), "name": surface.name, "note": surface.note}


def load_surface(folder: Path, entry: dict[str, Any]) -> Surface:
    """Read what ``save_surface`` wrote."""
    if entry["file"] == "surface.tif":
        dataset = str((folder / "surface.tif").absolute())
        with opened(dataset) as raster:
            return RasterSurface(dataset, grid_of(raster, None, []), entry["name"], entry["note"])
    table = gpd.read_parquet(folder / "surface.parquet")
    shapes, values = table.geometry.to_numpy(), table["weight"].to_numpy()
    return FeatureSurface(shapes, values, entry["name"], entry["note"])
