"""Plain tables with one header row: crosswalks, weights, rates and parameters."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from popcube.errors import InputError, listing


def read_frame(
    table: str | Path | pd.DataFrame, *, required: Sequence[str] = (), numeric: Sequence[str] = ()
) -> pd.DataFrame:
    """A table as text with lower-case headers; ``numeric`` columns are floats, NaN where blank."""
    if isinstance(table, pd.DataFrame):
        frame = table
    elif Path(table).suffix == ".parquet":
        frame = pd.read_parquet(table)
    else:
        frame = pd.read_csv(table, dtype=str, keep_default_na=False)
    frame = frame.astype(object).where(frame.notna(), "").astype(str)
    frame.columns = [str(column).strip().lower() for column in frame.columns]
    if missing := [column for column in required if column not in frame]:
        raise InputError(f"the columns {listing(missing)} are missing", fix="Add them")
    for column in numeric:
        if column in frame:
            frame[column] = frame[column].replace("", "nan").astype(float)
    return frame
