"""``popcube check``: what is wrong with a census."""

from pathlib import Path
from typing import Any

import xarray as xr

from popcube.api.ingest import load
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
    """Judge the age, sex and growth of every area of ``level``; write a page to ``out`` if given.

    ``source`` is a cube, a store, a run's folder or a table. ``year`` picks one census, or names
    the year of a table that has none; of a projection, the launch census is checked. Other options
    are those of ``ingest``.
    """
    if out is not None and Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError("the page is HTML", file=out, fix="Give it a name that ends in .html")
    is_cube = isinstance(source, xr.Dataset) or (
        isinstance(source, str | Path) and (Path(source).is_dir() or "://" in str(source))
    )
    if year is not None and not is_cube:
        options["year"] = year
    cube = load(source, **options)
    with in_file(source):
        year = year or cube.attrs.get("launch_year")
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
