"""Broad and open age groups, split by a larger area's ages (Leddy 2017, eq. 9 and 10)."""

from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from popcube.cube.ages import age_coords, age_label
from popcube.cube.counts import are_whole, by_age, with_counts
from popcube.cube.matching import find_areas, refuse_repeats
from popcube.cube.record import record, source_name, with_input
from popcube.cube.schema import TOTAL
from popcube.cube.variables import without_dimension
from popcube.errors import InputError, in_file, listing
from popcube.kernels.groups import divide
from popcube.kernels.rounding import apportion
from popcube.preparation.figures import Table, edges_of, for_sexes, nearest, read_figures


def split_ages(
    cube: xr.Dataset,
    *,
    table: Table,
    width: Annotated[int, Field(ge=1)] = 5,
    open_age: Annotated[int, Field(ge=1)] | None = None,
    level: str | None = None,
    year: int | None = None,
    read: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Split every age group that ``table`` divides further, in the proportions of the table.

    The table gives ages for the areas' parents or for the country, and each census takes its
    nearest year. Groups are cut at multiples of ``width``, up to ``open_age``, and keep their
    totals.
    """
    with in_file(table):
        latest = int(cube["year"].values[-1])
        figures = read_figures(table, year=year, only_year=latest, read=read)
        if figures.ages is None:
            raise InputError("the table has no ages", fix="Give people by the finer age groups")
        parent, source = _pattern_rows(cube, figures.areas["area"].to_numpy(object), level)
        columns = [nearest(figures.years, census) for census in cube["year"].values]
        pattern = for_sexes(figures, cube)[:, columns]
        given, counts = edges_of(figures.ages), by_age(cube)
        cuts = np.isfinite(given) & (np.nan_to_num(given, posinf=0) % width == 0)
        cuts &= given <= (open_age or np.inf)
        integer = are_whole(counts)
        parts, ages, split = [], [], []
        for age, (start, end) in enumerate(pairwise(edges_of(cube["age"].values))):
            inner = np.flatnonzero(cuts & (given > start) & (given < end))
            if not len(inner) or start not in given or end not in given:
                parts.append(counts[..., age, None])
                ages.append(cube["age"].values[age])
                continue
            first, last = np.searchsorted(given, [start, end])
            weights = np.add.reduceat(pattern[..., :last], [first, *inner], axis=-1)
            weights = np.where(weights.any(-1, keepdims=True), weights, weights.sum(0))[parent]
            weights = np.broadcast_to(weights, (*counts.shape[:3], weights.shape[-1]))
            shares = divide(weights, weights.sum(-1, keepdims=True), 1 / weights.shape[-1])
            totals = counts[..., age]
            parts.append(apportion(totals, shares) if integer else totals[..., None] * shares)
            ages += [age_label(int(x), y) for x, y in pairwise([start, *given[inner], end])]
            split.append(cube["age"].values[age])
        if not split:
            raise InputError(
                f"the ages {listing(figures.ages)} split none of the cube's "
                f"{listing(cube['age'].values)} at a multiple of {width}",
                fix="Give finer groups that cover a whole group of the cube, or a smaller width",
            )
    finer = without_dimension(cube, "age").assign_coords(age_coords(ages))
    step = (
        f"Split ages {listing(split, most=8)} in the proportions of {source} in "
        f"{source_name(table)}, making {len(ages)} groups up to {ages[-1]}."
    )
    finer = with_input(with_counts(finer, np.concatenate(parts, axis=-1)), table)
    return record(finer, steps=[step], warnings=figures.warnings)


def _pattern_rows(cube: xr.Dataset, named: np.ndarray, level: str | None) -> tuple[np.ndarray, str]:
    """Each area's row of the table, and what to call that level. A table of one area serves all."""
    if len(named) == 1 and level is None:
        return np.zeros(cube.sizes["area"], np.intp), "the whole" if named[0] == TOTAL else named[0]
    found = find_areas(cube, named, level, upward=True)
    refuse_repeats(named, found.positions)
    if len(absent := np.delete(found.groups.labels, found.positions)):
        raise InputError(
            f"there are no ages for {found.level} {listing(absent)}",
            fix=f"Give every {found.level}, or the whole country alone",
        )
    return np.argsort(found.positions)[found.groups.index], f"each {found.level}"
