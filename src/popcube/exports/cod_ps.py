"""The workbook that HDX takes as a country's Common Operational Dataset on Population Statistics.

It has a sheet for each level, and is held to OCHA's rules before it is written.
"""

import math
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from popcube import __version__
from popcube.cube.ages import age_label, regroup_ages
from popcube.cube.schema import DIMS, SEXES, TOTAL
from popcube.errors import InputError, listing, sentences
from popcube.exports.columns import count_name, indicator_name
from popcube.exports.files import write
from popcube.exports.formats import excel
from popcube.exports.frames import as_table
from popcube.exports.output import Format, Output
from popcube.geo.p_codes import Unit, iso_country
from popcube.geo.places import Places
from popcube.kernels.groups import sum_by
from popcube.kernels.rounding import round_table
from popcube.summary.dataset import summary_of
from popcube.summary.formulas import Selection

_COUNT = re.compile(r"[FMT]_(TL|\d.*)")


def write_workbook(
    cube: xr.Dataset, units: list[Unit], selection: Selection, output: Output
) -> None:
    """Write the one year of ``selection``. Its indicators follow the standard's columns."""
    year = _the_year(cube, selection)
    people, ages = _whole_people(cube.sel(year=[year]))
    sheets = [_sheet(people, ages, units[: depth + 1]) for depth in range(len(units))]
    check_rules(sheets)
    titles: dict[str, str] = {}
    for sheet, unit in zip(sheets, units, strict=True) if selection.indicators else ():
        titles |= _add_indicators(sheet, cube, unit, replace(selection, years=[year]))
    country = iso_country(units[0].codes[0])
    stem = f"{country.alpha_3.lower()}_admpop" if country else "admpop"
    named = {f"{stem}_adm{depth}_{year}": [as_table(each)] for depth, each in enumerate(sheets)}
    lines = [*_metadata(cube, year, units, ages[-1], output), *titles.items()]
    form = Format("Excel", "table", lambda book, to: excel.write_book(book, "Metadata", lines, to))
    write(named, output, form)


def check_rules(sheets: list[pd.DataFrame]) -> None:
    """Refuse sheets, from the country's down, that HDX would send back."""
    fix = "Correct the areas' codes, or give a gazetteer with --gazetteer"
    for depth, sheet in enumerate(sheets):
        names, codes = sheet[f"ADM{depth}_NAME"], sheet[f"ADM{depth}_PCODE"]
        if (blank := (sheet.filter(regex="^ADM").fillna("") == "").any(axis=1)).any():
            raise InputError(
                f"a name or P-code is blank for {listing((names + codes)[blank])}", fix=fix
            )
        if (twice := codes.duplicated(keep=False)).any():
            code = codes[twice].iloc[0]
            cause = f"the P-code {code} of ADM{depth} is on several rows, or under several parents"
            raise InputError(f"{cause}: {listing(names[codes == code])}", fix=fix)
    for depth, (above, below) in enumerate(pairwise(sheets)):
        key, counts = f"ADM{depth}_PCODE", [name for name in below if _COUNT.fullmatch(name)]
        if not below.groupby(key)[counts].sum().equals(above.set_index(key)[counts].sort_index()):
            raise InputError(f"ADM{depth + 1} does not sum to ADM{depth}", fix=fix)


def _the_year(cube: xr.Dataset, selection: Selection) -> int:
    years = selection.years or cube["year"].values.tolist()
    if len(years) > 1:
        fix = f"Choose with --year from: {listing(cube['year'].values, most=60)}"
        raise InputError("a COD-PS workbook is for one year", fix=fix)
    if selection.sex or selection.ages:
        raise InputError(
            "a COD-PS workbook holds every sex and age", fix="Leave out --sex and --ages"
        )
    return years[0]


