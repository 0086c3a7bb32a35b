"""A generated country to run: its censuses, controls, polygons and catalogs.

    cd scripts/benchmarks; python -m bulk.country 100000 FOLDER

The areas are the cells of a grid whose lines wind, so that each has 40 vertices and shares them
with its neighbours. A parent is a square of ten by ten areas.
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyogrio
import shapely

from bulk import cases
from popcube.store.cubes import save_cube

SIDE = 10  # areas along a parent's side, and vertices along an area's
PER_PARENT = SIDE * SIDE
_WIDTH = 8.0  # degrees
_CORNER = (-26.0, -22.0)  # open ocean, so that the map covers no real place
_BLOCK = 50_000
_CATALOG = """\
title = "A generated country of {areas:,} areas"
notice = "Every number and boundary is generated."
indicators = ["ages:6-13", "dependency_ratio", "median_age", "density"]
{outputs}
[[census]]
table = "census.zarr"

[projection]
method = "auto"
years = "{first}:{last}"

[[controls]]
table = "controls.zarr"

[intervals]

[boundaries]
polygons = "polygons.gpkg"
key = "code"
"""


class Country(NamedTuple):
    census: Path
    controls: Path
    polygons: Path
    catalog: Path  # with the usual outputs
    slim: Path  # with the slim ones only


def stored(folder: Path, areas: int) -> Country:
    """The country's files in ``folder``, made once."""
    names = ("census.zarr", "controls.zarr", "polygons.gpkg", "country.toml", "slim.toml")
    country = Country(*(folder / name for name in names))
    folder.mkdir(parents=True, exist_ok=True)
    if not country.catalog.exists():
        census, controls = cases.generate(areas, PER_PARENT)
        save_cube(census, country.census)
        save_cube(controls, country.controls)
        _write_polygons(census["area"].values, country.polygons)
    years = {"first": cases.YEARS[0], "last": cases.YEARS[-1]}
    for file, outputs in ((country.slim, 'outputs = ["slim"]\n'), (country.catalog, "")):
        file.write_text(_CATALOG.format(areas=areas, outputs=outputs, **years), encoding="utf-8")
    return country


def polygons(numbers: np.ndarray, areas: int) -> np.ndarray:
    """The polygons of these areas, in a country of ``areas``."""
    across = math.ceil(math.sqrt(areas / PER_PARENT))
    parent, place = np.divmod(numbers, PER_PARENT)
    column = parent % across * SIDE + place % SIDE
    row = parent // across * SIDE + place // SIDE
    up, still = np.arange(SIDE), np.zeros(SIDE, int)
    # Whole steps, so that neighbours get exactly the same vertices.
    x = SIDE * column[:, None] + np.concatenate([up, still + SIDE, SIDE - up, still])
    y = SIDE * row[:, None] + np.concatenate([still, up, still + SIDE, SIDE - up])
    east = x + 1.2 * np.sin(0.31 * y + 0.05 * x) + 0.25 * np.sin(2.1 * y + 0.7 * x)
    north = y + 1.2 * np.sin(0.27 * x + 0.06 * y) + 0.25 * np.sin(1.9 * x + 0.8 * y)
    step = _WIDTH / (across * SIDE * SIDE)
    return shapely.polygons(np.stack([east, north], axis=-1) * step + _CORNER)


def _write_polygons(codes: np.ndarray, path: Path) -> None:
    def block(start: int) -> pa.RecordBatch:
        numbers = np.arange(start, min(start + _BLOCK, len(codes)))
        shapes = shapely.to_wkb(polygons(numbers, len(codes)))
        return pa.record_batch([pa.array(codes[numbers]), pa.array(shapes)], schema)

    schema = pa.schema({"code": pa.string(), "geometry": pa.binary()})
    blocks = pa.RecordBatchReader.from_batches(schema, map(block, range(0, len(codes), _BLOCK)))
    path.unlink(missing_ok=True)
    pyogrio.write_arrow(
        blocks, path, geometry_name="geometry", geometry_type="Polygon", crs="EPSG:4326"
    )


if __name__ == "__main__":
    print(stored(Path(sys.argv[2]), int(sys.argv[1])).catalog)
