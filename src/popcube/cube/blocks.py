"""Blocks of areas as plain NumPy arrays, and lazy arrays that are made a block at a time."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

Arrays: TypeAlias = Mapping[str, np.ndarray]


class Task(NamedTuple):
    """A block of ``size`` rows, which ``function`` makes from the areas at ``positions``."""

    function: Callable[[Arrays], Arrays]
    positions: np.ndarray
    size: int


def axes_of(variable: xr.Variable) -> tuple[Any, ...]:
    """A variable's dimensions in the order of a block: area, sex, age, any other, and year."""
    rank = {"area": 0, "sex": 1, "age": 2, "year": 4}
    return tuple(sorted(variable.dims, key=lambda dim: rank.get(str(dim), 3)))


def arrays_of(cube: xr.Dataset, names: Iterable[str]) -> dict[str, Any]:
    """Some variables' values, lazy or not, with their axes in the order of ``axes_of``."""
    variables = {name: cube.variables[name] for name in names}
    return {name: each.transpose(*axes_of(each)).data for name, each in variables.items()}


def area_edges(arrays: Mapping[str, Any]) -> np.ndarray | None:
    """Where the chunks of areas begin and end; None if all the arrays are in memory."""
    lazy = [array for array in arrays.values() if not isinstance(array, np.ndarray)]
    return np.cumsum((0, *lazy[0].chunks[0])) if lazy else None


def rows_of(arrays: Mapping[str, Any], positions: np.ndarray) -> dict[str, Any]:
    """Some areas of each array. Consecutive ones are not copied."""
    is_run = len(positions) and (np.diff(positions) == 1).all()
    rows = slice(positions[0], positions[-1] + 1) if is_run else positions
    return {name: array[rows] for name, array in arrays.items()}


def lazily(tasks: Sequence[Task], arrays: Mapping[str, Any], sample: Arrays) -> dict[str, Any]:
    """The tasks' results as Dask arrays, which have the names, types and axes of ``sample``."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name, layer, inputs = f"block-{uuid.uuid4().hex}", {}, []
    for number, task in enumerate(tasks):
        parts = [da.asarray(x).rechunk(-1) for x in rows_of(arrays, task.positions).values()]
        keys = [(part.name, *[0] * part.ndim) for part in parts]
        layer[name, number] = (partial(_by_name, task.function, list(arrays)), *keys)
        inputs += parts
    # One task works out all the results of a block, and each array is picked from those.
    shared, results = HighLevelGraph.from_collections(name, layer, inputs), {}
    for place, (variable, like) in enumerate(sample.items()):
        own, rest = f"pick{place}-{name}", [0] * (like.ndim - 1)
        picks = {(own, key[1], *rest): (itemgetter(variable), key) for key in layer}
        graph = HighLevelGraph({**shared.layers, own: picks}, {**shared.dependencies, own: {name}})
        chunks = (tuple(task.size for task in tasks), *((size,) for size in like.shape[1:]))
        results[variable] = da.Array(
            graph, own, chunks, meta=np.empty((0,) * like.ndim, like.dtype)
        )
    return results


def map_areas(function: Callable[[Arrays], Arrays], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """``function`` of each chunk of areas. The results are lazy if any of ``arrays`` is."""
    if (edges := area_edges(arrays)) is None:
        return dict(function(arrays))
    tasks = [Task(function, np.arange(start, end), end - start) for start, end in pairwise(edges)]
    ones = {name: np.ones((1, *x.shape[1:]), x.dtype) for name, x in arrays.items()}
    return lazily(tasks, arrays, function(ones))


def _by_name(function: Callable[[Arrays], Arrays], names: list[str], *arrays: Any) -> Arrays:
    return function(dict(zip(names, arrays, strict=True)))


def in_blocks(dataset: xr.Dataset, most: int | None = None) -> Iterator[tuple[slice, Arrays]]:
    """The rows and the values of a Dataset whose variables begin with area, a block at a time.

    Each chunk is worked out once, and cut into blocks of at ``most`` so many rows.
    """
    arrays = {str(name): each.data for name, each in dataset.data_vars.variables.items()}
    for rows, values in _chunks(arrays, dataset.sizes["area"]):
        count = rows.stop - rows.start
        step = -(-count // -(-count // (most or count)))
        for first in range(0, count, step):
            part = slice(rows.start + first, min(rows.start + first + step, rows.stop))
            yield part, {name: array[first : first + step] for name, array in values.items()}


def _chunks(arrays: Mapping[str, Any], size: int) -> Iterator[tuple[slice, Arrays]]:
    if (edges := area_edges(arrays)) is None:
        yield slice(0, size), arrays
        return
    import dask.array as da
    from dask.base import get_scheduler
    from dask.optimization import cull

    sizes = tuple(np.diff(edges).tolist())
    lazy = {name: da.asarray(x).rechunk((sizes, *x.shape[1:])) for name, x in arrays.items()}
    # Selecting each block from each variable would build as many graphs.
    layers = {name: layer for array in lazy.values() for name, layer in array.dask.layers.items()}
    graph = {key: task for layer in layers.values() for key, task in layer.items()}
    get = get_scheduler(cls=da.Array)
    for number, (start, end) in enumerate(pairwise(edges.tolist())):
        keys = [(array.name, number, *[0] * (array.ndim - 1)) for array in lazy.values()]
        yield slice(start, end), dict(zip(lazy, get(cull(graph, keys)[0], keys), strict=True))


def _lazy(dataset: xr.Dataset) -> dict[Any, Any]:
    return {name: each.data for name, each in dataset.data_vars.variables.items() if each.chunks}


def loaded(datasets: Mapping[Any, xr.Dataset], other: Any = None) -> tuple[dict[Any, Any], Any]:
    """Lazy Datasets, and any ``other`` Dask objects, in memory after one reading of their cube."""
    import dask

    # By their arrays: dask.compute fails on a Dataset with one variable made from another.
    found, other = dask.compute([_lazy(each) for each in datasets.values()], other)
    return {
        key: each.assign({name: each.variables[name].copy(data=own[name]) for name in own})
        for (key, each), own in zip(datasets.items(), found, strict=True)
    }, other
