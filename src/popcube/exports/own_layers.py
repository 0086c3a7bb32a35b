"""Keep what a user has in a GeoPackage that an export is written into."""

import sqlite3
from contextlib import closing
from pathlib import Path

from popcube.store.replace import not_ours

_TABLES = """
SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name != 'layer_styles'
    AND name NOT GLOB 'gpkg_*' AND name NOT GLOB 'rtree_*' AND name NOT GLOB 'sqlite_*'
"""
# An export describes its total, which a GIS that copies the layer would also give a name.
_EXPORTED = """
SELECT table_name FROM gpkg_data_columns WHERE name IS NULL AND (description LIKE 'population%'
    OR description GLOB 'People aged*' OR description GLOB 'Males*' OR description GLOB 'Females*')
"""


def copy_own_layers(old: Path | None, new: Path, layer: str) -> list[str]:
    """Copy ``old`` to ``new`` if it holds more than exports, and return the tables to be kept.

    An earlier export of ``layer`` is about to be replaced. A user's layer of that name is refused.
    """
    if old is None or not old.is_file():
        return []
    with old.open("rb") as file:
        if file.read(15) != b"SQLite format 3":
            return []
    with closing(sqlite3.connect(old)) as source:
        try:
            tables = [name for (name,) in source.execute(_TABLES)]
            described = source.execute("PRAGMA table_info(gpkg_data_columns)").fetchall()
            exported = {name for (name,) in source.execute(_EXPORTED)} if described else set()
        except sqlite3.DatabaseError as error:
            raise not_ours(old, f"its layers cannot be read ({error})") from None
        own = [name for name in tables if name not in exported]
        if layer.lower() in map(str.lower, own):
            raise not_ours(old, f"it holds a layer {layer} that is no export")
        if not own:
            return []
        with closing(sqlite3.connect(new)) as copy:
            source.backup(copy)  # with what a GIS has not yet moved out of its journal
            copy.execute("PRAGMA journal_mode = DELETE")
    return [name for name in tables if name.lower() != layer.lower()]
