"""GeoJSON, by RFC 7946."""

import pyarrow as pa

from popcube.exports.gdal_writer import write_and_count
from popcube.exports.output import Format, Output, with_text


def write(table: pa.Table, output: Output) -> None:
    options = {"DESCRIPTION": output.about.text, "RFC7946": "YES", "COORDINATE_PRECISION": "9"}
    write_and_count(with_text(table, "caveat", output.about.caveat), output, "GeoJSON", options)


FORMATS = {".geojson": Format("GeoJSON", "layer", write)}
