"""Find a cube's polygons and surface, and link its areas to the shapes that a call asks for."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from popcube.api.inputs import stored
from popcube.cube.hierarchy import levels
from popcube.errors import InputError, choose_from, file_of, in_file
from popcube.options import option_names, refuse_unknown
from popcube.store.replace import local_path

if TYPE_CHECKING:
    from popcube.geo.boundaries import Boundaries

# The options about other shapes, and what `apportioned` calls them.
ONTO_OPTIONS = {
    "onto_key": "key",
    "onto_layer": "layer",
    "onto_crs": "crs",
    "outside": "outside",
    "overlap": "overlap",
    "radius_km": "radius_km",
}


def shape_options(options: dict[str, Any], call: Any, *, drawn: bool = True) -> dict[str, Any]:
    """The options of a public ``call`` that are about polygons, and have a value."""
    if options:
        from popcube.geo.boundaries import link

        known = dict.fromkeys([*option_names(call), *option_names(link), *ONTO_OPTIONS])
        refuse_unknown(options, list(known), call.__name__)
    given = {name: value for name, value in options.items() if value is not None}
    if given and not drawn:
        cause = f"the option {next(iter(given))!r} is about polygons, and none are given"
        raise InputError(cause, fix="Give --boundaries, or leave it out")
    return given


def linked_shapes(
    source: Any,
    cube: xr.Dataset,
    boundaries: Any,
    onto: Any,
    level: str | None,
    options: dict[str, Any],
) -> tuple["Boundaries", "Boundaries"]:
    """The cube's areas linked to their own polygons; and to ``onto``, or else the same again."""
    from popcube.geo.overlay import apportioned

    overlay = {ONTO_OPTIONS[name]: value for name, value in options.items() if name in ONTO_OPTIONS}
    linking = {name: value for name, value in options.items() if name not in ONTO_OPTIONS}
    if onto is None and overlay:
        name = next(name for name in options if name in ONTO_OPTIONS)
        cause = f"the option {name!r} needs other polygons or points"
        raise InputError(cause, fix="Give --onto, or leave it out")
    if onto is not None and level not in (None, "area", levels(cube)[0]):
        cause = "the polygons to apportion to are a level of their own"
        raise InputError(cause, fix="Leave out --level")
    own = _own_polygons(source, cube, boundaries, linking)
    if level is None and own.level != levels(cube)[0]:
        summed = f"The polygons draw the level {own.level}, so the cube was summed to it."
        own = replace(own, warnings=[*own.warnings, summed])
    return own, own if onto is None else apportioned(own, onto, **overlay)


def _own_polygons(
    source: Any, cube: xr.Dataset, given: Any, options: dict[str, Any]
) -> "Boundaries":
    from popcube.geo.boundaries import Boundaries, link

    if isinstance(given, Boundaries):
        return _adjusted(given, options)
    if given is not None:
        if folder := _boundaries_in(path_of(given)):
            return _adjusted(_at_own_level(cube, folder), options)
        return link(cube, given, **options)
    if folder := _boundaries_in(run_of(cube)):
        return _adjusted(_at_own_level(cube, folder), options)
    raise InputError(
        "this needs polygons, and the cube is not part of a run that has them",
        file=file_of(source),
        fix="Give them with --boundaries FILE (in Python, boundaries=), or write a table",
    )


def _at_own_level(cube: xr.Dataset, folder: Path) -> "Boundaries":
    """A run's polygons; dissolved, if the cube was summed above the level that they draw."""
    import pandas as pd

    from popcube.geo.boundaries import load_boundaries
    from popcube.geo.join import on_polygons

    linked, level = load_boundaries(folder), levels(cube)[0]
    if linked.level in levels(cube) or not (folder.parent / "cube.zarr").is_dir():
        return linked
    own = stored(folder.parent)
    if level == levels(own)[0]:
        return linked
    polygons = on_polygons(own.drop_vars(list(own.data_vars)), linked, level=level)[1]
    links = pd.DataFrame({"area": polygons.index, "polygon": polygons.index}, dtype=object)
    polygons, links = polygons[["name", "geometry"]], links.assign(weight=1.0, land=1.0)
    return replace(linked, polygons=polygons, links=links, level=level, dissolved={})


def scenario_in(source: Any, name: str | None) -> Any:
    """The store of a run's scenario, given the run's folder or one of its cubes."""
    if name is None:
        return source
    path = path_of(source)
    folders = [] if path is None else [path, *path.parents][: 4 if path.name == "cube.zarr" else 1]
    run = next((folder for folder in folders if (folder / "run.json").is_file()), None)
    if run is None:
        cause = f"only a run has scenarios such as {name!r}"
        raise InputError(cause, file=file_of(source), fix="Give the run's folder, or no scenario")
    try:
        listed = json.loads((run / "run.json").read_bytes())["scenarios"]
        stores = {each["name"]: run / each["cube"] for each in listed}
    except (ValueError, LookupError, TypeError) as error:
        cause = f"this is damaged ({error})"
        raise InputError(cause, file=run / "run.json", fix="Make the run again") from None
    if name not in stores:
        raise InputError(f"there is no scenario {name!r}", file=run, fix=choose_from(name, stores))
    return stores[name]


def _adjusted(linked: "Boundaries", options: dict[str, Any]) -> "Boundaries":
    """Polygons that are linked already, with another note or surface."""
    from popcube.geo.surface_checks import checked_on
    from popcube.geo.surfaces import optional_surface

    about_surface = ("surface_weight", "surface_layer", "surface_crs", "surface_note")
    if others := [name for name in options if name not in ("note", "surface", *about_surface)]:
        cause = f"the option {others[0]!r} does not apply to polygons that are linked"
        onto = f"; for those of --onto, use --onto-{others[0]}" * (
            f"onto_{others[0]}" in ONTO_OPTIONS
        )
        raise InputError(cause, fix=f"Leave it out, or give a file with --boundaries{onto}")
    reading = {name.removeprefix("surface_"): options.get(name) for name in about_surface}
    surface, warnings = optional_surface(options.get("surface"), **reading)
    if surface is not None:
        with in_file(options["surface"]):
            warnings += checked_on(surface, linked.inhabited)
    elif options.get("surface") is None:
        surface = linked.surface
    # What was done to link them is in the run's report.
    note = options.get("note") or linked.note
    return replace(linked, note=note, surface=surface, steps=[], warnings=warnings)


def path_of(source: Any) -> Path | None:
    """Where a source lies, if it is a local file or folder."""
    named = isinstance(source, str | Path) and "://" not in str(source)
    return local_path(source) if named else None


def run_of(cube: xr.Dataset) -> Path | None:
    """The folder of the run that a cube was opened from, if it may be one."""
    # xarray's operations drop a Dataset's encoding, but keep that of a coordinate.
    path = path_of((cube.encoding or cube["age_start"].encoding).get("source"))
    if path is None or path.name != "cube.zarr":
        return None
    return path.parents[2] if path.parent.parent.name == "scenarios" else path.parent


def _boundaries_in(path: Path | None) -> Path | None:
    folders = () if path is None else (path / "boundaries", path)
    return next((folder for folder in folders if (folder / "boundaries.json").is_file()), None)
