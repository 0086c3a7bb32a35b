"""PMTiles: vector tiles in one file."""

import gzip
import html
import json
import math
import shutil
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from popcube.errors import InputError, listing
from popcube.exports.gdal_writer import write_tables
from popcube.exports.output import GEOMETRY, Format, Output

# The header of version 3 gives the offset and length of the metadata, the leaves and the tiles.
_SECTIONS, _SECTIONS_AT = struct.Struct("<6Q"), 24


def write(table: pa.Table, output: Output) -> list[str]:
    """The caveat is in the description only, since every tile would repeat it."""
    about, drawn = output.about, table.filter(table[GEOMETRY].is_valid())
    if not len(drawn):
        raise InputError("no area has a geometry to tile", fix="Choose another format")
    options = {
        "NAME": about.title or output.layer,
        "DESCRIPTION": about.text,
        "TYPE": "overlay",
        "MINZOOM": "0",
        "MAXZOOM": str(_last_zoom(drawn) if output.max_zoom is None else output.max_zoom),
        # Past these, GDAL would drop areas from a tile without a word.
        "MAX_SIZE": str(2**30),
        "MAX_FEATURES": str(2**30),
    }
    write_tables([drawn], output, "PMTiles", {}, dataset_options=options)
    if about.credits:
        _add_attribution(output.path, about.credits)
    return _untiled(table, output.path)


def _last_zoom(drawn: pa.Table) -> int:
    """A zoom of some hundred tiles, or up to two more where small areas need them.

    Clients enlarge the last zoom, whose grid has 4,096 steps a tile.
    """
    import shapely

    sizes = np.maximum(shapely.area(shapely.from_wkb(drawn[GEOMETRY])), 1e-12)
    usual = math.log2(18 * 360 / math.sqrt(sizes.sum()))
    needed = math.log2(32 * 360 / 4096 / math.sqrt(np.quantile(sizes, 0.01, method="lower")))
    return int(np.clip(np.clip(needed, usual, usual + 2), 0, 14))


def _untiled(table: pa.Table, tiles: Path) -> list[str]:
    """A warning of the rows that the written tiles lack."""
    import pyogrio

    keys = [field.name for field in table.schema if field.type == pa.string()]
    found = pyogrio.read_arrow(tiles, columns=keys, read_geometry=False)[1]
    keys = [name for name in keys if name in found.column_names]
    ours, theirs = (zip(*(t[k].to_pylist() for k in keys), strict=True) for t in (table, found))
    held, code = set(theirs), max((i for i, k in enumerate(keys) if "CODE" in k), default=0)
    lost = [row[code] for row in ours if row not in held]
    cause = "The tiles leave out the areas that have no geometry or are too small to draw"
    return [f"{cause}: {listing(lost)}."] if lost else []


def _add_attribution(path: Path, credits: Sequence[str]) -> None:
    """Add ``attribution``, which web maps show as HTML, and GDAL has no option for."""
    plain = path.replace(path.with_name(f"{path.name}.plain"))
    with plain.open("rb") as source, path.open("wb") as target:
        start = bytearray(source.read(_SECTIONS_AT + _SECTIONS.size))
        at, length, leaves, leaves_length, tiles, tiles_length = _SECTIONS.unpack_from(
            start, _SECTIONS_AT
        )
        start += source.read(at - len(start))
        described = json.loads(gzip.decompress(source.read(length)))
        described["attribution"] = html.escape(" ".join(credits))
        metadata = gzip.compress(json.dumps(described).encode(), mtime=0)
        shift = len(metadata) - length
        moved = (leaves + shift, leaves_length, tiles + shift, tiles_length)
        _SECTIONS.pack_into(start, _SECTIONS_AT, at, len(metadata), *moved)
        target.write(start + metadata)
        shutil.copyfileobj(source, target)
    plain.unlink()


# The limit is by choice: every tile repeats the attributes.
FORMATS = {".pmtiles": Format("PMTiles", "layer", write, 255)}
