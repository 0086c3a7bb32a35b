"""Hand Arrow tables to GDAL, in this process or in one of its own.

GDAL's writer holds Python's lock, so only another process lets a large layer be written while the
next rows are made. That process runs this file, which therefore imports nothing of popcube.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa


def write_tables(tables: Iterator[pa.Table], options: dict[str, Any], *, apart: bool) -> None:
    """Write tables of one schema, with the ``options`` of ``pyogrio.write_arrow``."""
    first = next(tables, None)
    if first is None:
        return
    batches = (batch for table in chain([first], tables) for batch in table.to_batches())
    # Inside a GIS, sys.executable is the GIS itself.
    if apart and Path(sys.executable or "").name.lower().startswith("python"):
        _write_apart(first.schema, batches, options)
    else:
        _write(pa.RecordBatchReader.from_batches(first.schema, batches), options)


def _write(rows: pa.RecordBatchReader, options: dict[str, Any]) -> None:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        pyogrio.write_arrow(rows, **options)
    except (DataLayerError, DataSourceError) as error:
        raise OSError(f"{Path(options['path']).name} could not be written: {error}") from error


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
            process.stdin.write(json.dumps(options).encode("ascii") + b"\n")
            with pa.ipc.new_stream(process.stdin, schema) as stream:
                for batch in batches:
                    stream.write_batch(batch)
        if process.wait():
            errors.seek(0)
            said = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise OSError(said or f"the writer of {Path(options['path']).name} was stopped")


if __name__ == "__main__":
    asked = json.loads(sys.stdin.buffer.readline())
    _write(pa.ipc.open_stream(sys.stdin.buffer), asked)
