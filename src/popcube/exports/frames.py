"""Between pandas' frames, which users hold, and Arrow's tables, which writers take."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from popcube.exports.output import GEOMETRY


def as_table(frame: pd.DataFrame) -> pa.Table:
    """A frame, which may have polygons, with one type for all its text."""
    drawn = getattr(frame, "active_geometry_name", None)
    plain = pd.DataFrame(frame.drop(columns=drawn or []))
    table = pa.Table.from_pandas(plain, preserve_index=False, nthreads=1)
    text = (pa.null(), pa.large_string())
    fields = [f.with_type(pa.string()) if f.type in text else f for f in table.schema]
    table = table.cast(pa.schema(fields))
    return table.append_column(GEOMETRY, encoded(frame[drawn].to_numpy())) if drawn else table


def conformed(table: pa.Table, schema: Iterable[pa.Field]) -> pa.Table:
    """The table with just these columns, which are null where it lacks them."""
    found = dict(zip(table.column_names, table.columns, strict=True))
    return pa.table({f.name: found.get(f.name, pa.nulls(len(table), f.type)) for f in schema})


def encoded(shapes: np.ndarray) -> pa.Array:
    """The column ``GEOMETRY``."""
    import shapely

    from popcube.geo.shapes import multipolygons

    return pa.array(shapely.to_wkb(multipolygons(shapes)), pa.binary())


def as_frame(table: pa.Table) -> Any:
    """A table with polygons as a GeoDataFrame. Integers stay so beside nulls."""
    import geopandas as gpd

    kinds = {pa.int32(): "Int32", pa.int64(): "Int64", pa.bool_(): "boolean"}
    gapped = {
        f.name: kinds[f.type] for f in table.schema if f.type in kinds and table[f.name].null_count
    }
    text = {pa.string(): pd.StringDtype("pyarrow")}
    frame = table.drop_columns(GEOMETRY).to_pandas(types_mapper=text.get).astype(gapped)
    shapes = gpd.GeoSeries.from_wkb(table[GEOMETRY].to_numpy(), crs="EPSG:4326", name=GEOMETRY)
    return gpd.GeoDataFrame(pd.concat([frame, shapes], axis=1))
