"""Check what an export asks for, before any work is done."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, get_args

import xarray as xr

from popcube.api.inputs import Source
from popcube.api.placing import path_of
from popcube.cube.ages import age_bounds, age_label
from popcube.cube.hierarchy import grouping
from popcube.cube.time import parse_years
from popcube.errors import InputError, choose_from, in_file
from popcube.exports.columns import Names
from popcube.exports.formats import FORMATS, suffix_of
from popcube.exports.tables import Layout
from popcube.exports.views import Choice, check_choice
from popcube.indicators.formulas import refuse_summed_rates
from popcube.store.replace import local_path

Years: TypeAlias = str | int | Iterable[int] | None


def listed_names(names: str | Sequence[str]) -> list[str]:
    """Names given one by one, or with commas between."""
    parts = [names] if isinstance(names, str) else names
    return [name.strip() for part in parts for name in part.split(",")]


def refuse_own_input(out: Path, *inputs: Any) -> None:
    """Refuse to write over a file that is being read."""
    if out in map(path_of, inputs):
        raise InputError("the output would replace an input", file=out, fix="Choose another name")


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


def check_format(
    out: str | Path, choice: Choice, layout: Layout | None, onto: Any, *, for_raster: bool
) -> None:
    """Refuse options that the format of ``out`` has no use for."""
    form = FORMATS[suffix_of(out)]
    if form.kind in ("array", "raster") and (layout or choice.names != "plain" or not choice.cells):
        cause = f"{form.title} holds arrays, so it has no layout and no column names"
        raise InputError(cause, file=out, fix="Leave out --layout, --names and --no-cells")
    if form.kind == "raster" and onto is not None:
        raise InputError("a raster holds cells, not shapes", file=out, fix="Leave out --onto")
    if form.kind != "raster" and for_raster:
        fix = "Write a .tif, or leave out --band and --cell-km"
        raise InputError(f"{form.title} has no bands and no cells", file=out, fix=fix)


def choice_of(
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
    """Whom and what to write, checked against the cube."""
    if names not in get_args(Names):
        fix = choose_from(names, get_args(Names))
        raise InputError(f"{names!r} is no set of column names", fix=fix)
    asked = listed_names(indicators)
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
