"""Slim files for daily use: a level's main figures, and a dated layer with a row for each year.

The dated layer is a view that joins the polygons to a table of numbers, so that each polygon is
stored once, however many years there are.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely
import xarray as xr

from popcube.cube.basis import span_of
from popcube.cube.time import decimal_years
from popcube.exports import geopackage, styles
from popcube.exports.background import in_background
from popcube.exports.drawings import INCLUDES, INCLUDES_TITLE, Drawn
from popcube.exports.full_layer import Layer, compare_stored
from popcube.exports.geopackage import GEOMETRY, quoted
from popcube.exports.styles import END, START, Shading
from popcube.exports.tables import column_of, yearly_columns
from popcube.exports.views import Measure
from popcube.indicators.change import yearly_growth

DATED = "{}_by_year"
_NUMBERS = "{}_numbers"
_YEARS = "years"
_KEY = "polygon_fid"
_ROWS_AT_ONCE = 50_000
_SEXES = ("male", "female")


class Figure(NamedTuple):
    """One column of a level's main figures."""

    name: str
    title: str
    units: str
    values: np.ndarray
    measure: str


class SlimLayer(NamedTuple):
    """What a map needs to know of a written layer."""

    name: str
    level: str
    polygons: int
    merged: bool  # whether any polygon holds several areas
    shadings: dict[str, Shading]  # of each measure, in the last year
    dated: Shading | None


def main_figures(found: Sequence[Measure], cube: xr.Dataset) -> list[Figure]:
    """Each measure in the base year and in the last, and the growth between them."""
    years = cube["year"].values.tolist()
    first, last = map(years.index, span_of(cube))
    # Births and the like are counted from the launch, so they are nought in that year.
    events = tuple(
        str(name)
        for name, values in cube.data_vars.items()
        if "year: sum" in values.attrs.get("cell_methods", "")
    )
    figures = []
    for measure in found:
        if measure.is_cell or measure.name in ("growth", *_SEXES):
            continue
        last_only = measure.name in ("population_lower", "population_upper", "change")
        last_only |= any(f"{measure.name}_".startswith(f"{event}_") for event in events)
        figures += [
            Figure(
                f"{measure.name}_{years[i]}",
                f"{measure.title}, {years[i]}",
                measure.units,
                measure.values[:, i].copy(),
                measure.name,
            )
            for i in sorted({last} if last_only else {first, last})
        ]
    if first != last:
        elapsed = np.ptp(decimal_years(cube["date"].values[[first, last]]))
        rates = yearly_growth(found[0].values[:, first], found[0].values[:, last], elapsed)
        title = f"Growth (% a year), {years[first]}-{years[last]}"
        name = f"growth_{years[first]}_{years[last]}"
        figures.insert(2, Figure(name, title, "% a year", rates, "growth"))
    return figures


