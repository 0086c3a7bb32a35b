"""Areas prorated to their parents' figures (Leddy 2017, "Subnational Bases", "Trend Methods")."""

import datetime as dt
from typing import Any, Literal

import numpy as np
import xarray as xr

from popcube.cube.counts import are_whole, by_age, with_censuses, year_position
from popcube.cube.matching import Named, find_areas, refuse_repeats
from popcube.cube.record import record, source_name, with_input
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, in_file, listing
from popcube.kernels.groups import sum_by
from popcube.kernels.margins import block_sums, fill_blocks, fit_to_parents
from popcube.plain_words import Explained
from popcube.preparation.figures import Table, nearest, only_year, read_figures, to_blocks


def prorate(
    cube: xr.Dataset,
    *,
    table: Table,
    level: str | None = None,
    year: int | None = None,
    date: dt.date | None = None,
    base: int | None = None,
    trust: Literal["parents", "areas"] = "parents",
    read: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Scale areas to the figures that ``table`` gives for their parents, or for the country.

    Each area keeps its share of its parent; sexes and ages are raked to those in the table. A year
    that the cube lacks is added, from the census ``base`` or else the nearest. In a year that it
    has, ``trust="areas"`` changes nothing and only reports the differences.
    """
    year = year or (date.year if date else None)
    known = cube["year"].values.tolist()
    source = None if base is None else year_position(cube, base)
    counts = by_age(cube).reshape(cube.sizes["area"], len(known), -1)
    censuses = {own: counts[:, position] for position, own in enumerate(known)}
    with in_file(table):
        figures = read_figures(table, year=year, only_year=only_year(cube), read=read)
        named = find_areas(cube, figures.areas["area"], level, upward=True)
        refuse_repeats(figures.areas["area"], named.positions)
        blocks = to_blocks(figures, cube)
        integer, parent = are_whole(counts, blocks.counts), named.groups.index
        cube = record(with_input(cube, table), warnings=figures.warnings)
        what = "the whole" if named.level == TOTAL else f"each {named.level}"
        what += f" in {source_name(table)}"

        for column, target_year in enumerate(figures.years):
            is_new = target_year not in known
            start = source if is_new and source is not None else nearest(known, target_year)
            seed = block_sums(counts[:, start], blocks.of_cell)
            held = sum_by(seed, parent, len(named.groups.labels))
            targets = held.astype(np.float64)
            targets[named.positions] = blocks.counts[:, column]
            gaps = differences(held, targets, named.groups.labels)
            if not is_new and gaps is None:
                cube = record(cube, checks=[f"In {target_year} the areas sum to {what}."])
                continue
            if not is_new and trust == "areas":
                warning = f"In {target_year} the areas were kept, but do not sum to {what}: {gaps}."
                cube = record(cube, warnings=[warning])
                continue
            _refuse_gaps(named, held, targets, is_new, known[start])
            fitted = fit_to_parents(seed, parent, targets, integer=integer)
            censuses[target_year] = fill_blocks(
                fitted, counts[:, start], parent, blocks.of_cell, integer=integer
            )
            if is_new:
                step = (
                    f"Made {target_year} by prorating the areas of {known[start]} to {what}: "
                    f"{targets.sum():,.0f} people."
                )
                cube = record(cube, steps=[step], warnings=[not_counted(target_year, known[start])])
            else:
                step = f"Prorated the areas of {target_year} to {what}. They differed: {gaps}."
                cube = record(cube, steps=[step])
    return with_censuses(cube, censuses, date)


def differences(areas: np.ndarray, parents: np.ndarray, labels: np.ndarray) -> str | None:
    """How areas' sums differ from their parents' figures, both (parent, block); None if not."""
    off = np.abs(areas - parents).sum(1)
    worst = np.argsort(-off, kind="stable")[: np.count_nonzero(off > 1e-3)]
    if not len(worst):
        return None
    net = (areas - parents).sum(1)
    named = (
        f"{labels[i]} ({net[i]:+,.0f}{'' if abs(net[i]) > 0.5 else ' in total'})" for i in worst
    )
    return f"{areas.sum():,.0f} people against {parents.sum():,.0f}, in {listing(named)}"


def not_counted(year: int, base: int) -> str:
    """The warning for a census that is known only for parents."""
    return Explained(
        f"The areas were not counted one by one in {year}: each has its {base} share of its "
        "parent, so all areas of a parent show the same trend."
    )


def _refuse_gaps(
    named: Named, held: np.ndarray, targets: np.ndarray, is_new: bool, base: int
) -> None:
    labels = named.groups.labels
    if is_new and len(absent := np.delete(labels, named.positions)):
        raise InputError(
            f"there is no figure for {named.level} {listing(absent)}",
            fix=f"A year that the cube lacks needs every {named.level}; write 0 for nobody",
        )
    if (empty := (held.sum(1) == 0) & (targets.sum(1) > 0)).any():
        raise InputError(
            f"{named.level} {listing(labels[empty])} has nobody in {base} to prorate",
            fix="Name another census with the option base, or use the step subdivide",
        )
