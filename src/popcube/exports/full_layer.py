"""A layer of ``layers.gpkg``: every measure in every year, written by blocks of polygons."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
import xarray as xr

from popcube.cube.schema import has_ages, has_sexes
from popcube.exports import geopackage, styles
from popcube.exports.about import About
from popcube.exports.background import in_background
from popcube.exports.columns import count_name
from popcube.exports.drawings import INCLUDES, INCLUDES_TITLE, Drawing, Drawn
from popcube.exports.formats import FORMATS
from popcube.exports.sheets import with_text
from popcube.exports.tables import fitting, label_arrays, refuse_clash, shaded_column, wide_columns
from popcube.exports.views import Measure

# Room for an upper bound, which may be several times its count.
_LARGEST_NARROW = 2**31 // 8


class Layer(NamedTuple):
    """One level of one scenario, on its polygons."""

    name: str
    level: str
    drawing: Drawing
    about: About
    measures: list[Measure]  # of one area: they tell the columns' names, titles and types
    country: xr.Dataset  # the cube's sums, which the layer must add up to
    narrow: bool  # whether its counts fit 32 bits

    def labels(self, rows: slice) -> dict[str, pa.Array]:
        """The columns that say which polygon a row is."""
        return label_arrays(self.drawing.labels.iloc[rows])

    def remarks(self, table: pa.Table, rows: slice) -> pa.Table:
        """``table`` with the areas merged into each polygon, and the caveat."""
        if len(self.drawing.includes):
            merged = self.drawing.includes.reindex(self.drawing.labels.index[rows])
            table = table.append_column(INCLUDES, pa.array(merged, pa.string(), from_pandas=True))
        return with_text(table, "caveat", self.about.caveat)

    def with_geometry(self, table: pa.Table, rows: slice) -> pa.Table:
        shapes = pa.array(shapely.to_wkb(self.drawing.shapes[rows]), pa.binary())
        return table.append_column(geopackage.GEOMETRY, shapes)

    def narrowed(self, found: list[Measure]) -> list[Measure]:
        """Whole numbers in 32 bits where all fit: ArcGIS takes wider ones for reals."""
        if not self.narrow:
            return found
        return [m._replace(values=_narrow(m.values)) for m in found]


def fits_32_bits(cube: xr.Dataset) -> bool:
    """Whether every area's total does, with room for its bounds."""
    return float(cube["population"].sum(("sex", "age"), dtype=float).max()) <= _LARGEST_NARROW


def _narrow(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f" or values.dtype == np.int32:
        return values
    return pa.array(values.ravel()).cast(pa.int32()).to_numpy().reshape(values.shape)


@contextmanager
def full_layer(
    layer: Layer, path: Path, left_out: set[str], checks: list[str]
) -> Iterator[Callable[[Drawn], None]]:
    """Yield what takes each block. The measures ``left_out`` are not written.

    The rows are summed on their way to the file, and compared with the cube. Of the file itself,
    the number of rows and the last year's total are read back.
    """
    years, count = layer.country["year"].values, len(layer.drawing.labels)
    most = FORMATS[".gpkg"].columns or 0
    remarks = layer.remarks(pa.table({"area": pa.nulls(0)}), slice(0)).num_columns
    room = most - layer.drawing.labels.shape[1] - remarks
    found = [measure for measure in layer.measures if measure.name not in left_out]
    kept, thinned = fitting(found, years, room, layer.country)
    rest = thinned and f"{thinned} tables/{layer.level}.csv has them all."
    titles = {column.name: column.title for column in kept}
    refuse_clash(layer.drawing.labels, titles)
    shaded = shaded_column(titles, ["density"])
    sums = {name: 0.0 for name in _sums_of(layer.country) if name in titles}
    shades = []

    def add(drawn: Drawn) -> None:
        columns = wide_columns(layer.narrowed(drawn.found), kept, drawn.empty)
        for name in sums:
            sums[name] += pc.sum(columns[name], min_count=0).as_py()
        shades.append(columns[shaded].to_numpy(zero_copy_only=False).astype(float))
        table = layer.remarks(pa.table(layer.labels(drawn.rows) | columns), drawn.rows)
        put(layer.with_geometry(table, drawn.rows))

    about = replace(layer.about.adding(rest), columns=titles)
    write = partial(geopackage.stream_layer, path=path, name=layer.name, about=about, drawn=True)
    with in_background(partial(write, values=count * len(kept))) as put:
        yield add
    compare(layer, sums)
    compare_stored(layer, path, [name for name in sums if name.startswith("population_")][-1])
    merged = {INCLUDES: INCLUDES_TITLE} if len(layer.drawing.includes) else {}
    geopackage.describe(path, layer.name, titles | merged)
    seen = np.concatenate(shades)[~shapely.is_missing(layer.drawing.shapes)]
    geopackage.add_style(path, layer.name, styles.shading(shaded, titles[shaded], seen))
    checks.append(
        f"The layer {layer.name} ({count:,} polygons) sums to the cube in all "
        f"{len(sums):,} of its age-sex cells and totals. {rest}".strip()
    )


def _sums_of(country: xr.Dataset) -> dict[str, float]:
    """The people in each column that a layer may have."""
    people = country["population"].isel(area=0)
    cells = people.to_series().items() if has_ages(country) else ()
    by_sex = has_sexes(country)
    sums = {
        f"{count_name(sex if by_sex else None, age)}_{year}": value
        for (sex, age, year), value in cells
    }
    return sums | {f"population_{y}": n for y, n in people.sum(["sex", "age"]).to_series().items()}


def compare(layer: Layer, sums: dict[str, float]) -> None:
    """Stop the run if a column's sum is not the cube's: that would be popcube's own fault."""
    expected = _sums_of(layer.country)
    slack = 1e-6 if layer.country["population"].dtype.kind == "f" else 0
    same = np.isclose(list(sums.values()), [expected[name] for name in sums], slack, slack)
    if not same.all():
        column = list(sums)[same.argmin()]
        raise RuntimeError(f"the layer {layer.name} differs from the cube in {column}")


def compare_stored(layer: Layer, path: Path, column: str) -> None:
    """Check that every row reached the file, by their number and the sum of one column."""
    with geopackage.opened(path) as database:
        query = f"SELECT COUNT(*), TOTAL({column}) FROM {geopackage.quoted(layer.name)}"
        rows, total = database.execute(query).fetchone()
    if rows != len(layer.drawing.labels):
        raise RuntimeError(f"the layer {layer.name} differs from the cube in its number of rows")
    compare(layer, {column: total})
