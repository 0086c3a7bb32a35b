"""Esri's File Geodatabase, in the form that any ArcGIS reads: its integers have 32 bits."""

from xml.sax.saxutils import escape

import pyarrow as pa

from popcube.exports.gdal_writer import write_tables
from popcube.exports.output import Format, Output, with_text


def write(table: pa.Table, output: Output) -> None:
    about = output.about
    fields = [f.with_type(pa.float64()) if f.type == pa.int64() else f for f in table.schema]
    table = with_text(table.cast(pa.schema(fields)), "caveat", about.caveat)
    record = f"<metadata><dataIdInfo><idAbs>{escape(about.text)}</idAbs></dataIdInfo></metadata>"
    table = with_text(table, "notice", about.notice)
    write_tables([table], output, "OpenFileGDB", {"DOCUMENTATION": record})


FORMATS = {".gdb": Format("File Geodatabase", "layer", write, 32_000)}
