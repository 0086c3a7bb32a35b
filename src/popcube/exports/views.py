"""The part of a cube that goes into a file: its areas or polygons, years, people and measures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds, age_coords, age_label
from popcube.cube.hierarchy import area_labels, levels
from popcube.cube.schema import DIMS, TOTAL, has_ages, has_sexes
from popcube.cube.variables import count_variable, without_dimension
from popcube.errors import InputError, listing
from popcube.evaluation.headcounts import Headcounts
from popcube.evaluation.intervals import interval
from popcube.exports.columns import Names, count_name, count_title, indicator_name
from popcube.indicators.formulas import at_level, indicator_set, own_variables

if TYPE_CHECKING:
    from popcube.geo.boundaries import Boundaries

_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True)
class Choice:
    """What the user asked to see. None is everything."""

    years: Sequence[int] | None = None
    sex: str | None = None
    ages: str | None = None
    indicators: Sequence[str] = ()
    norms: Mapping[str, Any] | None = None
    names: Names = "plain"
    cells: bool = True  # whether there is a column for each age and sex
    bounds: bool = True  # whether the total's interval is wanted
    excel: bool = False  # whether a CSV starts with a byte-order mark


class View(NamedTuple):
    """A cube, and the rows it fills. A polygon that holds nobody has a row but no area."""

    cube: xr.Dataset
    labels: pd.DataFrame  # indexed by code
    shapes: np.ndarray | None
    bounds: xr.Dataset | None  # of the chosen people's total


class Measure(NamedTuple):
    """One quantity, on (area, year)."""

    name: str
    title: str
    values: np.ndarray
    is_cell: bool = False
    units: str = "persons"


def check_choice(cube: xr.Dataset, choice: Choice) -> None:
    """Refuse years, a sex or ages that the cube does not have."""
    years = cube["year"].values.tolist()
    if missing := [year for year in choice.years or () if year not in years]:
        fix = f"Choose from: {listing(years, most=60)}"
        raise InputError(f"the cube has no year {listing(missing)}", fix=fix)
    if choice.sex not in (None, *cube["sex"].values):
        fix = f"Choose from: {listing(cube['sex'].values)}"
        raise InputError(f"the cube has no sex {choice.sex!r}", fix=fix)
    if obstacle := Headcounts(cube).lacks(choice.ages):
        cause = f"the cube cannot give ages {choice.ages}: {obstacle}"
        raise InputError(cause, fix="Choose other ages")


def area_view(cube: xr.Dataset, level: str | None, choice: Choice) -> View:
    """A level's own areas; lazy if the cube is."""
    areas = at_level(without_draws(cube), level)
    wanted = choice.bounds
    bounds = interval(cube, level=level, sex=choice.sex, ages=choice.ages) if wanted else None
    return View(areas, area_labels(areas), None, bounds)


def higher_levels(cube: xr.Dataset) -> dict[str, View]:
    """Each level above the areas, and the whole country, in memory after one reading."""
    return higher_levels_with(cube, None)[0]


def higher_levels_with(cube: xr.Dataset, arrays: Any) -> tuple[dict[str, View], Any]:
    """``higher_levels``, and further Dask arrays from the same reading."""
    names = list(dict.fromkeys([*levels(cube)[1:], TOTAL]))
    lazy = [area_view(without_cell_bounds(cube), name, Choice()) for name in names]
    views, arrays = in_memory_with(lazy, arrays)
    return dict(zip(names, views, strict=True)), arrays


