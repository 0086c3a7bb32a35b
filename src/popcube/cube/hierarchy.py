"""Levels of areas. Only the lowest is stored; each higher one is a sum."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.schema import TOTAL, labels
from popcube.cube.variables import (
    LAND,
    POLYGON_LAND,
    additive_variables,
    percentages,
    without_dimension,
)
from popcube.errors import InputError, choose_from
from popcube.kernels.groups import sum_by


class Grouping(NamedTuple):
    """The areas of one level, in order of first appearance, and each lowest area's place there."""

    labels: np.ndarray
    index: np.ndarray  # type: ignore[assignment]


def levels(cube: xr.Dataset) -> list[str]:
    """The cube's levels, lowest first."""
    return list(cube.attrs["levels"])


def grouping(cube: xr.Dataset, level: str | None) -> Grouping:
    """Group the areas by a level, by ``"total"``, or by any other coordinate along ``area``."""
    size = cube.sizes["area"]
    if level in (None, "area", levels(cube)[0]):
        return Grouping(labels(cube["area"].values), np.arange(size))
    if level == TOTAL:
        return Grouping(labels([TOTAL]), np.zeros(size, dtype=np.intp))
    if level not in cube.coords or cube[level].dims != ("area",):
        fix = choose_from(str(level), [*levels(cube), TOTAL])
        raise InputError(f"the cube has no level {level!r}", fix=fix)
    index, found = pd.factorize(labels(cube[level].values))
    return Grouping(found, index)


def aggregate(cube: xr.Dataset, level: str | None) -> xr.Dataset:
    """Sum a cube to a higher level, or to ``"total"``. The result is a cube, lazy if ``cube`` is.

    Counts, land and additive coordinates are summed, and a percentage is formed again from its
    counts. Other rates and interval bounds cannot be summed: they are left out.
    """
    if level is None or level in ("area", levels(cube)[0]):
        return cube
    groups = grouping(cube, level)
    first = np.unique(groups.index, return_index=True)[1]
    coords: dict[str, Any] = {"area": groups.labels, "name": ("area", groups.labels)}
    own = levels(cube)
    below = own[: own.index(level) + 1] if level in own else [level]
    for name, coord in cube.coords.items():
        if coord.dims == ("area",) and name not in ("area", "name", *below):
            values = coord.values
            if coord.attrs.get("additive") or name in (LAND, POLYGON_LAND):
                sums = sum_by(values, groups.index, len(groups.labels))
                coords[str(name)] = ("area", sums, coord.attrs)
            elif level != TOTAL and _is_shared_text(values, first[groups.index]):
                coords["name" if name == f"{level}_name" else str(name)] = ("area", values[first])
    if level == TOTAL:
        coords["name"] = ("area", labels([cube.attrs.get("place", "Total")]))
    summed = without_dimension(cube, "area").assign_coords(coords)
    for name in additive_variables(cube, along="area"):
        counts = cube[name].variable
        front = counts.transpose("area", ...)
        sums = _sum_areas(front.data, groups.index, len(groups.labels))
        summed[name] = xr.Variable(front.dims, sums, counts.attrs).transpose(*counts.dims)
    for name, parts in percentages(cube).items():
        if all(part in summed for part in parts):
            top, base = (summed[part].variable for part in parts)
            summed[name] = (top.dims, (100 * top / base.where(base > 0)).data, cube[name].attrs)
    return summed.assign_attrs(levels=[level, *(higher for higher in own[1:] if higher in coords)])


def _is_shared_text(values: np.ndarray, first_of_group: np.ndarray) -> bool:
    return values.dtype.kind in "OUT" and bool((values[first_of_group] == values).all())


def _sum_areas(counts: Any, index: np.ndarray, size: int) -> Any:
    if isinstance(counts, np.ndarray):
        return sum_by(counts, index, size)
    import dask.array as da

    # Each chunk is summed to the groups it touches, so partial sums stay as small as the chunk.
    edges = np.cumsum((0, *counts.chunks[0]))
    parts, touched = [], []
    dtype = sum_by(np.zeros(1, counts.dtype), np.zeros(1, np.intp), 1).dtype
    for block in range(counts.numblocks[0]):
        present, local = np.unique(index[edges[block] : edges[block + 1]], return_inverse=True)
        parts.append(_sum_blocks(counts.blocks[block], local, len(present), dtype))
        touched.append(present)
    return _sum_blocks(da.concatenate(parts).rechunk({0: -1}), np.concatenate(touched), size, dtype)


def _sum_blocks(counts: Any, index: np.ndarray, size: int, dtype: np.dtype) -> Any:
    chunks = ((size,), *counts.chunks[1:])
    meta = np.empty((0,) * counts.ndim, dtype)
    return counts.map_blocks(sum_by, index=index, size=size, chunks=chunks, meta=meta)


def area_totals(cube: xr.Dataset) -> np.ndarray:
    """Everyone, by (area, year). With few years, ``sum`` would take five times as long."""
    people = cube["population"].values
    years = [people[..., year].sum((1, 2), np.float64) for year in range(people.shape[-1])]
    return np.stack(years, axis=-1)


def area_labels(cube: xr.Dataset) -> pd.DataFrame:
    """Each area's name, parents and other text, indexed by its code."""
    along = (str(name) for name, coord in cube.coords.items() if coord.dims == ("area",))
    texts = sorted(name for name in along if name != "area" and cube[name].dtype.kind in "OUT")
    names = dict.fromkeys(["name", *levels(cube)[1:], *texts])
    index = pd.Index(cube["area"].values, name="area", dtype=object)
    return pd.DataFrame({name: cube[name].values for name in names}, index=index, dtype=object)
