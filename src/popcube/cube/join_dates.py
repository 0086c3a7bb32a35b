"""Join dates of unequal detail into one cube. ``detail.py`` says how the cube holds them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_label, age_membership
from popcube.cube.counts import are_whole
from popcube.cube.detail import (
    Detail,
    as_counted,
    details,
    full_detail,
    is_modelled,
    shared_ages,
    with_details,
)
from popcube.cube.hierarchy import aggregate, grouping, levels
from popcube.cube.matching import find_areas, refuse_repeats
from popcube.cube.record import Notes, record
from popcube.cube.schema import DIMS, NO_SEXES, SEXES, TOTAL, validate
from popcube.cube.variables import count_variable, without_dimension
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide, prorate, sum_by
from popcube.kernels.ipf import rake
from popcube.kernels.rounding import round_controlled
from popcube.plain_words import Explained

_RECORDS = ("steps", "checks", "warnings", "credits", "inputs")
_AGREEING = 0.001  # parents' totals this near to the sum of their areas are taken to be the same


def join_dates(detailed: xr.Dataset, others: Sequence[xr.Dataset]) -> xr.Dataset:
    """One cube with the areas, sexes and ages of ``detailed``, and the dates of ``others`` too.

    Each other cube holds the same areas, or all the areas of a higher level, in any sexes and ages
    that cover the same people. A year may come once for the areas and once for their parents.
    Where the two disagree, the areas' counts are kept and the parents give only the pattern.

    >>> from popcube.cube.schema import make_cube
    >>> launch = make_cube(np.array([[[[30], [10]]]]), area=["A"], sex=["total"],
    ...                    age=["0-14", "15+"], year=[2020])
    >>> totals = make_cube(np.array([[[[20]]]]), area=["A"], sex=["total"], age=["0+"], year=[2010])
    >>> cube = join_dates(launch, [totals])
    >>> cube.population.sel(year=2010).values.ravel().tolist(), is_modelled(cube).tolist()
    ([15, 5], [True, False])
    """
    notes = Notes()
    counted: dict[int, list[_Table]] = {}
    for other in others:
        if "unstated" in other and other["unstated"].any():
            raise InputError("a table holds people of unstated age", fix="Spread them first")
        for year in other["year"].values.tolist():
            parts = _as_counted(other.sel(year=[year]))
            counted.setdefault(year, []).extend(_Table.of(part, detailed) for part in parts)
    own_years = detailed["year"].values.tolist()
    if twice := [year for year in counted if year in own_years]:
        raise InputError(f"{listing(twice)} is given twice", fix="Give each census once")
    people = np.asarray(detailed["population"].values)
    dates = {
        year: _Date(people[..., at], detailed["date"].values[at], detail)
        for at, (year, detail) in enumerate(zip(own_years, details(detailed), strict=True))
    }
    for year, tables in counted.items():
        nearest = np.lexsort((np.abs(np.subtract(own_years, year)), is_modelled(detailed)))[0]
        dates[year] = _modelled(people[..., nearest], tables, detailed, notes)
        if dates[year].detail != full_detail(detailed):
            notes.warnings.append(_modelled_warning(year, dates[year].detail, own_years[nearest]))
    joined = _stacked(detailed, dict(sorted(dates.items())))
    for other in others:
        joined = record(joined, **{kind: other.attrs.get(kind, []) for kind in _RECORDS})
    return record(validate(joined), warnings=notes.warnings)


@dataclass(frozen=True)
class _Date:
    people: np.ndarray  # (area, sex, age)
    date: np.datetime64
    detail: Detail


@dataclass(frozen=True)
class _Table:
    """One date's counts for one level, in groups that the detailed cube's cells sum to."""

    level: str
    index: np.ndarray  # (area,): the row that each of the cube's areas lies in
    counts: np.ndarray  # (row, group)
    group: np.ndarray  # (cell,): the group that each of the cube's cells lies in
    detail: Detail
    date: np.datetime64

    @classmethod
    def of(cls, other: xr.Dataset, cube: xr.Dataset) -> "_Table":
        year, codes, full = int(other["year"][0]), other["area"].values, full_detail(cube)
        own = levels(other)[0]
        known = own == TOTAL or (own != "area" and own in cube.coords)
        named = find_areas(cube, codes, own if known else None)
        refuse_repeats(codes, named.positions)
        if lacking := np.delete(named.groups.labels, named.positions).tolist():
            fix = "Give every area, or carry the census onto the same areas by a crosswalk"
            raise InputError(f"{year} has no counts for {listing(lacking)}", fix=fix)
        detail = _shared_detail(full_detail(other), full, year)
        counts = as_counted(other[["population"]], detail)["population"].values
        age = age_membership(full.ages, detail.ages).argmax(1)
        sex = np.arange(len(full.sexes))[:, None] * (len(detail.sexes) > 1)
        return cls(
            named.level,
            named.groups.index,
            counts.reshape(len(codes), -1)[np.argsort(named.positions)],
            (sex * len(detail.ages) + age).ravel(),
            detail,
            other["date"].values[0],
        )


def _as_counted(date: xr.Dataset) -> list[xr.Dataset]:
    """The tables that one date was made from, so that modelled cells never pass for counted."""
    (detail,) = details(date)
    own = [as_counted(date, detail)] if detail.ages else []
    return own + ([aggregate(date, detail.parents)] if detail.parents in date.coords else [])


def _shared_detail(one: Detail, other: Detail, year: int) -> Detail:
    spans = [age_label(age_bounds(d.ages[0])[0], age_bounds(d.ages[-1])[1]) for d in (one, other)]
    if spans[0] != spans[1]:
        fix = "Give every date for the same range of ages"
        raise InputError(f"{year} covers ages {spans[0]}, and the other dates {spans[1]}", fix=fix)
    if one.sexes != other.sexes and {one.sexes, other.sexes} != {SEXES, NO_SEXES}:
        raise InputError(
            f"{year} holds {listing(one.sexes)}, and the other dates {listing(other.sexes)}",
            fix="Give every date for the same sexes",
        )
    sexes = one.sexes if one.sexes == other.sexes else NO_SEXES
    return Detail(sexes, shared_ages(one.ages, other.ages))


def _modelled(pattern: np.ndarray, tables: list[_Table], cube: xr.Dataset, notes: Notes) -> _Date:
    year = str(tables[0].date)[:4]
    own = [table for table in tables if table.level in ("area", levels(cube)[0])]
    higher = [table for table in tables if table.level not in ("area", levels(cube)[0])]
    if len(own) > 1 or len(higher) > 1:
        fix = "Give it once for the areas, and at most once for one higher level"
        raise InputError(f"{year} is given twice", fix=fix)
    cells = pattern.reshape(len(pattern), -1).astype(np.float64)
    # A trace of everyone's pattern leaves room in cells, and areas, that are empty at that date.
    people = cells + 0.1 * (cells.sum(0) + 0.1) / (cells.sum() + 1)
    if own:
        people = _scaled(people, own[0])
    for table in higher:
        sums = sum_by(people, table.index, len(table.counts))
        if own:
            notes.warnings += _disagreement(sums.sum(1), table, cube, year)
        wanted = _scaled(sums + 1e-9, table)
        if own:
            people = _raked(people, own[0], table.index, wanted)
        else:
            people = prorate(people, table.index, wanted)
    if are_whole(*(table.counts for table in tables)):
        people = _rounded(people, (own or higher)[0], (higher or own)[0].index * bool(higher))
    counted = own[0].detail if own else Detail((), ())
    adds_detail = higher and (not own or higher[0].counts.shape[1] > own[0].counts.shape[1])
    if adds_detail:
        counted = Detail(counted.sexes, counted.ages, higher[0].level)
    return _Date(people.reshape(pattern.shape), (own or higher)[0].date, counted)


def _scaled(people: np.ndarray, table: _Table) -> np.ndarray:
    return prorate(people.T, table.group, table.counts.T).T


def _raked(people: np.ndarray, own: _Table, parent: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Keep each area's counts, and give their sum the parent's pattern within each group."""
    raked = np.empty_like(people)
    for group, rows in enumerate(own.counts.T):
        cells = own.group == group
        held = sum_by(people[:, cells], parent, len(wanted))
        shares = divide(wanted[:, cells], wanted[:, cells].sum(1, keepdims=True))
        columns = np.where(shares.any(1, keepdims=True), shares * held.sum(1, keepdims=True), held)
        fitted, _ = rake(people[:, None, cells], parent, rows[:, None], columns[:, None])
        raked[:, cells] = fitted[:, 0]
    return _scaled(raked, own)


