"""Series from one country's file of the World Bank's World Development Indicators."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from popcube.errors import InputError, in_file, listing
from popcube.tables import read_frame

_FIX = "Give the file API_..._csv_....csv from one country's download at the World Bank"


def read_world_bank(path: str | Path, codes: Iterable[str]) -> dict[str, pd.Series]:
    """The values by year of each indicator in ``codes``; empty where the file has none."""
    with in_file(path):
        try:
            table = read_frame(path, required=["country name", "indicator code"])
        except InputError as error:
            raise InputError(error.cause, place=error.place, fix=_FIX) from None
        if (countries := table["country name"].unique()).size != 1:
            raise InputError(f"it holds the countries {listing(countries)}", fix=_FIX)
        years = [column for column in table if column.isdecimal()]
        series = {}
        for code in codes:
            row = table.loc[table["indicator code"] == code, years]
            values = read_frame(row, numeric=years).iloc[0] if len(row) else pd.Series(dtype=float)
            series[code] = values.dropna().rename(index=int).astype(float)
    return series
