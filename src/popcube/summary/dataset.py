"""The summary of some places, as a labelled Dataset that is lazy if their cube is."""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, TypeAlias

import xarray as xr

from popcube.cube.ages import age_coords
from popcube.cube.basis import span_of
from popcube.cube.blocks import arrays_of
from popcube.cube.hierarchy import aggregate, levels
from popcube.cube.schema import DIMS, TOTAL, labels
from popcube.cube.variables import count_variable, without_dimension
from popcube.geo.places import Places
from popcube.indicators.registry import Registry
from popcube.preparation.headcounts import Cells, Group
from popcube.summary.formulas import Formulas, Selection

if TYPE_CHECKING:
    from popcube.geo.boundaries import Boundaries

Levels: TypeAlias = dict[str, xr.Dataset]  # a cube, then its sums up to the total, by level


def levels_of(cube: xr.Dataset) -> Levels:
    """A cube at each of its levels. The sums are lazy if it is."""
    return {level: aggregate(cube, level) for level in (*levels(cube), TOTAL)}


def summary_of(places: Places, selection: Selection) -> xr.Dataset:
    """Each variable on (area, year). Rows that are ``places.empty`` hold no meaningful values.

    It has the cube's attributes. Its own ``interval`` says what the bounds cover, if it has any.
    """
    formulas, years = Formulas(places, selection), selection.positions(places.areas)
    read = formulas.years_to_read(years)
    arrays = {name: x[..., read] for name, x in arrays_of(places.areas, formulas.reads).items()}
    values = places.map(partial(formulas, years=years), arrays)
    outline = places.outline.isel(year=years)
    coords = {n: c for n, c in outline.coords.variables.items() if c.dims in (("area",), ("year",))}
    variables = {
        name: xr.Variable(("area", "year"), values[name], declared.attrs)
        for name, declared in formulas.declared.items()
    }
    if any(declared.since_last_date for declared in formulas.declared.values()):
        coords["period"] = _periods(places.outline)[years]
    # A need may share its name with a label, which then gives way.
    coords = {name: coord for name, coord in coords.items() if name not in variables}
    interval = {"interval": formulas.interval} if formulas.interval else {}
    return xr.Dataset(variables, coords, outline.attrs | interval)


def _periods(cube: xr.Dataset) -> xr.Variable:
    """The dates between which each year's events are counted. The first year has none."""
    days = cube["date"].values.astype("datetime64[D]")
    texts = labels(["", *(f"{start} to {end}" for start, end in pairwise(days))])
    return xr.Variable("year", texts, {"long_name": "period in which events are counted"})


def at_ends(
    cube: xr.Dataset, boundaries: "Boundaries | None" = None, indicators: Iterable[str] = ()
) -> xr.Dataset:
    """A summary in memory of the years that change is measured between, with ``growth`` on area.

    It has those ``indicators`` that the cube can give, and NaN for polygons that hold nobody.
    """
    places = Places(cube.sel(year=list(span_of(cube))), boundaries)
    offered, growth = Registry(cube).available, f"growth:{span_of(cube)[0]}"
    names = [name for name in indicators if name in offered]
    summary = summary_of(places, Selection([*names, growth], bounds=["population"])).compute()
    summary = summary.assign(growth=summary[growth].variable[:, -1]).drop_vars(growth)
    return summary.where(xr.Variable("area", ~places.empty)) if places.empty.any() else summary


def cells_of(places: Places, selection: Selection) -> xr.Dataset:
    """The cube of the places in the chosen years, sex and ages, without any draws.

    A group that the ages cut keeps its part inside them.
    """
    names = [str(name) for name, each in places.areas.data_vars.items() if "draw" not in each.dims]
    cube = places.cube(names).drop_vars("draw", errors="ignore")
    cube = cube.isel(year=selection.positions(cube))
    cube = cube.sel(sex=[selection.sex]) if selection.sex else cube
    groups = Cells.of(cube).within(selection.ages)
    if set(groups) <= set(cube["age"].values):
        return cube if selection.ages is None else cube.sel(age=groups)
    parts = {f"{s} {a}": Group(a, s) for s in cube["sex"].values for a in groups}
    found = summary_of(places, Selection(years=selection.years, parts=parts, bounds=False))
    people = xr.Variable.concat([found[name].variable for name in parts], "cell")
    people = people.unstack(cell={"sex": cube.sizes["sex"], "age": len(groups)}).transpose(*DIMS)
    cut = without_dimension(cube, "age").assign_coords(age_coords(groups))
    return cut.assign(population=count_variable(DIMS, people.data, "population"))
