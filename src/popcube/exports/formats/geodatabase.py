"""Esri's File Geodatabase, in the form that any ArcGIS reads: its integers have 32 bits."""

import re
from pathlib import Path
from xml.sax.saxutils import escape

import pyarrow as pa

from popcube.errors import listing
from popcube.exports.gdal_writer import write_and_count
from popcube.exports.output import Format, Output, with_text
from popcube.store.replace import not_ours


def write(table: pa.Table, output: Output) -> None:
    about = output.about
    fields = [f.with_type(pa.float64()) if f.type == pa.int64() else f for f in table.schema]
    table = with_text(table.cast(pa.schema(fields)), "caveat", about.caveat)
    record = f"<metadata><dataIdInfo><idAbs>{escape(about.text)}</idAbs></dataIdInfo></metadata>"
    table = with_text(table, "notice", about.notice)
    write_and_count(table, output, "OpenFileGDB", {"DOCUMENTATION": record})


def _check_replaced(path: Path) -> None:
    """An export is one layer of areas. Anything else in a geodatabase is its owner's."""
    import pyogrio

    if not path.is_dir():
        return
    if not (path / "gdb").is_file():
        raise not_ours(path, "it is a folder")
    layers = pyogrio.list_layers(path)[:, 0]
    fields = " ".join(pyogrio.read_info(path, layer=0)["fields"]) if len(layers) == 1 else ""
    if len(layers) and not re.match(r"area name |ADM\d_NAME |AREA_NAME GEO_MATCH ", fields):
        raise not_ours(path, f"it holds layers that are no export ({listing(layers)})")


FORMATS = {".gdb": Format("File Geodatabase", "layer", write, 32_000, _check_replaced)}