@contextmanager
def slim_layer(
    layer: Layer, path: Path, more: Sequence[Figure], written: list[SlimLayer]
) -> Iterator[Callable[[Drawn], None]]:
    """Yield what takes each block. ``more`` are further figures of all the polygons."""
    years, count = layer.country["year"].values, len(layer.drawing.labels)
    yearly = {measure.name: measure for measure in layer.measures if not measure.is_cell}
    played = yearly.get("density", yearly["population"])
    blocks: list[list[Figure]] = []
    empty, extremes = [], []

    def add(drawn: Drawn) -> None:
        found = layer.narrowed([measure for measure in drawn.found if not measure.is_cell])
        blocks.append(main_figures(found, layer.country))
        empty.append(drawn.empty)
        values = next(measure.values for measure in found if measure.name == played.name)
        extremes.append(np.stack([np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)], 1))
        keys = np.arange(drawn.rows.start + 1, drawn.rows.stop + 1, dtype=np.int32)
        columns = yearly_columns(found, years.astype(np.int32), drawn.empty)
        put(pa.table({_KEY: np.repeat(keys, len(years)), **columns}))

    about = layer.about.adding(f"These are the numbers of the layer {DATED.format(layer.name)}.")
    write = partial(geopackage.stream_layer, path=path, about=about, drawn=False)
    size = count * len(years) * len(yearly)
    with in_background(partial(write, name=_NUMBERS.format(layer.name), values=size)) as put:
        yield add
    figures = [
        parts[0]._replace(values=np.concatenate([part.values for part in parts]))
        for parts in zip(*blocks, strict=True)
    ]
    figures += more
    nobody = np.concatenate(empty)
    _write_figures(layer, path, figures, nobody)
    _add_dated(layer, path, {name: measure.title for name, measure in yearly.items()})
    seen = ~nobody & ~shapely.is_missing(layer.drawing.shapes)
    shadings = _shadings(figures, seen)
    title = f"{played.title}, {years[0]}-{years[-1]}"
    dated = styles.shading(
        played.name, title, np.concatenate(extremes)[seen], units=played.units, classes=7
    )
    geopackage.add_style(path, layer.name, shadings.get(played.name))
    geopackage.add_style(path, DATED.format(layer.name), dated, dated=True)
    merged = bool(len(layer.drawing.includes))
    written.append(SlimLayer(layer.name, layer.level, count, merged, shadings, dated))


def _shadings(figures: list[Figure], seen: np.ndarray) -> dict[str, Shading]:
    latest = {figure.measure: figure for figure in figures}
    shadings = {
        name: styles.shading(
            figure.name,
            figure.title,
            figure.values[seen],
            units=figure.units,
            diverging=name in ("growth", "change"),
        )
        for name, figure in latest.items()
        if not name.endswith(("_lower", "_upper"))
    }
    return {name: shade for name, shade in shadings.items() if shade}


def _write_figures(layer: Layer, path: Path, figures: list[Figure], empty: np.ndarray) -> None:
    def block(start: int) -> pa.Table:
        rows = slice(start, start + _ROWS_AT_ONCE)
        columns = {figure.name: column_of(figure.values[rows], empty[rows]) for figure in figures}
        table = layer.remarks(pa.table(layer.labels(rows) | columns), rows)
        return layer.with_geometry(table, rows)

    titles = {figure.name: figure.title for figure in figures}
    about = replace(layer.about, columns=titles)
    tables = map(block, range(0, len(empty), _ROWS_AT_ONCE))
    geopackage.stream_layer(tables, path, layer.name, about, values=0, drawn=True)
    compare_stored(layer, path, f"population_{layer.country['year'].values[-1]}")
    merged = {INCLUDES: INCLUDES_TITLE} if len(layer.drawing.includes) else {}
    geopackage.describe(path, layer.name, titles | merged)


def _add_dated(layer: Layer, path: Path, titles: dict[str, str]) -> None:
    _add_years(path, layer.country["year"].values.tolist())
    remarks = layer.remarks(pa.table({"area": pa.nulls(0)}), slice(0)).column_names[1:]
    columns = [
        "numbers.fid AS fid",
        *(f"polygons.{quoted(name)}" for name in (GEOMETRY, "area", *layer.drawing.labels)),
        *(f"dates.{name}" for name in ("year", START, END)),
        *(f"numbers.{quoted(name)}" for name in titles),
        *(f"polygons.{name}" for name in remarks),
    ]
    select = (
        f"SELECT {', '.join(columns)} FROM {quoted(_NUMBERS.format(layer.name))} AS numbers "
        f"JOIN {_YEARS} AS dates ON dates.year = numbers.year "
        f"JOIN {quoted(layer.name)} AS polygons ON polygons.fid = numbers.{_KEY}"
    )
    geopackage.add_view(path, DATED.format(layer.name), select, layer.name, layer.about)
    geopackage.describe(path, DATED.format(layer.name), titles)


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


def names_taken(name: str) -> set[str]:
    """The names, in lower case, of the tables that a slim layer adds."""
    return {each.format(name).lower() for each in ("{}", DATED, _NUMBERS)}
