"""Counts that a cube needs and no table gives."""

from itertools import pairwise

import numpy as np

from popcube.cube.redrawn import CROSSWALK, redrawn_areas
from popcube.errors import InputError, listing, near_matches
from popcube.tables.areas.places import Level
from popcube.tables.assembly.sexes_and_ages import Tabulation
from popcube.tables.reading import Reading, amount, many, option


def settle_missing(grids: list[Tabulation], levels: list[Level], reading: Reading) -> np.ndarray:
    """Refuse missing counts, or make them zero, or drop their areas. Gives the areas to keep.

    Each of ``grids`` has a row for every area.
    """
    lacking = np.any([np.isnan(x.counts[:, :, :-1]).any(axis=(1, 2, 3)) for x in grids], axis=0)
    if lacking.any():
        _report(grids, levels, lacking, reading)
    for grid in grids:
        np.nan_to_num(grid.counts, copy=False)
    return ~lacking | (reading.options.missing == "zero")


def _report(
    grids: list[Tabulation], levels: list[Level], lacking: np.ndarray, reading: Reading
) -> None:
    areas, policy = levels[-1], reading.options.missing
    label = np.where(areas.code == areas.name, areas.code, areas.code + " " + areas.name)
    totals = dict(sorted(pair for grid in grids for pair in _totals(grid).items()))
    gap = _first_gap(grids, label)
    fault = gap or _absent_areas(totals, label)
    blank = next((grid for grid in grids if grid.blank), None)
    fault += f"; {blank.blank}" if blank else ""
    redrawn = None if blank or gap else _redrawn(totals, levels)
    if policy == "refuse" or (policy == "drop" and lacking.all()):
        fix = f"Complete the table, or give {option('missing', 'zero')} if no one is there"
        fix += ", or --missing drop to leave out such areas and their people" * (not lacking.all())
        raise InputError(
            f"{fault}: {redrawn}" if redrawn else fault,
            file=blank.file if blank else None,
            fix=CROSSWALK if redrawn else fix,
        )
    if redrawn:
        reading.warn(f"{redrawn}, so these areas' trends are false. {CROSSWALK}.", "decision")
    if policy == "zero":
        reading.warn(f"Missing counts were read as zero: {fault}.", "decision")
        return
    people = listing(f"{amount(np.nansum(x[lacking]))} in {year}" for year, x in totals.items())
    reading.warn(
        f"Left out {many(int(lacking.sum()), 'area')} with missing counts "
        f"({listing(label[lacking])}) and their people: {people}.",
        "decision",
    )


def _totals(grid: Tabulation) -> dict[str, np.ndarray]:
    """Each year's people by area; NaN where an area has no count at all."""
    absent = np.isnan(grid.counts[:, :, :-1]).all(axis=(1, 2))
    people = np.where(absent, np.nan, np.nansum(grid.counts, axis=(1, 2)))
    return dict(zip(grid.years, people.T, strict=True))


def _absent_areas(totals: dict[str, np.ndarray], label: np.ndarray) -> str:
    ever_absent = np.isnan(list(totals.values())).any(axis=0)
    for year, people in totals.items():
        if (absent := np.isnan(people)).any():
            first = label[absent][0]
            near = near_matches(first, label[ever_absent & ~absent], most=1)
            hint = f" (is {first} the same as {near[0]}?)" if near else ""
            return f"{year} has no counts for {listing(label[absent])}{hint}"
    return ""


def _first_gap(grids: list[Tabulation], label: np.ndarray) -> str:
    """The first missing cell of an area that has other counts in that year."""
    gaps = [np.isnan(grid.counts[:, :, :-1]) for grid in grids]
    gaps = [gap & ~gap.all(axis=(1, 2), keepdims=True) for gap in gaps]
    if not any(gap.any() for gap in gaps):
        return ""
    grid, missing = next(pair for pair in zip(grids, gaps, strict=True) if pair[1].any())
    area, sex, age, year = np.unravel_index(np.argmax(missing), missing.shape)
    count = sum(int(gap.sum()) for gap in gaps)
    return (
        f"there is no count for {label[area]}, {grid.sexes[sex]}, age {grid.ages[age]}, "
        f"{grid.years[year]}" + f" ({many(count, 'cell')} missing in all)" * (count > 1)
    )


def _redrawn(totals: dict[str, np.ndarray], levels: list[Level]) -> str | None:
    parents = levels[-2].code if len(levels) > 1 else None
    found = (redrawn_areas(levels[-1].name, parents, *pair) for pair in pairwise(totals.values()))
    return next(filter(None, found), None)
