"""Sexes and ages for areas that have only totals, from the larger areas that hold them.

Leddy (2017), "Age Groups by Sex" and "Urban-Rural Population Age Group Distributions by Sex".
"""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from popcube.cube.counts import are_whole, by_age, with_censuses
from popcube.cube.hierarchy import aggregate, levels
from popcube.cube.matching import find_areas, positions_in, spellings_of
from popcube.cube.record import record, source_name, with_input
from popcube.cube.schema import TOTAL
from popcube.cube.variables import without_dimension
from popcube.errors import InputError, in_file, listing
from popcube.kernels.groups import sum_by
from popcube.kernels.margins import block_sums, fill_blocks, fit_to_parents
from popcube.preparation.figures import (
    Figures,
    Table,
    nearest,
    only_year,
    read_figures,
    to_blocks,
    to_figures,
)
from popcube.preparation.prorating import differences, not_counted
from popcube.tables import parse_sex, read_frame

_STRATA = ["urban", "rural"]


def subdivide(
    cube: xr.Dataset,
    *,
    table: Table,
    level: str = "area",
    year: int | None = None,
    trust: Literal["parents", "areas"] = "areas",
    read: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Replace the cube's areas by the smaller ones of ``table``, whose ``parent`` names them.

    The table gives totals, by sex or broad ages if known, and each area takes the rest of its
    pattern from its parent. Where the two disagree, ``trust`` says whose figures are kept. In a
    year that the table lacks, areas keep their share of the parent; in one that the cube lacks,
    the nearest census gives the pattern. ``level`` names the new level.
    """
    with in_file(table):
        figures = read_figures(table, year=year, only_year=only_year(cube), read=read)
        cube, parent = _parents(cube, figures.areas)
        blocks = to_blocks(figures, cube)
        known, names = cube["year"].values.tolist(), cube["area"].values
        patterns = by_age(cube).reshape(len(names), len(known), -1)
        integer = are_whole(patterns, blocks.counts)
        censuses, checks, warnings = {}, [], list(figures.warnings)
        for census in sorted({*known, *figures.years}):
            own, theirs = nearest(figures.years, census), nearest(known, census)
            totals, pattern = blocks.counts[:, own], patterns[:, theirs]
            held, targets = sum_by(totals, parent, len(names)), block_sums(pattern, blocks.of_cell)
            gaps = differences(held, targets, names)
            if census not in known:
                warnings.append(f"The ages of {census} are those of {known[theirs]}, scaled.")
            elif census not in figures.years:
                warnings.append(not_counted(census, figures.years[own]))
            elif gaps is None:
                checks.append(f"In {census} the areas sum to their parents.")
            else:
                done = "kept" if trust == "areas" else "prorated"
                warnings.append(
                    f"In {census} the areas did not sum to their parents, and were {done}: {gaps}."
                )
            if census in known and gaps and (census not in figures.years or trust == "parents"):
                if (empty := (held.sum(1) == 0) & (targets.sum(1) > 0)).any():
                    raise InputError(
                        f"the areas of {listing(names[empty])} hold nobody to prorate",
                        fix="Give them their figures",
                    )
                totals = fit_to_parents(totals, parent, targets, integer=integer)
            censuses[census] = fill_blocks(
                totals, pattern[parent], parent, blocks.of_cell, integer=integer
            )
    step = (
        f"Gave the {len(parent):,} areas of {source_name(table)} the pattern by age"
        f"{'' if figures.sexes else ' and sex'} of their parents, {len(names):,} in all."
    )
    lower = with_censuses(_below(cube, figures.areas, parent, level), censuses)
    return record(with_input(lower, table), steps=[step], checks=checks, warnings=warnings)


def urban_rural(
    cube: xr.Dataset,
    *,
    table: Path | str | pd.DataFrame,
    threshold: Annotated[float, Field(gt=0)] = 500,
    level: str = "area",
) -> xr.Dataset:
    """Give the areas of ``table`` their mix of the cube's two areas, ``urban`` and ``rural``.

    A row gives ``urban`` and ``rural`` people; or ``population`` and ``land_km2``, and the area is
    then urban above ``threshold`` people per km². Totals are kept, by sex where given.
    """
    strata = positions_in(_STRATA, *spellings_of(cube, "area"))
    if (strata < 0).any() or cube.sizes["area"] != 2:
        raise InputError(
            f"the cube's areas are {listing(cube['area'].values)}",
            fix="This step needs a census of two areas, called urban and rural",
        )
    known = cube["year"].values.tolist()
    patterns = by_age(cube).reshape(2, len(known), -1)[strata]
    with in_file(table):
        parts, by_density = _strata(table, threshold, only_year(cube))
        areas, years = parts[0].areas, parts[0].years
        if lacking := sorted({*known} - {*years}):
            fix = "Add them, or leave that census out with the step select"
            raise InputError(f"the table has no rows for {listing(lacking)}", fix=fix)
        blocks = [to_blocks(part, cube) for part in parts]
    totals = np.concatenate([block.counts for block in blocks])
    stratum = np.repeat([0, 1], len(areas))
    censuses, warnings = {}, []
    for column, year in enumerate(years):
        pattern = patterns[:, nearest(known, year)]
        cells = fill_blocks(
            totals[:, column],
            pattern[stratum],
            stratum,
            blocks[0].of_cell,
            integer=are_whole(totals),
        )
        censuses[year] = cells[: len(areas)] + cells[len(areas) :]
        held = sum_by(totals[:, column], stratum, 2).sum(1, keepdims=True)
        if year not in known:
            warnings.append(
                f"The ages of {year} are those of {known[nearest(known, year)]}, scaled."
            )
        elif gaps := differences(held, pattern.sum(1, keepdims=True), np.array(_STRATA)):
            warnings.append(f"In {year} the areas were kept, but differ from the census: {gaps}.")
    step = f"Gave the {len(areas):,} areas of {source_name(table)} urban and rural age patterns."
    if by_density:
        step += f" {by_density:,} were classed by density, as urban above {threshold:g} per km²."
    lower = _below(aggregate(cube, TOTAL), areas, np.zeros(len(areas), dtype=np.intp), level)
    return record(
        with_input(with_censuses(lower, censuses), table), steps=[step], warnings=warnings
    )


def _strata(
    table: Path | str | pd.DataFrame, threshold: float, year: int | None
) -> tuple[list[Figures], int]:
    """The urban and the rural figures, and how many areas their density decided."""
    numeric = [*_STRATA, "population", "land_km2"]
    frame = read_frame(table, required=["area"], numeric=[*numeric, "year"])
    frame = frame.assign(**{column: np.nan for column in numeric if column not in frame})
    if "sex" in frame:
        frame["sex"] = frame["sex"].map({text: parse_sex(text) for text in frame["sex"].unique()})
        both = frame["sex"] == "total"
        frame = frame.drop(columns="sex") if both.all() else frame[~both]
    given = frame[_STRATA].notna().any(axis=1)
    if (unknown := ~given & ~((frame["land_km2"] > 0) & frame["population"].notna())).any():
        raise InputError(
            "nothing says how urban this area is",
            place=f"area {frame['area'][unknown].iloc[0]}",
            fix="Give the columns urban and rural, or population and a land_km2 above 0",
        )
    people = frame.groupby([key for key in ("area", "year") if key in frame])["population"]
    dense = people.transform("sum") / frame["land_km2"] > threshold
    rest = (frame["population"] - frame[_STRATA].sum(axis=1)).fillna(0)
    if (off := frame[_STRATA].notna().all(axis=1) & (rest.abs() > 0.5)).any():
        raise InputError(
            "urban and rural do not sum to population",
            place=f"area {frame['area'][off].iloc[0]}",
            fix="Correct them, or leave one of the three out",
        )
    parts = []
    for stratum, classed in zip(_STRATA, (dense, ~dense), strict=True):
        counts = frame[stratum].fillna(rest.where(given | classed, 0))
        rows = frame.filter(["area", "name", "parent", "year", "sex"]).assign(population=counts)
        parts.append(to_figures(rows, year=None, only_year=year))
    return parts, frame["area"][~given].nunique()


def _parents(cube: xr.Dataset, areas: pd.DataFrame) -> tuple[xr.Dataset, np.ndarray]:
    """The cube at the level that the areas' parents name, and each area's place in it."""
    if cube.sizes["area"] == 1:
        return cube, np.zeros(len(areas), dtype=np.intp)
    if "parent" not in areas or (areas["parent"] == "").any():
        raise InputError(
            "not every area has a parent",
            fix=f"Add a column parent that holds labels such as {listing(cube['area'].values, 3)}",
        )
    named = find_areas(cube, areas["parent"])
    if len(childless := np.delete(named.groups.labels, named.positions)):
        raise InputError(
            f"no area lies in {listing(childless)}, whose people would be lost",
            fix="Add its areas, or leave it out first with the step select",
        )
    return aggregate(cube, named.level), named.positions


def _below(cube: xr.Dataset, areas: pd.DataFrame, parent: np.ndarray, level: str) -> xr.Dataset:
    """The labels of a cube whose areas lie one level below ``cube``'s."""
    coords = {"name": areas.get("name", areas["area"]).to_numpy(object)}
    higher: list[str] = []
    if cube.sizes["area"] > 1:
        own = levels(cube)[0]
        moved = {"area": "parent", "parent": "grandparent"} if own == "area" else {}
        higher = [moved.get(name, name) for name in levels(cube)]
        coords[higher[0]] = cube["area"].values[parent]
        coords[f"{higher[0]}_name"] = cube["name"].values[parent]
        for old, new in zip(levels(cube)[1:], higher[1:], strict=True):
            for suffix in ("", "_name", "_code"):
                if old + suffix in cube.coords:
                    coords[new + suffix] = cube[old + suffix].values[parent]
    elif "parent" in areas and (areas["parent"] != "").all():
        higher = ["parent"]
        coords["parent"] = areas["parent"].to_numpy(object)
    along = {name: ("area", values) for name, values in coords.items()}
    bare = without_dimension(cube, "area").assign_attrs(levels=[level, *higher])
    return bare.assign_coords({"area": areas["area"].to_numpy(object), **along})
