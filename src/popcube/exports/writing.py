"""One export: a cube, perhaps on polygons, laid out and written in the format of a suffix."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from popcube import progress
from popcube.cube.hierarchy import levels
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, choose_from, in_file, listing
from popcube.exports.about import About
from popcube.exports.arrays import as_arrays, with_geometry, write_netcdf, write_zarr2
from popcube.exports.files import write_layer, write_table
from popcube.exports.formats import FORMATS, suffix_of
from popcube.exports.sheets import check_excel_rows
from popcube.exports.tables import LaidOutTable, Layout, as_layer, lay_out, shaded_column
from popcube.exports.views import (
    Choice,
    View,
    area_view,
    in_blocks,
    polygon_blocks,
    sliced,
    without_cell_bounds,
)

_LAYOUTS = ("wide", "yearly", "long")
_MOST_VERTICES = 50_000_000  # about 800 MB of repeated outlines


def choose_layout(layout: Layout | None, choice: Choice, *, drawn: bool) -> Layout:
    """The layout asked for, if it can hold the choice, or else the usual one."""
    if layout is None:
        if drawn or choice.names == "census-bureau":
            return "yearly" if choice.names == "cod-ps" and _one_year(choice) else "wide"
        return "yearly" if _needs_columns(choice) else "long"
    if layout not in _LAYOUTS:
        raise InputError(f"there is no layout {layout!r}", fix=choose_from(layout, _LAYOUTS))
    if layout == "long" and _needs_columns(choice):
        raise InputError(
            "the long layout has a row for each age and sex, so it takes no indicators, "
            "no other column names and no --no-cells",
            fix="Use --layout yearly or --layout wide",
        )
    return layout


def _one_year(choice: Choice) -> bool:
    return len(choice.years or ()) == 1


def _needs_columns(choice: Choice) -> bool:
    return bool(choice.indicators) or choice.names != "plain" or not choice.cells


def check_repeats(view: View, choice: Choice, layout: Layout) -> None:
    """Refuse a layout that would repeat the polygons beyond what a GIS can open."""
    import shapely

    sizes = sliced(view.cube[["population"]], choice).sizes
    repeats = {
        "wide": 1,
        "yearly": sizes["year"],
        "long": sizes["year"] * sizes["sex"] * sizes["age"],
    }
    if (
        layout != "wide"
        and repeats[layout] * shapely.get_num_coordinates(view.shapes).sum() > _MOST_VERTICES
    ):
        raise InputError(
            f"the {layout} layout would repeat every polygon {repeats[layout]:,} times",
            fix="Choose fewer years (--year), use --layout wide, or write a table such as CSV",
        )


def undrawn(view: View, choice: Choice) -> list[str]:
    """A warning of how many people are in rows that a map cannot show."""
    codes = view.labels.index[pd.isna(view.shapes)].intersection(view.cube["area"].values)
    if codes.empty:
        return []
    people = sliced(view.cube[["population"]], choice)["population"].isel(year=-1)
    hidden, whole = float(people.sel(area=codes.to_numpy()).sum()), float(people.sum())
    return [
        f"Rows without a geometry hold {hidden:,.0f} people in {int(people['year'])} "
        f"({hidden / (whole or 1):.2%})."
    ]


def write_polygons(
    view: View, choice: Choice, layout: Layout, out: Path, about: About
) -> list[str]:
    """Write a polygon view as a layer, or as a table of the polygons; return any warnings."""
    suffix = suffix_of(out)
    form = FORMATS[suffix]
    drawn = form.kind == "layer" or suffix == ".parquet"
    with in_file(out):
        if suffix == ".pmtiles" and (
            layout == "long" or (layout == "yearly" and not _one_year(choice))
        ):
            raise InputError("tiles hold each polygon once", fix="Use --layout wide")
        if drawn:
            check_repeats(view, choice, layout)
        table = lay_out_polygons(view, choice, layout, most=form.columns)
    about = replace(about.adding(table.left_out), columns=table.columns)
    warnings = [table.left_out] if table.left_out else []
    frame = as_layer(table, view) if drawn else table.frame
    shaded = shaded_column(table.columns, choice.indicators)
    with progress.task(f"Writing {out.name}"):
        write_layer(
            frame, out, layer=levels(view.cube)[0], about=about, shaded=shaded, excel=choice.excel
        )
    return warnings + (_untiled(table.frame, view, out) if suffix == ".pmtiles" else [])


def lay_out_polygons(
    view: View, choice: Choice, layout: Layout, *, most: int | None = None
) -> LaidOutTable:
    """``lay_out`` by blocks, so that one year of a large cube never needs all of it in memory."""
    cube = view.cube if layout == "long" else without_cell_bounds(view.cube)
    parts = [
        (start, lay_out(block, choice, layout, most=most))
        for start, block in polygon_blocks(view._replace(cube=cube))
    ]
    frame = pd.concat([part.frame for _, part in parts], ignore_index=True)
    rows = np.concatenate([start + part.rows for start, part in parts])
    return parts[0][1]._replace(frame=frame, rows=rows)


def _untiled(frame: pd.DataFrame, view: View, tiles: Path) -> list[str]:
    """A warning of the rows that the written tiles lack."""
    import pyogrio

    keys = [name for name in frame if frame[name].dtype.kind == "O"]
    found = pyogrio.read_dataframe(tiles, columns=keys, read_geometry=False)
    ours, theirs = (
        pd.MultiIndex.from_frame(t.reindex(columns=keys).astype(object).fillna(""))
        for t in (frame, found)
    )
    lost = view.labels.index[~ours.isin(theirs)]
    cause = "The tiles leave out the areas that have no geometry or are too small to draw"
    return [f"{cause}: {listing(lost)}."] if len(lost) else []


def write_areas(
    cube: xr.Dataset, level: str | None, choice: Choice, layout: Layout, out: Path, about: About
) -> None:
    """Write a level's own areas as a table, a block at a time.

    With the Census Bureau's names and no level, every level is in the one table, as in its files.
    """
    every = choice.names == "census-bureau" and level is None
    chosen = list(dict.fromkeys([*levels(cube), TOTAL])) if every else [level]
    choice = replace(choice, bounds=layout != "long")
    cube = sliced(cube, Choice(choice.years)) if layout == "long" else without_cell_bounds(cube)
    views = [area_view(cube, each, choice) for each in chosen]
    most = FORMATS[suffix_of(out)].columns
    if suffix_of(out) == ".xlsx" and layout == "long":
        with in_file(out):
            check_excel_rows(sliced(views[0].cube, choice)["population"].size)
    blocks = in_blocks(views[0])
    with in_file(out):
        first = lay_out(next(blocks), choice, layout, most=most)
    rest = (lay_out(block, choice, layout, most=most).frame for block in blocks)

    def higher() -> Iterator[pd.DataFrame]:
        for view in reversed(views[1:]):
            for block in in_blocks(view):
                yield (
                    lay_out(block, choice, layout, most=most)
                    .frame.reindex(columns=first.frame.columns)
                    .astype(first.frame.dtypes)
                )

    with progress.task(f"Writing {out.name}"):
        about = replace(about.adding(first.left_out), columns=first.columns)
        write_table(chain(higher(), [first.frame], rest), out, about, excel=choice.excel)


def write_arrays(view: View, choice: Choice, out: Path, about: About) -> None:
    """Write a view as NetCDF or Zarr v2."""
    arrays = as_arrays(view, choice, about)
    with progress.task(f"Writing {out.name}"):
        if suffix_of(out) != ".nc":
            write_zarr2(arrays, out)
        else:
            write_netcdf(arrays if view.shapes is None else with_geometry(arrays, view), out)
