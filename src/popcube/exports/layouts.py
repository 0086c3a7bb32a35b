"""Lay a summary out as a table: a row for each area, each area and year, or each cell."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import xarray as xr

from popcube.cube.blocks import Arrays, in_blocks
from popcube.cube.schema import DIMS
from popcube.cube.time import mid_year
from popcube.errors import InputError, listing
from popcube.exports.columns import indicator_name
from popcube.exports.frames import encoded
from popcube.exports.output import GEOMETRY

Layout = Literal["wide", "yearly", "long"]
_VALUES_AT_ONCE = 1 << 23


class Column(NamedTuple):
    """A variable's values: those of the year at one position, or else all."""

    title: str
    variable: str
    year: int | None = None


class Rows(NamedTuple):
    """What a table says of each area, apart from its numbers."""

    labels: pa.Table
    empty: np.ndarray  # the polygons that hold nobody, whose numbers are null
    shapes: np.ndarray | None = None
    remarks: Mapping[str, pa.Array] = {}  # the names of merged areas, after the numbers
    integers: type = np.int64  # the type of its counts


@dataclass(frozen=True)
class Table:
    """The columns that are taken from ``data``, whose variables begin with area."""

    data: xr.Dataset
    rows: Rows
    columns: dict[str, Column]
    keys: dict[str, Any] = field(default_factory=dict)  # year, sex and age along an area's rows
    left_out: str = ""

    def __post_init__(self) -> None:
        if clash := [name for name in self.rows.labels.column_names if name in self.columns]:
            cause = f"{listing(clash)} would name both a level and a measure"
            raise InputError(cause, fix="Rename the level, or use the wide layout")

    @property
    def titles(self) -> dict[str, str]:
        """What each column of numbers means, and the remarks."""
        said = dict.fromkeys(self.rows.remarks, "Areas with no polygon of their own, counted here")
        return {name: column.title for name, column in self.columns.items()} | said

    @property
    def repeats(self) -> int:
        """How many rows each area has."""
        return len(self.keys.get("year", [0]))

    def blocks(self) -> Iterator[pa.Table]:
        """The table, some areas at a time, so that a cube of any size can be written."""
        width = self.repeats * (len(self.columns) + 2 * self.rows.labels.num_columns + 8)
        return (self.block(*each) for each in in_blocks(self.data, _VALUES_AT_ONCE // width + 1))

    def block(self, areas: slice, values: Arrays) -> pa.Table:
        """The rows of some areas, from their ``values``."""
        labels, empty, shapes, remarks, integers = self.rows
        own = np.repeat(np.arange(areas.start, areas.stop), self.repeats)
        cycle = np.tile(np.arange(self.repeats), areas.stop - areas.start)
        blank = empty[own] if empty[areas].any() else None
        found = {name: labels[name].take(own) for name in labels.column_names}
        found |= {name: pa.array(each).take(cycle) for name, each in self.keys.items()}
        laid: dict[str, np.ndarray] = {}
        for name, (_, variable, year) in self.columns.items():
            if variable not in laid:
                array = values[variable] if year is None else values[variable].T
                is_rate = self.data.variables[variable].attrs.get("kind") == "rate"
                kind = float if array.dtype.kind == "f" else np.int64 if is_rate else integers
                laid[variable] = np.ascontiguousarray(array, kind)
            numbers = laid[variable].ravel() if year is None else laid[variable][year]
            found[name] = pa.array(numbers, mask=_nulls(numbers, blank))
        found |= {name: each.take(own) for name, each in remarks.items()}
        if shapes is not None:
            found[GEOMETRY] = encoded(shapes[areas]).take(own - areas.start)
        return pa.table(found)


def _nulls(numbers: np.ndarray, blank: np.ndarray | None) -> np.ndarray | None:
    if numbers.dtype.kind != "f":
        return blank
    return np.isnan(numbers) if blank is None else blank | np.isnan(numbers)


def yearly(summary: xr.Dataset, rows: Rows, names: Iterable[Any] | None = None) -> Table:
    """A row for each area and year of a ``column_summary``, with all its variables or some."""
    found = summary.data_vars.variables
    columns = {str(n): Column(found[n].attrs["title"], str(n)) for n in names or found}
    keys: dict[str, Any] = {"year": summary["year"].values.astype(rows.integers)}
    if "period" in summary.coords and "period" not in rows.labels.column_names:
        keys["period"] = summary["period"].values
    return Table(summary, rows, columns, keys)


def column_of_year(summary: xr.Dataset, name: str, position: int) -> Column:
    """A variable in one year. Its title gives the year, or the period of its events."""
    attrs, when = summary.variables[name].attrs, summary["year"].values[position]
    if "cell_methods" in attrs:
        when = summary["period"].values[position] or when
    return Column(f"{attrs['title']}, {when}", name, position)


def wide(summary: xr.Dataset, rows: Rows, names: Sequence[str], room: int | None = None) -> Table:
    """A column for each of these variables and each year, or for the years that fit in ``room``.

    Cells go before totals do.
    """
    years, attrs = summary["year"].values, {name: summary.variables[name].attrs for name in names}
    cells = sum(each["is_cell"] for each in attrs.values())
    totals, launch, left_out = len(names) - cells, summary.attrs.get("launch_year"), ""
    total_years = cell_years = list(range(len(years)))
    if room is not None and totals <= room < len(names) * len(years):
        total_years = _thinned(years, room // totals, launch)
        cell_years = _thinned(years, (room - totals * len(total_years)) // max(cells, 1), launch)
        held = f"for {listing(years[cell_years], 99)} only" if cell_years else "for no year"
        left_out = f"The format has too few columns for everything: age-sex cells are given {held}"
        if len(total_years) < len(years):
            left_out += f", and totals for {listing(years[total_years], 99)}"
        left_out += "."
    columns = {
        f"{name}_{years[i]}": column_of_year(summary, name, i)
        for name, each in attrs.items()
        for i in (cell_years if each["is_cell"] else total_years)
    }
    return Table(summary, rows, columns, left_out=left_out)


def fitting(summary: xr.Dataset, names: Iterable[Any], room: int | None) -> list[str]:
    """These variables; but without the indicators' bounds, if all would number over ``room``."""
    names = list(names)
    if room is None or len(names) <= room:
        return names
    return [n for n in names if summary[n].attrs.get("bound_of", "population") == "population"]


def _thinned(years: np.ndarray, count: int, launch: int | None) -> list[int]:
    """The places of up to ``count`` years: the last, the launch, and then the roundest."""
    ranked = sorted(
        range(len(years)),
        key=lambda i: (i < len(years) - 1, years[i] != launch, years[i] % 10 > 0, years[i] % 5 > 0),
    )
    return sorted(ranked[:count])


def long(cube: xr.Dataset, rows: Rows) -> Table:
    """The tidy table: a row for each area, year, sex and age."""
    order = ("year", "sex", "age")
    names = [n for n in dict.fromkeys(["population", *cube]) if set(cube[n].dims) == set(DIMS)]
    where = np.indices([cube.sizes[dim] for dim in order]).reshape(3, -1)
    keys = {"year": cube["year"].values[where[0]]}
    if (cube["date"].values != mid_year(cube["year"].values)).any():
        keys["date"] = cube["date"].values.astype("datetime64[D]").astype(str)[where[0]]
    keys |= {dim: cube[dim].values[where[i]] for i, dim in enumerate(order) if i}
    columns = {str(n): Column(str(cube[n].attrs.get("long_name", n)), str(n)) for n in names}
    return Table(cube[names].transpose("area", *order), rows, columns, keys)


def shaded_column(columns: Iterable[str], indicators: Sequence[str]) -> str:
    """The column that a map opens on: the last year of the first of these, else of the total."""
    stems = {name: name.rpartition("_")[0] if name[-4:].isdigit() else name for name in columns}
    wishes = [*(indicator_name(name.strip().lower()) for name in indicators), *stems.values()]
    stem = next(wish for wish in wishes if wish in stems.values())
    return [name for name in stems if stems[name] == stem][-1]
