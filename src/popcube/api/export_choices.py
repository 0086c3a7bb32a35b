"""Check what an export asks for, before any work is done."""

from pathlib import Path
from typing import Any, get_args

import xarray as xr

from popcube.api.placing import path_of
from popcube.cube.record import fingerprint
from popcube.errors import InputError, choose_from
from popcube.exports.columns import Names
from popcube.exports.formats import FORMATS, suffix_of
from popcube.exports.layouts import Layout
from popcube.exports.writing import Arrangement
from popcube.store.replace import is_written_by_run, local_path


def refuse_own_input(out: Path, *inputs: Any) -> None:
    """Refuse to write over a file that is being read."""
    if out in map(path_of, inputs):
        raise InputError("the output would replace an input", file=out, fix="Choose another name")
    for folder in out.parents:
        if (folder / "zarr.json").is_file():
            raise InputError(f"this lies inside the cube {folder}", file=out, fix="Write elsewhere")
        if is_written_by_run(out, folder):
            fix = f"Choose another name, such as {folder / f'my_{out.name}'}"
            raise InputError("this is one of the run's own files", file=out, fix=fix)


def refuse_recorded_input(out: Path, cube: xr.Dataset) -> None:
    """Refuse to write over a file that the cube was made from, wherever that now lies."""
    known = {
        each.get("sha256") for each in cube.attrs.get("inputs", ()) if each.get("file") == out.name
    }
    if known and out.is_file() and fingerprint(out)["sha256"] in known:
        cause = "the cube was made from this file, so it is not overwritten"
        raise InputError(cause, file=out, fix="Choose another name")


def need_onto(onto: Any) -> None:
    """Nobody is unreached unless there are shapes to reach them."""
    if onto is None:
        cause = "the option 'unreached' needs other polygons or points"
        raise InputError(cause, fix="Give --onto, or leave it out")


def check_unreached(file: str | Path, onto: Any, out: str | Path, *inputs: Any) -> None:
    """Refuse a file that cannot hold the people under none of ``onto``."""
    need_onto(onto)
    refuse_own_input(local_path(file), *inputs)
    if FORMATS[suffix_of(file)].kind not in ("layer", "table") or local_path(file) == local_path(
        out
    ):
        fix = "Name another file, such as unreached.csv or unreached.gpkg"
        raise InputError("the unreached need a table or a layer of their own", file=file, fix=fix)


def check_format(out: str | Path, how: Arrangement, onto: Any, *, for_raster: bool) -> None:
    """Refuse options that the format of ``out`` has no use for."""
    form = FORMATS[suffix_of(out)]
    if form.kind in ("array", "raster") and how != Arrangement():
        cause = f"{form.title} holds arrays, so it has no layout and no column names"
        raise InputError(cause, file=out, fix="Leave out --layout, --names and --no-cells")
    if form.kind == "raster" and onto is not None:
        raise InputError("a raster holds cells, not shapes", file=out, fix="Leave out --onto")
    if form.kind != "raster" and for_raster:
        fix = "Write a .tif, or leave out --band and --cell-km"
        raise InputError(f"{form.title} has no bands and no cells", file=out, fix=fix)


def arrangement(layout: Layout | None, names: Names, cells: bool) -> Arrangement:
    """How a table is to be laid out."""
    if names not in get_args(Names):
        fix = choose_from(names, get_args(Names))
        raise InputError(f"{names!r} is no set of column names", fix=fix)
    return Arrangement(layout, names, cells)
