"""Write the files of an export: its table, layer or arrays, its raster, and its unreached."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from popcube.cube.hierarchy import levels
from popcube.errors import InputError, listing
from popcube.exports import writing as exports
from popcube.exports.about import About, about_cube
from popcube.exports.formats import FORMATS, suffix_of
from popcube.exports.tables import Layout
from popcube.exports.views import Choice, View, area_view

if TYPE_CHECKING:
    from popcube.geo.boundaries import Boundaries


def shapes_view(cube: xr.Dataset, linked: "Boundaries", level: str | None, choice: Choice) -> View:
    """The linked polygons, with the user's own columns."""
    from popcube.exports.shapes import with_own_columns
    from popcube.exports.views import polygon_view

    level = None if linked.foreign else level
    return with_own_columns(polygon_view(cube, linked, level, choice), linked, choice)


def undrawn(view: View, linked: "Boundaries", choice: Choice) -> list[str]:
    """Rows that count people twice have no total to set the undrawn beside."""
    return exports.undrawn(view, choice) if linked.overlap == "shared" else []


def write_file(
    cube: xr.Dataset,
    linked: "Boundaries | None",
    level: str | None,
    choice: Choice,
    layout: Layout | None,
    path: Path,
    about: About | None = None,
) -> list[str]:
    """Write the cube's own areas, or the polygons they are linked to; return any warnings."""
    suffix, about = suffix_of(path), about or about_cube(cube, linked)
    kind = FORMATS[suffix].kind
    drawn = kind == "layer" or (linked is not None and suffix == ".parquet")
    layout = exports.choose_layout(layout, choice, drawn=drawn)
    if linked is None:
        if kind == "array":
            exports.write_arrays(area_view(cube, level, choice), choice, path, about)
        else:
            exports.write_areas(cube, level, choice, layout, path, about)
        return []
    view = shapes_view(cube, linked, level, choice)
    warnings = undrawn(view, linked, choice)
    if kind == "array":
        exports.write_arrays(view, choice, path, about)
        return warnings
    return warnings + exports.write_polygons(view, choice, layout, path, about)


def unreached_of(
    cube: xr.Dataset, linked: "Boundaries", choice: Choice
) -> tuple[xr.Dataset, Choice]:
    """The cube of those whom no shape reaches, and the choice of its plain totals."""
    from popcube.exports.shapes import unreached_cube

    plain = replace(choice, indicators=(), norms=None, names="plain", cells=False, bounds=False)
    return unreached_cube(cube, linked, choice), plain


def write_unreached(
    cube: xr.Dataset, own: "Boundaries", linked: "Boundaries", choice: Choice, path: Path
) -> str:
    """Write each area's unreached people; return a sentence that sums them up."""
    from popcube.exports.shapes import unreached_summary

    left, choice = unreached_of(cube, linked, choice)
    drawn = own if FORMATS[suffix_of(path)].kind == "layer" else None
    write_file(left, drawn, None, choice, None, path, about_cube(cube, linked))
    return f"{unreached_summary(left, choice)} {path.name} has each area's."


def write_grid(
    cube: xr.Dataset,
    linked: "Boundaries",
    level: str | None,
    choice: Choice,
    path: Path,
    bands: list[str],
    cell_km: float | None,
) -> tuple[list[str], list[str]]:
    """Write a GeoTIFF; return the steps taken and the warnings."""
    from popcube.exports.raster import write_raster
    from popcube.exports.views import without_draws

    if level not in (None, "area", levels(cube)[0]):
        raise InputError("a raster holds cells, not levels", file=path, fix="Leave out --level")
    if choice.years is None and cube.sizes["year"] > 1:
        fix = f"Choose with --year from: {listing(cube['year'].values, most=60)}"
        raise InputError("a raster needs its year", file=path, fix=fix)
    chosen = without_draws(cube).sel(year=list(choice.years or cube["year"].values))
    choice = replace(choice, indicators=[*bands, *choice.indicators])
    steps, warnings = write_raster(chosen, linked, choice, path, about_cube(cube, linked), cell_km)
    return [*linked.steps, *steps], [*linked.warnings, *warnings]
