"""A level's features without their numbers: labels and boxes in memory, polygons read as needed."""

import io
import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from pyarrow import parquet

from popcube.cube.schema import TOTAL
from popcube.exports import map_index
from popcube.exports.area_file import damaged, mapped, read_spans
from popcube.geo.antimeridian import narrow_bounds
from popcube.geo.boundaries import Boundaries, load_boundaries
from popcube.geo.shapes import multipolygons
from popcube.service import lanes
from popcube.service.box_index import BoxIndex
from popcube.service.cache import ready_to_share
from popcube.service.refusals import Refusal, one_of, unknown
from popcube.service.runs import Run


class FeatureLayer:
    """A level's polygons where the run draws it, and otherwise its areas."""

    def __init__(self, level: str, index: map_index.LevelIndex, polygons: Path | bytes) -> None:
        table, self.parents = index
        self.level = level
        self.size: int = table.num_rows
        self.rows = np.arange(self.size)
        self.includes: pa.ChunkedArray = table[map_index.INCLUDES]
        self.text = {name: table[name] for name in table.column_names if not name.startswith("#")}
        if self.includes.null_count < self.size:
            self.text["includes"] = pc.binary_join(self.includes, "; ")
        self._texts = {name: column.to_numpy() for name, column in self.text.items()}
        self.codes = pd.Index(self._texts["area"], dtype=object, copy=False)
        ready_to_share(self.codes)
        self.boxes = np.stack([table[side].to_numpy() for side in map_index.BOX])
        self.km2: np.ndarray = table[map_index.KM2].to_numpy()
        self.is_drawn = ~np.isnan(self.boxes[0])
        self.undrawn = np.flatnonzero(~self.is_drawn)
        self.near = BoxIndex(self.boxes).near
        self.bounds = None
        if self.is_drawn.any():
            corners = np.nanmin(self.boxes[:2], axis=1), np.nanmax(self.boxes[2:], axis=1)
            self.bounds = np.concatenate(corners).tolist()
        self.offsets = np.append(0, np.cumsum(table[map_index.BYTES].to_numpy()))
        self._polygons = polygons
        self.nbytes = (
            len(polygons if isinstance(polygons, bytes) else "") + table.nbytes + 350 * self.size
        )

    @cached_property
    def labels(self) -> pd.DataFrame:
        return pa.table(self.text).to_pandas(types_mapper=pd.ArrowDtype)

    def texts(self, name: str, rows: np.ndarray) -> np.ndarray:
        """One label of some features, with None where there is none."""
        return self._texts[name][rows]

    def view(self, row: int) -> list[float] | None:
        """A feature's box for a map to show. East exceeds 180 where it crosses that meridian."""
        if not self.is_drawn[row]:
            return None
        west, south, east, north = self.boxes[:, row].tolist()
        if east - west > 180:
            west, south, east, north = narrow_bounds(self.shapes(np.array([row])))
        return [west, south, east + 360 * (west > east), north]

    def shapes(self, rows: np.ndarray) -> np.ndarray:
        """Multipolygons in longitude and latitude, with None where there is none."""
        lanes.expect(1e-8 * self.bytes_of(rows).sum())
        spans = zip(self.offsets[rows].tolist(), self.offsets[rows + 1].tolist(), strict=True)
        if isinstance(self._polygons, bytes):
            found = [self._polygons[start:end] for start, end in spans]
        else:
            found = read_spans(self._polygons, self.offsets[-1], spans)
        texts = np.array([each or None for each in found], object)
        shapes = shapely.from_wkb(texts)
        return (
            shapes
            if (shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOLYGON).all()
            else multipolygons(shapes)
        )

    def bytes_of(self, rows: np.ndarray) -> np.ndarray:
        """The size of some polygons as WKB."""
        return self.offsets[rows + 1] - self.offsets[rows]

    def encoded(self) -> np.ndarray:
        """The bytes of all polygons as WKB; each starts at its offset. Do not keep them."""
        if isinstance(self._polygons, bytes):
            return np.frombuffer(self._polygons, np.uint8)
        return mapped(self._polygons, self.offsets[-1])


def layer_of(run: Run, level: str) -> FeatureLayer:
    return run.keep(_layer, level)


def index_of(run: Run) -> dict[str, Any] | None:
    """What the run's index says of itself, or None if it has none that this version reads."""
    return run.keep(_index)


def boundary_facts(run: Run) -> dict[str, Any]:
    """The level that the polygons draw, their note and their steps; empty without polygons."""
    links = links_of(run)
    return {name: getattr(links, name) for name in ("level", "note", "steps") if links}


def links_of(run: Run) -> Boundaries | None:
    """The run's boundaries without their shapes, which ``layer_of`` reads a few at a time."""
    return run.keep(_Loaded, False).boundaries if run.is_mapped else None


def position_of(layer: FeatureLayer, code: str, name: str, status: int) -> int:
    """Where a feature is in its layer; ``name`` is the parameter that gave its code."""
    if code not in layer.codes:
        lanes.expect(5e-6 * layer.size)  # to find a code that resembles it
        raise unknown(name, code, layer.codes, status)
    return layer.codes.get_loc(code)


def within_parent(labels: pd.DataFrame, parents: list[str], parent: str) -> np.ndarray:
    """Which areas lie in a parent, given by code or name; the lowest level that has it counts."""
    columns = [name for level in parents for name in (level, f"{level}_name") if name in labels]
    for column in columns:
        inside = labels[column].isin([parent]).to_numpy()
        if inside.any():
            return inside
    if not columns:
        raise Refusal(400, "this level has no level above it. Leave it out.", parameter="parent")
    known = pd.concat([labels[column].dropna() for column in columns]).unique()
    raise unknown("parent", parent, list(known))


def level_title(level: str) -> str:
    return "All areas" if level == TOTAL else level.replace("_", " ").capitalize()


class _Loaded:
    def __init__(self, run: Run, shapes: bool) -> None:
        self.boundaries = load_boundaries(run.inside("boundaries"), shapes=shapes)
        ready_to_share(self.boundaries.polygons.index)
        self.nbytes = (3000 if shapes else 200) * len(self.boundaries.polygons)


def _index(run: Run) -> dict[str, Any] | None:
    path = run.inside(f"{map_index.FOLDER}/index.json")
    try:
        described = json.loads(path.read_bytes())
        return described if described["version"] == map_index.VERSION else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _layer(run: Run, level: str) -> FeatureLayer:
    one_of("level", level, run.levels, 404)
    described = index_of(run)
    if described is None:
        memory = io.BytesIO()
        drawn = run.keep_briefly(_Loaded, True).boundaries if run.is_mapped else None
        index = map_index.index_level(run.cube(), drawn, level, memory)
        return FeatureLayer(level, index, memory.getvalue())
    table, polygons = (
        run.inside(f"{map_index.FOLDER}/{level}.{end}") for end in ("parquet", "wkb")
    )
    try:
        with parquet.ParquetFile(table) as file:
            index = map_index.LevelIndex(file.read().combine_chunks(), described["parents"][level])
        layer = FeatureLayer(level, index, polygons)
    except (OSError, ValueError, LookupError) as error:
        raise damaged(table, error) from None
    layer.encoded()  # refuses a file of the wrong size
    return layer
