"""Tables of people in any layout, as a cube or as tidy counts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from popcube.cube.record import fingerprints, record
from popcube.errors import InputError, in_file, listing
from popcube.progress import task
from popcube.tables.assembly.cube import assemble
from popcube.tables.assembly.pieces import make_pieces
from popcube.tables.assembly.tidy import tidy_counts
from popcube.tables.files import Table, file_name
from popcube.tables.prepare import labelled_counts, refuse_idle_options, spare_labels
from popcube.tables.reading import Reading, amount, as_list, checked_options, many, takes_options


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
    tables = as_list(tables)
    if not tables:
        raise InputError("no table is given", fix="Name one or more")
    whole = Reading(checked_options(options), "cube")
    spare = spare_labels(whole.options) | {"tables": [file_name(table) for table in tables]}
    pieces = []
    with task("Reading tables", total=len(tables) + 1) as advance:
        for table, file in zip(tables, spare["tables"], strict=True):
            reading = Reading(whole.options, "cube", matched=whole.matched)
            with in_file(file):
                pieces += make_pieces(labelled_counts(table, reading, spare), file, reading)
            name = Path(file).name
            prefix = f"{name}: " if len(tables) > 1 else ""
            whole.steps += [f"Read {name}.", *reading.steps]
            whole.checks += [prefix + check for check in reading.checks]
            whole.warnings += [prefix + warning for warning in reading.warnings]
            advance()
        with in_file(listing(spare["tables"], most=3)):
            refuse_idle_options(whole.options, whole.matched)
            cube = assemble(pieces, whole)
    return record(
        cube,
        steps=[*whole.steps, _summary(cube)],
        checks=whole.checks,
        warnings=whole.warnings,
        inputs=fingerprints(*tables),
    )


@takes_options
def read_counts(table: Table, **options: Any) -> pd.DataFrame:
    """Read controls or totals: population, and whichever of year, area, name, parent, sex and age
    the table has. Area, sex and age are null on a row that leaves them out.

    ``attrs`` holds the steps and warnings. The options are those of ``reading.Options``.
    """
    reading = Reading(checked_options(options), "counts")
    file = file_name(table)
    with in_file(file):
        facts = labelled_counts(table, reading, spare_labels(reading.options) | {"tables": [file]})
        frame = tidy_counts(facts, reading)
        refuse_idle_options(reading.options, reading.matched)
    frame.attrs = {"steps": reading.steps, "warnings": reading.warnings}
    return frame


def _summary(cube: xr.Dataset) -> str:
    areas = many(cube.sizes["area"], "area")
    for level in cube.attrs["levels"][1:]:
        areas += f" in {len(set(cube[level].values)):,} ({level})"
    ages = list(cube["age"].values)
    shown = ", ".join(ages if len(ages) <= 5 else [*ages[:3], "…", ages[-1]])
    people = cube["population"].values.sum(axis=(0, 1, 2))
    if "unstated" in cube:
        people = people + cube["unstated"].values.sum(axis=(0, 1))
    totals = [f"{amount(x)} in {year}" for x, year in zip(people, cube["year"].values, strict=True)]
    if len(totals) > 6:
        totals = [totals[0], f"… ({len(totals)} years)", totals[-1]]
    days = {str(date)[5:10] for date in cube["date"].values}
    dates = "1 July" if days == {"07-01"} else listing(str(x)[:10] for x in cube["date"].values)
    return (
        f"Found {areas}; {' and '.join(cube['sex'].values)}; {many(len(ages), 'age group')} "
        f"({shown}); dated {dates}. People: {'; '.join(totals)}."
    )
