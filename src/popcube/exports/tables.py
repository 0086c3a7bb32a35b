"""Lay a view out as a table: a row for each area, each area and year, or each cell."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from popcube.cube.hierarchy import levels
from popcube.cube.schema import DIMS
from popcube.cube.time import mid_year
from popcube.errors import InputError, listing
from popcube.exports.columns import indicator_name, label_columns
from popcube.exports.views import Choice, Measure, View, measures, sliced

if TYPE_CHECKING:
    import geopandas as gpd

Layout = Literal["wide", "yearly", "long"]


class LaidOutTable(NamedTuple):
    """Rows, what their columns mean, and what had to be left out."""

    frame: pd.DataFrame
    rows: np.ndarray  # each row's place among the view's labels
    columns: dict[str, str]
    left_out: str = ""


def lay_out(view: View, choice: Choice, layout: Layout, *, most: int | None = None) -> LaidOutTable:
    """The view as a table of at most ``most`` columns.

    Past that, a wide table of all years gives the cells of fewer years, and says so in
    ``left_out``. Any other table is refused.
    """
    places = pd.Index(view.cube["area"].values, dtype=object).get_indexer(view.labels.index)
    if layout == "long":
        return _long(view, choice, places)
    place = view.cube.attrs.get("place")
    labels = label_columns(view.labels, levels(view.cube), choice.names, place)
    years = np.asarray(view.cube["year"].values if choice.years is None else choice.years)
    found = measures(view, choice)
    if layout == "yearly":
        _refuse_past(labels.shape[1] + 1 + len(found), most)
        rows = np.repeat(np.arange(len(labels)), len(years))
        columns = {m.name: _column(m.values[places].ravel(), places[rows] < 0) for m in found}
        frame = _joined(labels, rows, {"year": np.tile(years, len(labels)), **columns})
        return LaidOutTable(frame, rows, {measure.name: measure.title for measure in found})

    room = None if most is None else most - labels.shape[1]
    kept, left_out = _fitting(found, years, room if choice.years is None else None, view)
    if choice.names != "plain":
        kept.sort(key=lambda pair: pair[1])
    _refuse_past(labels.shape[1] + len(kept), most)
    named = {f"{measure.name}_{years[i]}": (measure, i) for measure, i in kept}
    columns = {name: _column(m.values[places, i], places < 0) for name, (m, i) in named.items()}
    titles = {name: f"{measure.title}, {years[i]}" for name, (measure, i) in named.items()}
    rows = np.arange(len(labels))
    return LaidOutTable(_joined(labels, rows, columns), rows, titles, left_out)


def as_layer(table: LaidOutTable, view: View) -> "gpd.GeoDataFrame":
    """A polygon view's table with its geometry."""
    import geopandas as gpd

    assert view.shapes is not None
    shapes = gpd.GeoSeries(view.shapes[table.rows], crs="EPSG:4326", name="geometry")
    return gpd.GeoDataFrame(pd.concat([table.frame, shapes], axis=1))


def shaded_column(table: LaidOutTable, indicators: Sequence[str]) -> str:
    """The column that a map opens on: the last year of the first of these, else of the total."""
    stems = {
        name: name.rpartition("_")[0] if name[-4:].isdigit() else name for name in table.columns
    }
    wishes = [*(indicator_name(name.strip().lower()) for name in indicators), *stems.values()]
    stem = next(wish for wish in wishes if wish in stems.values())
    return [name for name in stems if stems[name] == stem][-1]


def _long(view: View, choice: Choice, places: np.ndarray) -> LaidOutTable:
    """The tidy table. The first level above the areas is its ``parent``."""
    cube = sliced(view.cube, choice)
    higher = levels(cube)[1:]
    labels = view.labels[["name", *higher]].rename_axis("area").reset_index()
    if "parent" not in higher:
        labels = labels.rename(columns=dict(zip(higher, ["parent"], strict=False)))
    order = ("year", "sex", "age")
    rows, *where = np.indices((len(labels), *(cube.sizes[dim] for dim in order))).reshape(4, -1)
    columns: dict[str, Any] = {"year": cube["year"].values[where[0]]}
    if (cube["date"].values != mid_year(cube["year"].values)).any():
        columns["date"] = _repeated(
            cube["date"].values.astype("datetime64[D]").astype(str), where[0]
        )
    columns |= {dim: _repeated(cube[dim].values, where[i]) for i, dim in enumerate(order) if i}
    titles = {}
    for name in dict.fromkeys(["population", *map(str, cube.data_vars)]):
        if set(cube[name].dims) == set(DIMS):
            values = cube[name].transpose("area", *order).values
            columns[name] = _column(values[places].ravel(), places[rows] < 0)
            titles[name] = str(cube[name].attrs.get("long_name", name))
    return LaidOutTable(_joined(labels, rows, columns), rows, titles)


def _repeated(labels: Any, index: np.ndarray) -> Any:
    return pd.array(np.asarray(labels, dtype=object), dtype="string[pyarrow]").take(index)


def _column(values: np.ndarray, empty: np.ndarray) -> Any:
    """Values with nulls where a polygon holds nobody. Whole numbers stay whole."""
    if values.dtype.kind == "f":
        return np.where(empty, np.nan, values.astype(np.float64))
    whole = values.astype(np.int64)
    return pd.arrays.IntegerArray(whole, empty.copy()) if empty.any() else whole


def _joined(labels: pd.DataFrame, rows: np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
    if clash := [name for name in labels if name in columns]:
        cause = f"{listing(clash)} would name both a level and a measure"
        raise InputError(cause, fix="Rename the level, or use the wide layout")
    named = {
        name: values.to_numpy()[rows] if values.dtype.kind == "i" else _repeated(values, rows)
        for name, values in labels.items()
    }
    return pd.DataFrame(named | columns)


def _refuse_past(count: int, most: int | None) -> None:
    if most is not None and count > most:
        raise InputError(
            f"this makes {count:,} columns, and the format has room for {most:,}",
            fix="Choose fewer years (--year), leave out the age-sex cells (--no-cells), "
            "or write FlatGeobuf or GeoParquet",
        )


def _fitting(
    found: list[Measure], years: np.ndarray, room: int | None, view: View
) -> tuple[list[tuple[Measure, int]], str]:
    """The (measure, year) pairs that fit in ``room`` columns. Cells go before totals do."""
    every = list(range(len(years)))
    cells = sum(measure.is_cell for measure in found)
    totals = len(found) - cells
    total_years, cell_years, left_out = every, every, ""
    if room is not None and totals <= room < len(found) * len(years):
        launch = view.cube.attrs.get("launch_year")
        total_years = _thinned(years, room // totals, launch)
        cell_years = _thinned(years, (room - totals * len(total_years)) // max(cells, 1), launch)
        held = f"for {listing(years[cell_years], 99)} only" if cell_years else "for no year"
        left_out = f"The format has too few columns for everything: age-sex cells are given {held}"
        if len(total_years) < len(years):
            left_out += f", and totals for {listing(years[total_years], 99)}"
        left_out += "."
    return [(m, i) for m in found for i in (cell_years if m.is_cell else total_years)], left_out


def _thinned(years: np.ndarray, count: int, launch: int | None) -> list[int]:
    """The places of up to ``count`` years: the last, the launch, and then the roundest."""
    ranked = sorted(
        range(len(years)),
        key=lambda i: (i < len(years) - 1, years[i] != launch, years[i] % 10 > 0, years[i] % 5 > 0),
    )
    return sorted(ranked[:count])
