"""``popcube project``."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from popcube.api.ingest import load
from popcube.catalog.controls import load_controls
from popcube.cube.record import record
from popcube.errors import InputError, in_file
from popcube.kernels.tables import Rounding
from popcube.methods import project as methods
from popcube.store.cubes import check_output, open_cube, save_cube

Input: TypeAlias = str | Path | xr.Dataset | pd.DataFrame


def project(
    census: Input,
    *,
    method: str,
    years: str | int | Iterable[int],
    controls: Input | Sequence[Input] | None = None,
    totals: str | None = None,
    structure: str | None = None,
    fractional: bool = False,
    rounding: Rounding = "controlled",
    intervals: bool = False,
    out: str | Path | None = None,
    **options: Any,
) -> xr.Dataset:
    """Project every area of ``census``, a table or a cube, from its last date to ``years``.

    ``controls`` are tables or cubes that the result must sum to. ``totals`` and ``structure``
    replace either part of the method, and other keywords are its options (docs/methods.md).
    The cube is lazy. With ``out`` it is written there, and the stored cube is returned.
    """
    if out is not None:
        check_output(out)
    if not isinstance(options.get("dates", {}), Mapping):
        raise InputError(f"{method} has no option 'dates'", fix="A year means 1 July")
    cube = load_census(census)
    with _reading_options_belong("in a catalog's [[controls]]"):
        tables, inputs = load_controls(controls)
    with in_file(census):
        projected = methods.project(
            record(cube, inputs=inputs),
            method=method,
            years=years,
            controls=tables,
            totals=totals,
            structure=structure,
            fractional=fractional,
            rounding=rounding,
            **options,
        )
        if intervals:
            from popcube.evaluation.intervals import add_intervals

            projected = add_intervals(projected, cube)
        if out is None:
            return projected
        save_cube(projected, out)
    return open_cube(out)


def load_census(census: Input) -> xr.Dataset:
    """The input of a command that takes no options for reading."""
    with _reading_options_belong("to `popcube ingest`: run that first, and give its cube here"):
        return load(census)


@contextmanager
def _reading_options_belong(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.fix and re.search(r"(?<!\w)--[a-z]", error.fix):
            error.fix = f"{error.fix.rstrip('.')}. Options for reading belong {where}"
        raise
