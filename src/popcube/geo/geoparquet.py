"""Write GeoParquet by blocks. geopandas would hold two more copies of all the shapes."""

import json
from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from pyarrow import parquet

_BLOCK = 16_384


def write_geoparquet(
    frame: gpd.GeoDataFrame, path: Path, metadata: Mapping[bytes, bytes] | None = None
) -> None:
    """Write version 1.1, with further ``metadata``. A named index is kept."""
    name, shapes = frame.active_geometry_name, frame.geometry.to_numpy()
    columns = pd.DataFrame(frame.drop(columns=name))
    table = pa.Table.from_pandas(columns, preserve_index=frame.index.name is not None)
    column = {
        "encoding": "WKB",
        "crs": frame.crs.to_json_dict() if frame.crs else None,
        "geometry_types": sorted(frame.geom_type.dropna().unique()),
    }
    if np.isfinite(box := frame.total_bounds).all():
        column["bbox"] = box.tolist()
    described = {"version": "1.1.0", "primary_column": name, "columns": {name: column}}
    place, field = frame.columns.get_loc(name), pa.field(name, pa.binary())
    schema = table.schema.insert(place, field).with_metadata(
        {**table.schema.metadata, b"geo": json.dumps(described), **(metadata or {})}
    )
    repeated = table.column_names  # shapes never repeat, and searching for that is slow
    with parquet.ParquetWriter(path, schema, compression="zstd", use_dictionary=repeated) as writer:
        for start in range(0, len(frame), _BLOCK):
            encoded = shapely.to_wkb(shapes[start : start + _BLOCK], flavor="iso")
            block = table.slice(start, _BLOCK)
            writer.write_table(block.add_column(place, field, pa.array(encoded, pa.binary())))
