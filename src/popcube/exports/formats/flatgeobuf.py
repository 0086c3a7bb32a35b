"""FlatGeobuf."""

import pyarrow as pa

from popcube.exports.gdal_writer import write_and_count
from popcube.exports.output import GEOMETRY, Format, Output, with_text


def write(table: pa.Table, output: Output) -> None:
    about = output.about
    # The index has no place for a feature without a geometry.
    indexed = "NO" if table[GEOMETRY].null_count else "YES"
    options = {"TITLE": about.title, "DESCRIPTION": about.text, "SPATIAL_INDEX": indexed}
    write_and_count(with_text(table, "caveat", about.caveat), output, "FlatGeobuf", options)


FORMATS = {".fgb": Format("FlatGeobuf", "layer", write, 65_534)}
