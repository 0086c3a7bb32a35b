"""Tables of people in any layout, as a cube or as tidy counts."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.record import fingerprints, record
from popcube.cube.schema import has_ages, has_sexes
from popcube.errors import InputError, in_file, listing, sentences
from popcube.progress import task
from popcube.tables.assembly.cube import assemble
from popcube.tables.assembly.sexes_and_ages import Tabulation
from popcube.tables.assembly.tabulations import tabulate
from popcube.tables.assembly.tidy import tidy_counts
from popcube.tables.files import Table, file_name
from popcube.tables.follow.cells import Cells
from popcube.tables.follow.selection import given_labels, labelled_counts, refuse_idle_options
from popcube.tables.guess.proposal import Blocks, propose
from popcube.tables.reading import Reading, amount, as_list, many, option, takes_options
from popcube.tables.recipe import toml_file
from popcube.tables.recipe.corner import corner
from popcube.tables.recipe.model import Block
from popcube.tables.words import words

_NEARLY = 5e-4  # how far rounding and misprints may take a sum from the published total


@takes_options
def read_cube(tables: Table | Sequence[Table], **options: Any) -> xr.Dataset:
    """Read one or more tables as a cube that records what was understood.

    People of unstated age stay in the variable ``unstated``. The options are those of
    ``reading.Options``.

    >>> table = pd.DataFrame({"Âge": ["0 à 4 ans", "5 ans ou plus"], "H": [3, 40], "F": [2, 45]})
    >>> cube = read_cube(table, year=2020)
    >>> cube.age.values.tolist(), int(cube.population.sum())
    (['0-4', '5+'], 90)
    """
    return read_and_explain(tables, options)


def read_and_explain(
    tables: Table | Sequence[Table],
    options: dict[str, Any],
    save_recipe: str | Path | None = None,
    show: bool = False,
) -> xr.Dataset:
    """As ``read_cube``; also write the recipe, even after a refusal, and print the corner."""
    if save_recipe is not None:
        toml_file.check_recipe_path(save_recipe)
    given, blocks = toml_file.with_recipe(options)
    reading, files = Reading(given, "cube"), [file_name(table) for table in as_list(tables)]
    try:
        cube = _read_tables(as_list(tables), blocks, reading)
    except InputError as error:
        if save_recipe is not None:
            toml_file.save_recipe(save_recipe, files, reading)
            error.fix = sentences(error.fix, f"The recipe so far is in {save_recipe}")
            _show_corner(reading, show)
        raise
    if save_recipe is not None:
        toml_file.save_recipe(save_recipe, files, reading)
    _show_corner(reading, show)
    return cube


def _show_corner(reading: Reading, show: bool) -> None:
    for sheet, block in reading.blocks[:show]:
        print(corner(sheet, block), end="\n\n", file=sys.stderr)


def _read_tables(tables: list[Table], blocks: list[Block], overall: Reading) -> xr.Dataset:
    """The recipe is left in ``overall.blocks``, also after a refusal."""
    if not tables:
        raise InputError("no table is given", fix="Name one or more")
    if overall.options.sheet:  # a workbook may be named once for each of its sheets
        tables = list({id(x) if isinstance(x, pd.DataFrame) else x: x for x in tables}.values())
    unused = given_labels(overall.options) | {"tables": [file_name(table) for table in tables]}
    tabulations = []
    with task("Reading tables", total=len(tables) + 1) as advance:
        for table, file in zip(tables, unused["tables"], strict=True):
            name = Path(file).name
            overall.steps.append(f"Read {name}.")
            with in_file(file), overall.part(f"{name}: " * (len(tables) > 1)) as reading:
                tabulations += _tabulations(propose(table, blocks, reading), file, reading, unused)
            advance()
        with in_file(listing(unused["tables"], most=3)):
            refuse_idle_options(overall.options, overall.matched)
            cube = _with_parts(assemble(tabulations, overall), overall.options.split)
            _compare_total(_people(cube)[-1], int(cube["year"][-1]), overall)
    return record(
        cube,
        steps=[*overall.steps, _summary(cube)],
        checks=overall.checks,
        warnings=overall.warnings,
        inputs=fingerprints(*tables, overall.options.recipe),
    )


def _tabulations(
    tables: list[Blocks], file: str, overall: Reading, unused: dict[str, list[str]]
) -> list[Tabulation]:
    """The tabulations of one file, which may hold several different tables on its sheets."""
    found = []
    for blocks in tables:
        sheet = listing(dict.fromkeys(x.name for x, _ in blocks)) * (len(tables) > 1)
        if sheet:
            overall.note(f"Sheet {sheet}:")
        with overall.part(f"Sheet {sheet}: " * bool(sheet)) as reading:
            try:
                own = tabulate(_cells(blocks, len(tables) == 1, reading, unused), file, reading)
            except InputError as error:
                error.place = error.place or (f"sheet {sheet}" if sheet else None)
                raise
        found += [replace(tabulation, sheet=sheet) for tabulation in own]
    return found


def _cells(blocks: Blocks, is_alone: bool, reading: Reading, unused: dict[str, list[str]]) -> Cells:
    if is_alone and len(blocks) == len(unused["tables"]) == 1:
        _prefer_options(blocks[0][1], unused, reading)
    return labelled_counts(blocks, reading, unused)


def _prefer_options(block: Block, unused: dict[str, list[str]], reading: Reading) -> None:
    """A year or sex that the user gives outweighs one from a title, a sheet's name or a recipe."""
    for dim in ("year", "sex"):
        label = getattr(block, dim)
        if label and len(unused[dim]) == 1 and not label.startswith(unused[dim][0]):
            reading.warn(f"The {dim} was given as {unused[dim][0]}, but the table says {label}.")
            setattr(block, dim, None)


