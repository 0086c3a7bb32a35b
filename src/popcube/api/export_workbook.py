"""The export of every level at once, as HDX's workbook."""

from pathlib import Path
from typing import Any

import xarray as xr

from popcube.api.placing import linked_shapes, run_of
from popcube.errors import InputError, in_file
from popcube.exports.about import about_cube
from popcube.exports.formats import suffix_of
from popcube.exports.output import Output
from popcube.summary.formulas import Selection


def wants_workbook(
    out: str | Path, level: str | None, names: str, onto: Any, gazetteer: Any
) -> bool:
    """Whether the options ask for it. Those that ask for part of it are refused."""
    if level != "all" and gazetteer is None:
        return False
    if (level, names, suffix_of(out)) != ("all", "cod-ps", ".xlsx") or onto is not None:
        cause = (
            "every level at once, and a gazetteer, are for HDX's workbook of the cube's own areas"
        )
        raise InputError(cause, file=out, fix="Write an .xlsx with --names cod-ps --level all")
    return True


def write_cod_ps(
    cube: xr.Dataset,
    selection: Selection,
    path: Path,
    boundaries: Any,
    gazetteer: Any,
    options: dict[str, Any],
) -> list[str]:
    """Write it, and return any warnings."""
    from popcube.exports.cod_ps import write_workbook
    from popcube.geo.p_codes import coded_units

    linked, run, said = None, run_of(cube), []
    if boundaries is not None or (run and (run / "boundaries").is_dir()):
        linked = linked_shapes(None, cube, boundaries, None, None, options)[0]
        said = linked.warnings
    units, warnings = coded_units(cube, linked, gazetteer)
    with in_file(path):
        write_workbook(cube, units, selection, Output(path, about_cube(cube)))
    return [*said, *warnings]
