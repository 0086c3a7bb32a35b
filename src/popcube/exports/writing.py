"""One export: the summary of some places, laid out and written in the format of a suffix."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from popcube.cube.hierarchy import levels
from popcube.errors import InputError, choose_from
from popcube.exports import layouts
from popcube.exports.about import About
from popcube.exports.columns import Names, column_summary, indicator_name, label_columns
from popcube.exports.files import write
from popcube.exports.formats.excel import check_rows
from popcube.exports.frames import as_table, conformed
from popcube.exports.layouts import Layout, Rows, Table
from popcube.exports.output import GEOMETRY, Format, Output
from popcube.exports.shapes import with_own_columns
from popcube.geo.places import Places
from popcube.summary.dataset import cells_of, summary_of
from popcube.summary.formulas import Selection

_LAYOUTS = ("wide", "yearly", "long")
_MOST_VERTICES = 50_000_000  # about 800 MB of repeated outlines
_CHUNK_CELLS = 1 << 20


class Arrangement(NamedTuple):
    """How a table is laid out, and its columns are named."""

    layout: Layout | None = None
    names: Names = "plain"
    cells: bool = True  # whether there is a column for each age and sex

    def chosen(self, selection: Selection, *, drawn: bool) -> Layout:
        """The layout asked for, if it can hold the selection, or else the usual one."""
        layout, names, cells = self
        needs_columns = bool(selection.indicators) or names != "plain" or not cells
        if layout is None and (drawn or names == "census-bureau"):
            return "yearly" if names == "cod-ps" and len(selection.years or ()) == 1 else "wide"
        if layout is None:
            return "yearly" if needs_columns else "long"
        if layout not in _LAYOUTS:
            raise InputError(f"there is no layout {layout!r}", fix=choose_from(layout, _LAYOUTS))
        if layout == "long" and needs_columns:
            cause = "the long layout has a row for each age and sex, so it takes no indicators, "
            cause += "no other column names and no --no-cells"
            raise InputError(cause, fix="Use --layout yearly or --layout wide")
        return layout


def laid_out(places: Places, selection: Selection, how: Arrangement, form: Format) -> Table:
    """The table that a format is given.

    Past the format's columns, a wide table of all years gives the cells of fewer years, and says so
    in ``left_out``. Any other table is refused.
    """
    layout, own = how.chosen(selection, drawn=form.kind == "layer"), levels(places.outline)
    labels = with_own_columns(places, selection)
    shapes = places.shapes if form.kind == "layer" else None
    if layout == "long":
        labels = labels if places.is_foreign else labels[["name", *own[1:]]]
        parent = {} if "parent" in own[1:] else dict.fromkeys(own[1:2], "parent")
        rows = Rows(as_table(labels.rename(columns=parent).reset_index()), places.empty, shapes)
        return layouts.long(cells_of(places, selection), rows)
    labels = label_columns(labels, own, how.names, places.areas.attrs.get("place"))
    rows = Rows(as_table(labels), places.empty, shapes)
    summary = column_summary(places, selection, how.names, cells=how.cells)
    room = form.columns and form.columns - labels.shape[1] - (layout == "yearly")
    each = summary.sizes["year"] if layout == "wide" else 1
    names = layouts.fitting(summary, summary, room and room // each)
    table = layouts.yearly(summary, rows, names)
    if layout == "wide":
        table = layouts.wide(summary, rows, names, None if selection.years else room)
    if how.names != "plain" and layout == "wide":
        by_year = sorted(table.columns.items(), key=lambda pair: pair[1].year or 0)
        table = replace(table, columns=dict(by_year))
    if room and form.columns and len(table.columns) > room:
        raise InputError(
            f"this makes {len(table.columns) + form.columns - room:,} columns, and the format has "
            f"room for {form.columns:,}",
            fix="Choose fewer years (--year), leave out the age-sex cells (--no-cells), "
            "or write FlatGeobuf or GeoParquet",
        )
    return table


def write_tables(tables: Sequence[Table], output: Output, form: Format) -> list[str]:
    """Write a table, below any others, which get its columns. Return any warnings."""
    table = tables[0]
    about = replace(output.about.adding(table.left_out), columns=table.titles)
    said = [table.left_out] * bool(table.left_out)
    if form.kind == "layer":
        _check_repeats(table, form)
        return said + write(pa.concat_tables(table.blocks()), output._replace(about=about), form)
    if form.title == "Excel":
        check_rows(sum(len(each.rows.labels) * each.repeats for each in tables))
    first = next(blocks := table.blocks())
    above = (conformed(each, first.schema) for t in tables[:0:-1] for each in t.blocks())
    return said + write(chain(above, [first], blocks), output._replace(about=about), form)


def _check_repeats(table: Table, form: Format) -> None:
    """Refuse a layout that would repeat the polygons beyond what a GIS can open."""
    import shapely

    if form.title == "PMTiles" and table.repeats > 1:
        raise InputError("tiles hold each polygon once", fix="Use --layout wide")
    vertices = shapely.get_num_coordinates(table.rows.shapes).sum()
    if table.repeats > 1 and table.repeats * vertices > _MOST_VERTICES:
        raise InputError(
            f"this layout would repeat every polygon {table.repeats:,} times",
            fix="Choose fewer years (--year), use --layout wide, or write a table such as CSV",
        )


def undrawn(places: Places, selection: Selection) -> list[str]:
    """A warning of how many people are in rows that a map cannot show.

    Rows that count people twice have no total to set those beside.
    """
    hidden = pd.isna(places.shapes) & ~places.empty
    if places.boundaries is None or places.boundaries.overlap != "shared" or not hidden.any():
        return []
    year = int((selection.years or places.areas["year"].values)[-1])
    last = replace(selection, indicators=(), years=[year], bounds=False)
    people = summary_of(places, last)["population"].values[:, 0]
    count, share = people[hidden].sum(), people[hidden].sum() / (people[~places.empty].sum() or 1)
    return [f"Rows without a geometry hold {count:,.0f} people in {year} ({share:.2%})."]


def as_arrays(places: Places, selection: Selection, about: About) -> xr.Dataset:
    """The chosen cells, with the indicators, the total's bounds, and any polygons."""
    cube = cells_of(places, selection)
    for name, values in summary_of(places, selection).data_vars.variables.items():
        is_total = values.attrs.get("bound_of") == "population"
        name = indicator_name(str(name).replace("population", "total", int(is_total)))
        cube = cube if name in cube.variables else cube.assign({name: values})
    if places.boundaries is not None:
        cube = cube.assign_coords({GEOMETRY: ("area", places.shapes)}).isel(area=~places.empty)
    said = {"title": about.title, "notice": about.notice, "caveat": about.caveat}
    return cube.assign_attrs(
        {k: text for k, text in (said | {"comment": about.text}).items() if text}
    )


def write_arrays(cube: xr.Dataset, output: Output, form: Format) -> list[str]:
    """Write even chunks of areas, so that a cube of any size is written a part at a time."""
    step = max(_CHUNK_CELLS * cube.sizes["area"] // cube["population"].size, 1)
    variables = {
        name: each.chunk({dim: step if dim == "area" else -1 for dim in each.dims})
        for name, each in cube.data_vars.variables.items()
    }
    labels = {name: coord.variable.compute() for name, coord in cube.coords.items()}
    cube = xr.Dataset(variables, labels, dict(cube.attrs)).drop_encoding()
    cube["date"].encoding = {"units": "days since 1970-01-01", "dtype": np.int32}
    return write(cube, output, form)
