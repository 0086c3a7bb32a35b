"""Prediction intervals for cells, and for any sum of them. docs/intervals.md describes them."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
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
from popcube.evaluation import error_sources
from popcube.evaluation.error_fit import age_edges
from popcube.evaluation.error_model import ErrorModel, bounds, of_cells, of_sum, overlap
from popcube.evaluation.headcounts import Headcounts
from popcube.options import options_for

_SIDES = {"lower": -1, "upper": 1}
_POSTERIOR: dict[str, Any] = {"coverage": 0.9, "label": "90% posterior interval"}
_GROUP = "group_of_interval"


def add_intervals(
    projected: xr.Dataset,
    censuses: xr.Dataset,
    *,
    coverage: Annotated[float, Field(ge=0.5, le=0.99)] = 0.8,
    errors: Literal["best", "backtests", "shipped"] = "best",
) -> xr.Dataset:
    """``projected`` with an error model, and lazy ``population_lower`` and ``population_upper``.

    ``censuses`` is the cube that it was projected from. With three dates or more, the method is
    backtested on them; otherwise the package's own error model serves. ``errors`` insists on
    either. A cube with posterior draws keeps its own intervals.
    """
    checked = options_for(add_intervals, {"coverage": coverage, "errors": errors})
    if "population_draws" in projected:
        return record(projected, steps=["The intervals are the model's own posterior ones."])
    if "method" not in projected.attrs:
        raise InputError("only a projection has prediction intervals", fix="Project the cube first")
    known = censuses.sel(year=slice(None, projected.attrs["launch_year"]))
    described, warnings = _error_model(projected, known, **checked)
    projected = projected.assign_attrs(intervals=described)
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
    if not has_draws and "model" not in described:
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
        lower, upper = _from_model(summed, people, chosen, described)
    coords = {name: summed[name].variable for name in ("area", "name", "year", "date")}
    attrs = {name: described[name] for name in ("coverage", "label")}
    return xr.Dataset({"lower": lower, "upper": upper}, coords, attrs)


def _error_model(
    projected: xr.Dataset, censuses: xr.Dataset, *, coverage: float, errors: str
) -> tuple[dict[str, Any], list[str]]:
    model = error_sources.shipped_model(projected.attrs, coverage, error_sources.shipped_families())
    backtests: list[dict[str, Any]] = []
    warnings = []
    if errors == "backtests" and censuses.sizes["year"] < 3:
        raise InputError(
            f"a backtest needs three dates, and there are {censuses.sizes['year']}",
            place="option errors",
            fix="Add an earlier census, or use the shipped error model",
        )
    if errors != "shipped" and censuses.sizes["year"] >= 3:
        try:
            method = projected.attrs["method"]
            model, backtests = error_sources.own_model(censuses.compute(), method, model, coverage)
        except (InputError, OSError) as error:
            if errors == "backtests":
                raise
            warnings.append(f"The method could not be backtested for its intervals: {error}")
    reach = max((run["targets"][-1] - run["launch"] for run in backtests), default=30)
    if projected["year"].values[-1] - projected.attrs["launch_year"] > reach:
        warnings.append(f"Intervals more than {reach} years ahead go beyond any backtest.")
    source = "from this cube's backtests" if backtests else "modelled on other countries' errors"
    described = {
        "coverage": coverage,
        "label": f"{100 * coverage:g}% prediction interval, {source}",
        "covers": _covers(projected, coverage, backtests),
        "source": "backtests" if backtests else "shipped",
        "backtests": backtests,
        "model": asdict(model),
        "census_times": decimal_years(censuses["date"].values).tolist(),
    }
    return described, warnings


def _covers(projected: xr.Dataset, coverage: float, backtests: list[dict[str, Any]]) -> str:
    text = f"Added {100 * coverage:g}% prediction intervals for what a census would count, "
    if backtests:
        text += f"fitted to backtests launched in {listing((b['launch'] for b in backtests), 9)}."
    else:
        text += (
            "from an error model fitted to backtests in Brazil, France, Japan and Texas. It has "
            "not been tested on these areas."
        )
    if any(not control.get("projected") for control in projected.attrs.get("controls", [])):
        text += (
            " The controls are taken to be forecasts too, as uncertain as any of their size, so "
            "controlled totals have intervals as well."
        )
    return text


def _decades(cube: xr.Dataset, described: dict[str, Any]) -> np.ndarray:
    """Each year's distance from the nearest census."""
    apart = decimal_years(cube["date"].values)[:, None] - described["census_times"]
    return np.abs(apart).min(1) / 10


def _with_cell_bounds(cube: xr.Dataset) -> xr.Dataset:
    import dask.array as da

    described, counts = cube.attrs["intervals"], da.asarray(cube["population"].data)
    counts = counts.rechunk({1: -1, 2: -1})
    decades = da.from_array(_decades(cube, described), chunks=(counts.chunks[3],))
    both = da.blockwise(
        partial(_cell_bounds, model=ErrorModel(**described["model"]), edges=age_edges(cube)),
        "basxy",
        *(counts, "asxy", decades, "y"),
        new_axes={"b": 2},
        meta=np.empty((0,) * 5, counts.dtype),
    )
    variables = {}
    for position, side in enumerate(_SIDES):
        title = f"population: {side} bound of the {described['label']}"
        attrs = {"long_name": title, "units": "persons"}
        variables[f"population_{side}"] = (DIMS, both[position], attrs)
    return cube.assign(variables)


def _cell_bounds(
    counts: np.ndarray, decades: np.ndarray, *, model: ErrorModel, edges: np.ndarray
) -> np.ndarray:
    both = np.empty((2, *counts.shape), counts.dtype)
    most = np.inf if counts.dtype.kind == "f" else np.iinfo(counts.dtype).max
    step = max(1, 200_000 // counts[0].size)  # few enough rows to stay in cache
    for start in range(0, len(counts), step):
        rows = counts[start : start + step]
        half_width = model.half_width(of_cells(rows, edges, decades))
        for side, sign in zip(both, _SIDES.values(), strict=True):
            side[start : start + step] = np.minimum(bounds(rows, sign * half_width), most)
    return both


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
    cube: xr.Dataset, people: xr.Variable, chosen: np.ndarray, described: dict[str, Any]
) -> list[xr.Variable]:
    model, edges = ErrorModel(**described["model"]), age_edges(cube)

    def both(people: np.ndarray, counts: np.ndarray, decades: np.ndarray) -> np.ndarray:
        sums = of_sum(np.moveaxis(counts, 1, -1), chosen, edges, decades.ravel())
        half_width = model.half_width(sums)
        return np.stack([bounds(people, sign * half_width) for sign in _SIDES.values()], axis=-1)

    inputs = (people, cube["population"].variable, xr.Variable("year", _decades(cube, described)))
    return _by_area_and_year(both, *inputs, core=[[], ["sex", "age"], []], dtype=people.dtype)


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
