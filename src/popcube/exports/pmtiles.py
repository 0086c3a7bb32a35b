"""Credit the sources in a PMTiles archive, which GDAL has no option for."""

import gzip
import html
import json
import shutil
import struct
from collections.abc import Sequence
from pathlib import Path

# The header of version 3 gives the offset and length of the metadata, the leaves and the tiles.
_SECTIONS, _SECTIONS_AT = struct.Struct("<6Q"), 24


def add_attribution(path: Path, credits: Sequence[str]) -> None:
    """Add ``attribution``, which web maps show as HTML, to an archive that GDAL wrote."""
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
