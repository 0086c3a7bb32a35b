"""Lay a view out as a table: a row for each area, each area and year, or each cell."""

from collections.abc import Container, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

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


class WideColumn(NamedTuple):
    """One measure in one year."""

    name: str
    title: str
    measure: str
    position: int  # of its year


def wide_column(measure: Measure, years: np.ndarray, position: int) -> WideColumn:
    year = years[position]
    return WideColumn(f"{measure.name}_{year}", f"{measure.title}, {year}", measure.name, position)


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
    found = [measure._replace(values=measure.values[places]) for measure in measures(view, choice)]
    if layout == "yearly":
        _refuse_past(labels.shape[1] + 1 + len(found), most)
        rows = np.repeat(np.arange(len(labels)), len(years))
        frame = _joined(labels, rows, _in_pandas(yearly_columns(found, years, places < 0)))
        return LaidOutTable(frame, rows, {measure.name: measure.title for measure in found})

    room = None if most is None else most - labels.shape[1]
    kept, left_out = fitting(found, years, room if choice.years is None else None, view.cube)
    if choice.names != "plain":
        kept.sort(key=lambda column: column.position)
    _refuse_past(labels.shape[1] + len(kept), most)
    rows = np.arange(len(labels))
    frame = _joined(labels, rows, _in_pandas(wide_columns(found, kept, places < 0)))
    return LaidOutTable(frame, rows, {column.name: column.title for column in kept}, left_out)


def yearly_columns(
    found: Sequence[Measure], years: np.ndarray, empty: np.ndarray | None = None
) -> dict[str, pa.Array]:
    """The year and each measure, with a row for each area and year. ``empty`` areas get nulls."""
    blank = None if empty is None else np.repeat(empty, len(years))
    columns = {measure.name: column_of(measure.values.ravel(), blank) for measure in found}
    return {"year": pa.array(np.tile(years, len(found[0].values))), **columns}


def wide_columns(
    found: Sequence[Measure], kept: Sequence[WideColumn], empty: np.ndarray | None = None
) -> dict[str, pa.Array]:
    """The ``kept`` columns, with a row for each area. ``empty`` areas get nulls."""
    by_year = {measure.name: np.ascontiguousarray(measure.values.T) for measure in found}
    return {each.name: column_of(by_year[each.measure][each.position], empty) for each in kept}


def label_arrays(labels: pd.DataFrame) -> dict[str, pa.Array]:
    """The areas' codes, which are the index of ``labels``, and their other text."""
    texts = {"area": labels.index, **{str(name): labels[name] for name in labels}}
    return {name: pa.array(text, pa.string(), from_pandas=True) for name, text in texts.items()}


def column_of(values: np.ndarray, empty: np.ndarray | None = None) -> pa.Array:
    """Values with nulls for NaN, and where a polygon holds nobody. Whole numbers stay whole."""
    if values.dtype.kind == "f":
        values = values.astype(np.float64, copy=False)
        empty = np.isnan(values) if empty is None else empty | np.isnan(values)
    return pa.array(values, mask=empty if empty is not None and empty.any() else None)


def _in_pandas(columns: dict[str, pa.Array]) -> dict[str, Any]:
    def converted(column: pa.Array) -> Any:
        if not pa.types.is_integer(column.type):
            return column.to_numpy(zero_copy_only=False)
        whole = column.fill_null(0).to_numpy().astype(np.int64)
        empty = column.is_null().to_numpy(zero_copy_only=False)
        return pd.arrays.IntegerArray(whole, empty) if column.null_count else whole

    return {name: converted(column) for name, column in columns.items()}


def as_layer(table: LaidOutTable, view: View) -> "gpd.GeoDataFrame":
    """A polygon view's table with its geometry."""
    import geopandas as gpd

    assert view.shapes is not None
    shapes = gpd.GeoSeries(view.shapes[table.rows], crs="EPSG:4326", name="geometry")
    return gpd.GeoDataFrame(pd.concat([table.frame, shapes], axis=1))