def in_blocks(view: View, cells: int | None = None) -> Iterator[View]:
    """An area view in memory, about ``cells`` counts at a time, so that any cube can be written."""
    people = view.cube["population"]
    step = max((cells or _BLOCK_CELLS) * len(people) // people.size, 1)
    # Each stored chunk is read once; small ones are read together.
    ends = np.cumsum(people.chunksizes.get("area", [len(people)]))
    ends = ends[np.diff(ends // step, append=-1) != 0]
    for start, end in pairwise([0, *ends]):
        (part,) = in_memory([_rows(view, slice(start, end))])
        size = -(-(end - start) // max(round((end - start) / step), 1))
        for first in range(0, end - start, size):
            yield _rows(part, slice(first, first + size))


def polygon_blocks(view: View) -> Iterator[tuple[int, View]]:
    """A polygon view in memory, some rows at a time, with the position of the first of them."""
    people = view.cube["population"]
    step = max(8 * _BLOCK_CELLS * len(people) // people.size, 1)
    places = pd.Index(view.cube["area"].values, dtype=object).get_indexer(view.labels.index)
    for start in range(0, len(places), step):
        rows = slice(start, start + step)
        # A polygon that holds nobody borrows the first area, so that no block is without one.
        areas = np.unique(np.maximum(places[rows], 0))
        block = View(view.cube.isel(area=areas), view.labels.iloc[rows], None, view.bounds)
        yield start, in_memory([block])[0]


def in_memory(views: Sequence[View]) -> list[View]:
    """The views computed together, so that a chunk that several of them need is read once."""
    return in_memory_with(views, None)[0]


def in_memory_with(views: Sequence[View], arrays: Any) -> tuple[list[View], Any]:
    """``in_memory``, and further Dask arrays, in any container, from the same reading."""
    import dask

    parts = [part for view in views for part in (view.cube, view.bounds) if part is not None]
    # By their arrays: dask.compute fails on a Dataset with one variable made from another.
    lazy = [{name: part[name].data for name in part.data_vars} for part in parts]
    found, arrays = dask.compute(lazy, arrays)
    done = (part.copy(data=own) for part, own in zip(parts, found, strict=True))
    return [
        view._replace(cube=next(done), bounds=None if view.bounds is None else next(done))
        for view in views
    ], arrays


def first_area(view: View) -> View:
    """One area in memory, whose measures show what columns the view has."""
    return in_memory([_rows(view, slice(1))])[0]


def _rows(view: View, rows: slice) -> View:
    bounds = None if view.bounds is None else view.bounds.isel(area=rows)
    return View(view.cube.isel(area=rows), view.labels.iloc[rows], None, bounds)


def without_cell_bounds(cube: xr.Dataset) -> xr.Dataset:
    """The cube without what only the long layout and arrays can hold."""
    return cube.drop_vars(["population_lower", "population_upper"], errors="ignore")


def without_draws(cube: xr.Dataset) -> xr.Dataset:
    """The cube without its posterior draws, which reach a file only as bounds."""
    return without_dimension(cube, "draw") if "draw" in cube.dims else cube


def sliced(cube: xr.Dataset, choice: Choice) -> xr.Dataset:
    """The chosen years, sex and ages. A group that the ages cut keeps its part inside them."""
    if choice.years is not None:
        cube = cube.sel(year=list(choice.years))
    if choice.sex is not None:
        cube = cube.sel(sex=[choice.sex])
    if choice.ages is None:
        return cube
    low, high = age_bounds(choice.ages)
    inside = np.flatnonzero((cube["age_end"].values > low) & (cube["age_start"].values < high))
    bounds = [age_bounds(group) for group in cube["age"].values[inside]]
    groups = [age_label(max(start, low), min(end, high)) for start, end in bounds]
    if groups == list(cube["age"].values[inside]):
        return cube.isel(age=inside)
    counts = Headcounts(cube)
    people = xr.Variable.concat([counts.by_sex(group) for group in groups], "age").transpose(*DIMS)
    cut = without_dimension(cube, "age").assign_coords(age_coords(groups))
    return cut.assign(population=count_variable(DIMS, people.data, "population"))


def count_measures(view: View, choice: Choice) -> list[Measure]:
    """The total of the chosen people, its bounds, each sex's total, and each cell."""
    part = sliced(view.cube[["population"]], choice)
    people, sexes, groups = (part[name].values for name in ("population", "sex", "age"))
    sexes = sexes if has_sexes(part) else sexes[:0]
    sex = sexes[0] if len(sexes) == 1 else None
    ages: str | None = age_label(part["age_start"].values[0], part["age_end"].values[-1])
    ages = None if ages == "0+" else ages
    dtype = np.float64 if people.dtype.kind == "f" else np.int64

    def count(sex: str | None, ages: str | None, values: np.ndarray, cell: bool = False) -> Measure:
        return Measure(count_name(sex, ages, choice.names), count_title(sex, ages), values, cell)

    of_sexes = people.sum(2, dtype)
    total = count(sex, ages, of_sexes.sum(1))
    if choice.names == "plain" and not (choice.sex or choice.ages):
        total = total._replace(name="population")
    found = [total, *_bounds(view, part["year"].values, total)]
    if sex is None:
        found += [count(each, ages, of_sexes[:, i]) for i, each in enumerate(sexes)]
    by_sex = {each: people[:, i] for i, each in enumerate(sexes)}
    if not by_sex or (sex is None and choice.names != "plain"):
        by_sex[None] = people.sum(1, dtype)
    for each, cells in by_sex.items() if choice.cells and has_ages(part) else ():
        found += [count(each, group, cells[:, i], True) for i, group in enumerate(groups)]
    return found


def _bounds(view: View, years: np.ndarray, total: Measure) -> list[Measure]:
    if view.bounds is None:
        return []
    bounds = view.bounds.reindex(area=view.cube.indexes["area"], year=years)
    label = bounds.attrs.get("label") or f"{bounds.attrs['coverage']:.0%} interval"
    return [
        Measure(
            f"{total.name}_{side}",
            f"{total.title}, {side} bound: {label}",
            bounds[side].transpose("area", "year").values,
        )
        for side in ("lower", "upper")
    ]


def indicator_measures(view: View, choice: Choice) -> list[Measure]:
    """The indicators asked for, then the cube's own variables. They ignore the sex and ages."""
    names = [*choice.indicators, *own_variables(view.cube)]
    found = []
    for name, values in indicator_set(view.cube, names, norms=choice.norms).items():
        units = values.attrs["units"]
        stated = f" ({units})" if units not in ("", "1", "persons", name.replace("_", " ")) else ""
        chosen = values if choice.years is None else values.sel(year=list(choice.years))
        title = values.attrs["long_name"] + stated
        found.append(Measure(indicator_name(name), title, chosen.values, units=units))
    return found


def measures(view: View, choice: Choice) -> list[Measure]:
    """Totals, then indicators, then cells; each name once."""
    every = [*count_measures(view, choice), *indicator_measures(view, choice)]
    first = {measure.name: measure for measure in reversed(every)}
    return sorted((m for m in every if first[m.name] is m), key=lambda measure: measure.is_cell)


def polygon_view(
    cube: xr.Dataset, boundaries: "Boundaries", level: str | None, choice: Choice
) -> View:
    """A level's polygons, with the bounds of the chosen people, ready to lay out."""
    from popcube.geo.join import on_polygons, polygon_interval

    placed, polygons = on_polygons(without_draws(cube), boundaries, level=level)
    bounds = None
    if choice.bounds:
        bounds = polygon_interval(cube, boundaries, level=level, sex=choice.sex, ages=choice.ages)
    names = pd.DataFrame(polygons.drop(columns="geometry"))
    bounds = None if bounds is None else bounds.compute()
    return View(placed, names, polygons.geometry.to_numpy(), bounds)
