"""Slim files for daily use: a level's main figures, and a dated layer with a row for each year.

The dated layer is a view that joins the polygons to a table of numbers, so that each polygon is
stored once, however many years there are.
"""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import xarray as xr

from popcube.cube.basis import span_of
from popcube.exports import styles
from popcube.exports.background import in_background
from popcube.exports.formats import geopackage
from popcube.exports.formats.geopackage import SHAPE, quoted
from popcube.exports.full_layer import compare
from popcube.exports.layouts import Column, Rows, Table, column_of_year, fitting, yearly
from popcube.exports.output import GEOMETRY, Output
from popcube.exports.run_levels import Level, Taker, taker
from popcube.exports.styles import END, START, Shading
from popcube.indicators.standard import disagreement

DATED, NUMBERS = "{}_by_year", "{}_numbers"
_YEARS = "years"
_NO_LIMIT = 1e12
_KEY = "polygon_fid"


class SlimLayer(NamedTuple):
    """What a map needs to know of a written layer."""

    name: str
    level: str
    polygons: int
    merged: bool  # whether any polygon holds several areas
    shadings: dict[str, Shading]  # of each variable, in the last year
    dated: Shading | None


def main_figures(level: Level) -> Table:
    """Each variable in the base year and in the last, and the growth between them."""
    summary, span = level.summary, span_of(level.places.areas)
    years, columns = summary["year"].values.tolist(), []
    for name in _main_variables(summary):
        attrs = summary[name].attrs
        # Events are counted since the date before, so there are none at the launch.
        is_event = "cell_methods" in attrs
        shown = (
            span[1:] if is_event or "bound_of" in attrs or name == "change" else sorted(set(span))
        )
        columns += [
            (f"{name}_{year}", column_of_year(summary, name, years.index(year)))
            for year in (() if name in ("growth", "male", "female") else shown)
        ]
    if (name := f"growth_{span[0]}") in summary:
        growth = Column(f"Growth (% a year), {span[0]}-{span[1]}", name, len(years) - 1)
        columns.insert(2, (f"{name}_{span[1]}", growth))
    return Table(summary, level.rows, dict(columns))


def _main_variables(summary: xr.Dataset) -> list[str]:
    names = (name for name, each in summary.data_vars.items() if not each.attrs["is_cell"])
    return [
        name for name in fitting(summary, names, 0) if not name.removeprefix("growth_").isdigit()
    ]


class Figures:
    """A level's slim layers. The main figures are gathered while the yearly numbers are written."""

    def __init__(self, level: Level, output: Output, country: xr.Dataset) -> None:
        self._level, self._output, self._country = level, output, country
        self._main, self._blocks = main_figures(level), list[pa.Table]()
        keys = pa.table({_KEY: np.arange(1, level.places.size + 1, dtype=np.int32)})
        rows = Rows(keys, level.rows.empty, integers=level.rows.integers)
        self._numbers = yearly(level.summary, rows, _main_variables(level.summary))

    def takers(self, stack: ExitStack) -> list[Taker]:
        """What takes each block of the level's summary, until ``stack`` is closed."""
        path, about, name = self._output[:3]
        about = about.adding(f"These are the numbers of the layer {DATED.format(name)}.")
        write = partial(geopackage.add_layer, output=Output(path, about, NUMBERS.format(name)))
        put = stack.enter_context(in_background(write))
        return [taker(self._numbers, put), taker(self._main, self._blocks.append)]

    def write(self, compared: list["Figures"]) -> SlimLayer:
        """Add the main figures, with how far the scenarios ``compared`` differ, and the view."""
        (path, about, name), main = self._output[:3], self._main
        table, year = pa.concat_tables(self._blocks), main.data["year"].values[-1]
        total = f"population_{year}"
        compare(name, {total: np.nansum(table[total].to_numpy())}, self._country)
        if len(compared) > 1:
            totals = np.array([pa.concat_tables(each._blocks)[total] for each in compared])
            gaps = pa.array(disagreement(totals), from_pandas=True)
            place = main.rows.labels.num_columns + len(main.columns)
            table = table.add_column(place, f"disagreement_{year}", gaps)
            title = f"Highest scenario above the lowest (%), {year}"
            main.columns[f"disagreement_{year}"] = Column(title, "disagreement")
        geopackage.add_layer([table], Output(path, replace(about, columns=main.titles), name))
        _add_dated(main, self._numbers.titles, self._output)
        shadings, dated = _shadings(main, table.filter(table[GEOMETRY].is_valid()))
        geopackage.add_style(path, name, dated and shadings.get(dated.column))
        geopackage.add_style(path, DATED.format(name), dated, dated=True)
        level = self._level.places.level
        return SlimLayer(name, level, len(table), bool(main.rows.remarks), shadings, dated)


