"""A run's folder ``index``, from which the service reads a few features without reading all.

    index.json       the levels, and what the boundaries say of themselves
    LEVEL.parquet    each feature's labels, box and size, and where its polygon lies in LEVEL.wkb
    LEVEL.wkb        the polygons, one after another
    sums-N.zarr      the Nth scenario summed to its parents, if its cube is large
    people-N.bin     its population again, in pieces of a few areas

All of it is derived from the run's cubes and boundaries, so a run without it is still whole.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
import xarray as xr
from pyarrow import parquet

from popcube.cube.blocks import in_blocks
from popcube.cube.hierarchy import aggregate, area_labels, levels
from popcube.cube.schema import TOTAL
from popcube.exports.area_file import write_areas
from popcube.geo.boundaries import Boundaries
from popcube.geo.places import Places, drawn_levels, merged_names
from popcube.geo.shapes import dissolve, square_km
from popcube.store.cubes import save_cube

FOLDER = "index"
VERSION = 1
# No label can start with #, so these never meet one.
BOX = ["#west", "#south", "#east", "#north"]
INCLUDES, KM2, BYTES = "#includes", "#km2", "#bytes"
_BLOCK = 16_384  # polygons encoded at once
_LARGE_CELLS = 1 << 22


class LevelIndex(NamedTuple):
    """One level's features: its polygons where the run draws it, and otherwise its areas."""

    table: pa.Table
    parents: list[str]  # the levels above, lowest first


class _Features(NamedTuple):
    labels: pd.DataFrame
    shapes: np.ndarray
    km2: np.ndarray


def write_map_index(
    folder: Path,
    cubes: Mapping[str, xr.Dataset],
    boundaries: Boundaries | None,
    summed: Mapping[str, Mapping[str, xr.Dataset]] | None = None,
) -> None:
    """Write the index into a run's ``folder``. ``cubes`` maps each scenario to its stored cube.

    ``summed`` holds each scenario's higher levels, where they have been worked out already.
    """
    folder = folder / FOLDER
    folder.mkdir(exist_ok=True)
    first = next(iter(cubes.values()))
    parents, sums = {}, {}
    for level in dict.fromkeys([*levels(first), TOTAL]):
        with (folder / f"{level}.wkb").open("wb") as file:
            table, parents[level] = index_level(first, boundaries, level, file)
        parquet.write_table(table, folder / f"{level}.parquet")
    for position, (scenario, cube) in enumerate(cubes.items()):
        if cube["population"].size > _LARGE_CELLS and (version := version_of(cube)):
            made = {"store": f"sums-{position}.zarr", "people": f"people-{position}.bin"}
            level = parent_level(cube)
            above = summed[scenario][level] if summed else aggregate(cube, level)
            save_cube(above, folder / made["store"])
            blocks = (arrays["population"] for _, arrays in in_blocks(cube[["population"]]))
            size = write_areas(folder / made["people"], blocks)
            sums[scenario] = made | {"bytes": size, "of": version}
    described = {"version": VERSION, "parents": parents, "sums": sums}
    described["boundaries"] = boundaries and boundary_facts(boundaries)
    (folder / "index.json").write_text(json.dumps(described, indent=1), encoding="utf-8")


def parent_level(cube: xr.Dataset) -> str:
    """The level next above the cube's own."""
    return [*levels(cube), TOTAL][1]


def version_of(cube: xr.Dataset) -> str | None:
    """Differs once a stored cube is written again, so that old sums are never served with it."""
    root = Path(cube.encoding.get("source", ""), "zarr.json")
    return hashlib.sha256(root.read_bytes()).hexdigest() if root.is_file() else None


def boundary_facts(boundaries: Boundaries) -> dict[str, Any]:
    """What the service needs of boundaries, apart from their polygons and links."""
    links = boundaries.links
    own = {key: getattr(boundaries, key) for key in ("level", "split", "note", "steps")}
    return own | {"one_to_one": links["area"].is_unique and links["polygon"].is_unique}


def index_level(
    cube: xr.Dataset, boundaries: Boundaries | None, level: str, file: BinaryIO
) -> LevelIndex:
    """A level's table. Its polygons are written to ``file``."""
    bare = cube.drop_vars(list(cube.data_vars))
    areas = aggregate(bare, level)
    labels, shapes, km2 = _features(bare, areas, boundaries)
    merged = {}
    if boundaries and boundaries.level == level:
        merged = merged_names(Places(bare, boundaries, summed=areas)).to_dict()
    texts = {"area": labels.index, **dict(labels.items())}
    columns = {name: pa.array(text, pa.string(), from_pandas=True) for name, text in texts.items()}
    columns[INCLUDES] = pa.array([merged.get(code) for code in labels.index], pa.list_(pa.string()))
    columns |= dict(zip(BOX, shapely.bounds(shapes).T, strict=True))
    columns |= {KM2: km2, BYTES: np.fromiter(_written(shapes, file), np.int64, len(shapes))}
    return LevelIndex(pa.table(columns), [name for name in levels(areas)[1:] if name in labels])


def _features(bare: xr.Dataset, areas: xr.Dataset, boundaries: Boundaries | None) -> _Features:
    level = levels(areas)[0]
    drawn = drawn_levels(bare, boundaries) if boundaries else []
    if boundaries is None or level not in (*drawn, TOTAL):
        size = areas.sizes["area"]
        return _Features(area_labels(areas), np.full(size, None), np.full(size, np.nan))
    if level not in drawn and drawn[-1] != boundaries.level:
        # The top level's outlines are united far sooner than all the polygons within them.
        parts = Places(bare, boundaries, drawn[-1]).shapes
        whole = dissolve(parts, np.zeros(len(parts), np.intp), 1)
        return _Features(area_labels(areas), whole, square_km(whole))
    places = Places(bare, boundaries, level, summed=areas)
    km2 = boundaries.sizes.to_numpy() if places.routes else square_km(places.shapes)
    return _Features(places.labels, places.shapes, km2)


def _written(shapes: np.ndarray, file: BinaryIO) -> Iterator[int]:
    for start in range(0, len(shapes), _BLOCK):
        encoded = [each or b"" for each in shapely.to_wkb(shapes[start : start + _BLOCK])]
        file.write(b"".join(encoded))
        yield from map(len, encoded)
