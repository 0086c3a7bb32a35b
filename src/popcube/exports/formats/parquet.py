"""Parquet, which is GeoParquet where it is given polygons."""

from collections.abc import Iterator

import pyarrow as pa

from popcube.exports.output import Format, Output, with_text


def write(tables: Iterator[pa.Table], output: Output) -> None:
    """One row group for each table."""
    from pyarrow import parquet

    tables = (with_text(table, "caveat", output.about.caveat) for table in tables)
    first = next(tables)
    schema = first.schema.with_metadata(output.about.metadata)
    with parquet.ParquetWriter(output.path, schema, compression="zstd") as writer:
        writer.write_table(first.cast(schema))
        for table in tables:
            writer.write_table(table.cast(schema))


def write_polygons(table: pa.Table, output: Output) -> None:
    from popcube.exports.frames import as_frame
    from popcube.geo.geoparquet import write_geoparquet

    frame = as_frame(with_text(table, "caveat", output.about.caveat))
    write_geoparquet(frame, output.path, output.about.metadata)


FORMATS = {
    ".geoparquet": Format("GeoParquet", "layer", write_polygons),
    ".parquet": Format("Parquet", "table", write),
}