def _whole_people(cube: xr.Dataset) -> tuple[np.ndarray, list[str]]:
    """Integers on (area, sex, five-year group), with females first; and the groups."""
    starts = cube["age_start"].values
    last = int(starts[-1]) // 5 * 5
    fives = np.arange(0, last + 1, 5)
    if set(cube["sex"].values) != set(SEXES) or not math.isinf(cube["age_end"].values[-1]):
        raise InputError("COD-PS needs both sexes and all ages", fix="Export a cube that has them")
    if not last or not np.isin(fives, starts).all():
        cause = f"COD-PS needs five-year age groups, and the cube has {listing(cube['age'].values)}"
        raise InputError(cause, fix="Split them first, as docs/preparing.md describes")
    ages = [age_label(int(start), end) for start, end in pairwise([*fives.tolist(), math.inf])]
    counts = regroup_ages(cube[["population"]], ages)["population"].sel(sex=["female", "male"])
    people = counts.transpose(*DIMS).values[..., 0]
    if people.dtype.kind == "f":
        people = round_table(people.reshape(len(people), -1)).reshape(people.shape)
    return people.astype(np.int64), ages


def _sheet(people: np.ndarray, ages: list[str], units: list[Unit]) -> pd.DataFrame:
    """The lowest of ``units``. A code with two names or parents gets two rows, for the check."""
    labels = pd.DataFrame()
    for depth, unit in enumerate(units):
        labels[f"ADM{depth}_NAME"], labels[f"ADM{depth}_PCODE"] = unit.names, unit.codes
    index = labels.groupby(list(labels), sort=False, dropna=False).ngroup().to_numpy()
    summed = sum_by(people, index, index.max() + 1)
    by_sex = {"female": summed[:, 0], "male": summed[:, 1], None: summed.sum(1)}
    columns = {count_name(sex, None, "cod-ps"): each.sum(1) for sex, each in by_sex.items()}
    for sex, each in by_sex.items():
        columns |= {count_name(sex, age, "cod-ps"): each[:, at] for at, age in enumerate(ages)}
    return labels.drop_duplicates(ignore_index=True).join(pd.DataFrame(columns))


def _add_indicators(
    sheet: pd.DataFrame, cube: xr.Dataset, unit: Unit, selection: Selection
) -> dict[str, str]:
    """Add the columns, and return their meanings."""
    level = unit.level
    if level not in (TOTAL, *cube.attrs["levels"]):  # one that only the gazetteer has
        cube = cube.assign_coords({level: ("area", unit.codes)})
    summary = summary_of(Places(cube, None, level), selection).compute()
    titles = {}
    for name, values in summary.data_vars.items():
        if "population" not in (name, values.attrs.get("bound_of")):
            sheet[column := indicator_name(str(name))] = values.values[:, 0]
            titles[column] = f"{values.attrs['long_name']} ({values.attrs['units']})"
    return titles


def _metadata(
    cube: xr.Dataset, year: int, units: list[Unit], oldest: str, output: Output
) -> list[tuple[str, str]]:
    about, attrs, launch = output.about, cube.attrs, cube.attrs.get("launch_year")
    files = [each["file"] for each in attrs.get("inputs", [])]
    sources = about.credits or (f"Read from {listing(files, most=20)}.",) * bool(files)
    is_projected = launch is not None and year > launch
    lines = [
        ("Item", "Metadata"),
        ("Country", units[0].names[0]),
        ("Population data type", "Population projection" if is_projected else "Census enumeration"),
        ("Year of the baseline population", str(launch if is_projected else year)),
        ("Reference year of this COD-PS", str(year)),
        ("Reference date", str(cube["date"].sel(year=year).values.astype("datetime64[D]"))),
        *(("Source", source) for source in sources or ["Not recorded. Name it here."]),
        ("Method", sentences(*about.notes)),
        *(("Step", step) for step in attrs.get("steps", [])),
    ]
    for depth, unit in enumerate(units[1:], 1):
        lines += [
            (f"ADM{depth} name", unit.level),
            (f"ADM{depth} units", str(len(set(unit.codes)))),
        ]
    is_rounded = cube["population"].dtype.kind == "f"
    return [
        *lines,
        ("Sex and age disaggregation", "Female and male, in five-year age groups"),
        ("Open-ended age group", oldest),
        ("Rounding", "Fractions of people were rounded so that totals are kept." * is_rounded),
        ("Notice", about.notice),
        ("Caveat", about.caveat),
        ("Made with", f"popcube {__version__}"),
    ]
