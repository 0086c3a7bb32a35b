"""Add to a cube the counts that a table of rates gives, as docs/rates.md describes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds
from popcube.cube.blocks import Arrays, arrays_of, map_areas
from popcube.cube.record import Notes, fingerprints, record
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, file_of, in_file, listing
from popcube.indicators.rate_counts import level_of_counts
from popcube.indicators.rate_factors import given_rates, refuse_missing
from popcube.indicators.rate_tables import RateGroups, groups_of, read_rate_rows
from popcube.indicators.rates import AT_RATES, Factor, Rates, check_name
from popcube.indicators.registry import Registry
from popcube.methods.local.rows import Rows
from popcube.preparation.headcounts import Cells, Group, Headcounts
from popcube.tables import as_list

# Whom a count goes with, by a word in its name, where the table gives no ages for it.
DEFAULT_AGES = {
    "20+": ("household", "dwelling_unit", "menage", "hogar", "domicilio"),
    "6-17": ("pupil", "student", "enrol", "learner"),
    "15-64": ("worker", "labour", "labor", "employed", "workforce"),
}
_COLUMNS = re.compile("fid|geom|(start|end)_date|includes|notice|caveat|scenario|.*_(lower|upper)")


def add_rates(
    cube: xr.Dataset, tables: Rows, census: xr.Dataset | None = None
) -> tuple[xr.Dataset, list[str]]:
    """The cube with a lazy (area, year) count for each name in ``tables``; and the names.

    ``census`` holds the same people as some of the cube's years, which saves working those out.
    """
    given = [tables] if isinstance(tables, Mapping) else as_list(tables)
    notes, rates = Notes(), {}
    with in_file(None, listing(filter(None, map(file_of, given))) or None):
        for name, rows in read_rate_rows(given, cube):
            _check_is_free(name, cube)
            rates[name] = _rates(name, rows, cube, cube if census is None else census, notes)
    arrays = arrays_of(cube, ["population"]) | {"row": np.arange(cube.sizes["area"])}
    counts = map_areas(partial(_counts, rates, Cells.of(cube), cube.sizes["area"]), arrays)
    for (name, own), step in zip(rates.items(), notes.steps, strict=True):
        attrs = {"long_name": own.title, "units": own.units, "additive": 1, AT_RATES: step}
        attrs |= {f"among_{key}": value for key, value in own.among._asdict().items() if value}
        cube = cube.assign({name: (("area", "year"), counts[name], attrs)})
    cube = record(cube, steps=notes.steps, warnings=notes.warnings, inputs=fingerprints(*given))
    return cube, list(rates)


def _counts(rates: Mapping[str, Rates], cells: Cells, areas: int, arrays: Arrays) -> Arrays:
    people = Headcounts(arrays["population"], cells)
    rows = arrays["row"] % areas  # the sample that sets the result's type is all ones
    return {name: own.count(people, rows) for name, own in rates.items()}


def _check_is_free(name: str, cube: xr.Dataset) -> None:
    """Earlier rates of the same name are replaced, and nothing else is."""
    check_name(name, f"name {name}")
    if name in cube.data_vars and AT_RATES in cube[name].attrs:
        return
    taken = {*Registry(cube).names, *cube.variables, *cube.attrs["levels"], TOTAL}
    if name in taken or _COLUMNS.fullmatch(name):
        fix = "Give these rows another name"
        raise InputError("this names an indicator or a column", place=f"name {name}", fix=fix)


def _rates(
    name: str, rows: pd.DataFrame, cube: xr.Dataset, census: xr.Dataset, notes: Notes
) -> Rates:
    is_rate = rows["rate"].notna().to_numpy()
    launch = cube.attrs.get("launch_year", int(cube["year"].values[-1]))
    rows = rows.assign(year=rows["year"].where(is_rate | rows["year"].notna(), launch))
    groups = _groups_counted(name, rows, Cells.of(cube))
    pattern = Factor(np.ones((1, len(groups.named), 1)))
    if is_rate.any():
        pattern = given_rates(rows[is_rate], groups.covers[is_rate], cube)
        refuse_missing(pattern, groups.named, name, cube)
    title = _first(rows["title"], rows["name"].iloc[0].replace("_", " "))
    units = _first(rows["units"], name.replace("_", " "))
    factors = [Factor(groups.shares[None, :, None]), pattern]
    rates = Rates(title[0].upper() + title[1:], units, groups.counted, factors)
    if not is_rate.all():
        level = level_of_counts(rates, rows[~is_rate], groups.covers[~is_rate], cube, census, notes)
        if is_rate.any():  # an area that no count holds keeps its rates as they were given
            level = level._replace(values=np.nan_to_num(level.values, nan=1))
        refuse_missing(level, groups.named, name, cube)
        rates = replace(rates, factors=[*factors, level])
    notes.steps.append(_described(rates, rows, groups))
    return rates


def _first(texts: pd.Series, otherwise: str) -> str:
    return next(filter(None, texts), otherwise)


def _groups_counted(name: str, rows: pd.DataFrame, cells: Cells) -> RateGroups:
    """Those that the rates name; or else those that the counts name; or else the default ages."""
    is_rate, has_ages = rows["rate"].notna().to_numpy(), (rows["age"] != "").to_numpy()
    if is_rate.any() or has_ages.any():
        groups = groups_of(rows, cells)
        is_counted = groups.covers[is_rate if is_rate.any() else has_ages].any(0)
    else:
        fitting = (ages for ages, words in DEFAULT_AGES.items() if any(w in name for w in words))
        low, high = age_bounds(next((ages for ages in fitting if not cells.lacks(ages)), "0+"))
        groups = groups_of(rows, cells, (low, high))
        is_default = [low <= age_bounds(str(group.ages))[0] < high for group in groups.named]
        is_counted = groups.covers.any(0) & np.array(is_default, bool)
    if not is_counted.any():
        fix = "Give rates for sexes and ages that it has"
        raise InputError("the projection holds none of these people", place=f"name {name}", fix=fix)
    return groups.only(np.flatnonzero(is_counted))


def _described(rates: Rates, rows: pd.DataFrame, groups: RateGroups) -> str:
    """What the count rests on and what is held constant, for a planner."""
    ages, sex = rates.among
    who = Group(None if ages == "0+" else ages, sex).title.lower().replace("population", "everyone")
    kinds = {
        "sex": {group.sex for group in groups.named},
        "age": {group.ages for group in groups.named},
        "place": {"", *rows["area"]},
    }
    by = " and ".join(kind for kind, values in kinds.items() if len(values) > 1)
    text = f"{rates.title}: rates {f'by {by} ' if by else ''}among {who}"
    counted = [f"{year:.0f}" for year in np.unique(rows["year"][rows["count"].notna()])]
    text += f" come from the counts of {listing(counted)}" if counted else " were given"
    if any(factor.weights is not None for factor in rates.factors):
        text += f", change until {rows['year'].max():.0f}, and are then held constant."
    else:
        text += ", and are held constant."
    if (groups.shares < 1).any():
        text += " The oldest are taken to halve in number with every five years of age."
    return text
