"""Load controls from wherever users keep them."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from popcube.cube.record import fingerprint
from popcube.methods.controls.tables import ControlTable
from popcube.store.cubes import open_cube


def load_controls(given: Any, /, **options: Any) -> tuple[list[ControlTable], list[dict[str, str]]]:
    """Tables or cubes from one or several paths, frames or cubes; and the files' checksums."""
    tables, inputs = [], []
    several = isinstance(given, list | tuple)
    for table in given if several else [] if given is None else [given]:
        if isinstance(table, xr.Dataset):
            tables.append(table)
        elif not isinstance(table, pd.DataFrame) and _is_store(table):
            tables.append(open_cube(table).assign_attrs(file=str(table)))
        else:
            from popcube.tables import read_counts

            frame = read_counts(table, **options)
            if not isinstance(table, pd.DataFrame):
                frame.attrs["file"] = str(table)
                inputs.append(fingerprint(table))
            tables.append(frame)
    return tables, inputs


def _is_store(path: str | Path) -> bool:
    return "://" in str(path) or Path(path).is_dir()
