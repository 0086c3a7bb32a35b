"""Add to a cube the counts that a table of rates gives, as docs/rates.md describes."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds
from popcube.cube.blocks import Arrays, arrays_of, map_areas
from popcube.cube.hierarchy import grouping
from popcube.cube.record import Notes, fingerprints, record
from popcube.errors import InputError, file_of, in_file, listing
from popcube.indicators import rate_factors
from popcube.indicators.rate_tables import groups_of, place_levels, read_rate_rows, refuse
from popcube.indicators.rates import AT_RATES, Factor, Rates, check_name
from popcube.indicators.registry import Registry
from popcube.methods.local.rows import Rows
from popcube.plain_words import Explained
from popcube.preparation.headcounts import Cells, Group, Headcounts
from popcube.tables import as_list

# Whom a count goes with, by a word in its name, where the table gives no ages for it.
DEFAULT_AGES = {
    "20+": ("household", "dwelling_unit", "menage", "hogar", "domicilio"),
    "6-17": ("pupil", "student", "enrol", "learner"),
    "15-64": ("worker", "labour", "labor", "employed", "workforce"),
}
_OTHER_COLUMNS = {
    "fid",
    "geom",
    "start_date",
    "end_date",
    "includes",
    "notice",
    "caveat",
    "scenario",
}
_OVERCOUNT = 1.1  # registers often hold a few more than a census, and graduated ages are estimates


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
    taken = {*Registry(cube).names, *cube.variables, *cube.attrs["levels"], *_OTHER_COLUMNS}
    if name in taken or name.endswith(("_lower", "_upper")):
        fix = "Give these rows another name"
        raise InputError("this names an indicator or a column", place=f"name {name}", fix=fix)


def _rates(
    name: str, rows: pd.DataFrame, cube: xr.Dataset, census: xr.Dataset, notes: Notes
) -> Rates:
    cells, is_rate = Cells.of(cube), rows["rate"].notna().to_numpy()
    has_ages = (rows["age"] != "").to_numpy()
    usual = None if is_rate.any() or has_ages.any() else _default_ages(name, cells)
    named, counted, shares, covers = groups_of(rows, cells, age_bounds(usual) if usual else ())
    sets_pattern = is_rate if is_rate.any() else has_ages if has_ages.any() else ~is_rate
    low, high = age_bounds(usual or "0+")
    is_usual = [low <= age_bounds(str(group.ages))[0] < high for group in named]
    used = np.flatnonzero(covers[sets_pattern].any(0) & np.array(is_usual, bool))
    if not len(used):
        fix = "Give rates for sexes and ages that it has"
        raise InputError("the projection holds none of these people", place=f"name {name}", fix=fix)
    groups, covers = [counted[at] for at in used], covers[:, used]
    words = [f" ({named[at].title.lower()})" * (len(used) > 1) for at in used]
    pattern = Factor(np.ones((1, len(used), 1)))
    if is_rate.any():
        pattern = rate_factors.given_rates(rows[is_rate], covers[is_rate], cube)
        rate_factors.refuse_missing(pattern, words, name, cube)
    first = rows.replace("", None)[["title", "name", "units"]].bfill().iloc[0]
    title = first.dropna().iloc[0].replace("_", " ")
    units = first.fillna({"units": name.replace("_", " ")})["units"]
    rates = Rates(title[0].upper() + title[1:], units, groups, [Factor(shares[None, used, None])])
    rates.factors.append(pattern)
    if not is_rate.all():
        launch = cube.attrs.get("launch_year", int(cube["year"].values[-1]))
        rows = rows.assign(year=rows["year"].where(is_rate | rows["year"].notna(), launch))
        level = _level(rates, rows[~is_rate], covers[~is_rate], cube, census, notes)
        if is_rate.any():
            level = level._replace(values=np.nan_to_num(level.values, nan=1))
        rate_factors.refuse_missing(level, words, name, cube)
        rates.factors.append(level)
    notes.steps.append(_described(rates, rows, cells, is_cut=bool((shares[used] < 1).any())))
    return rates


def _default_ages(name: str, cells: Cells) -> str | None:
    fitting = (ages for ages, words in DEFAULT_AGES.items() if any(word in name for word in words))
    return next((ages for ages in fitting if not cells.lacks(ages)), None)


def _level(
    rates: Rates,
    rows: pd.DataFrame,
    covers: np.ndarray,
    cube: xr.Dataset,
    census: xr.Dataset,
    notes: Notes,
) -> Factor:
    """The factor that makes the rates meet the counts of ``rows``."""
    years, cells = cube["year"].values.tolist(), Cells.of(cube)
    fix = f"Date the count to one of its years: {listing(years)}"
    refuse(rows, ~rows["year"].isin(years), "the projection does not hold this year", fix)
    is_alike = Cells.of(census) == cells and census.indexes["area"].equals(cube.indexes["area"])
    everyone: dict[int, np.ndarray] = {}

    def people_in(year: int) -> tuple[np.ndarray, np.ndarray]:
        source = census if is_alike and year == cube.attrs.get("launch_year") else cube
        counts = np.asarray(arrays_of(source.sel(year=[year]), ["population"])["population"])
        people = Headcounts(counts.astype(cube["population"].dtype), cells)
        everyone[year] = people.people()[:, 0]
        shares, pattern = rates.factors
        held = [people.people(*g) * shares.of(n, slice(None)) for n, g in enumerate(rates.groups)]
        own = [pattern.of(group, slice(None)) for group in range(len(held))]
        at = 0 if pattern.weights is None else years.index(year)
        return np.hstack(held), np.column_stack([each[:, at] for each in own])

    fitted = rate_factors.fitted_to_counts(rows, covers, cube, people_in)
    counts = rows["count"].to_numpy()
    cause = "the count is {}, but the projection has nobody there of the ages that it goes with"
    refuse(rows, (counts > 0) & (fitted.people == 0), cause, "Correct the row or its ages", "count")
    if (rows["units"] == "").all():
        most = pd.Series(0.0, rows.index)
        for (rank, year), own in rows.groupby(["rank", "year"]):
            index = grouping(cube, place_levels(cube)[rank]).index
            most[own.index] = np.bincount(index, everyone[int(year)])[own["place"]]
        fix = "Correct it. If one person can have several, name them in a column `units`"
        refuse(rows, counts > most, "the count {} is more than all who live there", fix, "count")
        _warn(
            rates,
            rows[counts > _OVERCOUNT * fitted.people + 10],
            "outnumber the people of their ages",
            notes,
        )
    unmet = rows[~np.isclose(fitted.met, counts, rtol=0, atol=0.5)]
    _warn(rates, unmet, "disagree with the counts of the places within, which are kept", notes)
    return fitted.factor


def _warn(rates: Rates, rows: pd.DataFrame, fault: str, notes: Notes) -> None:
    if len(rows):
        places = listing(rows["area"].replace("", "the whole country").unique())
        notes.warnings.append(Explained(f"{rates.title}: the counts given for {places} {fault}."))


def _described(rates: Rates, rows: pd.DataFrame, cells: Cells, *, is_cut: bool) -> str:
    """What the count rests on and what is held constant, for a planner."""
    ages, sex = rates.among
    who = Group(None if ages == "0+" else ages, sex).title.lower()
    by = ["sex"] * (rows["only"] != "").any().item() + ["age"] * (
        len({g.ages for g in rates.groups}) > 1
    )
    by += ["place"] * (rows["area"] != "").any().item()
    text = f"{rates.title}: the {who}, times rates" + f" by {' and '.join(by)}" * bool(by)
    counted = [f"{year:.0f}" for year in np.unique(rows["year"][rows["count"].notna()])]
    text += f" that meet the counts of {listing(counted)}." if counted else " that were given."
    years = np.unique(rows["year"].dropna())
    if len(years) > 1 and any(factor.weights is not None for factor in rates.factors):
        text += f" They change from {years[0]:.0f} to {years[-1]:.0f}, and then stay level."
    else:
        text += " The rates are held constant."
    if is_cut and math.isinf(cells.edges[-1]):
        text += (
            f" People aged {cells.groups[-1]} are taken to halve in number every five years of age."
        )
    return text
