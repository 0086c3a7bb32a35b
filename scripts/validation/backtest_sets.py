"""The public tables that the accuracy scripts share. They are read from POPCUBE_DATA."""

import os
import sys
from functools import cache
from pathlib import Path

import xarray as xr

from popcube.api.ingest import ingest

FILES = {
    "Japan": "japan_municipalities",
    "Texas": "usa_texas_counties_census",
    "France": "france_departements",
    "Brazil": "brazil_municipalities",
}
# Base, launch and target of each set's main backtest.
MAIN = {
    "Japan": (2002, 2012, 2022),
    "Texas": (2000, 2010, 2020),
    "France": (1999, 2009, 2019),
    "Brazil": (2000, 2010, 2020),
}
MODELLED = "Brazil's 2020 is itself partly modelled by cohort ratios."


def data_folder() -> Path:
    folder = Path(os.environ.get("POPCUBE_DATA", ""))
    if not (folder / "backtest").is_dir():
        sys.exit("Set POPCUBE_DATA to the folder of public data, which holds backtest/.")
    return folder


def table_of(country: str) -> Path:
    return data_folder() / "backtest" / f"{FILES[country]}.csv.gz"


@cache
def _cube(country: str) -> xr.Dataset:
    return ingest(table_of(country))


def cube_of(country: str, years: tuple[int, ...] | None = None) -> xr.Dataset:
    return _cube(country).sel(year=list(years)) if years else _cube(country)


def print_table(title: str, header: list[str], rows: list[list[object]]) -> None:
    """A Markdown table, as it stands in the docs."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
