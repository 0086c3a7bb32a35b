"""What the tests of storage share."""

import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from samples import sample_cube

from popcube.store.cubes import open_cube


def contents(folder):
    """Every file under a folder, with its bytes."""
    files = (file for file in Path(folder).rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def assert_holds(path, cube):
    xr.testing.assert_identical(open_cube(path).compute(), cube.compute())


def with_values(cube, values):
    return cube.assign(population=cube["population"].copy(data=values))


def calling(cube, action, areas=2):
    """``cube`` as a lazy one, each of whose tasks first calls ``action`` with its number."""

    def task(values, block_id=None):
        action(block_id[0])
        return values

    values = da.from_array(cube["population"].values, chunks=(areas, -1, -1, -1))
    return with_values(cube, values.map_blocks(task, meta=np.empty((0,) * 4, values.dtype)))


def long_cube(seed=0):
    """40 areas by 10 years: several chunks each way after `shrink_chunks`."""
    return sample_cube(40, 4, years=range(2020, 2030), open_age=10, seed=seed)


def python(code, *arguments, before=()):
    """Run ``code`` in a new interpreter that can import the tests' modules."""
    start = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
    command = [*before, sys.executable, "-c", start + code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)


def shrink_chunks(monkeypatch, *, sharded):
    """Cut small cubes as big ones are cut: chunks of 8 areas by 4 years, blocks of 16 areas."""
    for name, value in {
        "_ONE_CHUNK_CELLS": 32,
        "CHUNK_CELLS": 8 * 24,
        "SHARD_CELLS": 16 * 60,
        "MOST_LOOSE_CHUNKS": 4 if sharded else 1000,
    }.items():
        monkeypatch.setattr(f"popcube.store.layout.{name}", value)
