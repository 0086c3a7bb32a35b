"""Prediction intervals for cells, and for any sum of them. docs/intervals.md describes them."""

from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from popcube.cube.blocks import Arrays, arrays_of, map_areas
from popcube.cube.hierarchy import Grouping, aggregate, grouping
from popcube.cube.record import record
from popcube.cube.schema import DIMS
from popcube.errors import InputError, listing
from popcube.evaluation import error_model, sum_bounds, variance_shares
from popcube.evaluation.error_model import Horizon, age_edges, age_layout
from popcube.evaluation.interval_record import described_intervals
from popcube.evaluation.sum_bounds import SIDES, SumBounds
from popcube.evaluation.volatility import read_volatility
from popcube.methods.auto.forecast import is_no_forecast
from popcube.options import options_for
from popcube.preparation.headcounts import Cells, Group, Headcounts
from popcube.store.layout import area_chunk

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
    if is_no_forecast(projected):
        return projected
    known = censuses.sel(year=slice(None, projected.attrs["launch_year"]))
    country, tiers = read_volatility(_like(known, projected))
    method = method or projected.attrs["method"]
    described, warnings = described_intervals(projected, known, method, country, tiers, **checked)
    projected = variance_shares.with_variance_shares(
        projected.assign_attrs(intervals=described), tiers
    )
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
    if not sum_bounds.described(cube):
        return None
    cells, who = Cells.of(cube), Group(ages, sex)
    if obstacle := cells.lacks(ages, sex):
        fix = f"It has {listing(cube['sex'].values)} at ages {listing(cube['age'].values)}"
        raise InputError(f"the cube cannot give this interval: {obstacle}", fix=fix)
    bounds = SumBounds(cube, [who])
    counts = cube[bounds.reads]
    summed = _summed(counts, level, groups)
    arrays = arrays_of(summed, bounds.reads)
    if sum_bounds.needs_place_variance(cube):
        among = None if summed is counts else groups or grouping(cube, level)
        arrays[sum_bounds.PLACE_VARIANCE] = variance_shares.of_groups(cube, among)

    def both(block: Arrays) -> Arrays:
        found = bounds(block, Headcounts(block["population"], cells), slice(None))
        return dict(zip(SIDES, found[who], strict=True))

    found = {side: (("area", "year"), x) for side, x in map_areas(both, arrays).items()}
    coords = {name: summed[name].variable for name in ("area", "name", "year", "date")}
    return xr.Dataset(found, coords, bounds.attrs)


def _like(censuses: xr.Dataset, projected: xr.Dataset) -> xr.Dataset:
    """The censuses' own record of the projected areas, or else the projection's launch."""
    if censuses.indexes["area"].equals(projected.indexes["area"]):
        return censuses
    return projected.sel(year=[projected.attrs["launch_year"]])


def _with_cell_bounds(cube: xr.Dataset) -> xr.Dataset:
    import dask.array as da

    described, counts = cube.attrs["intervals"], da.asarray(cube["population"].data)
    counts = counts.rechunk({1: -1, 2: -1})
    if cube["population"].chunks and counts.numblocks[3] == 1:
        # In the blocks that are stored, so that none of the three waits in memory for a neighbour.
        counts = counts.rechunk({0: area_chunk(counts.shape)})
        cube = cube.assign(population=cube["population"].copy(data=counts))
    places = da.from_array(
        variance_shares.of_groups(cube, None), (counts.chunks[0], -1), name=False
    )
    horizon = da.from_array(
        np.stack(sum_bounds.horizon_of(cube, described)), chunks=(-1, counts.chunks[3])
    )
    both = da.blockwise(
        partial(_cell_bounds, described=described, edges=age_edges(cube)),
        "basxy",
        *(counts, "asxy", places, "ae", horizon, "hy"),
        new_axes={"b": 2},
        concatenate=True,
        meta=np.empty((0,) * 5, counts.dtype),
    )
    variables, meta = {}, np.empty((0,) * 4, counts.dtype)
    for position, side in enumerate(SIDES):
        title = f"population: {side} bound of the {described['label']}"
        attrs = {"long_name": title, "units": "persons"}
        # Indexing by Dask, or dropping the axis, would copy each block.
        bound = da.blockwise(partial(_side, position), "asxy", both, "basxy", meta=meta)
        variables[f"population_{side}"] = (DIMS, _within_limits(bound, counts, cube), attrs)
    return cube.assign(variables)


def _side(position: int, blocks: list[np.ndarray]) -> np.ndarray:
    return blocks[0][position]


def _within_limits(bound: Any, counts: Any, cube: xr.Dataset) -> Any:
    """No cell is above its area's ceiling, and an area's only cell is not below its floor."""
    import dask.array as da

    if sum_bounds.LIMITS[0] not in cube:
        return bound
    floor, ceiling = (cube[name].data[:, None, None] for name in sum_bounds.LIMITS)
    lowest = da.minimum(floor, counts) if counts.shape[1:3] == (1, 1) else 0
    return da.clip(bound, lowest, da.maximum(ceiling, counts)).astype(counts.dtype)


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
    parts = sum_bounds.variances(described, places, size, Horizon(*decades))
    cell_share = ages.cell_share(ages.cells, counts.shape[1])
    return cell_bounds(counts, size, *parts, ages.bands, cell_share, widest=error_model.WIDEST)


def _summed(cube: xr.Dataset, level: str | None, groups: Grouping | None) -> xr.Dataset:
    if groups is None:
        grouping(cube, level)  # refuses an unknown level
        return aggregate(cube, level)
    named = cube.assign_coords({_GROUP: ("area", groups.labels[groups.index])})
    return aggregate(named, _GROUP).sel(area=groups.labels)
