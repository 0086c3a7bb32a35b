"""Hand Arrow tables to GDAL, in this process or in one of its own.

GDAL's writer holds Python's lock, so only another process lets a large layer be written while the
next rows are made. It may also crash on a full disk. That process runs this file, which therefore
imports nothing of popcube at its top.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import pyarrow as pa

if TYPE_CHECKING:
    from popcube.exports.output import Output

_APART_FROM = 500_000  # values in the first table; GDAL writes fewer before a process has started
_BATCH_BYTES = 6_000_000  # GDAL goes along rows, which is slow once their columns leave the cache


def write_tables(
    tables: Iterable[pa.Table], output: "Output", driver: str, settings: dict[str, str], **more: Any
) -> None:
    """Write tables of one schema as a layer. ``more`` are options of ``pyogrio.write_arrow``."""
    from popcube.store.room import is_short_of_room

    first = next(tables := iter(tables))
    options = {"path": str(output.path), "layer": output.layer, "driver": driver, **more}
    options["layer_options"] = {key: value for key, value in settings.items() if value}
    if "geometry" in first.column_names:
        options |= {"geometry_name": "geometry", "geometry_type": "MultiPolygon"}
        options["crs"] = "EPSG:4326"
    rows = max(_BATCH_BYTES * len(first) // max(first.nbytes, 1), 1)
    batches = (batch for table in chain([first], tables) for batch in table.to_batches(rows))
    # Inside a GIS, sys.executable is the GIS itself.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    is_large = len(first) * first.num_columns >= _APART_FROM or first.nbytes >= _BATCH_BYTES
    if is_python and (is_large or is_short_of_room(output.path.parent, 8 * first.nbytes)):
        _write_apart(first.schema, batches, options)
    else:
        _write(pa.RecordBatchReader.from_batches(first.schema, batches), options)


def write_and_count(
    table: pa.Table, output: "Output", driver: str, settings: dict[str, str]
) -> None:
    """Write a layer and read it back, since GDAL's writers pass over some failures."""
    write_tables([table], output, driver, settings, expected=len(table))


def _write(rows: pa.RecordBatchReader, options: dict[str, Any]) -> None:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    expected, path = options.pop("expected", None), Path(options["path"])
    try:
        pyogrio.write_arrow(rows, **options)
    except (DataLayerError, DataSourceError) as error:
        raise OSError(f"{path.name} could not be written: {error}") from error
    if expected is not None:  # here, since GDAL's reader holds the lock too
        found = len(pyogrio.read_arrow(path, columns=rows.schema.names[:1])[1])
        if found != expected:
            raise OSError(f"{path.name} holds {found:,} of the {expected:,} rows written")


def _write_apart(
    schema: pa.Schema, batches: Iterator[pa.RecordBatch], options: dict[str, Any]
) -> None:
    with tempfile.TemporaryFile() as errors:
        command = [sys.executable, "-P", __file__]
        # A writer that fails breaks the pipe; its own message says why.
        with (
            suppress(BrokenPipeError),
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=errors) as process,
        ):
            assert process.stdin is not None
            _widen(process.stdin)
            process.stdin.write(json.dumps(options).encode("ascii") + b"\n")
            process.stdin.write(schema.serialize())
            for batch in batches:  # in one piece, or each column would wait for Python's lock
                process.stdin.write(batch.serialize())
        if process.wait():
            errors.seek(0)
            said = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise OSError(said or f"the writer of {Path(options['path']).name} was stopped")


def _widen(pipe: IO[bytes]) -> None:
    """Fewer switches between the two processes, where the system allows it."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)


if __name__ == "__main__":
    # pyogrio would spend half a second on these, and needs none of them for Arrow.
    sys.modules.update(dict.fromkeys(["geopandas", "pandas", "shapely"]))  # type: ignore[arg-type]
    asked = json.loads(sys.stdin.buffer.readline())
    _write(pa.ipc.open_stream(sys.stdin.buffer), asked)
