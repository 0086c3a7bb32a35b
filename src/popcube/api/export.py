"""Hand a cube to other tools: as a file, a GeoDataFrame or a vector cube."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import pandas as pd
import xarray as xr

from popcube.api.ingest import load
from popcube.cube.ages import age_bounds, age_label
from popcube.cube.hierarchy import grouping, levels
from popcube.cube.time import parse_years
from popcube.errors import InputError, choose_from, file_of, in_file, install_extra
from popcube.exports import writing as exports
from popcube.exports.about import about_cube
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

Source = xr.Dataset | str | Path
Years = str | int | Iterable[int] | None
_ONTO = {"onto_key": "key", "onto_layer": "layer", "outside": "outside"}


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
    onto: Any = None,
    **options: Any,
) -> Exported:
    """Write a cube in the format that the suffix of ``out`` names; see docs/export.md.

    ``boundaries`` are the areas' polygons: a file, a GeoDataFrame or a run's folder. A run's cube
    finds its own where they are needed. ``onto`` are other polygons to apportion the people to.
    ``options`` say how both are read and matched; docs/maps.md lists them.
    """
    suffix, path = suffix_of(out), local_path(out)
    kind = FORMATS[suffix].kind
    _refuse_own_input(path, cube, boundaries, onto, options.get("links"))
    data = load(cube)
    choice = _choice(cube, data, level, years, sex, ages, indicators, norms, names, cells)
    if kind == "array" and (layout or names != "plain" or not cells):
        cause = f"{FORMATS[suffix].title} holds arrays, so it has no layout and no column names"
        raise InputError(cause, file=out, fix="Leave out --layout, --names and --no-cells")
    given = boundaries is not None or onto is not None
    layout = exports.choose_layout(
        layout, choice, drawn=kind == "layer" or (given and suffix == ".parquet")
    )
    if not given and kind != "layer":
        if options:
            _refuse_unknown(options)
            cause = f"the option {next(iter(options))!r} is about polygons, and none are given"
            raise InputError(cause, fix="Give --boundaries, or leave it out")
        if kind == "array":
            exports.write_arrays(area_view(data, level, choice), choice, path, about_cube(data))
        else:
            exports.write_areas(data, level, choice, layout, path, about_cube(data))
        return Exported(path, [], [])
    view, linked = _on_polygons(cube, data, boundaries, onto, level, choice, options)
    warnings = [*linked.warnings, *exports.undrawn(view, choice)]
    if kind == "array":
        exports.write_arrays(view, choice, path, about_cube(data, linked))
    else:
        warnings += exports.write_polygons(view, choice, layout, path, about_cube(data, linked))
    return Exported(path, linked.steps, warnings)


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
    **options: Any,
) -> "gpd.GeoDataFrame":
    """Any slice of a cube on its polygons, as ``export`` would write it.

    Its ``attrs`` hold the notice, credits, warnings and the meaning of each column.
    """
    data = load(cube)
    choice = _choice(cube, data, level, years, sex, ages, indicators, norms, names, cells)
    view, linked = _on_polygons(cube, data, boundaries, onto, level, choice, options)
    view = view._replace(cube=view.cube.compute())
    table = lay_out(view, choice, exports.choose_layout(layout, choice, drawn=True))
    about, frame = about_cube(data, linked), as_layer(table, view)
    frame.attrs = {"notice": about.notice, "credits": list(about.credits)}
    frame.attrs |= {"warnings": [*linked.warnings, *exports.undrawn(view, choice)]}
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
    """The cube as an xvec vector cube: its dimension ``geometry`` holds the polygons.

    ``area`` and ``name`` lie along it. Polygons that hold nobody are left out.
    """
    try:
        import xvec  # noqa: F401 (it adds the accessor)
    except ImportError:
        raise InputError("this needs xvec", fix=install_extra("xvec")) from None
    data = load(cube)
    choice = _choice(cube, data, level, years, sex, ages, indicators, norms, "plain", True)
    view, linked = _on_polygons(cube, data, boundaries, onto, level, choice, options)
    arrays = as_arrays(view, choice, about_cube(data, linked))
    shapes = pd.Series(view.shapes, view.labels.index).loc[arrays["area"].values].to_numpy()
    arrays = arrays.assign_coords(geometry=("area", shapes)).swap_dims(area="geometry")
    return arrays.xvec.set_geom_indexes("geometry", crs="EPSG:4326")


def _refuse_unknown(options: dict[str, Any]) -> None:
    from popcube.geo.boundaries import link

    known = dict.fromkeys([*option_names(export), *option_names(link), *_ONTO])
    refuse_unknown(options, list(known), "export")


def _path_of(source: Any) -> Path | None:
    """Where a source lies, if it is a local file or folder."""
    named = isinstance(source, str | Path) and "://" not in str(source)
    return local_path(source) if named else None


def _refuse_own_input(out: Path, *inputs: Any) -> None:
    if out in map(_path_of, inputs):
        raise InputError("the output would replace an input", file=out, fix="Choose another name")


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
    listed = [indicators] if isinstance(indicators, str) else indicators
    asked = [name.strip() for part in listed for name in part.split(",")]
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


def _on_polygons(
    source: Source,
    cube: xr.Dataset,
    boundaries: Any,
    onto: Any,
    level: str | None,
    choice: Choice,
    options: dict[str, Any],
) -> tuple[View, "Boundaries"]:
    from popcube.exports.views import polygon_view
    from popcube.geo.overlay import apportioned

    _refuse_unknown(options)
    overlay = {_ONTO[name]: value for name, value in options.items() if name in _ONTO}
    linking = {name: value for name, value in options.items() if name not in _ONTO}
    if onto is None and overlay:
        cause = (
            f"the option {next(name for name in options if name in _ONTO)!r} needs other polygons"
        )
        raise InputError(cause, fix="Give --onto, or leave it out")
    if onto is not None and level not in (None, "area", levels(cube)[0]):
        cause = "the polygons to apportion to are a level of their own"
        raise InputError(cause, fix="Leave out --level")
    linked = _linked(source, cube, boundaries, linking)
    if level is None and linked.level != levels(cube)[0]:
        summed = f"The polygons draw the level {linked.level}, so the cube was summed to it."
        linked = replace(linked, warnings=[*linked.warnings, summed])
    if onto is not None:
        linked = apportioned(linked, onto, **overlay)
    return polygon_view(cube, linked, level, choice), linked


def _linked(source: Source, cube: xr.Dataset, given: Any, options: dict[str, Any]) -> "Boundaries":
    from popcube.geo.boundaries import Boundaries, link, load_boundaries

    if isinstance(given, Boundaries):
        stored = given
    elif folder := _stored_boundaries(source if given is None else given, of_cube=given is None):
        stored = load_boundaries(folder)
    elif given is None:
        raise InputError(
            "this needs polygons, and the cube is not part of a run that has them",
            file=file_of(source),
            fix="Give them with --boundaries FILE (in Python, boundaries=), or write a table",
        )
    else:
        return link(cube, given, **options)
    note = options.pop("note", None)
    if options:
        cause = f"the option {next(iter(options))!r} does not apply to polygons that are linked"
        raise InputError(cause, fix="Leave it out, or give a file with --boundaries")
    # What was done to link them is in the run's report.
    return replace(stored, note=note or stored.note, steps=[], warnings=[])


def _stored_boundaries(source: Any, *, of_cube: bool) -> Path | None:
    """The boundaries in a run's folder, given that folder or, for ``of_cube``, one of its cubes."""
    path = _path_of(source)
    if path is None:
        return None
    if of_cube and path.name == "cube.zarr":
        path = path.parents[2] if path.parent.parent.name == "scenarios" else path.parent
    folders = (path / "boundaries", path)
    return next((folder for folder in folders if (folder / "boundaries.json").is_file()), None)
