"""People per cell, as a Cloud Optimized GeoTIFF that sums to the cube."""

from pathlib import Path

import numpy as np
import shapely
import xarray as xr

from popcube import progress
from popcube.cube.ages import age_bounds, age_label
from popcube.errors import InputError, listing
from popcube.evaluation.headcounts import Headcounts
from popcube.exports.about import About
from popcube.exports.columns import count_name, indicator_name
from popcube.exports.views import Choice
from popcube.geo.boundaries import Boundaries
from popcube.geo.gridding import grid_for, gridded, people_by_block
from popcube.geo.join import on_polygons
from popcube.geo.rasters import write_cog
from popcube.geo.surfaces import RasterSurface, placing_note
from popcube.indicators.formulas import available, indicator_set
from popcube.store.replace import replacing_file

_MOST_CELLS = 20_000_000_000
_MOST_BANDS = 1000


def write_raster(
    cube: xr.Dataset,
    boundaries: Boundaries,
    choice: Choice,
    out: Path,
    about: About,
    cell_km: float | None = None,
) -> tuple[list[str], list[str]]:
    """Write a band for each year of the chosen people, and then of each indicator.

    Returns the steps taken and the warnings.
    """
    _check_cell(cell_km, boundaries)
    placed, polygons = on_polygons(cube, boundaries)
    shapes = polygons.geometry.loc[placed["area"].values].to_numpy()
    people = _bands(placed.compute(), choice)
    grid, origin = grid_for(shapes, boundaries.surface, cell_km)
    if grid.width * grid.height > _MOST_CELLS or len(people) > _MOST_BANDS:
        cause = f"this makes {len(people):,} bands of {grid.width:,} by {grid.height:,} cells"
        raise InputError(cause, file=out, fix="Choose larger cells, or fewer years and bands")
    about = about.adding(placing_note(boundaries.surface))
    tags = {"TIFFTAG_DOCUMENTNAME": about.title, "TIFFTAG_IMAGEDESCRIPTION": about.text}
    counts = np.array(list(people.values()), dtype=float)
    with progress.task(f"Writing {out.name}"), replacing_file(out) as aside:
        blocks = people_by_block(gridded(shapes, boundaries.surface, grid, origin), counts)
        write_cog(aside, grid, blocks, bands=list(people), tags=tags | {"UNITS": "people per cell"})
    lost = shapely.is_missing(shapes)
    steps = [
        placing_note(boundaries.surface),
        f"Spread {counts[0, ~lost].sum():,.0f} people over {grid.width:,} by {grid.height:,} "
        f"cells. Bands: {listing(people)}.",
    ]
    missing = (
        f"The raster lacks {counts[0, lost].sum():,.0f} people, whose areas have no geometry: "
        f"{listing(placed['area'].values[lost])}."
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


def _bands(cube: xr.Dataset, choice: Choice) -> dict[str, np.ndarray]:
    """Each band's people in each polygon, by the band's name."""
    counts = Headcounts(cube)
    measures = {count_name(choice.sex, choice.ages): counts.people(choice.ages, choice.sex)}
    for band in choice.indicators:
        measures |= _measures(counts, band, choice)
    return {
        f"{name}_{year}": values.isel(year=position).values
        for name, values in measures.items()
        for position, year in enumerate(cube["year"].values)
    }


def _measures(counts: Headcounts, band: str, choice: Choice) -> dict[str, xr.Variable]:
    """A sex, a range of ages, `cells` for every sex and age, or any indicator that is a count."""
    cube = counts.cube
    sexes, groups = cube["sex"].values, cube["age"].values
    if band == "cells":
        return {count_name(sex, age): counts.people(age, sex) for sex in sexes for age in groups}
    if band in sexes:
        return {band: counts.people(None, band)}
    asked = f"ages:{age_label(*age_bounds(band))}" if band[:1].isdigit() else band
    ((name, values),) = indicator_set(cube, [asked], norms=choice.norms).items()
    known = available(cube, norms=choice.norms)
    if not (known[name].is_count if name in known else values.attrs["units"] == "persons"):
        fix = "Ask for counts, such as 0-4, female, female:15-49 or cells"
        raise InputError(f"{name} is no count, so it cannot be spread over cells", fix=fix)
    return {indicator_name(name): values.variable}