def _rounded(people: np.ndarray, table: _Table, parent: np.ndarray) -> np.ndarray:
    order = np.argsort(parent, kind="stable")
    if not parent.any():  # long runs round slowly, and no parent's cells are there to be kept
        parent = np.arange(len(parent)) // 1024 if len(table.counts) > 1 else parent
    whole = np.empty(people.shape, np.int64)
    for group in range(table.counts.shape[1]):
        cells = np.ix_(order, np.flatnonzero(table.group == group))
        whole[cells] = round_controlled(people[cells][:, None], parent[order])[:, 0]
    return whole


def _modelled_warning(year: int, counted: Detail, pattern: int) -> str:
    has = "its ages for larger areas only" if counted.parents else "less detail by age and sex"
    return Explained(
        f"The cells of {year} are modelled from {counted}, on the pattern of {pattern}.",
        f"The {year} census gives {has}, so each area's ages in {year} are estimated.",
        "background",
    )


def _disagreement(sums: np.ndarray, table: _Table, cube: xr.Dataset, year: str) -> list[str]:
    given = table.counts.sum(1)
    off = np.abs(given - sums) > _AGREEING * given + 1
    names = grouping(cube, table.level).labels
    pairs = (f"{names[i]} ({given[i]:,.0f} against {sums[i]:,.0f})" for i in np.flatnonzero(off))
    warning = (
        f"In {year} the table for each {table.level} differs from the sum of the areas, whose "
        f"counts were kept: {listing(pairs, most=3)}."
    )
    names = aggregate(cube.drop_vars(list(cube.data_vars)), table.level)["name"].values
    plain = (
        f"In {year} the areas of {listing(names[off], most=3)} do not add up to the total that was "
        "published for them. Their own counts were kept."
    )
    return [Explained(warning, plain, "background")] if off.any() else []


def _stacked(cube: xr.Dataset, dates: dict[int, _Date]) -> xr.Dataset:
    joined = without_dimension(cube, "year").assign_coords(
        year=list(dates), date=("year", [date.date for date in dates.values()])
    )
    people = np.stack([date.people for date in dates.values()], axis=-1)
    joined["population"] = count_variable(DIMS, people, "population")
    if "unstated" in cube:
        joined["unstated"] = cube["unstated"].reindex(year=list(dates), fill_value=0).variable
    return with_details(joined, [date.detail for date in dates.values()])
