"""``popcube check``: what is wrong with a census."""

from pathlib import Path
from typing import Any

import xarray as xr

from popcube.api.inputs import cube_of, is_stored
from popcube.cube.counts import year_position
from popcube.errors import InputError, in_file
from popcube.quality.assessment import Assessment, assess
from popcube.store.replace import replacing_file


def check(
    source: Any,
    out: str | Path | None = None,
    *,
    level: str | None = None,
    year: int | None = None,
    **options: Any,
) -> Assessment:
    """Judge the ages, sexes and growth of every area of a census.

    Parameters
    ----------
    source
        A table, a cube, a store or a run's folder. Of a projection, the launch census is checked.
    out
        An HTML page to write, with plots of the worst areas.
    level
        A higher level to check, or ``"total"``. By default the lowest is checked.
    year
        One census of several, or the year of a table that names none.
    **options
        For reading a table, as in ``ingest``.

    Returns
    -------
    Assessment
        Its ``findings`` and ``indices`` are DataFrames with the worst areas first.

    Examples
    --------
    >>> import popcube
    >>> assessment = popcube.check(popcube.example("census.csv"), year=2020)
    >>> len(assessment.indices)
    94
    """
    if out is not None and Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError("the page is HTML", file=out, fix="Give it a name that ends in .html")
    if year is not None and not (isinstance(source, xr.Dataset) or is_stored(source)):
        options["year"] = year
    cube = cube_of(source, **options)
    with in_file(source):
        if year is None and cube.attrs.get("launch_year") in cube.indexes["year"]:
            year = cube.attrs["launch_year"]
        if year is not None:
            cube = cube.isel(year=[year_position(cube, year)])
        assessment = assess(cube, level=level)
    if out is not None:
        from popcube.report.check_page import check_page

        name = Path(source).name if isinstance(source, str | Path) else None
        page = check_page(assessment, cube.attrs.get("title") or name)
        with replacing_file(out) as aside:
            aside.write_text(page, encoding="utf-8")
    return assessment
