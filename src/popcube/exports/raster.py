"""Spread a summary's counts over the cells of a grid, which then sums to the cube."""

from dataclasses import replace

import numpy as np
import shapely

from popcube.errors import InputError, listing
from popcube.exports.columns import count_name, indicator_name
from popcube.exports.files import write
from popcube.exports.output import Format, Output
from popcube.geo.boundaries import Boundaries
from popcube.geo.gridding import grid_for, gridded, people_by_block
from popcube.geo.places import Places
from popcube.geo.surfaces import RasterSurface, placing_note
from popcube.preparation.headcounts import Group
from popcube.summary.dataset import summary_of
from popcube.summary.formulas import Selection

_MOST_CELLS = 20_000_000_000
_MOST_BANDS = 1000


def write_raster(
    places: Places, selection: Selection, output: Output, form: Format, cell_km: float | None
) -> tuple[list[str], list[str]]:
    """Write a band for each year of the chosen people, and then of each indicator.

    Returns the steps taken and the warnings.
    """
    boundaries, held = places.boundaries, ~places.empty
    assert boundaries is not None
    _check_cell(cell_km, boundaries)
    shapes, people = places.shapes[held], _bands(places, selection)
    grid, origin = grid_for(shapes, boundaries.surface, cell_km)
    if grid.width * grid.height > _MOST_CELLS or len(people) > _MOST_BANDS:
        cause = f"this makes {len(people):,} bands of {grid.width:,} by {grid.height:,} cells"
        raise InputError(cause, fix="Choose larger cells, or fewer years and bands")
    about = output.about.adding(placing_note(boundaries.surface))
    counts = np.array(list(people.values()), dtype=float)[:, held]
    blocks = people_by_block(gridded(shapes, boundaries.surface, grid, origin), counts)
    write((grid, blocks, list(people)), output._replace(about=about), form)
    lost = shapely.is_missing(shapes)
    steps = [
        placing_note(boundaries.surface),
        f"Spread {counts[0, ~lost].sum():,.0f} people over {grid.width:,} by {grid.height:,} "
        f"cells. Bands: {listing(people)}.",
    ]
    missing = (
        f"The raster lacks {counts[0, lost].sum():,.0f} people, whose areas have no geometry: "
        f"{listing(places.labels.index[held][lost])}."
    )
    return steps, [missing] if lost.any() else []


def _check_cell(cell_km: float | None, boundaries: Boundaries) -> None:
    if cell_km is None:
        return
    if isinstance(boundaries.surface, RasterSurface):
        fix = "Leave out --cell-km, or spread people evenly with --surface none"
        raise InputError("the cells are those of the surface", place="cell_km", fix=fix)
    if not (isinstance(cell_km, int | float) and 0.001 <= cell_km <= 1000):
        fix = "Give kilometres, from 0.001 to 1,000"
        raise InputError(f"the size is {cell_km!r}", place="cell_km", fix=fix)


def _bands(places: Places, selection: Selection) -> dict[str, np.ndarray]:
    """A band is a sex, a range of ages, `cells` for every sex and age, or any count."""
    sexes, groups = (places.areas[dim].values for dim in ("sex", "age"))
    asked = [f"ages:{band}" if band[:1].isdigit() else band for band in selection.indicators]
    cells = {count_name(s, a): Group(a, s) for s in sexes for a in groups if "cells" in asked}
    names = [band for band in asked if band not in ("cells", "total")]
    summary = summary_of(places, replace(selection, indicators=names, parts=cells, bounds=False))
    bands: dict[str, np.ndarray] = {}
    for name, values in summary.compute().data_vars.variables.items():
        if values.attrs["kind"] == "rate":
            fix = "Ask for counts, such as 0-4, female, female:15-49 or cells"
            raise InputError(f"{name} is no count, so it cannot be spread over cells", fix=fix)
        stem = count_name(selection.sex, selection.ages) if name == "population" else str(name)
        years = (f"{indicator_name(stem)}_{year}" for year in summary["year"].values)
        bands |= dict(zip(years, values.values.T, strict=True))
    return bands
