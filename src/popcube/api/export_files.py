"""Write the files of an export: its table, layer or arrays, its raster, and its unreached."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from popcube import progress
from popcube.cube.hierarchy import levels
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, in_file, listing
from popcube.exports import writing
from popcube.exports.about import about_cube
from popcube.exports.files import format_of
from popcube.exports.layouts import shaded_column
from popcube.exports.output import Output
from popcube.exports.shapes import unreached_cube, unreached_summary
from popcube.exports.writing import Arrangement
from popcube.geo.places import Places
from popcube.summary.formulas import Selection

if TYPE_CHECKING:
    from popcube.geo.boundaries import Boundaries


def write_file(
    cube: xr.Dataset,
    linked: "Boundaries | None",
    level: str | None,
    selection: Selection,
    how: Arrangement,
    output: Output,
) -> list[str]:
    """Write the cube's own areas, or the polygons they are linked to; return any warnings.

    With the Census Bureau's names and no level, every level is in the one table, as in its files.
    """
    places, form = Places(cube, linked, level), format_of(output.path, drawn=linked is not None)
    with progress.task(f"Writing {output.path.name}"), in_file(output.path):
        if form.kind == "array":
            arrays = writing.as_arrays(places, selection, output.about)
            return writing.undrawn(places, selection) + writing.write_arrays(arrays, output, form)
        is_every = how.names == "census-bureau" and level is None and linked is None
        above = list(dict.fromkeys([*levels(cube), TOTAL]))[1:] if is_every else []
        every = [places, *(Places(cube, None, name) for name in above)]
        tables = [writing.laid_out(each, selection, how, form) for each in every]
        shaded = shaded_column(tables[0].columns, selection.indicators)
        output = output._replace(layer=levels(places.outline)[0], shaded=shaded)
        return writing.undrawn(places, selection) + writing.write_tables(tables, output, form)


def unreached_of(
    cube: xr.Dataset, linked: "Boundaries", selection: Selection
) -> tuple[xr.Dataset, Selection]:
    """The cube of those whom no shape reaches, and the selection of its plain totals."""
    plain = replace(selection, indicators=(), norms=None, bounds=False)
    return unreached_cube(Places(cube, linked), selection), plain


def write_unreached(
    cube: xr.Dataset, own: "Boundaries", linked: "Boundaries", selection: Selection, output: Output
) -> str:
    """Write each area's unreached people; return a sentence that sums them up."""
    left, selection = unreached_of(cube, linked, selection)
    drawn = own if format_of(output.path, drawn=False).kind == "layer" else None
    write_file(left, drawn, None, selection, Arrangement(cells=False), output)
    return f"{unreached_summary(left, selection)} {output.path.name} has each area's."


def write_grid(
    cube: xr.Dataset,
    linked: "Boundaries",
    level: str | None,
    selection: Selection,
    path: Path,
    cell_km: float | None,
) -> tuple[list[str], list[str]]:
    """Write a GeoTIFF; return the steps taken and the warnings."""
    from popcube.exports.raster import write_raster

    if level not in (None, "area", levels(cube)[0]):
        raise InputError("a raster holds cells, not levels", file=path, fix="Leave out --level")
    if selection.years is None and cube.sizes["year"] > 1:
        fix = f"Choose with --year from: {listing(cube['year'].values, most=60)}"
        raise InputError("a raster needs its year", file=path, fix=fix)
    output, form = Output(path, about_cube(cube, linked)), format_of(path, drawn=True)
    with progress.task(f"Writing {path.name}"), in_file(path):
        steps, warnings = write_raster(Places(cube, linked), selection, output, form, cell_km)
    return [*linked.steps, *steps], [*linked.warnings, *warnings]
