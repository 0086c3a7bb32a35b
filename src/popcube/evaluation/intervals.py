"""Prediction intervals for cells, and for any sum of them. docs/intervals.md describes them."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from popcube.cube.ages import age_bounds
from popcube.cube.hierarchy import Grouping, aggregate, grouping
from popcube.cube.record import record
from popcube.cube.schema import DIMS
from popcube.cube.time import decimal_years
from popcube.errors import InputError, listing
from popcube.evaluation import error_model, exposure, first_error_model
from popcube.evaluation.error_model import Exposure, Horizon, age_edges, age_layout, overlap
from popcube.evaluation.headcounts import Headcounts
from popcube.evaluation.interval_record import described_intervals
from popcube.evaluation.volatility import Country, read_volatility
from popcube.options import options_for
from popcube.store.layout import area_chunk

_SIDES = {"lower": -1, "upper": 1}
_POSTERIOR: dict[str, Any] = {"coverage": 0.9, "label": "90% posterior interval"}
_GROUP = "group_of_interval"


def add_intervals(
    projected: xr.Dataset,
    censuses: xr.Dataset,
    method: dict[str, Any] | None = None,
    *,
    coverage: Annotated[float, Field(ge=0.5, le=0.99)] = 0.8,
    errors: Literal["best", "backtests", "shipped"] = "best",
    controls: Literal["forecasts", "given"] = "forecasts",
) -> xr.Dataset:
    """``projected`` with an error model, and lazy ``population_lower`` and ``population_upper``.

    ``censuses`` is the cube that it was projected from. With three dates or more, the method is
    backtested on them; otherwise the package's own error model serves. ``errors`` insists on
    either. ``controls`` says whether the controls are as uncertain as any forecast, or are taken
    as given. A cube with posterior draws keeps its own intervals. A cube cannot record a user's
    function, so ``method`` gives that as its ``name``, with its ``parameters``.
    """
    asked = {"coverage": coverage, "errors": errors, "controls": controls}
    checked = options_for(add_intervals, asked)
    if "population_draws" in projected:
        unused = ["Posterior intervals cannot take the controls as given."] * (controls == "given")
        steps = ["The intervals are the model's own posterior ones."]
        return record(projected, steps=steps, warnings=unused)
    if "method" not in projected.attrs:
        raise InputError("only a projection has prediction intervals", fix="Project the cube first")
    known = censuses.sel(year=slice(None, projected.attrs["launch_year"]))
    country, tiers = read_volatility(_like(known, projected))
    method = method or projected.attrs["method"]
    described, warnings = described_intervals(projected, known, method, country, tiers, **checked)
    projected = exposure.with_exposure(projected.assign_attrs(intervals=described), tiers)
    return record(_with_cell_bounds(projected), steps=[described["covers"]], warnings=warnings)


def interval(
    cube: xr.Dataset,
    *,
    level: str | None = None,
    sex: str | None = None,
    ages: str | None = None,
    groups: Grouping | None = None,
) -> xr.Dataset | None:
    """``lower`` and ``upper`` (area, year) for a level's people of one sex or both, at some ages.

    ``ages`` is a range such as ``"15-49"``. ``groups`` sums the areas in a way that is no level.
    The result is lazy if the cube is, and None if the cube has no intervals.
    """
    has_draws = "population_draws" in cube
    described = cube.attrs.get("intervals") or (_POSTERIOR if has_draws else {})
    is_lost = "country" in described and exposure.PEOPLE not in cube.coords
    if not has_draws and ("model" not in described or is_lost):
        return None
    if obstacle := Headcounts(cube).lacks(ages, sex):
        fix = f"It has {listing(cube['sex'].values)} at ages {listing(cube['age'].values)}"
        raise InputError(f"the cube cannot give this interval: {obstacle}", fix=fix)
    counts = cube[["population", "population_draws"] if has_draws else ["population"]]
    summed = _summed(counts, level, groups)
    people = Headcounts(summed[["population"]]).people(ages, sex).transpose("area", "year")
    chosen = np.outer(
        [sex in (None, own) for own in cube["sex"].values],
        overlap(age_edges(cube), *(age_bounds(ages) if ages else (0, np.inf))),
    )
    if has_draws:
        lower, upper = _from_draws(summed, people, chosen, described["coverage"])
    else:
        places = np.zeros((summed.sizes["area"], 1))
        if "country" in described:
            is_lowest = summed is counts
            places = exposure.of_groups(
                cube, None if is_lowest else groups or grouping(cube, level)
            )
        lower, upper = _from_model(summed, people, chosen, described, places)
    coords = {name: summed[name].variable for name in ("area", "name", "year", "date")}
    attrs = {name: described[name] for name in ("coverage", "label")}
    return xr.Dataset({"lower": lower, "upper": upper}, coords, attrs)


def _like(censuses: xr.Dataset, projected: xr.Dataset) -> xr.Dataset:
    """The censuses' own record of the projected areas, or else the projection's launch."""
    if censuses.indexes["area"].equals(projected.indexes["area"]):
        return censuses
    return projected.sel(year=[projected.attrs["launch_year"]])


def _horizon(cube: xr.Dataset, described: dict[str, Any]) -> Horizon:
    apart = (decimal_years(cube["date"].values)[:, None] - described["census_times"]) / 10
    return Horizon(np.abs(apart).min(1), apart[:, -1])


def _variances(
    described: dict[str, Any], places: np.ndarray, size: np.ndarray, horizon: Horizon
) -> error_model.Variances:
    """``places`` has a column for each field of Exposure."""
    model, country = described["model"], Country(**described["country"])
    columns = Exposure(*places.T[..., None])
    return error_model.variances(model, country, columns, size, horizon, described["given"])


def _with_cell_bounds(cube: xr.Dataset) -> xr.Dataset:
    import dask.array as da

    described, counts = cube.attrs["intervals"], da.asarray(cube["population"].data)
    counts = counts.rechunk({1: -1, 2: -1})
    if cube["population"].chunks and counts.numblocks[3] == 1:
        # In the blocks that are stored, so that none of the three waits in memory for a neighbour.
        counts = counts.rechunk({0: area_chunk(counts.shape)})
        cube = cube.assign(population=cube["population"].copy(data=counts))
    places = da.from_array(exposure.of_groups(cube, None), (counts.chunks[0], -1), name=False)
    horizon = da.from_array(np.stack(_horizon(cube, described)), chunks=(-1, counts.chunks[3]))
    both = da.blockwise(
        partial(_cell_bounds, described=described, edges=age_edges(cube)),
        "basxy",
        *(counts, "asxy", places, "ae", horizon, "hy"),
        new_axes={"b": 2},
        concatenate=True,
        meta=np.empty((0,) * 5, counts.dtype),
    )
    variables, meta = {}, np.empty((0,) * 4, counts.dtype)
    for position, side in enumerate(_SIDES):
        title = f"population: {side} bound of the {described['label']}"
        attrs = {"long_name": title, "units": "persons"}
        # Indexing by Dask would copy each block.
        bound = both.map_blocks(itemgetter(position), drop_axis=0, meta=meta)
        variables[f"population_{side}"] = (DIMS, bound, attrs)
    return cube.assign(variables)


def _cell_bounds(
    counts: np.ndarray,
    places: np.ndarray,
    decades: np.ndarray,
    *,
    described: dict[str, Any],
    edges: np.ndarray,
) -> np.ndarray:
    from popcube.kernels.cell_bounds import cell_bounds

    ages, size = age_layout(edges, decades[0]), np.einsum("asxy->ay", counts, dtype=np.float64)
    parts = _variances(described, places, size, Horizon(*decades))
    fewness = ages.fewness(ages.cells, counts.shape[1])
    return cell_bounds(counts, size, *parts, ages.bands, fewness, widest=error_model.WIDEST)


def _summed(cube: xr.Dataset, level: str | None, groups: Grouping | None) -> xr.Dataset:
    if groups is None:
        grouping(cube, level)  # refuses an unknown level
        return aggregate(cube, level)
    named = cube.assign_coords({_GROUP: ("area", groups.labels[groups.index])})
    return aggregate(named, _GROUP).sel(area=groups.labels)


def _by_area_and_year(
    function: Callable[..., np.ndarray], *inputs: xr.Variable, core: list[list[str]], dtype: Any
) -> list[xr.Variable]:
    """Both bounds, from a function that puts them on a last axis."""
    both = xr.apply_ufunc(
        function,
        *inputs,
        input_core_dims=core,
        output_core_dims=[["side"]],
        dask="parallelized",
        output_dtypes=[dtype],
        dask_gufunc_kwargs={"output_sizes": {"side": 2}, "allow_rechunk": True},
    )
    return [both.isel(side=side).transpose("area", "year") for side in (0, 1)]


def _from_model(
    cube: xr.Dataset,
    people: xr.Variable,
    chosen: np.ndarray,
    described: dict[str, Any],
    places: np.ndarray,
) -> list[xr.Variable]:
    edges = age_edges(cube)

    def both(
        people: np.ndarray, counts: np.ndarray, places: np.ndarray, *decades: np.ndarray
    ) -> np.ndarray:
        horizon = Horizon(*(each.ravel() for each in decades))
        ages = age_layout(edges, horizon.from_census)
        sums = error_model.of_sum(np.moveaxis(counts, 1, -1), chosen, ages)
        if "country" in described:
            parts = _variances(described, places[:, 0], sums.size, horizon)
            half_width = error_model.half_width(parts, sums)
        else:
            half_width = first_error_model.half_width(described["model"], sums, horizon.from_census)
        sides = [error_model.bounds(people, sign * half_width) for sign in _SIDES.values()]
        return np.stack(sides, axis=-1)

    inputs = [people, cube["population"].variable, xr.Variable(("area", "field"), places)]
    inputs += [xr.Variable("year", each) for each in _horizon(cube, described)]
    core = [[], ["sex", "age"], ["field"], [], []]
    return _by_area_and_year(both, *inputs, core=core, dtype=people.dtype)


def _from_draws(
    cube: xr.Dataset, people: xr.Variable, chosen: np.ndarray, coverage: float
) -> list[xr.Variable]:
    """A range that cuts an age group takes the same part of it in every draw."""
    weights = xr.Variable(("sex", "age"), chosen)
    draws, even = (
        (cube[name].variable * weights).sum(("sex", "age"))
        for name in ("population_draws", "population")
    )

    def both(people: np.ndarray, draws: np.ndarray, even: np.ndarray) -> np.ndarray:
        scale = np.divide(people, even, out=np.ones(even.shape), where=even > 0)
        lower, upper = scale * np.quantile(draws, [(1 - coverage) / 2, (1 + coverage) / 2], axis=-1)
        sides = np.stack([np.minimum(lower, people), np.maximum(upper, people)], axis=-1)
        return (sides if people.dtype.kind == "f" else np.rint(sides)).astype(people.dtype)

    return _by_area_and_year(both, people, draws, even, core=[[], ["draw"], []], dtype=people.dtype)