def _with_parts(cube: xr.Dataset, split: str | None) -> xr.Dataset:
    """Name each area's part, such as urban, in a coordinate called after its category."""
    name = "_".join(words(split or ""))
    if not name or name in cube.variables:
        return cube
    parts = [code.rpartition("/")[2] for code in cube["area"].values]
    return cube.assign_coords({name: ("area", np.array(parts, dtype=object))})


def _compare_total(people: float, year: int, reading: Reading) -> None:
    expected = reading.options.expect_total
    if expected is None:
        return
    said = f"{amount(people)} people were read for {year}, and {amount(expected)} were expected"
    if abs(people - expected) <= 0.5:
        reading.checks.append(f"The people of {year} are the {amount(expected)} expected.")
    elif abs(people - expected) <= _NEARLY * expected:
        reading.warn(f"{said}.")
    else:
        ratio = people / expected if expected > 0 else np.inf
        if any(abs(ratio * scale - 1) < 0.02 for scale in (1e3, 1e4, 1e6)):
            scale = str(10 ** round(-np.log10(ratio)))
            fix = f"The table seems to have another unit: give {option('scale', scale)}"
        elif ratio > 1:
            fix = f"Look for sums among the areas, and keep one level with {option('level', 'N')}"
        else:
            fix = "Look for rows or columns that were left out, in the recipe (--save-recipe)"
        doubts = [x.partition(": ")[2] for x in reading.warnings if "settled a doubt" in x]
        raise InputError("; ".join([said, *doubts[:1]]), fix=fix)


def _people(cube: xr.Dataset) -> np.ndarray:
    people = cube["population"].values.sum(axis=(0, 1, 2))
    return people + cube["unstated"].values.sum(axis=(0, 1)) if "unstated" in cube else people


@takes_options
def read_counts(table: Table, **options: Any) -> pd.DataFrame:
    """Read controls or totals: population, and whichever of year, area, name, parent, sex and age
    the table has. Area, sex and age are null on a row that leaves them out.

    ``attrs`` holds the steps and warnings. The options are those of ``reading.Options``.
    """
    given, blocks = toml_file.with_recipe(options)
    reading = Reading(given, "counts")
    file = file_name(table)
    with in_file(file), reading.without_flags():
        (own,) = propose(table, blocks, reading)
        cells = _cells(own, True, reading, given_labels(given) | {"tables": [file]})
        frame = tidy_counts(cells, reading)
        refuse_idle_options(reading.options, reading.matched)
        if given.expect_total is not None or given.level is not None or given.split:
            cause = "expect_total, level and split apply to a census, and not to this table"
            raise InputError(cause, fix="Leave them out")
    frame.attrs = {"steps": reading.steps, "warnings": reading.warnings}
    return frame


def _summary(cube: xr.Dataset) -> str:
    areas = many(cube.sizes["area"], "area")
    for level in cube.attrs["levels"][1:]:
        areas += f" in {len(set(cube[level].values)):,} ({level})"
    ages = list(cube["age"].values)
    shown = ", ".join(ages if len(ages) <= 5 else [*ages[:3], "…", ages[-1]])
    groups = f"{many(len(ages), 'age group')} ({shown})" if has_ages(cube) else "no ages"
    sexes = " and ".join(cube["sex"].values) if has_sexes(cube) else "no sexes"
    people = _people(cube)
    totals = [f"{amount(x)} in {year}" for x, year in zip(people, cube["year"].values, strict=True)]
    if len(totals) > 6:
        totals = [totals[0], f"… ({len(totals)} years)", totals[-1]]
    days = {str(date)[5:10] for date in cube["date"].values}
    dates = "1 July" if days == {"07-01"} else listing(str(x)[:10] for x in cube["date"].values)
    return f"Found {areas}; {sexes}; {groups}; dated {dates}. People: {'; '.join(totals)}."
