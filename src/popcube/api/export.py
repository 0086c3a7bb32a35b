"""Hand a cube to other tools: as a file, a GeoDataFrame or a vector cube."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from popcube.api.export_choices import (
    arrangement,
    check_format,
    check_unreached,
    need_onto,
    refuse_own_input,
    refuse_recorded_input,
)
from popcube.api.export_files import unreached_of, write_file, write_grid, write_unreached
from popcube.api.export_workbook import wants_workbook, write_cod_ps
from popcube.api.inputs import Source
from popcube.api.placing import linked_shapes, shape_options
from popcube.api.summarise import Years, listed_names, selected
from popcube.errors import InputError, install_extra
from popcube.exports import writing
from popcube.exports.about import about_cube
from popcube.exports.columns import Names
from popcube.exports.formats import FORMATS, suffix_of
from popcube.exports.frames import as_frame
from popcube.exports.layouts import Layout
from popcube.exports.output import Output
from popcube.geo.places import Places
from popcube.indicators.registry import assumptions
from popcube.store.replace import local_path

if TYPE_CHECKING:
    import geopandas as gpd


class Exported(NamedTuple):
    """A written file, what was done to make it, and what its user should know."""

    path: Path
    steps: list[str]
    warnings: list[str]


def export(
    cube: Source,
    out: str | Path,
    *,
    boundaries: Any = None,
    level: str | None = None,
    years: Years = None,
    sex: str | None = None,
    ages: str | None = None,
    indicators: str | Sequence[str] = (),
    norms: Mapping[str, Any] | None = None,
    layout: Layout | None = None,
    names: Names = "plain",
    cells: bool = True,
    excel: bool = False,
    onto: Any = None,
    unreached: str | Path | None = None,
    bands: str | Sequence[str] = (),
    cell_km: float | None = None,
    scenario: str | None = None,
    rates: Any = None,
    gazetteer: Any = None,
    **options: Any,
) -> Exported:
    """Write a cube as a map layer, a table, arrays or a raster.

    Parameters
    ----------
    cube
        A cube, the path of a stored one, a run's folder or a table.
    out
        The file to write. Its suffix names the format; docs/export.md lists them.
    boundaries
        The areas' polygons: a file, a GeoDataFrame or a run's folder. A run's cube finds its own.
    level
        A level of the cube, or ``"total"``. The default is the lowest. ``"all"``, with the names
        ``"cod-ps"``, writes HDX's workbook.
    years, sex, ages
        Whom to count, as ``"2025:2040:5"``, ``"female"`` and ``"6-13"``. The default is everyone.
    indicators, norms
        Further measures, such as ``"median_age"``, and changed norms, as ``{"teachers": 35}``.
    layout
        A row for each area (``"wide"``), area and year (``"yearly"``), or cell (``"long"``).
    names
        The column names: ``"plain"``, ``"cod-ps"`` or ``"census-bureau"``.
    cells
        Whether there is a column for each sex and age.
    excel
        Whether a CSV starts with the mark that makes Excel read its accents.
    onto
        Other polygons, or points, to count the people in: a file or a GeoDataFrame.
    unreached
        A file for each area's people under none of ``onto``. For points, and wherever ``overlap``
        is given, the default is a CSV beside ``out`` whose name ends in ``_unreached``.
    bands, cell_km
        For a GeoTIFF: further bands, as ``["0-4", "female:15-49"]``, and the size of a cell where
        no raster surface sets it.
    scenario
        The name of one of a run's scenarios. The default is the first.
    rates
        A table of rates or counts, as docs/rates.md describes. Each name in it is an indicator.
    gazetteer
        For HDX's workbook: a table of the areas' P-codes, with columns such as ``ADM2_PCODE``.
    **options
        How polygons are read and matched (``key``, ``layer``, ``crs`` and the others in
        docs/maps.md), and how people are placed (``surface``, ``radius_km``, ``overlap`` and the
        others in docs/surfaces.md).

    Returns
    -------
    Exported
        The file's ``path``, the ``steps`` taken, and any ``warnings``.

    Examples
    --------
    >>> import popcube
    >>> census, districts = popcube.example("census.csv"), popcube.example("districts.geojson")
    >>> popcube.export(census, "districts.gpkg", boundaries=districts, years=2020).path.name
    'districts.gpkg'
    """
    path, kind = local_path(out), FORMATS[suffix_of(out)].kind
    inputs: tuple[Any, ...] = (
        cube,
        boundaries,
        onto,
        options.get("links"),
        options.get("surface"),
        gazetteer,
    )
    inputs += tuple(rates) if isinstance(rates, list | tuple) else (rates,)
    refuse_own_input(path, *inputs)
    drawn = boundaries is not None or onto is not None or kind in ("layer", "raster")
    options = shape_options(options, export, drawn=drawn)
    is_workbook = wants_workbook(out, level, names, onto, gazetteer)
    level = None if is_workbook else level
    data, selection = selected(cube, level, indicators, years, sex, ages, norms, scenario, rates)
    assumed = assumptions(data, selection.indicators)
    for file in filter(None, (path, unreached)):
        refuse_recorded_input(local_path(file), data)
    how = arrangement(layout, names, cells)
    check_format(out, how, onto, for_raster=bool(bands) or cell_km is not None)
    if unreached is not None:
        check_unreached(unreached, onto, out, *inputs)
    if is_workbook:
        warnings = write_cod_ps(data, selection, path, boundaries, gazetteer, options)
        return Exported(path, assumed, warnings)
    if not drawn:
        output = Output(path, about_cube(data).adding(*assumed), excel=excel)
        return Exported(path, assumed, write_file(data, None, level, selection, how, output))
    own, linked = linked_shapes(cube, data, boundaries, onto, level, options)
    if kind == "raster":
        selection = replace(selection, indicators=[*listed_names(bands), *selection.indicators])
        return Exported(path, *write_grid(data, linked, level, selection, path, cell_km))
    output = Output(path, about_cube(data, linked).adding(*assumed), excel=excel)
    warnings = [*linked.warnings, *write_file(data, linked, level, selection, how, output)]
    if unreached is None and {"radius_km", "overlap"} & set(options):
        unreached = path.with_name(f"{path.name[: -len(suffix_of(path))]}_unreached.csv")
        refuse_own_input(unreached, *inputs)
    if unreached is None:
        return Exported(path, [*linked.steps, *assumed], warnings)
    report = write_unreached(
        data, own, linked, selection, output._replace(path=local_path(unreached))
    )
    return Exported(path, [*linked.steps, *assumed, report], warnings)


def to_geodataframe(
    cube: Source,
    *,
    boundaries: Any = None,
    level: str | None = None,
    years: Years = None,
    sex: str | None = None,
    ages: str | None = None,
    indicators: str | Sequence[str] = (),
    norms: Mapping[str, Any] | None = None,
    layout: Layout | None = None,
    names: Names = "plain",
    cells: bool = True,
    onto: Any = None,
    unreached: bool = False,
    scenario: str | None = None,
    rates: Any = None,
    **options: Any,
) -> "gpd.GeoDataFrame":
    """Any slice of a cube on its polygons, or on other shapes, as ``export`` would write it.

    Parameters
    ----------
    cube
        A cube, the path of a stored one, a run's folder or a table.
    boundaries, level, years, sex, ages, indicators, norms, rates, onto, **options
        As for ``export``.
    scenario, layout, names, cells
        Likewise.
    unreached
        Whether to give each area's people under none of ``onto``, in place of the shapes' own.

    Returns
    -------
    geopandas.GeoDataFrame
        In EPSG:4326. Its ``attrs`` hold the notice, credits, warnings and each column's meaning.

    Examples
    --------
    >>> import popcube
    >>> near = popcube.to_geodataframe(
    ...     popcube.example("census.csv"),
    ...     boundaries=popcube.example("districts.geojson"),
    ...     onto=popcube.example("clinics.geojson"),
    ...     radius_km=5,
    ...     years=2020,
    ...     ages="0-4",
    ... )
    >>> near["area"].iloc[-1], "ages_0_4_2020" in near
    ('outside', True)
    """
    data, selection = selected(cube, level, indicators, years, sex, ages, norms, scenario, rates)
    how, options = arrangement(layout, names, cells), shape_options(options, export)
    own, linked = linked_shapes(cube, data, boundaries, onto, level, options)
    about, places = about_cube(data, linked), Places(data, linked, level)
    if unreached:
        need_onto(onto)
        left, selection = unreached_of(data, linked, selection)
        places, how = Places(left, own), writing.Arrangement(layout, cells=False)
    table = writing.laid_out(places, selection, how, FORMATS[".geoparquet"])
    frame = as_frame(pa.concat_tables(table.blocks()))
    frame.attrs = {"notice": about.notice, "credits": list(about.credits)}
    frame.attrs |= {"warnings": [*linked.warnings, *writing.undrawn(places, selection)]}
    frame.attrs |= {"columns": table.titles}
    return frame


def to_vector_cube(
    cube: Source,
    *,
    boundaries: Any = None,
    level: str | None = None,
    years: Years = None,
    sex: str | None = None,
    ages: str | None = None,
    indicators: str | Sequence[str] = (),
    norms: Mapping[str, Any] | None = None,
    onto: Any = None,
    scenario: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """The cube as an xvec vector cube, whose dimension ``geometry`` holds the polygons.

    Parameters
    ----------
    cube
        A cube, the path of a stored one, a run's folder or a table.
    boundaries, level, years, sex, ages, indicators, norms, onto, scenario, **options
        As for ``export``.

    Returns
    -------
    xarray.Dataset
        With ``area`` and ``name`` along ``geometry``. Polygons over no area are left out.

    Examples
    --------
    >>> import popcube
    >>> census, districts = popcube.example("census.csv"), popcube.example("districts.geojson")
    >>> popcube.to_vector_cube(census, boundaries=districts)["population"].dims
    ('geometry', 'sex', 'age', 'year')
    """
    import shapely

    try:
        import xvec  # noqa: F401 (it adds the accessor)
    except ImportError:
        raise InputError("this needs xvec", fix=install_extra("xvec")) from None
    data, selection = selected(cube, level, indicators, years, sex, ages, norms, scenario)
    _, linked = linked_shapes(cube, data, boundaries, onto, level, shape_options(options, export))
    arrays = writing.as_arrays(Places(data, linked, level), selection, about_cube(data, linked))
    shapes = arrays["geometry"].values
    shapes = np.where(pd.isna(shapes), shapely.MultiPolygon(), shapes)  # xvec takes no None
    arrays = arrays.assign_coords(geometry=("area", shapes)).swap_dims(area="geometry")
    return arrays.xvec.set_geom_indexes("geometry", crs="EPSG:4326")