def _shadings(main: Table, table: pa.Table) -> tuple[dict[str, Shading], Shading | None]:
    """Those of each variable's last year; and the dated layer's, from both years."""
    shadings, years = {}, main.data["year"].values
    for column, (title, name, _) in main.columns.items():
        attrs = main.data[name].attrs if name in main.data else {}
        values, signed = table[column].to_numpy(), "signed" in attrs
        shade = styles.shading(column, title, values, signed=signed)
        if shade and "bound_of" not in attrs:
            shadings[name.rstrip("0123456789_") if signed else name] = shade
    played = "density" if "density" in shadings else "population"
    both = np.concatenate([table[n] for n, column in main.columns.items() if column[1] == played])
    title = f"{main.data[played].attrs['title']}, {years[0]}-{years[-1]}"
    if dated := styles.shading(played, title, both):
        dated.classes.edges[[0, -1]] = 0, _NO_LIMIT  # the other years may lie beyond those
    return shadings, dated


def _add_dated(main: Table, titles: dict[str, str], output: Output) -> None:
    path, layer = output.path, output.layer
    _add_years(path, main.data["year"].values.tolist())
    columns = [
        "numbers.fid AS fid",
        *(f"polygons.{quoted(name)}" for name in (SHAPE, *main.rows.labels.column_names)),
        *(f"dates.{name}" for name in ("year", START, END)),
        *(f"numbers.{quoted(name)}" for name in titles),
        *(
            f"polygons.{name}"
            for name in (*main.rows.remarks, *["caveat"] * bool(output.about.caveat))
        ),
    ]
    select = (
        f"SELECT {', '.join(columns)} FROM {quoted(NUMBERS.format(layer))} AS numbers "
        f"JOIN {_YEARS} AS dates ON dates.year = numbers.year "
        f"JOIN {quoted(layer)} AS polygons ON polygons.fid = numbers.{_KEY}"
    )
    geopackage.add_view(path, DATED.format(layer), select, layer, output.about)
    geopackage.describe(path, DATED.format(layer), titles)


def _add_years(path: Path, years: list[int]) -> None:
    """A year stands until the next that the cube holds, so that no frame of a film is blank.

    The dates have times, since QGIS 3.22 counts a bare 1 January in the year before as well.
    """
    ends = [*(year - 1 for year in years[1:]), years[-1]]
    with geopackage.opened(path) as database:
        database.execute(
            f"CREATE TABLE IF NOT EXISTS {_YEARS} (fid INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, "
            f"year MEDIUMINT UNIQUE, {START} DATETIME, {END} DATETIME)"
        )
        database.execute(
            "INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier) "
            f"VALUES ('{_YEARS}', 'attributes', '{_YEARS}')"
        )
        database.executemany(
            f"INSERT OR IGNORE INTO {_YEARS} VALUES (NULL, ?, ?, ?)",
            [
                (a, f"{a:04}-01-01T00:00:00.000Z", f"{b:04}-12-31T23:59:59.000Z")
                for a, b in zip(years, ends, strict=True)
            ],
        )
