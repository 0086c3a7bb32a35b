"""Hand a cube to other tools: as a file, a GeoDataFrame or a vector cube."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import pandas as pd
import xarray as xr

from popcube.api.inputs import Source, cube_of
from popcube.api.placing import ONTO_OPTIONS, linked_shapes, path_of
from popcube.cube.ages import age_bounds, age_label
from popcube.cube.hierarchy import grouping, levels
from popcube.cube.time import parse_years
from popcube.errors import InputError, choose_from, in_file, install_extra, listing
from popcube.exports import writing as exports
from popcube.exports.about import About, about_cube
from popcube.exports.arrays import as_arrays
from popcube.exports.columns import Names
from popcube.exports.formats import FORMATS, suffix_of
from popcube.exports.tables import Layout, as_layer, lay_out
from popcube.exports.views import Choice, View, area_view, check_choice
from popcube.indicators.formulas import refuse_summed_rates
from popcube.options import option_names, refuse_unknown
from popcube.store.replace import local_path

if TYPE_CHECKING:
    import geopandas as gpd

    from popcube.geo.boundaries import Boundaries

Years = str | int | Iterable[int] | None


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
        A level of the cube, or ``"total"``. The default is the lowest.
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
    inputs = (cube, boundaries, onto, options.get("links"), options.get("surface"))
    _refuse_own_input(path, *inputs)
    options = _given(options)
    data = cube_of(cube)
    choice = _choice(cube, data, level, years, sex, ages, indicators, norms, names, cells)
    choice = replace(choice, excel=excel)
    _check_format(out, choice, layout, onto, for_raster=bool(bands) or cell_km is not None)
    if unreached is not None:
        _check_unreached(unreached, onto, out, *inputs)
    if boundaries is None and onto is None and kind not in ("layer", "raster"):
        if options:
            cause = f"the option {next(iter(options))!r} is about polygons, and none are given"
            raise InputError(cause, fix="Give --boundaries, or leave it out")
        return Exported(path, [], _write(data, None, level, choice, layout, path))
    own, linked = linked_shapes(cube, data, boundaries, onto, level, options)
    if kind == "raster":
        return _raster(data, linked, level, choice, path, _listed(bands), cell_km)
    warnings = [*linked.warnings, *_write(data, linked, level, choice, layout, path)]
    if unreached is None and {"radius_km", "overlap"} & set(options):
        unreached = path.with_name(f"{path.name[: -len(suffix_of(path))]}_unreached.csv")
        _refuse_own_input(unreached, *inputs)
    if unreached is None:
        return Exported(path, linked.steps, warnings)
    report = _write_unreached(data, own, linked, choice, local_path(unreached))
    return Exported(path, [*linked.steps, report], warnings)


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
    **options: Any,
) -> "gpd.GeoDataFrame":
    """Any slice of a cube on its polygons, or on other shapes, as ``export`` would write it.

    Parameters
    ----------
    cube
        A cube, the path of a stored one, a run's folder or a table.
    boundaries, level, years, sex, ages, indicators, norms, layout, names, cells, onto, **options
        As for ``export``.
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
    data = cube_of(cube)
    choice = _choice(cube, data, level, years, sex, ages, indicators, norms, names, cells)
    own, linked = linked_shapes(cube, data, boundaries, onto, level, _given(options))
    about, shown = about_cube(data, linked), linked
    if unreached:
        _need_onto(onto)
        data, choice = _unreached(data, linked, choice)
        shown, level = own, None
    view = _view(data, shown, level, choice)
    view = view._replace(cube=view.cube.compute())
    table = lay_out(view, choice, exports.choose_layout(layout, choice, drawn=True))
    frame = as_layer(table, view)
    frame.attrs = {"notice": about.notice, "credits": list(about.credits)}
    frame.attrs |= {"warnings": [*linked.warnings, *_undrawn(view, shown, choice)]}
    frame.attrs |= {"columns": table.columns}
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
    **options: Any,
) -> xr.Dataset:
    """The cube as an xvec vector cube, whose dimension ``geometry`` holds the polygons.

    Parameters
    ----------
    cube
        A cube, the path of a stored one, a run's folder or a table.
    boundaries, level, years, sex, ages, indicators, norms, onto, **options
        As for ``export``.

    Returns
    -------
    xarray.Dataset
        With ``area`` and ``name`` along ``geometry``. Polygons that hold nobody are left out.

    Examples
    --------
    >>> import popcube
    >>> census, districts = popcube.example("census.csv"), popcube.example("districts.geojson")
    >>> popcube.to_vector_cube(census, boundaries=districts)["population"].dims
    ('geometry', 'sex', 'age', 'year')
    """
    try:
        import xvec  # noqa: F401 (it adds the accessor)
    except ImportError:
        raise InputError("this needs xvec", fix=install_extra("xvec")) from None
    data = cube_of(cube)
    choice = _choice(cube, data, level, years, sex, ages, indicators, norms, "plain", True)
    _, linked = linked_shapes(cube, data, boundaries, onto, level, _given(options))
    view = _view(data, linked, level, choice)
    arrays = as_arrays(view, choice, about_cube(data, linked))
    shapes = pd.Series(view.shapes, view.labels.index).loc[arrays["area"].values].to_numpy()
    arrays = arrays.assign_coords(geometry=("area", shapes)).swap_dims(area="geometry")
    return arrays.xvec.set_geom_indexes("geometry", crs="EPSG:4326")


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that have a value. An unknown one is refused."""
    if options:
        from popcube.geo.boundaries import link

        known = dict.fromkeys([*option_names(export), *option_names(link), *ONTO_OPTIONS])
        refuse_unknown(options, list(known), "export")
    return {name: value for name, value in options.items() if value is not None}


def _listed(names: str | Sequence[str]) -> list[str]:
    parts = [names] if isinstance(names, str) else names
    return [name.strip() for part in parts for name in part.split(",")]


def _refuse_own_input(out: Path, *inputs: Any) -> None:
    if out in map(path_of, inputs):
        raise InputError("the output would replace an input", file=out, fix="Choose another name")


def _need_onto(onto: Any) -> None:
    if onto is None:
        cause = "the option 'unreached' needs other polygons or points"
        raise InputError(cause, fix="Give --onto, or leave it out")


def _check_unreached(file: str | Path, onto: Any, out: str | Path, *inputs: Any) -> None:
    _need_onto(onto)
    _refuse_own_input(local_path(file), *inputs)
    if FORMATS[suffix_of(file)].kind not in ("layer", "table") or local_path(file) == local_path(
        out
    ):
        fix = "Name another file, such as unreached.csv or unreached.gpkg"
        raise InputError("the unreached need a table or a layer of their own", file=file, fix=fix)


def _check_format(
    out: str | Path, choice: Choice, layout: Layout | None, onto: Any, *, for_raster: bool
) -> None:
    form = FORMATS[suffix_of(out)]
    if form.kind in ("array", "raster") and (layout or choice.names != "plain" or not choice.cells):
        cause = f"{form.title} holds arrays, so it has no layout and no column names"
        raise InputError(cause, file=out, fix="Leave out --layout, --names and --no-cells")
    if form.kind == "raster" and onto is not None:
        raise InputError("a raster holds cells, not shapes", file=out, fix="Leave out --onto")
    if form.kind != "raster" and for_raster:
        fix = "Write a .tif, or leave out --band and --cell-km"
        raise InputError(f"{form.title} has no bands and no cells", file=out, fix=fix)


def _choice(
    source: Source,
    cube: xr.Dataset,
    level: str | None,
    years: Years,
    sex: str | None,
    ages: str | None,
    indicators: str | Sequence[str],
    norms: Mapping[str, Any] | None,
    names: Names,
    cells: bool,
) -> Choice:
    if names not in get_args(Names):
        fix = choose_from(names, get_args(Names))
        raise InputError(f"{names!r} is no set of column names", fix=fix)
    asked = _listed(indicators)
    choice = Choice(
        years=None if years is None else parse_years(years),
        sex=sex,
        ages=None if ages is None else age_label(*age_bounds(ages)),
        indicators=[*asked, *(norms or ())],
        norms=norms,
        names=names,
        cells=cells,
    )
    with in_file(source):
        grouping(cube, level)
        check_choice(cube, choice)
        refuse_summed_rates(cube, asked, level)
    return choice


def _view(cube: xr.Dataset, linked: "Boundaries", level: str | None, choice: Choice) -> View:
    from popcube.exports.shapes import with_own_columns
    from popcube.exports.views import polygon_view

    level = None if linked.foreign else level
    return with_own_columns(polygon_view(cube, linked, level, choice), linked, choice)


def _undrawn(view: View, linked: "Boundaries", choice: Choice) -> list[str]:
    """Rows that count people twice have no total to set the undrawn beside."""
    return exports.undrawn(view, choice) if linked.overlap == "shared" else []


def _write(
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
    view = _view(cube, linked, level, choice)
    warnings = _undrawn(view, linked, choice)
    if kind == "array":
        exports.write_arrays(view, choice, path, about)
        return warnings
    return warnings + exports.write_polygons(view, choice, layout, path, about)


def _unreached(cube: xr.Dataset, linked: "Boundaries", choice: Choice) -> tuple[xr.Dataset, Choice]:
    from popcube.exports.shapes import unreached_cube

    plain = replace(choice, indicators=(), norms=None, names="plain", cells=False, bounds=False)
    return unreached_cube(cube, linked, choice), plain


def _write_unreached(
    cube: xr.Dataset, own: "Boundaries", linked: "Boundaries", choice: Choice, path: Path
) -> str:
    from popcube.exports.shapes import unreached_summary

    left, choice = _unreached(cube, linked, choice)
    drawn = own if FORMATS[suffix_of(path)].kind == "layer" else None
    _write(left, drawn, None, choice, None, path, about_cube(cube, linked))
    return f"{unreached_summary(left, choice)} {path.name} has each area's."


def _raster(
    cube: xr.Dataset,
    linked: "Boundaries",
    level: str | None,
    choice: Choice,
    path: Path,
    bands: list[str],
    cell_km: float | None,
) -> Exported:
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
    return Exported(path, [*linked.steps, *steps], [*linked.warnings, *warnings])