def shaded_column(columns: Iterable[str], indicators: Sequence[str]) -> str:
    """The column that a map opens on: the last year of the first of these, else of the total."""
    stems = {name: name.rpartition("_")[0] if name[-4:].isdigit() else name for name in columns}
    wishes = [*(indicator_name(name.strip().lower()) for name in indicators), *stems.values()]
    stem = next(wish for wish in wishes if wish in stems.values())
    return [name for name in stems if stems[name] == stem][-1]


def _long(view: View, choice: Choice, places: np.ndarray) -> LaidOutTable:
    """The tidy table. The first level above the areas is its ``parent``."""
    cube = sliced(view.cube, choice)
    higher = levels(cube)[1:]
    own = list(view.labels) if levels(cube) == ["polygon"] else ["name", *higher]
    labels = view.labels[own].rename_axis("area").reset_index()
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
            columns |= _in_pandas({name: column_of(values[places].ravel(), places[rows] < 0)})
            titles[name] = str(cube[name].attrs.get("long_name", name))
    return LaidOutTable(_joined(labels, rows, columns), rows, titles)


def _repeated(labels: Any, index: np.ndarray) -> Any:
    return pd.array(np.asarray(labels, dtype=object), dtype="string[pyarrow]").take(index)


def _joined(labels: pd.DataFrame, rows: np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
    refuse_clash(labels.columns, columns)
    named = {
        name: _repeated(values, rows) if _is_text(values) else values.array.take(rows)
        for name, values in labels.items()
    }
    return pd.DataFrame(named | columns)


def _is_text(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values) in ("string", "empty", "mixed", "mixed-integer") or (
        values.dtype == object and bool(values.isna().all())
    )


def refuse_clash(labels: Iterable[str], columns: Container[str]) -> None:
    """Refuse a level that has the name of a measure."""
    if clash := [name for name in labels if name in columns]:
        cause = f"{listing(clash)} would name both a level and a measure"
        raise InputError(cause, fix="Rename the level, or use the wide layout")


def _refuse_past(count: int, most: int | None) -> None:
    if most is not None and count > most:
        raise InputError(
            f"this makes {count:,} columns, and the format has room for {most:,}",
            fix="Choose fewer years (--year), leave out the age-sex cells (--no-cells), "
            "or write FlatGeobuf or GeoParquet",
        )


def fitting(
    found: Sequence[Measure], years: np.ndarray, room: int | None, cube: xr.Dataset
) -> tuple[list[WideColumn], str]:
    """The columns that fit in ``room``, and what is left out. Cells go before totals do."""
    every = list(range(len(years)))
    cells = sum(measure.is_cell for measure in found)
    totals = len(found) - cells
    total_years, cell_years, left_out = every, every, ""
    if room is not None and totals <= room < len(found) * len(years):
        launch = cube.attrs.get("launch_year")
        total_years = _thinned(years, room // totals, launch)
        cell_years = _thinned(years, (room - totals * len(total_years)) // max(cells, 1), launch)
        held = f"for {listing(years[cell_years], 99)} only" if cell_years else "for no year"
        left_out = f"The format has too few columns for everything: age-sex cells are given {held}"
        if len(total_years) < len(years):
            left_out += f", and totals for {listing(years[total_years], 99)}"
        left_out += "."
    kept = [(m, i) for m in found for i in (cell_years if m.is_cell else total_years)]
    return [wide_column(measure, years, i) for measure, i in kept], left_out


def _thinned(years: np.ndarray, count: int, launch: int | None) -> list[int]:
    """The places of up to ``count`` years: the last, the launch, and then the roundest."""
    ranked = sorted(
        range(len(years)),
        key=lambda i: (i < len(years) - 1, years[i] != launch, years[i] % 10 > 0, years[i] % 5 > 0),
    )
    return sorted(ranked[:count])
